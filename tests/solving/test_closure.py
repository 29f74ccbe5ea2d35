"""Matrices that break the triangle inequality: plans keep them as given, and bounds hold for every such plan."""

import random
from collections import Counter
from functools import cache

import numpy as np
import pandas as pd
import pytest

from fleetform import Cutoffs, InputError, Instance, Network, Service, check, embed, solve
from fleetform.network import from_matrix
from fleetform.routing import closure
from fleetform.simulate import simulate

import naive
from cases import real_service, seeds, with_returns

OBJECTIVES = ["cost", "vehicles", "time", "delay", "cost", "distance", "time"]
WAYS = {
    "vga": {"method": "vga"},
    "priced": {"cutoffs": Cutoffs(max_groups=2)},
    "events": {"method": "events"},
    "routes": {"method": "routes"},
}
IDS = ["home", "school", "clinic"]
TIMES = [[0, 200, 900], [200, 0, 200], [900, 200, 0]]
TO_THE_CLINIC = {"origin": "home", "destination": "clinic", "latest_dropoff": 600}
TO_SCHOOL = {"origin": "home", "destination": "school"}


def town(requests, times=TIMES, lengths=None, van=None, **service):
    rows = pd.DataFrame([{"id": number, "time": 0, **row} for number, row in enumerate(requests)])
    vans = pd.DataFrame([{"id": "van", "node": "home", "capacity": 4, **(van or {})}])
    return Instance(from_matrix(times, IDS, lengths), rows, vans, Service(**service))


def outcome(instance, **options):
    plan = solve(instance, gap=0, **options)
    assert plan.cost is None or check(instance, plan).violations == ()
    return plan.status, plan.summary["served"], plan.cost, plan.requests["reason"].dropna().tolist()


def test_no_vehicle_drives_by_a_place_where_it_does_not_stop():
    assert outcome(town([TO_THE_CLINIC])) == ("optimal", 0, 0, ["no vehicle in time"])


@pytest.mark.parametrize("method", ["vga", "events", "routes", None])
def test_another_riders_stop_is_a_shortcut(method):
    assert outcome(town([TO_THE_CLINIC, TO_SCHOOL]), method=method) == ("optimal", 2, 400, [])


def test_a_shortcut_takes_a_stop():
    instance = town([TO_THE_CLINIC, TO_SCHOOL], stop_time=101)
    assert outcome(instance) == ("optimal", 1, 200, ["no vehicle in time"])


def test_a_shortcut_that_no_plan_has_leaves_the_number_served_open():
    trips = [TO_THE_CLINIC, TO_SCHOOL | {"earliest_pickup": 5000}]
    instance = town([*trips, TO_THE_CLINIC | {"latest_dropoff": 399}])
    assert outcome(instance) == ("feasible", 1, 200, ["not chosen", "no vehicle in time"])
    summary = solve(instance).summary
    assert (summary["stopped_by"], summary["served_bound"]) == ("triangle_inequality", 2)
    assert solve(town(trips, serve_all=True)).status == "unknown"


def test_a_rider_without_a_direct_path_may_go_by_other_stops():
    times = np.where(np.array(TIMES) == 900, np.inf, TIMES)
    assert outcome(town([TO_THE_CLINIC], times)) == ("optimal", 0, 0, ["no route"])
    instance = town([TO_THE_CLINIC, TO_SCHOOL], times, times, max_delay=60)
    assert outcome(instance, objective="delay") == ("optimal", 2, 0, [])
    run = simulate(instance, batch=10)
    assert (run.summary["served"], check(instance, run).violations) == (2, ())


def test_a_shift_that_only_a_shortcut_could_end_is_not_called_infeasible():
    van = {"end_node": "clinic", "end": 500}
    assert outcome(town([TO_SCHOOL], van=van))[0] == "unknown"
    assert outcome(town([TO_SCHOOL], van=van | {"end": 399}))[0] == "infeasible"


def test_lengths_that_alone_break_the_inequality_cost_no_proof():
    instance = town([TO_THE_CLINIC, TO_SCHOOL], [[0, 200, 400], [200, 0, 200], [400, 200, 0]], TIMES)
    assert instance.network.travel_length("home", "clinic") == 900
    assert outcome(instance, method="events") == ("optimal", 2, 400, [])
    embed(instance, method="events")


def test_what_needs_the_inequality_names_the_way_out():
    with pytest.raises(InputError, match="pass through=True to from_matrix"):
        embed(town([TO_THE_CLINIC, TO_SCHOOL]), method="events")


@pytest.mark.parametrize("method", ["vga", "events", None])
def test_with_too_many_places_nothing_is_claimed(method, monkeypatch):
    monkeypatch.setattr(closure, "MOST_NODES", 2)
    plan = solve(town([TO_THE_CLINIC | {"latest_dropoff": 300}, TO_SCHOOL]), method=method)
    assert (plan.status, plan.summary["stopped_by"], plan.bound) == ("feasible", "triangle_inequality", None)
    assert plan.requests["reason"].dropna().tolist() == ["not chosen"]


