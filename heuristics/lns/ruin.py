"""One step of the large-neighbourhood search: take strings of related requests out, and insert them again.

The step follows the string removals of Christiaens and Vanden Berghe (2020). Requests go by their rows here.
"""

import math
from typing import NamedTuple

import numpy as np

from fleetform.heuristics.insertion import Scratch, cheapest_vehicle, has_room, put_in, take_out
from fleetform.jit import Bools, Floats, Ints, Records, inline, kernel
from fleetform.routing.actions import dropoff_of, is_pickup, pickup_of, request_of
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes
from fleetform.routing.timetable import route_cost

_MEAN_REMOVED = 8
_LONGEST_STRING = 10
# The chance to pass over a neighbour, so that the same request does not always lead to the same step.
_SKIP_WHEN_REMOVING, _SKIP_WHEN_INSERTING = 0.3, 0.02
# The chances of two orders in which to insert the requests. Otherwise the most urgent come first.
_AT_RANDOM, _LONGEST_FIRST = 0.45, 0.35

TALLY = np.dtype(
    [(name, "i8") for name in ("random", "stamp", "touched", "unsaved")] + [("above_best", "f8")], align=True
)


class Setting(NamedTuple):
    """Per row: the `requests`, the `penalty` of rejecting each, its `partners` (rows) and nearby `classes` of vehicles.

    The penalty of a promised request is infinite. The rows of a party follow each other, from its `leader` on.
    `row_of` leads back from a request. Class c has the vehicles `members[first[c]:first[c + 1]]`.
    """

    requests: Ints
    row_of: Ints
    penalty: Floats
    leader: Ints
    partners: Ints
    classes: Ints
    first: Ints
    members: Ints


class Plan(NamedTuple):
    """`owner` has each row's vehicle, or -1."""

    routes: Routes
    costs: Floats
    owner: Ints


class Work(NamedTuple):
    """`before` has the routes as the step found them, and `best` those of the best plan so far.

    `touched` lists the vehicles that the step changed, and `unsaved` those changed since the best plan.
    """

    before: Routes
    before_costs: Floats
    best: Routes
    touched: Ints
    is_touched: Bools
    unsaved: Ints
    is_unsaved: Bools
    removed: Ints
    keys: Floats
    offered: Ints
    offered_at: Ints
    spare: Ints  # per class: the member at which to start looking for an unused one
    scratch: Scratch
    tally: Records


@kernel
def anneal(problem: Problem, setting: Setting, plan: Plan, work: Work, steps: int, temperature: float) -> None:
    tally = work.tally[0]
    for _ in range(steps):
        tally.touched = 0
        removed, penalties = _ruin(problem, setting, plan, work)
        allowed = -temperature * math.log(1 - _uniform(work))
        change = _recreate(problem, setting, plan, work, work.removed[:removed], penalties, allowed)
        if change < allowed:
            _keep(plan, work, change)
        else:
            _undo(setting, plan, work, work.removed[:removed])
        for vehicle in work.touched[: tally.touched]:
            work.is_touched[vehicle] = False


@inline
def _uniform(work: Work) -> float:
    tally = work.tally[0]
    tally.random = tally.random * 0x5851F42D4C957F2D + 0x14057B7EF767814F
    return float(((tally.random >> 24) & ((1 << 40) - 1)) / (1 << 40))


@inline
def _below(work: Work, count: float) -> int:
    return int(_uniform(work) * count)


@inline
def _copy(source: Routes, target: Routes, vehicle: int) -> None:
    target.size[vehicle] = source.size[vehicle]
    for index in range(source.size[vehicle]):
        target.actions[vehicle, index] = source.actions[vehicle, index]


@inline
def _touch(plan: Plan, work: Work, vehicle: int) -> None:
    if not work.is_touched[vehicle]:
        _copy(plan.routes, work.before, vehicle)
        work.before_costs[vehicle], work.is_touched[vehicle] = plan.costs[vehicle], True
        work.touched[work.tally[0].touched] = vehicle
        work.tally[0].touched += 1


