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
_TWIG = np.dtype([(name, "i4") for name in ("node", "parent", "first_child", "children", "same_node", "below")])


class _Draft(NamedTuple):
    """Row 2 * v is node v's outward label so far, and row 2 * v + 1 its inward one."""

    size: Ints
    hubs: Ints
    spans: Records


class _Search(NamedTuple):
    """Per node, the span `found`, its last link `via`, and whether it is `uncovered`; per hub, the root's `own`."""

    found: Records
    own: Records
    via: Ints
    uncovered: Bools
    touched: Ints
    queue: Buckets


class _Sample(NamedTuple):
    """Trees of uncovered paths, each node's `first` twig, and work space."""

    twigs: Records
    first: Ints
    stack: Ints
    heap: Records


def build_hub_labels(links: Records, nodes: int) -> HubLabels:
    """The links into a closed node lead to a twin without a way out, whose inward label it then takes."""
    closed, twin = np.unique(links["target"][links["to_closed"] > 0], return_inverse=True)
    split, rows = links.copy(), np.arange(2 * nodes)
    split["target"][links["to_closed"] > 0] = nodes + twin
    rows[2 * closed + 1] = 2 * (nodes + np.arange(len(closed))) + 1
    draft = _label(split, nodes + len(closed))
    row, entry = np.nonzero(np.arange(draft.hubs.shape[1]) < draft.size[rows, None])
    first = np.concatenate([[0], np.cumsum(draft.size[rows], dtype=np.int64)])
    return HubLabels(first, draft.hubs[rows[row], entry], draft.spans[rows[row], entry])


def _label(links: Records, nodes: int) -> _Draft:
    stars = (Star.of(links, nodes, "target"), Star.of(links, nodes, "source"))
    draft = _new_draft(np.zeros(2 * nodes, dtype=np.int32), _FIRST_WIDTH)
    unreached = np.full(nodes, np.array((np.inf, np.inf, 0), dtype=SPAN))
    via, touched, first, stack, order = np.empty((5, nodes), dtype=np.int32)
    uncovered, is_hub = np.zeros((2, nodes), dtype=np.bool_)
    search = _Search(unreached, unreached.copy(), via, uncovered, touched, Buckets.of(nodes, links["time"]))
    sample = _Sample(np.empty((_SAMPLE_PER_NODE + 1) * nodes, _TWIG), first, stack, np.empty(nodes + 1, dtype=ENTRY))
    rng, rank = np.random.default_rng(0), 0
    while rank < nodes:
        paths = _sample_trees(stars, draft, search, rng.permutation(np.flatnonzero(~np.repeat(is_hub, 2))), sample)
        for node in order[: _choose_hubs(sample, paths, is_hub, order)].tolist():
            if _add_hub(stars, draft, search, node, rank) == draft.hubs.shape[1]:
                draft = _widened(draft)
            rank += 1
    return draft


def _new_draft(size: Ints, width: int) -> _Draft:
    if len(size) * width > _MOST_ENTRIES:
        raise InputError(
            f"The network has {len(size) // 2:,} nodes, and working out its travel times would take over "
            f"{_MOST_ENTRIES * (4 + SPAN.itemsize) / 1e9:.0f} GB. Simplify or clip it."
        )
    return _Draft(size, np.empty((len(size), width), dtype=np.int32), np.empty((len(size), width), dtype=SPAN))


