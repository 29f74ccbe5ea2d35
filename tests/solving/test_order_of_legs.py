"""A leg that begins where an earlier leg of the same riders ends cannot begin before they are there."""

import math
import random
from functools import cache
from itertools import count

import pandas as pd
import pytest

from fleetform import InputError, check, evaluate, solve
from fleetform.heuristics import event_graph, feasible_groups
from fleetform.simulate import simulate, size_fleet
from fleetform.simulate.checkpoint import Checkpoint
from fleetform.solving.methods.handovers import search

import naive
from cases import on_line, opened, seeds, with_a_tempting_detour, with_returns

OBJECTIVES = ["time", "delay", "cost", "vehicles", "time"]
ANA = {"together": "ana"}
# The cheapest routes have v0 fetch c with a on board, while v1 takes a's riders back before they have arrived.
DETOUR = on_line(
    [(1, 5, ANA), (5, 1, ANA | {"time": 45}), (0, 5, {"time": 60})],
    [(1, {"end": 140}), (5, {"end": 100})],
    max_wait=30,
    max_ride=200,
)
TOO_SOON = {
    "v0": [("a", "pickup"), ("c", "pickup"), ("a", "dropoff"), ("c", "dropoff")],
    "v1": [("b", "pickup"), ("b", "dropoff")],
}


def times_of(result, column):
    return dict(zip(result.requests["request"], result.requests[column], strict=True))


def unlinked(instance):
    return instance.replace(requests=instance.requests.drop(columns="together"))


@pytest.mark.parametrize("method", ["vga", "events", "routes", "lns"])
def test_a_rider_is_brought_there_before_the_return(method):
    plan = solve(DETOUR, method=method)
    assert (plan.cost, plan.summary["served"], times_of(plan, "dropoff")["a"]) == (180, 3, 40)
    assert (plan.status, plan.bound) == (("feasible", None) if method == "lns" else ("optimal", 180))
    assert check(DETOUR, plan)


def test_routes_out_of_order_are_caught_and_refused():
    cheaper = evaluate(unlinked(DETOUR), TOO_SOON)
    assert cheaper.cost == 100
    assert [violation.kind for violation in check(DETOUR, cheaper).violations] == ["out_of_order"]
    for use in (lambda: evaluate(DETOUR, TOO_SOON), lambda: solve(DETOUR, start=TOO_SOON)):
        with pytest.raises(InputError, match='picks up "b" before "a" has brought its riders there'):
            use()
    steps = [(vehicle, *step) for vehicle, route in TOO_SOON.items() for step in route]
    with pytest.raises(InputError, match=r'plans\.csv, picks up "b" before "a"'):
        solve(DETOUR.replace(plans=pd.DataFrame(steps, columns=["vehicle", "request", "action"])))


def test_a_return_waits_for_its_riders_to_alight_and_board():
    rider = ANA | {"service_time": 3}
    day = on_line([(0, 5, rider | {"requires": "v0"}), (5, 0, rider | {"time": 20, "requires": "v1"})], [(0,), (5,)])
    for result in (solve(day, objective="delay"), simulate(day, objective="delay", batch=0)):
        assert (times_of(result, "dropoff")["a"], times_of(result, "pickup")["b"]) == (53, 59)
        assert check(day, result)
    assert solve(day, objective="delay").bound == 3 + 42 - 3


def test_legs_that_cannot_follow_each_other_are_rejected_with_a_proof():
    day = on_line([(0, 5, ANA), (5, 0, ANA | {"time": 20})], [(0,), (5,)], max_wait=10)
    plan = solve(day)
    assert (plan.status, plan.requests["reason"].tolist()) == ("optimal", ["no vehicle in time"] * 2)
    assert solve(day.override(serve_all=True)).status == "infeasible"


def test_of_legs_at_one_time_the_earlier_row_comes_first():
    plan = solve(on_line([(0, 3, ANA), (3, 0, ANA)], [(3,)]))
    assert (plan.status, plan.cost, plan.stops["request"].tolist()) == ("optimal", 90, ["a", "a", "b", "b"])


def test_a_search_that_is_cut_short_keeps_the_bound_of_the_relaxation(monkeypatch):
    day = on_line([(0, 3, ANA), (3, 0, ANA)], [(3,)])
    monkeypatch.setattr(search, "MOST_PARTS", 1)
    plan = solve(day)
    assert (plan.status, plan.summary["stopped_by"], plan.cost, plan.bound) == ("feasible", "order_of_legs", 90, 60)


