"""No command replaces an input or removes a file that it did not write, and each learns of that before it computes."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
import pytest

from fleetform import InputError, Result, check, read_instance, read_result, solve, solve_model, write_instance
from fleetform.instances import generate_grid
from fleetform.report import write_report
from fleetform.simulate import simulate
from fleetform.solving import bench

from cases import on_line
from samples import COVER

pytestmark = pytest.mark.usefixtures("in_this_process")

RELEASED = Path(__file__).parent.parent / "release/format-1"
TOWN = generate_grid(size=4, requests=4, vehicles=2)
STATIONS = "id,node\ns,0\n"
BREAKS = "vehicle,earliest,latest,duration\n0,0,900,60\n"
TRIPS = "id,time,origin_lon,origin_lat,destination_lon,destination_lat\n1,0,14.40,50.07,14.42,50.08\n"
SWEEP = 'format = 1\n[settings]\ninstance = "town"\ndispatch = "insertion"\n'
SOLVE, SIMULATE = "solve town --method insertion", "simulate town --dispatch insertion"
CONVERT = "convert trips.csv --network straight-line"


@pytest.fixture(autouse=True)
def town(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_instance(TOWN, "town")
    put({"trips.csv": TRIPS, "stock.csv": "node,vehicles,target\n0,2,1\n5,0,1\n", "cover": COVER, "seats.toml": SWEEP})


@pytest.fixture
def refused(cli, monkeypatch):
    """Gives the message of a command that must fail before it computes, and change no file."""

    def run(command):
        before = files()
        with monkeypatch.context() as patch:
            for work in (
                "solving.static.assign",
                "simulate.loop.Simulation.run",
                "solving.planning.stations._cover",
                "solving.planning.rebalancing.transport",
                "solving.any_file._solve_set_cover",
                "instances.generate_grid",
            ):
                patch.setattr(f"fleetform.{work}", lambda *_, **__: pytest.fail("The work has begun."))
            code, printed, errors = cli(*command.split())
        assert (code, printed, files()) == (2, "", before), errors
        return errors

    return run


def put(texts):
    for name, text in texts.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def files(folder="."):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()
    }


def ran(cli, command):
    code, _, errors = cli(*command.split())
    assert code == 0, errors
    return errors


@pytest.mark.parametrize(
    "command",
    ["solve town", "solve cover", "stations town --radius 60", "rebalance town stock.csv", "size-fleet town"],
)
def test_a_model_replaces_a_file_only_with_force(command, cli, refused):
    put({"mine.lp": "mine"})
    assert "--force" in refused(f"{command} --write-model mine.lp")
    ran(cli, f"{command} --write-model mine.lp --force")
    assert Path("mine.lp").read_text().rstrip().endswith("end")
    assert "--force" in refused(f"{command} --write-model mine.lp")


@pytest.mark.parametrize("name", ["model.lp", "model.mps"])
def test_a_python_call_replaces_only_a_model_that_fleetform_wrote(name, caplog):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(1, 2))
    model.floor = pyo.Constraint(expr=model.x >= 1.5)
    model.objective = pyo.Objective(expr=model.x)
    put({name: "mine"})
    with pytest.raises(InputError, match="no model that fleetform wrote"):
        solve_model(model, write_model=name)
    assert Path(name).read_text() == "mine"

    model.write(name)
    by_pyomo = Path(name).read_text()
    for _ in range(2):
        solve_model(model, write_model=name)
    assert [path.read_text() for path in Path().glob("*.old*")] == [by_pyomo]
    assert f"kept as {name}.old" in caplog.text


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (SOLVE, "requests.csv"),
        (SOLVE, "summary.json"),
        ("solve town --method multipath", "paths.csv"),
        ("solve cover", "columns.csv"),
        (SIMULATE, "legs.csv"),
        (SIMULATE, "checkpoint.npz"),
        (f"{SIMULATE} --resume", "checkpoint.npz"),
        (f"{SIMULATE} --save-batch 0", "batch-0/stations.csv"),
        ("paths town 0 5", "paths.csv"),
        ("stations town --radius 60", "stations.csv"),
        ("rebalance town stock.csv", "stock.csv"),
        ("size-fleet town", "vehicles.csv"),
        ("bench town", "results.csv"),
        ("bench town", "profile.svg"),
        ("sweep seats.toml --workers 0", "means.csv"),
        ("study fleet town --quick --workers 0", "results.csv"),
        ("demo", "stops.csv"),
        ("generate grid", "nodes.csv"),
        ("generate grid", "breaks.xlsx"),
        (CONVERT, "stations.csv"),
    ],
)
def test_force_does_not_cover_a_users_file_in_the_folder(command, name, refused):
    put({f"out/{name}": '{"whose": "mine"}'})
    for force in ("", "--force"):
        errors = refused(f"{command} --out out {force}")
        assert f"{Path('out', name)} is in the way" in errors
        assert "--force" not in errors


@pytest.mark.parametrize("command", [SOLVE, SIMULATE])
def test_a_users_files_beside_a_result_stay_and_are_not_read(command, cli):
    ran(cli, f"{command} --out out")
    mine = {"out/breaks.csv": BREAKS, "out/paths.csv": "mine", "out/stations.csv": STATIONS, "out/solution.json": "{}"}
    put(mine)
    ran(cli, f"{command} --out out --force")
    assert {name: Path(name).read_text() for name in mine} == mine
    result = read_result("out")
    assert (result.tables.keys() & {"breaks", "paths", "stations"}, result.documents) == (set(), {})
    assert check(TOWN, "out").violations == ()


def test_a_users_breaks_are_in_the_way_of_a_plan_with_breaks(refused):
    put({"town/breaks.csv": BREAKS, "out/breaks.csv": BREAKS})
    assert "breaks.csv is in the way" in refused("solve town --out out --force")


def test_an_earlier_result_goes_whole():
    plan = solve(TOWN, method="insertion")
    Result(plan.summary, {**plan.tables, "mine": plan.stops}, {"notes.txt": "ours"}).write("out")
    plan.write("out", force=True)
    plan.write("fresh")
    assert files("out") == files("fresh")


def test_a_summary_cannot_have_a_file_outside_its_folder_removed():
    plan = solve(TOWN, method="insertion")
    put({"out/summary.json": json.dumps({**plan.summary, "documents": ["../trips.csv"]})})
    plan.write("out", force=True)
    assert Path("trips.csv").read_text() == TRIPS


def test_a_chart_that_the_user_saved_outlasts_a_benchmark():
    bench(["town"], methods=["insertion"], out="out")
    put({"out/profile.svg": "mine"})
    bench(["town"], methods=["insertion"], out="out", force=True)
    assert (Path("out/profile.svg").read_text(), read_result("out").documents) == ("mine", {})


@pytest.mark.parametrize("out", [".", "town/..", "link"])
@pytest.mark.parametrize("force", ["", "--force"])
def test_a_source_is_never_replaced(out, force, refused):
    put({"requests.csv": TRIPS, "stations.csv": STATIONS})
    Path("link").symlink_to(".")
    assert "is an input" in refused(f"convert requests.csv --network straight-line --out {out} {force}")


@pytest.mark.parametrize(
    "command",
    [
        "solve town --start plan --out plan",
        "solve town --start link.csv --out plan",
        "solve cover.lp --write-model cover.lp",
        "manifest plan --out plan/stops.csv",
        "convert town/requests.csv --network town --out town",
        "convert ends.csv --network town --out town",
        "simulate linked --dispatch insertion --out run --save-batch 0",
        "simulate run/batch-0 --dispatch insertion --out run --save-batch 0",
        "simulate town --stations sites/stations.csv --out sites",
        "stations town --radius 60 --existing sites/stations.csv --out sites",
    ],
)
def test_no_input_is_replaced_even_if_fleetform_wrote_it(command, refused):
    solve(TOWN, method="insertion").write("plan")
    write_instance(TOWN, "run/batch-0")
    shutil.copytree("town", "linked", ignore=shutil.ignore_patterns("nodes.csv", "edges.csv"))
    Result({"kind": "stations"}, {"stations": pd.DataFrame({"id": ["s"], "node": [0]})}).write("sites")
    put({"linked/instance.toml": 'format = 1\nnetwork = "../run/batch-0"\n', "cover.lp": COVER})
    put({"ends.csv": "id,time,origin,destination\n1,0,0,5\n"})
    Path("link.csv").symlink_to("plan/stops.csv")
    assert "is an input" in refused(f"{command} --force")


@pytest.mark.parametrize(
    "outputs",
    ["--out a.html --report a.html", "--out a.lp/plan --write-model a.lp", "--out o --report o/stops.csv/a.html"],
)
def test_two_outputs_cannot_share_a_place(outputs, refused):
    assert "another output" in refused(f"solve town {outputs} --force")


def test_two_batches_cannot_share_a_folder():
    with pytest.raises(InputError, match="another output"):
        simulate(TOWN, dispatch="insertion", save_batches={0: "batch", 1: "town/../batch"}, force=True)


@pytest.mark.usefixtures("charts_only_when_slow")
def test_resuming_replaces_only_the_page_of_the_run_that_was_cut_short(cli, refused, monkeypatch):
    with monkeypatch.context() as patch:
        for module in ("simulate.loop", "cli.output"):
            patch.setattr(f"fleetform.{module}.interrupted", lambda: True)
        assert cli(*f"{SIMULATE} --out run --report run.html".split())[0] == 130
    put({"notes.html": "mine"})
    write_report(solve(on_line([], []), method="insertion"), "other.html")
    for page in ("notes.html", "other.html"):
        assert f"{page} exists" in refused(f"{SIMULATE} --out run --resume --report {page}")
    ran(cli, f"{SIMULATE} --out run --resume --report run.html")
    assert "was interrupted" not in Path("run.html").read_text(encoding="utf-8")
    assert not Path("run/checkpoint.npz").exists()


def test_an_instance_loses_only_the_tables_that_fleetform_wrote(refused):
    write_instance(TOWN.replace(stations=pd.DataFrame({"id": ["s"], "node": [0]})), "town", force=True)
    write_instance(TOWN, "town", force=True)
    assert not Path("town/stations.csv").exists()

    put({"town/stations.csv": STATIONS})
    assert "stations.csv is in the way" in refused("generate grid --out town --force")
    with pytest.raises(InputError, match=r"stations\.csv is in the way"):
        write_instance(TOWN, "town", force=True)
    write_instance(read_instance("town").override(max_wait=7), "town", force=True)
    assert (read_instance("town").service.max_wait, Path("town/stations.csv.old").read_text()) == (7, STATIONS)


def test_an_instance_written_by_hand_is_kept_beside_its_successor(cli):
    put({"town/instance.toml": "format = 1\n"})
    before = files("town")
    assert "kept as" in ran(cli, "generate grid --requests 9 --out town --force")
    assert {name: files("town")[f"{name}.old"] for name in before} == before
    assert len(read_instance("town").requests) == 9


@pytest.mark.parametrize("folder", sorted(RELEASED.glob("results/*")), ids=lambda folder: folder.name)
def test_a_releases_result_is_replaced_and_a_users_file_beside_it_is_not(folder):
    shutil.copytree(folder, "out", ignore=shutil.ignore_patterns("runs"))
    put({"out/breaks.csv": BREAKS})
    plan = solve(TOWN, method="insertion")
    plan.write("out", force=True)
    plan.write("fresh")
    assert files("out") == files("fresh") | {"breaks.csv": Path("out/breaks.csv").read_bytes()}


@pytest.mark.parametrize("folder", sorted(RELEASED.glob("instances/*")), ids=lambda folder: folder.name)
def test_a_releases_instance_is_replaced_and_its_optional_tables_are_kept_aside(folder):
    shutil.copytree(folder, "out")
    optional = {name: text for name, text in files("out").items() if name in ("stations.csv", "plans.csv")}
    write_instance(TOWN, "out", force=True)
    assert files("out") == files("town") | {f"{name}.old": text for name, text in optional.items()}


@pytest.mark.parametrize("harm", ["damaged", "killed"])
def test_a_result_without_a_readable_summary_can_be_replaced(harm):
    plan = solve(TOWN, method="insertion")
    plan.write("out")
    Path("out/summary.json").unlink()
    put({"out/summary.json": "{"} if harm == "damaged" else {"out/.writing-x/summary.json": plan.to_json()})
    plan.write("out", force=True)
    assert check(TOWN, "out").violations == ()
    assert Path("out/stops.csv.old").exists()
