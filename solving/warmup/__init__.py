"""The JIT warm-up compiles the kernels on all cores before any clock starts, so that no time limit pays for it."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import pyomo.environ as pyo

from fleetform.errors import SolverError
from fleetform.heuristics.insertion.offers import standing_roads
from fleetform.heuristics.labelling.groups import Groups
from fleetform.network import Network
from fleetform.network.travel.straight import LinearFit, StraightLines
from fleetform.network.travel.times import Travel, kind_of_travel
from fleetform.progress import tracking
from fleetform.solving.methods.features import MethodFeature
from fleetform.solving.methods.heuristic import by_insertion
from fleetform.solving.methods.lns import best_among
from fleetform.solving.methods.table import assign
from fleetform.solving.methods.task import Method, MethodSettings, Task
from fleetform.solving.solvers.guard import get_ready
from fleetform.solving.solvers.run import run_solver
from fleetform.solving.solvers.settings import SolverSettings
from fleetform.solving.warmup import families
from fleetform.solving.warmup.parallel import warm_up_if_faster


def compile_ahead(method: Method, network: Network, is_timed: bool, *others: Callable[[str], None]) -> None:
    """On a first run, compile side by side what this method is sure to need, and what the `others` warm up."""
    names = set(method.kernels)
    if is_timed and method.has(MethodFeature.SEARCH):
        names |= {"search"} if "master" in names else {"search", "columns"}
        names |= {"first_order"} if "groups" in names else set()
    needed = [function for name, function in families.FAMILIES.items() if name in names]
    warm_up_if_faster([*needed, *others], kind_of_travel(len(network.internal.ids)).__name__)


def compile_kernels(method: Method, plain: bool, travel: Travel | StraightLines) -> None:
    """Load every kernel that the method may need on the clock, and have a process ready for its solver."""
    with tracking("warmup"):
        _run_once(method, plain, type(travel).__name__)
    if method.has(MethodFeature.SOLVER):
        get_ready()


@cache
def _run_once(method: Method, plain: bool, kind: str) -> None:
    instance, problem, presolved = families.tiny_problem(kind)
    families.insertion(kind)
    if kind == StraightLines.__name__:
        lines: Any = StraightLines(instance.network.internal.points(), LinearFit(0.0, 0.1), LinearFit(0.0, 1.0))
        problem = problem._replace(travel=lines)
    roads = None
    if method.has(MethodFeature.PATH_CHOICE):
        roads = standing_roads(instance.network, problem, presolved.routes, False)
    settings = MethodSettings(method=method, plain=plain)
    assign(Task(problem, presolved.routes, presolved.requests, settings, roads=roads))
    if method.has(MethodFeature.SEARCH) and not plain:
        # So small a case has no need of these, but a large one may.
        families.search(kind)
        families.columns(kind)
        if "groups" in method.kernels:
            families.first_order(kind)
            families.samples(kind)
        task = Task(problem, presolved.routes, presolved.requests, settings)
        best_among(task, Groups.none(problem, presolved.routes), by_insertion(task).routes, math.inf)


def try_options(settings: SolverSettings) -> None:
    """Have the solver refuse a wrong option now. It may be hours until a batch needs the solver."""
    model = pyo.ConcreteModel()
    model.choice = pyo.Var(domain=pyo.Binary)
    model.taken = pyo.Constraint(expr=model.choice >= 1)
    model.objective = pyo.Objective(expr=model.choice)
    # A solver that fails is dealt with batch by batch.
    with suppress(SolverError):
        run_solver(model, settings, warm_start=False)
