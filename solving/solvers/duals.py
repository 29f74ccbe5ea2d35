"""The duals of a model's rows, with one meaning for every solver; and its `dual` and `rc` suffixes.

A dual is the change of the model's objective per unit by which the row's binding limit rises. A reduced cost is the
same for a variable's bound.
"""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import pyomo.environ as pyo

from fleetform.errors import InputError, SolverError
from fleetform.solving.solvers.adapters.base import Feature
from fleetform.solving.solvers.checked import CheckedOutcome, solve_checked
from fleetform.solving.solvers.child import hearing
from fleetform.solving.solvers.features import features_of
from fleetform.solving.solvers.programme import FlatProgramme, Values
from fleetform.solving.solvers.settings import SolverSettings

_log = logging.getLogger("fleetform")

_FILLED = ("dual", "rc")

# Rows or variables, each with its figure.
Figures = Iterable[tuple[Any, float]]


class RowDuals(Mapping[Any, Any]):
    """The dual of each constraint; for an indexed one, a dict by index. If there are none, `why_none` says why."""

    def __init__(self, of_rows: Figures = (), reduced_costs: Figures = (), why_none: str | None = None) -> None:
        self._of_rows = dict(of_rows)
        self.reduced_costs = list(reduced_costs)
        self.why_none = why_none

    @classmethod
    def none(cls, why: str = "no optimum is proved") -> RowDuals:
        return cls(why_none=why)

    def times(self, factor: float) -> RowDuals:
        """Those of the objective times this factor."""
        of_rows = ((row, factor * dual + 0.0) for row, dual in self._of_rows.items())
        reduced_costs = ((variable, factor * cost + 0.0) for variable, cost in self.reduced_costs)
        return RowDuals(of_rows, reduced_costs, self.why_none)

    def without(self, rows: Iterable[Any]) -> RowDuals:
        left_out = set(rows)
        of_rows = ((row, dual) for row, dual in self._of_rows.items() if row not in left_out)
        return RowDuals(of_rows, self.reduced_costs, self.why_none)

    def __getitem__(self, row: Any) -> Any:
        if self.why_none:
            raise InputError(f"There are no duals: {self.why_none}.")
        if getattr(row, "ctype", None) is not pyo.Constraint:
            raise InputError(f"Look a dual up by the constraint itself, as in duals[model.cap], and not by {row}.")
        if row.is_indexed():
            return {index: self._of_rows[member] for index, member in row.items() if member in self}
        if row not in self:
            raise InputError(
                f"{row.name} has no dual: it was not active in that solve, or is a row of an embedded block."
            )
        return self._of_rows[row]

    def get(self, row: Any, default: Any = None) -> Any:
        return self[row] if self.why_none or row in self else default

    def __contains__(self, row: object) -> bool:
        return getattr(row, "ctype", None) is pyo.Constraint and row in self._of_rows

    def __iter__(self) -> Iterator[Any]:
        return iter(self._of_rows)

    def __len__(self) -> int:
        return len(self._of_rows)

    def __repr__(self) -> str:
        return f"<no duals: {self.why_none}>" if self.why_none else repr({row.name: self[row] for row in self})

    def __reduce__(self) -> tuple[Any, ...]:
        """A result that is pickled must not take the whole model along."""
        return RowDuals.none, (self.why_none or "they stay with the model, and this result is a copy",)


def clear_suffixes(model: Any) -> list[Any]:
    """Empty what an earlier solve has imported. Gives the suffixes for `fill_suffixes`."""
    wanted = []
    for suffix in model.component_objects(pyo.Suffix, active=True):
        if suffix.local_name in _FILLED and suffix.import_enabled():
            suffix.clear()
            wanted.append(suffix)
        elif suffix.direction == pyo.Suffix.IMPORT:
            suffix.clear()
            _say_why_empty(suffix, 'only "dual" and "rc" are filled')
    return wanted


def fill_suffixes(suffixes: list[Any], duals: RowDuals) -> None:
    for suffix in suffixes:
        if duals.why_none:
            _say_why_empty(suffix, duals.why_none)
        elif suffix.local_name == "dual":
            suffix.update(duals.items())
        else:
            suffix.update([(variable, cost) for variable, cost in duals.reduced_costs if not variable.fixed])


def _say_why_empty(suffix: Any, reason: str) -> None:
    _log.warning("The suffix %s stays empty: %s.", suffix.name, reason)


def why_no_duals(programme: FlatProgramme) -> str | None:
    """Say why the programme has no duals. An LP has them, as has a convex quadratic objective over linear rows."""
    if programme.open_integers:
        name = programme.owner_of(programme.open_integers[0]).name
        return f"a model with discrete variables, such as {name}, has no duals. Fix them, or pass relax=True"
    for feature, name in features_of(programme).items():
        if feature is not Feature.CONVEX_OBJECTIVE:
            return f"{name} is {feature.value}"
    return None


def duals_at(programme: FlatProgramme, outcome: CheckedOutcome, settings: SolverSettings) -> RowDuals:
    """The duals of a programme that has some, from an outcome that is its optimum."""
    if outcome.duals is None:
        # Pyomo's interface to SCIP has no duals. Those of any optimum fit every other, so HiGHS can supply them.
        with hearing(None), suppress(SolverError):
            by_highs = SolverSettings(gap=0, time_limit=settings.time_limit, threads=settings.threads)
            outcome = solve_checked(programme, by_highs, warm_start=False, duals=True)
    if outcome.duals is None or outcome.values is None:
        return RowDuals.none("the solver gave none in the time that it had")
    sources = zip((row.source for row in programme.rows), outcome.duals, strict=True)
    of_rows = ((source, dual) for source, dual in sources if source.ctype is pyo.Constraint)
    of_columns = zip(programme.variables, _reduced_costs(programme, outcome.values, outcome.duals), strict=True)
    reduced_costs = ((variable, cost) for variable, cost in of_columns if variable is not None)
    return RowDuals(of_rows, reduced_costs).times(programme.sign)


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
