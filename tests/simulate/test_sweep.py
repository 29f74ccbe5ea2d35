import json
import os
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
from scipy import stats

from fleetform import InputError, read_result, solve, write_instance
from fleetform.instances import generate_city, generate_grid
from fleetform.simulate import simulate, sweep
from fleetform.simulate.sweeps import settings
from fleetform.simulate.sweeps.file import SweepFile

GRID = generate_grid(size=5, requests=30, vehicles=6, duration=300)
FILE = """
format = 1
[settings]
instance = "grid"
dispatch = "insertion"
capacity = [1, 3]
sample = 0.7
seed = [1, 2, 3]
"""


@pytest.fixture
def write(tmp_path):
    write_instance(GRID, tmp_path / "grid")

    def written(text=FILE):
        (tmp_path / "sweep.toml").write_text(text)
        return tmp_path / "sweep.toml"

    return written


def untimed(result):
    table = result.tables["results"]
    return table.drop(columns=[name for name in table if name.endswith("_seconds") and name != "drive_seconds"])


def test_a_row_is_its_run_and_a_mean_has_its_interval(write, tmp_path):
    result = sweep(
        write(FILE.replace("sample = 0.7\n", "").replace('instance = "grid"', "generate = { kind = 'grid' }"))
    )
    rows, means = result.tables["results"], result.tables["means"]
    alone = simulate(generate_grid(seed=2).override(capacity=3), dispatch="insertion").summary
    assert rows[["capacity", "seed"]].to_numpy().tolist() == [[seats, seed] for seats in (1, 3) for seed in (1, 2, 3)]
    assert set(alone) - set(rows) == {"format", "kind", "settings", "table_rows", "versions"}
    assert rows.loc[4, ["vehicle_km", "p95_wait", "batch"]].tolist() == [alone["vehicle_km"], alone["p95_wait"], 30]
    km = rows["vehicle_km"][3:]
    low, high = stats.t.interval(0.95, 2, km.mean(), stats.sem(km))
    assert means.loc[1, ["vehicle_km", "vehicle_km_ci95"]].tolist() == pytest.approx([km.mean(), (high - low) / 2])
    assert high > low
    result.write(tmp_path / "out")
    for name, table in read_result(tmp_path / "out").tables.items():
        assert table.astype(object).fillna("").equals(result.tables[name].astype(object).fillna(""))


@pytest.mark.slow
def test_solvers_are_compared_and_a_failure_is_a_row(write, cli, tmp_path):
    text = 'format = 1\ncommand = "solve"\n[settings]\ninstance = ["grid", "gone"]\nsolver = ["highs", "scip", "none"]'
    code, printed, _ = cli("sweep", write(text), "--out", tmp_path / "out", "--max-delay", 60, "--set", "gap=0")
    rows = pd.read_csv(tmp_path / "out/results.csv")
    assert (code, rows["status"].tolist()) == (0, ["optimal", "optimal", *["error"] * 4])
    assert rows["cost"][:2].tolist() == [solve(GRID.override(max_delay=60), gap=0).summary["cost"]] * 2
    assert "Unknown solver" in rows["error"][2]
    assert "no such folder" in rows["error"][3]
    assert "Unknown solver" in printed
    assert cli("sweep", write(text), "--out", tmp_path / "out", "--solver", "none")[0] == 1


def test_a_rerun_does_only_what_is_new_changed_or_failed(write, tmp_path, monkeypatch):
    ran, real = [], settings.simulate
    monkeypatch.setattr(settings, "simulate", lambda instance, **options: ran.append(1) or real(instance, **options))

    def rerun(text=FILE, **options):
        ran.clear()
        return sweep(write(text), out=tmp_path / "out", workers=0, **options), len(ran)

    (first, count), (again, none) = rerun(), rerun()
    assert (count, none, again.summary["skipped"]) == (6, 0, 6)
    assert again.tables["results"].equals(first.tables["results"])
    assert rerun(FILE.replace("[1, 3]", "[1, 2, 3]"))[1] == 3
    assert rerun(FILE + "batch = 10")[1] == 6
    (tmp_path / "out/runs" / first.tables["results"]["key"][0] / "summary.json").write_text("{")
    assert rerun()[1] == 1
    assert [rerun(FILE + "batch = -1")[1] for _ in range(2)] == [6, 6]
    assert [rerun(force=True)[1], rerun(keep_runs=True)[1], rerun(keep_runs=True)[1]] == [6, 6, 0]
    assert len(read_result(tmp_path / "out/runs" / first.tables["results"]["key"][0]).stops)
    write_instance(GRID.override(max_wait=200), tmp_path / "grid", force=True)
    assert rerun()[1] == 6


