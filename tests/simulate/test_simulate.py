import logging
import time
from math import inf

import pytest

from fleetform import InputError, check, solve
from fleetform.instances import generate_city, generate_grid
from fleetform.simulate import simulate

import naive
from cases import OBJECTIVES, on_line, random_instance, seeds, stops_of

pytestmark = pytest.mark.usefixtures("in_this_process")


def checked(instance, **settings):
    result = simulate(instance, **settings)
    assert check(instance, result).violations == ()
    return result


def append_to_cheapest(batch):
    routes = {vehicle.id: vehicle.route for vehicle in batch.vehicles}
    for request in batch.requests:
        trip = ((request.id, "pickup"), (request.id, "dropoff"))
        cost, vehicle = min(
            ((batch.cost(name, route + trip), name) for name, route in routes.items()), default=(inf, None)
        )
        if cost < inf:
            routes[vehicle] += trip
    return routes


@seeds(range(150), quick=6, in_ci=12)
def test_random_runs_are_valid_and_keep_their_promises(seed):
    instance = random_instance(seed, requests=14, horizon=120)
    if solve(instance, method="insertion").summary["status"] == "infeasible":
        with pytest.raises(InputError, match="No route lets vehicle"):
            simulate(instance)
        return
    settings = {
        "batch": [0, 7, 2.5, 30][seed % 4],
        "tighten": seed % 5 < 2,
        "objective": OBJECTIVES[seed % 3],
    }
    for dispatch in ("vga", "insertion", "private", append_to_cheapest):
        result = checked(instance, dispatch=dispatch, time_limit=inf, **settings)
        requests = result.requests
        assert (requests["served"] == requests["reason"].isna()).all()
        assert not (requests["pickup"] < requests["accepted"] - 1e-6).any()
        assert result.summary["batches_optimal"] == (result.summary["batches"] if dispatch == "vga" else 0)


@seeds(range(20), quick=3, in_ci=6)
def test_one_batch_that_knows_everything_equals_solve(seed):
    instance = generate_grid(size=6, requests=12, vehicles=3, duration=0, seed=seed).override(
        max_delay=100, stop_time=seed % 3
    )
    static, run = solve(instance, gap=0).summary, checked(instance, gap=0, batch=1000).summary
    assert (run["served"], run["drive_seconds"]) == (static["served"], static["cost"])


def test_vehicles_are_where_a_walk_along_their_path_puts_them():
    city = generate_city(nodes=100, requests=1, vehicles=1).override(max_wait=inf, max_delay=inf)
    trip, seen = city.requests.assign(time=0).iloc[0], []
    decoys = [{**trip, "id": n, "time": 7 * n} for n in range(30)]
    city = city.replace(requests=type(city.requests)(decoys), vehicles=city.vehicles.assign(node=trip["origin"]))

    def watch(batch):
        seen.append((batch.time, batch.vehicles[0].node, batch.vehicles[0].time))
        return {} if batch.time else {0: [(0, "pickup"), (0, "dropoff")]}

    checked(city, dispatch=watch, batch=0)
    path = city.network.path(trip["origin"], trip["destination"])
    assert len({node for _, node, _ in seen}) > 3
    assert seen == [(time, *naive.position_at(city.network, path, time)) for time, _, _ in seen]


@pytest.mark.parametrize("dispatch", ["vga", "insertion"])
class TestBothDispatchers:
    def test_a_moving_vehicle_is_diverted_at_its_next_node(self, dispatch):
        result = checked(on_line([(0, 5), (1, 5, {"time": 15})], [(0,)], max_wait=15), dispatch=dispatch, batch=0)
        assert result.requests["pickup"].tolist() == [0, 30]
        assert result.tables["legs"][["source", "target", "load"]].to_numpy().tolist() == [
            [0, 2, 1],
            [2, 1, 1],
            [1, 5, 2],
        ]

    def test_replanning_does_not_move_an_arrival(self, dispatch):
        hopeless = [(0, 1, {"time": time, "latest_pickup": time}) for time in (13, 14.5, 27, 33)]
        result = checked(on_line([(0, 5), *hopeless], [(0,)]), dispatch=dispatch, batch=0)
        assert stops_of(result) == [("v0", "a", "pickup", 0), ("v0", "a", "dropoff", 50)]
        assert len(result.tables["legs"]) == 1

    def test_a_pickup_that_joins_a_stop_under_way_lengthens_it(self, dispatch):
        result = checked(on_line([(0, 2), (0, 2, {"time": 4})], [(0,)], stop_time=6), dispatch=dispatch, batch=0)
        assert result.requests[["pickup", "dropoff"]].to_numpy().tolist() == [[6, 30], [10, 30]]

    def test_a_booking_is_accepted_early_and_picked_up_on_time(self, dispatch):
        result = checked(on_line([(3, 4, {"earliest_pickup": 500})], [(0,)], max_wait=0), dispatch=dispatch)
        assert result.requests[["accepted", "pickup", "wait"]].to_numpy().tolist() == [[0, 500, 0]]

    def test_a_vehicle_stays_on_duty_until_it_must_leave_for_its_end_node(self, dispatch):
        requests = [(5, 4, {"time": 100}), (4, 5, {"time": 190}), (0, 1, {"time": 300})]
        result = checked(on_line(requests, [(5, {"end": 200, "end_node": 0})]), dispatch=dispatch, batch=0)
        assert result.requests["served"].tolist() == [True, False, False]
        assert result.tables["legs"].iloc[-1][["start", "end", "purpose"]].tolist() == [160, 200, "shift_end"]

    def test_until_admits_only_earlier_requests_and_finishes_them(self, dispatch):
        result = checked(on_line([(0, 5, {"time": 29}), (0, 5, {"time": 30})], [(0,)]), dispatch=dispatch, until=30)
        assert stops_of(result) == [("v0", "a", "pickup", 30), ("v0", "a", "dropoff", 80)]
        assert result.summary["requests"] == 1

    def test_the_same_inputs_give_the_same_stops(self, dispatch):
        city = generate_city(requests=250, vehicles=50, duration=900)
        first, second = (simulate(city, dispatch=dispatch, threads=threads, time_limit=inf) for threads in (1, 2))
        assert stops_of(first) == stops_of(second)


