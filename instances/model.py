"""Requests, vehicles and the service rule on a network."""

from __future__ import annotations

import dataclasses
import hashlib
import logging
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fleetform.errors import InputError, require_choice, require_number, require_optional, some
from fleetform.ids import Ids, id_text, name_series
from fleetform.instances.plans import ACTION_NAMES, PLAN_COLUMNS, parse_plans, promised
from fleetform.jit import Bools, Records
from fleetform.network.convert import Roads, as_network
from fleetform.network.graph import A_NODE, Network
from fleetform.tables import Columns, Table, as_table
from fleetform.times import doubt_serial_dates, rewrite_durations, rewrite_times

_OWN_TIMES = (
    "earliest_pickup",
    "latest_pickup",
    "earliest_dropoff",
    "latest_dropoff",
    "max_ride",
    "service_time",
    "pickup_time",
)
_DURATIONS = ("max_ride", "service_time")
TIMES_OF_DAY = ("time", *(column for column in _OWN_TIMES if column not in _DURATIONS))
REQUEST_COLUMNS = Columns(("id", "time", "origin", "destination"), ("passengers", *_OWN_TIMES, "onboard"))
VEHICLE_COLUMNS = Columns(("id", "node", "capacity"), ("start", "end", "end_node", "boarding", "max_duration"))
STATION_COLUMNS = Columns(("id", "node"))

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

_MOST_VEHICLES = 5_000_000

_log = logging.getLogger("fleetform")


@dataclass(frozen=True, kw_only=True)
class Service:
    """What riders are promised, in seconds. Limits are inclusive, and None does not bind.

    max_wait: latest pickup = earliest pickup + max_wait.
    max_delay, detour_factor: latest drop-off = earliest pickup + detour_factor * direct time + max_delay.
    max_ride: the longest time from pickup to drop-off.
    stop_time: the length of a stop. Riders alight at its start and board at its end.
    serve_all: a plan that rejects a request is no solution.
    """

    max_wait: float | None = None
    max_delay: float | None = None
    detour_factor: float = 1.0
    max_ride: float | None = None
    stop_time: float = 0.0
    serve_all: bool = False

    def __post_init__(self) -> None:
        for name in ("max_wait", "max_delay", "max_ride"):
            require_optional(name, getattr(self, name), infinite=True)
            if getattr(self, name) == math.inf:
                object.__setattr__(self, name, None)
        require_number("detour_factor", self.detour_factor, least=1)
        require_number("stop_time", self.stop_time)
        if not isinstance(self.serve_all, bool):
            raise InputError(f"serve_all must be true or false, not {self.serve_all!r}.")


SERVICE_KEYS = tuple(field.name for field in dataclasses.fields(Service))


