"""Reads a user's model as numbers, with its parameters and fixed variables put in."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.base.var import VarData
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables, replace_expressions
from pyomo.repn import generate_standard_repn

from fleetform.errors import InputError

# How far a value may be from a whole number, a bound or a row's limit. It is the default of most solvers.
TOLERANCE = 1e-6
# HiGHS drops all rows if one has such a coefficient, and every solver takes a limit of 1e20 for none.
_TOO_LARGE_FACTOR, _TOO_LARGE_LIMIT = 1e15, 1e20
_MOST_MEMBERS = 10_000

# A value for each of a programme's columns.
Values = list[float]


class NonlinearTerms(NamedTuple):
    """Terms that are neither linear nor quadratic, with the user's variables in them and the columns of those."""

    expression: Any
    variables: list[Any]
    columns: list[int]

    def over(self, entries: Sequence[Any]) -> Any:
        """Return the expression, with each variable replaced by its column's entry."""
        replacements = {
            id(variable): entries[column] for variable, column in zip(self.variables, self.columns, strict=True)
        }
        return replace_expressions(self.expression, replacements)


class Form(NamedTuple):
    """constant + sum of factor * column + sum of factor * column * column, over the `products` + rest."""

    constant: float
    columns: list[int]
    factors: list[float]
    products: Sequence[tuple[float, int, int]] = ()
    rest: NonlinearTerms | None = None

    @property
    def is_linear(self) -> bool:
        return not self.products and self.rest is None

    def named(self) -> list[int]:
        return [*self.columns, *self.nonlinear_columns()]

    def nonlinear_columns(self) -> list[int]:
        in_products = [column for _, *pair in self.products for column in pair]
        return [*in_products, *(self.rest.columns if self.rest else ())]

    def terms(self, values: Values) -> list[float]:
        """Evaluate the terms, the linear ones first. One that has no value there, as log(0), is NaN."""
        terms = [factor * values[column] for column, factor in zip(self.columns, self.factors, strict=True)]
        terms += [factor * values[one] * values[other] for factor, one, other in self.products]
        if self.rest:
            try:
                terms.append(float(pyo.value(self.rest.over(values))))
            except (ArithmeticError, TypeError, ValueError):
                terms.append(math.nan)
        return terms

    def value(self, values: Values) -> float:
        return self.constant + math.fsum(self.terms(values))


class FlatRow(NamedTuple):
    """`source` is the user's constraint, or the variable whose domain the row states."""

    source: Any
    form: Form
    lower: float
    upper: float


class Sos(NamedTuple):
    """At most `level` of the columns are not zero, and those are neighbours."""

    source: Any
    level: int
    columns: list[int]


class FiniteDomain(NamedTuple):
    """A column whose domain is a list of `members`, with a binary column for each."""

    column: int
    members: list[float]
    binaries: list[int]


