"""The exact search: the cheapest route for every group of requests that one vehicle can serve.

A label is a partial route. Labels grow one action at a time, a layer per length, so small groups are found
first and a search that is cut short still has them. Of two labels with the same riders picked up, the same
on board and the same last action, one that is no earlier and no cheaper is dropped. That does not hold while
a rider with a ride limit is on board, whose pickup may yet be put off, so such labels are all kept. The same
goes for a vehicle with a limit on its route's duration, or with breaks. A label's time leaves the breaks out: they
are placed once a route is complete.

With criteria, the search finds each route that no other of its group dominates (`pareto.py`).

This is label setting for pickup and delivery, after Dumas, Desrosiers and Soumis (1991).
"""

import numpy as np

from fleetform.heuristics.labelling.forward.completion import is_in_time
from fleetform.heuristics.labelling.forward.criteria import has_criteria
from fleetform.heuristics.labelling.forward.equals import NO_EQUAL, Equals
from fleetform.heuristics.labelling.forward.pareto import is_undominated
from fleetform.heuristics.labelling.forward.pruning import prune_layer
from fleetform.heuristics.labelling.forward.recording import grow_by_insertion, record_groups, record_routes
from fleetform.heuristics.labelling.forward.space import (
    ONBOARD,
    OPEN,
    OUT_OF_ROOM,
    OUT_OF_TIME,
    OUTGROWN,
    PICKED,
    SearchTask,
    Space,
    clear_table,
    flip,
    is_priced,
    trace,
    word_of,
)
from fleetform.jit import Ints, inline, kernel, scalar
from fleetform.jit.bits import hashed, lowest_member
from fleetform.routing.actions import START, dropoff_of, is_pickup, pickup_of, request_of
from fleetform.routing.breaks import NO_BREAKS, break_of, is_due
from fleetform.routing.cost import step_cost
from fleetform.routing.load import board, fits, load_before
from fleetform.routing.problem import NEVER, Problem
from fleetform.routing.schedule import SLACK, can_finish, finish_time, late, next_time, out_of_turn
from fleetform.routing.timetable import schedule


