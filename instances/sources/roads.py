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
from fleetform.instances.placing import Axes
from fleetform.instances.sources.places import Finished, Places
from fleetform.instances.sources.selection import Selection
from fleetform.jit import Bools, Floats, Ints
from fleetform.network import Network
from fleetform.network.kerbs import Kerbs
from fleetform.network.reader import largest_part
from fleetform.network.snapping import Segments
from fleetform.network.snapping import points as as_points
from fleetform.network.systems import DEGREES, System
from fleetform.reading.options import assume


class Roads(Places):
    """Nodes go by their positions in the `whole` network.

    is_cut_out: the network was cut out of a map, which strands bits of road at its edge. Nobody is put on those.
    """

    def __init__(
        self, whole: Network, max_snap: float, system: System | None, *, largest_component: bool, is_cut_out: bool
    ) -> None:
        super().__init__(max_snap, system)
        self.whole = whole
        self._only_largest = largest_component
        self._near = self._near_if_swapped = 0
        self._is_spherical = "lon" in whole.internal.coordinates
        self._kerbs_by_kind: dict[bool, Kerbs] = {}
        parts, largest = whole.internal.components()
        avoids_strays = is_cut_out and largest.mean() > 0.5
        self._kept = largest if largest_component else np.ones_like(largest)
        self.usable = largest if avoids_strays else self._kept
        if parts > 1 and not largest_component and avoids_strays:
            assume(f"{np.count_nonzero(~largest):,} nodes are cut off from the main roads. No trip is placed on those.")
        elif parts > 1 and not largest_component:
            assume(
                f"The network has {parts:,} strongly connected parts, so some trips may have no route. "
                f"--largest-component keeps only the largest, of {largest.sum():,} nodes."
            )

    @property
    def is_spherical(self) -> bool:
        return self._is_spherical

    @property
    def _kerbs(self) -> Kerbs:
        if self.is_spherical not in self._kerbs_by_kind:
            self._kerbs_by_kind[self.is_spherical] = Kerbs(self.whole, self.usable, self.is_spherical)
        return self._kerbs_by_kind[self.is_spherical]

    def has_axes(self, axes: Axes) -> bool:
        return axes[0] in self.whole.internal.coordinates or bool(self.system)

    def own_coordinates(self, x: Floats, y: Floats, system: System | None, place: object) -> tuple[Floats, Floats]:
        axes = self.whole.internal.coordinates
        if "x" in axes and "lon" in axes:
            # Its own are then those of the file at hand. It gets no new nodes, so the two agree on the numbers.
            self._is_spherical = system is not None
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
        return self._kerbs.nearest(x, y, self.max_snap)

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
        return self._kerbs.names(nodes) if self._kerbs_by_kind else self.node_ids().values[nodes]

    def placed(self, trips: pd.DataFrame, selection: Selection, alive: Bools) -> pd.DataFrame:
        # New nodes come after all others, and are only ever made on the part that is kept.
        ends = np.minimum(trips[["origin", "destination"]].to_numpy(np.int64), len(self._kept))
        selection.drop("outside the largest component", ~np.append(self._kept, True)[ends].all(axis=1), alive)
        return super().placed(trips, selection, alive)

    def finished(self, trips: pd.DataFrame, others: Iterable[Hashable]) -> Finished:
        network = self.whole
        if self._kerbs_by_kind:
            network = self._kerbs.network_with(chain(trips["origin"], trips["destination"], others))
        if added := len(network.internal.ids) - len(self._kept):
            assume(
                f"{added:,} nodes are added to the network, where trips or vehicles are far from the ends of a road."
            )
        return Finished(largest_part(network) if self._only_largest else network)

    def ends_of_nearest_links(self, x: Floats, y: Floats) -> tuple[Ints, Floats]:
        """As MATSim places points: the nodes where their nearest links end, and the metres to those links."""
        self.has_snapped = True
        segments, targets = self._segments
        found, metres = segments.nearest(as_points(x, y, self.is_spherical))
        return targets[found], metres

    @cached_property
    def _segments(self) -> tuple[Segments, Ints]:
        links = self.whole.internal.links
        links = links[self.usable[links["source"]] & self.usable[links["target"]]]
        if not len(links):
            raise InputError("The network has no links for the trips to be placed on.")
        nodes = self.whole.internal.points()
        return Segments(nodes[links["source"]], nodes[links["target"]]), links["target"]

    def _takes_zero_as_blank(self, given: list[Floats]) -> bool:
        """Near Greenwich, a coordinate of 0 may be true."""
        return all(axis.min() > 0 or axis.max() < 0 for axis in self.whole.internal.coordinates.values())

    def _note_strays(self, ends: list[Floats], degrees: bool, strays: Bools, near: int = 0) -> None:
        self._near += near
        strays = strays & (np.abs(ends[0::2]) <= 90).all(axis=0) & (np.abs(ends[1::2]) <= 180).all(axis=0)
        if degrees and self.is_spherical and strays.any():
            swapped = (self._kerbs.nearest_node(ends[at + 1][strays], ends[at][strays], self.max_snap) for at in (0, 2))
            self._near_if_swapped += int(np.all([metres <= self.max_snap for _, metres in swapped], axis=0).sum())

    def require_some_near(self, path: Path) -> None:
        if self._near_if_swapped > self._near:
            raise InputError(
                f"{path}: latitude and longitude seem to be swapped, here or in the network. As given, {self._near:,} "
                f"trips are near it, and swapped, {self._near_if_swapped:,}. Name the columns with --column."
            )
