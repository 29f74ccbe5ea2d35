"""What a planned route means for its driver: when the vehicle sets out, takes each break, and is done."""

from typing import NamedTuple

import numpy as np

from fleetform.jit import Floats, Ints, inline, kernel
from fleetform.network.travel.times import travel_time
from fleetform.routing.actions import START
from fleetform.routing.breaks import (
    arrival_after_breaks,
    break_of,
    break_start,
    finish_after_breaks,
    free_at_depot,
    is_due,
    setting_out_time,
    slot_before,
    slot_of,
)
from fleetform.routing.problem import NO_NODE, Problem, node_after
from fleetform.routing.routes import Routes
from fleetform.routing.schedule import SLACK, departure
from fleetform.routing.timetable import Timetable


class Breaks(NamedTuple):
    """The breaks of a plan, with a row per vehicle and a column per break. One that is not taken has the time NaN."""

    before: Ints  # the index of the route's next action
    node: Ints  # NO_NODE if it starts on the way
    time: Floats


def planned_breaks(problem: Problem, routes: Routes, planned: Timetable) -> Breaks:
    """Work out where and when each break starts, for vehicles that set out when `duty_spans` says.

    Each starts as early as it may. But if that is on the way, and it can wait for the next stop, it does.
    """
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
    """Follow the vehicle to the action at this index, or home. It drives on whenever it has no time to stay."""
    times = planned.times[vehicle]
    placement = planned.placements[vehicle]
    slot = slot_before(index)
    last, time = (route[index - 1], times[index - 1]) if index else (START, 0.0)
    is_homeward = index == len(route)
    here = node_after(problem, vehicle, last)
    there = problem.vehicles[vehicle].end_node if is_homeward else problem.actions[route[index]].node
    drive = 0.0 if there == NO_NODE else travel_time(problem.travel, here, there)  # what is left of it
    free = departure(problem, vehicle, last, time)
    sets_out = free if index else _sets_out(problem, vehicle, route, planned)
    # Beyond this time, the vehicle is at its next stop too late. On the way home it has no time to spare.
    deadline = -np.inf
    if not is_homeward:
        deadline = times[index] - problem.actions[route[index]].service - problem.stop_time + SLACK
    place = here
    for number in range(problem.vehicles[vehicle].breaks):
        if max(slot_of(placement, number), slot_before(0)) != slot:
            continue
        pause = break_of(problem, vehicle, number)
        start = break_start(pause, free)
        is_before_setting_out = start + pause.duration <= sets_out + SLACK
        if not is_before_setting_out:
            free = max(free, sets_out)
            arrival = free + drive
            if is_homeward and not is_due(pause, arrival):
                break
            if_it_stays = arrival_after_breaks(
                problem, vehicle, placement, slot, number + 1, start + pause.duration, drive
            )
            if_it_arrives_first = arrival_after_breaks(problem, vehicle, placement, slot, number, arrival, 0.0)
            stays = place == here and (start <= free or if_it_stays <= deadline)
            if not stays and (start >= arrival or if_it_arrives_first <= deadline):
                start = max(start, arrival)
                drive = 0.0
                place = there
            elif not stays:
                drive -= start - free
                place = NO_NODE
        free = start + pause.duration
        breaks.before[vehicle, number] = index
        breaks.node[vehicle, number] = place
        breaks.time[vehicle, number] = start


@inline
def _sets_out(problem: Problem, vehicle: int, route: Ints, planned: Timetable) -> float:
    """When the vehicle sets out: just in time for its first action, or without any, as soon as it can."""
    placement = planned.placements[vehicle]
    if not len(route):
        return free_at_depot(problem, vehicle, placement)
    return latest_departure(problem, vehicle, placement, route[0], planned.times[vehicle, 0])


def duty_spans(problem: Problem, routes: Routes, planned: Timetable) -> tuple[Floats, Floats]:
    """Per vehicle: when it sets out, as late as it can, and when it is done; both 0 without a route."""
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
    """The `setting_out_time` if the breaks on the way are taken at the depot wherever there is time for that."""
    leaves = setting_out_time(problem, vehicle, placement, first, time)
    free = problem.vehicles[vehicle].ready
    for number in range(problem.vehicles[vehicle].breaks):
        slot = slot_of(placement, number)
        pause = break_of(problem, vehicle, number)
        free = break_start(pause, free) + pause.duration
        if slot == slot_before(0) and free <= leaves + pause.duration + SLACK:
            leaves += pause.duration
    return leaves
