"""Places drivers' breaks. One starts within its window, with nobody on board, anywhere along an empty drive or wait.

A vehicle that is free at t, no later than the break's latest start, and d from its next stop, is there at
max(t + d, earliest) + duration. Breaks are taken in order, and none is due if the route is over by its latest start.

A placement says where on a route each break is taken, as one whole number with a slot for each. `slot_before(i)` is
the way to action i. The slot after the last action is the way home, on which a break is taken only if it is due.
AT_DEPOT is before the vehicle sets out, which differs from the slot after it only in the route's duration.
"""

from typing import Any

import numpy as np

from fleetform.jit import Floats, Ints, Records, inline, kernel
from fleetform.network.travel.times import travel_time
from fleetform.routing.actions import START
from fleetform.routing.load import is_empty, load_before
from fleetform.routing.problem import NEVER, Problem, node_after
from fleetform.routing.schedule import SLACK, boarding_after, departure, finish_time, next_time, ready_for

NO_BREAKS = -1
AT_DEPOT = 0
# A vehicle has at most five breaks, so their slots fit into 64 bits.
_SLOT_BITS = 12
_LAST_SLOT = (1 << _SLOT_BITS) - 1


@inline
def slot_before(index: int) -> int:
    return index + 1


@inline
def slot_of(placement: int, number: int) -> int:
    """The slot of the vehicle's break of this number, counted from the next that it has to take."""
    return (placement >> (_SLOT_BITS * number)) & _LAST_SLOT


@inline
def _with_slot(placement: int, number: int, slot: int) -> int:
    return placement + ((slot - slot_of(placement, number)) << (_SLOT_BITS * number))


@inline
def break_of(problem: Problem, vehicle: int, number: int) -> Any:
    return problem.breaks[problem.vehicles[vehicle].first_break + number]


@inline
def break_start(pause: Any, free: float) -> float:
    """When a vehicle that is free at this time starts the break; infinite if it is too late."""
    return float(max(free, pause.earliest)) if free <= pause.latest + SLACK else np.inf


@inline
def is_due(pause: Any, finish: float) -> bool:
    """Whether the break must be taken on a route that would be over at this time without it."""
    return bool(finish > pause.latest + SLACK)


@inline
def drop_needless_breaks(state: Any, breaks: Records) -> None:
    """Take from `state`, a `VEHICLE`, the breaks whose latest start is after its shift: they never fall due."""
    while state.breaks and breaks[state.first_break + state.breaks - 1].latest >= state.end:
        state.breaks -= 1


@inline
def rest_in(problem: Problem, vehicle: int, placement: int, slot: int) -> float:
    """The seconds of the breaks in this slot."""
    seconds = 0.0
    for number in range(problem.vehicles[vehicle].breaks):
        if slot_of(placement, number) == slot:
            seconds += break_of(problem, vehicle, number).duration
    return seconds


@inline
def arrival_after_breaks(
    problem: Problem, vehicle: int, placement: int, slot: int, first: int, free: float, drive: float
) -> float:
    """When a vehicle that is free at this time has made the drive, and taken the slot's breaks from the `first` on."""
    arrival = free + drive
    for number in range(first, problem.vehicles[vehicle].breaks):
        if slot_of(placement, number) == slot:
            pause = break_of(problem, vehicle, number)
            free = break_start(pause, free) + pause.duration
            arrival = max(arrival + pause.duration, free)
    return arrival


@inline
def free_at_depot(problem: Problem, vehicle: int, placement: int) -> float:
    """The earliest that the vehicle can set out, after the breaks that it takes before."""
    return arrival_after_breaks(problem, vehicle, placement, AT_DEPOT, 0, problem.vehicles[vehicle].ready, 0.0)


