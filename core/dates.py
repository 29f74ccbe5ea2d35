"""An instance's zero, the date-time of its second 0, and the zones that date-times are in.

An instant is a number of seconds since 1970 in UTC. A date-time without a zone counts as if it were in UTC.
"""

import datetime
from collections.abc import Callable
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fleetform.errors import InputError

Bools = NDArray[np.bool_]
Floats = NDArray[np.float64]

EPOCH = datetime.datetime(1970, 1, 1)
# The years 1 to 9999, less a few days for zones.
FIRST_INSTANT, LAST_INSTANT = -62_135_000_000, 253_402_000_000

# Every change of a zone's offset falls on a quarter of an hour.
_QUARTER = 900
# Many zones fit the same offsets. These name no city, and so claim no more than is known.
_WIDE_ZONES = ("CET", "WET", "EET", "EST5EDT", "CST6CDT", "MST7MDT", "PST8PDT")

# Instants, each with the seconds east of UTC that it was written with.
Offsets = set[tuple[float, float]]


def zone_named(name: object) -> ZoneInfo:
    try:
        return ZoneInfo(str(name))
    except (KeyError, ValueError, OSError):
        raise InputError(f'Unknown time zone "{name}". Name one such as Europe/Prague or UTC.') from None


def zone_of(zero: datetime.datetime | None) -> ZoneInfo | None:
    """Return the zone, if the date-time has one with rules for summer time, and not just an offset."""
    return zero.tzinfo if zero is not None and isinstance(zero.tzinfo, ZoneInfo) else None


def as_zero(given: object) -> datetime.datetime | None:
    """Make a date-time of the standard library's own type from any such object, a date, or ISO 8601 text."""
    if given is None:
        return None
    try:
        zero = datetime.datetime.fromisoformat(str(given))
    except ValueError:
        raise InputError(f"zero must be a date-time such as 2024-02-01T00:00:00, not {given!r}.") from None
    if not FIRST_INSTANT < instant_of(zero) < LAST_INSTANT:
        raise InputError(f"zero is out of range: {zero}.")
    zone = zone_of(given) if isinstance(given, datetime.datetime) else None
    return zero.astimezone(zone) if zone else zero


def in_zone(zero: datetime.datetime, zone: datetime.tzinfo) -> datetime.datetime:
    """Express a date-time in this zone. One without a zone is taken to be in it already."""
    return zero.astimezone(zone) if zero.tzinfo else zero.replace(tzinfo=zone)


def instant_of(moment: datetime.datetime) -> float:
    return (moment.replace(tzinfo=None) - EPOCH - (moment.utcoffset() or datetime.timedelta())).total_seconds()


def date_time(instant: float, zone: datetime.tzinfo | None) -> datetime.datetime:
    moment = EPOCH + datetime.timedelta(seconds=min(max(instant, FIRST_INSTANT), LAST_INSTANT))
    return moment.replace(tzinfo=datetime.UTC).astimezone(zone) if zone else moment


def fixed_zone(offset: float) -> datetime.timezone | None:
    """Make the zone of a fixed offset, or None if the offset is NaN."""
    return None if np.isnan(offset) else datetime.timezone(datetime.timedelta(seconds=offset))


def distinct_offsets(instants: Floats, offsets: Floats) -> Offsets:
    return set(zip((instants // _QUARTER * _QUARTER).tolist(), offsets.tolist(), strict=True))


def zone_that_fits(seen: Offsets) -> datetime.tzinfo | None:
    """Find a zone whose clocks show each instant as it was written, if there is any."""
    if len(offsets := {offset for _, offset in seen}) == 1:
        return fixed_zone(offsets.pop())
    known = available_timezones()
    names = [name for name in _WIDE_ZONES if name in known] + sorted(name for name in known if "/" in name)
    for zone in map(ZoneInfo, names):
        if all(_offset(date_time(instant, zone)) == offset for instant, offset in seen):
            return zone
    return None


def offsets_at(zone: datetime.tzinfo | None, instants: Floats) -> Floats:
    """Return the zone's seconds east of UTC at these instants; NaN without a zone."""
    return _by_quarter(instants, lambda instant: _offset(date_time(instant, zone)))


def offsets_of_local(zone: datetime.tzinfo, local: Floats) -> Floats:
    """Find the zone's offsets at times that its clocks show. A time that they skip, or show twice, gets NaN."""

    def offset(seconds: float) -> float:
        first, second = (_offset(date_time(seconds, None).replace(tzinfo=zone, fold=fold)) for fold in (0, 1))
        return first if first == second else np.nan

    return _by_quarter(local, offset)


def clock_times(zero: datetime.datetime, seconds: ArrayLike) -> NDArray[np.object_]:
    """Return the date-times so many seconds after the zero, as text to the nearest second; None for NaN."""
    instants = np.round(instant_of(zero) + np.asarray(seconds, dtype=np.float64))
    known = np.isfinite(instants)
    distinct, position = np.unique(instants[known], return_inverse=True)
    texts = np.full(len(instants), None, dtype=object)
    texts[known] = np.array([str(date_time(one, zero.tzinfo)) for one in distinct.tolist()], dtype=object)[position]
    return texts


def hours_text(seconds: float) -> str:
    """Write seconds as h:mm:ss. The hours may pass 24."""
    minutes, second = divmod(round(abs(seconds)), 60)
    return f"{'-' if seconds < 0 else ''}{minutes // 60}:{minutes % 60:02}:{second:02}"


def span_text(zero: datetime.datetime | None, first: float, last: float) -> str:
    """Write a span of an instance's clock, in seconds and as a reader would say it."""
    ends = map(hours_text, (first, last)) if zero is None else clock_times(zero, [first, last])
    return "{} to {}".format(*ends) + f" ({first:,.10g} to {last:,.10g} s)"


def _offset(moment: datetime.datetime) -> float:
    offset = moment.utcoffset()
    return np.nan if offset is None else offset.total_seconds()


def _by_quarter(times: Floats, offset: Callable[[float], float]) -> Floats:
    quarters, position = np.unique(times // _QUARTER, return_inverse=True)
    return np.array([offset(quarter * _QUARTER) for quarter in quarters.tolist()], dtype=np.float64)[position]
