"""Runs a user's function of routes on a listing."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fleetform.errors import InputError, require_choice, suggest
from fleetform.jit import Bools, Floats, Ints
from fleetform.routing.problem import NO_NODE
from fleetform.solving.embedding.block import QUANTITIES, marked
from fleetform.solving.embedding.listing import Listing, Share


def own_shares(
    listing: Listing, function: Callable[[RouteArrays], Any], vehicles: Bools, read: set[str]
) -> list[Share]:
    """The function is run for the first of these vehicles in each class; for the others only if it asks who drives.

    The names of the arrays that it reads are added to `read`.
    """
    groups = listing.groups
    class_of = groups.classes.of_vehicle
    # An unused vehicle counts as 0, unless it has riders on board or an end node elsewhere.
    ends = listing.problem.vehicles["end_node"]
    drives_anyway = ((ends != NO_NODE) & (ends != listing.problem.vehicles["node"])) | (groups.idle.size > 0)
    left = np.flatnonzero(vehicles)
    shares: list[Share] = []
    first_values: tuple[Floats, Floats] | None = None
    while len(left):
        classes, firsts = np.unique(class_of[left], return_index=True)
        drivers = np.full(len(groups.idle_cost), -1)
        drivers[classes] = left[firsts]
        left = np.delete(left, firsts)
        idle = _evaluated(function, listing.idle, drivers, drives_anyway, read)
        values = _evaluated(function, listing, drivers, np.ones(len(drivers), dtype=np.bool_), read)
        if "vehicle" not in read:
            return [Share.of(groups, vehicles, idle, values)]

        tried = np.isin(np.arange(len(vehicles)), drivers)
        if first_values is None:
            first_values = (idle, values)
        else:
            # A vehicle for which the function gives the same as for the first of its class joins that one's share.
            differs = idle != first_values[0]
            differs[groups.columns["vehicle_class"][values != first_values[1]]] = True
            shares[0].vehicles[tried & ~differs[class_of]] = True
            tried &= differs[class_of]
        if tried.any():
            shares.append(Share.of(groups, tried, idle, values))
    return shares


def _evaluated(
    function: Callable[[RouteArrays], Any], listing: Listing, drivers: Ints, wanted: Bools, read: set[str]
) -> Floats:
    """The function's number for each column of the wanted classes that have a driver."""
    classes = listing.groups.columns["vehicle_class"]
    columns = np.flatnonzero((wanted & (drivers >= 0))[classes])
    values = np.zeros(len(classes))
    if not len(columns):
        return values
    answer = function(RouteArrays(listing, columns, drivers, read))
    try:
        values[columns] = np.asarray(answer, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(
            f"The function of a total must return a number for each of its {len(columns):,} routes, not {answer!r:.80}."
        ) from None
    if answer is None or not np.isfinite(values).all():
        raise InputError("The function of a total must return a finite number for each route.")
    return values


class RouteArrays:
    """Many routes at once, for a user's function. Each attribute has an entry per route."""

    NAMES = ("cost", *QUANTITIES, "capacity", "vehicle")

    def __init__(self, listing: Listing, columns: Ints, drivers: Ints, read: set[str]) -> None:
        self._listing = listing
        self._columns = columns
        self._classes = listing.groups.columns["vehicle_class"][columns]
        self._drivers = drivers
        self._read = read

    def __len__(self) -> int:
        return len(self._columns)

    def __getitem__(self, name: str) -> Any:
        require_choice("array of the routes", name, self.NAMES)
        return getattr(self, name)

    def __getattr__(self, name: str) -> Floats:
        if name not in ("cost", *QUANTITIES):
            raise AttributeError(f'The routes have no array "{name}". {suggest(name, self.NAMES)}')
        self._read.add(name)
        return self._listing.values(name)[self._columns]

    @property
    def capacity(self) -> Ints:
        return np.asarray(self._listing.problem.vehicles["capacity"][self._classes], dtype=np.int64)

    @cached_property
    def vehicle(self) -> NDArray[Any]:
        self._read.add("vehicle")
        ids = self._listing.source.scope.vehicle_ids
        return np.asarray(ids.column(np.maximum(self._drivers, 0)).to_numpy()[self._classes])

    def holds(self, requests: Iterable[Hashable]) -> Floats:
        """How many of these requests each route delivers."""
        counted = marked(requests, self._listing.source.scope.request_ids, "request")
        return self._listing.values("requests", counted)[self._columns]
