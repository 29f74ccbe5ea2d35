"""Backward label setting for the routes of one kind of vehicle (Ropke and Cordeau 2009; Gschwind and Irnich 2015).

Backwards, one search serves all the vehicles that differ only in where and when they set out: a label without riders is
a whole route for each that can get to it in time.

The search is a relaxation: it finds every route's reduced cost or less. A route that it finds may serve a request twice
where `NgMemory` lets it, and takes no breaks. Its riders' times may count for less than they are (`time_costs.py`).
"""

from typing import Any, NamedTuple

import numpy as np

from fleetform.heuristics.labelling.backward.compatibility import MARGIN, Compatibility, NgMemory
from fleetform.heuristics.labelling.backward.dominance import (
    best_dominator,
    forget_closed_cuts,
    is_dominated_by_fewer_riders,
    is_outside_the_beam,
    pay_cuts,
    rewards_due,
    rider_key,
    settle,
)
from fleetform.heuristics.labelling.backward.space import (
    CUT_WORDS,
    RoutePrices,
    RouteSpace,
    keep_the_draft,
    pop,
    push,
    release,
)
from fleetform.heuristics.labelling.backward.time_costs import extend_time_cost, time_cost
from fleetform.jit import Floats, Ints, Records, anywhere, inline, kernel
from fleetform.jit.bits import hashed, lowest_member
from fleetform.routing.actions import FINISH, START, dropoff_of, is_dropoff, pickup_of, request_of
from fleetform.routing.legs import leg_cost, leg_seconds
from fleetform.routing.load import EMPTY, board, may_carry
from fleetform.routing.problem import NEVER, Problem
from fleetform.routing.routes import Routes

# A beam's guess at what a label's pickups will add: these shares of the way from the farthest, and from each.
_OF_THE_FARTHEST, _OF_EACH = 0.5, 0.4


class Subproblem(NamedTuple):
    """The pricing subproblem of one kind of vehicle: those whose `kinds` entry is `vehicle`."""

    vehicle: int
    kinds: Ints
    compatibility: Compatibility
    ng_memory: NgMemory
    prices: RoutePrices
    may_skip: bool  # whether a route without one of its requests is a route too, and no dearer but for the prize
    windows: Records  # by the last bits of an `arc_key`: when its action may be done. Empty, if no arc is removed
    gap: float  # above 0, the search also notes how to reach every route that is within so much of the best
    next_actions: Ints  # work space


@kernel
def extend_labels(problem: Problem, subproblem: Subproblem, space: RouteSpace, most: int) -> bool:
    """Extend at most `most` labels from the queue. Returns True if the search is over."""
    tally = space.tally[0]
    if not tally.labels:
        _add_root_label(problem, subproblem, space)
    for _ in range(most):
        if not tally.queued:
            return True
        index = pop(space)
        label = space.labels[index]
        if label.action != FINISH:
            if not _is_worth_extending(problem, subproblem, space, index):
                release(space, index)
                continue
            settle(space, index)
            if subproblem.gap:
                _note_arc(space, label.parent, index, 0.0)
            if not label.size:
                _complete(problem, subproblem, space, index)
        choices = _list_choices(problem, subproblem, space, index)
        if not _has_room(subproblem, space, choices, label.size + 1):
            tally.out_of_room = True
            return True
        for action in subproblem.next_actions[:choices]:
            _extend(problem, subproblem, space, index, action)
    return False


@anywhere
def arc_key(key: Any, following: Any) -> Any:
    """A hash of the step to a label with this key from one with the `following`."""
    return (key + 3 * following) >> 20


@inline
def _has_room(subproblem: Subproblem, space: RouteSpace, choices: int, riders: int) -> bool:
    """Whether so many new labels would fit, with so many riders each."""
    tally = space.tally[0]
    if tally.labels + choices >= len(space.labels) or tally.riders + choices * riders >= len(space.riders):
        return False
    if subproblem.gap and (tally.arcs + tally.queued + choices >= len(space.arcs) or tally.found == len(space.found)):
        return False
    return bool(4 * (tally.slots + len(space.descent)) < 3 * len(space.table))


@inline
def _is_worth_extending(problem: Problem, subproblem: Subproblem, space: RouteSpace, index: int) -> bool:
    if is_outside_the_beam(space, index) or _is_dominated(subproblem, space, index):
        return False
    return _any_two_can_board(problem, subproblem, space, index)


@inline
def _is_dominated(subproblem: Subproblem, space: RouteSpace, index: int) -> bool:
    """Whether another label makes this one needless. If that has the same riders, its routes go on as that one's."""
    if subproblem.may_skip and is_dominated_by_fewer_riders(space, subproblem.prices, index, subproblem.gap):
        return True
    other, excess = best_dominator(space, subproblem.prices, index, subproblem.gap)
    if other >= 0 and excess < subproblem.gap:
        _note_arc(space, space.labels[index].parent, other, excess)
    return other >= 0


@inline
def _note_arc(space: RouteSpace, source: int, target: int, excess: float) -> None:
    arc = space.arcs[space.tally[0].arcs]
    arc.source = source
    arc.target = target
    arc.excess = excess
    space.tally[0].arcs += 1


