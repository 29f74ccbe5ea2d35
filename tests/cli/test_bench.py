import json

import pandas as pd
import pytest
from matplotlib.figure import Figure

from fleetform import Result, check, read_instance
from fleetform.instances import generate_grid, write_instance
from fleetform.report import plot_profile
from fleetform.solving.runs import bench as benchmark

from samples import COVER, LI_LIM


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "007.txt").write_text(COVER)
    (tmp_path / "broken.txt").write_text(COVER[:9])
    (tmp_path / "known.csv").write_text("instance,alias,optimum\n007,,1.6\nother,grid,1000\n")
    write_instance(generate_grid(size=4, requests=5, vehicles=2), tmp_path / "grid")
    return ["007.txt", "broken.txt", "absent.txt", "grid"]


def test_each_run_is_a_row_whatever_happens(files, cli):
    code, printed, _ = cli("bench", *files, "--solver", "highs,nonesuch", "--known", "known.csv")
    table = pd.read_csv("bench/results.csv", dtype={"instance": str})
    assert (code, table["status"].tolist()) == (0, ["optimal", *["error"] * 5, "optimal", "error"])
    assert table.loc[0, ["instance", "cost", "bound", "known"]].tolist() == ["007", 2, 2, 1.6]
    assert table["gap_to_known"][[0, 6]].tolist() == pytest.approx([0.25, table["cost"][6] / 1000 - 1])
    assert all(words in printed for words in ("+25.00%", "Unknown solver", "the file ends within", "no such folder"))


def test_a_rerun_does_only_what_is_new_changed_or_failed(files, cli, monkeypatch, tmp_path):
    ran, execute = [], benchmark.execute

    def watched(*arguments):
        for run, outcome in execute(*arguments):
            ran.append(run.title.split(",")[0])
            yield run, outcome

    monkeypatch.setattr(benchmark, "execute", watched)

    def rerun(*arguments):
        ran.clear()
        return json.loads(cli("bench", *arguments, "--json", "--out", "table")[1])["results"]

    first = rerun(*files)
    again = rerun(*files)
    assert (ran, again[0], again[3]) == (["broken", "absent"], first[0], first[3])
    (tmp_path / "007.txt").write_text(COVER.replace("1 1 1 5", "9 9 9 5"))
    assert ([row["cost"] for row in rerun("007.txt", "grid")], ran) == ([5, first[3]["cost"]], ["007"])
    assert [row["method"] for row in rerun("grid", "--method", "lns,insertion")] == ["lns", "insertion"]
    assert (len(rerun("grid", "--force")), ran) == (1, ["grid"])
    assert len(pd.read_csv("table/results.csv")) == 7


def test_a_plan_is_kept_only_if_it_beats_the_known_value(files, tmp_path):
    (tmp_path / "known.csv").write_text("instance,value\n007,2.004\ngrid,1000000\n")
    benchmark.bench(["007.txt", "grid"], known=["known.csv"], out="table")
    (kept,) = (tmp_path / "table" / "records").iterdir()
    assert kept.name.startswith("grid-")
    assert check(read_instance("grid"), kept).valid


def test_processes_give_the_same_rows(files):
    here, there = (benchmark.bench(files, workers=workers).tables["results"] for workers in (0, 2))
    assert here.drop(columns="seconds").equals(there.drop(columns="seconds"))


def test_an_interruption_keeps_the_finished_rows(files, cli, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(benchmark, "solve_compiled", interrupt)
    assert cli("bench", "007.txt", "grid")[0] == 130
    assert pd.read_csv("bench/results.csv")["status"].tolist() == ["optimal"]


def test_refusals(files, cli):
    assert cli("solve", "grid", "--out", "plan")[0] == 0
    for arguments, message in [
        (("--out", "plan"), "exists"),
        (("--method", "event"), 'Did you mean "events"'),
        (("--known", "grid/requests.csv"), 'no column "instance"'),
    ]:
        code, _, errors = cli("bench", "007.txt", *arguments)
        assert (code, message in errors) == (2, True)


def test_vehicles_are_compared_before_the_cost_and_the_profiles_are_drawn(files, cli, tmp_path):
    for name in ("same", "fewer"):
        (tmp_path / f"{name}.txt").write_text(LI_LIM)
    (tmp_path / "known.csv").write_text("instance,vehicles,value\nsame,1,16\nfewer,2,16\n")
    code, printed, _ = cli("bench", "same.txt", "fewer.txt", "--method", "vga,insertion", "--known", "known.csv")
    table = pd.read_csv("bench/results.csv")
    assert (code, "Vehicles" in printed) == (0, True)
    assert table[["vehicles", "known_vehicles"]].to_numpy().tolist() == [[1, 1], [1, 1], [1, 2], [1, 2]]
    assert table["gap_to_known"].fillna(-1).tolist() == [0.25, 0.25, -1, -1]
    assert (tmp_path / "bench/profile.svg").read_text().count("highs, insertion") == 2
    assert cli("bench", "same.txt", "--objective", "distance", "--known", "known.csv", "--out", "other")[0] == 0
    assert pd.read_csv("other/results.csv")["known_vehicles"].isna().all()


def test_a_profile_worked_by_hand():
    rows = [
        ("a", "fast", "optimal", 100, 1, 0),
        ("a", "slow", "optimal", 100, 4, 0),
        ("b", "fast", "feasible", 110, 9, 0),
        ("b", "slow", "optimal", 100, 8, 0),
        ("c", "fast", "feasible", 50, 9, 1),
        ("c", "slow", "feasible", 70, 9, 0),
        ("d", "fast", "error", None, None, None),
        ("d", "slow", "error", None, None, None),
    ]
    table = pd.DataFrame(rows, columns=["instance", "solver", "status", "cost", "seconds", "rejected"])
    result = Result({"kind": "bench"}, {"results": table.assign(method="vga", known=None)})

    def steps(of):
        lines = plot_profile(result, of, ax=Figure().add_subplot()).lines
        return [line.get_xydata()[:-1].tolist() for line in lines]

    assert steps("seconds") == [[[1, 25]], [[1, 25], [4, 50]]]
    assert steps("cost") == [[[0, 25], [10, 50]], [[0, 75]]]
