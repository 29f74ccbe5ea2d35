"""A real service's rules in random mixes: the exact methods against a brute force, the others against `check`."""

import random
from functools import cache
from itertools import count

import pyomo.environ as pyo
import pytest

from fleetform import Cutoffs, check, embed, evaluate, read_instance, solve, solve_model, write_instance
from fleetform.simulate import simulate
from fleetform.simulate.checkpoint import Checkpoint

import naive
from cases import real_service, seeds

OBJECTIVES = ["cost", "vehicles", "time", "delay", "cost", "distance"]


def drawn(seed, **options):
    objective = OBJECTIVES[seed % len(OBJECTIVES)]
    penalty = random.Random(seed).choice([None, None, 25, 1e6]) if objective != "vehicles" else None
    return real_service(seed, penalties=objective != "vehicles", **options), objective, penalty


@cache
def brute_force(seed, breaks):
    instance, objective, penalty = drawn(seed, breaks=breaks)
    world = naive.World(instance, objective)
    return world, min((world.rank(*outcome, penalty) for outcome in world.outcomes()), default=None)


def rank_of(world, result, penalty):
    served = set(result.requests["request"][result.requests["served"]])
    return world.rank(served, result.cost, result.summary["vehicles_used"], penalty)


@seeds([*range(120), 170], quick=3, in_ci=6, also=[170])
@pytest.mark.parametrize("way", ["vga", "plain", "priced", "events"])
def test_the_exact_methods_equal_a_brute_force(seed, way):
    instance, objective, penalty = drawn(seed, breaks=way != "events")
    world, best = brute_force(seed, way != "events")
    options = {"plain": {"plain": True}, "priced": {"cutoffs": Cutoffs(max_groups=2)}, "events": {"method": "events"}}
    result = solve(instance, objective=objective, reject_penalty=penalty, gap=0, threads=1, **options.get(way, {}))
    if best is None:
        assert result.status == "infeasible"
        return
    assert check(instance, result).violations == ()
    # A pool of routes may be too small for a proof, but must not give a wrong one.
    assert result.status == "optimal" or way == "priced"
    if result.status == "optimal":
        assert rank_of(world, result, penalty) == pytest.approx(best)


@seeds(range(60), quick=3, in_ci=6)
@pytest.mark.parametrize("method", ["lns", "insertion"])
def test_the_heuristics_keep_every_rule(seed, method):
    instance, objective, penalty = drawn(seed, requests=14, vehicles=5, horizon=120)
    result = solve(instance, method=method, objective=objective, reject_penalty=penalty)
    if result.cost is not None:
        assert check(instance, result).violations == ()
        again = evaluate(instance, result, objective=objective)
        assert again.stops.equals(result.stops)
        assert again.cost == result.cost


@seeds(range(60), quick=3)
def test_an_embedded_block_equals_a_brute_force(seed):
    method = "events" if seed % 3 == 2 else "vga"
    instance = real_service(seed, breaks=method == "vga")
    world = naive.World(instance, "cost")
    best = min((world.rank(*outcome, 0)[2] - 60 * len(outcome[0]) for outcome in world.outcomes()), default=None)
    model = pyo.ConcreteModel()
    model.plan = embed(instance, objective="cost", method=method)
    model.objective = pyo.Objective(expr=model.plan.cost + model.plan.penalties - 60 * model.plan.served)
    outcome = solve_model(model, gap=0)
    assert outcome.status == ("infeasible" if best is None else "optimal")
    if best is not None:
        assert outcome.objective == pytest.approx(best)
        assert check(instance, model.plan.result()).violations == ()


@seeds(range(200), quick=3, in_ci=6, also=(191,))
def test_a_simulation_keeps_every_rule(seed):
    instance, objective, penalty = drawn(seed, requests=14, vehicles=5, horizon=120)
    rng = random.Random(seed)
    # Mates that say when they were booked go together only if that is at the same time.
    requests = instance.requests
    instance = instance.replace(requests=requests.assign(time=requests["time"] // 40 * 40) if seed % 2 else requests)
    options = {
        "dispatch": rng.choice(["insertion", "insertion", "vga"]),
        "batch": rng.choice([0, 3, 10]),
        "rebalance": rng.choice(["none", "requests"]),
        "tighten": rng.random() < 0.3,
    }
    if solve(instance, method="insertion").cost is None:
        return
    run = simulate(instance, objective=objective, reject_penalty=penalty, threads=1, **options)
    assert check(instance, run).violations == ()


@seeds(range(40), quick=2)
def test_an_instance_and_its_batches_are_stored_with_every_rule(seed, tmp_path):
    instance = real_service(seed, requests=8, horizon=60)
    write_instance(instance, tmp_path / "whole")
    back = read_instance(tmp_path / "whole")
    plan, again = (solve(one, method="insertion", objective="cost") for one in (instance, back))
    assert again.stops.equals(plan.stops)
    if plan.cost is None:
        return
    run = simulate(instance, objective="cost", batch=10, gap=0, save_batches={1: tmp_path / "batch"})
    if len(batches := run.tables["batches"]) > 1:
        saved = read_instance(tmp_path / "batch")
        assert solve(saved, objective="cost", gap=0).cost == pytest.approx(batches["cost"][1])


@seeds(range(60), quick=2)
def test_a_resumed_run_knows_the_breaks_taken_and_the_costs_paid(seed, tmp_path, monkeypatch):
    instance = real_service(seed, requests=14, vehicles=5, horizon=120)
    if solve(instance, method="insertion").cost is None:
        return
    options = {"dispatch": "insertion", "objective": "cost", "batch": 10, "checkpoint": tmp_path / "checkpoint.npz"}
    turns = count()
    monkeypatch.setattr(Checkpoint, "due", lambda _: next(turns) == seed % 6)
    whole = simulate(instance, **options)
    resumed = simulate(instance, resume=True, **options)
    assert resumed.stops.equals(whole.stops)
    assert resumed.tables["legs"].equals(whole.tables["legs"])
