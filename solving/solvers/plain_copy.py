"""Writes a programme as a new Pyomo model, so plain that every interface reads it alike.

Interfaces differ on parameters, fixed variables, variables of other blocks, constants and rows with two limits. The
copy has none of them, and solving it leaves the user's model as it was.
"""

import math
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from fleetform.solving.solvers.adapters.base import Answer
from fleetform.solving.solvers.faults import row_holds
from fleetform.solving.solvers.programme import FlatProgramme, FlatRow, Form, Sos, Values

# By column: narrower bounds than the programme's.
Ranges = Mapping[int, tuple[float, float]]

# Solvers take a coefficient of 1e-9 for zero. One of 1e-14 is what rounding has left of a zero.
_LEAST_FACTOR, _NOISE = 1e-8, 1e-14
# With only larger coefficients than this in a row of integers, CBC, GLPK and CPLEX lose true solutions.
_LARGE_FACTOR = 1e4


class PlainCopy:
    """`model` has `variables` for the columns that are left to decide. They begin with the values of `start`.

    `contradiction` is a row that the other columns break by themselves.
    """

    def __init__(self, programme: FlatProgramme, objective: Form, ranges: Ranges, start: Values, duals: bool) -> None:
        self._programme = programme
        self._values = list(start)
        self._entries: list[Any] = list(start)  # by column: its variable, or else its value
        self._parts: list[tuple[int, float]] = []  # by constraint: the programme's row, and the factor that scales it
        self.contradiction: FlatRow | None = None
        self.model = pyo.ConcreteModel()

        self._add_variables(ranges)
        terms, constant = self._expression(objective, 1.0)
        self.model.objective = pyo.Objective(expr=terms + constant)
        self.model.rows = pyo.ConstraintList()
        for number, row in enumerate(programme.rows):
            self._add_row(number, row)
        self.model.sets = pyo.Block(range(len(programme.sets)))
        for block, special in zip(self.model.sets.values(), programme.sets, strict=True):
            self._add_set(block, special)
        if duals:
            self.model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)

    @property
    def is_empty(self) -> bool:
        return pyo.is_constant(self.model.objective.expr) and not self._parts and not self._programme.sets

    def values(self) -> Values:
        """Return the values of all the programme's columns."""
        values = list(self._values)
        for column, variable in self.model.x.items():
            values[column] = float(variable.value)
        return values

    def translated(self, answer: Answer) -> Answer:
        """Turn a solver's answer on the copy into one on the programme, whose rows are whole and unscaled."""
        if answer.duals is None:
            return answer
        duals = [0.0] * len(self._programme.rows)
        for (number, scale), dual in zip(self._parts, answer.duals, strict=True):
            duals[number] += dual * scale
        return answer._replace(duals=duals)

    def _add_variables(self, ranges: Ranges) -> None:
        programme = self._programme
        in_sets = {column for special in programme.sets for column in special.columns}
        bounds = {}
        for column in sorted(programme.named):
            lower, upper = ranges.get(column) or (programme.lower[column], programme.upper[column])
            self._entries[column] = self._values[column] = min(max(self._values[column], lower), upper)
            if lower < upper or column in in_sets:
                bounds[column] = lower, upper
        self.model.x = pyo.Var(list(bounds))
        self.variables = list(self.model.x.values())
        for (column, (lower, upper)), variable in zip(bounds.items(), self.variables, strict=True):
            if programme.integer[column] and (lower, upper) == (0, 1):
                variable.domain = pyo.Binary
            else:
                variable.domain = pyo.Integers if programme.integer[column] else pyo.Reals
                variable.bounds = lower, upper
            variable.set_value(self._values[column], skip_validation=True)
            self._entries[column] = variable

    def _add_row(self, number: int, row: FlatRow) -> None:
        scale = _row_scale(row.form, self._programme.integer)
        body, constant = self._expression(row.form, scale)
        if pyo.is_constant(body):
            if not row_holds(self._programme, row, self._values):
                self.contradiction = self.contradiction or row
            return
        lower, upper = scale * (row.lower - constant), scale * (row.upper - constant)
        if lower == upper:
            relations = [body == lower]
        else:
            relations = [body >= lower] if lower > -math.inf else []
            relations += [body <= upper] if upper < math.inf else []
        for relation in relations:
            self.model.rows.add(relation)
            self._parts.append((number, scale))

    def _add_set(self, block: Any, special: Sos) -> None:
        members = [self._entries[column] for column in special.columns]
        ranks = list(range(1, len(members) + 1))
        block.sos = pyo.SOSConstraint(rule=lambda _: (members, ranks), sos=special.level)
        # Pyomo's LP files leave out a variable that stands in no row.
        block.total = pyo.Var()
        block.names_members = pyo.Constraint(expr=block.total == pyo.quicksum(members))

    def _expression(self, form: Form, scale: float) -> tuple[Any, float]:
        """Return the terms times the scale, which is 1 unless they are linear, and the constant without it."""
        constant = form.constant
        terms = []
        for column, factor in zip(form.columns, form.factors, strict=True):
            entry = self._entries[column]
            if isinstance(entry, float):
                constant += factor * entry
            elif factor:
                terms.append(MonomialTermExpression((scale * factor, entry)))
        expression = LinearExpression(terms) if terms else 0.0
        if form.products:
            expression += pyo.quicksum(
                factor * self._entries[one] * self._entries[other] for factor, one, other in form.products
            )
        if form.rest:
            expression += form.rest.over(self._entries)
        return expression, constant


def _row_scale(form: Form, integer: list[bool]) -> float:
    """Return a power of two that brings a row's coefficients to sizes that a solver's tolerances are made for."""
    if not form.is_linear:
        return 1.0
    sizes = [abs(factor) for factor in form.factors]
    largest = max(sizes, default=0.0)
    if largest <= _NOISE:
        return 1.0
    smallest = min(size for size in sizes if size > _NOISE * max(1.0, largest) or size == largest)
    if smallest > _LARGE_FACTOR and any(integer[column] for column in form.columns):
        return 1 / _power_of_two(smallest)
    return _power_of_two(max(1 / largest, _LEAST_FACTOR / smallest))


def _power_of_two(least: float) -> float:
    """Round up to a power of two that is 1 or more. Multiplying by it rounds nothing."""
    return 2.0 ** math.ceil(math.log2(max(1.0, least)))
