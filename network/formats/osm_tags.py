"""What OpenStreetMap's tags mean for a van. They are read as OSRM's car profile reads them."""

import enum
import math
import re
from collections.abc import Mapping
from functools import lru_cache

import pandas as pd

Tags = Mapping[str, str]


class Access(enum.IntEnum):
    CLOSED = 0
    TO_A_DOOR = 1
    OPEN = 2


_MAIN_ROADS = ("motorway", "trunk", "primary", "secondary", "tertiary")
_ROADS = {
    *_MAIN_ROADS,
    *(f"{kind}_link" for kind in _MAIN_ROADS),
    *("unclassified", "residential", "living_street", "road", "service"),
}
# Not meant for cars, but driven slowly where a tag lets them in.
_BYWAYS = {"track", "pedestrian"}
# In km/h, without a `duration`.
FERRY_SPEEDS = {"ferry": 5.0, "shuttle_train": 10.0}

# From the narrowest to the widest. Of the keys with these, the first that is there decides.
_VEHICLES = ("motorcar", "motor_vehicle", "vehicle")
ACCESS_KEYS = (*_VEHICLES, "access")
RESTRICTION_KEYS = (*(f"restriction:{vehicle}" for vehicle in _VEHICLES), "restriction")
_BARRED = {"no", "agricultural", "forestry", "emergency", "military", "psv", "bus", "taxi", "foot", "bicycle"}
_ONLY_TO_A_DOOR = {"private", "destination", "delivery", "customers", "permit", "residents", "restricted", "unknown"}
_PASSABLE_BARRIERS = {
    *("no", "gate", "lift_gate", "entrance", "arch", "sally_port"),
    *("cattle_grid", "border_control", "toll_booth", "height_restrictor"),
}
# The metres and tonnes of OSRM's car.
_SIZE = {"maxheight": 2.0, "maxwidth": 1.9, "maxlength": 4.8, "maxweight": 2.0}
_SIZE |= {f"{key}:physical": _SIZE[key] for key in ("maxheight", "maxwidth")}
_UNITS = {"": 1.0, "m": 1.0, "cm": 0.01, "ft": 0.3048, "t": 1.0, "kg": 0.001, "lbs": 0.0004536, "st": 0.9072}
_METRIC = re.compile(rf"([0-9]+(?:[.,][0-9]{{1,2}})?) ?({'|'.join(_UNITS)})")
_FEET = re.compile(r"([0-9]{1,3})' ?(?:([0-9]{1,2})\")?")

STOPPING_KEYS = ("highway", "route", "motorroad", "tunnel")


def way_access(tags: Tags) -> tuple[Access, Access]:
    """A van's access along the way, and against it."""
    is_impassable = tags.get("impassable") == "yes" or "impassable" in (tags.get("status"), tags.get("smoothness"))
    if is_impassable or tags.get("area") == "yes" or _is_too_small(tags):
        return Access.CLOSED, Access.CLOSED
    is_one_way_by_kind = tags.get("highway") == "motorway" or tags.get("junction") in ("roundabout", "circular")
    one_way = _first(tags, *(f"oneway:{vehicle}" for vehicle in _VEHICLES), "oneway")
    one_way = (one_way or ("yes" if is_one_way_by_kind else "no")).lower()
    # A reversible road runs one way or the other by the hour, so it cannot be relied on.
    forward = Access.CLOSED if one_way in ("-1", "reverse", "reversible") else _access_towards(tags, "forward")
    backward = Access.CLOSED if one_way in ("yes", "true", "1", "reversible") else _access_towards(tags, "backward")
    return forward, backward


def _access_towards(tags: Tags, direction: str) -> Access:
    value = _first(tags, *(key + suffix for key in ACCESS_KEYS for suffix in (f":{direction}", "")))
    access, kind = _access(value), tags.get("highway")
    if tags.get("route") in FERRY_SPEEDS:
        is_for_walkers = value is None and _first(tags, "foot", "bicycle") not in (None, "no")
        return Access.CLOSED if is_for_walkers else access
    if kind == "service":
        is_closed = value == "private" or tags.get("service") == "emergency_access"
        return Access.CLOSED if is_closed else min(access, Access.TO_A_DOOR)
    if kind in _BYWAYS:
        lets_cars_in = _first(tags, *_VEHICLES) not in (None, "private")
        return min(access, Access.TO_A_DOOR) if lets_cars_in else Access.CLOSED
    return access if kind in _ROADS else Access.CLOSED


