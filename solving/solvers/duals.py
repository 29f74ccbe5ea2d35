"""Fills a model's `dual` and `rc` suffixes, with one meaning for every solver.

A dual is the change of the model's objective per unit by which the row's binding limit rises. A reduced cost is the
same for a variable's bound.
"""

import logging
from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo

from fleetform.solving.solvers.adapters.base import Feature
from fleetform.solving.solvers.checked import CheckedOutcome, solve_checked
from fleetform.solving.solvers.child import hearing
from fleetform.solving.solvers.features import features_of
from fleetform.solving.solvers.programme import FlatProgramme, Values
from fleetform.solving.solvers.settings import SolverSettings

_log = logging.getLogger("fleetform")

_FILLED = ("dual", "rc")


def clear_suffixes(model: Any) -> list[Any]:
    """Empty what an earlier solve has imported. Gives the suffixes that `fill_suffixes` would fill."""
    wanted = []
    for suffix in model.component_objects(pyo.Suffix, active=True):
        if suffix.local_name in _FILLED and suffix.import_enabled():
            suffix.clear()
            wanted.append(suffix)
        elif suffix.direction == pyo.Suffix.IMPORT:
            suffix.clear()
            say_why_empty([suffix], 'only "dual" and "rc" are filled')
    return wanted


def divide_suffixes(model: Any, factor: float) -> None:
    for suffix in model.component_objects(pyo.Suffix, active=True):
        if suffix.local_name in _FILLED and suffix.import_enabled():
            suffix.update([(component, figure / factor) for component, figure in suffix.items()])


def say_why_empty(suffixes: list[Any], reason: str) -> None:
    for suffix in suffixes:
        _log.warning("The suffix %s stays empty: %s.", suffix.name, reason)


def why_no_duals(programme: FlatProgramme) -> str | None:
    """Say why the programme has no duals. An LP has them, as has a convex quadratic objective over linear rows."""
    if programme.open_integers:
        name = programme.owner_of(programme.open_integers[0]).name
        return f"a model with discrete variables, such as {name}, has no duals. Fix or relax them to get an LP's"
    for feature, name in features_of(programme).items():
        if feature is not Feature.CONVEX_OBJECTIVE:
            return f"{name} is {feature.value}"
    return None


def fill_suffixes(
    suffixes: list[Any], programme: FlatProgramme, outcome: CheckedOutcome, settings: SolverSettings
) -> None:
    """Fill the suffixes of a programme that has duals, from an outcome that is its optimum."""
    if outcome.duals is None:
        # Pyomo's interface to SCIP has no duals. Those of any optimum fit every other, so HiGHS can supply them.
        with hearing(None):
            by_highs = SolverSettings(gap=0, time_limit=settings.time_limit, threads=settings.threads)
            outcome = solve_checked(programme, by_highs, warm_start=False, duals=True)
    if outcome.duals is None or outcome.values is None:
        say_why_empty(suffixes, "the solver gave no duals in the time that it had")
        return
    reduced_costs = _reduced_costs(programme, outcome.values, outcome.duals)
    of_rows = zip((row.source for row in programme.rows), outcome.duals, strict=True)
    write_suffixes(suffixes, programme.sign, of_rows, zip(programme.variables, reduced_costs, strict=True))


def write_suffixes(
    suffixes: list[Any], sign: int, duals: Iterable[tuple[Any, float]], reduced_costs: Iterable[tuple[Any, float]]
) -> None:
    """Write the figures of the objective times its `sign`, which come each beside its row or variable."""
    of_free = [(variable, cost) for variable, cost in reduced_costs if variable is not None and not variable.fixed]
    figures = {"dual": list(duals), "rc": of_free}
    for suffix in suffixes:
        for component, figure in figures[suffix.local_name]:
            suffix[component] = sign * figure + 0.0


def _reduced_costs(programme: FlatProgramme, values: Values, duals: list[float]) -> list[float]:
    objective = programme.objective
    costs = [0.0] * len(values)
    for factor, one, other in objective.products:
        costs[one] += factor * values[other]
        costs[other] += factor * values[one]
    for column, factor in zip(objective.columns, objective.factors, strict=True):
        costs[column] += factor
    for row, dual in zip(programme.rows, duals, strict=True):
        for column, factor in zip(row.form.columns, row.form.factors, strict=True):
            costs[column] -= dual * factor
    return costs
