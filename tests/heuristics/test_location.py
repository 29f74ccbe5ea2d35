"""The location kernels against brute force."""

from itertools import product
from math import inf

import numpy as np
import pytest
from scipy import sparse

from fleetform.heuristics.location.dominance import Cover, reduce_cover
from fleetform.heuristics.location.k_means import k_means_sites
from fleetform.heuristics.location.medians import Medians, improve, relax
from fleetform.heuristics.location.row_weighting import search_cover

import naive
from cases import seeds


def random_cover(seed):
    rng = np.random.default_rng(seed)
    reach = rng.random((14, 10)) < 0.25
    reach[np.arange(14), rng.integers(5, size=14)] = reach[np.arange(14), rng.integers(5, 10, size=14)] = True
    cost = rng.integers(0, 6, 10).astype(float) if seed % 2 else np.ones(10)
    return Cover(sparse.csr_array(reach), rng.integers(1, 2 + (seed % 3 == 0), 14), cost)


def cheapest(cover, existing=()):
    reach = cover.reach.toarray()

    def score(chosen):
        return cover.cost[list(chosen)].sum() if (reach[:, list(chosen)].sum(axis=1) >= cover.need).all() else inf

    return naive.best_subset(range(len(cover.cost)), score, existing=existing)


@seeds(range(60))
def test_dominance_keeps_the_optimum_and_leaves_nothing_nested(seed):
    cover, existing = random_cover(seed), np.arange(10) < seed % 4 // 2
    core, _, opened = reduce_cover(cover, existing)
    assert cover.cost[opened].sum() + cheapest(core) == cheapest(cover, np.flatnonzero(existing))
    rows = core.reach.toarray()
    for inner, outer in product(range(len(rows)), repeat=2):
        assert inner == outer or core.need[outer] > core.need[inner] or (rows[inner] & ~rows[outer]).any()


@seeds(range(40))
def test_row_weighting_finds_the_optimum_of_small_covers(seed):
    cover = random_cover(seed)
    chosen = search_cover(cover, 0, 4000, inf, seed)
    assert (cover.reach @ chosen.astype(int) >= cover.need).all()
    assert cover.cost[chosen].sum() == cheapest(cover)


@seeds(range(20))
def test_no_swap_improves_the_result_and_the_bound_is_the_lagrangian(seed):
    rng, count = np.random.default_rng(seed), 1 + seed % 4
    cost, existing = rng.integers(0, 30, (15, 9)).astype(float), np.arange(9) < seed % 5 // 4
    medians = Medians.of(cost, existing, count)
    total, opened = improve(medians, np.arange(9) < count)
    assert (total, opened.sum(), opened[existing].all()) == (cost[:, opened].min(axis=1).sum(), count, True)
    for out, into in product(np.flatnonzero(opened & ~existing), np.flatnonzero(~opened)):
        assert cost[:, opened ^ np.isin(np.arange(9), [out, into])].min(axis=1).sum() >= total

    price = rng.uniform(0, 20, 15)
    bound, slope = relax(medians, price)
    saving = np.minimum(cost - price[:, None], 0)
    expected = naive.best_subset(
        range(9), lambda chosen: saving[:, list(chosen)].sum(), count, np.flatnonzero(existing)
    )
    assert bound.value == pytest.approx(price.sum() + expected)
    assert slope.tolist() == (1 - (saving[:, bound.opened] < 0).sum(axis=1)).tolist()


def test_k_means_goes_to_the_weighted_centres_and_keeps_existing_sites():
    sites = np.column_stack([np.arange(101.0), np.zeros(101)])
    points, weight, none = sites[[0, 10, 90, 100]], np.array([1.0, 4, 1, 1]), np.zeros(101, dtype=bool)
    assert np.flatnonzero(k_means_sites(points, weight, sites, none, 2, 0)).tolist() == [8, 95]
    assert np.flatnonzero(k_means_sites(points, weight, sites, np.arange(101) == 20, 2, 0)).tolist() == [20, 95]
    assert k_means_sites(points, weight, sites, none, 7, 0).sum() == 7
