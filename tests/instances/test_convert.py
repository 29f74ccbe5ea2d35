"""`convert` on files written here, and on every published set of these formats."""

import gzip
import io
import json
import tracemalloc

import pandas as pd
import pytest

from fleetform import InputError, Service, check, read_instance, read_network
from fleetform.instances import convert
from fleetform.instances.converters import trips
from fleetform.simulate import simulate

from samples import FLEETPY, FLEETPY_DEMAND, GRAPHML, MATSIM, TNTP, TRIPS, written

HEADER = "time,origin_lon,origin_lat,destination_lon,destination_lat\n"


@pytest.fixture
def converted(tmp_path):
    roads = read_network(written(tmp_path, {"roads": GRAPHML}))
    return lambda data, **options: convert(written(tmp_path, {"trips": data}), roads, **options)


def rows(conversion, *columns):
    return conversion.instance.requests[list(columns or ("time", "origin", "destination"))].to_numpy().tolist()


@pytest.mark.parametrize("piece", [2, 7, 1000])
def test_every_row_is_kept_or_counted(piece, converted, monkeypatch):
    monkeypatch.setattr(trips, "_PIECE_ROWS", piece)
    done = converted(TRIPS, start="08:00")
    assert rows(done, "id", "time", "origin", "destination", "passengers") == [[3, 0, 2, 4, 1], [1, 10, 1, 3, 2]]
    reasons = [
        "outside the time window",
        "no coordinates",
        "over 100 m from the network",
        "same origin and destination",
    ]
    assert done.dropped == dict.fromkeys([*reasons, "the last row is cut off"], 1)
    said = " ".join(done.assumed)
    assert all(
        words in said for words in ("from 2024-03-01 08:00:00", "no fleet", "wait is 300", "2 strongly connected")
    )


def test_windows_snapping_and_overrides(converted):
    assert rows(converted(TRIPS, start="2024-03-01 07:59:00", end="08:00:05")) == [[59, 1, 2], [60, 2, 4]]
    overnight = HEADER + "".join(
        f"2024-03-0{when},4.4,52,4.41,52\n" for when in ("1 22:00", "1 23:30", "2 00:30", "2 02:00")
    )
    assert [row[0] for row in rows(converted(overnight, start="23:00", end="01:00"))] == [1800, 5400]
    assert rows(converted(TRIPS, largest_component=True, max_snap=1000, start="08:00", end="08:01")) == [
        [0, 2, 3],
        [10, 1, 3],
    ]
    # One end is further than that from every node, but on a road.
    assert len(rows(converted(TRIPS, max_snap=5))) == 3
    done = converted(TRIPS, vehicles=7, capacity=2, max_wait=9)
    assert (done.instance.vehicles["capacity"].tolist(), done.instance.service) == (
        [2] * 7,
        Service(max_wait=9, max_delay=309),
    )


@pytest.mark.parametrize("kind", ["gzip", "parquet", "xlsx", "semicolons", "named", "headerless"])
def test_the_form_of_a_trip_table_does_not_matter(kind, converted):
    text, options = TRIPS.rsplit("\n", 1)[0].split("\n", 1)[1], {}
    frame, packed = pd.read_csv(io.StringIO(text), parse_dates=["pickup_datetime"]), io.BytesIO()
    frame.to_excel(packed, index=False)
    if kind == "named":
        options = {"columns": {"time": "When", "origin_lat": "Y 1"}}
    if kind == "headerless":
        roles = ("time", "passengers", "origin_lat", "origin_lon", "destination_lat", "destination_lon")
        options = {"columns": {role: number for number, role in enumerate(roles, start=1)}}
    data = {
        "gzip": gzip.compress(text.encode()),
        "parquet": frame.to_parquet(),
        "xlsx": packed.getvalue(),
        "semicolons": frame.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M:%S").encode("utf-16"),
        "named": text.replace("pickup_datetime", "when").replace("Start_Lat", "y 1"),
        "headerless": text.split("\n", 1)[1],
    }
    assert rows(converted(data[kind], **options)) == rows(converted(TRIPS)) == [[0, 1, 2], [1, 2, 4], [11, 1, 3]]


def test_samples_are_seeded_whatever_the_pieces(converted, monkeypatch):
    many = HEADER + "".join(f"{time},4.4,52,4.41,52\n" for time in range(1000))
    few, tenth = converted(many, requests=50, seed=1), converted(many, sample=0.1)
    assert (len(rows(few)), few.dropped) == (50, {"not in the sample": 950})
    assert 70 < len(rows(tenth)) == 1000 - tenth.dropped["not in the sample"] < 130
    monkeypatch.setattr(trips, "_PIECE_ROWS", 64)
    assert rows(converted(many, requests=50, seed=1)) == rows(few) != rows(converted(many, requests=50, seed=2))


