"""Branch, cut and price: a tree in which each node's bound holds over all routes.

Where vehicles have a price, their number is first bounded and rounded up. The node of least bound goes first. If few
routes are left within its gap, it is solved on their list. Otherwise it is split on the number of requests rejected, or
else on the number of vehicles, or else by strong branching on whether a request is served or two share a route (Ryan
and Foster 1981).
"""

import logging
import math
from typing import Any

import numpy as np

from fleetform.clock import expired
from fleetform.jit import Bools, Ints
from fleetform.solving.engine.branching.candidates import Decision, NodeLp, OpenCandidates
from fleetform.solving.engine.branching.restrictions import Range, Restrictions
from fleetform.solving.engine.branching.strong import StrongBranching
from fleetform.solving.engine.branching.tree import Tree
from fleetform.solving.engine.lp.duals import DualBound
from fleetform.solving.engine.lp.submaster import Submaster
from fleetform.solving.engine.model import PricedModel
from fleetform.solving.engine.params import EngineParams
from fleetform.solving.engine.pricing.enumeration import Beyond
from fleetform.solving.engine.pricing.fleet_count import VehicleCount
from fleetform.solving.engine.pricing.generation import Generated, generate
from fleetform.solving.engine.pricing.listed_node import solve_listed
from fleetform.solving.engine.pricing.node import PricedNode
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
        self._proved_by = "lp"
        self._most_listed = params.arc_fixing.most_listed
        self._stopped_by: str | None = None
        self._root = self._first_node()

    def run(self, most_nodes: float = math.inf) -> Beyond:
        """What holds over all routes. Solutions are offered to the model."""
        self._tree.add(self._visit(self._root))
        return self.go_on(self._deadline, most_nodes)

    def go_on(self, deadline: float, most_nodes: float = math.inf) -> Beyond:
        """Search on from where `run` has stopped."""
        self._deadline = deadline
        self._tree.explore(self._visit, lambda _: self._nodes < most_nodes and not expired(self._deadline))
        bound = self._bound()
        stopped_by = "time_limit" if expired(self._deadline) else self._stopped_by or "bound_stalled"
        is_proved = bound >= self._model.cutoff()
        return Beyond(
            bound,
            stopped_by=None if is_proved else stopped_by,
            root=self._root_bound,
            nodes=self._nodes,
            proved_by=self._proved_by,
        )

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
        least = self._least_vehicles(prices > 0)
        price = float(prices[prices > 0].min())
        # The Lagrangian bound counts the best route once for each vehicle that may be used, so it pays to limit those.
        most = np.floor((model.value(model.incumbent) - model.least_beside_vehicles()) / price)
        if most < model.master.counts[prices > 0].sum() and model.cutoff() < math.inf:
            self._closed = model.least_beside_vehicles() + (most + 1) * price
        else:
            most = math.inf
        return PricedNode(Restrictions(prices > 0, vehicles=Range(least, float(most))), sunk=least * price)

    def _least_vehicles(self, counted: Bools) -> float:
        """No solution uses fewer vehicles of these classes. Their tree goes on only if its root comes near a proof."""
        model, params = self._model, self._params.priced_tree
        count: Any = VehicleCount(model, counted)
        may_serve_nobody = not model.rows.big_m.any()
        if count.cutoff() < 0 or model.cutoff() == math.inf or may_serve_nobody:
            return 0
        unlisted = self._params._replace(arc_fixing=self._params.arc_fixing._replace(most_listed=0))
        tree = BranchAndPrice(count, self._pricer, unlisted, share_of(self._deadline, params.share_for_the_vehicles))
        bound = tree.run(most_nodes=0).everywhere
        if bound > count.cutoff() - params.near_a_count:
            bound = tree.go_on(share_of(self._deadline, params.share_for_their_tree)).everywhere
        return float(count.proved_by(bound))

    def _visit(self, node: PricedNode) -> list[PricedNode]:
        model = self._model
        if node.bound >= model.cutoff():
            self._closed = min(self._closed, node.bound)
            return []
        is_root = node.restrictions is self._root.restrictions
        self._nodes += not is_root
        node = node._replace(elsewhere=self._bound(), most_listed=self._most_listed)
        generated = generate(model, self._pricer, self._params, self._deadline, node)
        if is_root:
            self._root_bound = generated.bounds.cost
        bound = generated.bounds.cost
        if generated.listed is not None:
            return self._after_its_list(node, generated)
        has_converged = generated.bounds.stopped_by == "bound_stalled" and math.isfinite(bound)
        children = self._children(node, generated) if has_converged and model.cutoff() < math.inf else []
        _log.debug("Node %d has %.2f, and %d are open", self._nodes, bound, len(self._tree.open))
        if not children:
            self._closed = min(self._closed, bound)
            self._stopped_by = self._stopped_by or (generated.bounds.stopped_by if bound < model.cutoff() else None)
        return children

    def _after_its_list(self, node: PricedNode, generated: Generated) -> list[PricedNode]:
        """Solve the node on its list, and hand it back with that bound. If it is still open, it is then split."""
        params = self._params.arc_fixing
        node = _continued(node, generated, generated.lp.dual_bound(), generated.lp.support())
        until = share_of(self._deadline, params.share_for_a_list)
        inside = solve_listed(self._model, node.restrictions, generated, self._params, until)
        bound = max(node.bound, min(inside.cost, node.arcs.outside))
        if bound < self._model.cutoff():
            self._most_listed = int(params.fewer_listed * self._most_listed)
        if bound > node.bound and inside.proved_by == "solver":
            self._proved_by = "solver"
        return [node._replace(bound=bound)]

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
        start = _continued(node, generated, dual, kept[on_the_pool.lp.active])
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
        # Where the vehicles are the objective, a bound on them would only hide what other decisions gain.
        if _is_inside(vehicles, restrictions.vehicles) and not isinstance(self._model, VehicleCount):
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


def _continued(node: PricedNode, generated: Generated, dual: DualBound, columns: Ints) -> PricedNode:
    """The node, to begin where its generation has ended."""
    centre = dual.duals.rows[: generated.lp.master.requests]
    bound = generated.bounds.cost
    return node._replace(bound=bound, centre=centre, cuts=dual.duals.cuts, columns=columns, arcs=generated.arcs)
