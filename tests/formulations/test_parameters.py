"""A block whose parameters have changed is the block that would be built from their new values."""

import random
from itertools import combinations, permutations, product

import pandas as pd
import pyomo.environ as pyo
import pytest

from fleetform import formulations, solve_model
from fleetform.formulations import Alternative, Arc, Event, Group, Link, LoadedTrip, Move, Trip, Vehicle

from blocks import SITES, least_cost, random_covers
from cases import seeds

pytestmark = pytest.mark.usefixtures("in_this_process")

# Each builder draws its structure from `rng`, and every amount from `draw(least, most)`.


def group_assignment(rng, draw):
    parties = [(), (), (), *combinations("abc", 1), *combinations("abc", 2)]
    groups = [Group(vehicle, party, draw(0, 30)) for vehicle in ("van", "cab") for party in parties]
    return formulations.group_assignment(groups, counts={"van": draw(1, 3), "cab": draw(1, 2)})


def set_cover(rng, draw):
    covers = random_covers(rng) | {"nowhere": []}
    times = {item: draw(0, min(len(sites), 2)) for item, sites in covers.items()}
    return formulations.set_cover(covers, {site: draw(0, 9) for site in SITES}, times=times)


def max_coverage(rng, draw):
    covers = random_covers(rng)
    return formulations.max_coverage(covers, draw(1, 2), {item: draw(0, 9) for item in covers})


def p_median(rng, draw):
    distance = {item: {site: draw(0, 20) for site in SITES} for item in range(5)}
    return formulations.p_median(distance, draw(1, 3), {item: draw(0, 9) for item in distance})


def rebalancing(rng, draw):
    cost = {pair: draw(0, 20) for pair in permutations(SITES, 2) if rng.random() < 0.4}
    return formulations.rebalancing(*({site: draw(0, 5) for site in SITES} for _ in range(2)), cost)


def coverage_rebalancing(rng, draw):
    idle, arriving = ({zone: draw(0, most) for zone in "abcd"} for most in (4, 1))
    cost, reach = ({pair: draw(0, 20) for pair in permutations("abcd", 2) if rng.random() < 0.5} for _ in range(2))
    demand = {zone: [(draw(0, 3), draw(0, 40)) for _ in range(2)] for zone in "abcd"}
    return formulations.coverage_rebalancing(idle, demand, cost, reach=reach, arriving=arriving)


def multipath_assignment(rng, draw, weights="published"):
    links = {name: Link(draw(1, 6), draw(1, 6), draw(0, 9)) for name in "abcde"}
    options = [Alternative(*ids, draw(0, 9), rng.choices("abcde", k=2)) for ids in [*product("uv", "rs")] * 2]
    return formulations.multipath_assignment(options, links, theta=draw(0, 4) / 4, weights=weights, convex=True)


def scale_free_multipath(rng, draw):
    return multipath_assignment(rng, draw, "scale-free")


def event_routing(rng, draw):
    rides = [(Event(name, "pickup", frozenset(name)), Event(name, "dropoff", frozenset())) for name in "rs"]
    moves = [Move(tail=None, head=None, cost=draw(0, 9), vehicle="van")]
    for (pickup, dropoff), (other_pickup, _) in permutations(rides):
        ways = [(pickup, dropoff), (dropoff, other_pickup), (dropoff, None)]
        moves += [Move(tail=tail, head=head, cost=draw(0, 9), time=1) for tail, head in ways]
        moves.append(Move(tail=None, head=pickup, cost=draw(0, 9), vehicle="van"))
    trips = {name: Trip(pickup=(0, 9), dropoff=(0, 9), ideal=draw(0, 1)) for name in "rs"}
    block = formulations.event_routing(moves, trips, {"van": draw(1, 3)})
    block.cost.expr += block.delay
    return block


def three_index_routing(rng, draw):
    ways = permutations([None, *product("rs", ["pickup", "dropoff"])], 2)
    arcs = [Arc(vehicle="van", tail=tail, head=head, cost=draw(0, 9), time=1) for tail, head in ways]
    trips = dict.fromkeys("rs", LoadedTrip(pickup=(0, 9), dropoff=(0, 9), min_ride=1))
    return formulations.three_index_routing(arcs, trips, {"van": Vehicle()})


BUILDERS = [
    group_assignment,
    set_cover,
    max_coverage,
    p_median,
    rebalancing,
    coverage_rebalancing,
    multipath_assignment,
    scale_free_multipath,
    event_routing,
    three_index_routing,
]


