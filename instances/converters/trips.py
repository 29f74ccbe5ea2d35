"""A table of trips, between points, nodes, zones or stops, read a piece at a time."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fleetform.errors import some
from fleetform.ids import id_text
from fleetform.instances.columns import REQUEST_COLUMNS, REQUEST_TIMES
from fleetform.instances.converters.places import Places
from fleetform.instances.converters.roles import Named
from fleetform.instances.converters.selection import OWN, REASON, Demand, RowSelection, with_faults
from fleetform.instances.converters.stops import STOP_COLUMNS, BoardingStops
from fleetform.instances.converters.trip_columns import RELATIVE_DETOUR, WHEN, ZONES, TripColumns
from fleetform.instances.converters.trip_times import OFFSET, TripTimes
from fleetform.instances.converters.zones import ZoneNodes, read_zones
from fleetform.instances.extras import LOAD, WHEELCHAIR, amounts, with_prefix
from fleetform.instances.titles import ENDS, SEATS_TITLE
from fleetform.jit import Bools
from fleetform.network.arrays import A_NODE
from fleetform.reading.options import assume, unit_for_tables
from fleetform.reading.tables import CARRIED, Table, carried_columns, column_name, note_unused, tolerant
from fleetform.reading.times import cells_of

_PIECE_ROWS = 50_000
_WHEELCHAIRS = LOAD + WHEELCHAIR
_NO_LABEL = ("-", "--", "\N{EN DASH}", "\N{EM DASH}", "n/a", "no", "none", "false", "null")
# In FleetPy's files, 0 in these means that the request has no such limit.
_UNSET_BY_ZERO = ("earliest_pickup", "latest_pickup", RELATIVE_DETOUR)


class Placing(NamedTuple):
    """What says where trips go, beside their own table."""

    zones: Path | None = None
    zone_field: str | None = None
    stops: BoardingStops | None = None


class TripTable:
    """Reads a trip table. `named` has the title or the number, from 1, of the columns not to be guessed."""

    def __init__(self, path: Path, named: Named, places: Places, selection: RowSelection, placing: Placing) -> None:
        self._path = path
        self._named = named
        self._places = places
        self._selection = selection
        self._placing = placing
        self._columns = self._open()
        self._titles = self._columns.titles()
        self._zones: ZoneNodes | None = None
        # Apart from the sample's, so that the sample is the same with and without zones.
        self._zones_rng = np.random.default_rng([selection.seed, 1])
        title = None if self._columns.names_nodes else self._titles.get("origin")
        stops = placing.stops
        self._stops_named = stops if stops and title is not None and stops.are_named_by(title) else None
        self._times = TripTimes(self._time_cells)
        self._legs: Counter[Any] = Counter()  # the trips read, by their cell in the column together
        party, chairs = (column_name(self._titles.get(role, "")) for role in ("passengers", _WHEELCHAIRS))
        self._counts_only_seats = bool(SEATS_TITLE.search(party)) or (party, chairs) == ("passengers", _WHEELCHAIRS)

    def _open(self) -> TripColumns:
        return TripColumns(self._path, self._named, self._places, self._placing.zones is not None)

    def _time_cells(self) -> Iterator[Any]:
        columns = self._open()
        for piece in columns.file.pieces(columns.positions, _PIECE_ROWS):
            yield from cells_of((piece, REQUEST_TIMES))

    def read(self) -> Demand:
        """The trips that the selection chooses."""
        advice = f"--column ROLE=TITLE gives a column a role. {CARRIED}"
        note_unused(self._path, "column", self._columns.unused(), advice)
        self._offer_pieces()
        trips, alive = self._selection.chosen()
        self._note_split_legs(trips)
        trips = self._with_pickups(self._with_own_ids(trips, alive))
        on_network = self._on_network(trips, alive)
        placed = self._places.placed(on_network, self._selection, alive)
        self._places.require_some_near(self._path)
        demand = self._selection.demand(trips, self._with_seats(placed), self._times)
        return demand._replace(titles=self._titles, unused=tuple(self._columns.unused()))

    def _offer_pieces(self) -> None:
        columns = self._columns
        rows = 0
        has_ids = None
        for piece in columns.file.pieces(columns.positions, _PIECE_ROWS, self._carried()):
            piece.time_unit = unit_for_tables()
            columns.require_one_pickup(piece)
            columns.require_one_date(piece)
            _clean_labels(piece)
            if self._placing.zones and not self._zones:
                asked = [cell for role in ZONES for cell in piece.cells[role]]
                field = self._placing.zone_field
                self._zones = read_zones(self._placing.zones, field, asked, self._places, self._zones_rng)
            has_ids = piece.has("id") if has_ids is None else has_ids
            if not has_ids and not piece.has("id"):
                piece.cells["id"] = [str(row) for row in range(rows + 1, rows + len(piece) + 1)]
            rows += len(piece)
            cut_off = _take_last_row(piece) if len(piece) and columns.file.ends_short else None
            if column_name(self._titles.get("time")) == "rq_time":
                _blank_zeros(piece)
            self._selection.offer(self._parse(piece), self._times)
            if cut_off is not None:
                self._selection.offer(cut_off, self._times)

    def _carried(self) -> dict[str, int]:
        """The columns without a role, and the one that links the legs, since it often has the rider's name."""
        columns = self._columns
        used = {at for role, at in columns.positions.items() if role != "together" or self._is_titled("together")}
        ours = (*REQUEST_COLUMNS.optional, *(STOP_COLUMNS if self._placing.stops else ()))
        header = columns.file.header if columns.file.has_titles else []
        return carried_columns(header, used, REQUEST_COLUMNS._replace(optional=ours))

    def _is_titled(self, role: str) -> bool:
        return column_name(self._titles.get(role, role)) == role

    def _parse(self, piece: Table) -> pd.DataFrame:
        """Parse all the piece's rows. A bad row stops the run, unless it is to be skipped: then it has its fault."""
        times = self._times.read(piece)
        table = times.table
        trips: dict[str, Any] = {"id": np.array(piece.names("id"), dtype=object), **self._times.columns(times)}
        trips["passengers"] = table.numbers("passengers", np.nan, whole=True)
        trips |= with_prefix(LOAD, amounts(table, LOAD))
        for column in ("requires", "together"):
            if table.has(column):
                trips[column] = np.array(table.cells[column], dtype=object)
        for column in (*REQUEST_TIMES.durations, RELATIVE_DETOUR, "reject_penalty"):
            if table.has(column):
                trips[column] = table.numbers(column, np.nan)
        for end in ENDS:
            if self._columns.axes:
                for number, axis in enumerate(self._columns.axes):
                    trips[f"{end}_{number}"] = table.numbers(f"{end}_{axis}", np.nan, least=-np.inf)
            elif self._zones:
                trips[end] = self._zones.positions(table.cells[f"{end}_zone"])
            elif self._stops_named:
                trips[end] = self._stops_named.positions(table, end)
                trips[f"{OWN}{end}_stop"] = np.array(table.cells[end], dtype=object)
            else:
                trips[end] = table.positions(end, self._places.node_ids(), A_NODE)
        trips |= {OWN + title: np.array(cells, dtype=object) for title, cells in piece.carried.items()}
        frame = pd.DataFrame(trips, index=list(piece.row_names))
        tolerant(table.raise_faults)
        if "together" in frame:
            self._legs.update(frame["together"].dropna())
        if _WHEELCHAIRS in frame:
            self._counts_only_seats |= bool((frame["passengers"] < frame[_WHEELCHAIRS]).any())
        return with_faults(frame, piece.skipped)

    def _note_split_legs(self, trips: pd.DataFrame) -> None:
        left = Counter(trips["together"].dropna()) if "together" in trips else {}
        if split := [label for label, count in left.items() if count < self._legs[label]]:
            assume(
                f"Of the trips that go together as {some(split)}, some are outside the period or the sample. "
                "The others stand without them."
            )

    def _with_own_ids(self, trips: pd.DataFrame, alive: Bools) -> pd.DataFrame:
        """Number the trips that share an id, as the legs of a booking often do, and carry that id along."""
        given = trips["id"]
        is_shared = (given.duplicated(keep=False) & given.notna()).to_numpy()
        if not is_shared.any():
            return trips
        title = self._titles["id"]
        rows = Table(str(self._path), {}, trips.index.tolist(), ",")
        is_copy = is_shared & trips.duplicated().to_numpy() & alive
        cause = f"it repeats an earlier row in every cell, and its {title} is already used."
        rows.refuse(is_copy, f"{cause} If such rows are trips of their own, pass --column id= without a title.")
        tolerant(rows.raise_faults)
        self._selection.drop("a copy of an earlier row", is_copy, alive)
        if "together" in trips:
            # A copy is no leg, whose loss would cost the others their ride.
            trips = trips.assign(together=trips["together"].mask(is_copy))
        advice = "" if "together" in trips else f' To serve such trips all or none, pass --column together="{title}".'
        assume(
            f"{self._path}: {is_shared.sum():,} rows share their {title} with another, so they get ids such as "
            f'"{given[is_shared].iloc[0]}#1".{advice}'
        )
        own = f"own {title}" if self._is_titled("id") else title
        return trips.assign(id=_distinct(given), **{OWN + own: given.map(id_text, na_action="ignore")})

    def _with_pickups(self, trips: pd.DataFrame) -> pd.DataFrame:
        """Move a pickup's `time` to `earliest_pickup` beside an appointment, where it would mean the booking."""
        times = trips.reindex(columns=list(WHEN))
        has_both = times["time"].notna() & times["arrive_by"].notna() & times["earliest_pickup"].isna()
        if not self._columns.time_is_pickup or not has_both.any():
            return trips
        pickups = times["earliest_pickup"].mask(has_both, times["time"])
        return trips.assign(earliest_pickup=pickups, time=times["time"].mask(has_both))

    def _on_network(self, trips: pd.DataFrame, alive: Bools) -> pd.DataFrame:
        """The trips, of which those that stay alive have the numbers of their two nodes."""
        places, selection, stops = self._places, self._selection, self._placing.stops
        if axes := self._columns.axes:
            coordinates = [f"{end}_{number}" for end in ENDS for number in (0, 1)]
            given = list(trips.reindex(columns=coordinates).to_numpy(np.float64).T)
            ends = places.ends_of(given, axes[0] == "lon", selection, alive, self._path)
            trips = trips.drop(columns=coordinates, errors="ignore")
            if stops:
                return stops.to_nearest(trips, ends, selection, alive)
            origins, destinations = places.snap(ends, selection, alive)
            return trips.assign(origin=origins, destination=destinations)
        origins, destinations = np.where(alive, trips.reindex(columns=list(ENDS)).to_numpy().T, 0).astype(np.int64)
        if self._zones:
            self._zones.drop_unusable(origins, destinations, selection, alive)
            origins, destinations = self._zones.draw(origins, destinations, self._zones_rng)
        trips = trips.assign(origin=origins, destination=destinations)
        if self._stops_named:
            return self._stops_named.as_named(trips, selection, alive)
        if stops:
            ends = [axis for nodes in (origins, destinations) for axis in places.coordinates_of(nodes).T]
            return stops.to_nearest(trips, ends, selection, alive)
        return trips

    def _with_seats(self, trips: pd.DataFrame) -> pd.DataFrame:
        """Make `passengers` count the seats taken, as an instance does. A rider in a wheelchair takes none."""
        has_column = "passengers" in self._titles
        given = trips.reindex(columns=["passengers", _WHEELCHAIRS]).fillna(0)
        seats, wheelchairs = given["passengers"], given[_WHEELCHAIRS]
        if (seats * wheelchairs).any() and self._counts_only_seats:
            assume(f'"{self._titles["passengers"]}" counts seats, so the riders in wheelchairs come on top of it.')
        elif (seats * wheelchairs).any():
            assume(f'"{self._titles["passengers"]}" counts the riders in wheelchairs too. Only the others take seats.')
            seats = (seats - wheelchairs).clip(lower=0)
        # Beside a number of passengers, any other load may travel alone.
        loads = trips.filter(regex=f"^{LOAD}").sum(axis=1) if has_column else wheelchairs
        is_unknown = (seats == 0) & (loads == 0)
        if has_column and is_unknown.any():
            assume(f"{is_unknown.sum():,} trips without a number of passengers, or with 0, count as one person.")
        return trips.assign(passengers=seats + is_unknown)


