"""The speeds of roads, from OpenStreetMap's tags and from the attributes that OSMnx gives them."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from fleetform.reading.options import assume

# In km/h, for roads without a usable `maxspeed`. A slip road has half its road's speed, but at least the other speed.
SPEEDS = {
    "motorway": 100,
    "trunk": 80,
    "primary": 50,
    "secondary": 50,
    "tertiary": 40,
    "unclassified": 30,
    "residential": 30,
    "service": 15,
    "living_street": 10,
    "track": 10,
    "pedestrian": 10,
}
OTHER_SPEED = 30
# GMNS has other words for some.
_SAME_AS = {"freeway": "motorway", "highway": "trunk", "arterial": "primary", "collector": "tertiary"}
OSM_ATTRIBUTES = ("highway", "maxspeed", "speed_kph", "travel_time")
_UNITS = {"": 1.0, "km/h": 1.0, "kmh": 1.0, "kph": 1.0, "mph": 1.609344, "knots": 1.852}
_MPH = _UNITS["mph"]
# A limit may be named by a country and a kind of road, as in "DE:rural". These are the usual km/h, and those of the
# countries that differ, as in OSRM's car profile. NaN is no limit.
_NAMED = {"urban": 50, "rural": 90, "trunk": 110, "motorway": 130, "walk": 5, "living_street": 7, "bicycle_road": 30}
_BRITISH = {"nsl_single": 60 * _MPH, "nsl_dual": 70 * _MPH, "motorway": 70 * _MPH, "rural": 60 * _MPH}
_BRITISH |= dict.fromkeys(("urban", "nsl_restricted"), 30 * _MPH)
_BY_COUNTRY: dict[str, Mapping[str, float]] = {
    "ar": {"urban": 40, "rural": 110},
    "at": {"rural": 100, "trunk": 100},
    "be": {"motorway": 120},
    "be-bru": {"urban": 30, "rural": 70},
    "be-vlg": {"rural": 70},
    "bg": {"motorway": 140},
    "by": {"urban": 60, "motorway": 110},
    "ca-on": {"rural": 80},
    "ch": {"rural": 80, "trunk": 100, "motorway": 120},
    "de": {"rural": 100, "motorway": math.nan},
    "dk": {"rural": 80},
    "es": {"trunk": 90},
    "fr": {"rural": 80},
    "gb": _BRITISH,
    "lv": {"living_street": 20},
    "nl": {"rural": 80, "trunk": 100},
    "no": {"rural": 80, "motorway": 110},
    "ph": {"urban": 40, "rural": 80, "motorway": 100},
    "pl": {"rural": 100, "trunk": 120, "expressway": 120, "motorway": 140},
    "ro": {"trunk": 100},
    "ru": {"living_street": 20, "urban": 60, "motorway": 110},
    "uk": _BRITISH,
    "za": {"urban": 60, "rural": 100},
}
_IN_MPH = ("gb", "uk", "us")
NAMED_LIMIT = re.compile(r"\b(?:([a-z]{2}(?:-[a-z]+)?):([a-z_]+):?([0-9]*)|walk\b)")
_SPEED = re.compile(r"([0-9]+(?:\.[0-9]+)?)\s*(mph|knots|km/h|kmh|kph)?")


def looks_like_osm(edges: Iterable[Mapping[str, Any]]) -> bool:
    return any(key in edge for edge in edges for key in OSM_ATTRIBUTES)


class Speeds:
    """Gives roads their km/h, and counts how, for a warning that calls them `what` and their limit `key`."""

    def __init__(self, what: str, key: str = "maxspeed") -> None:
        self._what, self._key = what, key
        self._guessed: Counter[tuple[str, float]] = Counter()
        self._limited = 0

    def of_road(self, maxspeed: Any, highway: Any) -> float:
        if (speed := speed_limit(maxspeed)) > 0:
            self._limited += 1
            return speed
        kind, speed = _usual_speed(highway)
        self._guessed[kind, speed] += 1
        return speed

    def report(self) -> None:
        if self._limited:
            assume(f"{self._limited:,} {self._what} are driven at their {self._key}, or at the mean of several.")
        if self._guessed:
            kinds = ", ".join(f"{kind} {speed:g} ({count:,})" for (kind, speed), count in self._guessed.most_common())
            assume(
                f"{self._guessed.total():,} {self._what} have no usable {self._key}, and get these km/h by type of "
                f"road: {kinds}."
            )


def osm_times(edges: Sequence[Mapping[str, Any]], length: str) -> list[Any]:
    """Each edge's seconds. What is not a number is passed on, for the network to refuse."""
    times: list[Any] = []
    speeds = Speeds("edges")
    for edge in edges:
        if "time" in edge or _number(edge.get("travel_time")) >= 0:
            times.append(edge.get("travel_time"))
            continue
        speed = _number(edge.get("speed_kph"))
        if not speed > 0:
            speed = speeds.of_road(edge.get("maxspeed"), edge.get("highway"))
        times.append(3.6 * _number(edge.get(length)) / speed)
    speeds.report()
    return times


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan


def speed_limit(maxspeed: Any) -> float:
    """The km/h of a number, a name, or text or a list with several. NaN for no known limit, as for "signals"."""
    text = str(maxspeed).lower()
    speeds = [_named_limit(*name) for name in NAMED_LIMIT.findall(text)]
    speeds += [float(number) * _UNITS[unit] for number, unit in _SPEED.findall(NAMED_LIMIT.sub("", text))]
    known = [speed for speed in speeds if 0 < speed < math.inf]
    return sum(known) / len(known) if known else math.nan


def _named_limit(country: str, kind: str, number: str) -> float:
    """The km/h of a named limit. The number is that of a zone, as in "DE:zone30"."""
    if number:
        return float(number) * (_MPH if country.startswith(_IN_MPH) else 1)
    return _BY_COUNTRY.get(country, {}).get(kind, _NAMED.get(kind or "walk", math.nan))


def _usual_speed(highway: Any) -> tuple[str, float]:
    """A type of road and its km/h. Of several, the first in the alphabet counts: OSMnx lists them in any order."""
    kind = min(re.findall(r"[a-z_]+", str(highway or "").lower()), default="other")
    if kind.endswith("_link"):
        return kind, max(SPEEDS.get(kind.removesuffix("_link"), 0) / 2, OTHER_SPEED)
    return kind, SPEEDS.get(_SAME_AS.get(kind, kind), OTHER_SPEED)
