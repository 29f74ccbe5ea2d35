"""A Markov chain of simulated annealing: one plan that is changed step by step, on one thread."""

import numpy as np

from fleetform.heuristics.lns.route_pool import RoutePool
from fleetform.heuristics.lns.state import NOBODY, Context, Work, WorkingPlan
from fleetform.heuristics.lns.steps import take_steps
from fleetform.jit import Ints
from fleetform.network.travel.times import for_own_thread
from fleetform.routing.actions import actions_for, request_of
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes
from fleetform.routing.timetable import route_costs

# Each route has room for so many more requests when a run of steps begins.
_HEADROOM = 4


class Chain:
    def __init__(
        self,
        problem: Problem,
        context: Context,
        routes: Routes,
        rng: np.random.Generator,
        pool: RoutePool | None = None,
    ) -> None:
        self._problem = problem._replace(travel=for_own_thread(problem.travel))
        self._context = context
        self._pool = pool or RoutePool.of(0, 0)
        self._plan = WorkingPlan.of(routes.copy(), route_costs(problem, routes), owners(context, routes))
        self._work = Work.of(context, routes, value_of(problem, context, routes), int(rng.integers(1 << 62)))

    @property
    def routes(self) -> Routes:
        return self._plan.routes

    @property
    def best(self) -> Routes:
        return self._work.best

    def run(self, steps: int, temperature: float, penalty_step: float = 0.0) -> bool:
        """Make room for the routes to grow, and `take_steps`."""
        plan = self._plan
        if (needed := plan.routes.size.max() + actions_for(_HEADROOM)) > plan.routes.room:
            room = 3 * int(needed) // 2
            self._plan = WorkingPlan.of(plan.routes.copy(room), plan.costs, plan.owner)
            self._work = self._work.with_room(room)
        return take_steps(
            self._problem, self._context, self._plan, self._work, self._pool, steps, temperature, penalty_step
        )


def owners(context: Context, routes: Routes) -> Ints:
    """Per row: its vehicle, or NOBODY."""
    owner = np.full(len(context.requests), NOBODY, dtype=np.int64)
    vehicles, places = np.nonzero(routes.pickups())
    owner[context.row_of[request_of(routes.actions[vehicles, places])]] = vehicles
    return owner


def value_of(problem: Problem, context: Context, routes: Routes) -> float:
    """The plan's penalised objective: the cost of its routes, plus the penalties of the requests left out."""
    return float(route_costs(problem, routes).sum() + context.penalty[owners(context, routes) == NOBODY].sum())
