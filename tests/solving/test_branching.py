"""The branch and bound that spares the default solver, against the solver on every column."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from fleetform import InputError
from fleetform.instances import generate_grid
from fleetform.routing.problem import ALONE, TERMS
from fleetform.simulate import simulate
from fleetform.solving.aims import Aim, serve_most_then_cost
from fleetform.solving.engine import branch_and_bound
from fleetform.solving.engine.aims.model import CountModel, aim_rows
from fleetform.solving.engine.aims.optimiser import AimOptimiser
from fleetform.solving.engine.aims.pool import Pool
from fleetform.solving.engine.branching.candidates import NO_ROW, Decision, NodeLp
from fleetform.solving.engine.lp.columns import Columns
from fleetform.solving.engine.lp.cuts import Cuts
from fleetform.solving.engine.lp.master import Master
from fleetform.solving.engine.lp.restricted_master import RestrictedMaster
from fleetform.solving.engine.lp.submaster import Submaster, Usage
from fleetform.solving.engine.model import AbsoluteGap
from fleetform.solving.engine.params import DEFAULT
from fleetform.solving.engine.primal.components import offer_by_components, rounded_by_components
from fleetform.solving.engine.root import Root
from fleetform.solving.phases import Stopwatch
from fleetform.solving.solvers.settings import SolverSettings

from cases import seeds
from tuning import params


def random_master(seed, requests=14):
    """Its first two columns keep the promises. Every third has too few vehicles to serve everyone."""
    rng = np.random.default_rng(seed)
    counts = rng.integers(1, 2 + seed % 2, 3 if seed % 3 == 0 else 7)
    groups = [[requests, 0, 1], [requests + 1, 2]]
    for _ in range(70):
        groups.append([requests + rng.integers(len(counts)), *rng.choice(requests, rng.integers(1, 5), replace=False)])
    first = np.cumsum([0, *map(len, groups)])
    cost = rng.integers(20, 60, len(groups)) + 0.25 * (seed % 4 == 1)
    columns = Columns(cost, first, np.concatenate(groups).astype(np.int32))
    return Master(columns, np.arange(requests) > 2, counts, np.zeros(len(counts)))


def optimiser(master, start=(0, 1), **options):
    return AimOptimiser(Pool(master, np.array(start)), None, SolverSettings(gap=0), Stopwatch(), DEFAULT, **options)


def rows_of(master, aim):
    return aim_rows(Pool(master, np.arange(0)), aim)


def with_columns(master, count):
    return replace(master, columns=master.columns.take(np.arange(count)))


def branched(model, gap, nodes):
    """The bounds at the root, and after so many nodes."""
    few = params(tree={"most_nodes": nodes})
    dual = Root(model, model.incumbent, few, math.inf).cut(model, math.inf)
    return dual.bound, branch_and_bound.BranchAndBound(model, model.rows, dual, gap, few, math.inf).run()


@seeds(range(120), quick=12)
@pytest.mark.parametrize("penalty", [None, 15])
def test_a_spared_solver_changes_no_optimum(seed, penalty):
    master = random_master(seed)
    plain, spared = optimiser(master, plain=True), optimiser(master)
    for each in (plain, spared):
        bounds = serve_most_then_cost(each, penalty)
        assert bounds.cost == pytest.approx(each.score().cost)
    aim = Aim.least_cost(plain.score().rejected) if penalty is None else Aim.trading(penalty, master.requests)
    assert master.valid(spared.pool.best)
    assert aim.value(spared.score()) == pytest.approx(aim.value(plain.score()))


@pytest.mark.parametrize("nodes", [1, 3, 10_000])
def test_without_cuts_or_heuristics_its_bound_is_true_and_in_the_end_the_optimum(nodes, monkeypatch):
    monkeypatch.setattr(RestrictedMaster, "separate", lambda *_: False)
    monkeypatch.setattr(branch_and_bound, "rounded_by_components", lambda *_: None)
    raised = 0
    for seed in range(20):
        master = random_master(seed)
        aim = Aim.trading(40 if seed % 2 else 15, master.requests)
        plain, own = optimiser(master, plain=True), optimiser(master)
        plain.minimise(aim)
        best = aim.value(plain.score())
        model = own.model(aim)
        at_the_root, bound = branched(model, AbsoluteGap(0, 0), nodes)
        assert bound <= best + 1e-6
        raised += bound > at_the_root + 1e-3
        if nodes == 10_000:
            assert aim.value(own.score()) == pytest.approx(best)
            assert bound >= model.cutoff()
    assert raised >= 5 or nodes < 10_000


def with_own_penalties(master, seed):
    terms = np.zeros(master.requests, dtype=TERMS)
    terms["bundle"] = ALONE
    terms["penalty"] = np.where(np.random.default_rng(seed).random(master.requests) < 0.3, 500, np.nan)
    return replace(master, terms=terms)


@pytest.mark.parametrize("nodes", [1, 10_000])
def test_the_number_rejected_is_proved_whatever_the_costs(nodes, monkeypatch):
    monkeypatch.setattr(RestrictedMaster, "separate", lambda *_: False)
    for seed in range(0, 36, 3):
        master = random_master(seed)
        costs = master.columns.cost * [1, 1e6, -1e-3][seed // 3 % 3]
        master = replace(master, columns=master.columns._replace(cost=costs), idle_cost=master.idle_cost + 1e4)
        master = with_own_penalties(master, seed) if seed % 2 else master
        plain, own = optimiser(master, plain=True), optimiser(master)
        plain.fewest_rejections()
        model = CountModel(own.pool, SolverSettings(gap=0), Stopwatch(), DEFAULT)
        least = model.least_rejected(branched(model, model.absolute_gap(0), nodes)[1])
        assert least <= plain.score().rejected
        assert nodes == 1 or least == own.score().rejected


def all_solutions(master):
    """Every choice of columns that fit together."""
    rows = [master.columns.rows[start:end] for start, end in pairwise(master.columns.first)]

    def extended(chosen, room):
        yield np.array(chosen, dtype=np.int64)
        for column in range(max(chosen, default=-1) + 1, len(rows)):
            if room[rows[column]].all():
                yield from extended([*chosen, column], room - np.isin(np.arange(len(room)), rows[column]))

    return list(extended([], master.limits))


def whole_part_of(master, rows):
    everything = np.arange(len(master.columns.cost))
    return Submaster.of(master, rows, Cuts.none(len(master.limits)), everything, Usage.whole(everything[:0]))


def test_each_solution_is_under_one_answer_and_the_lps_under_neither():
    kinds = set()
    for seed in range(1, 16, 2):
        master = random_master(seed, requests=8)
        master = with_columns(master, 26)
        aim = Aim.trading(45, master.requests)
        solutions = [chosen for chosen in all_solutions(master) if master.valid(chosen)]
        best = min(aim.value(master.score(chosen)) for chosen in solutions)
        node = NodeLp(whole_part_of(master, rows_of(master, aim)), np.arange(2), DEFAULT, math.inf)
        assert node.lp.optimise()
        at_first = [array.tolist() for array in node.lp.fractional_part()]
        candidates = node.candidates()
        for candidate in map(candidates.at, range(len(candidates.row))):
            limit = master.limits[candidate.row] if candidate.other == NO_ROW else 0
            kinds.add("pair" if not limit else "class" if limit > 1 else "size" if candidate.size > 1 else "used")
            bounds = []
            for answer in (False, True):
                node.enter((Decision(candidate, answer),))
                assert node.lp.optimise()
                assert node.lp.uses_artificials or [array.tolist() for array in node.lp.fractional_part()] != at_first
                bounds.append(node.lp.dual_bound().bound)
            assert min(bounds) <= best + 1e-6
    assert kinds == {"pair", "class", "size", "used"}


@seeds(range(6), quick=2)
def test_a_part_gives_a_solution_the_value_that_it_has_in_the_whole(seed):
    master = with_columns(random_master(seed), 24)
    aim = Aim.trading(45, master.requests)
    outside = np.arange(2)
    kept = np.array([column for column in range(2, 24) if master.valid(np.append(outside, column))])
    part = Submaster.of(master, rows_of(master, aim), Cuts.none(len(master.limits)), kept, Usage.whole(outside))
    assert len(part.master.limits) < len(master.limits)
    for chosen in all_solutions(part.master):
        rejected = 1 - Usage.whole(chosen).per_row(part.master)[: part.master.requests]
        value = part.rows.offset + part.rows.costs_of(part.master, chosen).sum()
        value += part.rows.cost[: len(rejected)] @ rejected
        in_the_whole = np.concatenate([outside, part.columns[chosen]])
        assert master.valid(in_the_whole)
        assert value == pytest.approx(aim.value(master.score(in_the_whole)))


def two_triangles():
    """In each, three requests have a vehicle for each pair of them, and three dearer ones for single rides."""
    groups = []
    for first, vehicle in ((0, 6), (3, 12)):
        groups += [[vehicle + turn, first + turn, first + (turn + 1) % 3] for turn in range(3)]
        groups += [[vehicle + 3 + turn, first + turn] for turn in range(3)]
    cost = np.tile([10.0, 11, 12, 9, 7, 9], 2)
    columns = Columns(cost, np.cumsum([0, *map(len, groups)]), np.concatenate(groups).astype(np.int32))
    return Master(columns, np.ones(6, dtype=bool), np.ones(12, dtype=np.int64), np.zeros(12))


def test_components_apart_are_each_decided_for_the_best():
    master = two_triangles()
    rows = rows_of(master, Aim.least_cost(0))
    lp = RestrictedMaster(master, rows, np.arange(12), DEFAULT, math.inf)
    assert lp.optimise()
    assert lp.value == pytest.approx(33)
    chosen = rounded_by_components(lp, AbsoluteGap(0, 0), DEFAULT, math.inf)
    assert master.score(chosen)[:2] == (38, 0)


def test_of_two_solutions_the_better_is_kept_in_each_place():
    master = two_triangles()
    good, poor = np.array([0, 5]), np.array([3, 4, 5])
    own = optimiser(master, np.append(good, 6 + poor))
    offer_by_components(own.model(Aim.least_cost(0)), np.append(poor, 6 + good))
    assert sorted(own.pool.best) == [*good, *(6 + good)]


def test_a_batch_says_what_proved_it():
    instance = generate_grid(size=6, requests=40, vehicles=12, duration=200).override(max_delay=150)
    spared, plain = (simulate(instance, plain=way).tables["batches"].query("groups > 0") for way in (False, True))
    assert set(spared["proved_by"]) == {"lp"}
    assert (spared[["model_seconds", "solver_seconds"]] == 0).all(axis=None)
    assert set(plain["proved_by"]) == {"solver"}
    assert simulate(instance, dispatch="insertion").tables["batches"]["proved_by"].isna().all()


def test_a_wrong_option_is_refused_though_no_batch_needs_the_solver():
    with pytest.raises(InputError, match="presolv"):
        simulate(generate_grid(size=4, requests=3, vehicles=3), solver_options={"presolv": "off"})
