"""The dominance rules of the backward search, its beam, and the state of its subset-row cuts.

One label dominates another at the same action if every way to complete the other completes it too, for no more. With
limits on rides, that is the rule of Gschwind and Irnich (2015). Where a detour never saves, the first may lack some
of the other's riders, whose pickups it then skips (Ropke and Cordeau 2009).

Labels are extended from the latest to the earliest, so those extended before have no less time in hand. Those of one
action are kept in a trie by their riders, so that the look for a subset passes over all that are absent or too dear.
Its nodes are the slots of one hash table.
"""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from fleetform.heuristics.labelling.backward.space import BEAM_SIZES, CUT_WORDS, RoutePrices, RouteSpace, slot_for
from fleetform.heuristics.labelling.backward.time_costs import most_dearer
from fleetform.jit import inline, kernel
from fleetform.jit.bits import hashed
from fleetform.routing.actions import dropoff_of, is_dropoff, pickup_of, request_of

# A label must lose by more than this to survive. Each action of a route can hide so much of its reduced cost.
TIE = 1e-9


@inline
def rider_key(request: int) -> int:
    return hashed(-4 - pickup_of(request))


@kernel
def is_dominated_by_fewer_riders(space: RouteSpace, prices: RoutePrices, index: int, gap: float) -> bool:
    """Whether a label with only some of its riders dominates it, and is cheaper by the gap."""
    label = space.labels[index]
    riders = space.riders[label.first : label.first + label.size]
    most = label.cost - gap + TIE
    key = _root_key(label.action)
    depth = rider = 0
    slot = space.table[slot_for(space.table, key)]
    if not slot.is_used or slot.least > most or key == label.key:
        return False
    if _dominator_from(space, prices, slot.last, index, gap)[0] >= 0:
        return True
    while depth or rider < label.size:
        if rider == label.size:
            depth -= 1
            key = space.descent[depth].key
            rider = space.descent[depth].rider
            continue
        request = riders[rider].request
        rider += 1
        below = key ^ rider_key(request)
        if dropoff_of(request) == label.action or below == label.key:
            continue
        slot = space.table[slot_for(space.table, below)]
        if slot.is_used and slot.least <= most:
            if _dominator_from(space, prices, slot.last, index, gap)[0] >= 0:
                return True
            space.descent[depth].key = key
            space.descent[depth].rider = rider
            depth += 1
            key = below
    return False


@kernel
def best_dominator(space: RouteSpace, prices: RoutePrices, index: int, gap: float) -> tuple[int, float]:
    """A label with the same riders that dominates it, or -1; and by how much it is cheaper: the most, up to the gap."""
    slot = space.table[slot_for(space.table, space.labels[index].key)]
    best = -1
    saving = 0.0
    other = slot.last if slot.is_used else -1
    while other >= 0:
        other, more = _dominator_from(space, prices, other, index, saving)
        if other < 0:
            break
        best = other
        saving = max(more, saving)
        other = space.labels[other].chain if saving < gap else -1
    return best, saving


@inline
def _root_key(action: int) -> int:
    """The rider who alights at an action is in every label there."""
    return hashed(action) ^ rider_key(request_of(action)) if is_dropoff(action) else hashed(action)


@inline
def _dominator_from(space: RouteSpace, prices: RoutePrices, other: int, index: int, by: float) -> tuple[int, float]:
    """The first label of the chain from `other` on that dominates this one `by` so much, and by how much it does."""
    cost = space.labels[index].cost
    while other >= 0 and space.labels[other].least <= cost - by + TIE:
        at_most = _cost_in_place_of(space, prices, other, index, cost - by + TIE)
        if at_most <= cost - by + TIE:
            return other, cost - at_most
        other = space.labels[other].chain
    return -1, 0.0


