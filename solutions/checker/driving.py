"""Drives each vehicle again: whether it can keep the times stated and its breaks, and what that costs."""

import math
from dataclasses import dataclass
from itertools import dropwhile, takewhile
from typing import Any, NamedTuple

from fleetform.solutions.checker.limits import or_else, service_seconds
from fleetform.solutions.checker.record import NONE, TOLERANCE, Leg, StatedPlan, Stop
from fleetform.solutions.checker.roads import Drive

_NO_PATH = Drive(math.inf, math.inf)
# No row's number is longer, and `int` refuses a very long word.
_MOST_DIGITS = 11


class Edge(NamedTuple):
    source: int
    target: int
    time: float
    length: float
    from_closed: int  # whether no path may pass through its source


class _Rest(NamedTuple):
    """A break that has been taken."""

    node: int  # NONE if it starts on the way
    start: float
    duration: float


@dataclass
class _Whereabouts:
    """The state of a vehicle, as its rows are gone through."""

    node: int
    opened: float  # when the stop under way began
    previous: float  # when the last action or break ended
    free: float  # when the vehicle may drive on
    boarding: float  # when riders may begin to board
    legs: list[Leg] | None  # those still to drive, the next one last
    is_on_the_way: bool = False  # whether the last row was a break without a node

    def arrive(self, node: int, time: float, stop_time: float) -> None:
        self.node = node
        self.opened = self.free = time
        self.boarding = time + stop_time


