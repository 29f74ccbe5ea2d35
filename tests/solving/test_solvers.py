"""One meaning for each setting and status, whichever solver."""

import os
import random
import signal
import subprocess
import sys
from pathlib import Path

import highspy
import pyomo.environ as pyo
import pytest

from fleetform import InputError, SolverError, solve, solve_model
from fleetform.instances import generate_grid

from cases import SOLVERS, installed, quick_with_highs_only


@pytest.fixture(params=SOLVERS)
def solver(request):
    return installed(request.param)


def knapsack(items=20, rows=5, sense=pyo.maximize):
    rng = random.Random(items)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(items), domain=pyo.Binary)
    weights = [[rng.randint(1, 1000) for _ in range(items)] for _ in range(rows)]
    model.fits = pyo.Constraint(
        range(rows), rule=lambda m, r: sum(w * m.x[i] for i, w in enumerate(weights[r])) <= sum(weights[r]) // 2
    )
    worth = 100 + sum(
        (sum(column) // rows + rng.randint(0, 200)) * model.x[i] for i, column in enumerate(zip(*weights, strict=True))
    )
    model.objective = pyo.Objective(expr=worth if sense == pyo.maximize else -worth, sense=sense)
    return model


@pytest.fixture(scope="module")
def optimum():
    return solve_model(knapsack(), gap=0).objective


@pytest.mark.parametrize("sign", [1, -1])
def test_both_senses(solver, optimum, sign):
    model = knapsack(sense=pyo.maximize if sign == 1 else pyo.minimize)
    result = solve_model(model, solver, gap=0)
    assert (result.status, result.objective, result.bound, result.gap) == ("optimal", sign * optimum, sign * optimum, 0)
    assert pyo.value(model.objective) == sign * optimum
    assert (model.objective.sense == pyo.maximize) == (sign == 1)


@pytest.mark.parametrize("gap", [0.002, 0.01, 0.05, 0.3])
@quick_with_highs_only
def test_a_stop_on_the_gap_has_a_true_bound(solver, optimum, gap):
    result = solve_model(knapsack(), solver, gap=gap)
    assert result.status == "optimal"
    assert result.objective <= optimum <= result.bound + 1e-6
    assert result.gap == pytest.approx((result.bound - result.objective) / result.objective, abs=1e-9)
    assert result.gap <= gap


def test_a_looser_gap_in_the_solvers_own_option_is_not_called_optimal(solver, optimum):
    key = {
        "highs": "mip_rel_gap",
        "scip": "limits/gap",
        "cbc": "ratioGap",
        "glpk": "mipgap",
        "gurobi": "MIPGap",
        "cplex": "mip_tolerances_mipgap",
        "xpress": "miprelstop",
    }[solver]
    result = solve_model(knapsack(), solver, gap=0, solver_options={key: 0.3})
    assert (result.status, result.stopped_by) == ("feasible", "solver_limit")
    assert result.bound >= optimum
    assert solve_model(knapsack(), solver, gap=0).status == "optimal"


@pytest.mark.parametrize("limit", [0, 0.3])
def test_a_time_limit_keeps_the_warm_start(solver, limit):
    model = knapsack(250, 30)
    model.x.set_values({i: int(i < 60) for i in range(250)})
    start = pyo.value(model.objective)
    result = solve_model(model, solver, gap=0, time_limit=limit, warm_start=True)
    assert (result.status, result.stopped_by) == ("feasible", "time_limit")
    assert result.objective == pyo.value(model.objective) >= start
    assert result.bound is None or result.bound > result.objective
    assert all(pyo.value(row.body) <= row.ub for row in model.fits.values())


def test_a_time_limit_without_a_solution_is_unknown(solver):
    rng, model = random.Random(0), pyo.ConcreteModel()
    model.x, model.split = pyo.Var(range(60), domain=pyo.Binary), pyo.ConstraintList()
    for _ in range(7):
        weights = [rng.randrange(100) for _ in range(60)]
        model.split.add(sum(w * model.x[i] for i, w in enumerate(weights)) == sum(weights) // 2)
    model.objective = pyo.Objective(expr=sum(model.x.values()))
    result = solve_model(model, solver, time_limit=0.2)
    assert (result.status, result.stopped_by, result.objective) == ("unknown", "time_limit", None)


@quick_with_highs_only
def test_an_infeasible_warm_start_is_ignored(solver, optimum):
    model = knapsack()
    model.x.set_values(dict.fromkeys(model.x, 1))
    assert solve_model(model, solver, gap=0, warm_start=True).objective == optimum
    assert solve_model(knapsack(), solver, gap=0, warm_start=True).objective == optimum


@quick_with_highs_only
def test_threads_can_change_within_a_process(solver, optimum):
    assert [solve_model(knapsack(), solver, gap=0, threads=n).objective for n in (1, 2, None, 1)] == [optimum] * 4


@pytest.mark.parametrize("total", [1.5, 40])
def test_infeasible(solver, total):
    model = knapsack(6)
    model.exactly = pyo.Constraint(expr=sum(model.x.values()) == total)
    result = solve_model(model, solver)
    assert (result.status, result.objective, result.bound) == ("infeasible", None, None)


def test_unbounded_is_not_infeasible(solver):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(domain=pyo.NonNegativeIntegers), pyo.Var(domain=pyo.NonNegativeReals)
    model.row, model.objective = (pyo.Constraint(expr=model.x >= model.y), pyo.Objective(expr=-model.x - model.y))
    result = solve_model(model, solver)
    assert result.status in ("unknown", "feasible")
    assert result.bound is None


def test_a_linear_programme_with_an_unused_variable(solver):
    model = pyo.ConcreteModel()
    model.x, model.spare = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(2, 5))
    model.row, model.objective = pyo.Constraint(expr=2 * model.x >= 3), pyo.Objective(expr=model.x + 1)
    result = solve_model(model, solver, gap=0)
    assert (result.status, result.objective, model.spare.value) == ("optimal", 2.5, 2)


def test_models_with_nothing_to_decide(solver):
    model = pyo.ConcreteModel()
    model.objective = pyo.Objective(expr=7)
    assert solve_model(model, solver).objective == 7
    model.x = pyo.Var(domain=pyo.Binary)
    result = solve_model(model, solver)
    assert (result.status, result.objective) == ("optimal", 7)


def test_a_misspelt_option_is_an_error(solver):
    with pytest.raises(InputError, match="nonesuch"):
        solve_model(knapsack(6), solver, solver_options={"nonesuch": 3})


@pytest.mark.parametrize("name", ["appsi_highs", "scip_persistent"])
def test_another_interfaces_name_has_the_same_meaning(name, optimum):
    with pytest.raises(InputError, match="nonesuch"):
        solve_model(knapsack(6), name, solver_options={"nonesuch": 3})
    result = solve_model(knapsack(), name, gap=0.001)
    assert result.status == "optimal"
    assert result.objective <= optimum <= result.bound + 1e-6


def test_refusals():
    with pytest.raises(InputError, match='Did you mean "highs"'):
        solve_model(knapsack(6), "hihgs")
    with pytest.raises(InputError, match="not installed"):
        solve_model(knapsack(6), "baron")
    with pytest.raises(InputError, match="0 active objectives"):
        solve_model(pyo.ConcreteModel())
    with pytest.raises(InputError, match="gap must be"):
        solve_model(knapsack(6), gap=float("nan"))


def test_a_solver_that_ignores_integers_is_caught():
    with pytest.raises(SolverError, match="integer variable"):
        solve_model(knapsack(), solver_options={"solve_relaxation": True})


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("plain", [False, True])
def test_a_written_model_has_the_same_optimum(tmp_path, suffix, plain):
    instance = generate_grid(size=7, requests=20, vehicles=4, duration=30).override(max_delay=80)
    instance = instance.replace(vehicles=instance.vehicles.assign(end_node=0))
    summary = solve(instance, gap=0, plain=plain, write_model=tmp_path / f"model.{suffix}").summary
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / f"model.{suffix}"))
    highs.run()
    assert summary["rejected"] > 0
    assert highs.getInfo().objective_function_value == pytest.approx(summary["cost"])


