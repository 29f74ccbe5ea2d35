import json

import networkx as nx
import pandas as pd
import pytest

from fleetform import InputError, Result, check, read_result, write_instance
from fleetform.heuristics import path_cover as chaining
from fleetform.instances import generate_city, generate_grid
from fleetform.simulate import simulate, size_fleet

import naive
from cases import on_line, quick_with_highs_only, random_instance, seeds

pytestmark = pytest.mark.usefixtures("in_this_process")


def fewest_by_networkx(instance):
    """By Dilworth's theorem, on the trips with those merged that can follow each other both ways."""
    world = naive.World(instance)
    trips, stop = [world.requests[name] for name in world.waiting], world.stop_time
    order = nx.DiGraph()
    order.add_nodes_from(range(len(trips)))
    for i, one in enumerate(trips):
        for j, other in enumerate(trips):
            between = (
                stop
                if one["destination"] == other["origin"]
                else 2 * stop + world.roads[one["destination"], other["origin"]][0]
            )
            if i != j and one["ideal"] + between <= other["earliest_pickup"]:
                order.add_edge(i, j)
    order = nx.condensation(order)
    return len(order) - len(nx.max_weight_matching(nx.Graph([(i, -1 - j) for i, j in order.edges])))


@seeds(range(60), quick=2, in_ci=6)
def test_the_minimum_fleet_equals_a_maximum_matching(seed, monkeypatch):
    monkeypatch.setattr(chaining, "_TIGHT_LINKS", 1)
    instance = random_instance(seed, requests=40, horizon=[3, 40, 200][seed % 3])
    instance = instance.replace(requests=instance.requests[["id", "time", "origin", "destination"]])
    expected = fewest_by_networkx(instance)
    for settings in ({}, {"plain": True, "solver": ["highs", "scip"][seed % 2]}):
        summary = size_fleet(instance, **settings).summary
        assert (summary["status"], summary["vehicles"], summary["bound"]) == ("optimal", expected, expected)


def test_without_time_there_is_no_proof():
    summary = size_fleet(generate_grid(), time_limit=0).summary
    assert (summary["status"], summary["stopped_by"], summary["vehicles"]) == ("feasible", "time_limit", 100)


@quick_with_highs_only
def test_the_chains_can_be_driven_by_the_fleet(solver):
    instance = generate_grid(requests=40, duration=900).override(max_wait=0)
    result = size_fleet(instance, plain=solver != "highs", solver=solver)
    trips = result.tables["chains"].merge(instance.requests, left_on="request", right_on="id")
    rows = [
        (trip.vehicle, trip.request, *stop)
        for trip in trips.itertuples()
        for stop in (("pickup", trip.origin, trip.pickup), ("dropoff", trip.destination, trip.dropoff))
    ]
    plan = Result({}, {"stops": pd.DataFrame(rows, columns=["vehicle", "request", "action", "node", "time"])})
    verdict = check(instance.replace(vehicles=result.tables["vehicles"]), plan)
    assert (verdict.violations, verdict.served) == ((), 40)
    assert len(result.tables["vehicles"]) == result.summary["vehicles"] == fewest_by_networkx(instance)


@pytest.mark.parametrize("own", [3, 80])
def test_the_fleet_found_meets_the_rate_and_one_fewer_does_not(own):
    city = generate_city(nodes=100, requests=120, vehicles=own, duration=900)
    result = size_fleet(city, service_rate=0.9, rebalance="requests")
    size = result.summary["vehicles"]
    rates = [
        simulate(city.override(vehicles=n), dispatch="insertion", rebalance="requests").summary["service_rate"]
        for n in (size - 1, size)
    ]
    assert rates[0] < 0.9 <= rates[1] == result.summary["service_rate"]
    assert len(result.tables["vehicles"]) == size


def test_the_service_rate_leaves_out_a_warm_up():
    trips = [(0, 1, {"time": time}) for time in (0, 0, 0, 500, 1000)]
    instance = on_line(trips, [(0,)], max_wait=100).override(capacity=1)
    summary = size_fleet(instance, service_rate=1, warm_up=200).summary
    assert (summary["vehicles"], summary["requests"], summary["service_rate"]) == (1, 2, 1)


def test_a_rate_out_of_reach_is_no_solution(cli, tmp_path):
    write_instance(on_line([(0, 1), (5, 4)], [(0,)], max_wait=5), tmp_path)
    code, out, _ = cli("size-fleet", tmp_path, "--service-rate", 0.9, "--json")
    assert (code, json.loads(out)["vehicles"], json.loads(out)["service_rate"]) == (1, None, 0.5)


def test_stations_shrink_by_one_factor_until_the_first_runs_out(cli, tmp_path):
    # Station 0 has three requests at once and five more that come alone. Station 9 has sixteen that come alone.
    requests = (
        [(1, 2)] * 3 + [(1, 2, {"time": 120 * n}) for n in range(1, 6)] + [(8, 7, {"time": 120 * n}) for n in range(16)]
    )
    write_instance(on_line(requests, [], nodes=10), tmp_path / "city")
    (tmp_path / "stations.csv").write_text("id,node\nwest,0\neast,9\n")
    options = [
        "--method",
        "stations",
        "--shrink",
        0.75,
        "--stations",
        tmp_path / "stations.csv",
        "--out",
        tmp_path / "out",
    ]
    assert cli("size-fleet", tmp_path / "city", *options)[0] == 0
    result = read_result(tmp_path / "out")
    assert result.summary["stock"] == [{"node": 0, "vehicles": 3}, {"node": 9, "vehicles": 6}]
    assert (result.summary["served"], result.summary["shortage"]) == (24, {"node": 0, "time": 0})
    assert result.tables["trials"][["vehicles", "enough"]].to_numpy().tolist() == [
        [18, True],
        [14, True],
        [11, True],
        [9, True],
        [6, False],
    ]
    assert result.tables["vehicles"]["node"].tolist() == [0] * 3 + [9] * 6


@pytest.mark.parametrize("settings", [{}, {"service_rate": 1}, {"method": "stations"}])
def test_no_demand_needs_no_fleet(settings):
    instance = on_line([], [(0,)]).replace(stations=pd.DataFrame({"id": [1], "node": [0]}))
    assert size_fleet(instance, **settings).summary["vehicles"] == 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "service-rate"}, "needs --service-rate"),
        ({"service_rate": 95}, "at most 1"),
        ({"rebalance": "requests"}, "no use for --rebalance"),
        ({"method": "stations"}, "has no stations"),
        ({"service_rate": 1, "dispatch": "private"}, "no fleet to size"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(InputError, match=message):
        size_fleet(on_line([(0, 1)], [(0,)]), **settings)
