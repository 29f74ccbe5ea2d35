"""What a planned route means for its driver: when the vehicle sets out, takes each break, and is done."""

from typing import NamedTuple

import numpy as np

from fleetform.jit import Floats, Ints, inline, kernel
from fleetform.network.travel import travel_time
from fleetform.routing.actions import START
from fleetform.routing.breaks import (
    break_of,
    break_start,
    finish_after_breaks,
    is_due,
    setting_out_time,
    slot_before,
    slot_of,
)
from fleetform.routing.problem import NEVER, NO_NODE, Problem, node_after
from fleetform.routing.routes import Routes
from fleetform.routing.schedule import SLACK, departure
from fleetform.routing.timetable import Timetable


class Breaks(NamedTuple):
    """A row per vehicle, and a column for each of its breaks. The `time` of one that is not taken is NaN."""

    before: Ints  # the index of the route's next action
    node: Ints  # NO_NODE if it starts on the way
    time: Floats


def planned_breaks(problem: Problem, routes: Routes, planned: Timetable) -> Breaks:
    """Each starts as early as it may. Only if that is on the way, and it can wait for the next stop, it does."""
    shape = (len(routes.size), problem.vehicles["breaks"].max(initial=0))
    breaks = Breaks(np.zeros(shape, dtype=np.int64), np.zeros(shape, dtype=np.int64), np.full(shape, np.nan))
    if shape[1]:
        _plan_breaks(problem, routes, planned, breaks)
    return breaks


@kernel
def _plan_breaks(problem: Problem, routes: Routes, planned: Timetable, breaks: Breaks) -> None:
    for vehicle in range(len(routes.size)):
        if planned.costs[vehicle] == np.inf:
            continue
        route = routes.actions[vehicle, : routes.size[vehicle]]
        for index in range(len(route) + 1):
            _breaks_before(problem, vehicle, route, planned, index, breaks)


@inline
def _breaks_before(problem: Problem, vehicle: int, route: Ints, planned: Timetable, index: int, breaks: Breaks) -> None:
    times = planned.times[vehicle]
    last, time = (route[index - 1], times[index - 1]) if index else (START, 0.0)
    is_homeward = index == len(route)
    here = node_after(problem, vehicle, last)
    there = problem.vehicles[vehicle].end_node if is_homeward else problem.actions[route[index]].node
    drive = 0.0 if there == NO_NODE else travel_time(problem.travel, here, there)
    free = departure(problem, vehicle, last, time)
    arrival = free + drive
    # Beyond this time, the vehicle is at its next stop too late.
    deadline = arrival if is_homeward else times[index] - problem.actions[route[index]].service - problem.stop_time
    place = here
    for number in range(problem.vehicles[vehicle].breaks):
        pause = break_of(problem, vehicle, number)
        in_this_slot = max(slot_of(planned.placements[vehicle], number), slot_before(0)) == slot_before(index)
        if not in_this_slot or (is_homeward and not is_due(pause, arrival)):
            continue
        start = break_start(pause, free)
        can_stay = place == here and (start == free or start + pause.duration + drive <= deadline + SLACK)
        if not can_stay and drive > 0:
            can_arrive = break_start(pause, arrival) < np.inf and number == problem.vehicles[vehicle].breaks - 1
            # A vehicle with a limit on its duration sets out late, and so is not there yet.
            is_held = index == 0 and problem.vehicles[vehicle].max_duration < NEVER
            if can_arrive and not is_held:
                start = max(start, arrival)
            place = there if start >= arrival and not is_held else NO_NODE
        free = start + pause.duration
        arrival = max(arrival + pause.duration, free)
        breaks.before[vehicle, number] = index
        breaks.node[vehicle, number] = place
        breaks.time[vehicle, number] = start


def duty_seconds(problem: Problem, routes: Routes, planned: Timetable) -> Floats:
    """Per vehicle with a route: from setting out, as late as it can, until it is done."""
    leaves, finishes = duty_spans(problem, routes, planned)
    return finishes - leaves


def duty_spans(problem: Problem, routes: Routes, planned: Timetable) -> tuple[Floats, Floats]:
    """Those two times; both 0 for a vehicle without a route."""
    leaves, finishes = np.zeros((2, len(routes.size)))
    _duty_spans(problem, routes, planned, leaves, finishes)
    return leaves, finishes


@kernel
def _duty_spans(problem: Problem, routes: Routes, planned: Timetable, leaves: Floats, finishes: Floats) -> None:
    for vehicle in range(len(leaves)):
        size = routes.size[vehicle]
        if size and planned.costs[vehicle] < np.inf:
            placement = planned.placements[vehicle]
            times = planned.times[vehicle]
            last = routes.actions[vehicle, size - 1]
            leaves[vehicle] = latest_departure(problem, vehicle, placement, routes.actions[vehicle, 0], times[0])
            finishes[vehicle] = finish_after_breaks(problem, vehicle, placement, size, last, times[size - 1])


@inline
def latest_departure(problem: Problem, vehicle: int, placement: int, first: int, time: float) -> float:
    """As `setting_out_time`, but the breaks on the way that there is time for at the depot are taken there."""
    leaves = setting_out_time(problem, vehicle, placement, first, time)
    free = problem.vehicles[vehicle].ready
    for number in range(problem.vehicles[vehicle].breaks):
        slot = slot_of(placement, number)
        pause = break_of(problem, vehicle, number)
        free = break_start(pause, free) + pause.duration
        if slot == slot_before(0) and free <= leaves + pause.duration + SLACK:
            leaves += pause.duration
    return leaves