def test_legs_whose_windows_are_apart_need_no_search():
    day = on_line([(0, 5, ANA), (5, 0, ANA | {"time": 90})], [(0,)], max_wait=30, max_ride=60)
    assert len(opened(day)[1].handovers) == 0
    assert len(opened(day.override(max_ride=61))[1].handovers) == 1


@pytest.mark.parametrize("use", [feasible_groups, event_graph, lambda day: simulate(day, traffic=True)])
def test_what_cannot_keep_the_order_names_the_legs(use):
    with pytest.raises(InputError, match='cannot keep request "b" from beginning before "a"'):
        use(DETOUR)


def test_a_path_cover_has_a_return_begin_once_its_riders_are_there():
    fleet = size_fleet(on_line([(0, 5, ANA), (5, 0, ANA | {"time": 20})], []))
    assert (fleet.summary["vehicles"], fleet.tables["chains"]["pickup"].tolist()) == (1, [0, 50])


def test_a_dispatcher_may_not_break_the_order():
    day = DETOUR.replace(requests=DETOUR.requests.assign(earliest_pickup=DETOUR.requests["time"], time=0))
    with pytest.raises(InputError, match='At 0 s, the dispatcher picks up "b" before "a"'):
        simulate(day, dispatch=lambda batch: TOO_SOON)


def test_a_return_that_is_booked_on_the_way_waits_too():
    back = ANA | {"time": 10, "earliest_pickup": 20, "requires": "v1"}
    day = on_line([(0, 5, ANA), (5, 0, back)], [(0,), (5,)], max_wait=40)
    assert times_of(simulate(day, batch=0), "pickup") == {"a": 0, "b": 50}
    assert simulate(day.override(max_wait=29), batch=0).requests["served"].tolist() == [True, False]


def drawn(seed, breaks=True):
    objective = OBJECTIVES[seed % len(OBJECTIVES)]
    penalty = random.Random(seed).choice([None, None, 40, 1e6]) if objective != "vehicles" else None
    instance = with_a_tempting_detour(seed) if seed % 2 else with_returns(seed, parties=2, others=0)
    return instance if breaks else instance.replace(breaks=None), objective, penalty


@cache
def brute_force(seed, breaks):
    instance, objective, penalty = drawn(seed, breaks)
    world = naive.World(instance, objective)
    return world, min((world.rank(*outcome, penalty) for outcome in world.outcomes()), default=None)


def assert_claims_hold(world, best, result, penalty):
    served = set(result.requests["request"][result.requests["served"]])
    found = world.rank(served, result.cost, result.summary["vehicles_used"], penalty)
    if result.status == "optimal":
        assert found == pytest.approx(best)
    elif result.bound is not None and found[:2] == best[:2]:
        penalties = found[2] - result.cost
        assert result.bound + penalties <= best[2] + 1e-6


# In each of these, the plan that ignores the order breaks it.
CLASHING = [1, 19, 57, 61, 113, 10, 29, 91, 97, 101, 135, 165, 221, 241, 253, 371, 20, 92, 100, 150, 168]


@seeds([*CLASHING, *range(3, 50, 6)], quick=3, in_ci=5)
@pytest.mark.parametrize("method", ["vga", "events", "routes"])
def test_the_exact_methods_equal_a_brute_force(seed, method):
    instance, objective, penalty = drawn(seed, breaks=method != "events")
    world, best = brute_force(seed, method != "events")
    result = solve(instance, method=method, objective=objective, reject_penalty=penalty, gap=0, threads=1)
    if best is None:
        assert result.status == "infeasible"
        return
    assert check(instance, result).violations == ()
    assert result.status == "optimal" or method == "routes"
    assert_claims_hold(world, best, result, penalty)


@seeds([1, 29, 61, 101, 151, 241], quick=3)
def test_the_bound_of_a_search_that_is_cut_short_holds(seed, monkeypatch):
    instance, objective, penalty = drawn(seed)
    world, best = brute_force(seed, True)
    monkeypatch.setattr(search, "MOST_PARTS", 2)
    result = solve(instance, method="vga", objective=objective, reject_penalty=penalty, gap=0, threads=1)
    assert (result.status, result.summary["stopped_by"]) == ("feasible", "order_of_legs")
    assert_claims_hold(world, best, result, penalty)


