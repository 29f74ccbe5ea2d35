"""Readers say what they understood, and leave nothing out without a word."""

import json
import random

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from fleetform import InputError, Instance, Network, read_instance, read_network, write_instance
from fleetform.instances import convert
from fleetform.network import from_matrix, from_networkx

from cases import on_line, seeds
from samples import CTU, FLEETPY, FLEETPY_DEMAND, GRAPHML, MATSIM, TNTP, written

BOOKINGS = "Booking ID,pickup_datetime,party_size,Dog,pickup_lon,pickup_lat,dropoff_lon,dropoff_lat\n"
VANS = "Van,lat,lon,seats,shift_start,shift_end,colour\nblue,52,4.4001,4,07:00,21:00,navy\n"


@pytest.fixture
def town(tmp_path):
    rows = ["B17,2026-03-02 20:00,6,1,4.40,52,4.41,52", "B18,2026-03-02 09:00,1,0,4.40,52.004,4.41,52"]
    return written(tmp_path, {"roads": GRAPHML, "trips": BOOKINGS + "\n".join(rows), "vans": VANS})


def test_convert_gives_an_account(town, cli):
    command = ["convert", town / "trips", "--network", town / "roads", "--fleet", town / "vans", "--out", town / "made"]
    code, printed, warned = cli(*command)
    assert (code, warned) == (0, "")
    for words in (
        'id = "Booking ID", time = "pickup_datetime", passengers = "party_size"',
        'capacity = "seats", start = "shift_start", end = "shift_end"',
        'the column "Dog" is not used',
        'the column "colour" is not used',
        "Requests run from 2026-03-02 20:00:00 to 2026-03-02 20:00:00 (46,800 to 46,800 s)",
        'Dropped 1: over 100 m from the network (50.0%): "B18" (line 3)',
        "--max-snap 450 would keep all 1",
    ):
        assert words in printed
    made = read_instance(town / "made")
    assert made.requests[["id", "passengers"]].to_numpy().tolist() == [["B17", 6]]
    assert made.vehicles.to_numpy().tolist() == [["blue", 1, 4, 0, 14 * 3600]]
    account = json.loads(cli(*command, "--force", "--json", "--max-snap", 450)[1])
    assert (account["requests"], account["dropped_share"], account["unused_columns"]["requests"]) == (2, 0, ["Dog"])


@pytest.mark.parametrize(
    "header",
    [
        "started_at,start_lng,start_lat,end_lng,end_lat",
        "starttime,start station longitude,start station latitude,end station longitude,end station latitude",
        "Trip Start Timestamp,Pickup Centroid Longitude,Pickup Centroid Latitude,Dropoff Centroid Longitude,"
        "Dropoff Centroid Latitude",
    ],
)
def test_usual_titles_and_wholly_empty_columns(header, town):
    written(town, {"trips": f"{header},id,passengers,date,latest_pickup,max_ride\n60,4.40,52,4.41,52,,,,,"})
    requests = convert(town / "trips", town / "roads").instance.requests
    assert requests.to_numpy().tolist() == [[1, 60, 1, 2, 1]]


def test_all_missing_roles_are_named_at_once(town):
    written(town, {"trips": "when,a,b,dropoff_lon,dropoff_lat\n"})
    with pytest.raises(InputError, match="no column is known to be time, origin_lon or origin_lat"):
        convert(town / "trips", town / "roads")


@pytest.mark.parametrize(
    ("source", "options", "option"),
    [
        ("trips", {"time_unit": "h"}, "--time-unit"),
        ("trips", {"length_unit": "km"}, "--length-unit"),
        ("trips", {"detour_factor": 2, "max_wait": 60}, "--detour-factor"),
        ("trips", {"columns": {"capacity": "Dog"}}, "--column capacity"),
        ("trips", {"columns": {"destination": "Dog"}}, "--column destination"),
        ("nodes", {"max_snap": 500}, "--max-snap"),
        ("nodes", {"time_zone": "UTC"}, "--time-zone"),
        ("roads", {}, "--network"),
    ],
)
def test_an_option_without_effect_is_an_error(source, options, option, town):
    written(town, {"nodes": "time,origin,destination\n0,1,2\n"})
    with pytest.raises(InputError, match=f"{option} has no effect"):
        convert(town / source, town / "roads", **options)


def test_a_unit_without_effect_is_an_error_for_every_command(town, cli):
    code, _, errors = cli("paths", town / "roads", 1, 2, "--length-unit", "mi")
    assert (code, "--length-unit has no effect" in errors) == (2, True)


