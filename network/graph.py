"""The road network under the user's own node ids."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import igraph
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fleetform.errors import InputError
from fleetform.jit import Bools, Floats, Ints
from fleetform.network.paths import Links, PathFinder, PathRule
from fleetform.network.snapping import nearest, points
from fleetform.network.travel import Travel, pair_times, prepare_travel
from fleetform.network.trees import LINK, TIE, Trees, trees_from, trees_into
from fleetform.tables import Columns, Table, as_table
from fleetform.times import rewrite_durations

AXES = ("lon", "lat", "x", "y")
NODE_COLUMNS = Columns(("id",), (*AXES, "through"))
EDGE_COLUMNS = Columns(("source", "target", "length", "time"), ("capacity",))
A_NODE = "a node of the network"

_ENDS = ("source", "target")
_MOST_TREE_CELLS = 1 << 24


@dataclass(frozen=True)
class Path:
    """Its nodes, its edges by their rows in `Network.edges`, its seconds and its metres."""

    nodes: tuple[Any, ...]
    edges: tuple[int, ...]
    time: float
    length: float


class Network:
    """A directed road graph. Parallel edges, loops, zero times and unreachable parts are all legal.

    nodes: `id`, and optionally `lon` and `lat`, or `x` and `y` in metres. A node whose `through` is false may
    begin or end a path, but no path passes through it.
    edges: `source`, `target`, `length` in metres, `time` in seconds, and optionally `capacity` in
    vehicles an hour.

    Between two nodes a vehicle takes the fastest path, and of equally fast paths the shortest.
    """

    def __init__(self, nodes: pd.DataFrame | Table, edges: pd.DataFrame | Table) -> None:
        table = as_table(nodes, "nodes", NODE_COLUMNS)
        self._ids = table.ids()
        self._coordinates, self._through = _coordinates(table), table.flags("through", True)
        table.raise_faults()
        if not len(table):
            raise InputError(f"{table.name}: there are no nodes.")

        table = as_table(edges, "edges", EDGE_COLUMNS)
        rewrite_durations(table, "time")
        self._links = np.zeros(len(table), dtype=LINK)
        for end in ("source", "target"):
            self._links[end] = table.positions(end, self._ids, A_NODE)
        for weight in ("length", "time"):
            self._links[weight] = table.numbers(weight)
        self._capacity = {"capacity": table.numbers("capacity", math.nan)} if table.has("capacity") else {}
        table.raise_faults()
        self._links["from_closed"], self._links["to_closed"] = (~self._through[self._links[end]] for end in _ENDS)

    def __repr__(self) -> str:
        return f"Network({len(self._ids):,} nodes, {len(self._links):,} edges)"

    def __getstate__(self) -> dict[str, Any]:
        """Without the travel times, which are far larger than the roads and are made again where needed."""
        return {name: value for name, value in vars(self).items() if name not in ("_travel", "_finder")}

    @property
    def nodes(self) -> pd.DataFrame:
        """A copy of the node table."""
        through = {} if self._through.all() else {"through": self._through}
        return pd.DataFrame({"id": self._ids.values, **self._coordinates, **through}).infer_objects()

    @property
    def edges(self) -> pd.DataFrame:
        """A copy of the edge table."""
        ends = {end: self._ids.take(self._links[end]) for end in ("source", "target")}
        weights = {weight: self._links[weight] for weight in ("length", "time")}
        return pd.DataFrame({**ends, **weights, **self._capacity}).infer_objects()

    def to_igraph(self) -> igraph.Graph:
        """The graph with vertices and edges in table order, and the attributes `id`, `time` and `length`."""
        return igraph.Graph(
            n=len(self._ids),
            edges=self._links[["source", "target"]].tolist(),
            directed=True,
            vertex_attrs={"id": self._ids.values.tolist()},
            edge_attrs={weight: self._links[weight].tolist() for weight in ("time", "length")},
        )

    def travel_time(self, source: Hashable, target: Hashable) -> float:
        """Seconds from one node to another; infinite where there is no path."""
        return float(self.travel_times([source], [target])[0, 0])

    def travel_length(self, source: Hashable, target: Hashable) -> float:
        """Metres along the fastest path; infinite where there is none."""
        return float(self.travel_lengths([source], [target])[0, 0])

    def travel_times(self, sources: Iterable[Hashable], targets: Iterable[Hashable]) -> Floats:
        """Seconds, with a row per source and a column per target."""
        return self._between(self._positions(sources), self._positions(targets))[0]

    def travel_lengths(self, sources: Iterable[Hashable], targets: Iterable[Hashable]) -> Floats:
        """Metres along the fastest paths, with a row per source and a column per target."""
        return self._between(self._positions(sources), self._positions(targets))[1]

    def path(self, source: Hashable, target: Hashable) -> list[Any] | None:
        """The nodes of the fastest path, both ends included; None where there is no path."""
        return next((list(path.nodes) for path in self.paths(source, target, k=1)), None)

    def paths(
        self,
        source: Hashable,
        target: Hashable,
        k: int = 3,
        *,
        tolerance: float | None = None,
        max_overlap: float | None = None,
    ) -> list[Path]:
        """Up to k loopless paths, the fastest first; none if there is no route. Parallel edges make different paths.

        tolerance: leave out paths more than so many seconds slower than the fastest.
        max_overlap: any two paths share at most this part of the slower one's time. They then come from a heuristic,
            and need not be the fastest that do.
        """
        start, goal = self._positions([source, target]).tolist()
        found = self._finder.paths(start, goal, PathRule(k=k, tolerance=tolerance, max_overlap=max_overlap))
        return [self._path(start, links) for links in found]

    def _path(self, start: int, edges: Links) -> Path:
        links = self._links[list(edges)]
        nodes = self._ids.values[[start, *links["target"]]]
        return Path(tuple(nodes), edges, math.fsum(links["time"]), math.fsum(links["length"]))

    def snap(self, x: ArrayLike, y: ArrayLike) -> pd.DataFrame:
        """The nearest `node` to each point, and its `distance` in metres.

        Pass longitudes and latitudes if the nodes have them, and otherwise x and y.
        """
        positions, metres = nearest(self._points(), x, y, "lon" in self._coordinates)
        return pd.DataFrame({"node": self._ids.take(positions), "distance": metres}).infer_objects()

    def largest_component(self) -> "Network":
        """The largest part in which every node can reach every other."""
        kept = self._components()[1]
        return Network(self.nodes[kept], self.edges[kept[self._links["source"]] & kept[self._links["target"]]])

    def _components(self) -> tuple[int, Bools]:
        """The number of strongly connected parts, and the nodes of the largest. Closed nodes join no two."""
        links, nodes = self._links, len(self._ids)
        roads = links[(links["from_closed"] | links["to_closed"]) == 0]
        graph = igraph.Graph(n=nodes, edges=roads[list(_ENDS)].tolist(), directed=True)
        part = np.array(graph.connected_components("strong").membership)
        inside = (part == np.bincount(part, self._through).argmax()) & self._through
        enters, leaves = (
            np.bincount(links[one], inside[links[other]], nodes) > 0 for one, other in (_ENDS, _ENDS[::-1])
        )
        kept = inside | (enters & leaves)
        return 1 + len(np.unique(part[~kept])), kept

    @cached_property
    def _has_shortcuts(self) -> bool:
        """Whether a stop at a closed node can beat the path that may not pass it, against the triangle inequality."""
        if self._through.all():
            return False
        links = self._links
        into, onward = (pd.DataFrame(links[links[flag] > 0]) for flag in ("to_closed", "from_closed"))
        turns = into.merge(onward, left_on="target", right_on="source")
        direct = pair_times(self._travel, turns["source_x"].to_numpy(), turns["target_y"].to_numpy())
        return bool((turns["time_x"] + turns["time_y"] < direct - TIE).any())

    def _points(self) -> Floats:
        if not self._coordinates:
            raise InputError("The network has no coordinates. Give its nodes lon and lat, or x and y.")
        x, y, *_ = self._coordinates.values()
        return points(x, y, "lon" in self._coordinates)

    def _times_from(self, sources: Ints) -> Floats:
        return trees_from(self._links, len(self._ids), sources)

    @cached_property
    def _finder(self) -> PathFinder:
        return PathFinder(self._links, len(self._ids))

    @cached_property
    def _travel(self) -> Travel:
        return prepare_travel(self._links, len(self._ids), keep=True)

    def _trees(self, targets: Ints) -> Trees:
        every = self.__dict__.get("_travel")
        if not isinstance(every, Trees):
            return trees_into(self._links, len(self._ids), targets)
        return Trees(every.time[targets], every.length[targets], every.first_link[targets], every.links)

    def _between(self, sources: Ints, targets: Ints) -> tuple[Floats, Floats]:
        """Seconds and metres, with a row per source. Only a few trees are held at a time."""
        seconds, metres = np.empty((2, len(sources), len(targets)))
        step = max(1, _MOST_TREE_CELLS // len(self._ids))
        for start in range(0, len(targets), step):
            some = slice(start, start + step)
            trees = self._trees(targets[some])
            seconds[:, some], metres[:, some] = trees.time[:, sources].T, trees.length[:, sources].T
        return seconds, metres

    def _positions(self, nodes: Iterable[Hashable]) -> Ints:
        positions = []
        for node in nodes:
            positions.append(self._ids.find(node))
            if positions[-1] < 0:
                raise InputError(f'"{node}" is not {A_NODE}.')
        return np.array(positions, dtype=np.int32)


def _coordinates(table: Table) -> dict[str, Floats]:
    columns = {}
    for pair in ({"lon": 180.0, "lat": 90.0}, {"x": math.inf, "y": math.inf}):
        given = [axis for axis in pair if table.has(axis)]
        if len(given) == 1:
            raise InputError(f'{table.name}: "{given[0]}" is given alone. Give both {" and ".join(pair)}, or neither.')
        for axis in given:
            columns[axis] = table.numbers(axis, least=-pair[axis], most=pair[axis])
    return columns
