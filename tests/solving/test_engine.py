"""The one engine: each pricer against the LP of the complete list, and its account of who did what."""

import logging
import math
import re
from types import SimpleNamespace

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

from fleetform import Cutoffs, check, embed, solve, solve_model
from fleetform.formulations import event_routing, three_index_routing
from fleetform.heuristics import arc_graph, event_graph, feasible_groups
from fleetform.heuristics.labelling.forward.enumeration import GroupSearch
from fleetform.heuristics.labelling.forward.search import Budget
from fleetform.heuristics.labelling.groups import Groups
from fleetform.heuristics.presolve import presolve
from fleetform.instances import generate_grid
from fleetform.routing.build import build_problem
from fleetform.simulate import simulate
from fleetform.solving.aims import Aim
from fleetform.solving.engine.aims.model import AimModel
from fleetform.solving.engine.aims.pool import PricedPool
from fleetform.solving.engine.params import DEFAULT
from fleetform.solving.engine.pricing.backward import BackwardPricer
from fleetform.solving.engine.pricing.forward import ForwardPricer
from fleetform.solving.engine.pricing.generation import generate
from fleetform.solving.engine.pricing.pricer import Stabilisation
from fleetform.solving.engine.root import Root
from fleetform.solving.phases import Stopwatch
from fleetform.solving.solvers.settings import SolverSettings

from cases import on_line, seeds

PENALTY = 260


def day(seed, requests=14, vehicles=4):
    grid = generate_grid(size=6, requests=requests, vehicles=vehicles, duration=12 * requests, seed=seed)
    return grid.override(max_wait=120, max_delay=150, max_ride=[None, 200][seed % 2])


def lp_of_the_complete_list(instance):
    """By SciPy, with a row for each request and each vehicle."""
    groups = feasible_groups(instance)
    requests, vehicles = list(instance.requests["id"]), sorted({group.vehicle for group in groups})
    serves = [[request in group.requests for group in groups] for request in requests]
    drives = [[group.vehicle == vehicle for group in groups] for vehicle in vehicles]
    costs = [group.cost - PENALTY * len(group.requests) for group in groups]
    limits = np.ones(len(requests) + len(vehicles))
    return linprog(costs, np.array(serves + drives, dtype=float), limits).fun + PENALTY * len(requests)


@seeds(range(20), quick=2)
@pytest.mark.parametrize("stabilisation", Stabilisation)
@pytest.mark.parametrize("kind", ["forward", "backward"])
def test_each_pricer_reaches_the_lp_of_the_complete_list(seed, stabilisation, kind, monkeypatch):
    instance = day(seed)
    problem = build_problem(instance, "time")
    presolved = presolve(instance, problem)
    requests = np.arange(problem.request_count)
    if kind == "forward":
        search = GroupSearch(problem, presolved.routes, presolved.requests, Cutoffs(), Budget())
        pricer = ForwardPricer(problem, search, requests, DEFAULT)
    else:
        pricer = BackwardPricer.of(problem, presolved.routes, presolved.requests, requests, math.inf)
    # Without cuts, tolerances or a plan to prove, only the LP's optimum ends the loop.
    pricer.features = frozenset()
    pricer.stages = [stage._replace(tolerance=0, of_the_gap=0) for stage in pricer.stages]
    pricer.stabilisation = stabilisation
    monkeypatch.setattr(AimModel, "cutoff", lambda *_: math.inf)

    pool = PricedPool(problem, Groups.none(problem, presolved.routes), presolved.routes, requests, requests[:0])
    model = AimModel(pool, Aim.trading(PENALTY, len(requests)), SolverSettings(), Stopwatch(), DEFAULT)
    bound = generate(model, pricer, DEFAULT, math.inf).bounds.cost
    value = lp_of_the_complete_list(instance)
    # The interior method solves an LP only roughly.
    assert value * (1 - (1e-7 if stabilisation is Stabilisation.NONE else 1e-3)) <= bound <= value + 1e-6


