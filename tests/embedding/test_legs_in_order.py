"""In a user's model too, a return cannot begin before its riders are there."""

import pyomo.environ as pyo
import pytest

from fleetform import InputError, check, embed, solve_model
from fleetform.solving.embedding import legs_in_order

import naive
from cases import on_line, seeds, with_a_tempting_detour, with_returns

pytestmark = pytest.mark.usefixtures("in_this_process")

ANA = {"together": "ana"}
# On its own, the van would take the return first, for 60 s in all.
ROUND_TRIP = on_line([(0, 3, ANA), (3, 0, ANA)], [(3,)])
PENALTY = 150


def model_of(instance, quantity=None, **options):
    model = pyo.ConcreteModel()
    model.plan = embed(instance, **options)
    model.amount = pyo.Expression(expr=model.plan.total(quantity) if quantity else model.plan.cost)
    model.objective = pyo.Objective(expr=model.amount + PENALTY * model.plan.rejected)
    return model


@pytest.mark.parametrize("method", ["vga", "events", "routes"])
def test_the_trip_comes_before_its_return(method):
    model = model_of(ROUND_TRIP, method=method)
    outcome = solve_model(model)
    result = model.plan.result()
    assert (outcome.objective, result.stops["request"].tolist()) == (90, ["a", "a", "b", "b"])
    assert outcome.status == "optimal" or (method == "routes" and outcome.bound <= 90)
    assert check(ROUND_TRIP, result)


def test_a_total_counts_the_wait_for_the_riders():
    day = on_line([(0, 5, ANA | {"requires": "v0"}), (5, 0, ANA | {"requires": "v1"})], [(1,), (5,)])
    model = model_of(day)
    waits = [model.plan.total("wait", requests=["b"]), model.plan.total(lambda routes: routes.wait, ["v1"])]
    assert (solve_model(model).objective, [pyo.value(wait) for wait in waits]) == (110, [60, 60])
    model.limit = pyo.Constraint(expr=waits[0] <= 59)
    assert (solve_model(model).objective, pyo.value(model.plan.served)) == (2 * PENALTY, 0)


def test_a_search_that_is_cut_short_keeps_a_plan_and_the_bound_of_the_relaxation(monkeypatch):
    monkeypatch.setattr(legs_in_order, "MOST_PARTS", 2)
    outcome = solve_model(model_of(ROUND_TRIP))
    assert (outcome.status, outcome.stopped_by, outcome.bound) == ("feasible", "order_of_legs", 60)
    assert outcome.objective == 90


def test_what_waiting_could_improve_and_a_function_that_has_changed_are_refused():
    model = model_of(ROUND_TRIP)
    model.slow = pyo.Constraint(expr=model.plan.total("delay") >= 5)
    with pytest.raises(InputError, match=r'higher wait or delay.* cannot keep request "b"'):
        solve_model(model)
    rates = [1]
    model = model_of(ROUND_TRIP, lambda routes: rates[0] * routes.drive_seconds)
    assert solve_model(model).objective == 90
    rates[0] = 2
    with pytest.raises(InputError, match="no longer gives what it gave"):
        solve_model(model)


@seeds(range(60), quick=3, in_ci=6)
def test_a_model_with_returns_equals_brute_force(seed):
    instance = with_a_tempting_detour(seed) if seed % 2 else with_returns(seed, parties=2, others=0)
    instance = instance.replace(requests=instance.requests.drop(columns="reject_penalty", errors="ignore"))
    aim, quantity = [("time", None), ("delay", "delay"), ("distance", lambda routes: routes.metres)][seed % 3]
    best = naive.World(instance, aim).optimum(PENALTY)
    methods = ["vga"] if aim == "distance" or len(instance.breaks) else ["vga", "events"]
    for method in methods:
        model = model_of(instance, quantity, method=method)
        outcome = solve_model(model, gap=0)
        if best is None:
            assert outcome.objective is None
            continue
        served, amount = best
        expected = amount + PENALTY * (len(instance.requests) - served)
        assert (outcome.status, outcome.objective) == ("optimal", pytest.approx(expected, abs=1e-3))
        assert check(instance, model.plan.result()).violations == ()
