"""The order of the aims, for every exact method: serve the most requests, and then minimise the cost.

Where the user puts a price on a rejection, it is part of the cost. Where vehicles are to be few, that aim comes between
the two.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyomo.environ as pyo

from fleetform.formulations.algebra import Block
from fleetform.jit import Floats, Ints
from fleetform.routing.cost import vehicles_counted
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes
from fleetform.routing.timetable import route_costs
from fleetform.solving.proof import Bounds, rounded_up


class Score(NamedTuple):
    """What a plan comes to. `Aim.add_to` makes one of a model's expressions."""

    cost: float
    rejected: int  # of the requests without a penalty of their own
    paid: float = 0.0  # the penalties of the others
    vehicles: int = 0  # those in use, if they are to be few

    @classmethod
    def of_routes(cls, problem: Problem, routes: Routes, requests: Ints) -> Score:
        """The score of these routes. Those of the requests that they do not pick up are rejected."""
        own = problem.terms["penalty"][np.setdiff1d(requests, routes.waiting())]
        cost = math.fsum(route_costs(problem, routes))
        return cls(cost, int(np.isnan(own).sum()), float(np.nansum(own)), vehicles_counted(problem, routes.size))


class Aim(NamedTuple):
    """Minimise weight * (cost + paid) + penalty * rejected + per_vehicle * vehicles, within the two limits.

    serves_first: a plan that rejects fewer is better, whatever it costs.
    """

    weight: float
    penalty: float
    most_rejected: int
    serves_first: bool = False
    per_vehicle: float = 0.0
    most_vehicles: float = math.inf

    @classmethod
    def fewest_rejections(cls, requests: int) -> Aim:
        return cls(weight=0, penalty=1, most_rejected=requests, serves_first=True)

    @classmethod
    def fewest_vehicles(cls, most_rejected: int) -> Aim:
        return cls(weight=0, penalty=0, most_rejected=most_rejected, serves_first=True, per_vehicle=1)

    @classmethod
    def least_cost(cls, most_rejected: int, most_vehicles: float = math.inf) -> Aim:
        return cls(weight=1, penalty=0, most_rejected=most_rejected, serves_first=True, most_vehicles=most_vehicles)

    @classmethod
    def trading(cls, penalty: float, requests: int) -> Aim:
        return cls(weight=1, penalty=penalty, most_rejected=requests)

    @classmethod
    def no_worse_than(cls, score: Score, reject_penalty: float | None, requests: int) -> Aim:
        """The last aim, with those before it held at what this plan has reached."""
        if reject_penalty is not None:
            return cls.trading(reject_penalty, requests)
        return cls.least_cost(score.rejected, score.vehicles or math.inf)

    @property
    def title(self) -> str:
        return "Cost" if self.weight else "Vehicles" if self.per_vehicle else "Number served"

    def following(self, best: Score) -> Aim:
        """This aim for the cost, once a better plan is known. A bound on this one holds for that one too."""
        return self._replace(most_rejected=best.rejected) if self.serves_first else self

    def value(self, score: Score) -> float:
        """Infinite beyond a limit."""
        if score.rejected > self.most_rejected or score.vehicles > self.most_vehicles:
            return math.inf
        return self._sum(score)

    def shift(self, start: Score) -> float:
        """What a solver's objective leaves out of the value, so that its relative gap is one of cost alone."""
        return self.weight * (self.penalty * start.rejected + start.paid)

    def cost_bound(self, bound: float, plan: Score) -> float:
        """What a bound on this aim's value says of the cost of plans like this one, if anything."""
        return bound - self.shift(plan) if self.weight and self.value(plan) < math.inf else -math.inf

    def notes(self) -> list[str]:
        """What the reader of a written model must know of this aim."""
        held = "The aims before the cost, such as the number served, are held at the best values found."
        return ["The objective is the cost with any penalties.", *([held] if self.serves_first else [])]

    def add_to(self, model: Block, cost: Any, vehicles: Any, rejects: list[Any], own: Floats, shift: float) -> None:
        """Give a model this aim's limits, and its value less `shift`. `own` has each rejection's penalty, or NaN."""
        pairs = list(zip(rejects, own.tolist(), strict=True))
        counted = [reject for reject, penalty in pairs if math.isnan(penalty)]
        paid = pyo.quicksum(penalty * reject for reject, penalty in pairs if not math.isnan(penalty))
        if self.most_rejected == 0:
            for reject in counted:
                reject.setub(0)
        elif self.most_rejected < sum(reject.ub for reject in counted):
            model.most_rejected = pyo.Constraint(expr=pyo.quicksum(counted) <= self.most_rejected)
        if self.most_vehicles < math.inf and not pyo.is_constant(vehicles):
            model.most_vehicles = pyo.Constraint(expr=vehicles <= self.most_vehicles)
        total = self._sum(Score(cost, pyo.quicksum(counted), paid, vehicles))
        model.objective = pyo.Objective(expr=total - shift)

    def _sum(self, score: Score) -> float:
        factors = (self.weight, self.penalty, self.weight, self.per_vehicle)
        return sum(factor * part for factor, part in zip(factors, score, strict=True) if factor)


