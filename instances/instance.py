"""Requests, vehicles and the service rule on a network."""

from __future__ import annotations

import copy
import dataclasses
import datetime
import logging
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from fleetform.dates import as_zero, instant_of
from fleetform.errors import InputError, require_choice, require_optional
from fleetform.ids import Ids, id_text, name_series
from fleetform.instances.arrays import InstanceArrays, Provenance
from fleetform.instances.breaks import BREAK_COLUMNS, parse_breaks
from fleetform.instances.columns import COSTS, OPTIONAL_TABLES, TABLES, TIMES, parse_requests, parse_vehicles
from fleetform.instances.extras import CAPACITY, LOAD, labels, with_prefix
from fleetform.instances.placing import placed
from fleetform.instances.plans import parse_plans
from fleetform.instances.service import SERVICE_KEYS, Service, stated
from fleetform.instances.tags import parse_tags, tag_cells
from fleetform.instances.timing import has_dates, has_odd_times, on_one_clock, option_zone, undated_shifts
from fleetform.instances.unusable import parse_unusable
from fleetform.jit import Ints, Records
from fleetform.network.arrays import A_NODE
from fleetform.network.convert import NetworkLike, as_network
from fleetform.network.graph import Network
from fleetform.network.roads.sides import on_sides
from fleetform.reading.options import assume, said_before
from fleetform.reading.tables import Schema, Table, as_table
from fleetform.reading.timeline import read_times
from fleetform.reading.times import STORED

FLEET_OVERRIDES = ("capacity", "vehicles", *COSTS)
_MOST_VEHICLES = 5_000_000

_log = logging.getLogger("fleetform")


