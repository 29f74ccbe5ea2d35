"""Places on a network of roads."""

from collections.abc import Hashable, Iterable
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fleetform.errors import InputError
from fleetform.ids import Ids
from fleetform.instances.converters.places import Finished, Places
from fleetform.instances.converters.selection import RowSelection
from fleetform.instances.placing import Axes
from fleetform.jit import Bools, Floats, Ints
from fleetform.network import Network
from fleetform.network.components import component_labels
from fleetform.network.geometry.crs import DEGREES, System
from fleetform.network.geometry.snapping import Segments, points
from fleetform.network.reader import largest_part
from fleetform.network.roads.edge_snapping import EdgeSnapper
from fleetform.reading.options import assume
from fleetform.reading.tables import Table

CUT_OFF = "on a road that is cut off"

# A region is a part of the network within which every node can reach every other. These two have fixed numbers.
_MAIN = 0
_NO_REGION = np.iinfo(np.int64).max


class Roads(Places):
    """Snaps points to a network. Nodes go by their positions in the `whole` of it.

    A point goes to the nearest road on which riders may board, even if no road joins that to the others.

    is_cut_out: the network was cut out of a map, which strands bits of road. No trip between those and the
    main roads is kept.
    """

    def __init__(
        self, whole: Network, max_snap: float, system: System | None, *, largest_component: bool, is_cut_out: bool
    ) -> None:
        super().__init__(max_snap, system)
        self.whole = whole
        self._only_largest = largest_component
        self._near = self._near_if_swapped = 0
        self.is_spherical = "lon" in whole.internal.coordinates
        self._snappers: dict[bool, EdgeSnapper] = {}
        arrays = whole.internal
        parts, largest = arrays.components()
        self._avoids_strays = largest_component or (
            is_cut_out and largest[arrays.may_board].sum() > arrays.may_board.sum() / 2
        )
        self._regions = _regions(whole, largest) if self._avoids_strays else np.full(len(largest), _MAIN)
        self._regions_with_trips = {_MAIN}
        self._strays: dict[Hashable, int] = {}  # the regions of the nodes that were found outside the main one
        self.usable: Bools = arrays.may_board & (self._regions == _MAIN)
        if not self.usable.any():
            raise InputError("The network has no road on which riders may board. Use one that has the area's streets.")
        # Near Greenwich, a coordinate of 0 may be true.
        self._takes_zero_as_blank = all(axis.min() > 0 or axis.max() < 0 for axis in arrays.coordinates.values())
        self._findable = arrays.may_board
        if self._avoids_strays:
            # What is joined to the largest part, if only in one direction, is on the same land.
            land = component_labels(arrays.links, len(largest), "weak")
            self._findable = self.usable | (arrays.may_board & (land != land[largest.argmax()]))
        if parts > 1 and not self._avoids_strays:
            assume(
                f"The network has {parts:,} strongly connected parts, so some trips may have no route. "
                f"--largest-component keeps only the largest, of {largest.sum():,} nodes."
            )

    @property
    def _snapper(self) -> EdgeSnapper:
        if self.is_spherical not in self._snappers:
            self._snappers[self.is_spherical] = EdgeSnapper(self.whole, self._findable, self.is_spherical)
        return self._snappers[self.is_spherical]

    def has_axes(self, axes: Axes) -> bool:
        return axes[0] in self.whole.internal.coordinates or bool(self.system)

    def own_coordinates(self, x: Floats, y: Floats, system: System | None, place: object) -> tuple[Floats, Floats]:
        axes = self.whole.internal.coordinates
        if "x" in axes and "lon" in axes:
            # Its own are then those of the file at hand. It gets no new nodes, so the two agree on the numbers.
            self.is_spherical = system is not None
        if (system is None and not self.is_spherical and "x" in axes) or (system == DEGREES and self.is_spherical):
            return x, y
        planar = self.system or self.whole.internal.system
        source, target = system or planar, DEGREES if self.is_spherical else planar
        if not axes or source is None or target is None:
            theirs = {DEGREES: "lon and lat", None: "x and y"}.get(system, "in a system of their own")
            advice = "Name the system of x and y with --crs, as in --crs EPSG:28992, or" if axes else "Give it some, or"
            raise InputError(
                f"{place}: its coordinates are {theirs}, but the network's are {' and '.join(axes) or 'none'}. "
                f"{advice} say with --column what the columns are."
            )
        self.has_used_system |= self.system in (source, target)
        assume(f"{place}: its coordinates are converted to the network's.")
        return source.to(target, x, y, place)

    def nearest(self, x: Floats, y: Floats) -> tuple[Ints, Floats]:
        self.has_snapped = True
        nodes, metres = self._snapper.nearest(x, y, self.max_snap)
        regions = self._regions_of(nodes)
        is_stray = regions != _MAIN
        self._strays.update(zip(self.names(nodes[is_stray]), regions[is_stray].tolist(), strict=True))
        # No --max-snap would make these usable, so none is advised.
        metres[is_stray & (metres > self.max_snap)] = np.inf
        return nodes, metres

    def _regions_of(self, nodes: Ints) -> Ints:
        regions = self._regions[np.minimum(nodes, len(self._regions) - 1)]
        is_new = nodes >= len(self._regions)
        if self._avoids_strays and is_new.any():
            links = self.whole.internal.links
            new, which = np.unique(nodes[is_new], return_inverse=True)
            found = []
            for rows in self._snapper.links_through(new):
                before, after = self._regions[links["source"][rows]], self._regions[links["target"][rows]]
                found.append(before.min(where=before == after, initial=_NO_REGION))
            regions[is_new] = np.array(found)[which]
        return regions

    def nodes_of_rows(self, table: Table, axes: Axes, *, required: bool) -> list[Any]:
        nodes = super().nodes_of_rows(table, axes, required=required)
        is_useless = [self._strays.get(node, _MAIN) not in self._regions_with_trips for node in nodes]
        table.refuse_now(
            np.array(is_useless, dtype=np.bool_),
            f"it is {CUT_OFF} from the trips. Move it, or use a network that joins them.",
        )
        return nodes

    def nodes_within(self, shapely: Any, areas: Any, rng: np.random.Generator) -> list[Ints]:
        nodes = np.flatnonzero(self.usable)
        area, node = shapely.STRtree(shapely.points(self.coordinates_of(nodes))).query(areas, "intersects")
        return np.split(nodes[node], np.searchsorted(area, np.arange(1, len(areas))))

    def coordinates_of(self, nodes: Ints) -> Floats:
        self.whole.internal.points()  # It says so if there are none.
        axes = ("lon", "lat") if self.is_spherical else ("x", "y")
        return np.column_stack([self.whole.internal.coordinates[axis][nodes] for axis in axes])

    def node_ids(self) -> Ids:
        return self.whole.internal.ids

    def names(self, nodes: Ints) -> Any:
        return self._snapper.names(nodes) if self._snappers else self.node_ids().values[nodes]

    def placed(self, trips: pd.DataFrame, selection: RowSelection, alive: Bools) -> pd.DataFrame:
        origin, destination = (self._regions_of(trips[end].to_numpy(np.int64)) for end in ("origin", "destination"))
        if self._only_largest:
            selection.drop("outside the largest component", (origin != _MAIN) | (destination != _MAIN), alive)
        elif self.has_snapped:
            is_cut_off = (origin != destination) | (origin == _NO_REGION)
            if (is_cut_off & alive).any():
                assume("A road is cut off if no road joins it to the others. At the map's edge, use a larger map.")
            selection.drop(CUT_OFF, is_cut_off, alive)
        self._regions_with_trips.update(origin[alive].tolist())
        return super().placed(trips, selection, alive)

    def finished(self, trips: pd.DataFrame, others: Iterable[Hashable]) -> Finished:
        network = self.whole
        if self._snappers:
            network = self._snapper.network_with(chain(trips["origin"], trips["destination"], others))
        arrays = network.internal
        if added := np.count_nonzero(~arrays.is_part[len(self._regions) :]):
            assume(
                f"{added:,} nodes are added to the network, where trips or vehicles are far from the ends of a road."
            )
        if count := trips[["origin", "destination"]].isin(set(arrays.ids.values[arrays.has_sides])).any(axis=1).sum():
            assume(
                f"{count:,} trips begin or end where not every turn is free. They stop on the side by which their "
                "direct path leaves or arrives."
            )
        return largest_part(network) if self._only_largest else network, None

    def ends_of_nearest_links(self, x: Floats, y: Floats) -> tuple[Ints, Floats]:
        """Place points as MATSim does: the nodes where their nearest links end, and the metres to those links."""
        self.has_snapped = True
        segments, targets = self._segments
        found, metres, _ = segments.nearest(points(x, y, self.is_spherical))
        return targets[found], metres

    @cached_property
    def _segments(self) -> tuple[Segments, Ints]:
        arrays = self.whole.internal
        sources, targets = (arrays.junction[arrays.links[end]] for end in ("source", "target"))
        is_road = self.usable[sources] & self.usable[targets] & arrays.may_stop & ~arrays.is_inner
        if not is_road.any():
            raise InputError("The network has no links for the trips to be placed on.")
        nodes = self.whole.internal.points()
        return Segments(nodes[sources[is_road]], nodes[targets[is_road]]), targets[is_road]

    def _note_strays(self, ends: list[Floats], degrees: bool, strays: Bools, near: int = 0) -> None:
        self._near += near
        strays = strays & (np.abs(ends[0::2]) <= 90).all(axis=0) & (np.abs(ends[1::2]) <= 180).all(axis=0)
        if degrees and self.is_spherical and strays.any():
            swapped = (
                self._snapper.nearest_node(ends[at + 1][strays], ends[at][strays], self.max_snap) for at in (0, 2)
            )
            self._near_if_swapped += int(np.all([metres <= self.max_snap for _, metres in swapped], axis=0).sum())

    def require_some_near(self, path: Path) -> None:
        if self._near_if_swapped > self._near:
            raise InputError(
                f"{path}: latitude and longitude seem to be swapped, here or in the network. As given, {self._near:,} "
                f"trips are near it, and swapped, {self._near_if_swapped:,}. Name the columns with --column."
            )


def _regions(network: Network, largest: Bools) -> Ints:
    """Each node's region. A split junction is in the largest region that has a part of it."""
    arrays = network.internal
    links = arrays.links[(arrays.links["from_closed"] | arrays.links["to_closed"]) == 0]
    part = component_labels(links, len(largest), "strong")
    rank = np.argsort(np.argsort(-np.bincount(part), kind="stable"))
    regions = np.where(largest, _MAIN, 1 + rank[part])
    of_parts = np.full(len(regions), _NO_REGION)
    np.minimum.at(of_parts, arrays.junction[arrays.is_part], regions[arrays.is_part])
    return np.where(arrays.is_split, of_parts, regions)
