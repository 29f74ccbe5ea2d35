"""The drivers' sheets, of a day that can be worked out by hand."""

import csv
import json
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from fleetform import InputError, Instance, Network, Service, read_result, solve
from fleetform.instances import convert
from fleetform.report import write_manifest
from fleetform.simulate import simulate, size_fleet

NAMES = ['=HYPERLINK("x")', "<b>Zoë</b> & co", "007"]


@pytest.fixture(scope="module")
def day():
    """Five minutes lie between each two of four nodes in a row. Nobody can carry the third party."""
    nodes = pd.DataFrame({"id": list("abcd"), "lon": [5, 5.01, 5.02, 5.03], "lat": 52})
    edges = pd.DataFrame({"source": list("abcbcd"), "target": list("bcdabc"), "length": 700, "time": 300})
    requests = pd.DataFrame(
        {
            "id": ["r1", "r2", "r3"],
            "time": "2026-03-02 07:00",
            "earliest_pickup": ["2026-03-02 08:10", "2026-03-02 10:00", "2026-03-02 10:00"],
            "origin": list("bdb"),
            "destination": list("dbc"),
            "passengers": [2, 1, 9],
            "load_wheelchair": [1, 0, 0],
            "service_time": [120, 0, 0],
            "Client": NAMES,
            "Pickup Address": ["1 Home St", "Clinic", "x"],
            "Dropoff Address": ["Clinic", "2 Home St", "y"],
        }
    )
    vans = pd.DataFrame(
        {"id": ["Van 1/A", "idle"], "node": "a", "end_node": "a", "capacity": 4, "capacity_wheelchair": 1}
    )
    vans = vans.assign(start="2026-03-02 07:00", end=["2026-03-02 12:00", "2026-03-02 07:01"])
    breaks = pd.DataFrame(
        {"vehicle": ["Van 1/A"], "earliest": "2026-03-02 09:00", "latest": "2026-03-02 09:00", "duration": 1800}
    )
    return Instance(Network(nodes, edges), requests, vans, Service(max_wait=0), breaks=breaks)


@pytest.fixture(scope="module")
def plan(day, tmp_path_factory):
    folder = tmp_path_factory.mktemp("plan")
    solve(day).write(folder)
    return folder


def rows_of(path, *columns):
    with path.open(encoding="utf-8") as file:
        return [[row[column] for column in columns] for row in csv.DictReader(file)]


def test_the_table(plan, tmp_path):
    path = write_manifest(plan, tmp_path / "m.csv")
    assert rows_of(path, "stop", "action", "arrive", "time", "until", "on_board", "on_board_wheelchair", "node") == [
        ["1", "start", "", "08:03", "", "0", "0", "a"],
        ["2", "pickup", "08:08", "08:10", "", "3", "1", "b"],
        ["3", "dropoff", "", "08:20", "", "0", "0", "d"],
        ["4", "break", "", "09:00", "09:30", "0", "0", "d"],
        ["5", "pickup", "10:00", "10:00", "", "1", "0", "d"],
        ["6", "dropoff", "", "10:10", "", "0", "0", "b"],
        ["7", "end", "", "10:15", "", "0", "0", "a"],
        ["", "not served", "", "", "", "", "", "b"],
    ]
    assert rows_of(path, "vehicle", "date", "Client", "Pickup Address", "Dropoff Address", "booked")[1:3] == [
        ["Van 1/A", "2026-03-02", f"'{NAMES[0]}", "1 Home St", "", "08:10"],
        ["Van 1/A", "2026-03-02", f"'{NAMES[0]}", "", "Clinic", ""],
    ]


def test_a_simulation_has_sheets_too(day, tmp_path):
    rows = rows_of(
        write_manifest(simulate(day, dispatch="insertion", leave="late"), tmp_path / "m.csv"), "action", "time"
    )
    calls = ["start", "pickup", "dropoff", "break", "pickup", "dropoff", "end"]
    assert [action for action, _ in rows] == [*calls, "not served"]
    assert [time for _, time in rows[:6]] == ["08:03", "08:10", "08:20", "09:00", "10:00", "10:10"]


def test_the_workbook_keeps_text_as_text(plan, tmp_path):
    book = openpyxl.load_workbook(write_manifest(plan, tmp_path / "m.xlsx"))
    assert book.sheetnames == ["Van 1_A", "Not served"]
    assert {cell.data_type for page in book for row in page for cell in row if cell.value} == {"s"}
    header, *rows = book.worksheets[0].values
    by_title = dict(zip(header, zip(*rows, strict=True), strict=True))
    assert by_title["Client"][1] == NAMES[0]
    assert by_title["Address"] == (None, "1 Home St", "Clinic", None, "Clinic", "2 Home St", None)
    assert by_title["What"][3] == "Break until 09:30"
    assert list(book["Not served"].values)[1][:2] == ("r3", "007")


