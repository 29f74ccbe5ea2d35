"""OpenStreetMap, GMNS and SUMO networks; the shapes of roads; and files that are named but not read."""

import bz2
import random

import networkx as nx
import numpy as np
import osmium
import osmnx
import pytest
from maps import STEP, extract

from fleetform import InputError, Network, check, read_instance, read_network, write_instance
from fleetform.instances import convert
from fleetform.network.roads.speeds import SPEEDS
from fleetform.simulate import simulate


def pairs(network):
    return sorted(zip(network.edges["source"], network.edges["target"], strict=True))


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        ({}, [(1, 2), (2, 1)]),
        ({"oneway": "yes"}, [(1, 2)]),
        ({"oneway": "-1"}, [(2, 1)]),
        ({"junction": "roundabout"}, [(1, 2)]),
        ({"highway": "motorway"}, [(1, 2)]),
        ({"highway": "motorway", "oneway": "no"}, [(1, 2), (2, 1)]),
        ({"access": "no", "motor_vehicle": "yes"}, [(1, 2), (2, 1)]),
        ({"access": "destination"}, [(1, 2), (2, 1)]),
        ({"oneway": "reversible"}, []),
        ({"access": "private"}, [(1, 2), (2, 1)]),
        ({"access": "psv"}, []),
        ({"motor_vehicle:forward": "no"}, [(2, 1)]),
        ({"vehicle": "no", "motorcar:forward": "yes"}, [(1, 2)]),
        ({"oneway:motor_vehicle": "-1"}, [(2, 1)]),
        ({"oneway": "yes", "oneway:motorcar": "no"}, [(1, 2), (2, 1)]),
        ({"maxwidth": "1.5"}, []),
        ({"highway": "track"}, []),
        ({"highway": "pedestrian", "motor_vehicle": "delivery"}, [(1, 2), (2, 1)]),
        ({"motorcar": "no"}, []),
        ({"highway": "footway"}, []),
        ({"highway": "service"}, [(1, 2), (2, 1)]),
        ({"highway": "service", "access": "private"}, []),
        ({"highway": "service", "service": "emergency_access"}, []),
        ({"area": "yes"}, []),
    ],
)
def test_who_may_drive_which_way(tags, expected, tmp_path):
    network = read_network(extract(tmp_path / "a.osm", ([1, 2], tags), ([8, 9], {"oneway": "yes"})))
    assert pairs(network) == [*expected, (8, 9)]


def test_roads_are_joined_between_junctions_and_keep_their_bends_and_speeds(tmp_path):
    ways = [([1, 2, 3], {"maxspeed": "20 mph"}), ([3, 4], {"maxspeed": "60", "maxspeed:backward": "30"})]
    ways += [([4, 5], {}), ([4, 6], {})]
    network = read_network(extract(tmp_path / "a.osm", *ways, nodes={6: (4, 1)}))
    assert network.nodes["id"].tolist() == [1, 4, 5, 6]
    there = 3.6 * (2 * STEP / 32.18688 + STEP / 60)
    assert network.travel_time(1, 4) == pytest.approx(there, abs=0.002)
    assert network.travel_time(4, 1) == pytest.approx(there + 3.6 * STEP / 60, abs=0.002)
    assert network.edges["shape"][0] == "LINESTRING (0.001 0.0, 0.002 0.0, 0.003 0.0, 0.004 0.0)"


@pytest.mark.parametrize(
    ("tags", "along", "against"),
    [
        ({"maxspeed": "DE:rural"}, 100, 100),
        ({"maxspeed": "IT:rural"}, 90, 90),
        ({"maxspeed": "DE:zone:20"}, 20, 20),
        ({"maxspeed": "GB:zone20"}, 32.187, 32.187),
        ({"maxspeed": "walk"}, 5, 5),
        ({"maxspeed": "RO:urban;70"}, 60, 60),
        ({"maxspeed:type": "GB:nsl_single"}, 96.561, 96.561),
        ({"source:maxspeed": "survey 2019"}, 30, 30),
        ({"maxspeed": "signals"}, 30, 30),
        ({"maxspeed:forward": "100"}, 100, 30),
    ],
)
def test_named_speeds(tags, along, against, tmp_path):
    edges = read_network(extract(tmp_path / "a.osm", ([1, 9], tags))).edges
    assert (3.6 * edges["length"] / edges["time"]).tolist() == pytest.approx([along, against], abs=0.01)


