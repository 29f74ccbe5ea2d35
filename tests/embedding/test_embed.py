"""What a user can do with an embedded block, and what is refused."""

import json
from math import inf

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.gdp import Disjunction

from fleetform import Cutoffs, FleetformError, InputError, Service, check, embed, read_result, solve, solve_model
from fleetform.formulations import group_assignment
from fleetform.heuristics import feasible_groups
from fleetform.heuristics.labelling.forward import enumeration
from fleetform.instances import generate_grid
from fleetform.report import plot_routes, plot_tradeoff, write_report
from fleetform.simulate import simulate
from fleetform.solving.embedding import solve as embedded_solve
from fleetform.solving.embedding.user_mip import UserMip
from fleetform.solving.engine.optimise import Engine

from cases import OBJECTIVES, on_line, quick_with_highs_only, seeds
from tuning import SMALL_MIPS, tune

BUSY = generate_grid(size=9, requests=36, vehicles=16, duration=60).override(max_delay=110)
# One van can serve both for 50 s, and two vans for 10 s each.
APART = on_line([(0, 1), (4, 5)], [(0,), (4,)])


def model_of(instance, cap=None, penalty=10_000, **options):
    model = pyo.ConcreteModel()
    model.plan = embed(instance, **options)
    if cap is not None:
        model.most = pyo.Param(mutable=True, initialize=cap)
        model.cap = pyo.Constraint(expr=sum(model.plan.used.values()) <= model.most)
    model.objective = pyo.Objective(expr=model.plan.cost + penalty * model.plan.rejected)
    return model


@quick_with_highs_only
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_without_a_row_it_is_solve(objective, solver):
    model = model_of(BUSY, penalty=1e6, objective=objective)
    assert solve_model(model, solver, gap=0).status == "optimal"
    result, own = model.plan.result(), solve(BUSY, objective=objective, gap=0)
    assert (result.cost, result.summary["served"]) == (pytest.approx(own.cost), own.summary["served"])


@pytest.mark.slow
def test_a_real_batch_with_a_cap_that_binds(manhattan):
    instance = manhattan("static-30s")
    free = solve(instance, gap=0).summary
    model = model_of(instance, cap=free["vehicles_used"] - 3)
    outcome = solve_model(model)
    result = model.plan.result()
    assert (outcome.status, result.summary["vehicles_used"]) == ("optimal", free["vehicles_used"] - 3)
    assert outcome.bound > free["cost"] + 10_000 * free["rejected"]
    assert check(instance, result).violations == ()


@pytest.mark.usefixtures("charts_only_when_slow")
def test_the_result_says_whose_optimum_it_is(tmp_path):
    model = model_of(APART, cap=1)
    model.objective.deactivate()
    model.profit = pyo.Objective(expr=100 * model.plan.served - model.plan.cost, sense=pyo.maximize)
    assert solve_model(model).objective == 150
    result = model.plan.result()
    assert (result.status, result.cost, result.bound, result.summary["model_bound"]) == ("optimal", 50, None, 150)
    assert "Proved optimal for your model, and only for that" in repr(result)
    result.write(tmp_path / "plan")
    assert read_result(tmp_path / "plan").summary == result.summary
    assert check(APART, tmp_path / "plan").violations == ()
    write_report(tmp_path / "plan", tmp_path / "page.html")
    assert "for your model" in (tmp_path / "page.html").read_text(encoding="utf-8")

    for change in ({"model_bound": 170.0, "model_gap": 20 / 150}, {"model_bound": 140.0}, {"model_bound": None}):
        (tmp_path / "plan/summary.json").write_text(json.dumps(result.summary | change))
        assert {violation.kind for violation in check(APART, tmp_path / "plan").violations} == {"wrong_certificate"}


def test_a_model_result_is_not_taken_for_a_result(tmp_path):
    outcome = solve_model(model_of(APART))
    for use in (
        lambda: check(APART, outcome),
        lambda: plot_routes(outcome),
        lambda: plot_tradeoff([outcome]),
        lambda: write_report(outcome, tmp_path / "page.html"),
        lambda: solve(APART, start=outcome),
    ):
        with pytest.raises(InputError, match=r"not a ModelResult.*result\(\)"):
            use()