def test_the_page(plan, tmp_path):
    page = write_manifest(plan, tmp_path / "m.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;Zoë&lt;/b&gt; &amp; co" in page
    assert "<b>" not in page
    assert "2026-03-02, 08:03 to 10:15, 2 pickups, 4 people" in page
    assert "party too large" in page


def test_geojson(plan, tmp_path):
    route, *stops = json.loads(write_manifest(plan, tmp_path / "m.geojson").read_text())["features"]
    assert [lon for lon, _ in route["geometry"]["coordinates"]] == [5, 5.01, 5.02, 5.03, 5.02, 5.01, 5]
    assert route["properties"] == {"kind": "route", "vehicle": "Van 1/A", "km": 4.2}
    assert stops[1]["geometry"] == {"type": "Point", "coordinates": [5.01, 52]}
    assert stops[1]["properties"]["Client"] == NAMES[0]
    assert [stop["properties"]["kind"] for stop in stops] == [*["stop"] * 7, "not served"]


def test_riders_who_are_on_board_from_the_start_count(day, tmp_path):
    requests = pd.DataFrame({"id": [1], "time": 0, "origin": "a", "destination": "c", "passengers": 3, "onboard": "v"})
    city = Instance(day.network, requests, pd.DataFrame({"id": ["v"], "node": "b", "capacity": 4}))
    path = write_manifest(solve(city), tmp_path / "m.csv")
    assert rows_of(path, "action", "time", "on_board") == [["start", "00:00", "3"], ["dropoff", "00:05", "0"]]


@pytest.mark.parametrize("ending", ["csv", "xlsx", "html", "geojson"])
def test_a_plan_without_stops(ending, day, tmp_path):
    nobody = solve(day.replace(requests=day.requests[2:]))
    assert write_manifest(nobody, tmp_path / f"m.{ending}").stat().st_size > 0


@pytest.mark.slow
def test_the_results_of_the_first_release_have_sheets(tmp_path):
    results = [path.parent for path in (Path(__file__).parents[1] / "release").rglob("stops.csv")]
    results = [folder for folder in results if (folder / "summary.json").exists()]
    assert results
    for folder in results:
        rows = rows_of(write_manifest(folder, tmp_path / "m.csv", force=True), "action")
        assert rows.count(["dropoff"]) == (read_result(folder).stops["action"] == "dropoff").sum()


def test_refusals(day, plan, tmp_path, cli):
    with pytest.raises(InputError, match="must end in"):
        write_manifest(plan, tmp_path / "m.pdf")
    with pytest.raises(InputError, match="solve or simulate"):
        write_manifest(size_fleet(day, method="mix", compare=False), tmp_path / "m.csv")
    assert [cli("manifest", plan, "--out", tmp_path / "m.csv")[0] for _ in "12"] == [0, 2]
    read_result(plan).write(tmp_path / "cut")
    stops = tmp_path / "cut" / "stops.csv"
    stops.write_text("".join(stops.read_text().splitlines(keepends=True)[:-1]))
    with pytest.raises(InputError, match="would miss stops"):
        write_manifest(tmp_path / "cut", tmp_path / "n.csv")


@pytest.mark.slow
def test_a_real_days_sheets_have_every_stop(shared_cases, public, tmp_path):
    case = shared_cases / "paratransit-day"
    files = {"network": public / "delft" / "Delft.graphml", "fleet": case / "vans.csv"}
    result = solve(convert(case / "bookings2.csv", **files, max_ride=2700).instance, method="insertion")
    sheets = pd.read_csv(write_manifest(result, tmp_path / "m.csv"))
    booked = pd.read_csv(case / "bookings2.csv").set_index("id")
    for action, address in (("pickup", "Pickup Address"), ("dropoff", "Dropoff Address")):
        rows = sheets[sheets["action"] == action].set_index("request")
        assert len(rows) == result.summary["served"] > 100
        assert rows[["Client", address]].equals(booked.loc[rows.index, ["Client", address]])
    assert set(sheets["request"].dropna()) == set(booked.index)
    sheets = sheets[sheets["action"] != "not served"]
    assert sheets["time"].str.fullmatch(r"\d\d:\d\d").all()
    assert sheets.groupby("vehicle")["seconds"].is_monotonic_increasing.all()
    assert sheets[sheets["action"] == "break"]["until"].notna().sum() >= sheets["vehicle"].nunique() - 1
    assert sheets["on_board_wheelchair"].max() <= 2
