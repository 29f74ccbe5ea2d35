"""A stop-based service. A trip names its stops, or its riders walk to the nearest, which takes their time."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fleetform.errors import InputError, require_number, require_optional, some
from fleetform.ids import Ids, id_text
from fleetform.instances.converters.features import has_features, read_features
from fleetform.instances.converters.places import Places, at_both_ends
from fleetform.instances.converters.roles import Roles
from fleetform.instances.converters.selection import OWN, RowSelection
from fleetform.instances.titles import ENDS, STOP_TITLES
from fleetform.jit import Bools, Floats, Ints
from fleetform.network.arrays import A_NODE
from fleetform.network.geometry.crs import DEGREES
from fleetform.network.geometry.snapping import nearest, points
from fleetform.reading.options import assume
from fleetform.reading.tables import Table, column_name, tolerant
from fleetform.reading.text import library

_ROLES = ("id", "name", "node", "lon", "lat", "x", "y")
STOP_COLUMNS = tuple(f"{end}_stop" for end in ENDS)

_WALK_SPEED = 5.0  # km/h
# A walk is so many times as long as the straight line.
_CIRCUITY = 1.3
_AT_THE_DOOR = ("earliest_dropoff", "latest_dropoff", "arrive_by")


class _Listed(NamedTuple):
    """A file's stops."""

    ids: list[Any]  # None for a stop without one
    names: list[Any]  # likewise
    spots: Floats  # in the network's own coordinates
    nodes: Ints | None  # if the file gives them


class BoardingStops:
    """The stops of a service. `max_walk` is in metres along the straight line, and `walk_speed` in km/h."""

    def __init__(self, path: Path, places: Places, max_walk: float | None, walk_speed: float | None) -> None:
        require_optional("max_walk", max_walk, infinite=True)
        self._path = path
        self._places = places
        self._max_walk = max_walk
        self._walk_speed = walk_speed
        self._listed = listed = _of_features(path, places) if has_features(path) else _of_table(path, places)
        unnamed = range(1, len(listed.ids) + 1) if listed.nodes is None else places.names(listed.nodes)
        labels = zip(listed.names, listed.ids, unnamed, strict=True)
        self._labels = np.array([id_text(next(one for one in own if one is not None)) for own in labels], dtype=object)
        self._is_spherical = places.is_spherical
        if listed.nodes is None:
            self._nodes, metres = places.nearest(listed.spots[:, 0], listed.spots[:, 1])
        else:
            self._nodes, metres = listed.nodes, np.zeros(len(listed.nodes))
        self._is_near = metres <= places.max_snap
        if not self._is_near.any():
            raise InputError(
                f"{path}: none of its {len(metres):,} stops is within {places.max_snap:g} m of the network. "
                "Check their coordinates, or raise --max-snap."
            )
        if not self._is_near.all():
            far = self._labels[~self._is_near]
            assume(f"{path}: the stops {some(far)} are over --max-snap from the network, and are left out.")

    def are_named_by(self, title: str) -> bool:
        """Whether a column of places with this title has stops, and not nodes."""
        has_names = any(one is not None for one in (*self._listed.ids, *self._listed.names))
        return has_names and "node" not in column_name(title)

    def positions(self, table: Table, column: str, required: bool = True) -> Ints:
        """Find the stops that a column names, by their ids or else their names. The faults are left in the table."""
        stops = np.full(len(table), -1)
        for keys in (self._listed.ids, self._listed.names):
            known = Ids(keys)
            texts = pd.Series([None if key is None else id_text(key) for key in keys], dtype=object)
            is_shared = np.append(texts.duplicated(keep=False).to_numpy(), False)
            found = np.array([-1 if cell is None else known.find(cell) for cell in table.cells[column]], dtype=int)
            table.refuse_cells(column, (stops < 0) & is_shared[found], f"names several stops of {self._path.name}.")
            stops = np.where(stops < 0, found, stops)
        is_unknown = (stops < 0) & (table.filled(column) | required)
        role = f"{column}_node" if column in ENDS else column
        advice = f"If it is a node, pass --column {role}=TITLE."
        table.refuse_cells(column, is_unknown, f"names no stop of {self._path.name}. {advice}")
        return stops

    def nodes_of_rows(self, table: Table, column: str, required: bool) -> list[Any]:
        """The ids of the nodes of the stops that a column names, or None for a blank."""
        stops = self.positions(table, column, required)
        table.refuse_now((stops >= 0) & ~self._is_near[stops], "its stop is over --max-snap from the network.")
        return list(np.where(stops >= 0, self._places.names(self._nodes[stops]), None))

    def as_named(self, trips: pd.DataFrame, selection: RowSelection, alive: Bools) -> pd.DataFrame:
        """Trips whose ends are `positions`, between those stops' nodes."""
        for option, given in (("max-walk", self._max_walk), ("walk-speed", self._walk_speed)):
            if given is not None:
                raise InputError(f"--{option} has no effect, since the trips name their stops. Leave it out.")
        stops = trips[list(ENDS)].to_numpy(np.int64).T
        is_far = ~self._is_near[stops].all(axis=0)
        selection.drop(f"its stop is over {self._places.max_snap:g} m from the network", is_far, alive)
        return self._between(trips, stops, selection, alive)

    def to_nearest(
        self, trips: pd.DataFrame, ends: list[Floats], selection: RowSelection, alive: Bools
    ) -> pd.DataFrame:
        """The trips between the nearest stops. `ends` has x and y of the origins, and of the destinations."""
        if self._places.is_spherical != self._is_spherical:
            raise InputError("The trips and the stops have different kinds of coordinates. Give both lon and lat.")
        near = np.flatnonzero(self._is_near)
        spots = points(self._listed.spots[near, 0], self._listed.spots[near, 1], self._is_spherical)
        found, metres = at_both_ends(lambda x, y: nearest(spots, x, y, self._is_spherical), ends, alive)
        if self._max_walk is not None:
            selection.drop(f"over {self._max_walk:g} m from a stop", metres.max(axis=0) > self._max_walk, alive)
        trips = self._between(trips, near[found], selection, alive)
        speed = _WALK_SPEED if self._walk_speed is None else self._walk_speed
        return _with_walks(trips, metres, speed, selection, alive)

    def _between(self, trips: pd.DataFrame, stops: Ints, selection: RowSelection, alive: Bools) -> pd.DataFrame:
        nodes = self._nodes[stops]
        selection.drop("both ends at one stop", nodes[0] == nodes[1], alive)
        labels = {OWN + column: self._labels[own] for column, own in zip(STOP_COLUMNS, stops, strict=True)}
        return trips.assign(origin=nodes[0], destination=nodes[1], **labels)


