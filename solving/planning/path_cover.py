"""The exact minimum fleet when nobody shares and nobody waits (Vazifeh et al. 2018)."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fleetform.errors import InputError
from fleetform.formulations import path_cover
from fleetform.formulations.algebra import model_of
from fleetform.heuristics.path_cover import Trips, chain_trips, mark_followers, trips_of
from fleetform.instances import Instance
from fleetform.instances.planning import fit_for_all
from fleetform.jit import Ints
from fleetform.routing.build import build_problem
from fleetform.routing.handovers import handovers_of, with_necessary_limits
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes
from fleetform.routing.terms import with_linked
from fleetform.solutions.plan_tables import tidy
from fleetform.solving.proof import Bounds, certify, proof_figures, rounded_up
from fleetform.solving.solvers.model_files import save_model
from fleetform.solving.solvers.run import run_solver
from fleetform.solving.solvers.settings import SolverSettings

_MOST_LINKS = 2_000_000


def fewest_vehicles(
    instance: Instance, settings: SolverSettings, plain: bool, write_model: Path | None
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """The figures and tables of a minimum path cover. `plain` has the solver find it, from every link."""
    problem, rows = build_problem(instance, "time"), instance.internal.requests
    drivable = (rows["origin"] != rows["destination"]) & np.isfinite(problem.dropoffs["ideal"])
    drivable &= ~instance.internal.go_with_unusable()
    problem = with_necessary_limits(problem, handovers_of(instance, problem), Routes.empty(len(problem.vehicles)))
    trips = trips_of(problem, np.flatnonzero(~with_linked(problem, np.flatnonzero(~drivable))))
    if plain or write_model:
        after, bounds = _by_solver(problem, trips, settings, write_model)
    else:
        after, least = chain_trips(problem, trips, settings.deadline())
        bounds = Bounds(least, stopped_by="time_limit", proved_by="lp", root_bound=least)

    heads = np.setdiff1d(np.arange(len(after)), after)
    vehicle = np.full(len(after), -1)
    vehicle[heads] = np.arange(len(heads))
    for trip in np.flatnonzero(after >= 0).tolist():
        vehicle[after[trip]] = vehicle[trip]
    order = np.argsort(vehicle, kind="stable")
    chains = {
        "vehicle": vehicle[order],
        "request": instance.internal.request_ids.column(trips.request[order]),
        "pickup": tidy(trips.pickup[order]),
        "dropoff": tidy(trips.dropoff[order]),
    }
    fleet = {
        "id": np.arange(len(heads)),
        "node": instance.internal.node_ids.column(rows["origin"][trips.request[heads]]),
        **fit_for_all(instance),
    }
    figures = {
        **proof_figures(certify(len(heads), bounds, settings.gap, served=None), bounds),
        "vehicles": len(heads),
        "requests": len(rows),
        "served": len(after),
        "solver": settings.solver if plain or write_model else None,
    }
    return figures, {"vehicles": pd.DataFrame(fleet), "chains": pd.DataFrame(chains)}


def _by_solver(
    problem: Problem, trips: Trips, settings: SolverSettings, write_model: Path | None
) -> tuple[Ints, Bounds]:
    follows, followers, links = np.zeros(len(trips.request), dtype=np.bool_), {}, 0
    for trip in range(len(follows)):
        mark_followers(problem, trips, trip, follows)
        followers[trip] = np.flatnonzero(follows).tolist()
        if (links := links + len(followers[trip])) > _MOST_LINKS:
            raise InputError(f"The trips have more than {_MOST_LINKS:,} links. Leave out --plain and --write-model.")
    model = model_of("fleet", "fleet", path_cover(followers))
    if write_model:
        save_model(model, write_model, [f"This is the whole path cover, with {links:,} links between trips."])
    model.fleet.first.set_values(dict.fromkeys(followers, 1))
    result = run_solver(model, settings, warm_start=True)
    after = np.full(len(follows), -1)
    for (trip, follower), variable in model.fleet.link.items():
        if variable.value > 0.5:
            after[trip] = follower
    least = int(rounded_up(max(result.bound or 0, 0), whole=True))
    return after, Bounds(least, stopped_by=result.stopped_by, proved_by="solver" if followers else "no column")
