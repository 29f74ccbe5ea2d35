"""From a source of any format to an instance that runs."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fleetform.errors import InputError, require_choice
from fleetform.instances.breaks import BREAK_COLUMNS
from fleetform.instances.columns import COSTS, REQUEST_COLUMNS
from fleetform.instances.extras import CAPACITY, LOAD
from fleetform.instances.folder import read_instance
from fleetform.instances.instance import FLEET_OVERRIDES, Instance, with_provenance
from fleetform.instances.placing import MAX_SNAP
from fleetform.instances.service import SERVICE_KEYS, Service
from fleetform.instances.sources import fleets, trips
from fleetform.instances.sources.account import Conversion, snap_lines
from fleetform.instances.sources.matsim.config import Config
from fleetform.instances.sources.matsim.coordinates import system_named
from fleetform.instances.sources.parts import Parts
from fleetform.instances.sources.places import Places
from fleetform.instances.sources.roadless import Roadless
from fleetform.instances.sources.roads import Roads
from fleetform.instances.sources.roles import Named
from fleetform.instances.sources.selection import Demand, Selection
from fleetform.instances.sources.trip_times import OFFSET
from fleetform.jit import Floats
from fleetform.network import Network
from fleetform.network.convert import NetworkLike
from fleetform.network.direct import Estimate
from fleetform.network.graph import altered
from fleetform.network.systems import System
from fleetform.network.travel import pair_times
from fleetform.reading.options import OPTIONS, assume, reading_source, unit_for_tables
from fleetform.reading.table_files import read_table
from fleetform.reading.tables import as_table, tolerant
from fleetform.reading.xml_files import root_tag
from fleetform.writing import PathLike

_LIMITS = {"max_wait": 300.0, "max_delay": 600.0}


def convert(
    source: PathLike | NetworkLike,
    network: PathLike | NetworkLike | None = None,
    *,
    columns: Mapping[str, str | int] | None = None,
    max_snap: float = MAX_SNAP,
    start: Any = None,
    end: Any = None,
    sample: float | None = None,
    requests: int | None = None,
    seed: int = 0,
    mode: str | None = None,
    fleet: PathLike | None = None,
    breaks: PathLike | None = None,
    largest_component: bool = False,
    zones: PathLike | None = None,
    stops: PathLike | None = None,
    max_walk: float | None = None,
    crs: str | None = None,
    speed: float | None = None,
    circuity: float | None = None,
    **options: Any,
) -> Conversion:
    """Make an instance of another tool's files. The content tells the format, which docs/files.md describes.

    What neither the source nor the arguments give is chosen, and a warning says so. Without any limit, `max_wait` is
    300 s and `max_delay` 600 s. Without a fleet, there is a vehicle for each request of the busiest ten minutes.

    Args:
        source: A trip table, TNTP or MATSim files, FleetPy demand, or a network alone, for which requests are made up.
            A benchmark file or an instance is taken whole, with only the keywords of `options`.
        network: The roads, as a path, a `Network` or a networkx graph; or "straight-line" to estimate travel times
            without roads. By default the source's own.
        columns: By role, the title of a column or its number from 1, such as {"time": "Departure"}. The roles are
            those of a trip table and of a fleet's table, and "zone_id" for the field of the `zones` that has their
            ids. By default the usual titles are recognised.
        max_snap: Drop the trips that have an end over so many metres from every road.
        start: Keep the trips from this time: seconds, a clock time such as "18:00", or a date-time. By default from the
            first. Requests that are drawn begin here, by default at 0.
        end: Keep the trips before this time, given likewise. By default to the last. Requests that are drawn end here,
            by default after an hour.
        sample: Keep about this share of the trips, from 0 to 1. By default all.
        requests: Keep at most so many trips, or draw so many. By default all are kept, at most 1,000 are drawn from a
            TNTP trip table, and 200 on a network alone.
        seed: Of the sample, the requests drawn and the places of a made-up fleet.
        mode: That of the MATSim legs to take; by default the configuration's, or "drt". It also chooses among a
            configuration's services.
        fleet: A file of MATSim's DRT vehicles, a table of vehicles, or a FleetPy vehicle type. By default that of a
            MATSim configuration.
        breaks: A table of the fleet's breaks, as an instance's breaks.csv. A table of vehicles may instead have one
            fixed break each, in the columns `break_start` and `break_end`.
        largest_component: Keep only the network's largest strongly connected part, and snap the trips to that part.
        zones: A shapefile or GeoJSON with the zones that the trips name. Each end is drawn within its zone.
        stops: A table or a file of points. Each end of a trip moves to the nearest of these stops.
        max_walk: Drop the trips that have an end over so many metres from every stop. By default none is too far.
        crs: The coordinate system of any x and y, such as "EPSG:28992", where other files have longitude and latitude.
        speed: For "straight-line", in km/h; by default 25.
        circuity: For "straight-line", how many times as long a drive is as the straight line; by default 1.3.
        **options: Overrides, and how to read the files, by the keywords below.

    Keyword Args:
        vehicles: The size of the fleet. A given fleet is cut or repeated.
        capacity: The seats of every vehicle. A made-up fleet has 4 by default, or as many as the largest party needs.
        fixed_cost: The money for each vehicle that serves anyone.
        cost_per_km: The money for each km driven.
        cost_per_hour: The money for each hour of driving and of stops.
        max_wait: The most seconds from a request's earliest pickup to its pickup.
        max_delay: Seconds: latest drop-off = earliest pickup + detour_factor * direct time + max_delay.
        detour_factor: The factor on the direct time in that rule; at least 1.
        max_ride: The most seconds from pickup to drop-off.
        max_early: The most seconds by which a rider may arrive before their `arrive_by`.
        stop_time: The seconds that a stop takes.
        serve_all: Whether a plan that rejects a request is no solution.
        skip_bad_rows: Leave out faulty rows, with a warning for each. By default they are an error.
        encoding: Of the files that are not Unicode; by default "cp1252".
        day_first: Whether 01/02/2024 is 1 February. By default another date in the table must tell.
        time_unit: Of a TNTP network: "s", "min" or "h"; by default that of its header, or else minutes. With any other
            network, of the requests' and vehicles' times that are plain numbers: also "ms", "hhmm" or "serial".
        length_unit: Of a TNTP or GMNS network: "m", "km", "ft" or "mi". By default that of its header, or else km.
        time_zone: Such as "Europe/Prague": that of the date-times that name none, and of the clock times shown.

    Returns:
        The instance, with what was assumed and what was left out.

    Raises:
        InputError: If the source is not recognised or is faulty, an argument has no effect on it, or no trip is left.
    """
    for name in options:
        require_choice("option", name, (*OPTIONS, *SERVICE_KEYS, *FLEET_OVERRIDES))
    overrides = {name: value for name, value in options.items() if name not in OPTIONS and value is not None}
    selection = Selection(start=start, end=end, share=sample, count=requests, seed=seed)
    named = dict(columns or {})
    placing = _placing(zones, named.pop("zone_id", None), stops, max_walk)
    trip_columns, fleet_columns = _by_table(named)
    with reading_source(source, **{name: value for name, value in options.items() if name in OPTIONS}) as read:
        parts = Parts(source, network, mode)
        if parts.whole:
            choices = (network, start, end, sample, requests, mode, fleet, breaks, zones, stops, crs, speed, circuity)
            if columns or largest_component or max_snap != MAX_SNAP or any(one is not None for one in choices):
                raise InputError(f"{source}: this is a whole instance, which takes only the overrides and --out.")
            instance = read_instance(parts.whole).override(**overrides)
            return Conversion(instance, tuple(read.assumed), {}, tuple(read.skipped))

        estimate = _estimate(parts, speed, circuity, largest_component)
        system = None if crs is None else System(f"EPSG:{crs}" if str(crs).isdecimal() else str(crs))
        places = (
            Roadless(estimate, max_snap, system) if estimate else _roads(parts, max_snap, system, largest_component)
        )
        demand = parts.read_demand(places, selection, trip_columns, placing)
        if demand.trips.empty and requests != 0:
            reasons = "; ".join(f"{reason}: {count:,}" for reason, count in (+selection.dropped).items())
            advice = "".join(f" {line}" for line in snap_lines(places.snap_advice()))
            raise InputError(f"{parts.demand}: no trip is left ({reasons or 'it has no rows'}).{advice}")
        path = Path(fleet) if fleet else parts.config.files.get("vehicles")
        vehicles = _fleet(path, fleet_columns, parts, places, demand, overrides, selection.rng)
        if max_snap != MAX_SNAP and not places.has_snapped and not parts.has_plans:
            raise InputError(
                f"{source}: --max-snap has no effect, since nothing is placed by coordinates. Leave it out."
            )
        if system and not places.has_used_system:
            raise InputError(f"{source}: --crs has no effect, since no coordinates need converting. Leave it out.")
        roads, demand = _finished(places, demand, vehicles)
        instance = _instance(parts, roads, demand, vehicles, breaks, overrides, start)
        instance = with_provenance(instance, straight_line=estimate)

    tables: dict[str, Demand | fleets.Fleet] = {"requests": demand, "vehicles": vehicles}
    return Conversion(
        instance,
        tuple(read.assumed),
        dict((+selection.dropped).most_common()),
        tuple(read.skipped),
        columns={name: table.titles for name, table in tables.items() if table.titles},
        unused={name: table.unused for name, table in tables.items() if table.titles},
        max_snap_to_keep=places.snap_advice(),
    )


def _placing(zones: PathLike | None, field: object, stops: PathLike | None, max_walk: float | None) -> trips.Placing:
    if field is not None and zones is None:
        raise InputError("--column zone_id has no effect without --zones. Leave it out.")
    if max_walk is not None and stops is None:
        raise InputError("--max-walk has no effect without --stops. Leave it out.")
    named = None if field is None else str(field)
    return trips.Placing(
        None if zones is None else Path(zones), named, None if stops is None else Path(stops), max_walk
    )


def _estimate(parts: Parts, speed: float | None, circuity: float | None, largest_component: bool) -> Estimate | None:
    given = {name: value for name, value in (("speed", speed), ("circuity", circuity)) if value is not None}
    if given and not parts.is_roadless:
        raise InputError(f"--{next(iter(given))} is only for --network straight-line. Roads have their own speeds.")
    if largest_component and parts.is_roadless:
        raise InputError("--largest-component has no effect without roads. Leave it out.")
    return Estimate(**given).checked() if parts.is_roadless else None


def _roads(parts: Parts, max_snap: float, system: System | None, largest_component: bool) -> Roads:
    network = parts.read_network()
    if parts.links and (declared := system_named(parts.links.crs)) and not system:
        network = altered(network, system=declared)
    return Roads(network, max_snap, system, largest_component=largest_component, is_cut_out=parts.is_cut_out)


def _finished(places: Places, demand: Demand, fleet: fleets.Fleet) -> tuple[Network, Demand]:
    """The network as the trips and the fleet need it. The fleet's nodes are renamed in place, if they have to be."""
    homes = {column: fleet.table.cells[column] for column in ("node", "end_node") if column in fleet.table.cells}
    network, renamed = places.finished(
        demand.trips, [node for own in homes.values() for node in own if node is not None]
    )
    if renamed is None:
        return network, demand
    fleet.table.cells |= {column: list(map(renamed.get, own)) for column, own in homes.items()}
    ends = {end: demand.trips[end].map(renamed) for end in ("origin", "destination")}
    return network, demand._replace(trips=demand.trips.assign(**ends))


