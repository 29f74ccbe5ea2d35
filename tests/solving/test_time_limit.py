"""The guard against solvers that overrun. Nothing here is timed: a solver that hangs would never return."""

import os
import signal
import subprocess
import threading

import pyomo.environ as pyo
import pytest
from pyomo.common import dependencies

from fleetform import InputError, SolverError, check, solve, solve_model
from fleetform.instances import generate_grid
from fleetform.simulate import simulate
from fleetform.solving.engine.restricted_mip import RestrictedMip
from fleetform.solving.solvers import guard
from fleetform.solving.solvers.adapters.direct import Scip
from fleetform.solving.solvers.guard import within

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")

BUSY = generate_grid(size=9, requests=40, vehicles=16, duration=60).override(max_delay=130)


def hang(*_):
    threading.Event().wait()


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("stuck", ["solver", "model"])
def test_a_hang_leaves_the_best_plan_so_far(stuck, plain, monkeypatch):
    # On most grids the LP alone proves the optimum. This one needs the solver, so a hang must cost the proof.
    hard = generate_grid(size=9, requests=40, vehicles=16, duration=60, seed=6).override(max_delay=130)
    assert solve(hard, solver="scip", time_limit=600, plain=plain).status == "optimal"
    monkeypatch.setattr(*{"solver": (Scip, "solve"), "model": (RestrictedMip, "add_block")}[stuck], hang)
    result, insertion = solve(hard, solver="scip", time_limit=1, plain=plain), solve(hard, method="insertion").summary
    summary = result.summary
    assert check(hard, result).violations == ()
    assert (-summary["served"], summary["cost"]) <= (-insertion["served"], insertion["cost"])
    assert (summary["status"], summary["stopped_by"]) == ("feasible", "time_limit")


def test_a_simulation_goes_on_after_each_hang(monkeypatch):
    monkeypatch.setattr(Scip, "solve", hang)
    result = simulate(BUSY, solver="scip", time_limit=0.2, plain=True, batch=20)
    assert result.summary["batches"] > 1
    assert result.summary["served"] > 0
    assert check(BUSY, result).violations == ()


def test_a_users_model_keeps_its_warm_start(monkeypatch):
    monkeypatch.setattr(Scip, "solve", hang)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(domain=pyo.Integers, bounds=(0, 9), initialize=4)
    model.objective = pyo.Objective(expr=model.x)
    result = solve_model(model, "scip", time_limit=0.1, warm_start=True)
    assert (result.status, result.stopped_by, result.objective, result.bound) == ("feasible", "time_limit", 4, None)


def test_the_programs_that_a_solver_starts_are_killed_too(monkeypatch):
    reader, writer = os.pipe()
    # Time is up once the program has said that it runs.
    monkeypatch.setattr(guard, "expired", lambda _: os.read(reader, 1) == b"\n")
    assert within(600, lambda: subprocess.run(["sh", "-c", "echo; exec sleep 9999"], stdout=writer)) is None
    os.close(writer)
    # The pipe ends only once nobody is left who could write to it.
    assert os.read(reader, 1) == b""
    os.close(reader)


def test_errors_and_crashes_come_back():
    def refuse():
        raise InputError("no such option")

    assert within(60, lambda: 7) == 7
    with pytest.raises(InputError, match="no such option"):
        within(60, refuse)
    with pytest.raises(SolverError, match="crashed"):
        within(60, lambda: os.kill(os.getpid(), signal.SIGKILL))


def test_a_child_that_dies_while_pyomo_takes_over_its_output_blocks_no_later_solve():
    def die_with_the_lock():
        dependencies.capture_output_lock.acquire()
        os.kill(os.getpid(), signal.SIGKILL)

    with pytest.raises(SolverError, match="crashed"):
        within(60, die_with_the_lock)
    was_free = dependencies.capture_output_lock.acquire(False)
    dependencies.capture_output_lock.release()
    assert was_free


@pytest.mark.slow
def test_threads_in_the_parent_do_not_block_the_child():
    solve(BUSY, threads=4, plain=True)
    assert solve(BUSY, threads=3, plain=True, time_limit=600).summary["status"] == "optimal"