@scalar
def search_vehicles(problem: Problem, task: SearchTask, space: Space, start: int, stop: int) -> int:
    """Search vehicles until half the output space is taken, and return the first one not searched."""
    tally = space.tally[0]
    tally.found = 0
    tally.actions = 0
    for vehicle in range(start, stop):
        if 2 * tally.found >= len(space.found) or 2 * tally.actions >= len(space.actions):
            return vehicle
        tally.vehicle = vehicle
        tally.flags = 0
        tally.most_found = tally.found + min(len(space.found) // 2, task.most_groups)
        tally.most_actions = tally.actions + len(space.actions) // 2
        riders = task.riders[task.first[vehicle] : task.first[vehicle + 1]]
        deadline = min(task.deadline, task.clock[0] + task.seconds)
        first_found = tally.found
        _grow_layers(problem, task, space, riders, deadline)
        if tally.flags == OUTGROWN:
            grow_by_insertion(problem, task, space, riders[task.onboard[vehicle] :], first_found, deadline)
        task.flags[vehicle] = tally.flags
    return stop


@inline
def _grow_layers(problem: Problem, task: SearchTask, space: Space, riders: Ints, deadline: float) -> None:
    tally = space.tally[0]
    _add_root_label(problem, space, riders, task.onboard[tally.vehicle])
    # With prices, the completion bound closes these riders and more, and only for the labels that need it.
    is_bounded = is_priced(task.prices) and not has_criteria(task.criteria)
    tally.paired = task.insert_larger and not is_bounded and len(riders) * tally.words <= len(space.partners)
    if tally.paired and task.clock[0] < deadline:
        _find_partners(problem, space, riders, task.onboard[tally.vehicle])
    start = 0  # the first label of the layer
    length = 0  # of its routes
    while start < tally.labels:
        stop = tally.labels
        clear_table(space, 4 * (stop - start) + len(riders))
        if has_criteria(task.criteria):
            record_routes(problem, task, space, start, stop, length)
        else:
            record_groups(problem, task, space, start, stop, length)
            if is_priced(task.prices):
                prune_layer(problem, task, space, riders, start, stop)
        for label in range(start, stop):
            if task.clock[0] >= deadline and len(riders):
                tally.flags |= OUT_OF_TIME
            if tally.flags & (OUT_OF_TIME | OUT_OF_ROOM):
                return
            if not space.labels[label].dead:
                _expand(problem, task, space, riders, label)
        start = stop
        length += 1


@inline
def _add_root_label(problem: Problem, space: Space, riders: Ints, onboard: int) -> None:
    """Make the first label: nothing is done yet, some riders are on board, and all the others are open."""
    tally = space.tally[0]
    tally.words = (len(riders) + 63) // 64
    tally.labels = 1
    for word in range(3 * tally.words):
        space.bits[word] = 0
    for rider in range(len(riders)):
        flip(space, 0, ONBOARD if rider < onboard else OPEN, rider)
    for rider in range(onboard):
        space.scratch.route[rider] = dropoff_of(riders[rider])
    root = space.labels[0]
    root.parent = -1
    root.action = START
    root.time = root.cost = root.prize = 0.0
    root.key = root.size = root.dead = 0
    root.load = load_before(problem, space.scratch.route[:onboard])
    tally.breaks = _may_need_a_break(problem, tally.vehicle, riders)
    root.limited = problem.vehicles[tally.vehicle].max_duration < NEVER or tally.breaks


@inline
def _may_need_a_break(problem: Problem, vehicle: int, riders: Ints) -> bool:
    """Whether some route with these riders could last until the vehicle's next break is due."""
    if not problem.vehicles[vehicle].breaks:
        return False
    finish = finish_time(problem, vehicle, START, 0.0)
    for rider in riders:
        dropoff = dropoff_of(rider)
        finish = max(finish, finish_time(problem, vehicle, dropoff, problem.actions[dropoff].latest + SLACK))
    return is_due(break_of(problem, vehicle, 0), finish)


@inline
def _expand(problem: Problem, task: SearchTask, space: Space, riders: Ints, index: int) -> None:
    """Add the labels that follow from this one by one pickup or drop-off."""
    tally = space.tally[0]
    label = space.labels[index]
    dropoffs = _list_dropoffs(space, riders, index)
    # A full label takes no further pickup. One is still tried, to learn whether insertion has larger groups to build.
    full = label.size >= task.exact_size
    choices = dropoffs
    if not full or (task.insert_larger and not tally.flags & OUTGROWN):
        choices = _list_pickups(problem, space, riders, index, dropoffs)

    for choice in range(choices):
        action = space.next_actions[choice]
        if (
            not index
            and len(task.may_open)
            and not task.may_open[task.first[tally.vehicle] + space.next_riders[choice]]
        ):
            continue
        if len(task.equals.first) and _breaks_order_of_equals(task.equals, space, riders, index, action):
            continue
        time = next_time(problem, tally.vehicle, label.action, label.time, action)
        if out_of_turn(problem, label.action, action) and not task.criteria.counts_times:
            continue
        if not _can_be_completed(problem, space, dropoffs, action, time):
            continue
        cost = label.cost + step_cost(problem, tally.vehicle, label.action, action, time)
        if label.limited:
            time, cost = _with_ride_limits(problem, space, dropoffs, index, action)
        if cost == np.inf:
            continue
        if full and is_pickup(action):
            tally.flags |= OUTGROWN
        else:
            _add_label(problem, task, space, index, space.next_riders[choice], action, time, cost)


@inline
def _breaks_order_of_equals(equals: Equals, space: Space, riders: Ints, index: int, action: int) -> bool:
    """Whether a rider would board other than straight after the last of their equals, or alight before one."""
    request = request_of(action)
    if equals.first[request] == NO_EQUAL:
        return False
    last = NO_EQUAL
    for word in range(space.tally[0].words):
        bits = space.bits[word_of(space, index, PICKED if is_pickup(action) else ONBOARD) + word]
        while bits:
            other = riders[lowest_member(word, bits)]
            bits &= bits - 1
            if equals.first[other] == equals.first[request]:
                if not is_pickup(action):
                    return bool(other != request)
                last = other
    return bool(last != NO_EQUAL and last != equals.before[request])


@inline
def _list_dropoffs(space: Space, riders: Ints, index: int) -> int:
    """Begin `space.next_actions` with the drop-offs of those on board, and return their number."""
    count = 0
    for word in range(space.tally[0].words):
        bits = space.bits[word_of(space, index, ONBOARD) + word]
        while bits:
            rider = lowest_member(word, bits)
            bits &= bits - 1
            space.next_riders[count] = rider
            space.next_actions[count] = dropoff_of(riders[rider])
            count += 1
    return count


@inline
def _list_pickups(problem: Problem, space: Space, riders: Ints, index: int, count: int) -> int:
    """Add the pickups that are in time and fit to the `count` next actions, and return the new count.

    A rider who is out of reach now stays so, and is closed for this label and all that follow from it.
    """
    vehicle = space.tally[0].vehicle
    label = space.labels[index]
    for word in range(space.tally[0].words):
        bits = space.bits[word_of(space, index, OPEN) + word]
        while bits:
            rider = lowest_member(word, bits)
            bits &= bits - 1
            pickup = pickup_of(riders[rider])
            if late(problem, pickup, next_time(problem, vehicle, label.action, label.time, pickup)):
                flip(space, index, OPEN, rider)
            elif fits(problem, vehicle, board(problem, label.load, pickup)):
                space.next_riders[count] = rider
                space.next_actions[count] = pickup
                count += 1
    return count


@inline
def _can_be_completed(problem: Problem, space: Space, dropoffs: int, action: int, time: float) -> bool:
    """Whether, after this action, any two riders on board could still be taken home in time."""
    vehicle = space.tally[0].vehicle
    # Those who are on board after it, each with the time at which they could alight next.
    homes, arrivals, _ = space.scratch
    count = 0
    for position in range(dropoffs + is_pickup(action)):
        dropoff = space.next_actions[position] if position < dropoffs else dropoff_of(request_of(action))
        if dropoff == action:
            if late(problem, dropoff, time):
                return False
            continue
        arrival = next_time(problem, vehicle, action, time, dropoff)
        if late(problem, dropoff, arrival):
            if position < dropoffs:
                return False
            arrival = np.inf  # Another rider's stop may yet be a shortcut for the new one.
        homes[count], arrivals[count] = dropoff, arrival
        count += 1
    for one in range(count - 1, 0, -1):
        for other in range(one):
            if not (
                is_in_time(problem, vehicle, homes[other], arrivals[other], homes[one])
                or is_in_time(problem, vehicle, homes[one], arrivals[one], homes[other])
            ):
                return False
    return can_finish(problem, vehicle, action, time)


@inline
def _can_do(problem: Problem, vehicle: int, last: int, time: float, first: int, second: int) -> bool:
    """Whether these two actions are in time, in this order and straight after `last`."""
    time = next_time(problem, vehicle, last, time, first)
    return not late(problem, first, time) and is_in_time(problem, vehicle, first, time, second)


@kernel
def _find_partners(problem: Problem, space: Space, riders: Ints, onboard: int) -> None:
    """Fill in each candidate's partners: those that the vehicle could pick up after it, if it served no others."""
    vehicle = space.tally[0].vehicle
    words = space.tally[0].words
    for word in range(len(riders) * words):
        space.partners[word] = 0
    for rider in range(onboard, len(riders)):
        pickup = pickup_of(riders[rider])
        dropoff = dropoff_of(riders[rider])
        start = next_time(problem, vehicle, START, 0.0, pickup)
        for other in range(onboard, len(riders)):
            second = pickup_of(riders[other])
            time = next_time(problem, vehicle, pickup, start, second)
            if late(problem, second, time):
                continue
            second_dropoff = dropoff_of(riders[other])
            if (
                _can_do(problem, vehicle, pickup, start, dropoff, second)
                or _can_do(problem, vehicle, second, time, dropoff, second_dropoff)
                or _can_do(problem, vehicle, second, time, second_dropoff, dropoff)
            ):
                space.partners[rider * words + (other >> 6)] |= 1 << (other & 63)


@kernel
def _with_ride_limits(problem: Problem, space: Space, dropoffs: int, label: int, action: int) -> tuple[float, float]:
    """The action's time and the cost so far from a full schedule, or an infinite cost if it is hopeless."""
    vehicle = space.tally[0].vehicle
    route, times, _ = space.scratch
    length = trace(space, label, route) + 1
    route[length - 1] = action
    # Each rider with a limit must at least be able to alight next.
    for dropoff in space.next_actions[:dropoffs]:
        if dropoff != action and problem.actions[dropoff].max_ride < NEVER:
            route[length] = dropoff
            if schedule(problem, vehicle, route[: length + 1], times, NO_BREAKS) == np.inf:
                return 0.0, np.inf
    cost = schedule(problem, vehicle, route[:length], times, NO_BREAKS)
    return times[length - 1], cost


@inline
def _add_label(
    problem: Problem, task: SearchTask, space: Space, parent: int, rider: int, action: int, time: float, cost: float
) -> None:
    """Write the label into the first free place, and keep it there unless another dominates it."""
    tally = space.tally[0]
    index = tally.labels
    if index == len(space.labels) or word_of(space, index + 1, 0) > len(space.bits):
        tally.flags |= OUT_OF_ROOM
        return
    old = space.labels[parent]
    new = space.labels[index]
    new.parent = parent
    new.action = action
    new.time = time
    new.cost = cost
    new.key = old.key ^ hashed(action)
    new.load = board(problem, old.load, action)
    new.size = old.size
    new.prize = old.prize
    new.limited = old.limited
    new.dead = False
    source = word_of(space, parent, 0)
    target = word_of(space, index, 0)
    for word in range(3 * tally.words):
        space.bits[target + word] = space.bits[source + word]
    flip(space, index, ONBOARD, rider)

    request = request_of(action)
    if problem.actions[dropoff_of(request)].max_ride < NEVER:
        new.limited += 1 if is_pickup(action) else -1
    if is_pickup(action):
        new.size += 1
        flip(space, index, PICKED, rider)
        flip(space, index, OPEN, rider)
        if is_priced(task.prices):
            new.prize += task.prices.prize[request]
        if tally.paired:
            for word in range(tally.words):
                space.bits[word_of(space, index, OPEN) + word] &= space.partners[rider * tally.words + word]

    if new.limited or is_undominated(problem, task.criteria, space, index):
        tally.labels += 1
