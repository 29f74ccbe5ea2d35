"""Iterative scaling (Sinkhorn 1967; Bregman 1967), which solves an LP that is smoothed by an entropy term.

At the softening t, the smoothed LP's solution is x[j] = exp(-reduced cost[j] / t). To raise a row's dual by t * g is
thus to multiply its columns by exp(g). A sweep does so for one row after another, each time so that the row is just
full, unless its dual would pass its cap. That is coordinate ascent on the smoothed dual, without a step size.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fleetform.jit import Floats, Ints, inline, kernel
from fleetform.solving.engine.lp.columns import Columns
from fleetform.solving.engine.lp.cuts import Cuts

# No x is further from 1 than by this power of e, so that none becomes 0 or infinite.
MOST_EXPONENT = 300.0
# A small step is taken so many times over, which is successive over-relaxation.
_OVER_RELAXATION = 1.7
_SMALL_STEP = 0.5
# A cut's factor is raised to the power of its entries, and must stay finite.
_LONGEST_RISE = 50.0
_TINY = 1e-300


class Scaling(NamedTuple):
    """A matrix by rows, and its smoothed solution. Row i has the `columns[first[i]:end[i]]`, with those `entries`."""

    first: Ints
    end: Ints
    columns: Ints
    entries: Ints
    limit: Floats  # per row
    dual: Floats  # per row, in softenings
    cap: Floats  # on that
    x: Floats

    @classmethod
    def of(
        cls, matrix: sparse.csc_array, limit: Floats, reduced: Floats, dual: Floats, cap: Floats, softening: float
    ) -> "Scaling":
        by_row = matrix.tocsr()
        first = by_row.indptr.astype(np.int64)
        columns = by_row.indices.astype(np.int32)
        x = np.exp(np.clip(-reduced / softening, -MOST_EXPONENT, MOST_EXPONENT))
        limit = limit.copy()
        return cls(
            first, first[1:].copy(), columns, by_row.data.astype(np.int8), limit, dual / softening, cap / softening, x
        )


def with_cuts(columns: Columns, rows: int, cuts: Cuts) -> sparse.csc_array:
    """The columns' entries in the master's rows, and then in the cuts."""
    first, places, values = columns.entries().above(cuts.entries(columns), rows)
    return sparse.csc_array((values, places, first), shape=(rows + len(cuts.divisor), len(columns.cost)))


@kernel
def sweep(scaling: Scaling, sweeps: int, tolerance: float) -> None:
    """Balance each row that is further than the tolerance from its limit, so often or until there is none."""
    for _ in range(sweeps):
        is_balanced = True
        for row in range(len(scaling.limit)):
            if scaling.limit[row] > 0 and _balance(scaling, row, tolerance):
                is_balanced = False
        if is_balanced:
            return


@inline
def _balance(scaling: Scaling, row: int, tolerance: float) -> bool:
    """Take a Newton step on the logarithm of the row's sum, which is exact if all entries are 1. True if it moves."""
    total = _TINY
    squares = _TINY
    # An unsigned index is spared Numba's test for a negative one.
    for place in range(np.uint64(scaling.first[row]), np.uint64(scaling.end[row])):
        term = scaling.entries[place] * scaling.x[np.uint32(scaling.columns[place])]
        total += term
        squares += term * scaling.entries[place]
    lacking = scaling.limit[row] - total
    headroom = scaling.cap[row] - scaling.dual[row]
    if abs(lacking) < tolerance or (lacking > 0 and headroom <= 0):
        return False
    step = np.log(scaling.limit[row] / total) * total / squares
    if abs(step) < _SMALL_STEP:
        step *= _OVER_RELAXATION
    _raise_dual(scaling, row, min(step, _LONGEST_RISE))
    return True


@inline
def _raise_dual(scaling: Scaling, row: int, step: float) -> None:
    dual = min(scaling.dual[row] + step, scaling.cap[row])
    factor = np.exp(dual - scaling.dual[row])
    scaling.dual[row] = dual
    for place in range(np.uint64(scaling.first[row]), np.uint64(scaling.end[row])):
        entry = scaling.entries[place]
        scaling.x[np.uint32(scaling.columns[place])] *= factor if entry == 1 else factor**entry


@kernel
def harden(scaling: Scaling, rows: int, may_rise: bool) -> None:
    """Move the dual of each of the first rows until its least reduced cost is 0. That is a sweep without softening."""
    for row in range(rows):
        largest = _TINY
        for column in scaling.columns[scaling.first[row] : scaling.end[row]]:
            largest = max(largest, scaling.x[column])
        if may_rise or largest > 1:
            _raise_dual(scaling, row, min(-np.log(largest), MOST_EXPONENT))
