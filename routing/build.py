"""Works out every limit of an instance, from the tables' own cells and the service rule, as a `Problem`."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from fleetform.errors import InputError
from fleetform.instances import Instance
from fleetform.instances.arrays import InstanceArrays
from fleetform.jit import Bools, Floats, Ints, Records, read_only
from fleetform.network.graph import altered
from fleetform.network.travel.times import Travel, for_own_thread, pair_times
from fleetform.routing.actions import actions_for, dropoffs_in, pickups_in
from fleetform.routing.closure import Closure
from fleetform.routing.cost import OBJECTIVES, set_rates
from fleetform.routing.fleet_state import start_rides
from fleetform.routing.load import pack
from fleetform.routing.problem import ACTION, ALONE, BREAK, NEVER, ON_DUTY, TERMS, VEHICLE, Problem
from fleetform.routing.rules import require_measurable


def build_problem(
    instance: Instance, objective: str, objectives: Collection[str] = OBJECTIVES, *, simulated: bool = False
) -> Problem:
    """Turn the instance into arrays, under one of the `objectives` that the caller can take."""
    arrays = instance.internal
    network = instance.network.internal
    vehicles = _vehicles(instance)
    rates = set_rates(objective, objectives, arrays.vehicles, vehicles)
    require_measurable(instance, objective)
    travel = for_own_thread(network.travel)
    rides = _rides(instance, travel, vehicles, simulated)
    actions = _actions(instance, rides)

    packed = pack(*arrays.loads_and_capacities())
    pickups_in(actions)["load"] = packed.loads
    dropoffs_in(actions)["load"] = -packed.loads
    vehicles["room"] = packed.rooms
    pickups_in(actions)["needs"], vehicles["offers"], tagged = _tags(arrays)
    vehicles["first_break"], vehicles["breaks"], breaks = _breaks(arrays)
    return Problem(
        travel=travel,
        actions=read_only(actions),
        vehicles=read_only(vehicles),
        terms=read_only(_terms(arrays, simulated)),
        tagged=read_only(tagged),
        breaks=read_only(breaks),
        guards=packed.guards,
        stop_time=float(instance.service.stop_time),
        rates=rates,
        ride_limits=bool((actions["max_ride"] < NEVER).any() or (vehicles["max_duration"] < NEVER).any()),
        shortcuts=rides.shortcuts,
        # While more requests may come, time in hand has a value. Only a wait for an appointment is then put off.
        puts_off=not simulated or bool((dropoffs_in(actions)["earliest"] > -NEVER).any()),
    )


class _Rides(NamedTuple):
    direct: Floats  # per request: the seconds that its limits and its delay count from
    fastest: Floats  # no ride takes less
    shortcuts: bool


def _rides(instance: Instance, travel: Travel, vehicles: Records, simulated: bool) -> _Rides:
    """Work out each ride's direct and least time. A stop at a node that no path may pass can be a shortcut."""
    network = instance.network.internal
    ends = (instance.internal.requests["origin"], instance.internal.requests["destination"])
    direct = pair_times(travel, *ends)
    stops = np.concatenate(ends)
    # The network's own test is the quicker one only on streets.
    if network.through[stops].all() or (network.are_streets and not network.has_shortcuts):
        return _Rides(direct, direct, shortcuts=False)
    closure = Closure.of(travel, stops, vehicles)
    if closure is None:
        blank = np.isinf(direct)
        direct[blank] = _ways_by_stops(instance, stops, ends[0][blank], ends[1][blank])
        return _Rides(direct, np.where(blank, direct, 0), shortcuts=True)
    fastest = closure.between(*ends)
    # A simulation's vehicles come to other nodes too.
    return _Rides(np.where(np.isinf(direct), fastest, direct), fastest, simulated or closure.has_shortcuts)


def _ways_by_stops(instance: Instance, stops: Ints, origins: Ints, destinations: Ints) -> Floats:
    """The least seconds of each pair, where the places are too many for a closure."""
    links = instance.network.internal.links.copy()
    for end, is_closed in (("source", "from_closed"), ("target", "to_closed")):
        links[is_closed][np.isin(links[end], stops)] = False
    return altered(instance.network, links=links).internal.between(origins, destinations)[0].diagonal()


