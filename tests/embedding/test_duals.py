"""`relax=True` gives the LP over all routes, and each dual is a slope of its value."""

import pickle
import random
from math import inf

import numpy as np
import pyomo.environ as pyo
import pytest
from embedding.test_against_brute_force import BUILT_IN, KINDS, Assignments, RandomModel, small_instance

from fleetform import Cutoffs, InputError, check, embed, solve_model
from fleetform.heuristics import feasible_groups
from fleetform.instances import generate_grid
from fleetform.solving.engine import optimise
from fleetform.solving.proof import Bounds

from cases import OBJECTIVES, on_line, quick_with_highs_only, seeds, with_nobody_on_board

pytestmark = pytest.mark.usefixtures("in_this_process")

TOWN = generate_grid(size=6, requests=10, vehicles=5, duration=60, seed=6).override(max_delay=130)
ROUND_TRIP = on_line([(0, 3, {"together": "ana"}), (3, 0, {"together": "ana"})], [(3,)])
PRICED = {"cutoffs": Cutoffs(max_groups=1)}
LONG = {"method": "routes"}
# A total of any other kind may be wanted high, which the pricer of long routes cannot follow.
COUNTS = ("used", "reject", "served")


def capped(instance=TOWN, most=2.3, **options):
    model = pyo.ConcreteModel()
    model.plan = embed(instance, **options)
    model.most = pyo.Param(mutable=True, initialize=most)
    model.cap = pyo.Constraint(expr=sum(model.plan.used.values()) <= model.most)
    model.objective = pyo.Objective(expr=model.plan.cost + 400 * model.plan.rejected)
    return model


def assert_slope(model, row, limit, step=0.01, **options):
    """The row's dual lies between the slopes to the left and the right. Returns the dual."""
    lp = solve_model(model, relax=True, **options)
    middle = limit.value
    slopes = []
    for change in (-step, step):
        limit.value = middle + change
        slopes.append((solve_model(model, relax=True, gap=0).objective - lp.objective) / change)
    limit.value = middle
    margin = 1e-4 * max(map(abs, slopes))
    assert min(slopes) - margin <= lp.duals[row] <= max(slopes) + margin
    return lp.duals[row]


def assert_equals_brute_force(case):
    """Whatever the rows' limits move by, the LP is no lower than the duals foretell. That makes each one a slope."""
    lp = solve_model(case.model, relax=True)
    value, rows = case.lp_optimum(), case.rows
    assert lp.status == ("infeasible" if value == inf else "optimal")
    if value == inf:
        return
    assert case.sign * lp.objective == pytest.approx(value, abs=1e-4)
    duals = case.sign * np.array([lp.duals[row] for row in case.model.rows.values()])
    alone = 0.01 * np.eye(len(rows))
    for shifts in (*alone, *-alone, *np.random.default_rng(0).normal(size=(2, len(rows)))):
        case.rows = [(*row[:2], row[2] + shift, row[3] + shift) for row, shift in zip(rows, shifts, strict=True)]
        assert case.lp_optimum() >= value + duals @ shifts - 1e-5


