"""Whole routes: whether they are feasible, what they cost, and the time of each action.

`route_cost` is the one definition of a feasible route. The searches prune with the steps of `schedule.py` that it is
made of, and with nothing else. The checker has its own version, because its job is to disagree.
"""

import numpy as np

from fleetform.jit import Floats, Ints, inline, kernel
from fleetform.routing.actions import START, is_pickup, pickup_of, request_of
from fleetform.routing.cost import finish_cost, step_cost
from fleetform.routing.load import always_fits
from fleetform.routing.problem import NEVER, Problem, on_duty
from fleetform.routing.routes import Routes
from fleetform.routing.schedule import SLACK, can_finish, departure_after, finish_time, late, next_time, ready_for


def timetable(problem: Problem, routes: Routes) -> tuple[Floats, Floats]:
    """Each route's cost (infinite if it is not feasible), and the time of each action."""
    costs = np.empty(len(routes.size))
    times = np.zeros(routes.actions.shape)
    _timetable(problem, routes, costs, times)
    return costs, times


def route_costs(problem: Problem, routes: Routes) -> Floats:
    """Infinite for a route that is not feasible."""
    return timetable(problem, routes)[0]


def departures(problem: Problem, route: Ints, times: Floats) -> Floats:
    """When the vehicle can leave after each action of its route, given their times."""
    steps = zip(route.tolist(), times.tolist(), strict=False)
    return np.array([departure_after(problem.actions, problem.stop_time, action, time) for action, time in steps])


@kernel
def _timetable(problem: Problem, routes: Routes, costs: Floats, times: Floats) -> None:
    for vehicle in range(len(costs)):
        route = routes.actions[vehicle, : routes.size[vehicle]]
        costs[vehicle] = timed_route(problem, vehicle, route, times[vehicle])


@inline
def timed_route(problem: Problem, vehicle: int, route: Ints, times: Floats) -> float:
    """As `route_cost`, but it leaves the times that a result shows."""
    cost = route_cost(problem, vehicle, route, times)
    _board_together(problem, route, times)
    return cost


@inline
def _board_together(problem: Problem, route: Ints, times: Floats) -> None:
    """Riders board at the end of a stop, or at their latest pickup if the vehicle waits for others beyond it."""
    for index in range(len(route) - 2, -1, -1):
        one = problem.actions[route[index]]
        following = problem.actions[route[index + 1]]
        if is_pickup(route[index]) and is_pickup(route[index + 1]) and one.node == following.node:
            times[index] = max(times[index], min(times[index + 1] - following.service, one.latest))


@kernel
def route_cost(problem: Problem, vehicle: int, route: Ints, times: Floats) -> float:
    """The cost of a whole route, with its times left in `times`; infinite if it is not feasible."""
    if len(route) and not (on_duty(problem, vehicle) and always_fits(problem, vehicle, route)):
        return np.inf
    cost = schedule(problem, vehicle, route, times)
    last, time = (route[-1], times[len(route) - 1]) if len(route) else (START, 0.0)
    if cost == np.inf or not can_finish(problem, vehicle, last, time):
        return np.inf
    state = problem.vehicles[vehicle]
    # `schedule` has kept the duration of a route with actions. Without any, the drive to the end node still counts.
    if not len(route) and finish_time(problem, vehicle, START, 0.0) - state.ready > state.max_duration + SLACK:
        return np.inf
    return cost + finish_cost(problem, vehicle, last)


@kernel
def schedule(problem: Problem, vehicle: int, route: Ints, times: Floats) -> float:
    """Fill in the earliest times that keep the riders' limits, and return the cost up to the last action.

    The cost is infinite if there are no such times. Leaving early can break a ride limit that waiting before
    the pickup would keep, so such pickups are put off and the pass repeated; so is the start of a route that
    lasts too long. That is Bellman-Ford on the difference constraints: it settles within a pass per limit, or never.
    """
    for index in range(len(route)):
        times[index] = -NEVER
    # At most every other action ends a ride with a limit. The duration is one more limit, and two passes are spare.
    for _ in range(len(route) // 2 + 3):
        last = START
        time = 0.0
        cost = 0.0
        for index in range(len(route)):
            action = route[index]
            time = max(times[index], next_time(problem, vehicle, last, time, action))
            if late(problem, action, time):
                return np.inf
            cost += step_cost(problem, vehicle, last, action, time)
            times[index] = time
            last = action
        if not problem.ride_limits:
            return cost
        moved_pickups = _put_off_pickups(problem, route, times)
        moved_start = _put_off_start(problem, vehicle, route, times)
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
def _put_off_start(problem: Problem, vehicle: int, route: Ints, times: Floats) -> bool:
    """Make the first action late enough for the limit on the route's duration. True if it had to move."""
    state = problem.vehicles[vehicle]
    if state.max_duration == NEVER or not len(route):
        return False
    leaves = times[0] - (ready_for(problem, vehicle, START, 0.0, route[0]) - state.ready)
    excess = finish_time(problem, vehicle, route[-1], times[len(route) - 1]) - leaves - state.max_duration
    if excess > SLACK:
        times[0] += excess
    return bool(excess > SLACK)
