"""A saved batch is the problem that the dispatcher met, and each batch says where its time went."""

from dataclasses import replace

import pandas as pd
import pytest

from fleetform import InputError, check, read_instance, read_result, solve
from fleetform.heuristics import feasible_groups
from fleetform.instances import generate_grid, write_instance
from fleetform.simulate import simulate

from cases import OBJECTIVES, on_line, random_instance, seeds, stops_of

pytestmark = pytest.mark.usefixtures("in_this_process")

GRID = generate_grid(size=7, requests=40, vehicles=8, duration=120).override(max_delay=150, stop_time=12)


@seeds(range(801, 831), quick=2, in_ci=6)
def test_solving_a_saved_batch_gives_the_batchs_optimum(seed, tmp_path):
    instance = random_instance(seed, requests=10, horizon=40) if seed % 20 else GRID
    options = {"objective": OBJECTIVES[seed % 3], "gap": 0}
    if solve(instance, method="insertion").summary["status"] == "infeasible":
        with pytest.raises(InputError, match="No route lets"):
            simulate(instance)
        return
    folders = {number: tmp_path / str(number) for number in (1, 3, 5)}
    run = simulate(instance, batch=7, tighten=seed % 2 == 0, save_batches=folders, **options)
    batches = run.tables["batches"]
    for number, folder in folders.items():
        assert folder.exists() == (number < len(batches))
        if folder.exists():
            saved, batch = read_instance(folder), batches.iloc[number]
            result = solve(saved, **options)
            assert result.summary["rejected"] == batch["open"] - batch["accepted"]
            assert result.summary["cost"] == pytest.approx(batch["cost"])
            assert check(saved, result).violations == ()


def test_the_command_writes_it_beside_the_result(cli, tmp_path):
    write_instance(GRID, tmp_path / "grid")
    command = ["simulate", tmp_path / "grid", "--save-batch", 2, "--save-batch", 999, "--out", tmp_path / "run"]
    code, _, errors = cli(*command)
    assert (code, "Batch 999 is not saved" in errors) == (0, True)
    assert len(read_instance(tmp_path / "run" / "batch-2").plans)
    assert cli("solve", tmp_path / "run" / "batch-2", "--solver", "scip", "--plain")[0] == 0
    assert cli(*command)[0] == 2
    assert cli(*command, "--force")[0] == 0
    assert "cannot be saved" in cli(*command, "--force", "--traffic")[2]


def test_force_removes_the_batches_of_an_earlier_run_and_nothing_else(cli, tmp_path):
    run = tmp_path / "run"
    write_instance(GRID, tmp_path / "grid")
    options = ["--dispatch", "insertion", "--out", run]
    assert cli("simulate", tmp_path / "grid", *options, *(f"--save-batch={number}" for number in range(5)))[0] == 0
    write_instance(GRID, run / "batch-7")
    (run / "batch-1" / "notes.txt").write_text("mine")

    # The new run has one saved batch as its input, and ends before batch 3.
    assert cli("simulate", run / "batch-4", *options, "--force", "--until", 0, "--save-batch", 3)[0] == 0
    assert sorted(path.name for path in run.glob("batch-*")) == ["batch-1", "batch-4", "batch-7"]
    assert [path.name for path in (run / "batch-1").iterdir()] == ["notes.txt"]
    assert len(read_instance(run / "batch-4").plans)

    assert cli("simulate", tmp_path / "grid", *options, "--force", "--save-batch", 2)[0] == 0
    assert sorted(path.name for path in run.glob("batch-*")) == ["batch-1", "batch-2", "batch-7"]


@pytest.mark.parametrize("dispatch", ["vga", "insertion", "multipath"])
def test_the_phases_add_up_to_the_batch(dispatch):
    result = simulate(GRID, dispatch=dispatch)
    batches, phases = result.tables["batches"], ["search_seconds", "pricing_seconds", "model_seconds", "solver_seconds"]
    assert (batches[[*phases, "simulation_seconds"]] >= 0).all(axis=None)
    assert (batches[phases].sum(axis=1) <= batches["seconds"] + 1e-5).all()
    used = [result.summary[phase] > 0 for phase in phases]
    assert used == [True, dispatch == "vga", dispatch == "multipath", dispatch == "multipath"]


