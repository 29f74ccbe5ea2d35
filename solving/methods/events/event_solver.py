"""The event-based model (Gaul, Klamroth and Stiglmayr 2022): solves the `event_routing` block for each aim.

A solver's routes are taken only once the one definition of a feasible route accepts them. Its tolerances can let a
late one through; that is then forbidden, and the model solved again. Limits on a route's duration seldom bind and
would double the rows, so they too are added only after a route has broken one.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fleetform.clock import expired
from fleetform.errors import SolverError
from fleetform.formulations import event_routing
from fleetform.formulations.algebra import Block
from fleetform.heuristics.events.event_graph import EventGraph
from fleetform.progress import step
from fleetform.routing.actions import actions_for
from fleetform.routing.routes import Routes
from fleetform.solving import time_shares
from fleetform.solving.aims import Aim, Score, is_better
from fleetform.solving.methods.events.walks import Walks, cost_of, driven_moves, not_all_of
from fleetform.solving.methods.task import Task
from fleetform.solving.proof import Bounds
from fleetform.solving.solvers.building import build_and_solve
from fleetform.solving.solvers.child import hearing
from fleetform.solving.solvers.model_files import save_model
from fleetform.solving.solvers.run import ModelResult, bounds_of
from fleetform.solving.time_shares import share_of

# On a model with more moves, a solver may be far past its time limit before it looks at the clock.
_MANY_MOVES = 20_000


class EventSolver:
    """An `Optimiser`. `best` is the best plan so far. The graph names requests and vehicles by their positions."""

    def __init__(self, task: Task, graph: EventGraph, start: Routes) -> None:
        self.best = start
        self._waiting = np.array([request for request, trip in graph.trips.items() if trip.pickup], dtype=np.int64)
        self.requests = len(self._waiting)
        self._task = task
        self._problem = task.problem
        self._graph = graph
        self._walks = Walks(task.problem, graph, start)
        self._forbidden: list[list[int]] = []  # sets of moves, not all of which may be made
        # A limit on duration can put off a route that it does not rule out, which adds to the delay.
        self._with_durations = task.problem.rates.per_delay > 0

    def score(self) -> Score:
        return Score.of_routes(self._problem, self.best, self._waiting)

    def served(self) -> int:
        return len(self.best.waiting())

    def cost_range(self) -> float:
        moves, trips, counts = self._graph
        delays = sum(abs(end - trip.ideal) for trip in trips.values() for end in trip.dropoff)
        most_moves: int = actions_for(len(trips)) + sum(counts.values())
        routes = self._problem.rates.per_delay * delays + most_moves * max((move.cost for move in moves), default=0)
        return routes + float(np.nansum(self._problem.terms["penalty"][self._waiting]))

    def most_saved(self) -> float:
        return self.cost_range()

    def fewest_rejections(self) -> Bounds:
        deadline = share_of(self._task.deadline, time_shares.NUMBER_SERVED)
        return self._minimise(Aim.fewest_rejections(self.requests), deadline)

    def minimise(self, aim: Aim) -> Bounds:
        if aim.per_vehicle:
            return self._minimise(aim, share_of(self._task.deadline, time_shares.VEHICLES))
        if self._task.write_model:
            self._with_durations = True
            with self._task.watch("model"):
                save_model(self._model(aim), self._task.write_model)
        return self._minimise(aim, self._task.deadline)

    def _minimise(self, aim: Aim, deadline: float) -> Bounds:
        solver = self._task.settings.solver
        # The numbers served and of vehicles must be exact.
        solver = solver if aim.weight else replace(solver, gap=0)
        bound = -math.inf
        if deadline < math.inf and len(self._graph.moves) > _MANY_MOVES:
            bound = self._relaxed_bound(aim, share_of(deadline, time_shares.EVENT_LP))
        while not expired(deadline):
            step(f"{aim.title}: solving on {len(self._graph.moves):,} moves")
            shift = aim.shift(self.score())
            read = partial(self._read, shift)
            with hearing(partial(self._hear, aim) if self._task.standing else None):
                outcome = build_and_solve(lambda: self._model(aim), read, solver.until(deadline), self._task.watch)
            if outcome is None:
                break
            driven, proved = outcome
            bound = max(bound, proved.cost)
            settled = driven is None or self._accept(driven, aim)
            self._task.note(self.best, aim.cost_bound(bound, self.score()))
            # If the plan now rejects another number, the solver's gap was not one of its cost.
            if settled and (proved.stopped_by or aim.shift(self.score()) == shift):
                return Bounds(bound, stopped_by=proved.stopped_by)
        return Bounds(bound, stopped_by="time_limit")

    def _hear(self, aim: Aim, objective: float, bound: float) -> None:
        """Where the aim is the cost, the solver's objective is in terms of the best plan's cost."""
        if aim.weight:
            self._task.note(self.best, bound, objective)

    def _relaxed_bound(self, aim: Aim, deadline: float) -> float:
        """The LP's, which a solver that overruns its time and is killed would take with it."""
        shift = aim.shift(self.score())

        def relaxed() -> Any:
            model = self._model(aim)
            pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
            return model

        def read(_: Any, result: ModelResult) -> float:
            return self._proved(shift, result).cost

        solver = self._task.settings.solver.until(deadline)
        bound = build_and_solve(relaxed, read, solver, self._task.watch, warm_start=False)
        return -math.inf if bound is None else bound

    def _read(self, shift: float, model: Any, result: ModelResult) -> tuple[list[int] | None, Bounds]:
        """The moves that the solver's solution makes, if it has one, and its bound."""
        proved = self._proved(shift, result)
        return (None if result.objective is None else driven_moves(model.plan)), proved

    def _proved(self, shift: float, result: ModelResult) -> Bounds:
        if result.status == "infeasible":
            raise SolverError(f'The solver "{result.solver}" calls a model infeasible that has a solution.')
        return bounds_of(result, shift)

    def _model(self, aim: Aim) -> Any:
        moves, trips, counts = self._graph
        if not self._with_durations:
            moves = [move if move.head else replace(move, max_duration=math.inf) for move in moves]
        model = pyo.ConcreteModel(name="events")
        model.plan = plan = event_routing(moves, trips, counts)
        rejects = [plan.reject[request] for request in self._waiting.tolist()]
        own = self._problem.terms["penalty"][self._waiting]
        aim.add_to(model, cost_of(plan, self._problem), self._vehicles_in(plan), rejects, own, self.score())
        model.forbidden = pyo.ConstraintList()
        for route in self._forbidden:
            model.forbidden.add(not_all_of(plan, route))
        self._walks.set_values(plan, self.best)
        return model

    def _accept(self, driven: list[int], aim: Aim) -> bool:
        """Keep these moves' plan if it is feasible and the best. Otherwise tighten the model, and return False."""
        routes, broken = self._walks.routes(driven)
        if broken:
            self._with_durations = True
            self._forbidden += broken
            return False
        if is_better(Score.of_routes(self._problem, routes, self._waiting), self.score(), aim):
            self.best = routes
        return True

    def _vehicles_in(self, plan: Block) -> Any:
        if not self._problem.rates.fewest_vehicles:
            return 0
        unused: Any = self._problem.vehicles["unused"]
        moves = zip(self._graph.moves, plan.drive.values(), strict=True)
        return pyo.quicksum(drive for move, drive in moves if move.head and not move.tail and unused[move.vehicle])
