import random
from math import inf

import pyomo.environ as pyo
import pytest

from fleetform import InputError, solve_model
from fleetform.formulations import (
    set_cover,
)

import naive
from blocks import SITES, least_cost, random_covers, relaxed_and_whole
from cases import seeds


def test_a_side_constraint_on_a_cover(solver):
    model = pyo.ConcreteModel()
    model.sites = set_cover({"north": ["a", "b"], "south": ["b", "c"]}, cost={"a": 1, "b": 5, "c": 2})
    model.not_both = pyo.Constraint(expr=model.sites.open["a"] + model.sites.open["c"] <= 1)
    model.objective = pyo.Objective(expr=model.sites.cost)
    result = solve_model(model, solver=solver)
    assert (result.status, result.objective) == ("optimal", 5)


@seeds(range(6), quick=3)
def test_it_equals_brute_force(seed, solver):
    rng = random.Random(seed)
    covers, cost = random_covers(rng), {site: rng.randint(0, 9) for site in SITES}
    times, existing = 1 + seed % 2, SITES[: seed % 3]

    def score(chosen):
        return sum(map(cost.get, chosen)) if all(len(chosen & set(near)) >= times for near in covers.values()) else inf

    expected = naive.best_subset(SITES, score, existing=existing)
    assert least_cost(set_cover(covers, cost, times=times, existing=existing), solver) == expected


def test_the_relaxation_half_opens_each_site_of_a_triangle():
    assert relaxed_and_whole(set_cover({1: ["a", "b"], 2: ["b", "c"], 3: ["a", "c"]})) == (1.5, 2)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: set_cover({"far": [], "near": ["a"]}), 'Too few sites cover "far"'),
        (lambda: set_cover({"x": ["a", "a"]}, times=2), 'Too few sites cover "x"'),
        (lambda: set_cover({"x": ["a", "b"]}, {"a": 1}), 'no cost for "b"'),
        (lambda: set_cover({"x": ["a"]}, {"a": -1}), r"cost\['a'\] must be"),
        (lambda: set_cover({"x": "ab"}), "list of ids"),
    ],
)
def test_impossible_input_is_explained_before_solving(build, message):
    with pytest.raises(InputError, match=message):
        build()
