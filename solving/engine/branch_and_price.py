"""Branch, cut and price: a tree in which each node's bound holds over all routes.

Where vehicles have a price, their number is first bounded and rounded up. The node of least bound goes first. It is
split on the number of requests rejected, or else on the number of vehicles, or else by strong branching on whether a
request is served or two share a route (Ryan and Foster 1981).
"""

import logging
import math
from typing import Any

import numpy as np

from fleetform.clock import expired
from fleetform.jit import Bools
from fleetform.solving.engine.branching.candidates import Decision, NodeLp, OpenCandidates
from fleetform.solving.engine.branching.restrictions import Range, Restrictions
from fleetform.solving.engine.branching.strong import StrongBranching
from fleetform.solving.engine.branching.tree import Tree
from fleetform.solving.engine.lp.submaster import Submaster
from fleetform.solving.engine.model import PricedModel
from fleetform.solving.engine.params import EngineParams
from fleetform.solving.engine.pricing.enumeration import Beyond
from fleetform.solving.engine.pricing.fleet_count import least_vehicles
from fleetform.solving.engine.pricing.generation import Generated, PricedNode, generate
from fleetform.solving.engine.pricing.pricer import Pricer
from fleetform.solving.engine.primal.diving import dive
from fleetform.solving.time_shares import share_of

_log = logging.getLogger("fleetform.solve")

# A count is a fraction if it is so far from every whole number.
_FRACTIONAL = 1e-3
# A stabilised bound that lacks only this much of itself gets no further.
_NEAR = 1e-6
_LP_ROUNDING = 1e-8


