"""Inserts the requests that a step has removed, each where it adds least."""

import numpy as np

from fleetform.heuristics.insertion.cheapest import has_room, put_in
from fleetform.heuristics.insertion.stops import cheapest_place, splice
from fleetform.heuristics.lns.ruin import drop_unassigned
from fleetform.heuristics.lns.state import (
    NOBODY,
    Context,
    Plan,
    Work,
    bundle_end,
    refresh,
    touch,
    uniform,
    unused_member,
)
from fleetform.jit import Ints, inline, pasted
from fleetform.routing.actions import dropoff_of, pickup_of
from fleetform.routing.load import has_tags
from fleetform.routing.problem import Problem, on_duty
from fleetform.routing.timetable import route_cost

# The chance to pass over a vehicle.
_SKIP = 0.05
# The chance that a step makes sure of each insertion.
_WARY = 0.25
# The chances of two orders in which to insert the requests. Otherwise the most urgent come first.
_AT_RANDOM, _LONGEST_FIRST = 0.45, 0.35


@pasted
def recreate(problem: Problem, context: Context, plan: Plan, work: Work, allowed: float, generous: bool) -> float:
    """Returns the cost and penalties that this adds; infinite once that is sure to reach `allowed`.

    generous: insert a bundle even for more than its penalty. Others may then share its ride, and make up for that.
    """
    rows = work.removed[: work.tally[0].removed]
    _shuffle(problem, context, work, rows)
    wary = len(problem.breaks) > 0 or (problem.ride_limits and uniform(work.tally) < _WARY)
    added = 0.0
    for leader in rows:
        if context.leader[leader] != leader:
            continue
        end = bundle_end(context, leader)
        penalties = 0.0
        for row in range(leader, end):
            penalties += context.penalty[row]
        limit = allowed - added if generous else min(allowed - added, penalties)
        cost = _insert_bundle(problem, context, plan, work, leader, end, limit, wary)
        added += penalties if cost == np.inf else cost
        if not added < allowed:
            return np.inf
    return added


@inline
def _shuffle(problem: Problem, context: Context, work: Work, rows: Ints) -> None:
    """At random, or the longest trips first, or the most urgent."""
    rule = uniform(work.tally)
    for count in range(len(rows)):
        row = rows[count]
        pickup = problem.actions[pickup_of(context.requests[row])]
        if rule < _AT_RANDOM:
            key = uniform(work.tally)
        elif rule < _AT_RANDOM + _LONGEST_FIRST:
            key = pickup.ideal - problem.actions[dropoff_of(context.requests[row])].ideal
        else:
            key = pickup.latest
        place = count
        while place and work.keys[place - 1] > key:
            rows[place] = rows[place - 1]
            work.keys[place] = work.keys[place - 1]
            place -= 1
        rows[place] = row
        work.keys[place] = key


@pasted
def _insert_bundle(
    problem: Problem, context: Context, plan: Plan, work: Work, leader: int, end: int, limit: float, wary: bool
) -> float:
    """Insert all its rows and return what that adds, if it is less than the limit. Otherwise none, and infinity."""
    total = 0.0
    for row in range(leader, end):
        request = context.requests[row]
        vehicles = work.offered[: _offer(problem, context, plan, work, row)]
        vehicle, added, pick, drop = _cheapest_vehicle(problem, plan, work, vehicles, request, limit - total, wary)
        if vehicle == NOBODY:
            for placed in range(leader, row):
                owner = plan.owner[placed]
                plan.owner[placed] = NOBODY
                drop_unassigned(problem, context, plan, work, owner)
            return np.inf
        touch(plan, work, vehicle)
        put_in(plan.routes, vehicle, request, pick, drop, work.scratch)
        plan.costs[vehicle] += added
        plan.owner[row] = vehicle
        total += added
    return total


@pasted
def _cheapest_vehicle(
    problem: Problem, plan: Plan, work: Work, vehicles: Ints, request: int, limit: float, wary: bool
) -> tuple[int, float, int, int]:
    """The vehicle or NOBODY, what the request adds to it, and the positions.

    wary: make sure of the place that the stops favour, and if it is not feasible, judge the others with care. Without
        breaks it nearly always is, so most steps leave that to their end.
    """
    careful = problem.rates.per_delay > 0
    while True:
        best = (NOBODY, limit, 0, 0)
        for vehicle in vehicles:
            refresh(problem, plan, vehicle)
            route = plan.routes.actions[vehicle, : plan.routes.size[vehicle]]
            stops, cost = plan.stops[vehicle], plan.costs[vehicle]
            added, pick, drop = cheapest_place(
                problem, vehicle, route, stops, cost, request, best[1], careful, work.scratch
            )
            if added < np.inf:
                best = (vehicle, added, pick, drop)
        vehicle, _, pick, drop = best
        if vehicle == NOBODY or careful or not wary:
            return best
        route = plan.routes.actions[vehicle, : plan.routes.size[vehicle]]
        size = splice(route, request, pick, drop, work.scratch.route)
        if route_cost(problem, vehicle, work.scratch.route[:size], work.scratch.times) < np.inf:
            return best
        careful = True


@inline
def _offer(problem: Problem, context: Context, plan: Plan, work: Work, row: int) -> int:
    """List the vehicles worth trying: those just changed, the partners', and those nearby. Returns their number."""
    tally = work.tally[0]
    tally.stamp += 1
    touched = tally.touched
    partners = touched + context.partners.shape[1]
    count = 0
    for place in range(partners + context.classes.shape[1]):
        if place < touched:
            vehicle = work.touched[place]
        elif place < partners:
            partner = context.partners[row, place - touched]
            vehicle = NOBODY if partner < 0 else plan.owner[partner]
        else:
            kind = context.classes[row, place - partners]
            if kind < 0:
                break
            vehicle = unused_member(context, plan, work, kind)
        if vehicle == NOBODY or work.offered_at[vehicle] == tally.stamp:
            continue
        work.offered_at[vehicle] = tally.stamp
        may_take_it = on_duty(problem, vehicle) and has_tags(problem, vehicle, pickup_of(context.requests[row]))
        if may_take_it and has_room(plan.routes, vehicle) and uniform(work.tally) >= _SKIP:
            work.offered[count] = vehicle
            count += 1
    return count
