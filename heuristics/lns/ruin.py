"""Takes strings of related requests out of their routes, after Christiaens and Vanden Berghe (2020)."""

import math

from fleetform.heuristics.insertion.stops import cost_of_stops
from fleetform.heuristics.lns.state import (
    NOBODY,
    Context,
    Work,
    WorkingPlan,
    below,
    bundle_end,
    refresh,
    touch,
    uniform,
)
from fleetform.jit import inline, kernel, pasted
from fleetform.routing.actions import is_pickup, pickup_of, request_of
from fleetform.routing.problem import Problem

# A step removes so many requests, and further ones by an exponential distribution: mostly few, and now and then many.
_LEAST_REMOVED, _MEAN_FURTHER = 2, 4
_LONGEST_STRING = 7
# The chance to pass over a neighbour, so that the same request does not always lead to the same step.
_SKIP = 0.3


@pasted
def ruin(problem: Problem, context: Context, plan: WorkingPlan, work: Work, seed: int) -> float:
    """Add whole bundles from around the row `seed` to `work.removed`. Returns the change in cost and penalties."""
    tally = work.tally[0]
    wanted = tally.removed + _LEAST_REMOVED + int(-_MEAN_FURTHER * math.log(1 - uniform(work.tally)))
    change = 0.0
    for place in range(-1, context.partners.shape[1]):
        row = seed if place < 0 else context.partners[seed, place]
        if tally.removed >= wanted:
            break
        if row < 0 or (place >= 0 and uniform(work.tally) < _SKIP):
            continue
        if plan.owner[row] != NOBODY:
            _mark_string(context, plan, work, row, min(_LONGEST_STRING, wanted - tally.removed + 1))
        elif row not in work.removed[: tally.removed]:
            change -= context.penalty[row]
            unassign(plan, work, row)

    for index in range(tally.removed):
        leader = context.leader[work.removed[index]]
        for member in range(leader, bundle_end(context, leader)):
            if member != work.removed[index] and member not in work.removed[: tally.removed]:
                if plan.owner[member] == NOBODY:
                    change -= context.penalty[member]
                unassign(plan, work, member)

    for vehicle in work.touched[: tally.touched]:
        drop_unassigned(problem, context, plan, work, vehicle)
        change += plan.costs[vehicle] - work.before_costs[vehicle]
    return float(change)


@inline
def unassign(plan: WorkingPlan, work: Work, row: int) -> None:
    """List the row as removed. Its actions stay in their route until `drop_unassigned`."""
    if plan.owner[row] != NOBODY:
        touch(plan, work, plan.owner[row])
    plan.owner[row] = NOBODY
    work.removed[work.tally[0].removed] = row
    work.tally[0].removed += 1


@inline
def _mark_string(context: Context, plan: WorkingPlan, work: Work, row: int, longest: int) -> None:
    """Unassign the row's request, and some that its vehicle picks up just before or after it."""
    vehicle = plan.owner[row]
    route = plan.routes.actions[vehicle, : plan.routes.size[vehicle]]
    pickups = own = 0
    for action in route:
        if action == pickup_of(context.requests[row]):
            own = pickups
        if is_pickup(action):
            pickups += 1
    length = 1 + below(work.tally, min(pickups, longest))
    first = min(max(own - below(work.tally, length), 0), pickups - length)
    pickups = 0
    for action in route:
        if is_pickup(action):
            rider = context.row_of[request_of(action)]
            if first <= pickups < first + length and plan.owner[rider] != NOBODY:
                unassign(plan, work, rider)
            pickups += 1


@kernel
def drop_unassigned(problem: Problem, context: Context, plan: WorkingPlan, work: Work, vehicle: int) -> None:
    """Take the requests that have no owner out of the route of a vehicle that is touched, and work out its cost."""
    route = plan.routes.actions[vehicle]
    size = 0
    for action in route[: plan.routes.size[vehicle]]:
        row = context.row_of[request_of(action)]
        if row < 0 or plan.owner[row] != NOBODY:
            route[size] = action
            size += 1
    plan.routes.size[vehicle] = size
    plan.is_stale[vehicle] = True
    refresh(problem, plan, vehicle)
    plan.costs[vehicle] = cost_of_stops(problem, vehicle, route[:size], plan.stops[vehicle], work.scratch)
