"""The road network under the user's own node ids."""

import copy
import dataclasses
import math
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fleetform.errors import InputError
from fleetform.ids import Ids
from fleetform.jit import Bools, Floats, Ints, Records
from fleetform.network.arrays import A_NODE, NetworkArrays, Path
from fleetform.network.geometry.shapes import Shapes, line_of
from fleetform.network.geometry.snapping import nearest
from fleetform.network.travel.matrix import LINK
from fleetform.network.travel.paths import Links, PathRule
from fleetform.reading.options import assume
from fleetform.reading.tables import Schema, Table, as_table
from fleetform.reading.times import with_durations

if TYPE_CHECKING:
    import igraph

AXES = ("lon", "lat", "x", "y")
NODE_COLUMNS = Schema(("id",), (*AXES, "through", "part_of"))
EDGE_COLUMNS = Schema(("source", "target", "length", "time"), ("capacity", "shape", "stopping"))

_ENDS = ("source", "target")
# A search for paths is repeated for so many times as many, while too few of them are real alternatives.
_WIDENINGS = (1, 4, 16, 64)
_MOST_SEARCHED = 1000


class Network:
    """A directed road graph. Parallel edges, loops, zero times and unreachable parts are all legal.

    Between two nodes a vehicle takes the fastest path, and of equally fast paths the shortest. Each method that
    takes the ids of nodes raises `InputError` for one that is not in the network.

    Args:
        nodes: A frame with `id`, and optionally `lon` and `lat` in degrees, or `x` and `y` in metres. A node whose
            optional `through` is false may begin or end a path, but no path passes through it. A node with the
            optional `part_of` is a part of that other node, as at a junction that is split to ban a turn.
        edges: A frame with `source`, `target`, `length` in metres and `time` in seconds, and optionally `capacity`: the
            flow capacity, in vehicles an hour. An optional `shape` has the road's line as a LINESTRING in well-known
            text, for maps and for finding the nearest road. No point is snapped to an edge whose optional `stopping`
            is false.

    Raises:
        InputError: If there are no nodes, a column is missing, or rows are faulty. The message names the rows.

    Example:
        >>> import pandas as pd
        >>> from fleetform import Network
        >>> nodes = pd.DataFrame({"id": ["a", "b", "c"]})
        >>> edges = pd.DataFrame({"source": ["a", "b"], "target": ["b", "c"], "length": 500, "time": 60})
        >>> network = Network(nodes, edges)
        >>> network.path("a", "c"), network.travel_time("a", "c"), network.travel_time("c", "a")
        (['a', 'b', 'c'], 120.0, inf)
    """

    def __init__(self, nodes: pd.DataFrame | Table, edges: pd.DataFrame | Table) -> None:
        table = as_table(nodes, "nodes", NODE_COLUMNS)
        ids = table.ids()
        coordinates = _read_coordinates(table)
        through = table.flags("through", True)
        part_of = _read_parts(table, ids)
        table.raise_faults()
        if not len(table):
            raise InputError(f"{table.name}: there are no nodes.")

        table = with_durations(as_table(edges, "edges", EDGE_COLUMNS), "time")
        links = np.zeros(len(table), dtype=LINK)
        for end in _ENDS:
            links[end] = table.positions(end, ids, A_NODE)
        for weight in ("length", "time"):
            links[weight] = table.numbers(weight)
        flow_capacity = table.numbers("capacity", math.nan) if table.has("capacity") else None
        lines = _read_lines(table) if coordinates and table.has("shape") else None
        stopping = table.flags("stopping", True)
        table.raise_faults()
        links["from_closed"] = ~through[links["source"]]
        links["to_closed"] = ~through[links["target"]]
        # The view for fleetform's own modules. It is not public, and may change in any release.
        self.internal = NetworkArrays(
            ids, coordinates, through, links, flow_capacity, part_of=part_of, stopping=stopping
        )
        if lines:
            shapes = Shapes.of_lines(lines, self.internal.places()[links["source"]])
            self.internal = dataclasses.replace(self.internal, shapes=shapes)

    def __repr__(self) -> str:
        return f"Network({len(self.internal.ids):,} nodes, {len(self.internal.links):,} edges)"

    @property
    def nodes(self) -> pd.DataFrame:
        """A copy of the node table: `id`, any coordinates, and `through` and `part_of` where some node needs them."""
        arrays = self.internal
        through = {} if arrays.through.all() else {"through": arrays.through}
        nodes = pd.DataFrame({"id": arrays.ids.values, **arrays.coordinates, **through}).infer_objects()
        if arrays.part_of is not None:
            nodes["part_of"] = arrays.ids.column(arrays.part_of)
        return nodes

    @property
    def edges(self) -> pd.DataFrame:
        """A copy of the edge table: `source`, `target`, `length` in metres, `time` in seconds, and any others."""
        arrays = self.internal
        columns: dict[str, Any] = {end: arrays.ids.column(arrays.links[end]) for end in _ENDS}
        columns |= {weight: arrays.links[weight] for weight in ("length", "time")}
        if arrays.flow_capacity is not None:
            columns["capacity"] = arrays.flow_capacity
        if arrays.shapes and len(arrays.shapes.bends):
            columns["shape"] = pd.Series(arrays.shape_texts, dtype=object)
        if not arrays.may_stop.all():
            columns["stopping"] = arrays.may_stop
        return pd.DataFrame(columns)

    def to_igraph(self) -> "igraph.Graph":
        """Make an igraph graph of the network.

        Returns:
            A directed graph with its vertices and edges in the order of `nodes` and `edges`. Vertices have the
            attribute `id`, and edges have `time` in seconds and `length` in metres.
        """
        import igraph

        return igraph.Graph(
            n=len(self.internal.ids),
            edges=self.internal.links[["source", "target"]].tolist(),
            directed=True,
            vertex_attrs={"id": self.internal.ids.values.tolist()},
            edge_attrs={weight: self.internal.links[weight].tolist() for weight in ("time", "length")},
        )

    def travel_time(self, source: Hashable, target: Hashable) -> float:
        """Find the free-flow time from one node to another.

        Args:
            source, target: The ids of the node to start from, and of the node to reach.

        Returns:
            The seconds of the fastest path; infinite if there is no path.
        """
        return float(self.travel_times([source], [target])[0, 0])

    def travel_length(self, source: Hashable, target: Hashable) -> float:
        """Find the distance that a vehicle drives from one node to another.

        Args:
            source, target: The ids of the node to start from, and of the node to reach.

        Returns:
            The metres of the fastest path; infinite if there is no path.
        """
        return float(self.travel_lengths([source], [target])[0, 0])

    def travel_times(self, sources: Iterable[Hashable], targets: Iterable[Hashable]) -> Floats:
        """Find the free-flow times between many nodes.

        Args:
            sources, targets: The ids of the nodes to start from, and of the nodes to reach.

        Returns:
            The seconds of the fastest paths, with a row per source and a column per target; infinite where there is no
            path.
        """
        return self.internal.between(self.internal.positions(sources), self.internal.positions(targets))[0]

    def travel_lengths(self, sources: Iterable[Hashable], targets: Iterable[Hashable]) -> Floats:
        """Find the distances that vehicles drive between many nodes.

        Args:
            sources, targets: The ids of the nodes to start from, and of the nodes to reach.

        Returns:
            The metres of the fastest paths, with a row per source and a column per target; infinite where there is no
            path.
        """
        return self.internal.between(self.internal.positions(sources), self.internal.positions(targets))[1]

    def path(self, source: Hashable, target: Hashable) -> list[Any] | None:
        """Find the fastest path from one node to another.

        Args:
            source, target: The ids of the node to start from, and of the node to reach.

        Returns:
            The ids of the path's nodes, both ends included; None if there is no path. A split junction has its own id,
            and not those of its parts.
        """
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
        """Find alternative loopless paths from one node to another. Parallel edges make different paths.

        A path passes a junction twice only to get round a banned turn.

        Args:
            source, target: The ids of the node to start from, and of the node to reach.
            k: The most paths to find, from 1 to 1,000.
            tolerance: Leave out the paths that are more than so many seconds slower than the fastest. By default none
                is too slow.
            max_overlap: From 0 to 1: any two paths share at most this part of the slower one's time. The paths then
                come from a heuristic, and need not be the fastest that qualify. By default they are the k fastest.

        Returns:
            Up to k paths, the fastest first; none if no path joins the nodes.

        Raises:
            InputError: If an id is not a node of the network, or a setting is out of range.
        """
        start, goal = self.internal.positions([source, target]).tolist()
        return _listed_paths(self.internal, start, goal, PathRule(k=k, tolerance=tolerance, max_overlap=max_overlap))

    def snap(self, x: ArrayLike, y: ArrayLike) -> pd.DataFrame:
        """Find the nearest node to each of some points.

        Args:
            x: The points' longitudes in degrees if the nodes have `lon` and `lat`, and otherwise their x in metres.
            y: The points' latitudes, or their y, likewise.

        Returns:
            A row per point, with the nearest `node` and its `distance` in metres.

        Raises:
            InputError: If the network has no coordinates.
        """
        arrays = self.internal
        whole = np.flatnonzero(~arrays.is_part)
        found, metres = nearest(arrays.points()[whole], x, y, "lon" in arrays.coordinates)
        return pd.DataFrame({"node": arrays.ids.take(whole[found]), "distance": metres}).infer_objects()

    def largest_component(self) -> "Network":
        """Cut the network down to its largest strongly connected part.

        Returns:
            A new network, in which every node can reach every other. Its nodes keep their ids.
        """
        arrays = self.internal
        kept = arrays.components()[1]
        is_inside = kept[arrays.links["source"]] & kept[arrays.links["target"]]
        links = arrays.links[is_inside]
        for end in _ENDS:
            links[end] = (np.cumsum(kept) - 1)[links[end]]
        flow_capacity = None if arrays.flow_capacity is None else arrays.flow_capacity[is_inside]
        part = with_links(self.nodes[kept], links, arrays.shapes and arrays.shapes.take(is_inside), flow_capacity)
        return altered(part, stopping=arrays.may_stop[is_inside], system=arrays.system)


