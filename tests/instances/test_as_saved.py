"""An instance's files as people save them: times, bad rows, and ids that look like formulas."""

import csv
import json

import pandas as pd
import pytest

from fleetform import InputError, check, read_instance, read_result, solve, write_instance

from cases import on_line


@pytest.fixture
def folder(tmp_path):
    write_instance(on_line([(0, 1)], [(0,)], max_wait=600), tmp_path / "line")
    return tmp_path / "line"


def with_times(folder, *times, **options):
    rows = "".join(f"r{n};{time};0;1\n" for n, time in enumerate(times))
    (folder / "requests.csv").write_text("id;time;origin;destination\n" + rows)
    return read_instance(folder, **options).requests["time"].tolist()


@pytest.mark.parametrize(
    "times",
    [
        ("48600", "90030,5"),
        ("13:30", "25:00:30.5"),
        ("1:30 PM", "25:00:30,5"),
        ("2024-02-29 13:30", "2024-03-01T01:00:30.500"),
        ("2024/02/29 1:30:00 pm", "2024/3/1 1:00:30.5 am"),
        ("29.2.2024 13:30", "01.03.24 01:00:30.5"),
        ("29/02/2024 13:30", "01/03/2024 01:00:30.5"),
        ("02/29/2024 13:30", "03/01/2024 01:00:30.5"),
        ("2024-02-29T13:30:00+01:00", "2024-03-01 00:00:30.5Z"),
    ],
)
def test_times_in_any_spelling(times, folder):
    assert with_times(folder, *times) == [48_600, 90_030.5]


def test_what_is_ambiguous_or_no_time_is_refused(folder):
    dates = ("01/02/2024 00:00", "02/02/2024 00:00")
    assert [with_times(folder, *dates, day_first=first)[1] for first in (True, False)] == [86_400, 31 * 86_400]
    for times, message in [
        (dates, "line 2: .*either number could be the day"),
        (("2024-02-30 10:00",), "line 2: time .* is not a number, nor a time"),
        (("10:75",), "line 2: time .* is not a number, nor a time"),
        (("2024-02-01 10:00Z", "2024-02-01 10:00"), "line 3: some times name a time zone"),
    ]:
        with pytest.raises(InputError, match=message):
            with_times(folder, *times)


def test_what_a_spreadsheet_did_to_dates_and_ids(folder):
    assert with_times(folder, "45364,333333", time_unit="serial") == [8 * 3600]
    assert with_times(folder, "45364,333333", time_unit="s") == [45364.333333]
    with pytest.raises(InputError, match="--time-unit serial or --time-unit s"):
        with_times(folder, "45364,333333")
    with_times(folder, "0")
    (folder / "nodes.csv").write_text("id\n" + "".join(f"{node}.0\n" for node in range(6)))
    assert read_instance(folder).network.nodes["id"].tolist() == list(range(6))


def test_requests_and_vehicles_share_one_clock_in_any_format(folder):
    instance, noon = read_instance(folder), pd.Timestamp("2024-03-01 12:00")
    requests = instance.requests.assign(time=noon, max_ride=pd.Timedelta(minutes=2))
    vehicles = instance.vehicles.assign(start=noon - pd.Timedelta(hours=13))
    for name in ("requests", "vehicles"):
        (folder / f"{name}.csv").unlink()
    requests.to_parquet(folder / "requests.parquet")
    vehicles.to_excel(folder / "vehicles.xlsx", index=False)
    for one in (read_instance(folder), instance.replace(requests=requests, vehicles=vehicles)):
        assert (one.vehicles["start"][0], *one.requests.loc[0, ["time", "max_ride"]]) == (23 * 3600, 36 * 3600, 120)


def test_bad_rows_stop_the_run_or_are_listed(folder, cli, tmp_path):
    rows = [
        "id,time,origin,destination",
        "a,0,0,1",
        "b,0,9,1",
        "a,1,1,2",
        "c,-1,0,1",
        "d,inf,0,1",
        "e,0,0,1,7",
        "f,5,1,2",
    ]
    (folder / "requests.csv").write_text("\n".join(rows))
    with (folder / "edges.csv").open("a") as edges:
        edges.write("0,77,1,1\n")
    code, _, errors = cli("solve", folder)
    assert (code, "edges.csv, line 12" in errors, "--skip-bad-rows" in errors) == (2, True, True)
    code, printed, errors = cli("solve", folder, "--skip-bad-rows", "--json", "--out", tmp_path / "plan")
    summary = json.loads(printed)
    assert (code, summary["served"], errors.count("Skipped")) == (0, 2, 6)
    assert [row.split("line ")[1].split(":")[0] for row in summary["settings"]["skipped_rows"]] == ["12", *"34567"]
    assert cli("check", folder, tmp_path / "plan")[0] == 0


def test_ids_like_formulas_stay_text_and_come_back(tmp_path):
    names = ["=1+1", "+x", "-y", "@z", "'=a", "'b", "-5", "NA", "007"]
    instance = on_line([(0, 1, {"id": name}) for name in names], [(0, {"id": "=cmd()", "capacity": 9})])
    write_instance(instance, tmp_path / "line")
    again = read_instance(tmp_path / "line")
    solve(again, method="insertion").write(tmp_path / "plan")
    assert again.requests["id"].tolist() == read_result(tmp_path / "plan").requests["request"].tolist() == names
    assert check(instance, tmp_path / "plan").violations == ()
    for path in tmp_path.glob("*/*.csv"):
        cells = {cell for row in csv.reader(path.read_text().splitlines()) for cell in row}
        assert {cell for cell in cells if cell.startswith(("=", "+", "-", "@"))} <= {"-5"}
