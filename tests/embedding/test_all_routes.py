"""An embedded model is solved as it is written: over every order of stops, relaxed, scaled or unbounded."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from fleetform import Cutoffs, InputError, Instance, Service, check, embed, solve_model
from fleetform.formulations import group_assignment
from fleetform.heuristics import feasible_groups
from fleetform.heuristics.labelling.forward import enumeration
from fleetform.instances import generate_grid
from fleetform.network import from_matrix

from cases import on_line, quick_with_highs_only

pytestmark = pytest.mark.usefixtures("in_this_process")

BUSY = generate_grid(size=7, requests=16, vehicles=7, duration=60, seed=6).override(max_delay=130)


def street(places, trips, **service):
    """Places are seconds along one street, and the van stands at 0. Trips a, b, ... are (origin, destination)."""
    spots = np.array(places)
    requests = pd.DataFrame(trips, columns=["origin", "destination"]).assign(id=list("abcdefgh"[: len(trips)]), time=0)
    van = pd.DataFrame({"id": ["van"], "node": 0, "capacity": 4})
    return Instance(from_matrix(abs(spots[:, None] - spots), ids=places), requests, van, Service(**service))


def model_of(instance, penalty=10_000, **options):
    model = pyo.ConcreteModel()
    model.plan = embed(instance, **options)
    model.objective = pyo.Objective(expr=model.plan.cost + penalty * model.plan.rejected)
    return model


def relax(block):
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(block)


def order_of(model):
    return "".join(model.plan.result().stops["request"])


# West first drives 20 + 10 + 80 + 70 s, and b waits 110 s. East first drives 50 + 70 + 140 + 10 s, and b waits 50 s.
TWO_WAYS = street([0, -20, -30, 50, 120], [(-20, -30), (50, 120)], max_delay=900)


@quick_with_highs_only
@pytest.mark.parametrize("as_function", [False, True])
def test_a_limit_on_one_riders_wait_is_met_by_a_longer_route(as_function, solver):
    model = model_of(TWO_WAYS)
    assert (solve_model(model, solver).objective, order_of(model)) == (180, "aabb")
    # The waits add up to 130 s if a goes home first, and to 110 s if b boards before that.
    of_a_function = model.plan.total(lambda routes: (routes.wait <= 130) * routes.requests)
    model.limit = pyo.Constraint(
        expr=of_a_function == 0 if as_function else model.plan.total("wait", None, ["b"]) <= 60
    )
    outcome = solve_model(model, solver, gap=0)
    assert (outcome.status, outcome.objective, outcome.bound, order_of(model)) == ("optimal", 270, 270, "bbaa")
    assert check(TWO_WAYS, model.plan.result()).violations == ()


def test_of_two_routes_that_drive_the_same_the_one_with_less_delay_is_not_lost():
    # Either trip may come first, for 220 s of driving. The delays then add up to 20 + 180 s, or to 100 + 180 s.
    for trips in ([(100, 60), (20, -20)], [(20, -20), (100, 60)]):
        town = street([0, -20, 20, 60, 100], trips, max_delay=900)
        delays = set()
        for weight in (1e-3, -1e-3):
            model = model_of(town)
            model.objective.expr += weight * model.plan.total("delay")
            assert solve_model(model, gap=0).status == "optimal"
            assert pyo.value(model.plan.cost) == 220
            delays.add(pyo.value(model.plan.total("delay")))
        assert delays == {200, 280}


def test_the_dearest_route_is_found_if_the_model_wants_it():
    model = model_of(TWO_WAYS)
    model.everyone = pyo.Constraint(expr=model.plan.rejected == 0)
    model.objective.sense = pyo.maximize
    # a is fetched, then b; b is taken home, and then a: 20 + 70 + 70 + 150. Or b, a, b, a: 50 + 70 + 140 + 150.
    assert (solve_model(model, gap=0).objective, order_of(model)) == (410, "baba")


def test_riders_on_board_go_home_in_another_order_without_the_van_counting_as_used():
    town = on_line([(0, 1, {"onboard": "v0"}), (0, 5, {"onboard": "v0"})], [(2,)])
    model = model_of(town)
    model.unused = pyo.Constraint(expr=model.plan.used["v0"] == 0)
    assert (solve_model(model).objective, order_of(model)) == (50, "ab")
    model.soon = pyo.Constraint(expr=model.plan.total("delay", requests=["b"]) <= -20)
    assert (solve_model(model).objective, order_of(model)) == (70, "ba")


def test_only_a_model_that_needs_other_routes_lists_them_and_only_once(monkeypatch):
    model = model_of(BUSY)
    model.most = pyo.Param(mutable=True, initialize=9000)
    model.driving = pyo.Constraint(expr=model.plan.total("drive_seconds", vehicles=[0, 1]) <= model.most)
    model.few = pyo.Constraint(expr=model.plan.total("requests", vehicles=[2]) == 1)
    model.plan.total("wait")
    with monkeypatch.context() as patch:
        patch.setattr(enumeration, "search", None)
        assert solve_model(model).status == "optimal"
    model.delay = pyo.Constraint(expr=model.plan.total("delay") <= model.most)
    loose = solve_model(model, gap=0).objective
    monkeypatch.setattr(enumeration, "search", None)
    model.most = 0.7 * pyo.value(model.delay.body)
    assert solve_model(model, gap=0).objective > loose


def test_a_parameter_that_changes_its_sign_changes_the_routes_needed():
    model = model_of(TWO_WAYS)
    model.weight = pyo.Param(mutable=True, initialize=0)
    model.objective.expr += model.weight * model.plan.total("wait", requests=["b"])
    orders = []
    for weight in (0, 10, -1):
        model.weight = weight
        solve_model(model, gap=0)
        orders.append(order_of(model))
    assert orders == ["aabb", "bbaa", "aabb"]


@pytest.mark.slow
def test_a_limit_for_each_of_many_riders_is_the_instances_own_limit():
    town = generate_grid(size=6, requests=20, vehicles=7, duration=90, seed=1).override(max_delay=110, max_wait=110)
    model = model_of(town)
    model.each = pyo.Constraint(model.plan.requests, rule=lambda _, r: model.plan.total("delay", requests=[r]) <= 70)
    expected = solve_model(model_of(town.override(max_delay=70)), gap=0).objective
    assert solve_model(model, gap=0).objective == pytest.approx(expected)


def test_millions_of_orders_need_not_be_listed():
    """Without limits, seven riders have over 100 million orders. The least delay is then that of another objective."""
    places = [0, 15, 40, 55, 90, 130, 170, 185]
    trips = [(15, 130), (170, 40), (55, 185), (90, 0), (130, 55), (40, 90), (185, 15)]
    town = street(places, trips, max_delay=10_000)
    least = solve_model(model_of(town, penalty=1e5, objective="delay"), gap=0).objective
    model = model_of(town, penalty=1e5)
    model.everyone = pyo.Constraint(expr=model.plan.rejected == 0)
    model.most = pyo.Param(mutable=True, initialize=least)
    model.limit = pyo.Constraint(expr=model.plan.total("delay") <= model.most)
    assert solve_model(model, gap=0).status == "optimal"
    model.most = least - 1
    assert solve_model(model, gap=0).status == "infeasible"


@pytest.mark.slow
def test_where_the_other_routes_are_too_many_they_are_priced_and_enumerated():
    def capped(cap, **options):
        model = model_of(BUSY, penalty=1000, **options)
        model.limit = pyo.Constraint(expr=model.plan.total("delay") >= cap)
        model.waits = pyo.Constraint(expr=model.plan.total("wait", vehicles=[0, 1, 2]) <= 300)
        return model

    room = Cutoffs(max_groups=embed(BUSY).embedding.group_count + 10)
    best = solve_model(capped(1500), gap=0).objective
    relaxed = [capped(1500), capped(1500, cutoffs=room)]
    for model in relaxed:
        relax(model)
    assert solve_model(relaxed[1]).bound == pytest.approx(solve_model(relaxed[0]).objective, abs=1e-3)
    outcome = solve_model(capped(1500, cutoffs=room), gap=0)
    assert (outcome.status, outcome.objective) == ("optimal", best)
    assert solve_model(capped(130 * 16 + 1, cutoffs=room)).status == "infeasible"

    # A function cannot be priced. One that reads nothing of the order needs no other routes.
    for name, status in (("metres", "feasible"), ("requests", "optimal")):
        model = model_of(BUSY, cutoffs=room)
        model.objective.expr += model.plan.total(lambda routes, name=name: routes[name] ** 0.5)
        outcome = solve_model(model)
        assert (outcome.status, outcome.bound is None) == (status, status == "feasible")


@pytest.mark.parametrize("method", ["vga", "events", "routes"])
def test_reading_a_total_changes_no_plan(method):
    # a could board at once and wait in the van for b, or board later for the same cost.
    model = model_of(on_line([(0, 2), (1, 2, {"time": 100})], [(0,)], max_delay=300), method=method)
    solve_model(model)
    stops = model.plan.result().stops
    assert stops["time"].tolist() == [90, 100, 110, 110]
    totals = [model.plan.total("delay")]
    if method != "events":
        totals += [model.plan.total("wait"), model.plan.total(lambda routes: routes.wait + 1)]
    for _ in range(2):
        assert [pyo.value(total) for total in totals] == [90, 0, 1][: len(totals)]
        pd.testing.assert_frame_equal(model.plan.result().stops, stops)
        solve_model(model)
    model.limit = pyo.Constraint(expr=totals[0] <= 500)
    pd.testing.assert_frame_equal(model.plan.result().stops, stops)
    solve_model(model)
    assert model.plan.result().stops["time"].tolist() == [0, 100, 110, 110]


def test_a_total_that_the_model_does_not_use_follows_the_plan():
    model = model_of(TWO_WAYS)
    totals = [model.plan.total(lambda routes: rate * routes.drive_seconds) for rate in (1, 2)]  # noqa: B023
    model.limit = pyo.Constraint(expr=model.plan.total("wait", requests=["b"]) <= 60)
    solve_model(model)
    assert [pyo.value(total) for total in totals] == [270, 540]


def capped_fleet(block, cap):
    model = pyo.ConcreteModel()
    model.plan = block
    model.cap = pyo.Constraint(expr=sum(block.used.values()) <= cap)
    model.objective = pyo.Objective(expr=block.cost + 400 * block.rejected)
    return model


@quick_with_highs_only
def test_a_relaxed_block_gives_the_value_of_the_lp(solver):
    whole = solve_model(capped_fleet(embed(BUSY), 4), gap=0).objective
    plain, model = capped_fleet(group_assignment(feasible_groups(BUSY), promised=[]), 4), capped_fleet(embed(BUSY), 4)
    relax(plain)
    relax(model)
    outcome = solve_model(model, solver)
    assert (outcome.status, outcome.objective) == ("optimal", pytest.approx(solve_model(plain).objective))
    assert outcome.objective < whole - 1
    assert pyo.value(model.plan.total("drive_seconds")) == pytest.approx(pyo.value(model.plan.cost))
    assert set(model.plan.prices()) == set(BUSY.requests["id"])
    with pytest.raises(InputError, match="was relaxed"):
        model.plan.result()


def test_a_relaxed_block_may_stand_beside_whole_numbers():
    values = []
    for block in (group_assignment(feasible_groups(BUSY), promised=[]), embed(BUSY)):
        model = capped_fleet(block, 7)
        model.pairs = pyo.Var(domain=pyo.NonNegativeIntegers)
        model.in_pairs = pyo.Constraint(expr=sum(block.used.values()) <= 2 * model.pairs + 0.5)
        model.objective.expr += 300 * model.pairs
        relax(model.plan)
        values.append(solve_model(model, gap=0).objective)
    assert values[1] == pytest.approx(values[0])


def test_a_relaxed_event_block_gives_a_bound_and_no_plan():
    model = capped_fleet(embed(on_line([(0, 3), (4, 1), (2, 5)], [(0,), (4,)], max_delay=45), method="events"), 1.5)
    whole = solve_model(model).objective
    relax(model)
    outcome = solve_model(model)
    assert (outcome.status, outcome.objective < whole) == ("optimal", True)
    with pytest.raises(InputError, match="was relaxed"):
        model.plan.result()


def scaled(model, part, **options):
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[part] = 0.01
    return pyo.TransformationFactory("core.scale_model").create_using(model, **options)


@pytest.mark.slow
def test_a_scaled_model_is_solved_or_refused_by_name():
    model = model_of(TWO_WAYS)
    twin = scaled(model, model.objective)
    assert (solve_model(twin).objective, twin.plan.result().cost) == (pytest.approx(1.8), 180)
    twin.limit = pyo.Constraint(expr=twin.plan.total("wait", requests=["b"]) <= 60)
    assert solve_model(twin).objective == pytest.approx(2.7)

    model = model_of(TWO_WAYS)
    with pytest.raises(InputError, match=r"reject\[a\] has a scaling factor"):
        solve_model(scaled(model, model.plan.reject["a"]))
    model = model_of(TWO_WAYS, method="events")
    with pytest.raises(InputError, match="rename=False"):
        solve_model(scaled(model.clone(), model.objective))
    assert solve_model(scaled(model, model.objective, rename=False)).objective == pytest.approx(1.8)


@pytest.mark.parametrize("sense", [pytest.param(1, marks=pytest.mark.slow), -1])
def test_a_dual_is_what_one_more_unit_on_the_right_changes(sense, caplog):
    model = capped_fleet(embed(BUSY), 4.3)
    model.objective.expr, model.objective.sense = sense * model.objective.expr, sense
    model.most = pyo.Param(["delay", "rider"], mutable=True, initialize={"delay": 333, "rider": 1})
    model.delay = pyo.Constraint(expr=model.plan.total("delay") <= model.most["delay"])
    model.rider = pyo.Constraint(expr=model.plan.reject[0] == model.most["rider"])
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.dual[model.cap] = 1
    solve_model(model)
    assert (len(model.dual), "whole routes have no duals" in caplog.text) == (0, True)

    relax(model)
    model.most["rider"] = 0.137
    for name in model.most:
        before = solve_model(model).objective
        dual = model.dual[model.component(name)]
        model.most[name] += 1e-3
        assert (solve_model(model).objective - before) / 1e-3 == pytest.approx(dual, abs=1e-3)
        assert dual != 0


@quick_with_highs_only
def test_a_big_m_beside_a_block_cannot_be_met_by_a_fraction(solver):
    model = model_of(TWO_WAYS)
    model.open = pyo.Var(domain=pyo.Binary)
    model.spare = pyo.Var(bounds=(0, None))
    model.needed = pyo.Constraint(expr=model.spare >= model.plan.served)
    model.only_if_open = pyo.Constraint(expr=model.spare <= 5e6 * model.open)
    model.objective.expr += 100 * model.open + model.spare
    outcome = solve_model(model, solver, gap=0)
    assert (outcome.status, outcome.objective, model.open.value) == ("optimal", pytest.approx(282), 1)


@quick_with_highs_only
@pytest.mark.parametrize("method", ["vga", "events"])
@pytest.mark.parametrize("is_relaxed", [False, True])
def test_an_unbounded_model_says_so(method, is_relaxed, solver):
    model = model_of(TWO_WAYS, method=method)
    model.subsidy = pyo.Var()
    model.objective.expr -= model.subsidy
    if is_relaxed:
        relax(model)
    outcome = solve_model(model, solver)
    assert (outcome.status, outcome.stopped_by, outcome.bound) == ("unknown", "unbounded", None)
    model.impossible = pyo.Constraint(expr=model.plan.total("drive_seconds") <= -1)
    assert solve_model(model, solver).status == "infeasible"


@quick_with_highs_only
def test_a_tiny_objective_has_the_same_optimum(solver, tmp_path):
    town = generate_grid(size=4, requests=5, vehicles=3, duration=100)
    figures = []
    for unit in (1, 1e-9):
        model = model_of(town, penalty=1000)
        model.limit = pyo.Constraint(expr=model.plan.served <= 4.5)
        expression = model.objective.expr = unit * (model.objective.expr + model.plan.total("delay"))
        whole = solve_model(model, solver, gap=0, write_model=tmp_path / "model.lp")
        assert (model.objective.expr is expression, check(town, model.plan.result()).violations) == (True, ())
        assert f"+{1000 * unit} plan_reject" in (tmp_path / "model.lp").read_text()
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        relax(model)
        lp = solve_model(model, solver, gap=0)
        assert model.dual[model.limit] < 0
        numbers = (whole.objective, whole.bound, lp.objective, model.dual[model.limit])
        figures.append([number / unit for number in numbers])
    assert figures[1] == pytest.approx(figures[0])
