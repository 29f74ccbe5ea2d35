"""Puts the times of several tables on one clock: seconds from one zero.

The first table is the demand. Its days of travel say which day is meant by a clock time that has no date.
"""

import datetime
from collections.abc import Sequence
from zoneinfo import ZoneInfo

import numpy as np

from fleetform.dates import Floats, date_time, in_zone, instant_of, offsets_at, zone_of
from fleetform.reading.moments import DAY
from fleetform.reading.numbered_times import FIRST_UNIX
from fleetform.reading.options import assume
from fleetform.reading.tables import Table
from fleetform.reading.times import CLOCK, DATED, NUMBER, YEAR, TimeColumns, TimeReader, Times, cells_of

# A request with a limit further ahead than this was booked for then.
_BOOKED_AHEAD = 3 * 3600.0


def read_times(
    tables: Sequence[tuple[Table, TimeColumns]], zero: datetime.datetime | None, zone: ZoneInfo | None = None
) -> list[Times]:
    reader = TimeReader(lambda: cells_of(*tables), zone or zone_of(zero), None if zero is None else instant_of(zero))
    return [reader.read(table, columns) for table, columns in tables]


def choose_zero(
    found: Sequence[Times], zero: datetime.datetime | None, zone: datetime.tzinfo | None
) -> datetime.datetime | None:
    """The zero that is given, in the tables' zone. Without one, the midnight before the first date-time, if any."""
    if zero is not None:
        return in_zone(zero, zone) if zone else zero
    instants = _dated(found)
    if not len(instants):
        return None
    if all(_only_unix_seconds(times) for times in found):
        # Such tables are on one clock already, and keep their numbers.
        return date_time(0, zone)
    return date_time(instants.min(), zone).replace(hour=0, minute=0, second=0, microsecond=0, fold=0)


def give_dates(times: Times, found: Sequence[Times], zero: datetime.datetime) -> None:
    """Turn each clock time of one table that is still without a date into a date-time."""
    if not (times.kind == CLOCK).any():
        return
    if zero.tzinfo == datetime.UTC:
        assume(f"{times.table.name}: its clock times are taken to be in UTC. If they are local, name the --time-zone.")
    instants = _travel(found[0], zero)
    if not len(instants):
        instants = _dated(found) if len(_dated(found)) else np.array([instant_of(zero)])
        # A shift that ends at midnight does not reach into the next day.
        instants = np.maximum(instants - 1e-3, instants.min())
    local = instants + np.nan_to_num(offsets_at(zero.tzinfo, instants))
    _place(times, local.min(), local.max(), zero.tzinfo)


def seconds_from(times: Times, zero: datetime.datetime | None, numbers_from: datetime.datetime | None = None) -> Floats:
    """The times on the clock that starts at the zero. Plain numbers count from `numbers_from`, by default the zero."""
    if zero is None:
        return times.value
    moved = 0.0 if numbers_from is None else instant_of(numbers_from) - instant_of(zero)
    since = times.instants() - instant_of(zero)
    # An instant is held to a quarter of a microsecond, which would show in the digits.
    rounded = np.where(instant_of(zero) == 0, since, since.round(6))
    return np.where(times.kind == DATED, rounded, times.value + moved)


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


def _dated(found: Sequence[Times]) -> Floats:
    return np.concatenate([times.instants()[times.kind == DATED] for times in found])


def _travel(demand: Times, zero: datetime.datetime) -> Floats:
    """The instants at which the requests with a known date travel. Seconds have one, since they count from the zero."""
    instants = np.where(demand.kind == NUMBER, demand.value + instant_of(zero), demand.instants())
    instants[demand.kind == CLOCK] = np.nan
    known = instants[0]
    limit = np.fmin.reduce(instants[demand.ends], axis=0, initial=np.inf)
    is_booked = np.isfinite(limit) & ~(limit - known < _BOOKED_AHEAD) & ~(limit - known > YEAR)
    travel = demand.first_of(instants, demand.starts[1:])
    travel = np.where(np.isnan(travel), np.where(is_booked, limit, known), travel)
    return np.asarray(travel[~np.isnan(travel) & ~(demand.kind == CLOCK).any(axis=0)])


def _place(times: Times, first: float, last: float, zone: datetime.tzinfo | None) -> None:
    """Each row's clock times go on the day of travel. Of several days, just one may meet the span of local times."""
    clock = times.kind == CLOCK
    rows = np.asarray(clock.any(axis=0))
    wraps = times.carry_over_midnight(rows, clock)
    values = np.where(clock, times.value, np.nan)
    begins = np.nan_to_num(times.first_of(values, reversed(times.starts)))
    ends = np.fmax.reduce(values, axis=0)
    first_meeting = np.ceil((first - ends) / DAY)
    last_meeting = np.floor((last - begins) / DAY)

    first_day = first // DAY
    is_settled = np.full(len(rows), first_day == last // DAY) & ~wraps
    if len(times.starts) == 1:
        # A shift without an end begins on the first day, and goes on.
        is_settled |= ~clock[times.ends].any(axis=0)
    days = np.where(is_settled | (first_meeting > last_meeting), first_day, first_meeting)
    is_unclear = ~is_settled & (first_meeting < last_meeting)
    if len(times.starts) > 1:
        is_unclear |= ~is_settled & (first_meeting > last_meeting)
    dates = " to ".join(str(date_time(local, None)) for local in (first, last))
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
