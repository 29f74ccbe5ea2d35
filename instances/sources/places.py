"""Puts the ends of trips, and vehicles, on a network."""

from collections import Counter
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fleetform.errors import InputError, require_number
from fleetform.instances.placing import Axes, nodes_of_rows, require_axes
from fleetform.instances.sources.selection import Selection
from fleetform.jit import Bools, Floats, Ints
from fleetform.network import Network
from fleetform.network.reader import largest_part
from fleetform.network.snapping import Segments, nearest
from fleetform.network.snapping import points as as_points
from fleetform.reading.options import assume
from fleetform.reading.tables import Table

SAME_NODE = "same origin and destination"
NO_COORDINATES = "no coordinates"


class Places:
    """`network` is the part kept of the `whole`. Nodes go by their positions in the whole."""

    def __init__(self, whole: Network, largest_component: bool, max_snap: float) -> None:
        require_number("max_snap", max_snap, infinite=True)
        self.whole = whole
        self._max_snap = max_snap
        parts, largest = whole.internal.components()
        self.network = largest_part(whole) if largest_component else whole
        self._kept = largest if largest_component else np.ones_like(largest)
        self._near = self._near_if_swapped = 0
        self._too_far: Counter[float] = Counter()  # trips, by the --max-snap that would keep them
        self.has_snapped = False
        if parts > 1 and not largest_component:
            assume(
                f"The network has {parts:,} strongly connected parts, so some trips may have no route. "
                f"--largest-component keeps only the largest, of {largest.sum():,} nodes."
            )

    def snap(self, points: list[Floats], degrees: bool, selection: Selection, alive: Bools) -> tuple[Ints, Ints]:
        """The nodes nearest to x and y of the origins, and of the destinations."""
        self.has_snapped = True
        require_axes(self.whole, degrees, "trips'")
        blank = np.isnan(points)
        if degrees and self._is_far_from_zero():
            blank |= np.array(points) == 0
        selection.drop(NO_COORDINATES, np.asarray(blank.any(axis=0)), alive)
        (origins, destinations), metres = self._nearest(points, degrees, alive)
        near = metres <= self._max_snap
        self._near += int((near & alive).sum())
        if degrees:
            origin_lon, origin_lat, destination_lon, destination_lat = points
            swapped = [origin_lat, origin_lon, destination_lat, destination_lon]
            _, if_swapped = self._nearest(swapped, degrees, alive & ~near, self._max_snap)
            self._near_if_swapped += int((if_swapped <= self._max_snap).sum())
        self.drop_far(metres, selection, alive)
        selection.drop(SAME_NODE, origins == destinations, alive)
        return origins, destinations

    def drop_far(self, metres: Floats, selection: Selection, alive: Bools) -> None:
        """`metres` has each trip's distance from the network, at its further end; NaN if that is nowhere on earth."""
        far = ~(metres <= self._max_snap)
        distances = metres[far & alive & np.isfinite(metres)]
        # Rounded up to two digits, so that few are held.
        steps = 10.0 ** np.floor(np.log10(np.maximum(distances, 10)) - 1)
        self._too_far.update((np.ceil(distances / steps) * steps).tolist())
        selection.drop(f"over {self._max_snap:g} m from the network", far, alive)

    def snap_advice(self) -> dict[float, int]:
        """Values of --max-snap, each with how many of the trips that are too far it reaches: half, most and all."""
        reached = np.cumsum([self._too_far[metres] for metres in sorted(self._too_far)])
        picks = np.searchsorted(reached, np.array([0.5, 0.9, 1]) * self._too_far.total()) if len(reached) else ()
        return {sorted(self._too_far)[at]: int(reached[at]) for at in picks}

    def ends_of_nearest_links(self, x: Floats, y: Floats) -> tuple[Ints, Floats]:
        """For points in the network's own coordinates: the nodes where those links end, and the metres to them."""
        self.has_snapped = True
        segments, targets = self._segments
        found, metres = segments.nearest(as_points(x, y, "lon" in self.whole.internal.coordinates))
        return targets[found], metres

    @cached_property
    def _segments(self) -> tuple[Segments, Ints]:
        links = self.whole.internal.links
        links = links[self._kept[links["source"]] & self._kept[links["target"]]]
        if not len(links):
            raise InputError("The network has no links for the trips to be placed on.")
        nodes = self.whole.internal.points()
        return Segments(nodes[links["source"]], nodes[links["target"]]), links["target"]

    def nodes_of_rows(self, table: Table, axes: Axes, *, required: bool) -> list[Any]:
        self.has_snapped = True
        return nodes_of_rows(self.network, table, axes, self._max_snap, required=required)

    def _is_far_from_zero(self) -> bool:
        """Whether a coordinate of 0 must stand for a missing one, which near Greenwich it need not."""
        return all(axis.min() > 0 or axis.max() < 0 for axis in self.whole.internal.coordinates.values())

    def _nearest(self, points: list[Floats], degrees: bool, rows: Bools, within: float = np.inf) -> tuple[Ints, Floats]:
        """For x and y of each end: its nodes, and the metres of the furthest end, which are NaN in other rows."""
        ends = len(points) // 2
        if degrees:
            rows = rows & (np.abs(points[0::2]) <= 180).all(axis=0) & (np.abs(points[1::2]) <= 90).all(axis=0)
        nodes = np.zeros((ends, len(rows)), dtype=np.int64)
        furthest = np.where(rows, 0.0, np.nan)
        kept = np.flatnonzero(self._kept)
        x, y = [self.whole.internal.coordinates[axis][kept] for axis in (("lon", "lat") if degrees else ("x", "y"))]
        for end in range(ends):
            found, metres = nearest(
                as_points(x, y, degrees), points[2 * end][rows], points[2 * end + 1][rows], degrees, within
            )
            furthest[rows] = np.maximum(furthest[rows], metres)
            nodes[end, rows] = kept[np.minimum(found, len(kept) - 1)]
        return nodes, furthest

    def require_some_near(self, path: Path) -> None:
        if self._near_if_swapped > self._near:
            raise InputError(
                f"{path}: latitude and longitude seem to be swapped, here or in the network. As given, {self._near:,} "
                f"trips are near it, and swapped, {self._near_if_swapped:,}. Name the columns with --column."
            )

    def placed(self, trips: pd.DataFrame, selection: Selection, alive: Bools) -> pd.DataFrame:
        """The trips that are alive and on the network, with node ids for their positions."""
        origins, destinations = trips["origin"].to_numpy(), trips["destination"].to_numpy()
        selection.drop("outside the largest component", ~self._kept[origins] | ~self._kept[destinations], alive)
        names = self.whole.internal.ids.values
        return trips[alive].assign(origin=names[origins[alive]], destination=names[destinations[alive]])
