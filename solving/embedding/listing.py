"""The columns of an embedded block, and their measures. The first listing has each group's cheapest route."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fleetform.heuristics.labelling.forward import measures
from fleetform.heuristics.labelling.forward.criteria import Criterion
from fleetform.heuristics.labelling.forward.cutoffs import Cutoffs, shapes_the_list
from fleetform.heuristics.labelling.forward.enumeration import GroupSearch, list_groups
from fleetform.heuristics.labelling.forward.placements import with_every_placement
from fleetform.heuristics.labelling.groups import Groups
from fleetform.heuristics.presolve import require_triangle_inequality
from fleetform.jit import Bools, Floats, Ints
from fleetform.routing.measure import Driving
from fleetform.routing.routes import Routes
from fleetform.routing.timetable import route_costs, timetable
from fleetform.solving import time_shares
from fleetform.solving.embedding.block import SharedByClones, Source
from fleetform.solving.engine.pricing.forward import first_pool
from fleetform.solving.methods.heuristic import by_insertion, group_search
from fleetform.solving.methods.lns import first_search, routes_seen
from fleetform.solving.methods.task import MethodSettings, Task
from fleetform.solving.methods.vga import MANY_COLUMNS, start_for

# Where groups can be neither listed nor priced, the pool has at most so many.
_POOL_GROUPS = 1_000_000
_POOL_STEPS = 300
_RIDER_CODES = {
    "requests": measures.REQUESTS,
    "delay": measures.DELAY,
    "wait": measures.WAIT,
    "pickup_time": measures.PICKUP_TIME,
}
_AS_IN_A_RESULT = np.empty(0, dtype=np.int64)


class Listing(SharedByClones):
    """Routes as columns. It never changes, and works out each of their measures when that is first needed.

    `placements` says per column where its breaks are taken. If it is empty, that is where a result would take them.
    """

    def __init__(self, source: Source, groups: Groups, placements: Ints = _AS_IN_A_RESULT) -> None:
        self.source = source
        self.groups = groups
        self.placements = placements
        self.problem = source.problem.with_only(groups.classes.first)
        self._of_riders: dict[str, sparse.csr_array] = {}

    @cached_property
    def driving(self) -> Driving:
        return measures.measure_groups(self.problem, self.groups)

    @cached_property
    def times(self) -> measures.RouteTimes:
        return measures.measure_times(self.problem, self.groups, self.placements)

    def of_riders(self, quantity: str) -> sparse.csr_array:
        if quantity not in self._of_riders:
            boarded = self.source.scope.boarded
            code = _RIDER_CODES[quantity]
            self._of_riders[quantity] = measures.measure_riders(
                self.problem, self.groups, self.placements, code, boarded
            )
        return self._of_riders[quantity]

    def values(self, quantity: str, requests: Bools | None = None) -> Floats:
        """Per column: the quantity for its whole route, over these requests or all."""
        if quantity == "cost":
            columns = self.groups.columns
            return np.asarray(columns["cost"] + self.groups.idle_cost[columns["vehicle_class"]])
        if quantity in _RIDER_CODES:
            counted = np.ones(self.problem.request_count) if requests is None else requests.astype(np.float64)
            return np.asarray(self.of_riders(quantity) @ counted)
        return self.driving.seconds if quantity == "drive_seconds" else self.driving.metres

    def by(self, criterion: Criterion) -> Floats:
        """Per column, the criterion's value for its whole route."""
        values = criterion.per_cost * self.values("cost")
        for quantity, weight in (("drive_seconds", criterion.per_second), ("metres", criterion.per_metre)):
            if weight:
                values += weight * self.values(quantity)
        for quantity, weights in (("delay", criterion.per_delay), ("wait", criterion.per_wait)):
            if weights is not None:
                values += self.of_riders(quantity) @ weights
        return values

    def with_every_placement(self) -> Listing:
        """Each route with each of the timetables that its breaks allow."""
        if not self.problem.vehicles["breaks"].any():
            return self
        return Listing(self.source, *with_every_placement(self.problem, self.groups))

    @cached_property
    def idle(self) -> Listing:
        """A column per class, with its route without any waiting request."""
        return Listing(self.source, self.groups.idle_groups())

    def take(self, columns: Ints) -> Listing:
        placements = self.placements[columns] if len(self.placements) else self.placements
        return Listing(self.source, self.groups.take(columns), placements)

    def joined(self, more: Listing) -> Listing:
        """This listing with more columns. The present ones keep their numbers."""
        groups = self.groups.joined(more.groups)
        if not len(self.placements) and not len(more.placements):
            return Listing(self.source, groups)
        return Listing(self.source, groups, np.concatenate([self.explicit_placements(), more.explicit_placements()]))

    def positions_of(self, other: Listing) -> Ints:
        """Per column of the other listing: the one here with the same class, route and times, or -1."""
        alike = np.flatnonzero(np.isin(self._fingerprints, other.groups.fingerprints()))
        positions = dict(zip(self.take(alike).identities(), alike.tolist(), strict=True))
        return np.array([positions.get(identity, -1) for identity in other.identities()], dtype=np.int64)

    def lacking(self, other: Listing) -> Listing:
        """Those of the other listing's columns that this one does not have."""
        return other.take(np.flatnonzero(self.positions_of(other) < 0))

    def identities(self) -> Iterator[tuple[int, bytes, bytes]]:
        """Per column: its class, its route, and the times of its pickups, which show where its breaks are."""
        pickups = self.of_riders("pickup_time")
        for column, (begin, end) in enumerate(pairwise(pickups.indptr.tolist())):
            kind = int(self.groups.columns["vehicle_class"][column])
            yield kind, self.groups.route(column).tobytes(), pickups.data[begin:end].tobytes()

    def explicit_placements(self) -> Ints:
        if len(self.placements):
            return self.placements
        return timetable(self.source.problem.with_only(self.groups.drivers()), self.groups.as_routes()).placements

    @cached_property
    def _fingerprints(self) -> Ints:
        return self.groups.fingerprints()


