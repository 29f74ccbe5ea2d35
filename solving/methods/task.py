"""What every method is given, and what it gives back."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fleetform.errors import InputError, require_number, require_optional
from fleetform.heuristics.events.event_graph import EventGraph
from fleetform.heuristics.insertion.offers import RoadConditions
from fleetform.heuristics.labelling.forward.cutoffs import Cutoffs
from fleetform.heuristics.presolve import Presolved
from fleetform.instances.instance import Instance
from fleetform.jit import Ints
from fleetform.routing.cost import vehicles_counted
from fleetform.routing.handovers import Handovers
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes
from fleetform.routing.rules import refuse_rules, require_penalties_fit
from fleetform.solving import time_shares
from fleetform.solving.methods.features import RULES, MethodFeature
from fleetform.solving.methods.incumbent_log import IncumbentLog
from fleetform.solving.methods.path_choice import Multipath, PathChoice
from fleetform.solving.phases import Stopwatch
from fleetform.solving.proof import NO_SOLUTION, Bounds, Certificate, certify
from fleetform.solving.solvers.adapters import find_solver
from fleetform.solving.solvers.settings import SolverSettings


class Method(NamedTuple):
    """A row of the table in `table.py`."""

    name: str
    run: Callable[[Task], Assignment]
    features: frozenset[MethodFeature]
    kernels: tuple[str, ...] = ("insertion",)  # the families of `warmup/` that every run of it needs

    def has(self, feature: MethodFeature) -> bool:
        return feature in self.features

    @property
    def refuses(self) -> list[str]:
        """The rules that it cannot keep."""
        return [rule for feature, rules in RULES.items() if not self.has(feature) for rule in rules]


@dataclass(frozen=True, kw_only=True)
class MethodSettings:
    """A method with its settings. `reject_penalty` is in the objective's unit; None serves as many as possible."""

    method: Method
    solver: SolverSettings = field(default_factory=SolverSettings)
    cutoffs: Cutoffs = field(default_factory=Cutoffs)
    reject_penalty: float | None = None
    plain: bool = False
    multipath: Multipath | None = None
    seed: int = 0
    is_a_batch: bool = False  # of a simulation

    def __post_init__(self) -> None:
        require_optional("reject_penalty", self.reject_penalty)
        require_number("seed", self.seed, whole=True)
        find_solver(self.solver.solver)
        if self.method.has(MethodFeature.PATH_CHOICE):
            object.__setattr__(self, "multipath", self.multipath or Multipath())
        elif self.multipath:
            raise InputError("The settings of multipath assignment have no effect with another method. Leave them out.")

    def require_objective(self, objective: str) -> None:
        method = self.method
        if method.has(MethodFeature.PATH_CHOICE) and (objective != "time" or self.reject_penalty is not None):
            raise InputError("Multipath assignment has a cost of its own. Leave out --objective and --reject-penalty.")
        if objective == "vehicles" and not method.has(MethodFeature.FEWEST_VEHICLES):
            raise InputError(f'The method "{method.name}" cannot minimise the vehicles. Use vga, lns or insertion.')

    def require_fit(self, instance: Instance, objective: str) -> None:
        self.require_objective(objective)
        refuse_rules(instance, self.method.refuses, f'The method "{self.method.name}"', "use vga, lns or insertion")
        require_penalties_fit(instance, objective, self.reject_penalty)

    def solver_figures(self) -> dict[str, Any]:
        name = self.solver.solver if self.method.has(MethodFeature.SOLVER) else None
        return {"solver": name, "solver_version": name and find_solver(name)[1]}

    def recorded(self) -> dict[str, Any]:
        """What a result records of these settings."""
        multipath = self.multipath and vars(self.multipath)
        own = {"reject_penalty": self.reject_penalty, "plain": self.plain, "multipath": multipath}
        return own | vars(self.solver) | vars(self.cutoffs)


class KnownEvents(NamedTuple):
    """The event graph that the choice of a method has built, and what it was built of."""

    problem: Problem
    routes: Routes
    requests: Ints
    graph: EventGraph

    def graph_for(self, task: Task) -> EventGraph | None:
        """The graph, unless the task has been changed since, as for a relaxation."""
        is_same = task.problem is self.problem and task.routes is self.routes and task.requests is self.requests
        return self.graph if is_same else None


@dataclass(frozen=True)
class Task:
    """Serve the new `requests` as well as may be. Those in `routes` are promised, but may change vehicle.

    The time limit starts when the task is made.
    """

    problem: Problem
    routes: Routes
    requests: Ints
    settings: MethodSettings
    watch: Stopwatch = field(default_factory=Stopwatch)
    write_model: Path | None = None
    roads: RoadConditions | None = None
    start: Routes | None = None  # a user's plan to start from, which keeps every promise
    incumbent_log: IncumbentLog | None = None  # only a solve keeps one
    handovers: Handovers = field(default_factory=Handovers.none)  # `routes` and `start` keep these
    known_events: KnownEvents | None = None
    started: float = field(default_factory=time.perf_counter)

    @property
    def deadline(self) -> float:
        limit = self.settings.solver.time_limit
        return math.inf if limit is None else self.started + time_shares.WORKING * limit

    def note(self, routes: Routes, bound: float = -math.inf, claimed: float = math.inf) -> None:
        """Log a plan, as `IncumbentLog.note` does, if the task keeps a log."""
        if self.incumbent_log:
            self.incumbent_log.note(routes, bound, claimed)

    @property
    def shown(self) -> Callable[[Routes, float, float], None] | None:
        """The task's `note`, if anyone follows the progress."""
        return self.note if self.incumbent_log else None

    @cached_property
    def promised(self) -> Ints:
        return self.routes.waiting()

    @cached_property
    def waiting(self) -> Ints:
        """The promised requests and the new ones."""
        return np.concatenate([self.promised, self.requests])


def proved_by_faults(*presolved_problems: Presolved) -> Bounds:
    """The bounds where some vehicle cannot take its riders home. That rules out every plan if a search proved it."""
    is_proved = any(presolved.proven for presolved in presolved_problems)
    return NO_SOLUTION if is_proved else Bounds(stopped_by="search_memory")


class Assignment(NamedTuple):
    """New routes for the whole fleet, and what the method has proved."""

    routes: Routes
    bounds: Bounds = Bounds()
    groups: int | None = None  # the columns or alternatives that it chose from
    largest_group: int = 0  # of those listed
    paths: PathChoice | None = None
    of_model: Certificate | None = None  # of another problem: a user's model, or the part within a look-ahead
    ahead: int = 0  # the waiting requests that lie beyond the look-ahead

    def certificate(self, problem: Problem, cost: float, allowed_gap: float) -> Certificate:
        """Judge the routes. `cost` is their total, or that of the `paths` if the method chose any."""
        if self.of_model:
            return self.of_model
        # A method that makes no claim is spared the count, which a simulation would pay for in every batch.
        served = len(self.routes.waiting()) if self.bounds.most_served < math.inf else 0
        vehicles = vehicles_counted(problem, self.routes.size)
        return certify(cost, self.bounds, allowed_gap, served=served, vehicles=vehicles)


Assigner = Callable[[Task], Assignment]
