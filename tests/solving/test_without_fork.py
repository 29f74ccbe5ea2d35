"""As on Windows and macOS, and on any thread but the main one: the solver gets a new Python of its own."""

import os
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import matplotlib
import pyomo.environ as pyo
import pytest

from fleetform import InputError, SolverError, check, embed, solve, solve_model
from fleetform.clock import interruptible
from fleetform.instances import generate_grid
from fleetform.report import write_report
from fleetform.simulate import simulate
from fleetform.solving.solvers import guard
from fleetform.solving.solvers.child import hearing
from fleetform.solving.solvers.guard import solver_within
from fleetform.solving.solvers.run import run_solver
from fleetform.solving.solvers.settings import SolverSettings

BUSY = generate_grid(size=9, requests=40, vehicles=16, duration=60, seed=6).override(max_delay=130)


def market_split():
    """Any choice is a solution, and no solver proves the best in hours."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(50), domain=pyo.Binary)
    model.off = pyo.Var(range(12), bounds=(0, None))
    weights = [[(7 + 31 * i * i + 57 * row * i + row**3) % 100 for i in range(50)] for row in range(6)]
    model.rows = pyo.Constraint(
        range(6),
        rule=lambda m, r: pyo.sum_product(weights[r], m.x, index=m.x) + m.off[r] - m.off[6 + r] == sum(weights[r]) // 2,
    )
    model.objective = pyo.Objective(expr=1 + sum(model.off.values()))
    return model


@pytest.fixture
def never_here(monkeypatch):
    """Any attempt to solve in this process fails."""
    monkeypatch.setattr(guard, "_needs_a_child", lambda _: True)
    monkeypatch.setattr(guard, "ONE_SOLVER_HERE", None)


def test_a_hang_is_killed_and_the_next_solve_gets_a_new_process(without_fork):
    first = solver_within(60, lambda _: os.getpid())
    assert first == solver_within(60, lambda _: os.getpid()) != os.getpid()
    assert solver_within(0.1, lambda _: threading.Event().wait()) is None
    assert solver_within(60, lambda _: os.getpid()) not in (first, os.getpid())


def test_errors_and_crashes_come_back(without_fork):
    with pytest.raises(InputError, match="nonesuch"):
        solve_model(market_split(), time_limit=60, solver_options={"nonesuch": 1})
    with pytest.raises(SolverError, match="crashed"):
        solver_within(60, lambda _: os._exit(1))


def test_nothing_forks_on_macos(monkeypatch):
    solver_within(60, abs)
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(os, "fork", partial(pytest.fail, "forked"), raising=False)
    assert solver_within(60, lambda _: os.getpid()) != os.getpid()


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("can_be_sent", [True, False])
def test_ctrl_c_keeps_the_solvers_solution(can_be_sent, without_fork):
    model = market_split()
    if not can_be_sent:
        model.lock = threading.Lock()
    sent = []

    def interrupt(objective, _):
        if objective < float("inf") and not sent:
            sent.append(os.kill(os.getpid(), signal.SIGINT))

    with interruptible(), hearing(interrupt):
        result = run_solver(model, SolverSettings(gap=0), warm_start=False)
    assert result.status == "feasible"
    assert result.objective == pytest.approx(pyo.value(model.objective))


def test_solves_embedded_blocks_and_simulations_give_the_same(without_fork, never_here):
    plan = solve(BUSY, gap=0, time_limit=600)
    assert (plan.status, check(BUSY, plan).valid) == ("optimal", True)
    model = pyo.ConcreteModel()
    model.plan = embed(BUSY)
    model.most = pyo.Constraint(expr=model.plan.rejected <= plan.summary["rejected"])
    model.objective = pyo.Objective(expr=model.plan.cost)
    assert solve_model(model, gap=0, time_limit=600).objective == pytest.approx(plan.cost)
    run = simulate(BUSY, plain=True, batch=20).summary
    assert run["batches_optimal"] == run["batches"]


@pytest.mark.parametrize("rounds", [1, pytest.param(6, marks=pytest.mark.slow)])
def test_solves_on_three_threads_agree(rounds, capfd):
    instances = [generate_grid(size=8, requests=12, vehicles=4, seed=seed) for seed in range(5)]
    jobs = [(instances[number % 5], ("highs", "scip")[number % 2], number % 3 == 0) for number in range(5 * rounds)]

    def outcome(job):
        result = solve(job[0], solver=job[1], plain=job[2], gap=0, method="vga")
        print("a line")
        return result.status, result.summary["served"], result.cost

    expected = [outcome((instance, "highs", False)) for instance in instances]
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(outcome, jobs)) == rounds * expected
    assert {status for status, *_ in expected} == {"optimal"}
    assert capfd.readouterr().out.count("a line") == 5 + len(jobs)


@pytest.mark.slow
def test_simulations_checks_and_reports_on_threads(tmp_path):
    style = dict(matplotlib.rcParams)

    def page(name):
        """The stops, and whether text is drawn as outlines, as it is once another thread has put the style back."""
        run = simulate(BUSY, batch=20, gap=0)
        assert check(BUSY, run).valid
        return run.stops.to_csv(), '<use xlink:href="#DejaVu' in write_report(
            run, tmp_path / f"{name}.html"
        ).read_text()

    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(page, "abc")) == {(page("alone")[0], False)}
    assert dict(matplotlib.rcParams) == style
