"""The travel-time matrix, as trees of paths into given nodes.

A path is the fastest one, and of equally fast paths the shortest.
"""

from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from fleetform.jit import Bools, Floats, Ints, Records, kernel, thread_count
from fleetform.network.travel.buckets import Buckets, put, take

# A closed node may begin or end a path, but no path passes through it.
LINK = np.dtype(
    [("source", "i4"), ("target", "i4"), ("time", "f8"), ("length", "f8"), ("from_closed", "i4"), ("to_closed", "i4")],
    align=True,
)
ARC = np.dtype([("node", "i4"), ("link", "i4"), ("time", "f8"), ("length", "f8")], align=True)

# Paths whose times differ by rounding alone, as 0.1 + 0.2 and 0.3 do, are equally fast.
TIE = 1e-9
_TARGETS_PER_TASK = 128
# The nodes in a block. Where their order follows the map, as it mostly does, few blocks are near any one target.
BLOCK = 64


class TravelMatrix(NamedTuple):
    """Matrices indexed [target, source]: a row is the tree of paths into one node."""

    time: Floats
    length: Floats
    first_link: Ints
    links: Records
    block_time: Floats  # [target, block]: the least time from any source in the block

    @classmethod
    def of(cls, time: Floats, length: Floats, first_link: Ints, links: Records) -> "TravelMatrix":
        block_time = np.minimum.reduceat(time, np.arange(0, time.shape[1], BLOCK), axis=1)
        return cls(time, length, first_link, links, block_time)


class Star(NamedTuple):
    """Adjacency lists: node v has the links `arcs[first[v]:first[v + 1]]`, whose `node` is the other end."""

    first: Ints
    arcs: Records
    closed: Bools

    @classmethod
    def of(cls, links: Records, nodes: int, end: str) -> "Star":
        order = np.argsort(links[end], kind="stable")
        arcs = np.empty(len(links), dtype=ARC)
        arcs["node"] = links["target" if end == "source" else "source"][order]
        arcs["link"] = order
        arcs["time"] = links["time"][order]
        arcs["length"] = links["length"][order]
        closed = np.zeros(nodes, dtype=np.bool_)
        closed[links["source"]], closed[links["target"]] = links["from_closed"], links["to_closed"]
        return cls(np.searchsorted(links[end][order], np.arange(nodes + 1)), arcs, closed)


def trees_from(links: Records, nodes: int, sources: Ints) -> Floats:
    """Seconds from each source to every node, as the paths into them on the reversed roads."""
    reverse = links.copy()
    reverse["source"], reverse["target"] = links["target"], links["source"]
    reverse["from_closed"], reverse["to_closed"] = links["to_closed"], links["from_closed"]
    return trees_into(reverse, nodes, sources).time


def trees_into(links: Records, nodes: int, targets: Ints) -> TravelMatrix:
    """The paths from every node into each target; row i belongs to targets[i]."""
    incoming = Star.of(links, nodes, "target")
    shape = (len(targets), nodes)
    time = np.empty(shape)
    length = np.empty(shape)
    first_link = np.empty(shape, dtype=np.int32)
    empty = Buckets.of(nodes, links["time"])

    def grow(start: int) -> None:
        queue = deepcopy(empty)
        for row in range(start, min(start + _TARGETS_PER_TASK, len(targets))):
            _grow(incoming, int(targets[row]), time[row], length[row], first_link[row], queue)

    with ThreadPoolExecutor(thread_count(None)) as pool:
        list(pool.map(grow, range(0, len(targets), _TARGETS_PER_TASK)))
    return TravelMatrix.of(time, length, first_link, links)


@kernel
def _grow(incoming: Star, target: int, time: Floats, length: Floats, via: Ints, queue: Buckets) -> None:
    for node in range(len(time)):
        time[node] = np.inf
        length[node] = np.inf
        via[node] = -1
    time[target], length[target] = 0.0, 0.0
    node = target
    while node >= 0:
        for index in range(incoming.first[node], incoming.first[node + 1]):
            arc = incoming.arcs[index]
            source = arc.node
            seconds = time[node] + arc.time
            metres = length[node] + arc.length
            if seconds <= time[source] + TIE and (seconds < time[source] - TIE or metres < length[source] - TIE):
                time[source] = min(seconds, time[source])
                length[source] = metres
                via[source] = arc.link
                if not incoming.closed[source]:
                    put(queue, source, seconds)
        node = take(queue)