def test_where_a_road_becomes_one_way_is_a_junction(tmp_path):
    network = read_network(extract(tmp_path / "a.osm", ([1, 2], {}), ([2, 3], {"oneway": "yes"})))
    assert pairs(network) == [(1, 2), (2, 1), (2, 3)]


def test_a_road_ends_before_a_node_that_is_missing(tmp_path, caplog):
    network = read_network(extract(tmp_path / "a.osm", ([-1, 2, 3, 4, 5], {"oneway": "yes"}), nodes={3: None}))
    assert pairs(network) == [(-1, 2), (4, 5)]
    assert "1 nodes of roads are not in the file" in caplog.text


@pytest.mark.parametrize("seed", range(5))
def test_joining_changes_no_travel_time(seed, tmp_path):
    rng = random.Random(seed)
    nodes = {node: (rng.uniform(0, 9), rng.uniform(0, 9)) for node in range(1, 60)}
    ways = [(rng.sample(list(nodes), 4), {"oneway": rng.choice(["yes", "no", "-1"])}) for _ in range(18)]
    steps = nx.DiGraph()
    for members, tags in ways:
        for one, other in zip(members, members[1:], strict=False):  # noqa: RUF007
            metres = STEP * np.hypot(*np.subtract(nodes[one], nodes[other]))
            for ends, against in (((one, other), "-1"), ((other, one), "yes")):
                if tags["oneway"] != against:
                    steps.add_edge(*ends, weight=3.6 * metres / 30)
    network = read_network(extract(tmp_path / "a.osm", *ways, nodes=nodes))
    ids = network.nodes["id"].tolist()
    assert len(ids) < len(steps)
    exact = dict(nx.all_pairs_dijkstra_path_length(steps))
    expected = [[exact[one].get(other, np.inf) for other in ids] for one in ids]
    assert network.travel_times(ids, ids) == pytest.approx(np.array(expected), abs=0.05)


def rewritten(source, path):
    with osmium.SimpleWriter(str(path)) as writer:
        for thing in osmium.FileProcessor(str(source)):
            writer.add(thing)
    return path


def test_pbf_and_packed_xml_give_the_same(tmp_path):
    plain = extract(tmp_path / "a.osm", ([1, 2, 3], {"maxspeed": "40"}), ([2, 7], {"oneway": "-1"}), nodes={7: (2, 2)})
    (tmp_path / "packed").write_bytes(bz2.compress(plain.read_bytes()))
    for other in (rewritten(plain, tmp_path / "a.osm.pbf"), tmp_path / "packed"):
        assert read_network(other).edges.equals(read_network(plain).edges)


