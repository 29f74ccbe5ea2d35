"""Routes of lower reduced cost near given ones, by the large-neighbourhood search on one vehicle at a time.

A request's prize stands for the penalty of leaving it out. The routes of one label search mostly share their ends,
whereas these differ as much as those that they come from, and so tell the LP far more.
"""

import numpy as np

from fleetform.clock import expired
from fleetform.heuristics.labelling.forward.criteria import Criterion
from fleetform.heuristics.labelling.groups import Groups
from fleetform.heuristics.lns.chain import Chain
from fleetform.heuristics.lns.neighbours import context_for
from fleetform.heuristics.lns.state import Context
from fleetform.jit import Floats, Ints
from fleetform.routing.actions import picked_up
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes
from fleetform.routing.timetable import route_costs

_STEPS_PER_REQUEST = 10
# The temperature, in mean prizes.
_HEAT = 0.01
# Where costs do not count, they still break ties: a prize of 1 is worth so much.
_WITHOUT_COSTS = 1e6


class Nearby:
    """The problem has a vehicle for each class, and nobody on board."""

    def __init__(self, problem: Problem, context: Context) -> None:
        self._problem = problem
        self._context = context
        self._rng = np.random.default_rng(0)

    @classmethod
    def of(cls, problem: Problem, requests: Ints, deadline: float) -> "Nearby | None":
        """None if time runs out."""
        context = context_for(problem.with_only(np.arange(1)), Routes.empty(1), requests, requests[:0], None, deadline)
        if context is None:
            return None
        rows = len(requests)
        return cls(problem, context._replace(leader=np.arange(rows), classes=np.zeros((rows, 1), dtype=np.int32)))

    def improved(self, groups: Groups, criterion: Criterion, prize: Floats, deadline: float) -> Groups:
        """A better route for each of these groups that seems to have one, as far as time allows."""
        problem, weight = self._problem, max(criterion.per_cost, 0.0)
        if not criterion.has_only_a_cost:
            problem, weight = criterion.for_heuristics(problem), 1.0
        penalty = np.maximum(prize[self._context.requests], 0) * (1 / weight if weight else _WITHOUT_COSTS)
        heat = _HEAT * float(penalty.mean())
        routes = groups.as_routes()
        classes = groups.columns["vehicle_class"]
        found = []
        # A priced route may have no room for its breaks.
        for column in np.flatnonzero(np.isfinite(route_costs(self._problem.with_only(classes), routes))).tolist():
            if expired(deadline):
                break
            own = self._context.row_of[picked_up(groups.route(column))].astype(np.int64)
            context = self._context._replace(penalty=penalty, movable=own)
            chain = Chain(problem.with_only(classes[[column]]), context, routes.take(np.array([column])), self._rng)
            chain.run(_STEPS_PER_REQUEST * len(own), heat)
            if (best := chain.best.route(0)).size and not np.array_equal(best, groups.route(column)):
                found.append((column, best))

        better = Routes.empty(len(found)).copy(max((len(route) for _, route in found), default=0))
        for row, (_, route) in enumerate(found):
            better.put(row, route)
        classes = classes[[column for column, _ in found]]
        costs = route_costs(self._problem.with_only(classes), better)
        return groups.take(classes[:0]).with_costed_routes(better, classes, costs)
