"""A plan's stops and legs as the checker reads them, and the violations that it notes."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fleetform.ids import Ids
from fleetform.instances.breaks import BREAK_NAME
from fleetform.instances.instance import Instance
from fleetform.instances.verdict import Violation
from fleetform.network.graph import altered
from fleetform.reading.tables import Table
from fleetform.solutions.checker.roads import Drive, Pair, measure

TOLERANCE = 1e-4
# Takes the place of the request in the row of a break, and of the node if that starts on the way.
NONE = -1


class Stop(NamedTuple):
    """A row of the stops."""

    place: str
    request: int
    pickup: bool
    node: int
    time: float

    @property
    def is_break(self) -> bool:
        return self.request == NONE


class Leg(NamedTuple):
    place: str
    source: int
    target: int
    start: float
    end: float
    length: float
    edges: str | None


class StatedPlan:
    """A plan's `stops` and `legs` by vehicle. `roads` has the fastest drive between the nodes that they need."""

    def __init__(self, instance: Instance, stops: Table, legs: Table | None, traffic: bool) -> None:
        self.instance = instance
        self.traffic = traffic
        self.violations: list[Violation] = []
        self.nodes = instance.internal.node_ids
        self.requests = as_dicts(instance.internal.requests)
        self.vehicles = as_dicts(instance.internal.vehicles)
        self.breaks: dict[int, list[dict[str, Any]]] = defaultdict(list)
        for pause in sorted(as_dicts(instance.internal.breaks), key=lambda row: (row["earliest"], row["latest"])):
            self.breaks[pause["vehicle"]].append(pause)
        self.file = stops.name
        self.stops = self._read_stops(stops)
        self.legs = None if legs is None else self._read_legs(legs)
        self.roads = measure(instance.network, self._pairs())
        self.by_stops = self._ways_by_stops()

    @cached_property
    def edges(self) -> list[dict[str, Any]]:
        return as_dicts(self.instance.network.internal.links[["source", "target", "time", "length", "from_closed"]])

    def actions(self, vehicle: int) -> list[Stop]:
        return [stop for stop in self.stops[vehicle] if not stop.is_break]

    def note(self, kind: str, place: str, message: str) -> None:
        self.violations.append(Violation(kind, place, message))

    def known(
        self, table: Table, optional: Collection[str] = (), **columns: tuple[str, Ids]
    ) -> Iterator[tuple[int, str, list[int]]]:
        """Each row whose ids all exist: its number, its place, and the ids' positions. That of a blank is -1."""
        names = {column: table.names(column, required=column not in optional) for column in columns}
        table.raise_faults()
        for row in range(len(table)):
            place = table.place(row)
            noted = len(self.violations)
            positions = []
            for column, (what, ids) in columns.items():
                name = names[column][row]
                positions.append(NONE if name is None else ids.find(name))
                if name is not None and positions[-1] < 0:
                    self.note(f"unknown_{what}", place, f'the instance has no {what} "{name}".')
            if len(self.violations) == noted:
                yield row, place, positions

    def rider(self, request: int) -> str:
        return f'request "{self.instance.internal.request_ids.values[request]}"'

    def car(self, vehicle: int) -> str:
        return f'vehicle "{self.instance.internal.vehicle_ids.values[vehicle]}"'

    def lost(self, vehicle: int, since: float, until: float) -> float:
        """The seconds beyond free flow of the vehicle's legs that ended between these times; 0 without traffic."""
        legs = self.legs[vehicle] if self.traffic and self.legs is not None else []
        ended = (leg for leg in legs if since - TOLERANCE <= leg.end <= until + TOLERANCE)
        return max(0.0, sum(leg.end - leg.start - self.roads[leg.source, leg.target].seconds for leg in ended))

    def _read_stops(self, table: Table) -> dict[int, list[Stop]]:
        times = table.numbers("time", least=-math.inf).tolist()
        actions = [str(action).lower() for action in table.names("action")]
        is_action = np.array([action != BREAK_NAME for action in actions], dtype=np.bool_)
        for column in ("request", "node"):
            table.refuse(is_action & ~table.filled(column), lambda _: f"{column} is empty.")  # noqa: B023
        stops = defaultdict(list)
        for row, place, (vehicle, request, node) in self.known(
            table,
            ("request", "node"),
            vehicle=("vehicle", self.instance.internal.vehicle_ids),
            request=("request", self.instance.internal.request_ids),
            node=("node", self.nodes),
        ):
            if actions[row] in ("pickup", "dropoff"):
                stops[vehicle].append(Stop(place, request, actions[row] == "pickup", node, times[row]))
            elif actions[row] == BREAK_NAME:
                stops[vehicle].append(Stop(place, NONE, False, node, times[row]))
            else:
                self.note("unknown_action", place, f'"{actions[row]}" is not pickup, dropoff or break.')
        return stops

    def _read_legs(self, table: Table) -> dict[int, list[Leg]]:
        starts, ends, lengths = (table.numbers(column).tolist() for column in ("start", "end", "length"))
        paths = table.cells.get("edges", [None] * len(table))
        legs = defaultdict(list)
        for row, place, (vehicle, source, target) in self.known(
            table,
            vehicle=("vehicle", self.instance.internal.vehicle_ids),
            source=("node", self.nodes),
            target=("node", self.nodes),
        ):
            legs[vehicle].append(Leg(place, source, target, starts[row], ends[row], lengths[row], paths[row]))
        return legs

    def _pairs(self) -> Iterator[Pair]:
        yield from ((row["origin"], row["destination"]) for row in self.requests if row["onboard"] >= 0)
        for vehicle, own in enumerate(self.vehicles):
            nodes = (own["node"], *(stop.node for stop in self.stops[vehicle]), own["end_node"])
            visits = [node for node in nodes if node >= 0]
            yield from pairwise(visits)
            if self.breaks[vehicle]:
                yield from ((visits[0], node) for node in visits[1:])
            riders = (self.requests[stop.request] for stop in self.actions(vehicle))
            yield from ((row["origin"], row["destination"]) for row in riders)
            if self.legs is not None:
                yield from ((leg.source, leg.target) for leg in self.legs[vehicle])

    def _ways_by_stops(self) -> dict[Pair, Drive]:
        """The fastest ways by nodes at which requests begin or end, for the riders whose ends no path joins."""
        trips = {(row["origin"], row["destination"]) for row in self.requests}
        lacking = [trip for trip in trips if trip in self.roads and self.roads[trip].seconds == math.inf]
        if not lacking:
            return {}
        links = self.instance.network.internal.links.copy()
        links["from_closed"][np.isin(links["source"], list(trips))] = False
        return measure(altered(self.instance.network, links=links), lacking)


def as_dicts(rows: Any) -> list[dict[str, Any]]:
    return [dict(zip(rows.dtype.names, row, strict=True)) for row in rows.tolist()]
