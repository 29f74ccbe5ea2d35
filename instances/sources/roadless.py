"""Places where there is no network: each is a node, and straight lines join them."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from fleetform.errors import InputError
from fleetform.ids import Ids
from fleetform.instances.sources.places import Finished, Places
from fleetform.jit import Floats, Ints
from fleetform.network.direct import NAME, Estimate, direct_network
from fleetform.network.snapping import metres_between, points
from fleetform.network.systems import DEGREES, System
from fleetform.reading.options import assume

# With more, those that lie close together become one, so that all travel times fit in a matrix.
_MOST_PLACES = 5000
_PLACES_PER_ZONE, _TRIES_PER_ZONE = 20, 2000
# Further than this from the middle of all places, one is likely to be a slip.
_SUSPECT_METRES = 200_000


class Roadless(Places):
    """Its coordinates are longitude and latitude, unless the first that it gets are x and y of no known system."""

    def __init__(self, estimate: Estimate, max_snap: float, system: System | None) -> None:
        super().__init__(max_snap, system)
        self._estimate = estimate
        self._is_spherical: bool | None = None
        self._numbers: dict[tuple[float, float], int] = {}

    @property
    def is_spherical(self) -> bool:
        return self._is_spherical is not False

    def own_coordinates(self, x: Floats, y: Floats, system: System | None, place: object) -> tuple[Floats, Floats]:
        self.has_used_system |= system is None
        system = system or self.system
        if self._is_spherical is None:
            self._is_spherical = system is not None
        if self._is_spherical != (system is not None):
            raise InputError(f"{place}: some files have lon and lat, and others x and y. Name their system with --crs.")
        if system is None:
            assume(f"{place}: x and y are taken as metres. If they are not, name their system with --crs.")
        return (x, y) if system is None else system.to(DEGREES, x, y, place)

    def nearest(self, x: Floats, y: Floats) -> tuple[Ints, Floats]:
        spots = zip(x.round(7).tolist(), y.round(7).tolist(), strict=True)
        numbers = [self._numbers.setdefault(spot, len(self._numbers)) for spot in spots]
        return np.array(numbers, dtype=np.int64), np.zeros(len(x))

    def nodes_within(self, shapely: Any, areas: Any, rng: np.random.Generator) -> list[Ints]:
        found = []
        for area in areas:
            if area.is_empty:
                found.append(np.empty(0, dtype=np.int64))
                continue
            x, y = rng.uniform(area.bounds[:2], area.bounds[2:], (_TRIES_PER_ZONE, 2)).T
            inside = np.flatnonzero(shapely.contains_xy(area, x, y))[:_PLACES_PER_ZONE]
            found.append(self.nearest(x[inside], y[inside])[0])
        return found

    def coordinates_of(self, nodes: Ints) -> Floats:
        return np.array(list(self._numbers)).reshape(-1, 2)[nodes]

    def node_ids(self) -> Ids:
        raise InputError(f"--network {NAME} has no nodes to name, so trips, stops and vehicles need coordinates.")

    def names(self, nodes: Ints) -> Any:
        return nodes.astype(object)

    def _too_far_reason(self) -> str:
        return "coordinates that are nowhere on earth"

    def finished(self, trips: pd.DataFrame, others: Iterable[Hashable]) -> Finished:
        ends = trips[["origin", "destination"]].to_numpy(np.int64)
        used = np.unique(np.concatenate([ends.ravel(), np.array(list(others), dtype=np.int64)]))
        places = self.coordinates_of(used)
        if not len(places):
            raise InputError(f"--network {NAME} is made of the trips' places, and no trip is left.")
        self._doubt_strays(places)
        kept, node = self._merged(places)
        network = direct_network(places[kept], self.is_spherical, node[np.searchsorted(used, ends)], self._estimate)
        speed, circuity = self._estimate
        assume(
            f"There are no roads, so travel times are estimates: {speed:g} km/h over {circuity:g} times the straight "
            "line. Set --speed and --circuity."
        )
        return Finished(network, dict(zip(used.tolist(), node.tolist(), strict=True)))

    def _doubt_strays(self, places: Floats) -> None:
        middle = np.broadcast_to(np.median(places, axis=0), places.shape)
        metres = metres_between(places, middle, self.is_spherical)
        if strays := np.count_nonzero(metres > _SUSPECT_METRES):
            assume(
                f"{strays:,} places are far from the others, such as {places[metres.argmax()].tolist()}, at "
                f"{metres.max() / 1000:,.0f} km. Check their coordinates."
            )

    def _merged(self, places: Floats) -> tuple[Ints, Ints]:
        """The places that become nodes, and each place's node."""
        kept = node = np.arange(len(places))
        in_metres = points(places[:, 0], places[:, 1], self.is_spherical)
        width = 10.0
        while len(kept) > _MOST_PLACES:
            width *= 1.25
            _, kept, node = np.unique(in_metres // width, axis=0, return_index=True, return_inverse=True)
        if len(kept) < len(places):
            moved = metres_between(places, places[kept[node]], self.is_spherical)
            assume(
                f"The {len(places):,} places are merged into {len(kept):,}, which moves them {moved.mean():,.0f} m on "
                f"average, and {moved.max():,.0f} m at most."
            )
        return kept, node
