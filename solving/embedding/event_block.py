"""The embedded block of the event-based model. It is all in Pyomo, so the solver gets the whole of it.

The model's flow does not say which of several vehicles of one kind makes a move, and its times may be later than a
route needs. Totals are offered as far as that allows.
"""

import math
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fleetform.clock import expired
from fleetform.errors import InputError
from fleetform.formulations import event_routing
from fleetform.formulations.algebra import Block, variables_in
from fleetform.formulations.event_routing import Move
from fleetform.formulations.trips import delay_of
from fleetform.heuristics.events.event_graph import MOST_MOVES, TOO_LARGE, EventGraph, build_graph
from fleetform.heuristics.events.reachable import TooLargeError
from fleetform.jit import Bools
from fleetform.network.travel.times import pair_lengths, pair_times
from fleetform.routing.actions import action_named, named_step, request_of
from fleetform.routing.classes import vehicle_kinds
from fleetform.routing.in_order import alighting_first, in_order
from fleetform.routing.problem import NO_NODE
from fleetform.routing.routes import Routes
from fleetform.solving.embedding.block import Embedding, Source, first_broken_row, own_rows
from fleetform.solving.embedding.solve import without_any_plan
from fleetform.solving.embedding.user_mip import set_values
from fleetform.solving.methods.events import Walks
from fleetform.solving.methods.heuristic import by_insertion, improved_start
from fleetform.solving.methods.task import MethodSettings
from fleetform.solving.methods.whole_model import START_STEPS, cost_of, driven_arcs, not_all_of
from fleetform.solving.proof import Bounds, certify
from fleetform.solving.solvers.run import ModelResult, bounds_of, model_result, only_objective, sign_of
from fleetform.solving.solvers.settings import SolverSettings