class Share(NamedTuple):
    """The share of a total that some vehicles have. Those of one class among them are alike in it."""

    vehicles: Bools
    idle: Floats  # per class: the value of its route without any waiting request
    columns: Ints | None  # those that add anything, ascending; None for all
    added: Floats

    @classmethod
    def of(cls, groups: Groups, vehicles: Bools, idle: Floats, values: Floats) -> Share:
        """The share of these vehicles, from a value per column for its whole route."""
        classes = groups.columns["vehicle_class"]
        counted = np.bincount(groups.classes.of_vehicle[vehicles], minlength=len(idle)) > 0
        added = np.where(counted[classes], values - idle[classes], 0)
        columns = np.flatnonzero(added)
        if 2 * len(columns) > len(added):
            return cls(vehicles, idle, None, added)
        return cls(vehicles, idle, columns, added[columns])

    def divided(self, unit: float) -> Share:
        return self if unit == 1 else self._replace(idle=self.idle / unit, added=self.added / unit)

    def added_by(self, columns: Ints) -> Floats:
        if self.columns is None:
            return self.added[columns]
        if not len(self.columns):
            return np.zeros(len(columns))
        places = np.minimum(np.searchsorted(self.columns, columns), len(self.columns) - 1)
        return np.where(self.columns[places] == columns, self.added[places], 0)


class FirstListing(NamedTuple):
    """Every group with its cheapest route; or a pool, whose `stopped_by` says why."""

    groups: Groups
    start: Routes  # a heuristic's plan, whose groups are among those listed
    search: GroupSearch | None = None  # if it can find every feasible group


def list_first(source: Source, settings: MethodSettings) -> FirstListing:
    problem, presolved = source.problem, source.presolved
    if presolved.fault:
        # There is no plan at all, and so no use for any group.
        nobody = Routes.empty(len(problem.vehicles))
        return FirstListing(list_groups(problem, nobody, presolved.requests[:0], Cutoffs(), 1), nobody)
    if problem.shortcuts and np.isinf(route_costs(problem, presolved.routes.of_riders_on_board())).any():
        require_triangle_inequality(problem, "With these plans in force, embed")

    task = source.task(settings)
    start = by_insertion(task).routes
    if source.method == "routes" and len(task.waiting) and len(problem.vehicles):
        return _first_routes(source, task, start)
    may_price = not shapes_the_list(settings.cutoffs)
    search = group_search(task, whole=may_price)
    groups = search.listed()
    if problem.shortcuts:
        groups = some_groups(source, settings) if may_price and groups.stopped_by else groups
        return FirstListing(as_pool(source, groups, start, "triangle_inequality"), start)
    if not groups.stopped_by:
        return FirstListing(groups, start_for(task, start, lp_is_slow=len(groups.columns) > MANY_COLUMNS), search)

    is_priced = may_price and not search.singles.stopped_by
    pool = first_pool(search) if is_priced else groups
    if improver := first_search(task, start, time_shares.IMPROVING_THE_START, _POOL_STEPS):
        start = improver.best
        pool = pool.joined(routes_seen(task, improver))
    return FirstListing(as_pool(source, pool, start, groups.stopped_by), start, search if is_priced else None)


def some_groups(source: Source, settings: MethodSettings) -> Groups:
    """An equal share of each vehicle's groups, for a model that can neither list nor price them."""
    cutoffs = replace(settings.cutoffs, max_groups=min(settings.cutoffs.max_groups, _POOL_GROUPS))
    return group_search(source.task(replace(settings, cutoffs=cutoffs)), whole=False).listed()


def as_pool(source: Source, groups: Groups, start: Routes, stopped_by: str) -> Groups:
    """These groups with those of the plans in force and of the start, and the reason why others are missing."""
    for routes in (source.presolved.routes, start):
        groups, _ = groups.including(source.problem, routes)
    return replace(groups, stopped_by=stopped_by)


def _first_routes(source: Source, task: Task, start: Routes) -> FirstListing:
    """The routes of a large-neighbourhood search. More are priced when a model is solved."""
    search = None if task.problem.shortcuts else first_search(task, start, share=1)
    groups = routes_seen(task, search) if search else Groups.none(task.problem, task.routes)
    start = search.best if search else start
    return FirstListing(as_pool(source, groups, start, "no_pricing"), start)