def _distinct(ids: "pd.Series[Any]") -> list[Any]:
    """The ids, with a number after those that repeat, as in 501#1 and 501#2. Blanks stay."""
    counts = Counter(map(id_text, ids.dropna()))
    numbers: Counter[str] = Counter()

    def numbered(text: str) -> str:
        numbers[text] += 1
        name = f"{text}#{numbers[text]}"
        return numbered(text) if name in counts else name

    return [one if pd.isna(one) or counts[id_text(one)] == 1 else numbered(id_text(one)) for one in ids]


def _take_last_row(piece: Table) -> pd.DataFrame:
    """Take out a last row that is cut off. It may end within a number, so only its text is kept."""
    cells = {OWN + title: own[-1:] for title, own in piece.carried.items()}
    cells |= {column: piece.cells[column][-1:] for column in ("id", "together") if column in piece.cells}
    row = pd.DataFrame(cells, index=[piece.row_names[-1]], dtype=object)
    piece.keep(range(len(piece) - 1))
    row[REASON] = "the last row is cut off"
    row[OFFSET] = np.nan
    return row


def _clean_labels(piece: Table) -> None:
    """Blank a dash in the column together, and refuse a yes, so that strangers do not become a bundle."""
    if "together" in piece.cells:
        words = [str(cell).lower() for cell in piece.cells["together"]]
        labels = zip(piece.cells["together"], words, strict=True)
        piece.cells["together"] = [None if word in _NO_LABEL else cell for cell, word in labels]
        cause = "does not say with which trip it goes. Give the legs one label, such as the rider's name."
        piece.refuse_cells("together", np.isin(words, ("yes", "true")), cause)


def _blank_zeros(piece: Table) -> None:
    for column in _UNSET_BY_ZERO:
        for row in np.flatnonzero(piece.numbers_among(column) == 0).tolist():
            piece.cells[column][row] = None