class FlatProgramme:
    """Minimise the `objective`, which is the model's times `sign`, within the `rows`, the `sets` and the bounds.

    There is a column for each variable that these name, wherever it is declared, and for each other variable of an
    active block. `variables` has the user's variable of each column. The binaries of a `FiniteDomain` have None.
    """

    def __init__(self, model: Any, objective: Any, sign: int) -> None:
        self.variables: list[Any] = []
        self.lower: list[float] = []
        self.upper: list[float] = []
        self.integer: list[bool] = []
        self.rows: list[FlatRow] = []
        self.sets: list[Sos] = []
        self.finite_domains: list[FiniteDomain] = []
        self._columns: dict[int, int] = {}

        for variable in model.component_data_objects(pyo.Var, active=True):
            self._column(variable)
        self.sign = sign
        self.source = objective
        self.objective = self._read(objective, objective.expr, sign)
        for constraint in model.component_data_objects(pyo.Constraint, active=True):
            self._add_row(constraint)
        for special in model.component_data_objects(pyo.SOSConstraint, active=True):
            self._add_set(special)

    @cached_property
    def is_linear(self) -> bool:
        return self.objective.is_linear and all(row.form.is_linear for row in self.rows)

    @cached_property
    def named(self) -> set[int]:
        """The columns that stand in the objective, a row or a set."""
        named = set(self.objective.named())
        for row in self.rows:
            named.update(row.form.named())
        return named.union(*(special.columns for special in self.sets))

    @cached_property
    def open_integers(self) -> list[int]:
        """The integer columns that a solver has to decide."""
        return [column for column in sorted(self.named) if self.integer[column] and not self.is_settled(column)]

    def is_settled(self, column: int) -> bool:
        return self.lower[column] == self.upper[column]

    def owner_of(self, column: int) -> Any:
        """Return the user's variable that the column is, or whose value it chooses."""
        while self.variables[column] is None:
            column -= 1
        return self.variables[column]

    def present_values(self) -> Values:
        """Return the values of the user's variables. One that has none gets the value nearest to zero."""
        values = [
            float(variable.value) if has_value(variable) else min(max(0.0, lower), upper)
            for variable, lower, upper in zip(self.variables, self.lower, self.upper, strict=True)
        ]
        for domain in self.finite_domains:
            distances = [abs(member - values[domain.column]) for member in domain.members]
            if distances:
                values[domain.binaries[distances.index(min(distances))]] = 1.0
        return values

    def load(self, values: Values) -> None:
        for variable, value, integer in zip(self.variables, values, self.integer, strict=True):
            if variable is not None and not variable.fixed:
                variable.set_value(round(value) if integer else value, skip_validation=True)

    def _column(self, variable: Any) -> int:
        column = self._columns.get(id(variable))
        if column is not None:
            return column
        try:
            lower, upper = interval(*variable.bounds)
        except (TypeError, ValueError) as error:
            raise InputError(f"The bounds or domain of {variable.name} cannot be evaluated: {error}") from None
        integer = variable.is_integer()
        members = None if integer or variable.is_continuous() else _members(variable, lower, upper)
        if integer:
            lower, upper = _whole_interval(lower, upper)
        if variable.fixed and variable.value is not None:
            lower, upper = _fixed_interval(float(variable.value), lower, upper, integer, members)
        column = self._columns[id(variable)] = self._add_column(variable, lower, upper, integer)
        if members is not None and not variable.fixed:
            self._add_finite_domain(column, members)
        return column

    def _add_column(self, variable: Any, lower: float, upper: float, integer: bool) -> int:
        self.variables.append(variable)
        self.lower.append(lower)
        self.upper.append(upper)
        self.integer.append(integer)
        return len(self.variables) - 1

    def _add_finite_domain(self, column: int, members: list[float]) -> None:
        variable = self.variables[column]
        binaries = [self._add_column(None, 0.0, 1.0, True) for _ in members]
        self.finite_domains.append(FiniteDomain(column, members, binaries))
        self.rows.append(FlatRow(variable, Form(0.0, binaries, [1.0] * len(members)), 1.0, 1.0))
        self.rows.append(FlatRow(variable, Form(0.0, [column, *binaries], [-1.0, *members]), 0.0, 0.0))

    def _add_row(self, constraint: Any) -> None:
        try:
            least, body, most = constraint.to_bounded_expression(evaluate_bounds=True)
            lower, upper = interval(least, most)
        except ValueError as error:
            raise InputError(f"{constraint.name} cannot be evaluated: {error}") from None
        if max(lower, -upper) >= _TOO_LARGE_LIMIT:
            raise InputError(f"{constraint.name} has a limit that solvers take for infinite. Use larger units.")
        self.rows.append(FlatRow(constraint, self._read(constraint, body), lower, upper))

    def _add_set(self, special: Any) -> None:
        if special.level not in (1, 2):
            raise InputError(f"{special.name} is an SOS of type {special.level}. Solvers take only types 1 and 2.")
        members = [variable for variable, _ in sorted(special.get_items(), key=lambda item: pyo.value(item[1]))]
        for variable in members:
            if variable.fixed and variable.value is None:
                raise InputError(f"{variable.name} is fixed, but has no value. Give it one.")
        if len(members) > special.level:
            self.sets.append(Sos(special, special.level, [self._column(variable) for variable in members]))

    def _read(self, owner: Any, expression: Any, sign: int = 1) -> Form:
        # A batch's block has a row of one variable for each promise, and Pyomo's general way is slow.
        if isinstance(expression, VarData) and not expression.fixed:
            return Form(0.0, [self._column(expression)], [float(sign)])
        try:
            read = generate_standard_repn(expression, quadratic=False)
            if not read.is_linear():
                quadratic = generate_standard_repn(expression, quadratic=True)
                read = quadratic if quadratic.nonlinear_expr is None else read
            constant = sign * float(read.constant)
            factors = [sign * float(factor) for factor in read.linear_coefs]
            products = [
                (sign * float(factor), self._column(one), self._column(other))
                for factor, (one, other) in zip(read.quadratic_coefs, read.quadratic_vars, strict=True)
                if factor
            ]
            rest = None if read.nonlinear_expr is None else self._rest(sign * read.nonlinear_expr)
        except InputError:
            raise
        except (ArithmeticError, TypeError, ValueError) as error:
            raise InputError(f"{owner.name} cannot be evaluated: {error}") from None
        all_factors = [*factors, *(factor for factor, *_ in products)]
        if not math.isfinite(constant + sum(all_factors)):
            raise InputError(f"{owner.name} has a coefficient that is not a finite number.")
        if max(map(abs, all_factors), default=0) >= _TOO_LARGE_FACTOR:
            raise InputError(f"{owner.name} has a coefficient that is too large, 1e15 or more. Use larger units.")
        return Form(constant, [self._column(variable) for variable in read.linear_vars], factors, products, rest)

    def _rest(self, expression: Any) -> NonlinearTerms:
        constants = [*identify_mutable_parameters(expression), *(v for v in identify_variables(expression) if v.fixed)]
        expression = replace_expressions(expression, {id(constant): pyo.value(constant) for constant in constants})
        variables = list(identify_variables(expression))
        return NonlinearTerms(expression, variables, [self._column(variable) for variable in variables])


