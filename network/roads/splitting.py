"""Splits junctions into parts, as where some turn is banned or takes time. Roads may get copies too.

A split junction stays as a node that no path passes. Links that take no time join it to its parts, so a path may begin
or end there under the junction's own id.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping
from itertools import count
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fleetform.ids import Ids
from fleetform.jit import Bools, Ints, Records
from fleetform.network.geometry.shapes import Shapes
from fleetform.network.graph import Network, altered, with_links
from fleetform.network.travel.matrix import LINK
from fleetform.network.travel.paths import Links

INNER = -1
# The turns that may be made: by the link that arrives and the link that leaves, their seconds and metres.
Turns = Mapping[tuple[int, int], tuple[float, float]]

_FREE = (0.0, 0.0)


class Split(NamedTuple):
    """A network's links, between its own nodes and, numbered after those, the new parts."""

    junction: Ints  # per node: the network's node that it stands for
    links: Records
    road: Ints  # per link: the network's link that it stands for, or INNER

    @classmethod
    def of(cls, network: Network) -> "Split":
        arrays = network.internal
        return cls(np.arange(len(arrays.ids)), arrays.links.copy(), np.arange(len(arrays.links)))

    def touched_by(self, links: Bools) -> Bools:
        """Per node: whether one of these links begins or ends there."""
        is_touched = np.zeros(len(self.junction), dtype=np.bool_)
        is_touched[self.links["source"][links]] = is_touched[self.links["target"][links]] = True
        return is_touched

    def with_inner_links(self, links: Records) -> "Split":
        road = np.concatenate([self.road, np.full(len(links), INNER)])
        return Split(self.junction, np.concatenate([self.links, links]), road)


def links_between(sources: ArrayLike, targets: ArrayLike, seconds: ArrayLike = 0, metres: ArrayLike = 0) -> Records:
    links = np.zeros(np.size(sources), dtype=LINK)
    links["source"], links["target"], links["time"], links["length"] = sources, targets, seconds, metres
    return links


def with_turns(split: Split, junctions: Iterable[int], turns: Turns) -> Split:
    """Split these junctions so that only the `turns` are possible. Links that have the same turns share a part."""
    links = split.links.copy()
    arriving, leaving = links_at(links, "target"), links_at(links, "source")
    junction_of = split.junction.tolist()
    inner: dict[tuple[int, int], tuple[float, float]] = {}
    for junction in junctions:
        costs = {(into, onto): turns.get((into, onto)) for into in arriving(junction) for onto in leaving(junction)}
        if all(cost == _FREE for cost in costs.values()):
            continue
        approaches, exits = defaultdict(list), defaultdict(list)
        for into in arriving(junction):
            approaches[tuple(costs[into, onto] for onto in leaving(junction))].append(into)
        for onto in leaving(junction):
            exits[tuple(costs[alike[0], onto] for alike in approaches.values())].append(onto)

        for alike in approaches.values():
            links["target"][alike] = len(junction_of)
            junction_of.append(junction)
        for column, alike in exits.items():
            feeding = [
                (into[0], cost) for into, cost in zip(approaches.values(), column, strict=True) if cost is not None
            ]
            if len(feeding) == 1 and feeding[0][1] == _FREE:
                # Only one part leads to these links, so they need none of their own.
                links["source"][alike] = links["target"][feeding[0][0]]
                continue
            links["source"][alike] = len(junction_of)
            inner |= {(int(links["target"][into]), len(junction_of)): cost for into, cost in feeding}
            junction_of.append(junction)
    ends, spans = (np.reshape(list(some), (-1, 2)).T for some in (inner, inner.values()))
    return Split(np.array(junction_of), links, split.road).with_inner_links(links_between(*ends, *spans))


def with_bans(split: Split, bans: Collection[Links]) -> Split:
    """Split the junctions so that no path has the links of a ban one after another.

    A ban of over two links needs to know where a vehicle came from. So each of its inner links gets a copy, which is
    driven by those who have followed the ban so far.
    """
    beginnings = sorted({ban[:length] for ban in bans for length in range(2, len(ban))})
    copy_of = {driven: len(split.links) + number for number, driven in enumerate(beginnings)}
    rows = np.array([*range(len(split.links)), *(driven[-1] for driven in beginnings)], dtype=np.int64)
    copied = Split(split.junction, split.links[rows], split.road[rows])
    junctions = sorted({int(split.links["target"][link]) for ban in bans for link in ban[:-1]})

    arriving, leaving = links_at(copied.links, "target"), links_at(split.links, "source")
    turns = {}
    for junction in junctions:
        for into in arriving(junction):
            driven = (into,) if into < len(split.links) else beginnings[into - len(split.links)]
            for onto in leaving(junction):
                endings = [(*driven[first:], onto) for first in range(len(driven))]
                if not any(ending in bans for ending in endings):
                    turns[into, next((copy_of[ending] for ending in endings if ending in copy_of), onto)] = _FREE
    return with_turns(copied, junctions, turns)