class BranchAndPrice:
    """Searches within the model's `pricing`, with a pricer that has the feature BRANCHES."""

    def __init__(self, model: PricedModel[Any], pricer: Pricer[Any], params: EngineParams, deadline: float) -> None:
        self._model = model
        self._pricer = pricer
        self._params = params
        self._deadline = deadline
        self._tree: Tree[PricedNode] = Tree([], lambda node: node.bound)
        self._closed = math.inf  # the least bound of the nodes that are not split
        self._root_bound = -math.inf
        self._nodes = 0
        self._stopped_by: str | None = None
        self._root = self._first_node()

    def run(self, most_nodes: float = math.inf) -> Beyond:
        """What holds over all routes. Solutions are offered to the model."""
        self._tree.add(self._visit(self._root))
        self._tree.explore(self._visit, lambda _: self._nodes < most_nodes and not expired(self._deadline))
        bound = self._bound()
        stopped_by = "time_limit" if expired(self._deadline) else self._stopped_by or "bound_stalled"
        is_proved = bound >= self._model.cutoff()
        return Beyond(bound, stopped_by=None if is_proved else stopped_by, root=self._root_bound, nodes=self._nodes)

    def _bound(self) -> float:
        return min([self._closed, *(node.bound for node in self._tree.open)])

    def _first_node(self) -> PricedNode:
        """All solutions, with the least number of vehicles if those have a price."""
        model = self._model
        prices = model.vehicle_prices()
        if fleet := model.rows.fleet_limit:
            return PricedNode(Restrictions(fleet.counted))
        if not (prices > 0).any():
            return PricedNode(Restrictions(np.ones(len(prices), dtype=np.bool_)))
        until = share_of(self._deadline, self._params.priced_tree.share_for_the_vehicles)
        least = least_vehicles(model, self._pricer, prices > 0, self._params, until)
        return PricedNode(Restrictions(prices > 0, vehicles=Range(least)), sunk=least * prices[prices > 0].min())

    def _visit(self, node: PricedNode) -> list[PricedNode]:
        model = self._model
        if node.bound >= model.cutoff():
            self._closed = min(self._closed, node.bound)
            return []
        is_root = node.restrictions is self._root.restrictions
        self._nodes += not is_root
        generated = generate(model, self._pricer, self._params, self._deadline, node._replace(elsewhere=self._bound()))
        bound = generated.bounds.cost
        if is_root:
            self._root_bound = bound
        has_converged = generated.bounds.stopped_by == "bound_stalled" and math.isfinite(bound)
        children = self._children(node, generated) if has_converged and model.cutoff() < math.inf else []
        _log.debug("Node %d has %.2f, and %d are open", self._nodes, bound, len(self._tree.open))
        if not children:
            self._closed = min(self._closed, bound)
            self._stopped_by = self._stopped_by or (generated.bounds.stopped_by if bound < model.cutoff() else None)
        return children

    def _children(self, node: PricedNode, generated: Generated) -> list[PricedNode]:
        """Split the node by a basic solution of its LP. There is no child if that is whole, or cannot be had.

        A dive from that solution looks for a better incumbent first.
        """
        model, params = self._model, self._params.priced_tree
        bound, lp = generated.bounds.cost, generated.lp
        dual = lp.dual_bound(math.inf)
        kept = np.argsort(dual.reduced, kind="stable")[: params.columns_per_request * model.master.requests]
        kept = np.union1d(kept[np.isfinite(dual.reduced[kept])], lp.support())
        if not len(kept):
            return []
        rows = node.restrictions.applied_to(model.rows, model.master)
        part = Submaster.with_every_row(model.master, rows, lp.cuts, kept)
        on_the_pool = NodeLp(part, lp.support(), self._params, self._deadline)
        if not on_the_pool.lp.optimise():
            return []
        is_near = bound >= model.cutoff() - _NEAR * abs(bound) or bound <= node.bound
        model.offer(kept[dive(on_the_pool.lp, self._params.dive, self._deadline)])
        if bound >= model.cutoff() or not on_the_pool.lp.optimise():
            return []
        centre = dual.duals.rows[: model.master.requests]
        start = node._replace(bound=bound, centre=centre, cuts=dual.duals.cuts, columns=kept[on_the_pool.lp.active])
        if on_the_pool.lp.value >= model.cutoff() - _LP_ROUNDING * abs(bound) and not node.to_the_optimum:
            # The LP would close the node, and only the bound lags: behind a new incumbent, or by rounding.
            return [start._replace(to_the_optimum=is_near)]
        halves = self._halves(node.restrictions, on_the_pool)
        return [start._replace(restrictions=half, to_the_optimum=False) for half in halves]

    def _halves(self, restrictions: Restrictions, node: NodeLp) -> list[Restrictions]:
        lp = node.lp
        rejected = float(lp.linking_values[: lp.master.requests].sum())
        if _is_inside(rejected, restrictions.rejected):
            return [restrictions._replace(rejected=half) for half in restrictions.rejected.halves(rejected)]
        assert restrictions.counted is not None
        vehicles = float(lp.column_values @ restrictions.counted[lp.master.classes[lp.active]])
        if _is_inside(vehicles, restrictions.vehicles):
            return [restrictions._replace(vehicles=half) for half in restrictions.vehicles.halves(vehicles)]

        candidates = node.candidates()
        decided = {decision.candidate for decision in restrictions.decisions}
        is_open: Bools = np.maximum(candidates.row, candidates.other) < lp.master.requests
        is_open &= np.array([candidates.at(at) not in decided for at in range(len(is_open))], dtype=np.bool_)
        if not is_open.any() or len(restrictions.pairs) >= self._params.priced_tree.most_pairs:
            return []
        rule = StrongBranching(node, self._params.priced_tree.strong_branching)
        candidate, _ = rule.choose(
            (), OpenCandidates._make(field[is_open] for field in candidates), self._model.cutoff()
        )
        return [
            restrictions._replace(decisions=(*restrictions.decisions, Decision(candidate, is_yes)))
            for is_yes in (True, False)
        ]


def _is_inside(count: float, allowed: Range) -> bool:
    """Whether the count is a fraction, and both whole numbers next to it are allowed."""
    return abs(count - round(count)) > _FRACTIONAL and allowed.least < count < allowed.most
