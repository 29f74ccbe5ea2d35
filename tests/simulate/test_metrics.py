from math import inf

import numpy as np
import pandas as pd
import pytest

from fleetform import InputError, Network, Result, check, solve
from fleetform.instances import generate_city
from fleetform.simulate import simulate

import naive
from cases import line, on_line, random_instance, seeds

pytestmark = pytest.mark.usefixtures("in_this_process")

# Links of 100 m and 60 s. v0 fetches a (two people) at 60, turns back at 120 for b, and drops b at 300 and a at 360.
# v1 takes c at once. d goes nowhere.
BY_HAND = on_line(
    [(1, 4, {"passengers": 2}), (1, 3, {"time": 100}), (5, 4, {"time": 480}), (2, 2, {"time": 480})], [(0,), (5,)]
).replace(network=line(6, 60))


def checked(instance, **settings):
    result = simulate(instance, **{"dispatch": "insertion", "batch": 0, "time_limit": inf} | settings)
    assert check(instance, result).violations == ()
    return result


def figures(result, expected):
    return {key: result.summary[key] for key in expected} == pytest.approx(expected)


def test_the_summary_equals_the_values_worked_by_hand():
    riders = {"service_rate": 3 / 4, "rejection_rate": 1 / 4, "mean_wait": 140 / 3, "p95_wait": 78, "mean_ride": 160}
    riders |= {"mean_delay": 260 / 3, "mean_in_car_delay": 40, "sd_ride": np.std([300, 120, 60]), "shared_share": 2 / 3}
    riders |= {"mean_ride_km": 0.8 / 3, "mean_direct_km": 0.2, "mean_detour_km": 0.2 / 3, "completion_ratio": 1 / 2}
    fleet = {"vehicle_km": 0.7, "empty_km": 0.1, "empty_share": 1 / 7, "passenger_km": 1.3, "lambda": 7 / 6}
    fleet |= {"passenger_km_per_km": 13 / 7, "km_per_vehicle": 0.35, "vehicles_used": 2, "mean_occupancy": 13 / 7}
    rest = {"mean_density": 7 * 60 / 540 / 100 / 6, "congested_links": 0, "max_active": 2, "largest_group": 1}
    assert figures(checked(BY_HAND), riders | fleet | rest | {"measured_from": 0, "measured_until": 540})


def test_the_frames_equal_the_values_worked_by_hand():
    tables = checked(BY_HAND).tables
    assert tables["requests"]["detour_km"][:3].tolist() == [0.2, 0, 0]
    assert tables["requests"]["shared"].tolist() == [True, True, False, False]
    assert tables["states"][
        ["idle", "to_pickup", "carrying_1", "carrying_2", "carrying_3", "waiting"]
    ].T.to_numpy().tolist() == [
        [1, 1, 1, 1, 1, 1, 2, 2, 1, 2],
        [1, 0, 0, 0, 0, 0, 0, 0, 0, 0],
        [0, 0, 0, 0, 0, 0, 0, 0, 1, 0],
        [0, 1, 1, 0, 0, 1, 0, 0, 0, 0],
        [0, 0, 0, 1, 1, 0, 0, 0, 0, 0],
        [1, 0, 1, 0, 0, 0, 0, 0, 0, 0],
    ]
    link = tables["links"].set_index(["source", "target"]).loc[1, 2]
    assert link[["vehicles", "density", "occupancy", "mean_time"]].tolist() == pytest.approx([2, 120 / 54_000, 2.5, 60])
    assert tables["fleet"][["requests", "km", "empty_km"]].to_numpy().tolist() == [[2, 0.6, 0.1], [1, 0.1, 0]]
    assert tables["batches"]["active"].tolist() == [1, 2, 1]


def test_a_warm_up_is_left_out_and_the_checker_knows():
    result = checked(BY_HAND, warm_up=90)
    expected = {"requests": 3, "served": 2, "mean_wait": 40, "vehicle_km": 0.45, "empty_km": 0, "direct_km": 0.47}
    assert figures(result, expected | {"drive_seconds": 270, "mean_occupancy": 11 / 5, "measured_until": 480})
    assert len(result.requests) == 4
    for key, whole in {"vehicle_km": 0.7, "served": 3}.items():
        assert not check(BY_HAND, Result({**result.summary, key: whole}, result.tables))
    with pytest.raises(InputError, match="span 480 s"):
        simulate(BY_HAND, warm_up=480)


def test_links_are_counted_above_the_two_densities():
    """Each car is on each of its links for a third of the run: 30 make 0.1 a metre, 15 make 0.05, and 12 just 0.04."""
    cars = on_line([(0, 3)] * 12 + [(0, 2)] * 3 + [(0, 1)] * 15, [])
    assert figures(checked(cars, dispatch="private"), {"congested_links": 1, "heavily_loaded_links": 2, "lambda": 1})


