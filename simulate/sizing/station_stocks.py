"""The stock that each station needs, by the procedure of Fiedler et al. (2022, section 2.2.1)."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fleetform.errors import require_number
from fleetform.instances import Instance
from fleetform.instances.planning import fit_for_all
from fleetform.jit import Ints
from fleetform.progress import step
from fleetform.reading.options import said_before
from fleetform.routing.in_order import in_order, riders_in_clashes
from fleetform.routing.problem import NO_NODE
from fleetform.routing.routes import Routes
from fleetform.routing.schedule import boarding_after
from fleetform.routing.terms import in_split_bundle
from fleetform.routing.timetable import route_costs
from fleetform.simulate.fleet.fleet import FleetView
from fleetform.simulate.loop import ControlPolicy, Simulation
from fleetform.simulate.rebalancing.stations import (
    STATION_INTERVAL,
    STATION_SURPLUS,
    STATION_TARGET,
    StationRule,
    nearest_stations,
    station_nodes,
)
from fleetform.solving.methods.task import Assignment
from fleetform.solving.phases import Stopwatch
from fleetform.solving.solvers.settings import SolverSettings


class _ShortageError(Exception):
    """A request found its nearest station empty. The arguments are the station's node and the time."""


def size_stations(
    instance: Instance,
    shrink: float,
    settings: SolverSettings,
    batch: float = 30.0,
    rebalance_every: float = STATION_INTERVAL,
    station_target: float = STATION_TARGET,
    station_surplus: float = STATION_SURPLUS,
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """The last stocks with which every request finds a vehicle of its own parked at its nearest station."""
    require_number("batch", batch)
    require_number("rebalance_every", rebalance_every, least=0.001)
    stations = station_nodes(instance)
    nearest = nearest_stations(stations, instance.network.internal.times_from(stations))
    home = nearest[instance.internal.requests["origin"]]
    full = np.bincount(np.searchsorted(stations, home[home >= 0]), minlength=len(stations))
    equipment = fit_for_all(instance)
    shortage: dict[str, Any] = {}

    def fleet_of(stock: Ints) -> pd.DataFrame:
        nodes = instance.internal.node_ids.column(np.repeat(stations, stock))
        return pd.DataFrame({"id": np.arange(len(nodes)), "node": nodes, **equipment})

    def served_with(stock: Ints) -> int | None:
        with said_before():
            simulation = Simulation(instance.replace(vehicles=fleet_of(stock)))
        rule = StationRule(simulation.fleet, station_target, station_surplus, settings)
        try:
            simulation.run(ControlPolicy(partial(_from_nearest_station, home), batch, rule, rebalance_every))
        except _ShortageError as error:
            shortage.update(node=instance.internal.node_ids.values[error.args[0]], time=error.args[1])
            return None
        return int(np.count_nonzero(~np.isnan(simulation.accepted)))

    # A vehicle per request is enough: rebalancing takes only what a station has beyond its initial stock.
    best = full
    served = None
    factor = 1.0
    trials = []
    while best.max() > 1:
        factor *= shrink
        if ((stock := np.ceil(full * factor - 1e-9).astype(np.int64)) == best).all():
            continue
        outcome = served_with(stock)
        trials.append((stock.sum(), factor, outcome is not None))
        step(f"{stock.sum():,} vehicles: {'a station runs out' if outcome is None else 'enough'}")
        if outcome is None:
            break
        best, served = stock, outcome
    figures = {
        "status": "feasible",
        "vehicles": best.sum(),
        "requests": len(home),
        "served": served_with(best) if served is None else served,
        "simulations": len(trials) + (served is None),
        "shortage": shortage or None,
        "stock": [
            {"node": node, "vehicles": count}
            for node, count in zip(instance.internal.node_ids.values[stations], best, strict=True)
        ],
    }
    tried = pd.DataFrame(trials, columns=["vehicles", "factor", "enough"])
    return figures, {"vehicles": fleet_of(best), "trials": tried}


def _from_nearest_station(home: Ints, view: FleetView, requests: Ints, _: Stopwatch) -> Assignment:
    """Give each request a vehicle of its own from its `home` station, unless even that could not keep the limits."""
    problem = view.problem
    requests = requests[home[requests] != NO_NODE]
    requests = requests[np.argsort(home[requests], kind="stable")]
    trips = Routes.direct(requests)
    at_home = np.repeat(problem.vehicles[:1], len(requests))
    at_home["node"] = home[requests]
    at_home["ready"] = view.now
    at_home["boarding"] = boarding_after(view.now, problem.stop_time)
    possible = np.flatnonzero(np.isfinite(route_costs(problem.with_vehicles(at_home), trips)))
    possible = possible[~in_split_bundle(problem, requests[possible])]
    homes = home[requests[possible]]

    # With both sorted by station, a station's n-th request takes its n-th parked vehicle.
    parked = view.parked()
    parked = parked[np.argsort(problem.vehicles["node"][parked], kind="stable")]
    nodes = problem.vehicles["node"][parked]
    turn = np.searchsorted(nodes, homes) + np.arange(len(homes)) - np.searchsorted(homes, homes)
    if (empty := homes[turn >= np.searchsorted(nodes, homes, side="right")]).size:
        raise _ShortageError(empty[0], view.now)
    routes = view.routes.replaced(parked[turn], trips.take(possible))
    if in_order(problem, view.handovers, routes) is None:
        routes = routes.without(np.intersect1d(riders_in_clashes(problem, view.handovers, routes), requests))
    return Assignment(routes)
