"""The steps of the search, each kept or taken back by the rule of simulated annealing."""

import math

import numpy as np

from fleetform.heuristics.lns.memory import Memory, remember
from fleetform.heuristics.lns.recreate import recreate
from fleetform.heuristics.lns.ruin import ruin, unassign
from fleetform.heuristics.lns.state import NOBODY, Context, Plan, Work, below, copy_route, has_changed, restore, uniform
from fleetform.heuristics.lns.tails import exchange_tails
from fleetform.jit import inline, kernel, pasted
from fleetform.routing.actions import is_pickup, request_of
from fleetform.routing.problem import Problem
from fleetform.routing.timetable import route_cost

# The chances that a step exchanges tails; that it inserts generously; and that it opens at a request that is left out.
_TAILS, _GENEROUS, _AT_ONE_LEFT_OUT = 0.4, 0.2, 0.5


@kernel
def take_steps(
    problem: Problem, context: Context, plan: Plan, work: Work, memory: Memory, steps: int, heat: float, wear: float
) -> bool:
    """`heat` is the temperature. Returns True if the steps ended early, with every request in the plan.

    wear: if positive, the aim is to fit every request in. Each step then tries all those that are left out, and raises
        their penalties by so much. One that has long been left out thereby comes to push out others.
    """
    tally = work.tally[0]
    for _ in range(steps):
        tally.touched = 0
        tally.removed = 0
        allowed = -heat * math.log(1 - uniform(work.tally))
        seed = context.movable[below(work.tally, len(context.movable))]
        if uniform(work.tally) < _TAILS:
            change = exchange_tails(problem, context, plan, work, seed)
        else:
            change = 0.0
            if wear:
                change = -_list_left_out(context, plan, work, wear)
                if not tally.removed:
                    return True
                if uniform(work.tally) < _AT_ONE_LEFT_OUT:
                    seed = work.removed[below(work.tally, tally.removed)]
            change += ruin(problem, context, plan, work, seed)
            generous = wear > 0 or uniform(work.tally) < _GENEROUS
            change += recreate(problem, context, plan, work, allowed - change, generous)
        if change < allowed:
            change += _confirm(problem, plan, work)
        is_kept = change < allowed
        if is_kept:
            _keep(context, plan, work, memory, change)
        _settle(context, plan, work, is_kept)
    return False


@inline
def _list_left_out(context: Context, plan: Plan, work: Work, wear: float) -> float:
    """Returns their penalties."""
    penalties = 0.0
    for row in context.movable:
        if plan.owner[row] == NOBODY:
            unassign(plan, work, row)
            context.penalty[row] += wear
            penalties += context.penalty[row]
    return penalties


@pasted
def _confirm(problem: Problem, plan: Plan, work: Work) -> float:
    """Have `route_cost` judge the routes that changed. Returns by how much they cost more than the step believes."""
    error = 0.0
    for vehicle in work.touched[: work.tally[0].touched]:
        cost = work.before_costs[vehicle]
        if has_changed(plan, work, vehicle):
            route = plan.routes.actions[vehicle, : plan.routes.size[vehicle]]
            cost = route_cost(problem, vehicle, route, work.scratch.times)
        if cost == np.inf:
            return np.inf
        error += cost - plan.costs[vehicle]
        plan.costs[vehicle] = cost
    return error


@inline
def _keep(context: Context, plan: Plan, work: Work, memory: Memory, change: float) -> None:
    tally = work.tally[0]
    for vehicle in work.touched[: tally.touched]:
        if not work.is_unsaved[vehicle]:
            work.is_unsaved[vehicle] = True
            work.unsaved[tally.unsaved] = vehicle
            tally.unsaved += 1
        if len(memory.seen) and plan.costs[vehicle] != work.before_costs[vehicle]:
            kind = context.class_of[vehicle]
            old = work.before.actions[vehicle, : work.before.size[vehicle]]
            remember(memory, vehicle, kind, old, work.before_costs[vehicle], tally.value)
            new = plan.routes.actions[vehicle, : plan.routes.size[vehicle]]
            remember(memory, vehicle, kind, new, plan.costs[vehicle], tally.value + change)
    tally.value += change
    if tally.value < tally.best:
        for vehicle in work.unsaved[: tally.unsaved]:
            copy_route(plan.routes, work.best, vehicle)
            work.is_unsaved[vehicle] = False
        tally.unsaved = 0
        tally.best = tally.value


@inline
def _settle(context: Context, plan: Plan, work: Work, is_kept: bool) -> None:
    """End a step. Unless it is kept, its routes go back to what they were. Either way, the owners follow the routes."""
    for row in work.removed[: work.tally[0].removed]:
        plan.owner[row] = NOBODY
    for vehicle in work.touched[: work.tally[0].touched]:
        work.is_touched[vehicle] = False
        if not is_kept:
            restore(plan, work, vehicle)
        for action in plan.routes.actions[vehicle, : plan.routes.size[vehicle]]:
            if is_pickup(action):
                plan.owner[context.row_of[request_of(action)]] = vehicle
