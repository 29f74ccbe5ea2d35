"""Pricing in the forward search: completion bounds and a wider dominance drop the labels of no wanted group."""

import numpy as np

from fleetform.heuristics.labelling.forward.space import ONBOARD, OPEN, PICKED, SearchTask, Space, flip, word_of
from fleetform.jit import Ints, inline, kernel
from fleetform.jit.bits import hashed, lowest_member
from fleetform.network.travel.times import travel_time
from fleetform.routing.actions import dropoff_of, pickup_of
from fleetform.routing.cost import delay_cost
from fleetform.routing.problem import NO_NODE, Problem, node_after
from fleetform.routing.schedule import late, next_time

_FIRST_SLOTS = 256
_HALVINGS = 12


@kernel
def prune_layer(problem: Problem, task: SearchTask, space: Space, riders: Ints, start: int, stop: int) -> None:
    """Mark the labels of this layer that need not grow."""
    prices = task.prices
    tally = space.tally[0]
    if start == 0:  # A new vehicle.
        tally.rival_mask = 0
        for rider in range(len(riders)):
            space.least[rider] = np.inf
    if not prices.every and tally.rival_mask < min(stop, len(space.rivals) - 1):
        _index_rivals(space, start, stop)
    for index in range(start, stop):
        label = space.labels[index]
        if not label.dead:
            label.value = prices.weight * (label.cost + _least_rest(problem, space, riders, index)) - label.prize
    if prices.beam:
        _keep_beam(space, start, stop, prices.beam)
    for index in range(start, stop):
        label = space.labels[index]
        if not label.dead:
            label.dead = label.value - _most_gain(problem, task, space, riders, index) >= prices.ceiling[tally.vehicle]
        if not label.dead and not prices.every and not label.limited:
            _apply_dominance(prices.weight, space, index)


@inline
def wanted(task: SearchTask, space: Space, index: int, cost: float) -> bool:
    """Whether to keep a complete route. Short of `every` one, it must be the best so far for one of its riders."""
    label = space.labels[index]
    prices = task.prices
    value = prices.weight * cost - label.prize
    if not label.size or value >= prices.ceiling[space.tally[0].vehicle]:
        return False
    keep = prices.every
    for word in range(space.tally[0].words):
        bits = space.bits[word_of(space, index, PICKED) + word]
        while bits:
            rider = lowest_member(word, bits)
            bits &= bits - 1
            if value < space.least[rider]:
                space.least[rider] = value
                keep = True
    return keep


@inline
def _most_gain(problem: Problem, task: SearchTask, space: Space, riders: Ints, index: int) -> float:
    """The completion bound: the most that further pickups can take off the label's value.

        gain = max(0, sum_r max(0, prize_r - least delay cost_r) - min_r extra driving cost_r)

    Here r runs over the open riders, and the extra driving is what r needs beyond that which the value allows for
    already. Those who are out of reach are closed on the way.
    """
    label = space.labels[index]
    vehicle = space.tally[0].vehicle
    weight = task.prices.weight
    per_second = weight * problem.vehicles[vehicle].per_second
    here = node_after(problem, vehicle, label.action)
    allowed_for = label.value + label.prize - weight * label.cost
    prizes = 0.0
    least_extra = np.inf
    for word in range(space.tally[0].words):
        bits = space.bits[word_of(space, index, OPEN) + word]
        while bits:
            rider = lowest_member(word, bits)
            bits &= bits - 1
            pickup = pickup_of(riders[rider])
            dropoff = dropoff_of(riders[rider])
            time = next_time(problem, vehicle, label.action, label.time, pickup)
            if late(problem, pickup, time):
                flip(space, index, OPEN, rider)
                continue
            origin = problem.actions[pickup].node
            direct = travel_time(problem.travel, origin, problem.actions[dropoff].node)
            prize = task.prices.prize[riders[rider]] - weight * delay_cost(problem, dropoff, time + direct)
            extra = 0.0
            if per_second:
                extra = max(0.0, per_second * (travel_time(problem.travel, here, origin) + direct) - allowed_for)
            if prize > 0:
                prizes += prize
                least_extra = min(least_extra, extra)
    return float(max(0.0, prizes - least_extra))


