"""Where `convert` puts trips: on the nearest road, in zones, at stops, in other systems, or without roads."""

import json

import numpy as np
import pandas as pd
import pytest
import shapefile

from fleetform import InputError, Network, check, read_instance, read_result, solve, write_instance
from fleetform.instances import convert
from fleetform.instances.digest import instance_digest
from fleetform.simulate import simulate

XY = "time,origin_x,origin_y,destination_x,destination_y"
DEGREES = "time,origin_lon,origin_lat,destination_lon,destination_lat"


def table(path, header, *rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return path


@pytest.fixture
def roads():
    """A two-way road of 2 km from a to b, and a one-way road back that bends north. c is a dead end near the first."""
    nodes = pd.DataFrame({"id": ["a", "b", "c"], "x": [0, 2000, 1000], "y": [0, 0, -70]})
    edges = [
        ("a", "b", 2000, 200, None),
        ("b", "a", 2000, 400, None),
        ("b", "a", 4000, 800, "LINESTRING (2000 0, 2000 1000, 0 1000, 0 0)"),
        ("b", "c", 1500, 900, "LINESTRING (2000 0, 1500 -500, 1000 -70)"),
        ("c", "b", 1500, 900, "LINESTRING (1000 -70, 1500 -500, 2000 0)"),
    ]
    return Network(nodes, pd.DataFrame(edges, columns=["source", "target", "length", "time", "shape"]))


def places_of(instance, end):
    return instance.network.nodes.set_index("id").loc[instance.requests[end]].to_numpy().tolist()


def test_a_point_goes_to_the_nearest_road_and_not_to_the_nearest_node(roads, tmp_path):
    rows = [(0, 1000, -10, 1490, 30), (1, 500, 1020, 60, 20), (2, 1000, 400, 0, 0), (3, 1010, 5, 1000, -68)]
    done = convert(table(tmp_path / "t.csv", XY, *rows), roads)
    city = done.instance
    assert done.dropped == {"over 100 m from the network": 1}
    assert places_of(city, "origin") == [[1000, 0], [500, 1000], [1000, 0]]
    assert places_of(city, "destination") == [[1500, 0], [0, 0], [1000, -70]]
    middle, north, _ = city.requests["origin"]
    network = city.network
    assert [network.travel_time(*ends) for ends in (("a", middle), (middle, "a"), (north, "a"))] == [100, 200, 300]
    assert network.travel_time("a", north) == 200 + 500
    assert network.travel_times("abc", "abc").tolist() == roads.travel_times("abc", "abc").tolist()
    assert len(network.nodes) == 6


def test_only_the_trips_that_are_kept_add_nodes(roads, tmp_path):
    path = table(tmp_path / "t.csv", XY, *((x, x, 3, 0, 0) for x in range(200, 1800, 7)))
    assert len(convert(path, roads).instance.network.nodes) == 3 + 33
    assert len(convert(path, roads, requests=1).instance.network.nodes) == 4


def test_a_depot_goes_to_the_nearest_road_too(roads, tmp_path):
    fleet = table(tmp_path / "f.csv", "id,x,y,capacity", ("van", 700, 20, 4))
    city = convert(table(tmp_path / "t.csv", XY, (0, 0, 0, 2000, 0)), roads, fleet=fleet).instance
    assert city.network.travel_time("a", city.vehicles["node"][0]) == 70


def test_coordinate_systems_are_converted_either_way(tmp_path):
    """The Dutch grid has its origin of 155,000 and 463,000 m in Amersfoort."""
    edges = pd.DataFrame({"source": [1, 2], "target": [2, 1], "length": 150, "time": 20})
    in_degrees = Network(pd.DataFrame({"id": [1, 2], "lon": [5.387206, 5.3894], "lat": 52.155174}), edges)
    on_grid = Network(pd.DataFrame({"id": [1, 2], "x": [155_000, 155_150], "y": 463_000}), edges)
    cases = [
        (table(tmp_path / "xy.csv", XY, (0, 155_150, 463_000, 155_000, 463_000)), in_degrees),
        (table(tmp_path / "ll.csv", DEGREES, (0, 5.3894, 52.155174, 5.387206, 52.155174)), on_grid),
    ]
    for trips, network in cases:
        with pytest.raises(InputError, match="--crs"):
            convert(trips, network)
        requests = convert(trips, network, crs="EPSG:28992", max_snap=3).instance.requests
        assert requests[["origin", "destination"]].to_numpy().tolist() == [[2, 1]]
    with pytest.raises(InputError, match="--crs has no effect"):
        convert(cases[0][0], on_grid, crs="EPSG:28992")
    with pytest.raises(InputError, match='"EPSG:1" is unknown'):
        convert(*cases[0], crs="EPSG:1")


def test_straight_lines(tmp_path):
    """A degree of latitude is 111,195 m."""
    trips = table(tmp_path / "t.csv", DEGREES, (0, 5, 52, 5, 52.1), (60, 5, 52.01, 5, 52.1), (9, 5, 52, 5, 200))
    done = convert(trips, "straight-line", speed=30, circuity=1.5)
    assert done.dropped == {"coordinates that are nowhere on earth": 1}
    write_instance(done.instance, tmp_path / "day")
    city = read_instance(tmp_path / "day").override(vehicles=1, max_wait=3000, max_delay=3000)
    ends = city.requests.iloc[0][["origin", "destination"]]
    assert city.network.travel_length(*ends) == pytest.approx(1.5 * 11_119.5, abs=0.1)
    assert city.network.travel_time(*ends) == pytest.approx(1.5 * 11_119.5 / 30 * 3.6, abs=0.1)
    for result in (solve(city), simulate(city)):
        assert "estimate without roads: 30 km/h over 1.5 times" in " ".join(repr(result).split())
        assert check(city, result).valid
    assert "estimate" not in repr(solve(city.replace(network=city.network)))


@pytest.mark.parametrize("count", [150, 400, pytest.param(3000, marks=pytest.mark.slow)])
def test_many_places_keep_close_to_the_straight_line(count, tmp_path):
    rng = np.random.default_rng(0)
    rows = np.column_stack([np.arange(count), rng.normal(0, 3000, (count, 4)).round()])
    city = convert(table(tmp_path / "t.csv", XY, *rows), "straight-line", circuity=1).instance
    nodes = city.network.nodes
    assert len(nodes) == len(np.unique(rows[:, 1:].reshape(-1, 2), axis=0))
    some = nodes.iloc[:: len(nodes) // 100]
    direct = np.hypot(*(some[axis].to_numpy()[:, None] - some[axis].to_numpy() for axis in "xy"))
    stretch = city.network.travel_lengths(some["id"], some["id"])[direct > 0] / direct[direct > 0]
    assert stretch.min() > 1 - 1e-4
    assert stretch.mean() < (1.000001 if count == 150 else 1.01)
    first = city.requests.iloc[0]
    apart = np.hypot(*np.subtract(places_of(city, "origin")[0], places_of(city, "destination")[0]))
    assert city.network.travel_length(first["origin"], first["destination"]) == pytest.approx(apart, abs=0.01)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"network": "straight-line", "speed": 0}, "speed must be"),
        ({"network": "straight-line", "circuity": 0.5}, "circuity must be"),
        ({"speed": 30}, "--speed is only for"),
        ({"max_walk": 30}, "--max-walk has no effect"),
        ({"columns": {"zone_id": "x"}}, "without --zones"),
    ],
)
def test_options_that_do_not_fit(options, cause, roads, tmp_path):
    with pytest.raises(InputError, match=cause):
        convert(table(tmp_path / "t.csv", XY, (0, 0, 0, 2000, 0)), **{"network": roads} | options)


