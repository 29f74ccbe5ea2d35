"""The master problem: the assignment over some columns, as a set packing."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fleetform.heuristics.labelling.groups import Groups
from fleetform.jit import Bools, Floats, Ints, Records
from fleetform.routing.cost import vehicles_counted
from fleetform.routing.problem import ALONE, Problem
from fleetform.routing.terms import bundles_among
from fleetform.solving.aims import Aim, Score
from fleetform.solving.engine.columns import Columns, as_columns


class Fleet(NamedTuple):
    """For an objective that counts vehicles."""

    opens: Bools  # per class: whether a column of it puts one more vehicle to use
    in_use: int  # whatever is chosen, since they have riders on board


@dataclass(frozen=True)
class Master:
    """Requests that no column covers have no row unless they have mates, and then do not count as rejected here."""

    columns: Columns
    optional: Bools  # per request row
    counts: Ints  # per class
    idle_cost: Floats  # per class
    terms: Records | None = None  # per request row; None if none has any
    fleet: Fleet | None = None

    @classmethod
    def of(cls, problem: Problem, groups: Groups, requests: Ints, promised: Ints) -> "Master":
        """`requests` are those with a row, from `rows_for`."""
        fleet = None
        if problem.rates.fewest_vehicles:
            opens = (problem.vehicles["unused"][groups.classes.first] > 0) & (groups.idle.size == 0)
            fleet = Fleet(opens, vehicles_counted(problem, groups.idle.size[groups.classes.of_vehicle]))
        columns = as_columns(groups, requests)
        optional = ~np.isin(requests, promised)
        return cls(columns, optional, groups.classes.counts, groups.idle_cost, problem.terms[requests], fleet)

    def on(self, kept: Ints) -> "Master":
        """The same rows with only these columns."""
        return replace(self, columns=self.columns.take(kept))

    def within(self, kept: Ints, room: Ints) -> "Master":
        """Only these columns and their rows, each with the room given. A request without room is served elsewhere."""
        columns = self.columns.take(kept)
        used = np.bincount(columns.rows, minlength=len(room)) > 0
        optional = self.optional.copy()
        for bundle in self.bundles:
            used[bundle] |= room[bundle] > 0
            optional[bundle] &= (room[bundle] > 0).all()
        rows = (np.cumsum(used, dtype=np.int32) - 1)[columns.rows]
        requests, classes = used[: self.requests], used[self.requests :]
        counts = room[self.requests :][classes]
        terms = None if self.terms is None else self.terms[requests]
        fleet = self.fleet and Fleet(self.fleet.opens[classes], 0)
        return Master(columns._replace(rows=rows), optional[requests], counts, np.zeros(len(counts)), terms, fleet)

    @property
    def requests(self) -> int:
        return len(self.optional)

    @cached_property
    def own_penalties(self) -> Floats:
        """Per request row; NaN for one whose rejection is counted instead."""
        return np.full(self.requests, np.nan) if self.terms is None else self.terms["penalty"]

    @cached_property
    def bundles(self) -> list[Ints]:
        return [] if self.terms is None else bundles_among(self.terms["bundle"])

    @cached_property
    def opening(self) -> Floats:
        """Per column: 1 if it puts one more vehicle to use."""
        assert self.fleet
        return self.fleet.opens[self.columns.rows[self.columns.first[:-1]] - self.requests].astype(np.float64)

    @cached_property
    def limits(self) -> Floats:
        """The right-hand side of each row."""
        return np.concatenate([np.ones(self.requests), self.counts])

    @cached_property
    def idle_total(self) -> float:
        return math.fsum(self.idle_cost * self.counts)

    @cached_property
    def whole_costs(self) -> bool:
        parts = (self.columns.cost, np.nan_to_num(self.own_penalties))
        return self.idle_total.is_integer() and all((part == np.round(part)).all() for part in parts)

    @cached_property
    def aim_matrix(self) -> sparse.csc_array:
        """That of `Side.of_aim`, which is the same for every aim."""
        requests = np.arange(self.requests)
        counted = np.flatnonzero(self.optional & np.isnan(self.own_penalties))
        first_limit = len(self.limits)
        limits = 2 if self.fleet else 1
        mates = np.array([pair for bundle in self.bundles for pair in pairwise(bundle)], dtype=np.int64).reshape(-1, 2)
        ties = first_limit + limits + np.arange(len(mates))
        # Each part has its rows, its variables, and the entry that they share.
        parts = [
            (requests, requests, 1.0),
            (np.full(len(counted), first_limit), counted, 1.0),
            (first_limit + np.arange(limits), self.requests + np.arange(limits), -1.0),
            (ties, mates[:, 0], 1.0),
            (ties, mates[:, 1], -1.0),
        ]
        places = (np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts]))
        entries = np.concatenate([np.full(len(rows), entry) for rows, _, entry in parts])
        return sparse.csc_array((entries, places), shape=(first_limit + limits + len(ties), self.requests + limits))

    def cost_range(self) -> float:
        """No two solutions differ by more, in their cost and what they pay."""
        dearest = float(np.abs(self.columns.cost).max(initial=0))
        return 2 * self.requests * dearest + float(np.nansum(self.own_penalties))

    def cost(self, chosen: Ints) -> float:
        return self.idle_total + math.fsum(self.columns.cost[chosen])

    def served(self, chosen: Ints) -> int:
        return int((self.columns.first[chosen + 1] - self.columns.first[chosen] - 1).sum())

    def score(self, chosen: Ints) -> Score:
        own = self.own_penalties[self._use(chosen)[: self.requests] == 0]
        vehicles = self.fleet.in_use + int(self.opening[chosen].sum()) if self.fleet else 0
        return Score(self.cost(chosen), int(np.isnan(own).sum()), float(np.nansum(own)), vehicles)

    def value(self, chosen: Ints, aim: Aim) -> float:
        return aim.value(self.score(chosen))

    def valid(self, chosen: Ints) -> bool:
        """Whether no row is overfull, every promise is kept, and no bundle is split."""
        use = self._use(chosen)
        if (use > self.limits).any() or (use[: self.requests][~self.optional] == 0).any():
            return False
        return all(use[bundle].min() == use[bundle].max() for bundle in self.bundles)

    def whole(self, aim: Aim) -> bool:
        """Whether the aim takes only whole values."""
        return float(aim.penalty).is_integer() and (not aim.weight or self.whole_costs)

    def _use(self, chosen: Ints) -> Ints:
        return np.bincount(self.columns.take(chosen).rows, minlength=len(self.limits))


def rows_for(problem: Problem, groups: Groups, waiting: Ints) -> Ints:
    """The requests that the groups cover, and the waiting ones that have mates, ascending."""
    return np.union1d(groups.requests(), waiting[problem.terms["bundle"][waiting] != ALONE])
