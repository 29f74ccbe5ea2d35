"""The built-in dispatchers and their table, and the wrapper that puts a user's own on the same footing."""

import logging
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fleetform.errors import InputError, SolverError
from fleetform.formulations.algebra import Block
from fleetform.instances import Instance
from fleetform.jit import Ints
from fleetform.network.travel.straight import LinearFit, StraightLines
from fleetform.network.travel.times import pair_lengths, pair_times
from fleetform.routing.actions import named_route
from fleetform.routing.named_routes import Route
from fleetform.routing.routes import Routes
from fleetform.routing.timetable import route_costs
from fleetform.simulate.dispatch.batch import Batch, route_reader
from fleetform.simulate.dispatch.lookahead import Lookahead, assign_until
from fleetform.simulate.fleet.fleet import FleetView
from fleetform.solving.embedding.block import Source, embedding_of
from fleetform.solving.methods.table import METHODS, assign
from fleetform.solving.methods.task import Assignment, Method, MethodSettings, Task
from fleetform.solving.phases import Stopwatch
from fleetform.solving.proof import Bounds, Certificate
from fleetform.solving.warmup import compile_kernels

_log = logging.getLogger("fleetform")

ESTIMATES = ("straight-line",)
SOLVER_ERROR = "solver_error"
_FAILURES_SHOWN = 5

Dispatcher = Callable[[Batch], Mapping[Hashable, Route] | Block]
# A dispatcher as the loop calls it, with the positions of the open requests.
ArrayDispatcher = Callable[[FleetView, Ints, Stopwatch], Assignment]


class BuiltInDispatcher(NamedTuple):
    method: Method  # solves each batch
    vehicles_per_request: int | None = None  # the default of that cut-off
    own_cars: bool = False  # there is no fleet and no batch: each request drives itself


DISPATCHERS = {
    "vga": BuiltInDispatcher(METHODS["vga"]),
    "insertion": BuiltInDispatcher(METHODS["insertion"]),
    # Paths are too dear to find for every vehicle that could serve a request.
    "multipath": BuiltInDispatcher(METHODS["multipath"], vehicles_per_request=8),
    "private": BuiltInDispatcher(METHODS["insertion"], own_cars=True),
}


class MethodDispatcher:
    """Solves each batch by one of our methods. Where the solver fails, insertion stands in for that batch."""

    def __init__(self, settings: MethodSettings, lookahead: Lookahead | None) -> None:
        self._settings = settings
        self._lookahead = lookahead
        self._failures = 0

    def __call__(self, view: FleetView, requests: Ints, watch: Stopwatch) -> Assignment:
        new_task = partial(Task, view.problem, view.routes, requests, roads=view.roads, handovers=view.handovers)
        task = new_task(self._settings, watch)
        try:
            return assign_until(view.now + self._lookahead.seconds, task) if self._lookahead else assign(task)
        except SolverError as error:
            self._failures += 1
            if self._failures <= _FAILURES_SHOWN:
                _log.warning("At %g s, the batch is left to insertion. %s", view.now, error)
        stand_in = replace(self._settings, method=METHODS["insertion"], multipath=None)
        return assign(new_task(stand_in, watch))._replace(bounds=Bounds(stopped_by=SOLVER_ERROR))


def calibrated(instance: Instance) -> StraightLines:
    """The lines that best fit the fastest paths of the instance's own trips."""
    network = instance.network.internal
    origins = instance.internal.requests["origin"]
    destinations = instance.internal.requests["destination"]
    points = network.points()
    seconds = pair_times(network.travel, origins, destinations)
    metres = pair_lengths(network.travel, origins, destinations)
    trips = np.isfinite(seconds) & (origins != destinations)
    straight = np.linalg.norm(points[origins] - points[destinations], axis=1)[trips]
    return StraightLines(points, LinearFit.fitted(straight, seconds[trips]), LinearFit.fitted(straight, metres[trips]))


class EstimatingDispatcher:
    """Inserts by straight-line estimates of the times, for vehicles that drive the real roads (Fiedler et al. 2018).

    So riders' limits do not bind as driven. Shifts and missing roads still do.
    """

    def __init__(self, instance: Instance, settings: MethodSettings) -> None:
        self._lines: Any = calibrated(instance)
        self._settings = settings
        compile_kernels(settings.method, False, self._lines)

    def __call__(self, view: FleetView, requests: Ints, watch: Stopwatch) -> Assignment:
        """Assign a batch. A vehicle keeps its plan if it is late by the estimate, or cannot drive the new one."""
        estimated = view.problem._replace(travel=self._lines)
        free = np.flatnonzero(np.isfinite(route_costs(estimated, view.routes)))
        found = assign(Task(estimated.with_only(free), view.routes.take(free), requests, self._settings, watch))
        routes = view.routes.replaced(free, found.routes)
        stuck = np.flatnonzero(np.isinf(route_costs(view.as_driven, routes)))
        return found._replace(routes=routes.replaced(stuck, view.routes.take(stuck)))

    def figures(self) -> dict[str, Any]:
        """The fitted line, for the summary."""
        seconds = self._lines.seconds
        return {"estimate_base_seconds": seconds.base, "estimate_seconds_per_km": 1000 * seconds.slope}


def by_users_dispatcher(dispatcher: Dispatcher, view: FleetView, requests: Ints, watch: Stopwatch) -> Assignment:
    """Ask a user's dispatcher. The certificate of a block is that of the model in which it was solved."""
    with watch("search"):
        batch = Batch(view, requests)
        answer = dispatcher(batch)
        embedding = embedding_of(answer)
        if not embedding:
            return Assignment(route_reader(view, requests).routes(answer))
        try:
            routes = embedding.routes()
        except InputError as error:
            raise InputError(f"At {view.now:g} s, the dispatcher returned a block without a plan. {error}") from None
        if view.plans_on_free_flow and embedding.source.scope is batch.internal:
            routes = batch.internal.fleet_routes(routes, view.routes)
        else:
            routes = route_reader(view, requests).routes(_named(embedding.source, routes))
        outcome = embedding.require_solution().outcome
        certificate = Certificate(outcome.status, outcome.stopped_by, outcome.objective, outcome.bound, outcome.gap)
        work = Bounds(proved_by=outcome.proved_by, nodes=outcome.nodes)
        return Assignment(routes, work, embedding.group_count, of_model=certificate)


def _named(source: Source, routes: Routes) -> dict[Hashable, Route]:
    """The routes of a block that was made of some instance, which shares only its ids with the simulation."""
    # A vehicle that has no route, and had none, need not be named.
    concerned = np.flatnonzero(routes.size + source.presolved.routes.size)
    scope = source.scope
    return {
        scope.vehicle_ids.values[vehicle]: named_route(routes.route(vehicle), scope.request_ids.values)
        for vehicle in concerned.tolist()
    }