def _by_table(columns: Named) -> tuple[Named, Named]:
    """Those of the trips, and those of the fleet. Before a role that both have, "vehicle_" means the fleet's."""
    of_fleet = {f"vehicle_{role}" if role in trips.ROLES else role: role for role in fleets.ROLES}
    of_fleet |= {role: role for role in columns if role.startswith(CAPACITY)}
    for role in columns:
        if not role.startswith(LOAD):
            require_choice("role for --column", role, (*trips.ROLES, *of_fleet))
    return (
        {role: title for role, title in columns.items() if role not in of_fleet},
        {of_fleet[role]: title for role, title in columns.items() if role in of_fleet},
    )


def _fleet(
    path: Path | None,
    named: Named,
    parts: Parts,
    places: Places,
    demand: Demand,
    overrides: Mapping[str, Any],
    rng: np.random.Generator,
) -> fleets.Fleet:
    capacity = overrides.get("capacity")
    seats = fleets.fleetpy_seats(path) if path else None
    if named and (path is None or seats or root_tag(path)):
        raise InputError(f"--column {next(iter(named))} has no effect without a table of vehicles as --fleet.")
    if path is None or seats:
        capacity = seats if capacity is None else capacity
        nodes = places.node_ids().values[places.usable] if isinstance(places, Roads) else ()
        fleet = fleets.made_up_fleet(demand.trips, nodes, overrides.get("vehicles"), capacity, rng)
    else:
        fleet = fleets.read_fleet(path, named, places, parts.links, capacity)
    if parts.config.is_taxi and capacity is None:
        assume("MATSim's taxis carry one request at a time, so each has one seat. --capacity lets them pool.")
        fleet.table.cells["capacity"] = [1] * len(fleet.table)
    return fleet


