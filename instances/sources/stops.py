"""A stop-based service: each end of a trip moves to the nearest stop. The walk there takes no time."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from fleetform.errors import InputError, require_optional, some
from fleetform.instances.sources.features import has_features, read_features
from fleetform.instances.sources.places import Places
from fleetform.instances.sources.roles import Roles
from fleetform.instances.sources.selection import Selection
from fleetform.instances.titles import STOP_TITLES
from fleetform.jit import Bools, Floats, Ints
from fleetform.network.arrays import A_NODE
from fleetform.network.snapping import nearest, points
from fleetform.network.systems import DEGREES
from fleetform.reading.options import assume
from fleetform.reading.rows import library
from fleetform.reading.tables import column_name, tolerant

_ROLES = ("id", "name", "node", "lon", "lat", "x", "y")


class Stops:
    """`max_walk` is in metres along the straight line; None for no limit."""

    def __init__(self, path: Path, places: Places, max_walk: float | None) -> None:
        require_optional("max_walk", max_walk, infinite=True)
        self._places = places
        self._max_walk = math.inf if max_walk is None else max_walk
        self._walks = 0
        self._walked = self._longest = 0.0
        names, spots, nodes = _of_features(path, places) if has_features(path) else _of_table(path, places)
        if nodes is None:
            nodes, metres = places.nearest(spots[:, 0], spots[:, 1])
            is_near = metres <= places.max_snap
            if not is_near.any():
                raise InputError(
                    f"{path}: none of its {len(names):,} stops is within {places.max_snap:g} m of the network. "
                    "Check their coordinates, or raise --max-snap."
                )
            if not is_near.all():
                assume(
                    f"{path}: the stops {some(names[~is_near])} are over --max-snap from the network, and are left out."
                )
            names, spots, nodes = names[is_near], spots[is_near], nodes[is_near]
        self._names, self._nodes = names, nodes
        self._is_spherical = places.is_spherical
        self._points = points(spots[:, 0], spots[:, 1], places.is_spherical)

    def move(self, ends: list[Floats], selection: Selection, alive: Bools) -> dict[str, tuple[Ints, Any]]:
        """`ends` has x and y of the origins, and of the destinations. Returns each end's node and stop's name."""
        if self._places.is_spherical != self._is_spherical:
            raise InputError("The trips and the stops have different kinds of coordinates. Give both lon and lat.")
        stops = np.zeros((2, len(alive)), dtype=np.int64)
        walks = np.zeros((2, len(alive)))
        for end in (0, 1):
            x, y = ends[2 * end][alive], ends[2 * end + 1][alive]
            stops[end, alive], walks[end, alive] = nearest(self._points, x, y, self._places.is_spherical)
        selection.drop(f"over {self._max_walk:g} m from a stop", walks.max(axis=0) > self._max_walk, alive)
        selection.drop("both ends at one stop", self._nodes[stops[0]] == self._nodes[stops[1]], alive)
        self._walks += walks[:, alive].size
        self._walked += walks[:, alive].sum()
        self._longest = max(self._longest, walks[:, alive].max(initial=0))
        return {
            end: (self._nodes[own], self._names[own]) for end, own in zip(("origin", "destination"), stops, strict=True)
        }

    def report(self) -> None:
        if self._walks:
            assume(
                f"Riders walk {self._walked / self._walks:,.0f} m to or from a stop on average, and "
                f"{self._longest:,.0f} m at most. The walk takes no time. --max-walk drops the trips with a longer one."
            )


def _of_table(path: Path, places: Places) -> tuple[Any, Floats, Ints | None]:
    """The names, the coordinates, and the nodes if the table gives them."""
    roles = Roles(path, _ROLES, {}, {}, STOP_TITLES, prefix="\0")
    axes = next((pair for pair in (("lon", "lat"), ("x", "y")) if roles.has(*pair)), None)
    if not axes and not roles.has("node"):
        raise InputError(
            f"{roles.file.place}: stops need lon and lat, x and y, or node. It has {some(roles.file.header)}."
        )
    table = roles.file.whole(roles.positions)

    def parse() -> tuple[Any, Floats, Ints | None]:
        labels = [table.cells.get(role, [None] * len(table)) for role in ("name", "id", "node")]
        names = [next(filter(None, cells), None) or str(row + 1) for row, cells in enumerate(zip(*labels, strict=True))]
        nodes = None
        if axes:
            limits = (180, 90) if axes[0] == "lon" else (math.inf, math.inf)
            x, y = (table.numbers(axis, least=-most, most=most) for axis, most in zip(axes, limits, strict=True))
            table.raise_faults()
            spots = np.column_stack(places.own_coordinates(x, y, DEGREES if axes[0] == "lon" else None, path))
        else:
            nodes = table.positions("node", places.node_ids(), A_NODE).astype(np.int64)
            table.raise_faults()
            spots = places.coordinates_of(nodes)
        if not len(table):
            raise InputError(f"{path}: it has no stops.")
        return np.array(names, dtype=object), spots, nodes

    return tolerant(parse)


def _of_features(path: Path, places: Places) -> tuple[Any, Floats, None]:
    features = read_features(path)
    shapely = library(path, "shapely", "zones")
    if len(odd := np.flatnonzero((shapely.get_type_id(features.shapes) != 0) | shapely.is_empty(features.shapes))):
        raise InputError(f"{path}, feature {odd[0] + 1}: a stop must be one point.")
    names = []
    for number, attributes in enumerate(features.attributes, 1):
        by_role = {STOP_TITLES.get(column_name(key), column_name(key)): value for key, value in attributes.items()}
        names.append(str(by_role.get("name") or by_role.get("id") or number))
    x, y = shapely.get_coordinates(features.shapes).T
    return np.array(names, dtype=object), np.column_stack(places.own_coordinates(x, y, features.system, path)), None
