"""The columns of the assignment: for each class of identical vehicles, the groups that it can serve."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fleetform.errors import require_number, require_optional
from fleetform.heuristics.labels import FOUND, OUT_OF_ROOM, OUT_OF_TIME, OUTGROWN
from fleetform.heuristics.problem import Problem, Routes
from fleetform.heuristics.route import timetable
from fleetform.heuristics.search import Budget, Candidates, Found, search, within_reach
from fleetform.jit import Bools, Floats, Ints, Records

_ANY_SIZE = 1 << 30


@dataclass(frozen=True, kw_only=True)
class Cutoffs:
    """Limits on the search for groups. One that bites voids the proof of optimality, and is named in the result.

    time_per_vehicle: seconds spent on one vehicle's groups of two or more requests.
    vehicles_per_request: a request is offered only to the vehicles that it alone would cost least.
    insertion_above: groups of more waiting requests than this are routed by insertion, not exactly.
    max_groups: the most vehicle-group pairs in all, which bounds the memory.
    """

    time_per_vehicle: float | None = None
    vehicles_per_request: int | None = None
    insertion_above: int | None = None
    max_groups: int = 20_000_000

    def __post_init__(self) -> None:
        require_optional("time_per_vehicle", self.time_per_vehicle, infinite=True)
        require_optional("vehicles_per_request", self.vehicles_per_request, least=1, whole=True)
        require_optional("insertion_above", self.insertion_above, least=1, whole=True)
        require_number("max_groups", self.max_groups, least=1, whole=True)


class Classes(NamedTuple):
    """Empty vehicles in the same state form one class. Classes are in the order of their first vehicles."""

    of_vehicle: Ints
    first: Ints
    counts: Ints


@dataclass(frozen=True)
class Groups:
    """`columns` are `FOUND` records: `vehicle` is a class, and `cost` is what the group adds to `idle_cost`.

    `idle` has each class's route without any waiting request. `stopped_by` names the cut-off that bit, if any.
    """

    classes: Classes
    idle: Routes
    idle_cost: Floats
    columns: Records
    actions: Ints
    stopped_by: str | None

    def route(self, column: int) -> Ints:
        first = self.columns["first"][column]
        return self.actions[first : first + self.columns["length"][column]]

    def routes(self, chosen: Ints) -> Routes:
        """The fleet's routes when these columns are chosen."""
        routes = self.idle.take(self.classes.of_vehicle).copy(self.columns["length"][chosen].max(initial=0))
        members = np.argsort(self.classes.of_vehicle, kind="stable")
        free = np.cumsum(self.classes.counts) - self.classes.counts
        for column in np.sort(chosen):
            kind = self.columns["vehicle"][column]
            routes.put(members[free[kind]], self.route(column))
            free[kind] += 1
        return routes

    def including(self, problem: Problem, routes: Routes) -> tuple[Groups, Ints]:
        """These groups and those of the given routes, and the columns of the latter."""
        costs, _ = timetable(problem, routes)
        sizes = (routes.filled() & (routes.actions & 1 == 0)).sum(axis=1)
        busy = np.flatnonzero(sizes)
        added = np.zeros(len(busy), dtype=FOUND)
        added["vehicle"], added["size"], added["length"] = (
            self.classes.of_vehicle[busy],
            sizes[busy],
            routes.size[busy],
        )
        added["cost"] = costs[busy] - self.idle_cost[added["vehicle"]]
        added["first"] = len(self.actions) + np.cumsum(added["length"]) - added["length"]
        taken = routes.take(busy)
        actions = np.concatenate([self.actions, taken.actions[taken.filled()]])
        larger = replace(self, columns=np.concatenate([self.columns, added], dtype=FOUND), actions=actions)
        return larger, len(self.columns) + np.arange(len(busy))


def vehicle_classes(vehicles: Records, aboard: Routes) -> Classes:
    alone = np.where(aboard.size > 0, np.arange(len(vehicles)), -1)
    states = np.column_stack([alone, *(vehicles[name] for name in vehicles.dtype.names or ())])
    _, first, inverse = np.unique(states, axis=0, return_index=True, return_inverse=True)
    first, of_vehicle, count = np.unique(first[inverse], return_inverse=True, return_counts=True)
    return Classes(of_vehicle, first, count)