def test_every_request_and_vehicle_has_its_member():
    requests = [(0, 1), (5, 0, {"latest_pickup": 5}), (1, 1), (0, 2, {"onboard": "v0"}), (3, 4, {"passengers": 9})]
    model = model_of(on_line(requests, [(0,), (2, {"end": 1})]))
    solve_model(model)
    assert {name: model.plan.reject[name].value for name in "abcde"} == {"a": 0, "b": 1, "c": 1, "d": 0, "e": 1}
    assert [model.plan.used[name].value for name in ("v0", "v1")] == [1, 0]
    assert (pyo.value(model.plan.served), pyo.value(model.plan.total("metres"))) == (2, 200)
    model.plan.reject["b"].fix(0)
    assert solve_model(model).status == "infeasible"


def test_promises_and_serve_all_hold_even_where_rejecting_is_free():
    promised = APART.replace(plans=solve(APART).stops.query("request == 'b'").iloc[:, :3])
    for instance, cost in ((APART, 0), (promised, 10), (APART.replace(service=Service(serve_all=True)), 20)):
        model = model_of(instance, penalty=0)
        assert solve_model(model).objective == cost


def test_the_block_with_a_variable_per_group_loses_no_request_and_no_promise():
    instance = on_line([(0, 1), (4, 5), (5, 0, {"latest_pickup": 1})], [(0,), (4,)])
    instance = instance.replace(plans=solve(instance).stops.query("request == 'b'").iloc[:, :3])
    for promised, cost, rejected in (([], 10, 2), (None, 20, 1)):
        model = pyo.ConcreteModel()
        model.plan = group_assignment(feasible_groups(instance), promised=promised)
        model.objective = pyo.Objective(expr=model.plan.cost)
        assert (solve_model(model).objective, pyo.value(model.plan.rejected)) == (cost, rejected)


def test_a_price_is_what_the_ride_adds():
    model = model_of(on_line([(0, 1), (3, 5), (5, 0, {"latest_pickup": 1})], [(0,), (0,), (3,), (3,)]), penalty=500)
    with pytest.raises(InputError, match="has not been solved"):
        model.plan.prices()
    solve_model(model)
    assert model.plan.prices() == {"a": 10, "b": 20, "c": 500}


def test_solving_again_lists_nothing_and_follows_every_change(monkeypatch):
    model = model_of(BUSY, cap=16)
    fresh = {cap: solve_model(model_of(BUSY, cap), gap=0).objective for cap in (16, 8, 11)}
    unchanged = [component.name for component in model.component_objects()]
    monkeypatch.setattr(enumeration, "search", None)
    for cap, objective in fresh.items():
        model.most = cap
        assert solve_model(model, gap=0).objective == pytest.approx(objective)
    assert fresh[8] > fresh[11] > fresh[16]
    assert [component.name for component in model.component_objects()] == unchanged
    model.cap.deactivate()
    assert solve_model(model, gap=0).objective == pytest.approx(fresh[16])

    # A clone is a model of its own.
    monkeypatch.undo()
    twin = model.clone()
    twin.cap.activate()
    twin.short = pyo.Constraint(expr=twin.plan.total("metres", vehicles=[0]) <= 0)
    assert solve_model(twin, gap=0).objective >= fresh[11]
    assert twin.plan.result().summary["vehicles_used"] <= 11 < model.plan.result().summary["vehicles_used"]


def test_identical_vehicles_stay_one_class_until_a_total_tells_them_apart(monkeypatch):
    sizes = []
    minimise = Engine.optimise
    monkeypatch.setattr(
        Engine, "optimise", lambda *given: sizes.append(len(given[1].master.counts)) or minimise(*given)
    )
    model = model_of(on_line([(1, 2)], [(0,)] * 4))
    model.not_the_first = pyo.Constraint(expr=model.plan.used["v0"] == 0)
    model.same_for_all = pyo.Constraint(expr=model.plan.total(lambda groups: groups.vehicle != "nobody") <= 9)
    model.plan.total("metres", vehicles=["v3"])
    solve_model(model)
    assert set(model.plan.result().stops["vehicle"]) == {"v1"}
    model.nor_these = pyo.Constraint(expr=model.plan.total("metres", vehicles=["v1", "v2"]) == 0)
    solve_model(model)
    assert set(model.plan.result().stops["vehicle"]) == {"v3"}
    assert sizes == [1, 2]


def test_blocks_share_a_budget_and_may_be_made_by_a_rule():
    model = pyo.ConcreteModel()
    days = {"short": APART, "long": on_line([(0, 1), (7, 8)], [(0,), (7,)], nodes=9)}
    model.days = pyo.Block(list(days), rule=lambda _, day: embed(days[day]))
    model.vans = pyo.Constraint(expr=sum(sum(day.used.values()) for day in model.days.values()) <= 3)
    model.objective = pyo.Objective(expr=sum(day.cost + 1000 * day.rejected for day in model.days.values()))
    assert solve_model(model).objective == 70
    assert [model.days[day].result().cost for day in days] == [50, 20]


