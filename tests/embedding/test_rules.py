"""A user's own rules and costs on routes, against a brute force over all routes."""

import random
from itertools import groupby
from math import inf

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from fleetform import Cutoffs, InputError, check, embed, solve_model
from fleetform.heuristics.labelling.forward import measures
from fleetform.instances import generate_grid
from fleetform.simulate import simulate
from fleetform.solving.embedding import functions

from assignments import Assignments, loose_instance, small_instance, with_breaks
from cases import OBJECTIVES, on_line, seeds

pytestmark = pytest.mark.usefixtures("in_this_process")

TOWN = generate_grid(size=5, requests=8, vehicles=3, duration=60, seed=2).override(max_delay=150)
FARE = 40
ONE_SEAT = {"id": "v0", "node": 3, "capacity": 1}


def model_of(instance, **options):
    model = pyo.ConcreteModel()
    model.plan = embed(instance, **options)
    model.objective = pyo.Objective(expr=model.plan.cost + 1000 * model.plan.rejected)
    return model


def case(seed):
    return [small_instance, loose_instance, small_instance, with_breaks][seed % 4](seed)


# Each rule twice: on a frame of many routes, as a user would write it; and for one route, by hand.


def per_route(routes, values, total="sum"):
    return values.groupby("route").agg(total).reindex(range(len(routes)), fill_value=0)


def rides(stops, column):
    """A row per route and rider, with the column's value at the pickup and at the drop-off."""
    table = stops.assign(value=column).pivot(index=["route", "request"], columns="action", values="value")
    return table.reindex(columns=["pickup", "dropoff"])


def not_lifo(routes):
    both = rides(routes.stops, routes.stops.index).dropna().reset_index()
    pairs = both.merge(both, on="route").set_index("route")
    return per_route(routes, pairs.eval("pickup_x < pickup_y < dropoff_x < dropoff_y").astype(bool)) > 0


def is_lifo(route):
    picked = {request for request, action in route["order"] if action == "pickup"}
    stack = []
    for request, action in route["order"]:
        if action == "pickup":
            stack.append(request)
        elif request in picked and stack.pop() != request:
            return False
    return True


def too_many_stops(routes):
    stops = routes.stops
    halts = (stops["node"] != stops.groupby("route")["node"].shift()).groupby(stops["route"]).cumsum()
    both = rides(stops, halts).fillna(0)
    return per_route(routes, both["dropoff"] - both["pickup"], "max") > 2


def has_few_stops(route):
    """Nobody is on board for more than two arrivals, the last one included."""
    on_board = {name: 0 for name in route["riders"] if (name, "pickup") not in route["order"]}
    for _, halt in groupby(route["stops"], key=lambda stop: stop[2]):
        on_board = {name: count + 1 for name, count in on_board.items()}
        for name, action, *_ in halt:
            if action == "pickup":
                on_board[name] = 0
            elif on_board.pop(name) > 2:
                return False
    return True


def squared_delays(ideal):
    def of(routes):
        home = routes.stops[routes.stops["action"] == "dropoff"].set_index("route")
        return per_route(routes, (home["time"] - home["request"].map(ideal).astype(float)) ** 2)

    return of