@seeds(range(20), quick=2, in_ci=4)
def test_no_column_is_dropped_without_a_word(seed, tmp_path, caplog):
    rng = random.Random(seed)
    titles = ["note", "Wheel Chairs", "fare", "weight", "colour", "Name", "zone", "kind", "speed", "owner", "floor"]
    titles = [f"{title} {n}" for n in range(9) for title in titles]
    rng.shuffle(titles)
    added = []

    def widened(frame):
        frame = frame.copy()
        for _ in range(rng.choice([1, 2, 12])):
            added.append(titles.pop())
            frame.insert(rng.randint(0, len(frame.columns)), added[-1], "7")
        return frame

    def assert_all_named():
        assert [title for title in added if f'"{title}"' not in caplog.text] == []
        titles.extend(added)
        added.clear()
        caplog.clear()

    plain = on_line([(0, 1)], [(0,)]).replace(stations=pd.DataFrame({"id": ["s"], "node": [0]}))
    roads = Network(widened(plain.network.nodes), widened(plain.network.edges))
    Instance(roads, widened(plain.requests), widened(plain.vehicles), stations=widened(plain.stations))
    assert_all_named()
    plain.replace(requests=widened(plain.requests))
    assert_all_named()
    write_instance(plain, tmp_path)
    for path in tmp_path.glob("*.csv"):
        widened(pd.read_csv(path)).to_csv(path, index=False)
    read_instance(tmp_path)
    named = list(added)
    assert_all_named()
    done = convert(tmp_path / "requests.csv", tmp_path, fleet=tmp_path / "vehicles.csv")
    stations = set(pd.read_csv(tmp_path / "stations.csv"))
    assert [title for title in named if title not in " ".join(done.assumed) and title not in stations] == []


@pytest.mark.parametrize(
    ("files", "source", "old", "new", "name"),
    [
        ({"f": GRAPHML}, "f", "<graph ", '<key id="o" for="edge" attr.name="toll"/><graph ', '"toll"'),
        (TNTP, "", "<END OF", "<TOLL FACTOR> 2\n<END OF", '"TOLL FACTOR"'),
        (TNTP, "", "", "", '"b"'),
        (MATSIM, "", 'freespeed="5"', 'freespeed="5" permlanes="2"', '"permlanes"'),
        (MATSIM, "", 't_0="', 'battery="9" t_0="', '"battery"'),
        (CTU, "", "demand:", "demand:\n  mode: load", '"demand.mode"'),
        (FLEETPY, FLEETPY_DEMAND, "", "", '"source_edge_id"'),
        (
            FLEETPY,
            FLEETPY_DEMAND,
            "pickup_time\n30,0,1,11,90\n10,1,0,12,10",
            "pickup_time,\n30,0,1,11,90,x",
            'column "6"',
        ),
    ],
)
def test_no_key_of_another_format_is_dropped_without_a_word(files, source, old, new, name, tmp_path):
    written(tmp_path, {file: text.replace(old, new) for file, text in files.items()})
    assert name in " ".join(convert(tmp_path / source).assumed)


def test_a_graphs_other_attributes_and_a_usual_title_in_a_frame(caplog):
    from_networkx(nx.DiGraph([(0, 1, {"time": 1, "length": 1, "toll": 5})]))
    plain = on_line([(0, 1)], [(0,)])
    with pytest.raises(InputError, match='Did you mean "passengers" by "Party Size"'):
        plain.replace(requests=plain.requests.rename(columns={"passengers": "Party Size"}))
    assert '"toll" is not used' in caplog.text


def test_a_row_of_totals_is_no_vehicle(town):
    written(town, {"vans": VANS + "Total,52,4.4,4,,,"})
    with pytest.raises(InputError, match='line 3: Van "Total" has the sums'):
        convert(town / "trips", town / "roads", fleet=town / "vans")


def test_in_fleetpys_requests_0_is_no_limit(tmp_path):
    header = "rq_time,start,end,request_id,earliest_pickup_time,latest_pickup_time,max_rel_detour\n"
    written(tmp_path, FLEETPY | {FLEETPY_DEMAND: header + "100,0,2,0,0,0,50\n200,0,2,1,250,280,0\n"})
    limits = convert(tmp_path / FLEETPY_DEMAND).instance.requests[["earliest_pickup", "latest_pickup", "max_ride"]]
    assert limits.fillna(-1).to_numpy().tolist() == [[-1, -1, 13.5], [250, 280, 609]]


def test_ctus_keys_under_vehicles(tmp_path):
    for key in ("max_pause_interval: 1", "origin: on-demand"):
        written(tmp_path, CTU | {"config.yaml": CTU["config.yaml"] + f"  {key}\n"})
        with pytest.raises(InputError, match=f'"vehicles.{key.split(":")[0]}" is not supported'):
            read_instance(tmp_path)
    written(tmp_path, CTU | {"config.yaml": CTU["config.yaml"] + "  capacity: 2\n"})
    assert read_instance(tmp_path).vehicles["capacity"].tolist() == [2]


def test_tntp_with_its_own_ids_infinite_times_and_dated_names(tmp_path):
    links = "<NUMBER OF NODES> 2\n<NUMBER OF LINKS> 3\n701 905 900 1 1 ;\n905 701 900 1 2 ;\n905 701 900 0 inf ;\n"
    nodes = "node x y\n701 153.1 -28 ;\n905 153.2 -28 ;\n"
    network = read_network(written(tmp_path, {"Bay_network_2016_01.tntp": links, "Bay_nodes_2016_01.tntp": nodes}))
    assert network.nodes.to_numpy().tolist() == [[701, 153.1, -28], [905, 153.2, -28]]
    assert network.edges["time"].tolist() == [60, 120]


