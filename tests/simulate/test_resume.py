"""Nothing is lost to a kill, to Ctrl-C or to a solver that crashes."""

import json
import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pyomo.environ as pyo
import pytest

from fleetform import InputError, SolverError, check, read_result, solve, solve_model, write_instance
from fleetform.clock import interruptible
from fleetform.instances import generate_grid
from fleetform.simulate import checkpoint, loop, simulate
from fleetform.simulate.dispatch import dispatchers
from fleetform.solving.engine.optimise import Engine
from fleetform.solving.solvers.adapters.direct import Highs

from cases import mostly_slow, random_instance
from progress import once_under_way

GRID = generate_grid(size=7, requests=60, vehicles=8, duration=400).override(max_delay=150, stop_time=6)
GRID = GRID.replace(stations=GRID.vehicles[["id", "node"]].iloc[:3])
posix = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")


class KilledError(Exception):
    pass


@pytest.fixture
def always_saving(monkeypatch):
    monkeypatch.setattr(checkpoint.Checkpoint, "due", lambda self: True)


def after_batch(monkeypatch, number, action):
    dispatch = loop.Simulation._dispatch

    def watched(self, *arguments):
        left = dispatch(self, *arguments)
        if len(self.batches) == number + 1:
            action()
        return left

    monkeypatch.setattr(loop.Simulation, "_dispatch", watched)


def counting(numbers):
    dispatch = loop.Simulation._dispatch
    return lambda self, *arguments: numbers.append(len(self.batches)) or dispatch(self, *arguments)


def killed_run(instance, path, number, monkeypatch, **options):
    def die():
        raise KilledError

    with monkeypatch.context() as patch:
        after_batch(patch, number, die)
        with pytest.raises(KilledError):
            simulate(instance, checkpoint=path, **options)


