"""Blocks whose routes are priced, against the same models on complete lists, with every rule of a service."""

import math
import random

import pyomo.environ as pyo

from fleetform import Cutoffs, check, embed, solve_model
from fleetform.solving.engine.pricing.forward import ForwardPricer

from cases import random_instance, real_service, seeds, with_nobody_on_board


def random_model(instance, seed, **options):
    rng = random.Random(seed)
    model = pyo.ConcreteModel()
    model.plan = plan = embed(instance, objective=rng.choice(["time", "time", "delay", "distance"]), **options)
    model.rows = pyo.ConstraintList()
    # Where legs could overlap, a model that wants a higher wait or delay is refused.
    has_legs = len(plan.embedding.source.handovers) > 0
    fleet = list(instance.vehicles["id"])
    objective = plan.cost * rng.choice([1, 1, 0, 2]) + rng.choice([30, 200]) * plan.rejected
    for _ in range(rng.randint(0, 3)):
        kind = rng.randrange(7)
        some = rng.choice([None, rng.sample(fleet, max(1, len(fleet) // 2))])
        if kind == 0:
            model.rows.add(sum(plan.used.values()) <= rng.randint(1, len(fleet)))
        elif kind == 1:
            model.rows.add(plan.total("delay", vehicles=some) <= rng.randint(10, 150))
        elif kind == 2:
            model.rows.add(plan.total("requests", vehicles=fleet[:1]) >= rng.randint(1, 3))
        elif kind == 3:
            weight, quantity = rng.choice([-0.3, 0.5]), rng.choice(["metres", "drive_seconds", "wait"])
            objective += (abs(weight) if has_legs and quantity == "wait" else weight) * plan.total(quantity, some)
        elif kind == 4:
            objective += rng.choice([-20, 15]) * plan.used[fleet[0]]
        elif kind == 5 and not (has_legs and plan.embedding.source.objective == "delay"):
            model.rows.add(plan.cost >= rng.randint(20, 150))
        else:
            model.rows.add(plan.total(lambda routes: routes.drive_seconds**2) <= rng.randint(1000, 20_000))
    model.objective = pyo.Objective(expr=objective)
    return model


@seeds(range(300), quick=2, also=[2, 6, 15, 19])
def test_pricing_neither_passes_the_optimum_nor_finds_a_better_plan(seed, monkeypatch):
    instance = real_service(seed, requests=6, penalties=False) if seed % 3 else random_instance(seed, requests=7)
    options = {"cutoffs": Cutoffs(max_groups=1)}
    if seed % 2:
        instance, options = with_nobody_on_board(instance), {"method": "routes"}
    if seed % 4 == 2:
        # As if the forward search were too slow: the backward one takes over, or the duals are scaled.
        monkeypatch.setattr(ForwardPricer, "try_out", lambda *_: None)
        instance = with_nobody_on_board(instance) if seed % 8 == 2 else instance
    listed = solve_model(random_model(instance, seed), "scip", gap=0)
    model = random_model(instance, seed, **options)
    priced = solve_model(model, gap=0)
    best = math.inf if listed.status == "infeasible" else listed.objective
    assert listed.status in ("optimal", "infeasible")
    assert priced.status != "infeasible" or best == math.inf
    assert priced.bound is None or priced.bound <= best + 1e-5
    if priced.objective is not None:
        assert priced.objective >= best - 1e-5
        assert check(instance, model.plan.result()).violations == ()
