"""The fleet of a converted instance, with its breaks: from tables, from MATSim or FleetPy, or made up."""

import datetime
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from fleetform.errors import InputError, require_optional, some
from fleetform.instances.breaks import BREAK_COLUMNS
from fleetform.instances.columns import VEHICLE_COLUMNS
from fleetform.instances.converters.matsim.config import seconds_of
from fleetform.instances.converters.places import Places
from fleetform.instances.converters.roads import Roads
from fleetform.instances.converters.roles import Named, Roles
from fleetform.instances.converters.selection import when
from fleetform.instances.converters.stops import BoardingStops
from fleetform.instances.extras import CAPACITY, LOAD
from fleetform.instances.placing import PLACE_COLUMNS, coordinates_for
from fleetform.instances.tags import tags_for_all
from fleetform.instances.titles import BREAK_TITLES, VEHICLE_TITLES
from fleetform.network.formats.matsim import Links
from fleetform.reading.options import assume, unit_for_tables
from fleetform.reading.tables import Schema, Table, as_table, note_unused, table_of_records, tolerant
from fleetform.reading.text import first_text
from fleetform.reading.times import DATE
from fleetform.reading.xml_files import elements, root_tag

_FIXED_BREAK = ("break_start", "break_end")
_OWN_ROLES = (*VEHICLE_COLUMNS.known, *_FIXED_BREAK, "break_duration")
_NODES, _STOPS = ("node", "end_node"), ("stop", "end_stop")
ROLES = (*_OWN_ROLES, *_STOPS)

_SEATS = 4
# A made-up fleet has a vehicle for each request of the busiest stretch of this length.
_BUSY_SECONDS = 600.0
_FLEETPY_SEATS = "maximum_passengers"

_MATSIM_ATTRIBUTES = ("id", "start_link", "t_0", "t_1", "capacity")
_MATSIM_COLUMNS = Schema(("id", "node", "capacity"), ("start", "end"))

_BREAK_FORMS = (_FIXED_BREAK, ("break_start", "duration"), ("earliest", "latest", "duration"))


class FleetTable(NamedTuple):
    table: Table
    titles: Mapping[str, str] = {}  # of a table's columns, by role
    unused: tuple[str, ...] = ()
    is_made_up: bool = False


def fleetpy_seats(path: Path) -> int | None:
    """The seats of a FleetPy vehicle type, if the file is one."""
    text = first_text(path)
    seats = re.search(rf"{_FLEETPY_SEATS}\W+([1-9][0-9]{{0,5}})\b", text)
    if not seats:
        return None
    keys = (re.split(r"[,;\t]", line)[0].strip('" ') for line in text.splitlines())
    note_unused(path, "key", [key for key in keys if key and key != _FLEETPY_SEATS])
    return int(seats[1])


def read_fleet(
    path: Path, named: Named, places: Places, stops: BoardingStops | None, links: Links | None, capacity: int | None
) -> FleetTable:
    """Read MATSim's vehicles or a table of them. `capacity` is that of every vehicle, if it is given."""
    if root_tag(path):
        if links is None:
            raise InputError(f"{path}: MATSim's vehicles start on links, so they need a MATSim network.")
        return FleetTable(_matsim_vehicles(path, links))
    as_nodes = dict(zip(_STOPS, _NODES, strict=True))
    titles = {as_nodes.get(role, role): title for role, title in named.items()}
    roles = Roles(path, _OWN_ROLES, titles, {}, VEHICLE_TITLES, CAPACITY)
    axes = coordinates_for(roles.positions)
    roles.leave_out(*set(PLACE_COLUMNS).difference(*axes.values()))
    missing = [] if roles.has("node") or "node" in axes else ["node", "lon and lat"]
    if roles.has(*_FIXED_BREAK, "break_duration"):
        raise InputError(f"{roles.file.place}: a break has both an end and a duration. For a window, use --breaks.")
    of_break = ("break_start", "break_duration") if roles.has("break_duration") else _FIXED_BREAK
    if any(map(roles.has, of_break)):
        missing += [role for role in of_break if not roles.has(role)]
    if not roles.has("capacity") and capacity is None:
        missing.append("capacity")
    roles.require(missing)
    note_unused(path, "column", roles.unused(), "--column ROLE=TITLE gives a column a role.")

    table = roles.file.whole(roles.positions)
    table.time_unit = unit_for_tables()
    if not table.has("id"):
        table.cells["id"] = [str(row) for row in range(1, len(table) + 1)]
    if not table.has("capacity") and capacity is not None:
        table.cells["capacity"] = [capacity] * len(table)
    for column, as_stop in zip(_NODES, _STOPS, strict=True):
        if column not in table.cells:
            continue
        if as_stop in named and not stops:
            raise InputError(f"--column {as_stop} has no effect without --stops. Name the column as {column}.")
        if stops and column not in named and (as_stop in named or stops.are_named_by(table.titles[column])):
            nodes = tolerant(lambda: stops.nodes_of_rows(table, column, required=column == "node"))  # noqa: B023
            table.cells[column] = nodes
        else:
            places.node_ids()  # It says so if nodes cannot be named.
    for column, pair in axes.items():
        table.cells[column] = tolerant(lambda: places.nodes_of_rows(table, pair, required=column == "node"))  # noqa: B023
        for axis in pair:
            del table.cells[axis]
    return FleetTable(table, roles.titles(), tuple(roles.unused()))


