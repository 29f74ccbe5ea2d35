"""The checker's own travel times and lengths: two plain searches from each source, which share nothing with ours."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from fleetform.jit import Bools, Floats, Ints, Records, kernel, thread_count
from fleetform.network import Network
from fleetform.network.travel.heap import ENTRY, pop, push

Pair = tuple[int, int]

_TIE = 1e-9
_SOURCES_PER_TASK = 256


class Drive(NamedTuple):
    seconds: float
    metres: float


class _Adjacency(NamedTuple):
    """The roads as adjacency lists: the links that leave node v are `links[first[v]:first[v + 1]]`."""

    first: Ints
    links: Records


class _Space(NamedTuple):
    seconds: Floats
    metres: Floats
    wanted: Bools
    touched: Ints
    heap: Records


def measure(network: Network, pairs: Iterable[Pair]) -> dict[Pair, Drive]:
    """Seconds of the fastest path, and metres of the shortest among the fastest, for pairs of positions."""
    distinct = sorted(set(pairs))
    nodes = len(network.internal.ids)
    sources, targets = np.array(distinct, dtype=np.int64).reshape(-1, 2).T.copy()
    links = network.internal.links
    links = links[np.argsort(links["source"], kind="stable")]
    graph = _Adjacency(np.searchsorted(links["source"], np.arange(nodes + 1)), links)
    starts = np.append(np.unique(sources, return_index=True)[1], len(sources))
    figures = np.empty((len(distinct), 2))

    def run(first: int) -> None:
        space = _Space(
            seconds=np.full(nodes, np.inf),
            metres=np.full(nodes, np.inf),
            wanted=np.zeros(nodes, dtype=np.bool_),
            touched=np.empty(nodes, dtype=np.int64),
            heap=np.empty(len(links) + 1, dtype=ENTRY),
        )
        for number in range(first, min(first + _SOURCES_PER_TASK, len(starts) - 1)):
            own = slice(starts[number], starts[number + 1])
            _measure_from(graph, space, sources[own.start], targets[own], figures[own])

    with ThreadPoolExecutor(thread_count(None)) as pool:
        list(pool.map(run, range(0, len(starts), _SOURCES_PER_TASK)))
    return dict(zip(distinct, map(Drive, *figures.T.tolist()), strict=True))


@kernel
def _measure_from(graph: _Adjacency, space: _Space, source: int, targets: Ints, figures: Floats) -> None:
    touched = _dijkstra(graph, space, source, targets, False)
    _dijkstra(graph, space, source, targets, True)
    for row, target in enumerate(targets):
        figures[row, 0], figures[row, 1] = space.seconds[target], space.metres[target]
    for node in space.touched[:touched]:
        space.seconds[node] = space.metres[node] = np.inf


@kernel
def _dijkstra(graph: _Adjacency, space: _Space, source: int, targets: Ints, by_length: bool) -> int:
    """Search past the targets by time, or by length over the links of fastest paths. Counts the nodes touched."""
    far = space.metres if by_length else space.seconds
    heap = space.heap
    for target in targets:
        space.wanted[target] = True
    far[source] = 0.0
    space.touched[0] = source
    touched = 1
    size = push(heap, 0, 0.0, 0.0, source)
    left = len(targets)
    furthest = 0.0  # of the targets reached
    while size and (left or heap[0].time <= furthest + _TIE):
        node, distance = heap[0].node, heap[0].time
        size = pop(heap, size)
        if distance > far[node]:
            continue
        if space.wanted[node]:
            space.wanted[node] = False
            left -= 1
            furthest = distance
        for link in graph.links[graph.first[node] : graph.first[node + 1]]:
            if link.from_closed and node != source:
                break
            if by_length and not space.seconds[node] + link.time <= space.seconds[link.target] + _TIE < np.inf:
                continue
            further = distance + (link.length if by_length else link.time)
            if further < far[link.target]:
                if far[link.target] == np.inf and not by_length:
                    space.touched[touched] = link.target
                    touched += 1
                far[link.target] = further
                size = push(heap, size, further, 0.0, link.target)
    for target in targets:
        space.wanted[target] = False
    return touched
