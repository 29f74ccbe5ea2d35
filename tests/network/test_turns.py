"""Turn restrictions, barriers, and roads that only lead to a door."""

import random
from itertools import combinations, pairwise, permutations

import networkx as nx
import numpy as np
import osmium
import pandas as pd
import pytest
import sumolib
from maps import BLOCK, extract

from fleetform import InputError, Instance, Network, check, read_instance, read_network, solve, write_instance
from fleetform.instances import convert
from fleetform.network import from_networkx, to_networkx
from fleetform.network.geometry.shapes import line_of
from fleetform.network.roads import access, sides

NO_LEFT = {"restriction": "no_left_turn"}


def block(path, tags=NO_LEFT, to=3):
    """From 1, the road to 6 turns left at 2. The one-way block 2, 3, 4, 5 leads back to 2 from the south."""
    nodes = {1: (1, 1), 2: (2, 1), 3: (3, 1), 4: (3, 0), 5: (2, 0), 6: (2, 2)}
    ways = [([1, 2], {}), ([2, 3, 4, 5, 2], {"oneway": "yes"}), ([2, 6], {})]
    return extract(path / "a.osm", *ways, nodes=nodes, relations=[(1, 2, to, tags)])


@pytest.mark.parametrize(
    ("tags", "to", "is_banned"),
    [
        (NO_LEFT, 3, True),
        ({"restriction": "only_straight_on"}, 2, True),
        ({"restriction": "only_left_turn"}, 3, False),
        ({"restriction:motorcar": "no_left_turn"}, 3, True),
        ({"type": "restriction:motor_vehicle", **NO_LEFT}, 3, True),
        ({"restriction:hgv": "no_left_turn"}, 3, False),
        ({"type": "restriction:hgv", **NO_LEFT}, 3, False),
        ({"except": "psv;bicycle", **NO_LEFT}, 3, True),
        ({"except": "psv; motorcar", **NO_LEFT}, 3, False),
        ({"restriction": "no_left_turn_on_red"}, 3, False),
        (NO_LEFT, 99, False),
    ],
)
def test_a_banned_turn_leads_round_the_block(tags, to, is_banned, tmp_path):
    network = read_network(block(tmp_path, tags, to))
    assert [path.nodes for path in network.paths(1, 6)] == [(1, 2, 2, 6) if is_banned else (1, 2, 6)]
    assert network.travel_time(1, 6) == pytest.approx((6 if is_banned else 2) * BLOCK, abs=0.01)
    assert network.travel_time(6, 1) == pytest.approx(2 * BLOCK, abs=0.01)


def test_a_split_junction_keeps_its_id_in_frames_and_graphs(tmp_path):
    read = read_network(block(tmp_path))
    assert set(read.nodes["part_of"].dropna()) == {2}
    for network in (read, Network(read.nodes, read.edges), from_networkx(to_networkx(read)), read.largest_component()):
        assert [path.nodes for path in network.paths(1, 2)] == [(1, 2)]
        assert [path.nodes for path in network.paths(2, 6)] == [(2, 6)]
        assert network.travel_time(1, 6) == pytest.approx(6 * BLOCK, abs=0.01)
        assert network.snap(0.002, 0.001)["node"].tolist() == [2]


def test_a_part_of_a_part_is_refused():
    nodes = pd.DataFrame({"id": ["a", "b", "c"], "part_of": [None, "a", "b"]})
    with pytest.raises(InputError, match="itself a part"):
        Network(nodes, pd.DataFrame(columns=["source", "target", "length", "time"]))


