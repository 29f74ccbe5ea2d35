"""Other tools' networks, and the nodes that no path may pass through."""

import gzip
import json
import random

import networkx as nx
import numpy as np
import pytest

from fleetform import InputError, Instance, Network, check, read_network, solve
from fleetform.network import from_networkx
from fleetform.network.travel import times as travel
from fleetform.simulate import simulate
from fleetform.solutions.checker.roads import measure
from fleetform.solving import locate_stations

from cases import on_line, random_instance, random_network, seeds
from samples import FLEETPY, GRAPHML, MATSIM, TNTP, written

pytestmark = pytest.mark.usefixtures("in_this_process")


@pytest.mark.filterwarnings("ignore:No key type")
def test_osm_speeds_from_a_file_and_from_a_live_graph(tmp_path, caplog):
    path = written(tmp_path, {"roads": gzip.compress(GRAPHML.encode())})
    live = nx.parse_graphml(GRAPHML, force_multigraph=True)
    live.edges["1", "2", 0]["maxspeed"] = ["30", 50]
    for network in (read_network(path), from_networkx(live)):
        assert network.edges["time"].tolist() == pytest.approx([90, 180, 36, 120])
        assert network.nodes["lon"].tolist() == [4.40, 4.41, 4.42, 4.43]
    assert "motorway 100 (1), residential 30 (1)" in caplog.text
    assert read_network(path, largest_component=True).nodes["id"].tolist() == [1, 2, 3]
    small = on_line([(1, 2)], [(3,)])
    assert solve(Instance(live, small.requests, small.vehicles)).summary["cost"] == pytest.approx(126)
    assert locate_stations(live, radius=999).summary["cost"] == 1


def test_tntp_units_capacities_and_zones(tmp_path, cli):
    network = read_network(written(tmp_path, TNTP))
    assert network.edges.iloc[-1].tolist() == [4, 3, 1524, 120, 1800]
    assert (network.path(3, 2), network.path(1, 2), list(network.nodes)) == (
        [3, 4, 2],
        [1, 4, 2],
        ["id", "x", "y", "through"],
    )
    code, printed, errors = cli("paths", tmp_path / "t_net.tntp", 3, 2, "--time-unit", "s", "--json")
    assert (code, [(path["nodes"], path["time"]) for path in json.loads(printed)["paths"]]) == (0, [([3, 4, 2], 3)])
    assert ("taken to be ft" in errors, "unit of time" in errors) == (True, False)


def test_tntp_units_that_cannot_be_right_are_refused(tmp_path):
    in_hours = "<NUMBER OF NODES> 2\n<NUMBER OF LINKS> 1\n1 2 900 20 0.5 ;\n"
    path = written(tmp_path, {"x_net.tntp": in_hours})
    with pytest.raises(InputError, match=r"2,400\.0 km/h.*--time-unit"):
        read_network(path)
    assert read_network(path, time_unit="h").edges["time"].tolist() == [1800]
    assert read_network(path, time_unit="min", length_unit="km").edges["time"].tolist() == [30]


def test_matsim_and_fleetpy(tmp_path):
    written(tmp_path, MATSIM | FLEETPY)
    assert read_network(tmp_path / "net.xml").edges.to_numpy().tolist() == [
        ["a", "b", 500, 50, 100],
        ["b", "a", 500, 100, 100],
    ]
    for place in ("networks/town", "networks/town/base"):
        assert read_network(tmp_path / place).travel_times([0], [1, 2]).tolist() == [[1, 9]]


BOMB = '<?xml version="1.0"?><!DOCTYPE x [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><network><nodes>&b;</nodes></network>'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BOMB, "declares an XML entity"),
        (BOMB.replace('"aa"', 'SYSTEM "secret.txt"').replace("network", "graphml"), "declares an XML entity"),
        (GRAPHML[:700], "line 11: not valid XML"),
        (GRAPHML.replace('target="4"', 'target="5"'), 'line 14: target "5" is not a node'),
        (GRAPHML.replace("maxspeed", "a").replace("highway", "b"), "have no time"),
        (MATSIM["net.xml"].replace('"10"', '"0"'), "line 5: freespeed is 0"),
        (TNTP["t_net.tntp"][:-25], "announces 8 links, but has 7"),
        (TNTP["t_net.tntp"].replace("5000 2 0.15 ;", "5000 -2 0.15 ;"), 'line 14: time "-2" is negative'),
        ("id,x\n1,2\n", "this file is no network"),
    ],
)
def test_refusals(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_network(written(tmp_path, {"roads": text}))


def test_a_bad_link_can_be_skipped(tmp_path):
    path = written(tmp_path, {"roads": MATSIM["net.xml"].replace('to="b"', 'to="c"')})
    assert read_network(path, skip_bad_rows=True).edges["time"].tolist() == [100]


def closed(network, rng):
    return Network(network.nodes.assign(through=[rng.random() < 0.7 for _ in network.nodes.index]), network.edges)


@seeds(range(30))
def test_no_path_passes_a_closed_node(seed, monkeypatch):
    monkeypatch.setattr(travel, "MOST_MATRIX_NODES", [0, 99][seed % 2])
    rng = random.Random(seed)
    network, nodes = closed(random_network(rng, 9), rng), np.arange(9)
    expected = np.full((9, 9), np.inf)
    for source in range(9):
        roads = nx.MultiDiGraph()
        roads.add_nodes_from(range(9))
        usable = [
            link for link in network.internal.links.tolist() if link[0] == source or network.internal.through[link[0]]
        ]
        roads.add_weighted_edges_from(link[:3] for link in usable)
        for target, seconds in nx.single_source_dijkstra_path_length(roads, source).items():
            expected[source, target] = seconds
    assert travel.pair_times(network.internal.travel, nodes[:, None], nodes) == pytest.approx(expected)
    assert network.internal.times_from(nodes) == pytest.approx(expected)
    assert [seconds for seconds, _ in measure(network, np.ndindex(9, 9)).values()] == pytest.approx(expected.ravel())
    assert network.internal.has_shortcuts == (expected[:, :, None] + expected < expected[:, None, :] - 1e-9).any()
    for path in network.paths("n0", "n5", k=5):
        assert all(network.internal.through[int(node[1:])] for node in path.nodes[1:-1])


@seeds(range(1300, 1336), quick=3, in_ci=6)
def test_with_shortcuts_plans_are_valid_and_no_search_beats_their_bound(seed):
    instance = random_instance(seed, requests=12, horizon=40)
    network = closed(instance.network, random.Random(seed))
    requests = instance.requests.drop(columns=["onboard", "pickup_time"], errors="ignore")
    instance = instance.replace(network=network, requests=requests, vehicles=instance.vehicles.assign(end_node=None))
    plan = solve(instance, method=["vga", "vga", "lns"][seed % 3])
    run = simulate(instance, batch=5, dispatch=["vga", "vga", "insertion", "multipath"][seed % 4])
    assert check(instance, plan).violations == check(instance, run).violations == ()
    other = solve(instance, method="lns", seed=1)
    assert plan.status != "optimal" or other.summary["served"] <= plan.summary["served"]
    assert plan.bound is None or other.summary["served"] < plan.summary["served"] or plan.bound <= other.cost + 1e-6
