"""Which vehicles could get to a request in time."""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from fleetform.jit import Floats, Ints, Records, inline, kernel
from fleetform.network.travel.matrix import BLOCK
from fleetform.network.travel.times import least_time_from, survey, surveyed_time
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


class VehicleIndex(NamedTuple):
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
    def of(cls, problem: Problem) -> "VehicleIndex":
        size = len(problem.vehicles)
        blocks = int(problem.vehicles["node"].max(initial=0)) // BLOCK + 1
        lookup = cls(
            block_start=np.zeros(blocks + 1, dtype=np.uint32),
            stand=np.empty(blocks * BLOCK, dtype=np.uint32),
            stand_free=np.full(blocks * BLOCK, np.inf),
            first=np.empty(blocks * BLOCK, dtype=np.int32),
            following=np.empty(size, dtype=np.int32),
            free=np.empty(size),
            near=np.empty(size + 1, dtype=np.int32),
            marks=np.zeros(size // 64 + 1, dtype=np.int64),
        )
        return lookup._replace(soonest=_line_up(problem.vehicles, lookup))


@kernel
def _line_up(vehicles: Records, lookup: VehicleIndex) -> float:
    """Fill in the index, at first with a stand at every node. Returns its `soonest`."""
    soonest = NEVER
    for vehicle in range(len(vehicles)):
        state = vehicles[vehicle]
        if state.duty == ON_DUTY:
            lookup.free[vehicle] = free = min(state.ready, state.boarding)
            lookup.following[vehicle] = lookup.first[state.node] if lookup.stand_free[state.node] < np.inf else _NO_MORE
            lookup.first[state.node] = vehicle
            lookup.stand_free[state.node] = min(lookup.stand_free[state.node], free)
            soonest = min(soonest, free)
    count = 0
    for node in range(len(lookup.stand)):
        free = lookup.stand_free[node]
        lookup.stand[count], lookup.stand_free[count], lookup.first[count] = (
            node,
            free,
            lookup.first[node],
        )
        count += free < np.inf
        lookup.block_start[node // BLOCK + 1] = count
    return soonest


@kernel
def vehicles_near(problem: Problem, request: int, lookup: VehicleIndex) -> int:
    """Quickly list, in order, all the vehicles that `could_reach` the request and perhaps a few more; count them."""
    origin = problem.actions[pickup_of(request)].node
    latest = problem.actions[pickup_of(request)].latest + 2 * SLACK
    survey(problem.travel, origin, latest - lookup.soonest)
    stands = np.uint64(0)
    for block in range(len(lookup.block_start) - 1):
        if lookup.soonest + least_time_from(problem.travel, block, origin) > latest:
            continue
        for at in range(lookup.block_start[block], lookup.block_start[block + 1]):
            # Every stand is written, and only a near one kept: a branch here could not be predicted, and is far slower.
            lookup.near[stands] = at
            stands += np.uint64(
                lookup.stand_free[at] + surveyed_time(problem.travel, lookup.stand[at], origin) <= latest
            )

    for at in lookup.near[:stands]:
        seconds = surveyed_time(problem.travel, lookup.stand[at], origin)
        vehicle = np.int64(lookup.first[at])
        while vehicle != _NO_MORE:
            lookup.marks[vehicle >> 6] |= np.int64(lookup.free[vehicle] + seconds <= latest) << (vehicle & 63)
            vehicle = lookup.following[vehicle]
    count = 0
    for word in range(len(lookup.marks)):
        bits, lookup.marks[word] = lookup.marks[word], 0
        while bits:
            lookup.near[count] = 64 * word + trailing_zeros(bits)
            count += 1
            bits &= bits - 1
    return count