class Instance:
    """One problem: who asks for a ride, and which vehicles there are. It never changes; see `replace`.

    The frames have the columns of the instance's files, which docs/formats.md describes.
    """

    def __init__(
        self,
        network: Roads,
        requests: pd.DataFrame | Table,
        vehicles: pd.DataFrame | Table,
        service: Service | None = None,
        *,
        stations: pd.DataFrame | Table | None = None,
        plans: pd.DataFrame | Table | None = None,
    ) -> None:
        self._network = network = as_network(network)
        self._service = service or Service()
        self._overrides: dict[str, Any] = {}
        self._format: str | None = None  # the foreign format that it was read from
        self._name: str | None = None  # what a sweep's tables call it
        self._read: dict[str, Any] = {}  # the options that it was read with, and the rows skipped
        fleet, demand = as_table(vehicles, "vehicles", VEHICLE_COLUMNS), as_table(requests, "requests", REQUEST_COLUMNS)
        rewrite_times({fleet: ("start", "end", "boarding"), demand: TIMES_OF_DAY})
        rewrite_durations(fleet, "max_duration")
        rewrite_durations(demand, *_DURATIONS)
        self._vehicle_ids, self._vehicles = _parse_vehicles(fleet, network)
        self._request_ids, self._requests = self._parse_requests(demand)
        stations = pd.DataFrame(columns=list(STATION_COLUMNS.required)) if stations is None else stations
        table = as_table(stations, "stations", STATION_COLUMNS)
        self._station_ids, self._station_nodes = table.ids(), table.positions("node", network._ids, A_NODE)
        table.raise_faults()
        plans = pd.DataFrame(columns=list(PLAN_COLUMNS.required)) if plans is None else plans
        table = as_table(plans, "plans", PLAN_COLUMNS)
        self._plans = parse_plans(table, self._vehicle_ids, self._request_ids, self._requests["onboard"])
        if self._service.detour_factor != 1 and self._service.max_delay is None:
            _log.warning("detour_factor does not bind without max_delay. Set max_delay, to 0 if need be.")

    def __repr__(self) -> str:
        return f"Instance({len(self._requests):,} requests, {len(self._vehicles):,} vehicles, {self._network})"

    @property
    def network(self) -> Network:
        return self._network

    @property
    def service(self) -> Service:
        return self._service

    @property
    def requests(self) -> pd.DataFrame:
        """A copy of the request table, without the optional columns that are wholly blank."""
        nodes = self._network._ids
        ids = {"origin": nodes, "destination": nodes, "onboard": self._vehicle_ids}
        return _frame(self._request_ids, self._requests, ids, REQUEST_COLUMNS)

    @property
    def vehicles(self) -> pd.DataFrame:
        """A copy of the vehicle table, without the optional columns that are wholly blank."""
        nodes = self._network._ids
        return _frame(self._vehicle_ids, self._vehicles, {"node": nodes, "end_node": nodes}, VEHICLE_COLUMNS)

    @property
    def stations(self) -> pd.DataFrame:
        """A copy of the station table, which may be empty."""
        nodes = self._network._ids.take(self._station_nodes)
        return pd.DataFrame({"id": self._station_ids.values, "node": nodes}).infer_objects()

    @property
    def plans(self) -> pd.DataFrame:
        """A copy of the table of the plans in force, which may be empty."""
        steps = self._plans
        vehicles, requests = self._vehicle_ids.column(steps["vehicle"]), self._request_ids.column(steps["request"])
        return pd.DataFrame(
            {"vehicle": vehicles, "request": requests, "action": np.take(ACTION_NAMES, steps["dropoff"])}
        )

    def replace(self, **parts: Any) -> Instance:
        """A new instance with another `network`, `requests`, `vehicles`, `service`, `stations` or `plans`."""
        names = ("network", "requests", "vehicles", "service", "stations", "plans")
        for name in parts:
            require_choice("part of an instance", name, names)
        changed = Instance(**{name: parts[name] if name in parts else getattr(self, name) for name in names})
        voided = {
            *(SERVICE_KEYS if "service" in parts else ()),
            *(("capacity", "vehicles") if "vehicles" in parts else ()),
        }
        changed._overrides = {name: value for name, value in self._overrides.items() if name not in voided}
        changed._format, changed._read = self._format, self._read
        return changed

    def override(
        self, *, capacity: int | None = None, vehicles: int | None = None, **service: float | None
    ) -> Instance:
        """A new instance as the command line's overrides make it. Results record them, for `check`.

        capacity: the seats of every vehicle.
        vehicles: keep the first so many; beyond the fleet's size, repeat it with ids such as "7+1".
        Any field of `Service`: None leaves it as it is, and infinity lifts a limit.
        """
        for name in service:
            require_choice("override", name, ("capacity", "vehicles", *SERVICE_KEYS))
        require_optional("capacity", capacity, least=1, whole=True)
        require_optional("vehicles", vehicles, whole=True)
        given: dict[str, Any] = {name: value for name, value in service.items() if value is not None}
        fleet_given = {
            name: value for name, value in (("capacity", capacity), ("vehicles", vehicles)) if value is not None
        }
        if not given and not fleet_given:
            return self
        fleet = self.vehicles if vehicles is None else _resized(self.vehicles, vehicles)
        changed = self.replace(
            service=dataclasses.replace(self._service, **given),
            vehicles=fleet if capacity is None else fleet.assign(capacity=capacity),
        )
        changed._overrides = {**self._overrides, **given, **fleet_given}
        return changed

    def _settings(self) -> dict[str, Any]:
        """What a result records of its instance."""
        return {"service": dataclasses.asdict(self._service), "overrides": self._overrides, **self._read}

    def _digest(self) -> str:
        """Equal for equal content. It goes by the public tables, so that it stays the same in later releases."""
        digest = hashlib.sha256(repr(sorted((k, float(v)) for k, v in vars(self._service).items() if v)).encode())
        for table in (
            self._network.nodes,
            self._network.edges,
            self.requests,
            self.vehicles,
            self.stations,
            self.plans,
        ):
            for column in sorted(table.columns):
                cells = table[column].astype(object).where(table[column].notna(), "")
                digest.update("\0".join([column, *map(id_text, cells), ""]).encode(errors="replace"))
        return digest.hexdigest()

    def _parse_requests(self, table: Table) -> tuple[Ids, Records]:
        ids = table.ids()
        rows = np.zeros(len(table), dtype=_REQUEST)
        for end in ("origin", "destination"):
            rows[end] = table.positions(end, self._network._ids, A_NODE)
        rows["onboard"] = table.positions("onboard", self._vehicle_ids, "a vehicle of the fleet", required=False)
        rows["passengers"] = np.nan_to_num(table.numbers("passengers", 1, least=1, whole=True))
        aboard = rows["onboard"] >= 0
        rows["time"] = table.numbers("time", least=-math.inf)
        doubt_serial_dates(table, rows["time"])
        for column in _OWN_TIMES:
            rows[column] = table.numbers(column, math.nan, least=0 if column in _DURATIONS else -math.inf)
        # Only a rider on board has a history that may reach back before the clock's zero.
        for column in ("time", "earliest_pickup", "latest_pickup", "earliest_dropoff", "latest_dropoff"):
            times = rows[column]
            table.refuse((times < 0) & ~aboard, lambda row: f'{column} "{times[row]:g}" is negative.')  # noqa: B023
        table.refuse(
            rows["earliest_pickup"] < rows["time"],
            lambda row: "earliest_pickup is before time, when the request becomes known. Change one of them.",
        )
        table.refuse(
            ~np.isnan(rows["pickup_time"]) & ~aboard,
            lambda row: "pickup_time is only for a rider on board. Fill in onboard, or use earliest_pickup.",
        )
        table.raise_faults()

        carrier = self._vehicles[rows["onboard"][aboard]]
        load = np.bincount(rows["onboard"][aboard], rows["passengers"][aboard])[rows["onboard"][aboard]]
        overfull, unborn = np.zeros_like(aboard), np.zeros_like(aboard)
        overfull[aboard] = load > carrier["capacity"]
        unborn[aboard] = rows["pickup_time"][aboard] > carrier["start"]
        names = self._vehicle_ids.take(rows["onboard"])
        table.refuse(overfull, lambda row: f'vehicle "{names[row]}" has more people on board than seats.')
        table.refuse(unborn, lambda row: f'pickup_time is after the start of vehicle "{names[row]}".')
        table.raise_faults()
        return ids, rows


