"""The table of built-in rebalancers, and the wrapper that puts a user's own on the same footing."""

from collections.abc import Callable, Hashable, Mapping
from functools import partial

import numpy as np

from fleetform.errors import InputError
from fleetform.heuristics.matching import matched_pairs
from fleetform.jit import Ints
from fleetform.network.travel.times import times_into
from fleetform.simulate.dispatch.batch import Batch
from fleetform.simulate.fleet.fleet import FleetView, SimulatedFleet
from fleetform.simulate.rebalancing.coverage import FORECAST_INTERVAL, ForecastRule
from fleetform.simulate.rebalancing.forecast import Days
from fleetform.simulate.rebalancing.stations import STATION_INTERVAL, StationRule
from fleetform.solving.solvers.settings import SolverSettings

Rebalancer = Callable[[Batch], Mapping[Hashable, Hashable]]
# A rebalancer as the loop calls it. From the requests refused, it gives the vehicles to send and their goals.
ArrayRebalancer = Callable[[FleetView, Ints], tuple[Ints, Ints]]

# By name: the default seconds between a rebalancer's turns; None for one after each dispatch.
REBALANCERS = {"none": None, "stations": STATION_INTERVAL, "requests": None, "forecast": FORECAST_INTERVAL}


def new_rebalancer(
    rule: str | Rebalancer, fleet: SimulatedFleet, target: float, surplus: float, history: Days, solver: SolverSettings
) -> ArrayRebalancer | None:
    """Make the rebalancer that `rule` names or is. `target` and `surplus` are those of the stations."""
    if callable(rule):
        return partial(by_users_rebalancer, rule)
    if rule == "stations":
        return StationRule(fleet, target, surplus, solver)
    if rule == "forecast":
        return ForecastRule(fleet.view(), history, solver)
    return to_refused_requests if rule == "requests" else None


def by_users_rebalancer(rebalancer: Rebalancer, view: FleetView, refused: Ints) -> tuple[Ints, Ints]:
    goals = rebalancer(Batch(view, refused))
    author = f"At {view.now:g} s, the rebalancer"
    if not isinstance(goals, Mapping):
        raise InputError(f"{author} returned {type(goals).__name__}, not a mapping from vehicle ids to nodes.")
    ids = view.instance.internal
    pairs = [(ids.vehicle_ids.find(vehicle), ids.node_ids.find(node)) for vehicle, node in goals.items()]
    for (vehicle, node), pair in zip(goals.items(), pairs, strict=True):
        if min(pair) < 0:
            unknown = "node" if pair[0] >= 0 else "vehicle"
            raise InputError(f'{author} sent "{vehicle}" to "{node}", but there is no such {unknown}.')
    vehicles, nodes = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    return vehicles, nodes


def to_refused_requests(view: FleetView, refused: Ints) -> tuple[Ints, Ints]:
    """Match idle vehicles to the origins of refused requests, in the least total time (Alonso-Mora et al. 2017)."""
    if not len(refused):
        return refused, refused
    problem = view.problem
    idle = np.flatnonzero(view.idle())
    origins = problem.pickups["node"][refused]
    nodes, ready = (problem.vehicles[field][idle] for field in ("node", "ready"))
    seconds = times_into(problem.travel, nodes, origins)
    seconds += ready - view.now
    vehicles, requests = matched_pairs(seconds.T)
    return idle[vehicles], origins[requests]