def test_a_waiting_request_changes_vehicle_unless_that_would_make_it_later_than_promised():
    fleet = [(3, {"capacity": 1}), (9, {"capacity": 1})]
    instance = on_line([(5, 6, {"latest_pickup": 60}), (3, 0, {"time": 5, "latest_pickup": 20})], fleet, nodes=10)
    assert checked(instance, batch=5).requests["vehicle"].tolist() == ["v1", "v0"]
    assert checked(instance, batch=5, tighten=True).requests["vehicle"].tolist() == ["v0", None]
    assert checked(instance, batch=5, dispatch="insertion").requests["vehicle"].tolist() == ["v0", None]


def test_an_accepted_request_is_not_dropped_for_two_others():
    later = (0, 1, {"time": 5, "latest_pickup": 30})
    result = checked(on_line([(5, 4, {"latest_pickup": 40}), later, later], [(1,)]), batch=5)
    assert result.requests["served"].tolist() == [True, False, False]
    assert result.requests["reason"].tolist() == [None, "not chosen", "not chosen"]


def test_a_request_that_no_vehicle_can_ever_serve_does_not_hold_up_the_end():
    assert checked(on_line([(0, 5)], [(0, {"end": 20})])).summary["served"] == 0


def test_private_cars_drive_the_direct_trips():
    summary = checked(
        on_line([(0, 5), (4, 2, {"passengers": 9}), (1, 1)], [], stop_time=30), dispatch="private"
    ).summary
    assert (summary["served"], summary["drive_seconds"], summary["vehicle_km"], summary["mean_delay"]) == (
        2,
        70,
        0.7,
        0,
    )


TRIP = [("a", "pickup"), ("a", "dropoff")]


@pytest.mark.parametrize(
    ("plans", "message"),
    [
        (None, "returned NoneType"),
        ({"v9": []}, "not in the fleet"),
        ({"v0": ["a"]}, "the step 'a'"),
        ({"v0": TRIP[:1]}, 'left "a" on board'),
        ({"v0": TRIP[::-1]}, "not on board"),
        ({"v0": TRIP * 2}, "not waiting"),
        ({"v0": [("b", "pickup"), ("b", "dropoff")]}, "not waiting"),
        ({"v0": TRIP, "v1": TRIP}, "to 2 vehicles"),
        ({"v2": TRIP}, "breaks a limit"),
    ],
)
def test_a_dispatchers_mistake_is_named(plans, message):
    with pytest.raises(InputError, match=f"At 0 s, the dispatcher .*{message}"):
        simulate(on_line([(1, 2), (1, 2, {"time": 99})], [(0,), (0,), (5,)], max_wait=20), dispatch=lambda batch: plans)


def test_a_dispatcher_may_not_drop_an_accepted_request():
    with pytest.raises(InputError, match='At 5 s, the dispatcher dropped request "a"'):
        simulate(
            on_line([(4, 5), (1, 2, {"time": 5})], [(0,)]),
            batch=5,
            dispatch=lambda batch: {"v0": [] if batch.time else TRIP},
        )


def test_long_runs_log_progress(monkeypatch, caplog):
    monkeypatch.setattr("fleetform.progress.displays._QUIET_SECONDS", 0)
    monkeypatch.setattr("fleetform.progress.displays._SECONDS_A_LINE", 0)
    monkeypatch.setattr("fleetform.progress._TICK_SECONDS", 0.001)
    with caplog.at_level(logging.INFO, "fleetform.simulate"):
        simulate(on_line([(0, 1), (1, 2, {"time": 60})], [(0,)]), dispatch=lambda _: time.sleep(0.3) or {})
    assert "Simulating: 0 s" in caplog.text
    assert " of 2 requests have come" in caplog.text


@pytest.mark.slow
def test_vga_drives_less_than_insertion_on_real_demand(manhattan):
    instance = manhattan("taxi-2013")
    vga, insertion = (checked(instance, dispatch=name, until=420).summary for name in ("vga", "insertion"))
    assert vga["served"] >= insertion["served"] > 300
    assert vga["km_per_served"] < insertion["km_per_served"]