def test_with_too_many_places_a_blank_proves_no_infeasibility(monkeypatch):
    monkeypatch.setattr(closure, "MOST_NODES", 2)
    times = np.where(np.array(TIMES) == 900, np.inf, TIMES)
    assert solve(town([TO_THE_CLINIC, TO_SCHOOL], times, serve_all=True)).status in ("feasible", "unknown")


def distorted(instance, seed):
    """On a matrix in which some drives are far slower than by the roads, and a few are blank."""
    rng = random.Random(f"matrix {seed}")
    ids = instance.network.nodes["id"].tolist()
    times = instance.network.travel_times(ids, ids).round(1)
    riding = instance.requests.dropna(subset="onboard") if "onboard" in instance.requests else instance.requests[:0]
    under_way = set(zip(riding["origin"], riding["destination"], strict=True))
    for source, target in np.ndindex(times.shape):
        blank = [] if (ids[source], ids[target]) in under_way else [np.inf]
        times[source, target] += rng.choice([0] * 7 + [1, 3, 10, 25, 40, *blank])
    lengths = [[rng.randint(1, 90) for _ in ids] for _ in ids]
    return instance.replace(network=from_matrix(times, ids, lengths))


@cache
def drawn(seed, breaks):
    objective = OBJECTIVES[seed % len(OBJECTIVES)]
    penalty = random.Random(seed).choice([None, None, 25, 1e6]) if objective != "vehicles" else None
    if seed % 4 == 3 and breaks:
        instance = with_returns(seed, parties=1, vehicles=2)
    else:
        instance = real_service(seed, breaks=breaks, penalties=objective != "vehicles", requests=8, vehicles=2)
    # The brute force takes thirty times as long for each further request.
    instance = distorted(instance.replace(requests=instance.requests[:3]), seed)
    world = naive.World(instance, objective)
    return instance, objective, penalty, world, list(world.outcomes())


def judged(seed, way):
    """What the solve came to. All that it claims must hold for every plan of the brute force."""
    instance, objective, penalty, world, plans = drawn(seed, way != "events")
    result = solve(instance, objective=objective, reject_penalty=penalty, gap=0, threads=1, **WAYS[way])
    summary = result.summary
    if result.cost is None:
        assert result.status == "unknown" or not plans
        return result.status
    assert check(instance, result).violations == ()
    reasons = result.requests.set_index("request")["reason"]
    hopeless = set(reasons.index[reasons.notna() & (reasons != "not chosen")])
    assert not any(served & hopeless for served, *_ in plans)

    own = world.rank(set(reasons.index[reasons.isna()]), result.cost, summary["vehicles_used"], penalty)
    ranks = [world.rank(*plan, penalty) for plan in plans]
    if result.status == "optimal":
        assert own == pytest.approx(min(ranks))
    if result.bound is not None:
        paid = own[2] - result.cost
        rivals = [value for rejected, vehicles, value in ranks if rejected == own[0] and vehicles <= own[1]]
        assert result.bound + paid <= min(rivals) + 1e-6
    assert summary.get("served_bound", np.inf) >= max(len(served) for served, *_ in plans)
    assert all(vehicles >= summary.get("vehicles_bound", 0) for rejected, vehicles, _ in ranks if rejected <= own[0])
    has_shortcuts = any(
        by_stops[0] < world.roads[pair][0] - 1e-6
        for pair, by_stops in naive.all_pairs(instance.network, set(instance.requests["origin"])).items()
    )
    return result.status if has_shortcuts else "metric"


@pytest.mark.parametrize("way", WAYS)
def test_every_claim_holds_for_the_matrix_as_given(way):
    statuses = Counter(judged(seed, way) for seed in (1, 4, 7, 17, 24))
    assert statuses["optimal"] >= 2
    assert statuses["feasible"] >= 2


@seeds(range(120), quick=0)
def test_every_claim_holds_on_more_matrices(seed):
    for way in WAYS:
        judged(seed, way)


@seeds(range(12), quick=2)
def test_heuristics_and_simulations_keep_the_matrix(seed):
    instance = distorted(real_service(seed, requests=14, vehicles=5, horizon=120), seed)
    for method in ("lns", "insertion", "vga"):
        plan = solve(instance, method=method)
        if plan.cost is None:
            return
        assert check(instance, plan).violations == ()
    for dispatch in ("vga", "insertion"):
        assert check(instance, simulate(instance, batch=5, dispatch=dispatch)).violations == ()


def test_a_closed_node_where_nobody_stops_costs_no_proof():
    edges = [("a", "gate", 1), ("gate", "b", 1), ("a", "b", 50)]
    roads = Network(
        pd.DataFrame({"id": ["a", "gate", "b"], "through": [True, False, True]}),
        pd.DataFrame(edges, columns=["source", "target", "time"]).assign(length=1),
    )
    trip = pd.DataFrame([{"id": 1, "time": 0, "origin": "a", "destination": "b"}])
    instance = Instance(roads, trip, pd.DataFrame([{"id": 1, "node": "a", "capacity": 1}]), Service())
    assert outcome(instance) == ("optimal", 1, 50, [])
    embed(instance, method="events")
