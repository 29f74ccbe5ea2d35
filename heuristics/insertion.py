"""The insertion heuristic: each request in turn goes where it adds least, and nothing else moves.

Insertion by work time is that of Bischoff, Maciejewski and Nagel (2017).
"""

import time
from typing import NamedTuple

import numpy as np

from fleetform.clock import expired
from fleetform.jit import Floats, Ints, inline, kernel
from fleetform.routing.actions import actions_for, dropoff_of, pickup_of, request_of
from fleetform.routing.cost import delay_cost, detours_only_add, driving_cost, for_heuristics
from fleetform.routing.load import fits, has_tags
from fleetform.routing.problem import Problem, node_after
from fleetform.routing.reach import Radar, vehicles_near
from fleetform.routing.routes import Routes
from fleetform.routing.schedule import late, next_time, out_of_turn, setting_out, step
from fleetform.routing.terms import in_parties, penalties
from fleetform.routing.timetable import route_cost, route_costs

# An insertion must win by more than rounding, so that the first of equals is kept.
_TIE = 1e-9
_PARTIES_PER_CALL = 250
# Insertion gives the plan that all else falls back on, so it may take this long whatever the limit.
_GRACE_SECONDS = 1.0


class Scratch(NamedTuple):
    """Room for one route and its times."""

    route: Ints
    times: Floats

    @classmethod
    def of(cls, actions: int) -> "Scratch":
        return cls(np.empty(actions, dtype=np.int32), np.empty(actions))


class _Queue(NamedTuple):
    """Party p has the `requests` from `first[p]` to `first[p + 1]`."""

    requests: Ints
    first: Ints
    penalties: Floats  # of each of the requests
    carriers: Ints  # work space: the vehicle of each member of the largest party


def insert_requests(
    problem: Problem, routes: Routes, requests: Ints, reject_penalty: float | None = None, deadline: float = np.inf
) -> Routes:
    """New routes with each request inserted, in order, unless it fits nowhere or would add more than its penalty.

    Requests without a penalty come first, and mates are taken or left as one. Those that have not had their turn by
    the deadline, or within a second if that is later, are left out.
    """
    problem = for_heuristics(problem)
    costs = route_costs(problem, routes)
    routes = routes.copy()
    queue = _queue(problem, requests, reject_penalty)
    radar = Radar.of(problem)
    spare = actions_for(len(queue.carriers))
    grace = time.perf_counter() + _GRACE_SECONDS
    done = 0
    while done < len(queue.first) - 1 and (time.perf_counter() < grace or not expired(deadline)):
        if routes.size.max(initial=0) + spare > routes.room:
            routes = routes.copy(2 * routes.room + spare - actions_for(1))
        some = queue._replace(first=queue.first[done : done + _PARTIES_PER_CALL + 1])
        done += _insert(problem, routes, costs, some, radar, Scratch.of(routes.room))
    return routes


def _queue(problem: Problem, requests: Ints, reject_penalty: float | None) -> _Queue:
    is_priced = penalties(problem, requests, reject_penalty) < np.inf
    ordered, first = in_parties(problem, np.concatenate([requests[~is_priced], requests[is_priced]]))
    carriers = np.empty(np.diff(first).max(initial=1), dtype=np.int64)
    return _Queue(ordered.astype(np.int32), first, penalties(problem, ordered, reject_penalty), carriers)


@kernel
def _insert(problem: Problem, routes: Routes, costs: Floats, queue: _Queue, radar: Radar, scratch: Scratch) -> int:
    """Insert parties until some route may have no room for another, and return how many were tried."""
    for party in range(len(queue.first) - 1):
        members = queue.requests[queue.first[party] : queue.first[party + 1]]
        budget = 2 * _TIE
        for penalty in queue.penalties[queue.first[party] : queue.first[party + 1]]:
            budget += penalty
        placed = longest = 0
        for request in members:
            vehicles = radar.near[: vehicles_near(problem, request, radar)]
            vehicle, cost, pick, drop = cheapest_vehicle(problem, routes, costs, vehicles, request, budget, scratch)
            if vehicle < 0:
                break
            put_in(routes, vehicle, request, pick, drop, scratch)
            budget -= cost - costs[vehicle]
            costs[vehicle] = cost
            queue.carriers[placed] = vehicle
            placed += 1
            longest = max(longest, routes.size[vehicle])
        if placed < len(members):
            for member in range(placed - 1, -1, -1):
                take_out(problem, routes, costs, queue.carriers[member], members[member], scratch)
        if longest + actions_for(len(queue.carriers)) > routes.actions.shape[1]:
            return party + 1
    return len(queue.first) - 1


