"""The dominance rules of the backward search, its beam, and the state of its subset-row cuts.

One label dominates another at the same action if every way to complete the other completes it too, for no more. With
limits on rides, that is the rule of Gschwind and Irnich (2015). Where a detour never saves, the first may lack some
of the other's riders, whose pickups it then skips (Ropke and Cordeau 2009).

Labels are extended from the latest to the earliest, so those extended before have no less time in hand.
"""

from typing import Any

from numba.cpython.unsafe.numbers import trailing_zeros

from fleetform.heuristics.labelling.backward.space import BEAM_SIZES, CUT_WORDS, RoutePrices, RouteSpace, slot_for
from fleetform.heuristics.labelling.backward.time_costs import most_dearer
from fleetform.jit import inline, kernel
from fleetform.jit.bits import hashed
from fleetform.routing.actions import dropoff_of, pickup_of

# Of a label's riders, so many are each left out or not in the look for one that dominates it.
_MOST_LEFT_OUT = 6
# A label must lose by more than this to survive. Each action of a route can hide so much of its reduced cost.
TIE = 1e-9


@inline
def rider_key(request: int) -> int:
    return hashed(-4 - pickup_of(request))


@kernel
def is_dominated(space: RouteSpace, prices: RoutePrices, index: int, by_fewer_riders: bool) -> bool:
    label = space.labels[index]
    riders = space.riders[label.first : label.first + label.size]
    # The rider who alights at the label's action is the last, and is in every label at that action.
    optional = label.size
    if label.size and dropoff_of(riders[label.size - 1].request) == label.action:
        optional -= 1
    optional = min(optional, _MOST_LEFT_OUT) if by_fewer_riders else 0
    key = label.key
    for subset in range(1 << optional):
        if subset:
            # In a Gray code, each subset differs from the last by one rider.
            key ^= rider_key(riders[trailing_zeros(subset)].request)
        other = space.table[slot_for(space.table, key)].last - 1
        while other >= 0 and space.labels[other].least <= label.cost + TIE:
            if _dominates(space, prices, other, index):
                return True
            other = space.labels[other].chain
    return False


@inline
def _dominates(space: RouteSpace, prices: RoutePrices, first: int, second: int) -> bool:
    one = space.labels[first]
    other = space.labels[second]
    if one.cost > other.cost + TIE or one.served & ~other.served or one.action != other.action:
        return False
    if not _is_freer(one, other, other.time):
        return False
    # For a cut that only the first has an odd number of, it may yet pay once more than the other.
    # If that is a reward, it may earn it once less where only the other has.
    cost = one.cost
    for word in range(CUT_WORDS):
        bits = (one.odd[word] ^ other.odd[word]) & (one.odd[word] ^ prices.rewards[word])
        while bits:
            cost += abs(prices.cut_price[64 * word + trailing_zeros(bits)])
            bits &= bits - 1
            if cost > other.cost + TIE:
                return False
    for rider in space.riders[one.first : one.first + one.size]:
        place = other.first
        while place < other.first + other.size and space.riders[place].request != rider.request:
            place += 1
        if place == other.first + other.size or not _is_freer(rider, space.riders[place], other.time):
            return False
    if len(space.hinges):
        cost += most_dearer(space.hinges[first], space.hinges[second], other.time)
    return bool(cost <= other.cost + TIE)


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
    slot = space.table[slot_for(space.table, label.key)]
    label.chain = slot.last - 1
    label.least = min(label.cost, space.labels[label.chain].least) if slot.last else label.cost
    slot.key = label.key
    slot.last = index + 1
    beam = space.beams[label.action, min(label.size, BEAM_SIZES - 1)]
    place = len(beam) - 1
    while place > 0 and beam[place - 1] > label.score:
        beam[place] = beam[place - 1]
        place -= 1
    if len(beam):
        beam[place] = label.score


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