@pytest.mark.parametrize("routes", ["listed", "priced", "long"])
@seeds(range(100), quick=2, also=[48], in_ci=6)
def test_the_value_and_the_duals_are_those_of_an_lp_over_all_routes(seed, routes):
    instance, objective = small_instance(seed), OBJECTIVES[seed // 3 % 3]
    options, kinds = {"listed": ({}, KINDS), "priced": (PRICED, BUILT_IN), "long": (LONG, COUNTS)}[routes]
    if routes == "long":
        instance, objective = with_nobody_on_board(instance.replace(plans=None, breaks=None)), "time"
    assignments = Assignments(instance, objective)
    if not len(assignments.plans):
        return
    case = RandomModel(random.Random(seed), embed(instance, objective=objective, **options), assignments, kinds)
    if routes == "long":
        case.model.objective.expr += case.sign * case.model.plan.cost
        case.objective = (case.objective[0] + case.shares(lambda route: route["cost"]), case.objective[1])
    assert_equals_brute_force(case)


@pytest.mark.parametrize("options", [{}, PRICED, LONG], ids=["listed", "priced", "long"])
def test_a_fleet_cap_has_its_slope_whatever_the_gap(options):
    listed, model = capped(), capped(**options)
    assert assert_slope(model, model.cap, model.most, gap=0.5) < 0
    assert solve_model(model, relax=True, gap=0.5).bound == pytest.approx(solve_model(listed, relax=True).objective)


@pytest.mark.parametrize("options", [{}, PRICED, LONG], ids=["listed", "priced", "long"])
def test_the_prices_are_of_the_same_lp(options):
    """With the cap's dual, they leave no route a gain, and add up to the LP's value."""
    model = capped(**options)
    lp = solve_model(model, relax=True)
    prices, of_cap = model.plan.prices(), lp.duals[model.cap]
    gains = dict.fromkeys(model.plan.vehicles, 0.0)
    for group in feasible_groups(TOWN):
        gain = sum(prices[request] for request in group.requests) + of_cap - group.cost
        gains[group.vehicle] = max(gains[group.vehicle], gain)
    assert sum(prices.values()) + of_cap * 2.3 - sum(gains.values()) == pytest.approx(lp.objective, abs=1e-3)


@quick_with_highs_only
@pytest.mark.parametrize("method", ["vga", "events"])
def test_blocks_side_by_side_with_a_tiny_maximised_objective(solver, method):
    day = on_line([(0, 3), (4, 1), (2, 5)], [(0,), (4,)], max_delay=45)
    model = pyo.ConcreteModel()
    model.one, model.two = embed(day), embed(day, method=method)
    model.most = pyo.Param(mutable=True, initialize=0.7)
    model.cap = pyo.Constraint(expr=model.most >= sum(model.one.used.values()) + sum(model.two.used.values()))
    gain = 100 * model.one.served + 150 * model.two.served - model.one.cost - model.two.cost
    model.objective = pyo.Objective(expr=1e-9 * gain, sense=pyo.maximize)
    assert assert_slope(model, model.cap, model.most, solver=solver) > 1e-9
    assert list(solve_model(model, relax=True).duals) == [model.cap]


@pytest.mark.parametrize("has_block", [False, True])
def test_each_form_of_a_row(solver, has_block):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(8), domain=pyo.Integers)
    model.limit = pyo.Param(mutable=True, initialize=2.5)
    x = model.x
    forms = [
        x[0] >= 2.5,
        model.limit <= 2 * x[1] + 1,
        model.limit >= -x[2],
        pyo.inequality(0.5, x[3], 9),
        model.limit == 4 * x[4],
        x[5] >= x[0] + 0.25,
        x[6] == x[7] + 0.5,
        x[7] >= 0,
    ]
    model.rows = pyo.Constraint(range(8), rule=lambda _, row: forms[row])
    model.objective = pyo.Objective(expr=sum(x.values()))
    if has_block:
        model.plan = embed(ROUND_TRIP)
        model.objective.expr += model.plan.cost
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    duals = solve_model(model, solver, relax=True).duals
    assert duals[model.rows] == pytest.approx(dict(enumerate([2, 0.5, -1, 1, 0.25, -1, 1, 2])))
    assert dict(model.dual.items()) == dict(duals)


def test_domains_and_bounds_are_as_they_were_even_after_an_error():
    outside = pyo.ConcreteModel()
    outside.spare = pyo.Var(domain=pyo.Binary)
    model = pyo.ConcreteModel()
    model.most = pyo.Param(mutable=True, initialize=3.5)
    model.vans = pyo.Var(domain=pyo.PositiveIntegers, bounds=(None, model.most))
    model.seats = pyo.Var(domain=pyo.Set(initialize=[4, 8, 14]))
    model.room = pyo.Constraint(expr=model.seats + 20 * outside.spare <= 19)
    model.objective = pyo.Objective(expr=model.vans + model.seats + outside.spare, sense=pyo.maximize)
    variables = (model.vans, model.seats, outside.spare)
    domains = [variable.domain for variable in variables]
    assert solve_model(model, relax=True).objective == pytest.approx(3.5 + 14 + 0.25)
    with pytest.raises(InputError, match="no such"):
        solve_model(model, relax=True, solver="no such")
    assert all(variable.domain is domain for variable, domain in zip(variables, domains, strict=True))
    model.most = 5.5
    assert solve_model(model).objective == 5 + 14


