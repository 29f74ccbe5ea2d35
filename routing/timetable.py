"""Whole routes: whether they are feasible, what they cost, and the time of each action.

`route_cost` is the one definition of a feasible route. The searches prune with the steps of `schedule.py` that it is
made of, and with nothing else. The checker has its own version, because its job is to disagree.
"""

from typing import NamedTuple

import numpy as np

from fleetform.jit import Bools, Floats, Ints, inline, kernel, scalar
from fleetform.routing.actions import START, pickup_of, request_of
from fleetform.routing.breaks import (
    NO_BREAKS,
    finish_after_breaks,
    free_at_depot,
    latest_slots,
    next_placement,
    setting_out_time,
    time_after_breaks,
)
from fleetform.routing.cost import finish_cost, step_cost
from fleetform.routing.legs import prefetch_legs
from fleetform.routing.load import always_fits
from fleetform.routing.problem import NEVER, NO_NODE, Problem, on_duty
from fleetform.routing.routes import Routes
from fleetform.routing.schedule import SLACK, can_finish, departure_after, finish_time, late, next_time
from fleetform.routing.waiting import board_together, put_off_waiting


class Timetable(NamedTuple):
    costs: Floats  # per route; infinite if it is not feasible
    times: Floats  # of each action, as a result shows them
    placements: Ints  # per route: where its breaks are taken


def timetable(problem: Problem, routes: Routes) -> Timetable:
    planned = Timetable(
        np.empty(len(routes.size)), np.zeros(routes.actions.shape), np.empty(len(routes.size), np.int64)
    )
    retime(problem, routes, planned, np.ones(len(routes.size), dtype=np.bool_))
    return planned


def route_costs(problem: Problem, routes: Routes) -> Floats:
    """The cost of each vehicle's route; infinite if it is not feasible."""
    return timetable(problem, routes).costs


def departures(problem: Problem, route: Ints, times: Floats) -> Floats:
    """When the vehicle can leave after each action of its route, given their times."""
    steps = zip(route.tolist(), times.tolist(), strict=False)
    return np.array([departure_after(problem.actions, problem.stop_time, action, time) for action, time in steps])


@scalar
def retime(problem: Problem, routes: Routes, planned: Timetable, is_stale: Bools) -> None:
    """Bring these vehicles' entries up to date."""
    for vehicle in range(len(routes.size)):
        if routes.size[vehicle] and is_stale[vehicle]:
            prefetch_legs(problem, vehicle, routes.actions[vehicle, : routes.size[vehicle]])
    for vehicle in range(len(routes.size)):
        if not is_stale[vehicle]:
            continue
        route = routes.actions[vehicle, : routes.size[vehicle]]
        state = problem.vehicles[vehicle]
        # Much of a large fleet has nothing to do and nowhere to go, and is spared the calls.
        if not len(route) and state.end_node == NO_NODE and not state.breaks and state.ready <= state.end:
            planned.costs[vehicle], planned.placements[vehicle] = 0.0, NO_BREAKS
            continue
        times = planned.times[vehicle]
        planned.costs[vehicle], planned.placements[vehicle] = timed_route(problem, vehicle, route, times)


@inline
def timed_route(problem: Problem, vehicle: int, route: Ints, times: Floats) -> tuple[float, int]:
    """A route's cost and the placement of its breaks, with the times that a result shows left in `times`."""
    cost, placement = _placed_route(problem, vehicle, route, times)
    if problem.puts_off and cost < np.inf:
        put_off_waiting(problem, vehicle, route, times)
    else:
        board_together(problem, route, times)
    return cost, placement


@inline
def route_cost(problem: Problem, vehicle: int, route: Ints, times: Floats) -> float:
    """The cost of a whole route, with its earliest times left in `times`; infinite if it is not feasible."""
    return _placed_route(problem, vehicle, route, times)[0]


@kernel
def _placed_route(problem: Problem, vehicle: int, route: Ints, times: Floats) -> tuple[float, int]:
    """The `route_cost`, and the placement of the route's breaks."""
    state = problem.vehicles[vehicle]
    placement = NO_BREAKS
    if len(route) and not (on_duty(problem, vehicle) and always_fits(problem, vehicle, route)):
        return np.inf, placement
    cost = schedule(problem, vehicle, route, times, placement)
    last, time = _last_step(route, times)
    if cost == np.inf or not can_finish(problem, vehicle, last, time):
        return np.inf, placement
    # `schedule` has kept the duration of a route with actions. Without any, the drive to the end node still counts.
    if not len(route) and finish_time(problem, vehicle, START, 0.0) - state.ready > state.max_duration + SLACK:
        return np.inf, placement
    if state.breaks:
        cost, placement = _with_breaks(problem, vehicle, route, times)
    return cost + finish_cost(problem, vehicle, last), placement


@inline
def _last_step(route: Ints, times: Floats) -> tuple[int, float]:
    return (route[-1], times[len(route) - 1]) if len(route) else (START, 0.0)


