"""The first-order method against general solvers and the brute force."""

from collections import deque
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

from fleetform import Cutoffs, check, embed, solve, solve_model
from fleetform.heuristics.labelling.forward import workspace
from fleetform.instances import generate_grid
from fleetform.solving.aims import Aim
from fleetform.solving.engine.aims.model import AimModel, aim_rows
from fleetform.solving.engine.aims.pool import Pool
from fleetform.solving.engine.first_order.packing import Packing
from fleetform.solving.engine.first_order.plans import Planner
from fleetform.solving.engine.first_order.scaling import Scaling, harden, sweep
from fleetform.solving.engine.first_order.smoothed_lp import SmoothedLp
from fleetform.solving.engine.first_order.turns import Turns
from fleetform.solving.engine.lp.columns import fitting, packed
from fleetform.solving.engine.lp.restricted_master import RestrictedMaster
from fleetform.solving.engine.params import DEFAULT
from fleetform.solving.engine.pricing import smoothed_generation
from fleetform.solving.engine.primal.neighbourhoods import Neighbourhoods
from fleetform.solving.phases import Stopwatch
from fleetform.solving.solvers.settings import SolverSettings

import naive
from cases import OBJECTIVES, booked_instance, random_instance, real_service, seeds
from masters import NONE, independent_optimum, random_master, solved
from tuning import IN_TURNS, params, tune

PENALTY = 90


def annealed(master, aim=None, start=NONE):
    rows = aim_rows(Pool(master, start), aim or Aim.trading(PENALTY, master.requests))
    lp = SmoothedLp(Packing.of(master, rows), start, DEFAULT)
    lp.anneal(np.inf)
    return lp


def value_of(master, chosen):
    return Aim.trading(PENALTY, master.requests).value(master.score(chosen))


def any_plan(master, rng):
    return packed(master.columns, rng.permutation(len(master.columns.cost)), master.limits.astype(np.int64))


@seeds(range(10), quick=3)
def test_sweeps_solve_the_smoothed_lp(seed):
    master, rng = random_master(seed), np.random.default_rng(seed)
    cuts = rng.integers(0, 3, (4, 70)) * (rng.random((4, 70)) < 0.3)
    matrix = np.vstack([master.columns.incidence(21).toarray(), cuts])
    limits, caps, costs = (
        np.append(master.limits, [1, 1, 2, 2]),
        np.pad(np.full(15, 80.0), (0, 10)),
        master.columns.cost,
    )
    scaling = Scaling.of(sparse.csc_array(matrix), limits, costs, np.zeros(25), caps, 20.0)
    sweep(scaling, 10_000, 1e-10)
    assert scaling.x == pytest.approx(naive.smoothed_solution(matrix, costs, limits, caps, 20.0), abs=1e-5)
    assert scaling.x == pytest.approx(np.exp(matrix.T @ scaling.dual - costs / 20))

    duals = 20 * scaling.dual
    for row in range(15):
        duals[row] = min(duals[row] + (costs - matrix.T @ duals)[matrix[row] > 0].min(initial=np.inf), 80)
    harden(scaling, 15, True)
    assert 20 * scaling.dual == pytest.approx(duals)


@seeds(range(20), quick=4)
def test_the_bound_is_near_the_lp_and_with_cuts_below_every_solution(seed):
    master = random_master(seed)
    lp = annealed(master)
    fractions = independent_optimum(master, PENALTY, whole=False)
    of_the_lp = master.idle_total + 15 * PENALTY + fractions @ (master.columns.cost - PENALTY * master.columns.sizes())
    assert 0.999 * of_the_lp <= lp.dual_bound().bound <= of_the_lp + 1e-6
    for _ in range(4):
        lp.cut()
    dual = lp.dual_bound()
    assert dual.bound <= value_of(master, independent_optimum(master, PENALTY)) + 1e-6
    for column in range(0, 70, 9):
        assert (
            dual.bound + dual.reduced[column] <= value_of(master, independent_optimum(master, PENALTY, column)) + 1e-6
        )


def test_cuts_gain_over_half_of_what_they_do_in_the_exact_lp():
    gains = np.zeros(2)
    for master in map(random_master, range(8)):
        smoothed = annealed(master)
        exact = RestrictedMaster(master, smoothed.packing.rows, NONE, DEFAULT, np.inf)
        exact.optimise()
        without_cuts = exact.value
        for _ in range(6):
            smoothed.cut()
            exact.cut()
        gains += np.array([smoothed.dual_bound().bound, exact.value]) - without_cuts
    assert gains[0] > gains[1] / 2 > 0


