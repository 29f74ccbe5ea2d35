"""Groups with their routes, in arrays: the columns of the assignment."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fleetform.jit import Bools, Floats, Ints, Records, kernel
from fleetform.jit.bits import hashed
from fleetform.routing.actions import is_pickup, picked_up, request_of
from fleetform.routing.classes import Classes, vehicle_classes
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes
from fleetform.routing.timetable import route_costs

FOUND = np.dtype(
    [
        ("cost", "f8"),
        ("vehicle_class", "i4"),  # each vehicle that is searched stands for a class
        ("size", "i4"),  # requests picked up
        ("first", "i8"),  # its route is `actions[first : first + length]`
        ("length", "i8"),
    ],
    align=True,
)


def all_found(parts: list[Records]) -> Records:
    """These `FOUND` records in one array. NumPy copies plain bytes ten times as fast as it does field by field."""
    as_bytes = np.dtype((np.void, FOUND.itemsize))
    return np.concatenate([np.empty(0, as_bytes), *(part.view(as_bytes) for part in parts)]).view(FOUND)


@dataclass(frozen=True)
class Groups:
    """Columns of the assignment: `FOUND` records, whose `cost` is what the group adds to its class's `idle_cost`.

    `idle` has each class's route without any waiting request. `stopped_by` names the cut-off that left out some group.
    """

    classes: Classes
    idle: Routes
    idle_cost: Floats
    columns: Records
    actions: Ints
    stopped_by: str | None

    @classmethod
    def none(cls, problem: Problem, routes: Routes) -> Groups:
        """Groups without any column yet, for a fleet that now follows these routes."""
        onboard = routes.of_riders_on_board()
        classes = vehicle_classes(problem.vehicles, onboard)
        idle = onboard.take(classes.first)
        idle_cost = route_costs(problem.with_only(classes.first), idle)
        return cls(classes, idle, idle_cost, np.empty(0, dtype=FOUND), np.empty(0, dtype=np.int32), None)

    def route(self, column: int) -> Ints:
        first = self.columns["first"][column]
        return self.actions[first : first + self.columns["length"][column]]

    def routes(self, chosen: Ints) -> Routes:
        """The fleet's routes when these columns are chosen."""
        return self.routes_of(self.hand_out(chosen))

    def hand_out(self, chosen: Ints, priority: Floats | None = None) -> Ints:
        """Per vehicle: its column, or -1. In a class, the first vehicles get them, or those of highest priority."""
        members, starts = self.classes.members()
        if priority is not None:
            members = np.lexsort((-priority, self.classes.of_vehicle))
        choice = np.full(len(members), -1)
        columns = np.sort(chosen)
        columns = columns[np.argsort(self.columns["vehicle_class"][columns], kind="stable")]
        kinds = self.columns["vehicle_class"][columns]
        choice[members[starts[kinds] + np.arange(len(columns)) - np.searchsorted(kinds, kinds)]] = columns
        return choice

    def routes_of(self, choice: Ints) -> Routes:
        """The fleet's routes, given each vehicle's column or -1."""
        busy = np.flatnonzero(choice >= 0)
        columns = self.columns[choice[busy]]
        routes = self.idle.take(self.classes.of_vehicle).copy(columns["length"].max(initial=0))
        routes.put_all(busy, self.actions, columns["first"], columns["length"])
        return routes

    def as_routes(self) -> Routes:
        """A route for each column."""
        routes = Routes.empty(len(self.columns)).copy(self.columns["length"].max(initial=0))
        routes.size[:] = self.columns["length"]
        routes.actions[routes.filled()] = self.take(np.arange(len(self.columns))).actions
        return routes

    def drivers(self) -> Ints:
        """For each column, a vehicle of its class."""
        return np.asarray(self.classes.first[self.columns["vehicle_class"]])

    def requests(self) -> Ints:
        """The requests that are in some group, ascending."""
        return np.flatnonzero(np.bincount(picked_up(self.actions)))

    def take(self, kept: Ints | Bools) -> Groups:
        columns = self.columns[kept]
        first = np.cumsum(columns["length"]) - columns["length"]
        actions = self.actions[
            np.repeat(columns["first"] - first, columns["length"]) + np.arange(columns["length"].sum())
        ]
        columns["first"] = first
        return replace(self, columns=columns, actions=actions)

    def joined(self, more: Groups) -> Groups:
        columns = all_found([self.columns, more.columns])
        columns["first"][len(self.columns) :] += len(self.actions)
        return replace(self, columns=columns, actions=np.concatenate([self.actions, more.actions]))

    def including(self, problem: Problem, routes: Routes) -> tuple[Groups, Ints]:
        """These groups and those of the given routes, and the columns of the latter."""
        groups = self.with_routes(problem, routes, np.arange(len(routes.size)))
        return groups, np.arange(len(self.columns), len(groups.columns))

    def with_routes(self, problem: Problem, routes: Routes, vehicles: Ints) -> Groups:
        """These groups and those of the routes that pick anyone up. `vehicles` has one that can drive each route."""
        busy = np.flatnonzero(routes.pickups().any(axis=1))
        costs = route_costs(problem.with_only(vehicles[busy]), routes.take(busy))
        return self.with_costed_routes(routes.take(busy), self.classes.of_vehicle[vehicles[busy]], costs)

    def with_costed_routes(self, routes: Routes, classes: Ints, costs: Floats) -> Groups:
        added = self._of_routes(routes, classes)
        added.columns["cost"] = costs - self.idle_cost[classes]
        return self.joined(added)

    def idle_groups(self) -> Groups:
        """A column per class, with its route without any waiting request."""
        return self._of_routes(self.idle, np.arange(len(self.idle_cost)))

    def find(self, routes: Routes, requests: int) -> Ints:
        """Per vehicle: the cheapest column of its class with the requests that its route picks up; or -1."""
        pickups = routes.pickups()
        owner = np.full(requests, -1)
        owner[request_of(routes.actions[pickups])] = np.nonzero(pickups)[0]
        found = np.full(len(routes.size), -1)
        _find(self.columns, self.actions, owner, self.classes.of_vehicle, pickups.sum(axis=1), found)
        return found

    def fingerprints(self) -> Ints:
        """Per column: a hash of its class and its route."""
        fingerprints = np.empty(len(self.columns), dtype=np.int64)
        _fingerprint(self.columns, self.actions, fingerprints)
        return fingerprints

    def split(self, classes: Classes) -> tuple[Groups, Ints]:
        """The same groups for classes that divide the present ones, and the present column of each new one."""
        parent = self.classes.of_vehicle[classes.first]
        of_column = self.columns["vehicle_class"]
        by_class = np.split(
            np.argsort(of_column, kind="stable"), np.cumsum(np.bincount(of_column, minlength=len(self.idle_cost)))[:-1]
        )
        source = np.concatenate([by_class[kind] for kind in parent])
        columns = self.columns[source]
        columns["vehicle_class"] = np.repeat(np.arange(len(parent)), [len(by_class[kind]) for kind in parent])
        idle = self.idle.take(parent)
        return replace(self, classes=classes, idle=idle, idle_cost=self.idle_cost[parent], columns=columns), source

    def _of_routes(self, routes: Routes, classes: Ints) -> Groups:
        columns = np.zeros(len(classes), dtype=FOUND)
        columns["vehicle_class"] = classes
        columns["size"] = routes.pickups().sum(axis=1)
        columns["length"] = routes.size
        columns["first"] = np.cumsum(routes.size) - routes.size
        return replace(self, columns=columns, actions=routes.steps()[1])


@kernel
def _find(columns: Records, actions: Ints, owner: Ints, class_of: Ints, size_of: Ints, found: Ints) -> None:
    """Fill in `found`. `owner` has each request's vehicle or -1; `class_of` and `size_of` are per vehicle."""
    for index in range(len(columns)):
        column = columns[index]
        vehicle = -1
        for action in actions[column.first : column.first + column.length]:
            if is_pickup(action):
                own = owner[request_of(action)]
                if own < 0 or (vehicle >= 0 and own != vehicle):
                    vehicle = -1
                    break
                vehicle = own
        if vehicle < 0 or class_of[vehicle] != column.vehicle_class or size_of[vehicle] != column.size:
            continue
        if found[vehicle] < 0 or column.cost <= columns[found[vehicle]].cost:
            found[vehicle] = index


@kernel
def _fingerprint(columns: Records, actions: Ints, fingerprints: Ints) -> None:
    for index in range(len(columns)):
        column = columns[index]
        fingerprint = hashed(column.vehicle_class)
        for action in actions[column.first : column.first + column.length]:
            fingerprint = hashed(fingerprint + action)
        fingerprints[index] = fingerprint