@seeds(range(160), quick=4, in_ci=12)
def test_rules_on_routes_equal_brute_force(seed, monkeypatch):
    instance, objective = case(seed), OBJECTIVES[seed % 2]
    every = Assignments(instance, objective)
    if not len(every.plans):
        return
    rng = random.Random(seed)
    monkeypatch.setattr(functions, "CHUNK_STOPS", rng.choice([2000, 500_000]))
    lifo, few_stops, squared, floor = (seed % 5 in (rule, 4) or rng.random() < 0.3 for rule in range(4))
    least_earnings = rng.choice([0, 20, 45])

    def earnings(route):
        return FARE * len(route["riders"]) - route["drive_seconds"] / 2

    def value(route):
        if (lifo and not is_lifo(route)) or (few_stops and not has_few_stops(route)):
            return inf
        if floor and earnings(route) < least_earnings - 1e-9 and route["used"]:
            return inf
        squares = sum(rider["delay"] ** 2 for rider in route["riders"].values())
        return route["cost"] - 1000 * len(route["riders"]) + 0.01 * squares * squared

    values = np.array([value(route) for route in every.routes])
    best = values[every.plans].sum(axis=1).min() + 1000 * len(instance.requests)

    for options in ({}, {"plain": True}):
        model = model_of(instance, objective=objective, **options)
        plan = model.plan
        if lifo:
            plan.forbid(not_lifo)
        if few_stops:
            plan.forbid(too_many_stops)
        if squared:
            ideal = {name: float(request["ideal"]) for name, request in every.world.requests.items()}
            model.objective.expr += 0.01 * plan.total(squared_delays(ideal))
        if floor:
            model.floor = pyo.ConstraintList()
            for van in plan.vehicles:
                earned = plan.total(lambda routes: FARE * routes.requests - routes.drive_seconds / 2, [van])
                model.floor.add(earned >= least_earnings - 5000 * (1 - plan.used[van]))
        outcome = solve_model(model, "scip" if seed % 7 == 6 else "highs", gap=0)
        if best == inf:
            assert outcome.status == "infeasible"
            continue
        assert (outcome.status, outcome.objective) == ("optimal", pytest.approx(best, abs=1e-3))
        result = plan.result()
        assert check(instance, result).violations == ()
        for van, stops in result.stops[result.stops["action"] != "break"].groupby("vehicle"):
            order = tuple(zip(stops["request"], stops["action"], strict=True))
            assert min(value(r) for r in every.routes if (r["vehicle"], r["order"]) == (van, order)) < inf


@seeds(range(120), quick=3, also=[27], in_ci=10)
def test_a_function_sees_every_route_as_it_is(seed):
    instance = case(seed)
    every = Assignments(instance, "time")
    if not len(every.plans):
        return
    seen = {}

    def note(routes):
        of_route = dict(list(routes.stops.groupby("route")))
        for position, (van, *end) in enumerate(zip(routes.vehicle, routes.end_node, routes.end_time, strict=True)):
            stops = of_route.get(position, routes.stops[:0])
            seen[van, *stops.drop(columns="route").round(6).itertuples(index=False, name=None)] = tuple(end)
        return 0

    embed(instance).total(note)
    expected = {}
    for route in (route for route in every.routes if route["drives"]):
        people = {name: every.world.requests[name]["passengers"] for name in route["riders"]}
        load = sum(count for name, count in people.items() if (name, "pickup") not in route["order"])
        stops = []
        for name, action, node, time in route["stops"]:
            load += people[name] if action == "pickup" else -people[name]
            stops.append((name, action, node, round(time, 6), load))
        key = (route["vehicle"], *stops)
        # Of the places for a break that give the same stops, a route has the one with which it ends first.
        expected[key] = min(expected.get(key, route["end"]), route["end"])
    assert seen.keys() == expected.keys()
    for key, (node, time) in expected.items():
        assert seen[key] == (node, pytest.approx(time))


@seeds(range(19, 120, 4), quick=1, in_ci=2)
def test_a_result_ends_when_its_function_saw_it_end(seed):
    instance = with_breaks(seed)
    model = model_of(instance)
    ends = {van: model.plan.total(lambda routes: routes.end_time, [van]) for van in model.plan.vehicles}
    model.objective.expr += sum(ends.values())
    solve_model(model, gap=0)
    result = model.plan.result()
    assert check(instance, result).violations == ()
    duties = result.tables["duties"]
    assert duties["end"].tolist() == pytest.approx([pyo.value(ends[van]) for van in duties["vehicle"]])


def test_a_function_gets_the_routes_in_chunks_and_stops_only_on_request(monkeypatch):
    monkeypatch.setattr(functions, "CHUNK_STOPS", 50)
    block, sizes = embed(TOWN), []
    block.total(lambda routes: sizes.append(len(routes.stops)) or 0)
    assert len(sizes) > 5
    assert max(sizes) < 50 + 2 * len(TOWN.requests)
    monkeypatch.setattr(measures, "measure_times", None)
    block.total(lambda routes: routes.metres + routes.end_node)


def test_a_rule_can_be_switched_off_and_hold_for_some_vehicles():
    model = model_of(TOWN)
    free = solve_model(model, gap=0).objective
    rule = model.plan.forbid(lambda routes: routes.requests > 1, vehicles=[0, 1])
    assert solve_model(model, gap=0).objective > free
    assert model.plan.result().requests["vehicle"].value_counts().drop(2).max() == 1
    rule.deactivate()
    assert solve_model(model, gap=0).objective == free