def test_the_largest_group_is_of_those_listed():
    crowd = on_line([(1, 2)] * 3, [(1,)] * 3, stop_time=5)
    assert checked(crowd, dispatch="vga", objective="delay").summary["largest_group"] == 3


def test_in_traffic_links_have_their_true_times_and_mu_its_window():

    cars = on_line([(0, 2), (1, 2, {"time": 9}), (0, 1, {"time": 100})], [])
    cars = cars.replace(network=Network(cars.network.nodes, cars.network.edges.assign(capacity=180)))
    whole, late = (checked(cars, dispatch="private", traffic=True, warm_up=warm_up) for warm_up in (None, 9))
    # The first reaches node 1 at 10 s, a second after the other set out from there, and is held until 29 s.
    assert whole.tables["links"]["mean_time"].dropna().tolist() == [(29 + 10) / 2, 10]
    assert whole.summary["mu"] == pytest.approx(19**2 / 2 / 10 / 100 / 10)
    assert late.summary["mu"] == pytest.approx(10**2 / 2 / 10 / 91 / 10)


@seeds(range(45), quick=3, in_ci=6)
def test_random_runs_equal_the_naive_count(seed):
    instance = random_instance(seed, requests=25, vehicles=5, horizon=400)
    instance = instance.replace(stations=pd.DataFrame({"id": [0, 1], "node": ["n0", "n2"]}))
    if solve(instance, method="insertion").summary["status"] == "infeasible":
        instance = instance.replace(vehicles=instance.vehicles.iloc[:, :3], requests=instance.requests.iloc[:, :4])
    settings = {
        "rebalance": ["none", "stations", "requests"][seed % 3],
        "traffic": seed % 4 == 0,
        "batch": seed % 2 * 7,
    }
    result = checked(instance, **settings)
    tables, summary = result.tables, result.summary
    states = tables["states"].set_index("time").iloc[:, :-4]
    for time, row in states.iterrows():
        assert row[row > 0].to_dict() == naive.vehicle_states(instance, tables, time)
    served = tables["requests"][tables["requests"]["served"]]
    assert served["ride_km"] @ served["passengers"] == pytest.approx(summary["passenger_km"])
    assert tables["links"]["vehicles"] @ tables["links"]["length"] == pytest.approx(1000 * summary["vehicle_km"])


@pytest.fixture(scope="module")
def city():
    instance = generate_city(nodes=400, requests=300, vehicles=60, duration=1800)
    return instance.replace(requests=instance.requests.assign(passengers=1), stations=instance.vehicles[:5])


def assert_distances_add_up(result):
    summary, tables = result.summary, result.tables
    legs, links = tables["legs"], tables["links"]
    carrying, fetching = (
        legs["length"][(legs["purpose"] == "service") & rows].sum() for rows in (legs["load"] > 0, legs["load"] == 0)
    )
    assert summary["vehicle_km"] == pytest.approx(carrying / 1000 + summary["empty_km"])
    assert summary["empty_km"] == pytest.approx(fetching / 1000 + summary["return_km"] + summary["rebalancing_km"])
    assert summary["vehicle_km"] == pytest.approx(tables["fleet"]["km"].sum())
    assert summary["vehicle_km"] == pytest.approx(links["vehicles"] @ links["length"] / 1000)
    assert summary["passenger_km"] == pytest.approx(
        (links["vehicles"] * links["occupancy"] * links["length"]).sum() / 1000
    )
    assert summary["passenger_km"] == pytest.approx(tables["requests"]["ride_km"].sum())
    assert (tables["states"]["idle"] + tables["states"]["busy"] == summary["vehicles"]).all()


def assert_no_sharing(result):
    summary = result.summary
    assert 1 / summary["lambda"] == pytest.approx(1 - summary["empty_share"])
    assert (summary["shared_share"], summary["mean_detour_km"]) == (0, pytest.approx(0, abs=1e-9))
    assert 0 < summary["empty_share"] < 1


@pytest.mark.parametrize("settings", [{"rebalance": "stations"}, {"dispatch": "vga", "batch": 60}, {"traffic": True}])
def test_distances_add_up(city, settings):
    assert_distances_add_up(checked(city.override(stop_time=20), **settings))


@pytest.mark.parametrize("warm_up", [None, 600])
def test_without_sharing_lambda_follows_from_the_empty_share(city, warm_up):
    assert_no_sharing(checked(city.override(capacity=1), rebalance="stations", warm_up=warm_up))


@pytest.mark.slow
def test_the_identities_hold_on_real_demand(manhattan):
    taxis = manhattan("taxi-2013")
    pooled, alone = (
        simulate(taxis.override(capacity=seats), dispatch="insertion", rebalance="requests") for seats in (4, 1)
    )
    assert_distances_add_up(pooled)
    assert_distances_add_up(alone)
    assert_no_sharing(alone)
    assert pooled.summary["lambda"] < 1 < alone.summary["lambda"]
