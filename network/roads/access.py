"""Roads that are open only for access lead to a door, and are no shortcut between the public roads.

Such roads form areas, which meet the public roads at gates. Most areas are slower than the way round, and stay as they
are. Any other gets a copy for each gate from which it is a shortcut. A vehicle enters that copy there without loss, and
is held up at the other gates until the way round would have been faster. So no fastest path cuts through. A stop
inside is made at the junction that the copies share, so a vehicle may come to it by one gate and leave by another.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator

import numpy as np

from fleetform.jit import Bools, Floats, Ints, Records
from fleetform.network.components import Connection, component_labels
from fleetform.network.roads.splitting import INNER, Split, links_between

# Seconds by which a way through is made slower than the way round.
_MARGIN = 1.0
# A piece of public road with fewer nodes, to which only access roads lead, belongs to their area.
_LEAST_TOWN = 50
# An area whose copies would have more links gets only two: one for arriving, and one for leaving.
_MOST_COPIED_LINKS = 2_000
# Where it is not known that public roads join two gates, so many nodes are searched for a way.
_MOST_SEARCHED = 2_000

_Arcs = Callable[[int], Iterable[tuple[int, float]]]


def without_rat_runs(split: Split, is_public: Bools) -> Split:
    """Change the access roads so that no fastest path cuts through them. An area that is the only way stays open."""
    if is_public.all():
        return split
    is_main = _main_links(split, is_public, "weak")
    split = _without_shortcuts(split, is_main, ~is_main)
    # Two areas may each be the only way to or from a one-way stub, and yet be a shortcut together.
    return _without_shortcuts(
        split, _main_links(split, is_public, "strong"), (split.road != INNER) & is_public[split.road]
    )


def _without_shortcuts(split: Split, is_main: Bools, is_suspect: Bools) -> Split:
    """Copy and delay each area that is a shortcut. Only the areas with a suspect link are examined."""
    is_gate = split.touched_by(is_main)
    way_round = _WayRound(split.links[is_main], len(is_gate))
    kept = np.ones(len(split.links), dtype=np.bool_)
    junctions, links, roads = [split.junction], [], []
    nodes = len(split.junction)
    for area in _areas(split.links, ~is_main, is_gate):
        if not is_suspect[area].any():
            continue
        inside = split.links[area]
        entries, exits = (np.unique(inside[end][is_gate[inside[end]]]) for end in ("source", "target"))
        gains = _gains(inside, entries.tolist(), exits.tolist(), way_round)
        if not gains.any():
            continue
        kept[area] = False
        members = np.union1d(inside["source"], inside["target"])
        for exit_delays in _exit_delays(gains, len(inside)):
            entry_delays = (gains - exit_delays).max(axis=1, initial=0).round(3)
            copy = inside.copy()
            for end in ("source", "target"):
                copy[end] = nodes + np.searchsorted(members, inside[end])
            ways_in = links_between(entries, nodes + np.searchsorted(members, entries), entry_delays)
            ways_out = links_between(nodes + np.searchsorted(members, exits), exits, exit_delays)
            links += [copy, ways_in, ways_out]
            roads += [split.road[area], np.full(len(entries) + len(exits), INNER)]
            junctions.append(split.junction[members])
            nodes += len(members)
    return Split(
        np.concatenate(junctions),
        np.concatenate([split.links[kept], *links]),
        np.concatenate([split.road[kept], *roads]),
    )


def _main_links(split: Split, is_public: Bools, connection: Connection) -> Bools:
    """Per link: whether it is a public road that belongs to no area."""
    source, target, nodes = split.links["source"], split.links["target"], len(split.junction)
    is_inner = split.road == INNER
    on_public = split.touched_by(~is_inner & is_public[split.road])
    is_open = np.where(is_inner, on_public[source] & on_public[target], is_public[split.road])
    land = component_labels(split.links, nodes, "weak")
    piece = component_labels(split.links[is_open], nodes, connection)
    size = np.bincount(piece)[piece]
    largest = np.zeros(nodes, dtype=np.int64)
    np.maximum.at(largest, land, size)
    is_town = size >= np.minimum(largest[land], _LEAST_TOWN)
    return np.asarray(is_open & is_town[source] & (piece[source] == piece[target]))


def _areas(links: Records, is_access: Bools, is_gate: Bools) -> Iterator[Ints]:
    """The links of each area that has several gates."""
    rows, nodes = np.flatnonzero(is_access), len(is_gate)
    source, target = (links[end][rows].astype(np.int64) for end in ("source", "target"))
    part = component_labels(links[rows[~is_gate[source] & ~is_gate[target]]], nodes, "weak")
    between_gates = nodes * (1 + np.minimum(source, target)) + np.maximum(source, target)
    label = np.where(is_gate[source], np.where(is_gate[target], between_gates, part[target]), part[source])
    area = np.unique(label, return_inverse=True)[1]
    gates = np.unique(np.concatenate([(area * nodes + end)[is_gate[end]] for end in (source, target)]))
    order = np.argsort(area, kind="stable")
    first = np.concatenate([[0], np.cumsum(np.bincount(area))])
    for number in np.flatnonzero(np.bincount(gates // nodes) > 1):
        yield rows[order[first[number] : first[number + 1]]]


class _WayRound:
    """Travel times on the public roads, between nodes that are near to each other."""

    def __init__(self, links: Records, nodes: int) -> None:
        links = links[np.argsort(links["source"], kind="stable")]
        self._first = np.searchsorted(links["source"], np.arange(nodes + 1)).tolist()
        self._arcs = links[["target", "time"]].tolist()
        self._strong = component_labels(links, nodes, "strong").tolist()
        self._weak = component_labels(links, nodes, "weak").tolist()

    def seconds(self, source: int, targets: Collection[int]) -> dict[int, float]:
        """The travel times to those targets to which there is a way."""
        possible = {target for target in targets if self._weak[target] == self._weak[source]}
        certain = {target for target in possible if self._strong[target] == self._strong[source]}
        found = {}
        for searched, (node, seconds) in enumerate(_nearest_first(source, self._leaving)):
            if node in possible:
                found[node] = seconds
                certain.discard(node)
            if len(found) == len(possible) or (searched > _MOST_SEARCHED and not certain):
                break
        return found

    def _leaving(self, node: int) -> list[tuple[int, float]]:
        return list(self._arcs[self._first[node] : self._first[node + 1]])


def _nearest_first(source: int, leaving: _Arcs) -> Iterator[tuple[int, float]]:
    """Dijkstra's search. A library's would take time for every node of the city, and each of these ends after a few."""
    best, queue = {source: 0.0}, [(0.0, source)]
    while queue:
        seconds, node = heapq.heappop(queue)
        if seconds == best[node]:
            yield node, seconds
            for onward, more in leaving(node):
                if seconds + more < best.get(onward, math.inf):
                    best[onward] = seconds + more
                    heapq.heappush(queue, (seconds + more, onward))


def _gains(inside: Records, entries: list[int], exits: list[int], way_round: _WayRound) -> Floats:
    """By entry and exit: the delay that makes the way through the area slower than the way round, or 0."""
    leaving = defaultdict(list)
    for source, target, seconds in inside[["source", "target", "time"]].tolist():
        leaving[source].append((target, seconds))
    gains = np.zeros((len(entries), len(exits)))
    for row, entry in enumerate(entries):
        through = dict(_nearest_first(entry, leaving.__getitem__))
        around = way_round.seconds(entry, [gate for gate in exits if gate in through and gate != entry])
        for column, gate in enumerate(exits):
            if gate in around and through[gate] < around[gate] + _MARGIN / 2:
                gains[row, column] = around[gate] - through[gate] + _MARGIN
    return gains.round(3)


def _exit_delays(gains: Floats, links: int) -> list[Floats]:
    """The delays at the exits, with a row for each copy. Each entry is free in some copy, and so is each exit."""
    rows = np.unique(gains[gains.any(axis=1)], axis=0)
    if len(rows) * links > _MOST_COPIED_LINKS:
        rows = gains.max(axis=0, keepdims=True)
    if rows.min(axis=0).any():
        return [*rows, np.zeros(gains.shape[1])]
    return list(rows)
