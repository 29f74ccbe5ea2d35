"""`solve` against brute force, on seeded instances with every feature."""

import pytest

from fleetform import check, solve

import naive
from cases import OBJECTIVES, random_instance, seeds


def assert_optimal(instance, result, expected, penalty=None):
    summary = result.summary
    if expected is None:
        assert summary["status"] == "infeasible"
        return
    assert summary["status"] == "optimal"
    assert check(instance, result).violations == ()
    served, cost = expected
    if penalty is None:
        assert summary["served"] == served
    assert summary["cost"] - (penalty or 0) * summary["served"] == pytest.approx(cost - (penalty or 0) * served)
    assert summary["bound"] == summary["cost"]


@seeds(range(240), quick=12, in_ci=24)
def test_result_equals_brute_force(seed):
    instance, objective = random_instance(seed), OBJECTIVES[seed % 3]
    world = naive.World(instance, objective)
    for plain in (False, True):
        for penalty in (None, [7, 25.5, 60, 1e9][seed % 4]):
            result = solve(instance, objective=objective, gap=0, plain=plain, reject_penalty=penalty)
            assert_optimal(instance, result, world.optimum(penalty), penalty)
            if penalty == 1e9 and world.optimum():
                assert_optimal(instance, result, world.optimum())


@seeds(range(1000, 1008), quick=2)
def test_every_solver_equals_brute_force(seed, solver):
    instance = random_instance(seed)
    expected = naive.World(instance).optimum()
    for plain in (False, True):
        assert_optimal(instance, solve(instance, solver=solver, gap=0, plain=plain), expected)


@seeds(range(60), quick=6, in_ci=12)
def test_heuristics_give_valid_plans_and_claim_nothing(seed):
    instance = random_instance(seed, requests=8)
    expected = "feasible" if naive.World(instance).has_a_plan() else "infeasible"
    for method in ("insertion", "greedy"):
        result = solve(instance, method=method, objective=OBJECTIVES[seed % 3])
        assert result.summary["status"] == expected
        assert result.summary["bound"] is None
        assert expected == "infeasible" or check(instance, result).violations == ()
