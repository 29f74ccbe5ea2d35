"""The recreate step: inserts the removed requests, each where it adds least (Christiaens and Vanden Berghe 2020)."""

import numpy as np

from fleetform.heuristics.insertion.cheapest import has_room, put_in
from fleetform.heuristics.insertion.stops import cheapest_place, splice
from fleetform.heuristics.lns.ruin import drop_unassigned
from fleetform.heuristics.lns.state import (
    NOBODY,
    Context,
    Work,
    WorkingPlan,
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
# The chance that a step verifies each insertion with `route_cost`.
_VERIFY = 0.25
# The chances of two orders in which to insert the requests. Otherwise the most urgent come first.
_AT_RANDOM, _LONGEST_FIRST = 0.45, 0.35


@pasted
def recreate(
    problem: Problem, context: Context, plan: WorkingPlan, work: Work, allowed: float, ignore_penalty: bool
) -> float:
    """Insert the removed rows. Returns the cost and penalties added; infinite once that is sure to reach `allowed`.

    ignore_penalty: insert a bundle even for more than its penalty. Others may then share its ride, and make up for it.
    """
    rows = work.removed[: work.tally[0].removed]
    _sort_removed(problem, context, work, rows)
    verify = len(problem.breaks) > 0 or (problem.ride_limits and uniform(work.tally) < _VERIFY)
    added = 0.0
    for leader in rows:
        if context.leader[leader] != leader:
            continue
        end = bundle_end(context, leader)
        penalties = 0.0
        for row in range(leader, end):
            penalties += context.penalty[row]
        limit = allowed - added if ignore_penalty else min(allowed - added, penalties)
        cost = _insert_bundle(problem, context, plan, work, leader, end, limit, verify)
        added += penalties if cost == np.inf else cost
        if not added < allowed:
            return np.inf
    return added


@inline
def _sort_removed(problem: Problem, context: Context, work: Work, rows: Ints) -> None:
    """Sort the rows by a rule drawn by lot: at random, the longest trips first, or the most urgent first."""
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
    problem: Problem, context: Context, plan: WorkingPlan, work: Work, leader: int, end: int, limit: float, verify: bool
) -> float:
    """Insert the whole bundle and return what it adds; or none of it and infinity, if that would reach the limit."""
    total = 0.0
    for row in range(leader, end):
        request = context.requests[row]
        vehicles = work.offered[: _offer(problem, context, plan, work, row)]
        vehicle, added, pick, drop = _best_insertion(problem, plan, work, vehicles, request, limit - total, verify)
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
def _best_insertion(
    problem: Problem, plan: WorkingPlan, work: Work, vehicles: Ints, request: int, limit: float, verify: bool
) -> tuple[int, float, int, int]:
    """The request's cheapest insertion: the vehicle or NOBODY, the cost added, and the two positions.

    verify: check the best place with `route_cost`, and if it is not feasible, search again and check every place.
    Without breaks it nearly always is feasible, so most steps leave the check to their end.
    """
    verify_all = problem.rates.per_delay > 0
    while True:
        best = (NOBODY, limit, 0, 0)
        for vehicle in vehicles:
            refresh(problem, plan, vehicle)
            route = plan.routes.actions[vehicle, : plan.routes.size[vehicle]]
            stops, cost = plan.stops[vehicle], plan.costs[vehicle]
            added, pick, drop = cheapest_place(
                problem, vehicle, route, stops, cost, request, best[1], verify_all, work.scratch
            )
            if added < np.inf:
                best = (vehicle, added, pick, drop)
        vehicle, _, pick, drop = best
        if vehicle == NOBODY or verify_all or not verify:
            return best
        route = plan.routes.actions[vehicle, : plan.routes.size[vehicle]]
        size = splice(route, request, pick, drop, work.scratch.route)
        if route_cost(problem, vehicle, work.scratch.route[:size], work.scratch.times) < np.inf:
            return best
        verify_all = True


@inline
def _offer(problem: Problem, context: Context, plan: WorkingPlan, work: Work, row: int) -> int:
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