class Instance:
    """One problem: who asks for a ride, and which vehicles there are. It never changes; see `replace`.

    The frames have the columns of an instance's files, whose rules are in docs/formats.md. Times are seconds, clock
    times or date-times, and become seconds on one clock. Ids are your own.

    Args:
        network: The roads: a `Network`, or a networkx graph.
        requests: A frame with `id`, `time` (when the request becomes known), `origin` and `destination`. Optional
            columns are `passengers`, `earliest_pickup`, `latest_pickup`, `earliest_dropoff`, `latest_dropoff`,
            `arrive_by`, `max_ride`, `service_time`, `pickup_service`, `dropoff_service`, `load_KIND`, `requires`,
            `together`, `reject_penalty`, the walks `access_time` and `egress_time`, and for riders on board `onboard`
            (their vehicle) and `pickup_time`. Any other column, such as a name or an address, is carried along as text.
        vehicles: A frame with `id`, `node` and `capacity` (the seats). Optional columns are `start`, `end`, `end_node`,
            `max_duration`, `boarding`, `capacity_KIND`, `tags`, `fixed_cost`, `cost_per_km` and `cost_per_hour`.
            `lon` and `lat`, or `x` and `y`, may stand for `node`, and `end_lon` and so on for `end_node`.
        service: The limits of the requests that have none of their own. By default no limit binds.
        stations: A frame with `id` and `node`. By default there are none.
        plans: The plan in force: a frame with `vehicle`, `request` and `action` ("pickup" or "dropoff"), each vehicle's
            rows in the order of its route. A request that it picks up is promised. By default there is none.
        breaks: The drivers' breaks: a frame with `vehicle`, the `earliest` and `latest` start, and the `duration`. By
            default there are none.
        unusable: The trips that could not be made requests, which results count as not served: a frame with `id` and
            `reason`. Optional columns are `line` (in their source), `time` (the pickup or appointment asked for, in
            seconds) and `together`. Any other column is carried along as text. By default there are none.
        zero: The date-time of second 0. With a `zoneinfo` zone, clock times follow its summer time. By default the
            midnight before the tables' first date-time, if they have any. It moves back to any time that is earlier.

    Raises:
        InputError: If a column is missing or rows are faulty. The message names the rows.

    Example:
        >>> import pandas as pd
        >>> from fleetform import Instance, Service
        >>> from fleetform.network import from_matrix
        >>> network = from_matrix([[0, 60], [60, 0]], ids=["depot", "school"])
        >>> requests = pd.DataFrame({"id": ["ana"], "time": [0], "origin": ["school"], "destination": ["depot"]})
        >>> vehicles = pd.DataFrame({"id": ["van"], "node": ["depot"], "capacity": [4]})
        >>> instance = Instance(network, requests, vehicles, Service(max_wait=300))
        >>> instance.override(vehicles=2).vehicles["id"].tolist()
        ['van', 'van+1']
    """

    def __init__(
        self,
        network: NetworkLike,
        requests: pd.DataFrame | Table,
        vehicles: pd.DataFrame | Table,
        service: Service | None = None,
        *,
        stations: pd.DataFrame | Table | None = None,
        plans: pd.DataFrame | Table | None = None,
        breaks: pd.DataFrame | Table | None = None,
        unusable: pd.DataFrame | Table | None = None,
        zero: datetime.datetime | str | None = None,
    ) -> None:
        self._network = as_network(network)
        self._service = service or Service()
        nodes = self._network.internal.ids

        fleet = placed(self._network, _table(vehicles, "vehicles"))
        demand = _table(requests, "requests")
        given = as_zero(zero)
        pauses = _table(breaks, "breaks")
        timed = [(demand, TIMES["requests"]), (fleet, TIMES["vehicles"]), (pauses, TIMES["breaks"])]
        found = read_times(timed, given, option_zone(given))
        shifts = undated_shifts({"vehicles": found[1], "breaks": found[2]}) if given is None else None
        zero, (demand, fleet, pauses) = on_one_clock(found, given)
        moved_back = _seconds_before(given, zero)
        if moved_back:
            assume(
                f"The instance's zero moves back from {given} to its first time, {zero}. All seconds count from then."
            )
        vehicle_ids, vehicle_rows, capacities = parsed_fleet = parse_vehicles(fleet, nodes)
        request_ids, request_rows, loads = parse_requests(demand, nodes, parsed_fleet)
        request_rows = on_sides(self._network.internal, request_rows)
        requires, tags = parse_tags(demand, fleet, vehicle_ids)
        together_ids, together = labels(demand, "together")

        table = _table(stations, "stations")
        station_ids = table.ids()
        station_nodes = table.positions("node", nodes, A_NODE)
        table.raise_faults()
        table = _table(plans, "plans")
        as_released = demand.as_released and has_odd_times(request_rows)
        self._internal = InstanceArrays(
            node_ids=nodes,
            request_ids=request_ids,
            requests=request_rows,
            vehicle_ids=vehicle_ids,
            vehicles=vehicle_rows,
            station_ids=station_ids,
            station_nodes=station_nodes,
            plans=parse_plans(table, vehicle_ids, request_ids, request_rows["onboard"]),
            breaks=parse_breaks(pauses, vehicle_ids, vehicle_rows),
            loads=loads,
            capacities=capacities,
            requires=requires,
            tags=tags,
            together_ids=together_ids,
            together=together,
            carried={title: cells for title, cells in demand.carried.items() if any(cells)},
            unusable=parse_unusable(unusable, request_ids).later_by(moved_back),
            zero=zero,
            provenance=Provenance(undated_shifts=shifts, as_released=as_released),
        )
        if self._service.detour_factor != 1 and self._service.max_delay is None:
            _log.warning("detour_factor does not bind without max_delay. Set max_delay, to 0 if need be.")

    @property
    def internal(self) -> InstanceArrays:
        """The view for fleetform's own modules. It is not public, and may change in any release."""
        return self._internal

    def __repr__(self) -> str:
        arrays = self._internal
        return f"Instance({len(arrays.requests):,} requests, {len(arrays.vehicles):,} vehicles, {self._network})"

    @property
    def network(self) -> Network:
        """The roads."""
        return self._network

    @property
    def service(self) -> Service:
        """The limits of the requests that have none of their own, and the length of a stop."""
        return self._service

    @property
    def zero(self) -> datetime.datetime | None:
        """The date-time of second 0; None for an instance without dates."""
        return self._internal.zero

    @property
    def requests(self) -> pd.DataFrame:
        """A copy of the request table, without the optional columns that are wholly blank."""
        arrays = self._internal
        ids = {"origin": arrays.node_ids, "destination": arrays.node_ids, "onboard": arrays.vehicle_ids}
        extras: dict[str, Any] = with_prefix(LOAD, arrays.loads)
        if arrays.requires:
            extras["requires"] = name_series(tag_cells(arrays.requires, arrays.tags_need_commas))
        if len(arrays.together_ids):
            extras["together"] = arrays.together_ids.column(arrays.together)
        frame = _frame(arrays.request_ids, arrays.requests, ids, TABLES["requests"]).assign(**extras)
        for title, cells in arrays.carried.items():
            frame[title] = pd.Series(cells, dtype=object)
        return frame

    @property
    def vehicles(self) -> pd.DataFrame:
        """A copy of the vehicle table, without the optional columns that are wholly blank."""
        arrays = self._internal
        ids = {"node": arrays.node_ids, "end_node": arrays.node_ids}
        extras: dict[str, Any] = with_prefix(CAPACITY, arrays.capacities)
        if arrays.tags:
            extras["tags"] = name_series(tag_cells(arrays.tags, arrays.tags_need_commas))
        return _frame(arrays.vehicle_ids, arrays.vehicles, ids, TABLES["vehicles"]).assign(**extras)

    @property
    def breaks(self) -> pd.DataFrame:
        """A copy of the table of breaks, with `vehicle`, `earliest`, `latest` and `duration`. It may be empty."""
        rows = self._internal.breaks
        return pd.DataFrame(rows).assign(vehicle=self._internal.vehicle_ids.column(rows["vehicle"]))

    @property
    def stations(self) -> pd.DataFrame:
        """A copy of the station table, with `id` and `node`. It may be empty."""
        nodes = self._internal.node_ids.take(self._internal.station_nodes)
        return pd.DataFrame({"id": self._internal.station_ids.values, "node": nodes}).infer_objects()

    @property
    def plans(self) -> pd.DataFrame:
        """A copy of the table of the plan in force, with `vehicle`, `request` and `action`. It may be empty."""
        steps = self._internal.plans
        vehicles = self._internal.vehicle_ids.column(steps["vehicle"])
        requests = self._internal.request_ids.column(steps["request"])
        actions = np.where(steps["dropoff"], "dropoff", "pickup")
        return pd.DataFrame({"vehicle": vehicles, "request": requests, "action": actions})

    @property
    def unusable(self) -> pd.DataFrame:
        """A copy of the table of trips that are no requests, with `id`, `line` and `reason`. It may be empty."""
        return self._internal.unusable.frame()

    def replace(self, **parts: Any) -> Instance:
        """Make an instance with some parts exchanged.

        Args:
            **parts: The new parts, by the keywords below.

        Keyword Args:
            network: A `Network`, or a networkx graph.
            requests: A frame like `Instance.requests`.
            vehicles: A frame like `Instance.vehicles`.
            service: A `Service`, or None for no limits.
            stations: A frame like `Instance.stations`, or None for no stations.
            plans: A frame like `Instance.plans`, or None for no plan in force.
            breaks: A frame like `Instance.breaks`, or None for none. By default the vehicles that stay keep theirs.
            unusable: A frame like `Instance.unusable`, or None for none. By default the rows stay, but for those whose
                ids are now requests. None stay beside requests that bring a clock of their own.
            zero: Another date-time for second 0, from which the tables' seconds then count.

        Returns:
            A new instance, with this one's other parts, and on its clock. Only if the shifts were given without dates
            do requests with dates bring a clock of their own, so that one fleet can serve any day.

        Raises:
            InputError: If a keyword is unknown, a part is faulty, or the parts do not fit together.
        """
        names = ("network", "requests", "vehicles", "service", "stations", "plans", "breaks", "zero")
        for name in parts:
            require_choice("part of an instance", name, (*names, "unusable"))
        whole = {name: parts[name] if name in parts else getattr(self, name) for name in names}
        origin = self._internal.provenance
        for name in TIMES:
            table = _table(whole[name], name, self._internal.carried if name == "requests" else ())
            whole[name] = dataclasses.replace(table, as_released=origin.as_released)
            if name not in parts or origin.as_released:
                whole[name].time_unit = STORED
        if "breaks" not in parts and len(whole["breaks"]):
            staying = set(map(id_text, whole["vehicles"].cells["id"]))
            whole["breaks"].keep([row for row, name in whole["breaks"].values("vehicle") if id_text(name) in staying])
        keeps_shifts = not parts.keys() & {"vehicles", "breaks", "zero"}
        unusable = self._internal.unusable
        if keeps_shifts and origin.undated_shifts is not None and has_dates(whole["requests"]):
            unusable = unusable.only(np.zeros(len(unusable), dtype=np.bool_))
            for name, cells in origin.undated_shifts.items():
                whole[name] = whole[name].with_columns(**cells)
            whole["zero"] = None
        with said_before(not parts.keys() & {"requests", "vehicles", "breaks", "zero"}):
            changed = Instance(**whole, unusable=parts.get("unusable"))
        if "unusable" not in parts:
            if "requests" in parts:
                unusable = unusable.only(~unusable.among(changed.internal.request_ids))
            moved_back = _seconds_before(as_zero(whole["zero"]), changed.zero)
            changed = with_arrays(changed, unusable=unusable.later_by(moved_back))
        # An override no longer describes a part that is exchanged.
        voided = [*(SERVICE_KEYS if "service" in parts else ()), *(FLEET_OVERRIDES if "vehicles" in parts else ())]
        overrides = {name: value for name, value in origin.overrides.items() if name not in voided}
        kept = ["format", "objective", "unit", "reading", "seats_wheelchair_riders"]
        if keeps_shifts:
            kept.append("undated_shifts")
        if "network" not in parts:
            kept.append("straight_line")
        return with_provenance(changed, overrides=overrides, **{name: getattr(origin, name) for name in kept})

    def override(
        self,
        *,
        capacity: int | None = None,
        vehicles: int | None = None,
        fixed_cost: float | None = None,
        cost_per_km: float | None = None,
        cost_per_hour: float | None = None,
        **service: float | None,
    ) -> Instance:
        """Make an instance as the command line's overrides do. Results record the overrides, for `check`.

        Args:
            capacity: The seats of every vehicle. By default each keeps its own.
            vehicles: Keep the first so many vehicles. Beyond the fleet's size, the fleet repeats with ids such as
                "7+1". By default all are kept.
            fixed_cost: The money for each vehicle that serves anyone. By default each keeps its own costs.
            cost_per_km: The money for each km driven.
            cost_per_hour: The money for each hour of driving and of stops.
            **service: Fields of the `Service`: `max_wait`, `max_delay`, `detour_factor`, `max_ride`, `stop_time`,
                `serve_all` and `max_early`. None leaves a field as it is, and infinity lifts a limit.

        Returns:
            A new instance, or this one if nothing is overridden.

        Raises:
            InputError: If a keyword is unknown, a value is out of range, or the riders on board no longer fit.
        """
        for name in service:
            require_choice("override", name, (*FLEET_OVERRIDES, *SERVICE_KEYS))
        require_optional("capacity", capacity, least=1, whole=True)
        require_optional("vehicles", vehicles, whole=True)
        given: dict[str, Any] = {name: value for name, value in service.items() if value is not None}
        for name, amount in zip(COSTS, (fixed_cost, cost_per_km, cost_per_hour), strict=True):
            require_optional(name, amount)
        of_fleet = zip(FLEET_OVERRIDES, (capacity, vehicles, fixed_cost, cost_per_km, cost_per_hour), strict=True)
        fleet_given = {name: value for name, value in of_fleet if value is not None}
        if not given and not fleet_given:
            return self
        fleet, breaks = (self.vehicles, self.breaks) if vehicles is None else _resized(self, vehicles)
        fleet = fleet.assign(**{name: value for name, value in fleet_given.items() if name != "vehicles"})
        with said_before():
            changed = self.replace(service=dataclasses.replace(self._service, **given), vehicles=fleet, breaks=breaks)
        return with_provenance(changed, overrides={**self._internal.provenance.overrides, **given, **fleet_given})