@pytest.mark.parametrize(
    "name", [pytest.param("Helsinki.osm.pbf", marks=[pytest.mark.slow, pytest.mark.bounds]), "West-Oakland.osm.bz2"]
)
def test_travel_times_agree_with_osmnx(name, public, tmp_path, monkeypatch):
    """OSMnx makes the graph, its directions and its lengths, of the ways that are open to all. It has no barriers."""
    source = public / "osm-extracts" / name
    kinds = "motorway trunk primary secondary tertiary unclassified residential living_street".split()  # noqa: SIM905
    known = {node.id for node in osmium.FileProcessor(str(source), osmium.osm.NODE)}
    with osmium.SimpleWriter(str(tmp_path / "roads.osm")) as writer:
        for thing in osmium.FileProcessor(str(source), osmium.osm.NODE | osmium.osm.WAY):
            tags = dict(thing.tags)
            access = [tags[key] for key in ("motorcar", "motor_vehicle", "vehicle", "access") if key in tags][:1]
            is_road = tags.get("highway", "").removesuffix("_link") in kinds and tags.get("area") != "yes"
            if thing.is_node():
                writer.add(thing.replace(tags={}))
            elif is_road and access in ([], ["yes"], ["permissive"]):
                writer.add(thing.replace(nodes=[node.ref for node in thing.nodes if node.ref in known]))
    by_direction = ["maxspeed:forward", "maxspeed:backward"]
    monkeypatch.setattr(osmnx.settings, "useful_tags_way", [*osmnx.settings.useful_tags_way, *by_direction])
    graph = osmnx.graph_from_xml(tmp_path / "roads.osm", simplify=False, retain_all=True)
    for *_, edge in graph.edges(data=True):
        limit = edge.get(by_direction[edge["reversed"]]) or edge.get("maxspeed")
        edge["speed_kph"] = float(limit) if limit else SPEEDS[edge["highway"]]
    osmnx.add_edge_travel_times(graph)
    network = read_network(tmp_path / "roads.osm")
    ids = network.nodes["id"].tolist()
    theirs = [nx.single_source_dijkstra_path_length(graph, one, weight="travel_time") for one in ids]
    expected = np.array([[row.get(other, np.inf) for other in ids] for row in theirs])
    assert np.isfinite(expected).mean() > 0.5
    assert network.travel_times(ids, ids) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text.replace('lat="0.0"', 'lat="north"', 1), "line 3: this <node> has an id or a coordinate"),
        (lambda text: text.replace('lat="0.0"', "", 1), "line 3: this <node> has no 'lat'"),
        (lambda text: text.replace('lat="0.0"', 'lat="95"', 1), "no place on earth"),
        (lambda text: text.replace("residential", "path"), "no road that is open to cars"),
        (lambda text: text.replace("node", "knot"), "none of their nodes"),
        (lambda text: text[:-20], "not valid XML"),
    ],
)
def test_a_faulty_extract(change, cause, tmp_path):
    path = extract(tmp_path / "a.osm", ([1, 2], {}))
    path.write_text(change(path.read_text()))
    with pytest.raises(InputError, match=cause):
        read_network(path)


def test_a_pbf_file_that_is_cut_off(tmp_path):
    path = rewritten(extract(tmp_path / "a.osm", ([1, 2], {})), tmp_path / "a.osm.pbf")
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="cut off or damaged"):
        read_network(path)


def gmns(folder, links, config="long_length,speed,crs\nkm,kph,4326"):
    (folder / "node.csv").write_text("node_id,x_coord,y_coord\n1,0.001,0\n2,0.011,0\n3,0.011,0.01")
    (folder / "link.csv").write_text(links)
    if config:
        (folder / "config.csv").write_text(config)
    return folder


def test_gmns(tmp_path):
    links = (
        "link_id,from_node_id,to_node_id,directed,length,free_speed,capacity,lanes,allowed_uses,geometry\n"
        'a,1,2,false,1.2,60,900,2,,"LINESTRING (0.011 0, 0.006 0.002, 0.001 0)"\n'
        "b,2,3,true,1.2,30,,,auto;bike,\n"
        "c,3,1,true,1.6,5,,,walk,\n"
    )
    edges = read_network(gmns(tmp_path, links) / "link.csv").edges
    assert edges[["source", "target", "length", "time"]].to_numpy().tolist() == [
        [1, 2, 1200, 72],
        [2, 3, 1200, 144],
        [2, 1, 1200, 72],
    ]
    assert edges["capacity"][0] == 1800
    assert edges["shape"][0] == "LINESTRING (0.001 0.0, 0.006 0.002, 0.011 0.0)"


@pytest.mark.parametrize(
    ("length", "config", "metres"),
    [
        (3937, "long_length,speed,crs\nmile,mph,4326", 1199.998),
        (0.75, "long_length,speed\nmi,mph", 1207.008),
        (1200, "", 1200),
    ],
)
def test_the_nodes_tell_the_unit_of_gmns_lengths(length, config, metres, tmp_path):
    gmns(tmp_path, f"from_node_id,to_node_id,length,free_speed\n1,2,{length},50", config)
    assert read_network(tmp_path).travel_length(1, 2) == metres
    assert read_network(tmp_path, length_unit="m").travel_length(1, 2) == length


