"""Which vehicles could get to a request in time."""

from typing import NamedTuple

import numpy as np

from fleetform.jit import Floats, Ints, Records, inline, kernel
from fleetform.jit.bits import lowest_member
from fleetform.network.travel.matrix import BLOCK
from fleetform.network.travel.times import least_time_from, set_target, time_to_target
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
    """The time before which no vehicle does anything."""
    soonest = NEVER
    for state in problem.vehicles:
        soonest = min(soonest, state.ready, state.boarding)
    return soonest


class VehicleIndex(NamedTuple):
    """The vehicles on duty, grouped by the nodes at which they stand.

    The nodes ascend, block by block. A scan then reads only the near parts of a row of the matrix, from end to end.
    """

    block_start: Ints  # per block of nodes, and once more: the entries of `node` before it
    node: Ints
    node_free: Floats  # per node: the least `free` of its vehicles
    first: Ints  # per node: one of its vehicles
    following: Ints  # per vehicle: the next at its node, or _NO_MORE
    free: Floats  # per vehicle: it does nothing before this time
    near: Ints  # work space: the vehicles found
    marks: Ints  # work space: a bit per vehicle, all clear between scans
    soonest: float = NEVER  # the least `free`

    @classmethod
    def of(cls, problem: Problem) -> "VehicleIndex":
        size = len(problem.vehicles)
        blocks = int(problem.vehicles["node"].max(initial=0)) // BLOCK + 1
        index = cls(
            block_start=np.zeros(blocks + 1, dtype=np.uint32),
            node=np.empty(blocks * BLOCK, dtype=np.uint32),
            node_free=np.full(blocks * BLOCK, np.inf),
            first=np.empty(blocks * BLOCK, dtype=np.int32),
            following=np.empty(size, dtype=np.int32),
            free=np.empty(size),
            near=np.empty(size + 1, dtype=np.int32),
            marks=np.zeros(size // 64 + 1, dtype=np.int64),
        )
        return index._replace(soonest=_fill_index(problem.vehicles, index))


@kernel
def _fill_index(vehicles: Records, index: VehicleIndex) -> float:
    """Fill in the index, at first with an entry for every node. Returns its `soonest`."""
    soonest = NEVER
    for vehicle in range(len(vehicles)):
        state = vehicles[vehicle]
        if state.duty == ON_DUTY:
            index.free[vehicle] = free = min(state.ready, state.boarding)
            index.following[vehicle] = index.first[state.node] if index.node_free[state.node] < np.inf else _NO_MORE
            index.first[state.node] = vehicle
            index.node_free[state.node] = min(index.node_free[state.node], free)
            soonest = min(soonest, free)
    count = 0
    for node in range(len(index.node)):
        free = index.node_free[node]
        index.node[count] = node
        index.node_free[count] = free
        index.first[count] = index.first[node]
        count += free < np.inf
        index.block_start[node // BLOCK + 1] = count
    return soonest


@kernel
def vehicles_near(problem: Problem, request: int, index: VehicleIndex) -> int:
    """Quickly list, in order, all the vehicles that `could_reach` the request and perhaps a few more; count them."""
    origin = problem.actions[pickup_of(request)].node
    latest = problem.actions[pickup_of(request)].latest + 2 * SLACK
    set_target(problem.travel, origin, latest - index.soonest)
    nodes = np.uint64(0)
    for block in range(len(index.block_start) - 1):
        if index.soonest + least_time_from(problem.travel, block, origin) > latest:
            continue
        for at in range(index.block_start[block], index.block_start[block + 1]):
            # Every node is written, and only a near one kept: a branch here could not be predicted, and is far slower.
            index.near[nodes] = at
            nodes += np.uint64(index.node_free[at] + time_to_target(problem.travel, index.node[at], origin) <= latest)

    for at in index.near[:nodes]:
        seconds = time_to_target(problem.travel, index.node[at], origin)
        vehicle = np.int64(index.first[at])
        while vehicle != _NO_MORE:
            index.marks[vehicle >> 6] |= np.int64(index.free[vehicle] + seconds <= latest) << (vehicle & 63)
            vehicle = index.following[vehicle]
    count = 0
    for word in range(len(index.marks)):
        bits = index.marks[word]
        index.marks[word] = 0
        while bits:
            index.near[count] = lowest_member(word, bits)
            count += 1
            bits &= bits - 1
    return count
