"""No solution is reported that breaks the user's model, and no bound that a solution undercuts."""

import itertools
import random

import pyomo.environ as pyo
import pytest

from fleetform import InputError, solve_model
from fleetform.solving.phases import Stopwatch
from fleetform.solving.solvers import checked
from fleetform.solving.solvers.adapters.direct import Highs
from fleetform.solving.solvers.run import build_and_solve, first_broken
from fleetform.solving.solvers.settings import SolverSettings

from cases import seeds


def garages(big_m=1e7, most=None):
    """Six buses need a garage. The optimum opens the first, and costs 86."""
    model = pyo.ConcreteModel()
    model.buses = pyo.Var("ab", bounds=(0, most))
    model.built = pyo.Var("ab", domain=pyo.Binary)
    model.room = pyo.Constraint("ab", rule=lambda m, site: m.buses[site] <= big_m * m.built[site])
    model.all = pyo.Constraint(expr=model.buses["a"] + model.buses["b"] >= 6)
    model.even = pyo.Constraint(expr=model.buses["a"] - 3 * model.buses["b"] <= 8)
    model.objective = pyo.Objective(expr=80 * model.built["a"] + 90 * model.built["b"] + sum(model.buses.values()))
    return model


def queue(seed, big_m):
    """Jobs on one machine, and the least weighted wait over all orders."""
    rng = random.Random(seed)
    jobs = range(3)
    lengths, weights = ([rng.randint(1, 9) * unit for _ in jobs] for unit in (rng.choice([1, 0.1]), 1))
    model = pyo.ConcreteModel()
    model.start = pyo.Var(jobs, bounds=(0, rng.choice([None, 50])))
    model.before = pyo.Var(list(itertools.combinations(jobs, 2)), domain=pyo.Binary)
    model.rows = pyo.ConstraintList()
    for (one, other), before in model.before.items():
        model.rows.add(model.start[one] + lengths[one] <= model.start[other] + big_m * (1 - before))
        model.rows.add(model.start[one] - model.start[other] + big_m * before >= lengths[other])
    model.objective = pyo.Objective(expr=sum(weights[job] * model.start[job] for job in jobs))
    return model, min(
        sum(weights[job] * sum(lengths[earlier] for earlier in order[:place]) for place, job in enumerate(order))
        for order in itertools.permutations(jobs)
    )


def test_a_big_m_hides_no_bus(solver):
    model = garages()
    result = solve_model(model, solver, threads=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(86))
    assert model.built.extract_values() == {"a": 1, "b": 0}
    assert model.buses.extract_values() == pytest.approx({"a": 6, "b": 0})


@seeds(range(6), quick=1)
def test_a_queue_with_big_ms_equals_the_brute_force(solver, seed, in_this_process):
    model, optimum = queue(seed, 1e7)
    result = solve_model(model, solver, gap=0, threads=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, abs=1e-4))
    assert all(row.slack() > -1e-5 for row in model.rows.values())


def test_branching_finds_the_optimum_where_no_tolerance_helps():
    loose = {"mip_feasibility_tolerance": 1e-5, "presolve": "off"}
    result = solve_model(garages(), solver_options=loose)
    assert (result.status, result.objective) == ("optimal", 86)


@pytest.mark.parametrize("solves", [1, 2, 3, 4])
def test_a_repair_that_is_cut_short_claims_nothing_false(solves, monkeypatch):
    monkeypatch.setattr(checked, "_MOST_SOLVES", solves)
    model = garages()
    result = solve_model(model, gap=0, solver_options={"mip_feasibility_tolerance": 1e-5, "presolve": "off"})
    assert result.bound <= 86
    if result.objective is None:
        assert (result.status, model.built["a"].value) == ("unknown", None)
    else:
        assert result.objective >= 86
        assert first_broken(model) is None


def test_a_wrong_solution_is_never_reported(monkeypatch):
    solve = Highs.solve

    def spoiling(adapter, model, *arguments):
        answer = solve(adapter, model, *arguments)
        next(model.component_data_objects(pyo.Var)).set_value(1)
        return answer

    monkeypatch.setattr(Highs, "solve", spoiling)
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.row, model.objective = pyo.Constraint(expr=model.x >= 2), pyo.Objective(expr=model.x)
    result = solve_model(model)
    assert (result.status, result.stopped_by, result.objective, model.x.value) == (
        "unknown",
        "solver_limit",
        None,
        None,
    )


