import math
import random

import networkx as nx
import pyomo.environ as pyo
import pytest

from fleetform import InputError
from fleetform.formulations import coverage_rebalancing

from blocks import SITES, least_cost, relaxed_and_whole
from cases import seeds


@seeds(range(8), quick=3)
def test_it_equals_a_minimum_cost_flow(seed, solver):
    rng = random.Random(seed)
    idle, arriving = ({zone: rng.randint(0, most) for zone in rng.sample(SITES, 5)} for most in (5, 2))
    demand = {zone: [(rng.randint(0, 3), rng.randint(0, 90)) for _ in range(rng.randint(0, 3))] for zone in SITES[1:]}
    cost, reach = ({(a, b): rng.randint(1, 40) for a in SITES for b in SITES if rng.random() < 0.3} for _ in range(2))

    # Each vehicle flows to the sink: directly, or through a tier, whose worth it then earns.
    graph = nx.MultiDiGraph()
    graph.add_node("sink", demand=sum(idle.values()) + sum(arriving.values()))
    for zone in SITES:
        graph.add_node(("idle", zone), demand=-idle.get(zone, 0))
        graph.add_node(("there", zone), demand=-arriving.get(zone, 0))
        graph.add_edges_from([(("idle", zone), ("there", zone)), (("there", zone), "sink")])
        for vehicles, worth in demand.get(zone, ()):
            graph.add_edge(("need", zone), "sink", capacity=vehicles, weight=-worth)
    for (a, b), price in cost.items():
        graph.add_edge(("idle", a), ("idle", b), weight=price)
    for (a, b), price in ({(zone, zone): 0 for zone in SITES} | reach).items():
        graph.add_edge(("there", a), ("need", b), weight=price)
    at_stake = sum(vehicles * worth for tiers in demand.values() for vehicles, worth in tiers)

    block = coverage_rebalancing(idle, demand, cost, reach=reach, arriving=arriving)
    assert least_cost(block, solver) == at_stake + nx.network_simplex(graph)[0]
    assert sum(pyo.value(block.parked[zone]) for zone in block.zones) == pytest.approx(sum(idle.values()))


def test_the_relaxation_has_no_gap():
    """One of a's two vehicles drives on to b for 30, from where it covers c for 5. The other is worth more at home."""
    demand = {"a": [(1, 50), (1, 10)], "c": [(2, 60)]}
    cost = {("a", "b"): 30, ("b", "c"): 20, ("a", "c"): math.inf}
    assert relaxed_and_whole(coverage_rebalancing({"a": 2}, demand, cost, reach={("b", "c"): 5})) == (105, 105)


def test_a_vehicle_that_is_arriving_covers_but_does_not_move(solver):
    block = coverage_rebalancing({}, {"a": [(1, 7)], "b": [(1, 100)]}, {("a", "b"): 1}, arriving={"a": 2})
    assert least_cost(block, solver) == 100


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"idle": {"a": 1.5}}, r"idle\['a'\] must be a whole number"),
        ({"demand": {"a": 3}}, r"demand\['a'\] must be a list of \(vehicles, worth\) pairs"),
        ({"demand": {"a": (3, 100)}}, "must be a pair"),
        ({"demand": {"a": [(3, -1)]}}, r"worth of demand\['a'\]\[0\]"),
        ({"cost": {("a", "b"): math.nan}}, "cost.* must be a number of at least 0, not nan"),
        ({"reach": {("a", "b"): -1}}, "reach.* not -1"),
        ({"arriving": {"a": -1}}, "arriving"),
    ],
)
def test_impossible_input_is_explained_before_solving(changes, words):
    with pytest.raises(InputError, match=words):
        coverage_rebalancing(**{"idle": {}, "demand": {}, "cost": {}} | changes)
