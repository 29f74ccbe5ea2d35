"""The front of two criteria, against that of every plan; what it does about rejections; and what it calls proved."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from embedding.test_against_brute_force import Assignments, loose_instance, small_instance

from fleetform import Cutoffs, InputError, SolverError, check, embed, solve_model
from fleetform.formulations import group_assignment
from fleetform.heuristics import feasible_groups
from fleetform.solving import pareto_front
from fleetform.solving.embedding import pareto
from fleetform.solving.embedding.catalogue import Catalogue
from fleetform.solving.embedding.one_solve import solve_once
from fleetform.solving.engine.lp.restricted_master import RestrictedMaster

from cases import OBJECTIVES, on_line, seeds

pytestmark = pytest.mark.usefixtures("in_this_process")

ALL = 1000
# Nobody can reach "c" in time. One van serves the others for 40 s, with 30 s of delay; or two for 60 s, with 10 s.
STREET = on_line([(0, 4), (3, 4), (8, 7, {"latest_pickup": 5})], [(0,), (2,)], nodes=9)
STREET_FRONT = [(40, 30), (60, 10)]
# No weighted sum finds (5, 7). The last two are weakly dominated.
OPTIONS = [(0, 10), (5, 7), (6, 2), (10, 0), (0, 12), (11, 0)]


def model_of(instance, **options):
    model = pyo.ConcreteModel()
    model.plan = embed(instance, **options)
    model.delay = pyo.Expression(expr=model.plan.total("delay"))
    return model


def front_of(model, **options):
    return pareto_front(model, model.plan.cost, model.delay, **options)


def choice_among(options):
    model = pyo.ConcreteModel()
    model.take = pyo.Var(range(len(options)), domain=pyo.Binary)
    model.one = pyo.Constraint(expr=sum(model.take.values()) == 1)
    return model, *(sum(option[side] * model.take[n] for n, option in enumerate(options)) for side in (0, 1))


def pairs(table):
    return list(zip(table["first"].round(6), table["second"].round(6), strict=True))


def undominated(values, signs=(1, 1)):
    front = []
    for first, second in np.unique(np.round(np.array(values) * signs, 6), axis=0).tolist():
        if not front or second < front[-1][1]:
            front.append((first, second))
    return [(signs[0] * first, signs[1] * second) for first, second in front]


def totals_of(assignments, quantity):
    """Per plan."""
    routes = assignments.routes
    if quantity in routes[0]:
        shares = [route[quantity] for route in routes]
    else:
        shares = [sum(rider[quantity] for rider in route["riders"].values()) for route in routes]
    return np.array(shares, dtype=float)[assignments.plans].sum(axis=1)


def spy_on_solves(monkeypatch, change=lambda number, outcome: outcome):
    outcomes = []

    def solve(*arguments, **keywords):
        outcomes.append(change(len(outcomes), solve_once(*arguments, **keywords)))
        return outcomes[-1]

    monkeypatch.setattr(pareto, "solve_once", solve)
    return outcomes


# The criteria, which of them is maximised, and how many rejections a row allows beyond the least.
VARIANTS = [
    ("cost", "delay", None, None),
    ("wait", "metres", None, None),
    ("cost", "delay", None, 1),
    ("requests", "delay", "first", None),
    ("drive_seconds", "wait", "second", None),
]


@seeds(range(150), quick=4, in_ci=10)
def test_a_front_equals_brute_force(seed):
    instance = loose_instance(seed) if seed % 7 == 6 else small_instance(seed)
    objective = OBJECTIVES[seed // 3 % 3]
    *quantities, maximise, slack = VARIANTS[seed % 5]
    assignments = Assignments(instance, objective)
    model = model_of(instance, objective=objective)
    if not len(assignments.plans):
        with pytest.raises(InputError, match="infeasible"):
            front_of(model)
        return
    criteria = [model.plan.cost if name == "cost" else model.plan.total(name) for name in quantities]
    served = totals_of(assignments, "requests")
    least = 0 if "requests" in quantities else served.max()
    if slack and least > slack:
        least -= slack
        model.enough = pyo.Constraint(expr=model.plan.served >= least)
    values = np.column_stack([totals_of(assignments, name) for name in quantities])
    expected = undominated(values[served >= least], [-1 if maximise == name else 1 for name in ("first", "second")])

    for points in (ALL, 3):
        table = pareto_front(model, *criteria, points=points, maximise=maximise, solver=("highs", "scip")[seed % 2])
        found = pairs(table)
        assert found == [point for point in expected if point in found]
        assert (len(found), found[0], found[-1]) == (min(points, len(expected)), expected[0], expected[-1])
        assert table["proved"].all()
        assert table[["first_bound", "second_bound"]].to_numpy() == pytest.approx(np.array(found))
        for point in table.itertuples():
            assert check(instance, point.plan).violations == ()
            assert point.served == point.plan.summary["served"] >= least
            assert quantities[0] != "cost" or point.plan.cost == pytest.approx(point.first)


@seeds(range(40), quick=0, in_ci=2)
def test_where_routes_are_priced_the_bounds_hold_and_a_proved_point_is_on_the_front(seed):
    instance = loose_instance(seed)
    assignments = Assignments(instance, "time")
    if not len(assignments.plans):
        return
    served, cost, delay = (totals_of(assignments, name) for name in ("requests", "cost", "delay"))
    table = front_of(model_of(instance, cutoffs=Cutoffs(max_groups=8)), points=4)
    for point in table.itertuples():
        as_many = served >= point.served
        assert not point.first_bound > cost[as_many & (delay <= point.second)].min() + 1e-6
        assert not point.second_bound > delay[as_many & (cost <= point.first)].min() + 1e-6
    best = undominated(np.column_stack([cost, delay])[served == served.max()])
    assert set(pairs(table[table["proved"]])) <= set(best)


def test_a_model_without_blocks_has_the_points_that_no_weighted_sum_finds(solver):
    model, first, second = choice_among(OPTIONS)
    table = pareto_front(model, first, second, solver=solver)
    assert pairs(table) == OPTIONS[:4]
    assert (table["proved"].all(), table["served"].isna().all(), table["plan"].tolist()) == (True, True, [None] * 4)
    assert [values[f"take[{n}]"] for n, values in enumerate(table["variables"])] == [1] * 4


@pytest.mark.parametrize(("maximise", "signs"), [("first", (-1, 1)), ("second", (1, -1)), ("both", (-1, -1))])
def test_a_criterion_may_be_maximised(maximise, signs):
    table = pareto_front(*choice_among(OPTIONS), maximise=maximise)
    assert pairs(table) == undominated(OPTIONS, signs)
    assert table["first_bound"].tolist() == table["first"].tolist()


def test_a_continuous_front_is_split_evenly():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 8))
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    table = pareto_front(model, model.x, 8 - model.x, points=5)
    assert table["first"].tolist() == pytest.approx([0, 2, 4, 6, 8], abs=1e-3)
    assert (table["proved"].all(), model.dual.active, len(model.dual)) == (True, True, 0)


@pytest.mark.parametrize("unit", [1e-9, 1 / 3600, 1e4])
def test_the_unit_of_the_criteria_does_not_matter(unit):
    model = model_of(STREET)
    table = pareto_front(model, unit * model.plan.cost, unit * model.delay)
    assert table[["first", "second"]].to_numpy() / unit == pytest.approx(np.array(STREET_FRONT))
    assert table["proved"].all()


@pytest.mark.parametrize(
    "row",
    [
        lambda m: pyo.Constraint.Skip,
        lambda m: m.plan.rejected <= 1,
        lambda m: m.plan.rejected <= 3,
        lambda m: m.plan.rejected >= 1,
        lambda m: m.plan.reject["a"] == 0,
        lambda m: m.plan.reject["a"] + m.plan.reject["b"] <= 1,
        lambda m: m.delay <= 200 * m.plan.served,
    ],
)
def test_every_point_serves_the_most(row):
    model = model_of(STREET)
    model.row = pyo.Constraint(rule=row)
    model.objective = pyo.Objective(expr=model.plan.cost + 10_000 * model.plan.rejected)
    table = front_of(model, points=2)
    assert (pairs(table), table["served"].tolist()) == (STREET_FRONT, [2, 2])


def test_a_limit_or_a_price_on_rejections_is_respected(caplog):
    model = model_of(STREET)
    plan = model.plan
    assert pairs(pareto_front(model, plan.rejected, plan.cost)) == [(1, 40), (2, 20), (3, 0)]
    # A cost for each rider is no price on rejecting one, and a price on one request leaves the others served.
    assert pareto_front(model, plan.cost + 5 * plan.served, model.delay)["served"].tolist() == [2, 2]
    assert pareto_front(model, plan.reject["a"], plan.cost)["served"].tolist() == [2, 1]
    assert not caplog.text
    assert pairs(front_of(model, serve_most=False)) == [(0, 0)]
    assert "No point of the front serves anybody" in caplog.text

    model.some = pyo.Constraint(expr=plan.rejected <= 2)
    assert pairs(front_of(model)) == [(20, 10), (40, 0)]
    assert pairs(front_of(model, serve_most=True)) == STREET_FRONT


def test_a_plain_formulation_serves_the_most_too():
    model = pyo.ConcreteModel()
    model.plan = group_assignment(feasible_groups(STREET))
    table = pareto_front(model, model.plan.cost, sum(model.plan.used.values()))
    assert (pairs(table), table["served"].tolist()) == ([(40, 1)], [2])


def test_several_blocks_have_a_plan_each():
    model = model_of(STREET)
    model.other = embed(STREET, method="events")
    table = pareto_front(model, model.plan.cost + model.other.cost, model.delay + model.other.total("delay"))
    assert pairs(table) == undominated([np.add(*pair) for pair in product(STREET_FRONT, repeat=2)])
    assert (table["served"].tolist(), table["proved"].all()) == ([4] * 3, True)
    assert [plans["plan"].cost + plans["other"].cost for plans in table["plan"]] == table["first"].tolist()


def test_a_relaxed_block_has_a_front_without_plans():
    model = model_of(STREET)
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    table = front_of(model, points=3)
    assert table["first"].tolist() == pytest.approx([40, 50, 60], abs=1e-3)
    assert table["plan"].tolist() == [None] * 3


def test_the_routes_are_listed_once_and_the_cuts_are_kept(monkeypatch):
    listed, handed_on = [], []
    list_routes, add_cuts = Catalogue._listed, RestrictedMaster.add_cuts
    monkeypatch.setattr(Catalogue, "_listed", lambda *arguments: listed.append(1) or list_routes(*arguments))
    monkeypatch.setattr(RestrictedMaster, "add_cuts", lambda lp, cuts: handed_on.append(cuts) or add_cuts(lp, cuts))
    model = model_of(STREET)
    memories = []
    spy_on_solves(monkeypatch, lambda _, outcome: memories.append(model.plan.embedding.memory) or outcome)
    pareto_front(model, model.plan.total("wait"), model.delay, points=3, maximise="first")
    assert len(listed) == 1
    assert len(memories) >= 5
    assert all(any(cuts is memory.cuts for cuts in handed_on) for memory in memories[:-1])


@pytest.mark.parametrize("fails_at", [None, 0, 3])
def test_the_model_is_left_as_it_was(fails_at, monkeypatch):
    model = model_of(STREET)
    model.objective = pyo.Objective(expr=model.plan.cost + 25 * model.plan.rejected)
    solve_model(model)

    def state():
        components = [(part.name, part.active) for part in model.component_objects()]
        values = [variable.value for variable in model.component_data_objects(pyo.Var)]
        result = model.plan.result()
        return components, values, result.stops.to_dict(), result.summary["model_objective"], model.plan.prices()

    def fail(number, outcome):
        if number == fails_at:
            raise SolverError("It broke.")
        return outcome

    before = state()
    spy_on_solves(monkeypatch, fail)
    if fails_at is None:
        assert pairs(front_of(model)) == STREET_FRONT
    else:
        with pytest.raises(SolverError, match="It broke"):
            front_of(model)
    assert state() == before
    assert solve_model(model).objective == before[3]


@pytest.mark.parametrize(("weak", "proved"), [(0, [False, False]), (1, [False, True]), (4, [True, False])])
def test_a_point_is_proved_only_if_each_of_its_solves_is(weak, proved, monkeypatch):
    """The solves are that of the number served, and then two for each end."""

    def weaken(number, outcome):
        unproved = replace(outcome, status="feasible", bound=outcome.objective - 1, stopped_by="solver_limit")
        return unproved if number == weak else outcome

    spy_on_solves(monkeypatch, weaken)
    table = front_of(model_of(STREET), points=2)
    assert table["proved"].tolist() == proved
    assert [plan.summary["status"] == "optimal" for plan in table["plan"]] == proved
    assert not weak or (table["gap"] == 0).tolist() == proved


def test_a_point_whose_time_ran_out_is_tried_again(monkeypatch):
    cut_short = {"status": "feasible", "bound": None, "stopped_by": "time_limit"}
    spy_on_solves(monkeypatch, lambda number, outcome: replace(outcome, **cut_short) if number == 2 else outcome)
    assert front_of(model_of(STREET), points=2)["proved"].all()


def test_without_time_the_table_says_so(caplog):
    table = pareto_front(*choice_among(OPTIONS), time_limit=0)
    assert not table["proved"].any()
    assert "of 10 points, and the front may have more (time_limit)" in caplog.text


def test_refusals():
    model, stranger = model_of(STREET), model_of(STREET)
    cost, delay = model.plan.cost, model.delay
    model.free = pyo.Var()
    for arguments, options, message in [
        ((STREET, cost, delay), {}, "must be a pyo.ConcreteModel"),
        ((model, "cost", delay), {}, "first must be one expression"),
        ((model, cost, 3), {}, "second must be one expression"),
        ((model, cost, delay <= 3), {}, "second must be one expression"),
        ((model, model.plan.used, delay), {}, "first must be one expression"),
        ((model, cost, stranger.delay), {}, "second uses .* no part of the model"),
        ((model, cost, model.free), {}, "second criterion is unbounded"),
        ((model, cost, delay), {"points": 1}, "points must be a whole number of at least 2"),
        ((model, cost, delay), {"maximise": True}, "Use one of: first, second, both"),
        ((model, cost, delay), {"serve_most": "yes"}, "serve_most must be"),
        ((model, cost, delay), {"gap": math.nan}, "gap must be"),
        ((model, cost, delay), {"solver": "hihgs"}, "hihgs"),
    ]:
        with pytest.raises(InputError, match=message):
            pareto_front(*arguments, **options)
    model.everyone = pyo.Constraint(expr=model.plan.rejected == 0)
    with pytest.raises(InputError, match='The model is infeasible: the constraint "everyone"'):
        front_of(model)


@pytest.mark.slow
def test_static_30s(manhattan):
    table = front_of(model_of(manhattan("static-30s")))
    assert (len(table), table["proved"].all(), set(table["served"])) == (10, True, {165})
    assert pairs(table)[::9] == [(90_562, 27_618), (110_674, 15_830)]
