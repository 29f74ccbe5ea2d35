"""Builds hub labels by pruned searches (Akiba et al. 2013), taking the hubs in an order found by sampling.

Each hub in turn searches both ways, and joins the label of every node whose path the earlier hubs do not cover.
Any order is exact. A good one keeps the labels short: the next hub is the node on most of the uncovered paths in a
sample of trees, as in Delling et al. (2014).
"""

from typing import NamedTuple

import numpy as np

from fleetform.errors import InputError
from fleetform.jit import Bools, Ints, Records, inline, kernel
from fleetform.network.travel.buckets import Buckets, put, take
from fleetform.network.travel.heap import ENTRY, pop, push
from fleetform.network.travel.hubs import SPAN, HubLabels, better
from fleetform.network.travel.matrix import Star

_SAMPLE_PER_NODE = 24
# A sample is used until this share of its paths is left uncovered.
_SAMPLE_LEFT = 0.3
_FIRST_WIDTH = 64
_MOST_ENTRIES = 150_000_000

# A node of a sampled tree. `below` counts the uncovered paths from the root through it.
_VERTEX = np.dtype([(name, "i4") for name in ("node", "parent", "first_child", "children", "same_node", "below")])


class _Labels(NamedTuple):
    """The labels so far. Row 2 * v is node v's outward label, and row 2 * v + 1 its inward one."""

    size: Ints
    hubs: Ints
    spans: Records


class _PrunedSearch(NamedTuple):
    """A search's state: per node the span `found`, its last link `via` and `uncovered`; per hub the root's `own`."""

    found: Records
    own: Records
    via: Ints
    uncovered: Bools
    touched: Ints
    queue: Buckets


class _Sample(NamedTuple):
    """Trees of uncovered paths, each node's `first` vertex, and work space."""

    vertices: Records
    first: Ints
    stack: Ints
    heap: Records


def build_hub_labels(links: Records, nodes: int) -> HubLabels:
    """Label every node. Links into a closed node lead to a twin without a way out, whose inward label it takes."""
    closed, twin = np.unique(links["target"][links["to_closed"] > 0], return_inverse=True)
    split = links.copy()
    rows = np.arange(2 * nodes)
    split["target"][links["to_closed"] > 0] = nodes + twin
    rows[2 * closed + 1] = 2 * (nodes + np.arange(len(closed))) + 1
    labels = _label(split, nodes + len(closed))
    row, entry = np.nonzero(np.arange(labels.hubs.shape[1]) < labels.size[rows, None])
    first = np.concatenate([[0], np.cumsum(labels.size[rows], dtype=np.int64)])
    return HubLabels(first, labels.hubs[rows[row], entry], labels.spans[rows[row], entry])


def _label(links: Records, nodes: int) -> _Labels:
    stars = (Star.of(links, nodes, "target"), Star.of(links, nodes, "source"))
    labels = _empty_labels(np.zeros(2 * nodes, dtype=np.int32), _FIRST_WIDTH)
    unreached = np.full(nodes, np.array((np.inf, np.inf, 0), dtype=SPAN))
    via, touched, first, stack, order = np.empty((5, nodes), dtype=np.int32)
    uncovered, is_hub = np.zeros((2, nodes), dtype=np.bool_)
    search = _PrunedSearch(unreached, unreached.copy(), via, uncovered, touched, Buckets.of(nodes, links["time"]))
    sample = _Sample(np.empty((_SAMPLE_PER_NODE + 1) * nodes, _VERTEX), first, stack, np.empty(nodes + 1, dtype=ENTRY))
    rng = np.random.default_rng(0)
    rank = 0
    while rank < nodes:
        paths = _sample_trees(stars, labels, search, rng.permutation(np.flatnonzero(~np.repeat(is_hub, 2))), sample)
        for node in order[: _choose_hubs(sample, paths, is_hub, order)].tolist():
            if _add_hub(stars, labels, search, node, rank) == labels.hubs.shape[1]:
                labels = _widened(labels)
            rank += 1
    return labels


def _empty_labels(size: Ints, width: int) -> _Labels:
    if len(size) * width > _MOST_ENTRIES:
        raise InputError(
            f"The network has {len(size) // 2:,} nodes, and working out its travel times would take over "
            f"{_MOST_ENTRIES * (4 + SPAN.itemsize) / 1e9:.0f} GB. Simplify or clip it."
        )
    return _Labels(size, np.empty((len(size), width), dtype=np.int32), np.empty((len(size), width), dtype=SPAN))