def test_a_changed_background_is_another_run(write, tmp_path):
    path, keys = write(FILE.replace("[1, 2, 3]", "1") + 'traffic = true\nbackground = "flows.csv"'), []
    for flow in (100, 100, 900):
        (tmp_path / "flows.csv").write_text(f"origin,destination,flow\n0,24,{flow}\n")
        rows = sweep(path, workers=0).tables["results"]
        assert rows["status"].tolist() == ["done"] * 2
        keys.append(rows["key"][0])
    assert keys[0] == keys[1] != keys[2]


@pytest.mark.parametrize("workers", [0, pytest.param(2, marks=pytest.mark.slow)])
def test_history_is_varied_and_a_changed_day_is_another_run(workers, write, tmp_path):
    text = FILE.replace("[1, 2, 3]", "1").replace("[1, 3]", "3")
    path, keys = write(text + 'rebalance = "forecast"\nhistory = [[], "monday", ["monday", "tuesday"]]'), []
    write_instance(GRID, tmp_path / "monday")
    for seed in (1, 2):
        write_instance(generate_grid(size=5, requests=30, seed=seed), tmp_path / "tuesday", force=True)
        rows = sweep(path, workers=workers).tables["results"]
        assert rows["status"].tolist() == ["done"] * 3
        assert rows["history"].tolist() == ["none", "monday", "monday + tuesday"]
        keys.append(rows["key"])
    assert (keys[0] == keys[1]).tolist() == [True, True, False]


@pytest.mark.skipif(sys.platform != "linux", reason="the workers must inherit the patch")
def test_a_crash_costs_one_row(write, monkeypatch):
    real = settings.simulate

    def fragile(instance, **options):
        if instance.vehicles["capacity"][0] == 1:
            os.kill(os.getpid(), signal.SIGKILL)
        return real(instance, **options)

    monkeypatch.setattr(settings, "simulate", fragile)
    rows = sweep(write(), workers=2).tables["results"]
    assert rows["status"].tolist() == ["error"] * 3 + ["done"] * 3
    assert "crashed" in rows["error"][0]


def test_ctrl_c_keeps_the_finished_runs(write, cli, tmp_path, monkeypatch):
    real, ran = settings.simulate, []

    def interrupted(instance, **options):
        if len(ran) == 2:
            raise KeyboardInterrupt
        return ran.append(1) or real(instance, **options)

    with monkeypatch.context() as patch:
        patch.setattr(settings, "simulate", interrupted)
        assert cli("sweep", write(), "--out", tmp_path / "out", "--workers", 0)[0] == 130
    assert (len(pd.read_csv(tmp_path / "out/results.csv")), read_result(tmp_path / "out").summary["pending"]) == (2, 4)
    assert json.loads(cli("sweep", write(), "--out", tmp_path / "out", "--json")[1])["skipped"] == 2


def test_later_settings_win_and_lists_are_varied(write):
    text = """
    format = 1
    [generate]
    requests = [10, 20]
    seed = [1, 2]
    [settings]
    capacity = [2, 3, 4]
    max-wait = 100
    [scenarios]
    alone = { capacity = 1 }
    pooled = {}
    [sensitivity.limits]
    scenarios = "alone"
    together = [{ max_wait = 60, max_delay = 120 }, { max_wait = 90, max_delay = 180 }]
    [quick]
    max_wait = 50
    """
    file = SweepFile(write(text))
    assert len(file.rows({}, False, False)) == 4 * (1 + 3 + 2)

    def rows(given, quick=False, main=False):
        listed = file.rows({"instance": "a", **given}, quick, main)
        return [(row.scenario, row.settings["capacity"], row.settings["max_wait"]) for row in listed]

    assert rows({}, main=True) == [("alone", 1, 100), *(("pooled", seats, 100) for seats in (2, 3, 4))]
    assert rows({}, quick=True, main=True) == [("alone", 1, 50), ("pooled", 2, 50), ("pooled", 4, 50)]
    assert rows({"capacity": 9, "max_wait": 7}, True) == [
        ("alone", 1, 7),
        ("pooled", 9, 7),
        ("alone", 1, 60),
        ("alone", 1, 90),
    ]


def test_the_instance_is_changed_as_the_settings_say(write, tmp_path):
    city = generate_city(nodes=225, requests=200, vehicles=80, duration=600)
    changes = {"instance": city, "sample": 1, "seed": 0, "capacity": 4, "duration": 300, "most_requests": 50}
    changes |= {"station_count": 3, "passengers": 1, "fleet_share": 0.5, "rebalance": "stations"}
    key = sweep(write(), settings=changes, out=tmp_path / "out", keep_runs=True, workers=0).tables["results"]["key"][0]
    tables, early = (
        read_result(tmp_path / "out/runs" / key).tables,
        (city.requests["time"] < city.requests["time"][0] + 300).sum(),
    )
    assert (len(tables["requests"]), set(tables["requests"]["passengers"])) == (50, {1})
    assert 280 < tables["requests"]["time"].max() < 310
    assert len(tables["fleet"]) == round(round(80 * 50 / early) / 2)
    assert set(tables["fleet"]["node"]) == set(tables["junctions"].query("is_station")["id"])
    assert tables["junctions"]["is_station"].sum() == 3


