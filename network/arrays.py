"""A network as fleetform's own modules see it: nodes and links by position, and the travel times between them."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fleetform.errors import InputError
from fleetform.ids import Ids
from fleetform.jit import Bools, Floats, Ints, Records
from fleetform.network.components import component_labels, with_sides
from fleetform.network.geometry.crs import System
from fleetform.network.geometry.shapes import Shapes
from fleetform.network.geometry.snapping import points
from fleetform.network.travel.matrix import TIE, Star, TravelMatrix, trees_from, trees_into
from fleetform.network.travel.paths import Links, PathFinder
from fleetform.network.travel.times import Travel, pair_times, prepare_travel

A_NODE = "a node of the network"

_MOST_TREE_CELLS = 1 << 24
_MOST_LINKS_PER_NODE = 12


@dataclass(frozen=True)
class Path:
    """One way from a node to another, as `Network.paths` gives it.

    Attributes:
        nodes: The ids of its nodes in the order driven, both ends included. The parts of a split junction count as
            that one node.
        edges: Its edges, by their rows in `Network.edges`, from 0, with those inside split junctions.
        time: Its free-flow time, in seconds.
        length: Its length, in metres.
    """

    nodes: tuple[Any, ...]
    edges: tuple[int, ...]
    time: float
    length: float


@dataclass(frozen=True, eq=False)
class NetworkArrays:
    """A network's read-only arrays. Travel times are worked out when they are first needed."""

    ids: Ids
    coordinates: Mapping[str, Floats]  # by axis; empty if the nodes have none
    through: Bools  # per node: whether a path may pass through it
    links: Records  # a `LINK` record per edge
    flow_capacity: Floats | None  # per link: vehicles an hour, or NaN; None without that column
    shapes: Shapes | None = None  # None if no link bends
    part_of: Ints | None = None  # per node: the junction that it is a part of, or -1; None if none is split
    stopping: Bools | None = None  # per link: whether riders may board along it; None if they may everywhere
    system: System | None = None  # that of the x and y in its file, if it named one; it is not stored
    rivers: Floats | None = None  # the two ends of each straight piece, if its file has any; they are not stored

    def __post_init__(self) -> None:
        optional = (self.flow_capacity, self.part_of, self.stopping)
        for array in (*self.coordinates.values(), self.through, self.links, *optional):
            if array is not None:
                array.flags.writeable = False

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle it without the travel times, which are far larger than the roads and can be made again."""
        roads = (self.ids, self.coordinates, self.through, self.links, self.flow_capacity, self.shapes)
        return NetworkArrays, (*roads, self.part_of, self.stopping)

    @cached_property
    def travel(self) -> Travel:
        return prepare_travel(self.links, len(self.ids), keep=True)

    @cached_property
    def finder(self) -> PathFinder:
        return PathFinder(self.links, len(self.ids))

    @cached_property
    def junction(self) -> Ints:
        """Per node: the junction that it is a part of, or else itself."""
        own = np.arange(len(self.ids))
        return own if self.part_of is None else np.where(self.part_of < 0, own, self.part_of)

    @cached_property
    def is_part(self) -> Bools:
        return np.asarray(self.junction != np.arange(len(self.ids)))

    @cached_property
    def is_split(self) -> Bools:
        """Per node: whether it only begins and ends paths, which pass through its parts."""
        return ~self.through & (np.bincount(self.junction, minlength=len(self.ids)) > 1)

    @cached_property
    def has_sides(self) -> Bools:
        """Per node: whether it is split into parts that differ in their roads. Riders then stop at one of the parts.

        Parts with the same roads are only copies, as on a road that leads to a door. A stop there gets round no ban.
        """
        return with_sides(self.links, self.junction, self.is_split)

    @cached_property
    def is_inner(self) -> Bools:
        """Per link: whether it lies inside a split junction. A road that loops back to its junction has bends."""
        source, target = self.links["source"], self.links["target"]
        is_straight = np.diff(self.shapes.first) == 0 if self.shapes else True
        return np.asarray((self.junction[source] == self.junction[target]) & (source != target) & is_straight)

    @property
    def may_stop(self) -> Bools:
        """Per link: whether riders may board along it."""
        return np.ones(len(self.links), dtype=np.bool_) if self.stopping is None else self.stopping

    @cached_property
    def may_board(self) -> Bools:
        """Per node: whether a point may be put there. That is never a part, nor a node with no road to stop on."""
        ends = self.junction[np.stack([self.links["source"], self.links["target"]])]
        may_board = ~self.is_part
        may_board[ends] = False
        may_board[ends[:, self.may_stop & ~self.is_inner]] = True
        return may_board

    @cached_property
    def has_shortcuts(self) -> bool:
        """Whether a stop at a closed node can beat the path that may not pass it, against the triangle inequality."""
        closed_stops = np.flatnonzero(~self.through & ~self.has_sides)
        if not len(closed_stops):
            return False
        into, onward = (Star.of(self.links, len(self.through), end) for end in ("target", "source"))
        for node in closed_stops.tolist():
            before, after = (star.arcs[star.first[node] : star.first[node + 1]] for star in (into, onward))
            direct = pair_times(self.travel, before["node"][:, None], after["node"])
            if (before["time"][:, None] + after["time"] < direct - TIE).any():
                return True
        return False

    @property
    def has_lengths(self) -> bool:
        """Whether lengths are known. They are not in a network that was made of travel times alone."""
        return bool(self.links["length"].any() or not self.links["time"].any())

    @property
    def are_streets(self) -> bool:
        """Whether the links are few enough to be streets, and not the pairs of a matrix."""
        return len(self.links) <= _MOST_LINKS_PER_NODE * len(self.ids)

    def places(self) -> Floats:
        """Each node's first pair of coordinates, which is the one that shapes are in."""
        return np.column_stack(list(self.coordinates.values())[:2])

    @cached_property
    def shape_texts(self) -> list[Any]:
        assert self.shapes
        return self.shapes.texts(*(self.places()[self.links[end]] for end in ("source", "target")))

    def positions(self, nodes: Iterable[Hashable]) -> Ints:
        """The position of each of these ids. Raises InputError for one that is no node's."""
        positions = []
        for node in nodes:
            positions.append(self.ids.find(node))
            if positions[-1] < 0:
                raise InputError(f'"{node}" is not {A_NODE}.')
        return np.array(positions, dtype=np.int32)

    def points(self) -> Floats:
        """Each node's Cartesian coordinates, in metres."""
        if not self.coordinates:
            raise InputError("The network has no coordinates. Give its nodes lon and lat, or x and y.")
        x, y, *_ = self.coordinates.values()
        return points(x, y, "lon" in self.coordinates)

    def path(self, start: int, edges: Links) -> Path:
        links = self.links[list(edges)]
        reached = links["target"][~self.is_inner[list(edges)]]
        nodes = self.ids.values[self.junction[[start, *reached]]]
        return Path(tuple(nodes), edges, math.fsum(links["time"]), math.fsum(links["length"]))

    def components(self) -> tuple[int, Bools]:
        """The number of strongly connected parts, and the nodes of the largest. Closed nodes join no two.

        In a matrix all are closed, and each counts as open.
        """
        links = self.links
        nodes = len(self.ids)
        through = self.through if self.through.any() else ~self.through
        roads = links[through[links["source"]] & through[links["target"]]]
        # Numbered by their first nodes, so that of equally large parts the first is taken.
        _, first, part = np.unique(component_labels(roads, nodes, "strong"), True, True)
        part = first[part]
        inside = (part == np.bincount(part, through).argmax()) & through
        enters = np.bincount(links["source"], inside[links["target"]], nodes) > 0
        is_reached = np.bincount(links["target"], inside[links["source"]], nodes) > 0
        kept = inside | (enters & is_reached & ~self.is_split)
        kept[self.junction[kept]] = True
        return 1 + len(np.unique(part[~kept & ~self.is_part])), kept

    def times_from(self, sources: Ints) -> Floats:
        """The travel times in seconds, with a row per source and a column per node."""
        return trees_from(self.links, len(self.ids), sources)

    def trees(self, targets: Ints) -> TravelMatrix:
        """The trees of paths into these nodes, taken from the matrix if that has been made."""
        matrix = vars(self).get("travel")
        if not isinstance(matrix, TravelMatrix):
            return trees_into(self.links, len(self.ids), targets)
        return TravelMatrix.of(matrix.time[targets], matrix.length[targets], matrix.first_link[targets], matrix.links)

    def between(self, sources: Ints, targets: Ints) -> tuple[Floats, Floats]:
        """The seconds and the metres, with a row per source. Only a few trees are held at a time."""
        seconds, metres = np.empty((2, len(sources), len(targets)))
        step = max(1, _MOST_TREE_CELLS // len(self.ids))
        for start in range(0, len(targets), step):
            some = slice(start, start + step)
            trees = self.trees(targets[some])
            seconds[:, some] = trees.time[:, sources].T
            metres[:, some] = trees.length[:, sources].T
        return seconds, metres