@inline
def _ruin(problem: Problem, setting: Setting, plan: Plan, work: Work) -> tuple[int, float]:
    """Fill `work.removed` with whole parties. Returns the number of rows, and the penalties that they paid."""
    seed, wanted = _below(work, len(setting.requests)), 2 + _below(work, 2 * _MEAN_REMOVED - 3)
    removed = 0
    penalties = 0.0
    for place in range(-1, setting.partners.shape[1]):
        row = seed if place < 0 else setting.partners[seed, place]
        if removed >= wanted:
            break
        if row < 0 or (place >= 0 and _uniform(work) < _SKIP_WHEN_REMOVING):
            continue
        if plan.owner[row] >= 0:
            longest = min(_LONGEST_STRING, wanted - removed + 1)
            removed = _remove_string(problem, setting, plan, work, row, longest, removed)
        elif row not in work.removed[:removed]:
            work.removed[removed] = row
            removed += 1
            penalties += setting.penalty[row]
    for index in range(removed):
        leader = setting.leader[work.removed[index]]
        for mate in range(leader, _party_end(setting, leader)):
            if mate == work.removed[index] or mate in work.removed[:removed]:
                continue
            if plan.owner[mate] < 0:
                penalties += setting.penalty[mate]
            else:
                _unassign(problem, setting, plan, work, mate)
            work.removed[removed] = mate
            removed += 1
    return removed, penalties


@inline
def _party_end(setting: Setting, leader: int) -> int:
    end = leader + 1
    while end < len(setting.leader) and setting.leader[end] == leader:
        end += 1
    return end


@inline
def _unassign(problem: Problem, setting: Setting, plan: Plan, work: Work, row: int) -> None:
    vehicle = np.int64(plan.owner[row])
    _touch(plan, work, vehicle)  # type: ignore[arg-type]
    take_out(problem, plan.routes, plan.costs, vehicle, setting.requests[row], work.scratch)  # type: ignore[arg-type]
    plan.owner[row] = -1


@inline
def _remove_string(
    problem: Problem, setting: Setting, plan: Plan, work: Work, row: int, longest: int, removed: int
) -> int:
    """Take out the row's request, and some that its vehicle picks up just before or after it."""
    vehicle = plan.owner[row]
    _touch(plan, work, vehicle)
    route = plan.routes.actions[vehicle, : plan.routes.size[vehicle]]
    pickups = own = 0
    for action in route:
        if action == pickup_of(setting.requests[row]):
            own = pickups
        if is_pickup(action):
            pickups += 1
    length = 1 + _below(work, min(pickups, longest))
    first = min(max(own - _below(work, length), 0), pickups - length)
    pickups = size = 0
    for action in route:
        rider = setting.row_of[request_of(action)]
        if is_pickup(action):
            if first <= pickups < first + length:
                plan.owner[rider], work.removed[removed] = -1, rider
                removed += 1
            pickups += 1
        if rider < 0 or plan.owner[rider] >= 0:
            route[size], size = action, size + 1
    plan.routes.size[vehicle] = size
    plan.costs[vehicle] = route_cost(problem, vehicle, route[:size], work.scratch.times)
    return removed


@inline
def _recreate(
    problem: Problem, setting: Setting, plan: Plan, work: Work, rows: Ints, penalties: float, allowed: float
) -> float:
    """Insert the rows, and return the change in cost and penalties; infinite once it is sure to exceed `allowed`."""
    change = -penalties
    for vehicle in work.touched[: work.tally[0].touched]:
        change += plan.costs[vehicle] - work.before_costs[vehicle]
    _shuffle(problem, setting, work, rows)
    for row in rows:
        if setting.leader[row] == row:
            change += _insert_party(problem, setting, plan, work, row, allowed - change)
            if not change < allowed:
                return np.inf
    return float(change)