def rank(score: Score, reject_penalty: float | None) -> tuple[float, ...]:
    """Sorts better plans first."""
    if reject_penalty is None:
        return score.rejected, score.vehicles, score.cost + score.paid
    return score.cost + score.paid + reject_penalty * score.rejected, score.rejected


def is_better(one: Score, other: Score, aim: Aim) -> bool:
    penalty = None if aim.serves_first else aim.penalty
    return one.vehicles <= aim.most_vehicles and rank(one, penalty) < rank(other, penalty)


class Optimiser(Protocol):
    """An exact method at work. It keeps the best plan that it has found, and its bounds hold for all plans."""

    @property
    def requests(self) -> int:
        """How many waiting requests it has. It may leave out those that no vehicle could serve."""

    def score(self) -> Score:
        """The score of the best plan so far."""

    def served(self) -> int:
        """How many of its requests the best plan serves."""

    def cost_range(self) -> float:
        """No two plans that it knows of differ by more, in their cost and what they pay."""

    def most_saved(self) -> float:
        """No plan costs and pays less than the best one by more, however many requests it rejects."""

    def fewest_rejections(self) -> Bounds:
        """Improve the plan. The `cost` of the answer is a bound on the number rejected."""

    def minimise(self, aim: Aim) -> Bounds:
        """Improve the plan. The `cost` of the answer is a bound on the aim's value."""


def serve_most_then_cost(optimiser: Optimiser, reject_penalty: float | None) -> Bounds:
    """Run the optimiser on each aim in turn, and return what that proves of its final plan."""
    # A penalty that no saving can outweigh puts the number served first. The solver is then spared the huge number.
    if reject_penalty is not None and reject_penalty <= optimiser.cost_range():
        return _trade(optimiser, reject_penalty)

    rejections = optimiser.fewest_rejections() if optimiser.score().rejected else Bounds(cost=0)
    least_rejected = max(0, rounded_up(rejections.cost, whole=True))
    vehicles = Bounds(cost=0)
    most_vehicles = math.inf
    if optimiser.score().vehicles:
        vehicles = optimiser.minimise(Aim.fewest_vehicles(optimiser.score().rejected))
        most_vehicles = optimiser.score().vehicles
    least_vehicles = max(0, rounded_up(vehicles.cost, whole=True))
    costs = optimiser.minimise(Aim.least_cost(optimiser.score().rejected, most_vehicles))

    best = optimiser.score()
    # The bound on the cost leaves out the plans that reject more. Each of those pays the penalty at least once more.
    if_rejecting_more = math.inf if reject_penalty is None else best.cost - optimiser.most_saved() + reject_penalty
    causes = (
        rejections.stopped_by if best.rejected > least_rejected else None,
        vehicles.stopped_by if best.vehicles > least_vehicles else None,
        costs.stopped_by,
    )
    most_served = optimiser.served() + best.rejected - least_rejected
    return costs.after(rejections, vehicles)._replace(
        cost=min(costs.cost - best.paid, if_rejecting_more),
        root_bound=min(costs.root_bound - best.paid, if_rejecting_more),
        most_served=most_served,
        least_vehicles=least_vehicles,
        stopped_by=next(filter(None, causes), "solver_limit"),
    )


def _trade(optimiser: Optimiser, penalty: float) -> Bounds:
    aim = Aim.trading(penalty, optimiser.requests)
    values = optimiser.minimise(aim)
    # The bound covers the plans that serve more too, so the number served needs no proof of its own.
    shift = aim.shift(optimiser.score())
    return values._replace(
        cost=values.cost - shift,
        root_bound=values.root_bound - shift,
        most_served=optimiser.served(),
        stopped_by=values.stopped_by or "solver_limit",
    )
