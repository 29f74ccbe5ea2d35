"""The search for whole routes against its twin, which tries every group in every order."""

import math
import random

import numpy as np
import pytest
from scipy import sparse

from fleetform.heuristics.labelling.backward import labelling
from fleetform.heuristics.labelling.backward.search import PricedCuts, RouteSearch
from fleetform.heuristics.labelling.forward.criteria import Criterion
from fleetform.heuristics.labelling.groups import Groups
from fleetform.instances import generate_grid
from fleetform.routing.actions import is_pickup, request_of
from fleetform.routing.timetable import route_costs
from fleetform.solving.engine.lp.columns import Columns, price
from fleetform.solving.engine.lp.cuts import Cuts
from fleetform.solving.engine.pricing.pricer import EXACT

import naive
from assignments import Assignments
from cases import booked_instance, opened, real_service, seeds, with_nobody_on_board


@pytest.fixture(params=["one pass", "two passes"])
def passes(request, monkeypatch):
    if request.param == "two passes":
        monkeypatch.setattr(labelling, "_WORTH_A_FIRST_PASS", 0)


@seeds(range(150), quick=6, in_ci=12)
@pytest.mark.usefixtures("passes")
def test_no_route_has_a_lower_reduced_cost_than_the_search_finds(seed):
    rng = random.Random(seed)
    has_breaks = seed % 4 == 3
    instance = with_nobody_on_board(real_service(seed, breaks=has_breaks, horizon=rng.choice([20, 60])))
    objective = rng.choice(["time", "distance", "cost"])
    problem, presolved = opened(instance, objective)
    if presolved.fault:
        return
    world = naive.World(instance, objective)
    names, vehicles = list(world.requests), list(world.vehicles)
    empty = Groups.none(problem, presolved.routes)
    weight = rng.choice([0, 1, 1, 1, 2.5])
    scale = 600 if objective == "distance" else 60
    prize = np.array([rng.uniform(-0.2, 1) * scale for _ in names])
    toll = np.array([rng.uniform(-5 * (seed % 3 == 0), 20) for _ in empty.idle_cost])
    cuts = np.array([[rng.random() < 0.7 for _ in names] for _ in range(3)], dtype=float)
    cut_price = np.array([rng.uniform(0, scale / 3) for _ in cuts])
    if seed % 2:
        # As for two requests that are to be together.
        cuts[0] = np.isin(names, rng.sample(names, 2))
        cut_price[0] *= -2

    least = np.full(len(toll), math.inf)
    for (vehicle, group), cost in world.groups().items():
        if group and group <= {names[request] for request in presolved.requests}:
            kind = empty.classes.of_vehicle[vehicles.index(vehicle)]
            holds = np.array([name in group for name in names])
            reduced = weight * (cost - empty.idle_cost[kind]) - prize @ holds + toll[kind]
            least[kind] = min(least[kind], reduced + cut_price @ (cuts @ holds // 2))

    pricer = RouteSearch.of(problem, empty, presolved.requests, math.inf)
    prices = pricer.prices(
        Criterion(weight), prize, toll, PricedCuts(cuts > 0, np.ones(cuts.shape, dtype=bool), cut_price)
    )
    # It is the first search that shows whether a first pass is worth it.
    pricer.run(prices, EXACT, math.inf)
    while True:
        priced = pricer.run(prices, EXACT, math.inf)
        assert not priced.is_exact or (priced.least <= least + 1e-6).all()
        if not priced.has_learnt:
            break
    assert priced.is_exact
    if not has_breaks:
        # Once no best route serves a request twice, the search is no mere relaxation.
        assert np.minimum(priced.least, 0) == pytest.approx(np.minimum(least, 0), abs=1e-6)
        found = priced.groups
        costs = route_costs(problem.with_only(found.drivers()), found.as_routes())
        assert costs == pytest.approx(found.columns["cost"] + empty.idle_cost[found.columns["vehicle_class"]])


@seeds(range(150), quick=6, in_ci=20)
def test_with_priced_totals_no_route_is_below_the_least_found(seed):
    """And where each time is the earliest that the stops before it allow, and hinges are few, one is that low."""
    rng = random.Random(seed)
    is_simple = seed % 2
    if is_simple:
        instance = generate_grid(size=4, requests=4, vehicles=2, duration=150, seed=seed).override(max_delay=150)
    else:
        instance = with_nobody_on_board(real_service(seed, requests=4) if seed % 4 else booked_instance(seed))
    objective = rng.choice(["time", "distance", "delay"])
    problem, presolved = opened(instance, objective)
    if presolved.fault:
        return
    every = Assignments(instance, objective)
    names, vehicles = list(every.world.requests), list(every.world.vehicles)
    per_delay, per_wait = (np.array([rng.choice([0, 0.3, 1]) for _ in names]) for _ in range(2))
    # A rider's wait depends on who boards next in the same stop, which a label does not know.
    per_wait *= instance.requests["origin"].is_unique or not is_simple
    per_cost = rng.choice([0, 1, 1] if objective == "delay" else [0, 1, 1, -0.2])
    criterion = Criterion(per_cost, rng.choice([0, 0, 0.5, -0.3]), rng.choice([0, 0, 0.05]), per_delay, per_wait)
    prize = np.array([rng.uniform(0, 1) * (1500 if objective == "distance" else 300) for _ in names])

    def value(route):
        of_riders = [(names.index(name), rider) for name, rider in route["riders"].items()]
        times = sum(per_delay[r] * rider["delay"] + per_wait[r] * rider["wait"] - prize[r] for r, rider in of_riders)
        return np.dot(criterion[:3], [route["cost"], route["drive_seconds"], route["metres"]]) + times

    empty = Groups.none(problem, presolved.routes)
    idle = {route["vehicle"]: value(route) for route in every.routes if not route["order"]}
    least = np.zeros(len(empty.idle_cost))
    for route in every.routes:
        if set(route["riders"]) <= {names[request] for request in presolved.requests}:
            kind = empty.classes.of_vehicle[vehicles.index(route["vehicle"])]
            least[kind] = min(least[kind], value(route) - idle[route["vehicle"]])

    pricer = RouteSearch.of(problem, empty, presolved.requests, math.inf)
    prices = pricer.prices(criterion, prize, np.zeros(len(least)), PricedCuts.none(len(names)))
    while (priced := pricer.run(prices, EXACT, math.inf)).has_learnt:
        pass
    assert priced.is_exact
    assert (np.minimum(priced.least, 0) <= least + 1e-4).all()
    if is_simple:
        assert np.minimum(priced.least, 0) == pytest.approx(least, abs=0.01 * abs(least).max())


@seeds(range(60), quick=3, in_ci=10)
def test_a_cut_with_a_limited_memory_costs_the_search_what_it_costs_the_master(seed):
    rng = np.random.default_rng(seed)
    instance = generate_grid(size=4, requests=4, vehicles=1, duration=100, seed=seed).override(max_delay=200)
    problem, presolved = opened(instance)
    members = rng.random((4, 4)) < 0.6
    memory = members | (rng.random((4, 4)) < 0.4)
    prize, cut_price = rng.uniform(0, 200, 4), rng.uniform(0, 80, 4)

    def pairs(order, cut):
        stretches = "".join("m" if members[cut, r] else "" if memory[cut, r] else " " for r in order).split()
        return sum(len(stretch) // 2 for stretch in stretches)

    orders, values = [], [0.0]
    for route in Assignments(instance, "time").routes:
        orders.append(order := [request for request, action in route["order"] if action == "dropoff"])
        values.append(route["cost"] - prize[order].sum() + cut_price @ [pairs(order, cut) for cut in range(4)])
    pricer = RouteSearch.of(problem, Groups.none(problem, presolved.routes), presolved.requests, math.inf)
    prices = pricer.prices(Criterion(1.0), prize, np.zeros(1), PricedCuts(members, memory, cut_price))
    while (priced := pricer.run(prices, EXACT, math.inf)).has_learnt:
        pass
    assert priced.least[0] == pytest.approx(min(values))

    first = np.cumsum([0, *(1 + len(order) for order in orders)])
    rows = np.array([row for order in orders for row in (4, *order)], dtype=np.int32)
    columns = Columns(np.zeros(len(orders)), first, rows)
    weights = sparse.csr_array(np.pad(members, ((0, 0), (0, 1))).astype(float))
    cuts = Cuts(weights, np.full(4, 2), np.pad(memory, ((0, 0), (0, 1))))
    expected = np.array([[pairs(order, cut) for order in orders] for cut in range(4)])
    assert (cuts.coefficients(columns).toarray() == expected).all()
    reduced = np.empty(len(orders))
    price(columns, 1.0, np.zeros(5), cuts.by_row(-cut_price), np.inf, reduced)
    assert reduced == pytest.approx(cut_price @ expected)
    in_full = cuts.with_memory_for(columns).coefficients(columns).toarray()
    assert (in_full == [[members[cut, order].sum() // 2 for order in orders] for cut in range(4)]).all()


@seeds(range(200), quick=8, in_ci=20)
@pytest.mark.usefixtures("passes")
def test_each_route_within_a_gap_is_listed_and_is_still_found_at_other_prices(seed):
    rng = np.random.default_rng(seed)
    if seed % 2:
        instance = generate_grid(size=4, requests=4, vehicles=2, duration=200, seed=seed)
        instance = instance.override(max_delay=250, max_ride=rng.choice([120, 300]))
        instance = instance.replace(vehicles=instance.vehicles.assign(max_duration=rng.choice([200, 400])))
    else:
        instance = with_nobody_on_board(real_service(seed, requests=4, horizon=int(rng.choice([20, 60]))))
    objective = rng.choice(["time", "time", "distance", "delay"]).item()
    problem, presolved = opened(instance, objective)
    if presolved.fault:
        return
    every = Assignments(instance, objective)
    names, vehicles = list(every.world.requests), list(every.world.vehicles)
    empty = Groups.none(problem, presolved.routes)
    open_names = {names[request] for request in presolved.requests}
    real = {
        (int(empty.classes.of_vehicle[vehicles.index(route["vehicle"])]), tuple(route["order"])): float(route["cost"])
        for route in every.routes
        if route["order"] and set(route["riders"]) <= open_names
    }
    scale = 1.5 * np.mean([cost / len(order) * 2 for (_, order), cost in real.items()] or [1]) + 1
    pricer = RouteSearch.of(problem, empty, presolved.requests, math.inf)

    def random_prices(arcs=None):
        prize, cut_price = rng.uniform(0, scale, len(names)), rng.uniform(0, scale / 3, 2)
        members = rng.random((2, len(names))) < 0.7
        cuts = PricedCuts(members, np.ones(members.shape, dtype=bool), cut_price)
        reduced = {}
        for (kind, order), cost in real.items():
            holds = np.isin(names, [name for name, _ in order]).astype(int)
            reduced[kind, order] = cost - empty.idle_cost[kind] - prize @ holds + cut_price @ (members @ holds // 2)
        return pricer.prices(Criterion(1.0), prize, np.zeros(len(empty.idle_cost)), cuts, arcs), reduced

    prices, reduced = random_prices()
    while pricer.run(prices, EXACT, math.inf).has_learnt:
        pass
    gap = rng.uniform(0, scale)
    found = pricer.within(prices, gap, 10_000, math.inf)
    assert all(value >= found.least[kind] - 1e-5 for (kind, _), value in reduced.items())
    within = [route for route, value in reduced.items() if value < found.least[route[0]] + gap - 1e-5]
    listed = {
        (kind, tuple((names[request_of(step)], "pickup" if is_pickup(step) else "dropoff") for step in actions))
        for column, kind in enumerate(found.groups.columns["vehicle_class"].tolist())
        for actions in [found.groups.route(column).tolist()]
    }
    assert set(within) <= listed <= set(real)
    assert not within or pricer.within(prices, gap, len(within) - 1, math.inf).groups is None

    for _ in range(4):
        prices, reduced = random_prices(found.arcs)
        least = pricer.run(prices, EXACT, math.inf).least
        assert all(least[route[0]] <= reduced[route] + 1e-5 for route in within)


def test_a_narrow_gap_leaves_few_routes_and_arcs():
    problem, presolved = opened(generate_grid(size=5, requests=8, vehicles=1, duration=300).override(max_delay=200))
    pricer = RouteSearch.of(problem, Groups.none(problem, presolved.routes), presolved.requests, math.inf)
    prices = pricer.prices(Criterion(1.0), np.linspace(70, 110, 8), np.zeros(1), PricedCuts.none(8))
    while pricer.run(prices, EXACT, math.inf).has_learnt:
        pass
    narrow, wide = (pricer.within(prices, gap, 100_000, math.inf) for gap in (1, 100))
    assert 0 < 10 * len(narrow.groups.columns) < len(wide.groups.columns)
    assert 0 < 3 * len(narrow.arcs) < len(wide.arcs)