@inline
def _insert_party(problem: Problem, setting: Setting, plan: Plan, work: Work, leader: int, limit: float) -> float:
    """Insert all its rows, if that adds less than the limit and their penalties. Returns what it adds, or those."""
    end = _party_end(setting, leader)
    penalties = 0.0
    for row in range(leader, end):
        penalties += setting.penalty[row]
    limit = min(limit, penalties)
    added = 0.0
    for row in range(leader, end):
        request = setting.requests[row]
        vehicles = work.offered[: _offer(setting, plan, work, row)]
        vehicle, cost, pick, drop = cheapest_vehicle(
            problem, plan.routes, plan.costs, vehicles, request, limit - added, work.scratch
        )
        if vehicle < 0:
            for placed in range(row - 1, leader - 1, -1):
                _unassign(problem, setting, plan, work, placed)
            return penalties
        _touch(plan, work, vehicle)
        put_in(plan.routes, vehicle, request, pick, drop, work.scratch)
        added += cost - plan.costs[vehicle]
        plan.costs[vehicle] = cost
        plan.owner[row] = vehicle
    return added


@inline
def _shuffle(problem: Problem, setting: Setting, work: Work, rows: Ints) -> None:
    """At random, or the longest trips first, or the most urgent."""
    rule = _uniform(work)
    for count in range(len(rows)):
        row = rows[count]
        pickup = problem.actions[pickup_of(setting.requests[row])]
        if rule < _AT_RANDOM:
            key = _uniform(work)
        elif rule < _AT_RANDOM + _LONGEST_FIRST:
            key = pickup.earliest - problem.actions[dropoff_of(setting.requests[row])].ideal
        else:
            key = pickup.latest
        while count and work.keys[count - 1] > key:
            rows[count], work.keys[count] = rows[count - 1], work.keys[count - 1]
            count -= 1
        rows[count], work.keys[count] = row, key


@inline
def _offer(setting: Setting, plan: Plan, work: Work, row: int) -> int:
    """List the vehicles worth trying: those just changed, the partners', and those nearby. Returns their number."""
    work.tally[0].stamp += 1
    count = 0
    for vehicle in work.touched[: work.tally[0].touched]:
        count = _add_offer(plan, work, vehicle, count)
    for partner in setting.partners[row]:
        if partner >= 0 and plan.owner[partner] >= 0:
            count = _add_offer(plan, work, plan.owner[partner], count)
    for kind in setting.classes[row]:
        if kind >= 0:
            count = _add_offer(plan, work, _unused_member(setting, plan, work, kind), count)
    return count


@inline
def _add_offer(plan: Plan, work: Work, vehicle: int, count: int) -> int:
    if work.offered_at[vehicle] == work.tally[0].stamp:
        return count
    work.offered_at[vehicle], work.offered[count] = work.tally[0].stamp, vehicle
    if has_room(plan.routes, vehicle) and _uniform(work) >= _SKIP_WHEN_INSERTING:
        return count + 1
    return count


@inline
def _unused_member(setting: Setting, plan: Plan, work: Work, kind: int) -> int:
    """A vehicle of the class without a route, or else the next in turn."""
    start, stop = setting.first[kind], setting.first[kind + 1]
    if stop - start == 1:
        return int(setting.members[start])
    place = work.spare[kind]
    # One step more than a full round, so that a class with no unused member moves on to the next.
    for _ in range(stop - start + 1):
        if not plan.routes.size[setting.members[place]]:
            break
        place = place + 1 if place + 1 < stop else start
    work.spare[kind] = place
    return int(setting.members[place])


@inline
def _keep(plan: Plan, work: Work, change: float) -> None:
    tally = work.tally[0]
    for vehicle in work.touched[: tally.touched]:
        if not work.is_unsaved[vehicle]:
            work.unsaved[tally.unsaved], work.is_unsaved[vehicle] = vehicle, True
            tally.unsaved += 1
    tally.above_best += change
    if tally.above_best < 0:
        for vehicle in work.unsaved[: tally.unsaved]:
            _copy(plan.routes, work.best, vehicle)
            work.is_unsaved[vehicle] = False
        tally.unsaved, tally.above_best = 0, 0.0


@inline
def _undo(setting: Setting, plan: Plan, work: Work, rows: Ints) -> None:
    for row in rows:
        plan.owner[row] = -1
    for vehicle in work.touched[: work.tally[0].touched]:
        _copy(work.before, plan.routes, vehicle)
        plan.costs[vehicle] = work.before_costs[vehicle]
        for action in plan.routes.actions[vehicle, : plan.routes.size[vehicle]]:
            if is_pickup(action):
                plan.owner[setting.row_of[request_of(action)]] = vehicle