def test_a_limit_on_rejections_that_leaves_room_gets_a_lower_price():
    gain = 0
    for master in map(random_master, range(6)):
        start = independent_optimum(master, 1e4)[2:]
        lp = annealed(master, Aim.least_cost(master.score(start).rejected), start)
        bound = lp.meeting_the_limit(np.inf).dual_bound().bound
        assert bound <= master.cost(start)
        gain += bound - lp.dual_bound().bound
    assert gain > 1000


@seeds(range(30), quick=5)
def test_the_better_parts_of_two_plans_make_a_plan_no_worse_than_either(seed):
    master, rng = random_master(seed, requests=60, classes=25), np.random.default_rng(seed)
    packing = annealed(master).packing
    one, other = any_plan(master, rng)[::2], any_plan(master, rng)[::2]
    merged = packing.with_better_parts(one, other)
    assert master.valid(merged)
    assert packing.value(merged) == pytest.approx(value_of(master, merged))
    assert packing.value(merged) <= min(packing.value(one), packing.value(other)) + 1e-9


@seeds(range(10), quick=3)
def test_neighbourhoods_are_routes_of_the_plan_and_columns_that_fit(seed):
    master, rng = random_master(seed), np.random.default_rng(seed)
    neighbourhoods = Neighbourhoods(master, rng.uniform(0, 9, 70), DEFAULT.neighbourhoods)
    plan = any_plan(master, rng)
    routes = master.columns.take(plan)
    free = neighbourhoods.around(routes.rows[-1], routes, 5, rng)
    assert free[0] == len(plan) - 1
    assert len(set(free)) == len(free)
    assert routes.sizes()[free[:-1]].sum() < 5 <= routes.sizes()[free].sum()
    room = master.limits.astype(np.int64) - master.use(np.delete(plan, free))
    assert sorted(neighbourhoods.fitting(room)) == np.flatnonzero(fitting(master.columns, room)).tolist()


@seeds(range(30), quick=5)
def test_a_dive_keeps_every_promise(seed):
    master, rng = random_master(seed), np.random.default_rng(seed)
    start = any_plan(master, rng)
    promised = replace(master, optional=master.use(start)[:15] == 0)
    lp = annealed(promised, start=start)
    assert promised.valid(Planner(lp.packing, lp.dual_bound(), lp.unit, DEFAULT).dived(start, rng, np.inf))


def test_neighbourhoods_bring_poor_plans_near_the_optimum():
    before, after, best = np.zeros((3, 10))
    for seed in range(10):
        master, rng = random_master(seed), np.random.default_rng(seed)
        lp, start = annealed(master), any_plan(master, rng)
        planner = Planner(lp.packing, lp.dual_bound(), lp.unit, params(smoothed_dive={"requests": 8}))
        improved = planner.improved(start, 20, rng, np.inf)
        assert master.valid(improved)
        plans = (start, improved, independent_optimum(master, PENALTY))
        before[seed], after[seed], best[seed] = (value_of(master, plan) for plan in plans)
    assert (after <= before).all()
    assert (after - best).sum() < (before - best).sum() / 4


@seeds(range(40))
def test_the_certificate_is_true(seed):
    master, penalty, gap = random_master(seed), [None, None, 70.5][seed % 3], [0, 0.05][seed % 2]
    best = independent_optimum(master, penalty or 1e4)
    chosen, certificate = solved(master, gap, penalty, **IN_TURNS)
    extra = master.served(best) - master.served(chosen)
    assert certificate.is_optimal
    assert master.valid(chosen)
    assert penalty or not extra
    assert certificate.bound + (penalty or 0) * extra <= master.cost(best) + 1e-6


def test_the_turns_end_the_same_on_one_thread_as_on_two():
    master = random_master(3, requests=40, classes=12)
    ends = []
    for threads in (1, 2, 2):
        own = params(**IN_TURNS, threads=threads)
        model = AimModel(Pool(master, NONE), Aim.trading(PENALTY, 40), SolverSettings(gap=0), Stopwatch(), own)
        dual = Turns(model, annealed(master), own).run(np.inf, lambda _: None)
        ends.append((dual.bound, model.incumbent.tolist()))
    assert ends[0] == ends[1] == ends[2]
    assert ends[0][1]


