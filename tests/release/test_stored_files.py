"""The instances, results, checkpoints and sweeps that a release stored open, whole, today.

What a file holds is read with the standard library, so that fleetform's readers are not their own judges.
"""

import csv
import json
import shutil
import signal
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fleetform import check, read_instance, read_result, solve, write_instance
from fleetform.report import write_manifest, write_report

HERE = Path(__file__).parent


def stored(*patterns, repeats=()):
    """Runs a test on each release's folders of these patterns. One that an earlier release has too gets `repeats`."""
    cases = []
    for pattern in patterns:
        found = sorted(HERE.glob(f"format-*/{pattern}"))
        assert found, f"Nothing is stored as {pattern}."
        for position, folder in enumerate(found):
            is_repeat = folder.name in [earlier.name for earlier in found[:position]]
            name = folder.relative_to(HERE).as_posix()
            cases.append(pytest.param(folder, id=name, marks=repeats if is_repeat else ()))
    return pytest.mark.parametrize("folder", cases)


@pytest.fixture
def copy(folder, tmp_path, monkeypatch):
    """The folder's place in a copy of its release's files, which is the working directory, as it was for them."""
    release = folder.parent.parent
    shutil.copytree(release, tmp_path / release.name)
    monkeypatch.chdir(tmp_path / release.name)
    return folder.relative_to(release)


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def command_of(folder):
    """The words of the command that wrote this folder, without --out."""
    return read_json(folder.parent.parent / "commands.json")[folder.parent.name][folder.name].split()


def columns_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    return {name: [row[position] for row in rows] for position, name in enumerate(header)}


def is_cell(value, text):
    if pd.isna(value):
        return text == ""
    if isinstance(value, str):
        # An apostrophe keeps spreadsheets from running text as a formula.
        return value == text.removeprefix("'")
    if isinstance(value, bool):
        return str(value).lower() == text.lower()
    return text != "" and value == pytest.approx(float(text), rel=1e-12, abs=1e-6)


def assert_holds(table, path):
    """The table has every cell of the file. It may have further columns."""
    for name, cells in columns_of(path).items():
        assert name in table, f"{path.name} has the column {name}"
        assert len(table) == len(cells), path.name
        pairs = zip(table[name].tolist(), cells, strict=True)
        assert [(value, text) for value, text in pairs if not is_cell(value, text)] == [], f"{path.name}, {name}"


def assert_is_instance(instance, folder):
    for path in folder.glob("*.csv"):
        owner = instance.network if path.stem in ("nodes", "edges") else instance
        assert_holds(getattr(owner, path.stem), path)
    service = tomllib.loads((folder / "instance.toml").read_text(encoding="utf-8"))["service"]
    assert {name: getattr(instance.service, name) for name in service} == service


def key_paths(value, prefix=""):
    """Those of the nested objects too, such as "settings.gap"."""
    if isinstance(value, list):
        return {path for item in value for path in key_paths(item, prefix)}
    if not isinstance(value, dict):
        return set()
    return {path for key, item in value.items() for path in (prefix + key, *key_paths(item, f"{prefix}{key}."))}


def header_of(checkpoint):
    with np.load(checkpoint) as archive:
        return json.loads(archive["header"].tobytes())


def layout_of(checkpoint):
    """The names of its values, of its arrays, and of the fields of their records."""
    with np.load(checkpoint) as archive:
        arrays = {name: set(archive[name].dtype.names or ()) for name in archive.files}
    header = header_of(checkpoint)
    return {"header": set(header), "values": set(header["values"]), "arrays": arrays}


@stored("instances/*")
def test_an_instance_is_read_whole_and_loses_nothing_when_written_again(folder, tmp_path):
    instance = read_instance(folder)
    assert_is_instance(instance, folder)
    write_instance(instance, tmp_path / "again")
    assert_is_instance(read_instance(tmp_path / "again"), folder)


@stored("results/solve-batch")
def test_a_saved_batch_solves_to_the_releases_optimum(folder):
    then = read_json(folder / "summary.json")
    now = solve(read_instance(folder.parent.parent / "instances/saved-batch"), gap=0).summary
    assert now["status"] == then["status"] == "optimal"
    assert now["served"] == then["served"]
    assert now["cost"] == pytest.approx(then["cost"])


@stored("results/*", "results/*/runs/*")
def test_a_result_is_read_whole(folder):
    result = read_result(folder)
    summary = read_json(folder / "summary.json")
    assert {key: result.summary[key] for key in summary} == summary
    for path in folder.glob("*.*"):
        if path.suffix == ".csv":
            assert_holds(result.tables[path.stem], path)
        elif path.name != "summary.json":
            assert result.documents[path.name] == path.read_text(encoding="utf-8")


