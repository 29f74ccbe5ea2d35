"""Reads and sets the variables that `event_routing` and `three_index_routing` share. A move counts as an arc."""

from typing import Any

import pyomo.environ as pyo

from fleetform.formulations.algebra import Block
from fleetform.routing.actions import named_route
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes
from fleetform.routing.timetable import timetable


def set_times_and_rejections(plan: Block, problem: Problem, routes: Routes) -> None:
    """Give `time` and `reject` the values of these routes. A rejected request sits at the start of its windows."""
    for variable in plan.time.values():
        variable.set_value(variable.lb)
    plan.reject.set_values(dict.fromkeys(plan.requests, 1), skip_validation=True)
    actions = routes.steps()[1]
    times = timetable(problem, routes).times[routes.filled()]
    for stop, time in zip(named_route(actions, range(problem.request_count)), times.tolist(), strict=True):
        request, _ = stop
        plan.time[stop].set_value(time, skip_validation=True)
        plan.reject[request].set_value(0)


def cost_of(plan: Block, problem: Problem) -> Any:
    """The expression for the routes' whole cost. The block's own `cost` leaves out the riders' delay."""
    per_delay = problem.rates.per_delay
    return plan.cost + per_delay * plan.delay if per_delay else plan.cost


def driven_arcs(plan: Block) -> list[int]:
    return [position for position, variable in plan.drive.items() if variable.value > 0.5]


def not_all_of(plan: Block, arcs: list[int]) -> Any:
    """The constraint that forbids driving all these arcs."""
    return pyo.quicksum(plan.drive[position] for position in arcs) <= len(arcs) - 1