def test_the_warm_up_needs_its_span(write):
    result = sweep(
        write(), settings={"seed": 1, "capacity": 2, "warm_up": 100, "warm_up_min_span": [200, 400]}, workers=0
    )
    assert result.tables["results"]["warm_up"].fillna(-1).tolist() == [100, -1]


def test_seeds_that_change_nothing_are_doubted(write, caplog):
    assert (sweep(write(FILE.replace("sample = 0.7", "")), workers=0).tables["means"]["served_ci95"] == 0).all()
    assert "all seeds give the same" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2", "format 2 is unknown"),
        ("seed =", "seeds =", r'line 8: simulate has no setting "seeds". Did you mean "seed"'),
        ("[settings]", "", "line 4.*Move it under"),
        ("[1, 3]", "[]", "line 6: capacity is an empty list"),
        ("[1, 3]", "[[1], 3]", "line 6: capacity must be a plain value"),
        ("[1, 3]", "[1, 3", "not valid TOML"),
        ('"grid"', "4", "a path in quotes"),
        ('instance = "grid"', "", "there is no instance"),
        ("sample = 0.7", "together = 1", "together takes tables"),
        ("[1, 2, 3]", "1\n[scenarios.a]\n[scenarios.b]\ncapacty = 1", 'line 11.*Did you mean "capacity"'),
        ("[1, 2, 3]", '1\n[sensitivity.x]\nscenarios = ["a"]', 'line 10: there is no scenario "a"'),
        ("[1, 2, 3]", '1\n[table]\nno_worse = ["served"]', "needs a baseline"),
        ("[settings]", "[[settings]]", "must be a table"),
    ],
)
def test_a_bad_file_is_refused_by_line(write, old, new, message):
    with pytest.raises(InputError, match=message):
        sweep(write(FILE.replace(old, new)))


def test_another_result_is_not_replaced(write, tmp_path):
    solve(GRID, method="insertion").write(tmp_path / "plan")
    with pytest.raises(InputError, match="exists"):
        sweep(write(), out=tmp_path / "plan")


def wait_for(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.slow
def test_dask_gives_the_local_rows_though_a_worker_is_killed(write, tmp_path):
    """The workers run in a folder of their own, and the instance is gone before they get their first job."""
    distributed = pytest.importorskip("distributed")
    path = write(FILE.replace("[1, 2, 3]", "[1, 2, 3, 4, 5, 6]").replace('"insertion"', '["insertion", "vga"]'))
    local, elsewhere, found = sweep(path), tmp_path / "elsewhere", tmp_path / "scheduler.json"
    elsewhere.mkdir()
    processes = []

    def start(*words):
        processes.append(subprocess.Popen([sys.executable, "-m", *map(str, words)], cwd=elsewhere))
        return processes[-1]

    def dask(role, *options):
        quiet = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        return start("dask", role, *quiet, *options)

    try:
        dask("scheduler", "--port", 0, "--scheduler-file", found)
        wait_for(lambda: found.exists() and found.read_text().rstrip().endswith("}"))
        address = json.loads(found.read_text())["address"]
        client = start("fleetform", "sweep", path, "--scheduler", address, "--out", tmp_path / "out")
        with distributed.Client(address, set_as_default=False) as watcher:
            wait_for(lambda: watcher.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
            (tmp_path / "grid").rename(tmp_path / "moved")
            workers = {name: dask("worker", address, "--no-nanny", "--nthreads", 2, "--name", name) for name in "ab"}

            def working(dask_scheduler):
                return [worker.name for worker in dask_scheduler.workers.values() if worker.processing]

            wait_for(lambda: any(tmp_path.glob("out/runs/run-*")) and len(watcher.run_on_scheduler(working)) == 2)
            workers["a"].kill()
            assert len(list(tmp_path.glob("out/runs/run-*"))) < 24
        assert client.wait(240) == 0
    finally:
        for process in processes:
            process.kill()
            process.wait()
    local.write(tmp_path / "local")
    assert untimed(read_result(tmp_path / "out")).equals(untimed(read_result(tmp_path / "local")))
    assert local.summary["failed"] == 0


def test_a_scheduler_that_is_not_there_is_named(write):
    pytest.importorskip("distributed")
    with pytest.raises(InputError, match="No Dask scheduler answers"):
        sweep(write(), scheduler="nonesuch://127.0.0.1:1")
