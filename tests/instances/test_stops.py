"""A stop-based service: trips that name their stops, and walks to the nearest."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest

from fleetform import InputError, check, solve
from fleetform.instances import convert
from fleetform.network.geometry.snapping import metres_between

from cases import line
from samples import written

STOPS = "stop_id,stop_name,x,y\n1,Station,400,0\n2,Market,0,0\n3,School,100,0\n4,School,200,0\n5,Far,0,900\n"


@pytest.fixture
def converted(tmp_path):
    def run(trips, network=None, vans=None, **options):
        folder = written(tmp_path, {"trips.csv": trips, "stops.txt": STOPS, "vans.csv": vans or ""})
        options |= {"stops": folder / "stops.txt", "fleet": vans and folder / "vans.csv"}
        return convert(folder / "trips.csv", network or line(), **options).instance

    return run


def ends(instance):
    return instance.requests[["origin", "destination"]].to_numpy().tolist()


@pytest.mark.parametrize("cells", ["1,2", "Station,Market", "1.0,Market"])
def test_ids_name_stops(converted, cells):
    instance = converted(f"time,origin,destination\n08:00,{cells}\n09:00,1,5\n", vans="Van,Depot,Seats\nA,1,4\n")
    assert (ends(instance), instance.vehicles["node"].tolist()) == ([[4, 0]], [4])
    assert instance.requests[["origin_stop", "destination_stop"]].to_numpy().tolist() == [["Station", "Market"]]
    assert instance.unusable["reason"].tolist() == ["its stop is over 100 m from the network"]


def test_stops_need_no_roads(converted):
    instance = converted("time,origin,destination\n08:00,1,2\n", "straight-line", "Van,Stop,Seats\nA,Station,4\n")
    assert solve(instance).cost == pytest.approx(400 * 1.3 / (25 / 3.6), abs=0.01)


def test_a_title_or_a_role_says_that_ids_are_nodes(converted):
    assert ends(converted("time,origin_node,destination_node\n0,1,2\n")) == [[1, 2]]
    assert ends(converted("time,a,b\n0,1,2\n", columns={"origin_node": "a", "destination_node": "b"})) == [[1, 2]]


@pytest.mark.parametrize(
    ("cell", "cause"), [("0", "no stop of stops.txt. If it is a node"), ("School", "several stops")]
)
def test_an_id_that_names_no_one_stop_is_a_bad_row(converted, cell, cause):
    with pytest.raises(InputError, match=f'line 2: origin "{cell}" names {cause}'):
        converted(f"time,origin,destination\n0,{cell},2\n")


def test_the_walks_take_time(converted):
    trips = (
        "id,Pickup Time,Appointment,origin_x,origin_y,destination_x,destination_y\n"
        "now,08:00,,0,100,400,200\nlater,,10:00,0,100,400,200\nrushed,11:00,11:04,0,100,400,200\n"
    )
    instance = converted(trips, vans="node,seats\n0,4\n", walk_speed=3.6 * 1.3)
    requests = instance.requests.set_index("id")
    assert requests[["access_time", "egress_time"]].to_numpy().tolist() == [[100, 200]] * 2
    assert (requests.loc["now", "earliest_pickup"], requests.loc["later", "arrive_by"]) == (28_900, 35_800)
    assert instance.unusable[["id", "reason", "time"]].to_numpy().tolist() == [
        ["rushed", "no time for the walks", 39_600]
    ]
    plan = solve(instance)
    assert (plan.requests.set_index("request").loc["now", "pickup"], check(instance, plan).valid) == (28_900, True)


def test_rileys_requests_land_on_their_stops(public, workloads, tmp_path):
    folder = public / "nyc-riley-2015-16"
    titles, rows = (
        gzip.decompress((folder / "TRIP_20160225_07-120m.txt.gz").read_bytes()).decode().split("REQUESTS_INFO")
    )
    trips = pd.DataFrame(map(str.split, rows.strip().splitlines()[:2000]), columns=titles.split()[1:])
    trips.to_csv(tmp_path / "trips.csv", index=False)
    stops = folder / "riley_virtual_stops_latlon.geojson"
    instance = convert(tmp_path / "trips.csv", workloads / "manhattan", stops=stops).instance

    spots = {
        str(stop["properties"]["stop_id"]): stop["geometry"]["coordinates"]
        for stop in json.loads(stops.read_text())["features"]
    }
    requests, nodes = instance.requests, instance.network.nodes.set_index("id")
    assert len(requests) + len(instance.unusable) == 2000 < 1.1 * len(requests)
    for end, title in (("origin", "pickup_ID"), ("destination", "dropoff_ID")):
        wanted = np.array([spots[name] for name in trips[title].to_numpy()[requests["id"] - 1]])
        # A stop is within 100 m of its road, and its node within 100 m along that.
        assert metres_between(wanted, nodes.loc[requests[end], ["lon", "lat"]].to_numpy(), True).max() < 200
