"""The columns of an instance's requests and vehicles, and how their cells become arrays."""

import math
from collections.abc import Mapping

import numpy as np

from fleetform.ids import Ids
from fleetform.instances.breaks import BREAK_COLUMNS, BREAK_TIMES
from fleetform.instances.extras import CAPACITY, LOAD, WHEELCHAIR, amounts
from fleetform.instances.placing import PLACE_COLUMNS
from fleetform.instances.plans import PLAN_COLUMNS
from fleetform.instances.titles import LESSER_TRIP_TITLES, TRIP_TITLES, VEHICLE_TITLES
from fleetform.instances.unusable import UNUSABLE_COLUMNS
from fleetform.jit import Bools, Floats, Ints, Records
from fleetform.network.arrays import A_NODE
from fleetform.reading.tables import Schema, Table
from fleetform.reading.times import DATE, TimeColumns

_WINDOWS = ("earliest_pickup", "latest_pickup", "earliest_dropoff", "latest_dropoff")
_OWN_TIMES = (*_WINDOWS, "max_ride", "service_time", "pickup_time", "arrive_by", "pickup_service", "dropoff_service")
# A record for results. The windows of a request allow for its walks already, so no solver sees them.
WALKS = ("access_time", "egress_time")
COSTS = ("fixed_cost", "cost_per_km", "cost_per_hour")
REQUEST_COLUMNS = Schema(
    ("id", "time", "origin", "destination"),
    ("passengers", *_OWN_TIMES, *WALKS, "onboard", "reject_penalty", "requires", "together", DATE),
    prefixes=(LOAD,),
    stand_ins={"time": ("arrive_by", "earliest_pickup")},
    hints=TRIP_TITLES | LESSER_TRIP_TITLES,
    carries=True,
)
REQUEST_TIMES = TimeColumns(
    starts=("time", "earliest_pickup"),
    ends=("latest_pickup", "earliest_dropoff", "latest_dropoff", "arrive_by"),
    past=("pickup_time",),
    durations=("max_ride", "service_time", "pickup_service", "dropoff_service", *WALKS),
)
VEHICLE_COLUMNS = Schema(
    ("id", "node", "capacity"),
    ("start", "end", "end_node", "boarding", "max_duration", *COSTS, "tags", *PLACE_COLUMNS, DATE),
    prefixes=(CAPACITY,),
    stand_ins={"node": ("lon", "x")},
    hints={title: role for title, role in VEHICLE_TITLES.items() if role not in PLACE_COLUMNS},
)
VEHICLE_TIMES = TimeColumns(starts=("start",), ends=("boarding", "end"), durations=("max_duration",))
STATION_COLUMNS = Schema(("id", "node"))
# An instance's tables by name.
TABLES = {
    "requests": REQUEST_COLUMNS,
    "vehicles": VEHICLE_COLUMNS,
    "stations": STATION_COLUMNS,
    "plans": PLAN_COLUMNS,
    "breaks": BREAK_COLUMNS,
    "unusable": UNUSABLE_COLUMNS,
}
OPTIONAL_TABLES = ("stations", "plans", "breaks", "unusable")
TIMES = {"requests": REQUEST_TIMES, "vehicles": VEHICLE_TIMES, "breaks": BREAK_TIMES}

_AFTER_MIDNIGHT = "Change one of them. For a time after midnight, write such as 25:30, or the time with its date."
_ROUNDING = 1e-6

# A table's ids, its rows, and by kind its further loads or the capacities for them.
Parsed = tuple[Ids, Records, dict[str, Ints]]

# Nodes and vehicles are positions. A blank is NaN or -1.
_REQUEST = np.dtype(
    [("time", "f8"), ("origin", "i4"), ("destination", "i4"), ("passengers", "i4")]
    + [(column, "f8") for column in (*_OWN_TIMES, *WALKS)]
    + [("onboard", "i4"), ("reject_penalty", "f8")]
)
_VEHICLE = np.dtype(
    [("node", "i4"), ("capacity", "i4"), ("start", "f8"), ("end", "f8"), ("end_node", "i4")]
    + [(column, "f8") for column in ("boarding", "max_duration", *COSTS)]
)


