"""A dive on the smoothed LP: the columns of largest x are fixed, and a few sweeps mend the rest, until none is left."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fleetform.clock import expired
from fleetform.jit import Bools, Floats, Ints, inline, kernel
from fleetform.solving.engine.first_order.packing import Packing
from fleetform.solving.engine.first_order.scaling import MOST_EXPONENT, Scaling, sweep, with_cuts
from fleetform.solving.engine.lp.duals import Duals
from fleetform.solving.engine.params import SmoothedDiveParams

# A column that is still open has at least this x, and any other has 0.
_LEAST_X = math.exp(-MOST_EXPONENT)
# With no x above this, the requests that are left are not worth serving.
_WORTH_FIXING = 1e-3
_BALANCED = 1e-3
_STEPS_PER_CALL = 20


class _ByColumn(NamedTuple):
    first: Ints
    rows: Ints
    entries: Floats
    chosen: Bools


def dive(
    packing: Packing,
    candidates: Ints,
    room: Ints,
    duals: Duals,
    noise: Floats | float,
    unit: float,
    params: SmoothedDiveParams,
    deadline: float,
) -> Ints:
    """Some of these columns that fit the `room` of the master's rows. The `noise` is added to their costs.

    The cuts of the `duals` steer it, so they must be valid for that room. If time runs out, some requests are left.
    """
    requests = packing.master.requests
    columns = packing.columns.take(candidates)
    cuts = duals.cuts
    whole = with_cuts(columns, len(room), cuts) if len(cuts.divisor) else columns.incidence(len(room))
    rows = np.flatnonzero(np.bincount(whole.indices))
    places = np.empty(whole.shape[0], dtype=np.int32)
    places[rows] = np.arange(len(rows))
    matrix = sparse.csc_array((whole.data, places[whole.indices], whole.indptr), shape=(len(rows), len(candidates)))

    dual = np.append(duals.rows[: len(room)], duals.of_cuts)[rows]
    cap = np.zeros(len(rows))
    cap[rows < requests] = packing.price[rows[rows < requests]]
    dual = np.minimum(dual, cap)
    reduced = columns.cost + noise - matrix.T @ dual
    limit = np.append(room, cuts.limits())[rows].astype(np.float64)
    scaling = Scaling.of(matrix, limit, reduced, dual, cap, params.softening * unit)
    chosen = np.zeros(len(candidates), dtype=np.bool_)
    by_column = _ByColumn(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data, chosen)
    sweep(scaling, params.first_sweeps, _BALANCED)
    while _fix_in_steps(scaling, by_column, params.nearly_whole, params.fixed_at_once, params.sweeps):
        if expired(deadline):
            break
    return candidates[chosen]


@kernel
def _fix_in_steps(scaling: Scaling, by_column: _ByColumn, nearly_whole: float, at_once: float, sweeps: int) -> bool:
    """Each step fixes the columns that are nearly whole, and a share of the others. False once the dive is over."""
    x = scaling.x
    for _ in range(_STEPS_PER_CALL):
        open_mass = 0.0
        has_fixed = False
        for column in range(len(x)):
            if x[column] >= nearly_whole:
                _fix(scaling, by_column, column)
                has_fixed = True
            open_mass += x[column]
        for _ in range(max(1, int(at_once * open_mass))):
            surest = _largest(x)
            if surest >= 0:
                _fix(scaling, by_column, surest)
                has_fixed = True
        if not has_fixed:
            return False
        _drop_closed_columns(scaling)
        sweep(scaling, sweeps, _BALANCED)
    return True


@inline
def _largest(x: Floats) -> int:
    best = -1
    most = _WORTH_FIXING
    for column in range(len(x)):
        if x[column] > most:
            best = column
            most = x[column]
    return best


@inline
def _fix(scaling: Scaling, by_column: _ByColumn, column: int) -> None:
    """Choose the column, and close those that no longer fit."""
    by_column.chosen[column] = True
    scaling.x[column] = 0
    for entry in range(by_column.first[column], by_column.first[column + 1]):
        row = by_column.rows[entry]
        scaling.limit[row] -= by_column.entries[entry]
        if scaling.limit[row] <= 0:
            for other in scaling.columns[scaling.first[row] : scaling.end[row]]:
                scaling.x[other] = 0
            scaling.end[row] = scaling.first[row]


@inline
def _drop_closed_columns(scaling: Scaling) -> None:
    for row in range(len(scaling.limit)):
        end = scaling.first[row]
        for place in range(scaling.first[row], scaling.end[row]):
            column = scaling.columns[place]
            if scaling.x[column] > 0:
                scaling.x[column] = max(scaling.x[column], _LEAST_X)
                scaling.columns[end] = column
                scaling.entries[end] = scaling.entries[place]
                end += 1
        scaling.end[row] = end
        if end == scaling.first[row]:
            scaling.limit[row] = 0
