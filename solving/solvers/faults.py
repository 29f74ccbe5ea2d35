"""Checks values against all that a programme asks."""

import math
from typing import NamedTuple

from fleetform.solving.solvers.programme import TOLERANCE, FlatProgramme, FlatRow, Sos, Values, has_value

# What floating point may lose of a row's terms in whole numbers. A larger share would let a big M hide whole units.
_ROUNDING = 1e-15
# How close solvers come, as a share of the other terms.
_LINEAR_PRECISION, _NONLINEAR_PRECISION = 1e-12, 1e-7


class Fault(NamedTuple):
    """A sentence that says what is broken, and the columns that have a part in it."""

    description: str
    columns: list[int]


def tidied(programme: FlatProgramme, values: Values) -> Values:
    """Return the nearest values that are within their bounds and domains."""
    tidy = [
        min(max(float(round(value)) if integer else value, lower), upper) + 0.0
        for value, lower, upper, integer in zip(
            values, programme.lower, programme.upper, programme.integer, strict=True
        )
    ]
    for domain in programme.finite_domains:
        for member, binary in zip(domain.members, domain.binaries, strict=True):
            if tidy[binary]:
                tidy[domain.column] = member
    return tidy


def empty_domain(programme: FlatProgramme) -> str | None:
    """Describe the first variable that can have no value at all."""
    for variable, lower, upper in zip(programme.variables, programme.lower, programme.upper, strict=True):
        if lower > upper + TOLERANCE:
            if variable.fixed:
                return f"{variable.name} is fixed at {variable.value}, which its bounds or domain do not allow."
            return f"The bounds and domain of {variable.name} leave it no value."
    return None


def present_fault(programme: FlatProgramme) -> str | None:
    """Describe the first thing that the values of the user's variables break."""
    if description := empty_domain(programme):
        return description
    for column, variable in enumerate(programme.variables):
        if variable is not None and column in programme.named and not has_value(variable):
            return f"{variable.name} has no value."
    values = programme.present_values()
    tidy = tidied(programme, values)
    for variable, value, nearest in zip(programme.variables, values, tidy, strict=True):
        if abs(value - nearest) > TOLERANCE + _LINEAR_PRECISION * abs(value):
            return f"{variable.name} is {value:.12g}, which its bounds or domain do not allow."
    fault = first_fault(programme, tidy)
    return fault.description if fault else None


def first_fault(programme: FlatProgramme, values: Values) -> Fault | None:
    """Return the first row or set that tidied values break."""
    for row in programme.rows:
        if not row_holds(programme, row, values):
            total = row.form.value(values)
            limit = f"at least {row.lower:.12g}" if total < row.lower else f"at most {row.upper:.12g}"
            return Fault(f"{row.source.name} comes to {total:.12g}, and must be {limit}.", row.form.named())
    for special in programme.sets:
        if any(abs(values[column]) > TOLERANCE for column in to_be_zero(special, values)):
            description = f"{special.source.name} has more nonzero members than an SOS of type {special.level} allows."
            return Fault(description, special.columns)
    if math.isnan(programme.objective.value(values)):
        return Fault(f"{programme.source.name} has no value there.", programme.objective.named())
    return None


def row_holds(programme: FlatProgramme, row: FlatRow, values: Values) -> bool:
    form = row.form
    terms = form.terms(values)
    total = form.constant + math.fsum(terms)
    if row.lower <= total <= row.upper:
        return True
    # A row in tiny units is held as closely as one in whole units.
    unit = min(1.0, max(map(abs, form.factors), default=1.0)) if form.is_linear else 1.0
    size = sum(map(abs, terms))
    whole = sum(abs(term) for column, term in zip(form.columns, terms, strict=False) if programme.integer[column])
    precision = _LINEAR_PRECISION if programme.is_linear else _NONLINEAR_PRECISION
    allowed = TOLERANCE * unit + _ROUNDING * (abs(form.constant) + whole) + precision * (size - whole)
    return row.lower - allowed <= total <= row.upper + allowed


def to_be_zero(special: Sos, values: Values) -> list[int]:
    """List all of a set's columns but the one, or the two neighbours, with the largest values."""
    sizes = [abs(values[column]) for column in special.columns]
    first = max(range(len(sizes) - special.level + 1), key=lambda start: sum(sizes[start : start + special.level]))
    return special.columns[:first] + special.columns[first + special.level :]