def with_provenance(instance: Instance, **changes: Any) -> Instance:
    """The same instance, with these fields of its `Provenance` replaced."""
    return with_arrays(instance, provenance=dataclasses.replace(instance.internal.provenance, **changes))


def with_arrays(instance: Instance, **changes: Any) -> Instance:
    """The same instance with these fields of its arrays. Unusable rows must be on its clock, with no request's id."""
    changed = copy.copy(instance)
    changed._internal = dataclasses.replace(instance.internal, **changes)  # noqa: SLF001 (this module's own)
    return changed


def _seconds_before(given: datetime.datetime | None, zero: datetime.datetime | None) -> float:
    """How far an instance's zero lies before the one that it was given."""
    if given is None or zero is None:
        return 0.0
    return max(instant_of(given if given.tzinfo else given.replace(tzinfo=zero.tzinfo)) - instant_of(zero), 0.0)


def recorded_settings(instance: Instance) -> dict[str, Any]:
    """What a result records of its instance."""
    origin = instance.internal.provenance
    unit = {"unit": origin.unit} if origin.unit else {}
    estimate = {"straight_line": origin.straight_line._asdict()} if origin.straight_line else {}
    return {"service": stated(instance.service), "overrides": origin.overrides, **unit, **estimate, **origin.reading}


