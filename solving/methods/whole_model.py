"""Gives the user's solver a model of the whole problem, once for each aim: the event-based or the three-index one.

A solver's routes are taken only once the one definition of a feasible route accepts them. Its tolerances can let a
late one through; that is then forbidden, and the model solved again.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import numpy as np
import pyomo.environ as pyo

from fleetform.clock import expired
from fleetform.errors import SolverError
from fleetform.formulations.algebra import Block
from fleetform.heuristics.events.event_graph import MOST_MOVES
from fleetform.heuristics.events.reachable import TooLargeError
from fleetform.progress import step
from fleetform.routing.actions import actions_for, named_route
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes
from fleetform.routing.timetable import timetable
from fleetform.solving import time_shares
from fleetform.solving.aims import Aim, Score, is_better, serve_most_then_cost
from fleetform.solving.methods.heuristic import by_insertion, improved_start, without_proof, without_whole_model
from fleetform.solving.methods.task import Assignment, Task
from fleetform.solving.proof import Bounds
from fleetform.solving.solvers.child import hearing
from fleetform.solving.solvers.model_files import save_model
from fleetform.solving.solvers.run import ModelResult, bounds_of, build_and_solve
from fleetform.solving.time_shares import share_of

# Steps per request of the large-neighbourhood search that improves the start.
START_STEPS = 300
# On a model with more arcs, a solver may be far past its time limit before it looks at the clock.
_MANY_ARCS = 20_000
_RELAXED = "It is a relaxation where legs must keep their order, or a stop can be a shortcut."


class Formulation(Protocol):
    """A block in which vehicles drive along arcs, or make moves. Requests and vehicles go by their positions."""

    title: str  # the model and its size, such as "the event-based model, with 1,234 moves"
    arcs: list[Any]  # each an `Arc` or a `Move`, in the order of the block's variables `drive`
    trips: dict[Any, Any]  # each a `Trip`

    def block(self, start: Routes, *, in_full: bool) -> Block:
        """A new block with the values of these routes. Unless `in_full`, it may lack rows that seldom bind."""

    def routes(self, driven: list[int]) -> tuple[Routes, list[list[int]]]:
        """The routes of these arcs; and the sets of arcs that are no feasible route, or are loops."""


def by_whole_model(task: Task, formulate: Callable[[Task, int, float], Formulation]) -> Assignment:
    """Solve a whole model. `formulate` gets the most arcs and a deadline, and raises TooLargeError beyond either."""
    start = by_insertion(task).routes
    most_arcs = min(MOST_MOVES, task.settings.cutoffs.max_groups)
    try:
        formulation = formulate(task, most_arcs, share_of(task.deadline, time_shares.LISTING))
    except TooLargeError as error:
        give_up = without_whole_model if task.settings.plain else without_proof
        return give_up(task, start, error.args[0])
    if not task.settings.plain:
        start = improved_start(task, start, START_STEPS)
    optimiser = _WholeModel(task, formulation, start)
    bounds = serve_most_then_cost(optimiser, task.settings.reject_penalty)
    # Without a vehicle there is no variable, and no solver is asked.
    return Assignment(optimiser.best, bounds._replace(proved_by="solver" if formulation.arcs else "no column"))


class _WholeModel:
    """An `Optimiser`. `best` is the best plan so far."""

    def __init__(self, task: Task, formulation: Formulation, start: Routes) -> None:
        self.best = start
        self._waiting = np.array([name for name, trip in formulation.trips.items() if trip.pickup], dtype=np.int64)
        self.requests = len(self._waiting)
        self._task = task
        self._problem = task.problem
        self._formulation = formulation
        self._forbidden: list[list[int]] = []  # sets of arcs, not all of which may be driven
        # A limit can put off a route that it does not rule out, which adds to the delay.
        self._in_full = task.settings.plain or task.problem.rates.per_delay > 0

    def score(self) -> Score:
        return Score.of_routes(self._problem, self.best, self._waiting)

    def served(self) -> int:
        return len(self.best.waiting())

    def cost_range(self) -> float:
        trips = self._formulation.trips
        delays = sum(abs(end - trip.ideal) for trip in trips.values() for end in trip.dropoff)
        most_arcs: int = actions_for(len(trips)) + len(self._problem.vehicles)
        dearest = max((arc.cost for arc in self._formulation.arcs), default=0)
        penalties = float(np.nansum(self._problem.terms["penalty"][self._waiting]))
        return self._problem.rates.per_delay * delays + most_arcs * dearest + penalties

    def most_saved(self) -> float:
        return self.cost_range()

    def fewest_rejections(self) -> Bounds:
        deadline = share_of(self._task.deadline, time_shares.NUMBER_SERVED)
        return self._minimise(Aim.fewest_rejections(self.requests), deadline)

    def minimise(self, aim: Aim) -> Bounds:
        if aim.per_vehicle:
            return self._minimise(aim, share_of(self._task.deadline, time_shares.VEHICLES))
        if self._task.write_model:
            self._in_full = True
            with self._task.watch("model"):
                notes = [f"This is {self._formulation.title}. It holds every feasible route.", _RELAXED, *aim.notes()]
                save_model(self._model(aim, is_shifted=False), self._task.write_model, notes)
        return self._minimise(aim, self._task.deadline)

    def _minimise(self, aim: Aim, deadline: float) -> Bounds:
        solver = self._task.settings.solver
        # The numbers served and of vehicles must be exact.
        solver = solver if aim.weight else replace(solver, gap=0)
        root_bound = -math.inf
        if deadline < math.inf and len(self._formulation.arcs) > _MANY_ARCS:
            root_bound = self._relaxed_bound(aim, share_of(deadline, time_shares.EVENT_LP))
        bound = root_bound
        stopped_by: str | None = "time_limit"
        while not expired(deadline):
            step(f"{aim.title}: solving {self._formulation.title}")
            shift = aim.shift(self.score())
            read = partial(self._read, shift)
            with hearing(partial(self._hear, aim) if self._task.incumbent_log else None):
                outcome = build_and_solve(lambda: self._model(aim), read, solver.until(deadline), self._task.watch)
            if outcome is None:
                break
            driven, proved = outcome
            bound = max(bound, proved.cost)
            settled = driven is None or self._accept(driven, aim)
            self._task.note(self.best, aim.cost_bound(bound, self.score()))
            # If the plan now rejects another number, the solver's gap was not one of its cost.
            if settled and (proved.stopped_by or aim.shift(self.score()) == shift):
                stopped_by = proved.stopped_by
                break
        return Bounds(bound, stopped_by=stopped_by, root_bound=root_bound)

    def _hear(self, aim: Aim, objective: float, bound: float) -> None:
        """Log the solver's progress where the aim is the cost. Its objective is then in terms of that."""
        if aim.weight:
            self._task.note(self.best, bound, objective)

    def _relaxed_bound(self, aim: Aim, deadline: float) -> float:
        """The LP's, which a solver that overruns its time and is killed would take with it."""

        def relaxed() -> Any:
            model = self._model(aim)
            pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
            return model

        read = partial(self._read, aim.shift(self.score()))
        solver = self._task.settings.solver.until(deadline)
        outcome = build_and_solve(relaxed, read, solver, self._task.watch, warm_start=False)
        return -math.inf if outcome is None else outcome[1].cost

    def _read(self, shift: float, model: Any, result: ModelResult) -> tuple[list[int] | None, Bounds]:
        """The arcs that the solver's solution drives, if it has one, and its bound."""
        if result.status == "infeasible":
            raise SolverError(f'The solver "{result.solver}" calls a model infeasible that has a solution.')
        return (None if result.objective is None else driven_arcs(model.plan)), bounds_of(result, shift)

    def _model(self, aim: Aim, is_shifted: bool = True) -> Any:
        model = pyo.ConcreteModel(name=self._task.settings.method.name)
        model.plan = plan = self._formulation.block(self.best, in_full=self._in_full)
        rejects = [plan.reject[request] for request in self._waiting.tolist()]
        own = self._problem.terms["penalty"][self._waiting]
        shift = aim.shift(self.score()) if is_shifted else 0.0
        aim.add_to(model, cost_of(plan, self._problem), self._vehicles_in(plan), rejects, own, shift)
        model.forbidden = pyo.ConstraintList()
        for route in self._forbidden:
            model.forbidden.add(not_all_of(plan, route))
        return model

    def _accept(self, driven: list[int], aim: Aim) -> bool:
        """Keep these arcs' plan if it is feasible and the best. Otherwise tighten the model, and return False."""
        routes, broken = self._formulation.routes(driven)
        if broken:
            self._in_full = True
            self._forbidden += broken
            return False
        if is_better(Score.of_routes(self._problem, routes, self._waiting), self.score(), aim):
            self.best = routes
        return True

    def _vehicles_in(self, plan: Block) -> Any:
        if not self._problem.rates.fewest_vehicles:
            return 0
        unused: Any = self._problem.vehicles["unused"]
        arcs = zip(self._formulation.arcs, plan.drive.values(), strict=True)
        return pyo.quicksum(drive for arc, drive in arcs if arc.head and not arc.tail and unused[arc.vehicle])


def set_times_and_rejections(plan: Block, problem: Problem, routes: Routes) -> None:
    """Give `time` and `reject` the values of these routes. A rejected request sits at the start of its windows."""
    for variable in plan.time.values():
        variable.set_value(variable.lb)
    plan.reject.set_values(dict.fromkeys(plan.requests, 1), skip_validation=True)
    actions = routes.steps()[1]
    times = timetable(problem, routes).times[routes.filled()]
    for stop, time in zip(named_route(actions, range(problem.request_count)), times.tolist(), strict=True):
        request, _ = stop
        plan.time[stop].set_value(time, skip_validation=True)
        plan.reject[request].set_value(0)


def cost_of(plan: Block, problem: Problem) -> Any:
    """The expression for the routes' whole cost. The block's own `cost` leaves out the riders' delay."""
    per_delay = problem.rates.per_delay
    return plan.cost + per_delay * plan.delay if per_delay else plan.cost


def driven_arcs(plan: Block) -> list[int]:
    return [position for position, variable in plan.drive.items() if variable.value > 0.5]


def not_all_of(plan: Block, arcs: list[int]) -> Any:
    """The constraint that forbids driving all these arcs."""
    return pyo.quicksum(plan.drive[position] for position in arcs) <= len(arcs) - 1