class DrivingCheck:
    """Drives each vehicle that is added, sums `seconds`, `metres` and `money`, and notes violations in the plan."""

    def __init__(self, record: StatedPlan) -> None:
        self._record = record
        self._note = record.note
        self._stop_time = record.instance.service.stop_time
        self._edges = [Edge(*row) for row in record.instance.network.internal.links[list(Edge._fields)].tolist()]
        self.seconds = self.metres = 0.0
        self.money = dict.fromkeys(("fixed_cost", "distance_cost", "time_cost"), 0.0)

    def add(self, vehicle: int) -> None:
        seconds, metres = self.seconds, self.metres
        self._drive(vehicle)
        self._pay(vehicle, self.seconds - seconds, self.metres - metres)

    def _drive(self, vehicle: int) -> None:
        """Check that the vehicle can be everywhere at the times stated."""
        row = self._record.vehicles[vehicle]
        car = self._record.car(vehicle)
        stops = self._record.stops[vehicle]
        start = row["start"]
        boarding = or_else(row["boarding"], start + self._stop_time)
        legs = None if self._record.legs is None else self._record.legs[vehicle][::-1]
        at = _Whereabouts(row["node"], start, start, start, boarding, legs)
        breaks = self._record.breaks[vehicle][::-1]  # those still to take, the next one last
        rests: list[_Rest] = []  # those taken
        left = None  # the latest that the vehicle may have set out
        for index, stop in enumerate(stops):
            if not stop.is_break:
                spare = self._act(vehicle, at, stop)
                if left is None:
                    left = self._latest_departure(vehicle, stop, spare, rests)
            elif not breaks:
                self._note("bad_break", stop.place, f"{car} has no break left to take.")
            else:
                ahead = next((later.node for later in stops[index:] if later.node != NONE), row["end_node"])
                rests.append(_Rest(stop.node, stop.time, breaks[-1]["duration"]))
                self._rest(car, at, stop, breaks.pop(), ahead)
        arrival = self._move(car, at.node, at.free, row["end_node"], math.inf, self._record.file, legs)
        finish = at.free if arrival is None else arrival
        for pause in breaks:
            if pause["latest"] + TOLERANCE < finish < math.inf:
                window = f"between {pause['earliest']:.10g} and {pause['latest']:.10g}"
                self._note(
                    "missed_break", self._record.file, f"{car} starts no break {window}, and works until {finish:.10g}."
                )
        if left is None:
            left = self._departure_without_riders(vehicle, finish, rests)
        self._end_shift(vehicle, finish, left)

    def _pay(self, vehicle: int, seconds: float, metres: float) -> None:
        row = self._record.vehicles[vehicle]
        node = NONE
        for stop in self._record.stops[vehicle]:
            if not stop.is_break:
                seconds += service_seconds(self._record.requests[stop.request], stop.pickup)
                seconds += self._stop_time * (stop.node != node)
                node = stop.node
        self.money["fixed_cost"] += or_else(row["fixed_cost"], 0) * (node != NONE)
        for part, rate, amount in (
            ("distance_cost", "cost_per_km", metres / 1000),
            ("time_cost", "cost_per_hour", seconds / 3600),
        ):
            if row[rate] > 0:
                self.money[part] += row[rate] * amount

    def _act(self, vehicle: int, at: _Whereabouts, stop: Stop) -> float:
        """Go to a pickup or a drop-off, and do it. Returns by how much it is later than it could have been."""
        car = self._record.car(vehicle)
        service = service_seconds(self._record.requests[stop.request], stop.pickup)
        begins, ends = (stop.time - service, stop.time) if stop.pickup else (stop.time, stop.time + service)
        self._go(car, at, stop.node, stop)
        if begins < max(at.opened, at.previous) - TOLERANCE:
            kind = "before_shift" if stop.time < self._record.vehicles[vehicle]["start"] - TOLERANCE else "too_fast"
            soonest = max(at.opened, at.previous) + stop.time - begins
            self._note(kind, stop.place, f"{car} cannot do this at {stop.time:.10g}, only from {soonest:.10g}.")
        elif stop.pickup and begins < at.boarding - TOLERANCE:
            self._note("short_stop", stop.place, f"{car} cannot end its stop before {at.boarding + service:.10g}.")
        spare = begins - (at.boarding if stop.pickup else at.opened)
        at.previous = ends
        at.is_on_the_way = False
        if stop.pickup:
            at.free = max(at.free, ends)
        else:
            at.opened = ends
            at.boarding = ends + self._stop_time
            at.free = max(at.free, at.boarding)
        return spare

    def _go(self, car: str, at: _Whereabouts, goal: int, stop: Stop) -> None:
        if at.legs is None and goal == at.node:
            return
        before = list(at.legs or ()) if goal == NONE else []
        arrival = self._move(car, at.node, at.free, goal, stop.time, stop.place, at.legs)
        if arrival is not None:
            reached = before[len(at.legs or ())].target if goal == NONE else goal
            at.arrive(reached, arrival, self._stop_time)

    def _rest(self, car: str, at: _Whereabouts, stop: Stop, pause: dict[str, Any], ahead: int) -> None:
        """Take a break. One without a node starts on the way to `ahead`, and delays the vehicle by its duration."""
        soonest = at.free
        self._go(car, at, ahead if stop.node == NONE and at.legs is None else stop.node, stop)
        if stop.node != NONE:
            soonest = at.free
        elif at.is_on_the_way:
            soonest = at.previous
        if stop.time < soonest - TOLERANCE:
            self._note("bad_break", stop.place, f"{car} cannot start this break before {soonest:.10g}.")
        if not pause["earliest"] - TOLERANCE <= stop.time <= pause["latest"] + TOLERANCE:
            window = f"between {pause['earliest']:.10g} and {pause['latest']:.10g}"
            self._note("bad_break", stop.place, f"this break starts at {stop.time:.10g}, and not {window}.")
        at.is_on_the_way = stop.node == NONE
        at.previous = stop.time + pause["duration"]
        at.arrive(at.node, max(at.free, stop.time) + pause["duration"], self._stop_time)

    def _latest_departure(self, vehicle: int, first: Stop, spare: float, rests: list[_Rest]) -> float:
        """The latest that a vehicle may have set out, given its first action's seconds to `spare` and its breaks."""
        legs = self._record.legs[vehicle] if self._record.legs is not None else []
        # A leg may take no time, and then starts at the very time of the action that it leads to.
        if legs and (legs[0].start < first.time or first.node != self._record.vehicles[vehicle]["node"]):
            return legs[0].start
        if not rests:
            return float(self._record.vehicles[vehicle]["start"] + spare)
        service = service_seconds(self._record.requests[first.request], True)
        return self._departure_for(vehicle, first.node, first.time - service - self._stop_time, rests)

    def _departure_without_riders(self, vehicle: int, finish: float, rests: list[_Rest]) -> float:
        """The latest that a vehicle which serves nobody may have set out, to be done at `finish`."""
        row = self._record.vehicles[vehicle]
        if self._record.legs is not None:
            return self._record.legs[vehicle][0].start if self._record.legs[vehicle] else finish
        if finish == math.inf:
            return float(row["start"])
        return self._departure_for(vehicle, row["node"] if row["end_node"] < 0 else row["end_node"], finish, rests)

    def _departure_for(self, vehicle: int, goal: int, arrival: float, rests: list[_Rest]) -> float:
        """The latest that a vehicle may set out, to take these breaks where they are and be at the `goal` in time."""
        depot = self._record.vehicles[vehicle]["node"]
        away = list(dropwhile(lambda rest: rest.node == depot, rests))
        on_the_way = list(takewhile(lambda rest: rest.node == NONE, away))
        if len(on_the_way) < len(away):
            goal, arrival, _ = away[len(on_the_way)]
        drive = 0.0 if goal == depot else self._record.roads[depot, goal].seconds
        just_in_time = arrival - drive - sum(rest.duration for rest in on_the_way)
        return min([just_in_time, *(rest.start for rest in on_the_way)])

    def _end_shift(self, vehicle: int, finish: float, left: float) -> None:
        """Check that a vehicle which sets out at `left` and is done at `finish` keeps its shift."""
        row = self._record.vehicles[vehicle]
        car = self._record.car(vehicle)
        away = finish - left
        if row["max_duration"] + TOLERANCE < away < math.inf:
            message = f"{car} is out for {away:.10g} s; the limit is {row['max_duration']:.10g} s."
            self._note("long_route", self._record.file, message)
        if finish == math.inf:
            self._note("after_shift", self._record.file, f"{car} never reaches its end node.")
        elif finish > or_else(row["end"], math.inf) + self._record.lost(vehicle, 0, finish) + TOLERANCE:
            self._note("after_shift", self._record.file, f"{car} finishes at {finish:.10g}, after {row['end']:.10g}.")

    def _move(
        self, car: str, node: int, free: float, goal: int, by: float, place: str, legs: list[Leg] | None
    ) -> float | None:
        """When the vehicle reaches `goal` (-1 for anywhere), or None if it stays where it is.

        Without a record of legs it drives straight there. With one, it drives those that it starts before `by`.
        """
        if legs is None:
            if goal < 0:
                return None
            seconds, metres = (0.0, 0.0) if node == goal else self._record.roads[node, goal]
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
            too_slow = slower > TOLERANCE and not self._record.traffic
            if leg.source != node or leg.start < free - TOLERANCE:
                self._note("bad_leg", leg.place, f'{car} is at "{self._record.nodes.values[node]}" until {free:.10g}.')
            elif seconds == math.inf:
                self._note("bad_leg", leg.place, "its edges do not lead from its source to its target.")
            elif too_fast or too_slow or abs(leg.length - metres) > TOLERANCE:
                self._note("bad_leg", leg.place, f"its path takes {seconds:.10g} s over {metres:.10g} m.")
            self.seconds += leg.end - leg.start
            self.metres += leg.length
            node = leg.target
            free = arrival = leg.end
        if goal >= 0 and node != goal:
            self._note("bad_leg", place, f'no leg takes {car} to "{self._record.nodes.values[goal]}" in time.')
            return free
        return arrival

    def _path(self, leg: Leg) -> Drive:
        """The free-flow seconds and the metres of the leg's own path, or else of the fastest."""
        if leg.edges is None:
            return self._record.roads[leg.source, leg.target]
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
