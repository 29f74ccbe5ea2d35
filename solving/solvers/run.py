"""Solves any Pyomo model, with one meaning for gap, time limit, threads, warm start and status."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import pyomo.environ as pyo

from fleetform.errors import InputError
from fleetform.solving.phases import Stopwatch
from fleetform.solving.proof import NO_SOLUTION, Bounds, Certificate, certify
from fleetform.solving.solvers.adapters import find_solver
from fleetform.solving.solvers.adapters.base import Answer, quiet_pyomo
from fleetform.solving.solvers.asking import ask, require_whole, swap, undercuts, with_own_value
from fleetform.solving.solvers.checked import solve_checked
from fleetform.solving.solvers.duals import RowDuals, duals_at, why_no_duals
from fleetform.solving.solvers.faults import present_fault
from fleetform.solving.solvers.features import refuse_other_conditions
from fleetform.solving.solvers.guard import within
from fleetform.solving.solvers.programme import FlatProgramme
from fleetform.solving.solvers.settings import SolverSettings

T = TypeVar("T")

_BY_THE_SOLVER = Bounds(proved_by="solver")


@dataclass(frozen=True, kw_only=True)
class ModelResult:
    """What a solve came to. With a solution, the model's variables hold it.

    Attributes:
        status: "optimal" (the gap is proved), "feasible", "infeasible" or "unknown" (no solution, and no proof).
        objective: The solution's value; None without one.
        bound: No solution is better than this; None where no bound is proved.
        gap: |objective - bound| / |objective|; None without both, or where that is not finite.
        stopped_by: Why the status is "feasible" or "unknown", such as "time_limit" or "unbounded".
        solver: The solver's name.
        native_status: The solver's own last ending, in Pyomo's words; or what settled the model without a solver.
        wall_seconds: How long the solve took.
        proved_by: Who closed the gap: "solver" for the one named, or "lp" for fleetform's own LP, cuts and tree, which
            only a model with embedded routes has. None unless the status is "optimal".
        root_bound: The bound before any branching; None unless fleetform's own LP gave one.
        nodes: The nodes of fleetform's own tree.
        duals: At the optimum of an LP, `duals[constraint]` is the objective's change per unit by which that row's limit
            rises. An indexed constraint gives a dict by index. Where there are no duals, a look-up says why.
        message: For an infeasible model, a sentence that names the constraints in conflict; else None.
    """

    status: str
    objective: float | None
    bound: float | None
    gap: float | None
    stopped_by: str | None
    solver: str
    native_status: str
    wall_seconds: float
    proved_by: str | None = None
    root_bound: float | None = None
    nodes: int = 0
    duals: RowDuals = field(default_factory=RowDuals.none, compare=False, repr=False)
    message: str | None = None


def run_solver(model: Any, settings: SolverSettings, warm_start: bool, *, checked: bool = False) -> ModelResult:
    """Solve the model, and load any solution into it.

    checked: for a model that a user wrote. It is solved as a whole or refused by name, and only a solution that has
        passed the check is reported. Our own models need none of that, and are handed over as they are.
    """
    if checked:
        return run_checked(model, settings, warm_start, with_duals=False)
    started = time.perf_counter()
    deadline = settings.deadline()
    variables = [variable for variable in model.component_data_objects(pyo.Var) if not variable.fixed]
    with _minimising(model) as (objective, sign):
        if warm_start:
            _tidy(variables, rounded=False)
        start = [variable.value for variable in variables]
        start_value = pyo.value(objective, exception=False) if warm_start else None
        answer = _ask(model, objective, variables, settings, warm_start)
        value = _accept(answer, variables, objective, settings.solver)
        if start_value is not None and (value is None or start_value < value):
            solution = swap(variables, start)
            if first_broken(model) is None:
                value = float(start_value)
            else:
                swap(variables, solution)

    if answer.ending == "infeasible_or_unbounded" and value is None:
        if any(None in variable.bounds for variable in variables):
            return run_solver(model, settings.until(deadline), warm_start=False, checked=True)
        answer = answer._replace(ending="infeasible")
    certificate = certify(value, _proved(answer, value), settings.gap, served=None)
    return model_result(certificate, sign, settings.solver, answer.native, started)


def build_and_solve(
    build: Callable[[], Any],
    read: Callable[[Any, ModelResult], T],
    settings: SolverSettings,
    watch: Stopwatch,
    *,
    warm_start: bool = True,
    checked: bool = False,
) -> T | None:
    """Build a model, solve it, and return what `read` makes of it, or None if the solver had to be killed.

    `checked` is that of `run_solver`.
    """
    deadline = settings.deadline()

    def run() -> tuple[T, float]:
        started = time.perf_counter()
        model = build()
        building = time.perf_counter() - started
        # Handing the model over takes about as long as building it, and is not on the solver's own clock.
        result = run_solver(model, settings.until(deadline - building), warm_start, checked=checked)
        return read(model, result), building

    with watch("solver"):
        outcome, building = within(settings.time_limit, run) or (None, 0)
        watch.seconds["model"] += building
    return outcome


def first_broken(model: Any) -> str | None:
    """Describe the first bound, domain, row or SOS that the model's present values break, once rounded."""
    with quiet_pyomo:
        return present_fault(read_programme(model))


def read_programme(model: Any) -> FlatProgramme:
    """Read the model as numbers. Raises InputError, naming the component, where that cannot be done."""
    objective = only_objective(model)
    with quiet_pyomo:
        return FlatProgramme(model, objective, sign_of(objective))


