"""A batch as an instance of its own, on which `solve` meets the problem that the dispatcher met."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fleetform.errors import require_number
from fleetform.instances import Instance, Service, write_instance
from fleetform.instances.columns import COSTS, WALKS
from fleetform.instances.extras import CAPACITY, LOAD
from fleetform.instances.instance import with_provenance
from fleetform.jit import Floats, Ints
from fleetform.routing.actions import is_pickup, names_of, picked_up, request_of
from fleetform.routing.build import boarding_times
from fleetform.routing.handovers import handed_over_at, times_between
from fleetform.routing.in_order import times_near
from fleetform.routing.problem import ALONE, NEVER, Problem
from fleetform.routing.schedule import SLACK, boarding_after
from fleetform.routing.terms import with_linked
from fleetform.simulate.fleet.fleet import Fleet
from fleetform.writing import PathLike

_KEPT_AS_THEY_ARE = (
    LOAD,
    "requires",
    "reject_penalty",
    "arrive_by",
    "service_time",
    "pickup_service",
    "dropoff_service",
    *WALKS,
)


class BatchSaver:
    """Writes each batch to its folder as the simulation gets there. `missed` has the numbers that it did not reach."""

    def __init__(self, folders: Mapping[int, PathLike], force: bool) -> None:
        self.missed, self._force = {number: Path(folder) for number, folder in folders.items()}, force
        for number in self.missed:
            require_number("The number of a batch to save", number, whole=True)

    def __call__(self, number: int, fleet: Fleet, requests: Ints) -> None:
        if folder := self.missed.pop(number, None):
            write_instance(batch_instance(fleet, requests), folder, force=self._force)


def batch_instance(fleet: Fleet, open_requests: Ints) -> Instance:
    """The vehicles on duty with their plans, and the requests that are on board, accepted or open.

    Every limit is written out, because promises and boardings have tightened some.
    """
    instance, problem, routes = fleet.instance, _as_it_can_be_stated(fleet, open_requests), fleet.routes
    nodes, vehicle_ids, request_ids = (
        instance.internal.node_ids,
        instance.internal.vehicle_ids,
        instance.internal.request_ids,
    )
    on_duty = np.flatnonzero(fleet.on_duty())
    states = problem.vehicles[on_duty]
    usual = states["boarding"] == boarding_after(states["ready"], problem.stop_time)
    vehicles = {
        "id": vehicle_ids.column(on_duty),
        "node": nodes.column(states["node"]),
        "capacity": states["capacity"],
        "start": states["ready"],
        "end": np.maximum(_limits(states["end"]), states["ready"]),
        "end_node": nodes.column(states["end_node"]),
        "boarding": np.where(usual, np.nan, states["boarding"]),
        "max_duration": _limits(states["max_duration"]),
        **_columns_of(instance.vehicles, on_duty, (CAPACITY, "tags", *COSTS)),
    }
    if "fixed_cost" in vehicles:
        vehicles["fixed_cost"] = vehicles["fixed_cost"] * states["unused"]
    drivers, steps = routes.steps()
    plans = {
        "vehicle": vehicle_ids.column(drivers),
        "request": request_ids.column(request_of(steps)),
        "action": names_of(steps),
    }
    carrier, boarded = np.full(len(request_ids), -1), boarding_times(instance)
    carrier[request_of(steps)] = drivers
    carrier[routes.waiting()] = -1
    stops = fleet.stops()
    boarded[picked_up(stops.action)] = stops.time[is_pickup(stops.action)]
    kept = np.union1d(request_of(steps), _still_possible(fleet, problem, open_requests))
    pickups, dropoffs = problem.pickups[kept], problem.dropoffs[kept]
    bundle = problem.terms["bundle"][kept]
    # An earliest pickup that is written out would count as a booked one.
    is_derived = instance.internal.ask_only_to_arrive()[kept] & (
        pickups["earliest"] == fleet.problem.pickups["earliest"][kept]
    )
    requests = {
        "id": request_ids.column(kept),
        "time": instance.internal.requests["time"][kept],
        "origin": nodes.column(pickups["node"]),
        "destination": nodes.column(dropoffs["node"]),
        "passengers": instance.internal.requests["passengers"][kept],
        "earliest_pickup": np.where(is_derived, np.nan, pickups["earliest"]),
        "latest_pickup": np.where(
            carrier[kept] < 0, np.maximum(_limits(pickups["latest"]), pickups["earliest"]), np.nan
        ),
        "earliest_dropoff": np.where(dropoffs["earliest"] >= 0, dropoffs["earliest"], np.nan),
        "latest_dropoff": _limits(dropoffs["latest"]),
        "max_ride": _limits(dropoffs["max_ride"]),
        "onboard": vehicle_ids.column(carrier[kept]),
        "pickup_time": boarded[kept],
        "together": np.where(bundle == ALONE, np.nan, bundle),
        **_columns_of(instance.requests, kept, _KEPT_AS_THEY_ARE),
    }
    batch = Instance(
        instance.network,
        pd.DataFrame(requests),
        pd.DataFrame(vehicles),
        Service(stop_time=problem.stop_time, max_early=instance.service.max_early),
        stations=instance.stations,
        plans=pd.DataFrame(plans),
        breaks=_breaks_left(fleet, on_duty),
        zero=instance.zero,
    )
    return with_provenance(batch, seats_wheelchair_riders=instance.internal.provenance.seats_wheelchair_riders)


def _as_it_can_be_stated(fleet: Fleet, open_requests: Ints) -> Problem:
    """An instance has an order only of legs that are served as one. Between those booked apart, a time is fixed."""
    problem = fleet.current
    handovers = fleet.handovers.within(fleet.routes, open_requests)
    is_apart = ~handovers.in_one_bundle(problem)
    if not is_apart.any():
        return problem
    times = times_near(problem, handovers, fleet.routes, times_between(problem, handovers, fleet.routes, 0.5))
    return handed_over_at(problem, handovers[is_apart], times[is_apart])


def _still_possible(fleet: Fleet, problem: Problem, requests: Ints) -> Ints:
    """Without those whose windows another leg of their riders has shut, which no instance can state."""
    legs = np.intersect1d(requests, fleet.handovers.requests())
    pickups, dropoffs = problem.pickups[legs], problem.dropoffs[legs]
    misses_pickup = pickups["earliest"] > pickups["latest"] + SLACK
    misses_dropoff = np.maximum(pickups["earliest"], dropoffs["earliest"]) > dropoffs["latest"] + SLACK
    return requests[~with_linked(fleet.problem, legs[misses_pickup | misses_dropoff])[requests]]


def _columns_of(table: pd.DataFrame, rows: Ints, beginnings: tuple[str, ...]) -> dict[str, Any]:
    return {str(column): table[column].to_numpy()[rows] for column in table if str(column).startswith(beginnings)}


def _breaks_left(fleet: Fleet, vehicles: Ints) -> pd.DataFrame:
    states = fleet.current.vehicles
    drivers = np.repeat(vehicles, states["breaks"][vehicles])
    numbers = np.arange(len(drivers)) - np.searchsorted(drivers, drivers)
    breaks = pd.DataFrame(fleet.problem.breaks[states["first_break"][drivers] + numbers])
    # A vehicle may be ready a rounding error after a latest start.
    latest = np.maximum(breaks["latest"], states["ready"][drivers])
    return breaks.assign(vehicle=fleet.instance.internal.vehicle_ids.column(drivers), latest=latest)


def _limits(times: Floats) -> Floats:
    return np.where(times > NEVER / 2, np.nan, times)
