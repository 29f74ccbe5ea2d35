"""Refuses times and durations that could be read in two ways, and warns of shifts that seem to be on another day."""

import datetime
import re

import numpy as np

from fleetform.dates import (
    span_text,
)
from fleetform.errors import InputError
from fleetform.ids import id_text
from fleetform.instances.columns import VEHICLE_TIMES
from fleetform.jit import Floats
from fleetform.reading.numbered_times import HHMM, POINTED_CLOCK, SERIAL, are_serial
from fleetform.reading.options import assume
from fleetform.reading.times import (
    CLOCK,
    NUMBER,
    Times,
    unit_in_doubt,
    unit_of,
)

_DAYS_OF_A_MONTH = 31
_LAST_HOUR, _LAST_HHMM = 24, 2400
_SMALL_HOUR = re.compile(r"[1-6]:[0-5][0-9](:[0-5][0-9])?")
# By column: from so many on, a number is too long as minutes to be meant so.
_SURELY_SECONDS = {
    "service_time": 30,
    "pickup_service": 30,
    "dropoff_service": 30,
    "max_ride": 300,
    "duration": 300,
    "max_duration": 1500,
}


def has_clock_times(times: Times) -> bool:
    """Whether any times are written as people write them. Date-time objects and Unix times do not count."""
    return any(isinstance(cell, str) for cell in times.cells((times.kind > NUMBER) & ~times.is_unix))


def require_clear_durations(times: Times, beside_clock: bool) -> None:
    """Refuse a column of short bare durations, if some table of the source has clock times or dates.

    It is no bad row, since the whole column is in doubt.
    """
    table = times.written
    counts_in_seconds = (times.kind == NUMBER).any() and not has_clock_times(times)
    if not beside_clock or counts_in_seconds:
        return
    for name in times.columns.durations:
        numbers = table.numbers_among(name)
        rows = np.flatnonzero(numbers > 0)
        if not len(rows) or unit_of(table, name, is_duration=True) not in (None, HHMM, SERIAL):
            continue
        # One large number may stand for "no limit", and settles nothing.
        row = int(rows[np.argsort(numbers[rows], kind="stable")[(len(rows) - 1) // 2]])
        if numbers[row] < _SURELY_SECONDS.get(name, 0):
            cell = id_text(table.cells[name][row])
            raise InputError(
                f'{table.place(row)}: beside clock times, {table.title(name)} "{cell}" could be seconds, minutes or '
                f'hours. Write the unit in each cell, as in "{cell} min" or "{cell} h", '
                "or name that of all plain numbers with --time-unit."
            )


def require_clear_clock(times: Times, beside_clock: bool) -> None:
    """Refuse 1110 or 13 among clock times, which is hardly seconds, and a bare 1:10 among those with AM and PM."""
    table = times.written
    has_own_clock = has_clock_times(times)
    if not (has_own_clock or beside_clock):
        return
    most_in_doubt = _LAST_HHMM if has_own_clock else _LAST_HOUR
    texts = {name: table.cells.get(name, ()) for name in times.columns.of_day}
    has_halves = any(str(cell).lower().endswith(("pm", "p.m.")) for cells in texts.values() for cell in cells)
    for name, cells in texts.items():
        numbers = table.numbers_among(name)
        rows = np.flatnonzero((numbers > 0) & (numbers <= most_in_doubt)).tolist()
        if rows and not unit_of(table, name, is_duration=False):
            raise InputError(
                f'{table.place(rows[0])}: beside clock times, {table.title(name)} "{cells[rows[0]]}" could be seconds, '
                "hours, or hours and minutes. Write it as a clock time, or name its --time-unit."
            )
        if has_halves:
            is_bare = np.array([bool(_SMALL_HOUR.fullmatch(str(cell))) for cell in cells], dtype=np.bool_)
            table.refuse_cells(name, is_bare, "has no AM or PM, and other times have.")


def require_plain_seconds(times: Times) -> None:
    """Refuse fractions within half a minute. In a table of trips, they are more likely hours or days."""
    numbers = times.kind == NUMBER
    for column, name in enumerate(times.columns.of_day):
        if numbers[column].any() and unit_of(times.table, name, is_duration=False):
            numbers[column] = False
    values = times.value[numbers]
    if not (values % 1).any() or np.ptp(values) > _DAYS_OF_A_MONTH:
        return
    if are_serial(values).all():
        raise unit_in_doubt(times, numbers, SERIAL)
    if all(POINTED_CLOCK.fullmatch(str(cell)) for cell in times.cells(numbers)):
        raise unit_in_doubt(times, numbers, HHMM)


def require_zone_for_clock(times: Times) -> None:
    """Refuse clock times beside Unix times or times in UTC, which do not tell the drivers' local clock."""
    if ((times.kind == CLOCK) | (times.is_joined & np.isnan(times.offset))).any():
        raise InputError(
            f"{times.table.name}: the trips are in UTC, so its clock times could be in UTC or local. Name their zone, "
            "as in --time-zone Europe/Prague or --time-zone UTC."
        )


def require_clear_seconds(shifts: Times, zero: datetime.datetime, last_trip: float) -> None:
    """Refuse shifts in seconds beside dated trips, if they could count from the first trip or from midnight."""
    since_midnight = (zero - zero.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds()
    seconds = np.where(shifts.kind == NUMBER, shifts.value, np.nan)
    starts = np.nan_to_num(seconds[0])
    ends = np.nan_to_num(seconds[VEHICLE_TIMES.of_day.index("end")], nan=np.inf)
    is_always_there = (starts == 0) & (ends >= since_midnight + last_trip)
    if since_midnight == 0 or is_always_there.all():
        return
    if (ends >= since_midnight).any():
        raise InputError(
            f"{shifts.table.name}: its times are seconds, which could count from midnight or from the first trip, at "
            f"{zero}. Write them as clock times such as 07:00, or say with --from when second 0 is."
        )
    assume(f"{shifts.table.name}: its seconds count from the first trip, at {zero}.")


def doubt_shifts(demand: Times, fleet: Times, trips: Floats, shifts: Floats, zero: datetime.datetime) -> None:
    """Warn of shifts that are all over before the first trip. They are far more likely on the wrong day."""
    travel = demand.first_of(trips, reversed(demand.starts))
    ends = shifts[fleet.columns.of_day.index("end")]
    if not len(ends) or np.isnan(travel).all():
        return
    if ends.max() < np.nanmin(travel):
        assume(
            f"No vehicle is on duty when the requests travel. The shifts run from "
            f"{span_text(zero, np.nan_to_num(shifts[0]).min(), ends.max())}, and the requests from "
            f"{span_text(zero, np.nanmin(travel), np.nanmax(travel))}."
        )
