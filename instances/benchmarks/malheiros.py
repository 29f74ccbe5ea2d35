"""The heterogeneous dial-a-ride files of Malheiros et al. (2021).

The first line has the vehicles and the requests. Each vehicle's line has its longest route and its four kinds of place.
Then come a depot, the n pickups, their drop-offs in the same order, and the depot again.

As in Parragh (2011), staff may also take a patient's seat or the stretcher, and a seated patient the stretcher. So the
loads that must fit are sums: all those three; patients, seated or not; stretchers; and wheelchairs.
"""

from pathlib import Path

import numpy as np

from fleetform.errors import InputError
from fleetform.instances.benchmarks.stops import MOST_STOPS, MOST_VEHICLES, StopTimes, instance_of, plane
from fleetform.instances.instance import Instance
from fleetform.instances.service import Service
from fleetform.jit import Floats
from fleetform.reading.number_files import first_lines, lines_of, table_of
from fleetform.reading.options import assume

_HEADER = ("vehicles", "requests")
_PLACES = ("staff", "seated patients", "stretchers", "wheelchairs")
_VEHICLE = ("route duration", *_PLACES)
_ROW = ("id", "x", "y", "service time", "ride time", *_PLACES, "earliest", "latest")
_LINES_SEEN = 1000
# The published values are for these depots, which the files do not have. The vehicles get them in turn.
_DEPOTS = np.array([(-5, -5), (5, 5), (-5, 5), (5, -5)])


def is_malheiros(path: Path) -> bool:
    widths = list(dict.fromkeys(len(cells) for cells in first_lines(path, _LINES_SEEN)))
    return widths[:2] == [len(_HEADER), len(_VEHICLE)] and len(_ROW) in widths[2:4]


def read_malheiros(path: Path) -> Instance:
    first, *lines = lines_of(path)
    header = table_of(path, [first], _HEADER)
    announced = [header.numbers("vehicles", least=1, most=MOST_VEHICLES, whole=True)[0]]
    announced.append(header.numbers("requests", least=1, most=MOST_STOPS // 2, whole=True)[0])
    header.raise_faults()
    vehicles, count = map(int, announced)
    if len(lines) != vehicles + 2 * count + 2:
        raise InputError(
            f"{header.place(0)}: {vehicles} vehicles and {count} requests are announced, but {len(lines)} "
            "lines follow. There must be one for each vehicle, two for the depot and two for each request."
        )
    fleet = table_of(path, lines[:vehicles], _VEHICLE)
    duration = fleet.numbers("route duration")
    places = np.column_stack([fleet.numbers(kind, whole=True) for kind in _PLACES])
    fleet.raise_faults()
    table = table_of(path, lines[vehicles:], _ROW)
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
