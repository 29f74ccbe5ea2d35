"""Drives each vehicle's stops and legs again, and notes every rule that they break."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any, NamedTuple

from fleetform.ids import Ids
from fleetform.instances.instance import Instance
from fleetform.instances.plans import promised
from fleetform.reading.tables import Table
from fleetform.solutions.checker.roads import Drive, Pair, measure
from fleetform.solutions.checker.verdict import Violation

TOLERANCE = 1e-4

_NO_PATH = Drive(math.inf, math.inf)
# No row's number is longer, and `int` refuses a very long word.
_MOST_DIGITS = 11


class Stop(NamedTuple):
    place: str
    request: int
    pickup: bool
    node: int
    time: float


class Leg(NamedTuple):
    place: str
    source: int
    target: int
    start: float
    end: float
    length: float
    edges: str | None


class Edge(NamedTuple):
    source: int
    target: int
    time: float
    length: float
    from_closed: int  # whether no path may pass through its source


@dataclass
class Ride:
    vehicle: int
    pickup: float
    wait: float
    dropoff: float | None = None
    delay: float = 0.0
    latest_pickup: float = math.inf
    late: bool = False


def _or(value: float, default: float) -> float:
    return default if math.isnan(value) else value


def _plus(time: float, limit: float | None) -> float:
    return math.inf if limit is None else time + limit


class Replay:
    """After construction: `violations`, the `rides` by request position, and the `seconds` and `metres` driven.

    In traffic, a limit may be missed by as much as the vehicle has lost on the road since the request was made.
    Plans made on `estimated` times may miss the riders' limits by anything. Either way, the ride counts as late.
    """

    def __init__(self, instance: Instance, stops: Table, legs: Table | None, traffic: bool, estimated: bool) -> None:
        self.instance = instance
        self.estimated = estimated
        self._traffic = traffic
        self._edges = [Edge(*row) for row in instance.network.internal.links[list(Edge._fields)].tolist()]
        self.violations: list[Violation] = []
        self.rides: dict[int, Ride] = {}
        self.seconds = self.metres = 0.0
        self._nodes = instance.internal.node_ids
        self._requests = _dicts(instance.internal.requests)
        self._vehicles = _dicts(instance.internal.vehicles)
        self._file = stops.name
        self._stops = self._read_stops(stops)
        self._legs = None if legs is None else self._read_legs(legs)
        self._onboard: dict[int, list[int]] = defaultdict(list)
        for position, request in enumerate(self._requests):
            if request["onboard"] >= 0:
                self._board_before_start(position, request)
        self._roads = measure(instance.network, self._pairs())
        for vehicle in range(len(self._vehicles)):
            self._carry(vehicle)
            self._drive(vehicle)
        self._note_unserved()

    def _note_unserved(self) -> None:
        for position, ride in self.rides.items():
            if ride.dropoff is None:
                self.note("not_delivered", self._file, f"{self._rider(position)} is never dropped off.")
        if self.instance.service.serve_all:
            for position in range(len(self._requests)):
                if position not in self.rides:
                    self.note("not_served", self._file, f"{self._rider(position)} is left out, but all must be served.")
        for position in promised(self.instance.internal.plans).tolist():
            if position not in self.rides:
                self.note("broken_promise", self._file, f"{self._rider(position)} is promised, but not served.")

    def note(self, kind: str, place: str, message: str) -> None:
        self.violations.append(Violation(kind, place, message))

    def known(self, table: Table, **columns: tuple[str, Ids]) -> Iterator[tuple[int, str, list[int]]]:
        """Each row whose ids all exist: its number, its place, and the ids' positions."""
        names = {column: table.names(column) for column in columns}
        table.raise_faults()
        for row in range(len(table)):
            place = f"{table.name}, {table.where(row)}"
            positions = [ids.find(names[column][row]) for column, (_, ids) in columns.items()]
            for (column, (what, _)), position in zip(columns.items(), positions, strict=True):
                if position < 0:
                    self.note(f"unknown_{what}", place, f'the instance has no {what} "{names[column][row]}".')
            if min(positions) >= 0:
                yield row, place, positions

    def _read_stops(self, table: Table) -> dict[int, list[Stop]]:
        times = table.numbers("time", least=-math.inf).tolist()
        actions = [str(action).lower() for action in table.names("action")]
        stops = defaultdict(list)
        for row, place, (vehicle, request, node) in self.known(
            table,
            vehicle=("vehicle", self.instance.internal.vehicle_ids),
            request=("request", self.instance.internal.request_ids),
            node=("node", self._nodes),
        ):
            if actions[row] in ("pickup", "dropoff"):
                stops[vehicle].append(Stop(place, request, actions[row] == "pickup", node, times[row]))
            else:
                self.note("unknown_action", place, f'"{actions[row]}" is neither pickup nor dropoff.')
        return stops

    def _read_legs(self, table: Table) -> dict[int, list[Leg]]:
        starts, ends, lengths = (table.numbers(column).tolist() for column in ("start", "end", "length"))
        paths = table.cells.get("edges", [None] * len(table))
        legs = defaultdict(list)
        for row, place, (vehicle, source, target) in self.known(
            table,
            vehicle=("vehicle", self.instance.internal.vehicle_ids),
            source=("node", self._nodes),
            target=("node", self._nodes),
        ):
            legs[vehicle].append(Leg(place, source, target, starts[row], ends[row], lengths[row], paths[row]))
        return legs

    def _board_before_start(self, position: int, request: dict[str, Any]) -> None:
        earliest = _or(request["earliest_pickup"], request["time"])
        pickup = _or(request["pickup_time"], min(earliest, self._vehicles[request["onboard"]]["start"]))
        self.rides[position] = Ride(request["onboard"], pickup, max(pickup - earliest, 0))
        self._onboard[request["onboard"]].append(position)

    def _pairs(self) -> Iterator[Pair]:
        for vehicle in range(len(self._vehicles)):
            yield from pairwise(self._visits(vehicle))
            for stop in self._stops[vehicle]:
                yield self._requests[stop.request]["origin"], self._requests[stop.request]["destination"]
            if self._legs is not None:
                yield from ((leg.source, leg.target) for leg in self._legs[vehicle])

    def _visits(self, vehicle: int) -> list[int]:
        row = self._vehicles[vehicle]
        nodes = [row["node"], *(stop.node for stop in self._stops[vehicle])]
        if row["end_node"] >= 0:
            nodes.append(row["end_node"])
        return nodes

    def _rider(self, request: int) -> str:
        return f'request "{self.instance.internal.request_ids.values[request]}"'

    def _car(self, vehicle: int) -> str:
        return f'vehicle "{self.instance.internal.vehicle_ids.values[vehicle]}"'

    def _carry(self, vehicle: int) -> None:
        """Who is on board, and whether each rider is served as promised."""
        load = sum(self._requests[request]["passengers"] for request in self._onboard[vehicle])
        seats = self._vehicles[vehicle]["capacity"]
        for stop in self._stops[vehicle]:
            request = self._requests[stop.request]
            rider = self._rider(stop.request)
            ride = self.rides.get(stop.request)
            end = "origin" if stop.pickup else "destination"
            if stop.node != request[end]:
                self.note("wrong_node", stop.place, f'the {end} of {rider} is "{self._nodes.values[request[end]]}".')
            if ride and (stop.pickup or ride.dropoff is not None):
                self.note(
                    "served_twice",
                    stop.place,
                    f"{rider} has been {'picked up' if stop.pickup else 'dropped off'} already.",
                )
            elif stop.pickup:
                self._pick_up(vehicle, stop)
                load += request["passengers"]
                if load > seats:
                    self.note("capacity", stop.place, f"{self._car(vehicle)} carries {load} people on {seats} seats.")
            elif ride and ride.vehicle == vehicle:
                self._drop_off(ride, stop)
                load -= request["passengers"]
            else:
                self.note("not_on_board", stop.place, f"{rider} is not on board {self._car(vehicle)}.")

    def _pick_up(self, vehicle: int, stop: Stop) -> None:
        request = self._requests[stop.request]
        rider = self._rider(stop.request)
        earliest = _or(request["earliest_pickup"], request["time"])
        latest = _or(request["latest_pickup"], _plus(earliest, self.instance.service.max_wait))
        self.rides[stop.request] = ride = Ride(vehicle, stop.time, stop.time - earliest, latest_pickup=latest)
        if stop.time < earliest - TOLERANCE:
            self.note("early_pickup", stop.place, f"{rider} boards at {stop.time:.10g}, before {earliest:.10g}.")
        if self._too_late(ride, stop, stop.time - latest):
            self.note("late_pickup", stop.place, f"{rider} boards at {stop.time:.10g}, after {latest:.10g}.")

    def _drop_off(self, ride: Ride, stop: Stop) -> None:
        request = self._requests[stop.request]
        rider = self._rider(stop.request)
        service = self.instance.service
        earliest = _or(request["earliest_pickup"], request["time"])
        direct = self._roads[request["origin"], request["destination"]].seconds
        latest = _or(request["latest_dropoff"], _plus(earliest + service.detour_factor * direct, service.max_delay))
        longest = _or(request["max_ride"], _plus(0, service.max_ride))
        ride.dropoff = stop.time
        ride.delay = stop.time - earliest - direct
        if stop.time < (first := request["earliest_dropoff"]) - TOLERANCE:
            self.note("early_dropoff", stop.place, f"{rider} alights at {stop.time:.10g}, before {first:.10g}.")
        if self._too_late(ride, stop, stop.time - latest):
            self.note("late_dropoff", stop.place, f"{rider} arrives at {stop.time:.10g}, after {latest:.10g}.")
        seconds = stop.time - ride.pickup
        if self._too_late(ride, stop, seconds - longest):
            self.note("long_ride", stop.place, f"{rider} rides for {seconds:.10g} s; the limit is {longest:.10g} s.")

    def _too_late(self, ride: Ride, stop: Stop, seconds: float) -> bool:
        """Whether a limit is missed by more than traffic explains."""
        if seconds <= TOLERANCE:
            return False
        ride.late = True
        request = self._requests[stop.request]
        since = request["time"] if request["onboard"] < 0 else -math.inf
        return not self.estimated and seconds > self.lost(ride.vehicle, since, stop.time) + TOLERANCE

    def lost(self, vehicle: int, since: float, until: float) -> float:
        """The seconds beyond free flow of the vehicle's legs that ended between these times; 0 without traffic."""
        legs = self._legs[vehicle] if self._traffic and self._legs is not None else []
        ended = (leg for leg in legs if since - TOLERANCE <= leg.end <= until + TOLERANCE)
        return max(0.0, sum(leg.end - leg.start - self._roads[leg.source, leg.target].seconds for leg in ended))

    def driven(self, since: float, until: float) -> Drive:
        """The seconds and metres of the legs between these times. One that lies partly outside counts pro rata."""
        seconds = metres = 0.0
        for leg in chain.from_iterable((self._legs or {}).values()):
            inside = max(0.0, min(leg.end, until) - max(leg.start, since))
            seconds += inside
            if leg.end > leg.start:
                metres += leg.length * (inside / (leg.end - leg.start))
            elif since <= leg.end <= until:
                metres += leg.length
        return Drive(seconds, metres)

    def _path(self, leg: Leg) -> Drive:
        """The free-flow seconds and the metres of the leg's own path, or else of the fastest."""
        if leg.edges is None:
            return self._roads[leg.source, leg.target]
        node = leg.source
        seconds = metres = 0.0
        for step, word in enumerate(str(leg.edges).split()):
            edge = self._edge_named(word)
            if edge is None or edge.source != node:
                return _NO_PATH
            # A path may begin at a node that is not a through node, but may not pass one.
            if edge.from_closed and step > 0:
                return _NO_PATH
            node = edge.target
            seconds += edge.time
            metres += edge.length
        return Drive(seconds, metres) if node == leg.target else _NO_PATH

    def _edge_named(self, word: str) -> Edge | None:
        """The edge in this row of the network's table, if the word is such a row's number."""
        if word.isdecimal() and len(word) <= _MOST_DIGITS and int(word) < len(self._edges):
            return self._edges[int(word)]
        return None

    def _drive(self, vehicle: int) -> None:
        """Whether the vehicle can be everywhere at the times stated."""
        row = self._vehicles[vehicle]
        car = self._car(vehicle)
        stop_time = self.instance.service.stop_time
        legs = None if self._legs is None else self._legs[vehicle][::-1]  # those still to drive, the next one last
        node = row["node"]
        opened = row["start"]  # when the stop under way began
        previous = row["start"]  # when the last action ended
        free = row["start"]  # when the vehicle may drive on
        boarding = _or(row["boarding"], opened + stop_time)  # when riders may begin to board
        spare = None  # how much later than its start the vehicle may have left
        for stop in self._stops[vehicle]:
            service = _or(self._requests[stop.request]["service_time"], 0)
            begins, ends = (stop.time - service, stop.time) if stop.pickup else (stop.time, stop.time + service)
            if legs is not None or stop.node != node:
                arrival = self._move(car, node, free, stop.node, stop.time, stop.place, legs)
                if arrival is not None:
                    node = stop.node
                    opened = free = arrival
                    boarding = arrival + stop_time
            if begins < max(opened, previous) - TOLERANCE:
                kind = "before_shift" if stop.time < row["start"] - TOLERANCE else "too_fast"
                soonest = max(opened, previous) + stop.time - begins
                self.note(kind, stop.place, f"{car} cannot do this at {stop.time:.10g}, only from {soonest:.10g}.")
            elif stop.pickup and begins < boarding - TOLERANCE:
                self.note("short_stop", stop.place, f"{car} cannot end its stop before {boarding + service:.10g}.")
            if spare is None:
                spare = begins - (boarding if stop.pickup else opened)
            previous = ends
            if stop.pickup:
                free = max(free, ends)
            else:
                opened = ends
                boarding = ends + stop_time
                free = max(free, boarding)
        arrival = self._move(car, node, free, row["end_node"], math.inf, self._file, legs)
        self._end_shift(vehicle, free if arrival is None else arrival, spare)

    def _end_shift(self, vehicle: int, finish: float, spare: float | None) -> None:
        """Whether a vehicle that is done at `finish` keeps its shift. One without stops has no `spare`."""
        row = self._vehicles[vehicle]
        car = self._car(vehicle)
        away = finish - row["start"] - (spare or 0)
        if row["max_duration"] + TOLERANCE < away < math.inf:
            self.note(
                "long_route", self._file, f"{car} is out for {away:.10g} s; the limit is {row['max_duration']:.10g} s."
            )
        if finish == math.inf:
            self.note("after_shift", self._file, f"{car} never reaches its end node.")
        elif finish > _or(row["end"], math.inf) + self.lost(vehicle, 0, finish) + TOLERANCE:
            self.note("after_shift", self._file, f"{car} finishes at {finish:.10g}, after {row['end']:.10g}.")

    def _move(
        self, car: str, node: int, free: float, goal: int, by: float, place: str, legs: list[Leg] | None
    ) -> float | None:
        """When the vehicle reaches `goal` (-1 for anywhere), or None if it stays where it is.

        Without a record of legs it drives straight there. With one, it drives those that it starts before `by`.
        """
        if legs is None:
            if goal < 0:
                return None
            seconds, metres = self._roads[node, goal]
            self.seconds += seconds
            self.metres += metres
            return free + seconds
        arrival = None
        # A leg of no duration at the very time of a stop comes before it only if it is needed to get there.
        while legs and (legs[-1].start < by - TOLERANCE or (node != goal and legs[-1].start <= by + TOLERANCE)):
            leg = legs.pop()
            seconds, metres = self._path(leg)
            slower = leg.end - leg.start - seconds
            too_fast = slower < -TOLERANCE
            too_slow = slower > TOLERANCE and not self._traffic
            if leg.source != node or leg.start < free - TOLERANCE:
                self.note("bad_leg", leg.place, f'{car} is at "{self._nodes.values[node]}" until {free:.10g}.')
            elif seconds == math.inf:
                self.note("bad_leg", leg.place, "its edges do not lead from its source to its target.")
            elif too_fast or too_slow or abs(leg.length - metres) > TOLERANCE:
                self.note("bad_leg", leg.place, f"its path takes {seconds:.10g} s over {metres:.10g} m.")
            self.seconds += leg.end - leg.start
            self.metres += leg.length
            node = leg.target
            free = arrival = leg.end
        if goal >= 0 and node != goal:
            self.note("bad_leg", place, f'no leg takes {car} to "{self._nodes.values[goal]}" in time.')
            return free
        return arrival


def _dicts(rows: Any) -> list[dict[str, Any]]:
    return [dict(zip(rows.dtype.names, row, strict=True)) for row in rows.tolist()]
