"""The columns that the aims of one task choose from, and the best plan among them."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from fleetform.heuristics.labelling.groups import Groups
from fleetform.jit import Floats, Ints
from fleetform.network.travel.times import pair_times
from fleetform.routing.cost import costs_of_using, has_whole_costs
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes
from fleetform.solving.aims import Aim, Score, is_better
from fleetform.solving.engine.lp.columns import as_columns
from fleetform.solving.engine.lp.master import Master
from fleetform.solving.engine.lp.submaster import Usage

# Is shown a plan, a bound on the cost of its like, and the cost of one that a solver has not yet handed over.
Note = Callable[[Routes, float, float], None]


class Pool:
    """A master whose columns are given. `best` has those of the best plan so far, which outlasts each aim."""

    is_shown = False

    def __init__(self, master: Master, best: Ints, *, is_complete: bool = True) -> None:
        self.master = master
        self.is_complete = is_complete
        self._choose(best)

    def score(self) -> Score:
        return self._score

    def served(self) -> int:
        return self.master.served(self.best)

    def offer(self, chosen: Ints, aim: Aim) -> None:
        if self.master.valid(chosen) and is_better(self.master.score(chosen), self._score, aim):
            self._choose(chosen)
            self.note(-math.inf, math.inf)

    def note(self, bound: float, claimed: float) -> None:
        """Show the best plan, with a bound on its cost. Without routes, there is nothing to show."""

    def is_whole(self, aim: Aim) -> bool:
        """Whether the aim takes only whole values."""
        return float(aim.penalty).is_integer() and (not aim.weight or self._has_whole_costs)

    def cost_range(self) -> float:
        """The most by which two plans differ, in their cost and what they pay."""
        dearest = float(np.abs(self.master.columns.cost).max(initial=0))
        return 2 * self.master.requests * dearest + float(np.nansum(self.master.own_penalties))

    def most_saved(self) -> float:
        """The most by which any plan costs and pays less than the best."""
        return self.cost_range()

    @cached_property
    def linking_matrix(self) -> sparse.csc_array:
        """The matrix of `aim_rows`, which is the same for every aim and every set of columns."""
        master = self.master
        requests = np.arange(master.requests)
        counted = np.flatnonzero(master.optional & np.isnan(master.own_penalties))
        first_limit = len(master.limits)
        limits = 2 if master.fleet else 1
        pairs = np.array([pair for bundle in master.bundles for pair in pairwise(bundle)], np.int64).reshape(-1, 2)
        ties = first_limit + limits + np.arange(len(pairs))
        # Each part has its rows, its variables, and the entry that they share.
        parts = [
            (requests, requests, 1.0),
            (np.full(len(counted), first_limit), counted, 1.0),
            (first_limit + np.arange(limits), master.requests + np.arange(limits), -1.0),
            (ties, pairs[:, 0], 1.0),
            (ties, pairs[:, 1], -1.0),
        ]
        places = (np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts]))
        entries = np.concatenate([np.full(len(rows), entry) for rows, _, entry in parts])
        return sparse.csc_array((entries, places), shape=(first_limit + limits + len(ties), master.requests + limits))

    @cached_property
    def _has_whole_costs(self) -> bool:
        master = self.master
        parts = (master.columns.cost, np.nan_to_num(master.own_penalties))
        return master.idle_total.is_integer() and all((part == np.round(part)).all() for part in parts)

    def _choose(self, best: Ints) -> None:
        self.best = best
        self._score = self.master.score(best)


class GroupPool(Pool):
    """A pool of these groups and the routes of a start, with a row for each of the `requests`."""

    def __init__(
        self,
        problem: Problem,
        groups: Groups,
        start: Routes,
        requests: Ints,
        promised: Ints,
        note: Note | None = None,
        *,
        is_complete: bool = False,
    ) -> None:
        self.groups, best = groups.including(problem, start)
        self._problem = problem
        self._requests = requests
        self._note = note
        self._first_columns = len(self.groups.columns)
        self.is_shown = note is not None
        master = replace(Master.of(problem, self.groups, requests, promised), repeated=len(best) if is_complete else 0)
        super().__init__(master, best, is_complete=is_complete)

    def routes(self) -> Routes:
        return self.groups.routes(self.best)

    def note(self, bound: float, claimed: float) -> None:
        if self._note:
            self._note(self.routes(), bound, claimed)


class PricedPool(GroupPool):
    """A pool to which a pricer adds. What it says of costs holds for the routes that it lacks too."""

    @contextmanager
    def pricing(self) -> Iterator[None]:
        """The span in which routes are priced, around which a subclass may have work to do."""
        yield

    def add(self, found: Groups, kept: Ints | None = None) -> Ints:
        """Add routes as `PricedModel.add` does. The first columns stay: they let a dive serve whoever is left over."""
        positions = np.arange(len(self.groups.columns))
        groups = self.groups
        if kept is not None:
            is_kept = positions < self._first_columns
            is_kept[kept] = is_kept[self.best] = True
            positions = np.where(is_kept, np.cumsum(is_kept) - 1, -1)
            groups = groups.take(is_kept)
        self.hold(groups.joined(found), positions[self.best])
        return positions

    def note_fractions(self, used: Usage) -> None:
        """Be shown an LP's solution for the costs, which a subclass may have a use for."""

    def hold(self, groups: Groups, best: Ints) -> None:
        self.groups = groups
        self.master = replace(self.master, columns=as_columns(groups, self._requests))
        self._choose(best)

    def costs_of_using(self) -> Floats:
        """Per class: the fixed cost of a vehicle."""
        return costs_of_using(self._problem)[self.groups.classes.first]

    def cost_range(self) -> float:
        return super().cost_range() + abs(self.master.idle_total)

    def most_saved(self) -> float:
        score = self.score()
        return score.cost + score.paid - self.least_beside_vehicles()

    def least_beside_vehicles(self) -> float:
        """No plan costs less than this and the fixed costs of its vehicles."""
        # A cost is negative only for riders who beat their direct time: those on board already, or in a relaxation.
        problem = self._problem
        rides = pair_times(problem.travel, problem.pickups["node"], problem.dropoffs["node"])[self._requests]
        beaten_by = np.maximum(problem.direct_times[self._requests] - rides, 0).sum() if problem.rates.per_delay else 0
        return min(0, self.master.idle_total) - float(problem.rates.per_delay * beaten_by)

    @cached_property
    def _has_whole_costs(self) -> bool:
        return has_whole_costs(self._problem) and not (np.nan_to_num(self.master.own_penalties) % 1).any()
