import pyomo.environ as pyo
import pytest

from fleetform import InputError, solve, solve_model
from fleetform.formulations import Group, group_assignment
from fleetform.heuristics import feasible_groups
from fleetform.instances import generate_grid

from blocks import relaxed_and_whole
from cases import OBJECTIVES

GROUPS = {
    "pair": Group("bus", ["a", 2], 10),
    ("solo", "a"): Group("taxi", ["a"], 4),
    7: Group("taxi", [2], 3),
    "empty": Group("bus", [], 2),
}


def solved(block, objective=lambda block: block.cost, solver="highs"):
    model = pyo.ConcreteModel()
    model.plan = block
    model.objective = pyo.Objective(expr=objective(block))
    result = solve_model(model, solver, gap=0)
    assert result.status == "optimal"
    return pyo.value(block.cost), {name for name in block.groups if block.assign[name].value > 0.5}


def test_each_vehicle_takes_one_group(solver):
    assert solved(group_assignment(GROUPS), solver=solver) == (10, {"pair"})


def test_a_class_takes_as_many_as_it_counts_and_an_idle_vehicle_still_costs():
    assert solved(group_assignment(GROUPS, counts={"taxi": 2})) == (9, {("solo", "a"), 7})
    assert solved(group_assignment(GROUPS, counts={"taxi": 2, "bus": 3})) == (13, {("solo", "a"), 7})


def test_optional_and_promised_requests():
    block = group_assignment(GROUPS, requests=["a", 2, "lost"], promised=["a"])
    assert solved(block) == (6, {("solo", "a")})
    assert (pyo.value(block.served), pyo.value(block.rejected), pyo.value(block.used["taxi"])) == (1, 2, 1)
    assert solved(group_assignment(GROUPS, promised=[]), lambda block: block.cost + 6 * block.rejected) == (
        10,
        {"pair"},
    )


def test_the_relaxation_takes_half_of_each_pair_of_an_odd_cycle():
    pairs = [Group("taxi", list(pair), 10) for pair in ("ab", "bc", "ac")]
    singles = [Group("taxi", [request], 9) for request in "abc"]
    assert relaxed_and_whole(group_assignment(pairs + singles, counts={"taxi": 3})) == (15, 19)


@pytest.mark.parametrize(
    ("groups", "settings", "message"),
    [
        (GROUPS, {"requests": ["a", 2, "lost"]}, 'No group holds "lost"'),
        (GROUPS, {"requests": ["a"]}, 'hold "2"'),
        (GROUPS, {"counts": {"bus": -1}}, r"counts\['bus'\]"),
        ([Group("v", ["a"], float("inf"))], {}, "cost must be a finite number, not inf"),
        ([Group("v", "ab", 1)], {}, "list of ids"),
        ([Group("v", ["a", "a"], 1)], {}, "list of distinct requests"),
    ],
)
def test_impossible_input_is_explained(groups, settings, message):
    with pytest.raises(InputError, match=message):
        group_assignment(groups, **settings)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_block_on_listed_groups_equals_solve(objective):
    instance = generate_grid(size=6, requests=10, vehicles=8, duration=20).override(max_delay=120)
    instance = instance.replace(vehicles=instance.vehicles.assign(end_node=0))
    cost, _ = solved(group_assignment(feasible_groups(instance, objective=objective)))
    assert cost == solve(instance, objective=objective, gap=0).summary["cost"]
