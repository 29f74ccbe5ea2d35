"""`check` rejects a corrupted result of each kind."""

import subprocess
import sys

import pandas as pd
import pytest

from fleetform import InputError, Result, check, solve
from fleetform.simulate import simulate

from cases import on_line

INSTANCE = on_line(
    [
        (1, 3, {"earliest_pickup": 20, "latest_pickup": 30, "latest_dropoff": 90, "max_ride": 40}),
        (2, 4, {"passengers": 2}),
        (0, 5, {"onboard": "v1"}),
    ],
    [(0, {"capacity": 2, "start": 5, "end": 200, "end_node": 0}), (4,)],
    stop_time=2,
)
PLAN = [
    ("v0", "a", "pickup", 1, 20),
    ("v0", "a", "dropoff", 3, 40),
    ("v0", "b", "pickup", 2, 54),
    ("v0", "b", "dropoff", 4, 74),
    ("v1", "c", "dropoff", 5, 10),
]
COLUMNS = ["vehicle", "request", "action", "node", "time"]


def kinds(result, instance=INSTANCE):
    return {violation.kind for violation in check(instance, result).violations}


def plan(rows):
    return Result({}, {"stops": pd.DataFrame(rows, columns=COLUMNS)})


def changed(row, rows=PLAN, **cells):
    return [
        tuple((dict(zip(COLUMNS, old, strict=True)) | cells).values()) if n == row else old
        for n, old in enumerate(rows)
    ]


def test_the_plan_worked_by_hand_is_valid():
    verdict = check(INSTANCE, plan(PLAN))
    assert verdict
    assert (verdict.served, verdict.drive_seconds, verdict.vehicle_km) == (3, 110, 1.1)


@pytest.mark.parametrize(
    ("kind", "rows"),
    [
        ("unknown_vehicle", [*PLAN, ("v7", "a", "pickup", 1, 20)]),
        ("unknown_request", [*PLAN, ("v1", "z", "pickup", 1, 99)]),
        ("unknown_node", [*PLAN, ("v1", "a", "pickup", 77, 99)]),
        ("unknown_action", [*PLAN, ("v1", "a", "wave", 1, 99)]),
        ("wrong_node", changed(4, node=4)),
        ("served_twice", [*PLAN, ("v1", "b", "pickup", 2, 60), ("v1", "b", "dropoff", 4, 80)]),
        ("not_on_board", [*PLAN[:2], *PLAN[3:]]),
        ("not_delivered", PLAN[:4]),
        ("not_delivered", [*PLAN[:3], PLAN[4]]),
        ("capacity", [PLAN[0], ("v0", "b", "pickup", 2, 32), ("v0", "a", "dropoff", 3, 42), *PLAN[3:]]),
        ("too_fast", changed(3, time=73.99)),
        ("short_stop", changed(2, time=53)),
        ("early_pickup", changed(0, time=19)),
        ("late_pickup", [("v0", "a", "pickup", 1, 31), ("v0", "a", "dropoff", 3, 51), PLAN[4]]),
        ("long_ride", [PLAN[0], ("v0", "a", "dropoff", 3, 61), PLAN[4]]),
        ("after_shift", changed(3, time=159)),
        ("before_shift", changed(4, time=-1)),
    ],
)
def test_each_kind_of_broken_stop(kind, rows):
    assert kinds(plan(rows)) == {kind}


@pytest.mark.parametrize(
    ("limit", "kind"), [("max_delay", "late_dropoff"), ("max_wait", "late_pickup"), ("max_ride", "long_ride")]
)
def test_the_service_rule_is_checked(limit, kind):
    assert kinds(plan(PLAN), INSTANCE.override(**{limit: 19})) == {kind}


def test_a_rider_cannot_change_vehicle():
    assert kinds(plan([*PLAN[:3], PLAN[4], ("v1", "b", "dropoff", 4, 80)])) == {"not_on_board", "not_delivered"}


@pytest.mark.parametrize(
    "key", ["served", "rejected", "requests", "drive_seconds", "vehicle_km", "mean_wait", "mean_delay", "cost"]
)
def test_each_false_figure(key):
    result = solve(INSTANCE, method="insertion")
    assert kinds(Result({**result.summary, key: result.summary[key] + 0.01}, result.tables)) == {"wrong_summary"}


@pytest.mark.parametrize("change", [{"bound": None}, {"bound": 1e6}, {"gap": 0.5}, {"bound": 0, "gap": 1}])
def test_a_certificate_that_does_not_add_up(change):
    result = solve(INSTANCE)
    assert kinds(Result({**result.summary, **change}, result.tables)) == {"wrong_certificate"}


@pytest.mark.parametrize(
    ("kind", "name", "corrupt"),
    [
        ("wrong_request_row", "requests", lambda rows: rows.iloc[1:]),
        ("wrong_request_row", "requests", lambda rows: pd.concat([rows, rows])),
        ("wrong_request_row", "requests", lambda rows: rows.assign(served=False)),
        ("wrong_request_row", "requests", lambda rows: rows.assign(vehicle="v1")),
        ("wrong_request_row", "requests", lambda rows: rows.assign(delay=rows["delay"] + 1)),
        ("broken_promise", "requests", lambda rows: rows.assign(promised_pickup=rows["promised_pickup"] - 1)),
        ("broken_promise", "stops", lambda rows: rows[rows["request"] != "b"]),
        ("bad_leg", "legs", lambda rows: rows.iloc[1:]),
        ("bad_leg", "legs", lambda rows: rows.assign(length=rows["length"] - 1)),
        ("bad_leg", "legs", lambda rows: rows.assign(end=rows["end"] - 1)),
        ("bad_leg", "legs", lambda rows: rows[rows["purpose"] != "shift_end"]),
    ],
)
def test_corrupted_tables_of_a_simulation(kind, name, corrupt):
    result = simulate(INSTANCE, batch=5, tighten=True)
    assert kinds(result) == set()
    assert kind in kinds(Result(result.summary, {**result.tables, name: corrupt(result.tables[name])}))


def test_recorded_overrides_apply_unless_others_are_given():
    instance = on_line([(3, 4), (3, 4)], [(0, {"capacity": 1})], max_wait=5)
    result = solve(instance.override(max_wait=float("inf"), capacity=2, vehicles=2))
    assert result.summary["served"] == 2
    assert kinds(result, instance) == set()
    assert kinds(result, instance.override(capacity=1)) == {"capacity"}


def test_files_are_named_by_line(tmp_path):
    plan(changed(3, time=60)).stops.to_csv(tmp_path / "stops.csv", index=False)
    for path in (tmp_path, tmp_path / "stops.csv"):
        assert "stops.csv, line 5: too_fast" in str(check(INSTANCE, path))
    (tmp_path / "summary.json").write_text('{\n"cost": }')
    with pytest.raises(InputError, match=r"summary\.json, line 2"):
        check(INSTANCE, tmp_path)


def test_the_checker_shares_nothing_with_the_search():
    script = (
        "import sys, fleetform, pandas as pd; from fleetform.instances import generate_grid;"
        "grid = generate_grid();"
        "trip = grid.requests.iloc[0];"
        "rows = [(0, 0, 'pickup', trip.origin, 0), (0, 0, 'dropoff', trip.destination, 0)];"
        f"assert not fleetform.check(grid, fleetform.Result({{}}, {{'stops': pd.DataFrame(rows, columns={COLUMNS})}}));"
        "assert 'fleetform.heuristics' not in sys.modules and '_travel' not in vars(grid.network)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