def test_the_summary_counts_who_proved_the_batches(tmp_path):
    result = simulate(GRID, plain=True)
    empty = int((result.tables["batches"]["groups"] == 0).sum())
    others = result.summary["batches"] - empty
    assert (result.summary["proved_by"], result.summary["nodes"]) == ({"solver": others, "no column": empty}, 0)
    assert f"{others} came from the MIP solver" in " ".join(repr(result).split())
    result.write(tmp_path / "run")
    assert read_result(tmp_path / "run").tables["batches"]["nodes"].sum() == 0
    assert check(GRID, tmp_path / "run").violations == ()
    for claim in ({"proved_by": {"lp": result.summary["batches"]}}, {"proved_by": "solver"}, {"nodes": 1}):
        false = replace(result, summary=result.summary | claim)
        assert [violation.kind for violation in check(GRID, false).violations] == ["wrong_summary"]

    unproved = simulate(GRID, dispatch="insertion")
    assert unproved.summary["proved_by"] == {}
    unproved.tables["batches"]["proved_by"] = "solver"
    assert "wrong_certificate" in {violation.kind for violation in check(GRID, unproved).violations}


def test_another_solver_than_the_default_works_in_each_batch_that_has_columns():
    named = simulate(GRID, solver="scip").tables["batches"]
    assert (named["solver_seconds"] > 0).tolist() == (named["groups"] > 0).tolist()
    assert named["groups"].any()
    # Without any solver the LP proves these batches, so SCIP has closed no gap.
    usual = simulate(GRID).tables["batches"]
    assert (usual["solver_seconds"].sum(), usual["proved_by"][0], named["proved_by"][0]) == (0, "lp", "lp")


def plans(*steps):
    return pd.DataFrame([step.split() for step in steps], columns=["vehicle", "request", "action"])


# One seat serves either a, or both b and c.
RIVALS = on_line([(0, 5), (0, 1), (1, 2)], [(0, {"capacity": 1})], max_wait=10)
PROMISED = RIVALS.replace(plans=plans("v0 a pickup", "v0 a dropoff"))


def test_a_promise_comes_before_the_number_served():
    free = solve(RIVALS)
    assert free.summary["served"] == 2
    for result in (solve(PROMISED), solve(PROMISED, method="insertion"), simulate(PROMISED, until=0)):
        assert stops_of(result) == [("v0", "a", "pickup", 0), ("v0", "a", "dropoff", 50)]
        assert check(PROMISED, result).violations == ()
    assert [violation.kind for violation in check(PROMISED, free).violations] == ["broken_promise"]
    assert len(feasible_groups(PROMISED)) == len(feasible_groups(RIVALS))
    with pytest.raises(InputError, match="greedy method leaves out"):
        solve(PROMISED, method="greedy")


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        (["v0 a pickup"], 'ends with "a" still on board'),
        (["v0 a dropoff"], '"a" is not on board vehicle "v0"'),
        (["v0 a pickup", "v0 a dropoff", "v0 a pickup", "v0 a dropoff"], "picked up already"),
        (["v0 a fetch"], "neither pickup nor dropoff"),
        (["v9 a pickup"], "not a vehicle of the fleet"),
        (["v0 a pickup", "v0 a dropoff", "v0 b pickup", "v0 b dropoff"], "plan of vehicle .*v0.* breaks a limit"),
    ],
)
def test_a_faulty_plan_is_refused(steps, message):
    with pytest.raises(InputError, match=message):
        solve(RIVALS.replace(plans=plans(*steps)))


def test_a_stop_under_way_lets_riders_board_early():
    early, usual = (on_line([(0, 1)], [(0, {"start": 5, **more})], stop_time=20) for more in ({"boarding": 8}, {}))
    result = solve(early)
    assert (stops_of(result)[0][3], stops_of(solve(usual))[0][3]) == (8, 25)
    assert check(early, result).violations == ()
    assert [violation.kind for violation in check(usual, result).violations] == ["short_stop"]
