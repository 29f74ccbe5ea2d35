"""Route pricing against the complete list of groups."""

from collections import deque

import numpy as np
import pytest

from fleetform import Cutoffs, check, solve
from fleetform.heuristics.labelling.forward import workspace
from fleetform.heuristics.labelling.forward.enumeration import GroupSearch
from fleetform.heuristics.labelling.forward.search import Budget
from fleetform.heuristics.labelling.forward.space import Prices
from fleetform.heuristics.presolve import presolve
from fleetform.instances import generate_grid
from fleetform.routing.build import build_problem

from cases import OBJECTIVES, booked_instance, random_instance, seeds
from tuning import tune


def busy(seed, vehicles=12):
    grid = generate_grid(size=8, requests=28, vehicles=vehicles, duration=[40, 200][seed % 2], seed=seed)
    return grid.override(max_delay=100, stop_time=[0, 0, 5][seed % 3], max_ride=[None, None, None, 180][seed % 4])


def values(groups, prize, weight):
    """Each group's least weighted cost less its prizes."""
    found = {}
    for column, (vehicle, cost) in enumerate(groups.columns[["vehicle_class", "cost"]].tolist()):
        requests = [action >> 1 for action in groups.route(column).tolist() if not action & 1]
        found[vehicle, frozenset(requests)] = weight * cost - prize[requests].sum()
    return found


@seeds(range(120), also=range(24, 34))
def test_priced_searches_equal_a_filter_on_the_list(seed):
    instance = (
        busy(seed) if seed < 24 else [random_instance, booked_instance][seed % 5 < 2](seed, requests=9, horizon=40)
    )
    problem, rng = build_problem(instance, OBJECTIVES[seed // 2 % 3]), np.random.default_rng(seed)
    presolved = presolve(instance, problem)
    if presolved.fault:
        assert solve(instance).summary["status"] == "infeasible"
        return
    search = GroupSearch(problem, presolved.routes, presolved.requests, Cutoffs(), Budget())
    listed, weight = search.listed(), float(seed % 5 > 0)
    scale = np.abs(search.singles.columns["cost"]).max(initial=1)
    prize = rng.uniform(-0.2, 0.8, len(instance.requests)) * scale
    ceiling = rng.uniform(-0.5, 0.5, len(listed.idle_cost)) * scale
    wanted = {key: value for key, value in values(listed, prize, weight).items() if value < ceiling[key[0]]}

    def priced(every, beam):
        return values(search.priced(Prices(prize, ceiling, weight, every, beam), np.inf, np.inf), prize, weight)

    def least(found):
        return [min([0, *(v for key, v in found.items() if key[0] == vehicle)]) for vehicle in range(len(ceiling))]

    assert priced(True, 0) == pytest.approx(wanted)
    assert least(priced(False, 0)) == pytest.approx(least(wanted))
    assert all(value >= wanted[key] - 1e-9 for key, value in priced(False, 2).items())


@seeds(range(36), quick=3, also=[18, 27])
@pytest.mark.parametrize("room", [1, 20])
def test_the_bound_is_true_and_optimal_is_the_optimum(seed, room, monkeypatch):
    tune(monkeypatch, enumeration={"least_room": room, "least_columns": 0})
    instance, objective = busy(seed, [12, 12, 4][seed % 3]), OBJECTIVES[seed // 3 % 3]
    penalty = [None, None, 150.5, 1e12][seed // 9]
    options = {"objective": objective, "reject_penalty": penalty, "gap": 0}
    best, result = solve(instance, **options).summary, solve(instance, cutoffs=Cutoffs(max_groups=1), **options)
    summary = result.summary
    assert check(instance, result).violations == ()
    assert summary["stopped_by"] in (None, "max_groups")
    extra = summary["rejected"] - best["rejected"]
    if penalty == 150.5:
        assert summary["bound"] + penalty * extra <= best["cost"] + 1e-5
        assert summary["status"] == "feasible" or summary["cost"] + penalty * extra == pytest.approx(best["cost"])
    else:
        assert extra > 0 or summary["bound"] <= best["cost"] + 1e-5
        assert summary["status"] == "feasible" or (extra, summary["cost"]) == (0, pytest.approx(best["cost"]))


PROVABLE = {
    "time, all served": (1, 12, "time", None),
    "time, half rejected": (17, 4, "time", None),
    "distance, a few rejected": (3, 12, "distance", None),
    "distance, half rejected": (5, 4, "distance", None),
    "delay, all served": (16, 12, "delay", None),
    "delay, one rejected": (15, 12, "delay", None),
    "time, with a price on rejections": (19, 12, "time", 150.5),
    "delay, with a price on rejections": (24, 12, "delay", 150.5),
    "distance, with a huge price on rejections": (31, 12, "distance", 1e12),
}


@pytest.mark.parametrize(("seed", "vehicles", "objective", "penalty"), PROVABLE.values(), ids=PROVABLE)
def test_pricing_proves_the_optimum_without_the_whole_list(seed, vehicles, objective, penalty):
    instance, options = busy(seed, vehicles), {"objective": objective, "reject_penalty": penalty, "gap": 0}
    listed = solve(instance, **options).summary
    priced = solve(instance, cutoffs=Cutoffs(max_groups=1), **options).summary
    assert (priced["status"], priced["served"]) == ("optimal", listed["served"])
    assert priced["bound"] == priced["cost"] == pytest.approx(listed["cost"])
    assert priced["groups"] < listed["groups"]


@pytest.mark.slow
def test_pricing_proves_a_real_optimum_on_a_fraction_of_its_groups(manhattan):
    summary = solve(manhattan("static-2min"), cutoffs=Cutoffs(max_groups=60_000)).summary
    assert (summary["status"], summary["served"]) == ("optimal", 667)
    assert summary["bound"] <= 238_737 <= summary["cost"]
    assert summary["groups"] < 176_725 / 2


def test_where_even_pricing_is_out_of_reach_the_plan_is_still_improved(monkeypatch):
    monkeypatch.setattr(workspace, "_MOST_LABELS", 256)
    monkeypatch.setattr(workspace, "_kept", deque(maxlen=0))
    instance = busy(0).override(max_delay=300)
    result, insertion = solve(instance, method="vga"), solve(instance, method="insertion").summary
    summary = result.summary
    assert (summary["status"], summary["stopped_by"], summary["bound"]) == ("feasible", "search_memory", None)
    assert (-summary["served"], summary["cost"]) < (-insertion["served"], insertion["cost"])
    assert check(instance, result).violations == ()
