"""The fleet of a converted instance: from a table, from MATSim or FleetPy, or made up."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fleetform.errors import InputError, require_optional
from fleetform.instances.columns import VEHICLE_COLUMNS
from fleetform.instances.extras import CAPACITY, LOAD
from fleetform.instances.placing import PLACE_COLUMNS, coordinates_for
from fleetform.instances.sources.matsim.vehicles import read_vehicles
from fleetform.instances.sources.places import Places
from fleetform.instances.sources.roles import Named, Roles
from fleetform.instances.sources.selection import when
from fleetform.instances.titles import VEHICLE_TITLES
from fleetform.network.formats.matsim import Links
from fleetform.reading.options import assume, unit_for_tables
from fleetform.reading.tables import Table, as_table, note_unused, tolerant
from fleetform.reading.text import first_text
from fleetform.reading.times import DATE
from fleetform.reading.xml_files import root_tag

_FIXED_BREAK = ("break_start", "break_end")
ROLES = (*VEHICLE_COLUMNS.required, *VEHICLE_COLUMNS.optional, *_FIXED_BREAK)

_SEATS = 4
# A made-up fleet has a vehicle for each request of the busiest stretch of this length.
_BUSY_SECONDS = 600.0
_FLEETPY_SEATS = "maximum_passengers"


class Fleet(NamedTuple):
    table: Table
    titles: Mapping[str, str] = {}  # of a table's columns, by role
    unused: tuple[str, ...] = ()
    is_made_up: bool = False


def fleetpy_seats(path: Path) -> int | None:
    """Those of a FleetPy vehicle type, if the file is one."""
    text = first_text(path)
    seats = re.search(rf"{_FLEETPY_SEATS}\W+([1-9][0-9]{{0,5}})\b", text)
    if not seats:
        return None
    keys = (re.split(r"[,;\t]", line)[0].strip('" ') for line in text.splitlines())
    note_unused(path, "key", [key for key in keys if key and key != _FLEETPY_SEATS])
    return int(seats[1])


def read_fleet(path: Path, named: Named, places: Places, links: Links | None, capacity: int | None) -> Fleet:
    """`capacity` is that of every vehicle, if it is given."""
    if root_tag(path):
        if links is None:
            raise InputError(f"{path}: MATSim's vehicles start on links, so they need a MATSim network.")
        return Fleet(read_vehicles(path, links))
    roles = Roles(path, ROLES, named, {}, VEHICLE_TITLES, CAPACITY)
    axes = coordinates_for(roles.positions)
    roles.leave_out(*set(PLACE_COLUMNS).difference(*axes.values()))
    missing = [] if roles.has("node") or "node" in axes else ["node", "lon and lat"]
    if any(map(roles.has, _FIXED_BREAK)):
        missing += [role for role in _FIXED_BREAK if not roles.has(role)]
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
    if not set(axes) >= {"node", "end_node"} & set(table.cells):
        places.node_ids()  # It says so if nodes cannot be named.
    for column, pair in axes.items():
        table.cells[column] = tolerant(lambda: places.nodes_of_rows(table, pair, required=column == "node"))  # noqa: B023
        for axis in pair:
            del table.cells[axis]
    return Fleet(table, roles.titles(), tuple(roles.unused()))


def fixed_breaks(fleet: Table) -> Table:
    """A fleet's columns break_start and break_end, as a table of breaks in which the `latest` is the break's end."""
    start, end = (fleet.cells.get(column, [None] * len(fleet)) for column in _FIXED_BREAK)
    fleet.refuse(
        fleet.filled("break_start") != fleet.filled("break_end"), lambda _: "a break needs both its start and its end."
    )
    fleet.raise_faults()
    cells = {"vehicle": fleet.cells["id"], "earliest": start, "latest": end}
    cells |= {DATE: fleet.cells[DATE]} if DATE in fleet.cells else {}
    rows = np.flatnonzero(fleet.filled("break_start")).tolist()
    return replace(
        fleet,
        cells={column: [some[row] for row in rows] for column, some in cells.items()},
        row_names=[fleet.row_names[row] for row in rows],
        titles={"earliest": "break_start", "latest": "break_end"},
        _faults=[],
    )


def as_windows(breaks: Table) -> Table:
    """Those of `fixed_breaks` once they are in seconds, as an instance takes them."""
    start, end = breaks.numbers_among("earliest"), breaks.numbers_among("latest")
    breaks.refuse(end <= start, lambda _: "break_end is not after break_start. Change one of them.")
    breaks.raise_faults()
    return breaks.with_columns(latest=start, duration=end - start)


def made_up_fleet(
    trips: pd.DataFrame, nodes: Any, size: int | None, seats: int | None, rng: np.random.Generator
) -> Fleet:
    """Without trips, it starts at the `nodes`."""
    require_optional("vehicles", size, most=5_000_000, whole=True)
    require_optional("capacity", seats, least=1, whole=True)
    times = np.sort(when(trips))
    origins = trips["origin"].to_numpy() if len(trips) else nodes
    if size is None:
        size = int((np.searchsorted(times, times + _BUSY_SECONDS) - np.arange(len(times))).max(initial=1))
    if seats is None:
        seats = math.ceil(max([_SEATS, *trips.get("passengers", ())]))
    assume(
        f"The source has no fleet, so {size:,} vehicles of {seats} seats start at random requests' origins. "
        "Set --vehicles and --capacity, or --fleet."
    )
    frame = pd.DataFrame({"id": np.arange(size), "node": np.resize(rng.permutation(origins), size), "capacity": seats})
    for column in trips.filter(regex=f"^{LOAD}"):
        frame[CAPACITY + str(column).removeprefix(LOAD)] = room = int(trips[column].fillna(0).max())
        assume(f"Each has room for a {column} of {room}.")
    if "requires" in trips:
        frame["tags"] = " ".join(dict.fromkeys(" ".join(map(str, trips["requires"].dropna())).split()))
        assume("Each has every tag that a request requires.")
    return Fleet(as_table(frame, "vehicles", VEHICLE_COLUMNS), is_made_up=True)
