"""An embedded block's totals. Each is a variable, and a way to work out its share in any listing's columns."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np

from fleetform.errors import InputError
from fleetform.heuristics.labelling.forward.criteria import Criterion
from fleetform.jit import Bools, Floats, Ints
from fleetform.routing.classes import Classes
from fleetform.solving.embedding.functions import RouteFunction
from fleetform.solving.embedding.listing import Listing, Share
from fleetform.solving.embedding.plan import Plan

# The quantities in which the routes of one group differ, each with its weight in a criterion.
_WEIGHTS = {
    "cost": "per_cost",
    "drive_seconds": "per_second",
    "metres": "per_metre",
    "delay": "per_delay",
    "wait": "per_wait",
}
# What a user's function may read of a route that depends on its order too.
_OF_THE_ORDER = {*_WEIGHTS, "stops", "end_node", "end_time"}
# Of the largest value that a user's function gives a route.
_SMALL, _ORDINARY, _LARGE = 1e-2, 1e3, 1e7


class Total(ABC):
    """A sum over the routes of some `vehicles`."""

    unit = 1.0  # the total is its variable times this
    is_a_rule = False  # it counts the forbidden routes that are driven, and the block's `rules` keep it at 0

    def __init__(self, variable: Any, vehicles: Bools, reads: set[str], depends_on_times: bool) -> None:
        self.variable = variable
        self.vehicles = vehicles
        self.reads = reads  # the quantities that it is made of
        self.depends_on_times = depends_on_times  # whether it may change if a pickup is put off

    @property
    def expression(self) -> Any:
        return self.variable if self.unit == 1 else self.unit * self.variable

    @property
    def depends_on_order(self) -> bool:
        """Whether two routes of one group may differ in it."""
        return not self.reads.isdisjoint(_OF_THE_ORDER)

    @abstractmethod
    def shares(self, listing: Listing) -> list[Share]:
        """No vehicle is in two of them."""

    def value(self, plan: Plan) -> float | None:
        """The total's value in this plan; None if it can no longer be worked out."""
        return _value(self.shares(plan.driven), plan, np.arange(len(plan.columns)))


class NamedTotal(Total):
    """A total of "cost" or one of the block's quantities, over some `requests` or, for None, all."""

    def __init__(self, variable: Any, vehicles: Bools, quantity: str, requests: Bools | None = None) -> None:
        super().__init__(variable, vehicles, {quantity}, depends_on_times=quantity in ("delay", "wait"))
        self.quantity = quantity
        self.requests = requests

    def shares(self, listing: Listing) -> list[Share]:
        groups = listing.groups
        if self.quantity == "cost" and self.vehicles.all():
            return [Share(self.vehicles, groups.idle_cost, None, groups.columns["cost"])]
        idle = listing.idle.values(self.quantity, self.requests)
        return [Share.of(groups, self.vehicles, idle, listing.values(self.quantity, self.requests))]

    def criterion(self, weight: float, requests: int) -> Criterion:
        """This multiple of a route's share. It needs a total that `depends_on_order`."""
        counted = np.ones(requests) if self.requests is None else self.requests
        weights: Any = weight * counted if self.depends_on_times else weight
        return Criterion(**{_WEIGHTS[self.quantity]: weights})


class OwnTotal(Total):
    """A total of a user's function. That is run at once, since what it refers to may change before a solve."""

    def __init__(self, variable: Any, vehicles: Bools, function: RouteFunction, listing: Listing) -> None:
        super().__init__(variable, vehicles, function.reads, depends_on_times=True)
        self.is_a_rule = function.is_a_rule
        self._function = function
        self._listing = listing
        shares = function.shares(listing, vehicles)
        self.unit = _unit_for(shares)
        self._shares = [share.divided(self.unit) for share in shares]

    def shares(self, listing: Listing) -> list[Share]:
        # Listings that differ only in their `stopped_by` share their columns.
        if listing.groups.columns is self._listing.groups.columns:
            return self._shares
        if self._has_changed():
            raise InputError(
                f"The function of {self.variable.name} must be run on further routes, but no longer gives what it gave "
                "when it was passed. Bind the values that it uses, as in lambda routes, rate=rate: ..."
            )
        return self._run_on(listing)

    def value(self, plan: Plan) -> float | None:
        columns = plan.columns if plan.listing is self._listing else self._listing.positions_of(plan.driven)
        if (columns >= 0).all():
            return _value(self._shares, plan, columns)
        return None if self._has_changed() else super().value(plan)

    def _run_on(self, listing: Listing) -> list[Share]:
        return [share.divided(self.unit) for share in self._function.shares(listing, self.vehicles)]

    def _has_changed(self) -> bool:
        again = self._run_on(self._listing)
        arrays: Iterable[Any] = zip(chain(*again), chain(*self._shares), strict=False)
        return len(again) != len(self._shares) or not all(np.array_equal(*pair) for pair in arrays)


def _unit_for(shares: list[Share]) -> float:
    """A power of two that brings very small or very large values to where tolerances neither hide nor trip them."""
    largest = max((np.abs(part).max(initial=0) for share in shares for part in (share.idle, share.added)), default=0)
    if not largest or _SMALL <= largest <= _LARGE:
        return 1.0
    return math.ldexp(1.0, round(math.log2(largest / (_ORDINARY if largest < _SMALL else _LARGE))))


def constant_of(shares: list[Share], classes: Classes) -> float:
    """A total's value when every vehicle drives its idle route."""
    return math.fsum(math.fsum(share.idle[classes.of_vehicle[share.vehicles]]) for share in shares)


def added_to(shares: list[Share], vehicles: Ints, columns: Ints) -> Floats:
    """What each of these vehicles adds to a total by driving its column, in place of its idle route."""
    added = np.zeros(len(columns))
    for share in shares:
        counted = share.vehicles[vehicles]
        added[counted] = share.added_by(columns[counted])
    return added


def _value(shares: list[Share], plan: Plan, columns: Ints) -> float:
    """A total's value in a plan, whose `columns` are given as the shares number them."""
    added = plan.shares * added_to(shares, plan.vehicles, columns)
    return constant_of(shares, plan.listing.groups.classes) + math.fsum(added)
