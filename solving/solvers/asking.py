"""Puts a model to a solver once, in whatever process that needs, and says what its answer proves."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import pyomo.environ as pyo

from fleetform.errors import InputError, SolverError
from fleetform.solving.proof import within_gap
from fleetform.solving.solvers.adapters import find_solver
from fleetform.solving.solvers.adapters.base import Adapter, Answer, Feature, quiet_pyomo
from fleetform.solving.solvers.guard import solver_within, solvers_share
from fleetform.solving.solvers.settings import SolverSettings
from fleetform.solving.solvers.spawned import CannotSendError

_INTEGRALITY = 1e-4


def ask(
    model: Any,
    variables: list[Any],
    settings: SolverSettings,
    warm_start: bool,
    features: frozenset[Feature] = frozenset(),
) -> Answer:
    """Have the solver minimise the model. The `variables` get any solution's values."""
    adapter, _ = find_solver(settings.solver)
    # Only as part of a child process does a solver's own program end with us.
    limit = math.inf if settings.time_limit is None and adapter.starts_a_program else settings.time_limit
    if outcome := solver_within(limit, partial(_solved, model, variables, settings, warm_start, features)):
        swap(variables, outcome[1])
        return outcome[0]
    return Answer("time_limit", "killed at the time limit")


def swap(variables: list[Any], values: list[Any]) -> list[Any]:
    """Set the values, and give back those from before."""
    before = [variable.value for variable in variables]
    for variable, value in zip(variables, values, strict=True):
        variable.set_value(value, skip_validation=True)
    return before


def require_whole(variable: Any, value: float, solver: str) -> None:
    if abs(value - round(value)) > _INTEGRALITY:
        raise SolverError(
            f'The solver "{solver}" set the integer variable {variable.name} to {value}. '
            "Choose one that solves integer programmes."
        )


def with_own_value(answer: Answer, value: float) -> Answer:
    """Where the solver closed its gap, make our own `value` of its solution the bound.

    Its objective and ours then differ only by its tolerance on integers.
    """
    if answer.objective is None or answer.bound is None:
        return answer
    if within_gap(answer.objective, answer.bound, 0) and _close(value, answer.objective):
        return answer._replace(bound=value)
    return answer


def undercuts(value: float, bound: float) -> bool:
    """Tell whether a known solution lies below a solver's bound, which then proves nothing."""
    return bound > value and not _close(bound, value)


def _close(one: float, other: float) -> bool:
    """Two objectives are close if they differ only by a solver's tolerances."""
    return math.isclose(one, other, rel_tol=1e-6, abs_tol=1e-6)


def _solved(
    model: Any,
    variables: list[Any],
    settings: SolverSettings,
    warm_start: bool,
    features: frozenset[Feature],
    lost: float,
) -> tuple[Answer, list[Any]]:
    """Solve, maybe in another process. So the variables' values and any duals go back with the answer."""
    try:
        adapter, _ = find_solver(settings.solver)
    except InputError as error:
        # The user's own program has registered this solver with Pyomo, and a new process does not know it.
        raise CannotSendError from error
    settings = replace(settings, time_limit=solvers_share(settings.time_limit, lost))
    answer = _call(adapter.suited_to(features), model, settings, warm_start)
    if answer.found and isinstance(model.component("dual"), pyo.Suffix):
        duals = [model.dual.get(row) for row in model.component_data_objects(pyo.Constraint, active=True)]
        answer = answer._replace(duals=None if None in duals else duals)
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
