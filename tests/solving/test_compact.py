"""The three-index model against brute force, the event-based model and vehicle-group assignment."""

import random
import re

import pandas as pd
import pytest

from fleetform import InputError, check, solve
from fleetform.instances import generate_grid
from fleetform.solving.solvers import run
from fleetform.solving.solvers.run import first_broken

import naive
from cases import on_line, real_service, seeds, with_returns

OBJECTIVES = ["cost", "vehicles", "time", "delay", "distance"]
WHOLE_MODELS = ["compact", "events", "vga"]


def assert_equal_to_brute_force(seed, methods, solver="highs", **sizes):
    """With `plain`, no search of ours hands the solver the optimum."""
    objective = OBJECTIVES[seed % len(OBJECTIVES)]
    penalty = random.Random(seed).choice([None, None, 25, 1e6]) if objective != "vehicles" else None
    instance = real_service(seed, breaks=False, penalties=objective != "vehicles", **sizes)
    world = naive.World(instance, objective)
    best = min((world.rank(*outcome, penalty) for outcome in world.outcomes()), default=None)
    for method in methods:
        options = {"objective": objective, "reject_penalty": penalty, "gap": 0, "threads": 1}
        result = solve(instance, method=method, solver=solver, plain=True, **options)
        if best is None:
            assert result.status == "infeasible" or "no such plan was found" in result.summary["message"]
            continue
        assert result.status == "optimal"
        assert check(instance, result).violations == ()
        served = set(result.requests["request"][result.requests["served"]])
        assert world.rank(served, result.cost, result.summary["vehicles_used"], penalty) == pytest.approx(best)


@seeds(range(2000, 2200), quick=10)
def test_every_rule_equals_a_brute_force(seed):
    assert_equal_to_brute_force(seed, ["compact"])


@seeds(range(2300, 2330), quick=2)
def test_the_whole_models_equal_a_brute_force_with_every_solver(seed, solver):
    assert_equal_to_brute_force(seed, WHOLE_MODELS, solver)


def test_rounding_leaves_no_coefficient_that_misleads_glpk(tmp_path):
    """With coefficients of 1e-15, GLPK calls 227.65 the optimum of this case, which is 216.35."""
    options = {"objective": "cost", "reject_penalty": 25, "write_model": tmp_path / "model.lp"}
    assert solve(real_service(2310, breaks=False), method="compact", **options).cost == pytest.approx(216.35)
    assert not re.search(r"e-1\d ", (tmp_path / "model.lp").read_text())


@seeds(range(2200, 2260), quick=4)
def test_the_solver_starts_from_a_solution(seed, monkeypatch, in_this_process):
    """Otherwise a run that its time limit ends would lose the first plan's help."""
    faults = []
    run_solver = run.run_solver

    def checked(model, *arguments, **keywords):
        faults.append(first_broken(model))
        return run_solver(model, *arguments, **keywords)

    monkeypatch.setattr(run, "run_solver", checked)
    result = solve(real_service(seed, breaks=False, requests=5), method="compact", plain=True)
    assert set(faults) == ({None} if result.cost is not None else set())


@seeds(range(2400, 2440), quick=2)
def test_longer_routes_equal_those_of_vga(seed):
    instance = real_service(seed, breaks=False, penalties=False, requests=7, horizon=90)
    options = {"objective": OBJECTIVES[seed % len(OBJECTIVES)], "gap": 0, "threads": 1}
    compact, vga = (solve(instance, method=name, **options).summary for name in ("compact", "vga"))
    assert (compact["status"], compact["served"]) == (vga["status"], vga["served"])
    assert compact["cost"] == pytest.approx(vga["cost"])


@seeds(range(30), quick=2)
def test_legs_keep_their_order(seed):
    instance = with_returns(seed).replace(breaks=pd.DataFrame(columns=["vehicle", "earliest", "latest", "duration"]))
    compact, vga = (solve(instance, method=name, gap=0, threads=1) for name in ("compact", "vga"))
    assert (compact.status, compact.summary["served"]) == (vga.status, vga.summary["served"])
    assert compact.cost == pytest.approx(vga.cost)
    assert compact.status == "infeasible" or check(instance, compact).violations == ()


def test_breaks_are_refused_by_name():
    breaks = pd.DataFrame({"vehicle": ["v0"], "earliest": 0, "latest": 10, "duration": 5})
    with pytest.raises(InputError, match='"compact" cannot keep "breaks"'):
        solve(on_line([(0, 3)], [(0,)]).replace(breaks=breaks), method="compact")


def test_a_time_limit_leaves_a_valid_plan_without_a_proof():
    grid = generate_grid(size=4, requests=5, vehicles=2)
    result = solve(grid, method="compact", time_limit=0)
    assert [result.summary[key] for key in ("status", "stopped_by", "bound")] == ["feasible", "time_limit", None]
    assert check(grid, result).violations == ()


@pytest.mark.parametrize(("requests", "vehicles"), [([], [(0,)]), ([(0, 1)], []), ([], [])])
def test_no_request_or_no_vehicle(requests, vehicles):
    result = solve(on_line(requests, vehicles), method="compact")
    assert (result.status, result.cost, result.summary["served"]) == ("optimal", 0, 0)