@kernel
def time_after_breaks(
    problem: Problem, vehicle: int, placement: int, index: int, last: int, time: float, action: int
) -> float:
    """The `next_time` of a route's action at this index, allowing for breaks. After one, its stop begins anew."""
    without = next_time(problem, vehicle, last, time, action)
    at_depot = last == START and rest_in(problem, vehicle, placement, AT_DEPOT) > 0
    if not at_depot and rest_in(problem, vehicle, placement, slot_before(index)) == 0:
        return without
    free = free_at_depot(problem, vehicle, placement) if at_depot else departure(problem, vehicle, last, time)
    pickup = problem.actions[action]
    drive = travel_time(problem.travel, node_after(problem, vehicle, last), pickup.node)
    arrival = arrival_after_breaks(problem, vehicle, placement, slot_before(index), 0, free, drive)
    return float(max(without, boarding_after(arrival, problem.stop_time) + pickup.service))


@kernel
def finish_after_breaks(problem: Problem, vehicle: int, placement: int, length: int, last: int, time: float) -> float:
    """The `finish_time` of a route of this length, with those of the breaks on the way home that are due."""
    free = departure(problem, vehicle, last, time)
    finish = finish_time(problem, vehicle, last, time)
    if last == START:
        sets_out = free_at_depot(problem, vehicle, placement)
        finish += sets_out - free
        free = sets_out
    for number in range(problem.vehicles[vehicle].breaks):
        pause = break_of(problem, vehicle, number)
        if slot_of(placement, number) == slot_before(length) and is_due(pause, finish):
            free = break_start(pause, free) + pause.duration
            finish = max(finish + pause.duration, free)
    return finish


@inline
def setting_out_time(problem: Problem, vehicle: int, placement: int, first: int, time: float) -> float:
    """The latest that a vehicle can set out, to do its first action at this time after the breaks on the way there."""
    state = problem.vehicles[vehicle]
    approach = ready_for(problem, vehicle, START, 0.0, first) - state.ready
    if placement != NO_BREAKS and slot_of(placement, 0) <= slot_before(0):
        action = problem.actions[first]
        drive = travel_time(problem.travel, state.node, action.node)
        approach = boarding_after(drive, problem.stop_time) + action.service
        approach += rest_in(problem, vehicle, placement, slot_before(0))
    return float(time - approach)


# The placements of a route's breaks are tried in turn, the later ones first.


@kernel
def latest_slots(problem: Problem, vehicle: int, route: Ints, times: Floats) -> int:
    """Place each break in the last slot that the vehicle reaches in time for it. `times` are those without breaks."""
    if slot_before(len(route)) > _LAST_SLOT:
        return int(NO_BREAKS)
    slots = 0
    for number in range(problem.vehicles[vehicle].breaks):
        pause = break_of(problem, vehicle, number)
        index = len(route)
        while index and break_start(pause, departure(problem, vehicle, route[index - 1], times[index - 1])) == np.inf:
            index -= 1
        slots = _with_slot(slots, number, slot_before(index))
    return slots


@kernel
def next_placement(problem: Problem, vehicle: int, route: Ints, latest: int, placement: int) -> int:
    """The placement to try after this one, or the first after NO_BREAKS; NO_BREAKS once there is no other.

    It counts down as an odometer does, on which the first break turns fastest and none comes after a later one.
    """
    count = problem.vehicles[vehicle].breaks
    if placement == NO_BREAKS:
        placement = 0
        number = count - 1
        slot = _LAST_SLOT
    else:
        number = 0
        slot = slot_of(placement, 0) - 1
    while number < count:
        slot = min(slot, slot_of(latest, number))
        while slot >= AT_DEPOT and not _may_hold(problem, vehicle, route, slot, number):
            slot -= 1
        if slot < AT_DEPOT:
            number += 1
            slot = slot_of(placement, number) - 1
            continue
        placement = _with_slot(placement, number, slot)
        if number == 0:
            return placement
        number -= 1
    return int(NO_BREAKS)


@inline
def _may_hold(problem: Problem, vehicle: int, route: Ints, slot: int, number: int) -> bool:
    """Whether nobody is on board in the slot, and the action after it could wait for the break."""
    if slot == AT_DEPOT and problem.vehicles[vehicle].max_duration == NEVER:
        return False
    index = max(slot - 1, 0)
    if index == len(route):
        return True
    pause = break_of(problem, vehicle, number)
    if pause.earliest + pause.duration > problem.actions[route[index]].latest + SLACK:
        return False
    return is_empty(load_before(problem, route[index:]))