@pytest.fixture
def street():
    nodes = pd.DataFrame({"id": range(6), "lon": 5 + np.arange(6) / 1000, "lat": 52})
    ends = {"source": [*range(5), *range(1, 6)], "target": [*range(1, 6), *range(5)]}
    return Network(nodes, pd.DataFrame({**ends, "length": 70, "time": 9}))


def square(west, east):
    return [
        [5 + x / 1000, y] for x, y in ((west, 51.999), (west, 52.001), (east, 52.001), (east, 51.999), (west, 51.999))
    ]


# The rows' own numbers would pass for the ids too. Zone 3 has two parts, and zone 4 no node.
AREAS = [(3, square(-0.5, 0.5)), (1, square(0.5, 3.5)), (2, square(3.5, 4.5)), (3, square(4.5, 5.5)), (4, square(8, 9))]


@pytest.fixture(params=["geojson", "shp"])
def zones(request, tmp_path):
    path = tmp_path / f"zones.{request.param}"
    if request.param == "geojson":
        features = [
            {"geometry": {"type": "Polygon", "coordinates": [ring]}, "properties": {"OBJECTID": row, "code": code}}
            for row, (code, ring) in enumerate(AREAS, 1)
        ]
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        return path
    with shapefile.Writer(path) as file:
        file.field("OBJECTID", "N")
        file.field("code", "N")
        for row, (code, ring) in enumerate(AREAS, 1):
            file.poly([ring])
            file.record(row, code)
    return path


