"""The linear assignment, against every matching."""

from itertools import product

import numpy as np
import pytest

from fleetform.heuristics.matching import matched_pairs


def best_of_all_matchings(costs):
    """Its size and its cost."""
    found = []
    for choice in product([None, *range(costs.shape[1])], repeat=len(costs)):
        pairs = [(row, column) for row, column in enumerate(choice) if column is not None]
        total = sum(costs[pair] for pair in pairs)
        if len({column for _, column in pairs}) == len(pairs) and total < np.inf:
            found.append((len(pairs), total))
    return min(found, key=lambda matching: (-matching[0], matching[1]))


def test_the_largest_matching_is_found_among_fractions_gains_and_missing_entries():
    for seed in range(300):
        rng = np.random.default_rng(seed)
        costs = rng.integers(0, [3, 20, 1000][seed % 3], rng.integers(1, 5, 2)).astype(float)
        costs += rng.uniform(-5, 1, costs.shape)
        costs[rng.random(costs.shape) < seed % 10 / 9] = np.inf
        rows, columns = matched_pairs(costs)
        assert list(rows) == sorted(set(rows))
        assert len(set(columns)) == len(rows)
        assert (len(rows), costs[rows, columns].sum()) == pytest.approx(best_of_all_matchings(costs))


@pytest.mark.parametrize("shape", [(0, 0), (0, 3), (3, 0)])
def test_nothing_is_matched_without_rows_or_columns(shape):
    assert [len(side) for side in matched_pairs(np.empty(shape))] == [0, 0]