def has_value(variable: Any) -> bool:
    return variable is not None and variable.value is not None and math.isfinite(variable.value)


def interval(lower: float | None, upper: float | None) -> tuple[float, float]:
    return -math.inf if lower is None else float(lower), math.inf if upper is None else float(upper)


def _whole_interval(lower: float, upper: float) -> tuple[float, float]:
    return (
        float(math.ceil(lower - TOLERANCE)) if math.isfinite(lower) else lower,
        float(math.floor(upper + TOLERANCE)) if math.isfinite(upper) else upper,
    )


def _fixed_interval(
    value: float, lower: float, upper: float, integer: bool, members: list[float] | None
) -> tuple[float, float]:
    """Return a fixed variable's interval, which is empty if the variable may not have its value."""
    is_allowed = math.isfinite(value) and lower - TOLERANCE <= value <= upper + TOLERANCE
    if is_allowed and integer:
        is_allowed = abs(value - round(value)) <= TOLERANCE
    if is_allowed and members is not None:
        is_allowed = any(abs(value - member) <= TOLERANCE for member in members)
    return (value, value) if is_allowed else (math.inf, -math.inf)


def _members(variable: Any, lower: float, upper: float) -> list[float]:
    """Return the values of a domain that is neither an interval nor a run of whole numbers."""
    domain = variable.domain
    if domain.isfinite() and len(domain) <= _MOST_MEMBERS:
        with suppress(TypeError, ValueError):
            return [member for member in sorted(map(float, domain)) if lower <= member <= upper]
    raise InputError(
        f"The domain of {variable.name} is not an interval, whole numbers or a set of up to {_MOST_MEMBERS:,} numbers. "
        "State it with constraints on integer variables."
    )
