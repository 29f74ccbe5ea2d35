"""The work space of the backward label search: its prices, its labels, and the queue of those still to extend.

A label is the end of a route: an action and all that follows it. Its riders are those whose drop-off it has, and whose
pickup it has yet to put in front.
"""

from typing import NamedTuple

import numpy as np

from fleetform.jit import Floats, Ints, Records, inline

# Labels with more riders than this share one beam.
BEAM_SIZES = 8
CUT_WORDS = 7
MOST_CUTS = 64 * CUT_WORDS
# A label takes about 280 bytes with its riders, and 64 more where times have a price.
_FIRST_LABELS, MOST_LABELS = 1 << 16, 1 << 24
_FIRST_SLOTS = 1 << 12
# Of a label's cost as a function of time: see `time_costs.py`.
HINGES = 3

LABEL = np.dtype(
    [
        ("time", "f8"),  # the latest at which its action can be done
        ("cost", "f8"),  # reduced
        ("least", "f8"),  # the least cost of it and of those after it in its chain
        ("served", "i8"),  # a bit for each request of its ng-memory that it has served, or has no time left for
        ("odd", "i8", (CUT_WORDS,)),  # a bit for each cut that it has an odd number of requests of
        ("left", "f8"),  # as for a rider, but of the route's duration
        ("soonest", "f8"),
        ("load", "i8"),
        ("key", "i8"),  # a hash of its action and its riders
        ("score", "f8"),  # its cost, and a guess at what its riders' pickups will add
        ("action", "i4"),
        ("parent", "i4"),  # the label of the next action, or -1
        ("chain", "i4"),  # the last label before it that was extended with the same key, or the next spare one; or -1
        ("first", "i4"),  # its riders are `RouteSpace.riders[first : first + size]`, by their requests
        ("size", "i4"),
        ("length", "i4"),  # its actions
    ],
    align=True,
)
RIDER = np.dtype(
    [
        ("left", "f8"),  # the seconds that its ride may last before the label's action
        ("soonest", "f8"),  # the earliest pickup that its window and the limit on its ride allow
        ("request", "i8"),
    ],
    align=True,
)
HINGE = np.dtype([("knee", "f8"), ("slope", "f8")], align=True)
# A node of the trie in `dominance.py`: the last label extended with its key, or -1; and the least cost from it down.
SLOT = np.dtype([("key", "i8"), ("least", "f8"), ("last", "i4"), ("is_used", "?")], align=True)
# The way down that trie: a node's key, and the rider to try next.
DESCENT = np.dtype([("key", "i8"), ("rider", "i8")], align=True)
# A label's extension is the `target`; or it is dominated by that one, which is cheaper by the `excess`.
ARC = np.dtype([("source", "i4"), ("target", "i4"), ("excess", "f8")], align=True)
# The queue has a heap of its own. That of `network/travel/heap.py` has a second key, and is slower by a fifth or more.
QUEUED = np.dtype([("time", "f8"), ("label", "i8")], align=True)
FOUND = np.dtype([("reduced", "f8"), ("label", "i8"), ("vehicle", "i8")], align=True)
# `too_long` is a label that was given up for its length, which voids an exact search; or 0.
TALLY = np.dtype(
    [
        (name, "i8")
        for name in ("labels", "riders", "queued", "found", "arcs", "slots", "made", "out_of_room", "too_long")
    ],
    align=True,
)


class RoutePrices(NamedTuple):
    """The master's duals, as the search needs them. For a route of vehicle v that serves the requests S:

    reduced cost = weight * cost - sum_{r in S} prize[r] + convexity_dual[v]
                   + sum_{cuts c} cut_price[c] * (its pairs of requests in c, within the memory of c)
                   + sum_{its actions a} per_time[a] * (wait or delay at a)
    """

    weight: float
    prize: Floats  # per request
    convexity_dual: Floats  # per vehicle: what using it costs in the master, so with the sign reversed
    cuts_of: Ints  # per request: a bit for each cut that it is in
    remembered: Ints  # per request: a bit for each cut whose memory it is in
    cut_price: Floats
    rewards: Ints  # a bit for each cut whose price is below 0
    cut_opens: Floats  # per cut: none of its requests is dropped off before this time
    idling_is_free: bool  # whether no vehicle earns a reward merely for being used
    per_time: Floats  # per action, at least 0; or empty, if no time has a price