def admitted(instance: Instance, until: float | None) -> Instance:
    return instance if until is None else instance.replace(requests=instance.requests[comes_before(instance, until)])


def comes_before(instance: Instance, until: float) -> Bools:
    """Per request. Those on board or promised count as there already."""
    kept: Bools = (instance._requests["time"] < until) | (instance._requests["onboard"] >= 0)
    kept[promised(instance._plans)] = True
    return kept


def refuse_static_rules(instance: Instance, what: str) -> None:
    """Some rules need the whole route to be known before it starts."""
    rules = {
        "earliest_dropoff": ~np.isnan(instance._requests["earliest_dropoff"]),
        "service_time": instance._requests["service_time"] > 0,
        "max_duration": ~np.isnan(instance._vehicles["max_duration"]),
        "serve_all": instance.service.serve_all,
    }
    if used := [name for name, where in rules.items() if np.any(where)]:
        raise InputError(f"{what} cannot keep {some(used)}. Remove these from the instance, or use solve.")


def with_private_cars(instance: Instance) -> Instance:
    """The same demand with a car of its own at each origin, in the order of the requests, and no stop time."""
    requests = instance.requests.drop(columns=["onboard", "pickup_time"], errors="ignore")
    times = [column for column in ("time", "earliest_pickup", "latest_pickup", "latest_dropoff") if column in requests]
    requests[times] = requests[times].clip(lower=0)
    cars = pd.DataFrame(
        {
            "id": [f"car-{request}" for request in requests["id"]],
            "node": requests["origin"],
            "capacity": requests["passengers"],
            "start": requests["time"],
        }
    )
    private = instance.replace(
        requests=requests, vehicles=cars, plans=None, service=dataclasses.replace(instance.service, stop_time=0)
    )
    private._overrides = instance._overrides
    return private


def _parse_vehicles(table: Table, network: Network) -> tuple[Ids, Records]:
    ids = table.ids()
    rows = np.zeros(len(table), dtype=_VEHICLE)
    rows["node"] = table.positions("node", network._ids, A_NODE)
    rows["end_node"] = table.positions("end_node", network._ids, A_NODE, required=False)
    rows["capacity"] = np.nan_to_num(table.numbers("capacity", least=1, whole=True))
    rows["start"] = table.numbers("start", 0)
    rows["end"] = table.numbers("end", math.nan)
    rows["max_duration"] = table.numbers("max_duration", math.nan)
    rows["boarding"] = table.numbers("boarding", math.nan)
    table.refuse(rows["boarding"] < rows["start"], lambda row: "boarding is before start. Change one of them.")
    table.refuse(rows["end"] < rows["start"], lambda row: "end is before start. Change one of them.")
    table.raise_faults()
    return ids, rows


def _frame(ids: Ids, rows: Records, positions: dict[str, Ids], columns: Columns) -> pd.DataFrame:
    frame = pd.DataFrame({"id": name_series(ids.values)})
    for column in rows.dtype.names or ():
        values = positions[column].column(rows[column]) if column in positions else pd.Series(rows[column])
        if column in columns.required or values.notna().any() or column == "passengers":
            frame[column] = values
    return frame


def _resized(fleet: pd.DataFrame, size: int) -> pd.DataFrame:
    if size <= len(fleet):
        return fleet.iloc[:size]
    if fleet.empty or size > _MOST_VEHICLES:
        raise InputError(f"Cannot make {size:,} vehicles: it takes one to copy, and the most is {_MOST_VEHICLES:,}.")
    rounds, rows = np.divmod(np.arange(size), len(fleet))
    grown = fleet.iloc[rows].reset_index(drop=True)
    ids = [f"{name}+{copy}" if copy else name for name, copy in zip(grown["id"], rounds, strict=True)]
    return grown.assign(id=pd.Series(ids, dtype=object))
