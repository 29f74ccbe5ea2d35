"""Makes the figures and tables of a finished simulation's result."""

from typing import Any

import numpy as np
import pandas as pd

from fleetform.instances.admission import comes_before, unusable_before
from fleetform.routing.actions import is_pickup, request_of
from fleetform.routing.measure import Driving
from fleetform.simulate.dispatch.lookahead import Lookahead
from fleetform.simulate.fleet.fleet import SimulatedFleet
from fleetform.simulate.fleet.history import History, legs_before
from fleetform.simulate.loop import Simulation
from fleetform.simulate.measures.metrics import MeasuredSpan, Metrics, Span, lateness
from fleetform.simulate.settings import SimulationSettings
from fleetform.simulate.traffic.road_fleet import RoadFleet
from fleetform.solutions.money import money_figures
from fleetform.solutions.plan_tables import plan_tables, tidy
from fleetform.solutions.whole_trips import with_whole_trips


def outcome(
    simulation: Simulation, settings: SimulationSettings, demand: Span, measured: MeasuredSpan, ahead: Lookahead | None
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """Make a run's figures and tables. An interrupted run is reported as one that admitted no more requests."""
    fleet = simulation.fleet
    instance = fleet.instance
    stopped_at = simulation.stopped_at
    if stopped_at is not None:
        demand = (demand[0], min(demand[1], stopped_at))
        if settings.warm_up is not None:
            measured = MeasuredSpan(measured.start, demand[1])

    gridlock = fleet.loading.gridlock() if isinstance(fleet, RoadFleet) else None
    reasons = simulation.reasons.copy()
    if gridlock:
        # This is the reason of those who were accepted and never arrived.
        reasons[~np.isnan(simulation.accepted) | (instance.internal.requests["onboard"] >= 0)] = "gridlock"

    history = _with_people(fleet, fleet.history())
    tables = plan_tables(instance, fleet.problem, fleet.stops_and_breaks(), reasons)
    tables["legs"] = fleet.leg_table(history)
    requests = tables["requests"].assign(accepted=simulation.accepted, promised_pickup=tidy(fleet.promises.pickup))
    if settings.traffic or settings.estimate:
        requests["late"] = lateness(instance, fleet.problem, requests)
    metrics = Metrics(fleet, history, requests, demand, measured)
    tables |= metrics.tables(simulation.batches)
    tables["requests"] = with_whole_trips(instance, tables["requests"])
    if stopped_at is not None:
        has_come = np.concatenate([comes_before(instance, stopped_at), unusable_before(instance, stopped_at)])
        tables["requests"] = tables["requests"][has_come].reset_index(drop=True)

    figures: dict[str, Any] = {"stopped_by": None if stopped_at is None else "interrupted"}
    figures |= metrics.figures(tables) | _money(fleet, history, stopped_at)
    if ahead:
        figures |= {"lookahead": ahead.seconds, "lookahead_reason": ahead.reason}
    if settings.traffic and isinstance(fleet, RoadFleet):
        ran_to_the_end = not gridlock and stopped_at is None
        figures["mu"] = fleet.loading.congestion(demand[0]) if ran_to_the_end else None
        figures["gridlock"] = gridlock
        if gridlock:
            figures["message"] = gridlock["message"]
    return figures, tables


def _with_people(fleet: SimulatedFleet, history: History) -> History:
    """Make the legs' `load` count the riders in wheelchairs too. The log has only the seats taken."""
    arrays = fleet.instance.internal
    stops, legs, _ = history
    unseated = arrays.people() - arrays.requests["passengers"]
    if not unseated.any():
        return history
    carriers = arrays.requests["onboard"]
    following = legs_before(stops, fleet.problem.actions["node"][stops.action], legs, arrays.vehicles["node"])
    vehicles = np.concatenate([carriers[carriers >= 0], stops.vehicle])
    first = np.concatenate([np.searchsorted(legs["vehicle"], carriers[carriers >= 0]), following])
    of_stops = np.where(is_pickup(stops.action), 1, -1) * unseated[request_of(stops.action)]
    changes = np.concatenate([unseated[carriers >= 0], of_stops])
    # Each change holds from its first leg to its vehicle's last.
    beyond = np.searchsorted(legs["vehicle"], vehicles, side="right")
    steps = np.bincount(first, changes, len(legs) + 1) - np.bincount(beyond, changes, len(legs) + 1)
    legs = legs.copy()
    legs["load"] += np.cumsum(steps)[:-1].astype(legs["load"].dtype)
    return history._replace(legs=legs)


def _money(fleet: SimulatedFleet, history: History, stopped_at: float | None) -> dict[str, Any]:
    """Cost the whole run. A vehicle that serves anyone is on duty from its first drive or stop to its last."""
    problem = fleet.problem
    stops, legs, _ = history
    size = len(problem.vehicles)
    seconds = np.bincount(legs["vehicle"], legs["end"] - legs["start"], size).astype(np.float64)
    metres = np.bincount(legs["vehicle"], legs["length"], size).astype(np.float64)
    stopping = problem.stop_time + problem.actions["service"][stops.action]
    begins = stops.time - stopping * is_pickup(stops.action)
    first, last = np.full(size, np.inf), np.full(size, -np.inf)
    vehicles = np.concatenate([stops.vehicle, legs["vehicle"]])
    np.minimum.at(first, vehicles, np.concatenate([begins, legs["start"]]))
    np.maximum.at(last, vehicles, np.concatenate([begins + stopping, legs["end"]]))
    on_duty = (last - first)[np.unique(stops.vehicle)]
    figures = money_figures(fleet.instance, problem, (stops.vehicle, stops.action), Driving(seconds, metres), on_duty)
    if stopped_at is not None and "penalties" in figures:
        figures["penalties"] -= np.nansum(problem.terms["penalty"][~comes_before(fleet.instance, stopped_at)])
    return figures
