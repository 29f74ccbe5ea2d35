"""Solves any Pyomo model, with one meaning for gap, time limit, threads, warm start and status."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pyomo.environ as pyo

from fleetform.errors import InputError, SolverError
from fleetform.solving.proof import NO_SOLUTION, Bounds, Certificate, certify, within_gap
from fleetform.solving.solvers.adapters import find_solver
from fleetform.solving.solvers.adapters.base import Adapter, Answer, quiet_pyomo
from fleetform.solving.solvers.guard import solver_within, solvers_share
from fleetform.solving.solvers.settings import SolverSettings
from fleetform.solving.solvers.spawned import CannotSendError

_FEASIBILITY = 1e-6
_INTEGRALITY = 1e-4


@dataclass(frozen=True, kw_only=True)
class ModelResult:
    """What a solve came to. With a solution, the model's variables hold it.

    Attributes:
        status: "optimal" (the gap is proved), "feasible", "infeasible" or "unknown" (no solution, and no proof).
        objective: The solution's value; None without one.
        bound: No solution is better than this; None where no bound is proved.
        gap: |objective - bound| / |objective|; None without both, or where that is not finite.
        stopped_by: Why the status is "feasible" or "unknown", such as "time_limit".
        solver: The solver's name.
        native_status: The solver's own last ending, in Pyomo's words.
        wall_seconds: How long the solve took.
    """

    status: str
    objective: float | None
    bound: float | None
    gap: float | None
    stopped_by: str | None
    solver: str
    native_status: str
    wall_seconds: float


def run_solver(model: Any, settings: SolverSettings, warm_start: bool) -> ModelResult:
    started = time.perf_counter()
    variables = [variable for variable in model.component_data_objects(pyo.Var) if not variable.fixed]
    with _minimising(model) as (objective, sign):
        if warm_start:
            _tidy(variables, rounded=False)
        start = [variable.value for variable in variables]
        start_value = pyo.value(objective, exception=False) if warm_start else None
        answer = _ask(model, objective, variables, settings, warm_start)
        value = _accept(answer, variables, objective, settings.solver)
        if start_value is not None and (value is None or start_value < value):
            solution = _swap(variables, start)
            if _feasible(model, variables):
                value = float(start_value)
            else:
                _swap(variables, solution)

    certificate = certify(value, _proved(answer, value, variables), settings.gap, served=None)
    return model_result(certificate, sign, settings.solver, answer.native, started)


def model_result(certificate: Certificate, sign: int, solver: str, native_status: str, started: float) -> ModelResult:
    """The certificate is of the objective times `sign`, which is minimised."""
    return ModelResult(
        status=certificate.status,
        objective=None if certificate.cost is None else sign * certificate.cost + 0.0,
        bound=None if certificate.bound is None else sign * certificate.bound + 0.0,
        gap=certificate.gap,
        stopped_by=certificate.stopped_by,
        solver=solver,
        native_status=native_status,
        wall_seconds=time.perf_counter() - started,
    )


def bounds_of(result: ModelResult, shift: float = 0.0, sign: int = 1) -> Bounds:
    """What a solve has proved of the objective times its `sign`, plus `shift`."""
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
    """The factor that makes the objective one to minimise."""
    return 1 if objective.sense == pyo.minimize else -1


def give_values(model: Any) -> None:
    """Give each variable that has no value the one nearest to zero, as a solve does."""
    _tidy(list(model.component_data_objects(pyo.Var)), rounded=False)


@contextmanager
def values_kept(model: Any) -> Iterator[None]:
    """Afterwards, the variables have the values that they had before."""
    variables = list(model.component_data_objects(pyo.Var))
    values = [variable.value for variable in variables]
    try:
        yield
    finally:
        _swap(variables, values)


@contextmanager
def _minimising(model: Any) -> Iterator[tuple[Any, int]]:
    """The objective as one to minimise, and its sign, so that no adapter has to know two senses."""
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
        if not _feasible(model, variables):
            return Answer("infeasible", "nothing to decide")
        value = float(pyo.value(objective))
        return Answer("converged", "nothing to decide", True, value, value)

    if outcome := solver_within(settings.time_limit, partial(_solved, model, variables, settings, warm_start)):
        _swap(variables, outcome[1])
        return outcome[0]
    return Answer("time_limit", "killed at the time limit")


def _solved(
    model: Any, variables: list[Any], settings: SolverSettings, warm_start: bool, lost: float
) -> tuple[Answer, list[Any]]:
    """This may run in another process, so the variables' values go back with the answer."""
    try:
        adapter, _ = find_solver(settings.solver)
    except InputError as error:
        # The user's own program has registered this solver with Pyomo, and a new process does not know it.
        raise CannotSendError from error
    answer = _call(adapter, model, replace(settings, time_limit=solvers_share(settings.time_limit, lost)), warm_start)
    return answer, [variable.value for variable in variables]


