"""One assignment, by any method: from the fleet's routes and new requests to new routes."""

import logging
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fleetform.errors import InputError, require_choice, require_optional
from fleetform.heuristics.greedy import greedy_columns
from fleetform.heuristics.groups import Cutoffs, list_groups
from fleetform.heuristics.insertion import insert_requests
from fleetform.heuristics.problem import Problem, Routes
from fleetform.jit import Ints, thread_count
from fleetform.solving.adapters import find_solver
from fleetform.solving.certify import Prover
from fleetform.solving.master import Master
from fleetform.solving.multipath import Choice, Multipath, Roads, choose_ways
from fleetform.solving.settings import SolverSettings

_log = logging.getLogger("fleetform.solve")

METHODS = ("vga", "insertion", "greedy", "multipath")

# With a time limit, the share of it that the search for groups may take.
_SEARCH_SHARE = 0.5


@dataclass(frozen=True, kw_only=True)
class Method:
    """reject_penalty: the cost of a rejection, in the objective's unit; None serves as many as possible."""

    name: str
    solver: SolverSettings = field(default_factory=SolverSettings)
    cutoffs: Cutoffs = field(default_factory=Cutoffs)
    reject_penalty: float | None = None
    plain: bool = False
    multipath: Multipath | None = None

    def __post_init__(self) -> None:
        require_choice("method", self.name, METHODS)
        require_optional("reject_penalty", self.reject_penalty)
        find_solver(self.solver.solver)
        if self.multipath and self.name != "multipath":
            raise InputError("The settings of multipath assignment have no effect with another method. Leave them out.")
        if self.name == "multipath":
            object.__setattr__(self, "multipath", self.multipath or Multipath())

    def require_fit(self, objective: str) -> None:
        if self.multipath and (objective != "time" or self.reject_penalty is not None):
            raise InputError("Multipath assignment has a cost of its own. Leave out --objective and --reject-penalty.")

    @property
    def solves_model(self) -> bool:
        return self.name in ("vga", "multipath")

    def solver_figures(self) -> dict[str, Any]:
        name = self.solver.solver if self.solves_model else None
        return {"solver": name, "solver_version": name and find_solver(name)[1]}

    def settings(self) -> dict[str, Any]:
        own = {
            "reject_penalty": self.reject_penalty,
            "plain": self.plain,
            "multipath": self.multipath and vars(self.multipath),
        }
        return own | vars(self.solver) | vars(self.cutoffs)


class Assignment(NamedTuple):
    routes: Routes
    status: str = "feasible"
    stopped_by: str | None = None
    bound: float | None = None
    groups: int | None = None
    choice: Choice | None = None  # of multipath assignment, whose cost is not that of the routes


def assign_paths(
    problem: Problem, routes: Routes, requests: Ints, roads: Roads, method: Method, write_model: Path | None = None
) -> Assignment:
    rule, shortlist = method.multipath or Multipath(), method.cutoffs.vehicles_per_request
    choice = choose_ways(problem, routes, requests, roads, rule, shortlist, method.solver, write_model)
    status = "feasible" if choice.stopped_by else "optimal"
    return Assignment(
        choice.applied(problem, routes), status, choice.stopped_by, choice.bound, choice.alternatives, choice
    )


def assign(
    problem: Problem, routes: Routes, requests: Ints, method: Method, write_model: Path | None = None
) -> Assignment:
    """Serve the new `requests` as well as may be. Those in `routes` are promised, but may change vehicle."""
    search_deadline, deadline = method.solver.deadline(_SEARCH_SHARE), method.solver.deadline()
    if method.name == "insertion":
        return Assignment(insert_requests(problem, routes, requests, method.reject_penalty))
    inserted = insert_requests(problem, routes, requests, method.reject_penalty) if method.name == "vga" else routes
    promised = routes.waiting()
    threads = thread_count(method.solver.threads)
    groups = list_groups(
        problem, routes, np.concatenate([promised, requests]), method.cutoffs, threads, search_deadline
    )
    listed, everyone = len(groups.columns), len(problem.actions) // 2
    _log.info("Listed %s vehicle-group pairs", f"{listed:,}")
    if method.name == "greedy":
        chosen = greedy_columns(groups, everyone, method.reject_penalty)
        return Assignment(groups.routes(chosen), stopped_by=groups.stopped_by, groups=listed)

    # Whatever is cut off from here on, the plans in force and the insertion plans remain to choose from.
    groups, start = groups.including(problem, inserted)
    groups, _ = groups.including(problem, Routes(routes.actions, routes.size * (routes.size != inserted.size)))
    master = Master.of(groups, everyone, promised)
    if method.plain and master.valid(greedy := greedy_columns(groups, everyone, method.reject_penalty)):
        start = min(start, greedy, key=lambda chosen: master.rank(chosen, method.reject_penalty))
    prover = Prover(master, start, method.solver.until(deadline), method.plain, method.reject_penalty)
    chosen, bound, stopped_by = prover.solve(write_model)
    if groups.stopped_by:
        bound, stopped_by = None, groups.stopped_by
    return Assignment(groups.routes(chosen), "feasible" if stopped_by else "optimal", stopped_by, bound, listed)
