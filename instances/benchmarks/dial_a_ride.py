"""Dial-a-ride files: Cordeau (2006), Cordeau and Laporte (2003), Ropke and Cordeau (2009), Malheiros et al. (2021).

Cordeau's first line has the vehicles, the stops (or the requests), and the limits on route duration, load and ride
time. Then come the depot, the n pickups, their drop-offs in the same order, and perhaps the depot again.
"""

from pathlib import Path
from typing import Any

import numpy as np

from fleetform.errors import InputError
from fleetform.instances.benchmarks.stops import MOST_STOPS, MOST_VEHICLES, StopTimes, instance_of, plane
from fleetform.instances.instance import Instance
from fleetform.instances.service import Service
from fleetform.jit import Floats
from fleetform.reading.number_files import first_lines, lines_of, table_of
from fleetform.reading.options import assume

_HEADER = ("vehicles", "stops", "route duration", "capacity", "ride time")
_ROW = ("id", "x", "y", "service time", "load", "earliest", "latest")
# Ropke and Cordeau's cost is this for each vehicle, and 1 for each unit of distance, which is also one of time.
_ROPKE_RATES = {"fixed_cost": 10_000, "cost_per_hour": 3600}

_MALHEIROS_HEADER = ("vehicles", "requests")
_PLACES = ("staff", "seated patients", "stretchers", "wheelchairs")
_MALHEIROS_VEHICLE = ("route duration", *_PLACES)
_MALHEIROS_ROW = ("id", "x", "y", "service time", "ride time", *_PLACES, "earliest", "latest")
_LINES_SEEN = 1000
# The published values are for these depots, which the files do not have. The vehicles get them in turn.
_DEPOTS = np.array([(-5, -5), (5, 5), (-5, 5), (5, -5)])


def is_cordeau(path: Path) -> bool:
    """Whether the file has Cordeau's layout. A stream of numbers that is wrapped at five a line has not."""
    widths = [len(cells) for cells in first_lines(path, 2)]
    return widths[:1] == [len(_HEADER)] and widths[1:] != [len(_HEADER)]


def is_ropke(path: Path) -> bool:
    """Whether the file has Cordeau's layout, with no stop that takes time and with limits of the whole day."""
    if not is_cordeau(path):
        return False
    try:
        header, *rows = first_lines(path, MOST_STOPS)
        limits = {float(header[_HEADER.index(name)]) for name in ("route duration", "ride time")}
        day = float(rows[0][_ROW.index("latest")])
        takes_time = any(float(row[_ROW.index("service time")]) for row in rows)
        return limits == {day} and not takes_time and len(rows) == 2 * int(header[_HEADER.index("stops")]) + 2
    except (ValueError, IndexError):
        return False


def read_ropke(path: Path) -> Instance:
    assume(
        f"{path}: no stop takes time and no ride limit binds, so this is read as one of Ropke and Cordeau's files, in "
        f"which a vehicle costs {_ROPKE_RATES['fixed_cost']:,}. For the distance alone, pass --objective time."
    )
    return read_cordeau(path, limited=False)


def read_cordeau(path: Path, limited: bool = True) -> Instance:
    first, *lines = lines_of(path)
    header = table_of(path, [first], _HEADER)
    table = table_of(path, lines, _ROW)
    vehicles = header.numbers("vehicles", least=1, most=MOST_VEHICLES, whole=True)[0]
    announced = header.numbers("stops", least=1, most=MOST_STOPS, whole=True)[0]
    capacity = header.numbers("capacity", least=1, whole=True)[0]
    duration = header.numbers("route duration")[0]
    ride = header.numbers("ride time")[0]
    header.raise_faults()
    x, y = (table.numbers(axis, least=-np.inf) for axis in "xy")
    load = table.numbers("load", least=-np.inf, whole=True)
    stops = StopTimes.of(table)
    count = (len(lines) - 1) // 2
    # A file that is cut off halfway would pass for one that counts its stops, but then its loads do not pair up.
    if not count or announced not in (count, 2 * count):
        raise InputError(
            f"{header.place(0)}: {announced:g} stops or requests are announced, but {len(lines)} lines "
            "follow. There must be one for the depot and two for each request."
        )
    pickup = np.arange(1, count + 1)
    dropoff = pickup + count
    stops.refuse_odd_loads(table, pickup, dropoff, load[:, None])

    end = 0 if len(lines) == 2 * count + 1 else 2 * count + 1
    fleet: dict[str, Any] = {"id": np.arange(1, int(vehicles) + 1), "node": 0, "capacity": capacity, "end_node": end}
    fleet |= {"start": stops.earliest[0], "end": stops.latest[end]}
    fleet |= {"max_duration": duration} if limited else _ROPKE_RATES
    requests = stops.requests(pickup, dropoff, ride) | {"passengers": load[pickup]}
    return instance_of(plane(x, y), requests, fleet, Service(max_ride=float(ride) if limited else None, serve_all=True))


