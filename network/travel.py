"""Travel times as kernels see them.

Kernels treat `Travel` as opaque and call `travel_time`, `travel_length` and `next_link`, so its storage
can change without them. A path is the fastest one, and of equally fast paths the shortest.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from fleetform.jit import Floats, Ints, Records, inline, kernel, thread_count
from fleetform.network.heap import ENTRY, pop, push

LINK = np.dtype([("source", "i4"), ("target", "i4"), ("time", "f8"), ("length", "f8")], align=True)

# Paths whose times differ by rounding alone, as 0.1 + 0.2 and 0.3 do, are equally fast.
_TIE = 1e-9
_TARGETS_PER_TASK = 128


class Travel(NamedTuple):
    """Matrices indexed [target, source]: a row is the tree of paths into one node."""

    time: Floats
    length: Floats
    first_link: Ints
    links: Records


@inline
def travel_time(travel: Travel, source: int, target: int) -> float:
    """Seconds; infinite where there is no path."""
    return float(travel.time[target, source])


@inline
def travel_length(travel: Travel, source: int, target: int) -> float:
    """Metres; infinite where there is no path."""
    return float(travel.length[target, source])


@inline
def next_link(travel: Travel, source: int, target: int) -> Any:
    """The `LINK` to take from `source`. Following these never changes the path to a target."""
    return travel.links[travel.first_link[target, source]]


def pair_times(travel: Travel, sources: Ints, targets: Ints) -> Floats:
    return travel.time[targets, sources]


def pair_lengths(travel: Travel, sources: Ints, targets: Ints) -> Floats:
    return travel.length[targets, sources]


def trees_from(links: Records, nodes: int, sources: Ints) -> Floats:
    """Seconds from each source to every node, as the paths into them on the reversed roads."""
    reverse = links.copy()
    reverse["source"], reverse["target"] = links["target"], links["source"]
    return trees_into(reverse, nodes, sources).time


def trees_into(links: Records, nodes: int, targets: Ints) -> Travel:
    """The paths from every node into each target; row i belongs to targets[i]."""
    incoming = np.argsort(links["target"], kind="stable")
    first = np.searchsorted(links["target"][incoming], np.arange(nodes + 1))
    shape = (len(targets), nodes)
    trees = Travel(np.empty(shape), np.empty(shape), np.empty(shape, dtype=np.int32), links)

    def grow(start: int) -> None:
        heap = np.empty(2 * len(links) + 1, dtype=ENTRY)
        for row in range(start, min(start + _TARGETS_PER_TASK, len(targets))):
            rows = (trees.time[row], trees.length[row], trees.first_link[row])
            while not _dijkstra(links, incoming, first, int(targets[row]), *rows, heap):
                heap = np.empty(2 * len(heap), dtype=ENTRY)

    with ThreadPoolExecutor(thread_count(None)) as pool:
        list(pool.map(grow, range(0, len(targets), _TARGETS_PER_TASK)))
    return trees


@kernel
def _dijkstra(
    links: Records, incoming: Ints, first: Ints, target: int, time: Floats, length: Floats, via: Ints, heap: Records
) -> bool:
    """Search backwards from the target. False if the heap is too small, which only near-ties can cause."""
    for node in range(len(time)):
        time[node], length[node], via[node] = np.inf, np.inf, -1
    time[target], length[target] = 0.0, 0.0
    size = push(heap, 0, 0.0, 0.0, target)
    while size:
        node = heap[0].node
        stale = heap[0].time != time[node] or heap[0].length != length[node]
        size = pop(heap, size)
        if stale:
            continue
        for index in incoming[first[node] : first[node + 1]]:
            link = links[index]
            source, seconds, metres = link.source, time[node] + link.time, length[node] + link.length
            if seconds < time[source] - _TIE or (seconds <= time[source] + _TIE and metres < length[source] - _TIE):
                if size == len(heap):
                    return False
                time[source], length[source], via[source] = min(seconds, time[source]), metres, index
                size = push(heap, size, time[source], metres, source)
    return True
