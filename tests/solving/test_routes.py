"""Long routes: the bound of `routes` against optima found in other ways, the choice of a method, and equal riders."""

import math
import random
from itertools import count

import pandas as pd
import pyomo.environ as pyo
import pytest

from fleetform import check, embed, read_instance, solve, solve_model
from fleetform.heuristics.labelling.backward.space import MOST_LABELS
from fleetform.heuristics.labelling.groups import Groups
from fleetform.instances import generate_grid
from fleetform.network import Network
from fleetform.routing.build import build_problem
from fleetform.routing.compact import with_lengths_as_times
from fleetform.solving.engine.aims.optimiser import AimOptimiser
from fleetform.solving.engine.params import DEFAULT
from fleetform.solving.engine.pricing.backward import BackwardPricer
from fleetform.solving.engine.pricing.pricer import EXACT
from fleetform.solving.engine.pricing.stabilisation import DualScaling
from fleetform.solving.methods import choice, whole_model
from fleetform.solving.methods import routes as routes_method
from fleetform.solving.methods.lns import begin_search
from fleetform.solving.proof import Bounds

import naive
from cases import on_line, real_service, seeds, with_nobody_on_board


def working_day(seed, requests=18, vehicles=3):
    instance = generate_grid(size=7, requests=requests, vehicles=vehicles, duration=25 * requests, seed=seed)
    return instance.override(max_wait=120, max_delay=180, max_ride=random.Random(seed).choice([200, 400]))


def aims(seed):
    return [{}, {"objective": "vehicles"}, {"reject_penalty": 90}, {"objective": "distance"}][seed % 4]


def assert_consistent(found, best):
    """`best` is proved optimal."""
    if found.status == "optimal":
        assert (found.cost, found.summary["served"]) == pytest.approx((best.cost, best.summary["served"]))
    assert found.summary.get("vehicles_bound", 0) <= best.summary["vehicles_used"]
    figures = ["served", *["vehicles_used"] * ("vehicles_bound" in best.summary)]
    if all(found.summary[name] == best.summary[name] for name in figures):
        assert found.bound <= best.cost + 1e-6 <= found.cost + 2e-6


@seeds(range(80), quick=6)
@pytest.mark.parametrize("has_riders", [False, True])
def test_with_every_rule_no_bound_is_above_a_brute_force(seed, has_riders):
    objective = ["cost", "vehicles", "time", "distance", "delay"][seed % 5]
    penalty = random.Random(seed).choice([None, None, 25, 1e6]) if objective != "vehicles" else None
    instance = real_service(seed, penalties=objective != "vehicles")
    if has_riders:
        cases = (real_service(case, penalties=objective != "vehicles") for case in count(1000 * seed))
        instance = next(case for case in cases if "onboard" in case.requests and case.requests["onboard"].notna().any())
    else:
        instance = with_nobody_on_board(instance)
    world = naive.World(instance, objective)
    best = min((world.rank(*outcome, penalty) for outcome in world.outcomes()), default=None)
    result = solve(instance, method="routes", objective=objective, reject_penalty=penalty, gap=0)
    if best is None:
        assert result.status == "infeasible"
        return
    assert check(instance, result).violations == ()
    served = set(result.requests["request"][result.requests["served"]])
    rank = world.rank(served, result.cost, result.summary["vehicles_used"], penalty)
    if result.status == "optimal":
        assert rank == pytest.approx(best)
    if rank[:2] == best[:2] and not (has_riders and result.bound is None):
        assert result.bound + rank[2] - result.cost <= best[2] + 1e-6


@seeds(range(16), quick=2)
def test_on_a_working_day_the_bound_is_near_the_optimum_and_not_above(seed):
    instance = working_day(seed)
    best, found = (solve(instance, method=method, gap=0, **aims(seed)) for method in ("vga", "routes"))
    assert best.status == "optimal"
    assert_consistent(found, best)
    assert found.gap < 0.05
    assert check(instance, found).violations == ()