@inline
def _add_root_label(problem: Problem, subproblem: Subproblem, space: RouteSpace) -> None:
    root = space.labels[0]
    root.action = FINISH
    root.parent = -1
    root.time = problem.vehicles[subproblem.vehicle].end + MARGIN
    root.left = problem.vehicles[subproblem.vehicle].max_duration + MARGIN
    root.soonest = -NEVER
    root.cost = 0.0
    root.load = EMPTY
    root.served = root.first = root.size = root.length = 0
    root.key = hashed(FINISH)
    for word in range(CUT_WORDS):
        root.odd[word] = 0
    space.tally[0].labels = 1
    push(space, 0)


@inline
def _list_choices(problem: Problem, subproblem: Subproblem, space: RouteSpace, index: int) -> int:
    """Fill `subproblem.next_actions` with what could come just before the label, and return their number."""
    label = space.labels[index]
    riders = space.riders[label.first : label.first + label.size]
    compatibility = subproblem.compatibility
    count = 0
    for rider in riders:
        subproblem.next_actions[count] = pickup_of(rider.request)
        count += 1
    if label.length + label.size > len(compatibility.earliest):
        # Only a route that goes round in circles has more drop-offs than there are requests.
        space.tally[0].too_long = index
        return count
    for word in range(compatibility.within.shape[1]):
        bits = -1 if label.action == FINISH else compatibility.precede[label.action, word]
        for rider in riders:
            bits &= compatibility.within[rider.request, word]
        while bits:
            request = lowest_member(word, bits)
            bits &= bits - 1
            if request >= len(compatibility.within) or compatibility.earliest[dropoff_of(request)] > label.time:
                continue
            if not may_carry(problem, subproblem.vehicle, label.load, pickup_of(request)):
                continue
            if not _has_served(subproblem.ng_memory, label.action, label.served, request):
                subproblem.next_actions[count] = dropoff_of(request)
                count += 1
    return count


@inline
def _has_served(ng_memory: NgMemory, action: int, served: int, request: int) -> bool:
    if not served:
        return False
    place = ng_memory.place[action, request]
    return bool(place >= 0 and served & (1 << place))


@inline
def _extend(problem: Problem, subproblem: Subproblem, space: RouteSpace, parent: int, action: int) -> None:
    """Write the label with this action in front into the first free place, and queue it unless it is hopeless."""
    tally = space.tally[0]
    old = space.labels[parent]
    request = request_of(action)
    key = old.key ^ hashed(old.action) ^ hashed(action) ^ rider_key(request)
    time = problem.actions[action].latest + MARGIN
    # The action cannot be sooner than this. Waiting for it makes the rides that go on after it end later.
    floor = subproblem.compatibility.earliest[action]
    if len(subproblem.windows):
        window = subproblem.windows[arc_key(key, old.key) & (len(subproblem.windows) - 1)]
        if window.earliest > old.time:
            return
        time = min(time, window.latest)
        floor = max(floor, window.earliest)
    seconds = leg_seconds(problem, subproblem.vehicle, action, old.action)
    time = min(time, old.time - seconds)
    if time < floor:
        return

    new = space.labels[tally.labels]
    new.first = tally.riders
    new.size = 0
    for rider in space.riders[old.first : old.first + old.size]:
        if rider.request == request:
            floor = max(floor, rider.soonest)
            if time < floor or seconds > rider.left:
                return
        else:
            _add_rider(space, new, rider.request, rider.left - seconds, rider.soonest)
    if is_dropoff(action):
        longest = problem.actions[action].max_ride + MARGIN
        _add_rider(space, new, request, longest, subproblem.compatibility.earliest[pickup_of(request)])
    farthest = each = 0.0
    for rider in space.riders[new.first : new.first + new.size]:
        rider.soonest = max(rider.soonest, floor - rider.left)
        approach = leg_seconds(problem, subproblem.vehicle, pickup_of(rider.request), action)
        if approach > rider.left or time - approach < rider.soonest:
            return
        if space.beams.shape[2]:
            way = leg_cost(problem, subproblem.vehicle, pickup_of(rider.request), action)
            farthest = max(farthest, way)
            each += way
    new.left = old.left - seconds
    new.soonest = max(old.soonest, floor - new.left) if new.left < NEVER / 2 else -NEVER
    if new.left < 0 or time < new.soonest:
        return

    prices = subproblem.prices
    new.action = action
    new.parent = parent
    new.time = time
    new.length = old.length + 1
    new.key = key
    new.load = board(problem, old.load, pickup_of(request) if is_dropoff(action) else dropoff_of(request))
    new.cost = old.cost + prices.weight * leg_cost(problem, subproblem.vehicle, action, old.action)
    for word in range(CUT_WORDS):
        new.odd[word] = old.odd[word]
    if is_dropoff(action):
        new.cost -= prices.prize[request]
        pay_cuts(prices, new, request)
    if len(space.hinges):
        extend_time_cost(problem, space, tally.labels, seconds, floor, prices.per_time[action])
    if _is_no_better_than_ending(problem, subproblem, action, new.cost - rewards_due(prices, new)):
        return
    new.score = new.cost + prices.weight * (_OF_THE_FARTHEST * farthest + _OF_EACH * each)
    if is_outside_the_beam(space, tally.labels):
        return
    forget_closed_cuts(prices, new)
    new.served = _served_after(problem, subproblem, old.action, old.served, action, time)
    if not _is_dominated(subproblem, space, tally.labels):
        push(space, keep_the_draft(space))


