"""The steps of the search, each kept or taken back by the rule of simulated annealing."""

import math

import numpy as np

from fleetform.heuristics.lns.recreate import recreate
from fleetform.heuristics.lns.route_pool import RoutePool, remember
from fleetform.heuristics.lns.ruin import ruin, unassign
from fleetform.heuristics.lns.state import (
    NOBODY,
    Context,
    Work,
    WorkingPlan,
    below,
    copy_route,
    has_changed,
    restore,
    uniform,
)
from fleetform.heuristics.lns.tails import exchange_tails
from fleetform.jit import inline, kernel, pasted
from fleetform.routing.actions import is_pickup, request_of
from fleetform.routing.problem import Problem
from fleetform.routing.timetable import route_cost

# The chances that a step exchanges tails; that it ignores penalties; and that it starts at a request left out.
_TAILS, _IGNORE_PENALTY, _AT_ONE_LEFT_OUT = 0.4, 0.2, 0.5


@kernel
def take_steps(
    problem: Problem,
    context: Context,
    plan: WorkingPlan,
    work: Work,
    pool: RoutePool,
    steps: int,
    temperature: float,
    penalty_step: float,
) -> bool:
    """Take so many steps at one temperature. Returns True if they ended early, with every request in the plan.

    A step is kept if it adds less than -temperature * ln(U), for a uniform U.

    penalty_step: if positive, the aim is to fit every request in, as fleet minimisation needs. Each step then tries all
    those left out, and raises their penalties by so much, until they push out others.
    """
    tally = work.tally[0]
    for _ in range(steps):
        tally.touched = 0
        tally.removed = 0
        allowed = -temperature * math.log(1 - uniform(work.tally))
        seed = context.movable[below(work.tally, len(context.movable))]
        if uniform(work.tally) < _TAILS:
            change = exchange_tails(problem, context, plan, work, seed)
        else:
            change = 0.0
            if penalty_step:
                change = -_list_left_out(context, plan, work, penalty_step)
                if not tally.removed:
                    return True
                if uniform(work.tally) < _AT_ONE_LEFT_OUT:
                    seed = work.removed[below(work.tally, tally.removed)]
            change += ruin(problem, context, plan, work, seed)
            ignore_penalty = penalty_step > 0 or uniform(work.tally) < _IGNORE_PENALTY
            change += recreate(problem, context, plan, work, allowed - change, ignore_penalty)
        if change < allowed:
            change += _confirm(problem, plan, work)
        is_kept = change < allowed
        if is_kept:
            _keep(context, plan, work, pool, change)
        _end_step(context, plan, work, is_kept)
    return False


@inline
def _list_left_out(context: Context, plan: WorkingPlan, work: Work, penalty_step: float) -> float:
    """List the requests that no route has as removed, raise their penalties, and return the sum of these."""
    penalties = 0.0
    for row in context.movable:
        if plan.owner[row] == NOBODY:
            unassign(plan, work, row)
            context.penalty[row] += penalty_step
            penalties += context.penalty[row]
    return penalties


@pasted
def _confirm(problem: Problem, plan: WorkingPlan, work: Work) -> float:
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
def _keep(context: Context, plan: WorkingPlan, work: Work, pool: RoutePool, change: float) -> None:
    tally = work.tally[0]
    for vehicle in work.touched[: tally.touched]:
        if not work.is_unsaved[vehicle]:
            work.is_unsaved[vehicle] = True
            work.unsaved[tally.unsaved] = vehicle
            tally.unsaved += 1
        if len(pool.seen) and plan.costs[vehicle] != work.before_costs[vehicle]:
            kind = context.class_of[vehicle]
            old = work.before.actions[vehicle, : work.before.size[vehicle]]
            remember(pool, vehicle, kind, old, work.before_costs[vehicle], tally.value)
            new = plan.routes.actions[vehicle, : plan.routes.size[vehicle]]
            remember(pool, vehicle, kind, new, plan.costs[vehicle], tally.value + change)
    tally.value += change
    if tally.value < tally.best:
        for vehicle in work.unsaved[: tally.unsaved]:
            copy_route(plan.routes, work.best, vehicle)
            work.is_unsaved[vehicle] = False
        tally.unsaved = 0
        tally.best = tally.value


@inline
def _end_step(context: Context, plan: WorkingPlan, work: Work, is_kept: bool) -> None:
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