def node_access(tags: Tags) -> Access:
    """Whether a van may pass the node."""
    if _is_too_small(tags):
        return Access.CLOSED
    if (value := _first(tags, *ACCESS_KEYS)) is not None:
        return _access(value)
    barrier = tags.get("barrier", "no")
    is_flat = tags.get("kerb") in ("lowered", "flush") or (barrier == "kerb" and tags.get("highway") == "crossing")
    is_passable = barrier in _PASSABLE_BARRIERS or tags.get("bollard") == "rising" or is_flat
    return Access.OPEN if is_passable else Access.CLOSED


def _first(tags: Tags, *keys: str) -> str | None:
    return next((tags[key] for key in keys if tags.get(key)), None)


def _words(value: str) -> list[str]:
    return re.split(r"\s*[;,]\s*", value.strip().lower())


def _access(value: str | None) -> Access:
    """The access that a tag's value gives. Of several values, the most generous holds."""
    return max(
        Access.CLOSED if word in _BARRED else Access.TO_A_DOOR if word in _ONLY_TO_A_DOOR else Access.OPEN
        for word in _words(value or "yes")
    )


def _is_too_small(tags: Tags) -> bool:
    for key in _SIZE.keys() & tags.keys():
        if metric := _METRIC.fullmatch(tags[key]):
            limit = float(metric[1].replace(",", ".")) * _UNITS[metric[2]]
        elif feet := _FEET.fullmatch(tags[key]):
            limit = 0.3048 * (int(feet[1]) + int(feet[2] or 0) / 12)
        else:
            continue
        if 0 < limit < _SIZE[key]:
            return True
    return False


def is_open_water(tags: Tags) -> bool:
    """Whether the way is the middle line of water that nobody walks across."""
    return tags.get("waterway") in ("river", "canal") and _first(tags, "tunnel", "covered") in (None, "no")


def may_stop(tags: Mapping[str, object]) -> bool:
    """Whether riders may board along a road. Values may be lists, or their text, as OSMnx gives them."""
    return _may_stop(*(str(tags.get(key) or "") for key in STOPPING_KEYS))


@lru_cache(maxsize=1024)
def _may_stop(*values: str) -> bool:
    highway, route, motorroad, tunnel = (set(re.findall(r"[a-z_]+", value.lower())) for value in values)
    is_fast = any(kind == "motorway" or kind.endswith("_link") for kind in highway) or "yes" in motorroad
    return not (is_fast or route & FERRY_SPEEDS.keys() or tunnel - {"no", "false", "nan"})


def crossing_seconds(tags: Tags) -> float:
    """A ferry's `duration`: minutes, hh:mm, hh:mm:ss or ISO 8601. NaN without one."""
    text = tags.get("duration", "").strip()
    if re.fullmatch(r"[0-9]{1,4}(:[0-9]{1,2}){0,2}", text):
        numbers = list(map(int, text.split(":")))
        units = (60,) if len(numbers) == 1 else (3600, 60, 1)
        return sum(number * unit for number, unit in zip(numbers, units, strict=False)) or math.nan
    if re.fullmatch(r"P([0-9]{1,2}D)?T([0-9]{1,4}[HMS]){1,3}", text):
        return pd.Timedelta(text).total_seconds() or math.nan
    return math.nan


def turn_rule(tags: Tags) -> str | None:
    """The rule of a relation, such as "no_left_turn" or "only_straight_on"; None unless it restricts a van's turns."""
    if tags.get("type") not in RESTRICTION_KEYS:
        return None
    value = _first(tags, *RESTRICTION_KEYS) or ""
    is_exempt = not set(_VEHICLES).isdisjoint(_words(tags.get("except", "")))
    if is_exempt or not value.startswith(("no_", "only_")) or value.endswith("_on_red"):
        return None
    return value
