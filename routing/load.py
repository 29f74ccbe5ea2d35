"""Whom a vehicle may carry, and whether it has room.

A load has people and any further kinds, such as wheelchairs. All its amounts are fields of one whole number, so that
boarding is one addition and `fits` one comparison, however many kinds there are. People are the lowest field.
Above each field is a guard bit. It is set in a vehicle's `room`, and subtracting too large an amount clears it.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fleetform.errors import InputError, some
from fleetform.jit import Bools, Ints, anywhere, inline, kernel
from fleetform.routing.actions import is_pickup, pickup_of
from fleetform.routing.classes import first_alike
from fleetform.routing.problem import Problem

EMPTY = 0
# In an action's `needs`: any vehicle may serve it.
NO_TAGS = 0

_BITS = 63


class Packed(NamedTuple):
    loads: Ints  # per request
    rooms: Ints  # per vehicle
    guards: int


def pack(loads: Mapping[str, Ints], capacities: Mapping[str, Ints]) -> Packed:
    """Pack each request's amounts, and each vehicle's capacities, into one number. Both are by kind, people first."""
    requests, vehicles = (len(next(iter(side.values()))) for side in (loads, capacities))
    packed = Packed(np.zeros(requests, dtype=np.int64), np.zeros(vehicles, dtype=np.int64), 0)
    shift = guards = 0
    for kind, amounts in loads.items():
        # More room than all the requests need is of no use, and would only take bits.
        room = np.minimum(capacities[kind], amounts.sum(dtype=np.int64)).astype(np.int64)
        # A field must hold what a full vehicle carries, and the one request more that is found not to fit.
        width = int(room.max(initial=0) + int(amounts.max(initial=0))).bit_length()
        if shift + width + 1 > _BITS:
            raise InputError(
                f"The loads {some(loads)} and their capacities take over {_BITS} bits in all. "
                "Count the largest in coarser units, or leave out a kind that never binds."
            )
        packed.loads[:] |= amounts.astype(np.int64) << shift
        packed.rooms[:] |= room << shift
        guards |= 1 << (shift + width)
        shift += width + 1
    return Packed(packed.loads, packed.rooms | guards, guards)


@anywhere
def people_in(guards: int, load: Any) -> Any:
    return load & ((guards & -guards) - 1)


@inline
def board(problem: Problem, load: int, action: int) -> int:
    """The load after the action: more after a pickup, and less after a drop-off."""
    return int(load + problem.actions[action].load)


@inline
def fits(problem: Problem, vehicle: int, load: int) -> bool:
    return bool((problem.vehicles[vehicle].room - load) & problem.guards == problem.guards)


@inline
def has_tags(problem: Problem, vehicle: int, action: int) -> bool:
    """Whether the vehicle has every tag that the action requires. Only pickups require any."""
    needs = problem.actions[action].needs
    return bool(needs == NO_TAGS or problem.tagged[needs, problem.vehicles[vehicle].offers])


@inline
def may_carry(problem: Problem, vehicle: int, load: int, pickup: int) -> bool:
    """Whether the vehicle may add this pickup to the load."""
    return fits(problem, vehicle, board(problem, load, pickup)) and has_tags(problem, vehicle, pickup)


@inline
def is_empty(load: int) -> bool:
    return load == EMPTY


@inline
def load_before(problem: Problem, route: Ints) -> int:
    """The load that a vehicle has before a route that leaves it empty."""
    load = EMPTY
    for action in route:
        load -= problem.actions[action].load
    return load


@inline
def always_fits(problem: Problem, vehicle: int, route: Ints) -> bool:
    """Whether the vehicle may carry each rider whom the route picks up."""
    load = load_before(problem, route)
    for action in route:
        if is_pickup(action) and not may_carry(problem, vehicle, load, action):
            return False
        load = board(problem, load, action)
    return True


def with_room(problem: Problem, vehicle: int, riders: Iterable[int], requests: Ints) -> Ints:
    """Those of the requests that the vehicle may carry beside these riders, each on its own."""
    room = np.empty(len(requests), dtype=np.bool_)
    _mark_room(problem, vehicle, np.fromiter(riders, dtype=np.int64), requests, room)
    return requests[room]


@kernel
def _mark_room(problem: Problem, vehicle: int, riders: Ints, requests: Ints, room: Bools) -> None:
    load = EMPTY
    riders_fit = True
    for rider in riders:
        load = board(problem, load, pickup_of(rider))
        riders_fit &= fits(problem, vehicle, load)
    for index, request in enumerate(requests):
        room[index] = riders_fit and may_carry(problem, vehicle, load, pickup_of(request))


def without_a_carrier(problem: Problem) -> Bools:
    """Per request: whether no vehicle may carry it, even when empty."""
    stranded = np.ones(problem.request_count, dtype=np.bool_)
    for vehicle in np.unique(first_alike([problem.vehicles["room"], problem.vehicles["offers"]])).tolist():
        stranded[with_room(problem, vehicle, [], np.flatnonzero(stranded))] = False
    return stranded
