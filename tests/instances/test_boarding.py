"""Where `convert` lets riders board, and what it does with those beside a road that is cut off."""

import networkx as nx
import pytest
from maps import BLOCK, extract

from fleetform import InputError, read_instance, read_network, write_instance
from fleetform.instances import convert
from fleetform.instances.converters.roads import CUT_OFF
from fleetform.instances.placing import OUT_OF_REACH

FERRY = {"highway": None, "route": "ferry"}


def converted(folder, network, *trips, **options):
    """A trip is the two coordinates of each end, in steps."""
    rows = [",".join(map(str, [0, *(axis / 1000 for axis in trip)])) for trip in trips]
    (folder / "trips.csv").write_text("\n".join(["time,origin_lon,origin_lat,destination_lon,destination_lat", *rows]))
    return convert(folder / "trips.csv", network, **options)


def direct_times(instance):
    return instance.network.travel_times(instance.requests["origin"], instance.requests["destination"]).diagonal()


def behind_the_house(folder, tags):
    """A street along latitude 1, and half a step north of it another road, which 5 and 6 are on."""
    nodes = {1: (1, 1), 2: (21, 1), 3: (1, 1.5), 4: (21, 1.5), 5: (11, 1.5), 6: (11, 3)}
    return extract(folder / "a.osm", ([1, 2], {}), ([1, 3, 5, 4, 2], tags), ([5, 6], tags), nodes=nodes)


@pytest.mark.parametrize(
    "tags",
    [
        {"highway": "motorway", "oneway": "no"},
        {"highway": "primary_link"},
        {"highway": "trunk", "motorroad": "yes"},
        {"tunnel": "yes"},
        FERRY,
    ],
)
def test_nobody_boards_on_a_motorway_or_in_a_tunnel(tags, tmp_path):
    roads = behind_the_house(tmp_path, tags)
    (tmp_path / "vans.csv").write_text("lon,lat,seats\n0.011,0.0015,4")
    write_instance(convert(roads).instance, tmp_path / "stored")
    for network in (roads, tmp_path / "stored"):
        day = converted(tmp_path, network, (11, 1.4, 21, 1), fleet=tmp_path / "vans.csv").instance
        assert day.network.travel_length(day.vehicles["node"][0], 2) == pytest.approx(1112, abs=1)
        assert day.vehicles["node"].tolist() == day.requests["origin"].tolist()
    stored = read_instance(tmp_path / "stored")
    assert {*stored.requests["origin"], *stored.requests["destination"], *stored.vehicles["node"]} == {1, 2}
    vans = stored.vehicles.drop(columns="node").assign(lon=0.011, lat=0.0015)
    with pytest.raises(InputError, match="m from the network"):
        stored.replace(vehicles=vans)


def test_osmnx_tells_where_nobody_boards(tmp_path):
    graph = nx.MultiDiGraph(crs="epsg:4326")
    graph.add_nodes_from((node, {"x": node / 1000, "y": 0.0}) for node in range(5))
    kinds = [{"highway": "['primary', 'motorway']"}, {"highway": "primary", "tunnel": "yes"}, {"highway": "primary"}]
    for node, tags in enumerate(kinds):
        graph.add_edge(node, node + 1, length=100.0, **tags)
    nx.write_graphml(graph, tmp_path / "a.graphml")
    for network in (read_network(tmp_path / "a.graphml"), convert(graph, requests=1).instance.network):
        assert network.edges["stopping"].tolist() == [False, False, True]


def island(folder, crossing, streets=None):
    """The mainland is along latitude 1, and the island's street is 80 m north of it."""
    nodes = {1: (1, 1), 2: (11, 1), 3: (21, 1), 4: (11, -5), 5: (11, 1.72), 6: (1, 1.72)}
    ways = [([1, 2, 3], {}), ([2, 4], {}), ([2, 5], crossing), ([5, 6], streets or {})]
    return extract(folder / "a.osm", *ways, nodes=nodes)


@pytest.mark.parametrize("duration", ["00:10", "10", "0:10:00", "PT10M"])
def test_a_car_ferry_takes_its_duration(duration, tmp_path):
    roads = island(tmp_path, FERRY | {"motor_vehicle": "yes", "duration": duration})
    day = converted(tmp_path, roads, (1, 1.7, 21, 1)).instance
    assert direct_times(day) == pytest.approx([600 + 20 * BLOCK], abs=0.01)


