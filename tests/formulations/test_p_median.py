import random
from math import inf

import pytest

from fleetform import InputError
from fleetform.formulations import (
    p_median,
)

import naive
from blocks import ONES_AND_PAIRS, SITES, least_cost, relaxed_and_whole
from cases import seeds


@seeds(range(6), quick=3)
def test_it_equals_brute_force(seed, solver):
    rng = random.Random(seed)
    distance = {item: {site: rng.choice([inf, *range(9)]) for site in SITES} for item in range(10)}
    weight, existing = {item: rng.randint(1, 9) for item in distance}, SITES[: seed % 2]

    def score(chosen):
        return sum(weight[item] * min(map(row.get, chosen)) for item, row in distance.items())

    assert least_cost(p_median(distance, 3, weight, existing=existing), solver) == naive.best_subset(
        SITES, score, 3, existing
    )


def test_the_relaxation_serves_only_half_an_item_from_a_half_open_site():
    """With one row per site in place of one per pair, the relaxation would cost nothing."""
    distance = {item: {site: int(site not in near) for site in "abcd"} for item, near in ONES_AND_PAIRS.items()}
    assert relaxed_and_whole(p_median(distance, 2)) == (2, 3)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: p_median({"x": {"a": inf}}, 1), 'No site reaches "x"'),
        (lambda: p_median({"x": {"a": 1, "b": 1}}, 1, existing=["a", "b"]), "2 exist already"),
    ],
)
def test_impossible_input_is_explained_before_solving(build, message):
    with pytest.raises(InputError, match=message):
        build()
