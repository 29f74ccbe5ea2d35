"""Writes down the groups that the exact search completes, and extends the largest by insertion if asked to."""

import numpy as np

from fleetform.heuristics.insertion.stops import cheapest_insertion, splice
from fleetform.heuristics.labelling.forward.pareto import compare_with_group
from fleetform.heuristics.labelling.forward.pruning import wanted
from fleetform.heuristics.labelling.forward.space import (
    OUT_OF_ROOM,
    OUT_OF_TIME,
    SearchTask,
    Space,
    clear_table,
    is_priced,
    same_riders,
    slot_of,
    trace,
)
from fleetform.jit import Ints, inline, kernel
from fleetform.routing.actions import actions_for, is_pickup, request_of
from fleetform.routing.cost import finish_cost
from fleetform.routing.load import is_empty
from fleetform.routing.problem import Problem
from fleetform.routing.schedule import can_finish
from fleetform.routing.timetable import route_cost


@kernel
def record_groups(problem: Problem, task: SearchTask, space: Space, start: int, stop: int, length: int) -> None:
    """Keep the cheapest route of each group among this layer's empty vehicles. The layer's routes have this length."""
    tally = space.tally[0]
    if not _may_be_empty(task, space, length):
        return
    for index in range(start, stop):
        if _is_complete(problem, space, index):
            _enter_complete(space, index)
    for slot in range(tally.mask + 1):
        first = space.table[slot]
        space.table[slot] = -1
        while first >= 0 and _has_room(space, length):
            best = space.labels[first].best
            total = space.labels[best].value
            if not is_priced(task.prices) or wanted(task, space, best, total):
                trace(space, best, space.actions[tally.actions :])
                _keep(space, total, space.labels[best].size, length)
            first = space.labels[first].chain


@kernel
def record_routes(problem: Problem, task: SearchTask, space: Space, start: int, stop: int, length: int) -> None:
    """Keep each of this layer's complete routes that no other of its group dominates by the criteria."""
    tally = space.tally[0]
    criteria = task.criteria
    if not length or not _may_be_empty(task, space, length):
        return
    # Labels are measured without their breaks, which change the times.
    keeps_all = criteria.every_route or (criteria.counts_times and tally.breaks)
    for index in range(start, stop):
        space.labels[index].listed = _is_complete(problem, space, index)
        if space.labels[index].listed and not keeps_all:
            compare_with_group(problem, criteria, space, index)
    clear_table(space, tally.mask + 1)
    for index in range(start, stop):
        label = space.labels[index]
        is_wanted = label.listed != 0
        if is_wanted and is_priced(task.prices) and not keeps_all:
            is_wanted = space.measures[index, 0] - label.prize < task.prices.ceiling[tally.vehicle]
        if is_wanted and _has_room(space, length):
            trace(space, index, space.actions[tally.actions :])
            _keep(space, label.value, label.size, length)


@inline
def _may_be_empty(task: SearchTask, space: Space, length: int) -> bool:
    """Whether a route of this length can take the riders on board home and serve a whole number of requests."""
    for_requests = length - task.onboard[space.tally[0].vehicle]
    return bool(for_requests >= 0 and for_requests % actions_for(1) == 0)


@inline
def _is_complete(problem: Problem, space: Space, index: int) -> bool:
    """Whether the label is a whole feasible route. If so, its `value` is now that route's cost."""
    label = space.labels[index]
    vehicle = space.tally[0].vehicle
    if not is_empty(label.load) or label.dead or not can_finish(problem, vehicle, label.action, label.time):
        return False
    label.value = _total_cost(problem, space, index)
    return bool(label.value < np.inf)


@inline
def _enter_complete(space: Space, index: int) -> None:
    """Enter a complete label. The table has each group's first, which points to its `best`: of ties, the earliest."""
    label = space.labels[index]
    slot = slot_of(space, label.key)
    first = space.table[slot]
    while first >= 0 and not same_riders(space, index, first):
        first = space.labels[first].chain
    if first < 0:
        label.best = index
        label.chain = space.table[slot]
        space.table[slot] = index
        return
    best = space.labels[space.labels[first].best]
    if label.value < best.value or (label.value == best.value and label.time < best.time):
        space.labels[first].best = index


@inline
def _total_cost(problem: Problem, space: Space, index: int) -> float:
    """The cost of a complete label's whole route; infinite if its breaks find no place."""
    label = space.labels[index]
    vehicle = space.tally[0].vehicle
    if space.tally[0].breaks:
        route, times, _ = space.scratch
        return route_cost(problem, vehicle, route[: trace(space, index, route)], times)
    return float(label.cost + finish_cost(problem, vehicle, label.action))


@inline
def _has_room(space: Space, length: int) -> bool:
    tally = space.tally[0]
    if tally.found >= tally.most_found or tally.actions + length > tally.most_actions:
        tally.flags |= OUT_OF_ROOM
        return False
    return True


@inline
def _keep(space: Space, cost: float, size: int, length: int) -> None:
    """Count in the group whose route has just been written to the end of `space.actions`."""
    tally = space.tally[0]
    group = space.found[tally.found]
    group.cost = cost
    group.vehicle_class = tally.vehicle
    group.size = size
    group.first = tally.actions
    group.length = length
    tally.found += 1
    tally.actions += length


@kernel
def grow_by_insertion(
    problem: Problem, task: SearchTask, space: Space, candidates: Ints, index: int, deadline: float
) -> None:
    """Extend the largest exact groups, and theirs in turn. Only later requests are added, so none comes twice."""
    tally = space.tally[0]
    while index < tally.found:
        group = space.found[index]
        index += 1
        if group.size < task.exact_size:
            continue
        if task.clock[0] >= deadline:
            tally.flags |= OUT_OF_TIME
            return
        route = space.actions[group.first : group.first + group.length]
        latest = -1
        for action in route:
            if is_pickup(action):
                latest = max(latest, request_of(action))
        for request in candidates:
            if request <= latest:
                continue
            added, pick, drop = cheapest_insertion(
                problem, tally.vehicle, route, group.cost, request, np.inf, space.scratch
            )
            if added < np.inf:
                if not _has_room(space, len(route) + actions_for(1)):
                    return
                length = splice(route, request, pick, drop, space.actions[tally.actions :])
                _keep(space, group.cost + added, group.size + 1, length)