@stored("results/solve*", "results/simulation*")
def test_a_result_passes_its_check(folder, copy):
    assert check(read_instance(command_of(folder)[1]), copy).violations == ()


@stored("results/solve-bookings")
def test_a_releases_plan_has_its_names_times_and_people_on_the_sheets(folder, tmp_path):
    rows = pd.read_csv(write_manifest(folder, tmp_path / "sheets.csv"), dtype=str).query("action == 'pickup'")
    assert rows.sort_values("request")[["Client", "Phone", "booked", "people"]].fillna("").to_numpy().tolist() == [
        ["Ana", "0071", "", "1"],
        ["Bo", "0082", "09:05", "2"],
        ["Ana", "0071", "12:00", "1"],
        ["Cy", "", "13:05", "1"],
    ]


@pytest.mark.usefixtures("charts_only_when_slow")
@stored("results/*", repeats=pytest.mark.slow)
def test_a_result_can_be_reported(folder, tmp_path):
    page = write_report(folder, tmp_path / "report.html", title="Stored")
    assert "<h1>Stored</h1>" in page.read_text(encoding="utf-8")


@stored("results/*", repeats=pytest.mark.slow)
def test_a_releases_command_still_writes_every_file_key_and_column(folder, copy, cli):
    code, _, errors = cli(*command_of(folder), "--out", "today")
    assert code == 0, errors
    for then in folder.glob("*.*"):
        now = Path("today", then.name)
        assert now.is_file()
        if then.suffix == ".csv":
            assert columns_of(then).keys() - columns_of(now).keys() == set(), then.name
        elif then.suffix == ".json":
            assert key_paths(read_json(then)) - key_paths(read_json(now)) == set(), then.name


@stored("results/sweep*")
def test_a_finished_sweep_runs_nothing_again(folder, copy, cli):
    code, _, errors = cli(*command_of(folder), "--out", copy)
    assert code == 0, errors
    result = read_result(copy)
    assert result.summary["skipped"] == result.summary["runs"] == read_json(folder / "summary.json")["runs"]
    assert_holds(result.tables["results"], folder / "results.csv")
    assert_holds(result.tables["means"], folder / "means.csv")


@pytest.mark.slow
@stored("results/bench")
def test_a_finished_benchmark_runs_nothing_again(folder, copy, cli):
    """A row under another key would be added to the table, and a row done again would have other seconds."""
    code, _, errors = cli(*command_of(folder), "--out", copy)
    assert code == 0, errors
    assert_holds(read_result(copy).tables["results"], folder / "results.csv")


@stored("checkpoints/*", repeats=pytest.mark.slow)
def test_a_checkpoint_goes_on_from_its_middle_to_the_releases_end(folder, copy, cli):
    Path("run").mkdir()
    shutil.copy(copy / "checkpoint.npz", "run")
    code, _, errors = cli(*command_of(folder), "--out", "run", "--resume")
    assert code == 0, errors
    result = read_result("run")
    for name in ("stops", "legs", "requests"):
        assert_holds(result.tables[name], folder / f"{name}.csv")
    assert check(read_instance(command_of(folder)[1]), result).violations == ()

    # A run from the start would give the same stops, but never the same wall times.
    before = [batch["seconds"] for batch in header_of(folder / "checkpoint.npz")["values"]["batches"]]
    seconds = result.tables["batches"]["seconds"].tolist()
    assert 0 < len(before) < len(seconds)
    assert seconds[: len(before)] == pytest.approx(before, abs=1e-9)


@stored("checkpoints/*", repeats=pytest.mark.slow)
def test_todays_checkpoint_has_the_layout_stored_for_its_format(folder, copy, cli, monkeypatch):
    """A renamed array or field would otherwise make a second layout under the same number."""
    listen = signal.signal

    def listen_and_interrupt(number, handler):
        """Ctrl-C, at the moment that the command begins to listen for it."""
        monkeypatch.setattr(signal, "signal", listen)
        previous = listen(number, handler)
        signal.raise_signal(signal.SIGINT)
        return previous

    # A process warms its kernels up only once, and Ctrl-C must not cut that short for the tests that follow.
    assert cli(*command_of(folder), "--until", 1)[0] == 0
    monkeypatch.setattr(signal, "signal", listen_and_interrupt)
    assert cli(*command_of(folder), "--out", "run")[0] == 130
    today = Path("run/checkpoint.npz")
    pinned = sorted(HERE.glob(f"format-{header_of(today)['format']}*/{copy.as_posix()}/{today.name}"))
    assert pinned, "A new format needs stored files of its own. See README.md."
    assert layout_of(today) == layout_of(pinned[0])