@seeds(range(8), quick=2)
def test_riders_on_board_cost_the_bound_no_more_than_their_own_trips(seed):
    day = working_day(seed, requests=12, vehicles=6)
    rider = {"id": "aboard", "time": 0, "origin": day.vehicles["node"][0], "destination": 24}
    rider |= {"onboard": day.vehicles["id"][0], "pickup_time": 0}
    loaded = day.replace(requests=pd.concat([day.requests, pd.DataFrame([rider])], ignore_index=True))
    options = {"gap": 0, "reject_penalty": 300}
    found = solve(loaded, method="routes", **options)
    assert check(loaded, found).violations == ()
    without = solve(day, method="vga", **options)
    assert found.bound + 300 * found.summary["rejected"] == pytest.approx(
        without.cost + 300 * without.summary["rejected"]
    )


@seeds(range(8), quick=2)
def test_a_bound_at_a_share_of_the_prices_is_valid(seed, monkeypatch):
    """As on a large instance, where no exact search at the full prices ends."""
    instance = working_day(seed, vehicles=6)
    price, has_ended = BackwardPricer.price, set()

    def first_only(self, prices, stage, used, deadline):
        if prices.weight in has_ended:
            return None
        if stage.beam == EXACT:
            has_ended.add(prices.weight)
        return price(self, prices, stage, used, deadline)

    monkeypatch.setattr(BackwardPricer, "price", first_only)
    best, found = (solve(instance, method=method, gap=0, **aims(seed)) for method in ("vga", "routes"))
    assert_consistent(found, best)
    # The prices are shares of the whole aim, which includes the penalties.
    paid = aims(seed).get("reject_penalty", 0) * found.summary["rejected"]
    assert 0.3 * (found.cost + paid) < found.bound + paid < 0.95 * (found.cost + paid)


@pytest.mark.parametrize(
    ("instance", "options", "status", "stopped_by"),
    [
        (on_line([], [(0,)]), {}, "optimal", None),
        (on_line([(0, 1)], []), {}, "optimal", None),
        (on_line([(0, 1)], [(0,)]), {"objective": "delay"}, "optimal", None),
        (on_line([(0, 1, {"onboard": "v0"}), (1, 2)], [(0,)]), {}, "optimal", None),
        (on_line([(0, 5, {"onboard": "v0"}), (1, 2)], [(0,)]), {}, "feasible", "riders_on_board"),
        (on_line([(0, 1), (1, 2)], [(0,)]), {"time_limit": 0}, "feasible", "time_limit"),
    ],
)
def test_with_nothing_to_price(instance, options, status, stopped_by):
    result = solve(instance, method="routes", **options)
    assert (result.status, result.summary["stopped_by"]) == (status, stopped_by)


def model_of(instance, method, seed):
    model = pyo.ConcreteModel()
    model.plan = plan = embed(instance, method=method)
    used = list(plan.used.values())
    if seed % 3 == 0:
        model.fleet = pyo.Constraint(expr=sum(used) <= 2)
        model.objective = pyo.Objective(expr=plan.cost + 400 * plan.rejected)
    elif seed % 3 == 1:
        model.budget = pyo.Constraint(expr=plan.cost <= 700)
        model.objective = pyo.Objective(expr=plan.served, sense=pyo.maximize)
    else:
        model.depot = pyo.Var(domain=pyo.Binary)
        model.opened = pyo.Constraint([0, 1], rule=lambda _, vehicle: used[vehicle] <= model.depot)
        model.objective = pyo.Objective(expr=2 * plan.cost + 300 * plan.rejected + 150 * model.depot + 40 * used[2])
    return model


@seeds(range(9), quick=3)
def test_an_embedded_block_has_a_bound_over_all_routes(seed):
    instance = working_day(seed, requests=14, vehicles=4)
    best = solve_model(model_of(instance, "vga", seed), gap=0)
    model = model_of(instance, "routes", seed)
    found = solve_model(model, gap=0)
    sign = model.objective.sense
    assert best.status == "optimal"
    assert sign * found.bound - 1e-6 <= sign * best.objective <= sign * found.objective + 1e-6
    assert found.gap < 0.15
    assert check(instance, model.plan.result()).violations == ()


