import random
from math import inf

import pandas as pd
import pytest

from fleetform import InputError, check, solve
from fleetform.instances import generate_grid
from fleetform.simulate import simulate
from fleetform.solving import rebalance

from cases import on_line, random_instance, seeds

pytestmark = pytest.mark.usefixtures("in_this_process")


def with_stations(instance, *nodes):
    return instance.replace(stations=pd.DataFrame({"id": range(len(nodes)), "node": list(nodes)}))


def checked(instance, **settings):
    result = simulate(instance, **{"dispatch": "insertion", **settings})
    assert check(instance, result).violations == ()
    return result


def legs(result, purpose):
    table = result.tables["legs"]
    return table[table["purpose"] == purpose][["source", "target", "start"]].to_numpy().tolist()


@seeds(range(80), quick=3, in_ci=6)
def test_random_runs_are_valid(seed):
    instance, rng = with_stations(random_instance(seed, 14, 6, horizon=150), "n0", "n2"), random.Random(seed)
    if solve(instance, method="insertion").summary["status"] == "infeasible":
        instance = instance.replace(
            vehicles=instance.vehicles[["id", "node", "capacity"]], requests=instance.requests.iloc[:, :4]
        )

    def anywhere(batch):
        return {
            vehicle.id: f"n{rng.randrange(3)}" for vehicle in batch.vehicles if not vehicle.route and batch.time < 300
        }

    for rule in ("stations", "requests", anywhere):
        settings = {
            "dispatch": ["vga", "insertion"][seed % 2],
            "batch": [0, 7, 30][seed % 3],
            "rebalance_every": [None, 11][seed % 4 // 2],
        }
        summary = checked(instance, rebalance=rule, **settings).summary
        assert (
            summary["return_km"] + summary["rebalancing_km"]
            <= summary["empty_km"] + 1e-9
            <= summary["vehicle_km"] + 2e-9
        )


def test_an_idle_vehicle_returns_at_once_and_can_be_dispatched_on_its_way():
    instance = with_stations(on_line([(0, 4), (2, 3, {"time": 55})], [(0,)], nodes=12, max_wait=5), 0, 11)
    result = checked(instance, rebalance="stations", batch=0)
    assert result.requests["pickup"].tolist() == [0, 60]
    assert legs(result, "return") == [[4, 2, 40], [3, 0, 70]]


def drained(trips, **settings):
    """Twenty vehicles at each end of the line, of which some drive from 0 to 9, where they arrive at 90 s."""
    requests = [(0, 9, {"passengers": 4})] * trips + [(9, 8, {"time": 400})]
    instance = with_stations(on_line(requests, [(0,)] * 20 + [(9,)] * 20, nodes=10, max_wait=0), 0, 9)
    return legs(checked(instance, rebalance="stations", batch=0, **settings), "rebalancing")


def test_a_station_is_filled_to_its_target_once_because_vehicles_on_their_way_count():
    assert drained(3) == []
    assert drained(6) == [[9, 0, 120]] * 3


def test_both_shares_and_the_interval_are_settings():
    assert drained(6, station_target=1) == [[9, 0, 120]] * 6
    assert drained(6, station_surplus=0.3) == [[9, 0, 120]] * 3
    assert drained(6, station_surplus=0.31) == []
    assert drained(6, rebalance_every=50) == [[9, 0, 100]] * 3


def test_idle_vehicles_go_to_unserved_requests_and_can_be_dispatched_on_their_way():
    instance = on_line([(9, 8), (6, 7, {"time": 45})], [(0,), (1,)], nodes=10, max_wait=5)
    assert checked(instance, batch=0).summary["served"] == 0
    result = checked(instance, batch=0, rebalance="requests")
    assert result.requests["vehicle"].tolist() == [None, "v1"]
    assert legs(result, "rebalancing") == [[1, 6, 0]]


@pytest.mark.parametrize(("vehicles", "requests"), [(9, 4), (4, 9)])
def test_the_requests_rule_equals_the_transport_model(vehicles, requests):
    grid = generate_grid(size=12, requests=requests, vehicles=vehicles, duration=0, seed=3).override(max_wait=0)
    counts = {"vehicles": grid.vehicles["node"].value_counts(), "target": grid.requests["origin"].value_counts()}
    expected = rebalance(grid.network, pd.DataFrame(counts).fillna(0).rename_axis("node")).summary
    result = checked(grid, rebalance="requests")
    assert len(legs(result, "rebalancing")) == expected["moved"] == 4 - result.summary["served"] > 2
    assert sum(grid.network.travel_time(*leg[:2]) for leg in legs(result, "rebalancing")) == expected["cost"]


def test_a_vehicle_is_not_sent_beyond_its_shift():
    instance = on_line([(5, 4)], [(0, {"end": 99, "end_node": 0})], max_wait=0)
    assert legs(checked(instance, rebalance="requests"), "rebalancing") == []


def test_a_rebalancer_sees_where_vehicles_are_going():
    seen = []

    def watch(batch):
        seen.append((batch.time, batch.vehicles[0].goal, len(batch.requests)))
        return {} if batch.time else {"v0": 3}

    checked(on_line([(5, 4), (5, 4, {"time": 40})], [(0,)], max_wait=0), rebalance=watch, rebalance_every=20, batch=0)
    assert seen == [(0, None, 1), (20, 3, 0), (40, None, 1)]


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("stations", "has no stations"),
        ("station", 'Did you mean "stations"'),
        (lambda batch: None, "returned NoneType"),
        (lambda batch: {"v0": 3}, "has riders to serve"),
        (lambda batch: {"v1": 77}, "no such node"),
        (lambda batch: {"bus": 1}, "no such vehicle"),
    ],
)
def test_refusals(rule, message):
    with pytest.raises(InputError, match=message):
        simulate(on_line([(0, 1)], [(0,), (5,)]), rebalance=rule, time_limit=inf)