def _actions(instance: Instance, rides: _Rides) -> Records:
    requests = instance.internal.requests
    service = instance.service
    direct = rides.direct
    riders = np.flatnonzero(requests["onboard"] >= 0)
    if (lost := riders[np.isinf(direct[riders])]).size:
        raise InputError(
            f'Request "{instance.internal.request_ids.values[lost[0]]}" is on board, '
            "but there is no route from its origin to its destination."
        )
    earliest = _own(requests["earliest_pickup"], requests["time"])
    has_appointment = ~np.isnan(requests["arrive_by"])
    # The limit on the wait counts from a pickup that the rider asked for. Without one, `max_early` takes its place.
    only_arrives = instance.internal.ask_only_to_arrive()
    usual_pickup = np.where(only_arrives, np.inf, earliest + _limit(service.max_wait))
    usual_arrival = np.where(only_arrives, np.maximum(requests["arrive_by"] - service.max_early, -NEVER), -NEVER)
    usual_dropoff = np.where(
        has_appointment, np.inf, earliest + service.detour_factor * direct + _limit(service.max_delay)
    )
    latest_dropoff = np.fmin(_own(requests["latest_dropoff"], usual_dropoff), requests["arrive_by"])
    earliest_dropoff = _own(requests["earliest_dropoff"], usual_arrival)
    usual_service = _own(requests["service_time"], 0)
    actions = np.zeros(actions_for(len(requests)), dtype=ACTION)

    dropoffs = dropoffs_in(actions)
    dropoffs["node"] = requests["destination"]
    dropoffs["earliest"] = earliest_dropoff
    dropoffs["latest"] = np.minimum(latest_dropoff, NEVER)
    dropoffs["max_ride"] = np.minimum(_own(requests["max_ride"], _limit(service.max_ride)), NEVER)
    dropoffs["service"] = _own(requests["dropoff_service"], usual_service)
    dropoffs["ideal"] = np.maximum(earliest + direct, earliest_dropoff)

    pickups = pickups_in(actions)
    pickups["node"] = requests["origin"]
    pickups["earliest"] = np.maximum(
        earliest, np.where(has_appointment, earliest_dropoff - dropoffs["max_ride"], -NEVER)
    )
    pickups["latest"] = np.minimum(_own(requests["latest_pickup"], usual_pickup), dropoffs["latest"] - rides.fastest)
    pickups["max_ride"] = NEVER
    pickups["service"] = _own(requests["pickup_service"], usual_service)
    pickups["ideal"] = np.maximum(earliest, earliest_dropoff - direct)

    start_rides(actions, riders, boarding_times(instance)[riders])
    return actions


def _vehicles(instance: Instance) -> Records:
    fleet = instance.internal.vehicles
    vehicles = np.zeros(len(fleet), dtype=VEHICLE)
    for column in ("node", "capacity", "end_node"):
        vehicles[column] = fleet[column]
    vehicles["duty"] = ON_DUTY
    vehicles["unused"] = True
    vehicles["ready"] = fleet["start"]
    vehicles["boarding"] = _own(fleet["boarding"], fleet["start"] + instance.service.stop_time)
    vehicles["end"] = _own(fleet["end"], NEVER)
    vehicles["max_duration"] = _own(fleet["max_duration"], NEVER)
    return vehicles


def _terms(arrays: InstanceArrays, simulated: bool) -> Records:
    """Each request's penalty and bundle. In a simulation, a bundle's requests must become known together."""
    terms = np.zeros(len(arrays.requests), dtype=TERMS)
    terms["penalty"] = arrays.requests["reject_penalty"]
    terms["bundle"] = ALONE
    if (arrays.together >= 0).any():
        keys = pd.DataFrame({"together": arrays.together, "time": arrays.known_at() if simulated else 0})
        is_linked = keys.duplicated(keep=False).to_numpy() & (arrays.together >= 0)
        terms["bundle"][is_linked] = keys.groupby(["together", "time"]).ngroup().to_numpy()[is_linked]
    return terms


def _tags(arrays: InstanceArrays) -> tuple[Ints, Ints, Bools]:
    """Each request's `needs`, each vehicle's `offers`, and which needs each offer meets. Need 0 is for nothing."""
    if not any(arrays.requires):
        needs = np.zeros(len(arrays.requests), np.int64)
        return needs, np.zeros(len(arrays.vehicles), np.int64), np.ones((1, 1), np.bool_)
    numbers = {tags: number for number, tags in enumerate(dict.fromkeys([frozenset[str](), *arrays.requires]))}
    meets = np.array([arrays.vehicles_with(tags) for tags in numbers])
    tagged, offers = np.unique(meets, axis=1, return_inverse=True)
    return np.array([numbers[tags] for tags in arrays.requires]), offers.ravel(), np.ascontiguousarray(tagged)


def _breaks(arrays: InstanceArrays) -> tuple[Ints, Ints, Records]:
    """Per vehicle its first break and their number, and the breaks. Vehicles with the same breaks share them."""
    first, counts = np.zeros((2, len(arrays.vehicles)), dtype=np.int64)
    rows = np.sort(arrays.binding_breaks(), order=["vehicle", "earliest", "latest"])
    known: dict[tuple[tuple[float, ...], ...], int] = {}
    breaks: list[tuple[float, ...]] = []
    for vehicle, start, count in zip(*np.unique(rows["vehicle"], return_index=True, return_counts=True), strict=True):
        own = tuple(rows[start : start + count][list(BREAK.names or ())].tolist())
        if own not in known:
            known[own] = len(breaks)
            breaks += own
        first[vehicle], counts[vehicle] = known[own], count
    return first, counts, np.array(breaks, dtype=BREAK)


def boarding_times(instance: Instance) -> Floats:
    """When each rider who is on board at the start boarded; NaN for the others."""
    requests = instance.internal.requests
    onboard = requests["onboard"] >= 0
    start = np.full(len(requests), np.nan)
    start[onboard] = instance.internal.vehicles["start"][requests["onboard"][onboard]]
    return _own(requests["pickup_time"], np.minimum(_own(requests["earliest_pickup"], requests["time"]), start))


def _own(cells: Floats, rule: Floats | float) -> Floats:
    """A row's own value, and the rule's where its cell is blank."""
    return np.where(np.isnan(cells), rule, cells)


def _limit(seconds: float | None) -> float:
    return np.inf if seconds is None else seconds
