"""Puts the times of several tables on one clock: seconds from one zero.

The first table is the demand. Its days of travel say which day is meant by a clock time that has no date.
"""

import datetime
from collections.abc import Sequence
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from fleetform.dates import Bools, Floats, date_time, fixed_zone, in_zone, instant_of, offsets_at, zone_of
from fleetform.errors import InputError
from fleetform.reading.moments import DAY
from fleetform.reading.numbered_times import FIRST_UNIX
from fleetform.reading.options import assume
from fleetform.reading.tables import Table
from fleetform.reading.times import CLOCK, DATED, NUMBER, YEAR, TimeColumns, TimeReader, Times, cells_of

# A request with a limit further ahead than this was booked for then.
_BOOKED_AHEAD = 3 * 3600.0


class Span(NamedTuple):
    """On the local clock, in seconds since 1970."""

    first: float
    last: float
    offset: float  # NaN without a zone
    has_one_offset: bool


def read_times(
    tables: Sequence[tuple[Table, TimeColumns]], zero: datetime.datetime | None, zone: ZoneInfo | None = None
) -> list[Times]:
    reader = TimeReader(lambda: cells_of(*tables), zone or zone_of(zero), None if zero is None else instant_of(zero))
    return reader.read(*tables)


def choose_zero(
    found: Sequence[Times], zero: datetime.datetime | None, zone: ZoneInfo | None
) -> datetime.datetime | None:
    """The zero that is given, in the tables' zone. Without one, the midnight before the first date-time, if any."""
    if zero is not None:
        return in_zone(zero, zone) if zone else _in_zone_of_tables(zero, found)
    if not any((times.kind == DATED).any() for times in found):
        return None
    if all(_only_unix_seconds(times) for times in found):
        # Such tables are on one clock already, and keep their numbers.
        return date_time(0, zone or datetime.UTC)
    instants, offsets = _dated(found)
    first = date_time(instants.min(), zone or fixed_zone(_first_offset(instants, offsets)))
    return first.replace(hour=0, minute=0, second=0, microsecond=0, fold=0)


def give_dates(found: Sequence[Times], zero: datetime.datetime) -> None:
    """Turn each clock time that is still without a date into a date-time."""
    if not any((times.kind == CLOCK).any() for times in found):
        return
    span = _travel(found[0], zero) or _all_dates(found, zero)
    for times in found:
        if (times.kind == CLOCK).any():
            _place(times, span, zone_of(zero))


def earliest_before(found: Sequence[Times], zero: datetime.datetime, may_be_past: Bools) -> datetime.datetime:
    """The zero, or the first date-time if that is earlier. Rows of the demand that `may_be_past` do not count."""
    first = instant_of(zero)
    for times in found:
        counts = times.kind == DATED
        if times is found[0]:
            counts &= ~may_be_past
        first = min(first, times.instants()[counts].min(initial=first))
    return zero if first == instant_of(zero) else date_time(first, zero.tzinfo)


def seconds_from(times: Times, zero: datetime.datetime | None, numbers_from: datetime.datetime | None = None) -> Floats:
    """The times on the clock that starts at the zero. Plain numbers count from `numbers_from`, by default the zero."""
    if zero is None:
        return times.value
    moved = 0.0 if numbers_from is None else instant_of(numbers_from) - instant_of(zero)
    since = times.instants() - instant_of(zero)
    # An instant is held to a quarter of a microsecond, which would show in the digits.
    rounded = np.where(instant_of(zero) == 0, since, since.round(6))
    return np.where(times.kind == DATED, rounded, times.value + moved)


def on_own_clock(table: Table, columns: TimeColumns) -> Table:
    """A table that stands alone, with its times in seconds."""
    found = read_times([(table, columns)], None)
    zero = choose_zero(found, None, None)
    if zero is not None:
        give_dates(found, zero)
    return found[0].as_table(seconds_from(found[0], zero))


def _only_unix_seconds(times: Times) -> bool:
    """Whether every time is a number, and those that are not 0 are Unix seconds, or larger and so no limit."""
    if ((times.kind > NUMBER) & ~times.is_unix).any():
        return False
    for column, name in enumerate(times.columns.of_day):
        numbers = times.table.numbers_among(name)
        in_another_unit = times.is_unix[column] & (numbers != times.value[column])
        ends_early = column in times.ends and ((numbers > 0) & (numbers < FIRST_UNIX)).any()
        if in_another_unit.any() or ends_early:
            return False
    return True


def _dated(found: Sequence[Times]) -> tuple[Floats, Floats]:
    """The instants of all date-times, and their offsets. Unix times have none of their own, if others are there."""
    instants = np.concatenate([times.instants()[times.kind == DATED] for times in found])
    offsets = np.concatenate([times.offset[times.kind == DATED] for times in found])
    is_unix = np.concatenate([times.is_unix[times.kind == DATED] for times in found])
    if is_unix.any() and not is_unix.all():
        offsets[is_unix] = _first_offset(instants[~is_unix], offsets[~is_unix])
    return instants, offsets


