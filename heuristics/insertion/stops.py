"""A route's stops with the time that each has to spare, so that a place for a request is judged in a few steps.

The times are the forward and backward bounds of Savelsbergh (1992). They rule out no feasible place. Without limits on
rides or durations, and without breaks, they let no other through. `route_cost` has the last word either way.
"""

from typing import NamedTuple

import numpy as np

from fleetform.jit import Floats, Ints, Records, inline, kernel
from fleetform.routing.actions import FINISH, START, actions_for, dropoff_of, pickup_of, request_of
from fleetform.routing.cost import delay_cost, detours_only_add
from fleetform.routing.legs import leg_cost, leg_seconds, prefetch_leg
from fleetform.routing.load import board, fits, has_tags, load_before
from fleetform.routing.problem import NEVER, Problem
from fleetform.routing.schedule import SLACK, late, out_of_turn
from fleetform.routing.timetable import route_cost

# An action and the leg that leads to it. A route has one for each action, and one more for FINISH.
STOP = np.dtype(
    [
        ("last", "i4"),  # the action before, or START
        ("action", "i4"),
        ("load", "i8"),  # along the leg
        ("seconds", "f8"),  # of the leg
        ("cost", "f8"),
        ("spare", "f8"),  # the most seconds that the leg can gain before some ride along it is too long
        ("before", "f8"),  # the earliest time of `last`
        ("earliest", "f8"),
        ("latest", "f8"),  # at which the rest of the route can still be done
    ],
    align=True,
)
# An insertion must win by more than rounding, so that the first of equals is kept.
TIE = 1e-9


class Scratch(NamedTuple):
    """Room for one route, with its times and its stops."""

    route: Ints
    times: Floats
    stops: Records

    @classmethod
    def of(cls, room: int) -> "Scratch":
        """Make room for so many actions."""
        return cls(np.empty(room, dtype=np.int32), np.empty(room), np.empty(room + 1, dtype=STOP))


@kernel
def fill_stops(problem: Problem, vehicle: int, route: Ints, stops: Records) -> None:
    size = len(route)
    load = load_before(problem, route)
    last = START
    for index in range(size + 1):
        stop = stops[index]
        action = route[index] if index < size else FINISH
        stop.last = last
        stop.action = action
        stop.load = load
        stop.seconds = leg_seconds(problem, vehicle, last, action)
        stop.cost = leg_cost(problem, vehicle, last, action)
        stop.spare = NEVER
        if index < size:
            stop.earliest = problem.actions[action].earliest
            stop.latest = problem.actions[action].latest
            load = board(problem, load, action)
        last = action
    stops[0].before = 0.0
    stops[size].earliest = -NEVER
    stops[size].latest = problem.vehicles[vehicle].end
    _propagate_windows(stops, size)
    if problem.ride_limits:
        _apply_ride_limits(problem, stops, size)
        _apply_duration(problem, vehicle, stops, size)
        _propagate_windows(stops, size)


@inline
def cost_of_stops(problem: Problem, vehicle: int, route: Ints, stops: Records, scratch: Scratch) -> float:
    """The cost of a feasible route that has these stops."""
    if problem.rates.per_delay:
        return route_cost(problem, vehicle, route, scratch.times)
    cost = 0.0
    for index in range(len(route) + 1):
        cost += stops[index].cost
    return cost


@inline
def _propagate_windows(stops: Records, size: int) -> None:
    time = stops[0].before
    for index in range(size + 1):
        stops[index].before = time
        time = max(stops[index].earliest, time + stops[index].seconds)
        stops[index].earliest = time
    for index in range(size, 0, -1):
        stops[index - 1].latest = min(stops[index - 1].latest, stops[index].latest - stops[index].seconds)


@inline
def _apply_ride_limits(problem: Problem, stops: Records, size: int) -> None:
    for drop in range(size):
        longest = problem.actions[stops[drop].action].max_ride
        if longest == NEVER:
            continue
        pickup = pickup_of(request_of(stops[drop].action))
        pick = drop
        ride = 0.0
        while pick >= 0 and stops[pick].action != pickup:
            ride += stops[pick].seconds
            pick -= 1
        if pick >= 0:
            stops[pick].earliest = max(stops[pick].earliest, stops[drop].earliest - longest - SLACK)
            stops[drop].latest = min(stops[drop].latest, stops[pick].latest + longest + SLACK)
            for index in range(pick + 1, drop + 1):
                stops[index].spare = min(stops[index].spare, longest - ride)


@inline
def _apply_duration(problem: Problem, vehicle: int, stops: Records, size: int) -> None:
    """Narrow the times by the limit on the duration. START's is how long the vehicle stays after it is ready."""
    state = problem.vehicles[vehicle]
    if state.max_duration < NEVER and size:
        # Boarding at the depot itself may count towards the duration or not.
        longest = state.max_duration + problem.stop_time + SLACK
        stops[0].before = max(0.0, stops[size].earliest - longest - max(state.ready, state.boarding))
        latest_start = stops[0].latest - stops[0].seconds + max(state.ready, state.boarding)
        stops[size].latest = min(stops[size].latest, latest_start + longest)


@inline
def splice(route: Ints, request: int, pick: int, drop: int, into: Ints) -> int:
    """Copy a route with the pickup put before position `pick` and the drop-off before `drop`; return its size."""
    for index in range(len(route)):
        shift = 0 if index < pick else 1 if index < drop else 2
        into[index + shift] = route[index]
    into[pick] = pickup_of(request)
    into[drop + 1] = dropoff_of(request)
    return int(len(route) + actions_for(1))


