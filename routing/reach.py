"""Which vehicles could get to a request in time."""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from fleetform.jit import Floats, Ints, Records, inline, kernel
from fleetform.network.travel import least_time_from, survey, surveyed_time
from fleetform.network.trees import BLOCK
from fleetform.routing.actions import START, pickup_of
from fleetform.routing.load import EMPTY, may_carry
from fleetform.routing.problem import NEVER, ON_DUTY, Problem, on_duty
from fleetform.routing.schedule import SLACK, late, next_time

_NO_MORE = -1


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
    """The fleet by its stands: the nodes that have a vehicle on duty.

    They ascend, block by block. A scan then reads only the near parts of a row of the matrix, each from end to end.
    """

    block_start: Ints  # per block of nodes, and once more: the stands before it
    stand: Ints
    stand_free: Floats  # per stand: the least `free` of its vehicles
    first: Ints  # per stand: one of its vehicles
    following: Ints  # per vehicle: the next at its stand, or _NO_MORE
    free: Floats  # per vehicle: it does nothing before this time
    near: Ints  # work space: the vehicles found
    marks: Ints  # work space: a bit per vehicle, all clear between scans
    soonest: float = NEVER  # the least `free`

    @classmethod
    def of(cls, problem: Problem) -> "Radar":
        size = len(problem.vehicles)
        blocks = int(problem.vehicles["node"].max(initial=0)) // BLOCK + 1
        radar = cls(
            block_start=np.zeros(blocks + 1, dtype=np.uint32),
            stand=np.empty(blocks * BLOCK, dtype=np.uint32),
            stand_free=np.full(blocks * BLOCK, np.inf),
            first=np.empty(blocks * BLOCK, dtype=np.int32),
            following=np.empty(size, dtype=np.int32),
            free=np.empty(size),
            near=np.empty(size + 1, dtype=np.int32),
            marks=np.zeros(size // 64 + 1, dtype=np.int64),
        )
        return radar._replace(soonest=_line_up(problem.vehicles, radar))


@kernel
def _line_up(vehicles: Records, radar: Radar) -> float:
    """Fill in the radar, at first with a stand at every node. Returns its `soonest`."""
    soonest = NEVER
    for vehicle in range(len(vehicles)):
        state = vehicles[vehicle]
        if state.duty == ON_DUTY:
            radar.free[vehicle] = free = min(state.ready, state.boarding)
            radar.following[vehicle] = radar.first[state.node] if radar.stand_free[state.node] < np.inf else _NO_MORE
            radar.first[state.node] = vehicle
            radar.stand_free[state.node] = min(radar.stand_free[state.node], free)
            soonest = min(soonest, free)
    count = 0
    for node in range(len(radar.stand)):
        free = radar.stand_free[node]
        radar.stand[count], radar.stand_free[count], radar.first[count] = node, free, radar.first[node]
        count += free < np.inf
        radar.block_start[node // BLOCK + 1] = count
    return soonest


@kernel
def vehicles_near(problem: Problem, request: int, radar: Radar) -> int:
    """Quickly list, in order, all the vehicles that `could_reach` the request and perhaps a few more; count them."""
    origin = problem.actions[pickup_of(request)].node
    latest = problem.actions[pickup_of(request)].latest + 2 * SLACK
    survey(problem.travel, origin, latest - radar.soonest)
    stands = np.uint64(0)
    for block in range(len(radar.block_start) - 1):
        if radar.soonest + least_time_from(problem.travel, block, origin) > latest:
            continue
        for at in range(radar.block_start[block], radar.block_start[block + 1]):
            # Every stand is written, and only a near one kept: a branch here could not be predicted, and is far slower.
            radar.near[stands] = at
            stands += np.uint64(radar.stand_free[at] + surveyed_time(problem.travel, radar.stand[at], origin) <= latest)

    for at in radar.near[:stands]:
        seconds = surveyed_time(problem.travel, radar.stand[at], origin)
        vehicle = np.int64(radar.first[at])
        while vehicle != _NO_MORE:
            radar.marks[vehicle >> 6] |= np.int64(radar.free[vehicle] + seconds <= latest) << (vehicle & 63)
            vehicle = radar.following[vehicle]
    count = 0
    for word in range(len(radar.marks)):
        bits, radar.marks[word] = radar.marks[word], 0
        while bits:
            radar.near[count] = 64 * word + trailing_zeros(bits)
            count += 1
            bits &= bits - 1
    return count