@pytest.mark.parametrize(
    "options", [{}, PRICED, LONG, {"method": "events"}], ids=["listed", "priced", "long", "events"]
)
def test_whole_and_relaxed_solves_leave_no_trace_in_each_other(solver, options):
    day = on_line([(0, 3), (4, 1), (2, 5)], [(0,), (4,)], max_delay=45)
    fresh = {relax: solve_model(capped(day, 1.5, **options), relax=relax).objective for relax in (True, False)}
    assert fresh[True] < fresh[False]
    model = capped(day, 1.5, **options)
    for relax in (True, False, True):
        assert solve_model(model, solver, relax=relax).objective == pytest.approx(fresh[relax])
    with pytest.raises(InputError, match="was relaxed"):
        model.plan.result()
    # The fractions stay in variables that no row names any more.
    model.cap.deactivate()
    assert solve_model(model, solver).objective == solve_model(capped(day, 2, **options)).objective
    assert check(day, model.plan.result())


def test_a_relaxed_block_leaves_the_order_of_legs_out_but_one_beside_it_does_not():
    model = capped(ROUND_TRIP, 1)
    assert (solve_model(model, relax=True).objective, solve_model(model).objective) == (60, 90)
    model.other = embed(ROUND_TRIP)
    model.objective.expr += model.other.cost + 400 * model.other.rejected
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(model.other)
    assert solve_model(model).objective == 90 + 60
    assert check(ROUND_TRIP, model.plan.result())


def test_a_total_that_is_left_free_in_pricing_keeps_the_duals_from_being_claimed():
    model = capped(**PRICED)
    model.squares = pyo.Constraint(expr=model.plan.total(lambda routes: routes.cost**2) <= 50_000)
    with pytest.raises(InputError, match="no optimum is proved"):
        solve_model(model, relax=True).duals[model.cap]


def test_a_total_that_does_not_bind_leaves_long_routes_their_duals():
    model = capped(**LONG)
    model.comfort = pyo.Constraint(expr=model.plan.total("delay") <= 1e6)
    assert assert_slope(model, model.cap, model.most) < 0


def test_a_look_up_says_why_there_is_no_dual(monkeypatch):
    def refused(outcome, key, words):
        with pytest.raises(InputError, match=words):
            outcome.duals[key]

    model = capped(**PRICED)
    refused(solve_model(model), model.cap, "whole routes have no duals. Pass relax=True")
    lp = solve_model(model, relax=True)
    refused(lp, "cap", "by the constraint itself")
    refused(pickle.loads(pickle.dumps(lp)), model.cap, "this result is a copy")
    model.later = pyo.Constraint(expr=model.plan.served >= 11)
    refused(lp, model.later, "later has no dual")
    refused(solve_model(model, relax=True), model.cap, "no optimum is proved")
    model.later.deactivate()

    with monkeypatch.context() as patch:
        generate = optimise.generate

        def without_time_to_finish(*arguments):
            generated = generate(*arguments[:4])
            is_finishing = len(arguments) > 4
            return generated._replace(bounds=Bounds(stopped_by="time_limit"), duals=None) if is_finishing else generated

        patch.setattr(optimise, "generate", without_time_to_finish)
        refused(solve_model(model, relax=True, gap=0.5), model.cap, "not to its very optimum")
    model = capped(ROUND_TRIP)
    model.objective.expr += model.plan.cost**2
    refused(solve_model(model, "scip", relax=True), model.cap, "not linear")
