"""Puts the ends of trips, and vehicles, on a network: `roads.py` on given roads, and `roadless.py` without any."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fleetform.errors import InputError, require_number
from fleetform.ids import Ids
from fleetform.instances.converters.selection import RowSelection
from fleetform.instances.placing import OUT_OF_REACH, Axes, nodes_of_rows
from fleetform.jit import Bools, Floats, Ints
from fleetform.network import Network
from fleetform.network.geometry.crs import DEGREES, System
from fleetform.reading.tables import Table

SAME_NODE = "same origin and destination"
NO_COORDINATES = "no coordinates"

# A network, and its nodes' final ids where these differ from those handed out.
Finished = tuple[Network, dict[Hashable, Hashable] | None]


class Places(ABC):
    """Finds nodes for points. Nodes go by numbers until they are `placed`. `system` is the user's for x and y."""

    def __init__(self, max_snap: float, system: System | None) -> None:
        require_number("max_snap", max_snap, infinite=True)
        self.max_snap = max_snap
        self.system = system
        self.is_spherical = True  # whether its own coordinates are longitude and latitude
        self._takes_zero_as_blank = True
        self._too_far_reason = f"over {max_snap:g} m from the network"
        self.has_snapped = self.has_used_system = False
        self._too_far: Counter[float] = Counter()  # trips, by the --max-snap that would keep them

    @abstractmethod
    def own_coordinates(self, x: Floats, y: Floats, system: System | None, place: object) -> tuple[Floats, Floats]:
        """Points of a file in the network's own coordinates. A system of None is that of plain x and y."""

    @abstractmethod
    def nearest(self, x: Floats, y: Floats) -> tuple[Ints, Floats]:
        """The nodes of points in its own coordinates, and their metres from the network."""

    @abstractmethod
    def nodes_within(self, shapely: Any, areas: Any, rng: np.random.Generator) -> list[Ints]:
        """The nodes in each area, which is given in its own coordinates."""

    @abstractmethod
    def coordinates_of(self, nodes: Ints) -> Floats: ...

    @abstractmethod
    def node_ids(self) -> Ids:
        """The ids by which a table may name nodes."""

    @abstractmethod
    def names(self, nodes: Ints) -> Any: ...

    @abstractmethod
    def finished(self, trips: pd.DataFrame, others: Iterable[Hashable]) -> Finished:
        """The network for these placed trips, and for the nodes of the fleet."""

    def has_axes(self, axes: Axes) -> bool:
        """Whether points on these axes can be placed without a guess."""
        return True

    def require_some_near(self, path: Path) -> None:  # noqa: B027 (only roads can show a fault)
        """Refuse coordinates that seem to be swapped. Call it once all trips are read."""

    def ends_of(
        self, given: list[Floats], degrees: bool, selection: RowSelection, alive: Bools, path: Path
    ) -> list[Floats]:
        """x and y of the origins and of the destinations, in its own coordinates. Trips without them are dropped."""
        blank = np.isnan(given)
        if degrees and self._takes_zero_as_blank:
            blank |= np.array(given) == 0
        selection.drop(NO_COORDINATES, np.asarray(blank.any(axis=0)), alive)
        system = DEGREES if degrees else None
        ends = [axis for at in (0, 2) for axis in self.own_coordinates(given[at], given[at + 1], system, path)]
        is_nowhere = np.isnan(ends).any(axis=0)
        if degrees:
            is_nowhere |= (np.abs(given[0::2]) > 180).any(axis=0) | (np.abs(given[1::2]) > 90).any(axis=0)
        self._note_strays(given, degrees, is_nowhere & alive)
        self.drop_far(np.where(is_nowhere, np.nan, 0), selection, alive)
        return ends

    def snap(self, ends: list[Floats], selection: RowSelection, alive: Bools) -> tuple[Ints, Ints]:
        """The nodes for `ends_of` some trips."""
        nodes, metres = at_both_ends(self.nearest, ends, alive)
        is_far = metres.max(axis=0) > self.max_snap
        self._note_strays(ends, self.is_spherical, is_far & alive, near=int((alive & ~is_far).sum()))
        selection.drop(OUT_OF_REACH, np.isinf(metres.max(axis=0)), alive)
        self.drop_far(metres.max(axis=0), selection, alive)
        selection.drop(SAME_NODE, nodes[0] == nodes[1], alive)
        return nodes[0], nodes[1]

    def _note_strays(self, ends: list[Floats], degrees: bool, strays: Bools, near: int = 0) -> None:  # noqa: B027
        """Note the trips that are not near the network, and how many are."""

    def drop_far(self, metres: Floats, selection: RowSelection, alive: Bools) -> None:
        """Drop the trips whose further end is too many `metres` from the network. NaN is nowhere on earth."""
        far = ~(metres <= self.max_snap)
        distances = metres[far & alive & np.isfinite(metres)]
        # Rounded up to two digits, so that few are held.
        steps = 10.0 ** np.floor(np.log10(np.maximum(distances, 10)) - 1)
        self._too_far.update((np.ceil(distances / steps) * steps).tolist())
        selection.drop(self._too_far_reason, far, alive)

    def snap_advice(self) -> dict[float, int]:
        """Values of --max-snap, each with how many of the trips that are too far it reaches: half, most and all."""
        reached = np.cumsum([self._too_far[metres] for metres in sorted(self._too_far)])
        picks = np.searchsorted(reached, np.array([0.5, 0.9, 1]) * self._too_far.total()) if len(reached) else ()
        return {sorted(self._too_far)[at]: int(reached[at]) for at in picks}

    def nodes_of_rows(self, table: Table, axes: Axes, *, required: bool) -> list[Any]:
        def find(x: Floats, y: Floats, degrees: bool) -> tuple[Any, Floats]:
            x, y = self.own_coordinates(x, y, DEGREES if degrees else None, table.name)
            if np.isnan(x).any():
                raise InputError(f"{table.name}: some of its coordinates are nowhere in their system. Check --crs.")
            nodes, metres = self.nearest(x, y)
            return self.names(nodes), metres

        return nodes_of_rows(find, table, axes, self.max_snap, required=required)

    def placed(self, trips: pd.DataFrame, selection: RowSelection, alive: Bools) -> pd.DataFrame:
        """The trips that are alive and on the network, with node ids for their numbers."""
        ends = {end: self.names(trips[end].to_numpy()[alive]) for end in ("origin", "destination")}
        return trips[alive].assign(**ends)


def at_both_ends(find: Callable[..., tuple[Ints, Floats]], ends: list[Floats], alive: Bools) -> tuple[Ints, Floats]:
    """What is found for the x and y of living trips, and its metres away: a row for origins, one for destinations."""
    found = np.zeros((2, len(alive)), dtype=np.int64)
    metres = np.zeros((2, len(alive)))
    for end in (0, 1):
        found[end, alive], metres[end, alive] = find(ends[2 * end][alive], ends[2 * end + 1][alive])
    return found, metres
