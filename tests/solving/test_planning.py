"""Stations and rebalancing, from a network to a result."""

import json
import random
from math import inf

import networkx as nx
import pandas as pd
import pytest

from fleetform import InputError, Network, read_instance, read_network, read_result, write_instance
from fleetform.heuristics.location import medians
from fleetform.instances import generate_city
from fleetform.network import to_networkx
from fleetform.solving import locate_stations, rebalance
from fleetform.solving.planning import covering, locating

import naive
from cases import line, on_line, quick_with_highs_only, random_network, seeds


@pytest.fixture(params=["searched", "left to the solver"])
def effort(request, monkeypatch):
    """With the searches cut short, the solver's rounds have to find and prove the optimum."""
    if request.param != "searched":
        monkeypatch.setattr(medians, "_ROUNDS", 3)
        monkeypatch.setattr(medians, "_SHAKES_PER_SITE", 0)
        monkeypatch.setattr(locating, "_FIRST_PAIRS", 4)
        monkeypatch.setattr(locating, "_PAIRS_PER_ITEM", 0)
        monkeypatch.setattr(covering, "search_cover", lambda cover, *_: cover.cost >= 0)


@pytest.mark.parametrize("name", ["highs", "scip"])
@seeds(range(24), quick=2, in_ci=4)
def test_each_method_equals_brute_force(seed, name, effort):
    rng = random.Random(seed)
    network = random_network(rng, 12)
    nodes, roads = network.nodes["id"].tolist(), naive.all_pairs(network)
    weight, sites = {node: rng.choice([1, 2, 5.5]) for node in rng.sample(nodes, 10)}, rng.sample(nodes, 9)
    cost, existing = {site: rng.randint(1, 1 + 4 * (seed % 2)) for site in sites}, sites[: seed % 3 // 2]
    radius, times, count = rng.randint(12, 25), 1 + seed % 4 // 3, rng.randint(1, 4)
    settings = {"demand": weight, "existing": existing, "solver": name, "gap": 0, "time_limit": None}

    def near(chosen, node):
        return sum(roads[site, node][0] <= radius for site in chosen)

    def cover(chosen):
        return sum(map(cost.get, chosen)) if all(near(chosen, node) >= times for node in weight) else inf

    def missed(chosen):
        return sum(worth for node, worth in weight.items() if not near(chosen, node))

    def median(chosen):
        return sum(worth * min(roads[site, node][0] for site in chosen) for node, worth in weight.items())

    for score, size, options in [
        (cover, None, {"radius": radius, "times": times, "candidates": cost}),
        (missed, count, {"radius": radius, "count": count, "candidates": sites}),
        (median, count, {"count": count, "candidates": sites}),
    ]:
        if score(sites) == inf:
            with pytest.raises(InputError, match="of the nodes"):
                locate_stations(network, **options, **settings)
            continue
        summary, expected = (
            locate_stations(network, **options, **settings).summary,
            naive.best_subset(sites, score, size, existing),
        )
        if expected == inf:
            assert summary["status"] == "infeasible"
            continue
        assert summary["status"] == "optimal"
        assert summary["cost"] == summary["bound"] == pytest.approx(expected) == score(summary["stations"])
        assert set(existing) <= set(summary["stations"]) <= set(sites)
        assert size in (None, len(summary["stations"]))


@pytest.mark.parametrize("options", [{"radius": 60}, {"radius": 60, "count": 4}, {"count": 4}])
@quick_with_highs_only
def test_every_solver_agrees_on_a_small_city(solver, options):
    network = generate_city(nodes=49).network
    summary, expected = (locate_stations(network, solver=name, gap=0, **options).summary for name in (solver, "highs"))
    assert (summary["status"], summary["cost"]) == ("optimal", expected["cost"])


@pytest.mark.parametrize("options", [{"radius": 100}, {"radius": 100, "count": 9}, {"count": 9}])
@pytest.mark.slow
def test_no_time_at_all_still_gives_stations_and_a_true_bound(options):
    network = generate_city(nodes=400).network
    hurried, thorough = (locate_stations(network, time_limit=limit, **options).summary for limit in (0, 2))
    assert (hurried["status"], hurried["stopped_by"]) == ("feasible", "time_limit")
    assert hurried["bound"] <= thorough["cost"]
    assert "count" in options or hurried["covered_share"] == 1


def one_way(*edges, **coordinates):
    frame = pd.DataFrame(edges, columns=["source", "target", "length", "time"])
    return Network(pd.DataFrame({"id": sorted({*frame["source"], *frame["target"]}), **coordinates}), frame)


def test_the_radius_runs_from_the_station_and_is_inclusive():
    network = one_way(("hub", "x", 1, 10), ("hub", "y", 1, 10), ("x", "hub", 1, 99), ("y", "hub", 1, 99))
    assert locate_stations(network, radius=10).summary["stations"] == ["hub"]
    with pytest.raises(InputError, match='No site is within 10 s of 2 of the nodes: "hub", "y"'):
        locate_stations(network, radius=10, candidates=["x"])


def test_too_few_stations_for_separate_parts_is_infeasible():
    network = one_way(("a", "b", 1, 1), ("c", "d", 1, 1))
    assert locate_stations(network, count=1).summary["status"] == "infeasible"
    assert locate_stations(network, count=2).summary["stations"] == ["a", "c"]


def test_an_instances_origins_are_the_demand():
    instance = on_line([(5, 0), (5, 0), (3, 0)], [])
    assert locate_stations(line(), count=1, demand=instance).summary["stations"] == [5]
    assert locate_stations(line(), radius=10, demand=instance).summary["stations"] == [4]
    summary = locate_stations(line(), count=1, method="k-means", demand=instance).summary
    assert (summary["stations"], summary["cost"], summary["status"], summary["bound"]) == ([4], 30, "feasible", None)


def test_the_output_is_ready_for_an_instance_and_a_map(cli, tmp_path):
    network = one_way(("a", "b", 1, 5), ("b", "c", 1, 50), lon=[14.4, 14.5, 14.6], lat=[50.0, 50.1, 50.2])
    write_instance(on_line([], []).replace(network=network), tmp_path / "city")
    code, out, _ = cli("stations", tmp_path / "city", "--radius", 10, "--out", tmp_path / "out", "--json")
    assert (code, json.loads(out)["stations"], json.loads(out)["cost"]) == (0, ["a", "c"], 2)
    features = json.loads(read_result(tmp_path / "out").documents["stations.geojson"])["features"]
    assert [feature["geometry"]["coordinates"] for feature in features] == [[14.4, 50.0], [14.6, 50.2]]
    (tmp_path / "out" / "stations.csv").rename(tmp_path / "city" / "stations.csv")
    assert read_instance(tmp_path / "city").stations["node"].tolist() == ["a", "c"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs --radius"),
        ({"method": "p-median"}, "needs --count"),
        ({"method": "cover", "radius": 5, "count": 2}, "takes no --count"),
        ({"count": 7}, "Cannot open 7 stations"),
        ({"count": 1, "times": 2}, "--times"),
        ({"count": 1, "candidates": {0: 5}}, "no site costs"),
        ({"radius": 5, "candidates": [0, 0]}, 'node "0" is already used'),
        ({"radius": 5, "existing": [99]}, 'existing, row 0: node "99" is not a node'),
        ({"radius": 5, "demand": {0: 0}}, "demand is empty"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        locate_stations(line(), **options)


@pytest.mark.slow
def test_manhattan_is_covered(workloads):
    network = read_network(workloads / "manhattan")
    summary = locate_stations(network, radius=210, gap=0.06, time_limit=None).summary
    reached = nx.multi_source_dijkstra_path_length(to_networkx(network), summary["stations"], cutoff=210, weight="time")
    assert len(reached) == 4091
    assert summary["bound"] >= 69
    assert len(summary["stations"]) == summary["cost"] <= 73


def test_rebalancing_by_time_or_distance_and_its_shortfall(cli, tmp_path, solver):
    write_instance(
        on_line([], []).replace(network=one_way(("a", "b", 900, 10), ("a", "c", 100, 20), ("d", "a", 1, 1))), tmp_path
    )
    (tmp_path / "stock.csv").write_text("node,vehicles,target\na,4,1\nb,0,2\nc,0,2\nd,0,1\n")
    for objective, cost, to_b in (("time", 40, 2), ("distance", 1100, 1)):
        code, out, _ = cli(
            "rebalance", tmp_path, tmp_path / "stock.csv", "--objective", objective, "--solver", solver, "--json"
        )
        summary = json.loads(out)
        assert (code, summary["status"], summary["cost"], summary["moved"], summary["shortfall"]) == (
            0,
            "optimal",
            cost,
            3,
            2,
        )
        assert [(move["target"], move["vehicles"]) for move in summary["moves"]] == [("b", to_b), ("c", 3 - to_b)]


def test_spare_vehicles_stay_where_they_are():
    result = rebalance(line(), pd.DataFrame({"node": [0, 2, 5], "vehicles": [9, 0, 9], "target": [1, 3, 1]}))
    assert result.tables["stock"]["vehicles"].tolist() == [6, 3, 9]
    assert rebalance(line(), pd.DataFrame({"node": [0], "vehicles": [1], "target": [1]})).summary["moves"] == []
    with pytest.raises(InputError, match='stock, row 1: node "0" is already used'):
        rebalance(line(), pd.DataFrame({"node": [0, 0], "vehicles": 1, "target": 1}))