@seeds(range(12), quick=1, also=[2])
def test_an_embedded_block_prices_its_totals(seed):
    instance = working_day(seed, requests=10, vehicles=4)
    quantity = ["delay", "wait", "metres"][seed % 3]
    vehicles = [0, 1] if quantity == "metres" else None

    def capped(method, most):
        model = model_of(instance, method, 0)
        model.cap = pyo.Constraint(expr=model.plan.total(quantity, vehicles) <= most)
        return model, solve_model(model, gap=0)

    loose, free = capped("vga", 1e9)
    most = 0.5 * pyo.value(loose.cap.body)
    listed, best = capped("vga", most)
    model, found = capped("routes", most)
    assert found.bound - 1e-6 <= best.objective <= found.objective + 1e-6
    assert pyo.value(model.cap.body) <= most
    assert check(instance, model.plan.result()).violations == ()
    # The bound is that of the LP with the cap, and not only that without it.
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(listed)
    # A label does not know that a rider boards only once all at that node do, so it may count less of a wait.
    if quantity != "wait" or instance.requests["origin"].is_unique:
        assert found.bound >= 0.99 * solve_model(listed).objective
    assert seed > 2 or found.bound > free.objective


def test_an_embedded_block_with_a_function_has_a_plan_and_the_bound_without_that_total():
    model = model_of(working_day(0, requests=10, vehicles=4), "routes", 0)
    free = solve_model(model)
    model.comfort = pyo.Constraint(expr=model.plan.total(lambda routes: routes.delay) <= 300)
    outcome = solve_model(model)
    assert (outcome.status, outcome.stopped_by) == ("feasible", "no_pricing")
    assert 0.95 * free.bound <= outcome.bound <= free.objective + 1e-6
    assert model.plan.result().requests["delay"].sum() <= 300


def test_a_killed_solver_leaves_the_bound_of_the_event_models_lp(monkeypatch):
    instance = working_day(0, vehicles=8)
    best = solve(instance, gap=0)
    run = whole_model.build_and_solve
    monkeypatch.setattr(whole_model, "_MANY_ARCS", 0)
    monkeypatch.setattr(whole_model, "build_and_solve", lambda *given, **lp: run(*given, **lp) if lp else None)
    result = solve(instance, method="events", time_limit=600, gap=0)
    assert 0.5 * best.cost < result.bound <= best.cost + 1e-6


@pytest.mark.parametrize(("steepness", "seconds"), [(5, 1e9), (25, 1e9), (25, 30), (60, 1e9)])
def test_dual_scaling_goes_as_far_as_memory_and_time_allow(steepness, seconds):
    """Here the labels grow faster than expected, so that some searches are too large."""
    scaling, reached, left = DualScaling(DEFAULT.scaling), 0, seconds
    while reached < 1 and (share := scaling.next_scale(left)) is not None:
        assert share > reached
        labels = 1000 * math.exp(steepness * share**3)
        left -= min(labels, MOST_LABELS) / 1e5
        if labels > MOST_LABELS:
            scaling.note_too_large(share)
        else:
            scaling.note(share, labels / MOST_LABELS, labels / 1e5)
            reached = share
    most = min(MOST_LABELS, 1e5 * seconds)
    assert reached >= min(1, (math.log(most / 1000) / steepness) ** (1 / 3)) - 0.03
    assert scaling.stopped_by == (None if reached == 1 else "time_limit" if seconds < 1e9 else "search_memory")


@pytest.mark.parametrize(
    ("instance", "options", "method", "words"),
    [
        (generate_grid(size=9, requests=9, duration=10).override(max_wait=20), {}, "vga", "routes are short"),
        (working_day(0, requests=8), {}, "vga", "can be listed"),
        (working_day(0, requests=40), {}, "routes", "too long to list"),
        (working_day(0, requests=40), {"objective": "delay"}, "events", "too long to list"),
        (working_day(0, requests=40).override(serve_all=True), {}, "events", "every request must be served"),
        (working_day(0, requests=40), {"preset": "limited"}, "vga", "options"),
    ],
)
def test_the_default_method_is_named_with_its_reason(instance, options, method, words):
    result = solve(instance, time_limit=0, **options)
    assert result.summary["settings"]["method"] == method
    assert words in result.summary["method_reason"]
    assert f'The method is "{method}", because' in " ".join(str(result).split())
    assert "method_reason" not in solve(instance, method="insertion").summary


