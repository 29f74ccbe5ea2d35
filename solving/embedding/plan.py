"""What an embedded block's vehicles drive in a solution."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fleetform.jit import Floats, Ints
from fleetform.routing.actions import pickup_of
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes
from fleetform.routing.timetable import route_costs
from fleetform.solving.embedding.block import SharedByClones
from fleetform.solving.embedding.listing import Listing


@dataclass(frozen=True)
class Plan(SharedByClones):
    """Vehicle `vehicles[i]` drives the listing's column `columns[i]`, and any other vehicle its idle route.

    In a whole plan each share is 1, and no vehicle comes twice. That of a relaxed block has fractions.
    """

    listing: Listing
    vehicles: Ints
    columns: Ints
    shares: Floats
    is_whole: bool

    @classmethod
    def whole(cls, listing: Listing, choice: Ints) -> Plan:
        """The plan in which each vehicle drives its column of `choice`, or for -1 its idle route."""
        busy = np.flatnonzero(choice >= 0)
        return cls(listing, busy, choice[busy], np.ones(len(busy)), is_whole=True)

    @classmethod
    def of(cls, like: Listing, routes: Routes) -> Plan:
        """The plan of these routes, in a listing of its own that has the classes of the one given."""
        groups, problem = like.groups, like.source.problem
        class_of = groups.classes.of_vehicle
        busy = np.flatnonzero(routes.differ_from(groups.idle.take(class_of)))
        costs = route_costs(problem, routes)[busy]
        own = groups.take(busy[:0]).with_costed_routes(routes.take(busy), class_of[busy], costs)
        return cls(Listing(like.source, own), busy, np.arange(len(busy)), np.ones(len(busy)), is_whole=True)

    @cached_property
    def driven(self) -> Listing:
        """Just the plan's columns, in its order."""
        return self.listing.take(self.columns)

    def routes(self) -> Routes:
        choice = np.full(len(self.listing.groups.classes.of_vehicle), -1)
        choice[self.vehicles] = self.columns
        return self.listing.groups.routes_of(choice)

    def on(self, listing: Listing) -> Plan:
        """A whole plan in another listing's columns. A route that is not there gives way to another of its group."""
        if listing is self.listing:
            return self
        choice = listing.groups.find(self.routes(), listing.source.problem.request_count)
        same = listing.positions_of(self.driven)
        choice[self.vehicles[same >= 0]] = same[same >= 0]
        return Plan.whole(listing, choice)

    def timed_problem(self) -> Problem:
        """The problem whose earliest timetable for a whole plan's routes has the times of its columns."""
        problem = self.listing.source.problem
        if not len(self.listing.placements):
            return problem
        pickups = self.driven.of_riders("pickup_time")
        is_waiting = ~self.listing.source.on_board[pickups.indices]
        actions = problem.actions.copy()
        for limit in ("earliest", "latest"):
            actions[limit][pickup_of(pickups.indices[is_waiting])] = pickups.data[is_waiting]
        # Where the breaks could be taken in several places without moving a stop, the end tells those apart.
        vehicles = problem.vehicles.copy()
        vehicles["end"][self.vehicles] = self.driven.times.of_ends
        return problem.with_actions(actions).with_vehicles(vehicles)

    def under(self, problem: Problem) -> Plan:
        """The same routes with the times that they have in another problem, where they must cost the same."""
        listing = Listing(replace(self.listing.source, problem=problem), self.driven.groups)
        return replace(self, listing=listing, columns=np.arange(len(self.columns)))

    def rejected(self) -> Floats:
        """Per request: the share in which it is not served."""
        served = self.shares @ self.driven.of_riders("requests")
        return np.where(self.listing.source.on_board, 0, 1 - served)

    def used(self) -> Floats:
        """Per vehicle: the share in which it picks anyone up."""
        picks_up = self.listing.groups.columns["size"][self.columns] > 0
        fleet = len(self.listing.groups.classes.of_vehicle)
        return np.bincount(self.vehicles, self.shares * picks_up, fleet).astype(np.float64)