PLANE = "node_id,x_coord,y_coord\n1,5000,7000\n2,7000,7000\n3,6000,8000"


def test_gmns_speeds_go_with_the_lengths(tmp_path):
    gmns(tmp_path, "from_node_id,to_node_id,length,free_speed\n1,2,0.75,45", "long_length,crs\nmile,4326")
    assert read_network(tmp_path).travel_time(1, 2) == 60


def test_gmns_lengths_are_held_against_plain_coordinates_too(tmp_path):
    gmns(tmp_path, "from_node_id,to_node_id,length,free_speed\n1,2,2,60", "")
    (tmp_path / "node.csv").write_text(PLANE)
    assert read_network(tmp_path).travel_time(1, 2) == 120
    (tmp_path / "config.csv").write_text("long_length\nmeter")
    with pytest.raises(InputError, match="Say which holds with --length-unit"):
        read_network(tmp_path)


@pytest.mark.parametrize(
    ("direct", "seconds"),
    [("sidewalk,0,", 240), ("local,0,", 240), ("footway,,", 240), ("local,1,slow", 240), ("local,1,Fast", 120)],
)
def test_gmns_links_that_cars_may_use(direct, seconds, tmp_path):
    header = "from_node_id,to_node_id,length,free_speed,facility_type,lanes,allowed_uses"
    gmns(tmp_path, f"{header}\n1,3,2,60,,1,all\n3,2,2,60,,,\n1,2,2,60,{direct}")
    groups = 'use_group,uses\nall,"fast, slow"\nfast,"motorised"\nmotorised,"sov, truck"\nslow,"walk, bike"'
    (tmp_path / "use_group.csv").write_text(groups)
    assert read_network(tmp_path).travel_time(1, 2) == seconds


@pytest.mark.parametrize(
    ("movement", "seconds"), [("8,9.0,7,", 151), ("8,8,,", np.inf), ("8,9,,bus", np.inf), ("9,8,7,", 144)]
)
def test_gmns_movements(movement, seconds, tmp_path):
    gmns(tmp_path, "link_id,from_node_id,to_node_id,directed,length,free_speed\n8,1,2,false,1.2,60\n9,2,3,false,1.2,60")
    (tmp_path / "movement.csv").write_text(f"node_id,ib_link_id,ob_link_id,penalty,allowed_uses\n2,{movement}")
    assert read_network(tmp_path).travel_time(1, 3) == seconds


def test_gmns_lengths_that_fit_no_unit_are_refused(tmp_path):
    with pytest.raises(InputError, match="do its lengths fit"):
        read_network(gmns(tmp_path, "from_node_id,to_node_id,length,free_speed\n1,2,40,50"))


SUMO = """<net><location netOffset="-500000,0" projParameter="+proj=utm +zone=31 +ellps=WGS84"/>
<edge id=":b" function="internal"><lane id=":b_0" speed="9" length="5"/></edge>
<edge id="ab" from="a" to="b" shape="0,0 50,20 100,0">
  <lane id="0" allow="bus" speed="30" length="110"/><lane id="1" disallow="tram" speed="10" length="110"/></edge>
<edge id="ba" from="b" to="a"><lane id="2" speed="20" length="100"/></edge>
<edge id="bc" from="b" to="c"><lane id="3" allow="pedestrian" speed="2" length="50"/></edge>
<junction id="a" x="0" y="0"/><junction id="b" x="100" y="0"/><junction id="c" x="150" y="0"/></net>"""


def test_sumo(tmp_path):
    (tmp_path / "a.net.xml").write_text(SUMO)
    network = read_network(tmp_path / "a.net.xml")
    assert network.edges[["source", "target", "time"]].to_numpy().tolist() == [["a", "b", 11], ["b", "a", 5]]
    assert network.nodes.iloc[0].tolist() == ["a", 3.0, 0.0]
    assert network.edges["shape"][0].count(",") == 2
    (tmp_path / "a.net.xml").write_text(SUMO.replace('speed="20"', 'speed="fast"'))
    with pytest.raises(InputError, match='line 5: speed "fast"'):
        read_network(tmp_path / "a.net.xml")