@inline
def _is_no_better_than_ending(problem: Problem, subproblem: Subproblem, action: int, cost: float) -> bool:
    """Whether any route with this label would cost no more without all the label's requests."""
    if not subproblem.prices.idling_is_free or not subproblem.may_skip:
        return False
    return bool(
        cost - subproblem.gap >= subproblem.prices.weight * leg_cost(problem, subproblem.vehicle, action, FINISH)
    )


@inline
def _add_rider(space: RouteSpace, label: Any, request: int, left: float, soonest: float) -> None:
    place = label.first + label.size
    while place > label.first and space.riders[place - 1].request > request:
        space.riders[place] = space.riders[place - 1]
        place -= 1
    rider = space.riders[place]
    rider.request = request
    rider.left = left
    rider.soonest = soonest
    label.size += 1


@inline
def _served_after(
    problem: Problem, subproblem: Subproblem, following: int, served: int, action: int, time: float
) -> int:
    """The bits of those requests in the action's ng-memory that cannot come before it."""
    bits = 0
    for place in range(subproblem.ng_memory.size[action]):
        request = subproblem.ng_memory.requests[action, place]
        dropoff = dropoff_of(request)
        is_closed = request == request_of(action) or _has_served(subproblem.ng_memory, following, served, request)
        earliest = subproblem.compatibility.earliest[dropoff]
        if is_closed or time - leg_seconds(problem, subproblem.vehicle, dropoff, action) < earliest:
            bits |= 1 << place
    return bits


@inline
def _any_two_can_board(problem: Problem, subproblem: Subproblem, space: RouteSpace, index: int) -> bool:
    """Whether each two of the label's riders could be picked up in time, in one order or the other."""
    label = space.labels[index]
    for one in range(label.first + 1, label.first + label.size):
        for other in range(label.first, one):
            can_board = False
            for earlier, later in ((one, other), (other, one)):
                rider = space.riders[earlier]
                second = pickup_of(space.riders[later].request)
                onward = leg_seconds(problem, subproblem.vehicle, second, label.action)
                between = leg_seconds(problem, subproblem.vehicle, pickup_of(rider.request), second)
                time = min(problem.actions[second].latest + MARGIN, label.time - onward) - between
                if time >= rider.soonest and onward + between <= rider.left:
                    can_board = True
                    break
            if not can_board:
                return False
    return True


@inline
def _complete(problem: Problem, subproblem: Subproblem, space: RouteSpace, index: int) -> None:
    """Offer a label without riders to each vehicle that can set out to it."""
    label = space.labels[index]
    request = request_of(label.action)
    least = 0.0
    driver = -1
    first = subproblem.compatibility.first
    for start in subproblem.compatibility.starts[first[request] : first[request + 1]]:
        if start.arrival > label.time:
            break
        if subproblem.kinds[start.vehicle] != subproblem.vehicle:
            continue
        state = problem.vehicles[start.vehicle]
        # A break before the first action changes when the vehicle sets out.
        drive = 0.0 if state.breaks else start.arrival - state.ready
        if drive > label.left or label.time - drive < label.soonest:
            continue
        prices = subproblem.prices
        reduced = label.cost + prices.weight * start.cost + prices.convexity_dual[start.vehicle]
        if len(space.hinges):
            reduced += time_cost(space.hinges[index], start.arrival)
        best = space.best[start.vehicle]
        if reduced < best.reduced:
            best.reduced = reduced
            best.label = index
        if subproblem.gap:
            if reduced < best.reduced + subproblem.gap:
                _note_route(space, index, start.vehicle, reduced)
        elif reduced < least:
            least = reduced
            driver = start.vehicle
    if driver >= 0:
        _note_route(space, index, driver, least)


@inline
def _note_route(space: RouteSpace, label: int, vehicle: int, reduced: float) -> None:
    tally = space.tally[0]
    if tally.found < len(space.found):
        found = space.found[tally.found]
        found.reduced = reduced
        found.label = label
        found.vehicle = vehicle
        tally.found += 1


@kernel
def trace_routes(problem: Problem, labels: Records, found: Records, routes: Routes, costs: Floats, seen: Ints) -> None:
    """Write out the routes found. The cost of one that serves a request twice is NaN. `seen` begins at -1."""
    for number in range(len(found)):
        index = found[number].label
        routes.size[number] = labels[index].length
        last = START
        cost = 0.0
        for place in range(routes.size[number] + 1):
            action = labels[index].action
            cost += leg_cost(problem, found[number].vehicle, last, action)
            if action != FINISH:
                routes.actions[number, place] = action
                if seen[action] == number:
                    cost = np.nan
                seen[action] = number
            last = action
            index = labels[index].parent
        costs[number] = cost