def grid(path, seed, relations=12, service=0.0):
    """Each side of a block is a way. Returns the file, the seconds of each step, and the banned sequences of nodes."""
    rng = random.Random(seed)
    nodes = {1 + x + 4 * y: (1 + 3 * x + rng.random(), 3 * y + rng.random()) for x in range(4) for y in range(4)}
    ends = [(a, b) for a, b in combinations(nodes, 2) if b - a == 4 or (b - a == 1 and a % 4)]
    ways, steps, way_of = [], nx.DiGraph(), {}
    for a, b in ends:
        tags = {"oneway": rng.choice(["no", "no", "no", "yes"])}
        if rng.random() < service:
            tags["access"] = "destination"
        ways.append(([a, b], tags))
        way_of[a, b] = way_of[b, a] = len(ways)
        for step in [(a, b)] if tags["oneway"] == "yes" else [(a, b), (b, a)]:
            steps.add_edge(*step, weight=BLOCK * np.hypot(*np.subtract(nodes[a], nodes[b])), open="access" not in tags)
    # Stubs make a junction of each corner.
    for node in list(nodes):
        nodes[100 + node] = (nodes[node][0] + 0.1, nodes[node][1] + 0.1)
        ways.append(([node, 100 + node], {"oneway": "-1", "highway": "service"}))
    written, banned = [], set()
    for _ in range(relations):
        walk = [rng.randint(1, 16)]
        for _ in range(rng.choice([2, 2, 3, 4])):
            onward = [b for a, b in way_of if a == walk[-1] and b not in walk]
            walk += rng.sample(onward, min(len(onward), 1))
        if len(walk) < 3:
            continue
        route = [way_of[step] for step in pairwise(walk)]
        is_only = rng.random() < 0.3
        tags = {"restriction": "only_straight_on" if is_only else "no_straight_on"}
        written.append((route[0], route[1:-1][::-1] or walk[1], route[-1], tags))
        if is_only:
            banned |= {(*walk[:k], other) for k in range(2, len(walk)) for other in range(1, 17) if other != walk[k]}
        else:
            banned.add(tuple(walk))
    return extract(path / "a.osm", *ways, nodes=nodes, relations=written), steps, banned


def legal_times(steps, banned, source):
    """By a search in which a vehicle remembers its last four nodes."""
    states, waiting = nx.DiGraph(), [(source,)]
    states.add_node((source,))
    while waiting:
        state = waiting.pop()
        for node, step in steps[state[-1]].items():
            walk = (*state, node)
            if not any(walk[first:] in banned for first in range(len(walk))):
                waiting += [] if walk[-4:] in states else [walk[-4:]]
                states.add_edge(state, walk[-4:], weight=step["weight"])
    times = np.full(17, np.inf)
    for state, seconds in nx.single_source_dijkstra_path_length(states, (source,)).items():
        times[state[-1]] = min(times[state[-1]], seconds)
    return times[1:]


@pytest.mark.parametrize("seed", range(6))
def test_travel_times_are_those_of_the_fastest_legal_walks(seed, tmp_path):
    path, steps, banned = grid(tmp_path, seed)
    ids = range(1, 17)
    expected = np.array([legal_times(steps, banned, source) for source in ids])
    assert (expected > np.array([legal_times(steps, set(), source) for source in ids]) + 1).any()
    assert read_network(path).travel_times(ids, ids) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("most_copied", [0, 2000])
@pytest.mark.parametrize("seed", range(6))
def test_no_path_between_public_roads_takes_a_road_for_access(seed, most_copied, tmp_path, monkeypatch):
    monkeypatch.setattr(access, "_MOST_COPIED_LINKS", most_copied)
    path, steps, banned = grid(tmp_path, seed, relations=seed % 2 * 4, service=0.25)
    public = nx.DiGraph()
    public.add_nodes_from(steps)
    public.add_edges_from(step for step in steps.edges(data=True) if step[2]["open"])
    expected = np.array([legal_times(public, banned, source) for source in range(1, 17)])
    # At a junction with a ban, a road for access may be the only way to one of its sides.
    free = [node - 1 for node in range(1, 17) if not any(node in ban[1:-1] for ban in banned)]
    joined = nx.DiGraph((one, other) for one, other in permutations(free, 2) if np.isfinite(expected[one, other]))
    main = np.array(sorted(max(nx.strongly_connected_components(joined), key=len)))
    assert len(main) > 3
    assert read_network(path).travel_times(main + 1, main + 1) == pytest.approx(expected[np.ix_(main, main)], abs=0.02)