def with_links(
    nodes: pd.DataFrame, links: Records, shapes: Shapes | None = None, flow_capacity: Floats | None = None
) -> Network:
    """A network of `LINK` records that are known to be valid. Millions take no time."""
    network = Network(nodes, pd.DataFrame(columns=list(EDGE_COLUMNS.required)))
    return altered(network, links=links, shapes=shapes, flow_capacity=flow_capacity, stopping=None)


def altered(network: Network, **fields: Any) -> Network:
    """The same network, with these fields of its `NetworkArrays` replaced."""
    changed = copy.copy(network)
    changed.internal = dataclasses.replace(network.internal, **fields)
    return changed


def _listed_paths(network: NetworkArrays, start: int, goal: int, rule: PathRule) -> list[Path]:
    """The paths to show. Where junctions are split, the search finds some that are no real alternatives."""
    if network.part_of is None:
        return [network.path(start, links) for links in network.finder.paths(start, goal, rule)]
    distinct: dict[object, Path] = {}
    for times in _WIDENINGS:
        asked = min(times * rule.k, _MOST_SEARCHED)
        found = network.finder.paths(start, goal, dataclasses.replace(rule, k=asked))
        distinct = {}
        for links in found:
            if not distinct or not (_is_held_up(network, links) or _has_needless_loop(network, start, links)):
                distinct.setdefault(_roads(network, links), network.path(start, links))
        if len(distinct) >= rule.k or len(found) < asked:
            break
    return list(distinct.values())[: rule.k]


