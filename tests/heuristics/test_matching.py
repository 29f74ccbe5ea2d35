"""The linear assignment, against SciPy's."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from fleetform.heuristics.matching import matched_pairs

import naive


def random_costs(seed):
    rng = np.random.default_rng(seed)
    return rng, rng.integers(0, [3, 20, 1000][seed % 3], rng.integers(1, 40, 2)).astype(float)


def test_ties_fall_as_in_scipy():
    for seed in range(300):
        _, costs = random_costs(seed)
        assert np.array_equal(matched_pairs(costs), linear_sum_assignment(costs))


def test_long_paths_among_many_free_columns_end_as_in_scipy():
    """Riders at a few places, and vehicles at many: as when rebalancing."""
    for seed in range(20):
        rng = np.random.default_rng(seed)
        riders, vehicles = rng.integers(0, 6, (60, 1, 2)), rng.integers(0, 40, (300, 2))
        seconds = np.abs(riders - vehicles).sum(axis=2) + rng.integers(0, 3, 300) / 10
        assert np.array_equal(matched_pairs(seconds), linear_sum_assignment(seconds))


def test_the_largest_matching_is_found_among_fractions_gains_and_missing_entries():
    for seed in range(300):
        rng, costs = random_costs(seed)
        costs += rng.uniform(-5, 1, costs.shape)
        costs[rng.random(costs.shape) < seed % 10 / 9] = np.inf
        rows, columns = matched_pairs(costs)
        assert len(set(rows)) == len(set(columns)) == len(rows)
        assert (len(rows), costs[rows, columns].sum()) == pytest.approx(naive.linear_assignment(costs))


@pytest.mark.parametrize("shape", [(0, 0), (0, 3), (3, 0)])
def test_nothing_is_matched_without_rows_or_columns(shape):
    assert [len(side) for side in matched_pairs(np.empty(shape))] == [0, 0]