def made_up_fleet(
    trips: pd.DataFrame, places: Places, size: int | None, seats: int | None, rng: np.random.Generator
) -> FleetTable:
    """Make up a fleet that starts at the trips' origins, or without trips at any nodes of the roads."""
    require_optional("vehicles", size, most=5_000_000, whole=True)
    require_optional("capacity", seats, least=1, whole=True)
    times = np.sort(when(trips))
    origins = trips["origin"].to_numpy()
    if not len(trips) and isinstance(places, Roads):
        origins = places.node_ids().values[places.usable]
    if size is None:
        size = int((np.searchsorted(times, times + _BUSY_SECONDS) - np.arange(len(times))).max(initial=1))
    if seats is None:
        seats = math.ceil(max([_SEATS, *trips.get("passengers", ())]))
    assume(
        f"The source has no fleet, so {size:,} vehicles of {seats} seats are at random requests' origins at second 0. "
        "Set --vehicles and --capacity, or --fleet."
    )
    frame = pd.DataFrame({"id": np.arange(size), "node": np.resize(rng.permutation(origins), size), "capacity": seats})
    for column in trips.filter(regex=f"^{LOAD}"):
        frame[CAPACITY + str(column).removeprefix(LOAD)] = room = int(trips[column].fillna(0).max())
        assume(f"Each has room for a {column} of {room}.")
    if "requires" in trips:
        frame["tags"] = tags_for_all(trips["requires"].dropna())
        assume("Each has every tag that a request requires.")
    return FleetTable(as_table(frame, "vehicles", VEHICLE_COLUMNS), is_made_up=True)


def _matsim_vehicles(path: Path, links: Links) -> Table:
    records = []
    attributes: dict[str, str] = {}
    for element in elements(path):
        given = element.attributes
        if element.tag == "vehicleType":
            raise InputError(
                f"{path}: it has MATSim's vehicle types. Name a DVRP fleet, whose vehicles have a start_link."
            )
        if element.tag == "attribute":
            attributes[given.get("name", "")] = ""
        if element.tag != "vehicle":
            continue
        attributes |= given
        link = given.get("start_link")
        unknown = f"the end of link {link}" + (", which is for other modes," if link in links.left_out else "")
        record = {
            "id": given.get("id"),
            "capacity": given.get("capacity", "1"),
            "node": link and links.ends.get(link, unknown),
            "start": _since_midnight(given.get("t_0")),
            "end": _since_midnight(given.get("t_1")),
        }
        records.append((element.line, record))
    note_unused(path, "attribute", [name for name in attributes if name not in _MATSIM_ATTRIBUTES])
    return table_of_records(path, records, _MATSIM_COLUMNS)


def _since_midnight(text: str | None) -> object:
    """MATSim's time as a clock time, which plain seconds beside dates need not be. A faulty one is left as text."""
    seconds = seconds_of(text)
    if seconds is None:
        return None
    return datetime.timedelta(seconds=seconds) if seconds < 1e9 else text


def read_breaks(path: Path | None, fleet: Table) -> Table:
    """Read the breaks of a file or of the fleet. Without a `duration`, `latest` has their ends until `as_windows`."""
    own = tolerant(lambda: _fixed_breaks(fleet))
    if path is None:
        return own
    if len(own):
        raise InputError(f"{fleet.name}: it has breaks of its own. Move them to {path}, which may have several each.")
    roles = Roles(path, (*BREAK_COLUMNS.required, *_FIXED_BREAK, DATE), {}, {}, BREAK_TITLES)
    if not roles.has("vehicle") or roles.positions.keys() - {"vehicle", DATE} not in map(set, _BREAK_FORMS):
        raise InputError(
            f"{roles.file.place}: breaks need the column vehicle, and either break_start with one of break_end and "
            "duration, or the window for their start in earliest and latest with a duration. "
            f"The first row has {some(roles.file.header, 20)}."
        )
    note_unused(path, "column", roles.unused())
    positions = dict(roles.positions)
    if roles.has("break_start"):
        positions["earliest"] = positions.pop("break_start")
        positions["latest"] = positions.pop("break_end", positions["earliest"])
    table = roles.file.whole(positions)
    table.time_unit = unit_for_tables()
    return table


def _fixed_breaks(fleet: Table) -> Table:
    length = "break_duration" if "break_duration" in fleet.cells else "break_end"
    sources = {"vehicle": "id", "earliest": "break_start", "latest": "break_end", DATE: DATE}
    if length == "break_duration":
        sources |= {"latest": "break_start", "duration": length}
    fleet.refuse_now(
        fleet.filled("break_start") != fleet.filled(length),
        f"a break needs both its start and its {length.removeprefix('break_')}.",
    )
    cells = {column: fleet.column(source) for column, source in sources.items()}
    rows = np.flatnonzero(fleet.filled("break_start")).tolist()
    return replace(
        fleet,
        cells={column: [some[row] for row in rows] for column, some in cells.items()},
        row_names=[fleet.row_names[row] for row in rows],
        titles={column: fleet.title(source) for column, source in sources.items()},
        skipped={},
        faults=[],
    )


def as_windows(breaks: Table) -> Table:
    """The breaks of `read_breaks`, once they are in seconds, as an instance takes them."""
    if "duration" in breaks.cells:
        return breaks
    start, end = breaks.numbers("earliest"), breaks.numbers("latest")
    titles = breaks.titles
    breaks.refuse_now(
        end <= start, lambda _: f"{titles['latest']} is not after {titles['earliest']}. Change one of them."
    )
    return breaks.with_columns(latest=start, duration=end - start)
