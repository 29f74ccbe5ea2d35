"""A table of trips, between points or between nodes, read a piece at a time."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fleetform.errors import InputError, some
from fleetform.instances.columns import REQUEST_COLUMNS, REQUEST_TIMES
from fleetform.instances.extras import LOAD, amounts, with_prefix
from fleetform.instances.sources.places import Places
from fleetform.instances.sources.roles import Named, Roles
from fleetform.instances.sources.selection import Demand, Selection
from fleetform.instances.sources.trip_times import TripTimes
from fleetform.instances.titles import AXES, ENDS, LESSER_TRIP_TITLES, TRIP_TITLES
from fleetform.jit import Bools
from fleetform.network.arrays import A_NODE
from fleetform.reading.options import assume, current, unit_for_tables
from fleetform.reading.tables import Table, column_name, note_unused, tolerant
from fleetform.reading.times import cells_of

_PIECE_ROWS = 50_000
_PAIRS = (("lon", "lat"), ("x", "y"))
_COORDINATES = {pair: tuple(f"{end}_{axis}" for end in ENDS for axis in pair) for pair in _PAIRS}
_OWN = [
    name for name in (*REQUEST_COLUMNS.required, *REQUEST_COLUMNS.optional) if name not in ("onboard", "pickup_time")
]
# FleetPy's limit on a ride, in per cent above the direct one.
RELATIVE_DETOUR = "max_rel_detour"
ROLES = (*_OWN, *(f"{end}_{axis}" for end in ENDS for axis in AXES), RELATIVE_DETOUR)
# In FleetPy's files, 0 in these means that the request has no such limit.
_UNSET_BY_ZERO = ("earliest_pickup", "latest_pickup", RELATIVE_DETOUR)


class TripTable:
    """`named` has the title or the number, from 1, of the columns that are not to be guessed."""

    def __init__(self, path: Path, named: Named, places: Places, selection: Selection) -> None:
        self._path = path
        self._named = named
        self._places = places
        self._selection = selection
        self._axes: tuple[str, str] | None = None  # of the coordinates; None for trips between nodes
        self._times = TripTimes(self._time_cells)
        self._unknown_parties = 0
        self._parties: Counter[Any] = Counter()  # the trips read, by their cell in the column together
        self._has_ids: bool | None = None

    def read(self) -> Demand:
        """The requests that the selection keeps."""
        roles = self._open()
        note_unused(self._path, "column", roles.unused(), "--column ROLE=TITLE gives a column a role.")
        is_fleetpy = column_name(roles.titles().get("time")) == "rq_time"
        rows = 0
        for piece in roles.file.pieces(roles.positions, _PIECE_ROWS):
            piece.time_unit = unit_for_tables()
            if self._has_ids is None:
                self._has_ids = piece.has("id")
            if not self._has_ids and not piece.has("id"):
                piece.cells["id"] = [str(row) for row in range(rows + 1, rows + len(piece) + 1)]
            rows += len(piece)
            if len(piece) and roles.file.ends_short:
                piece.keep(range(len(piece) - 1))
                self._selection.dropped["the last row is cut off"] += 1
            if is_fleetpy:
                _blank_zeros(piece)
            skipped = len(current().skipped)
            trips = tolerant(lambda: self._parse(piece))  # noqa: B023
            self._selection.dropped.update({"bad row": len(current().skipped) - skipped})
            self._select(trips)
        self._places.require_some_near(self._path)
        if self._unknown_parties:
            assume(f"{self._unknown_parties:,} trips without a number of passengers, or with 0, count as one person.")
        kept = self._selection.kept()
        left = Counter(kept["together"].dropna()) if "together" in kept else {}
        if split := [party for party, count in left.items() if count < self._parties[party]]:
            assume(f"Of the trips that go together as {some(split)}, some are dropped. The others stand without them.")
        return Demand(kept, self._times, roles.titles(), tuple(roles.unused()))

    def _open(self) -> Roles:
        roles = Roles(self._path, ROLES, self._named, TRIP_TITLES, LESSER_TRIP_TITLES, LOAD)
        self._axes = self._choose_places(roles)
        if re.match(r"[0-9]", roles.file.header[roles.positions["time" if roles.has("time") else "arrive_by"]]):
            roles.file.header_is_a_row()
        return roles

    def _time_cells(self) -> Iterator[Any]:
        roles = self._open()
        for piece in roles.file.pieces(roles.positions, _PIECE_ROWS):
            yield from cells_of((piece, REQUEST_TIMES))

    def _choose_places(self, roles: Roles) -> tuple[str, str] | None:
        """The axes of the coordinates, or None if the trips are between nodes. The columns of the others go unused."""
        pairs = [pair for pair in _PAIRS if roles.has(*_COORDINATES[pair])]
        by_node = roles.has(*ENDS)
        missing = [] if roles.has("time") or roles.has("arrive_by") else ["time"]
        if not pairs and not by_node:
            _refuse_zones(roles)
            nearest = max([*_COORDINATES.values(), ENDS], key=lambda some: sum(map(roles.has, some)))
            missing += [role for role in nearest if not roles.has(role)]
        roles.require(missing)

        usable = [pair for pair in pairs if pair[0] in self._places.network.internal.coordinates]
        # Ids beside coordinates often belong to another network.
        axes = None if by_node and ("origin" in self._named or not usable) else (usable or pairs)[0]
        chosen = ENDS if axes is None else _COORDINATES[axes]
        others = [role for some in (ENDS, *_COORDINATES.values()) if some != chosen for role in some]
        if idle := [role for role in others if role in self._named]:
            raise InputError(
                f"{roles.file.place}: --column {idle[0]} has no effect, as the trips are placed by {some(chosen)}."
            )
        roles.leave_out(*others)
        return axes

    def _parse(self, piece: Table) -> pd.DataFrame:
        times = self._times.read(piece)
        table = times.table
        trips: dict[str, Any] = {"id": np.array(piece.names("id"), dtype=object), **self._times.columns(times)}
        trips["passengers"] = table.numbers("passengers", 0 if table.has("passengers") else 1, whole=True)
        trips |= with_prefix(LOAD, amounts(table, LOAD))
        for column in ("requires", "together"):
            if table.has(column):
                trips[column] = np.array(table.cells[column], dtype=object)
        for column in (*REQUEST_TIMES.durations, RELATIVE_DETOUR, "reject_penalty"):
            if table.has(column):
                trips[column] = table.numbers(column, np.nan)
        for end in ENDS:
            if self._axes:
                for number, axis in enumerate(self._axes):
                    trips[f"{end}_{number}"] = table.numbers(f"{end}_{axis}", np.nan, least=-np.inf)
            else:
                trips[end] = table.positions(end, self._places.whole.internal.ids, A_NODE)
        table.raise_faults()
        return pd.DataFrame(trips, index=list(piece.row_names))

    def _select(self, trips: pd.DataFrame) -> None:
        selection = self._selection
        alive: Bools = np.ones(len(trips), dtype=np.bool_)
        if "together" in trips:
            self._parties.update(trips["together"].dropna())
        selection.drop_outside_period(trips, self._times, alive)
        if self._axes:
            points = [trips.pop(f"{end}_{number}").to_numpy() for end in ENDS for number in (0, 1)]
            trips["origin"], trips["destination"] = self._places.snap(points, self._axes[0] == "lon", selection, alive)
        trips = self._places.placed(trips, selection, alive)
        is_empty = trips.filter(regex=f"^(passengers$|{LOAD})").sum(axis=1) == 0
        self._unknown_parties += int(is_empty.sum())
        selection.offer(trips.assign(passengers=trips["passengers"] + is_empty))


def _blank_zeros(piece: Table) -> None:
    for column in _UNSET_BY_ZERO:
        for row in np.flatnonzero(piece.numbers_among(column) == 0).tolist():
            piece.cells[column][row] = None


def _refuse_zones(roles: Roles) -> None:
    zones = [title for title in roles.file.header if re.search(r"location_?id|zone", title, re.IGNORECASE)]
    has_coordinates = any(roles.has(role) for some in _COORDINATES.values() for role in some)
    if not zones or has_coordinates:
        return
    advice = ""
    if any(re.fullmatch(r"(pu|do)location_?id", title, re.IGNORECASE) for title in zones):
        advice = (
            " The New York TLC gave coordinates in its old CSV files of trips up to June 2016. In May 2022 it replaced "
            "them with Parquet files, which from 2011 on have zone ids only. Use a copy of an old CSV file."
        )
    raise InputError(
        f"{roles.file.place}: the trips have zone ids only ({some(zones)}) and no coordinates, so they cannot be "
        f"placed on a network.{advice}"
    )
