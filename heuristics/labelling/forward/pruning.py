"""Pricing in the forward search: completion bounds and a wider dominance drop the labels of no wanted group."""

import numpy as np

from fleetform.heuristics.labelling.forward.completion import can_pay
from fleetform.heuristics.labelling.forward.dropoffs import least_rest
from fleetform.heuristics.labelling.forward.space import ONBOARD, OPEN, PICKED, SearchTask, Space, word_of
from fleetform.jit import Ints, inline, kernel
from fleetform.jit.bits import hashed, lowest_member
from fleetform.routing.problem import Problem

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
            rest = least_rest(problem, space, riders, index)
            label.dead = rest == np.inf
            label.value = prices.weight * (label.cost + rest) - label.prize
    if prices.beam:
        _keep_beam(space, start, stop, prices.beam)
    for index in range(start, stop):
        label = space.labels[index]
        if not label.dead:
            label.dead = not can_pay(problem, prices, space, riders, index)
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
