"""The columns of an instance's requests and vehicles, and how their cells become arrays."""

import math

import numpy as np

from fleetform.ids import Ids
from fleetform.instances.titles import LESSER_TRIP_TITLES, TRIP_TITLES, VEHICLE_TITLES
from fleetform.jit import Bools, Records
from fleetform.network.arrays import A_NODE
from fleetform.reading.tables import Schema, Table
from fleetform.reading.times import DATE, TimeColumns

_OWN_TIMES = (
    "earliest_pickup",
    "latest_pickup",
    "earliest_dropoff",
    "latest_dropoff",
    "max_ride",
    "service_time",
    "pickup_time",
)
REQUEST_COLUMNS = Schema(
    ("id", "time", "origin", "destination"),
    ("passengers", *_OWN_TIMES, "onboard", DATE),
    hints=TRIP_TITLES | LESSER_TRIP_TITLES,
)
REQUEST_TIMES = TimeColumns(
    starts=("time", "earliest_pickup"),
    ends=("latest_pickup", "earliest_dropoff", "latest_dropoff"),
    past=("pickup_time",),
    durations=("max_ride", "service_time"),
)
VEHICLE_COLUMNS = Schema(
    ("id", "node", "capacity"), ("start", "end", "end_node", "boarding", "max_duration", DATE), hints=VEHICLE_TITLES
)
VEHICLE_TIMES = TimeColumns(starts=("start",), ends=("boarding", "end"), durations=("max_duration",))
STATION_COLUMNS = Schema(("id", "node"))

_AFTER_MIDNIGHT = "Change one of them. For a time after midnight, write such as 25:30, or give dates."
_ROUNDING = 1e-6

# Nodes and vehicles are positions. A blank is NaN or -1.
_REQUEST = np.dtype(
    [("time", "f8"), ("origin", "i4"), ("destination", "i4"), ("passengers", "i4")]
    + [(column, "f8") for column in _OWN_TIMES]
    + [("onboard", "i4")]
)
_VEHICLE = np.dtype(
    [("node", "i4"), ("capacity", "i4"), ("start", "f8"), ("end", "f8"), ("end_node", "i4")]
    + [(column, "f8") for column in ("boarding", "max_duration")]
)


def parse_requests(table: Table, nodes: Ids, vehicle_ids: Ids, vehicles: Records) -> tuple[Ids, Records]:
    ids = table.ids()
    rows = np.zeros(len(table), dtype=_REQUEST)
    for end in ("origin", "destination"):
        rows[end] = table.positions(end, nodes, A_NODE)
    rows["onboard"] = table.positions("onboard", vehicle_ids, "a vehicle of the fleet", required=False)
    rows["passengers"] = np.nan_to_num(table.numbers("passengers", 1, least=1, whole=True))
    onboard = rows["onboard"] >= 0
    rows["time"] = table.numbers("time", least=-math.inf)
    for column in _OWN_TIMES:
        rows[column] = table.numbers(column, math.nan, least=0 if column in REQUEST_TIMES.durations else -math.inf)
    # Only a rider on board has a history that may reach back before the clock's zero.
    for column in ("time", "earliest_pickup", "latest_pickup", "earliest_dropoff", "latest_dropoff"):
        times = rows[column]
        table.refuse((times < 0) & ~onboard, lambda row: f'{column} "{times[row]:g}" is negative.')  # noqa: B023
    table.refuse(
        rows["earliest_pickup"] < rows["time"],
        lambda row: "earliest_pickup is before time, when the request becomes known. Change one of them.",
    )
    if not table.as_released:
        for cause, is_shut in shut_windows(rows).items():
            table.refuse(is_shut, lambda _: f"{cause}. {_AFTER_MIDNIGHT}")  # noqa: B023
    table.refuse(
        ~np.isnan(rows["pickup_time"]) & ~onboard,
        lambda row: "pickup_time is only for a rider on board. Fill in onboard, or use earliest_pickup.",
    )
    table.raise_faults()

    carrier = vehicles[rows["onboard"][onboard]]
    load = np.bincount(rows["onboard"][onboard], rows["passengers"][onboard])[rows["onboard"][onboard]]
    overfull, unborn = np.zeros_like(onboard), np.zeros_like(onboard)
    overfull[onboard] = load > carrier["capacity"]
    unborn[onboard] = rows["pickup_time"][onboard] > carrier["start"]
    names = vehicle_ids.take(rows["onboard"])
    table.refuse(overfull, lambda row: f'vehicle "{names[row]}" has more people on board than seats.')
    table.refuse(unborn, lambda row: f'pickup_time is after the start of vehicle "{names[row]}".')
    table.raise_faults()
    return ids, rows


def shut_windows(requests: Records) -> dict[str, Bools]:
    """By cause, the requests with a window that ends before it starts. Those on board are past such questions."""
    waits = requests["onboard"] < 0
    is_booked = ~np.isnan(requests["earliest_pickup"])
    windows = [
        ("time", "latest_pickup", waits & ~is_booked),
        ("earliest_pickup", "latest_pickup", waits),
        ("time", "latest_dropoff", waits & ~is_booked),
        ("earliest_pickup", "latest_dropoff", waits),
        ("earliest_dropoff", "latest_dropoff", waits),
    ]
    return {
        f"{end} is before {start}": counts & (requests[end] < requests[start] - _ROUNDING)
        for start, end, counts in windows
    }


def parse_vehicles(table: Table, nodes: Ids) -> tuple[Ids, Records]:
    ids = table.ids()
    rows = np.zeros(len(table), dtype=_VEHICLE)
    rows["node"] = table.positions("node", nodes, A_NODE)
    rows["end_node"] = table.positions("end_node", nodes, A_NODE, required=False)
    rows["capacity"] = np.nan_to_num(table.numbers("capacity", least=1, whole=True))
    rows["start"] = table.numbers("start", 0)
    rows["end"] = table.numbers("end", math.nan)
    rows["max_duration"] = table.numbers("max_duration", math.nan)
    rows["boarding"] = table.numbers("boarding", math.nan)
    table.refuse(rows["boarding"] < rows["start"], lambda row: "boarding is before start. Change one of them.")
    table.refuse(rows["end"] < rows["start"], lambda row: f"end is before start. {_AFTER_MIDNIGHT}")
    table.raise_faults()
    return ids, rows
