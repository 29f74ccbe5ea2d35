"""The linear assignment that multipath assignment starts from, and that rebalancing to requests is."""

import numpy as np

from fleetform.jit import Floats, Ints


def matched_pairs(seconds: Floats) -> tuple[Ints, Ints]:
    """Find a cheapest one among the largest matchings of finite entries: its rows, ascending, and their columns."""
    from scipy.optimize import linear_sum_assignment  # It is slow to import, and most commands have no use for it.

    is_possible = np.isfinite(seconds)
    # SciPy matches all rows or all columns. So an impossible pair costs more than any other choice of pairs can save.
    penalty = 2 * min(seconds.shape) * np.abs(seconds).max(where=is_possible, initial=0) + 1
    rows, columns = linear_sum_assignment(np.where(is_possible, seconds, penalty))
    is_kept = is_possible[rows, columns]
    return rows[is_kept], columns[is_kept]
