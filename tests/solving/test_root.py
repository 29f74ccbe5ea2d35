"""Pricing, cuts and the restricted MIP: on masters hard enough to need them, they must agree with the plain model."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, milp

from fleetform import Cutoffs, check, solve
from fleetform.instances import generate_grid
from fleetform.solving.aims import Aim, rank
from fleetform.solving.engine.aims.model import aim_rows
from fleetform.solving.engine.aims.optimiser import AimOptimiser
from fleetform.solving.engine.aims.pool import Pool
from fleetform.solving.engine.lp.columns import best_per_row, fitting, price
from fleetform.solving.engine.lp.cuts import Cuts, violated_cuts
from fleetform.solving.engine.lp.master import Master
from fleetform.solving.engine.lp.restricted_master import RestrictedMaster
from fleetform.solving.engine.params import DEFAULT
from fleetform.solving.engine.primal.fix_and_optimise import fix_and_optimise
from fleetform.solving.phases import Stopwatch
from fleetform.solving.solvers.settings import SolverSettings

import naive
from cases import seeds
from masters import NONE, columns_of, independent_optimum, random_master, solved
from tuning import SMALL_MIPS, neighbourhoods_of, params


def relaxed(master, aim, start=NONE):
    lp = RestrictedMaster(master, aim_rows(Pool(master, start), aim), start, DEFAULT, np.inf)
    assert lp.optimise()
    return lp


@seeds(range(60))
def test_the_certificate_is_true(seed):
    master, penalty, gap = random_master(seed), [None, None, 70.5][seed % 3], [0, 0, 0, 0.05][seed % 4]
    best = independent_optimum(master, penalty or 1e4)
    chosen, certificate = solved(master, gap, penalty, **SMALL_MIPS)
    bound = certificate.bound
    assert certificate.is_optimal
    assert master.valid(chosen)
    extra = master.served(best) - master.served(chosen)
    assert penalty or not extra
    assert bound + (penalty or 0) * extra <= master.cost(best) + 1e-6
    assert master.cost(chosen) - bound <= gap * master.cost(chosen) + 1e-5


@seeds(range(6), quick=3)
def test_reduced_costs_bound_every_solution_with_that_column(seed):
    master = random_master(seed)
    aim = Aim(1, 90, master.requests)
    lp = relaxed(master, aim)
    while lp.cut():
        pass
    proof = lp.dual_bound([0, np.inf][seed % 2])
    for column in range(0, len(proof.reduced), 5):
        assert (
            proof.bound + proof.reduced[column]
            <= aim.value(master.score(independent_optimum(master, 90, column))) + 1e-6
        )


@seeds(range(10), quick=3)
def test_rounding_gives_a_solution_to_which_no_column_can_be_added(seed):
    master = random_master(seed)
    lp = relaxed(master, Aim(1, 200, master.requests))
    chosen = lp.rounded()
    assert master.valid(chosen)
    assert not any(master.valid(np.append(chosen, column)) for column in range(70))


def test_a_cut_closes_the_gap_of_an_odd_cycle():
    columns = columns_of([[3, 0, 1], [3, 1, 2], [3, 0, 2], [3, 0], [3, 1], [3, 2]], [10, 10, 10, 9, 9, 9])
    lp = relaxed(Master(columns, np.zeros(3, dtype=bool), np.array([3]), np.zeros(1)), Aim(1, 0, 0), np.arange(3, 6))
    assert lp.dual_bound().bound == pytest.approx(15)
    assert lp.cut()
    assert lp.dual_bound().bound == pytest.approx(19)


@seeds(range(10), quick=3)
def test_pricing_equals_its_twin(seed):
    rng, columns = np.random.default_rng(seed), random_master(seed).columns
    rows = np.split(columns.rows, columns.first[1:-1])
    duals, cut_duals = rng.uniform(0, 50, 21), -rng.uniform(0, 9, 30)
    divisors = rng.integers(2, 5, 30)
    weights = rng.integers(0, divisors[:, None], (30, 21)) * (rng.random((30, 21)) < 0.4)
    cuts = Cuts(sparse.csr_array(weights.astype(float)), divisors)
    reduced = np.empty(len(rows))
    price(columns, 1.0, duals, cuts.by_row(cut_duals), np.inf, reduced)
    assert reduced == pytest.approx(
        [naive.reduced_cost(c, r, duals, weights, divisors, cut_duals) for c, r in zip(columns.cost, rows, strict=True)]
    )
    lots = 1 + seed % 3
    best = np.full((21, lots), -1)
    best_per_row(columns, reduced, np.zeros((21, lots)), best)
    for lot in range(lots):
        negative = [[j for j in range(lot, len(rows), lots) if row in rows[j] and reduced[j] < 0] for row in range(21)]
        assert best[:, lot].tolist() == [min(some, key=reduced.__getitem__, default=-1) for some in negative]


@pytest.mark.parametrize(
    ("rows", "value", "expected"),
    [
        ([[0, 1], [1, 2], [0, 2]], 1 / 2, [1, 1, 1, 0, 0]),
        ([[0, 1], [1, 2], [2, 3], [3, 4], [0, 4]], 1 / 2, [1, 1, 1, 1, 1]),
        ([[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]], 1 / 3, None),
    ],
)
def test_separation_finds_odd_cycles_and_more(rows, value, expected):
    support, values, rng = (columns_of(rows, [0] * len(rows)), np.full(len(rows), value), np.random.default_rng(0))
    cuts = violated_cuts(support, values, np.ones(5, dtype=bool), rng, DEFAULT.cuts)
    assert len(cuts.divisor)
    assert expected is None or expected in cuts.weights.toarray().tolist()
    for weights, divisor in zip(cuts.weights.toarray(), cuts.divisor, strict=True):
        assert naive.violation(rows, values, weights, divisor) > 0.1
    assert not violated_cuts(support, values, np.arange(5) > 0, rng, DEFAULT.cuts).weights.toarray()[:, 0].any()


@seeds(range(10), quick=3)
def test_every_separated_cut_is_violated(seed):
    master = random_master(seed)
    matrix = master.columns.incidence(21)
    values = milp(
        master.columns.cost - 99 * matrix.sum(axis=0), constraints=LinearConstraint(matrix, ub=master.limits)
    ).x
    fractional = np.flatnonzero((values > 1e-6) & (values < 1 - 1e-6))
    cuts = violated_cuts(
        master.columns.take(fractional), values[fractional], master.limits == 1, np.random.default_rng(0), DEFAULT.cuts
    )
    rows = np.split(master.columns.rows, master.columns.first[1:-1])
    broken = [naive.violation(rows, values, *cut) for cut in zip(cuts.weights.toarray(), cuts.divisor, strict=True)]
    assert cuts.coefficients(master.columns) @ values - cuts.limits() == pytest.approx(broken)
    assert all(amount > 0 for amount in broken)


@seeds(range(8), quick=3)
def test_plain_and_reduced_agree_on_a_busy_grid(seed):
    instance = generate_grid(size=9, requests=36, vehicles=[6, 14][seed % 2], duration=60, seed=seed).override(
        max_delay=100
    )
    reduced, plain = (solve(instance, gap=0, plain=plain).summary for plain in (False, True))
    assert reduced["status"] == plain["status"] == "optimal"
    assert (reduced["served"], reduced["cost"]) == (plain["served"], plain["cost"])


BUSY = generate_grid(size=9, requests=40, vehicles=16, duration=60).override(max_delay=130)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("time_per_vehicle", 0),
        ("vehicles_per_request", 1),
        ("insertion_above", 1),
        ("insertion_above", 2),
        ("max_groups", 5),
        ("max_groups", 600),
    ],
)
def test_a_cut_off_that_bites_voids_the_proof_but_not_the_plan(name, value):
    # On its own, max_groups leads to route pricing, which has a proof. Beside a cut-off that is idle, it cuts the list.
    result, insertion = (
        solve(BUSY, cutoffs=Cutoffs(**{"insertion_above": 40, name: value})),
        solve(BUSY, method="insertion").summary,
    )
    summary = result.summary
    assert (summary["status"], summary["stopped_by"], summary["bound"], summary["gap"]) == (
        "feasible",
        name,
        None,
        None,
    )
    assert check(BUSY, result).violations == ()
    assert (-summary["served"], summary["cost"]) <= (-insertion["served"], insertion["cost"])


def test_no_time_at_all_leaves_the_insertion_plan():
    result = solve(BUSY, time_limit=0)
    assert (result.summary["status"], result.summary["stopped_by"], result.summary["bound"]) == (
        "feasible",
        "time_limit",
        None,
    )
    assert result.summary["cost"] == solve(BUSY, method="insertion").summary["cost"]
    assert check(BUSY, result).violations == ()


def test_cut_offs_that_do_not_bite_keep_the_proof():
    loose = Cutoffs(time_per_vehicle=1e6, vehicles_per_request=16, insertion_above=40)
    summary = solve(BUSY, cutoffs=loose, gap=0).summary
    assert (summary["status"], summary["cost"]) == ("optimal", solve(BUSY, gap=0).summary["cost"])


def test_insertion_routing_builds_larger_groups():
    assert (
        solve(BUSY, cutoffs=Cutoffs(insertion_above=1)).summary["groups"]
        > 3 * solve(BUSY, cutoffs=Cutoffs(time_per_vehicle=0)).summary["groups"]
    )


@seeds(range(30))
def test_fix_and_optimise_and_the_interior_method_keep_the_certificate_true(seed):
    rarely = {"branches": False, "dive": {"crowd": 0}, "lp": {"free_steps": 1, "steps_per_request": 0}}
    master, penalty = random_master(seed), [None, 70.5][seed % 2]
    best = independent_optimum(master, penalty or 1e4)
    chosen, certificate = solved(master, 0, penalty, **rarely, **neighbourhoods_of(7))
    assert certificate.is_optimal
    assert master.valid(chosen)
    assert rank(master.score(chosen), penalty)[0] == pytest.approx(rank(master.score(best), penalty)[0])
    assert penalty or master.cost(chosen) == pytest.approx(master.cost(best))


@seeds(range(10), quick=3)
def test_fix_and_optimise_improves_a_poor_solution(seed):
    master, small = random_master(seed), params(**neighbourhoods_of(6))
    aim = Aim(1, 200, master.requests)
    model = AimOptimiser(Pool(master, np.array([0])), None, SolverSettings(), Stopwatch(), small).model(aim)
    chosen = fix_and_optimise(model, relaxed(master, aim).dual_bound(), lambda _: False, small, np.inf)
    assert model.value(chosen) < model.value(model.incumbent)
    room = np.arange(21) % 7
    rows_of_columns = np.split(master.columns.rows, master.columns.first[1:-1])
    assert fitting(master.columns, room).tolist() == [room[rows].all() for rows in rows_of_columns]
