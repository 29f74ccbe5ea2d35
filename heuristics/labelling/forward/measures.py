"""Measures many groups at once: how far each one's route is driven, its times, and what each of its riders gets."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fleetform.heuristics.labelling.forward.criteria import rider_time
from fleetform.heuristics.labelling.groups import Groups
from fleetform.jit import Floats, Ints, Records, inline, kernel
from fleetform.routing.actions import START, is_pickup, pickup_of, request_of
from fleetform.routing.breaks import finish_after_breaks
from fleetform.routing.measure import Driving, driving_of
from fleetform.routing.problem import Problem
from fleetform.routing.timetable import schedule, timed_route
from fleetform.routing.waiting import board_together

REQUESTS, DELAY, WAIT, PICKUP_TIME = range(4)


class RouteTimes(NamedTuple):
    of_actions: Floats  # beside the groups' `actions`
    of_ends: Floats  # per column: when its vehicle is done


def measure_groups(problem: Problem, groups: Groups) -> Driving:
    """The driving of each column's whole route. The problem has a vehicle for each class."""
    driving = Driving(np.empty(len(groups.columns)), np.empty(len(groups.columns)))
    _measure_driving(problem, groups.columns, groups.actions, driving)
    return driving


def measure_times(problem: Problem, groups: Groups, placements: Ints) -> RouteTimes:
    """The times of each column's route. `placements` is as for `measure_riders`."""
    times = RouteTimes(np.empty(len(groups.actions)), np.empty(len(groups.columns)))
    _measure_times(problem, groups.columns, groups.actions, placements, times)
    return times


def measure_riders(
    problem: Problem, groups: Groups, placements: Ints, quantity: int, boarded: Floats
) -> sparse.csr_array:
    """A row per column, with the quantity of each request that its route delivers: 1, or a time in seconds.

    placements: per column, where its breaks are taken; or empty, to take them where a result would.
    boarded: per request, when it boarded, if it is on board at the start.
    """
    # A route has a drop-off for each request that it delivers, and a pickup for those in its group.
    first = np.concatenate([[0], np.cumsum(groups.columns["length"] - groups.columns["size"])])
    requests = np.empty(first[-1], dtype=np.int32)
    values = np.empty(first[-1])
    times = np.empty(groups.columns["length"].max(initial=0))
    _measure_riders(
        problem, groups.columns, groups.actions, placements, quantity, boarded.copy(), times, requests, values
    )
    return sparse.csr_array((values, requests, first), shape=(len(groups.columns), problem.request_count))


@kernel
def _measure_driving(problem: Problem, columns: Records, actions: Ints, driving: Driving) -> None:
    for index in range(len(columns)):
        column = columns[index]
        route = actions[column.first : column.first + column.length]
        driving.seconds[index], driving.metres[index] = driving_of(problem, np.int64(column.vehicle_class), route)  # type: ignore[arg-type]


@inline
def _time_column(problem: Problem, vehicle: int, route: Ints, placements: Ints, column: int, times: Floats) -> int:
    """Fill in the route's times, and return the placement of its breaks."""
    if not len(placements):
        return timed_route(problem, vehicle, route, times)[1]
    schedule(problem, vehicle, route, times, placements[column])
    board_together(problem, route, times)
    return int(placements[column])


@kernel
def _measure_times(problem: Problem, columns: Records, actions: Ints, placements: Ints, measured: RouteTimes) -> None:
    for position, column in enumerate(columns):
        route = actions[column.first : column.first + column.length]
        times = measured.of_actions[column.first : column.first + column.length]
        vehicle: int = np.int64(column.vehicle_class)  # type: ignore[assignment]
        placement = _time_column(problem, vehicle, route, placements, position, times)
        last, time = (route[-1], times[-1]) if len(route) else (START, 0.0)
        measured.of_ends[position] = finish_after_breaks(problem, vehicle, placement, len(route), last, time)


@kernel
def _measure_riders(
    problem: Problem,
    columns: Records,
    actions: Ints,
    placements: Ints,
    quantity: int,
    pickup_times: Floats,
    times: Floats,
    requests: Ints,
    values: Floats,
) -> None:
    entry = 0
    for position, column in enumerate(columns):
        route = actions[column.first : column.first + column.length]
        vehicle: int = np.int64(column.vehicle_class)  # type: ignore[assignment]
        if quantity != REQUESTS:
            _time_column(problem, vehicle, route, placements, position, times)
        for index, action in enumerate(route):
            request = request_of(action)
            if is_pickup(action):
                pickup_times[request] = times[index]
                continue
            requests[entry] = request
            if quantity == DELAY:
                values[entry] = rider_time(problem, action, times[index])
            elif quantity == PICKUP_TIME:
                values[entry] = pickup_times[request]
            elif quantity == WAIT:
                values[entry] = rider_time(problem, pickup_of(request), pickup_times[request])
            else:
                values[entry] = 1.0
            entry += 1