@kernel
def _with_breaks(problem: Problem, vehicle: int, route: Ints, times: Floats) -> tuple[float, int]:
    """The cost and the placement of the best way to take the breaks. `times` must be the route's without any.

    A break costs nothing but delay, so under any other objective the first feasible placement will do.
    """
    least = np.inf
    best = NO_BREAKS
    latest = latest_slots(problem, vehicle, route, times)
    if latest == NO_BREAKS:
        return least, best
    cost, placement = next_feasible_placement(problem, vehicle, route, times, latest, NO_BREAKS)
    if not problem.rates.per_delay:
        return cost, placement
    while placement != NO_BREAKS:
        if cost < least:
            least = cost
            best = placement
        cost, placement = next_feasible_placement(problem, vehicle, route, times, latest, placement)
    if best != NO_BREAKS:
        schedule(problem, vehicle, route, times, best)
    return least, best


@kernel
def next_feasible_placement(
    problem: Problem, vehicle: int, route: Ints, times: Floats, latest: int, placement: int
) -> tuple[float, int]:
    """The cost that `schedule` gives with the next placement that keeps every limit, and that placement."""
    placement = next_placement(problem, vehicle, route, latest, placement)
    while placement != NO_BREAKS:
        cost = schedule(problem, vehicle, route, times, placement)
        if cost < np.inf and _keeps_shift(problem, vehicle, route, times, placement):
            return cost, placement
        placement = next_placement(problem, vehicle, route, latest, placement)
    return np.inf, placement


@inline
def _keeps_shift(problem: Problem, vehicle: int, route: Ints, times: Floats, placement: int) -> bool:
    """Whether the route keeps the shift. `schedule` has checked the duration only if the route has actions."""
    state = problem.vehicles[vehicle]
    finish = _finish(problem, vehicle, route, times, placement)
    if finish > state.end + SLACK:
        return False
    return bool(len(route) > 0 or finish - free_at_depot(problem, vehicle, placement) <= state.max_duration + SLACK)


@inline
def _finish(problem: Problem, vehicle: int, route: Ints, times: Floats, placement: int) -> float:
    last, time = _last_step(route, times)
    if placement == NO_BREAKS:
        return finish_time(problem, vehicle, last, time)
    return finish_after_breaks(problem, vehicle, placement, len(route), last, time)


@kernel
def schedule(problem: Problem, vehicle: int, route: Ints, times: Floats, placement: int) -> float:
    """Fill in the earliest times that keep the riders' limits, and return the cost up to the last action.

    The cost is infinite if there are no such times. Leaving early can break a ride limit that waiting before
    the pickup would keep, so such pickups are put off and the pass repeated; so is the start of a route that
    lasts too long. That is Bellman-Ford on the difference constraints: it settles within a pass per limit, or never.
    """
    for index in range(len(route)):
        times[index] = -NEVER
    # At most every other action ends a ride with a limit. The duration is one more limit, and two passes are spare.
    passes = len(route) // 2 + 3
    if placement != NO_BREAKS:
        # A later start can make a break on the way home due, and the settling then begins again.
        passes *= 1 + problem.vehicles[vehicle].breaks
    for _ in range(passes):
        last = START
        time = 0.0
        cost = 0.0
        for index in range(len(route)):
            action = route[index]
            if placement == NO_BREAKS:
                time = next_time(problem, vehicle, last, time, action)
            else:
                time = time_after_breaks(problem, vehicle, placement, index, last, time, action)
            time = max(times[index], time)
            if late(problem, action, time):
                return np.inf
            cost += step_cost(problem, vehicle, last, action, time)
            times[index] = time
            last = action
        if not problem.ride_limits:
            return cost
        moved_pickups = _put_off_pickups(problem, route, times)
        moved_start = _put_off_start(problem, vehicle, route, times, placement)
        if not moved_pickups and not moved_start:
            return cost
    return np.inf


@inline
def _put_off_pickups(problem: Problem, route: Ints, times: Floats) -> bool:
    """Make each pickup late enough for the limit on its ride. True if any had to move."""
    moved = False
    for drop in range(len(route)):
        longest = problem.actions[route[drop]].max_ride
        if longest < NEVER:
            pickup = pickup_of(request_of(route[drop]))
            pick = drop - 1
            while pick >= 0 and route[pick] != pickup:
                pick -= 1
            if pick >= 0 and times[drop] - times[pick] > longest + SLACK:
                times[pick] = times[drop] - longest
                moved = True
    return moved


@inline
def _put_off_start(problem: Problem, vehicle: int, route: Ints, times: Floats, placement: int) -> bool:
    """Make the first action late enough for the limit on the route's duration. True if it had to move."""
    longest = problem.vehicles[vehicle].max_duration
    if longest == NEVER or not len(route):
        return False
    leaves = setting_out_time(problem, vehicle, placement, route[0], times[0])
    excess = _finish(problem, vehicle, route, times, placement) - leaves - longest
    if excess > SLACK:
        times[0] += excess
    return bool(excess > SLACK)
