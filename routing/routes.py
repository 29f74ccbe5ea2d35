"""The routes of a whole fleet, in one array."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fleetform.jit import Bools, Ints
from fleetform.routing.actions import actions_for, dropoff_of, is_pickup, picked_up, pickup_of, request_of


class Routes(NamedTuple):
    """A route per vehicle: the first `size[v]` entries of `actions[v]`."""

    actions: Ints
    size: Ints

    @classmethod
    def empty(cls, vehicles: int) -> Routes:
        return cls(np.zeros((vehicles, 8), dtype=np.int32), np.zeros(vehicles, dtype=np.int32))

    @classmethod
    def direct(cls, requests: Ints) -> Routes:
        """A route for each request, which serves it alone."""
        actions = np.column_stack([pickup_of(requests), dropoff_of(requests)]).astype(np.int32)
        return cls(actions, np.full(len(requests), actions_for(1), dtype=np.int32))

    @property
    def room(self) -> int:
        """How many actions each route could hold."""
        return int(self.actions.shape[1])

    def route(self, vehicle: int) -> Ints:
        return self.actions[vehicle, : self.size[vehicle]]

    def filled(self) -> Bools:
        """Which entries of `actions` are in use."""
        return np.arange(self.room) < self.size[:, None]

    def copy(self, room: int = 0) -> Routes:
        """A copy in which each route could be `room` actions long."""
        if room <= self.room:
            return Routes(self.actions.astype(np.int32, order="C"), self.size.copy())
        actions = np.zeros((len(self.size), room), dtype=np.int32)
        actions[:, : self.room] = self.actions
        return Routes(actions, self.size.copy())

    def take(self, vehicles: Ints) -> Routes:
        return Routes(self.actions[vehicles], self.size[vehicles])

    def replaced(self, vehicles: Ints, others: Routes) -> Routes:
        """A copy in which these vehicles have the other routes."""
        routes = self.copy(others.room)
        routes.actions[vehicles], routes.size[vehicles] = others.copy(routes.room)
        return routes

    def differ_from(self, others: Routes) -> Bools:
        """Per vehicle: whether it has another route there."""
        own, other = self.copy(others.room), others.copy(self.room)
        return np.asarray((own.size != other.size) | ((own.actions != other.actions) & own.filled()).any(axis=1))

    def put(self, vehicle: int, route: Ints) -> None:
        self.actions[vehicle, : len(route)] = route
        self.size[vehicle] = len(route)

    def put_all(self, vehicles: Ints, actions: Ints, first: Ints, sizes: Ints) -> None:
        """Give each of these vehicles so many of the actions, from its `first` on."""
        owner, index = np.nonzero(np.arange(sizes.max(initial=0)) < sizes[:, None])
        self.actions[vehicles[owner], index] = actions[first[owner] + index]
        self.size[vehicles] = sizes

    def steps(self) -> tuple[Ints, Ints]:
        """The vehicle and the action of every step, each vehicle's in the order to be driven."""
        filled = self.filled()
        return np.nonzero(filled)[0], self.actions[filled]

    def pickups(self) -> Bools:
        """Which entries of `actions` are pickups."""
        return np.asarray(self.filled() & is_pickup(self.actions))

    def waiting(self) -> Ints:
        """The requests that the routes have yet to pick up, ascending."""
        return np.sort(picked_up(self.actions[self.filled()]))

    def of_riders_on_board(self) -> Routes:
        """The routes without the waiting requests. By the triangle inequality they stay feasible."""
        return self.without(self.waiting())

    def without(self, requests: Ints) -> Routes:
        filled = self.filled()
        kept = filled.copy()
        kept[filled] = ~np.isin(request_of(self.actions[filled]), requests)
        routes = Routes(np.zeros_like(self.actions), kept.sum(axis=1, dtype=np.int32))
        routes.actions[routes.filled()] = self.actions[kept]
        return routes
