"""A block that is made of a batch's arrays is the block of the batch's instance."""

import pyomo.environ as pyo
import pytest

from fleetform import InputError, Instance, check, embed, solve_model
from fleetform.instances import generate_grid
from fleetform.simulate import simulate

from cases import on_line, real_service, seeds, with_returns

TOWN = generate_grid(size=5, requests=12, vehicles=3, duration=90).override(max_delay=120, stop_time=5)


def solved(scope, **options):
    model = pyo.ConcreteModel()
    model.plan = embed(scope, **options)
    model.objective = pyo.Objective(expr=model.plan.cost + model.plan.total("wait") / 8 + 1000 * model.plan.rejected)
    solve_model(model, gap=0)
    return model


@pytest.mark.filterwarnings("ignore")
@seeds(range(120), quick=4, also=[109])
def test_both_blocks_have_the_same_members_and_optimum(seed):
    day = real_service(seed, requests=6, horizon=40) if seed % 2 else with_returns(seed)
    day = day.replace(vehicles=day.vehicles.assign(fixed_cost=25, cost_per_km=100))
    objective = ["time", "delay", "cost"][seed % 3]
    batches = []

    def dispatcher(batch):
        of_arrays = solved(batch, objective=objective)
        of_tables = solved(batch.instance(), objective=objective)
        batches.append((batch.instance(), of_arrays, of_tables))
        return of_arrays.plan

    try:
        run = simulate(day, dispatch=dispatcher, batch=7, objective=["cost", "time"][seed // 6 % 2])
    except InputError as error:
        with pytest.raises(InputError, match=str(error)[:20]):
            simulate(day, dispatch="insertion")
        return
    assert check(day, run).violations == ()
    # The fleet has driven on by now, which must not change what a block reports.
    for instance, of_arrays, of_tables in batches:
        assert list(of_arrays.plan.requests) == list(of_tables.plan.requests)
        assert list(of_arrays.plan.vehicles) == list(of_tables.plan.vehicles)
        assert pyo.value(of_arrays.objective) == pytest.approx(pyo.value(of_tables.objective))
        result = of_arrays.plan.result()
        assert result.status == of_tables.plan.result().status
        assert check(instance, result).violations == ()


def test_no_table_is_made_unless_one_is_asked_for(monkeypatch):
    made = []
    make = Instance.__init__
    monkeypatch.setattr(Instance, "__init__", lambda *given, **named: made.append(make(*given, **named)))

    def dispatcher(batch):
        before = len(made)
        plan = solved(batch).plan
        assert set(plan.prices()) >= {request.id for request in batch.requests}
        plan.total(lambda routes: routes.holds([batch.requests[0].id]) * (routes.vehicle == 0))
        assert len(made) == before
        plan.result()
        assert len(made) == before + 1
        return plan

    assert simulate(TOWN, dispatch=dispatcher).summary["batches_optimal"] > 1


@pytest.mark.parametrize("method", ["vga", "events", "routes"])
def test_a_block_of_an_instance_is_driven_by_its_ids(method):
    def planned(scope):
        model = pyo.ConcreteModel()
        model.plan = embed(scope, method=method)
        model.objective = pyo.Objective(expr=model.plan.cost + 1000 * model.plan.rejected)
        solve_model(model, gap=0)
        return model.plan

    def in_reverse(batch):
        instance = batch.instance()
        return planned(instance.replace(requests=instance.requests[::-1], vehicles=instance.vehicles[::-1]))

    day = on_line([(0, 3), (5, 4, {"time": 20}), (2, 0, {"time": 50})], [(1, {"end": 10}), (0,), (5,)])
    by_ids = simulate(day, dispatch=in_reverse)
    assert by_ids.summary["served"] == 3
    assert by_ids.stops.equals(simulate(day, dispatch=planned).stops)


def test_a_batch_credits_whoever_proved_the_dispatchers_model():
    outcomes = []

    def dispatcher(batch):
        model = solved(batch)
        outcomes.append(solve_model(model, gap=0))
        return model.plan

    batches = simulate(TOWN, dispatch=dispatcher).tables["batches"]
    assert batches["proved_by"].tolist() == [outcome.proved_by for outcome in outcomes]
    assert "lp" in set(batches["proved_by"])


def test_a_batch_may_have_no_vehicle_on_duty():
    results = []

    def dispatcher(batch):
        plan = solved(batch).plan
        results.append((batch.instance(), plan.result()))
        return plan

    run = simulate(on_line([(0, 1, {"time": 50})], [(0, {"end": 10})]), dispatch=dispatcher)
    ((instance, result),) = results
    assert (run.summary["served"], result.summary["rejected"]) == (0, 1)
    assert check(instance, result).violations == ()
