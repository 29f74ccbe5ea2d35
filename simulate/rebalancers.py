"""The table of built-in rebalancers, and the wrapper that puts a user's own on the same footing."""

from __future__ import annotations

import logging
from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fleetform.errors import InputError, SolverError, require_number
from fleetform.heuristics.matching import matched_pairs
from fleetform.instances import Instance
from fleetform.jit import Floats, Ints
from fleetform.network.travel.times import pair_lengths, pair_times, times_into
from fleetform.simulate.batch import Batch
from fleetform.simulate.fleet import Fleet
from fleetform.simulate.forecast.rule import FORECAST_INTERVAL, ForecastRule
from fleetform.solving.planning.rebalancing import transport
from fleetform.solving.solvers.settings import SolverSettings

if TYPE_CHECKING:
    from fleetform.simulate.settings import SimulationSettings

STATION_INTERVAL, STATION_TARGET, STATION_SURPLUS = 60.0, 0.85, 0.05

Rebalancer = Callable[[Batch], Mapping[Hashable, Hashable]]
# A rebalancer as the loop calls it. From the requests refused, it gives the vehicles to send and their goals.
ArrayRebalancer = Callable[[Fleet, Ints], tuple[Ints, Ints]]


def users_rebalancer(rebalancer: Rebalancer) -> ArrayRebalancer:
    def rebalance(fleet: Fleet, refused: Ints) -> tuple[Ints, Ints]:
        goals = rebalancer(Batch(fleet, refused))
        instance = fleet.instance
        fault = f"At {fleet.now:g} s, the rebalancer"
        if not isinstance(goals, Mapping):
            raise InputError(f"{fault} returned {type(goals).__name__}, not a mapping from vehicle ids to nodes.")
        pairs = [
            (instance.internal.vehicle_ids.find(vehicle), instance.internal.node_ids.find(node))
            for vehicle, node in goals.items()
        ]
        for (vehicle, node), pair in zip(goals.items(), pairs, strict=True):
            if min(pair) < 0:
                unknown = "node" if pair[0] >= 0 else "vehicle"
                raise InputError(f'{fault} sent "{vehicle}" to "{node}", but there is no such {unknown}.')
        vehicles, nodes = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        return vehicles, nodes

    return rebalance


def to_refused_requests(fleet: Fleet, refused: Ints) -> tuple[Ints, Ints]:
    """Idle vehicles to the origins of the requests left out, one each, in the least total time (Alonso-Mora et al.)."""
    if not len(refused):
        return refused, refused
    problem = fleet.current
    idle = np.flatnonzero(fleet.idle())
    origins = problem.pickups["node"][refused]
    nodes, ready = (problem.vehicles[field][idle] for field in ("node", "ready"))
    seconds = times_into(problem.travel, nodes, origins)
    seconds += ready - fleet.now
    vehicles, requests = matched_pairs(seconds.T)
    return idle[vehicles], origins[requests]


def nearest_stations(stations: Ints, seconds: Floats) -> Ints:
    """Per column of `seconds`, which has a row per station: the nearest station's node, or -1 if there is no route."""
    return np.where(np.isfinite(seconds).any(axis=0), stations[seconds.argmin(axis=0)], -1)


def station_nodes(instance: Instance) -> Ints:
    if not len(instance.internal.station_nodes):
        raise InputError(
            "The instance has no stations. Make a stations.csv with `fleetform stations`, and pass --stations."
        )
    return np.unique(instance.internal.station_nodes)


class StationRule:
    """Idle vehicles return to the nearest station, and stations that run low are refilled (Fiedler et al. 2022).

    A station's stock is its parked vehicles and those on their way to it. One below `target` times its initial
    stock is filled to that. One at least `surplus` above its initial stock gives parked vehicles, down to that stock.
    """

    def __init__(self, fleet: Fleet, target: float, surplus: float, settings: SolverSettings) -> None:
        require_number("station_target", target, most=1)
        require_number("station_surplus", surplus)
        self._stations, self._settings = station_nodes(fleet.instance), settings
        seconds = fleet.instance.network.internal.trees(self._stations).time
        fleet.errands.parking[:] = nearest_stations(self._stations, seconds)
        fleet.errands.parking[self._stations] = self._stations
        self._initial = self._count(fleet.errands.parking[fleet.problem.vehicles["node"]])
        self._target = np.floor(target * self._initial + 1e-9).astype(np.int64)
        self._rich = (1 + surplus) * self._initial - 1e-9

    def __call__(self, fleet: Fleet, refused: Ints) -> tuple[Ints, Ints]:
        problem = fleet.current
        idle, nodes, goals = fleet.idle(), problem.vehicles["node"], fleet.errands.goal
        parked = fleet.parked()
        stock = self._count(np.where(goals < 0, nodes, goals)[idle])
        spare = np.where(stock >= self._rich, np.minimum(stock - self._initial, self._count(nodes[parked])), 0)
        sources, sinks = np.flatnonzero(spare > 0), np.flatnonzero(stock < self._target)
        if not len(sources) or not len(sinks):
            return parked[:0], parked[:0]
        only_distance_costs = problem.vehicles["per_metre"].any() and not problem.vehicles["per_second"].any()
        measure = pair_lengths if only_distance_costs else pair_times
        costs = measure(problem.travel, self._stations[sources, None], self._stations[sinks])
        try:
            moves, _ = transport(spare[sources], (self._target - stock)[sinks], costs, self._settings)
        except SolverError as error:
            logging.getLogger("fleetform").warning("At %g s, no station is refilled. %s", fleet.now, error)
            return parked[:0], parked[:0]
        leaving = [
            parked[nodes[parked] == node][:count]
            for node, count in zip(self._stations[sources], moves.sum(axis=1), strict=True)
        ]
        return np.concatenate(leaving), np.concatenate([np.repeat(self._stations[sinks], row) for row in moves])

    def _count(self, nodes: Ints) -> Ints:
        """How many of the nodes are each station's."""
        return np.bincount(nodes[nodes >= 0], minlength=self._stations[-1] + 1)[self._stations]


class BuiltInRebalancer(NamedTuple):
    make: Callable[[Fleet, SimulationSettings], ArrayRebalancer | None]
    interval: float | None = None  # the default seconds between its turns; None for one after each dispatch


def _station_rule(fleet: Fleet, settings: SimulationSettings) -> StationRule:
    return StationRule(fleet, settings.station_target, settings.station_surplus, settings.assignment.solver)


def _forecast_rule(fleet: Fleet, settings: SimulationSettings) -> ForecastRule:
    return ForecastRule(fleet, tuple(settings.history), settings.assignment.solver)


REBALANCERS = {
    "none": BuiltInRebalancer(lambda *_: None),
    "stations": BuiltInRebalancer(_station_rule, STATION_INTERVAL),
    "requests": BuiltInRebalancer(lambda *_: to_refused_requests),
    "forecast": BuiltInRebalancer(_forecast_rule, FORECAST_INTERVAL),
}
