"""Lays the user's model out as a matrix. What is not linear is left out, which relaxes the model, and is noted."""

import math
from collections import defaultdict
from enum import Flag
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from fleetform.errors import InputError
from fleetform.jit import Floats
from fleetform.solving.solvers.adapters.base import quiet_pyomo
from fleetform.solving.solvers.faults import empty_domain, present_fault, tidied
from fleetform.solving.solvers.programme import FlatRow, Form, interval
from fleetform.solving.solvers.run import read_programme

# A matrix, and its rows' lower and upper bounds.
BoundedRows = tuple[sparse.csc_array, Floats, Floats]


class Pull(Flag):
    """Which way a model would have a variable go. Pulled DOWN alone, it is never worse at a lower value."""

    NEITHER = 0
    DOWN = 1
    UP = 2
    BOTH = 3

    @classmethod
    def of(cls, factor: float, lower: float, upper: float) -> "Pull":
        """Find the pull of the row `lower <= factor * variable + ... <= upper`."""
        if factor < 0:
            lower, upper = -upper, -lower
        pull = cls.DOWN if upper < math.inf else cls.NEITHER
        return pull | cls.UP if lower > -math.inf else pull


class LinearModel:
    """Minimise `offset + cost y` with `row_lower <= matrix y <= row_upper`, over the `variables` y.

    Those are all that the model names. A maximised objective has its `sign` turned. `constraints` has the model's own
    for each row. One that names a single variable becomes a bound, unless the model `keeps_rows`, for their duals.
    """

    def __init__(self, model: Any, keeps_rows: bool = False) -> None:
        self.variables: list[Any] = []
        self.constraints: list[Any] = []
        self._keeps_rows = keeps_rows
        self._pulls: dict[int, Pull] = defaultdict(lambda: Pull.NEITHER)
        self._positions: dict[int, int] = {}
        self._entries: list[tuple[int, int, float]] = []
        self._row_bounds: list[tuple[float, float]] = []
        self._own_bounds: list[tuple[int, float, float]] = []

        self._programme = programme = read_programme(model)
        self.sign = programme.sign
        has_sos = any(True for _ in model.component_data_objects(pyo.SOSConstraint, active=True))
        self.is_linear = programme.is_linear and not has_sos
        self.objective_is_linear = programme.objective.is_linear
        self.offset = programme.objective.constant
        self._cost = dict(self._terms_of(programme.objective, -math.inf, 0))
        for row in programme.rows:
            # The other rows state the finite domain of a variable, which is refused if the model names it.
            if row.source.ctype is pyo.Constraint:
                self._add_row(row)
        for special in programme.sets:
            self._pull_both_ways(special.columns)
        self._named = len(self.variables)

    def names(self, variable: Any) -> bool:
        return self._positions.get(id(variable), self._named) < self._named

    def uses(self, variable: Any) -> bool:
        """Tell whether the model names or limits a variable that was made free and continuous."""
        return self.names(variable) or bool(self.pull_on(variable))

    def pull_on(self, variable: Any) -> Pull:
        if variable.fixed or not variable.is_continuous():
            return Pull.BOTH
        of_rows = self._pulls[self._positions[id(variable)]] if self.names(variable) else Pull.NEITHER
        return of_rows | Pull.of(1, *interval(*variable.bounds))

    def position(self, variable: Any) -> int:
        """Return the variable's position. One that the model does not name is added."""
        if id(variable) not in self._positions:
            if not variable.is_continuous() and not variable.is_integer():
                raise InputError(f"The domain of {variable.name} is neither an interval nor whole numbers. Use those.")
            self._positions[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return self._positions[id(variable)]

    def empty_domain(self) -> str | None:
        """Describe the first variable that can have no value at all, whether or not the model names it."""
        return empty_domain(self._programme)

    def first_broken(self) -> str | None:
        """Describe the first thing that the variables' present values break, in the whole model as it was read."""
        with quiet_pyomo:
            return present_fault(self._programme)

    def tidy_values(self) -> None:
        """Bring each value within its bounds and domain. A solver leaves one as it is if no row names its variable."""
        self._programme.load(tidied(self._programme, self._programme.present_values()))

    def cost(self) -> Floats:
        cost = np.zeros(len(self.variables))
        cost[list(self._cost)] = list(self._cost.values())
        return cost

    def rows(self) -> BoundedRows:
        matrix = matrix_of(self._entries, (len(self._row_bounds), len(self.variables)))
        lower, upper = np.array(self._row_bounds).reshape(-1, 2).T
        return matrix, lower, upper

    def bounds(self) -> tuple[Floats, Floats]:
        """Return the variables' lower and upper bounds, narrowed by the rows that name only one."""
        lower, upper = np.array([interval(*variable.bounds) for variable in self.variables]).reshape(-1, 2).T.copy()
        for position, variable in enumerate(self.variables):
            if variable.fixed:
                lower[position] = max(lower[position], variable.value)
                upper[position] = min(upper[position], variable.value)
        for position, least, most in self._own_bounds:
            lower[position] = max(lower[position], least)
            upper[position] = min(upper[position], most)
        return lower, upper

    def _add_row(self, row: FlatRow) -> None:
        lower = row.lower - row.form.constant
        upper = row.upper - row.form.constant
        terms = self._terms_of(row.form, lower, upper)
        if not row.form.is_linear:
            return
        if len(terms) == 1 and abs(terms[0][1]) == 1 and not self._keeps_rows:
            position, factor = terms[0]
            self._own_bounds.append((position, lower, upper) if factor > 0 else (position, -upper, -lower))
            return
        self._entries += [(len(self._row_bounds), position, factor) for position, factor in terms]
        self._row_bounds.append((lower, upper))
        self.constraints.append(row.source)

    def _terms_of(self, form: Form, lower: float, upper: float) -> list[tuple[int, float]]:
        """List a form's linear terms as positions and factors, and note how these limits pull on its variables."""
        positions = [self.position(self._programme.variables[column]) for column in form.columns]
        terms = list(zip(positions, form.factors, strict=True))
        of_positive = Pull.of(1, lower, upper)
        of_negative = Pull.of(-1, lower, upper)
        for position, factor in terms:
            self._pulls[position] |= of_positive if factor > 0 else of_negative
        self._pull_both_ways(form.nonlinear_columns())
        return terms

    def _pull_both_ways(self, columns: list[int]) -> None:
        for column in columns:
            self._pulls[self.position(self._programme.variables[column])] = Pull.BOTH


def matrix_of(entries: list[tuple[int, int, float]], shape: tuple[int, int]) -> sparse.csc_array:
    """Make a matrix from each entry's row, column and value."""
    rows, columns, values = np.array(entries, dtype=np.float64).reshape(-1, 3).T
    return sparse.csc_array((values, (rows.astype(np.int64), columns.astype(np.int64))), shape=shape)
