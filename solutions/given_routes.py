"""Makes a result of routes that come from anywhere."""

import math
import time
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fleetform.errors import InputError, some
from fleetform.instances import Instance
from fleetform.instances.breaks import BREAK_NAME
from fleetform.instances.instance import recorded_settings
from fleetform.instances.plans import promised
from fleetform.reading.table_files import read_table
from fleetform.reading.tables import as_table
from fleetform.routing.actions import request_of
from fleetform.routing.build import build_problem
from fleetform.routing.faults import route_fault
from fleetform.routing.handovers import handovers_of
from fleetform.routing.in_order import require_order
from fleetform.routing.measure import measure_driving
from fleetform.routing.named_routes import Route, RouteReader
from fleetform.routing.problem import Problem
from fleetform.routing.requests import NOT_CHOSEN, never_served, open_requests, riders_by_deadline
from fleetform.routing.routes import Routes
from fleetform.routing.terms import in_split_bundle
from fleetform.routing.timetable import route_costs
from fleetform.solutions.backdrop import scene_tables, with_driven_links
from fleetform.solutions.money import service_figures
from fleetform.solutions.plan_tables import driving_figures, planned_tables, tidy
from fleetform.solutions.result import TABLES, Result, new_result, require_result
from fleetform.solutions.whole_trips import trip_figures, with_whole_trips
from fleetform.writing import PathLike

GivenRoutes = Mapping[Any, Route] | Result | PathLike


def evaluate(instance: Instance, routes: GivenRoutes, *, objective: str = "time") -> Result:
    """Time and cost routes from any source, as a result that can be checked, plotted and written.

    Args:
        instance: The requests and the fleet.
        routes: By vehicle id, a sequence of (request id, "pickup" or "dropoff"). A rider on board has only a drop-off,
            and a vehicle that is not named has no route. A `Result`, its folder or a stops.csv gives its own routes.
        objective: What `cost` counts: "time" (seconds driven), "distance" (metres), "delay" (the riders' seconds) or
            "cost" (money).

    Returns:
        The plan with its times and breaks. Its status is "feasible": nothing is proved about it.

    Raises:
        InputError: If the routes break a limit, a promise or the order of legs. The message names the cause.

    Example:
        >>> from fleetform import evaluate
        >>> from fleetform.instances import generate_grid
        >>> town = generate_grid(size=4, requests=6, vehicles=3)
        >>> plan = evaluate(town, {0: [(2, "pickup"), (2, "dropoff")]})
        >>> plan.status, plan.summary["served"]
        ('feasible', 1)
    """
    started = time.perf_counter()
    problem = build_problem(instance, objective)
    plan = read_plan(instance, problem, routes, "The plan")
    left_out = open_requests(instance)
    left_out[plan.waiting()] = False
    unserved = [*instance.internal.request_ids.values[left_out], *instance.internal.unusable.ids.values]
    if instance.service.serve_all and unserved:
        raise InputError(f"The plan leaves out {some(unserved)}, but every request of this instance must be served.")
    reasons = never_served(instance, problem, left_out)
    reasons[left_out & ~reasons.astype(bool)] = NOT_CHOSEN
    settings = {"method": "given", "objective": objective}
    return routes_result(
        instance, problem, plan, reasons, {"status": "feasible"}, settings, time.perf_counter() - started
    )


def routes_result(
    instance: Instance,
    problem: Problem,
    routes: Routes,
    reasons: NDArray[np.object_],
    figures: Mapping[str, Any],
    settings: Mapping[str, Any],
    wall_seconds: float,
) -> Result:
    """A result like that of `solve`, without a bound on its cost. `figures` has its status, and any more."""
    problem = require_order(instance, problem, handovers_of(instance, problem), routes, "The plan")
    tables = planned_tables(instance, problem, routes, reasons) | scene_tables(instance)
    tables["requests"] = with_whole_trips(instance, tables["requests"])
    tables = with_driven_links(instance.network, tables)
    driving = measure_driving(problem, routes)
    measured = {
        "status": None,
        "stopped_by": None,
        "cost": tidy(math.fsum(route_costs(problem, routes))),
        "bound": None,
        "gap": None,
        **driving_figures(instance, driving),
        **service_figures(instance, problem, routes, driving),
        **trip_figures(tables["requests"]),
        "vehicles_used": np.count_nonzero(routes.size),
    }
    recorded = {**settings, **recorded_settings(instance)}
    return new_result("solve", {**measured, **figures}, recorded, wall_seconds, tables, zero=instance.zero)


def read_plan(instance: Instance, problem: Problem, given: GivenRoutes, author: str) -> Routes:
    """The routes in arrays. Raises InputError, beginning with `author`, unless they keep every limit and promise."""
    ids = instance.internal
    named = given if isinstance(given, Mapping) else _routes_in(given)
    onboard = riders_by_deadline(instance, problem)
    reader = RouteReader(instance, onboard, np.flatnonzero(ids.requests["onboard"] < 0), author)
    unnamed = np.setdiff1d(np.flatnonzero(onboard.size), [ids.vehicle_ids.find(vehicle) for vehicle in named])
    routes = reader.routes({**named, **dict.fromkeys(ids.vehicle_ids.values[unnamed], ())})

    served = routes.waiting()
    if len(dropped := np.setdiff1d(promised(ids.plans), served)):
        raise InputError(f"{author} leaves out {some(ids.request_ids.values[dropped])}, which the instance promises.")
    reasons = never_served(instance, problem, open_requests(instance))
    for request in served[reasons[served].astype(bool)][:1]:
        raise InputError(f'{author} serves "{ids.request_ids.values[request]}", which no plan may: {reasons[request]}.')
    delivered = np.unique(request_of(routes.steps()[1]))
    if len(split := delivered[in_split_bundle(problem, delivered)]):
        names = some(ids.request_ids.values[split])
        raise InputError(f"{author} serves {names}, but not all the requests that go together with it.")
    for vehicle in np.flatnonzero(np.isinf(route_costs(problem, routes)))[:1].tolist():
        cause = route_fault(instance, problem, vehicle, routes.route(vehicle))
        raise InputError(f'{author} has a route for vehicle "{ids.vehicle_ids.values[vehicle]}" that {cause}.')
    require_order(instance, problem, handovers_of(instance, problem), routes, author)
    return routes


def _routes_in(result: Result | PathLike) -> dict[Any, list[tuple[Any, str]]]:
    require_result(result, "A plan")
    if isinstance(result, Result):
        if "stops" not in result.tables:
            raise InputError("This result has no stops, so it holds no plan.")
        stops = as_table(result.stops, "stops", TABLES["stops"])
    else:
        path = Path(result)
        stops = read_table(path / "stops.csv" if path.is_dir() else path, TABLES["stops"])
    # Breaks are placed anew, as the times are.
    stops.keep([row for row, action in enumerate(stops.cells["action"]) if str(action).lower() != BREAK_NAME])
    steps = list(zip(stops.names("vehicle"), stops.names("request"), stops.names("action"), strict=True))
    stops.raise_faults()
    routes = defaultdict(list)
    for vehicle, request, action in steps:
        routes[vehicle].append((request, str(action).lower()))
    return routes