def _widened(draft: _Draft) -> _Draft:
    width = draft.hubs.shape[1]
    wider = _new_draft(draft.size, width + width // 2)
    wider.hubs[:, :width], wider.spans[:, :width] = draft.hubs, draft.spans
    return wider


@kernel
def _explore(star: Star, draft: _Draft, search: _Search, root: int, side: int) -> int:
    """Search from the root, backwards for side 0, as far as no hub covers the paths. Returns the nodes touched."""
    own_row, found = 2 * root + 1 - side, search.found
    for entry in range(draft.size[own_row]):
        search.own[draft.hubs[own_row, entry]] = draft.spans[own_row, entry]
    found[root].time, found[root].length, found[root].links = 0.0, 0.0, 0
    search.touched[0], search.via[root] = root, -1
    node, touched = root, 1
    while node >= 0:
        if search.uncovered[node] or not _covered(draft, search, node, 2 * node + side):
            search.uncovered[node], span = True, found[node]
            for arc in star.arcs[star.first[node] : star.first[node + 1]]:
                time, length, other = span.time + arc.time, span.length + arc.length, found[arc.node]
                if better(time, length, span.links + 1, (other.time, other.length, other.links)):
                    if other.time == np.inf:
                        search.touched[touched] = arc.node
                        touched += 1
                    other.time, other.length, other.links, search.via[arc.node] = time, length, span.links + 1, arc.link
                    put(search.queue, arc.node, time)
        node = take(search.queue)
    for hub in draft.hubs[own_row, : draft.size[own_row]]:
        search.own[hub].time = np.inf
    return touched


@inline
def _covered(draft: _Draft, search: _Search, node: int, row: int) -> bool:
    span = search.found[node]
    for entry in range(draft.size[row] - 1, -1, -1):
        one, other = draft.spans[row, entry], search.own[draft.hubs[row, entry]]
        through = (one.time + other.time, one.length + other.length, one.links + other.links)
        if not better(span.time, span.length, span.links, through):
            return True
    return False


@inline
def _forget(search: _Search, touched: int) -> None:
    for node in search.touched[:touched]:
        search.found[node].time, search.uncovered[node] = np.inf, False


@kernel
def _add_hub(stars: tuple[Star, Star], draft: _Draft, search: _Search, hub: int, rank: int) -> int:
    """Returns the size of the longest label that it joined."""
    longest = 0
    for side in range(2):
        touched = _explore(stars[side], draft, search, hub, side)
        for node in search.touched[:touched]:
            if search.uncovered[node]:
                row, entry = 2 * node + side, draft.size[2 * node + side]
                draft.hubs[row, entry], draft.spans[row, entry], draft.size[row] = rank, search.found[node], entry + 1
                longest = max(longest, entry + 1)
        _forget(search, touched)
    return longest


@kernel
def _sample_trees(stars: tuple[Star, Star], draft: _Draft, search: _Search, rows: Ints, sample: _Sample) -> int:
    """Grow the trees of these label rows while there is room, and return the number of twigs."""
    twigs, count = sample.twigs, 0
    for node in range(len(sample.first)):
        sample.first[node] = -1
    for row in rows:
        if count + len(sample.first) > len(twigs):
            break
        star, index = stars[row & 1], count
        touched = _explore(star, draft, search, row >> 1, row & 1)
        twigs[count].node, twigs[count].parent = row >> 1, -1
        count += 1
        while index < count:
            twig = twigs[index]
            twig.first_child, twig.same_node, twig.below = count, sample.first[twig.node], 1
            sample.first[twig.node] = index
            for arc in star.arcs[star.first[twig.node] : star.first[twig.node + 1]]:
                if search.uncovered[arc.node] and search.via[arc.node] == arc.link:
                    twigs[count].node, twigs[count].parent = arc.node, index
                    count += 1
            twig.children, index = count - twig.first_child, index + 1
        _forget(search, touched)
    for index in range(count - 1, -1, -1):
        if twigs[index].parent >= 0:
            twigs[twigs[index].parent].below += twigs[index].below
    return count


@kernel
def _choose_hubs(sample: _Sample, paths: int, is_hub: Bools, order: Ints) -> int:
    """Fill in the next hubs, and return their number. Scores only fall, so the heap's are renewed at its top."""
    heap, size, chosen, left = sample.heap, 0, 0, paths
    for node in range(len(is_hub)):
        if sample.first[node] >= 0 and not is_hub[node]:
            size = push(heap, size, -_score(sample, node), 0.0, node)
    while size and left > _SAMPLE_LEFT * paths:
        node, score = heap[0].node, _score(sample, heap[0].node)
        size = pop(heap, size)
        if size and -score > heap[0].time:
            size = push(heap, size, -score, 0.0, node)
            continue
        order[chosen], is_hub[node], chosen = node, True, chosen + 1
        twig = sample.first[node]
        while twig >= 0:
            left -= _cut_off(sample, twig)
            twig = sample.twigs[twig].same_node
    return chosen


@inline
def _score(sample: _Sample, node: int) -> float:
    """The paths through a node. Its best tree hardly counts, or nearness to a root would pass for importance."""
    total, most, twig = 0, 0, sample.first[node]
    while twig >= 0:
        total, most = total + sample.twigs[twig].below, max(most, sample.twigs[twig].below)
        twig = sample.twigs[twig].same_node
    return total - 0.95 * most


@inline
def _cut_off(sample: _Sample, index: int) -> int:
    """Remove the paths through a twig, and return their number."""
    twigs, stack = sample.twigs, sample.stack
    paths, above = twigs[index].below, twigs[index].parent
    while paths and above >= 0:
        twigs[above].below -= paths
        above = twigs[above].parent
    stack[0], size = index, 1
    while size:
        size -= 1
        twig = twigs[stack[size]]
        for child in range(twig.first_child, twig.first_child + (twig.children if twig.below else 0)):
            stack[size], size = child, size + 1
        twig.below = 0
    return int(paths)
