"""The master problem: the assignment over some columns, as a set packing."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fleetform.heuristics.labelling.groups import Groups
from fleetform.jit import Bools, Floats, Ints, Records
from fleetform.routing.cost import vehicles_counted
from fleetform.routing.problem import ALONE, Problem
from fleetform.routing.routes import Routes
from fleetform.routing.terms import bundles_among
from fleetform.solving.aims import Score
from fleetform.solving.engine.lp.columns import Columns, as_columns


class CountedVehicles(NamedTuple):
    """Which vehicles count, for an objective that counts them."""

    opens: Bools  # per class: whether a column of it puts one more vehicle to use
    in_use: int  # whatever is chosen, since they have riders on board


@dataclass(frozen=True)
class Master:
    """Columns, with a row for some requests and for each class. A request without a row does not count as rejected."""

    columns: Columns
    optional: Bools  # per request row
    counts: Ints  # per class
    idle_cost: Floats  # per class
    terms: Records | None = None  # per request row; None if none has any
    fleet: CountedVehicles | None = None
    repeated: int = 0  # so many columns of a complete list only repeat the routes of a first plan

    @classmethod
    def of(cls, problem: Problem, groups: Groups, requests: Ints, promised: Ints) -> "Master":
        """The master of these groups, with a row for each of the `requests`."""
        fleet = None
        if problem.rates.fewest_vehicles:
            opens = (problem.vehicles["unused"][groups.classes.first] > 0) & (groups.idle.size == 0)
            fleet = CountedVehicles(opens, vehicles_counted(problem, groups.idle.size[groups.classes.of_vehicle]))
        columns = as_columns(groups, requests)
        optional = ~np.isin(requests, promised)
        return cls(columns, optional, groups.classes.counts, groups.idle_cost, problem.terms[requests], fleet)

    @property
    def requests(self) -> int:
        return len(self.optional)

    @cached_property
    def classes(self) -> Ints:
        """Per column: its class of vehicles."""
        return self.columns.rows[self.columns.first[:-1]] - self.requests

    @cached_property
    def own_penalties(self) -> Floats:
        """Per request row: its own penalty; NaN for one whose rejection is counted instead."""
        return np.full(self.requests, np.nan) if self.terms is None else self.terms["penalty"]

    @cached_property
    def bundles(self) -> list[Ints]:
        return [] if self.terms is None else bundles_among(self.terms["bundle"])

    @cached_property
    def opening(self) -> Floats:
        """Per column: 1 if it puts one more vehicle to use."""
        assert self.fleet
        return self.fleet.opens[self.classes].astype(np.float64)

    @cached_property
    def limits(self) -> Floats:
        """The right-hand side of each row."""
        return np.concatenate([np.ones(self.requests), self.counts])

    @cached_property
    def idle_total(self) -> float:
        return math.fsum(self.idle_cost * self.counts)

    def cost(self, chosen: Ints) -> float:
        return self.idle_total + math.fsum(self.columns.cost[chosen])

    def served(self, chosen: Ints) -> int:
        return int((self.columns.first[chosen + 1] - self.columns.first[chosen] - 1).sum())

    def score(self, chosen: Ints) -> Score:
        own = self.own_penalties[self.use(chosen)[: self.requests] == 0]
        vehicles = self.fleet.in_use + int(self.opening[chosen].sum()) if self.fleet else 0
        return Score(self.cost(chosen), int(np.isnan(own).sum()), float(np.nansum(own)), vehicles)

    def valid(self, chosen: Ints) -> bool:
        """Whether no row is overfull, every promise is kept, and no bundle is split."""
        use = self.use(chosen)
        if (use > self.limits).any() or (use[: self.requests][~self.optional] == 0).any():
            return False
        return all(use[bundle].min() == use[bundle].max() for bundle in self.bundles)

    def use(self, chosen: Ints) -> Ints:
        """Per row: how many of these columns cover it."""
        return np.bincount(self.columns.take(chosen).rows, minlength=len(self.limits))


def rows_for(problem: Problem, groups: Groups, start: Routes, waiting: Ints) -> Ints:
    """The requests that the groups or the start cover, and the waiting ones that are linked to others, ascending."""
    linked = waiting[problem.terms["bundle"][waiting] != ALONE]
    return np.unique(np.concatenate([groups.requests(), start.waiting(), linked]))