@kernel
def cheapest_vehicle(
    problem: Problem, routes: Routes, costs: Floats, vehicles: Ints, request: int, limit: float, scratch: Scratch
) -> tuple[int, float, int, int]:
    """The vehicle to which the request adds least, if less than `limit`, or -1; its new cost; and the positions."""
    best = (-1, np.inf, 0, 0)
    for vehicle in vehicles:
        route = routes.actions[vehicle, : routes.size[vehicle]]
        cost, pick, drop = cheapest_insertion(problem, vehicle, route, costs[vehicle], request, limit, scratch)
        if cost < np.inf:
            best = (int(vehicle), cost, pick, drop)
            limit = cost - costs[vehicle]
    return best


@inline
def has_room(routes: Routes, vehicle: int) -> bool:
    """Whether the array can hold one more request in this route."""
    return bool(routes.size[vehicle] + actions_for(1) <= routes.actions.shape[1])


@inline
def put_in(routes: Routes, vehicle: int, request: int, pick: int, drop: int, scratch: Scratch) -> None:
    routes.size[vehicle] = splice(routes.actions[vehicle, : routes.size[vehicle]], request, pick, drop, scratch.route)
    for index in range(routes.size[vehicle]):
        routes.actions[vehicle, index] = scratch.route[index]


@kernel
def take_out(problem: Problem, routes: Routes, costs: Floats, vehicle: int, request: int, scratch: Scratch) -> None:
    size = 0
    for action in routes.actions[vehicle, : routes.size[vehicle]]:
        if request_of(action) != request:
            routes.actions[vehicle, size] = action
            size += 1
    routes.size[vehicle] = size
    costs[vehicle] = route_cost(problem, vehicle, routes.actions[vehicle, :size], scratch.times)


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
def cheapest_insertion(
    problem: Problem, vehicle: int, route: Ints, cost: float, request: int, limit: float, scratch: Scratch
) -> tuple[float, int, int]:
    """The least cost of the route with the request in it, and the positions for `splice`.

    The route costs `cost` now. The result is infinite unless the request fits and adds less than `limit`.
    Quick tests rule out most pairs of positions, and `route_cost` has the last word on the others.
    """
    pickup = pickup_of(request)
    dropoff = dropoff_of(request)
    best = (np.inf, 0, 0)
    if not has_tags(problem, vehicle, pickup):
        return best
    before_pickup = setting_out(problem, route)
    for pick in range(len(route) + 1):
        if pick > 0:
            before_pickup = step(problem, vehicle, before_pickup, route[pick - 1])
        riding = step(problem, vehicle, before_pickup, pickup)
        if late(problem, pickup, riding.time):
            break  # Further down the route, it would be later still.
        pickup_detour = _detour(problem, vehicle, before_pickup.last, pickup, route, pick)
        if detours_only_add(problem, vehicle) and pickup_detour >= limit:
            continue

        for drop in range(pick, len(route) + 1):
            if drop > pick:
                # The new rider stays on board through one more of the route's actions.
                if drop == pick + 1 and out_of_turn(problem, pickup, route[pick]):
                    break
                riding = step(problem, vehicle, riding, route[drop - 1])
                if late(problem, riding.last, riding.time):
                    break
            arrival = next_time(problem, vehicle, riding.last, riding.time, dropoff)
            if not fits(problem, vehicle, riding.load) or late(problem, dropoff, arrival):
                break

            # The other riders' delays are left out here: they can only grow.
            least_added = pickup_detour + _detour(problem, vehicle, riding.last, dropoff, route, drop)
            least_added += delay_cost(problem, dropoff, arrival)
            could_win = least_added < limit - _TIE / 2
            if not could_win or out_of_turn(problem, riding.last, dropoff):
                continue
            if drop < len(route) and late(
                problem, route[drop], next_time(problem, vehicle, dropoff, arrival, route[drop])
            ):
                continue
            size = splice(route, request, pick, drop, scratch.route)
            total = route_cost(problem, vehicle, scratch.route[:size], scratch.times)
            if total - cost < limit - _TIE:
                best = (total, pick, drop)
                limit = total - cost
    return best


@inline
def _detour(problem: Problem, vehicle: int, last: int, action: int, route: Ints, position: int) -> float:
    """The cost of the driving that the action adds between `last` and this position of the route."""
    here = node_after(problem, vehicle, last)
    node = problem.actions[action].node
    there = problem.actions[route[position]].node if position < len(route) else problem.vehicles[vehicle].end_node
    by_way = driving_cost(problem, vehicle, here, node) + driving_cost(problem, vehicle, node, there)
    return by_way - driving_cost(problem, vehicle, here, there)
