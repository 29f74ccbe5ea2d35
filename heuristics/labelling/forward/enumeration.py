"""Lists or prices the groups that each class of identical vehicles can serve, within the user's cut-offs."""

from __future__ import annotations

from dataclasses import replace
from functools import partial, reduce

import numpy as np

from fleetform.clock import expired
from fleetform.heuristics.labelling.forward.criteria import Criteria
from fleetform.heuristics.labelling.forward.cutoffs import Cutoffs
from fleetform.heuristics.labelling.forward.equals import Equals
from fleetform.heuristics.labelling.forward.sampling import sample
from fleetform.heuristics.labelling.forward.search import (
    ANY_SIZE,
    Budget,
    Candidates,
    Found,
    search,
    search_singles,
    within_reach,
)
from fleetform.heuristics.labelling.forward.space import OUT_OF_ROOM, OUT_OF_TIME, OUTGROWN, Prices
from fleetform.heuristics.labelling.groups import Groups
from fleetform.jit import Bools, Floats, Ints
from fleetform.routing.classes import vehicle_classes
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes
from fleetform.routing.timetable import route_costs

_MOST_PAIRS = 20_000_000


class GroupSearch:
    """The feasible groups of these waiting requests, for vehicles that now follow `routes`.

    It finds the `singles` at once. A group is feasible only if each of its requests is, so they are the candidates.
    """

    def __init__(self, problem: Problem, routes: Routes, requests: Ints, cutoffs: Cutoffs, budget: Budget) -> None:
        onboard = routes.of_riders_on_board()
        classes = vehicle_classes(problem.vehicles, onboard)
        self._problem = problem.with_only(classes.first)
        self._onboard = onboard.take(classes.first)
        self._cutoffs = cutoffs
        self.max_groups = cutoffs.max_groups
        self._budget = budget

        # Where routes may yet be priced, `max_groups` limits only the list, and not the candidates.
        most_pairs = max(cutoffs.max_groups, _MOST_PAIRS) if budget.whole else cutoffs.max_groups
        pairs = within_reach(self._problem, np.sort(requests), most_pairs, budget.deadline)
        stopped_by = None
        if pairs is None:
            pairs = Candidates.none()
            stopped_by = "time_limit" if expired(budget.deadline) else "max_groups"
        found = search_singles(self._problem, self._onboard, pairs, budget._replace(whole=False))
        stopped_by = stopped_by or _cut_off_in(found.flags, "time_limit", "search_memory")

        idle, idle_cost = idle_plans(self._problem, self._onboard, found)
        self._no_groups = Groups(classes, idle, idle_cost, found.groups[:0], found.actions[:0], None)
        self._pairs = found.singles()
        self.singles = self._as_groups(found, least_size=1)
        if cutoffs.vehicles_per_request is not None:
            kept = self.cheapest_singles(cutoffs.vehicles_per_request)
            self.singles = self.singles.take(kept)
            self._pairs = self._pairs.where(kept)
            if not kept.all():
                stopped_by = stopped_by or "vehicles_per_request"
        self.singles = replace(self.singles, stopped_by=stopped_by)

    def cheapest_singles(self, vehicles: int) -> Bools:
        """For each request, its singles with the vehicles that it would cost least."""
        pairs = self._pairs
        order = np.lexsort((self.singles.columns["cost"], pairs.request))
        requests, sizes = pairs.request[order], self.singles.classes.counts[pairs.vehicle[order]]
        before = np.cumsum(sizes) - sizes
        kept = np.zeros(len(order), dtype=np.bool_)
        kept[order] = before - before[np.searchsorted(requests, requests)] < vehicles
        return kept

    def listed(self, equals: Equals | None = None) -> Groups:
        """Every group, as far as the cut-offs allow. If they must be whole and are not, only the singles.

        With `equals`, the groups are left out that no plan needs where those requests are interchangeable.
        """
        cutoffs = self._cutoffs
        budget = self._budget
        if budget.whole and self.singles.stopped_by:
            return self.singles
        if cutoffs.time_per_vehicle is not None:
            budget = budget._replace(seconds_per_vehicle=cutoffs.time_per_vehicle)

        # Only a class with several candidates has groups beyond its singles. The others are given nothing to search.
        pooling = np.bincount(self._pairs.vehicle, minlength=len(self._onboard.size)) > 1
        onboard = self._onboard._replace(size=np.where(pooling, self._onboard.size, 0))
        size = cutoffs.insertion_above or ANY_SIZE
        search_within = partial(
            search, self._problem, onboard, self._candidates(pooling), exact_size=size, equals=equals
        )

        # Each class finds its empty group again, which is no column.
        found = search_within(budget._replace(groups=cutoffs.max_groups + len(pooling)))
        if found.abandoned and budget.whole:
            return replace(self.singles, stopped_by=found.abandoned)
        out_of_room = "search_memory"
        if found.abandoned:
            # Equal shares, or the first vehicles would have all the groups.
            share = 1 + cutoffs.max_groups // max(1, int(pooling.sum()))
            found = search_within(budget._replace(groups_per_vehicle=share))
            out_of_room = "max_groups"
        out_of_time = "time_limit" if cutoffs.time_per_vehicle is None or found.overdue else "time_per_vehicle"
        stopped_by = self.singles.stopped_by or _cut_off_in(found.flags[pooling], out_of_time, out_of_room)
        return replace(self.singles.joined(self._as_groups(found, least_size=2)), stopped_by=stopped_by)

    def priced(self, prices: Prices, most: float, deadline: float) -> Groups:
        """The groups that the prices ask for, whose ceilings apply to what a group adds; or none, and the reason."""
        prices = prices._replace(ceiling=prices.ceiling + prices.weight * self.singles.idle_cost)
        budget = Budget(self._budget.threads, deadline, groups=most, whole=True)
        pairs = self._candidates(np.ones(len(self._onboard.size), dtype=np.bool_))
        found = search(self._problem, self._onboard, pairs, budget, prices=prices)
        return replace(self._as_groups(found, least_size=1), stopped_by=found.abandoned)

    def sampled(self, prices: Prices, most: float, deadline: float) -> tuple[Groups, Floats]:
        """As `priced`, with less work: see `sampling.py`. Also returns the prizes for which the groups are complete."""
        prices = prices._replace(ceiling=prices.ceiling + prices.weight * self.singles.idle_cost)
        pairs = self._candidates(np.ones(len(self._onboard.size), dtype=np.bool_))
        budget = Budget(self._budget.threads, deadline, groups=most)
        parts, prize, stopped_by = sample(
            self._problem, self._onboard, self.singles.classes.counts, pairs, prices, budget
        )
        groups = reduce(Groups.joined, (self._as_groups(found, least_size=1) for found in parts), self._no_groups)
        return replace(groups, stopped_by=stopped_by), prize

    def routes_by(
        self, criteria: Criteria, budget: Budget, classes: Bools | None = None, prices: Prices | None = None
    ) -> Groups:
        """Each group's routes that no other dominates, of all classes or of these, as far as the budget allows.

        Riders on board may go home in several orders, so a column need not pick anyone up.
        """
        classes = np.ones(len(self._onboard.size), dtype=np.bool_) if classes is None else classes
        onboard = self._onboard._replace(size=np.where(classes, self._onboard.size, 0))
        found = search(self._problem, onboard, self._candidates(classes), budget, prices=prices, criteria=criteria)
        stopped_by = found.abandoned or _cut_off_in(found.flags[classes], "time_limit", "max_groups")
        # One rider on board has only the idle route.
        found = found._replace(groups=found.groups[found.groups["length"] > 1])
        return replace(self._as_groups(found, least_size=0), stopped_by=stopped_by)

    def _candidates(self, vehicles: Bools) -> Candidates:
        pairs = self._pairs.where(vehicles[self._pairs.vehicle])
        return pairs.where(np.argsort(pairs.request, kind="stable"))

    def _as_groups(self, found: Found, least_size: int) -> Groups:
        columns = found.groups.compress(found.groups["size"] >= least_size)
        columns["cost"] -= self._no_groups.idle_cost[columns["vehicle_class"]]
        return replace(self._no_groups, columns=columns, actions=found.actions)


def list_groups(problem: Problem, routes: Routes, requests: Ints, cutoffs: Cutoffs, threads: int) -> Groups:
    return GroupSearch(problem, routes, requests, cutoffs, Budget(threads)).listed()


def _cut_off_in(flags: Ints, out_of_time: str, out_of_room: str) -> str | None:
    """The name of the first reason for which some vehicle's search is not complete."""
    names = {OUT_OF_TIME: out_of_time, OUT_OF_ROOM: out_of_room, OUTGROWN: "insertion_above"}
    return next((name for flag, name in names.items() if (flags & flag).any()), None)


def idle_plans(problem: Problem, onboard: Routes, found: Found) -> tuple[Routes, Floats]:
    """The best route for the riders on board, or their present order where the search did not get that far."""
    idle = onboard.copy()
    best = found.groups[(found.groups["size"] == 0) & (found.groups["length"] > 1)]
    idle.put_all(best["vehicle_class"], found.actions, best["first"], best["length"])
    return idle, route_costs(problem, idle)
