"""Branch and cut on the pool, which closes most gaps that the root leaves far sooner than a solver does.

The node of best estimate goes first, and is cut again. Solutions come from rounding by components.
"""

import math
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from fleetform.clock import expired
from fleetform.solving.engine.branching.candidates import Decision, Decisions, NodeLp
from fleetform.solving.engine.branching.strong import StrongBranching
from fleetform.solving.engine.branching.tree import Tree
from fleetform.solving.engine.lp.cuts import RANK_ONE
from fleetform.solving.engine.lp.duals import DualBound
from fleetform.solving.engine.lp.linking_rows import LinkingRows
from fleetform.solving.engine.lp.submaster import Submaster, Usage
from fleetform.solving.engine.model import AbsoluteGap, MasterModel
from fleetform.solving.engine.params import EngineParams
from fleetform.solving.engine.primal.components import offer_by_components, rounded_by_components


class _Node(NamedTuple):
    estimate: float
    bound: float  # its parent's
    decisions: Decisions


class BranchAndBound:
    """Searches the columns that could be in a better solution than the model's incumbent, which must be a solution."""

    def __init__(
        self,
        model: MasterModel,
        rows: LinkingRows,
        root: DualBound,
        gap: AbsoluteGap,
        params: EngineParams,
        deadline: float,
    ) -> None:
        self.nodes = 0
        self._model = model
        self._root_bound = root.bound
        self._gap = gap
        self._params = params
        self._deadline = deadline
        could_matter = root.reduced < model.cutoff() - root.bound
        could_matter[model.incumbent] = True
        # The least bound of the nodes that are done with, and of the solutions with any other column.
        self._closed = root.bound + root.reduced.min(where=~could_matter, initial=math.inf)
        kept = np.flatnonzero(could_matter)
        self._part = Submaster.of(model.master, rows, root.duals.cuts, kept, Usage.whole(kept[:0]))
        best_first = kept[np.argsort(root.reduced[kept], kind="stable")]
        start = np.union1d(best_first[: params.tree.first_columns_per_request * model.master.requests], model.incumbent)
        self._node = NodeLp(self._part, start, params, deadline)
        self._rule = StrongBranching(self._node, params.strong_branching)
        self._fractional_nodes = 0
        self._next_heuristic: float = params.tree.first_heuristic

    def run(self) -> float:
        """A bound over the whole pool. Solutions are offered to the model."""
        tree = Tree([_Node(self._root_bound, self._root_bound, ())], attrgetter("estimate"))
        tree.explore(self._visit, lambda _: self.nodes < self._params.tree.most_nodes and not expired(self._deadline))
        return min([self._closed, *(node.bound for node in tree.open)])

    def _visit(self, node: _Node) -> list[_Node]:
        bound, is_open = self._solve(node)
        if is_open:
            candidates = self._node.candidates()
            if len(candidates.share):
                self._seek_a_solution()
            else:
                self._model.offer(self._part.columns[self._node.lp.rounded(fills=False)])
            if len(candidates.share) and bound < (cutoff := self._model.cutoff()):
                candidate, gains = self._rule.choose(node.decisions, candidates, cutoff)
                return [
                    _Node(bound + gain, bound, (*node.decisions, Decision(candidate, is_yes)))
                    for is_yes, gain in zip((False, True), gains, strict=True)
                ]
        self._closed = min(self._closed, bound)
        return []

    def _solve(self, node: _Node) -> tuple[float, bool]:
        """The node's own bound after cuts, and whether its LP is solved and below the cutoff."""
        params = self._params.tree
        bound = node.bound
        cutoff = self._model.cutoff()
        if bound >= cutoff:
            return bound, False
        lp = self._node.lp
        self.nodes += 1
        self._node.enter(node.decisions)
        rounds = params.cut_rounds if node.decisions else params.cut_rounds_at_the_root
        while True:
            is_solved = lp.optimise()
            bound = max(bound, lp.dual_bound().bound)
            if not is_solved or bound >= cutoff:
                return bound, False
            if not rounds or not lp.separate(RANK_ONE):
                return bound, True
            rounds -= 1

    def _seek_a_solution(self) -> None:
        """Round the node's LP, ever more seldom."""
        params = self._params.tree
        self._fractional_nodes += 1
        nodes = self._fractional_nodes
        if nodes >= self._next_heuristic and not self._node.lp.uses_artificials:
            self._next_heuristic = max(nodes + params.first_heuristic, nodes * params.heuristic_growth)
            chosen = rounded_by_components(self._node.lp, self._gap, self._params, self._deadline, self._part.rows)
            if chosen is not None:
                offer_by_components(self._model, self._part.columns[chosen])