@inline
def _least_rest(problem: Problem, space: Space, riders: Ints, index: int) -> float:
    """The least cost of taking the riders on board home. Lengths have no triangle inequality, and so no bound."""
    label = space.labels[index]
    vehicle = space.tally[0].vehicle
    rest = 0.0
    count = 0
    for word in range(space.tally[0].words):
        bits = space.bits[word_of(space, index, ONBOARD) + word]
        while bits:
            dropoff = dropoff_of(riders[lowest_member(word, bits)])
            bits &= bits - 1
            if problem.rates.per_delay:
                rest += delay_cost(problem, dropoff, next_time(problem, vehicle, label.action, label.time, dropoff))
            space.destinations[count] = problem.actions[dropoff].node
            count += 1
    if problem.vehicles[vehicle].per_second:
        here = node_after(problem, vehicle, label.action)
        seconds = _least_seconds(problem, here, space.destinations[:count], problem.vehicles[vehicle].end_node)
        rest += problem.vehicles[vehicle].per_second * seconds
    return rest


@inline
def _least_seconds(problem: Problem, here: int, nodes: Ints, end_node: int) -> float:
    """A lower bound on a route over all the nodes: the slowest over one of them to the end node, or over any two."""
    travel = problem.travel
    least = 0.0 if end_node == NO_NODE else travel_time(travel, here, end_node)
    for position, one in enumerate(nodes):
        to_one = travel_time(travel, here, one)
        least = max(least, to_one if end_node == NO_NODE else to_one + travel_time(travel, one, end_node))
        for other in nodes[:position]:
            one_first = to_one + travel_time(travel, one, other)
            other_first = travel_time(travel, here, other) + travel_time(travel, other, one)
            least = max(least, min(one_first, other_first))
    return least


@inline
def _rival_slot(space: Space, index: int) -> int:
    key = hashed(space.labels[index].action)
    for word in range(space.tally[0].words):
        key = hashed(key + space.bits[word_of(space, index, ONBOARD) + word])
    return int((key >> 32) & space.tally[0].rival_mask)


@inline
def _index_rivals(space: Space, start: int, stop: int) -> None:
    """Make the table large enough for the labels up to `stop`, and enter those of the earlier layers."""
    size = _FIRST_SLOTS
    while size < 4 * stop and size < len(space.rivals):
        size *= 2
    space.tally[0].rival_mask = size - 1
    for slot in range(size):
        space.rivals[slot] = -1
    for index in range(start):
        if not space.labels[index].dead and not space.labels[index].limited:
            slot = _rival_slot(space, index)
            space.labels[index].rival = space.rivals[slot]
            space.rivals[slot] = index


@inline
def _apply_dominance(weight: float, space: Space, index: int) -> None:
    """Drop the label if another dominates it, and otherwise those that it dominates."""
    label = space.labels[index]
    slot = _rival_slot(space, index)
    other = space.rivals[slot]
    while other >= 0:
        rival = space.labels[other]
        if rival.action == label.action and not rival.dead:
            if _dominates(weight, space, other, index):
                label.dead = True
                return
            rival.dead = _dominates(weight, space, index, other)
        other = rival.rival
    label.rival = space.rivals[slot]
    space.rivals[slot] = index


@inline
def _dominates(weight: float, space: Space, one: int, other: int) -> bool:
    """Whether one label is no later, no dearer after prizes, has the same riders on board, and no fewer open."""
    first, second = space.labels[one], space.labels[other]
    if first.time > second.time or weight * first.cost - first.prize > weight * second.cost - second.prize:
        return False
    differ = 0
    for word in range(space.tally[0].words):
        differ |= space.bits[word_of(space, one, ONBOARD) + word] ^ space.bits[word_of(space, other, ONBOARD) + word]
        differ |= ~space.bits[word_of(space, one, OPEN) + word] & space.bits[word_of(space, other, OPEN) + word]
    return differ == 0


@inline
def _keep_beam(space: Space, start: int, stop: int, beam: int) -> None:
    """Keep about `beam` labels, those of least value, by halving the range of values."""
    low = np.inf
    high = -np.inf
    for label in space.labels[start:stop]:
        if not label.dead:
            low = min(low, label.value)
            high = max(high, label.value)
    if _alive_up_to(space, start, stop, np.inf) <= beam:
        return
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        if _alive_up_to(space, start, stop, middle) >= beam:
            high = middle
        else:
            low = middle
    # Many labels may tie between the two values, so of those only the first are kept.
    alive = 0
    for label in space.labels[start:stop]:
        if not label.dead:
            label.dead = label.value > high or (label.value > low and alive >= 2 * beam)
        if not label.dead:
            alive += 1


@inline
def _alive_up_to(space: Space, start: int, stop: int, value: float) -> int:
    alive = 0
    for label in space.labels[start:stop]:
        if not label.dead and label.value <= value:
            alive += 1
    return alive
