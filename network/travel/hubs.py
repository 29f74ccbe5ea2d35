"""Exact travel times from hub labels (Abraham et al. 2011), for networks too large for a matrix.

Each node has two labels: some hubs that it reaches, and some that reach it. For any two nodes, a best path
passes through a hub of both, so a query is a merge of two short sorted lists.
"""

from typing import NamedTuple

import numpy as np

from fleetform.jit import Floats, Ints, Records, inline, kernel
from fleetform.network.travel.buckets import Buckets, put, take
from fleetform.network.travel.matrix import TIE, Star

# Of equally good paths, the one with the fewest links wins. Otherwise a loop without time or length could trap us.
SPAN = np.dtype([("time", "f8"), ("length", "f8"), ("links", "i8")], align=True)
_MEMO = np.dtype([("pair", "i8"), ("time", "f8"), ("length", "f8")], align=True)
_MEMO_BITS = 21


class HubLabels(NamedTuple):
    """All labels, with hubs ascending. Node v's outward one starts at `first[2 * v]`, and its inward one next."""

    first: Ints
    hubs: Ints
    spans: Records


class BackwardSearch(NamedTuple):
    """A bounded search's seconds into one node. `reached` has the number of nodes within the limit, then those."""

    seconds: Floats
    reached: Ints
    queue: Buckets


class Hubs(NamedTuple):
    """The labels, the roads, and one thread's work space. `memo` has the pairs last asked for."""

    labels: HubLabels
    outgoing: Star
    incoming: Star
    links: Records
    memo: Records
    backward: BackwardSearch

    @classmethod
    def of(cls, labels: HubLabels, links: Records) -> "Hubs":
        nodes = len(labels.first) // 2
        stars = (Star.of(links, nodes, "source"), Star.of(links, nodes, "target"))
        return cls(labels, *stars, links, *_work_space(nodes, links))

    def with_own_space(self) -> "Hubs":
        memo, backward = _work_space(len(self.backward.seconds), self.links)
        return self._replace(memo=memo, backward=backward)


def _work_space(nodes: int, links: Records) -> tuple[Records, BackwardSearch]:
    queue = Buckets.of(nodes, links["time"])
    backward = BackwardSearch(np.full(nodes, np.inf), np.zeros(nodes + 1, dtype=np.int32), queue)
    return np.zeros(1 << _MEMO_BITS, dtype=_MEMO), backward


@inline
def better(time: float, length: float, links: int, than: tuple[float, float, int]) -> bool:
    if time > than[0] + TIE or time < than[0] - TIE:
        return time < than[0]
    return length < than[1] if length > than[1] + TIE or length < than[1] - TIE else links < than[2]


@kernel
def best_span(labels: HubLabels, source: int, target: int) -> tuple[float, float, int]:
    """Seconds, metres and links of the best path."""
    best = (np.inf, np.inf, 0)
    if source == target:
        return 0.0, 0.0, 0
    one, one_end = labels.first[2 * source], labels.first[2 * source + 1]
    other, other_end = labels.first[2 * target + 1], labels.first[2 * target + 2]
    while one < one_end and other < other_end:
        hub, rival = labels.hubs[one], labels.hubs[other]
        if hub == rival:
            there, onward = labels.spans[one], labels.spans[other]
            time = there.time + onward.time
            length = there.length + onward.length
            links = there.links + onward.links
            if better(time, length, links, best):
                best = (time, length, links)
        one += hub <= rival
        other += hub >= rival
    return best


@inline
def remembered(hubs: Hubs, source: int, target: int) -> int:
    """The pair's slot in the memo, filled in if need be."""
    pair = (source << 32) + target + 1
    slot = (pair * 0x2545F4914F6CDD1D >> (64 - _MEMO_BITS)) & ((1 << _MEMO_BITS) - 1)
    entry = hubs.memo[slot]
    if entry.pair != pair:
        entry.time, entry.length, _ = best_span(hubs.labels, source, target)
        entry.pair = pair
    return slot


@kernel
def first_link(labels: HubLabels, outgoing: Star, source: int, target: int) -> int:
    best = (np.inf, np.inf, 0)
    chosen = -1
    for arc in outgoing.arcs[outgoing.first[source] : outgoing.first[source + 1]]:
        time, length, links = best_span(labels, arc.node, target)
        if arc.node != target and outgoing.closed[arc.node]:
            continue
        if better(time + arc.time, length + arc.length, links + 1, best):
            best = (time + arc.time, length + arc.length, links + 1)
            chosen = arc.link
    return chosen


@kernel
def search_backwards(incoming: Star, backward: BackwardSearch, target: int, limit: float) -> None:
    """Find the times into the target, up to the limit. For all the nodes nearby, that beats a query each."""
    seconds, reached, queue = backward
    for node in reached[1 : 1 + reached[0]]:
        seconds[node] = np.inf
    seconds[target] = 0.0
    reached[0] = 1
    reached[1] = target
    node = target
    while node >= 0:
        for arc in incoming.arcs[incoming.first[node] : incoming.first[node + 1]]:
            time = seconds[node] + arc.time
            if time < seconds[arc.node] and time <= limit:
                if seconds[arc.node] == np.inf:
                    reached[0] += 1
                    reached[reached[0]] = arc.node
                seconds[arc.node] = time
                if not incoming.closed[arc.node]:
                    put(queue, arc.node, time)
        node = take(queue)
