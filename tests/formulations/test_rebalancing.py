import random
from itertools import permutations, product

import networkx as nx
import pyomo.environ as pyo
import pytest

from fleetform import InputError, solve_model
from fleetform.formulations import (
    rebalancing,
)

from blocks import SITES, least_cost, relaxed_and_whole
from cases import seeds


@seeds(range(6), quick=3)
@pytest.mark.parametrize(("most_vehicles", "most_target"), [(12, 6), (6, 12)], ids=["more vehicles", "fewer"])
def test_it_equals_a_minimum_cost_flow(seed, solver, most_vehicles, most_target):
    rng = random.Random(seed)
    vehicles, target = ({site: rng.randint(0, most) for site in SITES} for most in (most_vehicles, most_target))
    cost = {(a, b): rng.randint(0, 50) for a in SITES for b in SITES if seed % 2 or rng.random() < 0.4}
    graph = nx.DiGraph(
        [(a, b, {"weight": c}) for (a, b), c in cost.items() if vehicles[a] > target[a] and vehicles[b] < target[b]]
    )
    for site in SITES:
        graph.add_edge("spare", site, capacity=max(vehicles[site] - target[site], 0))
        graph.add_edge(site, "wanted", capacity=max(target[site] - vehicles[site], 0))
    flow = nx.max_flow_min_cost(graph, "spare", "wanted")
    block = rebalancing(vehicles, target, cost)
    assert least_cost(block, solver) == nx.cost_of_flow(graph, flow)
    wanted = sum(max(target[site] - vehicles[site], 0) for site in SITES)
    assert pyo.value(block.shortfall) == pytest.approx(wanted - sum(flow["spare"].values()))
    assert sum(pyo.value(block.stock[site]) for site in SITES) == sum(vehicles.values())


def test_nothing_to_move(solver):
    assert least_cost(rebalancing({"a": 3}, {"a": 1}, {}), solver) == 0
    assert least_cost(rebalancing({}, {"a": 1}, {}), solver) == 0


def test_the_relaxation_has_no_gap():
    """The matrix is that of a flow. Station a has 3 to spare: 2 go to y, which saves the most, and 1 to x."""
    cost = {("a", "x"): 1, ("a", "y"): 2, ("b", "x"): 4, ("b", "y"): 9}
    assert relaxed_and_whole(rebalancing({"a": 3, "b": 2}, {"x": 2, "y": 2}, cost)) == (9, 9)


def test_impossible_input_is_explained_before_solving():
    with pytest.raises(InputError, match=r"vehicles\['a'\] must be a whole number"):
        rebalancing({"a": 1.5}, {}, {})


def allowed_moves(vehicles, target, cost):
    """The cost and the shortfall of every way to move vehicles from above target to below, by brute force."""
    excess = {station: vehicles[station] - target[station] for station in vehicles}
    pairs = [(source, sink) for source, sink in cost if excess[source] > 0 > excess[sink]]
    for numbers in product(*(range(min(excess[source], -excess[sink]) + 1) for source, sink in pairs)):
        left = dict(excess)
        for (source, sink), number in zip(pairs, numbers, strict=True):
            left[source] -= number
            left[sink] += number
        if all(left[station] * excess[station] >= 0 for station in excess):
            price = sum(cost[pair] * number for pair, number in zip(pairs, numbers, strict=True))
            yield price, sum(max(-number, 0) for number in left.values())


@pytest.mark.usefixtures("in_this_process")
@seeds(range(200), quick=8)
def test_variable_targets_and_stocks_equal_brute_force(seed):
    """Pairs are missing and costs are random, so it would often pay to pass vehicles on, or to block a sink."""
    rng = random.Random(seed)
    cost = {pair: rng.randint(0, 20) for pair in permutations("abcde", 2) if rng.random() < 0.55}
    numbers = {station: rng.randint(0, 3) for station in "abcde"}
    worth = [rng.randint(-15, 15) for _ in range(3)]
    penalty = rng.choice([-10, 0, 10])
    must_fill = seed % 4 > 0

    def stocks_and_targets(x):
        return numbers | {"a": 3 - x[0]}, {"a": x[1], "b": 3 * x[2], "c": x[0] + x[2], "d": 1, "e": 2}

    def score(x):
        ways = list(allowed_moves(*stocks_and_targets(x), cost))
        least = min(short for _, short in ways)
        best = min(price + penalty * short for price, short in ways if short == least or not must_fill)
        return best + sum(factor * value for factor, value in zip(worth, x, strict=True))

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), domain=pyo.Integers, bounds=lambda _, index: (0, 1 if index == 2 else 3))
    m.moves = rebalancing(*stocks_and_targets(m.x), cost)
    if not must_fill:
        m.moves.fill.deactivate()
    own = sum(factor * m.x[index] for index, factor in enumerate(worth))
    m.objective = pyo.Objective(expr=m.moves.cost + penalty * m.moves.shortfall + own)
    assert solve_model(m, gap=0).objective == pytest.approx(min(map(score, product(range(4), range(4), range(2)))))
    assert pyo.value(sum(m.moves.stock.values())) == pytest.approx(pyo.value(sum(stocks_and_targets(m.x)[0].values())))


@pytest.mark.usefixtures("in_this_process")
def test_a_targets_bound_follows_its_parameters_and_a_fixed_variable_may_be_freed():
    m = pyo.ConcreteModel()
    m.most = pyo.Param(mutable=True, initialize=1)
    m.x = pyo.Var(domain=pyo.Integers, bounds=(0, m.most))
    m.x.fix(0)
    m.moves = rebalancing({"depot": 5}, {"town": m.most * m.x}, {("depot", "town"): 1})
    m.objective = pyo.Objective(expr=m.moves.shortfall + m.moves.cost, sense=pyo.maximize)
    assert solve_model(m).objective == 0
    m.x.unfix()
    m.most = 3
    assert (solve_model(m).objective, pyo.value(m.moves.cost)) == pytest.approx((9, 5))