def _widened(labels: _Labels) -> _Labels:
    width = labels.hubs.shape[1]
    wider = _empty_labels(labels.size, width + width // 2)
    wider.hubs[:, :width] = labels.hubs
    wider.spans[:, :width] = labels.spans
    return wider


@kernel
def _search_pruned(star: Star, labels: _Labels, search: _PrunedSearch, root: int, direction: int) -> int:
    """Search from the root, backwards for direction 0, as far as no hub covers the paths. Returns the nodes touched."""
    own_row = 2 * root + 1 - direction
    found = search.found
    for entry in range(labels.size[own_row]):
        search.own[labels.hubs[own_row, entry]] = labels.spans[own_row, entry]
    found[root].time, found[root].length, found[root].links = 0.0, 0.0, 0
    search.touched[0] = root
    search.via[root] = -1
    node = root
    touched = 1
    while node >= 0:
        if search.uncovered[node] or not _covered(labels, search, node, 2 * node + direction):
            search.uncovered[node] = True
            span = found[node]
            for arc in star.arcs[star.first[node] : star.first[node + 1]]:
                time = span.time + arc.time
                length = span.length + arc.length
                other = found[arc.node]
                if better(time, length, span.links + 1, (other.time, other.length, other.links)):
                    if other.time == np.inf:
                        search.touched[touched] = arc.node
                        touched += 1
                    other.time = time
                    other.length = length
                    other.links = span.links + 1
                    search.via[arc.node] = arc.link
                    put(search.queue, arc.node, time)
        node = take(search.queue)
    for hub in labels.hubs[own_row, : labels.size[own_row]]:
        search.own[hub].time = np.inf
    return touched


@inline
def _covered(labels: _Labels, search: _PrunedSearch, node: int, row: int) -> bool:
    span = search.found[node]
    for entry in range(labels.size[row] - 1, -1, -1):
        one, other = labels.spans[row, entry], search.own[labels.hubs[row, entry]]
        through = (one.time + other.time, one.length + other.length, one.links + other.links)
        if not better(span.time, span.length, span.links, through):
            return True
    return False


@inline
def _forget(search: _PrunedSearch, touched: int) -> None:
    for node in search.touched[:touched]:
        search.found[node].time = np.inf
        search.uncovered[node] = False


@kernel
def _add_hub(stars: tuple[Star, Star], labels: _Labels, search: _PrunedSearch, hub: int, rank: int) -> int:
    """Add the hub to the labels of all nodes that it is needed for. Returns the size of the longest of those."""
    longest = 0
    for direction in range(2):
        touched = _search_pruned(stars[direction], labels, search, hub, direction)
        for node in search.touched[:touched]:
            if search.uncovered[node]:
                row = 2 * node + direction
                entry = labels.size[row]
                labels.hubs[row, entry] = rank
                labels.spans[row, entry] = search.found[node]
                labels.size[row] = entry + 1
                longest = max(longest, entry + 1)
        _forget(search, touched)
    return longest


@kernel
def _sample_trees(stars: tuple[Star, Star], labels: _Labels, search: _PrunedSearch, rows: Ints, sample: _Sample) -> int:
    """Grow the trees of these label rows while there is room, and return the number of vertices."""
    vertices = sample.vertices
    count = 0
    for node in range(len(sample.first)):
        sample.first[node] = -1
    for row in rows:
        if count + len(sample.first) > len(vertices):
            break
        star = stars[row & 1]
        index = count
        touched = _search_pruned(star, labels, search, row >> 1, row & 1)
        vertices[count].node = row >> 1
        vertices[count].parent = -1
        count += 1
        while index < count:
            vertex = vertices[index]
            vertex.first_child = count
            vertex.same_node = sample.first[vertex.node]
            vertex.below = 1
            sample.first[vertex.node] = index
            for arc in star.arcs[star.first[vertex.node] : star.first[vertex.node + 1]]:
                if search.uncovered[arc.node] and search.via[arc.node] == arc.link:
                    vertices[count].node = arc.node
                    vertices[count].parent = index
                    count += 1
            vertex.children = count - vertex.first_child
            index += 1
        _forget(search, touched)
    for index in range(count - 1, -1, -1):
        if vertices[index].parent >= 0:
            vertices[vertices[index].parent].below += vertices[index].below
    return count


@kernel
def _choose_hubs(sample: _Sample, paths: int, is_hub: Bools, order: Ints) -> int:
    """Fill in the next hubs, and return their number. Scores only fall, so the heap's are renewed at its top."""
    heap = sample.heap
    size = 0
    chosen = 0
    left = paths
    for node in range(len(is_hub)):
        if sample.first[node] >= 0 and not is_hub[node]:
            size = push(heap, size, -_score(sample, node), 0.0, node)
    while size and left > _SAMPLE_LEFT * paths:
        node = heap[0].node
        score = _score(sample, node)
        size = pop(heap, size)
        if size and -score > heap[0].time:
            size = push(heap, size, -score, 0.0, node)
            continue
        order[chosen] = node
        is_hub[node] = True
        chosen += 1
        vertex = sample.first[node]
        while vertex >= 0:
            left -= _remove_subtree(sample, vertex)
            vertex = sample.vertices[vertex].same_node
    return chosen


@inline
def _score(sample: _Sample, node: int) -> float:
    """The paths through a node. Its best tree hardly counts, or nearness to a root would pass for importance."""
    total = 0
    most = 0
    vertex = sample.first[node]
    while vertex >= 0:
        total += sample.vertices[vertex].below
        most = max(most, sample.vertices[vertex].below)
        vertex = sample.vertices[vertex].same_node
    return total - 0.95 * most


@inline
def _remove_subtree(sample: _Sample, index: int) -> int:
    """Remove the paths through a vertex, and return their number."""
    vertices = sample.vertices
    stack = sample.stack
    paths = vertices[index].below
    above = vertices[index].parent
    while paths and above >= 0:
        vertices[above].below -= paths
        above = vertices[above].parent
    stack[0] = index
    size = 1
    while size:
        size -= 1
        vertex = vertices[stack[size]]
        if vertex.below:
            for child in range(vertex.first_child, vertex.first_child + vertex.children):
                stack[size] = child
                size += 1
        vertex.below = 0
    return int(paths)
