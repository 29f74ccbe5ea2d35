"""Days with several breaks a vehicle: every plan passes `check`, and its sheets can be driven as they are printed."""

import random
from itertools import pairwise

import pandas as pd
import pytest

from fleetform import check, evaluate, solve
from fleetform.report.manifest.calls import Calls
from fleetform.simulate import simulate

import naive
from cases import day_with_breaks, on_line, seeds

TOLERANCE = 1e-6


def with_breaks(instance, *rows):
    return instance.replace(breaks=pd.DataFrame(rows, columns=["vehicle", "earliest", "latest", "duration"]))


def calls_of(result):
    """Each call's action, node and time. A break on the way has the node None."""
    rows = Calls(result).rows
    return [(row.action, None if pd.isna(row.node) else row.node, row.time) for row in rows.itertuples()]


def assert_drivable(day, result):
    """A driver who leaves when the sheet says, and rests where it says, is at each place in time."""
    shifts = day.vehicles
    for vehicle, rows in Calls(result).rows.groupby("vehicle"):
        calls = list(rows.assign(until=rows["until"].fillna(rows["time"])).itertuples())
        assert all(one.until <= following.time + TOLERANCE for one, following in pairwise(calls))
        node, free = shifts["node"][vehicle], shifts["start"][vehicle]
        has_left = False
        for call in calls:
            has_left |= call.action == "start"
            assert has_left or call.node == shifts["node"][vehicle]
            if pd.isna(call.node):
                free += call.until - call.time
                continue
            assert free + day.network.travel_time(node, call.node) <= call.time + TOLERANCE
            node, free = call.node, call.until
        leaves = rows["time"][rows["action"] == "start"].item()
        longest = shifts.reindex(columns=["max_duration"])["max_duration"][vehicle]
        done = rows["time"][rows["action"] != "break"].max()
        assert not done - leaves > longest + TOLERANCE


@seeds(range(40), quick=2, in_ci=5)
def test_every_method_places_its_breaks_where_they_can_be_taken(seed):
    day = day_with_breaks(seed)
    objective = random.Random(seed).choice(["time", "time", "delay"])
    has_a_plan = naive.World(day).has_a_plan()
    for method in ("vga", "routes", "lns", "insertion", "greedy"):
        plan = solve(day, method=method, objective=objective, threads=1)
        assert (plan.cost is not None) == has_a_plan
        if plan.cost is None:
            return
        assert check(day, plan).violations == ()
        assert_drivable(day, plan)
        assert evaluate(day, plan, objective=objective).stops.equals(plan.stops)


@seeds(range(130), quick=3, in_ci=6, also=(57, 124))
def test_a_simulation_takes_its_breaks_where_they_can_be_taken(seed):
    day = day_with_breaks(seed)
    rng = random.Random(seed)
    if solve(day, method="insertion").cost is None:
        assert not naive.World(day).has_a_plan()
        return
    run = simulate(
        day,
        dispatch=rng.choice(["insertion", "insertion", "vga"]),
        batch=rng.choice([0, 7, 30]),
        rebalance=rng.choice(["none", "none", "requests"]),
        leave=rng.choice(["early", "late"]),
        threads=1,
    )
    assert check(day, run).violations == ()
    assert_drivable(day, run)


def test_a_break_leaves_the_depot_if_a_later_one_leaves_no_time_to_stay():
    day = with_breaks(on_line([(4, 5, {"time": 230})], [(0,)], max_wait=0), ("v0", 170, 170, 15), ("v0", 200, 215, 30))
    plan = solve(day)
    assert calls_of(plan)[:4] == [("start", 0, 145), ("break", None, 170), ("break", 4, 200), ("pickup", 4, 230)]
    assert check(day, plan)


def test_a_break_at_the_first_stop_begins_only_once_the_vehicle_is_there():
    day = with_breaks(on_line([(4, 5, {"time": 140})], [(0,)], max_wait=0), ("v0", 100, 130, 30))
    assert calls_of(solve(day))[:3] == [("start", 0, 70), ("break", 4, 110), ("pickup", 4, 140)]


@pytest.mark.parametrize(("node", "expected"), [(0, []), (1, ["out for 920 s"]), (None, ["out for 910 s"])])
def test_a_vehicle_that_rests_away_from_its_depot_has_set_out(node, expected, tmp_path):
    day = with_breaks(on_line([(1, 2, {"time": 1000})], [(0, {"max_duration": 180})]), ("v0", 100, 120, 60))
    stops = [("v0", None, "break", node, 100), ("v0", "a", "pickup", 1, 1000), ("v0", "a", "dropoff", 2, 1010)]
    table = pd.DataFrame(stops, columns=["vehicle", "request", "action", "node", "time"], dtype=object)
    table.to_csv(tmp_path / "stops.csv", index=False)
    found = check(day, tmp_path / "stops.csv").violations
    assert [violation.kind for violation in found] == ["long_route"] * len(expected)
    assert all(text in violation.message for text, violation in zip(expected, found, strict=True))


def unused_van(**shift):
    """It has 50 s to drive, and a break of 30 s that would fall on the way."""
    day = on_line([(1, 2, {"time": 150, "requires": "lift"})], [(0, {"end_node": 5, **shift})])
    return with_breaks(day, ("v0", 20, 20, 30))


def test_a_break_on_the_way_counts_for_the_duration_of_an_unused_vehicle():
    plan = solve(unused_van(end=90, max_duration=80))
    assert plan.stops["node"].isna().tolist() == [True]
    too_long = unused_van(end=90, max_duration=79)
    assert [violation.kind for violation in check(too_long, plan).violations] == ["long_route"]
    assert solve(too_long).status == "infeasible"


@pytest.mark.parametrize("run", [solve, simulate])
def test_an_unused_vehicle_rests_at_its_depot_to_keep_its_duration(run):
    day = unused_van(end=100, max_duration=50)
    result = run(day)
    assert result.stops[["action", "node", "time"]].to_numpy().tolist() == [["break", 0, 20]]
    assert check(day, result)


def test_a_break_that_cannot_fall_due_rules_out_no_method():
    day = with_breaks(on_line([(0, 1)], [(0, {"end": 100})], serve_all=True), ("v0", 50, 100, 10))
    plan = solve(day)
    assert (plan.summary["settings"]["method"], plan.status, plan.cost) == ("events", "optimal", 10)
