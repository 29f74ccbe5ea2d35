"""The table of built-in dispatchers, and the wrapper that puts a user's own on the same footing."""

import logging
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fleetform.errors import InputError, SolverError
from fleetform.formulations.algebra import Block
from fleetform.jit import Ints
from fleetform.routing.actions import named_route
from fleetform.routing.named_routes import Route
from fleetform.simulate.dispatch.batch import Batch
from fleetform.simulate.dispatch.lookahead import Lookahead, assign_until
from fleetform.simulate.fleet.fleet import Fleet
from fleetform.solving.embedding.block import Embedding, embedding_of
from fleetform.solving.methods.table import METHODS, assign
from fleetform.solving.methods.task import Assignment, Method, MethodSettings
from fleetform.solving.phases import Stopwatch
from fleetform.solving.proof import Bounds, Certificate

_log = logging.getLogger("fleetform")

SOLVER_ERROR = "solver_error"
_FAILURES_SHOWN = 5

Dispatcher = Callable[[Batch], Mapping[Hashable, Route] | Block]
# A dispatcher as the loop calls it, with the positions of the open requests.
ArrayDispatcher = Callable[[Fleet, Ints, Stopwatch], Assignment]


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


def by_method(settings: MethodSettings, lookahead: Lookahead | None = None) -> ArrayDispatcher:
    """If the solver fails in a batch, insertion stands in for it."""
    failures = 0

    def dispatch(fleet: Fleet, requests: Ints, watch: Stopwatch) -> Assignment:
        nonlocal failures
        assigner = partial(assign_until, fleet.now + lookahead.seconds) if lookahead else assign
        try:
            return fleet.dispatch(requests, settings, watch, assigner)
        except SolverError as error:
            failures += 1
            if failures <= _FAILURES_SHOWN:
                _log.warning("At %g s, the batch is left to insertion. %s", fleet.now, error)
        stand_in = replace(settings, method=METHODS["insertion"], multipath=None)
        return fleet.dispatch(requests, stand_in, watch, assign)._replace(bounds=Bounds(stopped_by=SOLVER_ERROR))

    return dispatch


def users_dispatcher(dispatcher: Dispatcher) -> ArrayDispatcher:
    def dispatch(fleet: Fleet, requests: Ints, watch: Stopwatch) -> Assignment:
        with watch("search"):
            answer = dispatcher(Batch(fleet, requests))
            if embedding := embedding_of(answer):
                return _from_block(embedding, fleet, requests)
            return Assignment(fleet.reader(requests).routes(answer))

    return dispatch


def _from_block(embedding: Embedding, fleet: Fleet, requests: Ints) -> Assignment:
    """The block's plan, with the certificate of the model that it was solved in."""
    try:
        routes = embedding.routes()
    except InputError as error:
        raise InputError(f"At {fleet.now:g} s, the dispatcher returned a block without a plan. {error}") from None
    assert embedding.solved
    ids = embedding.source.instance.internal
    # A vehicle that has no route, and had none, need not be named.
    concerned = np.flatnonzero(routes.size + embedding.source.presolved.routes.size)
    named = {
        ids.vehicle_ids.values[vehicle]: named_route(routes.route(vehicle), ids.request_ids.values)
        for vehicle in concerned.tolist()
    }
    outcome = embedding.solved.outcome
    certificate = Certificate(outcome.status, outcome.stopped_by, outcome.objective, outcome.bound, outcome.gap)
    return Assignment(fleet.reader(requests).routes(named), groups=embedding.group_count, of_model=certificate)
