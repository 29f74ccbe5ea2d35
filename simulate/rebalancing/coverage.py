"""Sends parked vehicles to where the demand expected is worth the drive, by the `coverage_rebalancing` block.

A zone's need for vehicles is uncertain. Its k-th vehicle is worth a request's price times the chance that k are needed,
as in the newsvendor problem. So a quiet zone gets a vehicle from nearby, and a busy one gets many from afar.
"""

import logging
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo

from fleetform.errors import SolverError
from fleetform.formulations import coverage_rebalancing
from fleetform.heuristics.matching import matched_pairs
from fleetform.instances import Instance
from fleetform.jit import Floats, Ints
from fleetform.network.travel.times import pair_times
from fleetform.routing.actions import is_dropoff
from fleetform.routing.problem import NO_NODE
from fleetform.simulate.fleet.fleet import FleetView
from fleetform.simulate.rebalancing.forecast import Forecast
from fleetform.simulate.rebalancing.zones import NO_ZONE, DemandZones
from fleetform.solving.solvers.run import run_solver
from fleetform.solving.solvers.settings import SolverSettings

FORECAST_INTERVAL = 180.0
# A vehicle's reach, in seconds, is the service's `max_wait`.
_USUAL_REACH = 300.0  # where the service has none
_LONGEST_REACH = 900.0
_RADIUS = 0.4  # of a zone, in reaches
_COVERS = 0.7  # the reaches within which a zone's vehicles cover other zones
_WORTH = 6.0  # the reaches of driving that a request is worth
# The seconds of demand to prepare for.
_HORIZON = 1200.0
# Covering from another zone costs this share of the drive.
_COVERING = 0.6
# A busy vehicle that ends its route within the horizon counts as this much of one.
_OF_A_BUSY_ONE = 0.5
# The zones' needs are scaled down to at most this share of the vehicles that there are.
_OF_THE_SUPPLY = 0.8
# The tiers of a zone's demand end where the chance that one more vehicle is needed falls below these.
_CHANCES = (0.8, 0.4, 0.15, 0.05, 0.01)


class ForecastRule:
    """Rebalances by forecast. It keeps nothing that it could not work out again, so a resumed run goes on alike."""

    def __init__(self, view: FleetView, history: Sequence[Instance], settings: SolverSettings) -> None:
        self._forecast = Forecast(view.instance, history)
        self._has_history = bool(history)
        self._settings = settings
        self._reach = min(view.instance.service.max_wait or _USUAL_REACH, _LONGEST_REACH)
        self._drawn: tuple[int, DemandZones] | None = None

    def __call__(self, view: FleetView, refused: Ints) -> tuple[Ints, Ints]:
        parked = view.parked()
        zones = self._zones(view)
        if not len(parked) or zones is None:
            return parked[:0], parked[:0]
        samples = self._forecast.samples(view.now, _HORIZON)
        needed = zones.count(np.concatenate(samples)) / len(samples) * _vehicles_per_request(view)
        nodes = view.problem.vehicles["node"][parked]
        idle = zones.count(nodes)
        arriving = _arriving(view, zones)
        # Were every zone sure to need more than it can have, no vehicle would be worth more in one than in another.
        needed *= min(1, _OF_THE_SUPPLY * (idle + arriving).sum() / max(needed.sum(), 1))
        try:
            gains = self._parked_after(zones, idle, arriving, needed) - idle
        except SolverError as error:
            logging.getLogger("fleetform").warning("At %g s, no vehicle is rebalanced. %s", view.now, error)
            return parked[:0], parked[:0]

        goals = np.repeat(zones.centres, np.maximum(gains, 0))
        leaving = _leaving(zones.of(nodes), np.maximum(-gains, 0))
        rows, columns = matched_pairs(pair_times(view.problem.travel, nodes[leaving, None], goals))
        return parked[leaving[rows]], goals[columns]

    def _zones(self, view: FleetView) -> DemandZones | None:
        """Draw the zones. Without history, they are drawn anew each time that the run's requests have doubled."""
        known = 0 if self._has_history else self._forecast.known(view.now)
        known = 2 ** (known.bit_length() - 1) if known else 0
        if self._drawn is None or self._drawn[0] != known:
            origins = self._forecast.origins(known)
            if not len(origins):
                return None
            nodes = len(view.instance.internal.node_ids)
            self._drawn = known, DemandZones(view.initial.travel, nodes, origins, _RADIUS * self._reach)
        return self._drawn[1]

    def _parked_after(self, zones: DemandZones, idle: Ints, arriving: Ints, needed: Floats) -> Ints:
        demand = {zone: _tiers(mean, _WORTH * self._reach) for zone, mean in enumerate(needed.tolist()) if mean}
        if not demand or not len(zones.neighbours):
            return idle
        near = np.argwhere(zones.seconds <= _COVERS * self._reach)
        model = pyo.ConcreteModel(name="coverage")
        model.fleet = coverage_rebalancing(
            dict(enumerate(idle.tolist())),
            demand,
            {(source, target): float(zones.seconds[source, target]) for source, target in zones.neighbours.tolist()},
            reach={(one, other): _COVERING * float(zones.seconds[one, other]) for one, other in near.tolist()},
            arriving=dict(enumerate(arriving.tolist())),
        )
        model.objective = pyo.Objective(expr=model.fleet.cost)
        if run_solver(model, self._settings, warm_start=False).objective is None:
            return idle
        return np.array([round(pyo.value(model.fleet.parked[zone])) for zone in range(len(idle))])


def _vehicles_per_request(view: FleetView) -> float:
    """The vehicles that a request takes up, as the fleet is pooling now."""
    routes = view.routes
    requests = np.count_nonzero(is_dropoff(routes.steps()[1]))
    return np.count_nonzero(routes.size) / requests if requests else 1.0


def _arriving(view: FleetView, zones: DemandZones) -> Ints:
    """Per zone: the idle vehicles on their way there, and the busy ones that will end there soon."""
    goals = np.where(view.goals == NO_NODE, view.problem.vehicles["node"], view.goals)
    on_their_way = view.idle()
    on_their_way[view.parked()] = False
    nodes, times = view.route_ends()
    ending = zones.count(nodes[times <= view.now + _HORIZON])
    return np.asarray(zones.count(goals[on_their_way]) + np.floor(_OF_A_BUSY_ONE * ending).astype(np.int64))


def _tiers(mean: float, price: float) -> list[tuple[float, float]]:
    """Split a need with a Poisson distribution into tiers. Each has a number of vehicles, and their mean worth."""
    from scipy.special import pdtrc

    chances = pdtrc(np.arange(int(mean + 3 * mean**0.5) + 3), mean)
    ends = np.unique([0, *(np.count_nonzero(chances >= least) for least in _CHANCES)]).tolist()
    return [(last - first, price * float(chances[first:last].mean())) for first, last in pairwise(ends)]


def _leaving(zone_of: Ints, counts: Ints) -> Ints:
    """The positions of the first so many vehicles of each zone."""
    order = np.argsort(zone_of, kind="stable")
    order = order[zone_of[order] != NO_ZONE]
    rank = np.arange(len(order)) - np.searchsorted(zone_of[order], zone_of[order])
    return np.asarray(order[rank < counts[zone_of[order]]])