@inline
def may_pick_up(problem: Problem, vehicle: int, stops: Records, request: int, goes_on: bool) -> bool:
    """Whether `cheapest_place` might find a place for the request. It prefetches the look-ups that come next.

    goes_on: the vehicle must also be in time for its next action. Otherwise the legs that would tell are prefetched.
    """
    pickup = pickup_of(request)
    dropoff = dropoff_of(request)
    earliest = problem.actions[pickup].earliest
    is_possible = False
    for stop in stops:
        if goes_on and is_possible:
            prefetch_leg(problem, vehicle, stop.last, dropoff)
        elif stop.latest + SLACK >= earliest and fits(problem, vehicle, board(problem, stop.load, pickup)):
            time = max(earliest, stop.before + leg_seconds(problem, vehicle, stop.last, pickup))
            if late(problem, pickup, time):
                break
            if goes_on:
                is_possible = time + leg_seconds(problem, vehicle, pickup, stop.action) <= stop.latest + SLACK
            else:
                is_possible = True
                prefetch_leg(problem, vehicle, pickup, stop.action)
        if goes_on and is_possible:
            prefetch_leg(problem, vehicle, dropoff, stop.action)
    return is_possible


@kernel
def cheapest_insertion(
    problem: Problem, vehicle: int, route: Ints, cost: float, request: int, limit: float, scratch: Scratch
) -> tuple[float, int, int]:
    """Find the `cheapest_place`, with every place verified, in a route whose stops are not at hand."""
    if not has_tags(problem, vehicle, pickup_of(request)):
        return np.inf, 0, 0
    fill_stops(problem, vehicle, route, scratch.stops)
    return cheapest_place(problem, vehicle, route, scratch.stops, cost, request, limit, True, scratch)


@inline
def cheapest_place(
    problem: Problem,
    vehicle: int,
    route: Ints,
    stops: Records,
    cost: float,
    request: int,
    limit: float,
    verify_all: bool,
    scratch: Scratch,
) -> tuple[float, int, int]:
    """What the request adds to the route's `cost`, if that can be less than `limit`; and the positions for `splice`.

    verify_all: have `route_cost` judge each place that might win. Otherwise the stops alone decide.
    """
    pickup = pickup_of(request)
    dropoff = dropoff_of(request)
    start = problem.actions[pickup]
    end = problem.actions[dropoff]
    best = (np.inf, 0, 0)
    for pick in range(len(route) + 1):
        first = stops[pick]
        if first.latest + SLACK < start.earliest or not fits(problem, vehicle, board(problem, first.load, pickup)):
            continue
        to_pickup = leg_seconds(problem, vehicle, first.last, pickup)
        time = max(start.earliest, first.before + to_pickup)
        if late(problem, pickup, time):
            break  # Further down the route, it would be later still.
        from_pickup = leg_seconds(problem, vehicle, pickup, first.action)
        if time + from_pickup > first.latest + SLACK or to_pickup + from_pickup - first.seconds > first.spare + SLACK:
            continue
        # What is added up to the last action before the drop-off: first the pickup, and later any of the route's.
        added = leg_cost(problem, vehicle, first.last, pickup)
        pickup_detour = added + leg_cost(problem, vehicle, pickup, first.action) - first.cost
        if pickup_detour >= limit and detours_only_add(problem, vehicle):
            continue

        last = pickup
        ride = 0.0
        latest_pickup = start.latest
        for drop in range(pick, len(route) + 1):
            stop = stops[drop]
            if drop > pick:
                # The new rider stays on board through one more of the route's actions.
                passed = stops[drop - 1]
                if not fits(problem, vehicle, board(problem, stop.load, pickup)):
                    break
                if drop == pick + 1 and out_of_turn(problem, pickup, passed.action):
                    break
                seconds = from_pickup if drop == pick + 1 else passed.seconds
                time = max(passed.earliest, time + seconds)
                ride += seconds
                latest_pickup = min(latest_pickup, passed.latest - ride)
                last = passed.action
                added = pickup_detour
            if stop.latest + SLACK < end.earliest:
                continue
            to_dropoff = leg_seconds(problem, vehicle, last, dropoff)
            arrival = max(end.earliest, time + to_dropoff)
            least_ride = max(ride + to_dropoff, arrival - latest_pickup - SLACK)
            if late(problem, dropoff, arrival) or least_ride > end.max_ride + SLACK:
                break
            total = added + leg_cost(problem, vehicle, last, dropoff) + leg_cost(problem, vehicle, dropoff, stop.action)
            # The other riders' delays are left out here: they can only grow.
            total += delay_cost(problem, dropoff, arrival) - stop.cost
            if not total < limit - TIE:
                continue
            onward = leg_seconds(problem, vehicle, dropoff, stop.action)
            gained = (to_pickup if drop == pick else 0.0) + to_dropoff + onward - stop.seconds
            if arrival + onward > stop.latest + SLACK or gained > stop.spare + SLACK:
                continue
            if out_of_turn(problem, last, dropoff):
                continue
            if verify_all:
                size = splice(route, request, pick, drop, scratch.route)
                total = route_cost(problem, vehicle, scratch.route[:size], scratch.times) - cost
            if total < limit - TIE:
                best = (total, pick, drop)
                limit = total
    return best