@inline
def _cost_in_place_of(space: RouteSpace, prices: RoutePrices, first: int, second: int, most: float) -> float:
    """The first label's cost, with all that a completion of the second may cost more for it.

    It is infinite if the first cannot take every such completion, and may be so if it is above the `most`.
    """
    one = space.labels[first]
    other = space.labels[second]
    if one.cost > most or one.served & ~other.served or one.action != other.action:
        return np.inf
    if not _is_freer(one, other, other.time):
        return np.inf
    # For a cut that only the first has an odd number of, it may yet pay once more than the other.
    # If that is a reward, it may earn it once less where only the other has.
    cost = one.cost
    for word in range(CUT_WORDS):
        bits = (one.odd[word] ^ other.odd[word]) & (one.odd[word] ^ prices.rewards[word])
        while bits:
            cost += abs(prices.cut_price[64 * word + trailing_zeros(bits)])
            bits &= bits - 1
            if cost > most:
                return np.inf
    place = other.first
    for rider in space.riders[one.first : one.first + one.size]:
        while place < other.first + other.size and space.riders[place].request != rider.request:
            place += 1
        if place == other.first + other.size or not _is_freer(rider, space.riders[place], other.time):
            return np.inf
    if len(space.hinges):
        cost += most_dearer(space.hinges[first], space.hinges[second], other.time)
    return float(cost)


@inline
def _is_freer(one: Any, other: Any, time: float) -> bool:
    """Whether the first ride may begin as early as the other, for any time of the action up to this one.

    If the action is done at t, a ride may begin from max(soonest, t - left) on.
    """
    return bool(one.soonest <= other.soonest and (one.left >= other.left or time - one.left <= other.soonest))


@inline
def is_outside_the_beam(space: RouteSpace, index: int) -> bool:
    label = space.labels[index]
    width = space.beams.shape[2]
    return bool(width and label.score >= space.beams[label.action, min(label.size, BEAM_SIZES - 1), width - 1])


@inline
def settle(space: RouteSpace, index: int) -> None:
    """Enter a label that is to be extended, so that later ones are compared with it."""
    label = space.labels[index]
    key = _root_key(label.action)
    slot = _passed(space, key, label.cost)
    for rider in space.riders[label.first : label.first + label.size]:
        if dropoff_of(rider.request) != label.action:
            key ^= rider_key(rider.request)
            slot = _passed(space, key, label.cost)
    label.chain = space.table[slot].last
    label.least = min(label.cost, space.labels[label.chain].least) if label.chain >= 0 else label.cost
    space.table[slot].last = index
    beam = space.beams[label.action, min(label.size, BEAM_SIZES - 1)]
    place = len(beam) - 1
    while place > 0 and beam[place - 1] > label.score:
        beam[place] = beam[place - 1]
        place -= 1
    if len(beam):
        beam[place] = label.score


@inline
def _passed(space: RouteSpace, key: int, cost: float) -> int:
    """The slot of this node of the trie, which now has a label of this cost in or below it."""
    place = slot_for(space.table, key)
    slot = space.table[place]
    if not slot.is_used:
        space.tally[0].slots += 1
        slot.is_used = True
        slot.key = key
        slot.last = -1
        slot.least = np.inf
    slot.least = min(slot.least, cost)
    return place


@inline
def pay_cuts(prices: RoutePrices, label: Any, request: int) -> None:
    """Charge the label for each cut of which this request completes a pair, and flip those cuts' parity."""
    for word in range(CUT_WORDS):
        label.odd[word] &= prices.remembered[request, word]
        bits = label.odd[word] & prices.cuts_of[request, word]
        while bits:
            label.cost += prices.cut_price[64 * word + trailing_zeros(bits)]
            bits &= bits - 1
        label.odd[word] ^= prices.cuts_of[request, word]


@inline
def rewards_due(prices: RoutePrices, label: Any) -> float:
    """The most that a route could earn by completing pairs of which this label has one request."""
    due = 0.0
    for word in range(CUT_WORDS):
        bits = label.odd[word] & prices.rewards[word]
        while bits:
            due -= prices.cut_price[64 * word + trailing_zeros(bits)]
            bits &= bits - 1
    return due


@inline
def forget_closed_cuts(prices: RoutePrices, label: Any) -> None:
    for word in range(CUT_WORDS):
        bits = label.odd[word]
        while bits:
            bit = trailing_zeros(bits)
            bits &= bits - 1
            if label.time < prices.cut_opens[64 * word + bit]:
                label.odd[word] ^= 1 << bit
