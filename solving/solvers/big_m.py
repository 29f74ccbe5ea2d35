"""Makes a big M as small as the bounds allow, and refuses one that is still too large for the solver.

With too large a one, a solver loses true solutions and calls a worse one optimal. No check of its solution shows that.
"""

import math

from fleetform.errors import InputError
from fleetform.solving.solvers.programme import FlatProgramme, FlatRow

# A big M is at least this, and at least so many times the next smaller coefficient of its row.
_LEAST_BIG_M = 1e4


def tighten_big_ms(programme: FlatProgramme) -> None:
    """Lower each big M as far as the bounds allow. The rows admit the same solutions as before."""
    for number, row in enumerate(programme.rows):
        for place, _ in _big_ms(programme, row):
            programme.rows[number] = _tightened(programme, programme.rows[number], place)


def has_big_m(programme: FlatProgramme) -> bool:
    return any(_big_ms(programme, row) for row in programme.rows)


def refuse_big_ms(programme: FlatProgramme, solver: str, limit: float) -> None:
    for row in programme.rows:
        for place, ratio in _big_ms(programme, row):
            if ratio > limit:
                raise InputError(
                    f"{row.source.name} has a big M on {programme.owner_of(row.form.columns[place]).name} that is "
                    f'{ratio:.3g} times its next coefficient. Above {limit:g}, the solver "{solver}" can miss the '
                    "optimum. Use a smaller M, or give the row's other variables bounds."
                )


def _big_ms(programme: FlatProgramme, row: FlatRow) -> list[tuple[int, float]]:
    """List each big M's place in the row, and its ratio to the largest coefficient that is not of its kind."""
    sizes = [abs(factor) for factor in row.form.factors]
    largest = max(sizes, default=0.0)
    if largest < _LEAST_BIG_M:
        return []
    big, others = [], []
    for place, (column, size) in enumerate(zip(row.form.columns, sizes, strict=True)):
        if programme.is_settled(column):
            continue
        if programme.integer[column] and size * _LEAST_BIG_M > largest:
            big.append(place)
        else:
            others.append(size)
    following = max([*others, *(abs(factor) for factor, *_ in row.form.products)], default=0.0)
    if not following:
        return []
    return [(place, sizes[place] / following) for place in big if sizes[place] >= _LEAST_BIG_M * following]


def _tightened(programme: FlatProgramme, row: FlatRow, place: int) -> FlatRow:
    """Where a binary switches the row off, its coefficient only needs to make room for the other terms."""
    form = row.form
    binary = form.columns[place]
    has_one_limit = math.isinf(row.lower) != math.isinf(row.upper)
    if not (form.is_linear and has_one_limit and (programme.lower[binary], programme.upper[binary]) == (0, 1)):
        return row
    # Times this sign, the row has an upper limit.
    sign = 1 if math.isinf(row.lower) else -1
    limit = math.fsum([row.upper if sign > 0 else -row.lower, -sign * form.constant])
    most = math.fsum(
        max(sign * factor * programme.lower[column], sign * factor * programme.upper[column])
        for column, factor in zip(form.columns, form.factors, strict=True)
        if column != binary and factor
    )
    big_m = sign * form.factors[place]
    if big_m < 0 and most + big_m < limit:
        big_m = min(0.0, limit - most)
    elif big_m > 0 and most < limit:
        big_m = max(0.0, math.fsum([big_m, -limit, most]))
        limit = most
    else:
        return row
    factors = [*form.factors[:place], sign * big_m, *form.factors[place + 1 :]]
    lower, upper = (-math.inf, limit) if sign > 0 else (-limit, math.inf)
    return FlatRow(row.source, form._replace(constant=0.0, factors=factors), lower, upper)
