"""The plain block under Pyomo's own tools, and blocks that start from a user's plans."""

import highspy
import pyomo.environ as pyo
import pytest

from fleetform import Cutoffs, InputError, check, embed, evaluate, read_instance, solve, solve_model
from fleetform.heuristics import feasible_groups
from fleetform.instances import generate_grid
from fleetform.solving.embedding import plain_block

from cases import on_line, with_returns

pytestmark = pytest.mark.usefixtures("in_this_process")

TOWN = generate_grid(size=5, requests=8, vehicles=4, duration=60, seed=1).override(max_delay=150)


def model_of(instance, **options):
    model = pyo.ConcreteModel()
    model.plan = embed(instance, **options)
    model.objective = pyo.Objective(expr=model.plan.cost + 10_000 * model.plan.rejected)
    return model


def optimum_of(instance):
    best = solve(instance, gap=0)
    return best.cost + 10_000 * (len(instance.requests) - best.summary["served"])


def assert_others_solve_it(instance, path):
    best = optimum_of(instance)
    model = model_of(instance, plain=True)
    with pytest.raises(InputError, match="no values"):
        model.plan.result()
    model.write(str(path))
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(best)

    pyo.SolverFactory("appsi_highs").solve(model, options={"mip_rel_gap": 0})
    plan = model.plan.result()
    assert (plan.status, plan.summary["model_objective"]) == ("feasible", pytest.approx(best))
    assert check(instance, plan).violations == ()
    return model


def test_pyomos_own_solver_and_writer_take_a_plain_block(tmp_path):
    model = assert_others_solve_it(TOWN, tmp_path / "model.mps")
    plan = model.plan.result()
    driven = dict(model.plan.route(column) for column, taken in model.plan.assign.items() if taken.value > 0.5)
    assert evaluate(TOWN, driven).cost == plan.cost
    assert pyo.value(model.plan.total("metres")) == pytest.approx(1000 * plan.summary["vehicle_km"])
    assert model.plan.result().stops.equals(plan.stops)

    model.fewer = pyo.Constraint(expr=sum(model.plan.used.values()) <= 1)
    with pytest.raises(InputError, match="values break fewer"):
        model.plan.result()
    assert (solve_model(model).status, model.plan.result().status) == ("optimal", "optimal")


@pytest.mark.slow
def test_the_plain_block_of_a_real_batch(workloads, tmp_path):
    assert_others_solve_it(read_instance(workloads / "static-30s"), tmp_path / "model.mps")


def test_transformations_take_a_plain_block():
    models = [model_of(TOWN), model_of(TOWN, plain=True)]
    for model in models:
        model.calm = pyo.Constraint(expr=model.plan.total("delay") <= 200)
    whole = solve_model(models[0], gap=0).objective
    model = models[1]
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.plan.totals] = 0.01
    scaling = pyo.TransformationFactory("core.scale_model")
    scaled = scaling.create_using(model)
    pyo.SolverFactory("appsi_highs").solve(scaled, options={"mip_rel_gap": 0})
    scaling.propagate_solution(scaled, model)
    assert model.plan.result().summary["model_objective"] == pytest.approx(whole)

    for model in models:
        pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    pyo.SolverFactory("appsi_highs").solve(model)
    assert pyo.value(model.objective) == pytest.approx(solve_model(models[0]).objective)
    with pytest.raises(InputError, match="fractions"):
        model.plan.result()


@pytest.mark.parametrize("sense", [1, -1])
def test_a_plain_block_has_the_prices_of_its_lp(sense):
    model = model_of(TOWN, plain=True)
    model.objective.expr, model.objective.sense = sense * model.objective.expr, sense
    solve_model(model)
    with pytest.raises(InputError, match="relax=True"):
        model.plan.prices()
    value = sense * solve_model(model, relax=True).objective
    prices = model.plan.prices()
    # At optimal prices, the LP's value is their sum and what each vehicle's best route gains.
    gains = dict.fromkeys(model.plan.vehicles, 0.0)
    for group in feasible_groups(TOWN):
        gains[group.vehicle] = min(gains[group.vehicle], group.cost - sum(map(prices.get, group.requests)))
    assert sum(min(price, 10_000) for price in prices.values()) + sum(gains.values()) == pytest.approx(value)


def test_a_plain_block_is_whole_or_refused(monkeypatch):
    with pytest.raises(InputError, match="Leave out method and cutoffs"):
        embed(TOWN, plain=True, cutoffs=Cutoffs(vehicles_per_request=1))
    with pytest.raises(InputError, match="A plain block cannot keep"):
        embed(with_returns(0), plain=True)
    count = len(embed(TOWN, plain=True).assign)
    monkeypatch.setattr(plain_block, "MOST_COLUMNS", count - 1)
    with pytest.raises(InputError, match=f"at most {count - 1:,}"):
        embed(TOWN, plain=True)


def test_a_plain_block_without_any_route():
    model = model_of(on_line([(4, 5)], [(0,)], max_wait=5), plain=True)
    pyo.SolverFactory("appsi_highs").solve(model)
    assert model.plan.result().summary["served"] == 0


@pytest.mark.parametrize(
    "options", [{}, {"cutoffs": Cutoffs(vehicles_per_request=1)}, {"method": "routes"}, {"method": "events"}]
)
def test_with_no_time_a_model_still_has_the_start_that_keeps_its_rows(options):
    calm = solve(TOWN, objective="delay")
    most = calm.cost
    assert solve(TOWN).requests["delay"].sum() > most
    start = calm if options.get("method") == "events" else [solve(TOWN), calm, {}]
    model = model_of(TOWN, start=start, **options)
    model.calm = pyo.Constraint(expr=model.plan.total("delay") <= most)
    model.enough = pyo.Constraint(expr=model.plan.served >= calm.summary["served"])
    solve_model(model, time_limit=0)
    assert model.plan.result().cost <= evaluate(TOWN, calm).cost


def test_a_start_gives_a_plain_block_its_values():
    start = solve(TOWN, method="insertion")
    model = model_of(TOWN, plain=True, start=start)
    assert pyo.value(model.plan.cost) == model.plan.result().cost == start.cost


def test_a_start_that_breaks_a_limit_is_named():
    with pytest.raises(InputError, match=r'start\[1\] named the vehicle "9"'):
        embed(TOWN, start=[{}, {9: []}])