@pytest.mark.parametrize("streets", [{}, {"highway": "service"}])
@pytest.mark.parametrize("crossing", [FERRY | {"foot": "yes"}, FERRY | {"motorcar": "no"}])
def test_nobody_is_moved_across_the_water(crossing, streets, tmp_path):
    roads = island(tmp_path, crossing, streets)
    trips = [(1, 1, 21, 1), (1, 1.7, 21, 1), (21, 1, 6, 1.7), (6, 5, 21, 1)]
    done = converted(tmp_path, roads, *trips)
    assert done.dropped == {CUT_OFF: 2, OUT_OF_REACH: 1}
    assert not done.max_snap_to_keep
    assert converted(tmp_path, roads, *trips, max_snap=5000).dropped == {CUT_OFF: 3}
    assert len(converted(tmp_path, roads, *trips, largest_component=True).instance.requests) == 1


def test_a_vehicle_on_an_island_needs_a_trip_there(tmp_path):
    roads = island(tmp_path, FERRY | {"motorcar": "no"})
    (vans := tmp_path / "vans.csv").write_text("lon,lat,seats\n0.001,0.0017,4")
    with pytest.raises(InputError, match="line 2: it is on a road that is cut off"):
        converted(tmp_path, roads, (1, 1, 21, 1), fleet=vans)
    assert converted(tmp_path, roads, (1, 1.7, 11, 1.7), fleet=vans).instance.vehicles["node"].tolist() == [6]


def test_riders_walk_out_of_a_yard_that_no_van_can_reach(tmp_path):
    roads = island(tmp_path, {"highway": "footway"}, {"highway": "service"})
    assert converted(tmp_path, roads, (1, 1.7, 21, 1)).instance.requests["origin"].tolist() == [1]


def test_a_service_road_leads_to_the_door(tmp_path):
    ways = [([1, 2, 3], {}), ([2, 4], {"highway": "service", "access": "yes"})]
    roads = extract(tmp_path / "a.osm", *ways, nodes={1: (1, 1), 2: (2, 1), 3: (3, 1), 4: (2, 4)})
    day = converted(tmp_path, roads, (1, 1, 2, 4), (2, 4, 3, 1)).instance
    assert direct_times(day) == pytest.approx(7 * BLOCK, abs=0.01)


@pytest.mark.parametrize(("water", "unusable"), [({}, ["1"]), ({"tunnel": "culvert"}, [])])
def test_nobody_walks_through_a_river(water, unusable, tmp_path):
    nodes = {1: (1, 1), 2: (21, 1), 3: (0, 1.4), 4: (9, 1.4), 5: (22, 1.4)}
    river = {"highway": None, "waterway": "river"} | water
    roads = extract(tmp_path / "a.osm", ([1, 2], {}), ([3, 4, 5], river), nodes=nodes)
    done = converted(tmp_path, roads, (11, 1.8, 21, 1), (11, 1.3, 21, 1), (11, 0.3, 21, 1))
    assert list(map(str, done.instance.unusable["id"])) == unusable
    assert done.dropped == dict.fromkeys([OUT_OF_REACH] * len(unusable), 1)
    (vans := tmp_path / "vans.csv").write_text("lon,lat,seats\n0.011,0.0018,4")
    if unusable:
        with pytest.raises(InputError, match="line 2: it is cut off from the roads"):
            converted(tmp_path, roads, (1, 1, 21, 1), fleet=vans)


def test_a_door_beside_a_bollard_keeps_its_side(tmp_path):
    nodes = {1: (1, 1), 2: (6, 1), 3: (11, 1), 4: (1, 11), 5: (11, 11), 6: (0.5, 1), 7: (12, 1)}
    ways = ([6, 1, 2, 3, 7], {}), ([1, 4, 5, 3], {})
    roads = extract(tmp_path / "a.osm", *ways, nodes=nodes, tagged={2: {"barrier": "bollard"}})
    day = converted(tmp_path, roads, (5.5, 1.1, 11, 1), (6.5, 1.1, 11, 1), (5.5, 1.1, 6.5, 1.1)).instance
    assert direct_times(day) == pytest.approx([35 * BLOCK, 5 * BLOCK, 40 * BLOCK], abs=0.1)