def test_each_end_is_drawn_from_its_zone(zones, street, tmp_path):
    rows = [(1, 3)] * 60 + [(1, 1)] * 30 + [(2, 2), (1, 4), (99, 1), ("", 1)]
    trips = table(tmp_path / "t.csv", "time,PULocationID,DOLocationID", *((0, *row) for row in rows))
    with pytest.raises(InputError, match="--zones"):
        convert(trips, street)
    done = convert(trips, street, zones=zones)
    assert done.dropped == {
        "in no known zone": 2,
        "in a zone without a node of the network": 1,
        "same origin and destination": 1,
    }
    ends = done.instance.requests[["origin", "destination"]].to_numpy()
    assert set(map(tuple, ends[:60])) == {(origin, to) for origin in (1, 2, 3) for to in (0, 5)}
    assert set(map(tuple, ends[60:])) == {(a, b) for a in (1, 2, 3) for b in (1, 2, 3) if a != b}
    assert convert(trips, street, zones=zones).instance.requests.equals(done.instance.requests)
    by_row = convert(trips, street, zones=zones, columns={"zone_id": "objectid"}).instance.requests
    assert set(by_row["origin"][:60]) == {0}
    roadless = convert(trips, "straight-line", zones=zones).instance
    assert all(5.0005 <= lon <= 5.0035 for lon, _ in places_of(roadless, "origin")[:90])


def test_damaged_zones(zones, street, tmp_path):
    zones.write_bytes(zones.read_bytes()[:150])
    with pytest.raises(InputError, match=r"cut off or damaged|valid GeoJSON"):
        convert(table(tmp_path / "t.csv", "time,origin,destination", (0, 1, 2)), street, zones=zones)


@pytest.mark.slow
def test_new_yorks_trips_by_zone(public, workloads):
    zones = public / "nyc-taxi-zones" / "taxi_zones.shp"
    city = convert(
        public / "tlc-zones-2019" / "taxis.csv", workloads / "manhattan", zones=zones, end="2019-03-03"
    ).instance
    assert len(city.requests) > 200
    result = simulate(city, dispatch="insertion")
    assert check(city, result).valid


def test_ends_move_to_the_nearest_stop(street, tmp_path):
    stops = [("s1", "Market", 52, 5.0001), ("s2", "School", 52.0001, 5.004), ("s3", "Abroad", 53, 5)]
    stops = table(tmp_path / "stops.txt", "stop_id,stop_name,stop_lat,stop_lon", *stops)
    rows = [(0, 5.001, 52.003, 5.005, 52), (1, 5.003, 52, 5.005, 52), (2, 5.003, 52, 5.001, 52)]
    trips = table(tmp_path / "t.csv", DEGREES, *rows)
    done = convert(trips, street, stops=stops)
    columns = ["origin", "destination", "origin_stop", "destination_stop"]
    assert done.instance.requests[columns].to_numpy().tolist() == [
        [0, 4, "Market", "School"],
        [4, 0, "School", "Market"],
    ]
    assert done.dropped == {"both ends at one stop": 1}
    assert any('"Abroad" are over --max-snap' in sentence for sentence in done.assumed)
    assert convert(trips, street, stops=stops, max_walk=200).dropped["over 200 m from a stop"] == 1
    assert len(convert(trips, "straight-line", stops=stops).instance.network.nodes) == 2
    by_node = table(tmp_path / "n.csv", "time,origin_node,destination_node", (0, 1, 5))
    assert convert(by_node, street, stops=stops).instance.requests[columns[:2]].to_numpy().tolist() == [[0, 4]]


def test_the_users_own_columns_stay_text_all_the_way(street, tmp_path):
    header = "time,origin,destination,Client Name,Phone,Wait,Departure"
    trips = table(tmp_path / "t.csv", header, ("x", 0, 5, "=1+1", "007", "no", 9), ("y", 1, 4, "", "+31 6", "1.50", 0))
    plain = convert(trips, street, columns={"time": "Departure"}).instance
    write_instance(plain, tmp_path / "city")
    city = read_instance(tmp_path / "city")
    own = ["own time", "Client Name", "Phone", "Wait"]
    assert instance_digest(city) == instance_digest(city.replace(requests=city.requests.drop(columns=own)))
    for number, result in enumerate((solve(city.override(vehicles=2)), simulate(city, dispatch="insertion"))):
        result.write(tmp_path / str(number))
        requests = read_result(tmp_path / str(number)).requests
        assert requests[[*own[:3], "own Wait"]].to_numpy().tolist() == [
            ["y", None, "+31 6", "1.50"],
            ["x", "=1+1", "007", "no"],
        ]
        assert check(city, tmp_path / str(number)).valid
