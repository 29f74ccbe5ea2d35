"""Nothing of ours stays in the user's process, or goes on running once that is killed."""

import multiprocessing
import os
import subprocess
import sys
import time
from pathlib import Path

import highspy
import pyomo.environ as pyo
import pytest

from fleetform import embed, solve, solve_model
from fleetform.instances import generate_grid
from fleetform.simulate import simulate
from fleetform.solving import locate_stations
from fleetform.solving.runs import local

GRID = generate_grid(size=5, requests=10, vehicles=3)


def small_model():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2), domain=pyo.Binary)
    model.part = pyo.Expression(range(2), rule=lambda m, i: 2 * m.x[i])
    model.row = pyo.Constraint(expr=sum(model.part.values()) >= 1)
    model.objective = pyo.Objective(expr=sum(model.x.values()))
    return model


def own_highs_runs(threads):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", threads)
    highs.addVar(1, 2)
    return highs.run() == highspy.HighsStatus.kOk


def embedded_model():
    model = pyo.ConcreteModel()
    model.plan = embed(GRID)
    model.objective = pyo.Objective(expr=model.plan.cost + 1000 * model.plan.rejected)
    return model


CALLS = {
    "solve": lambda: solve(GRID).status == "optimal",
    "plain": lambda: solve(GRID, plain=True, threads=2).status == "optimal",
    "solve_model": lambda: solve_model(small_model(), threads=2).status == "optimal",
    "embed": lambda: solve_model(embedded_model()).status == "optimal",
    "stations": lambda: locate_stations(GRID.network, radius=60, time_limit=5).status == "optimal",
    "simulate": lambda: simulate(GRID).summary["served"] > 0,
}


@pytest.mark.parametrize("call", CALLS)
def test_our_highs_threads_and_the_users_do_not_meet(call, in_this_process):
    highspy.Highs.resetGlobalScheduler(True)
    try:
        assert own_highs_runs(threads=5)
        assert CALLS[call]()
        assert own_highs_runs(threads=5)
    finally:
        highspy.Highs.resetGlobalScheduler(True)


@pytest.mark.parametrize("solver", ["xpress"], indirect=True)
def test_pyomo_is_left_unpatched(solver):
    from pyomo.contrib.solver.solvers.xpress.xpress_base import _EXIT_HANDLERS
    from pyomo.core.base.expression import NamedExpressionData

    assert solve(GRID, solver=solver, plain=True).status == "optimal"
    assert NamedExpressionData not in _EXIT_HANDLERS


def test_the_users_model_gains_nothing(solver):
    model = small_model()
    before = [component.name for component in model.component_objects()]
    solve_model(model, solver)
    assert [component.name for component in model.component_objects()] == before
    assert not model.solutions.symbol_map


LIBRARY = """
import gc, sys
before = gc.get_threshold()
from fleetform import embed, solve_model
from fleetform.solving import locate_stations
import fleetform.formulations
assert "fleetform.cli.light_pyomo" not in sys.modules
assert gc.get_threshold() == before
"""


def test_the_library_puts_in_no_stand_ins():
    assert subprocess.run([sys.executable, "-c", LIBRARY]).returncode == 0


def test_spawning_workers_leaves_the_start_method_open():
    chosen = multiprocessing.get_start_method(allow_none=True)
    multiprocessing.set_start_method(None, force=True)
    try:
        with local._start_method_left_open():
            multiprocessing.get_start_method()
        assert multiprocessing.get_start_method(allow_none=True) is None
    finally:
        multiprocessing.set_start_method(chosen, force=True)


KILLED = """
import os, runpy, sys, types
from functools import partial
import pytest
from fleetform import embed, solve_model
from fleetform.solving import locate_stations
from fleetform.solving.runs import local
from fleetform.solving.solvers.guard import solver_within

tests, solver, way = sys.argv[1:]
sys.path.append(tests)
model = runpy.run_path(f"{tests}/solving/test_solvers.py")["knapsack"](250, 30)

def work(time_limit, *_):
    import subprocess
    from progress import once_under_way

    # Whoever runs the solver holds the test's pipe open, and so does any program that it starts.
    pipe = os.open(os.environ["PIPE"], os.O_WRONLY)
    start = subprocess.Popen.__init__
    def holding(self, command, **options):
        start(self, command, **({} if command[0] == "/bin/sh" else {"pass_fds": [pipe]}), **options)
    subprocess.Popen.__init__ = holding
    once_under_way(solver, lambda: os.write(pipe, b"under way\\n"), pytest.MonkeyPatch())
    solve_model(model, solver, gap=0, threads=1, time_limit=time_limit, progress=False)

if way == "spawned":
    del os.fork
    solver_within(3600, partial(work, None))
elif way == "worker":
    local.perform = partial(work, 3600)
    list(local.in_processes([types.SimpleNamespace(key="job")], workers=1))
else:
    work(3600 if way == "forked" else None)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.parametrize(
    ("solver", "way"),
    [
        ("scip", "forked"),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [("cbc", "without a limit"), ("scip", "spawned"), ("glpk", "spawned"), ("cbc", "worker")]
        ),
    ],
    indirect=["solver"],
)
def test_no_solver_outlives_a_kill(solver, way, tmp_path):
    """Nothing is timed: a solver that went on would hold the pipe open for an hour."""
    pipe, scratch = tmp_path / "pipe", tmp_path / "scratch"
    os.mkfifo(pipe)
    scratch.mkdir()
    command = [sys.executable, "-c", KILLED, Path(__file__).parent.parent, solver, way]
    environment = os.environ | {"PIPE": str(pipe), "TMPDIR": str(scratch)}
    with subprocess.Popen(command, env=environment) as program, pipe.open("rb") as said:
        try:
            assert said.readline() == b"under way\n"
        finally:
            program.kill()
        assert said.read() == b""
    # The solver's files go a moment later. If they stayed, this would never end.
    while list(scratch.iterdir()):
        time.sleep(0.01)
