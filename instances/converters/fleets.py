"""The fleet of a converted instance: from a table, from MATSim or FleetPy, or made up."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fleetform.errors import InputError, require_optional
from fleetform.instances.columns import VEHICLE_COLUMNS
from fleetform.instances.converters.breaks import FIXED_BREAK
from fleetform.instances.converters.matsim.vehicles import read_vehicles
from fleetform.instances.converters.places import Places
from fleetform.instances.converters.roles import Named, Roles
from fleetform.instances.converters.selection import when
from fleetform.instances.converters.stops import BoardingStops
from fleetform.instances.extras import CAPACITY, LOAD
from fleetform.instances.placing import PLACE_COLUMNS, coordinates_for
from fleetform.instances.tags import tags_for_all
from fleetform.instances.titles import VEHICLE_TITLES
from fleetform.network.formats.matsim import Links
from fleetform.reading.options import assume, unit_for_tables
from fleetform.reading.tables import Table, as_table, note_unused, tolerant
from fleetform.reading.text import first_text
from fleetform.reading.xml_files import root_tag

_OWN_ROLES = (*VEHICLE_COLUMNS.required, *VEHICLE_COLUMNS.optional, *FIXED_BREAK, "break_duration")
_NODES, _STOPS = ("node", "end_node"), ("stop", "end_stop")
ROLES = (*_OWN_ROLES, *_STOPS)

_SEATS = 4
# A made-up fleet has a vehicle for each request of the busiest stretch of this length.
_BUSY_SECONDS = 600.0
_FLEETPY_SEATS = "maximum_passengers"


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
        return FleetTable(read_vehicles(path, links))
    as_nodes = dict(zip(_STOPS, _NODES, strict=True))
    titles = {as_nodes.get(role, role): title for role, title in named.items()}
    roles = Roles(path, _OWN_ROLES, titles, {}, VEHICLE_TITLES, CAPACITY)
    axes = coordinates_for(roles.positions)
    roles.leave_out(*set(PLACE_COLUMNS).difference(*axes.values()))
    missing = [] if roles.has("node") or "node" in axes else ["node", "lon and lat"]
    if roles.has(*FIXED_BREAK, "break_duration"):
        raise InputError(f"{roles.file.place}: a break has both an end and a duration. For a window, use --breaks.")
    of_break = ("break_start", "break_duration") if roles.has("break_duration") else FIXED_BREAK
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
    trips: pd.DataFrame, nodes: Any, size: int | None, seats: int | None, rng: np.random.Generator
) -> FleetTable:
    """Make up a fleet that starts at the trips' origins, or without trips at the `nodes`."""
    require_optional("vehicles", size, most=5_000_000, whole=True)
    require_optional("capacity", seats, least=1, whole=True)
    times = np.sort(when(trips))
    origins = trips["origin"].to_numpy() if len(trips) else nodes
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
