"""The pickup-and-delivery files of Li and Lim (2001), and those of Sartori and Buriol (2020), whose rows are alike.

Stop 0 is the depot. A pickup's row names its delivery, and a delivery's row its pickup.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from fleetform.errors import InputError
from fleetform.instances.benchmarks.stops import MOST_STOPS, MOST_VEHICLES, StopTimes, instance_of, plane
from fleetform.instances.instance import Instance
from fleetform.instances.service import Service
from fleetform.jit import Floats
from fleetform.network import Network
from fleetform.network.matrix import as_given
from fleetform.reading.number_files import NumberedLine, first_lines, lines_of, table_of
from fleetform.reading.options import assume
from fleetform.reading.tables import Table
from fleetform.reading.text import first_text

_HEADER = ("vehicles", "capacity", "speed")
_AFTER_THE_PLACE = ("load", "earliest", "latest", "service time", "pickup", "delivery")
_ROW = ("id", "x", "y", *_AFTER_THE_PLACE)
_SARTORI_ROW = ("id", "lat", "lon", *_AFTER_THE_PLACE)
# These describe how a file was made. The rows hold all that follows from them.
_REMARKS = ("NAME", "LOCATION", "COMMENT", "TYPE", "DISTRIBUTION", "DEPOT", "TIME-WINDOW")
_SECTIONS = ("NODES", "EDGES", "EOF")
_KEYS = ("SIZE", "ROUTE-TIME", "CAPACITY")


def is_li_lim(path: Path) -> bool:
    return [len(cells) for cells in first_lines(path, 2)] == [len(_HEADER), len(_ROW)]


def read_li_lim(path: Path) -> Instance:
    first, *lines = lines_of(path)
    header = table_of(path, [first], _HEADER)
    vehicles = header.numbers("vehicles", least=1, most=MOST_VEHICLES, whole=True)[0]
    capacity = header.numbers("capacity", least=1, whole=True)[0]
    speed = header.numbers("speed")[0]
    # The published files have either value, and both mean that times are distances.
    if speed > 0 and speed != 1:
        header.refuse_row(0, f"the speed is {speed:g}. Times are distances in this format, so it must be 1.")
    header.raise_faults()
    if len(lines) > MOST_STOPS + 1:
        raise InputError(f"{path}: there are {len(lines) - 1:,} stops, and the most is {MOST_STOPS:,}.")
    table = table_of(path, lines, _ROW)
    x, y = (table.numbers(axis, least=-np.inf) for axis in "xy")
    table.raise_faults()
    return _paired(table, plane(x, y), int(vehicles), capacity)


def is_sartori(path: Path) -> bool:
    words = first_text(path).replace(":", " ").split() if path.is_file() else []
    return words[:1] == ["NAME"] and "PDPTW" in words and "ROUTE-TIME" in words


def read_sartori(path: Path) -> Instance:
    """Read a file of Sartori and Buriol. The fleet has no limit, so there is a vehicle for each request."""
    lines = list(lines_of(path, ":"))
    rows = [line.cells for line in lines]
    if missing := [word for word in _SECTIONS if [word] not in rows]:
        raise InputError(f"{path}: the line {missing[0]} is missing. The file may be cut short.")
    nodes, edges, end = (rows.index([word]) for word in _SECTIONS)
    if end < len(lines) - 1:
        raise InputError(f"{path}, line {lines[end + 1].number}: the file goes on after EOF.")
    size, day, capacity = _settings(path, lines[:nodes])
    for word, after, before in (("NODES", nodes, edges), ("EDGES", edges, end)):
        if before - after - 1 != size:
            raise InputError(
                f"{path}, line {lines[after].number}: SIZE is {size:g}, but {word} has {before - after - 1} lines."
            )
    table = table_of(path, lines[nodes + 1 : edges], _SARTORI_ROW)
    places = {axis: table.numbers(axis, least=-most, most=most) for axis, most in (("lon", 180), ("lat", 90))}
    closing = table.numbers("latest")[0]
    table.raise_faults()
    if closing != day:
        raise InputError(f"{table.place(0)}: the depot closes at {closing:g}, but ROUTE-TIME is {day:g}.")
    stops = pd.DataFrame({"id": np.arange(len(table)), **places})
    network = as_given(stops, _matrix(path, lines[edges + 1 : end]), None)
    return _paired(table, network, len(table) // 2, capacity)


def _settings(path: Path, lines: list[NumberedLine]) -> list[float]:
    """The values of `_KEYS`."""
    values: dict[str, float] = {}
    for number, (key, *rest) in lines:
        if key in values:
            raise InputError(f"{path}, line {number}: {key} is given twice.")
        if key in _KEYS:
            table = table_of(path, [NumberedLine(number, rest)], [key])
            values[key] = table.numbers(key, least=1, most=MOST_STOPS + 1 if key == "SIZE" else np.inf, whole=True)[0]
            table.raise_faults()
        elif key not in _REMARKS:
            assume(f'{path}, line {number}: "{key}" is not used.')
    if missing := [key for key in _KEYS if key not in values]:
        raise InputError(f"{path}: there is no line {missing[0]} before NODES.")
    return [values[key] for key in _KEYS]


def _matrix(path: Path, lines: list[NumberedLine]) -> Floats:
    for number, cells in lines:
        if len(cells) != len(lines):
            raise InputError(f"{path}, line {number}: there are {len(cells)} times, and {len(lines)} are needed.")
    columns = [f"the time to stop {stop}" for stop in range(len(lines))]
    table = table_of(path, lines, columns)
    times = np.column_stack([table.numbers(column) for column in columns])
    table.raise_faults()
    return times


def _paired(table: Table, network: Network, vehicles: int, capacity: float) -> Instance:
    load = table.numbers("load", least=-np.inf, whole=True)
    named = [table.numbers(column, whole=True) for column in ("pickup", "delivery")]
    stops = StopTimes.of(table)
    its_pickup, its_delivery = (column.astype(np.int64) for column in named)
    row = np.arange(len(table))
    partner = its_pickup + its_delivery
    table.refuse((row == 0) & (partner > 0), "the depot names a pickup or a delivery.")
    table.refuse(
        (row > 0) & ((its_pickup > 0) == (its_delivery > 0)),
        "a stop must name either its pickup or its delivery, with 0 for the other.",
    )
    table.refuse_now(partner >= len(table), lambda at: f"there is no stop {partner[at]}. The file may be cut short.")
    named_back = np.where(its_delivery > 0, its_pickup[partner], its_delivery[partner])
    table.refuse_now(
        named_back != row, lambda at: f"this stop names stop {partner[at]}, which does not name it in turn."
    )
    pickup = np.flatnonzero(its_delivery)
    if not len(pickup):
        raise InputError(f"{table.name}: there is a depot, but no request.")
    stops.refuse_odd_loads(table, pickup, partner[pickup], load[:, None])

    requests = stops.requests(pickup, partner[pickup]) | {"passengers": load[pickup]}
    fleet = {"id": np.arange(1, vehicles + 1), "node": 0, "capacity": capacity, "end_node": 0}
    shift = {"start": stops.earliest[0], "end": stops.latest[0]}
    return instance_of(network, requests, fleet | shift, Service(serve_all=True))
