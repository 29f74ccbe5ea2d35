"""The insertion heuristic: each request in turn goes where it adds least, and nothing else moves."""

from typing import NamedTuple

import numpy as np

from fleetform.heuristics.problem import Problem, Routes
from fleetform.heuristics.route import (
    START,
    could_reach,
    late,
    next_time,
    out_of_turn,
    people_on_board,
    route_cost,
    timetable,
)
from fleetform.jit import Floats, Ints, inline, kernel

# An insertion must win by more than rounding, so that the first of equals is kept.
_TIE = 1e-9
_REQUESTS_PER_CALL = 2000


class Scratch(NamedTuple):
    """Room for one route and its times."""

    route: Ints
    times: Floats

    @classmethod
    def of(cls, actions: int) -> "Scratch":
        return cls(np.empty(actions, dtype=np.int32), np.empty(actions))


def insert_requests(problem: Problem, routes: Routes, requests: Ints, most: float | None = None) -> Routes:
    """New routes with each request inserted, in order, unless it fits nowhere or would add more than `most`."""
    costs, _ = timetable(problem, routes)
    requests = requests.astype(np.int32)
    limit = np.inf if most is None else most + 2 * _TIE
    routes, done = routes.copy(), 0
    while done < len(requests):
        if routes.size.max(initial=0) + 2 > routes.actions.shape[1]:
            routes = routes.copy(2 * routes.actions.shape[1])
        some = requests[done : done + _REQUESTS_PER_CALL]
        done += _insert(problem, routes, costs, some, limit, Scratch.of(routes.actions.shape[1]))
    return routes


@kernel
def _insert(problem: Problem, routes: Routes, costs: Floats, requests: Ints, limit: float, scratch: Scratch) -> int:
    """Insert requests until some route has no room for another, and return how many were tried."""
    for count, request in enumerate(requests):
        least, chosen, pick, drop = limit, -1, 0, 0
        for vehicle in range(len(costs)):
            if not could_reach(problem, vehicle, request):
                continue
            route = routes.actions[vehicle, : routes.size[vehicle]]
            cost, before, after = cheapest_insertion(problem, vehicle, route, request, scratch)
            if cost - costs[vehicle] < least - _TIE:
                least, chosen, pick, drop = cost - costs[vehicle], vehicle, before, after
        if chosen >= 0:
            size = splice(routes.actions[chosen, : routes.size[chosen]], request, pick, drop, scratch.route)
            for index in range(size):
                routes.actions[chosen, index] = scratch.route[index]
            routes.size[chosen] = size
            costs[chosen] += least
            if size + 2 > routes.actions.shape[1]:
                return count + 1
    return len(requests)


@inline
def splice(route: Ints, request: int, pick: int, drop: int, into: Ints) -> int:
    """Copy a route with the pickup put before position `pick` and the drop-off before `drop`; return its size."""
    for index in range(len(route)):
        into[index + (index >= pick) + (index >= drop)] = route[index]
    into[pick], into[drop + 1] = 2 * request, 2 * request + 1
    return len(route) + 2


@inline
def cheapest_insertion(
    problem: Problem, vehicle: int, route: Ints, request: int, scratch: Scratch
) -> tuple[float, int, int]:
    """The least cost of the route with the request in it (or infinity), and the positions for `splice`."""
    pickup, dropoff = 2 * request, 2 * request + 1
    seats = problem.vehicles[vehicle].capacity - problem.actions[pickup].load
    best, best_pick, best_drop = np.inf, 0, 0
    before, before_time, before_load = START, 0.0, people_on_board(problem, route)
    for pick in range(len(route) + 1):
        last, time, load = pickup, next_time(problem, vehicle, before, before_time, pickup), before_load
        if late(problem, pickup, time):
            break
        for drop in range(pick, len(route) + 1):
            arrival = next_time(problem, vehicle, last, time, dropoff)
            if load > seats or late(problem, dropoff, arrival):
                break
            at_end = drop == len(route)
            if not out_of_turn(problem, last, dropoff) and (
                at_end or not late(problem, route[drop], next_time(problem, vehicle, dropoff, arrival, route[drop]))
            ):
                size = splice(route, request, pick, drop, scratch.route)
                cost = route_cost(problem, vehicle, scratch.route[:size], scratch.times)
                if cost < best - _TIE:
                    best, best_pick, best_drop = cost, pick, drop
            if at_end or (drop == pick and out_of_turn(problem, pickup, route[drop])):
                break
            time = next_time(problem, vehicle, last, time, route[drop])
            last, load = route[drop], load + problem.actions[route[drop]].load
            if late(problem, last, time):
                break
        if pick < len(route):
            before_time = next_time(problem, vehicle, before, before_time, route[pick])
            before, before_load = route[pick], before_load + problem.actions[route[pick]].load
    return best, best_pick, best_drop