def is_malheiros(path: Path) -> bool:
    widths = list(dict.fromkeys(len(cells) for cells in first_lines(path, _LINES_SEEN)))
    return widths[:2] == [len(_MALHEIROS_HEADER), len(_MALHEIROS_VEHICLE)] and len(_MALHEIROS_ROW) in widths[2:4]


def read_malheiros(path: Path) -> Instance:
    """Read a file whose first line has the vehicles and the requests.

    Each vehicle's line has its longest route and its four kinds of place. The stops follow, between two depots.

    As in Parragh (2011), staff may also take a patient's seat or the stretcher, and a seated patient the stretcher. So
    the loads that must fit are sums: all those three; patients, seated or not; stretchers; and wheelchairs.
    """
    first, *lines = lines_of(path)
    header = table_of(path, [first], _MALHEIROS_HEADER)
    announced = [header.numbers("vehicles", least=1, most=MOST_VEHICLES, whole=True)[0]]
    announced.append(header.numbers("requests", least=1, most=MOST_STOPS // 2, whole=True)[0])
    header.raise_faults()
    vehicles, count = map(int, announced)
    if len(lines) != vehicles + 2 * count + 2:
        raise InputError(
            f"{header.place(0)}: {vehicles} vehicles and {count} requests are announced, but {len(lines)} "
            "lines follow. There must be one for each vehicle, two for the depot and two for each request."
        )
    fleet = table_of(path, lines[:vehicles], _MALHEIROS_VEHICLE)
    duration = fleet.numbers("route duration")
    places = np.column_stack([fleet.numbers(kind, whole=True) for kind in _PLACES])
    fleet.raise_faults()
    table = table_of(path, lines[vehicles:], _MALHEIROS_ROW)
    x, y = (table.numbers(axis, least=-np.inf) for axis in "xy")
    loads = np.column_stack([table.numbers(kind, least=-np.inf, whole=True) for kind in _PLACES])
    ride = table.numbers("ride time")
    stops = StopTimes.of(table)
    pickup = np.arange(1, count + 1)
    stops.refuse_odd_loads(table, pickup, pickup + count, loads)

    assume(f"{path}: as in the paper, the vehicles are based in turn at (-5, -5), (5, 5), (-5, 5) and (5, -5).")
    depot = len(table) + np.arange(vehicles) % len(_DEPOTS)
    requests = stops.requests(pickup, pickup + count, ride[pickup]) | {"max_ride": ride[pickup]}
    return instance_of(
        plane(np.append(x, _DEPOTS[:, 0]), np.append(y, _DEPOTS[:, 1])),
        requests | _sums(loads[pickup], "passengers", "load_"),
        {"id": np.arange(1, vehicles + 1), "node": depot, "end_node": depot, "max_duration": duration}
        | {"start": stops.earliest[0], "end": stops.latest[-1]}
        | _sums(places, "capacity", "capacity_"),
        Service(serve_all=True),
    )


def _sums(amounts: Floats, people: str, prefix: str) -> dict[str, Floats]:
    staff, seated, stretchers, wheelchairs = amounts.T
    kinds = {"patient": seated + stretchers, "stretcher": stretchers, "wheelchair": wheelchairs}
    return {people: staff + seated + stretchers} | {prefix + kind: amount for kind, amount in kinds.items()}
