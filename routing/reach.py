"""Which vehicles could get to a request in time."""

from typing import NamedTuple

import numpy as np

from fleetform.jit import Floats, Ints, inline, kernel
from fleetform.network.travel import survey, surveyed_time
from fleetform.routing.actions import START, pickup_of
from fleetform.routing.load import EMPTY, may_carry
from fleetform.routing.problem import NEVER, ON_DUTY, Problem, on_duty
from fleetform.routing.schedule import SLACK, late, next_time


@inline
def could_reach(problem: Problem, vehicle: int, request: int) -> bool:
    """Whether the vehicle could pick the request up if it had nothing else to do."""
    pickup = pickup_of(request)
    if late(problem, pickup, next_time(problem, vehicle, START, 0.0, pickup)):
        return False
    return on_duty(problem, vehicle) and may_carry(problem, vehicle, EMPTY, pickup)


@inline
def soonest_start(problem: Problem) -> float:
    """No vehicle does anything before this time."""
    soonest = NEVER
    for state in problem.vehicles:
        soonest = min(soonest, state.ready, state.boarding)
    return soonest


class Radar(NamedTuple):
    """The little that a scan of the fleet needs of each vehicle, packed so that it stays in the processor's cache."""

    node: Ints
    free: Floats  # it does nothing before this time; infinite if it is not on duty
    soonest: float  # the least of those
    near: Ints  # work space: the vehicles found

    @classmethod
    def of(cls, problem: Problem) -> "Radar":
        vehicles = problem.vehicles
        free = np.where(vehicles["duty"] == ON_DUTY, np.minimum(vehicles["ready"], vehicles["boarding"]), np.inf)
        return cls(vehicles["node"].copy(), free, float(free.min(initial=NEVER)), np.empty(len(free), dtype=np.int32))


@kernel
def vehicles_near(problem: Problem, request: int, radar: Radar) -> int:
    """Quickly list, in order, all the vehicles that `could_reach` the request and perhaps a few more; count them."""
    origin = problem.actions[pickup_of(request)].node
    latest = problem.actions[pickup_of(request)].latest + 2 * SLACK
    survey(problem.travel, origin, latest - radar.soonest)
    count = 0
    for vehicle in range(len(radar.node)):
        # Every vehicle is written, and only a near one kept: a branch here could not be predicted, and is far slower.
        radar.near[count] = vehicle
        count += radar.free[vehicle] + surveyed_time(problem.travel, radar.node[vehicle], origin) <= latest
    return count
