"""Puts the times of several tables on one clock: seconds from one zero.

The first table is the demand. Its days of travel say which day is meant by a clock time that has no date. A break's
clock time is in its vehicle's shift.
"""

import datetime
from collections.abc import Sequence
from zoneinfo import ZoneInfo

import numpy as np

from fleetform.dates import Bools, Floats, date_time, in_zone, instant_of, offsets_at, zone_of
from fleetform.ids import Ids
from fleetform.reading.moments import DAY
from fleetform.reading.numbered_times import FIRST_UNIX
from fleetform.reading.options import assume
from fleetform.reading.tables import Table
from fleetform.reading.times import CLOCK, DATED, NUMBER, OVER_MIDNIGHT, YEAR, TimeColumns, TimeReader, Times, cells_of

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
    """Express the given zero in the tables' zone. Without one, take the midnight before the first date-time."""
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
    _put_on_days(times, local.min(), local.max(), zero.tzinfo)


def seconds_from(times: Times, zero: datetime.datetime | None, numbers_from: datetime.datetime | None = None) -> Floats:
    """Put the times on the clock that starts at the zero. Plain numbers count from `numbers_from`, or the zero."""
    if zero is None:
        return times.value
    moved = 0.0 if numbers_from is None else instant_of(numbers_from) - instant_of(zero)
    since = times.instants() - instant_of(zero)
    # An instant is held to a quarter of a microsecond, which would show in the digits.
    rounded = np.where(instant_of(zero) == 0, since, since.round(6))
    return np.where(times.kind == DATED, rounded, times.value + moved)


def _only_unix_seconds(times: Times) -> bool:
    """Tell whether every time is a number, and those that are not 0 are Unix seconds, or larger and so no limit."""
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
    """Find the instants at which requests travel. One with a clock time that has no date is left out.

    A request travels at its stated pickup time. Without one it travels when it is made, unless it was booked ahead.
    """
    instants = np.where(demand.kind == NUMBER, demand.value + instant_of(zero), demand.instants())
    is_undated = demand.kind == CLOCK
    instants[is_undated] = np.nan
    made = instants[0]
    pickup = demand.first_of(instants, demand.starts[1:])
    first_limit = np.fmin.reduce(instants[demand.ends], axis=0, initial=np.inf)

    # These are both false where the time of making is not known.
    is_for_now = first_limit - made < _BOOKED_AHEAD
    means_no_limit = first_limit - made > YEAR
    is_booked = np.isfinite(first_limit) & ~is_for_now & ~means_no_limit
    travel = np.where(np.isnan(pickup), np.where(is_booked, first_limit, made), pickup)
    return np.asarray(travel[~np.isnan(travel) & ~is_undated.any(axis=0)])


def _put_on_days(times: Times, first: float, last: float, zone: datetime.tzinfo | None) -> None:
    """Put each row's clock times on a day, given that travel runs from the local time `first` to `last`."""
    is_clock = times.kind == CLOCK
    days, is_unclear = _days_of_rows(times, is_clock, first, last)
    dates = " to ".join(str(date_time(local, None)) for local in (first, last))
    is_first_of_row = is_clock & (np.cumsum(is_clock, axis=0) == 1)
    times.refuse(
        is_first_of_row & is_unclear,
        f"has no date, and the other times run from {dates}, so it could be on several days. Write its date too.",
    )

    # A refused cell is blank by now.
    is_clock = times.kind == CLOCK
    times.value[is_clock] = (times.value + days * DAY)[is_clock]
    times.kind[is_clock] = DATED
    if zone:
        times.put_in_zone(zone)


def _days_of_rows(times: Times, is_clock: Bools, first: float, last: float) -> tuple[Floats, Bools]:
    """Choose each row's day, and tell for which rows it is unclear. Ends after midnight move to the next day.

    A row that runs from the clock time `begins` to `ends` fits day d if it then overlaps the travel:

        d * DAY + ends >= first    and    d * DAY + begins <= last
    """
    passes_midnight = times.carry_over_midnight(np.asarray(is_clock.any(axis=0)), is_clock)
    clock_times = np.where(is_clock, times.value, np.nan)
    begins = np.nan_to_num(times.first_of(clock_times, reversed(times.starts)))
    ends = np.fmax.reduce(clock_times, axis=0)
    first_fitting_day = np.ceil((first - ends) / DAY)
    last_fitting_day = np.floor((last - begins) / DAY)
    fits_none = first_fitting_day > last_fitting_day
    fits_several = first_fitting_day < last_fitting_day

    first_day = first // DAY
    travel_is_on_one_day = first_day == last // DAY
    is_on_first_day = ~passes_midnight & travel_is_on_one_day
    # Only a request has a second start, its pickup time beside the time at which it is made.
    are_requests = len(times.starts) > 1
    if not are_requests:
        # A shift begins on the first day if it has no end, or if it misses the travel on every day.
        has_end = is_clock[times.ends].any(axis=0)
        is_on_first_day |= ~has_end | fits_none
    days = np.where(is_on_first_day | fits_none, first_day, first_fitting_day)
    return days, ~is_on_first_day & (fits_none | fits_several)


def place_in_shifts(breaks: Times, fleet: Times, has_no_shift: Bools, zero: datetime.datetime | None) -> None:
    """Put each break that is given by clock times on the one day on which it meets its vehicle's shift.

    A date in its row is that of the shift's start, so such a break may move to the next day, and to no other.
    """
    is_clock = (breaks.kind == CLOCK) | breaks.is_joined
    if not is_clock.any():
        return
    shifts = _local_shifts(fleet, zero)
    shifts[:, has_no_shift] = np.nan
    # The last column, which is blank, is for a vehicle that is unknown.
    shifts = np.column_stack([shifts, [np.nan, np.nan]])
    start, end = shifts[:, vehicle_rows(fleet.table, breaks.table.cells["vehicle"])]

    rows = is_clock.all(axis=0)
    is_undated = (breaks.kind == CLOCK).all(axis=0)
    earliest, latest = breaks.value.copy()
    latest[earliest - latest >= OVER_MIDNIGHT] += DAY
    days = np.ceil((start - latest) / DAY)
    meets_shift = earliest + days * DAY <= end
    meets_it_again = earliest + (days + 1) * DAY < end
    if zero is None:
        rows &= meets_shift & ((days == 0) | (days == 1))
    else:
        rows &= meets_shift & np.where(is_undated, ~meets_it_again, days == 1)

    breaks.value[:, rows] = (np.array([earliest, latest]) + days * DAY)[:, rows]
    if zero is not None:
        breaks.kind[:, rows] = DATED
        breaks.offset[:, rows] = np.nan
        if zero.tzinfo:
            breaks.put_in_zone(zero.tzinfo)


def _local_shifts(fleet: Times, zero: datetime.datetime | None) -> Floats:
    """The starts and the ends as the clocks show them. A shift without an end counts for half a day."""
    shifts = seconds_from(fleet, zero)[[0, fleet.columns.of_day.index("end")]]
    if zero is not None:
        shifts += instant_of(zero)
        known = ~np.isnan(shifts)
        shifts[known] += np.nan_to_num(offsets_at(zero.tzinfo, shifts[known]))
    shifts[1] = np.where(np.isnan(shifts[1]), shifts[0] + OVER_MIDNIGHT, shifts[1])
    return shifts


def vehicle_rows(fleet: Table, names: list[object]) -> list[int]:
    """The row of each of these vehicles; -1 for a name that is no vehicle's."""
    ids = Ids(fleet.cells["id"])
    return [-1 if name is None else ids.find(name) for name in names]
