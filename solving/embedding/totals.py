"""A total as a number for each group: what the group adds to its vehicle's share, beyond that of the idle route."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fleetform.errors import InputError, require_choice, suggest
from fleetform.heuristics.groups.pool import Groups
from fleetform.jit import Bools, Floats, Ints
from fleetform.routing.classes import Classes
from fleetform.routing.problem import NO_NODE
from fleetform.solving.embedding.block import QUANTITIES, marked
from fleetform.solving.embedding.listing import Listing, Measured


class Part(NamedTuple):
    """The share of a total that some vehicles have. Those of one class among them are alike in it."""

    vehicles: Bools
    idle: Floats  # per class: the value of its route without any waiting request
    columns: Ints | None  # those that add anything, ascending; None for all
    added: Floats

    @classmethod
    def of(cls, groups: Groups, vehicles: Bools, idle: Floats, values: Floats) -> Part:
        """`values` has a number per column, for its whole route."""
        classes = groups.columns["vehicle_class"]
        counted = np.bincount(groups.classes.of_vehicle[vehicles], minlength=len(idle)) > 0
        added = np.where(counted[classes], values - idle[classes], 0)
        columns = np.flatnonzero(added)
        if 2 * len(columns) > len(added):
            return cls(vehicles, idle, None, added)
        return cls(vehicles, idle, columns, added[columns])

    def added_by(self, columns: Ints) -> Floats:
        if self.columns is None:
            return self.added[columns]
        if not len(self.columns):
            return np.zeros(len(columns))
        places = np.minimum(np.searchsorted(self.columns, columns), len(self.columns) - 1)
        return np.where(self.columns[places] == columns, self.added[places], 0)


class Total(NamedTuple):
    """A variable of the block, and what defines it. No vehicle is in two parts."""

    variable: Any
    parts: list[Part]

    def constant(self, classes: Classes) -> float:
        """Its value when no waiting request is served."""
        return math.fsum(math.fsum(part.idle[classes.of_vehicle[part.vehicles]]) for part in self.parts)

    def value(self, classes: Classes, choice: Ints) -> float:
        """`choice` has each vehicle's column, or -1."""
        added = (math.fsum(part.added_by(choice[part.vehicles & (choice >= 0)])) for part in self.parts)
        return self.constant(classes) + math.fsum(added)


def cost_parts(listing: Listing) -> list[Part]:
    groups = listing.groups
    everyone = np.ones(len(groups.classes.of_vehicle), dtype=np.bool_)
    return [Part(everyone, groups.idle_cost, None, groups.columns["cost"])]


def named_parts(listing: Listing, quantity: str, vehicles: Bools, requests: Bools | None) -> list[Part]:
    idle = listing.idle.values(quantity, requests)
    return [Part.of(listing.groups, vehicles, idle, listing.columns.values(quantity, requests))]


def own_parts(listing: Listing, function: Callable[[GroupArrays], Any], vehicles: Bools) -> list[Part]:
    """The function is run for the first of these vehicles in each class; for the others only if it asks who drives."""
    groups = listing.groups
    class_of = groups.classes.of_vehicle
    left = np.flatnonzero(vehicles)
    parts: list[Part] = []
    first_values: tuple[Floats, Floats] | None = None
    while len(left):
        classes, firsts = np.unique(class_of[left], return_index=True)
        drivers = np.full(len(groups.idle_cost), -1)
        drivers[classes] = left[firsts]
        left = np.delete(left, firsts)
        idle, asked_of_idle = _evaluated(function, listing.idle, drivers, _drives_anyway(listing))
        values, asked = _evaluated(function, listing.columns, drivers, np.ones(len(drivers), dtype=np.bool_))
        if first_values is None and not asked and not asked_of_idle:
            return [Part.of(groups, vehicles, idle, values)]

        tried = np.isin(np.arange(len(vehicles)), drivers)
        if first_values is None:
            first_values = (idle, values)
        else:
            # A vehicle for which the function gives the same as for the first of its class joins that one's part.
            differs = idle != first_values[0]
            differs[groups.columns["vehicle_class"][values != first_values[1]]] = True
            parts[0].vehicles[tried & ~differs[class_of]] = True
            tried &= differs[class_of]
        if tried.any():
            parts.append(Part.of(groups, tried, idle, values))
    return parts


def _drives_anyway(listing: Listing) -> Bools:
    """Per class: whether it has riders on board, or an end node elsewhere. Otherwise an unused vehicle counts as 0."""
    vehicles = listing.idle.problem.vehicles
    must_return = (vehicles["end_node"] != NO_NODE) & (vehicles["end_node"] != vehicles["node"])
    return np.asarray(must_return | (listing.groups.idle.size > 0))


def _evaluated(
    function: Callable[[GroupArrays], Any], measured: Measured, drivers: Ints, wanted: Bools
) -> tuple[Floats, bool]:
    """The function's number for each column of the wanted classes that have a driver; and whether it asked who."""
    classes = measured.groups.columns["vehicle_class"]
    columns = np.flatnonzero((wanted & (drivers >= 0))[classes])
    values = np.zeros(len(classes))
    if not len(columns):
        return values, False
    arrays = GroupArrays(measured, columns, drivers)
    answer = function(arrays)
    try:
        values[columns] = np.asarray(answer, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(
            f"The function of a total must return a number for each of its {len(columns):,} groups, not {answer!r:.80}."
        ) from None
    if answer is None or not np.isfinite(values).all():
        raise InputError("The function of a total must return a finite number for each group.")
    return values, "vehicle" in vars(arrays)


class GroupArrays:
    """Many groups at once, for a user's function. Each attribute has an entry per group, for its whole route."""

    NAMES = ("cost", *QUANTITIES, "capacity", "vehicle")

    def __init__(self, measured: Measured, columns: Ints, drivers: Ints) -> None:
        self._measured = measured
        self._columns = columns
        self._classes = measured.groups.columns["vehicle_class"][columns]
        self._drivers = drivers

    def __len__(self) -> int:
        return len(self._columns)

    def __getitem__(self, name: str) -> Any:
        require_choice("array of the groups", name, self.NAMES)
        return getattr(self, name)

    def __getattr__(self, name: str) -> Floats:
        if name not in QUANTITIES:
            raise AttributeError(f'The groups have no array "{name}". {suggest(name, self.NAMES)}')
        return self._measured.values(name)[self._columns]

    @property
    def cost(self) -> Floats:
        groups = self._measured.groups
        return np.asarray(groups.columns["cost"][self._columns] + groups.idle_cost[self._classes])

    @property
    def capacity(self) -> Ints:
        return np.asarray(self._measured.problem.vehicles["capacity"][self._classes], dtype=np.int64)

    @cached_property
    def vehicle(self) -> NDArray[Any]:
        ids = self._measured.source.instance.internal.vehicle_ids
        return np.asarray(ids.column(np.maximum(self._drivers, 0)).to_numpy()[self._classes])

    def holds(self, requests: Iterable[Hashable]) -> Floats:
        """How many of these requests each group's route delivers."""
        counted = marked(requests, self._measured.source.instance.internal.request_ids, "request")
        return self._measured.values("requests", counted)[self._columns]