def _of_table(path: Path, places: Places) -> _Listed:
    roles = Roles(path, _ROLES, {}, {}, STOP_TITLES)
    axes = next((pair for pair in (("lon", "lat"), ("x", "y")) if roles.has(*pair)), None)
    if not axes and not roles.has("node"):
        raise InputError(
            f"{roles.file.place}: stops need lon and lat, x and y, or node. It has {some(roles.file.header)}."
        )
    table = roles.file.whole(roles.positions)

    def parse() -> _Listed:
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
        return _Listed(table.column("id"), table.column("name"), spots, nodes)

    return tolerant(parse)


def _of_features(path: Path, places: Places) -> _Listed:
    features = read_features(path)
    shapely = library(path, "shapely", "zones")
    if len(odd := np.flatnonzero((shapely.get_type_id(features.shapes) != 0) | shapely.is_empty(features.shapes))):
        raise InputError(f"{path}, feature {odd[0] + 1}: a stop must be one point.")
    by_role = [
        {STOP_TITLES.get(column_name(key), column_name(key)): value for key, value in attributes.items() if value != ""}
        for attributes in features.attributes
    ]
    ids, names = ([stop.get(role) for stop in by_role] for role in ("id", "name"))
    x, y = shapely.get_coordinates(features.shapes).T
    return _Listed(ids, names, np.column_stack(places.own_coordinates(x, y, features.system, path)), None)


class Walking(NamedTuple):
    speed: float  # metres a second
    circuity: float  # the way is so many times as long as the straight line

    def seconds(self, straight_metres: Floats) -> Floats:
        return np.round(straight_metres * self.circuity / self.speed)


def _with_walks(
    trips: pd.DataFrame, metres: Floats, speed: float, selection: RowSelection, alive: Bools
) -> pd.DataFrame:
    """The trips with their times at the stops, where they had them at the doors.

    `metres` has two rows: the straight lines to the first stop, and from the last. `speed` is in km/h.
    """
    require_number("walk_speed", speed, least=0.1, most=100)
    access, egress = Walking(speed / 3.6, _CIRCUITY).seconds(metres)
    if not metres[:, alive].any():
        return trips
    asked = trips.reindex(columns=["time", "earliest_pickup", "latest_pickup", *_AT_THE_DOOR])
    moved = {column: asked[column] - egress for column in _AT_THE_DOOR}
    moved["latest_pickup"] = asked["latest_pickup"] + access
    # Beside an appointment alone, an earliest pickup would be a promise, from which the wait counts.
    has_pickup = asked["earliest_pickup"].notna() | asked["arrive_by"].isna()
    moved["earliest_pickup"] = (asked["earliest_pickup"].fillna(asked["time"]) + access).where(has_pickup)
    moved["time"] = asked["time"].where(has_pickup, asked["time"] + access)

    def time_to_spare(times: "pd.DataFrame | dict[str, pd.Series[float]]") -> Floats:
        begins = np.nan_to_num(np.fmax(times["earliest_pickup"], times["time"]))
        return np.asarray(np.fmin(times["latest_dropoff"], times["arrive_by"]) - begins)

    selection.drop("no time for the walks", (time_to_spare(moved) < 0) & (time_to_spare(asked) >= 0), alive)
    if alive.any():
        assume(
            f"Riders walk {metres[:, alive].mean():,.0f} m to or from a stop on average, and "
            f"{metres[:, alive].max():,.0f} m at most, in a straight line. A walk is {_CIRCUITY:g} times as long, at "
            f"{speed:g} km/h. See --walk-speed and --max-walk."
        )
    given = {column: times.to_numpy() for column, times in moved.items() if times.notna().any()}
    return trips.assign(**given, access_time=access, egress_time=egress)