def run_checked(model: Any, settings: SolverSettings, warm_start: bool, *, with_duals: bool) -> ModelResult:
    """Solve a user's model with the check, and load any solution into it."""
    started = time.perf_counter()
    deadline = settings.deadline()
    refuse_other_conditions(model)
    programme = read_programme(model)
    obstacle = why_no_duals(programme) if with_duals else "none were asked for"
    with quiet_pyomo:
        outcome = solve_checked(programme, settings.until(deadline), warm_start, duals=not obstacle)

    value, bounds = None, outcome.bounds
    if outcome.values is not None:
        programme.load(outcome.values)
        give_values(model)
        # The user's own expression may round otherwise than its terms multiplied out. The gap stays as it is.
        value = programme.sign * float(pyo.value(programme.source))
        bounds = bounds._replace(cost=bounds.cost + value - programme.objective.value(outcome.values))
    certificate = certify(value, bounds, settings.gap, served=None)

    result = model_result(certificate, programme.sign, settings.solver, outcome.native, started)
    if obstacle:
        return replace(result, duals=RowDuals.none(obstacle))
    if not certificate.is_optimal:
        return result
    return replace(result, duals=duals_at(programme, outcome, settings.until(deadline)))


def model_result(
    certificate: Certificate, sign: int, solver: str, native_status: str, started: float, work: Bounds = _BY_THE_SOLVER
) -> ModelResult:
    """The result for a certificate of the objective times `sign`, which is minimised. `work` says who did what."""
    has_root_bound = certificate.bound is not None and math.isfinite(work.root_bound)
    return ModelResult(
        status=certificate.status,
        objective=None if certificate.cost is None else sign * certificate.cost + 0.0,
        bound=None if certificate.bound is None else sign * certificate.bound + 0.0,
        gap=certificate.gap,
        stopped_by=certificate.stopped_by,
        solver=solver,
        native_status=native_status,
        wall_seconds=time.perf_counter() - started,
        proved_by=work.proved_by if certificate.is_optimal else None,
        root_bound=sign * min(work.root_bound, certificate.bound or 0.0) + 0.0 if has_root_bound else None,
        nodes=work.nodes,
    )


def bounds_of(result: ModelResult, shift: float = 0.0, sign: int = 1) -> Bounds:
    """Return what a solve has proved of the objective times its `sign`, plus `shift`."""
    if result.status == "infeasible":
        return NO_SOLUTION
    return Bounds(-math.inf if result.bound is None else sign * result.bound + shift, stopped_by=result.stopped_by)


def only_objective(model: Any) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(
            f"The model has {len(objectives)} active objectives, and needs one, such as pyo.Objective(expr=block.cost)."
        )
    return objectives[0]


def sign_of(objective: Any) -> int:
    """Return the factor that makes the objective one to minimise."""
    return 1 if objective.sense == pyo.minimize else -1


def give_values(model: Any) -> None:
    """Give each variable that has no value the one nearest to zero, as a solve does."""
    _tidy(list(model.component_data_objects(pyo.Var)), rounded=False)


@contextmanager
def values_kept(model: Any) -> Iterator[None]:
    """Give the variables back, afterwards, the values that they had before."""
    variables = list(model.component_data_objects(pyo.Var))
    values = [variable.value for variable in variables]
    try:
        yield
    finally:
        swap(variables, values)


@contextmanager
def _minimising(model: Any) -> Iterator[tuple[Any, int]]:
    """Yield the objective as one to minimise, and its sign, so that no adapter has to know two senses."""
    objective = only_objective(model)
    if sign_of(objective) > 0:
        yield objective, 1
        return
    expression = objective.expr
    objective.expr, objective.sense = -expression, pyo.minimize
    try:
        yield objective, -1
    finally:
        objective.expr, objective.sense = expression, pyo.maximize


def _ask(model: Any, objective: Any, variables: list[Any], settings: SolverSettings, warm_start: bool) -> Answer:
    find_solver(settings.solver)
    rows = model.component_data_objects(pyo.Constraint, active=True)
    # Solvers disagree about a model in which no variable appears.
    if pyo.is_fixed(objective.expr) and all(pyo.is_fixed(row.body) for row in rows):
        _tidy(variables, rounded=True)
        if first_broken(model):
            return Answer("infeasible", "nothing to decide")
        value = float(pyo.value(objective))
        return Answer("converged", "nothing to decide", True, value, value)
    return ask(model, variables, settings, warm_start)


def _accept(answer: Answer, variables: list[Any], objective: Any, solver: str) -> float | None:
    """Return the objective of the solver's solution, once that is whole where it must be."""
    if not answer.found:
        return None
    for variable in variables:
        if variable.is_integer() and variable.value:
            require_whole(variable, variable.value, solver)
    _tidy(variables, rounded=True)
    return float(pyo.value(objective))


def _tidy(variables: list[Any], rounded: bool) -> None:
    """Give a variable that stands in no row, and so has no value, the one nearest to zero."""
    for variable in variables:
        if variable.value is None:
            lower, upper = variable.bounds
            value = lower if lower is not None and lower > 0 else upper if upper is not None and upper < 0 else 0
            variable.set_value(value, skip_validation=True)
        elif rounded and variable.is_integer():
            variable.set_value(round(variable.value), skip_validation=True)


def _proved(answer: Answer, value: float | None) -> Bounds:
    """Decide what the solver's answer proves, given the `value` of the solution that we hold."""
    if value is None:
        if answer.ending == "infeasible":
            return NO_SOLUTION
        stopped_by = "solver_limit" if answer.ending == "converged" else answer.ending
        if answer.bound is None or not math.isfinite(answer.bound):
            return Bounds(stopped_by=stopped_by)
        return Bounds(answer.bound, stopped_by=stopped_by)
    bound = with_own_value(answer, value).bound
    if bound is None or undercuts(value, bound):
        bound = -math.inf
    return Bounds(bound, stopped_by="time_limit" if answer.ending == "time_limit" else "solver_limit")