def links_at(links: Records, end: str) -> Callable[[int], list[int]]:
    """A function that gives, for a node, the links that now have it at this end."""
    order: Ints = np.argsort(links[end], kind="stable")
    nodes = links[end][order].astype(np.int64)
    return lambda node: order[nodes.searchsorted(node) : nodes.searchsorted(node, "right")].tolist()


def as_split_network(network: Network, split: Split, is_public: Bools | None = None) -> Network:
    """Make a network of a split. `is_public` marks the links that are open to through traffic; by default all."""
    arrays, own = network.internal, len(network.internal.ids)
    if len(split.junction) == own:
        return network
    is_used = split.touched_by(np.ones(len(split.links), dtype=np.bool_))
    is_part = is_used & (np.arange(len(is_used)) >= own)
    is_closed = ~is_used & (np.bincount(split.junction, is_part, len(is_used)) > 0)
    split = split.with_inner_links(_links_to_sides(split, is_part & is_closed[split.junction], is_public))

    kept = np.concatenate([np.arange(own), np.flatnonzero(is_part)])
    junction = split.junction[kept]
    through = arrays.through[junction] & ~is_closed[kept]
    links = split.links
    for end, closed in (("source", "from_closed"), ("target", "to_closed")):
        links[end] = np.searchsorted(kept, links[end])
        links[closed] = ~through[links[end]]
    names = [*arrays.ids.values, *_part_names(arrays.ids, junction[own:])]
    coordinates = {axis: values[junction] for axis, values in arrays.coordinates.items()}
    nodes = pd.DataFrame({"id": pd.Series(names, dtype=object), **coordinates})

    # INNER picks the last of each, which is what an inner link has.
    shapes = arrays.shapes and arrays.shapes.joined(Shapes.straight(1)).take(split.road % (len(arrays.links) + 1))
    flow_capacity = None if arrays.flow_capacity is None else np.append(arrays.flow_capacity, np.nan)[split.road]
    part_of = np.concatenate([np.where(arrays.is_part, arrays.junction, -1), arrays.junction[junction[own:]]])
    stopping = np.append(arrays.may_stop, True)[split.road]
    roads = with_links(nodes, links, shapes, flow_capacity)
    return altered(roads, through=through, part_of=part_of, stopping=stopping, system=arrays.system)


def _links_to_sides(split: Split, is_candidate: Bools, is_public: Bools | None) -> Records:
    """The links from each closed junction to the parts where a road leaves it, and back from where one arrives.

    A junction on a public road has only its public parts as sides. Otherwise a path to it could cut through a car park.
    """
    is_road = split.road != INNER
    on_public = split.touched_by(is_road if is_public is None else is_road & is_public[split.road])
    has_public_part = np.bincount(split.junction, on_public) > 0
    is_side = is_candidate & (on_public | ~has_public_part[split.junction])

    def sides(end: str, other_end: str) -> Ints:
        """The parts with a road or a gate at this end. Those of roads come first, and so win a tie."""
        near, far = split.links[end], split.links[other_end]
        of_roads = near[is_side[near] & is_road]
        of_gates = near[is_side[near] & ~is_road & ~is_side[far]]
        return np.asarray(pd.unique(np.concatenate([np.sort(of_roads), of_gates])))

    leaving, arriving = sides("source", "target"), sides("target", "source")
    return np.concatenate(
        [links_between(split.junction[leaving], leaving), links_between(arriving, split.junction[arriving])]
    )


def _part_names(ids: Ids, junctions: Ints) -> Iterator[Hashable]:
    """Ids for the parts: "c/1" and so on for "c". Where all ids are integers, those of 25 begin at -2501."""
    are_numbers = all(isinstance(name, int) and abs(name) < 10**15 for name in ids.values)
    taken = set(ids.values if are_numbers else map(str, ids.values))
    for whole in ids.values[junctions]:
        names = (-100 * abs(whole) - number if are_numbers else f"{whole}/{number}" for number in count(1))
        name = next(name for name in names if name not in taken)
        taken.add(name)
        yield name