def capped(instance, seed, **options):
    model = pyo.ConcreteModel()
    model.plan = plan = embed(instance, **options)
    model.rows = pyo.ConstraintList()
    model.rows.add(sum(plan.used.values()) <= 5)
    if seed % 4 == 1:
        model.rows.add(plan.total("delay") <= 700)
    elif seed % 4 == 2:
        model.rows.add(plan.total("requests", vehicles=[0, 1]) >= 7)
    elif seed % 4 == 3:
        model.rows.add(plan.total("drive_seconds", vehicles=[0, 1, 2]) <= 600)
    model.objective = pyo.Objective(expr=plan.cost + PENALTY * plan.rejected)
    return model


@seeds(range(24), quick=2, in_ci=4)
def test_a_block_whose_groups_are_too_many_to_list_has_a_bound(seed):
    instance = day(seed // 4, requests=20, vehicles=7)
    best = solve_model(capped(instance, seed), "scip", gap=0)
    model = capped(instance, seed, cutoffs=Cutoffs(max_groups=1))
    found = solve_model(model, gap=0)
    assert best.status == "optimal"
    assert 0.95 * best.objective <= found.bound <= best.objective + 1e-6 <= found.objective + 2e-6
    assert found.status == "optimal" or found.stopped_by == "max_groups"
    assert check(instance, model.plan.result()).violations == ()


@pytest.mark.parametrize("method", ["vga", "routes"])
def test_a_total_that_cannot_be_priced_leaves_the_bound_of_the_model_without_it(method):
    instance = day(0)
    options = {"cutoffs": Cutoffs(max_groups=1)} if method == "vga" else {"method": method}
    free = solve_model(capped(instance, 0), gap=0).objective
    outcomes = []
    for model in (capped(instance, 0), capped(instance, 0, **options)):
        model.rows.add(model.plan.total(lambda routes: routes.delay**2) <= 30_000)
        outcomes.append(solve_model(model, gap=0))
    best, found = outcomes
    assert 0.95 * free <= found.bound <= free + 1e-6 < best.objective <= found.objective + 1e-6
    assert found.status == "feasible"


@pytest.mark.parametrize(("rate", "price"), [(1e-7, 0.1), (1e-8, 0.01), (1e-8, 0)])
def test_a_variable_without_a_bound_is_not_held_still_by_a_tiny_coefficient(rate, price):
    model = pyo.ConcreteModel()
    model.plan = embed(on_line([(0, 1)], [(0,)]))
    model.budget = pyo.Var(bounds=(0, None))
    model.served = pyo.Constraint(expr=model.plan.rejected == 0)
    model.paid = pyo.Constraint(expr=model.plan.total("drive_seconds") <= rate * model.budget)
    model.objective = pyo.Objective(expr=model.plan.cost + price * model.budget)
    outcome = solve_model(model, gap=0)
    assert (outcome.status, outcome.objective) == ("optimal", pytest.approx(10 + price * 10 / rate))


def test_a_run_without_time_keeps_the_fullest_routes_that_fit_a_cap(monkeypatch):
    """As on a large instance, the LP's rounding gives no solution."""
    monkeypatch.setattr(Root, "dive", lambda *_: None)
    model = capped(day(0, requests=20, vehicles=7), 0)
    model.rows.add(sum(model.plan.used.values()) <= 2)
    outcome = solve_model(model, time_limit=0)
    assert (outcome.status, outcome.stopped_by) == ("feasible", "time_limit")
    assert model.plan.result().summary["vehicles_used"] == 2


def test_a_priced_block_is_proved_infeasible_over_all_groups():
    model = capped(day(0, requests=20, vehicles=7), 0, cutoffs=Cutoffs(max_groups=1))
    model.rows.add(sum(model.plan.used.values()) <= 1)
    model.rows.add(model.plan.rejected == 0)
    assert solve_model(model).status == "infeasible"


def test_a_relaxed_block_of_long_routes_has_no_bound_from_cuts():
    """Those hold only for whole routes."""
    for seed in range(4):
        outcomes = []
        for method in ("vga", "routes"):
            model = capped(day(seed), 0, method=method)
            pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
            outcomes.append(solve_model(model))
        assert 0.99 * outcomes[0].objective <= outcomes[1].bound <= outcomes[0].objective + 1e-6


@pytest.mark.parametrize(
    ("seed", "solver", "proved_by", "branches"),
    [(15, "highs", "lp", True), (15, "scip", "solver", False), (1, "highs", "lp", False), (1, "scip", "lp", False)],
)
def test_the_tree_or_the_solver_closes_a_gap_and_the_result_says_which(seed, solver, proved_by, branches):
    """The root leaves a gap in the first instance, and none in the second."""
    instance = day(seed, requests=18, vehicles=5)
    summary = solve(instance, method="vga", solver=solver, reject_penalty=PENALTY, gap=0).summary
    embedded = solve_model(capped(instance, 0), solver, gap=0)
    assert embedded.objective == summary["cost"] + PENALTY * summary["rejected"]
    assert (summary["solver_seconds"] > 0) == (solver != "highs")
    for outcome in (SimpleNamespace(**summary), embedded):
        assert (outcome.status, outcome.proved_by, outcome.nodes > 0) == ("optimal", proved_by, branches)
        assert outcome.root_bound <= outcome.bound


def test_a_named_solver_closes_the_gap_of_a_batch():
    instance = day(15, requests=18, vehicles=5)
    at_once = instance.replace(requests=instance.requests.assign(earliest_pickup=instance.requests["time"], time=0))
    options = {"reject_penalty": PENALTY, "gap": 0, "batch": 1}
    first = [simulate(at_once, solver=name, **options).tables["batches"].iloc[0] for name in ("highs", "scip")]
    assert [(batch["proved_by"], batch["nodes"] > 0) for batch in first] == [("lp", True), ("solver", False)]


def test_the_forward_pricer_bounds_the_number_of_vehicles():
    instance = day(0, requests=16, vehicles=9)
    best = solve(instance, method="vga", objective="vehicles").summary
    priced = solve(instance, method="vga", objective="vehicles", cutoffs=Cutoffs(max_groups=1)).summary
    assert best["vehicles_used"] - 1 <= priced["vehicles_bound"] <= best["vehicles_used"]


@pytest.mark.parametrize(
    ("options", "words"),
    [({}, "a core of"), ({"plain": True}, "all"), ({"method": "routes"}, "a pool, which lacks some feasible routes")],
)
def test_a_written_model_says_which_columns_it_has(options, words, tmp_path, caplog):
    path = tmp_path / "model.lp"
    with caplog.at_level(logging.WARNING, "fleetform"):
        result = solve(day(0), write_model=path, **{"method": "vga"} | options)
    head, *rest = path.read_text().splitlines()
    binaries = rest[rest.index("binary") + 1 : rest.index("end")]
    assert words in head
    first, *others = (int(number.replace(",", "")) for number in re.findall(r"\d[\d,]*", head))
    assert sum("assign" in name for name in binaries) == first + (others[0] if "plain" in options else 0)
    assert result.summary["groups"] in (first, *others)
    assert ("--plain" in caplog.text and words in caplog.text) == ("plain" not in options)


@pytest.mark.parametrize("method", ["vga", "events", "compact"])
def test_a_written_models_optimum_is_the_cost_with_the_penalties(method, tmp_path):
    instance = on_line([(0, 1), (0, 5), (1, 2)], [(0,)], max_delay=300)
    result = solve(instance, method=method, plain=True, reject_penalty=15, write_model=tmp_path / "model.lp")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "model.lp"))
    highs.run()
    assert result.summary["rejected"] == 1
    assert highs.getObjectiveValue() == pytest.approx(result.cost + 15)


@pytest.mark.parametrize(("block", "graph"), [(event_routing, event_graph), (three_index_routing, arc_graph)])
def test_a_request_that_no_vehicle_can_reach_counts_as_rejected(block, graph):
    model = pyo.ConcreteModel()
    model.plan = block(*graph(on_line([(0, 1), (5, 4)], [(0,)], max_wait=10)))
    model.objective = pyo.Objective(expr=model.plan.cost + model.plan.delay + 1000 * model.plan.rejected)
    assert solve_model(model).objective == pytest.approx(1010)


def test_whole_costs_round_the_bound_of_a_priced_block_up():
    assert solve_model(capped(day(0), 0, method="routes"), gap=0).bound.is_integer()