def _roads(network: NetworkArrays, path: Links) -> object:
    """A key that is the same for two paths that take different copies of the same roads."""
    roads = network.links[[link for link in path if not network.is_inner[link]]]
    return tuple(network.junction[roads["target"]]), tuple(roads["length"]), tuple(roads["time"])


def _is_held_up(network: NetworkArrays, path: Links) -> bool:
    """Whether the path cuts through roads that are open only for access, and so is delayed at their gate."""
    links = network.links[list(path)]
    return bool((network.is_inner[list(path)] & (links["length"] == 0) & (links["time"] > 0)).any())


def _has_needless_loop(network: NetworkArrays, start: int, path: Links) -> bool:
    """Whether the path comes back to a junction, to leave by a road that it could have taken the first time."""
    first_arrival = {int(network.junction[start]): start}
    departures: list[tuple[int, int]] = []
    for link in path:
        if network.is_inner[link]:
            continue
        source, target = int(network.links["source"][link]), int(network.links["target"][link])
        departures.append((int(network.junction[source]), source))
        first_arrival.setdefault(int(network.junction[target]), target)
    goal = int(network.links["target"][path[-1]])
    departures.append((int(network.junction[goal]), goal))

    passed = set()
    for junction, part in departures:
        if junction in passed and _may_turn(network, first_arrival[junction], part):
            return True
        passed.add(junction)
    return False


def _may_turn(network: NetworkArrays, arrival: int, departure: int) -> bool:
    if arrival == departure or network.is_split[arrival] or network.is_split[departure]:
        return True
    return bool(np.any((network.links["source"] == arrival) & (network.links["target"] == departure)))


def _read_parts(nodes: Table, ids: Ids) -> Ints | None:
    if not nodes.has("part_of"):
        return None
    nodes.raise_faults()
    part_of = nodes.positions("part_of", ids, A_NODE, required=False)
    is_part: Bools = part_of >= 0
    nodes.refuse(is_part & is_part[part_of], lambda _: "its part_of is itself a part. Name the whole junction.")
    return part_of if is_part.any() else None


def _read_lines(edges: Table) -> list[Floats | None]:
    """Read each edge's line, or None. A shape is only drawn, so a cell with something else costs no run."""
    lines = [None if cell is None else line_of(cell) for cell in edges.cells["shape"]]
    if faulty := [row for row, _ in edges.values("shape", required=False) if lines[row] is None]:
        assume(f"{edges.place(faulty[0])}: shape is no LINESTRING. {len(faulty):,} such edges count as straight.")
    return lines


def _read_coordinates(table: Table) -> dict[str, Floats]:
    columns = {}
    for pair in ({"lon": 180.0, "lat": 90.0}, {"x": math.inf, "y": math.inf}):
        given = [axis for axis in pair if table.has(axis)]
        if len(given) == 1:
            raise InputError(f'{table.name}: "{given[0]}" is given alone. Give both {" and ".join(pair)}, or neither.')
        for axis in given:
            columns[axis] = table.numbers(axis, least=-pair[axis], most=pair[axis])
    return columns
