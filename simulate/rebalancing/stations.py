"""Keeps the stations stocked with idle vehicles (Fiedler et al. 2022)."""

import logging

import numpy as np

from fleetform.errors import InputError, SolverError, require_number
from fleetform.instances import Instance
from fleetform.jit import Floats, Ints
from fleetform.network.travel.times import pair_lengths, pair_times
from fleetform.simulate.fleet.fleet import FleetView, SimulatedFleet
from fleetform.solving.planning.rebalancing import transport
from fleetform.solving.solvers.settings import SolverSettings

STATION_INTERVAL = 60.0
STATION_TARGET = 0.85
STATION_SURPLUS = 0.05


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
    """Returns idle vehicles to the nearest station, and refills the stations that run low (Fiedler et al. 2022).

    A station's stock is its parked vehicles and those on their way to it. One below `target` times its initial
    stock is filled to that. One at least `surplus` above its initial stock gives parked vehicles, down to that stock.
    """

    def __init__(self, fleet: SimulatedFleet, target: float, surplus: float, settings: SolverSettings) -> None:
        require_number("station_target", target, most=1)
        require_number("station_surplus", surplus)
        self._stations = station_nodes(fleet.instance)
        self._settings = settings
        seconds = fleet.instance.network.internal.trees(self._stations).time
        fleet.repositioning.parking[:] = nearest_stations(self._stations, seconds)
        fleet.repositioning.parking[self._stations] = self._stations
        self._initial = self._count(fleet.repositioning.parking[fleet.problem.vehicles["node"]])
        self._target = np.floor(target * self._initial + 1e-9).astype(np.int64)
        self._rich = (1 + surplus) * self._initial - 1e-9

    def __call__(self, view: FleetView, refused: Ints) -> tuple[Ints, Ints]:
        problem = view.problem
        idle = view.idle()
        nodes = problem.vehicles["node"]
        goals = view.goals
        parked = view.parked()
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
            logging.getLogger("fleetform").warning("At %g s, no station is refilled. %s", view.now, error)
            return parked[:0], parked[:0]
        leaving = [
            parked[nodes[parked] == node][:count]
            for node, count in zip(self._stations[sources], moves.sum(axis=1), strict=True)
        ]
        return np.concatenate(leaving), np.concatenate([np.repeat(self._stations[sinks], row) for row in moves])

    def _count(self, nodes: Ints) -> Ints:
        """How many of the nodes are each station's."""
        return np.bincount(nodes[nodes >= 0], minlength=self._stations[-1] + 1)[self._stations]