def test_infeasible_is_proved_over_all_groups_without_giving_the_solver_any(monkeypatch):
    model = model_of(BUSY, cap=3)
    model.most_served = pyo.Constraint(expr=model.plan.rejected <= 2)
    monkeypatch.setattr(UserMip, "solve", None)
    assert solve_model(model).status == "infeasible"
    model.most_served.deactivate()
    model.odd = pyo.Constraint(expr=2 * sum(model.plan.used.values()) == 3)
    assert solve_model(model).status == "infeasible"


def test_a_solution_far_outside_the_first_core_is_found(monkeypatch):
    """Only one dear column meets this row, and the LP meets it with a mix of cheap ones."""
    tune(monkeypatch, **SMALL_MIPS)
    dearest = max(feasible_groups(BUSY), key=lambda group: (len(group.requests) == 1, group.cost))
    model = model_of(BUSY)
    model.exactly = pyo.Constraint(expr=model.plan.total("drive_seconds", [dearest.vehicle]) == dearest.cost)
    model.alone = pyo.Constraint(expr=model.plan.total("requests", [dearest.vehicle]) == 1)
    assert solve_model(model).status == "optimal"
    assert model.plan.result().stops.query("vehicle == @dearest.vehicle")["request"].nunique() == 1


def test_an_unbounded_model_has_no_solution_to_call_optimal():
    model = model_of(APART)
    model.free = pyo.Var(bounds=(0, None))
    model.link = pyo.Constraint(expr=model.free >= model.plan.cost)
    model.objective.expr -= model.free
    assert solve_model(model).status != "optimal"


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"cutoffs": Cutoffs(vehicles_per_request=1)}, "vehicles_per_request"),
        ({"cutoffs": Cutoffs(max_groups=300, insertion_above=40)}, "max_groups"),
        ({"time_limit": 0}, "time_limit"),
    ],
)
def test_a_pool_proves_nothing_and_says_why(options, reason):
    model = model_of(BUSY, cap=10, **options)
    outcome = solve_model(model)
    assert (outcome.status, outcome.stopped_by, outcome.bound) == ("feasible", reason, None)
    assert check(BUSY, model.plan.result()).violations == ()
    model.impossible = pyo.Constraint(expr=model.plan.total("metres") == 1)
    outcome = solve_model(model)
    assert (outcome.status, outcome.stopped_by) == ("unknown", reason)


@pytest.mark.parametrize("pool", [20_000, 40])
@pytest.mark.parametrize("where", ["objective", "row"])
def test_a_model_that_is_not_linear_is_solved_on_a_pool(where, pool, monkeypatch):
    monkeypatch.setattr(embedded_solve, "_NONLINEAR_POOL", pool)
    town = generate_grid(size=5, requests=9, vehicles=5, duration=40).override(max_delay=70)
    model = model_of(town)
    vans = sum(model.plan.used.values())
    if where == "objective":
        model.objective.expr += 1000 * vans**2
    else:
        model.square = pyo.Constraint(expr=vans**2 <= 4)
    outcome = solve_model(model, "scip")
    assert (outcome.status, outcome.stopped_by, outcome.bound) == ("feasible", "nonlinear", None)
    assert outcome.objective == pytest.approx(pyo.value(model.objective))
    assert where == "objective" or model.plan.result().summary["vehicles_used"] <= 2
    assert "not linear" in repr(model.plan.result())


def test_no_time_at_all_gives_the_first_plan_or_none():
    model = model_of(BUSY)
    outcome = solve_model(model, time_limit=0)
    assert (outcome.status, outcome.stopped_by) == ("feasible", "time_limit")
    assert check(BUSY, model.plan.result()).violations == ()
    hard = model_of(BUSY, cap=5)
    hard.some = pyo.Constraint(expr=hard.plan.rejected <= len(BUSY.requests) - 1)
    assert (solve_model(hard, time_limit=0).status, hard.plan.cost.expr.value) == ("unknown", None)