def _first_offset(instants: Floats, offsets: Floats) -> float:
    return float(offsets[instants.argmin()])


def _in_zone_of_tables(zero: datetime.datetime, found: Sequence[Times]) -> datetime.datetime:
    """Date-times without a zone are in that of the zero. A zero without one cannot take those that name theirs."""
    for times in found:
        dated = times.kind == DATED
        if zero.tzinfo:
            times.offset[dated & np.isnan(times.offset)] = offsets_at(zero.tzinfo, np.array([instant_of(zero)]))[0]
        elif (dated & ~np.isnan(times.offset) & ~times.is_unix).any():
            raise InputError(
                f"{times.table.name}: its times name a time zone, but the instance's zero, {zero}, does not. "
                "Write both alike, or name the instance's time zone."
            )
    return zero


def _travel(demand: Times, zero: datetime.datetime) -> Span | None:
    """When the requests with a known date travel. Seconds have one, since they count from the zero."""
    instants = np.where(demand.kind == NUMBER, demand.value + instant_of(zero), demand.instants())
    instants[demand.kind == CLOCK] = np.nan
    known = instants[0]
    limit = np.fmin.reduce(instants[demand.ends], axis=0, initial=np.inf)
    is_booked = np.isfinite(limit) & ~(limit - known < _BOOKED_AHEAD) & ~(limit - known > YEAR)
    travel = demand.first_of(instants, demand.starts[1:])
    travel = np.where(np.isnan(travel), np.where(is_booked, limit, known), travel)
    rows = ~np.isnan(travel) & ~(demand.kind == CLOCK).any(axis=0)
    if not rows.any():
        return None
    own = demand.first_of(np.where(demand.is_unix, np.nan, demand.offset), [*range(1, len(instants)), 0])
    return _span(travel[rows], own[rows], zero)


def _all_dates(found: Sequence[Times], zero: datetime.datetime) -> Span:
    instants, offsets = _dated(found)
    if not len(instants):
        instants, offsets = np.array([instant_of(zero)]), np.array([np.nan])
    span = _span(instants, offsets, zero)
    # A shift that ends at midnight does not reach into the next day.
    return span._replace(last=max(span.first, span.last - 1e-3))


def _span(instants: Floats, offsets: Floats, zero: datetime.datetime) -> Span:
    offsets = np.where(np.isnan(offsets), offsets_at(zero.tzinfo, instants), offsets)
    local = instants + np.nan_to_num(offsets)
    return Span(local.min(), local.max(), float(offsets[0]), len(np.unique(offsets)) == 1)


def _place(times: Times, span: Span, zone: ZoneInfo | None) -> None:
    """Each row's clock times go on the day of travel. Of several days, just one may meet the span."""
    clock = times.kind == CLOCK
    rows = np.asarray(clock.any(axis=0))
    if zone is None and not span.has_one_offset:
        times.refuse(clock, "has no zone, and the other times are in several. Name the zone with --time-zone.")
        return
    wraps = times.carry_over_midnight(rows, clock)
    values = np.where(clock, times.value, np.nan)
    begins = np.nan_to_num(times.first_of(values, reversed(times.starts)))
    ends = np.fmax.reduce(values, axis=0)
    first_meeting = np.ceil((span.first - ends) / DAY)
    last_meeting = np.floor((span.last - begins) / DAY)

    first_day = span.first // DAY
    is_settled = np.full(len(rows), first_day == span.last // DAY) & ~wraps
    if len(times.starts) == 1:
        # A shift without an end begins on the first day, and goes on.
        is_settled |= ~clock[times.ends].any(axis=0)
    days = np.where(is_settled | (first_meeting > last_meeting), first_day, first_meeting)
    is_unclear = ~is_settled & (first_meeting < last_meeting)
    if len(times.starts) > 1:
        is_unclear |= ~is_settled & (first_meeting > last_meeting)
    dates = " to ".join(str(date_time(local, None)) for local in (span.first, span.last))
    first_cell = clock & (np.cumsum(clock, axis=0) == 1)
    times.refuse(
        first_cell & is_unclear,
        f"has no date, and the other times run from {dates}, so it could be on several days. Write its date too.",
    )

    clock &= times.kind == CLOCK
    times.value[clock] = (times.value + days * DAY)[clock]
    times.kind[clock] = DATED
    if zone:
        times.put_in_zone(zone)
    else:
        times.offset[clock] = span.offset
    if (placed := rows & ~is_unclear).any():
        names = " or ".join(str(date_time(day * DAY, None).date()) for day in np.unique(days[placed]))
        if where := zone or fixed_zone(span.offset):
            names += f", in {where}"
        assume(f"{times.table.name}: clock times without a date are taken to be on {names}.")
