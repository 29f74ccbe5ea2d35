import gc
import json
import random
import weakref
from math import inf

import pandas as pd
import pytest

from fleetform import Network, Result, check, read_result, solve, write_instance
from fleetform.instances import generate_city
from fleetform.simulate import Traffic, simulate
from fleetform.simulate.traffic import road_fleet
from fleetform.solving import Multipath

from cases import on_line, random_instance, seeds, stops_of

pytestmark = pytest.mark.usefixtures("in_this_process")


def with_capacity(instance, capacity):
    return instance.replace(network=Network(instance.network.nodes, instance.network.edges.assign(capacity=capacity)))


def checked(instance, **settings):
    result = simulate(instance, **{"time_limit": inf, **settings})
    assert check(instance, result).violations == ()
    return result


def kinds(instance, result):
    return {violation.kind for violation in check(instance, result).violations}


@seeds(range(120), quick=2, in_ci=4)
def test_random_runs_are_valid_or_end_in_a_named_gridlock(seed):
    instance = with_capacity(random_instance(seed, 20, 7, horizon=100), random.Random(seed).choice([250, 500, 1200]))
    instance = instance.replace(stations=pd.DataFrame({"id": [0, 1], "node": ["n0", "n2"]}))
    if solve(instance, method="insertion").summary["status"] == "infeasible":
        instance = instance.replace(
            vehicles=instance.vehicles[["id", "node", "capacity"]], requests=instance.requests.iloc[:, :4]
        )
    flows = pd.DataFrame({"origin": ["n0"], "destination": ["n2"], "flow": [400]}) if seed % 2 else None
    traffic = Traffic(plan_on=["predicted", "free-flow"][seed % 5 // 4], refresh=15, horizon=40, background=flows)
    common = {
        "batch": [0, 7, 20][seed % 3],
        "tighten": seed % 7 < 2,
        "rebalance": ["none", "none", "stations", "requests"][seed // 3 % 4],
    }
    paths = {"dispatch": "multipath", "multipath": Multipath(theta=0.95, convex=True)}
    checked(instance, **paths, **common)
    for settings in (
        {"dispatch": "vga"},
        {"dispatch": "insertion"},
        paths,
        {"dispatch": "private", "rebalance": "none"},
    ):
        result = simulate(instance, traffic=traffic, time_limit=inf, **common | settings)
        if result.summary["gridlock"]:
            assert kinds(instance, result) <= {"not_delivered", "broken_promise", "bad_leg"}
        else:
            assert check(instance, result).violations == ()
            assert (result.requests["served"] >= result.requests["accepted"].notna()).all()


@pytest.mark.parametrize("dispatch", ["vga", "insertion", "private"])
def test_without_queues_traffic_changes_nothing(dispatch):
    city = with_capacity(generate_city(nodes=400, requests=150, vehicles=30, duration=900), 1e12)
    free, loaded = (
        checked(city, dispatch=dispatch, traffic=traffic) for traffic in (False, Traffic(plan_on="free-flow"))
    )
    assert free.requests["dropoff"].tolist() == pytest.approx(
        loaded.requests["dropoff"].tolist(), abs=1e-4, nan_ok=True
    )
    assert (loaded.summary["late"], loaded.summary["mu"]) == (0, pytest.approx(0, abs=1e-6))
    assert loaded.summary["vehicle_km"] == free.summary["vehicle_km"]


# Three cars set out together onto a street that takes one every 20 s.
QUEUE = with_capacity(on_line([(0, 2)] * 3, [(0, {"capacity": 1})] * 3, max_delay=25), 180)


@pytest.mark.parametrize("dispatch", ["vga", "insertion", "multipath", "private"])
def test_a_rider_made_late_by_traffic_is_carried_and_counted(dispatch):
    result = checked(QUEUE, dispatch=dispatch, traffic=True, until=45)
    assert sorted(result.requests["dropoff"]) == [20, 40, 60]
    assert sorted(result.requests["late"]) == [0, 0, 15]
    assert (result.summary["late"], result.summary["response_ratio"], result.summary["completion_ratio"]) == (
        1,
        1,
        2 / 3,
    )
    assert "Late: 1." in str(check(QUEUE, result))


def test_check_tells_lateness_in_traffic_from_a_bad_plan():
    result = simulate(QUEUE, dispatch="insertion", traffic=True)
    stops, legs = result.stops, result.tables["legs"]

    def altered(summary=result.summary, **tables):
        return kinds(QUEUE, Result(summary, {**result.tables, **tables}))

    dawdled = {
        "stops": stops.assign(time=stops["time"] + 30),
        "legs": legs.assign(start=legs["start"] + 30, end=legs["end"] + 30),
    }
    assert "late_dropoff" in altered(**dawdled)
    assert {"late_dropoff", "bad_leg"} <= altered({**result.summary, "settings": {}})
    assert altered({**result.summary, "late": 0}) == {"wrong_summary"}
    assert altered(legs=legs.assign(edges="0 3")) == {"bad_leg"}
    assert "bad_leg" in altered(legs=legs.assign(end=legs["start"] + 19))
    promises = result.requests.assign(promised_pickup=9)
    assert kinds(QUEUE.override(max_wait=5), Result(result.summary, {**result.tables, "requests": promises})) == {
        "late_pickup"
    }


def jammed_short_cut():
    """From a to z directly in 20 s, where other traffic queues for a narrow exit, or round about in 60 s."""
    edges = [("a", "z", 20, 3600), ("z", "exit", 500, 360), ("a", "b", 30, 3600), ("b", "z", 30, 3600)]
    frame = pd.DataFrame(edges, columns=["source", "target", "time", "capacity"]).assign(length=100)
    network = Network(pd.DataFrame({"id": ["a", "b", "z", "exit"]}), frame)
    requests = pd.DataFrame({"id": [1], "time": [60], "origin": "a", "destination": "z"})
    instance = on_line([], []).replace(
        network=network, requests=requests, vehicles=pd.DataFrame({"id": [1], "node": "a", "capacity": 1})
    )
    return instance, pd.DataFrame({"origin": ["a"], "destination": "exit", "flow": 1800, "start": 0, "end": 60})


@pytest.mark.parametrize("dispatch", ["vga", "insertion", "multipath"])
def test_dispatchers_avoid_a_predicted_queue(dispatch):
    instance, flows = jammed_short_cut()
    predicted, blind = (
        checked(instance, dispatch=dispatch, traffic=Traffic(plan_on=times, background=flows))
        for times in ("predicted", "free-flow")
    )
    assert stops_of(predicted)[-1][-1] == 120
    assert stops_of(blind)[-1][-1] == pytest.approx(21 + 29 * 10 + 1)


@pytest.mark.parametrize(
    "dispatch", ["insertion", "vga", pytest.param("multipath", marks=[pytest.mark.slow, pytest.mark.bounds])]
)
def test_old_predictions_are_freed_without_the_garbage_collector(dispatch, monkeypatch):
    """Each is a whole matrix of travel times, and the command line collects garbage only rarely."""
    instance = with_capacity(generate_city(nodes=40, requests=120, vehicles=20, duration=1200), 200)
    prepare, matrices, alive = road_fleet.prepare_travel, [], []

    def watched(*arguments, **options):
        alive.append(sum(matrix() is not None for matrix in matrices))
        travel = prepare(*arguments, **options)
        matrices.append(weakref.ref(travel.time))
        return travel

    monkeypatch.setattr(road_fleet, "prepare_travel", watched)
    gc.disable()
    try:
        simulate(instance, dispatch=dispatch, traffic=Traffic(plan_on="predicted"))
    finally:
        gc.enable()
    assert len(alive) > 3
    assert max(alive) == 1


def test_gridlock_ends_with_a_report(cli, tmp_path):
    instance = on_line([], [], nodes=3)
    ring = pd.DataFrame({"source": [0, 1, 2], "target": [1, 2, 0], "length": 1, "time": 10, "capacity": 90})
    trips = pd.DataFrame({"id": range(4), "time": [0, 0, 0, 999], "origin": [0, 1, 2, 0], "destination": [2, 0, 1, 1]})
    fleet = pd.DataFrame({"id": range(3), "node": range(3), "capacity": 1})
    write_instance(
        instance.replace(network=Network(instance.network.nodes, ring), requests=trips, vehicles=fleet), tmp_path
    )
    code, out, _ = cli("simulate", tmp_path, "--traffic", "--objective", "delay", "--json", "--out", tmp_path / "out")
    summary = json.loads(out)
    assert (code, summary["gridlock"]["vehicles"], set(summary["gridlock"]["nodes"])) == (1, 3, {0, 1, 2})
    assert summary["message"].startswith("Gridlock from 0 s")
    assert read_result(tmp_path / "out").requests["reason"].tolist()[:3] == ["gridlock"] * 3


def test_a_vehicle_takes_one_new_request_a_batch():
    result = checked(on_line([(1, 5)] * 3, [(0,)]), dispatch="multipath", multipath=Multipath(k=1, theta=0), batch=5)
    assert sorted(result.requests["accepted"]) == [0, 5, 10]
    assert result.tables["batches"]["cost"].tolist() == [50, 0, 0]
    assert result.summary["batches_optimal"] == 3


def test_traffic_settings_need_traffic(cli, tmp_path):
    write_instance(QUEUE, tmp_path)
    assert "--plan-on has no effect without --traffic" in cli("simulate", tmp_path, "--plan-on", "free-flow")[2]
    (tmp_path / "flows.csv").write_text("origin,destination,flow\n0,77,100\n")
    assert (
        'flows.csv, line 2: destination "77"'
        in cli("simulate", tmp_path, "--traffic", "--background", tmp_path / "flows.csv")[2]
    )