def test_the_advice_on_the_tlcs_zones(town):
    written(town, {"trips": "tpep_pickup_datetime,PULocationID,DOLocationID\n2016-01-01 00:00:00,1,2"})
    with pytest.raises(InputError, match=r"with --zones.*taxi_zones.zip"):
        convert(town / "trips", town / "roads")


@pytest.mark.parametrize("seed", range(8))
def test_a_matrix_keeps_its_lengths_unless_paths_may_pass_through(seed):
    rng = np.random.default_rng(seed)
    size = 9
    times, lengths = rng.integers(1, 5, (size, size)).astype(float), rng.integers(10, 40, (size, size)).astype(float)
    best = {(a, b): (times[a, b], lengths[a, b]) if a != b else (0, 0) for a in range(size) for b in range(size)}
    for via in range(size):
        for a, b in best:
            best[a, b] = min(best[a, b], tuple(np.add(best[a, via], best[via, b])))
    network = from_matrix(times, lengths=lengths, through=True)
    assert {pair: (network.travel_time(*pair), network.travel_length(*pair)) for pair in best} == best
    np.fill_diagonal(lengths, 0)
    for given in (times, network.travel_times(range(size), range(size))):
        assert np.array_equal(from_matrix(given, lengths=lengths).travel_lengths(range(size), range(size)), lengths)


@pytest.mark.parametrize("legs", [(0.1, 0.2, 0.3), (0, 5, 5)])
def test_a_matrix_keeps_a_length_where_a_shorter_way_only_just_ties(legs):
    first, second, direct = legs
    times = [[0, first, direct], [first, 0, second], [direct, second, 0]]
    assert from_matrix(times, lengths=[[0, 1, 9], [1, 0, 1], [9, 1, 0]]).travel_length(0, 2) == 9


def test_a_matrix_keeps_its_labels(caplog):
    names = ["depot", "inn", "school"]
    times = pd.DataFrame([[0, 60, 120], [70, 0, 60], [130, 70, 0]], names, names)
    lengths = pd.DataFrame([[0, 900, 1000], [900, 0, 900], [1900, 900, 0]], names, names)
    network = from_matrix(times[names[::-1]], lengths=lengths.iloc[[1, 2, 0]])
    assert network.travel_times(names, names).tolist() == times.to_numpy().tolist()
    assert network.travel_lengths(names, names).tolist() == lengths.to_numpy().tolist()
    assert caplog.text == ""
    assert from_matrix([[0, 1, 2], [1, 0, 1], [2, 1, 0]], lengths=lengths).travel_length(2, 0) == 1900
    with pytest.raises(InputError, match='times has no column "inn"'):
        from_matrix(times.rename(columns={"inn": "pub"}))


SEOUL = {"columns": {"time": "ride_time"}, "time_unit": "min"}
PUBLISHED = {
    "chicago-taxi/data.csv": (
        "trip_start_timestamp,pickup_longitude,pickup_latitude,dropoff_longitude,dropoff_latitude",
        lambda cells: pd.to_datetime(cells, unit="s", utc=True),
    ),
    "citibike-jc/JC-202004-citibike-tripdata.csv": (
        "starttime,start station longitude,start station latitude,end station longitude,end station latitude",
        pd.to_datetime,
    ),
    "citibike-jc/JC-202102-citibike-tripdata.csv": ("started_at,start_lng,start_lat,end_lng,end_lat", pd.to_datetime),
    "hive-denver/denver_demo_requests.csv": ("departure_time,o_lon,o_lat,d_lon,d_lat", pd.to_datetime),
    "seoul-paratransit/passenger_data.csv": ("ride_time,ride_lon,ride_lat,alight_lon,alight_lat", lambda at: 60 * at),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLISHED)
def test_published_trips_have_the_counts_and_times_that_pandas_finds(name, public):
    titles, as_times = PUBLISHED[name]
    rows = pd.read_csv(public / name)[titles.split(",")]
    placed = rows.dropna().set_axis(["time", "a", "b", "c", "d"], axis=1)
    kept = placed[(placed["a"] != placed["c"]) | (placed["b"] != placed["d"])]
    points = np.unique(placed.iloc[:, 1:].to_numpy().reshape(-1, 2), axis=0)
    nodes = pd.DataFrame({"id": range(len(points)), "lon": points[:, 0], "lat": points[:, 1]})
    ring = pd.DataFrame({"source": nodes["id"], "target": np.roll(nodes["id"], 1), "length": 1, "time": 1})
    done = convert(public / name, Network(nodes, ring), **(SEOUL if "seoul" in name else {}))
    times = done.instance.requests["time"]
    if done.instance.zero:
        times = pd.Timestamp(done.instance.zero) + pd.to_timedelta((1000 * times).round(), unit="ms")
    assert len(times) + sum(done.dropped.values()) == len(rows)
    assert times.tolist() == sorted(as_times(kept["time"]))
