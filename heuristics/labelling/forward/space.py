"""The memory of the exact search: its task, its labels, and their sets of riders.

A rider is a position in the list of one vehicle's requests, and a set of riders has a bit for each, in words of 64.
"""

from typing import NamedTuple

import numpy as np

from fleetform.heuristics.insertion.stops import Scratch
from fleetform.heuristics.labelling.forward.criteria import Criteria
from fleetform.heuristics.labelling.forward.equals import Equals
from fleetform.jit import Bools, Floats, Ints, Records, inline

# Why a vehicle's search is not complete, as bits.
OUT_OF_TIME, OUT_OF_ROOM, OUTGROWN, UNSEARCHED = 1, 2, 4, 8

LABEL = np.dtype(
    [
        ("time", "f8"),
        ("cost", "f8"),
        ("prize", "f8"),  # of the requests picked up
        ("value", "f8"),  # while groups are recorded, its whole cost; then the least that it can cost, less its prize
        ("key", "i8"),  # a hash of the actions done, whatever their order
        ("load", "i8"),
        ("parent", "i4"),
        ("action", "i4"),
        ("chain", "i4"),  # the next label in the same slot of the table
        ("rival", "i4"),  # the next label in the same slot of `Space.rivals`
        ("best", "i4"),  # in a group's first complete label: its cheapest one
        ("size", "i4"),  # requests picked up
        ("limited", "i2"),  # limits on the length of a ride or the route that are still open
        ("dead", "i2"),
        ("listed", "i2"),  # with criteria: whether it is a complete route that no other of its group dominates
    ],
    align=True,
)
# One place in an order of drop-offs: the time and the driving before it, and whose action is tried there next.
WALK = np.dtype([("time", "f8"), ("driven", "f8"), ("action", "i4"), ("tried", "i4")], align=True)
TALLY = np.dtype(
    [
        ("vehicle", "i8"),  # the one being searched
        ("flags", "i8"),  # why its search is not complete
        ("words", "i8"),  # in each set of riders
        ("paired", "i8"),  # whether `Space.partners` is filled in
        ("breaks", "i8"),  # whether one of its breaks could fall due
        ("labels", "i8"),  # in use
        ("mask", "i8"),  # the slots of `Space.table` in use, less 1
        ("rival_mask", "i8"),  # the same for `Space.rivals`
        ("found", "i8"),  # groups written
        ("actions", "i8"),  # of their routes
        ("most_found", "i8"),  # where this vehicle's share of the groups ends
        ("most_actions", "i8"),  # and of the actions
    ],
    align=True,
)

# Each label has three sets of riders in `Space.bits`: picked up, on board, and not yet out of reach.
PICKED, ONBOARD, OPEN = range(3)


class Prices(NamedTuple):
    """The duals of a pricing search. It wants the groups with weight * cost - prizes < their vehicle's ceiling.

    every: all of them; or else only some, among them each vehicle's best.
    beam: go on with only so many labels a layer, which voids that promise; 0 for all.

    With criteria, the first of those stands for weight * cost, and the search is exact.
    """

    prize: Floats  # per request
    ceiling: Floats  # per vehicle; empty if every feasible group is wanted
    weight: float
    every: bool
    beam: int

    @classmethod
    def none(cls) -> "Prices":
        return cls(np.empty(0), np.empty(0), 1.0, True, 0)


@inline
def is_priced(prices: Prices) -> bool:
    return len(prices.ceiling) > 0


class SearchTask(NamedTuple):
    """What to search. Vehicle v has `riders[first[v]:first[v + 1]]`: `onboard[v]` on board, then its candidates."""

    riders: Ints
    first: Ints
    onboard: Ints
    may_open: Bools  # like `riders`: whether a route may begin with that rider. Empty if any may
    flags: Ints  # filled in by the search
    prices: Prices
    criteria: Criteria
    equals: Equals
    exact_size: int  # larger groups are built by insertion if `insert_larger`, and otherwise left out
    insert_larger: bool
    most_groups: int  # per vehicle
    seconds: float  # per vehicle
    deadline: float
    clock: Floats  # one element, which the waiting thread keeps current


class Space(NamedTuple):
    """One thread's work space. Groups go to `found`, and their routes to `actions`."""

    labels: Records
    bits: Ints  # the labels' sets of riders
    measures: Floats  # per label and criterion
    partners: Ints  # per rider: the set of those who could be picked up after them
    table: Ints  # a hash table of the labels of one layer, by the actions that they have done
    rivals: Ints  # a hash table of all labels, by their last action and who is on board
    least: Floats  # per rider: the value of the best group kept with them
    next_actions: Ints  # of the label being extended: the drop-offs of those on board, then the pickups to try
    next_riders: Ints  # the rider of each of those actions
    walk: Records  # of the label being bounded: an order of the drop-offs of those on board
    levels: Ints  # of the label being bounded: per open rider, how much more driving that rider needs
    prizes: Floats  # and per such level, the riders' prizes
    scratch: Scratch
    found: Records
    actions: Ints
    tally: Records


@inline
def word_of(space: Space, label: int, kind: int) -> int:
    return int((3 * label + kind) * space.tally[0].words)


@inline
def flip(space: Space, label: int, kind: int, rider: int) -> None:
    space.bits[word_of(space, label, kind) + (rider >> 6)] ^= 1 << (rider & 63)


@inline
def trace(space: Space, label: int, into: Ints) -> int:
    """Write a label's route, and return its length."""
    length = 0
    ancestor = label
    while ancestor:
        length += 1
        ancestor = space.labels[ancestor].parent
    for position in range(length - 1, -1, -1):
        into[position] = space.labels[label].action
        label = space.labels[label].parent
    return length


@inline
def slot_of(space: Space, key: int) -> int:
    return int((key >> 32) & space.tally[0].mask)


@inline
def clear_table(space: Space, entries: int) -> None:
    size = 16
    while size < entries and size < len(space.table):
        size *= 2
    space.tally[0].mask = size - 1
    for slot in range(size):
        space.table[slot] = -1


@inline
def same_riders(space: Space, one: int, other: int) -> bool:
    if space.labels[one].key != space.labels[other].key:
        return False
    first = word_of(space, one, PICKED)
    second = word_of(space, other, PICKED)
    differ = 0
    # The set of those on board comes straight after the set of those picked up.
    for word in range(2 * space.tally[0].words):
        differ |= space.bits[first + word] ^ space.bits[second + word]
    return differ == 0