def test_too_large_an_m_is_refused_unless_bounds_make_it_small(solver):
    with pytest.raises(InputError, match=r"room\[a\] has a big M on built\[a\]"):
        solve_model(garages(1e13), solver)
    result = solve_model(garages(1e13, most=40), solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(86))


@seeds(range(4), quick=1)
def test_a_knapsack_whose_weights_differ_in_the_eighth_digit(solver, seed, in_this_process):
    rng = random.Random(seed)
    weights, worths = [10**9 + rng.randint(0, 500) for _ in range(6)], [rng.randint(5, 9) for _ in range(6)]
    room = 2 * 10**9 + 450
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(6), domain=pyo.Binary)
    model.fits = pyo.Constraint(expr=pyo.sum_product(weights, model.x, index=range(6)) <= room)
    model.objective = pyo.Objective(expr=pyo.sum_product(worths, model.x, index=range(6)), sense=pyo.maximize)
    fitting = (
        items
        for size in range(3)
        for items in itertools.combinations(range(6), size)
        if sum(weights[item] for item in items) <= room
    )
    result = solve_model(model, solver, gap=0, threads=1)
    assert (result.status, result.objective) == ("optimal", max(sum(worths[i] for i in items) for items in fitting))


def test_large_values_keep_all_their_digits(solver):
    model = pyo.ConcreteModel()
    model.time, model.count = pyo.Var(), pyo.Var(domain=pyo.NonNegativeIntegers)
    model.after = pyo.Constraint(expr=3 * model.time >= 5_000_000_000)
    model.enough = pyo.Constraint(expr=2 * model.count >= 246_913_577)
    model.objective = pyo.Objective(expr=model.time + model.count)
    assert solve_model(model, solver, gap=0).status == "optimal"
    assert (model.time.value, model.count.value) == (pytest.approx(5e9 / 3, abs=1e-3), 123_456_789)


@pytest.mark.parametrize("time_limit", [None, 600])
def test_a_model_that_is_built_in_the_solvers_process_is_checked_too(time_limit):
    def read(model, result):
        return result.status, result.objective, first_broken(model)

    settings = SolverSettings(time_limit=time_limit)
    assert build_and_solve(garages, read, settings, Stopwatch(), checked=True) == ("optimal", 86, None)


@pytest.mark.parametrize(
    ("buses", "built", "words"),
    [
        ((6, 0), (1, 0), None),
        ((6 - 1e-8, 1e-8), (1 - 1e-7, 0), None),
        ((6, 0), (6e-7, 0), "room[a] comes to 6, and must be at most 0."),
        ((5.99, 0), (1, 0), "all comes to 5.99, and must be at least 6."),
        ((7, -1), (1, 0), "buses[b] is -1, which its bounds or domain do not allow."),
        ((6, 0), (0.5, 0), "built[a] is 0.5, which its bounds or domain do not allow."),
        ((6, None), (1, 0), "buses[b] has no value."),
        ((3, 3), (1, 1), "one_site has more nonzero members than an SOS of type 1 allows."),
    ],
)
def test_the_first_thing_broken_is_named(buses, built, words):
    model = garages()
    model.one_site = pyo.SOSConstraint(var=model.buses, sos=1)
    model.buses.set_values(dict(zip("ab", buses, strict=True)), skip_validation=True)
    model.built.set_values(dict(zip("ab", built, strict=True)), skip_validation=True)
    assert first_broken(model) == words


def test_a_big_m_that_cancels_widens_no_tolerance():
    model = pyo.ConcreteModel()
    model.buses = pyo.Var(initialize=0.01)
    model.closed = pyo.Var(domain=pyo.Binary, initialize=1)
    model.room = pyo.Constraint(expr=model.buses <= 1e10 * (1 - model.closed))
    model.objective = pyo.Objective(expr=model.buses)
    assert first_broken(model).startswith("room comes to")
