"""How a set of links hangs together: its components, each node's neighbours, and the sides of split junctions."""

from collections import defaultdict
from typing import Literal

import numpy as np
from scipy import sparse

from fleetform.jit import Bools, Ints, Records

Connection = Literal["weak", "strong"]
# The junctions from which a part is reached, and those to which it leads.
_Roads = tuple[set[int], set[int]]


def component_labels(links: Records, nodes: int, connection: Connection) -> Ints:
    """A label for each node, of its "weak" or its "strong" component."""
    from scipy.sparse.csgraph import connected_components

    graph = sparse.csr_array((np.ones(len(links)), (links["source"], links["target"])), shape=(nodes, nodes))
    return np.asarray(connected_components(graph, connection=connection)[1])


def neighbour_counts(sources: Ints, targets: Ints, nodes: int) -> Ints:
    """How many other nodes each is joined to, in either direction."""
    pairs = np.minimum(sources, targets).astype(np.int64) * nodes + np.maximum(sources, targets)
    return np.bincount(np.concatenate(np.divmod(np.unique(pairs[sources != targets]), nodes)), minlength=nodes)


def with_sides(links: Records, junction_of: Ints, is_split: Bools) -> Bools:
    """Per node: whether it is a split junction at which a stop could get round a ban."""
    has_sides = np.zeros_like(is_split)
    ends = np.stack([links["source"], links["target"]])
    at_parts = ends[:, ~is_split[ends].any(axis=0) & is_split[junction_of[ends]].any(axis=0)]
    roads_of: dict[int, _Roads] = defaultdict(lambda: (set(), set()))
    for source, target, before, after in np.concatenate([at_parts, junction_of[at_parts]]).T.tolist():
        roads_of[target][0].add(before)
        roads_of[source][1].add(after)

    first_roads: dict[int, _Roads] = {}
    for part, roads in roads_of.items():
        if is_split[junction := int(junction_of[part])]:
            has_turns = junction in roads[0]
            has_sides[junction] |= has_turns or first_roads.setdefault(junction, roads) != roads

    # A ban over several roads has one-way copies of them, which begin at a junction with sides.
    one_ways = {
        junction: min(before)
        for junction, (before, after) in first_roads.items()
        if len(before) == len(after) == 1 and before != after
    }
    while further := [one for one, before in one_ways.items() if has_sides[before] and not has_sides[one]]:
        has_sides[further] = True
    return has_sides
