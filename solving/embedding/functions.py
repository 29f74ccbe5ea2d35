"""Runs a user's function of routes on a listing, a chunk of routes at a time."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fleetform.errors import InputError, require_choice, suggest
from fleetform.jit import Bools, Floats, Ints
from fleetform.routing.actions import is_pickup, names_of, request_of
from fleetform.routing.problem import NO_NODE
from fleetform.solutions.plan_tables import tidy
from fleetform.solving.embedding.block import QUANTITIES, marked
from fleetform.solving.embedding.listing import Listing, Share

# The routes of one chunk have about so many stops, which bounds the memory that a function needs.
CHUNK_STOPS = 500_000


class RouteFunction:
    """A user's function, which returns a number for each route; or for a rule, whether it is forbidden.

    `reads` has the names of the arrays that it has asked for so far.
    """

    def __init__(self, function: Callable[[RouteArrays], Any], *, is_a_rule: bool) -> None:
        self.is_a_rule = is_a_rule
        self.reads: set[str] = set()
        self._function = function

    def shares(self, listing: Listing, vehicles: Bools) -> list[Share]:
        """It is run for the first of these vehicles in each class; for the others only if it asks who drives."""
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
            idle = self._values(listing.idle, np.where(drives_anyway, drivers, -1))
            values = self._values(listing, drivers)
            if "vehicle" not in self.reads:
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

    def _values(self, listing: Listing, drivers: Ints) -> Floats:
        """Its number for each column of a class that has a driver, and 0 for the others."""
        records = listing.groups.columns
        columns = np.flatnonzero((drivers >= 0)[records["vehicle_class"]])
        chunk_of = np.cumsum(records["length"][columns]) // CHUNK_STOPS
        values = np.zeros(len(records))
        for chunk in np.split(columns, np.flatnonzero(np.diff(chunk_of)) + 1):
            if len(chunk):
                routes = RouteArrays(listing.take(chunk), drivers, self.reads)
                values[chunk] = self._checked(self._function(routes), routes)
        return values

    def _checked(self, answer: Any, routes: RouteArrays) -> Floats:
        count = len(routes)

        def refusal(given: str, advice: str = "") -> InputError:
            if self.is_a_rule:
                demand = f"The function given to forbid must return True or False for each of its {count:,} routes"
            else:
                demand = f"The function of a total must return a number for each of its {count:,} routes, all finite"
            return InputError(f"{demand}, not {given:.80}.{advice}")

        # A plain number holds for every route. One of NumPy's is a sum or the like over the whole chunk, by mistake.
        answers = np.full(count, answer) if type(answer) in (int, float) else answer
        if getattr(getattr(answer, "dtype", None), "kind", None) in ("m", "M"):
            raise refusal("dates or durations", " Use seconds, as from .dt.total_seconds().")
        if isinstance(answer, pd.Series) and len(answer) == count:
            is_shuffled = not answer.index.is_monotonic_increasing and answer.index.dtype.kind == "i"
            has_each = answer.index.is_unique and answer.index.isin(range(count)).all()
            if answer.index.name == "route" and not has_each:
                raise refusal("a Series that has some route twice")
            if answer.index.name == "route":
                answers = answer.sort_index()
            elif is_shuffled and has_each and not routes.has_given(answer.index):
                advice = ' Add .sort_index() if its labels are those of "route", or else .to_numpy().'
                raise refusal("a Series whose labels are in another order", advice)
        try:
            values = np.asarray(answers, dtype=np.float64)
        except (TypeError, ValueError):
            raise refusal(repr(answer)) from None
        if values.ndim != 1:
            raise refusal(repr(answer))
        if len(values) != count:
            advice = " After grouping `stops` by route, add .reindex(range(len(routes)), fill_value=0)."
            raise refusal(f"{len(values):,} values", advice)
        is_valid = np.isin(values, (0, 1)) if self.is_a_rule else np.isfinite(values)
        if not is_valid.all():
            raise refusal(f"{values[~is_valid][0]:g}")
        return values


class RouteArrays:
    """Many routes at once, for a user's function. Each attribute but `stops` has an entry per route."""

    NAMES = ("cost", *QUANTITIES, "capacity", "vehicle", "end_node", "end_time", "stops")

    def __init__(self, listing: Listing, drivers: Ints, read: set[str]) -> None:
        self._listing = listing
        self._columns = listing.groups.columns
        self._vehicles = listing.problem.vehicles[self._columns["vehicle_class"]]
        self._drivers = drivers
        self._read = read

    def __len__(self) -> int:
        return len(self._columns)

    def __iter__(self) -> NoReturn:
        raise InputError(
            "A function gets many routes at once. Use their arrays, such as routes.metres or routes.stops."
        )

    def has_given(self, labels: pd.Index[Any]) -> bool:
        """Whether these are the ids of an array that was read, as after a look-up like `value[routes.end_node]`."""
        return any(np.array_equal(labels, vars(self)[name]) for name in ("end_node", "vehicle") if name in vars(self))

    def __getitem__(self, name: str) -> Any:
        require_choice("array of the routes", name, self.NAMES)
        return getattr(self, name)

    def __getattr__(self, name: str) -> Floats:
        if name not in ("cost", *QUANTITIES):
            raise AttributeError(f'The routes have no array "{name}". {suggest(name, self.NAMES)}')
        self._read.add(name)
        return self._listing.values(name).copy()

    @property
    def capacity(self) -> Ints:
        return np.asarray(self._vehicles["capacity"], dtype=np.int64)

    @cached_property
    def vehicle(self) -> NDArray[Any]:
        self._read.add("vehicle")
        ids = self._listing.source.scope.vehicle_ids
        return np.asarray(ids.column(np.maximum(self._drivers, 0)).to_numpy()[self._columns["vehicle_class"]])

    @cached_property
    def end_node(self) -> NDArray[Any]:
        """The vehicle's own end node if it has one, and else the node of the route's last stop."""
        self._read.add("end_node")
        nodes = self._vehicles["end_node"].copy()
        is_open = nodes == NO_NODE
        last = self._listing.groups.actions[(self._columns["first"] + self._columns["length"] - 1)[is_open]]
        nodes[is_open] = self._listing.problem.actions["node"][last]
        return np.array(self._listing.source.scope.whole.internal.node_ids.column(nodes))

    @cached_property
    def end_time(self) -> Floats:
        """When the vehicle is free at `end_node`."""
        self._read.add("end_time")
        return np.asarray(tidy(self._listing.times.of_ends))

    @cached_property
    def stops(self) -> pd.DataFrame:
        """A row for each action, in the order driven. `load` is the people on board after it."""
        self._read.add("stops")
        scope = self._listing.source.scope
        actions = self._listing.groups.actions
        route = np.repeat(np.arange(len(self)), self._columns["length"])
        people = scope.instance.internal.people()[request_of(actions)].astype(np.int64)
        boarded = np.cumsum(np.where(is_pickup(actions), people, -people))
        # Every route ends empty, whoever is on board at its start.
        at_the_end = boarded[(self._columns["first"] + self._columns["length"] - 1)[route]]
        columns = {
            "route": route,
            "request": scope.request_ids.column(request_of(actions)),
            "action": names_of(actions),
            "node": scope.whole.internal.node_ids.column(self._listing.problem.actions["node"][actions]),
            "time": tidy(self._listing.times.of_actions),
            "load": boarded - at_the_end,
        }
        return pd.DataFrame(columns)

    def holds(self, requests: Iterable[Hashable]) -> Floats:
        """How many of these requests each route delivers."""
        return self._listing.values("requests", marked(requests, self._listing.source.scope.request_ids, "request"))
