"""Edge snapping: puts points on the nearest road. Far from both its ends, a road gets a new node there."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from fleetform.jit import Bools, Floats, Ints
from fleetform.network.geometry.crs import DEGREE_DIGITS
from fleetform.network.geometry.shapes import Shapes
from fleetform.network.geometry.snapping import Segments, crosses, metres_between, nearest, points
from fleetform.network.graph import Network, altered, with_links
from fleetform.network.roads.splitting import Split, as_split_network

# A point goes to an end of its road if that is within so many metres along it. Most city streets thus get no new node.
_END_REACH = 100.0
# New nodes are so far apart, so their number follows from the roads, however many trips there are.
_SPACING = 50.0
# A point this near to a node is at that node, whatever road passes by.
_AT_NODE = 5.0
_SAME_ROAD = 1.0


class EdgeSnapper:
    """Snaps points to the roads between `usable` nodes. Nodes go by position, and new ones by the numbers after."""

    def __init__(self, network: Network, usable: Bools, spherical: bool) -> None:
        self._network = network
        self._arrays = arrays = network.internal
        self._spherical = spherical
        self._places = np.column_stack([arrays.coordinates[axis] for axis in (("lon", "lat") if spherical else "xy")])
        self._nodes = np.flatnonzero(usable)
        self._node_points = points(self._places[self._nodes, 0], self._places[self._nodes, 1], spherical)
        self._shapes = arrays.shapes or Shapes.straight(len(arrays.links))
        links = arrays.links
        self._sources, self._targets = arrays.junction[links["source"]], arrays.junction[links["target"]]
        is_road = usable[self._sources] & usable[self._targets] & ((links["from_closed"] | links["to_closed"]) == 0)
        is_road &= arrays.may_stop & ~arrays.is_inner
        # Shapes are in the first pair of coordinates, and a new node could not be given another pair.
        self._roads = np.flatnonzero(is_road & arrays.are_streets & (len(arrays.coordinates) == 2))
        self._new: dict[tuple[int, int], int] = {}  # by a link and a number of spacings from its middle
        self._twins: dict[int, list[tuple[int, bool]]] = {}
        self._segments: Segments | None = None

    def nearest_node(self, x: Floats, y: Floats, within: float = np.inf) -> tuple[Ints, Floats]:
        found, metres = nearest(self._node_points, x, y, self._spherical, within)
        return self._nodes[np.minimum(found, len(self._nodes) - 1)], metres

    def nearest(self, x: Floats, y: Floats, within: float) -> tuple[Ints, Floats]:
        """Each point's node, and its metres from the road: infinite if a river lies between.

        No node is made for a point that is not `within` so many metres.
        """
        nodes, metres = self.nearest_node(x, y)
        asked = np.flatnonzero(metres > _AT_NODE)
        if not len(asked) or not len(self._roads):
            return nodes, metres
        segment, aside, share = self._all_segments().nearest(points(x[asked], y[asked], self._spherical))
        is_nearer = aside < metres[asked] - 1e-3
        metres[asked[is_nearer]] = aside[is_nearer]
        moves = is_nearer & (aside <= within)
        segment = segment[moves]
        road = self._road_of[segment]
        along = self._before[segment] + share[moves] * self._metres[segment]
        snapped = self._places[nodes[asked]]
        first, last = self._pieces[:, segment]
        snapped[moves] = first + share[moves, None] * (last - first)
        nodes[asked[moves]] = self._nodes_at(self._roads[road], along, self._road_metres[road])
        if self._arrays.rivers is not None:
            near = metres[asked] <= within
            doors = np.column_stack([x, y])[asked]
            metres[asked[near][crosses(self._arrays.rivers, doors[near], snapped[near])]] = np.inf
        return nodes, metres

    def _all_segments(self) -> Segments:
        if self._segments is None:
            links = self._arrays.links[self._roads]
            first, line = self._shapes.take(self._roads).lines(
                self._places[links["source"]], self._places[links["target"]]
            )
            begins = np.delete(np.arange(len(line)), first[1:] - 1)
            self._road_of = np.repeat(np.arange(len(links)), np.diff(first) - 1)
            self._metres = metres_between(line[begins], line[begins + 1], self._spherical)
            self._road_metres: Floats = np.bincount(self._road_of, self._metres).astype(np.float64)
            before_road = np.cumsum(self._road_metres) - self._road_metres
            self._before = np.cumsum(self._metres) - self._metres - before_road[self._road_of]
            self._pieces = np.stack([line[begins], line[begins + 1]])
            corners = points(line[:, 0], line[:, 1], self._spherical)
            self._segments = Segments(corners[begins], corners[begins + 1])
        return self._segments

    def _nodes_at(self, links: Ints, along: Floats, whole: Floats) -> Ints:
        own = self._arrays.links[links]
        parts = np.where(along <= whole / 2, own["source"], own["target"])
        nodes: Ints = np.where(self._is_dead_end[parts], parts, self._arrays.junction[parts]).astype(np.int64)
        most = np.floor((whole / 2 - _END_REACH) / _SPACING)
        spacings = np.clip(np.round((along - whole / 2) / _SPACING), -most, most).astype(np.int64)
        for point in np.flatnonzero(np.minimum(along, whole - along) > _END_REACH).tolist():
            # Both directions of a road get the same node, which is kept under the first of them.
            link, is_opposite = self._twins_of(int(links[point]))[0]
            key = (link, int(-spacings[point] if is_opposite else spacings[point]))
            nodes[point] = self._new.setdefault(key, len(self._places) + len(self._new))
        return nodes

    @cached_property
    def _is_dead_end(self) -> Bools:
        """Per node: whether it is the part of a junction at which one road ends and turns back, as at a bollard."""
        arrays = self._arrays
        is_open = ~arrays.is_split[arrays.links["source"]] & ~arrays.is_split[arrays.links["target"]]
        ends = np.stack([arrays.links[end][is_open] for end in ("source", "target")])
        near, far = np.concatenate([ends, ends[::-1]], axis=1)
        is_sided = arrays.has_sides[arrays.junction[near]]
        pairs = np.unique(np.stack([near[is_sided], arrays.junction[far[is_sided]]]), axis=1)
        has_one_neighbour = np.bincount(pairs[0], minlength=len(arrays.ids)) == 1
        is_left, is_reached = (np.bincount(end, minlength=len(arrays.ids)) > 0 for end in ends)
        return np.asarray(has_one_neighbour & is_left & is_reached)

    def _line(self, link: int) -> Floats:
        row = self._arrays.links[link]
        return np.vstack([self._places[row["source"]], self._shapes.of_link(link), self._places[row["target"]]])

    def _twins_of(self, link: int) -> list[tuple[int, bool]]:
        """The links along the same line, itself included, and whether each runs against it."""
        if link not in self._twins:
            line = self._line(link)
            ends = [self._sources[link], self._targets[link]]
            self._twins[link] = twins = []
            for other in np.flatnonzero(np.isin(self._sources, ends) & np.isin(self._targets, ends)).tolist():
                its_line = self._line(other)
                for is_opposite, same in ((False, its_line), (True, its_line[::-1])):
                    if len(same) == len(line) and metres_between(same, line, self._spherical).max() <= _SAME_ROAD:
                        twins.append((other, is_opposite))
                        break
        return self._twins[link]

    def links_through(self, nodes: Ints) -> list[list[int]]:
        """The links on which each of these new nodes lies."""
        keys = list(self._new)
        return [[twin for twin, _ in self._twins_of(keys[node - len(self._places)][0])] for node in nodes.tolist()]

    def names(self, nodes: Ints) -> Any:
        """The ids of nodes. Those of new ones go on from the largest id, or else are "kerb-1" and so on."""
        ids = self._arrays.ids.values
        names = ids[np.minimum(nodes, len(ids) - 1)]
        is_new = nodes >= len(ids)
        names[is_new] = [self._name(node) for node in nodes[is_new].tolist()]
        return names

    @cached_property
    def _largest(self) -> int | None:
        ids = self._arrays.ids.values
        return int(max(ids)) if all(isinstance(name, int) for name in ids) else None

    def _name(self, node: int) -> Hashable:
        number = node - len(self._places) + 1
        if self._largest is not None:
            return self._largest + number
        name = f"kerb-{number}"
        while self._arrays.ids.find(name) >= 0:
            name += "'"
        return name

    def network_with(self, used: Iterable[Hashable]) -> Network:
        """The network, with those of the new nodes that are used. Travel times between its own nodes stay the same."""
        wanted = set(used) if self._new else set()
        cuts: dict[int, list[tuple[float, int]]] = defaultdict(list)  # by link: metres from its middle, and the node
        names: list[Hashable] = []
        for (link, spacings), node in self._new.items():
            if (name := self._name(node)) in wanted:
                for twin, is_opposite in self._twins_of(link):
                    from_middle = _SPACING * (-spacings if is_opposite else spacings)
                    cuts[twin].append((from_middle, len(self._places) + len(names)))
                names.append(name)
        return self._cut(cuts, names) if names else self._network

    def _cut(self, cuts: dict[int, list[tuple[float, int]]], names: list[Hashable]) -> Network:
        arrays = self._arrays
        places = np.empty((len(names), 2))
        pieces, bends = [], []
        for link, own in cuts.items():
            line = self._line(link)
            reached = np.concatenate([[0], np.cumsum(metres_between(line[:-1], line[1:], self._spherical))])
            from_middle, nodes = map(np.array, zip(*sorted(own), strict=True))
            marks = np.concatenate([[0], reached[-1] / 2 + from_middle, reached[-1:]])
            for axis in (0, 1):
                places[nodes - len(self._places), axis] = np.interp(marks[1:-1], reached, line[:, axis])
            piece = np.repeat(arrays.links[link : link + 1], len(own) + 1)
            piece["target"][:-1] = piece["source"][1:] = nodes
            for weight in ("time", "length"):
                piece[weight] = np.diff((marks / reached[-1] * arrays.links[weight][link]).round(6)).round(6)
            pieces.append(piece)
            bends += [line[(reached > begin) & (reached < end)] for begin, end in pairwise(marks)]

        kept = np.delete(np.arange(len(arrays.links)), list(cuts))
        origins = np.concatenate([kept, np.repeat(list(cuts), list(map(len, pieces)))])
        coordinates = dict(zip(arrays.coordinates, places.round(DEGREE_DIGITS).T, strict=True))
        own_nodes = self._network.nodes.filter(["id", *coordinates])
        all_nodes = pd.concat([own_nodes, pd.DataFrame({"id": names, **coordinates})], ignore_index=True)
        shapes = self._shapes.take(kept).joined(Shapes.of(bends))
        flow_capacity = None if arrays.flow_capacity is None else arrays.flow_capacity[origins]
        network = with_links(all_nodes, np.concatenate([arrays.links[kept], *pieces]), shapes, flow_capacity)
        through = np.append(arrays.through, np.ones(len(names), dtype=np.bool_))
        part_of = None if arrays.part_of is None else np.append(arrays.part_of, np.full(len(names), -1))
        network = altered(network, through=through, part_of=part_of, stopping=arrays.may_stop[origins])
        return as_split_network(network, self._kept_apart(network, origins))

    def _kept_apart(self, network: Network, origins: Ints) -> Split:
        """Split the new nodes at which links between different parts of two junctions meet, which would undo a ban.

        `origins` has, for each link of the network with the new nodes, the link that it was cut from.
        """
        split = Split.of(network)
        ends = np.sort(np.column_stack([self._arrays.links[end][origins] for end in ("source", "target")]))
        touches: dict[int, dict[tuple[int, ...], list[tuple[str, int]]]] = defaultdict(lambda: defaultdict(list))
        for end in ("source", "target"):
            for link in np.flatnonzero(split.links[end] >= len(self._places)).tolist():
                touches[int(split.links[end][link])][tuple(ends[link])].append((end, link))
        junction = split.junction.tolist()
        for node, sides in touches.items():
            for side in sides.values() if len(sides) > 1 else ():
                for end, link in side:
                    split.links[end][link] = len(junction)
                junction.append(node)
        return split._replace(junction=np.array(junction))
