"""The branch and bound that spares a batch its solver, against the solver on every column."""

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
from fleetform.solving.engine import tree as branching
from fleetform.solving.engine.branching_rules import NO_ROW, Choice, ChoiceLp
from fleetform.solving.engine.columns import Columns
from fleetform.solving.engine.cuts import Cuts
from fleetform.solving.engine.linking_rows import Side
from fleetform.solving.engine.listed import AimTarget, CountTarget, ListedColumns
from fleetform.solving.engine.master import Master
from fleetform.solving.engine.model import Leeway
from fleetform.solving.engine.optimise import Reduction
from fleetform.solving.engine.patching import offer_in_parts, patched
from fleetform.solving.engine.restricted_master import Relaxation
from fleetform.solving.engine.submaster import Part, Usage
from fleetform.solving.phases import Stopwatch
from fleetform.solving.solvers.settings import SolverSettings

from cases import seeds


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


def optimiser(master, **options):
    return ListedColumns(master, np.arange(2), SolverSettings(gap=0), Stopwatch(), **options)


@seeds(range(120), quick=12)
@pytest.mark.parametrize("penalty", [None, 15])
def test_a_spared_solver_changes_no_optimum(seed, penalty):
    master = random_master(seed)
    plain, spared = optimiser(master, plain=True), optimiser(master, spares_solver=True)
    for each in (plain, spared):
        bounds = serve_most_then_cost(each, penalty)
        assert bounds.cost == pytest.approx(each.score().cost)
    aim = Aim.least_cost(plain.score().rejected) if penalty is None else Aim.trading(penalty, master.requests)
    assert master.valid(spared.best)
    assert aim.value(spared.score()) == pytest.approx(aim.value(plain.score()))


@pytest.mark.parametrize("nodes", [1, 3, 10_000])
def test_without_cuts_or_patches_its_bound_is_true_and_in_the_end_the_optimum(nodes, monkeypatch):
    monkeypatch.setattr(Relaxation, "add_violated", lambda *_: False)
    monkeypatch.setattr(branching, "patched", lambda *_: None)
    monkeypatch.setattr(branching, "_MOST_NODES", nodes)
    raised = 0
    for seed in range(20):
        master = random_master(seed)
        aim = Aim.trading(40 if seed % 2 else 15, master.requests)
        plain, own = optimiser(master, plain=True), optimiser(master)
        plain.minimise(aim)
        best = aim.value(plain.score())
        target = AimTarget(own, aim)
        dual = Reduction(master, target.side, own.best, math.inf).tighten(target, math.inf)
        bound = branching.Branching(target, dual, Leeway(0, 0), math.inf).run()
        assert bound <= best + 1e-6
        raised += bound > dual.bound + 1e-3
        if nodes == 10_000:
            assert aim.value(own.score()) == pytest.approx(best)
            assert bound >= target.enough(own.best)
    assert raised >= 5 or nodes < 10_000


def with_own_penalties(master, seed):
    terms = np.zeros(master.requests, dtype=TERMS)
    terms["bundle"] = ALONE
    terms["penalty"] = np.where(np.random.default_rng(seed).random(master.requests) < 0.3, 500, np.nan)
    return replace(master, terms=terms)