def _table(frame: Any, name: str, carried_before: Iterable[str] = ()) -> Table:
    """One of an instance's tables. An optional one may be None."""
    if frame is None and name in OPTIONAL_TABLES:
        frame = pd.DataFrame(columns=list(TABLES[name].required))
    return as_table(frame, name, TABLES[name]._replace(carried_before=frozenset(carried_before)))


def _frame(ids: Ids, rows: Records, positions: dict[str, Ids], columns: Schema) -> pd.DataFrame:
    frame = pd.DataFrame({"id": name_series(ids.values)})
    for column in rows.dtype.names or ():
        values = positions[column].column(rows[column]) if column in positions else pd.Series(rows[column])
        if column in columns.required or values.notna().any() or column == "passengers":
            frame[column] = values
    return frame


def _resized(instance: Instance, size: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    count = len(instance.internal.vehicles)
    if size > count and (not count or size > _MOST_VEHICLES):
        raise InputError(f"Cannot make {size:,} vehicles: it takes one to copy, and the most is {_MOST_VEHICLES:,}.")
    rounds, rows = np.divmod(np.arange(size), max(count, 1))
    return copies_of(instance, rows, rounds)


def copies_of(instance: Instance, rows: Ints, numbers: Ints) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The vehicles in these rows, and their breaks. One with a number above 0 is a copy, with an id such as "7+1"."""
    fleet = instance.vehicles.iloc[rows].reset_index(drop=True)
    if numbers.any():
        ids = [f"{name}+{number}" if number else name for name, number in zip(fleet["id"], numbers, strict=True)]
        fleet["id"] = pd.Series(ids, dtype=object)
    breaks = pd.DataFrame({"row": rows, "id": fleet["id"]}).merge(
        pd.DataFrame(instance.internal.breaks), left_on="row", right_on="vehicle"
    )
    return fleet, breaks.assign(vehicle=breaks["id"])[list(BREAK_COLUMNS.required)]
