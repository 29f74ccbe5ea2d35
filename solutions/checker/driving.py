"""Drives each vehicle again: whether it can keep the times stated and its breaks, and what that costs."""

import math
from itertools import dropwhile, takewhile
from typing import Any, NamedTuple

from fleetform.solutions.checker.limits import or_else, service_seconds
from fleetform.solutions.checker.record import NONE, TOLERANCE, Leg, StatedPlan, Stop
from fleetform.solutions.checker.roads import Drive

MONEY_PARTS = ("fixed_cost", "distance_cost", "time_cost")
_NO_PATH = Drive(math.inf, math.inf)
# No row's number is longer, and `int` refuses a very long word.
_MOST_DIGITS = 11


class _Rest(NamedTuple):
    """A break that has been taken."""

    node: int  # NONE if it starts on the way
    start: float
    duration: float


class DrivingCheck:
    """Drives one vehicle on construction, sums its `seconds`, `metres` and `money`, and notes its violations."""

    def __init__(self, record: StatedPlan, vehicle: int) -> None:
        self._record = record
        self._note = record.note
        self._stop_time = record.instance.service.stop_time
        self._vehicle = vehicle
        self._row = record.vehicles[vehicle]
        self._car = record.car(vehicle)
        self._legs = None if record.legs is None else record.legs[vehicle][::-1]  # still to drive, the next one last
        self._rests: list[_Rest] = []
        self._arrive(self._row["node"], self._row["start"])
        self._boarding: float = or_else(self._row["boarding"], self._boarding)
        self._previous: float = self._row["start"]  # when the last action or break ended
        self._is_on_the_way = False  # whether the last row was a break without a node
        self.seconds = self.metres = 0.0
        self._drive()
        self.money = self._pay()

    def _arrive(self, node: int, time: float) -> None:
        self._node = node
        self._opened = time  # when the stop under way began
        self._free = time  # when the vehicle may drive on
        self._boarding = time + self._stop_time  # when riders may begin to board

    def _drive(self) -> None:
        """Check that the vehicle can be everywhere at the times stated."""
        stops = self._record.stops[self._vehicle]
        breaks = self._record.breaks[self._vehicle][::-1]  # those still to take, the next one last
        left = None  # the latest that the vehicle may have set out
        for index, stop in enumerate(stops):
            if not stop.is_break:
                spare = self._act(stop)
                if left is None:
                    left = self._latest_departure(stop, spare)
            elif not breaks:
                self._note("bad_break", stop.place, f"{self._car} has no break left to take.")
            else:
                ahead = next((later.node for later in stops[index:] if later.node != NONE), self._row["end_node"])
                self._rest(stop, breaks.pop(), ahead)
        self._move(self._row["end_node"], math.inf, self._record.file)
        finish = self._free
        for pause in breaks:
            if pause["latest"] + TOLERANCE < finish < math.inf:
                message = f"{self._car} starts no break {_window(pause)}, and works until {finish:.10g}."
                self._note("missed_break", self._record.file, message)
        self._end_shift(finish, self._departure_without_riders(finish) if left is None else left)

    def _pay(self) -> dict[str, float]:
        seconds = self.seconds
        node = NONE
        for stop in self._record.actions(self._vehicle):
            seconds += service_seconds(self._record.requests[stop.request], stop.pickup)
            seconds += self._stop_time * (stop.node != node)
            node = stop.node
        amounts = {"fixed_cost": node != NONE, "cost_per_km": self.metres / 1000, "cost_per_hour": seconds / 3600}
        costs = [self._row[rate] * amount if self._row[rate] > 0 else 0.0 for rate, amount in amounts.items()]
        return dict(zip(MONEY_PARTS, costs, strict=True))

    def _act(self, stop: Stop) -> float:
        """Go to a pickup or a drop-off, and do it. Returns by how much it is later than it could have been."""
        service = service_seconds(self._record.requests[stop.request], stop.pickup)
        begins, ends = (stop.time - service, stop.time) if stop.pickup else (stop.time, stop.time + service)
        self._go(stop.node, stop)
        if begins < max(self._opened, self._previous) - TOLERANCE:
            kind = "before_shift" if stop.time < self._row["start"] - TOLERANCE else "too_fast"
            soonest = max(self._opened, self._previous) + stop.time - begins
            self._note(kind, stop.place, f"{self._car} cannot do this at {stop.time:.10g}, only from {soonest:.10g}.")
        elif stop.pickup and begins < self._boarding - TOLERANCE:
            soonest = self._boarding + service
            self._note("short_stop", stop.place, f"{self._car} cannot end its stop before {soonest:.10g}.")
        spare = begins - (self._boarding if stop.pickup else self._opened)
        self._previous = ends
        self._is_on_the_way = False
        if stop.pickup:
            self._free = max(self._free, ends)
        else:
            self._opened = ends
            self._boarding = ends + self._stop_time
            self._free = max(self._free, self._boarding)
        return spare

    def _go(self, goal: int, stop: Stop) -> None:
        if self._legs is not None or goal != self._node:
            self._move(goal, stop.time, stop.place)

    def _rest(self, stop: Stop, pause: dict[str, Any], ahead: int) -> None:
        """Take a break. One without a node starts on the way to `ahead`, and delays the vehicle by its duration."""
        self._rests.append(_Rest(stop.node, stop.time, pause["duration"]))
        soonest = self._free
        self._go(ahead if stop.node == NONE and self._legs is None else stop.node, stop)
        if stop.node != NONE:
            soonest = self._free
        elif self._is_on_the_way:
            soonest = self._previous
        if stop.time < soonest - TOLERANCE:
            self._note("bad_break", stop.place, f"{self._car} cannot start this break before {soonest:.10g}.")
        if not pause["earliest"] - TOLERANCE <= stop.time <= pause["latest"] + TOLERANCE:
            self._note("bad_break", stop.place, f"this break starts at {stop.time:.10g}, and not {_window(pause)}.")
        self._is_on_the_way = stop.node == NONE
        self._previous = stop.time + pause["duration"]
        self._arrive(self._node, max(self._free, stop.time) + pause["duration"])

    def _latest_departure(self, first: Stop, spare: float) -> float:
        """The latest that a vehicle may have set out, given its first action's seconds to `spare` and its breaks."""
        legs = self._record.legs[self._vehicle] if self._record.legs is not None else []
        # A leg may take no time, and then starts at the very time of the action that it leads to.
        if legs and (legs[0].start < first.time or first.node != self._row["node"]):
            return legs[0].start
        if not self._rests:
            return float(self._row["start"] + spare)
        service = service_seconds(self._record.requests[first.request], True)
        return self._departure_for(first.node, first.time - service - self._stop_time)

    def _departure_without_riders(self, finish: float) -> float:
        """The latest that a vehicle which serves nobody may have set out, to be done at `finish`."""
        if self._record.legs is not None:
            return self._record.legs[self._vehicle][0].start if self._record.legs[self._vehicle] else finish
        if finish == math.inf:
            return float(self._row["start"])
        return self._departure_for(self._row["node"] if self._row["end_node"] < 0 else self._row["end_node"], finish)

    def _departure_for(self, goal: int, arrival: float) -> float:
        """The latest that a vehicle may set out, to take these breaks where they are and be at the `goal` in time."""
        depot = self._row["node"]
        away = list(dropwhile(lambda rest: rest.node == depot, self._rests))
        on_the_way = list(takewhile(lambda rest: rest.node == NONE, away))
        if len(on_the_way) < len(away):
            goal, arrival, _ = away[len(on_the_way)]
        drive = 0.0 if goal == depot else self._record.roads[depot, goal].seconds
        just_in_time = arrival - drive - sum(rest.duration for rest in on_the_way)
        return min([just_in_time, *(rest.start for rest in on_the_way)])

    def _end_shift(self, finish: float, left: float) -> None:
        """Check that a vehicle which sets out at `left` and is done at `finish` keeps its shift."""
        away = finish - left
        if self._row["max_duration"] + TOLERANCE < away < math.inf:
            message = f"{self._car} is out for {away:.10g} s; the limit is {self._row['max_duration']:.10g} s."
            self._note("long_route", self._record.file, message)
        end = or_else(self._row["end"], math.inf)
        if finish == math.inf:
            self._note("after_shift", self._record.file, f"{self._car} never reaches its end node.")
        elif finish > end + self._record.lost(self._vehicle, 0, finish) + TOLERANCE:
            self._note("after_shift", self._record.file, f"{self._car} finishes at {finish:.10g}, after {end:.10g}.")

    def _move(self, goal: int, by: float, place: str) -> None:
        """Take the vehicle to `goal` (-1 for anywhere).

        Without a record of legs it drives straight there. With one, it drives those that it starts before `by`.
        """
        legs, names = self._legs, self._record.nodes.values
        if legs is None:
            if goal >= 0:
                seconds, metres = (0.0, 0.0) if self._node == goal else self._record.roads[self._node, goal]
                self.seconds += seconds
                self.metres += metres
                self._arrive(goal, self._free + seconds)
            return
        # A leg of no duration at the very time of a stop comes before it only if it is needed to get there.
        while legs and (legs[-1].start < by - TOLERANCE or (self._node != goal and legs[-1].start <= by + TOLERANCE)):
            leg = legs.pop()
            seconds, metres = self._path(leg)
            slower = leg.end - leg.start - seconds
            too_fast = slower < -TOLERANCE
            too_slow = slower > TOLERANCE and not self._record.traffic
            if leg.source != self._node or leg.start < self._free - TOLERANCE:
                self._note("bad_leg", leg.place, f'{self._car} is at "{names[self._node]}" until {self._free:.10g}.')
            elif seconds == math.inf:
                self._note("bad_leg", leg.place, "its edges do not lead from its source to its target.")
            elif too_fast or too_slow or abs(leg.length - metres) > TOLERANCE:
                self._note("bad_leg", leg.place, f"its path takes {seconds:.10g} s over {metres:.10g} m.")
            self.seconds += leg.end - leg.start
            self.metres += leg.length
            self._arrive(leg.target, leg.end)
        if goal >= 0 and self._node != goal:
            self._note("bad_leg", place, f'no leg takes {self._car} to "{names[goal]}" in time.')
            self._arrive(goal, self._free)

    def _path(self, leg: Leg) -> Drive:
        """The free-flow seconds and the metres of the leg's own path, or else of the fastest."""
        if leg.edges is None:
            return self._record.roads[leg.source, leg.target]
        edges = self._record.edges
        node = leg.source
        seconds = metres = 0.0
        for step, word in enumerate(str(leg.edges).split()):
            is_a_row = word.isdecimal() and len(word) <= _MOST_DIGITS and int(word) < len(edges)
            if not is_a_row or (edge := edges[int(word)])["source"] != node:
                return _NO_PATH
            # A path may begin at a node that is not a through node, but may not pass one.
            if edge["from_closed"] and step > 0:
                return _NO_PATH
            node = edge["target"]
            seconds += edge["time"]
            metres += edge["length"]
        return Drive(seconds, metres) if node == leg.target else _NO_PATH


def _window(pause: dict[str, Any]) -> str:
    return f"between {pause['earliest']:.10g} and {pause['latest']:.10g}"