class EventEmbedding(Embedding):
    """The state behind a block of events. Its `event_routing` block, `block.events`, goes by positions for ids."""

    def __init__(self, source: Source, block: Block, settings: MethodSettings) -> None:
        super().__init__(source, block)
        self._routes = source.presolved.routes
        self._graph: EventGraph | None = None
        self._has_a_total_of_delay = False
        self._events: Any = None
        if source.presolved.fault:
            # There is no plan at all, which `solve_model` says before it reads any row.
            block.no_plan = pyo.Var(bounds=(0, 0))
            block.cost = pyo.Expression(expr=block.no_plan)
            block.riders_get_home = pyo.Constraint(expr=block.no_plan == 1)
            return
        task = source.task(settings)
        try:
            self._graph = build_graph(
                task.problem, task.routes, task.requests, MOST_MOVES, task.deadline, carriers_apart=True
            )
        except TooLargeError as error:
            out_of_time = "The event graph was not finished within the time limit. Raise it, or take fewer requests."
            raise InputError(out_of_time if error.args[0] == "time_limit" else TOO_LARGE) from None
        self._walks = Walks(source.problem, self._graph, task.routes)
        # Our own plan knows nothing of the model's rows, which a start may have been made to keep.
        self._routes = task.start or improved_start(task, by_insertion(task).routes, START_STEPS)

        block.events = self._events = events = event_routing(*self._graph)
        block.forbidden = self._forbidden = pyo.ConstraintList()
        block.links = pyo.ConstraintList()
        for request, variable in enumerate(self.reject):
            block.links.add(variable == (events.reject[request] if request in events.requests else 1))
        self._link_used(block)
        self._keep_legs_in_order(block)
        block.cost = pyo.Expression(expr=cost_of(events, source.problem))
        self.set_values()

    def prices(self) -> dict[Any, float]:
        raise InputError('The event-based model has no useful prices. Use embed(instance, method="vga").')

    @property
    def is_relaxed(self) -> bool:
        return not all(variable.is_integer() for variable in self._events.drive.values())

    @property
    def members(self) -> list[Any]:
        return list(self.block.component_data_objects(pyo.Var))

    def require_its_names(self) -> None:
        if self._events.component("drive") is None:
            raise InputError(
                f"A transformation has renamed the components of {self.block.name}, which the event-based model needs "
                "by their names. Pass rename=False to it."
            )

    def chosen_routes(self) -> Routes | None:
        return None if self.is_relaxed else alighting_first(self.source.handovers, self._routes)

    def counts_times(self) -> bool:
        # Where delay has a cost, no drop-off is put off anyway.
        if not self._has_a_total_of_delay or self.source.problem.rates.per_delay:
            return False
        times = self._events.time
        rows = own_rows(self.block.model(), (pyo.Constraint, pyo.Objective))
        return any(variable.parent_component() is times for row in rows for variable in variables_in(row.expr))

    def accept(self) -> bool:
        """Take the solver's routes if they are feasible, and give them their earliest times. Otherwise forbid them."""
        if self.is_relaxed:
            return True
        priority = np.array([variable.value for variable in self.used], dtype=np.float64)
        routes, broken = self._walks.routes(driven_arcs(self._events), priority)
        if not broken and in_order(self.source.problem, self.source.handovers, routes) is None:
            broken = [driven_arcs(self._events)]
        for moves in broken:
            self._forbidden.add(not_all_of(self._events, moves))
        if not broken:
            self._routes = routes
            self.set_values()
        return not broken

    def _link_used(self, block: Block) -> None:
        assert self._graph
        classes = self._walks.classes
        has_riders = self.source.presolved.routes.of_riders_on_board().size > 0
        setting_out: dict[Any, list[Any]] = defaultdict(list)
        picking_up: dict[Any, dict[Any, list[Any]]] = defaultdict(lambda: defaultdict(list))
        for move, variable in zip(self._graph.moves, block.events.drive.values(), strict=True):
            if move.head and not move.tail:
                setting_out[move.vehicle].append(variable)
            if move.head and move.head.action == "pickup":
                picking_up[move.head.kind][move.head.request].append(variable)
        for kind, first in enumerate(classes.first.tolist()):
            used = pyo.quicksum(self.used[vehicle] for vehicle in np.flatnonzero(classes.of_vehicle == kind))
            if not has_riders[first]:
                block.links.add(used == pyo.quicksum(setting_out[first]))
                continue
            # This one sets out in any case. It is used if it picks anyone up.
            pickups = [pyo.quicksum(moves) for moves in picking_up[first].values()]
            block.links.add(used <= pyo.quicksum(pickups))
            for pickup in pickups:
                block.links.add(pickup <= used)

    def _keep_legs_in_order(self, block: Block) -> None:
        """time[pickup] >= time[dropoff] + gap - M * reject, for each handover."""
        handovers, events = self.source.handovers, self._events
        positions = range(len(self.reject))
        block.legs_in_order = pyo.ConstraintList()
        gaps = handovers.gaps(self.source.problem).tolist()
        for dropoff, pickup, gap in zip(handovers.dropoff.tolist(), handovers.pickup.tolist(), gaps, strict=True):
            arrival, departure = named_step(dropoff, positions), named_step(pickup, positions)
            if arrival in events.stops and departure in events.stops:
                freed = max(events.time[arrival].ub + gap - events.time[departure].lb, 0) * events.reject[departure[0]]
                block.legs_in_order.add(events.time[departure] >= events.time[arrival] + gap - freed)

    def set_values(self) -> None:
        """Give the variables the values of the last whole routes, from which a solver then starts."""
        assert self._graph
        timed = in_order(self.source.problem, self.source.handovers, self._routes)
        walks = Walks(timed or self.source.problem, self._graph, self.source.presolved.routes)
        walks.set_values(self._events, self._routes)
        set_values(self.used, np.asarray(self._routes.pickups().any(axis=1), dtype=np.float64))
        delivered = np.isin(np.arange(len(self.reject)), request_of(self._routes.steps()[1]))
        set_values(self.reject, (~delivered).astype(np.float64))

    def _own_total(self, function: Callable[[Any], Any], vehicles: Bools, *, is_a_rule: bool) -> Any:
        raise InputError('The event-based model has no groups to give a function. Use embed(instance, method="vga").')

    def _named_total(self, quantity: str, vehicles: Bools, requests: Bools | None) -> Any:
        if self._graph is None:
            return self.block.cost.expr
        if quantity == "wait" or (quantity == "delay" and not vehicles.all()):
            what = "no total of the wait" if quantity == "wait" else "no total of the delay for some of the vehicles"
            raise InputError(f'The event-based model has {what}. Use embed(instance, method="vga").')
        events = self._events
        counted = np.ones(len(self.reject), dtype=np.bool_) if requests is None else requests
        if quantity == "delay":
            self._has_a_total_of_delay = True
            asked = self.source.problem.asked_dropoffs
            trips = {
                name: replace(trip, ideal=asked[name]) for name, trip in self._graph.trips.items() if counted[name]
            }
            return delay_of(events, trips)
        problem = self.source.problem
        kinds = vehicle_kinds(problem.vehicles, apart=self.source.presolved.routes.of_riders_on_board().size > 0)
        if (mixed := np.flatnonzero(vehicles != vehicles[kinds])).size:
            one, other = self.source.scope.vehicle_ids.values[[kinds[mixed[0]], mixed[0]]]
            raise InputError(
                f'The event-based model cannot tell vehicle "{one}" from "{other}" once they have set out. '
                'Name both or neither, or use embed(instance, method="vga").'
            )
        terms = (
            (self._measure(move, quantity, counted), variable)
            for move, variable in zip(self._graph.moves, events.drive.values(), strict=True)
            if vehicles[_driver(move)]
        )
        # The variable keeps a sum without terms an expression, which a constraint needs.
        if self.block.component("zero") is None:
            self.block.zero = pyo.Var(bounds=(0, 0), initialize=0)
        return pyo.quicksum(amount * variable for amount, variable in terms if amount) + self.block.zero

    def _measure(self, move: Move, quantity: str, counted: Bools) -> float:
        head: Any = move.head
        tail: Any = move.tail
        if quantity == "requests":
            return float(bool(head) and head.action == "dropoff" and counted[head.request])
        problem = self.source.problem
        vehicle = problem.vehicles[_driver(move)]
        source = problem.actions["node"][action_named(*tail.stop)] if tail else vehicle["node"]
        target = problem.actions["node"][action_named(*head.stop)] if head else vehicle["end_node"]
        if target == NO_NODE:
            return 0.0
        between = pair_times if quantity == "drive_seconds" else pair_lengths
        return float(between(problem.travel, np.array(source), np.array(target)))