def list_groups(
    problem: Problem, routes: Routes, requests: Ints, cutoffs: Cutoffs, threads: int, deadline: float = np.inf
) -> Groups:
    """The feasible groups of these waiting requests, for vehicles that now follow `routes`.

    Single requests come first. A group is feasible only if each of its requests is, so they are the candidates.
    """
    aboard = routes.of_riders_on_board()
    classes = vehicle_classes(problem.vehicles, aboard)
    problem, aboard = problem._replace(vehicles=problem.vehicles[classes.first]), aboard.take(classes.first)
    budget = Budget(threads, deadline)
    bitten = []

    pairs = within_reach(problem, np.sort(requests), cutoffs.max_groups)
    if pairs is None:
        pairs = Candidates.none()
        bitten.append("max_groups")
    small = search(problem, aboard, pairs, 1, False, budget)
    bitten += _bites(small.flags, "time_limit", "search_memory")
    idle, idle_cost = idle_plans(problem, aboard, small)
    singles, pairs = small.groups[small.groups["size"] == 1], small.singles()

    if cutoffs.vehicles_per_request is not None:
        added = singles["cost"] - idle_cost[pairs.vehicle]
        kept = _cheapest_vehicles(pairs, added, classes.counts, cutoffs.vehicles_per_request)
        bitten += ["vehicles_per_request"] * (not kept.all())
        singles, pairs = singles[kept], pairs.where(kept)

    pooling = np.bincount(pairs.vehicle, minlength=len(classes.first)) > 1
    large, bites = _larger_groups(problem, aboard, pairs, pooling, cutoffs, budget)
    large.groups["first"] += len(small.actions)
    columns = np.concatenate([singles, large.groups[large.groups["size"] > 1]], dtype=FOUND)
    columns["cost"] -= idle_cost[columns["vehicle"]]
    actions = np.concatenate([small.actions, large.actions])
    return Groups(classes, idle, idle_cost, columns, actions, next(iter(bitten + bites), None))


def _larger_groups(
    problem: Problem, aboard: Routes, pairs: Candidates, pooling: Bools, cutoffs: Cutoffs, budget: Budget
) -> tuple[Found, list[str]]:
    pairs = pairs.where(pooling[pairs.vehicle])
    pairs = pairs.where(np.argsort(pairs.request, kind="stable"))
    aboard = Routes(aboard.actions, aboard.size * pooling)
    size = cutoffs.insertion_above or _ANY_SIZE
    if cutoffs.time_per_vehicle is not None:
        budget = budget._replace(seconds_per_vehicle=cutoffs.time_per_vehicle)
    # Each vehicle finds its empty group again, which is no column.
    found = search(problem, aboard, pairs, size, True, budget._replace(groups=cutoffs.max_groups + len(pooling)))
    room = "search_memory"
    if found.abandoned:
        # Equal shares, or the first vehicles would have all the groups.
        share = budget._replace(groups_per_vehicle=1 + cutoffs.max_groups // max(1, int(pooling.sum())))
        found, room = search(problem, aboard, pairs, size, True, share), "max_groups"
    timer = "time_limit" if cutoffs.time_per_vehicle is None or found.overdue else "time_per_vehicle"
    return found, _bites(found.flags[pooling], timer, room)


def _bites(flags: Ints, timer: str, room: str) -> list[str]:
    names = {OUT_OF_TIME: timer, OUT_OF_ROOM: room, OUTGROWN: "insertion_above"}
    return [name for flag, name in names.items() if (flags & flag).any()]


def idle_plans(problem: Problem, aboard: Routes, found: Found) -> tuple[Routes, Floats]:
    """The best route for the riders on board, or their present order where the search did not get that far."""
    idle = aboard.copy()
    for group in found.groups[(found.groups["size"] == 0) & (found.groups["length"] > 1)]:
        idle.put(group["vehicle"], found.actions[group["first"] : group["first"] + group["length"]])
    return idle, timetable(problem, idle)[0]


def _cheapest_vehicles(pairs: Candidates, costs: Floats, counts: Ints, most: int) -> Bools:
    order = np.lexsort((costs, pairs.request))
    requests, sizes = pairs.request[order], counts[pairs.vehicle[order]]
    before = np.cumsum(sizes) - sizes
    kept = np.zeros(len(order), dtype=np.bool_)
    kept[order] = before - before[np.searchsorted(requests, requests)] < most
    return kept
