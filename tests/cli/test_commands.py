import json
import shlex
import subprocess
import sys

import pytest
import typer

from fleetform import solve, write_instance
from fleetform.cli.app import app
from fleetform.report import write_report

from cases import on_line

COMMANDS = typer.main.get_command(app).commands


@pytest.fixture
def city(tmp_path, cli):
    assert (
        cli("generate", "city", "--nodes", 400, "--requests", 30, "--vehicles", 12, "--out", tmp_path / "city")[0] == 0
    )
    return tmp_path / "city"


@pytest.mark.parametrize(
    ("command", "keys"),
    [
        ("solve", "status stopped_by cost bound gap solver"),
        (
            "simulate",
            "drive_seconds vehicle_km mean_wait mean_delay batches batches_optimal "
            "max_gap mean_batch_seconds max_batch_seconds",
        ),
    ],
)
def test_json_is_the_summary_and_the_result_passes_check(cli, city, tmp_path, command, keys):
    code, out, _ = cli(
        command, city, "--json", "--out", tmp_path / "out", "--capacity", 6, "--max-wait", 400, "--vehicles", 15
    )
    assert code == 0
    assert out == (tmp_path / "out" / "summary.json").read_text()
    assert {
        *keys.split(),
        "format",
        "settings",
        "versions",
        "seed",
        "wall_seconds",
        "requests",
        "served",
        "rejected",
    } <= json.loads(out).keys()
    assert cli("check", city, tmp_path / "out")[0] == 0
    code, out, _ = cli("check", city, tmp_path / "out", "--max-wait", 1, "--json")
    assert code == 1
    assert {violation["kind"] for violation in json.loads(out)["violations"]} == {"late_pickup"}


def test_no_solution_exits_with_1(cli, tmp_path):
    write_instance(on_line([], [(0, {"end_node": 5, "end": 10})]), tmp_path)
    code, out, _ = cli("solve", tmp_path, "--json")
    assert (code, json.loads(out)["status"]) == (1, "infeasible")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "--method", "vag"], 'Did you mean "vga"'),
        (["solve", "--objective", "money"], "time, distance, delay"),
        (["solve", "--solver", "nonesuch"], "Unknown solver"),
        (["solve", "--gap", "-1"], "gap must be"),
        (["solve", "--threads", "0"], "threads must be"),
        (["solve", "--solver-option", "presolve"], "KEY=VALUE"),
        (["solve", "--solver-option", "presolv=off"], 'Did you mean "presolve"'),
        (["solve", "--write-model", "model.txt"], ".lp or .mps"),
        (["solve", "--max-wait", "nan"], "max_wait must be"),
        (["solve", "--capacity", "many"], "--capacity"),
        (["simulate", "--batch", "-3"], "batch must be"),
        (["simulate", "--dispatch", "magic"], "Unknown dispatcher"),
        (["check", "nowhere"], "no such file"),
    ],
)
def test_bad_usage_exits_with_2(cli, city, arguments, message):
    code, out, err = cli(arguments[0], city, *arguments[1:])
    assert (code, out) == (2, "")
    assert message in err


def test_an_existing_result_stops_the_run_before_it_starts(cli, city, tmp_path):
    assert cli("solve", city, "--out", tmp_path / "out")[0] == 0
    assert cli("solve", city, "--out", tmp_path / "out")[:2] == (2, "")
    assert cli("solve", city, "--out", tmp_path / "out", "--force")[0] == 0


def test_ctrl_c_exits_with_130(cli, city, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("fleetform.solving.static.assign", interrupt)
    assert cli("solve", city)[0] == 130


@pytest.mark.usefixtures("charts_only_when_slow")
def test_demo(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = tmp_path / "fleetform-demo.html"
    page.write_text("mine")
    assert (cli("demo")[0], page.read_text()) == (2, "mine")
    write_report(solve(on_line([], [])), page, force=True)
    code, out, _ = cli("demo")
    assert code == 0
    assert out.split("Status")[1].split()[:2] == ["feasible", "optimal"]
    assert "accepts both plans" in out
    assert out.endswith(f"{page}\n")
    assert "Plan: optimum" in page.read_text(encoding="utf-8")


def test_solvers_says_how_to_get_a_missing_one(cli, monkeypatch):
    monkeypatch.setattr("fleetform.solving.solvers.adapters.legacy.Legacy.version", lambda self: None)
    assert "apt install coinor-cbc" in cli("solvers")[1]
    assert json.loads(cli("solvers", "--json")[1])["solvers"][0]["installed"]


def test_help_imports_nothing_heavy():
    for arguments in (["--help"], ["simulate", "--help"]):
        done = subprocess.run([sys.executable, "-Ximporttime", "-m", "fleetform", *arguments], capture_output=True)
        imported = set(done.stderr.decode().split())
        assert (done.returncode, "typer" in imported) == (0, True)
        assert not imported & {"pyomo", "numba", "pandas", "matplotlib"}


@pytest.mark.parametrize("name", COMMANDS)
def test_each_commands_help_has_an_example_that_parses(cli, name):
    assert f"Example: fleetform {name}" in " ".join(cli(name, "--help")[1].split())
    example = shlex.split(COMMANDS[name].help.partition(f"Example: fleetform {name}")[2])
    assert COMMANDS[name].make_context(name, example).args == []
