"""A conflict is infeasible, and feasible without any one of its members."""

import random
from dataclasses import replace
from math import inf

import numpy as np
import pyomo.environ as pyo
import pytest
from embedding.test_against_brute_force import BUILT_IN, KINDS, Assignments, RandomModel, small_instance

from fleetform import Cutoffs, InputError, SolverError, embed, solve_model
from fleetform.formulations import set_cover
from fleetform.solving.embedding import conflict
from fleetform.solving.embedding.conflict import find_conflict

from cases import OBJECTIVES, on_line, seeds

pytestmark = pytest.mark.usefixtures("in_this_process")

# No van can serve all three.
DAY = on_line([(0, 3), (5, 1), (2, 5)], [(0,), (5,)], max_delay=25)


@pytest.fixture
def ample_budget(monkeypatch):
    monkeypatch.setattr(conflict, "_LEAST_SECONDS", 600)


@pytest.fixture
def solves(monkeypatch):
    """The outcomes of the search's solves."""
    outcomes, solve_once = [], conflict.solve_once

    def counted(*arguments):
        outcomes.append(solve_once(*arguments))
        return outcomes[-1]

    monkeypatch.setattr(conflict, "solve_once", counted)
    return outcomes


def one_van(instance=DAY, **options):
    model = pyo.ConcreteModel()
    model.plan = embed(instance, **options)
    model.most = pyo.Param(mutable=True, initialize=1)
    model.cap = pyo.Constraint(expr=sum(model.plan.used.values()) <= model.most)
    model.comfort = pyo.Constraint(expr=model.plan.total("delay") <= 1000)
    model.everyone = pyo.Constraint(expr=model.plan.rejected == 0)
    model.objective = pyo.Objective(expr=model.plan.cost)
    return model


