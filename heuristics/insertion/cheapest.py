"""The insertion heuristic: each request in turn goes where it adds least, and nothing else moves.

Insertion by work time is that of Bischoff, Maciejewski and Nagel (2017).
"""

import time
from typing import NamedTuple

import numpy as np

from fleetform.clock import expired
from fleetform.heuristics.insertion.stops import (
    STOP,
    TIE,
    Scratch,
    cheapest_place,
    cost_of_stops,
    fill_stops,
    may_pick_up,
    splice,
)
from fleetform.jit import Floats, Ints, Records, inline, kernel, pasted, scalar
from fleetform.network.travel.times import is_matrix
from fleetform.routing.actions import actions_for, dropoff_of, pickup_of, request_of
from fleetform.routing.cost import driving_cost, for_heuristics
from fleetform.routing.legs import prefetch_legs
from fleetform.routing.load import has_tags
from fleetform.routing.problem import NO_NODE, Problem
from fleetform.routing.reach import VehicleIndex, vehicles_near
from fleetform.routing.routes import Routes
from fleetform.routing.terms import in_bundles, penalties

_BUNDLES_PER_CALL = 250
# Insertion gives the plan that all else falls back on, so it may take this long whatever the limit.
_GRACE_SECONDS = 1.0


class _LazyPlan(NamedTuple):
    """Routes whose costs and stops are worked out only when a request first comes near."""

    routes: Routes
    costs: Floats  # NaN until then
    stops: Records

    @classmethod
    def of(cls, routes: Routes) -> "_LazyPlan":
        return cls(routes, np.full(len(routes.size), np.nan), np.empty((len(routes.size), routes.room + 1), dtype=STOP))


class _Queue(NamedTuple):
    """The bundles to insert, in order. Bundle b has the `requests` from `first[b]` to `first[b + 1]`."""

    requests: Ints
    first: Ints
    penalties: Floats  # of each of the requests
    carriers: Ints  # work space: the vehicle of each member of the largest bundle


def insert_requests(
    problem: Problem, routes: Routes, requests: Ints, reject_penalty: float | None = None, deadline: float = np.inf
) -> Routes:
    """New routes with each request inserted, in order, unless it fits nowhere or would add more than its penalty.

    Requests without a penalty come first, and a bundle is taken or left whole. Those that have not had their turn by
    the deadline, or within a second if that is later, are left out.
    """
    problem = for_heuristics(problem)
    plan = _LazyPlan.of(routes.copy())
    queue = _queue(problem, requests, reject_penalty)
    vehicle_index = VehicleIndex.of(problem)
    spare = actions_for(len(queue.carriers))
    grace = time.perf_counter() + _GRACE_SECONDS
    done = 0
    while done < len(queue.first) - 1 and (time.perf_counter() < grace or not expired(deadline)):
        room = plan.routes.room
        if plan.routes.size.max(initial=0) + spare > room:
            plan = _LazyPlan.of(plan.routes.copy(2 * room + spare - actions_for(1)))
        some = queue._replace(first=queue.first[done : done + _BUNDLES_PER_CALL + 1])
        done += _insert(problem, plan, some, vehicle_index, Scratch.of(plan.routes.room))
    return plan.routes


def _queue(problem: Problem, requests: Ints, reject_penalty: float | None) -> _Queue:
    is_priced = penalties(problem, requests, reject_penalty) < np.inf
    ordered, first = in_bundles(problem, np.concatenate([requests[~is_priced], requests[is_priced]]))
    carriers = np.empty(np.diff(first).max(initial=1), dtype=np.int64)
    return _Queue(ordered.astype(np.int32), first, penalties(problem, ordered, reject_penalty), carriers)