@pytest.mark.parametrize(
    ("solve_directly", "error"),
    [
        (lambda model: SolverFactory("highs").solve(model), FleetformError),
        # This interface refuses a type that it does not know before evaluating it, so the error is Pyomo's own.
        (lambda model: SolverFactory("scip_direct").solve(model), NotImplementedError),
        (lambda model: pyo.SolverFactory("highs").solve(model), FleetformError),
        (lambda model: pyo.SolverFactory("appsi_highs").solve(model), FleetformError),
        *((lambda model, name=name: model.write(name), FleetformError) for name in ("a.lp", "a.mps", "a.nl", "a.gms")),
    ],
)
def test_a_pyomo_solver_is_refused_before_and_after_our_own(solve_directly, error, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = model_of(APART)
    for _ in range(2):
        with pytest.raises(error, match=r"Solve it with fleetform\.solve_model"):
            solve_directly(model)
        solve_model(model)


def test_the_model_can_be_printed(capsys):
    model = model_of(APART)
    solve_model(model)
    model.pprint()
    model.display()
    assert "needs_solve_model" in capsys.readouterr().out


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_a_written_model_names_its_columns_and_has_the_same_optimum(suffix, tmp_path, caplog):
    path = tmp_path / f"model.{suffix}"
    outcome = solve_model(model_of(BUSY, cap=10), gap=0, write_model=path)
    head, first = path.read_text().splitlines()[:2]
    assert "a core of" in head
    assert "a core of" in caplog.text
    name = first.split()[1]
    assert path.read_text().count(name) > 2
    assert "requests [" in first
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 0)
    highs.readModel(str(path))
    highs.run()
    assert highs.getInfo().objective_function_value == pytest.approx(outcome.objective)


def test_mistakes_are_named():
    block = embed(APART)
    for mistake, message in [
        (lambda: embed("city"), "takes an Instance or a Batch"),
        (lambda: embed(APART, method="lns"), "Unknown method"),
        (lambda: embed(APART, method="events", cutoffs=Cutoffs()), "no effect"),
        (lambda: block.total("meters"), 'Did you mean "metres"'),
        (lambda: block.total("metres", requests=["a"]), "can be summed over some of the requests"),
        (lambda: block.total("wait", vehicles="v0"), "must be a list of ids"),
        (lambda: block.total("wait", vehicles=[True, False]), "not of true and false"),
        (lambda: block.total("wait", requests=["a", "z"]), 'no request "z"'),
        (lambda: block.total(lambda groups: [1, 2]), "a number for each"),
        (lambda: block.total(lambda groups: groups.metres * inf), "finite"),
        (lambda: block.total(lambda groups: None), "finite"),
        (block.result, "has not been solved"),
    ]:
        with pytest.raises(InputError, match=message):
            mistake()
    model = pyo.ConcreteModel()
    model.objective = pyo.Objective(expr=block.cost + 100 * block.rejected)
    with pytest.raises(InputError, match=r"objective uses a block from fleetform\.embed that is no active part"):
        solve_model(model)
    model.plan = block
    model.either = Disjunction(expr=[[block.used["v0"] == 0], [block.used["v1"] == 0]])
    with pytest.raises(InputError, match="Transform the model first"):
        solve_model(model)
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    assert solve_model(model).objective == 50


def test_a_function_is_evaluated_at_once_and_can_count_riders():
    model = model_of(APART)
    totals = []
    for rate in (1, 2):
        totals.append(model.plan.total(lambda groups: rate * groups.holds(["b"]) * np.ones(len(groups))))  # noqa: B023
    solve_model(model)
    assert [pyo.value(total) for total in totals] == [1, 2]


@pytest.mark.usefixtures("in_this_process")
@seeds(range(6), quick=1, in_ci=2)
def test_a_block_as_the_dispatcher_meets_vgas_problem(seed):
    town = generate_grid(size=6, requests=24, vehicles=5, duration=200, seed=seed)
    town = town.override(max_delay=120, stop_time=5, max_ride=200)
    own = []

    def dispatcher(batch):
        own.append(solve(batch.instance(), gap=0))
        model = model_of(batch)
        solve_model(model, gap=0)
        return model.plan

    run = simulate(town, dispatch=dispatcher, tighten=bool(seed % 2))
    batches = run.tables["batches"]
    assert batches["cost"].tolist() == pytest.approx([plan.cost + 10_000 * plan.summary["rejected"] for plan in own])
    assert (set(batches["status"]), batches["bound"].tolist()) == ({"optimal"}, batches["cost"].tolist())
    assert "proved optimal for the dispatcher's own model" in " ".join(repr(run).split())
    assert check(town, run).violations == ()


def test_a_dispatchers_mistakes_are_named():
    with pytest.raises(InputError, match=r"At 0 s, the dispatcher returned a block without a plan.*not been solved"):
        simulate(APART, dispatch=embed)
    with pytest.raises(InputError, match="With traffic, a batch cannot be made an instance"):
        simulate(APART, dispatch=embed, traffic=True)