class Room(NamedTuple):
    """The size of a work space, or how much of it a search has used."""

    labels: int = 0
    slots: int = 0

    def grown(self) -> "Room":
        """For the next search, which may need far more. Spare slots cost more than labels, since all are touched."""
        labels = min(max(16 * self.labels, _FIRST_LABELS), MOST_LABELS)
        return Room(labels, min(max(4 * self.slots, _FIRST_SLOTS), MOST_LABELS))


class RouteSpace(NamedTuple):
    labels: Records
    riders: Records
    hinges: Records  # a row per label; or none, if no time has a price
    spare: Ints  # by number of riders: a dominated label whose place is free again, or -1
    table: Records  # the extended labels, by their keys
    descent: Records
    arcs: Records  # only in a search with a gap
    queue: Records  # a heap, with the latest label on top
    beams: Floats  # by action and number of riders: the least scores of the labels extended, ascending
    found: Records  # routes of negative reduced cost; or all that may be within the gap
    best: Records  # per vehicle: its route of least reduced cost
    tally: Records

    @classmethod
    def of(cls, room: Room, actions: int, vehicles: int, beam: int, is_timed: bool, *, has_gap: bool) -> "RouteSpace":
        """Pages that the search never touches take no memory."""
        labels = room.labels
        best = np.zeros(vehicles, dtype=FOUND)
        best["reduced"] = np.inf
        best["vehicle"] = np.arange(vehicles)
        return cls(
            labels=np.empty(labels, dtype=LABEL),
            riders=np.empty(5 * labels + actions, dtype=RIDER),
            hinges=np.zeros((labels if is_timed else 0, HINGES + 1), dtype=HINGE),
            spare=np.full(actions + 1, -1),
            table=np.zeros(1 << (room.slots + 2 * actions).bit_length(), dtype=SLOT),
            descent=np.empty(actions + 1, dtype=DESCENT),
            arcs=np.empty(4 * labels if has_gap else 0, dtype=ARC),
            queue=np.empty(labels, dtype=QUEUED),
            beams=np.full((actions, BEAM_SIZES, beam), np.inf),
            found=np.empty(labels, dtype=FOUND),
            best=best,
            tally=np.zeros(1, dtype=TALLY),
        )


@inline
def slot_for(table: Records, key: int) -> int:
    """The table's slot that has this key, or else a free one."""
    mask = len(table) - 1
    slot = (key >> 24) & mask
    while table[slot].is_used and table[slot].key != key:
        slot = (slot + 1) & mask
    return slot


@inline
def keep_the_draft(space: RouteSpace) -> int:
    """Give a place to the label that has been written behind all others: that of a spare one, if there is any."""
    tally = space.tally[0]
    draft = space.labels[tally.labels]
    tally.made += 1
    index = space.spare[draft.size]
    if index < 0:
        tally.labels += 1
        tally.riders += draft.size
        return int(tally.labels - 1)
    space.spare[draft.size] = space.labels[index].chain
    first = space.labels[index].first
    for rider in range(draft.size):
        space.riders[first + rider] = space.riders[draft.first + rider]
    space.labels[index] = draft
    space.labels[index].first = first
    if len(space.hinges):
        for hinge in range(HINGES + 1):
            space.hinges[index, hinge] = space.hinges[tally.labels, hinge]
    return int(index)


@inline
def release(space: RouteSpace, index: int) -> None:
    """Let a later label have the place of this one, which will never be extended."""
    label = space.labels[index]
    label.chain = space.spare[label.size]
    space.spare[label.size] = index


@inline
def push(space: RouteSpace, label: int) -> None:
    queue = space.queue
    time = space.labels[label].time
    place = space.tally[0].queued
    space.tally[0].queued += 1
    while place and queue[(place - 1) // 2].time < time:
        queue[place] = queue[(place - 1) // 2]
        place = (place - 1) // 2
    queue[place].time = time
    queue[place].label = label


@inline
def pop(space: RouteSpace) -> int:
    queue = space.queue
    top = queue[0].label
    space.tally[0].queued -= 1
    size = space.tally[0].queued
    place = 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and queue[child + 1].time > queue[child].time:
            child += 1
        if queue[child].time <= queue[size].time:
            break
        queue[place] = queue[child]
        place = child
    queue[place] = queue[size]
    return int(top)
