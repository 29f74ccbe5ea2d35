"""A false figure makes `check` fail, unless the manual says that it cannot be verified."""

import copy
import json
import re
from functools import cache
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
import pytest

from fleetform import InputError, Result, check, embed, evaluate, solve, solve_model
from fleetform.instances import generate_grid
from fleetform.simulate import simulate
from fleetform.solving.demo import run_demo
from fleetform.solving.methods.table import METHODS

from cases import mostly_slow, on_line, random_instance, real_service, seeds

pytestmark = pytest.mark.usefixtures("in_this_process")

MANUAL = (Path(__file__).parent.parent.parent / "docs/formats.md").read_text(encoding="utf-8")
TABLE = MANUAL.partition("### What check cannot verify")[2].split("\n\n")[2]
UNVERIFIED = {key for row in TABLE.splitlines() for key in re.findall(r"`(\w+)`", row.split("|")[1])}
REMOVED = object()

TOWN = generate_grid(size=4, requests=14, vehicles=3, duration=400).override(max_wait=60, stop_time=5)
TOWN = TOWN.replace(stations=pd.DataFrame({"id": [0, 1], "node": [0, 15]}))
SERVICE = on_line(
    [
        (1, 4, {"name": "A", "reject_penalty": 500}),
        (2, 5, {"passengers": 2, "service_time": 3}),
        (5, 0, {"time": 100, "earliest_pickup": 150}),
        (0, 3, {"passengers": 9, "reject_penalty": 7}),
        (4, 2, {"onboard": "v1"}),
    ],
    [(0, {"end_node": 0}), (3,), (5,)],
    stop_time=2,
    max_wait=100,
).override(fixed_cost=10, cost_per_km=2, cost_per_hour=30)
SERVICE = SERVICE.replace(
    breaks=pd.DataFrame({"vehicle": ["v0", "v1"], "earliest": 60, "latest": 90, "duration": 20}),
    zero=pd.Timestamp("2026-03-02T07:00", tz="Europe/Prague").to_pydatetime(),
)
SMALL = on_line([(1, 4), (2, 5), (5, 0), (3, 3)], [(0,), (5,)], max_wait=100)


def embedded(instance):
    model = pyo.ConcreteModel()
    model.plan = embed(instance)
    model.objective = pyo.Objective(expr=model.plan.cost + 1000 * model.plan.rejected + 1)
    solve_model(model)
    return model.plan.result()


def by_insertion(**options):
    return lambda instance: simulate(instance, dispatch="insertion", **options)


RUNS = {
    **{name: (SMALL, lambda town, name=name: solve(town, method=name, time_limit=1)) for name in METHODS},
    **{
        objective: (SERVICE, lambda town, objective=objective: solve(town, method="vga", objective=objective))
        for objective in ("time", "distance", "delay", "cost")
    },
    "vehicles": (
        SERVICE.replace(requests=SERVICE.requests.drop(columns="reject_penalty")),
        lambda town: solve(town, method="vga", objective="vehicles"),
    ),
    "chosen method": (SMALL, solve),
    "evaluate": (SERVICE, lambda town: evaluate(town, solve(town, method="insertion"))),
    "embedded": (SMALL, embedded),
    "simulated service": (SERVICE, simulate),
    "rebalancing": (TOWN, by_insertion(rebalance="stations")),
    "warm-up": (TOWN, by_insertion(rebalance="requests", warm_up=100, until=350)),
    "traffic": (TOWN, by_insertion(traffic=True)),
    "estimate": (TOWN, by_insertion(estimate="straight-line")),
    "look-ahead": (SERVICE, lambda town: simulate(town, lookahead=20)),
    "simulated multipath": (TOWN, lambda town: simulate(town, dispatch="multipath")),
    "private": (TOWN, lambda town: simulate(town, dispatch="private")),
}


@cache
def run(name):
    instance, make = RUNS[name]
    return instance, make(instance)


def kinds(instance, result, tables=None, **figures):
    changed = Result({**result.summary, **figures}, {**result.tables, **(tables or {})})
    return {violation.kind for violation in check(instance, changed).violations}


def falsehoods(value, path=()):
    """The place of each figure, nested ones too, with each false value for it."""
    if path:
        yield path, REMOVED
        yield from [(path, None)] if value is not None else [(path, 1)]
    if isinstance(value, dict):
        yield from [((*path, "another"), 1)] if path and path != ("table_rows",) else []
        for key in value.keys() - (() if path else UNVERIFIED):
            yield from falsehoods(value[key], (*path, key))
    elif isinstance(value, int):
        yield from ((path, value + step) for step in (1, -1))
    elif isinstance(value, float):
        yield from ((path, value + step) for step in (0.01, -0.01))
    elif value is not None:
        yield path, "another"


def with_falsehood(summary, path, value):
    changed = parent = copy.deepcopy(summary)
    for key in path[:-1]:
        parent = parent[key]
    if value is REMOVED:
        del parent[path[-1]]
    else:
        parent[path[-1]] = value
    return changed


@pytest.mark.parametrize("name", mostly_slow(RUNS, ["vehicles", "embedded", "traffic"]))
def test_each_false_figure_fails_unless_the_manual_lists_it(name):
    instance, result = run(name)
    assert check(instance, result).violations == ()
    passing = [
        (path, value)
        for path, value in falsehoods(result.summary)
        if check(instance, Result(with_falsehood(result.summary, path, value), result.tables))
    ]
    assert passing == []


