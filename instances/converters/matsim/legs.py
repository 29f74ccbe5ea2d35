"""The legs of a MATSim population's selected plans, and the times at which MATSim would start them."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fleetform.instances.converters.matsim.config import EARLIER_OF_BOTH, END_TIME_ONLY, Config, seconds_of
from fleetform.reading.xml_files import Element

Attributes = Mapping[str, str]

_TIMES = ("start_time", "end_time", "max_dur", "dur", "dep_time", "trav_time")


class PersonLeg(NamedTuple):
    line: int
    attributes: Attributes
    origin: Attributes  # of the activity
    destination: Attributes

    @property
    def mode(self) -> str:
        return self.attributes.get("mode", "")

    @property
    def travel_time(self) -> float | None:
        return seconds_of(self.attributes.get("trav_time"))


class PersonPlan(NamedTuple):
    person: str
    legs: list[PersonLeg]


def is_stage(activity: Attributes) -> bool:
    """Whether the activity only joins two legs of one trip, as at a stop."""
    return activity.get("type", "").endswith(" interaction")


def legs_of(steps: list[Element]) -> list[PersonLeg]:
    """A plan's legs, each with its two activities. One that is missing has no attributes."""
    activities = [{}, *({} if step.tag == "leg" else step.attributes for step in steps), {}]
    return [
        PersonLeg(step.line, step.attributes, activities[at], activities[at + 2])
        for at, step in enumerate(steps)
        if step.tag == "leg"
    ]


def departures(legs: Sequence[PersonLeg], travel_times: Sequence[float], config: Config) -> list[float | str | None]:
    """When each leg of a plan starts; None if nothing tells. Text is a time on the way there that cannot be read.

    `travel_times` are the legs' seconds, with NaN for those that are not known.
    """
    found: list[float | str | None] = []
    arrival: float | None = config.start_time
    departure = None
    for number, (leg, travel_time) in enumerate(zip(legs, travel_times, strict=True)):
        given = {name: step[name] for step in (leg.origin, leg.attributes) for name in _TIMES if name in step}
        times = {name: seconds for name, text in given.items() if (seconds := seconds_of(text)) is not None}
        if faulty := next((given[name] for name in times if math.isnan(times[name])), None):
            return found + [faulty] * (len(legs) - number)
        if number and legs[number - 1].travel_time is None:
            arrival = times.get("start_time", arrival)
        if arrival is None and is_stage(leg.origin):
            # The stages of a trip whose travel times are not known start about when the trip does.
            arrival = departure
        departure = _end_of_activity(times, arrival, is_stage(leg.origin), config.durations)
        if departure is None:
            departure = times.get("dep_time")
        if departure is not None and arrival is not None:
            departure = max(departure, arrival)
        found.append(departure)
        arrival = None if departure is None or math.isnan(travel_time) else departure + travel_time
    return found


def _end_of_activity(times: Mapping[str, float], start: float | None, is_staged: bool, rule: str) -> float | None:
    end = times.get("end_time")
    duration = times.get("max_dur", times.get("dur", 0.0 if is_staged and end is None else None))
    if start is None or duration is None or (rule == END_TIME_ONLY and not is_staged):
        return end
    if end is None:
        return start + duration
    return min(end, start + duration) if rule == EARLIER_OF_BOTH else end
