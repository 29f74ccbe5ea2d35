"""One plan that is changed step by step, on one thread."""

import numpy as np

from fleetform.heuristics.lns.memory import Memory
from fleetform.heuristics.lns.state import NOBODY, Context, Plan, Work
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
        self, problem: Problem, context: Context, routes: Routes, rng: np.random.Generator, memory: Memory | None = None
    ) -> None:
        self._problem = problem._replace(travel=for_own_thread(problem.travel))
        self._context = context
        self._memory = memory or Memory.of(0, 0)
        self._plan = Plan.of(routes.copy(), route_costs(problem, routes), owners(context, routes))
        self._work = Work.of(context, routes, value_of(problem, context, routes), int(rng.integers(1 << 62)))

    @property
    def routes(self) -> Routes:
        return self._plan.routes

    @property
    def best(self) -> Routes:
        return self._work.best

    def run(self, steps: int, heat: float, wear: float = 0.0) -> bool:
        """See `take_steps`."""
        plan = self._plan
        if (needed := plan.routes.size.max() + actions_for(_HEADROOM)) > plan.routes.room:
            room = 3 * int(needed) // 2
            self._plan = Plan.of(plan.routes.copy(room), plan.costs, plan.owner)
            self._work = self._work.with_room(room)
        return take_steps(self._problem, self._context, self._plan, self._work, self._memory, steps, heat, wear)


def owners(context: Context, routes: Routes) -> Ints:
    """Per row: its vehicle, or NOBODY."""
    owner = np.full(len(context.requests), NOBODY, dtype=np.int64)
    vehicles, places = np.nonzero(routes.pickups())
    owner[context.row_of[request_of(routes.actions[vehicles, places])]] = vehicles
    return owner


def value_of(problem: Problem, context: Context, routes: Routes) -> float:
    """The cost and the penalties."""
    return float(route_costs(problem, routes).sum() + context.penalty[owners(context, routes) == NOBODY].sum())
