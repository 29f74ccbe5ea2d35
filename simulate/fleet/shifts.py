"""How a vehicle's shift narrows in the course of a run. `car` is its `VEHICLE` in the fleet's state."""

from typing import Any

import numpy as np

from fleetform.jit import Ints, Records, inline, kernel
from fleetform.network.travel.times import travel_time
from fleetform.routing.actions import is_break
from fleetform.routing.breaks import break_start, drop_needless_breaks
from fleetform.routing.problem import NEVER, NO_NODE, ON_DUTY, Problem
from fleetform.routing.schedule import SLACK


@inline
def begin_duration(problem: Problem, car: Any) -> None:
    """Turn the limit on the vehicle's duration into an end of its shift, since it sets out as soon as it is ready."""
    car.end = min(car.end, car.ready + car.max_duration)
    car.max_duration = NEVER
    drop_needless_breaks(car, problem.breaks)


@inline
def note_used(problem: Problem, car: Any) -> None:
    """Note that the vehicle has served someone. Where that costs nothing, it stays in a class with unused ones."""
    if car.fixed or problem.rates.fewest_vehicles:
        car.unused = False


@inline
def after_all_breaks(problem: Problem, car: Any, arrival: float) -> float:
    """When a drive is over that would end at this time, if every break that is left is taken on it."""
    free = car.ready
    for pause in problem.breaks[car.first_break : car.first_break + car.breaks]:
        free = break_start(pause, free) + pause.duration
        arrival = max(arrival + pause.duration, free)
    return arrival


@inline
def _time_out(problem: Problem, car: Any, count: int, drive: float, end: float) -> float:
    """How long an idle vehicle is out on a drive that is over by `end`, with so many of its breaks.

    Those that there is time for before it leaves do not count.
    """
    pauses = problem.breaks[car.first_break : car.first_break + count]
    seconds = drive
    for pause in pauses:
        seconds += pause.duration
    free = car.ready
    for pause in pauses:
        start = break_start(pause, free)
        if start > end - seconds + SLACK:
            break
        free = start + pause.duration
        seconds -= pause.duration
    return seconds


@kernel
def settle_breaks(problem: Problem, car: Any, goes_home: bool) -> None:
    """Leave an idle vehicle the breaks that its shift has room for, or if it `goes_home`, those that are due.

    Its shift then ends before the next one would be due. No route could have done better than the drive home does.
    """
    free = car.ready
    drive = 0.0 if car.end_node == NO_NODE else travel_time(problem.travel, car.node, car.end_node)
    arrival = free + drive
    kept = car.breaks
    for number in range(car.breaks + 1):
        is_last = number == car.breaks
        end = car.end if is_last else min(car.end, problem.breaks[car.first_break + number].latest)
        if arrival <= end + SLACK and _time_out(problem, car, number, drive, end) <= car.max_duration + SLACK:
            kept = number
            if goes_home:
                break
        if not is_last:
            pause = problem.breaks[car.first_break + number]
            free = break_start(pause, free) + pause.duration
            arrival = max(arrival + pause.duration, free)
    if kept < car.breaks:
        car.end = min(car.end, problem.breaks[car.first_break + kept].latest)
        drop_needless_breaks(car, problem.breaks)


@inline
def time_to_go_home(problem: Problem, car: Any) -> float:
    """The latest that an idle vehicle can leave for its end node, with the breaks that it has left on the way."""
    if car.end_node == NO_NODE or car.end >= NEVER:
        return np.inf
    leave = car.end - travel_time(problem.travel, car.node, car.end_node)
    for number in range(car.breaks):
        leave -= problem.breaks[car.first_break + number].duration
    return float(leave)


@kernel
def replay_stops(problem: Problem, vehicles: Records, drivers: Ints, actions: Ints) -> None:
    """Give vehicles whose breaks and use are as at the start of a run those that follow from what they have done."""
    for index in range(len(actions)):
        car = vehicles[drivers[index]]
        if is_break(actions[index]):
            car.first_break += 1
            car.breaks -= 1
        else:
            note_used(problem, car)
    for vehicle in range(len(vehicles)):
        car = vehicles[vehicle]
        if car.duty != ON_DUTY and car.end >= NEVER:
            car.breaks = 0
        drop_needless_breaks(car, problem.breaks)
