"""The benchmark formats: on files written here, and on the published ones against their known values."""

import json
import random

import h5py
import jsonschema
import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import csgraph_from_dense, floyd_warshall

from fleetform import InputError, check, read_instance, read_result, solve, write_instance
from fleetform.network import from_matrix
from fleetform.solving import solve_file

from cases import seeds
from samples import COVER, CTU, DIAL, written


@pytest.mark.parametrize("text", [DIAL, DIAL.replace("1 2 17", "1 1 17") + "3\t0 0 0 0 0 17\r\n\n"])
def test_a_dial_a_ride_file_worked_by_hand(text, tmp_path):
    instance = read_instance(written(tmp_path, {"any.name": text}))
    write_instance(instance, tmp_path / "folder")
    for some in (instance, read_instance(tmp_path / "folder")):
        result = solve(some)
        assert (result.summary["cost"], result.summary["settings"]["method"]) == (12, "events")
        assert result.stops["time"].tolist() == [6, 10]
        assert check(some, result).valid


@pytest.mark.parametrize("change", [("2 17 3 5", "2 15.9 3 5"), ("17 3 5", "17 3 3.9"), ("0 0 0 100", "0 0 0 16.9")])
def test_each_of_its_limits_binds(change, tmp_path):
    assert solve_file(written(tmp_path, {"f": DIAL.replace(*change)})).summary["status"] == "infeasible"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DIAL.replace("1 2 17", "1 6 17"), "line 1: 6 stops or requests are announced"),
        (DIAL.replace("2 -1", "2 -2"), "line 4: this drop-off needs"),
        (DIAL.replace("10 20", "30 20"), "line 4: the window closes"),
        (DIAL.replace("1 3 0", "7 3 0"), "line 3: the id is 7"),
        (DIAL.replace("3 4", "3 x"), 'line 4: y "x" is not a number'),
        (DIAL.replace(" 10 20", ""), "line 4: there are 5 numbers"),
        (COVER.replace("2 1 4", "2 1 5"), "line 3: the columns of row 1 must be whole and from 1 to 4"),
        (COVER[:-4], "ends within the columns of row 3"),
        (COVER + "1", "line 6: the file goes on"),
        ("hello", "this is not an instance"),
        ("", "the file is empty"),
    ],
)
def test_faulty_files_are_refused_by_line(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        solve_file(written(tmp_path, {"f.txt": text}))


@pytest.mark.parametrize("plain", [False, True])
def test_a_set_cover_file(plain, solver, cli, tmp_path):
    path = written(tmp_path, {"f": COVER})
    code, printed, _ = cli("solve", path, "--solver", solver, "--json", "--out", tmp_path / "out", *["--plain"] * plain)
    summary = json.loads(printed)
    assert (code, summary["status"], summary["cost"], summary["columns"]) == (0, "optimal", 2, [1, 2])
    assert read_result(tmp_path / "out").tables["columns"]["column"].tolist() == [1, 2]
    assert "no use for --max-wait" in cli("solve", path, "--max-wait", 3)[2]
    assert "set cover problem" in cli("simulate", path)[2]


@pytest.mark.parametrize("width", [1, 5, 7, 99])
def test_line_breaks_mean_nothing_in_a_set_cover_file(width, tmp_path):
    text = "".join(f"{word}{' ' if count % width else chr(10)}" for count, word in enumerate(COVER.split(), start=1))
    assert solve_file(written(tmp_path, {"f": text})).summary["columns"] == [1, 2]


@pytest.mark.parametrize("hdf5", [False, True])
def test_a_ctu_folder_and_its_solution(hdf5, public, tmp_path):
    written(tmp_path, CTU)
    if hdf5:
        with h5py.File(tmp_path / "dm.h5", "w") as file:
            file["dm"] = np.loadtxt(tmp_path / "dm.csv", delimiter=",", dtype=np.uint16)
        (tmp_path / "dm.csv").unlink()
    result = solve_file(tmp_path / "config.yaml", overrides={"max_delay": 25})
    assert (result.summary["served"], result.summary["cost"], result.summary["vehicle_km"]) == (1, 30, None)
    solution = json.loads(result.documents["solution.json"])
    jsonschema.validate(solution, json.loads((public / "aicenter-darp" / "solution_schema.json").read_text()))
    assert [step["departure_time"] for step in solution["plans"][0]["actions"]] == [15, 35]
    assert [(lost["index"], lost["drop_off"]["max_time"]) for lost in solution["dropped_requests"]] == [(1, 61)]
    assert check(read_instance(tmp_path), result).valid


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("config.yaml", "max_prolongation: 20", "max_prolongation: [", "config.yaml, line .*not valid YAML"),
        ("config.yaml", "max_prolongation: 20", "", "max_prolongation"),
        ("config.yaml", "vehicles:", "max_ride_time: 9\nvehicles:", '"max_ride_time" is not supported'),
        ("config.yaml", "./trips", "./other", "file of the requests is not at"),
        ("config.yaml", "20\n", "!!python/object/apply:os.getcwd []\n", "not valid YAML"),
        ("trips.csv", "\t1\t3", "\t1\t4", "trips.csv, line 2: a node is not in dm.csv"),
        ("vehicles.csv", "0\t4", "0", "vehicles.csv, line 1: there are 1 numbers"),
        ("dm.csv", "30,20,10,0\n", "", "3 rows of 4 times"),
        ("dm.csv", "10,0,10,20", "10,0,10,-2", "line 2: the time to node 3 is negative"),
        ("dm.csv", "10,0,10,20", "10,0,x,20", "line 2: a time is not a plain number"),
        ("dm.csv", "0,10,20,30", "Seconds\n0,10,20,30", "line 1: it must have only numbers"),
    ],
)
def test_a_faulty_ctu_folder_is_refused(name, old, new, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_instance(written(tmp_path, CTU | {name: CTU[name].replace(old, new)}))


@seeds(range(40))
def test_a_matrix_is_driven_as_given_unless_paths_may_pass_through(seed, caplog):
    rng = random.Random(seed)
    times = np.array([[rng.choice([0, 1, 2, 3, 5, 8, 8, 9, np.inf]) for _ in range(7)] for _ in range(7)])
    np.fill_diagonal(times, 0)
    closed = floyd_warshall(csgraph_from_dense(times, null_value=np.inf))
    given = closed if seed % 2 else times
    assert np.array_equal(from_matrix(given, list("abcdefg")).travel_times("abcdefg", "abcdefg"), given)
    assert np.array_equal(from_matrix(given, through=True).travel_times(range(7), range(7)), closed)
    assert caplog.text == ""


def test_chyse_equals_the_publishers_solution(public, cli, tmp_path):
    folder = public / "aicenter-darp" / "Chyse"
    assert cli("solve", folder, "--out", tmp_path)[0] == cli("check", folder, tmp_path)[0] == 0
    ours, theirs = (json.loads((place / "solution.json").read_text()) for place in (tmp_path, folder / "expected"))
    jsonschema.validate(ours, json.loads((folder.parent / "solution_schema.json").read_text()))
    for plan in (*ours["plans"], *theirs["plans"]):
        plan["actions"].sort(key=lambda step: step["action"]["id"])
    assert ours["cost"] == 401
    assert ours == theirs


@pytest.mark.parametrize("name", ["a2-16.txt", "variant/a2-16", "a2-20.txt", "a3-24.txt", "b2-16.txt", "b3-24.txt"])
@pytest.mark.slow
def test_the_smallest_cordeau_optima(name, public):
    known = pd.read_csv(public / "darp-cordeau" / "best_known.csv", index_col="instance")["value"]
    path = public / "darp-cordeau" / name
    result = solve_file(path, gap=0)
    assert (result.summary["status"], round(result.summary["cost"], 2)) == ("optimal", known[path.stem])
    assert check(read_instance(path), result).violations == ()


@pytest.mark.slow
def test_lns_comes_close_on_the_smallest_r_instance(public):
    instance = read_instance(public / "darp-cordeau" / "R1a.txt")
    result = solve(instance, method="lns")
    assert 190.01 < result.summary["cost"] < 1.02 * 190.02
    assert check(instance, result).violations == ()


@pytest.mark.slow
def test_the_default_method_fits_the_size_of_the_event_graph(public):
    files = (public / "darp-cordeau" / f"{name}.txt" for name in ("b8-96", "R10b"))
    assert [solve_file(file, time_limit=0).summary["settings"]["method"] for file in files] == ["events", "routes"]


@pytest.mark.parametrize(("name", "optimum"), [("scp41", 429), ("scp410", 514)])
def test_the_smallest_or_library_optima(name, optimum, public):
    summary = solve_file(public / "orlib-scp" / f"{name}.txt").summary
    assert (summary["status"], summary["cost"], summary["bound"]) == ("optimal", optimum, optimum)