def test_without_ride_limits_only_a_small_event_model_beats_pricing(monkeypatch):
    limited = working_day(0, requests=40).override(serve_all=True)
    free = limited.override(max_ride=math.inf)
    for moves, expected in ((10**6, ["events", "events"]), (10, ["events", "routes"])):
        monkeypatch.setattr(choice, "_MOVES_TO_BEAT_PRICING", moves)
        assert [solve(day, time_limit=0).summary["settings"]["method"] for day in (limited, free)] == expected


def test_thirty_equal_riders_are_proved_at_once(shared_cases):
    result = solve(read_instance(shared_cases / "identical-riders"), threads=1)
    assert (result.status, result.cost) == ("optimal", 600)
    assert result.summary["groups"] < 30 * 30


@seeds(range(25), quick=4)
def test_with_equal_riders_the_optimum_is_that_of_a_brute_force(seed):
    rng = random.Random(seed)
    instance = with_nobody_on_board(real_service(seed, requests=2, horizon=10))
    waiting = instance.requests
    copies = waiting.iloc[[rng.randrange(len(waiting)) for _ in range(4 - len(waiting))]]
    requests = pd.concat([instance.requests, copies]).sample(frac=1, random_state=seed)
    instance = instance.replace(requests=requests.assign(id=range(len(requests))).reset_index(drop=True))
    objective = ["time", "delay", "cost"][seed % 3]
    world = naive.World(instance, objective)
    best = min((world.rank(*outcome) for outcome in world.outcomes()), default=None)
    result = solve(instance, method="vga", objective=objective, gap=0)
    assert result.status == ("infeasible" if best is None else "optimal")
    if best is not None:
        served = set(result.requests["request"][result.requests["served"]])
        assert world.rank(served, result.cost, result.summary["vehicles_used"]) == pytest.approx(best)


def test_an_unproved_number_served_has_its_bound(monkeypatch):
    instance = working_day(0, vehicles=1)
    best = solve(instance, method="vga")
    served = best.summary["served"]
    assert (best.status, best.summary.get("served_bound")) == ("optimal", None)
    assert served < 17

    monkeypatch.setattr(AimOptimiser, "fewest_rejections", lambda _: Bounds(cost=1, stopped_by="time_limit"))
    found = solve(instance, method="vga")
    assert found.status == "feasible"
    assert served < found.summary["served_bound"] <= 17
    assert f"no plan serves more than {found.summary['served_bound']}" in " ".join(str(found).split())


def test_vehicles_are_shed_until_their_bound_is_met(monkeypatch):
    """The first search is cut out, and the LP suggests no plan, so only the later shedding can get there."""
    instance = working_day(1, vehicles=12)
    best = solve(instance, method="vga", objective="vehicles")
    monkeypatch.setattr(routes_method, "first_search", lambda task, start, share: begin_search(task, start))
    monkeypatch.setattr(routes_method, "routes_seen", lambda task, search: Groups.none(task.problem, task.routes))
    monkeypatch.setattr(routes_method, "keeps_its_terms", lambda *_: False)
    fewest = best.summary["vehicles_used"]
    assert solve(instance, method="insertion", objective="vehicles").summary["vehicles_used"] > fewest
    assert solve(instance, method="routes", objective="vehicles").summary["vehicles_used"] == fewest


@pytest.mark.parametrize("metres", [1, 2])
def test_lengths_are_priced_as_times_only_where_they_are_equal(metres):
    day = working_day(3)
    edges = day.network.edges
    day = day.replace(network=Network(day.network.nodes, edges.assign(length=metres * edges["time"])))
    assert with_lengths_as_times(build_problem(day, "distance")).vehicles["per_metre"].any() == (metres != 1)
    best, found = (solve(day, method=method, gap=0, objective="distance") for method in ("vga", "routes"))
    assert_consistent(found, best)
    assert found.gap < 0.05
