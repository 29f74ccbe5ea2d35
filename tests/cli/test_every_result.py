"""What one command refuses or ensures, all do."""

import json
import shutil
from pathlib import Path

import highspy
import pyomo.environ as pyo
import pytest

from fleetform import check, read_instance, read_result, solve, solve_model, write_instance
from fleetform.formulations import set_cover
from fleetform.instances import generate_grid
from fleetform.network import from_matrix
from fleetform.report import write_report
from fleetform.simulate import simulate
from fleetform.simulate.dispatch.dispatchers import DISPATCHERS
from fleetform.solving.methods.table import METHODS

from cases import mostly_slow, on_line
from samples import COVER, DIAL, written

RELEASED = Path(__file__).parent.parent / "release/format-1"
COMMANDS = [
    *(f"solve town --method {method} --time-limit 1" for method in METHODS),
    *(f"simulate town --dispatch {name}" for name in DISPATCHERS),
    "simulate town --dispatch insertion --traffic --rebalance requests --warm-up 10",
    "simulate town --dispatch insertion --estimate straight-line",
    "simulate town --until 0",
    "solve town --vehicles 0",
    "solve dial",
    "solve cover",
    "bench dial",
    "sweep seats.toml",
    "study fleet town --quick",
    "paths town 0 5",
    "rebalance town stock.csv",
    "stations town --radius 60",
    "stations town --radius 60 --count 2",
    "stations town --count 2",
    "stations town --count 2 --method k-means",
    "size-fleet town",
    "size-fleet town --service-rate 0.9",
    "size-fleet town --service-rate 1 --max-wait 0",
    "size-fleet town --method stations --stations stations.csv",
]


@pytest.mark.parametrize("command", mostly_slow(COMMANDS, ["size-fleet town --service-rate 0.9", "paths town 0 5"]))
def test_every_result_can_be_read_and_reported(command, cli, tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    write_instance(generate_grid(size=4, requests=6, vehicles=3).replace(zero="2026-03-02T07:00"), "town")
    sweep = 'format = 1\n[settings]\ninstance = "town"\ndispatch = "insertion"\ncapacity = [1, 2]\n'
    tables = {"stock.csv": "node,vehicles,target\n0,2,1\n5,0,1\n", "stations.csv": "id,node\ns,0\nt,9\n"}
    written(tmp_path, {"dial": DIAL, "cover": COVER, "seats.toml": sweep, **tables})
    code, printed, errors = cli(*command.split(), "--out", "out", "--json")
    assert code in (0, 1), errors
    caplog.clear()
    result = read_result("out")
    assert result.summary.keys() == json.loads(printed).keys()
    assert {name: len(table) for name, table in result.tables.items()} == result.summary["table_rows"]
    assert "<h1>" in write_report("out", "out.html").read_text(encoding="utf-8")
    assert caplog.text == ""
    if "stops" in result.tables:
        assert check(read_instance(command.split()[1]), "out").violations == ()


@pytest.mark.parametrize("how", ["rows", "bytes"])
@pytest.mark.parametrize("name", ["stops", "requests", "legs", "batches", "states", "fleet", "links", "junctions"])
def test_a_table_that_is_cut_short_is_noticed(name, how, tmp_path, caplog):
    instance = generate_grid(size=4, requests=6, vehicles=3)
    simulate(instance, dispatch="insertion").write(tmp_path)
    lines = (tmp_path / f"{name}.csv").read_text().splitlines(keepends=True)
    (tmp_path / f"{name}.csv").write_text("".join(lines[:-1]) + (lines[-1].partition(",")[0] if how == "bytes" else ""))
    first = check(instance, tmp_path).violations[0]
    assert (first.kind, first.place) == ("cut_short", str(tmp_path / f"{name}.csv"))
    read_result(tmp_path)
    assert f"{name}.csv: it is cut short" in caplog.text


@pytest.mark.usefixtures("charts_only_when_slow")
@pytest.mark.parametrize("name", ["stops", "requests", "legs", "batches", "fleet"])
def test_a_report_notices_it_in_a_result_of_the_first_release_too(name, tmp_path, caplog):
    folder = shutil.copytree(RELEASED / "results/simulation", tmp_path / "run")
    lines = (folder / f"{name}.csv").read_text().splitlines(keepends=True)
    (folder / f"{name}.csv").write_text("".join(lines[: 1 + len(lines) // 8]))
    read_result(folder)
    assert f"{name}.csv: it is cut short" in caplog.text
    if name == "stops":
        assert "stops.csv: it is cut short" in write_report(folder, tmp_path / "run.html").read_text(encoding="utf-8")


@pytest.mark.usefixtures("charts_only_when_slow")
def test_without_lengths_there_is_no_distance(cli, tmp_path):
    instance = on_line([(0, 1)], [(1,), (0,)]).replace(network=from_matrix([[0, 300], [300, 0]]))
    write_instance(instance, tmp_path / "town")
    stock = written(tmp_path, {"stock.csv": "node,vehicles,target\n0,1,0\n1,0,1\n"})
    for command in (["solve"], ["simulate"], ["rebalance", stock]):
        code, _, errors = cli(command[0], tmp_path / "town", *command[1:], "--objective", "distance")
        assert (code, "The network has no lengths" in errors) == (2, True)
    run = simulate(instance)
    assert {value for key, value in run.summary.items() if "km" in key.split("_")} == {None}
    assert check(instance, run).violations == ()
    assert "<h1>" in write_report(run, tmp_path / "run.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("method", ["vga", "events", "insertion"])
def test_the_drive_to_the_end_node_counts_against_max_duration(method):
    instance = on_line([], [(0, {"end_node": 3, "max_duration": 30})])
    plan = solve(instance, method=method)
    tighter = instance.replace(vehicles=instance.vehicles.assign(max_duration=29))
    assert (plan.cost, solve(tighter, method=method).status) == (30, "infeasible")
    assert [violation.kind for violation in check(tighter, plan).violations] == ["long_route"]


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_a_model_is_written_whatever_its_ids(suffix, tmp_path):
    sites = {"a-b": 5, "a_b": 2, "a b": 3, "Šťastná": 4, "Žďár": 6, "x" * 300: 7, "x" * 301: 8}
    model = pyo.ConcreteModel()
    model.cover = set_cover({item: [site] for item, site in enumerate(sites)}, sites)
    model.objective = pyo.Objective(expr=model.cover.cost)
    solve_model(model, write_model=tmp_path / f"model.{suffix}")
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(str(tmp_path / f"model.{suffix}"))
    solver.run()
    assert (solver.getNumCol(), solver.getObjectiveValue()) == (len(sites), sum(sites.values()))
