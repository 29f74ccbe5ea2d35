"""The event-based block against the block of groups."""

import random

import pyomo.environ as pyo
import pytest

from fleetform import InputError, check, embed, solve_model

from cases import OBJECTIVES, booked_instance, on_line, random_instance, seeds

pytestmark = pytest.mark.usefixtures("in_this_process")


def solved(instance, method, objective, seed):
    """The rows name nothing that depends on which route a group drives, apart from its cost."""
    rng = random.Random(seed)
    model = pyo.ConcreteModel()
    model.plan = plan = embed(instance, method=method, objective=objective)
    vehicles = instance.vehicles.set_index("id")
    small = vehicles.index[vehicles["capacity"] <= 2]
    model.cap = pyo.Constraint(expr=sum(plan.used.values()) <= rng.randint(1, 2))
    model.few = pyo.Constraint(expr=plan.total("requests", small, range(2)) + plan.used["v0"] <= rng.randint(1, 3))
    model.rider = pyo.Constraint(expr=plan.reject[0] <= rng.choice([0, 1, 1]))
    rents = sum(rng.choice([-20, 0, 30]) * used for used in plan.used.values())
    cost = plan.total({"time": "drive_seconds", "distance": "metres", "delay": "delay"}[objective])
    model.objective = pyo.Objective(expr=(cost + plan.cost) / 2 + rents + 200 * plan.rejected)
    return model, solve_model(model, gap=0)


@seeds(range(90), quick=6, in_ci=9)
def test_both_methods_reach_the_same_optimum(seed):
    instance = [random_instance, booked_instance][seed % 2](seed, requests=5)
    objective = OBJECTIVES[seed % 3]
    (model, outcome), (_, expected) = (solved(instance, method, objective, seed) for method in ("events", "vga"))
    assert (outcome.status, outcome.objective) == (expected.status, pytest.approx(expected.objective, abs=1e-4))
    if outcome.status == "optimal":
        result = model.plan.result()
        assert check(instance, result).violations == ()
        assert result.cost == pytest.approx(pyo.value(model.plan.cost), abs=1e-6)
        used = set(result.stops.query("action == 'pickup'")["vehicle"])
        assert used == {vehicle for vehicle, variable in model.plan.used.items() if variable.value}


def test_blocks_of_both_methods_share_a_model():
    instance = on_line([(0, 1), (4, 5)], [(0,), (4,)])
    model = pyo.ConcreteModel()
    model.long = embed(instance, method="events")
    model.short = embed(instance)
    model.vans = pyo.Constraint(expr=sum(model.long.used.values()) + sum(model.short.used.values()) <= 3)
    model.objective = pyo.Objective(
        expr=2 * model.long.cost + model.short.cost + 1000 * (model.long.rejected + model.short.rejected)
    )
    assert solve_model(model).objective == 90
    assert (model.long.result().cost, model.short.result().cost) == (20, 50)


def test_what_the_model_cannot_say_is_refused():
    model = pyo.ConcreteModel()
    model.plan = plan = embed(on_line([(0, 1), (4, 5)], [(0,), (4,)], max_delay=90), method="events")
    for mistake, message in [
        (lambda: plan.total("wait"), "no total of the wait"),
        (lambda: plan.total("delay", ["v0"]), "no total of the delay for some"),
        (lambda: plan.total("metres", ["v0"]), 'cannot tell vehicle "v0" from "v1"'),
        (lambda: plan.total(len), "no groups to give a function"),
        (plan.prices, "no useful prices"),
    ]:
        with pytest.raises(InputError, match=message):
            mistake()
    model.slow = pyo.Constraint(expr=plan.total("delay") >= 5)
    model.objective = pyo.Objective(expr=plan.cost + 1000 * plan.rejected)
    with pytest.raises(InputError, match="slow holds only if riders are delayed on purpose"):
        solve_model(model)