def parse_requests(table: Table, nodes: Ids, fleet: Parsed) -> Parsed:
    vehicle_ids, vehicles, capacities = fleet
    ids = table.ids()
    loads = amounts(table, LOAD)
    rows = np.zeros(len(table), dtype=_REQUEST)
    for end in ("origin", "destination"):
        rows[end] = table.positions(end, nodes, A_NODE)
    rows["onboard"] = table.positions("onboard", vehicle_ids, "a vehicle of the fleet", required=False)
    rows["passengers"] = _people(table, "passengers", 1, loads)
    if WHEELCHAIR in loads:
        # A rider in a wheelchair takes its place, and no seat.
        rows["passengers"][(loads[WHEELCHAIR] > 0) & ~table.filled("passengers")] = 0
    rows["reject_penalty"] = table.numbers("reject_penalty", math.nan)
    onboard = rows["onboard"] >= 0
    rows["time"] = table.numbers("time", 0, least=-math.inf)
    table.refuse(lacks_time(table), "time is empty. Fill it in, or remove the row.")
    for column in (*_OWN_TIMES, *WALKS):
        rows[column] = table.numbers(column, math.nan, least=0 if column in REQUEST_TIMES.durations else -math.inf)
    # Only a rider on board has a history that may reach back before the clock's zero.
    for column in ("time", "earliest_pickup", "latest_pickup", *REQUEST_TIMES.ends[1:]):
        times = rows[column]
        table.refuse((times < 0) & ~onboard, lambda row: f'{column} "{times[row]:g}" is negative.')  # noqa: B023
    table.refuse(
        rows["earliest_pickup"] < rows["time"],
        "earliest_pickup is before time, when the request becomes known. Change one of them.",
    )
    if not table.as_released:
        for cause, is_shut in shut_windows(rows).items():
            table.refuse(is_shut, f"{cause}. {_AFTER_MIDNIGHT}")
    table.refuse_now(
        ~np.isnan(rows["pickup_time"]) & ~onboard,
        "pickup_time is only for a rider on board. Fill in onboard, or use earliest_pickup.",
    )

    carriers = rows["onboard"][onboard]
    names = vehicle_ids.take(rows["onboard"])
    limits = {"people on board than seats": (rows["passengers"], vehicles["capacity"])}
    for kind, own in loads.items():
        limits[f"{LOAD}{kind} on board than {CAPACITY}{kind}"] = (own, capacities.get(kind, np.zeros(len(vehicles))))
    for what, (own, room) in limits.items():
        overfull = np.zeros_like(onboard)
        overfull[onboard] = np.bincount(carriers, own[onboard])[carriers] > room[carriers]
        table.refuse(overfull, lambda row: f'vehicle "{names[row]}" has more {what}.')  # noqa: B023
    unborn = np.zeros_like(onboard)
    unborn[onboard] = rows["pickup_time"][onboard] > vehicles["start"][carriers]
    table.refuse_now(unborn, lambda row: f'pickup_time is after the start of vehicle "{names[row]}".')
    return ids, rows, loads


def lacks_time(requests: Table) -> Bools:
    """Per request: whether it has no time at all. A booking may leave `time` blank, and is known from the start."""
    return ~(requests.filled("time") | requests.filled("arrive_by") | requests.filled("earliest_pickup"))


def _people(table: Table, column: str, default: int | None, others: Mapping[str, Ints]) -> Floats:
    """Read a column of people. The number may be 0 in a row with some other kind of load."""
    people = table.numbers(column, default, least=0 if others else 1, whole=True)
    has_other = np.any(list(others.values()), axis=0)
    table.refuse((people == 0) & ~has_other, f"{column} is 0, and so is every other kind of load.")
    return np.nan_to_num(people)


def shut_windows(requests: Records) -> dict[str, Bools]:
    """By cause, the requests with a window that ends before it starts. Those on board are past such questions."""
    waits = requests["onboard"] < 0
    is_booked = ~np.isnan(requests["earliest_pickup"])
    windows = []
    for end in ("latest_pickup", "latest_dropoff", "arrive_by"):
        windows += [("time", end, waits & ~is_booked), ("earliest_pickup", end, waits)]
        if end != "latest_pickup":
            windows.append(("earliest_dropoff", end, waits))
    return {
        f"{end} is before {start}": counts & (requests[end] < requests[start] - _ROUNDING)
        for start, end, counts in windows
    }


def parse_vehicles(table: Table, nodes: Ids) -> Parsed:
    ids = table.ids()
    capacities = amounts(table, CAPACITY)
    rows = np.zeros(len(table), dtype=_VEHICLE)
    rows["node"] = table.positions("node", nodes, A_NODE)
    rows["end_node"] = table.positions("end_node", nodes, A_NODE, required=False)
    rows["capacity"] = _people(table, "capacity", None, capacities)
    for column in (*COSTS, "start", "end", "max_duration", "boarding"):
        rows[column] = table.numbers(column, 0 if column == "start" else math.nan)
    table.refuse(rows["boarding"] < rows["start"], "boarding is before start. Change one of them.")
    table.refuse_now(rows["end"] < rows["start"], f"end is before start. {_AFTER_MIDNIGHT}")
    return ids, rows, capacities