INTERRUPTED = """
import os, runpy, signal, sys
import pytest
from fleetform import solve_model

tests, file, solver = sys.argv[1:]
sys.path.append(tests)
from progress import once_under_way

# A background job inherits an order to ignore the signal.
signal.signal(signal.SIGINT, signal.default_int_handler)
# Pyomo takes over standard output while the solver runs.
output = os.dup(1)
once_under_way(solver, lambda: os.write(output, b"under way\\n"), pytest.MonkeyPatch())
try:
    solve_model(runpy.run_path(file)["knapsack"](250, 30), solver, gap=0, time_limit=120)
except KeyboardInterrupt:
    sys.exit(130)
"""


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@quick_with_highs_only
def test_ctrl_c_is_not_swallowed(solver):
    command = [sys.executable, "-c", INTERRUPTED, Path(__file__).parent.parent, __file__, solver]
    with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as child:
        assert child.stdout.readline() == b"under way\n"
        os.killpg(child.pid, signal.SIGINT)
        child.communicate()
    assert child.returncode == 130


@pytest.mark.parametrize(("sense", "expected"), [(pyo.minimize, -7), (pyo.maximize, 2)])
def test_a_constant_counts_for_both_bounds_of_a_row(sense, expected, solver):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-100, 100))
    model.range = pyo.Constraint(expr=pyo.inequality(3, model.x + 10, 12))
    model.open_below = pyo.Constraint(expr=(None, model.x + 1, 50))
    model.objective = pyo.Objective(expr=model.x, sense=sense)
    assert solve_model(model, solver).objective == pytest.approx(expected)
    assert [row.name for row in model.component_objects(pyo.Constraint, active=True)] == ["range", "open_below"]
