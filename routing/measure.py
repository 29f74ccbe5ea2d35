"""How long and how far routes are driven, on the fastest paths. No cost enters these figures."""

from typing import NamedTuple

import numpy as np

from fleetform.jit import Floats, Ints, inline, kernel
from fleetform.network.travel.times import travel_length, travel_time
from fleetform.routing.problem import NO_NODE, Problem
from fleetform.routing.routes import Routes


class Driving(NamedTuple):
    """The seconds and metres that each vehicle drives, the way to its end node included."""

    seconds: Floats
    metres: Floats


def measure_driving(problem: Problem, routes: Routes) -> Driving:
    driving = Driving(np.zeros(len(routes.size)), np.zeros(len(routes.size)))
    _measure(problem, routes, driving)
    return driving


@kernel
def _measure(problem: Problem, routes: Routes, driving: Driving) -> None:
    for vehicle in range(len(routes.size)):
        route = routes.actions[vehicle, : routes.size[vehicle]]
        driving.seconds[vehicle], driving.metres[vehicle] = driving_of(problem, vehicle, route)


@inline
def driving_of(problem: Problem, vehicle: int, route: Ints) -> tuple[float, float]:
    """The seconds and metres of one route."""
    state = problem.vehicles[vehicle]
    seconds = metres = 0.0
    here = state.node
    for index in range(len(route) + 1):
        there = problem.actions[route[index]].node if index < len(route) else state.end_node
        if there != NO_NODE:
            seconds += travel_time(problem.travel, here, there)
            metres += travel_length(problem.travel, here, there)
            here = there
    return seconds, metres