@pytest.mark.parametrize("service", [0, 0.25])
@pytest.mark.parametrize("seed", range(4))
def test_new_nodes_and_stops_get_round_no_ban(seed, service, tmp_path, monkeypatch):
    monkeypatch.setattr(sides, "_MOST_SEARCHES", seed % 2 * 1000)
    path = grid(tmp_path, seed, relations=6, service=service)[0]
    places = np.random.default_rng(seed).uniform(0.001, 0.011, (60, 4))
    columns = ["origin_lon", "origin_lat", "destination_lon", "destination_lat"]
    pd.DataFrame(places, columns=columns).assign(time=0).to_csv(tmp_path / "trips.csv", index=False)
    write_instance(convert(tmp_path / "trips.csv", path, max_snap=500).instance, tmp_path / "day")
    day, roads, ids = read_instance(tmp_path / "day"), read_network(path), range(1, 17)
    assert len(day.network.nodes) > len(roads.nodes) + 10
    assert day.network.travel_times(ids, ids) == pytest.approx(roads.travel_times(ids, ids), abs=1e-3)
    stops = pd.unique(day.requests[["origin", "destination"]].to_numpy().ravel())
    times = day.network.travel_times(stops, stops)
    # Only a stop at a door on a service road may be a shortcut.
    via = day.network.internal.through[day.network.internal.positions(stops)]
    assert via.all() or service
    assert ((times[:, via, None] + times[via]).min(axis=1) >= times - 1e-6).all()


def test_a_stop_at_the_junction_gets_round_no_ban_and_the_plan_is_proved(tmp_path):
    requests = pd.DataFrame({"id": ["near", "far"], "time": 0, "origin": 1, "destination": [2, 6]})
    vehicles = pd.DataFrame({"id": ["van"], "node": [1], "capacity": [2]})
    day = Instance(read_network(block(tmp_path)), requests, vehicles)
    result = solve(day, threads=1)
    assert result.summary["status"] == "optimal"
    assert check(day, result).valid
    assert result.requests["dropoff"].tolist() == pytest.approx([BLOCK, 6 * BLOCK], abs=0.01)


def test_a_ban_on_another_turn_does_not_keep_a_van_from_its_rider(tmp_path):
    nodes = {4: (0, 1), 5: (1, 1), 6: (2, 1), 2: (1, 0), 8: (1, 2)}
    ways = [(ends, {}) for ends in ([4, 5], [5, 6], [2, 5], [5, 8])]
    roads = extract(tmp_path / "a.osm", *ways, nodes=nodes, relations=[(1, 5, 4, {"restriction": "no_left_turn"})])
    requests = pd.DataFrame({"id": [1], "time": 0, "origin": 5, "destination": 6})
    day = Instance(read_network(roads), requests, pd.DataFrame({"id": [1], "node": 4, "capacity": 1}))
    assert solve(day, threads=1).cost == pytest.approx(2 * BLOCK, abs=0.01)


def bypassed(path, way=None, node=None):
    """The direct street 2, 3, 4 is two blocks long, and the way round is six. 3 has a door, at 8."""
    nodes = {6: (2, 2), 7: (4, 2), 8: (3, -0.5)}
    ways = [([1, 2, 6, 7, 4, 5], {}), ([2, 3, 4], way or {}), *([([3, 8], way | {"oneway": "no"})] if way else [])]
    return read_network(extract(path / "a.osm", *ways, nodes=nodes, tagged={3: node or {}}))


@pytest.mark.parametrize(
    ("tags", "passes"),
    [
        ({"barrier": "bollard"}, False),
        ({"barrier": "jersey_barrier"}, False),
        ({"barrier": "gate", "motor_vehicle": "no"}, False),
        ({"barrier": "gate", "access": "private"}, False),
        ({"access": "psv"}, False),
        ({"barrier": "height_restrictor", "maxheight": "1.8"}, False),
        ({"barrier": "height_restrictor", "maxheight": "7'6&quot;"}, True),
        ({"barrier": "height_restrictor", "maxheight:physical": "180 cm"}, False),
        ({"barrier": "gate", "maxweight": "1500 kg"}, False),
        ({"barrier": "gate", "maxweight": "3,5"}, True),
        ({"barrier": "gate"}, True),
        ({"barrier": "bollard", "motorcar": "yes"}, True),
        ({"barrier": "bollard", "bollard": "rising"}, True),
        ({"barrier": "kerb", "kerb": "lowered"}, True),
    ],
)
def test_barriers(tags, passes, tmp_path):
    network = bypassed(tmp_path, node=tags)
    assert network.travel_times([1, 5], [5, 1]).diagonal() == pytest.approx((4 if passes else 8) * BLOCK, abs=0.01)


