"""The legs of a MATSim population's selected plans, each with the time at which MATSim would start it."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from fleetform.instances.sources.matsim.config import EARLIER_OF_BOTH, END_TIME_ONLY, Config, seconds_of
from fleetform.network.formats.matsim import CRS_ATTRIBUTE, declared_crs
from fleetform.reading.tables import note_unused
from fleetform.reading.xml_files import Element, elements

Attributes = Mapping[str, str]

_TIMES = ("start_time", "end_time", "max_dur", "dur", "dep_time", "trav_time")


class Leg(NamedTuple):
    line: int
    id: str
    time: float | str | None  # text is a time on the way there that cannot be read
    origin: Attributes  # of the activity
    destination: Attributes


def is_stage(activity: Attributes) -> bool:
    """Whether it only joins two legs of one trip, as at a stop."""
    return activity.get("type", "").endswith(" interaction")


class Population:
    """`modes` counts the legs of every mode, and `crs` is the file's coordinate system, as far as it has been read."""

    def __init__(self, path: Path, config: Config) -> None:
        self._path = path
        self._config = config
        self.modes: Counter[str] = Counter()
        self.crs = config.crs.get("plans")

    def legs(self, mode: str) -> Iterator[Leg]:
        steps: list[Element] = []  # of the plan being read
        plan: list[Element] = []  # the person's selected plan, or else their first
        attributes: dict[str, None] = {}
        for element in elements(self._path):
            if element.tag in ("activity", "act", "leg"):
                steps.append(element)
            elif element.tag == "route" and seconds_of(element.attributes.get("trav_time")) is not None:
                # The route's travel time wins over its leg's.
                element.parents[-1].attributes["trav_time"] = element.attributes["trav_time"]
            elif element.tag == "attribute":
                self.crs = declared_crs(element) or self.crs
                attributes[element.attributes.get("name", "")] = None
            elif element.tag == "plan":
                if element.attributes.get("selected") == "yes" or not plan:
                    plan = steps
                steps = []
            elif element.tag == "person":
                yield from self._legs_of(element.attributes.get("id", ""), plan, mode)
                plan = []
        note_unused(self._path, "attribute", [name for name in attributes if name != CRS_ATTRIBUTE])

    def _legs_of(self, person: str, plan: list[Element], mode: str) -> Iterator[Leg]:
        count = 0
        arrival: float | None = self._config.start_time
        departure = None
        faulty = None
        for before, leg, after in zip(plan, plan[1:], plan[2:], strict=False):
            if leg.tag != "leg":
                continue
            given = {
                name: step.attributes[name] for step in (before, leg) for name in _TIMES if name in step.attributes
            }
            times = {name: seconds for name, text in given.items() if (seconds := seconds_of(text)) is not None}
            faulty = next((given[name] for name in times if math.isnan(times[name])), faulty)
            if arrival is None:
                # The stages of a trip whose travel times are not known start about when the trip does.
                arrival = times.get("start_time", departure if is_stage(before.attributes) else None)
            departure = self._end_of_activity(times, arrival, is_stage(before.attributes))
            if departure is None:
                departure = times.get("dep_time")
            arrival = departure + times["trav_time"] if departure is not None and "trav_time" in times else None

            self.modes[leg.attributes.get("mode", "")] += 1
            if leg.attributes.get("mode") == mode:
                count += 1
                name = person if count == 1 else f"{person}#{count}"
                time = faulty if departure is not None and math.isnan(departure) else departure
                yield Leg(leg.line, name, time, before.attributes, after.attributes)

    def _end_of_activity(self, times: Mapping[str, float], start: float | None, is_staged: bool) -> float | None:
        end = times.get("end_time")
        duration = times.get("max_dur", times.get("dur", 0.0 if is_staged and end is None else None))
        if start is None or duration is None or (self._config.durations == END_TIME_ONLY and not is_staged):
            return end
        if end is None:
            return start + duration
        return min(end, start + duration) if self._config.durations == EARLIER_OF_BOTH else end