def _call(adapter: Adapter, model: Any, settings: SolverSettings, warm_start: bool) -> Answer:
    try:
        with quiet_pyomo:
            return adapter.solve(model, settings, warm_start)
    except InputError:
        raise
    except Exception as error:  # Each solver library has exceptions of its own.
        if any(f"{key}'" in str(error) for key in settings.solver_options):
            raise InputError(f'The solver "{settings.solver}" does not accept an option: {error}') from None
        raise SolverError(f'The solver "{settings.solver}" failed: {error}') from error


def _accept(answer: Answer, variables: list[Any], objective: Any, solver: str) -> float | None:
    """The objective of the solver's solution, once that is whole where it must be."""
    if not answer.found:
        return None
    for variable in variables:
        if variable.is_integer() and variable.value and abs(variable.value - round(variable.value)) > _INTEGRALITY:
            raise SolverError(
                f'The solver "{solver}" set the integer variable {variable.name} to {variable.value}. '
                "Choose one that solves integer programmes."
            )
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


def _swap(variables: list[Any], values: list[Any]) -> list[Any]:
    before = [variable.value for variable in variables]
    for variable, value in zip(variables, values, strict=True):
        variable.set_value(value, skip_validation=True)
    return before


def _feasible(model: Any, variables: list[Any]) -> bool:
    def inside(value: float, lower: float | None, upper: float | None) -> bool:
        return (lower is None or value >= lower - _FEASIBILITY) and (upper is None or value <= upper + _FEASIBILITY)

    if next(model.component_data_objects(pyo.SOSConstraint, active=True), None) is not None:
        return False
    return all(
        inside(variable.value, *variable.bounds)
        and (not variable.is_integer() or abs(variable.value - round(variable.value)) <= _FEASIBILITY)
        for variable in variables
    ) and all(
        inside(pyo.value(row.body), row.lb, row.ub) for row in model.component_data_objects(pyo.Constraint, active=True)
    )


def _proved(answer: Answer, value: float | None, variables: list[Any]) -> Bounds:
    """What we accept of the solver's answer, given the `value` of the solution that we hold."""
    bound = -math.inf if answer.bound is None else answer.bound
    if value is None:
        bounded = all(None not in variable.bounds for variable in variables)
        if answer.ending == "infeasible" or (answer.ending == "infeasible_or_unbounded" and bounded):
            return NO_SOLUTION
        stopped_by = "solver_limit" if answer.ending == "converged" else answer.ending
        return Bounds(bound if math.isfinite(bound) else -math.inf, stopped_by=stopped_by)
    if answer.objective is not None and within_gap(answer.objective, bound, 0) and _close(value, answer.objective):
        # The solver closed its gap. Its objective and ours differ only by its tolerance on integers.
        bound = value
    if bound > value and not _close(value, bound):
        # A bound that a known solution undercuts proves nothing.
        bound = -math.inf
    return Bounds(bound, stopped_by="time_limit" if answer.ending == "time_limit" else "solver_limit")


def _close(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=1e-6, abs_tol=1e-6)