def _instance(
    parts: Parts,
    network: Network,
    demand: Demand,
    fleet: fleets.Fleet,
    breaks: PathLike | None,
    overrides: Mapping[str, Any],
    start: Any,
) -> Instance:
    service = _service(parts.config, overrides)
    frame = _with_ride_limits(demand.trips, network, parts.config, overrides, service.stop_time)
    frame = _with_limits_for_appointments(frame, network, service)
    if "stop_time" not in overrides:
        frame = frame.assign(**parts.config.services)
    own = {name: name.removeprefix(trips.OWN) for name in frame.columns if name.startswith(trips.OWN)}
    columns = REQUEST_COLUMNS._replace(carried_before=frozenset(own.values()))
    rows = frame.drop(columns=OFFSET, errors="ignore").rename(columns=own)
    requests = as_table(rows, str(parts.demand or "requests"), columns)
    # The frame's index has the lines of the source.
    requests.delimiter = ","
    requests.cells["id"] = [str(name) for name in requests.cells["id"]]

    pauses = tolerant(lambda: fleets.fixed_breaks(fleet.table))
    if breaks and len(pauses):
        raise InputError(f"{fleet.table.name}: it has breaks of its own. Leave out those columns, or --breaks.")
    if breaks:
        pauses = read_table(Path(breaks), BREAK_COLUMNS)
        pauses.time_unit = unit_for_tables()

    def build() -> Instance:
        zero, (asked, cars, rests) = demand.times.with_fleet(requests, frame.get(OFFSET), fleet.table, pauses, start)
        return Instance(network, asked, cars, service, breaks=rests if breaks else fleets.as_windows(rests), zero=zero)

    # A made-up fleet has its size and seats already.
    changes = {name: overrides.get(name) for name in (COSTS if fleet.is_made_up else FLEET_OVERRIDES)}
    instance = tolerant(build).override(**changes)
    if instance.zero is not None:
        assume(f"Times count from {instance.zero}.")
    return instance


