"""Splits the junctions at which some turn is banned, or takes time."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping

import numpy as np

from fleetform.jit import Ints, Records
from fleetform.network.roads.splitting import Split, links_between
from fleetform.network.travel.paths import Links

# The turns that may be made: by the link that arrives and the link that leaves, their seconds and metres.
Turns = Mapping[tuple[int, int], tuple[float, float]]

_FREE = (0.0, 0.0)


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