@pytest.mark.slow
@pytest.mark.parametrize("name", ["vehicles", "warm-up"])
def test_each_false_figure_fails_in_a_folder_too(name, tmp_path):
    instance, result = run(name)
    result.write(tmp_path)
    assert check(instance, tmp_path).violations == ()
    for path, value in falsehoods(result.summary):
        (tmp_path / "summary.json").write_text(json.dumps(with_falsehood(result.summary, path, value)))
        if path == ("format",) and value is not REMOVED:
            # Results have format 2 as well, so that one is no fault.
            unknown = 3 if value == 2 else value
            (tmp_path / "summary.json").write_text(json.dumps(with_falsehood(result.summary, path, unknown)))
            with pytest.raises(InputError, match="format"):
                check(instance, tmp_path)
        else:
            assert not check(instance, tmp_path), (path, value)


@pytest.mark.slow
def test_the_manual_lists_only_keys_that_results_have():
    keys = {key for name in RUNS for key in run(name)[1].summary} | set(run_demo().result.summary)
    # These two need a search that is cut short, and a run that fails.
    assert UNVERIFIED - keys == {"served_bound", "message"}


@pytest.mark.parametrize(
    "figures",
    [
        {"vehicles_bound": 99},
        {"vehicles_bound": 0},
        {"vehicles_bound": None},
        {"served_bound": 1},
        {"served_bound": 5},
        {"served_bound": 99, "status": "feasible"},
        {"status": "infeasible"},
        {"status": None},
        {"stopped_by": "time_limit"},
        {"bound": "none"},
    ],
)
def test_a_bound_or_a_status_must_fit_the_plan(figures):
    assert "wrong_certificate" in kinds(*run("vehicles"), **figures)


def test_a_bound_that_leaves_the_plan_unproved_is_accepted():
    instance, result = run("vehicles")
    figures = {"status": "feasible", "stopped_by": "time_limit", "served_bound": 5, "vehicles_bound": 1}
    assert kinds(instance, result, **figures, proved_by=None) == set()


@pytest.mark.parametrize(
    ("name", "table", "columns"),
    [
        (
            "vehicles",
            "requests",
            "pickup dropoff wait ride delay time passengers origin destination clock pickup_clock",
        ),
        ("vehicles", "duties", "vehicle start end"),
        ("vehicles", "progress", "served cost bound"),
        ("vehicles", "stops", "clock"),
        ("traffic", "requests", "ride_km direct_km detour_km shared late accepted"),
        ("rebalancing", "legs", "load purpose"),
        ("rebalancing", "fleet", "requests km empty_km"),
        ("rebalancing", "links", "vehicles density occupancy mean_time"),
        ("rebalancing", "batches", "batch accepted active"),
        ("rebalancing", "states", "time idle to_pickup stopping returning carrying_1 busy on_board occupancy waiting"),
    ],
)
def test_a_false_or_blank_cell_in_a_derived_column_fails(name, table, columns):
    instance, result = run(name)
    for column in columns.split():
        rows = result.tables[table].astype({column: object})
        row = rows[column].last_valid_index()
        true = rows.loc[row, column]
        false = (not true) if isinstance(true, bool) else "another" if isinstance(true, str) else true + 7
        for cell in (false, None) if true else (false,):
            rows.loc[row, column] = cell
            assert kinds(instance, result, {table: rows}) & {"wrong_row", "wrong_request_row"}, (column, cell)


@pytest.mark.parametrize("table", ["requests", "legs", "batches", "states", "links"])
def test_figures_are_not_vouched_for_without_their_table(table, tmp_path):
    instance, result = run("rebalancing")
    result.write(tmp_path)
    (tmp_path / f"{table}.csv").unlink()
    assert not check(instance, tmp_path)


def test_another_tools_summary_may_state_only_some_figures():
    instance, result = run("vehicles")
    stops = {"stops": result.stops}
    assert kinds(instance, Result({"served": 4, "mean_wait": None}, stops)) == set()
    assert kinds(instance, Result({"served": 4, "vehicles_used": 99}, stops)) == {"wrong_summary"}


def test_a_leg_that_is_accepted_with_its_rider_on_board_is_no_batchs():
    legs = [(0, 2, {"onboard": "v0", "together": "x"}), (2, 4, {"together": "x"}), (1, 3)]
    instance = on_line(legs, [(0,)])
    result = simulate(instance, dispatch="insertion", batch=0)
    assert (result.summary["served"], check(instance, result).violations) == (3, ())


@seeds(range(40), quick=3)
def test_the_true_figures_of_random_runs_pass(seed):
    service = real_service(seed, requests=20, horizon=200)
    plain = random_instance(seed, requests=20, horizon=200)
    for instance, options in (
        (service, {"batch": 10}),
        (service, {"batch": 0, "leave": "late", "until": 150}),
        (plain, {"traffic": True, "rebalance": "requests", "warm_up": 5}),
    ):
        plan = solve(instance, method="insertion")
        if plan.status != "infeasible":
            assert check(instance, plan).violations == ()
            assert check(instance, simulate(instance, dispatch="insertion", **options)).violations == ()