@pytest.mark.parametrize("nodes", [1, 10_000])
def test_the_number_rejected_is_proved_whatever_the_costs(nodes, monkeypatch):
    monkeypatch.setattr(Relaxation, "add_violated", lambda *_: False)
    monkeypatch.setattr(branching, "_MOST_NODES", nodes)
    for seed in range(0, 36, 3):
        master = random_master(seed)
        costs = master.columns.cost * [1, 1e6, -1e-3][seed // 3 % 3]
        master = replace(master, columns=master.columns._replace(cost=costs), idle_cost=master.idle_cost + 1e4)
        master = with_own_penalties(master, seed) if seed % 2 else master
        plain, own = optimiser(master, plain=True), optimiser(master)
        plain.fewest_rejections()
        target = CountTarget(own)
        dual = Reduction(master, target.side, own.best, math.inf).tighten(target, math.inf)
        least = target.least_rejected(branching.Branching(target, dual, target.leeway(0), math.inf).run())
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


def whole_part_of(master, side):
    everything = np.arange(len(master.columns.cost))
    return Part.of(master, side, Cuts.none(len(master.limits)), everything, Usage.whole(everything[:0]))


def test_each_solution_is_under_one_answer_and_the_lps_under_neither():
    kinds = set()
    for seed in range(1, 16, 2):
        master = random_master(seed, requests=8)
        master = master.on(np.arange(26))
        aim = Aim.trading(45, master.requests)
        solutions = [chosen for chosen in all_solutions(master) if master.valid(chosen)]
        best = min(master.value(chosen, aim) for chosen in solutions)
        node = ChoiceLp(whole_part_of(master, Side.of_aim(master, aim)), np.arange(2), math.inf)
        assert node.lp.optimise()
        at_first = [array.tolist() for array in node.lp.fractional_part()]
        questions = node.open_questions()
        for question in map(questions.question, range(len(questions.row))):
            limit = master.limits[question.row] if question.other == NO_ROW else 0
            kinds.add("pair" if not limit else "class" if limit > 1 else "size" if question.size > 1 else "used")
            bounds = []
            for answer in (False, True):
                node.enter((Choice(question, answer),))
                assert node.lp.optimise()
                assert node.lp.overstrained or [array.tolist() for array in node.lp.fractional_part()] != at_first
                bounds.append(node.lp.dual_bound().bound)
            assert min(bounds) <= best + 1e-6
    assert kinds == {"pair", "class", "size", "used"}


@seeds(range(6), quick=2)
def test_a_part_gives_a_solution_the_value_that_it_has_in_the_whole(seed):
    master = random_master(seed).on(np.arange(24))
    aim = Aim.trading(45, master.requests)
    outside = np.arange(2)
    kept = np.array([column for column in range(2, 24) if master.valid(np.append(outside, column))])
    part = Part.of(master, Side.of_aim(master, aim), Cuts.none(len(master.limits)), kept, Usage.whole(outside))
    assert len(part.master.limits) < len(master.limits)
    for chosen in all_solutions(part.master):
        rejected = 1 - Usage.whole(chosen).per_row(part.master)[: part.master.requests]
        value = part.side.offset + part.side.costs_of(part.master, chosen).sum()
        value += part.side.cost[: len(rejected)] @ rejected
        in_the_whole = np.concatenate([outside, part.columns[chosen]])
        assert master.valid(in_the_whole)
        assert value == pytest.approx(master.value(in_the_whole, aim))


def two_triangles():
    """In each, three requests have a vehicle for each pair of them, and three dearer ones for single rides."""
    groups = []
    for first, vehicle in ((0, 6), (3, 12)):
        groups += [[vehicle + turn, first + turn, first + (turn + 1) % 3] for turn in range(3)]
        groups += [[vehicle + 3 + turn, first + turn] for turn in range(3)]
    cost = np.tile([10.0, 11, 12, 9, 7, 9], 2)
    columns = Columns(cost, np.cumsum([0, *map(len, groups)]), np.concatenate(groups).astype(np.int32))
    return Master(columns, np.ones(6, dtype=bool), np.ones(12, dtype=np.int64), np.zeros(12))


def test_patches_apart_are_each_decided_for_the_best():
    master = two_triangles()
    side = Side.of_aim(master, Aim.least_cost(0))
    lp = Relaxation(master, side, np.arange(12), math.inf)
    assert lp.optimise()
    assert lp.value == pytest.approx(33)
    chosen = patched(master, side, lp, Leeway(0, 0), math.inf)
    assert master.score(chosen)[:2] == (38, 0)


def test_of_two_solutions_the_better_is_kept_in_each_place():
    master = two_triangles()
    good, poor = np.array([0, 5]), np.array([3, 4, 5])
    own = ListedColumns(master, np.append(good, 6 + poor), SolverSettings(gap=0), Stopwatch())
    offer_in_parts(AimTarget(own, Aim.least_cost(0)), np.append(poor, 6 + good))
    assert sorted(own.best) == [*good, *(6 + good)]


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