@seeds(range(100), quick=4, in_ci=10)
def test_routes_are_timed_as_by_a_brute_force(seed):
    """The routes are the best that ignore the order, so most have to wait and many cannot."""
    instance = with_returns(seed, parties=3, others=2, horizon=60)
    loose = solve(unlinked(instance), method="insertion", objective="time")
    if loose.cost is None:
        assert not naive.World(instance).has_a_plan()
        return
    instance = instance.replace(requests=instance.requests[loose.requests["served"]])
    stops = loose.stops[loose.stops["action"] != "break"]
    routes = {
        vehicle: tuple(stops.loc[stops["vehicle"] == vehicle, ["request", "action"]].itertuples(index=False, name=None))
        for vehicle in instance.vehicles["id"]
    }
    least = naive.World(instance, "delay").plan_cost(routes)
    if least == math.inf:
        with pytest.raises(InputError, match="has brought its riders there"):
            evaluate(instance, routes, objective="delay")
    else:
        plan = evaluate(instance, routes, objective="delay")
        assert (plan.cost, check(instance, plan).violations) == (pytest.approx(float(least)), ())


@seeds(range(40), quick=3)
@pytest.mark.parametrize("method", ["lns", "insertion"])
def test_the_heuristics_keep_the_order(seed, method):
    instance = with_returns(seed, parties=7, others=4, vehicles=5, horizon=150)
    objective = OBJECTIVES[seed % len(OBJECTIVES)]
    result = solve(instance, method=method, objective=objective)
    if result.cost is None:
        assert "onboard" in instance.requests
        return
    assert check(instance, result).violations == ()
    assert evaluate(instance, result, objective=objective).stops.equals(result.stops)


@seeds(range(100), quick=3, in_ci=6)
def test_a_simulation_keeps_the_order_and_resumes(seed, tmp_path, monkeypatch):
    instance = with_returns(seed, parties=4, others=3, vehicles=4, horizon=150)
    if solve(instance, method="insertion").cost is None:
        assert "onboard" in instance.requests
        return
    rng = random.Random(seed)
    options = {
        "dispatch": rng.choice(["insertion", "insertion", "vga"]),
        "objective": rng.choice(OBJECTIVES),
        "batch": rng.choice([0, 10, 25]),
        "leave": rng.choice(["early", "late"]),
        "tighten": rng.random() < 0.3,
        "threads": 1,
        "checkpoint": tmp_path / "checkpoint.npz",
    }
    if options["dispatch"] == "vga":
        options["lookahead"] = rng.choice([15, math.inf])
    turns = count()
    monkeypatch.setattr(Checkpoint, "due", lambda _: next(turns) <= seed % 4)
    run = simulate(instance, **options)
    assert check(instance, run).violations == ()
    assert simulate(instance, resume=True, **options).stops.equals(run.stops)


@seeds(range(40), quick=3)
def test_each_batch_can_be_made_an_instance_and_solved(seed):
    instance = with_returns(seed, parties=3, others=2, horizon=100)
    instance = instance.replace(requests=instance.requests.drop(columns="onboard", errors="ignore"))

    def by_solve(batch):
        stops = solve(batch.instance(), method="insertion").stops
        stops = stops[stops["action"] != "break"]
        return {
            vehicle: list(zip(own["request"], own["action"], strict=True)) for vehicle, own in stops.groupby("vehicle")
        }

    assert check(instance, simulate(instance, dispatch=by_solve, batch=15)).violations == ()


@pytest.mark.parametrize("stop_time", [0, 12])
@pytest.mark.parametrize("method", ["vga", "events", "lns", "insertion", "simulate"])
def test_one_vehicle_lets_the_riders_off_before_it_takes_them_back(method, stop_time):
    legs = [(0, 3, ANA | {"time": None, "arrive_by": 200}), (3, 0, ANA | {"time": 185})]
    day = on_line(legs, [(0,)], stop_time=stop_time, max_early=30, max_wait=60)
    result = simulate(day, batch=0) if method == "simulate" else solve(day, method=method)
    assert result.stops["request"].tolist() == ["a", "a", "b", "b"]
    assert check(day, result)