def chain(length=800):
    """The rows 700 to 702 ask for more than x has room for."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(length + 1), bounds=(0, 10))
    model.rises = pyo.Constraint(range(length), rule=lambda m, n: m.x[n + 1] >= m.x[n] + (4 if 700 <= n < 703 else -10))
    model.objective = pyo.Objective(expr=model.x[0])
    return model


def names(rows):
    return [row.name for row in rows]


@pytest.mark.parametrize("priced", [False, True])
@seeds(range(60), quick=1, in_ci=4)
def test_a_conflict_is_what_brute_force_says(seed, priced):
    instance, objective = small_instance(seed), OBJECTIVES[seed // 3 % 3]
    assignments = Assignments(instance, objective)
    if not len(assignments.plans):
        return
    rng = random.Random(seed)
    block = embed(instance, objective=objective, cutoffs=Cutoffs(max_groups=1) if priced else None)
    case = RandomModel(rng, block, assignments, BUILT_IN if priced else KINDS)
    # Some plan keeps each row by itself.
    while case.optimum() < inf and len(case.rows) < 12:
        expression, shares, factors = case.random_sum()
        level = float(np.quantile(shares[assignments.plans].sum(axis=1), 0.1)) + 0.01
        case.model.rows.add(expression <= level)
        case.rows.append((shares, factors, -inf, level))
    rows = dict(zip(case.model.rows.values(), case.rows, strict=True))

    def holds(some):
        case.rows = [rows[row] for row in some]
        return case.optimum() < inf

    try:
        found = find_conflict(case.model)
    except SolverError:
        # Pricing need not prove what only whole routes rule out.
        assert priced
        return
    assert holds(rows) == (not found)
    assert not found or not holds(found)
    assert all(holds([row for row in found if row is not spared]) for spared in found)


@pytest.mark.parametrize("method", ["vga", "events", "routes"])
def test_the_model_and_its_last_solve_stay_as_they_were(solver, method):
    model = one_van(method=method)
    model.most = 2
    model.idle = pyo.Constraint(expr=model.plan.served == 0)
    model.idle.deactivate()
    solve_model(model)
    assert find_conflict(model, solver) == []

    def state():
        values = [(variable.name, variable.value) for variable in model.component_data_objects(pyo.Var)]
        active = names(model.component_data_objects((pyo.Constraint, pyo.Objective), active=True))
        result = model.plan.result()
        return values, active, result.summary, result.stops.to_dict(), method == "events" or model.plan.prices()

    before = state()
    model.most = 1
    assert find_conflict(model, solver) == [model.cap, model.everyone]
    assert state() == before


def test_few_solves_find_a_few_rows_among_many(solves):
    model = chain()
    assert find_conflict(model) == [model.rises[row] for row in (700, 701, 702)]
    assert len(solves) < 30


def test_rows_of_plain_blocks_rules_and_sets_are_the_users():
    model = pyo.ConcreteModel()
    model.sites = set_cover({"a": ["north"], "b": ["south"]})
    model.few = pyo.Constraint(expr=sum(model.sites.open.values()) <= 1)
    assert sorted(names(find_conflict(model))) == ["few", "sites.covered[a]", "sites.covered[b]"]

    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), bounds=(0, 1))
    model.much = pyo.Constraint(expr=sum(model.x.values()) >= 2)
    model.one = pyo.SOSConstraint(var=model.x, sos=1)
    assert names(find_conflict(model, "scip")) == ["much", "one"]

    model = one_van()
    model.cap.deactivate()
    if model.plan.component("rules") is None:
        model.plan.rules = pyo.ConstraintList()
    rule = model.plan.rules.add(model.plan.total(lambda routes: routes.holds(["a"])) <= 0)
    assert find_conflict(model) == [model.everyone, rule]


def test_a_relaxed_model_has_conflicts_of_its_own():
    model = pyo.ConcreteModel()
    model.vans = pyo.Var(domain=pyo.Integers)
    model.rows = pyo.ConstraintList()
    for row in (model.vans >= 2.2, model.vans <= 2.8, model.vans <= 2.1):
        model.rows.add(row)
    assert names(find_conflict(model)) == ["rows[1]", "rows[2]"]
    assert names(find_conflict(model, relax=True)) == ["rows[1]", "rows[3]"]


@pytest.mark.parametrize("method", ["vga", "events"])
def test_a_cause_that_is_no_constraint_of_the_users(method):
    model = one_van(DAY.override(serve_all=True), method=method)
    model.plan.used["v0"].fix(0)
    with pytest.raises(InputError, match=r'without any constraint.* fixed values of "plan.used\[v0\]" and serve_all'):
        find_conflict(model)

    model = one_van(method=method)
    model.vans = pyo.Var(domain=pyo.Integers, bounds=(0.2, 0.8))
    with pytest.raises(InputError, match="bounds and domain of vans leave it no value"):
        find_conflict(model)

    late = on_line([(0, 5, {"onboard": "v0", "latest_dropoff": 10})], [(0,)])
    with pytest.raises(InputError, match=r'whatever its constraints.*"v0"'):
        find_conflict(one_van(late, method=method))


def test_what_is_not_proved_is_not_claimed(monkeypatch):
    model = one_van()
    with pytest.raises(SolverError, match="not known whether the model is feasible"):
        find_conflict(chain(), time_limit=0)
    solve_once = conflict.solve_once

    def open_without_the_cap(*arguments):
        outcome = solve_once(*arguments)
        return outcome if model.cap.active else replace(outcome, status="unknown", objective=None, stopped_by="why")

    monkeypatch.setattr(conflict, "solve_once", open_without_the_cap)
    with pytest.raises(SolverError, match=r'"cap", "everyone" cannot hold.* not known which can be spared.* by why'):
        find_conflict(model)


@pytest.mark.usefixtures("ample_budget")
def test_an_infeasible_solve_names_the_conflict(caplog):
    model = one_van()
    outcome = solve_model(model)
    assert 'the constraints "cap", "everyone" cannot hold together' in outcome.message
    assert [record.getMessage() for record in caplog.records if record.levelname == "WARNING"] == [outcome.message]
    assert model.plan.embedding.solved.outcome.message == outcome.message
    model.most = 2
    assert solve_model(model).message is None
    assert '"cap" cannot hold, given the variables\' bounds and serve_all' in (
        solve_model(one_van(DAY.override(serve_all=True))).message
    )


def test_without_time_for_the_search_the_message_says_what_to_call(monkeypatch, solves):
    model = chain()
    # As after a search that has overdrawn the model's time.
    monkeypatch.setitem(conflict._saving_since, model, inf)
    outcome = solve_model(model, relax=True)
    assert (outcome.status, solves) == ("infeasible", [])
    assert outcome.message.endswith("Call fleetform.solving.find_conflict(model, relax=True) to find the conflict.")
