"""The 2-opt* move of Potvin and Rousseau: two vehicles swap all that they do after a moment when both are empty.

Removing a few requests at a time could hardly get there, least of all where the whole routes change vehicles.
"""

from typing import Any

import numpy as np

from fleetform.heuristics.lns.state import (
    NOBODY,
    Context,
    Work,
    WorkingPlan,
    below,
    refresh,
    touch,
    uniform,
    unused_member,
)
from fleetform.jit import inline, pasted
from fleetform.routing.actions import FINISH, pickup_of
from fleetform.routing.legs import leg_cost, leg_seconds
from fleetform.routing.load import is_empty
from fleetform.routing.problem import Problem
from fleetform.routing.schedule import SLACK
from fleetform.routing.timetable import route_cost

# The chance that the other vehicle is a partner's, and not one nearby.
_OF_A_PARTNER = 0.6


@pasted
def exchange_tails(problem: Problem, context: Context, plan: WorkingPlan, work: Work, row: int) -> float:
    """Have the row's vehicle swap its route with another's, from its last empty moment before that request.

    Returns the change in cost; infinite if no exchange was made, or it is not feasible.
    """
    one = plan.owner[row]
    other = _other_vehicle(context, plan, work, row)
    if one == other or min(one, other) == NOBODY:
        return np.inf
    for vehicle in (one, other):
        refresh(problem, plan, vehicle)
    cut = 0
    while plan.stops[one, cut].action != pickup_of(context.requests[row]):
        cut += 1
    while cut >= 0 and not is_empty(plan.stops[one, cut].load):
        cut -= 1
    other_cut = -1 if cut < 0 else _best_cut(problem, plan, one, cut, other)
    if other_cut < 0:
        return np.inf

    sizes = plan.routes.size
    change = 0.0
    for vehicle in (one, other):
        touch(plan, work, vehicle)
    for vehicle, kept, giver, given in ((one, cut, other, other_cut), (other, other_cut, one, cut)):
        tail = work.before.actions[giver, given : work.before.size[giver]]
        for index in range(len(tail)):
            plan.routes.actions[vehicle, kept + index] = tail[index]
        sizes[vehicle] = kept + len(tail)
        route = plan.routes.actions[vehicle, : sizes[vehicle]]
        plan.costs[vehicle] = route_cost(problem, vehicle, route, work.scratch.times)
        change += plan.costs[vehicle] - work.before_costs[vehicle]
    return change


@inline
def _other_vehicle(context: Context, plan: WorkingPlan, work: Work, row: int) -> int:
    if uniform(work.tally) < _OF_A_PARTNER:
        partner = context.partners[row, below(work.tally, context.partners.shape[1])]
        return NOBODY if partner < 0 else int(plan.owner[partner])
    known = 0
    while known < context.classes.shape[1] and context.classes[row, known] >= 0:
        known += 1
    return unused_member(context, plan, work, context.classes[row, below(work.tally, known)]) if known else NOBODY


@inline
def _best_cut(problem: Problem, plan: WorkingPlan, one: int, cut: int, other: int) -> int:
    """The position in the other's route at which the two new legs cost least and seem to be in time; or -1."""
    own = plan.stops[one, cut]
    sizes = plan.routes.size
    room = plan.routes.actions.shape[1]
    best = -1
    least = np.inf
    for position in range(sizes[other] + 1):
        theirs = plan.stops[other, position]
        longest = max(cut + sizes[other] - position, position + sizes[one] - cut)
        if is_empty(theirs.load) and longest <= room:
            cost = _joining_cost(problem, one, own, theirs) + _joining_cost(problem, other, theirs, own) - theirs.cost
            if cost < least:
                best = position
                least = cost
    return best


@inline
def _joining_cost(problem: Problem, vehicle: int, head: Any, tail: Any) -> float:
    """The cost of going on from before the stop `head` to the stop `tail`; infinite if that is too late."""
    last, action = head.last, tail.action
    if action != FINISH and head.before + leg_seconds(problem, vehicle, last, action) > tail.latest + SLACK:
        return np.inf
    return leg_cost(problem, vehicle, last, action)