def _service(config: Config, overrides: Mapping[str, Any]) -> Service:
    limits: dict[str, Any] = config.limits | {name: value for name, value in overrides.items() if name in SERVICE_KEYS}
    if not limits.keys() & {*_LIMITS, "max_ride"}:
        limits |= _LIMITS
        assume("The source has no limits, so the wait is 300 s and the delay 600 s. Set --max-wait and --max-delay.")
    if overrides.get("detour_factor", 1) != 1 and "max_delay" not in limits:
        raise InputError("--detour-factor has no effect without --max-delay. Set that, to 0 if need be.")
    return Service(**limits)


def _with_ride_limits(
    frame: pd.DataFrame, network: Network, config: Config, overrides: Mapping[str, Any], stop_time: float
) -> pd.DataFrame:
    """MATSim and FleetPy limit a ride by its direct time. --max-ride replaces MATSim's rule, which is the service's."""
    has_detour = np.isfinite(config.detour.max_ride(np.ones(1))[0]) and "max_ride" not in overrides
    if not has_detour and trips.RELATIVE_DETOUR not in frame:
        return frame
    direct = _direct_times(frame, network)
    if has_detour:
        assume("Each request's max_ride follows from maxAbsoluteDetour, maxDetourAlpha and maxDetourBeta.")
        longest = config.detour.max_ride(direct)
    else:
        assume(f"A request's {trips.RELATIVE_DETOUR}, in per cent, becomes its max_ride.")
        # FleetPy counts a ride from the start of its first stop, and fleetform from the end.
        longest = (1 + frame[trips.RELATIVE_DETOUR].to_numpy() / 100) * (direct + stop_time) - stop_time
    longest = np.fmin(longest.round(6), frame.get("max_ride", np.nan))
    return frame.drop(columns=trips.RELATIVE_DETOUR, errors="ignore").assign(max_ride=longest)


def _with_limits_for_appointments(frame: pd.DataFrame, network: Network, service: Service) -> pd.DataFrame:
    """The limit on the delay counts from a pickup that is asked for, so it would leave these rides without any."""
    if "arrive_by" not in frame or service.max_ride is not None or service.max_delay is None:
        return frame
    own = frame["max_ride"] if "max_ride" in frame else pd.Series(np.nan, index=frame.index)
    is_unlimited = (frame["arrive_by"].notna() & own.isna()).to_numpy()
    if is_unlimited.any():
        assume(f"A ride to an appointment may be delayed by {service.max_delay:g} s, as any other. Or set --max-ride.")
    longest = (service.detour_factor * _direct_times(frame, network) + service.max_delay).round(6)
    return frame.assign(max_ride=np.where(is_unlimited, longest, own))


def _direct_times(frame: pd.DataFrame, network: Network) -> Floats:
    """NaN where there is no route."""
    roads = network.internal
    direct = pair_times(roads.travel, roads.positions(frame["origin"]), roads.positions(frame["destination"]))
    return np.where(np.isinf(direct), np.nan, direct)
