"""Converts a source of any format to an instance that runs."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from fleetform.errors import InputError, require_choice
from fleetform.instances.columns import COSTS, REQUEST_COLUMNS
from fleetform.instances.converters import fleets, trip_columns, trips
from fleetform.instances.converters.account import Conversion, role_lines, snap_lines, which_rows
from fleetform.instances.converters.limits import with_limits
from fleetform.instances.converters.parts import Parts
from fleetform.instances.converters.places import Places
from fleetform.instances.converters.roles import Named
from fleetform.instances.converters.selection import OWN, Demand, RowSelection, unusable_rows
from fleetform.instances.converters.shifts import require_some_on_duty, with_room_before
from fleetform.instances.converters.stops import BoardingStops
from fleetform.instances.converters.trip_times import OFFSET
from fleetform.instances.extras import CAPACITY, LOAD
from fleetform.instances.folder import read_instance
from fleetform.instances.instance import FLEET_OVERRIDES, Instance, with_arrays, with_provenance
from fleetform.instances.placing import MAX_SNAP
from fleetform.instances.service import SERVICE_KEYS
from fleetform.instances.unusable import parse_unusable
from fleetform.network import Network
from fleetform.network.convert import NetworkLike
from fleetform.reading.options import OPTIONS, assume, reading_source
from fleetform.reading.tables import as_table, tolerant
from fleetform.reading.xml_files import root_tag
from fleetform.writing import PathLike


def convert(
    source: PathLike | NetworkLike,
    network: PathLike | NetworkLike | None = None,
    *,
    columns: Mapping[str, str | int] | None = None,
    max_snap: float | None = None,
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
    walk_speed: float | None = None,
    crs: str | None = None,
    speed: float | None = None,
    circuity: float | None = None,
    **options: Any,
) -> Conversion:
    """Make an instance of another tool's files. The content tells the format, which docs/files.md describes.

    What neither the source nor the arguments give is chosen, and `Conversion.assumed` says so. By default `max_wait`
    is 300 s, and `max_delay` 300 s more than the wait. Without a fleet, there is a vehicle for each request of the
    busiest ten minutes. A trip that cannot be used is kept in `Instance.unusable`, and counts as not served.

    Args:
        source: A trip table, TNTP or MATSim files, FleetPy demand, or a network alone, for which requests are made up.
            A benchmark file or an instance is taken whole, with only the keywords of `options`.
        network: The roads, as a path, a `Network` or a networkx graph; or "straight-line" to estimate travel times
            without roads. By default the source's own.
        columns: By role, the title of a column or its number from 1, such as {"time": "Departure"}. The roles are
            those of a trip table and of a fleet's table, and "zone_id" for the field of the `zones` that has their
            ids. The title "" says that no column has the role. By default the usual titles are recognised.
        max_snap: A trip with an end over so many metres from every road is unusable. By default 100, and for
            MATSim's plans no limit, as in MATSim.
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
        breaks: A table of the fleet's breaks, as an instance's breaks.csv or with `break_start` and `break_end`. A
            table of vehicles may instead have one break each, in those two columns.
        largest_component: Keep only the network's largest strongly connected part, and snap the trips to that part.
        zones: A shapefile or GeoJSON with the zones that the trips name. Each end is drawn within its zone.
        stops: A table or a file of points. Trips name these stops, or their riders walk to the nearest.
        max_walk: A trip with an end over so many metres from every stop is unusable. By default none is too far.
        walk_speed: To and from the `stops`, in km/h; by default 5.
        crs: The coordinate system of any x and y, such as "EPSG:28992", where other files have longitude and latitude.
        speed: For "straight-line", in km/h; by default 25.
        circuity: For "straight-line", how many times as long a drive is as the straight line; by default 1.3.
        **options: The overrides of `Instance.override`: `vehicles`, `capacity`, `fixed_cost`, `cost_per_km`,
            `cost_per_hour`, `max_wait`, `max_delay`, `detour_factor`, `max_ride`, `max_early`, `stop_time` and
            `serve_all`. A made-up fleet has 4 seats by default, or as many as the largest party needs. And how to read
            the files, as for `read_instance` and `read_network`: `skip_bad_rows`, `encoding`, `day_first`, `time_unit`,
            `length_unit` and `time_zone`.

    Returns:
        The instance, with what was assumed and what was left out.

    Raises:
        InputError: If the source is not recognised or is faulty, an argument has no effect on it, or no trip is left.
    """
    for name in options:
        require_choice("option", name, (*OPTIONS, *SERVICE_KEYS, *FLEET_OVERRIDES))
    overrides = {name: value for name, value in options.items() if name not in OPTIONS and value is not None}
    selection = RowSelection(start=start, end=end, share=sample, count=requests, seed=seed)
    has_max_snap = max_snap not in (None, MAX_SNAP)
    named = dict(columns or {})
    zone_field = named.pop("zone_id", None)
    _require_beside("--zones", zones, {"--column zone_id": zone_field})
    _require_beside("--stops", stops, {"--max-walk": max_walk, "--walk-speed": walk_speed})
    of_trips, of_fleet = _by_table(named)
    with reading_source(source, **{name: value for name, value in options.items() if name in OPTIONS}) as read:
        parts = Parts(source, network, mode)
        if parts.whole:
            choices = (network, start, end, sample, requests, mode, fleet, breaks, zones, stops, crs, speed, circuity)
            if columns or largest_component or has_max_snap or any(one is not None for one in choices):
                raise InputError(f"{source}: this is a whole instance, which takes only the overrides and --out.")
            instance = read_instance(parts.whole).override(**overrides)
            dropped = _dropped(selection, instance.unusable)
            return Conversion(instance, tuple(read.assumed), dropped, tuple(read.skipped))

        if max_snap is None:
            max_snap = math.inf if parts.has_plans else MAX_SNAP
        places = parts.read_places(max_snap, crs, speed, circuity, largest_component)
        placing = trips.Placing(
            zones=None if zones is None else Path(zones),
            zone_field=None if zone_field is None else str(zone_field),
            stops=None if stops is None else BoardingStops(Path(stops), places, max_walk, walk_speed),
        )
        demand = parts.read_demand(places, selection, of_trips, placing)
        if demand.trips.empty and requests != 0:
            raise InputError(f"{parts.demand}: {_why_none_is_left(selection, demand, places)}")
        path = Path(fleet) if fleet else parts.config.files.get("vehicles")
        seats = fleets.fleetpy_seats(path) if path else None
        if of_fleet and (path is None or seats or root_tag(path)):
            raise InputError(f"--column {next(iter(of_fleet))} has no effect without a table of vehicles as --fleet.")
        capacity = overrides.get("capacity", seats)
        if path is None or seats:
            vehicles = fleets.made_up_fleet(demand.trips, places, overrides.get("vehicles"), capacity, selection.rng)
        else:
            vehicles = fleets.read_fleet(path, of_fleet, places, placing.stops, parts.links, capacity)
        if parts.config.is_taxi and capacity is None:
            assume("MATSim's taxis carry one request at a time, so each has one seat. --capacity lets them pool.")
            vehicles.table.cells["capacity"] = [1] * len(vehicles.table)

        if has_max_snap and not places.has_snapped and not parts.has_plans:
            raise InputError(
                f"{source}: --max-snap has no effect, since nothing is placed by coordinates. Leave it out."
            )
        if places.system and not places.has_used_system:
            raise InputError(f"{source}: --crs has no effect, since no coordinates need converting. Leave it out.")
        roads, demand = _finished(places, demand, vehicles)
        instance = _instance(parts, roads, demand, vehicles, breaks, overrides, start)
        instance = with_provenance(instance, straight_line=parts.estimate)

    tables: dict[str, Demand | fleets.FleetTable] = {"requests": demand, "vehicles": vehicles}
    return Conversion(
        instance,
        tuple(read.assumed),
        _dropped(selection, instance.unusable),
        tuple(read.skipped),
        columns={name: table.titles for name, table in tables.items() if table.titles},
        unused={name: table.unused for name, table in tables.items() if table.titles},
        max_snap_to_keep=places.snap_advice(),
    )


def _require_beside(needed: str, given: object, options: Mapping[str, object]) -> None:
    for option, value in options.items():
        if value is not None and given is None:
            raise InputError(f"{option} has no effect without {needed}. Leave it out.")


def _dropped(selection: RowSelection, unusable: pd.DataFrame) -> dict[str, int]:
    """The rows that are no requests, by reason, the commonest first."""
    return dict((selection.left_out + Counter(unusable["reason"])).most_common())


def _why_none_is_left(selection: RowSelection, demand: Demand, places: Places) -> str:
    rows = pd.DataFrame(columns=["reason"]) if demand.unusable is None else demand.unusable.reset_index(names="line")
    dropped = _dropped(selection, rows).items()
    reasons = "; ".join(f"{reason}: {count:,}{which_rows(rows, reason)}" for reason, count in dropped)
    return " ".join([f"no trip is left ({reasons or 'it has no rows'}).", *snap_lines(places.snap_advice())])


def _finished(places: Places, demand: Demand, fleet: fleets.FleetTable) -> tuple[Network, Demand]:
    """The network as the trips and the fleet need it. The fleet's nodes are renamed in place, if they have to be."""
    homes = {column: fleet.table.cells[column] for column in ("node", "end_node") if column in fleet.table.cells}
    nodes = [node for own in homes.values() for node in own if node is not None]
    network, renamed = places.finished(demand.trips, nodes)
    if renamed is None:
        return network, demand
    fleet.table.cells |= {column: list(map(renamed.get, own)) for column, own in homes.items()}
    ends = {end: demand.trips[end].map(renamed) for end in ("origin", "destination")}
    return network, demand._replace(trips=demand.trips.assign(**ends))