def test_a_forbidden_idle_route_makes_the_van_take_another_or_leaves_no_plan():
    # The cheapest way home is a, then b.
    model = model_of(on_line([(0, 1, {"onboard": "v0"}), (0, 5, {"onboard": "v0"})], [(2,)]))
    model.plan.forbid(lambda routes: routes.end_node == 5)
    assert (solve_model(model).objective, "".join(model.plan.result().stops["request"])) == (70, "ba")
    model.plan.forbid(lambda routes: routes.end_node == 1)
    assert solve_model(model).status == "infeasible"


@pytest.mark.parametrize("options", [{"cutoffs": Cutoffs(max_groups=1)}, {"method": "routes"}])
def test_on_a_pool_a_rule_is_kept_and_the_bound_holds(options):
    outcomes = []
    for model in (model_of(TOWN), model_of(TOWN, **options)):
        model.plan.forbid(not_lifo)
        outcomes.append(solve_model(model, gap=0))
    assert outcomes[1].bound <= outcomes[0].objective <= outcomes[1].objective
    for _, stops in model.plan.result().stops.groupby("vehicle"):
        assert is_lifo({"order": list(zip(stops["request"], stops["action"], strict=True))})


@pytest.mark.parametrize("plain", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_dispatcher_may_have_rules(plain):
    def one_at_a_time(batch):
        model = model_of(batch, plain=plain)
        model.plan.forbid(lambda routes: per_route(routes, routes.stops.set_index("route")["load"], "max") > 1)
        solve_model(model)
        return model.plan

    run = simulate(TOWN, dispatch=one_at_a_time)
    assert check(TOWN, run).violations == ()
    assert run.summary["served"] > 2
    for _, stops in run.stops.groupby("vehicle"):
        assert stops["action"].tolist() == ["pickup", "dropoff"] * (len(stops) // 2)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda routes: (routes.metres > 0).any(), "True or False for each of its .* routes, not"),
        (lambda routes: routes.stops["load"] > 1, r"routes, not [\d,]+ values"),
        (lambda routes: routes.stops[:1].groupby("route").size() > 0, "not 1 values. .*reindex"),
        (lambda routes: routes.metres, r"True or False for each of its \d+ routes, not \d"),
        (lambda routes: pd.Series(np.nan, range(len(routes))), "not nan"),
        (lambda routes: pd.Series(False, range(len(routes))[::-1]), "labels are in another order"),
        (lambda routes: routes.stops.set_index("route")["load"][: len(routes)] > 1, "some route twice"),
        (lambda routes: pd.to_timedelta(routes.delay, "s"), "Use seconds"),
        (lambda routes: [False for _ in routes], "many routes at once"),
        (lambda routes: None, "not None"),
        (True, "forbid takes a function"),
    ],
)
def test_a_wrong_answer_is_refused(function, message):
    with pytest.raises(InputError, match=message):
        embed(TOWN).forbid(function)


def test_a_series_goes_by_its_routes_and_a_look_up_by_its_order():
    optima = []
    for function in (lambda routes: routes.requests > 1, lambda routes: routes.stops["route"].value_counts() > 2):
        model = model_of(TOWN)
        model.plan.forbid(function)
        optima.append(solve_model(model, gap=0).objective)
    assert optima[0] == optima[1]

    # The two routes end at the nodes 1 and 0, which look like positions.
    model = model_of(on_line([(3, 1), (3, 0)], [(3,)], max_wait=5).replace(vehicles=pd.DataFrame([ONE_SEAT])))
    value = pd.Series([500, 0])
    model.objective.expr += model.plan.total(lambda routes: value[routes.end_node])
    assert solve_model(model).objective == 1020


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("scale", [1e-12, pytest.param(1e-6, marks=pytest.mark.slow), 1e9])
def test_the_unit_of_a_function_changes_no_optimum(scale, plain):
    optima = []
    for factor in (1, scale):
        model = model_of(TOWN, plain=plain)
        own = model.plan.total(
            lambda routes, factor=factor: factor * (routes.cost + routes.delay - 900 * routes.requests)
        )
        model.objective.expr = own
        outcome = solve_model(model, gap=0)
        optima.append((outcome.status, outcome.objective / factor))
    assert optima[1] == ("optimal", pytest.approx(optima[0][1], rel=1e-9))


def test_a_table_of_flags_is_no_list_of_vehicles():
    with pytest.raises(InputError, match="not of true and false"):
        embed(TOWN).forbid(not_lifo, vehicles={0: False, 1: True})