@pytest.fixture
def bounds(monkeypatch):
    """Has every priced solve use the smoothed LP and nothing else for its bound. Collects what that gives."""
    only = IN_TURNS["smoothed_generation"] | {"quick": -1, "beams": (2,)}
    tune(monkeypatch, **IN_TURNS | {"smoothed_generation": only})
    found, run = [], smoothed_generation._Generation.run
    monkeypatch.setattr(smoothed_generation._Generation, "run", lambda *given: found.append(run(*given)) or found[-1])
    return found


@seeds(range(150), quick=8)
def test_a_priced_bound_is_below_the_brute_forces_optimum(seed, bounds):
    make = [random_instance, booked_instance, real_service][seed % 3]
    instance, objective = make(seed, requests=5, vehicles=4), OBJECTIVES[seed // 3 % 3]
    penalty = [None, 40.5][seed // 9 % 2]
    result = solve(
        instance, method="vga", objective=objective, reject_penalty=penalty, gap=0, cutoffs=Cutoffs(max_groups=1)
    )
    world = naive.World(instance, objective)
    if world.optimum() is None:
        assert result.status == "infeasible"
        return
    assert check(instance, result).violations == ()
    served = frozenset(result.requests.loc[result.requests["served"], "request"])
    own = world.rank(served, result.cost, 0, penalty)
    best = min(world.rank(*outcome, penalty) for outcome in world.outcomes())
    assert result.status != "optimal" or own == pytest.approx(best)
    assert own[:-1] > best[:-1] or result.bound is None or own[-1] - result.cost + result.bound <= best[-1] + 1e-6


def crowd(seed):
    """Many vehicles of one kind and many seats, so that most routes are left to a rival or lack a rider."""
    grid = generate_grid(size=7, requests=24, vehicles=14, duration=40, seed=seed)
    return grid.override(max_delay=110, capacity=7, stop_time=[0, 4][seed % 2])


@seeds(range(24), quick=3)
@pytest.mark.parametrize("labels", [1 << 22, 512])
def test_a_priced_bound_is_near_the_optimum_or_lower_where_prizes_are_waived(seed, labels, bounds, monkeypatch):
    instance, objective = crowd(seed), OBJECTIVES[seed % 3]
    best = solve(instance, method="vga", objective=objective, gap=0)
    monkeypatch.setattr(workspace, "_MOST_LABELS", labels)
    monkeypatch.setattr(workspace, "_kept", deque(maxlen=0))
    result = solve(instance, method="vga", objective=objective, cutoffs=Cutoffs(max_groups=1))
    assert check(instance, result).violations == ()
    assert result.summary["served"] == best.summary["served"]
    assert -np.inf < bounds[-1].bound <= best.cost + 1e-6
    assert labels == 512 or bounds[-1].bound >= 0.9 * best.cost


@seeds(range(6), quick=2)
def test_an_embedded_block_takes_turns_too(seed, monkeypatch):
    instance = crowd(seed)
    best = solve(instance, method="vga", gap=0, reject_penalty=500)
    tune(monkeypatch, **IN_TURNS)
    turns, run = [], Turns.run
    monkeypatch.setattr(Turns, "run", lambda *given: turns.append(1) or run(*given))
    model = pyo.ConcreteModel()
    model.plan = embed(instance)
    model.objective = pyo.Objective(expr=model.plan.cost + 500 * model.plan.rejected)
    outcome = solve_model(model, gap=0)
    assert (outcome.status, len(turns)) == ("optimal", 1)
    assert outcome.objective == pytest.approx(best.cost + 500 * best.summary["rejected"])
    assert len(model.plan.prices()) == 24


@pytest.mark.parametrize("most_rejected", [0, 3])
def test_an_embedded_block_that_must_serve_all_may_limit_its_rejections_too(most_rejected, monkeypatch):
    instance = crowd(0)
    best = solve(instance, method="vga", gap=0)
    tune(monkeypatch, **IN_TURNS)
    model = pyo.ConcreteModel()
    model.plan = embed(instance)
    model.each = pyo.Constraint(model.plan.requests, rule=lambda model, request: model.plan.reject[request] == 0)
    model.limit = pyo.Constraint(expr=model.plan.rejected <= most_rejected)
    model.objective = pyo.Objective(expr=model.plan.cost)
    outcome = solve_model(model, gap=0)
    assert (outcome.status, outcome.objective) == ("optimal", pytest.approx(best.cost))
