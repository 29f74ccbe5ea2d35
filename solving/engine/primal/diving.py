"""Dives: fixes the variables that the LP is surest of, and solves it again, until none is fractional."""

import math

import numpy as np

from fleetform.clock import expired
from fleetform.jit import Ints
from fleetform.solving.engine.lp.restricted_master import INTEGRAL, RestrictedMaster
from fleetform.solving.engine.params import DiveParams


def is_crowded(lp: RestrictedMaster, params: DiveParams) -> bool:
    """Whether so many columns are fractional that a dive would be slow, and poor."""
    return len(lp.fractional()) > max(params.crowd, lp.master.requests / 2)


def dive(lp: RestrictedMaster, params: DiveParams, deadline: float) -> Ints:
    """Columns that fit together. The LP is left as it was, apart from the columns that entered on the way."""
    with lp.solution_kept():
        integers = _fix_integers(lp, params, deadline)
        chosen, fixed = _fix_columns(lp, params, deadline)
        lp.bound_variables(integers, lp.rows.lower[integers], lp.rows.upper[integers])
        lp.bound_columns(fixed, 0, np.inf)
    return chosen


def _fix_integers(lp: RestrictedMaster, params: DiveParams, deadline: float) -> Ints:
    """Fix a user's integer variables, each time the one nearest to its next whole number. Returns those fixed."""
    integers = lp.rows.integers
    fixed: list[int] = []
    while len(fixed) < params.most_integers and not expired(deadline):
        values = lp.linking_values[integers]
        parts = values - np.floor(values + INTEGRAL)
        if not (parts > INTEGRAL).any():
            break
        surest = int(np.argmax(parts))
        fixed.append(int(integers[surest]))
        up, down = math.ceil(values[surest]), math.floor(values[surest])
        for value in (up, down) if parts[surest] >= params.worth_rounding_up else (down, up):
            lp.bound_variables(integers[[surest]], value, value)
            if lp.optimise() and not lp.uses_artificials:
                break
    return np.unique(np.array(fixed, dtype=np.int64))


def _fix_columns(lp: RestrictedMaster, params: DiveParams, deadline: float) -> tuple[Ints, Ints]:
    """The columns chosen, and the positions in the LP of those that were fixed on the way."""
    limits = lp.master.limits

    def use(positions: Ints) -> Ints:
        return lp.master.use(lp.active[positions])

    fixed: Ints = np.empty(0, dtype=np.int64)
    # Once a user's rows are broken the LP is slow, and seldom recovers. Fix-and-optimise repairs that better.
    ends_when_infeasible = lp.rows.user_rows > 0 and not lp.uses_artificials
    while True:
        values = lp.column_values
        fractional = lp.fractional()
        if not len(fractional):
            whole = np.flatnonzero(values > 0.5)
            # With artificial variables, even a whole solution may cover a request twice.
            return lp.rounded() if (use(whole) > limits).any() else lp.active[whole], fixed
        order = fractional[np.argsort(-values[fractional], kind="stable")]
        nearly_whole = np.count_nonzero(values[order[: int(params.fixed_at_once * len(order))]] > params.nearly_whole)
        surest = order[: max(1, nearly_whole)]
        trial = np.union1d(fixed, surest)
        fixed = trial if (use(trial) <= limits).all() else np.union1d(fixed, surest[:1])
        lp.bound_columns(fixed, 1, np.inf)
        is_solved = not expired(deadline) and lp.optimise(full_rows=np.flatnonzero(use(fixed) >= limits))
        if not is_solved or (ends_when_infeasible and lp.uses_artificials):
            return lp.rounded(), fixed
