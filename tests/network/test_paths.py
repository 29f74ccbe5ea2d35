import json
import random
from itertools import combinations, islice

import networkx as nx
import pytest

from fleetform import InputError, write_instance
from fleetform.instances import generate_city
from fleetform.network.travel.paths import PathFinder, PathRule

from cases import on_line, random_network, seeds


def costs_by_networkx(network, source, target, k):
    """A node in the middle of each edge keeps parallel edges apart."""
    graph = nx.DiGraph()
    graph.add_nodes_from(network.nodes["id"])
    for edge in network.edges.itertuples():
        graph.add_weighted_edges_from(
            [(edge.source, ("edge", edge.Index), edge.time), (("edge", edge.Index), edge.target, 0)]
        )
    if not nx.has_path(graph, source, target):
        return []
    return [
        nx.path_weight(graph, path, "weight")
        for path in islice(nx.shortest_simple_paths(graph, source, target, "weight"), k)
    ]


def assert_real(network, paths, source, target):
    edges = network.edges
    assert len({path.edges for path in paths}) == len(paths)
    for path in paths:
        rows = edges.iloc[list(path.edges)]
        assert [source, *rows["target"]] == [*rows["source"], target] == list(path.nodes)
        assert len(set(path.nodes)) == len(path.nodes)
        assert (path.time, path.length) == pytest.approx((rows["time"].sum(), rows["length"].sum()))


@seeds(range(60))
def test_costs_equal_networkx(seed):
    rng = random.Random(seed)
    network = random_network(rng, rng.randint(2, 14))
    finder = PathFinder(network.internal.links, len(network.nodes), network.internal.travel)
    for _ in range(4):
        ends = [rng.randrange(len(network.nodes)) for _ in range(2)]
        source, target = (f"n{end}" for end in ends)
        k, tolerance = rng.randint(1, 12), rng.choice([None, 0, 4, 15])
        expected = costs_by_networkx(network, source, target, k)
        expected = [cost for cost in expected if tolerance is None or cost <= expected[0] + tolerance + 1e-9]
        paths = network.paths(source, target, k, tolerance=tolerance)
        assert [path.time for path in paths] == pytest.approx(expected)
        assert [
            finder.seconds(path) for path in finder.paths(*ends, PathRule(k=k, tolerance=tolerance))
        ] == pytest.approx(expected)
        assert_real(network, paths, source, target)


def test_limited_overlap_gives_paths_that_differ():
    network = generate_city(nodes=900).network
    times = network.edges["time"]

    def overlap(paths):
        return max(times[list({*a.edges} & {*b.edges})].sum() / b.time for a, b in combinations(paths, 2))

    different = network.paths(3, 800, 3, max_overlap=0.4, tolerance=200)
    assert len(different) == 3
    assert overlap(different) <= 0.4 < overlap(network.paths(3, 800, 3))
    assert network.travel_time(3, 800) == different[0].time <= different[2].time <= different[0].time + 200
    assert_real(network, different, 3, 800)


def test_paths_are_cached_until_there_are_too_many(monkeypatch):
    monkeypatch.setattr("fleetform.network.travel.paths._CACHED_PAIRS", 2)
    finder = generate_city(nodes=100).network.internal.finder
    first, second, again, _, afresh = (finder.paths(0, target, PathRule()) for target in (50, 60, 50, 70, 50))
    assert again is first != second
    assert afresh == first
    assert afresh is not first


def test_the_command(cli, tmp_path):
    line = on_line([], [], nodes=3)
    write_instance(
        line.replace(
            network=type(line.network)(line.network.nodes, line.network.edges.iloc[[0, 0, 2]].assign(time=[9, 5, 1]))
        ),
        tmp_path,
    )
    code, out, _ = cli("paths", tmp_path, 0, 2, "-k", 3, "--json")
    assert (code, [(path["nodes"], path["time"]) for path in json.loads(out)["paths"]]) == (
        0,
        [([0, 1, 2], 6), ([0, 1, 2], 10)],
    )
    assert "0 1 2" in cli("paths", tmp_path, 0, 2, "--out", tmp_path / "out")[1]
    assert cli("paths", tmp_path, 2, 0)[:2] == (1, 'There is no route from "2" to "0".\n')
    assert cli("paths", tmp_path, 0, 9)[0] == 2
    with pytest.raises(InputError, match="k must be at most"):
        line.network.paths(0, 2, 10**9)