def _driver(move: Move) -> Any:
    """The vehicle that sets out, or else the one that stands for the kind that makes the move."""
    return move.tail.kind if move.tail else move.vehicle


def solve_with_events(
    model: Any,
    embeddings: list[EventEmbedding],
    solve_once: Callable[[SolverSettings], ModelResult],
    settings: SolverSettings,
) -> ModelResult:
    """Solve until the routes are feasible by our own definition, which a solver's tolerances need not keep."""
    started = time.perf_counter()
    if outcome := without_any_plan(embeddings, settings, started, None):
        return outcome
    for embedding in embeddings:
        embedding.require_its_names()
        if not embedding.is_relaxed:
            embedding.set_values()
    deadline = settings.deadline()
    objective = only_objective(model)
    sign = sign_of(objective)
    while True:
        outcome = solve_once(settings.until(deadline))
        if outcome.stopped_by == "unbounded":
            certificate = certify(None, Bounds(stopped_by="unbounded"), settings.gap, served=None)
            return model_result(certificate, sign, settings.solver, outcome.native_status, started)
        if outcome.objective is None:
            return outcome
        # Every block has its turn, so that all forbid what they must.
        accepted = [embedding.accept() for embedding in embeddings]
        bounds = bounds_of(outcome, sign=sign)
        if all(accepted):
            _require_no_use_of_later_times(model)
            value = sign * pyo.value(objective)
            # The solver's objective may differ from this one by its tolerances alone.
            closed = outcome.gap == 0 and math.isclose(value, sign * outcome.objective, rel_tol=1e-6, abs_tol=1e-4)
            bounds = Bounds(value if closed else bounds.cost, stopped_by=bounds.stopped_by or "solver_limit")
        elif expired(deadline):
            value = None
            bounds = bounds._replace(stopped_by="time_limit")
        else:
            continue
        certificate = certify(value, bounds, settings.gap, served=None)
        work = Bounds(proved_by=outcome.proved_by or "solver", nodes=outcome.nodes)
        return model_result(certificate, sign, settings.solver, outcome.native_status, started, work)


def _require_no_use_of_later_times(model: Any) -> None:
    """The user's rows must still hold now that every route has its earliest times."""
    if (row := first_broken_row(own_rows(model, pyo.Constraint))) is not None:
        raise InputError(
            f"{row.name} holds only if riders are delayed on purpose, which no plan does. "
            'With method="events", limit the delay from above only.'
        )