@pytest.mark.parametrize(
    "options",
    [
        pytest.param({"rebalance": "stations", "tighten": True}, marks=pytest.mark.slow),
        {"dispatch": "insertion", "batch": 0, "rebalance": "requests"},
        {"dispatch": "insertion", "traffic": True, "rebalance": "stations"},
        pytest.param({"dispatch": "multipath", "traffic": True, "batch": 20}, marks=pytest.mark.slow),
        pytest.param({"dispatch": "multipath", "batch": 20}, marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("number", [9])
def test_a_resumed_run_equals_one_left_alone(options, number, always_saving, monkeypatch, tmp_path):
    edges = GRID.network.edges.assign(capacity=60)
    instance = GRID.replace(network=type(GRID.network)(GRID.network.nodes, edges))
    killed_run(instance, tmp_path / "state", number, monkeypatch, **options)
    batches = []
    with monkeypatch.context() as patch:
        patch.setattr(loop.Simulation, "_dispatch", counting(batches))
        resumed = simulate(instance, checkpoint=tmp_path / "state", resume=True, **options)
    alone = simulate(instance, **options)
    assert batches[0] == number
    for name in ("stops", "requests", "legs"):
        assert resumed.tables[name].equals(alone.tables[name])
    assert resumed.tables["batches"].iloc[:, :10].equals(alone.tables["batches"].iloc[:, :10])


def test_a_checkpoint_that_does_not_fit_is_refused_and_kept(always_saving, monkeypatch, tmp_path):
    path = tmp_path / "state"
    killed_run(GRID, path, 2, monkeypatch, dispatch="insertion")
    with np.load(path, allow_pickle=False) as archive:
        arrays = dict(archive)
    for instance, options, message in [
        (GRID, {}, "Pass --resume"),
        (GRID, {"resume": True, "batch": 10}, "saved with batch = 30"),
        (GRID.replace(requests=GRID.requests[1:]), {"resume": True}, "another instance"),
    ]:
        with pytest.raises(InputError, match=message):
            simulate(instance, dispatch="insertion", checkpoint=path, **options)
    for change, message in [
        ({"header": np.frombuffer(b'{"format": 2}', dtype=np.uint8)}, "format 2 is unknown"),
        ({"accepted": np.array([random_instance], dtype=object)}, "is damaged"),
    ]:
        with path.open("wb") as file:
            np.savez(file, **arrays | change)
        with pytest.raises(InputError, match=message):
            simulate(GRID, dispatch="insertion", checkpoint=path, resume=True)


@posix
@pytest.mark.slow
def test_sigkill_and_resume_on_the_command_line(cli, tmp_path):
    write_instance(GRID, tmp_path / "grid")
    command = ["simulate", str(tmp_path / "grid"), "--dispatch", "insertion", "--out"]
    script = (
        "import sys, time; from fleetform.cli import main; from fleetform.simulate import checkpoint, loop\n"
        "checkpoint.Checkpoint.due = lambda self: True\n"
        "loop.Simulation._report = lambda self, admitted: admitted > 30 and time.sleep(print(flush=True) or 999)\n"
        "main(sys.argv[1:])"
    )
    with subprocess.Popen([sys.executable, "-c", script, *command, tmp_path / "cut"], stdout=subprocess.PIPE) as child:
        child.stdout.readline()
        child.kill()
    assert os.listdir(tmp_path / "cut") == ["checkpoint.npz"]
    assert [cli(*command, tmp_path / "cut")[0], cli(*command, tmp_path / "cut", "--resume")[0]] == [2, 0]
    assert cli(*command, tmp_path / "whole")[0] == 0
    assert (tmp_path / "cut" / "stops.csv").read_bytes() == (tmp_path / "whole" / "stops.csv").read_bytes()
    assert sorted(os.listdir(tmp_path / "cut")) == sorted(os.listdir(tmp_path / "whole"))


@posix
@pytest.mark.parametrize("within_batch", mostly_slow([False, True], [True]))
def test_ctrl_c_keeps_the_simulation_so_far(within_batch, cli, monkeypatch, tmp_path):
    write_instance(GRID, tmp_path / "grid")
    command, assign = ["simulate", tmp_path / "grid", "--json", "--out", tmp_path / "run"], dispatchers.assign

    def interrupting(task):
        if task.requests.max() > 30:
            signal.raise_signal(signal.SIGINT)
        return assign(task)

    with monkeypatch.context() as patch:
        if within_batch:
            patch.setattr(dispatchers, "assign", interrupting)
        else:
            after_batch(patch, 5, lambda: signal.raise_signal(signal.SIGINT))
        code, printed, _ = cli(*command)
    summary = json.loads(printed)
    assert (code, summary["stopped_by"], 0 < summary["served"] <= summary["requests"] < 60) == (
        130,
        "interrupted",
        True,
    )
    assert check(GRID, tmp_path / "run").violations == ()
    assert cli(*command, "--resume")[0] == 0
    assert read_result(tmp_path / "run").stops.to_numpy().tolist() == simulate(GRID).stops.to_numpy().tolist()


@posix
@pytest.mark.parametrize("phase", ["LP", "solver"])
def test_ctrl_c_keeps_the_best_plan(phase, cli, monkeypatch, tmp_path):
    busy = generate_grid(size=9, requests=40, vehicles=16, duration=60).override(max_delay=130)
    write_instance(busy, tmp_path / "grid")
    if phase == "LP":
        monkeypatch.setattr(Engine, "__init__", after(Engine.__init__, os.getpid()))
    else:
        monkeypatch.setattr(Highs, "solve", after(lambda *_: None, os.getpid(), hang=True))
    code, printed, _ = cli(
        "solve", tmp_path / "grid", "--json", "--out", tmp_path / "plan", *["--plain"] * (phase != "LP")
    )
    summary = json.loads(printed)
    assert (code, summary["status"], summary["stopped_by"]) == (130, "feasible", "interrupted")
    assert summary["served"] >= solve(busy, method="insertion").summary["served"]
    assert check(busy, tmp_path / "plan").violations == ()


@posix
@pytest.mark.parametrize("name", ["highs", "scip"])
def test_an_interrupted_solver_gives_back_its_solution(name, monkeypatch):
    rng, model = np.random.default_rng(0), pyo.ConcreteModel()
    weights = rng.integers(1, 1000, (30, 250))
    model.x, model.fits = pyo.Var(range(250), domain=pyo.Binary), pyo.ConstraintList()
    for row in weights.tolist():
        model.fits.add(pyo.quicksum(w * model.x[i] for i, w in enumerate(row)) <= sum(row) // 2)
    model.objective = pyo.Objective(
        expr=-pyo.quicksum(w * model.x[i] for i, w in enumerate(weights.sum(axis=0).tolist()))
    )
    process = os.getpid()
    once_under_way(name, lambda: os.kill(process, signal.SIGINT), monkeypatch)
    with interruptible():
        result = solve_model(model, name, gap=0)
    assert (result.status, result.bound < result.objective < 0) == ("feasible", True)


def after(function, process, hang=False):
    def interrupting(*arguments, **keywords):
        outcome = function(*arguments, **keywords)
        os.kill(process, signal.SIGINT)
        if hang:
            threading.Event().wait()
        return outcome

    return interrupting


@posix
def test_a_crash_costs_only_that_batchs_proof(monkeypatch, caplog):
    # Only with `plain` is the solver sure to be called.
    simulate(GRID, until=1, plain=True)

    def crash():
        monkeypatch.setattr(Highs, "solve", lambda *_: os.kill(os.getpid(), signal.SIGKILL))

    real = Highs.solve
    after_batch(monkeypatch, 2, crash)
    after_batch(monkeypatch, 3, lambda: monkeypatch.setattr(Highs, "solve", real))
    result = simulate(GRID, plain=True)
    summary = result.summary
    assert (summary["solver_errors"], summary["cutoffs"]) == (1, {"solver_error": 1})
    assert summary["batches_optimal"] == summary["batches"] - 1
    assert "crashed" in caplog.text
    assert check(GRID, result).violations == ()
    crash()
    with pytest.raises(SolverError, match="crashed"):
        solve(GRID.replace(requests=GRID.requests[:5]), plain=True, time_limit=60)