def test_a_vehicle_drives_up_to_a_bollard_from_both_sides(tmp_path):
    network = bypassed(tmp_path, node={"barrier": "bollard"})
    assert network.travel_times([1, 5], [3]) == pytest.approx(2 * BLOCK, abs=0.01)


@pytest.mark.parametrize(
    "tags",
    [{"highway": "service", "maxspeed": "30"}, *({"access": word} for word in ("destination", "customers", "permit"))],
)
def test_a_road_for_access_leads_to_its_door_from_both_ends_and_not_through(tags, tmp_path):
    network = bypassed(tmp_path, tags)
    assert [path.time for path in network.paths(1, 5)] == pytest.approx([8 * BLOCK], abs=0.01)
    assert network.travel_time(2, 4) == pytest.approx(6 * BLOCK, abs=0.01)
    requests = pd.DataFrame({"id": range(4), "time": 0, "origin": [1, 5, 8, 8], "destination": [8, 8, 1, 5]})
    day = Instance(network, requests, pd.DataFrame({"id": [1], "node": [1], "capacity": [2]}))
    direct = network.travel_times(day.requests["origin"], day.requests["destination"]).diagonal()
    assert direct == pytest.approx(2.5 * BLOCK, abs=0.01)
    # A van that has come to the door from one end may leave by the other.
    plan = solve(day.replace(requests=requests[3:]), threads=1)
    assert (plan.status, plan.cost) == ("optimal", pytest.approx(5 * BLOCK, abs=0.01))


def test_a_one_way_road_for_access_has_its_true_times_in_and_out(tmp_path):
    network = bypassed(tmp_path, {"access": "destination", "oneway": "yes"})
    times = [network.travel_time(*ends) for ends in ((1, 8), (8, 5), (1, 5))]
    assert times == pytest.approx(BLOCK * np.array([2.5, 2.5, 8]), abs=0.01)


def test_a_service_road_that_is_the_only_way_is_driven_through(tmp_path):
    network = read_network(extract(tmp_path / "a.osm", ([1, 2], {}), ([2, 3], {"highway": "service"}), ([3, 4], {})))
    assert network.travel_time(1, 4) == pytest.approx(4 * BLOCK, abs=0.01)


@pytest.mark.slow
@pytest.mark.bounds
def test_no_path_in_helsinki_makes_a_forbidden_turn(public):
    """Paths are followed by the places of their bends, and held against the relations as the file has them."""
    source = str(public / "osm-extracts" / "Helsinki.osm.pbf")
    place = {node.id: (node.lon, node.lat) for node in osmium.FileProcessor(source, osmium.osm.NODE)}
    steps_of = {}
    for way in osmium.FileProcessor(source, osmium.osm.WAY):
        steps_of[way.id] = {frozenset(step) for step in pairwise(place.get(node.ref) for node in way.nodes)}
    rules = {}
    for relation in osmium.FileProcessor(source, osmium.osm.RELATION):
        if relation.tags.get("type") == "restriction":
            members = {member.role: member for member in relation.members}
            # The extract has no via way, and no rule or exception for cars alone.
            assert members["via"].type == "n"
            assert relation.tags.get("except") in (None, "bicycle", "bus", "taxi")
            ways = [steps_of.get(members[role].ref, set()) for role in ("from", "to")]
            rules.setdefault(place.get(members["via"].ref), []).append((*ways, relation.tags["restriction"]))

    network = read_network(source)
    nodes, edges = network.nodes, network.edges
    lines, place_of = [], dict(zip(nodes["id"], nodes[["lon", "lat"]].to_numpy(), strict=True))
    for start, end, shape in edges[["source", "target", "shape"]].itertuples(index=False):
        lines.append(list(map(tuple, line_of(shape) if shape else (place_of[start], place_of[end]))))
    ids = nodes["id"][nodes["part_of"].isna()].tolist()
    rng, judged = random.Random(0), 0
    for number in range(600):
        for path in network.paths(*rng.sample(ids, 2), k=1 if number % 30 else 3):
            driven = [step for edge in path.edges for step in pairwise(lines[edge]) if step[0] != step[1]]
            for into, onto in pairwise(driven):
                for approach, exit_, rule in rules.get(into[1], ()):
                    if frozenset(into) in approach:
                        assert (frozenset(onto) in exit_) == rule.startswith("only_")
                        judged += 1
    assert judged > 300