@pytest.mark.slow
def test_memory_does_not_grow_with_the_rows_left_out(converted, monkeypatch):
    monkeypatch.setattr(trips, "_PIECE_ROWS", 500)
    peaks = []
    for count in (2000, 2000, 20_000):
        data = (HEADER + "".join(f"{time},4.4,52,4.41,52\n" for time in range(count))).encode()
        tracemalloc.start()
        assert len(rows(converted(data, end=100))) == 100
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (HEADER + "0,52,4.4,52,4.41", {}, "latitude and longitude seem to be swapped"),
        ("tpep_pickup_datetime,PULocationID,DOLocationID\n2019-01-01 00:00:00,1,2", {}, "zone ids only"),
        (HEADER.replace("time", "when") + "0,4.4,52,4.41,52", {}, "no column is known to be time.*--column"),
        (HEADER, {"columns": {"time": "tim"}}, 'no column "tim". Did you mean "time"'),
        (HEADER, {"columns": {"hour": 1}}, "Unknown role"),
        (HEADER + "01/02/2024 08:00,4.4,52,4.41,52", {}, "line 2: .*either number could be the day"),
        (HEADER + "x,4.4,52,4.41,52\n0,4.4,?,4.41,52\n0,4.4,52,4.41,52", {}, "(?s)line 2: .*line 3: .*--skip-bad-rows"),
        (HEADER + "0,9,9,4.41,52", {}, "no trip is left .over 100 m from the network: 1"),
        (HEADER.replace("_lon", "_x").replace("_lat", "_y") + "0,1,1,2,2", {}, "the network's are lon and lat"),
        ("id,time,origin,destination\n1,0,1,2\n1,0,1,2\n", {}, "line 3: it repeats an earlier row"),
        (TRIPS, {"start": "soon"}, '--from "soon" is not seconds'),
    ],
)
def test_refusals(text, options, message, converted):
    with pytest.raises(InputError, match=message):
        converted(text, **options)


def test_bad_trips_can_be_skipped(converted):
    done = converted("time,origin,destination\n0,1,9\nx,1,2\n5,1,2\n", skip_bad_rows=True)
    assert (rows(done), done.dropped, len(done.skipped)) == ([[5, 1, 2]], {"bad row": 2}, 2)


def test_tntp_trips_are_drawn_in_proportion(tmp_path):
    done = convert(written(tmp_path, TNTP), requests=4000, start="07:00", end="07:30")
    requests = done.instance.requests
    assert (requests["origin"] == 1).mean() == pytest.approx(0.75, abs=0.03)
    assert requests["time"].between(7 * 3600, 7.5 * 3600).all()
    assert [len(rows(convert(tmp_path / "t_trips.tntp", sample=share))) for share in (None, 0.5)] == [40, 20]


def test_matsim_plans_vehicles_and_limits(tmp_path):
    done = convert(written(tmp_path, MATSIM))
    assert rows(done, "id", "time", "origin", "destination") == [["007", 21_600, "a", "b"], ["007#2", 90_000, "b", "a"]]
    assert done.dropped == {"no departure time": 1, "another mode": 1}
    assert done.instance.service == Service(max_wait=600, max_delay=400, detour_factor=1.3, stop_time=60)
    assert done.instance.vehicles.to_numpy().tolist() == [["van", "b", 6, 3600, 99_000]]
    assert rows(convert(tmp_path / "plans.xml", fleet=tmp_path / "fleet.xml")) == rows(done)
    with pytest.raises(InputError, match=r'no leg has the mode "taxi".*"drt", "walk"'):
        convert(tmp_path, mode="taxi")


def test_the_command_on_fleetpy_demand(tmp_path, cli):
    written(tmp_path, FLEETPY)
    command = ["convert", tmp_path / FLEETPY_DEMAND, "--fleet", tmp_path / "type.csv", "--out", tmp_path / "town"]
    code, printed, errors = cli(*command, "--json")
    assert (code, json.loads(printed)["requests"], "stops only" in errors) == (0, 2, True)
    instance = read_instance(tmp_path / "town")
    assert instance.requests[["id", "earliest_pickup"]].to_numpy().tolist() == [[12, 10], [11, 90]]
    assert (instance.vehicles["capacity"][0], instance.network.travel_time(0, 2)) == (7, 9)
    assert [cli(*command)[0], cli(*command, "--force")[0], cli("simulate", tmp_path / "town")[0]] == [2, 0, 0]


YEARS = ("2009-01", "2010-01", "2014-01", "2015-07", "2016-06")
DEBS = {"time": 1, "origin_lon": 5, "origin_lat": 6, "destination_lon": 7, "destination_lat": 8}
TAXIS = {
    **{f"nyc-tlc-raw/first-1024-bytes/yellow_tripdata_{year}.csv": {} for year in YEARS},
    **{f"nyc-tlc-raw/yellow_tripdata_{year}.csv": {} for year in ("2013-01", "2015-01", "2016-01", "2016-03")},
    "nyc-tlc-raw/first-1024-bytes/green_tripdata_2015-01.csv": {"max_snap": 9000},
    "nyc-taxi-2011-02-01/nyc_2011_fev.csv.gz": {},
    "nyc-taxi-2011-02-01/32874_samples_01_feb_2011_NY.csv.gz": {},
    "nyc-taxi-2013-01-01/sorted_data_noids.csv.gz": {"columns": DEBS},
}
UNITS = {
    "tntp/Eastern-Massachusetts": {"time_unit": "h", "length_unit": "mi"},
    "tntp/Berlin-Center": {"time_unit": "s", "length_unit": "m"},
}
OTHERS = [
    "osmnx/Nootdorp.graphml",
    "matsim-mielec",
    "matsim-mielec/plans_only_drt_4.0.xml.gz",
    *(
        f"fleetpy-example/demand/example_demand/matched/example_network/example_{n}.csv"
        for n in (400, "100_reservation")
    ),
    *(
        f"tntp/{name}"
        for name in ("Braess-Example", "SiouxFalls", "Eastern-Massachusetts", "Anaheim", "Chicago-Sketch")
    ),
    "tntp/Berlin-Center",
]


@pytest.mark.parametrize("name", [*TAXIS, *OTHERS])
@pytest.mark.slow
def test_the_published_sets_convert_simulate_and_pass_the_check(name, public, manhattan):
    network = manhattan("static-30s").network if name in TAXIS else None
    instance = convert(public / name, network, requests=200, **(TAXIS | UNITS).get(name, {})).instance
    result = simulate(instance, dispatch="insertion")
    assert result.summary["served"] > 0
    assert check(instance, result).violations == ()