@pytest.mark.slow
@pytest.mark.bounds
@pytest.mark.parametrize(
    ("source", "nodes"),
    [("gmns-lima", 2232), ("sumo-networks/wildau.net.xml.gz", 316), ("sumo-networks/acosta_buslanes.net.xml", 110)],
)
def test_the_public_networks_convert_simulate_and_pass_the_check(source, nodes, public, tmp_path):
    write_instance(convert(public / source, requests=60).instance, tmp_path / "city")
    city = read_instance(tmp_path / "city")
    assert (~city.network.internal.is_part).sum() == nodes
    result = simulate(city, dispatch="insertion")
    assert result.summary["served"] > 20
    assert check(city, result).valid


def test_lima_is_in_ohio_and_its_lengths_are_feet(public):
    network = read_network(public / "gmns-lima")
    assert network.nodes[["lon", "lat"]].median().tolist() == pytest.approx([-84.1, 40.74], abs=0.05)
    assert network.edges.iloc[0][["length", "time"]].tolist() == pytest.approx(
        [277 * 0.3048, 277 / 5280 / 25 * 3600], 1e-3
    )


def test_shapes_survive_a_frame_and_the_largest_component_and_a_faulty_one_is_straight(tmp_path, caplog):
    network = read_network(extract(tmp_path / "a.osm", ([8, 9], {"oneway": "yes"}), ([11, 12, 13], {})))
    assert Network(network.nodes, network.edges).edges.equals(network.edges)
    assert network.largest_component().edges["shape"].tolist() == network.edges["shape"][1:].tolist()
    assert "shape" not in Network(network.nodes, network.edges.assign(shape="round")).edges
    assert "shape is no LINESTRING" in caplog.text


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b'{"type": "FeatureCollection", "features": []}', "GeoJSON. Zones go to --zones"),
        (b"\x00\x00\x27\x0a" + bytes(96), "a shapefile"),
        (b"SQLite format 3\x00", "a GeoPackage"),
        (b'<routes><trip id="1"/></routes>', "SUMO's demand"),
        (b"<OpenDRIVE><header/></OpenDRIVE>", "netconvert --opendrive"),
        (b"$VISION\n* x", "PTV Visum"),
    ],
)
def test_a_format_that_is_not_read_is_named(content, words, tmp_path):
    (tmp_path / "file").write_bytes(content)
    for read in (convert, read_network):
        with pytest.raises(InputError, match=words):
            read(tmp_path / "file")


@pytest.mark.parametrize("kind", ["osm", "pbf", "sumo", "node.csv", "link.csv", "config.csv"])
@pytest.mark.parametrize("tries", [30, pytest.param(150, marks=[pytest.mark.slow, pytest.mark.bounds])])
def test_mangled_input_gives_a_network_or_a_clear_error(kind, tries, tmp_path):
    source = path = extract(tmp_path / "a.osm", ([1, 2, 3], {"maxspeed": "40"}), ([2, 7], {}), nodes={7: (2, 2)})
    if kind == "pbf":
        source = path = rewritten(path, tmp_path / "a.osm.pbf")
    elif kind == "sumo":
        path.write_text(SUMO)
    elif kind != "osm":
        links = 'from_node_id,to_node_id,directed,length,free_speed,geometry\n1,2,0,1.2,60,"LINESTRING (0 0, 1 1, 2 2)"'
        source, path = gmns(tmp_path, links), tmp_path / kind
    whole, rng, refused = path.read_bytes(), random.Random(0), 0
    for _ in range(tries):
        at = rng.randrange(len(whole))
        filling = rng.choice([b"", b"0", b"-", b"9" * 30, b"nan", b"1e999", b",", b'"', b"\n", rng.randbytes(1)])
        path.write_bytes(whole[:at] + filling + whole[at + rng.choice([0, 1, 1, 5]) :])
        try:
            edges = read_network(source).edges
        except InputError as error:
            assert tmp_path.name in str(error)  # noqa: PT017
            refused += 1
        else:
            assert np.isfinite(edges[["time", "length"]].to_numpy(float)).all()
    assert refused
