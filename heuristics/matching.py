"""The linear assignment that multipath assignment starts from, and that rebalancing to requests is."""

import numpy as np

from fleetform.jit import Bools, Floats


def least_time_matching(seconds: Floats) -> Bools:
    """Of the largest matchings among the finite entries, one of least total."""
    possible, matched = np.isfinite(seconds), np.zeros(seconds.shape, dtype=np.bool_)
    prohibitive = 2 * min(seconds.shape) * np.abs(seconds).max(where=possible, initial=0) + 1
    from scipy.optimize import linear_sum_assignment

    matched[linear_sum_assignment(np.where(possible, seconds, prohibitive))] = True
    return matched & possible