@scalar
def _insert(problem: Problem, plan: _LazyPlan, queue: _Queue, vehicle_index: VehicleIndex, scratch: Scratch) -> int:
    """Insert bundles until some route may have no room for another, and return how many were tried."""
    routes = plan.routes
    for bundle in range(len(queue.first) - 1):
        members = queue.requests[queue.first[bundle] : queue.first[bundle + 1]]
        budget = 2 * TIE
        for penalty in queue.penalties[queue.first[bundle] : queue.first[bundle + 1]]:
            budget += penalty
        placed = longest = 0
        for request in members:
            vehicles = vehicle_index.near[: vehicles_near(problem, request, vehicle_index)]
            shortlist = vehicles[: _shortlist(problem, plan, vehicles, request, scratch)]
            vehicle, added, pick, drop = _cheapest_vehicle(problem, plan, shortlist, request, budget, scratch)
            if vehicle < 0:
                break
            put_in(routes, vehicle, request, pick, drop, scratch)
            plan.costs[vehicle] = np.nan
            budget -= added
            queue.carriers[placed] = vehicle
            placed += 1
            longest = max(longest, routes.size[vehicle])
        if placed < len(members):
            for member in range(placed):
                _take_out(routes, queue.carriers[member], members[member])
                plan.costs[queue.carriers[member]] = np.nan
        if longest + actions_for(len(queue.carriers)) > routes.actions.shape[1]:
            return bundle + 1
    return len(queue.first) - 1


@pasted
def _shortlist(problem: Problem, plan: _LazyPlan, vehicles: Ints, request: int, scratch: Scratch) -> int:
    """Move the vehicles that may have a place for the request to the front, in order, and count them.

    It goes through them in rounds, each of which prefetches the look-ups of the next. Only a matrix gains by that.
    """
    count = len(vehicles)
    if not is_matrix(problem.travel):
        return count
    sizes = plan.routes.size
    for vehicle in vehicles:
        if np.isnan(plan.costs[vehicle]):
            prefetch_legs(problem, vehicle, plan.routes.actions[vehicle, : sizes[vehicle]])
    for round_ in range(2):
        before, count = count, 0
        for vehicle in vehicles[:before]:
            vehicles[count] = vehicle
            if sizes[vehicle] and np.isnan(plan.costs[vehicle]):
                _refresh(problem, plan, vehicle, scratch)
            stops = plan.stops[vehicle, : sizes[vehicle] + 1]
            count += not sizes[vehicle] or may_pick_up(problem, vehicle, stops, request, round_ == 1)
    return count


@kernel
def _refresh(problem: Problem, plan: _LazyPlan, vehicle: int, scratch: Scratch) -> None:
    route = plan.routes.actions[vehicle, : plan.routes.size[vehicle]]
    fill_stops(problem, vehicle, route, plan.stops[vehicle])
    plan.costs[vehicle] = cost_of_stops(problem, vehicle, route, plan.stops[vehicle], scratch)


@inline
def _least_added_alone(problem: Problem, vehicle: int, request: int) -> float:
    """A lower bound on what the request adds to an empty route: the drives to its origin and its destination."""
    state = problem.vehicles[vehicle]
    if state.end_node != NO_NODE or problem.rates.per_delay:
        return -np.inf
    origin, destination = problem.actions[pickup_of(request)].node, problem.actions[dropoff_of(request)].node
    return driving_cost(problem, vehicle, state.node, origin) + driving_cost(problem, vehicle, origin, destination)


@pasted
def _cheapest_vehicle(
    problem: Problem, plan: _LazyPlan, vehicles: Ints, request: int, limit: float, scratch: Scratch
) -> tuple[int, float, int, int]:
    """The vehicle to which the request adds least, if less than `limit`, or -1; what it adds; and the positions."""
    best = (-1, limit, 0, 0)
    for vehicle in vehicles:
        if not has_tags(problem, vehicle, pickup_of(request)):
            continue
        route = plan.routes.actions[vehicle, : plan.routes.size[vehicle]]
        if not len(route) and _least_added_alone(problem, vehicle, request) >= best[1]:
            continue
        if np.isnan(plan.costs[vehicle]):
            _refresh(problem, plan, vehicle, scratch)
        stops = plan.stops[vehicle]
        cost = plan.costs[vehicle]
        added, pick, drop = cheapest_place(problem, vehicle, route, stops, cost, request, best[1], True, scratch)
        if added < np.inf:
            best = (int(vehicle), added, pick, drop)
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


@inline
def _take_out(routes: Routes, vehicle: int, request: int) -> None:
    size = 0
    for action in routes.actions[vehicle, : routes.size[vehicle]]:
        if request_of(action) != request:
            routes.actions[vehicle, size] = action
            size += 1
    routes.size[vehicle] = size