def _by_table(columns: Named) -> tuple[Named, Named]:
    """Divide the named columns between the trips and the fleet. Before a role of both, "vehicle_" is the fleet's."""
    of_fleet = {f"vehicle_{role}" if role in trip_columns.ROLES else role: role for role in fleets.ROLES}
    of_fleet |= {role: role for role in columns if role.startswith(CAPACITY)}
    for role in columns:
        if not role.startswith(LOAD):
            require_choice("role for --column", role, (*trip_columns.ROLES, *trip_columns.NODES, *of_fleet))
    return (
        {role: title for role, title in columns.items() if role not in of_fleet},
        {of_fleet[role]: title for role, title in columns.items() if role in of_fleet},
    )


def _instance(
    parts: Parts,
    network: Network,
    demand: Demand,
    fleet: fleets.FleetTable,
    breaks: PathLike | None,
    overrides: Mapping[str, Any],
    start: Any,
) -> Instance:
    frame, service = with_limits(demand.trips, network, parts.config, overrides)
    if "stop_time" not in overrides:
        frame = frame.assign(**parts.config.services)
    own = {name: name.removeprefix(OWN) for name in frame.columns if name.startswith(OWN)}
    columns = REQUEST_COLUMNS._replace(carried_before=frozenset(own.values()))
    rows = frame.drop(columns=OFFSET, errors="ignore").rename(columns=own)
    requests = as_table(rows, str(parts.demand or "requests"), columns)
    # The frame's index has the lines of the source.
    requests.delimiter = ","
    requests.cells["id"] = [str(name) for name in requests.cells["id"]]
    pauses = fleets.read_breaks(Path(breaks) if breaks else None, fleet.table)

    def build() -> Instance:
        zero, (asked, cars, rests) = demand.times.with_fleet(requests, frame.get(OFFSET), fleet.table, pauses, start)
        return Instance(network, asked, cars, service, breaks=fleets.as_windows(rests), zero=zero)

    instance = tolerant(build)
    if not fleet.is_made_up:
        instance = with_room_before(instance, ~fleet.table.filled("start"), ~requests.filled("time"))
        titles = {"requests": demand.titles, "vehicles": fleet.titles}
        require_some_on_duty(instance, fleet.table.name, role_lines(titles))
    if len(unusable := unusable_rows(demand, requests.skipped, instance)):
        instance = with_arrays(instance, unusable=parse_unusable(unusable, instance.internal.request_ids))
    if instance.zero is not None:
        assume(f"Times count from {instance.zero}.")
    # A made-up fleet has its size and seats already.
    return instance.override(**{name: overrides.get(name) for name in (COSTS if fleet.is_made_up else FLEET_OVERRIDES)})