SUMO = """<net>
<edge id=":c_0" function="internal"><lane id=":c_0_0" index="0" speed="5" length="15"/></edge>
<edge id=":c_1" function="internal"><lane id=":c_1_0" index="0" speed="5" length="5"/></edge>
<edge id="in" from="w" to="c"><lane id="in_0" index="0" speed="10" length="90"/>
  <lane id="in_1" index="1" allow="bus" speed="10" length="90"/></edge>
<edge id="left" from="c" to="n"><lane id="left_0" index="0" speed="10" length="90"/></edge>
<edge id="on" from="c" to="e"><lane id="on_0" index="0" speed="10" length="90"/></edge>
<edge id="round" from="e" to="n" type="highway.motorway"><lane id="round_0" index="0" speed="10" length="500"/></edge>
<junction id="w" x="0" y="0"/><junction id="c" x="100" y="0"/><junction id="e" x="200" y="0"/>
<junction id="n" x="100" y="100"/>
<connection from="in" to="left" fromLane="1" toLane="0"/>
<connection from="in" to="on" fromLane="0" toLane="0" via=":c_0_0"/>
<connection from=":c_0" to="on" fromLane="0" toLane="0" via=":c_1_0"/>
<connection from=":c_1" to="on" fromLane="0" toLane="0"/>
<connection from="on" to="round" fromLane="0" toLane="0"/></net>"""


def test_sumo_keeps_its_connections_and_the_lanes_inside_junctions(tmp_path):
    (path := tmp_path / "a.net.xml").write_text(SUMO)
    network = read_network(path)
    assert [(one.nodes, one.time, one.length) for one in network.paths("w", "n")] == [(("w", "c", "e", "n"), 72, 700)]
    assert network.travel_time("w", "c") == network.travel_time("c", "n") == 9
    assert network.edges.query("not stopping")["length"].tolist() == [500]
    path.write_text(SUMO.replace('length="15"', 'length="long"'))
    with pytest.raises(InputError, match="line 2: this lane needs a length"):
        read_network(path)


@pytest.mark.parametrize("name", ["wildau.net.xml.gz", "acosta_buslanes.net.xml"])
def test_paths_agree_with_sumolib(name, public):
    source = public / "sumo-networks" / name
    theirs, network = sumolib.net.readNet(str(source), withInternal=True), read_network(source)

    def roads(edges):
        return [edge for edge in edges if not edge.getFunction() and edge.allows("passenger")]

    junctions = [node for node in theirs.getNodes() if roads(node.getOutgoing()) and roads(node.getIncoming())]
    compared = 0
    for start, goal in random.Random(0).sample(list(permutations(junctions, 2)), 40):
        found = [
            theirs.getFastestPath(first, last, vClass="passenger", withInternal=True)
            for first in roads(start.getOutgoing())
            for last in roads(goal.getIncoming())
        ]
        edges, seconds = min(found, key=lambda one: one[1])
        ends = start.getID(), goal.getID()
        assert network.travel_time(*ends) == pytest.approx(seconds, rel=0.01)
        if edges:
            assert network.travel_length(*ends) == pytest.approx(sum(edge.getLength() for edge in edges), rel=0.01)
            compared += 1
    assert compared > 20