@seeds(range(20), quick=1)
@pytest.mark.parametrize("build", BUILDERS)
def test_changed_parameters_give_the_optimum_of_a_fresh_block(build, seed):
    """Each parameter starts at its least, mostly 0. Pyomo's persistent solver is told only what has changed."""
    m = pyo.ConcreteModel()
    m.amounts = pyo.Param(pyo.Any, mutable=True, within=pyo.Reals)
    ranges = []

    def parameter(least, most):
        ranges.append((least, most))
        m.amounts[len(ranges)] = least
        return m.amounts[len(ranges)]

    m.plan = build(random.Random(seed), parameter)
    m.objective = pyo.Objective(expr=m.plan.cost)
    persistent = pyo.SolverFactory("appsi_highs")
    rng = random.Random(seed)
    for values in ([least for least, _ in ranges], *([rng.randint(*ends) for ends in ranges] for _ in range(2))):
        m.amounts.store_values(dict(enumerate(values, start=1)))
        numbers = iter(values)
        fresh = least_cost(build(random.Random(seed), lambda *_, numbers=numbers: next(numbers)), "highs")
        assert solve_model(m, gap=0).objective == fresh
        persistent.solve(m, options={"mip_rel_gap": 0})
        assert pyo.value(m.objective) == fresh


COVERS = {"hill": ["barn", "mill"], "dale": ["mill", "ford"]}
PRICES = {"barn": 2, "mill": 5, "ford": 2}


def test_a_mapping_may_be_a_series_or_an_indexed_component():
    m = pyo.ConcreteModel()
    m.fixed = pyo.Param(list(PRICES), initialize=PRICES)
    m.price = pyo.Param(list(PRICES), initialize={"mill": 5}, default=2, mutable=True)
    m.doubled = pyo.Expression(list(PRICES), rule=lambda m, site: 2 * m.price[site])
    m.covers = pyo.Set(list(COVERS), initialize=COVERS)
    costs = [pd.Series(PRICES), m.fixed, m.price, m.doubled, pd.Series(dict(m.price.items()))]
    m.choices = pyo.Block(range(len(costs)))
    for choice, cost, covers in zip(m.choices.values(), costs, [pd.Series(COVERS), *[m.covers] * 4], strict=True):
        choice.sites = formulations.set_cover(covers, cost)
    m.objective = pyo.Objective(expr=sum(choice.sites.cost for choice in m.choices.values()))
    m.price["barn"] = 1
    solve_model(m)
    assert [pyo.value(choice.sites.cost) for choice in m.choices.values()] == pytest.approx([4, 4, 3, 6, 3])


def test_pairs_may_index_a_param_or_a_series():
    far = {("hill", "barn"): 1, ("hill", "mill"): 4, ("dale", "barn"): 9, ("dale", "mill"): 2}
    assert least_cost(formulations.p_median(pd.Series(far), 1), "highs") == 6
    m = pyo.ConcreteModel()
    m.far = pyo.Param(list(far), initialize=far, mutable=True)
    m.sites = formulations.p_median(m.far, 1)
    m.moves = formulations.rebalancing(pd.Series({"dale": 2}), pd.Series({"barn": 2.0}), m.far)
    m.objective = pyo.Objective(expr=m.sites.cost + m.moves.cost)
    m.far["dale", "barn"] = 3
    assert solve_model(m).objective == 4 + 6


def test_counts_and_idle_vehicles_may_be_variables():
    groups = [Group("van", list(party), cost) for party, cost in [("", 1), ("a", 5), ("b", 5), ("ab", 14)]]

    def blocks(vans):
        plan = formulations.group_assignment(groups, counts={"van": vans})
        return plan, formulations.coverage_rebalancing({"depot": 4 - vans}, {"town": [(3, 4)]}, {("depot", "town"): 1})

    m = pyo.ConcreteModel()
    m.vans = pyo.Var(domain=pyo.PositiveIntegers, bounds=(1, 4))
    m.plan, m.spare = blocks(m.vans)
    m.objective = pyo.Objective(expr=m.plan.cost + m.spare.cost)
    fresh = [sum(least_cost(block, "highs").expected for block in blocks(vans)) for vans in range(1, 5)]
    assert solve_model(m).objective == pytest.approx(min(fresh))
