"""The status follows from the bounds alone, and the aims come in their order."""

from math import inf

import pandas as pd
import pyomo.environ as pyo
import pytest

from fleetform import Result, embed, solve, solve_model
from fleetform.simulate import simulate, size_fleet
from fleetform.solving import locate_stations, proof, rebalance
from fleetform.solving.aims import Aim, Score, serve_most_then_cost
from fleetform.solving.proof import NO_SOLUTION, Bounds, certify

from cases import on_line


@pytest.mark.parametrize(
    ("cost", "bounds", "served", "expected"),
    [
        # A method that says nothing has proved nothing.
        (100, Bounds(), 5, ("feasible", None, 100, None, None)),
        (100, Bounds(cost=100), 5, ("feasible", None, 100, 100, 0)),
        (100, Bounds(most_served=5), 5, ("feasible", None, 100, None, None)),
        (100, Bounds(100, 5), 5, ("optimal", None, 100, 100, 0)),
        (100, Bounds(99, 5, "time_limit"), 5, ("optimal", None, 100, 99, 0.01)),
        (100, Bounds(98, 5, "time_limit"), 5, ("feasible", "time_limit", 100, 98, 0.02)),
        (100, Bounds(100, 6, "time_limit"), 5, ("feasible", "time_limit", 100, 100, 0)),
        (-100, Bounds(-101), None, ("optimal", None, -100, -101, 0.01)),
        (0, Bounds(-1), None, ("feasible", None, 0, -1, None)),
        (100, NO_SOLUTION, None, ("feasible", None, 100, None, None)),
        (None, NO_SOLUTION, None, ("infeasible", None, None, None, None)),
        (None, Bounds(7, stopped_by="time_limit"), None, ("unknown", "time_limit", None, 7, None)),
    ],
)
def test_the_status_follows_from_the_bounds(cost, bounds, served, expected):
    assert certify(cost, bounds, 0.01, served=served) == expected


def embedded(instance):
    model = pyo.ConcreteModel()
    model.plan = embed(instance)
    model.objective = pyo.Objective(expr=model.plan.cost + 1000 * model.plan.rejected)
    return solve_model(model)


STOCK = pd.DataFrame({"node": [0, 5], "vehicles": [1, 0], "target": [0, 1]})
STATUS_OF = {
    **{name: lambda town, name=name: solve(town, method=name).status for name in ("vga", "events", "routes")},
    "embedded": lambda town: embedded(town).status,
    "batch": lambda town: simulate(town).tables["batches"]["status"].iloc[0],
    "stations": lambda town: locate_stations(town.network, radius=10).status,
    "rebalancing": lambda town: rebalance(town.network, STOCK).status,
    "fleet": lambda town: size_fleet(town).status,
}


@pytest.mark.parametrize("name", STATUS_OF)
def test_nothing_is_optimal_unless_the_one_rule_says_so(name, monkeypatch):
    town = on_line([(1, 3), (2, 4)], [(0,)])
    assert STATUS_OF[name](town) == "optimal"
    monkeypatch.setattr(proof, "within_gap", lambda *_: False)
    assert STATUS_OF[name](town) == "feasible"


class Plans:
    """An optimiser over a list of plans, of which it can find only the first few."""

    requests = 3

    def __init__(self, plans, known):
        self.plans = plans
        self.known = plans[:known]
        self.best = plans[0]

    def score(self):
        return self.best

    def served(self):
        return self.requests - self.best.rejected

    def cost_range(self):
        return max(plan.cost for plan in self.known) - min(plan.cost for plan in self.known)

    def most_saved(self):
        return self.best.cost

    def fewest_rejections(self):
        return self.minimise(Aim.fewest_rejections(self.requests))

    def minimise(self, aim):
        self.best = min(self.known, key=aim.value)
        return Bounds(min(map(aim.value, self.plans)), stopped_by="time_limit")


PLANS = [Score(50, 1), Score(90, 0), Score(80, 0), Score(0, 3)]


@pytest.mark.parametrize(
    ("known", "penalty", "best", "status"),
    [
        (4, None, Score(80, 0), "optimal"),
        (2, None, Score(90, 0), "feasible"),
        (1, None, Score(50, 1), "feasible"),
        (4, 10, Score(0, 3), "optimal"),
        (3, 10, Score(50, 1), "feasible"),
        (4, 1e9, Score(80, 0), "optimal"),
        (3, inf, Score(80, 0), "optimal"),
    ],
)
def test_the_number_served_comes_first_unless_it_has_a_price(known, penalty, best, status):
    plans = Plans(PLANS, known)
    bounds = serve_most_then_cost(plans, penalty)
    assert plans.best == best
    assert certify(best.cost, bounds, 0, served=3 - best.rejected).status == status


def test_a_penalty_that_only_seems_huge_proves_nothing():
    """It outweighs every difference among the plans known, but rejecting everyone would be better."""
    plans = Plans([Score(80, 0), Score(0, 3)], known=1)
    certificate = certify(80, serve_most_then_cost(plans, 10), 0, served=3)
    assert certificate.status == "feasible"
    assert certificate.bound <= 30


def test_a_result_has_its_certificate_as_attributes():
    instance = on_line([(1, 3)], [(0,)])

    def figures(result):
        return result.status, result.cost, result.bound, result.gap

    assert figures(solve(instance)) == ("optimal", 30, 30, 0)
    assert figures(solve(instance, method="insertion")) == ("feasible", 30, None, None)
    assert figures(simulate(instance, dispatch="insertion")) == (None, None, None, None)
    assert Result({"bound": "-inf"}).bound == -inf


@pytest.mark.parametrize("method", ["vga", "events"])
def test_where_a_rejection_is_free_nobody_is_served(method):
    result = solve(on_line([(1, 3)], [(0,)]), method=method, reject_penalty=0)
    assert (result.status, result.cost, result.summary["served"]) == ("optimal", 0, 0)
