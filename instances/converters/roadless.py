"""Places where there is no network: each is a node, and straight lines join them."""

import math
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from fleetform.errors import InputError
from fleetform.ids import Ids
from fleetform.instances.converters.places import Finished, Places
from fleetform.jit import Floats, Ints
from fleetform.network.direct import NAME, Estimate, direct_network
from fleetform.network.geometry.crs import DEGREES, System
from fleetform.network.geometry.snapping import metres_between
from fleetform.reading.options import assume

_PLACES_PER_ZONE, _TRIES_PER_ZONE = 20, 2000
# Further than this from the middle of all places, one is likely to be a slip.
_SUSPECT_METRES = 200_000
# If none is as far as this, x and y are degrees or kilometres.
_LEAST_METRES = 30


class Roadless(Places):
    """Makes a node of each point. Points are in degrees, unless the first are x and y of no known system."""

    def __init__(self, estimate: Estimate, max_snap: float, system: System | None) -> None:
        super().__init__(max_snap, system)
        self.has_snapped = max_snap > _SUSPECT_METRES  # all that --max-snap does here is to raise that limit
        self._estimate = estimate
        self._too_far_reason = "coordinates that are nowhere on earth"
        self._has_first_file = False  # which settles `is_spherical`
        self._numbers: dict[tuple[float, float], int] = {}

    def own_coordinates(self, x: Floats, y: Floats, system: System | None, place: object) -> tuple[Floats, Floats]:
        self.has_used_system |= system is None
        system = system or self.system
        if not self._has_first_file:
            self._has_first_file = True
            self.is_spherical = system is not None
        if self.is_spherical != (system is not None):
            raise InputError(f"{place}: some files have lon and lat, and others x and y. Name their system with --crs.")
        if system is None:
            assume(f"{place}: x and y are taken as metres. If they are not, name their system with --crs.")
        return (x, y) if system is None else system.to(DEGREES, x, y, place)

    def nearest(self, x: Floats, y: Floats) -> tuple[Ints, Floats]:
        spots = zip(x.tolist(), y.tolist(), strict=True)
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

    def finished(self, trips: pd.DataFrame, others: Iterable[Hashable]) -> Finished:
        ends = trips[["origin", "destination"]].to_numpy(np.int64)
        used = np.unique(np.concatenate([ends.ravel(), np.array(list(others), dtype=np.int64)]))
        places = self.coordinates_of(used)
        if not len(places):
            raise InputError(f"--network {NAME} is made of the trips' places, and no trip is left.")
        ends = np.searchsorted(used, ends)
        self._require_one_area(places, trips, ends)
        network = direct_network(places, self.is_spherical, ends, self._estimate)
        speed, circuity = self._estimate
        assume(
            f"There are no roads, so travel times are estimates: {speed:g} km/h over {circuity:g} times the straight "
            "line. Set --speed and --circuity."
        )
        return network, {number: node for node, number in enumerate(used.tolist())}

    def _require_one_area(self, places: Floats, trips: pd.DataFrame, ends: Ints) -> None:
        """Refuse places that are too near together or too far apart. `ends` has each trip's rows in `places`."""
        middle = np.broadcast_to(np.median(places, axis=0), places.shape)
        metres = metres_between(places, middle, self.is_spherical)
        furthest = int(metres.argmax())
        if not self.is_spherical and metres[furthest] < _LEAST_METRES:
            raise InputError(
                f"If x and y are metres, all places lie within {math.ceil(metres[furthest])} m of their middle. Name "
                "their system with --crs, as in --crs EPSG:4326 for longitude and latitude."
            )
        if metres[furthest] > max(_SUSPECT_METRES, self.max_snap):
            whose = [f'Trip "{name}"' for name in trips["id"][(ends == furthest).any(axis=1)][:1]] or ["A vehicle"]
            raise InputError(
                f"{whose[0]} has a place at {places[furthest].tolist()}, {metres[furthest] / 1000:,.0f} km from the "
                f"middle of all places. Correct its coordinates, or pass --max-snap inf if they are right."
            )
