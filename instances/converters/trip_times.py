"""The times of a source's trips, which come a piece at a time, and the clock that they share with its fleet."""

import datetime
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from fleetform.dates import Offsets, date_time, fixed_zone, instant_of, offsets_at, offsets_of_local, zone_that_fits
from fleetform.errors import InputError, require_number
from fleetform.instances.breaks import BREAK_TIMES
from fleetform.instances.columns import REQUEST_TIMES, VEHICLE_TIMES, lacks_time
from fleetform.instances.durations import has_clock_times, require_clear_durations
from fleetform.instances.timing import OnOneClock, local_zone, on_one_clock, option_zone, written_offsets
from fleetform.jit import Floats
from fleetform.reading.moments import DAY, Moment, MomentReader
from fleetform.reading.numbered_times import HHMM, POINTED_CLOCK, SERIAL, are_serial, unix_seconds
from fleetform.reading.options import assume
from fleetform.reading.tables import Table
from fleetform.reading.times import (
    BLANK,
    CLOCK,
    DATE,
    DATED,
    NUMBER,
    STORED,
    TimeReader,
    Times,
    cells_of,
    unit_in_doubt,
    unit_of,
)

# In a frame of trips, the seconds east of UTC of a trip's time. Times with a date are instants.
OFFSET = "offset"
_DAYS_OF_A_MONTH = 31
_LAST_HOUR, _LAST_HHMM = 24, 2400
_SMALL_HOUR = re.compile(r"[1-6]:[0-5][0-9](:[0-5][0-9])?")


class TripTimes:
    """Reads the trips' times piece by piece. `cells` gives them all, in case day and month must be told apart."""

    def __init__(self, cells: Callable[[], Iterable[Any]] = list) -> None:
        self._cells = cells
        self._fleet_cells: list[Any] = []
        self._reader = TimeReader(lambda: chain(cells(), self._fleet_cells), option_zone())
        self.is_dated: bool | None = None  # None until a trip has been read
        self._offset = np.nan  # of the first date-time
        self._offsets: Offsets = set()
        self._has_clock_times = False
        self._is_beside_clock = False
        self._has_date_column = False

    def read(self, piece: Table) -> Times:
        """Read a piece's times, and leave the faults in the table. All of a source's times have a date, or none."""
        times = self._reader.read(piece, REQUEST_TIMES)
        self._is_beside_clock |= has_clock_times(times)
        require_clear_durations(times, self._is_beside_clock)
        _require_clear_clock(times, self._is_beside_clock)
        if self._reader.zone is None:
            self._offsets |= written_offsets(times)
            if times.is_unix.any():
                assume(f"{piece.name}: its Unix times are shown in UTC. For local clock times, name the --time-zone.")
        dated = times.kind == DATED
        if self.is_dated is None and len(piece):
            _require_plain_seconds(times)
            self.is_dated = bool(dated.any())
            self._offset = float(times.offset[dated][0]) if self.is_dated else np.nan
        if self.is_dated:
            times.refuse(~dated & (times.kind != BLANK), "has no date, and other times have.")
        else:
            times.refuse(dated, "has a date, and other times have none.")
            times.refuse(times.value < 0, "is negative.")
        piece.refuse(lacks_time(piece), lambda _: f"{piece.title('time')} is empty. Fill it in, or remove the row.")
        self._has_clock_times |= bool((times.kind == CLOCK).any())
        self._has_date_column |= piece.has(DATE) and bool(times.is_joined.any())
        return times

    def columns(self, times: Times) -> dict[str, Floats]:
        """These times as columns for a frame of trips."""
        offsets = times.offset[np.argmax(times.kind != BLANK, axis=0), np.arange(len(times.table))]
        named = zip(REQUEST_TIMES.of_day, times.instants(), strict=True)
        return {name: cells for name, cells in named if name in times.table.cells} | {OFFSET: offsets}

    def limit(self, name: str, given: Any) -> Moment | None:
        """Read --from or --to. With a date, its `seconds` are an instant, and its `day` is 0."""
        if given is None:
            return None
        moment = MomentReader(lambda: chain([given], self._cells())).read(given, lambda: f"--{name}")
        if moment is None:
            try:
                require_number(name, float(given), most=1e19)
            except (TypeError, ValueError):
                raise InputError(
                    f'--{name} "{given}" is not seconds, a time such as 18:00, or 2024-02-01 18:00.'
                ) from None
            instant = unix_seconds(np.array([float(given)]))[0]
            return Moment(None, float(given)) if np.isnan(instant) else Moment(0, instant)
        if moment.day is None:
            return moment
        local = moment.day * DAY + moment.seconds
        return Moment(0, local - (self._offset_of(local) if moment.offset is None else moment.offset))

    def _offset_of(self, local: float) -> float:
        """The offset from UTC of a time without a zone, which is taken to be in that of the trips."""
        zone = self._reader.zone or (zone_that_fits(self._offsets) if self._offsets else None)
        offset = offsets_of_local(zone, np.array([local]))[0] if zone else np.nan
        return float(np.nan_to_num(self._offset if np.isnan(offset) else offset))

    def with_fleet(
        self, requests: Table, offsets: "pd.Series[float] | None", fleet: Table, breaks: Table, start: Any
    ) -> OnOneClock:
        """The tables of the trips kept, of the fleet and of its breaks, on one clock.

        `offsets` are those of the trips, by line. `start` is that of the period, as it was given.
        """
        self._fleet_cells = list(cells_of((fleet, VEHICLE_TIMES), (breaks, BREAK_TIMES)))
        shifts = self._reader.read(fleet, VEHICLE_TIMES)
        pauses = self._reader.read(breaks, BREAK_TIMES)
        for times in (shifts, pauses):
            _require_clear_clock(times, self._is_beside_clock)
        demand = self._as_times(requests, offsets)
        zone = self._reader.zone or local_zone(self._offsets, requests.name)
        if zone:
            demand.put_in_zone(zone)
        period = self.limit("from", start)
        zero = self._zero(demand, period, zone)
        if zero is not None and zero.tzinfo == datetime.UTC:
            for times in (shifts, pauses):
                _require_zone_for_clock(times)
        if zero is not None and period is None:
            _require_clear_seconds(shifts, zero, np.nanmax(demand.instants()) - instant_of(zero))
        elif zero is not None and (shifts.value[shifts.kind == NUMBER] > 0).any():
            assume(f"{fleet.name}: its seconds count from --from, which is {zero}.")
        clocked = on_one_clock([demand, shifts, pauses], zero, beside_clock=self._is_beside_clock)
        return clocked._replace(tables=[replace(table.with_columns(), time_unit=STORED) for table in clocked.tables])

    def _as_times(self, requests: Table, offsets: "pd.Series[float] | None") -> Times:
        times = Times.blank(replace(requests.with_columns(), time_unit=STORED), REQUEST_TIMES)
        kind = DATED if self.is_dated else CLOCK if self._has_clock_times else NUMBER
        if self.is_dated and offsets is not None:
            times.offset[:] = offsets.reindex(list(requests.row_names)).to_numpy()
        for column, name in enumerate(REQUEST_TIMES.of_day):
            times.value[column] = requests.numbers_among(name) + np.nan_to_num(times.offset[column])
        times.kind[~np.isnan(times.value)] = kind
        return times

    def _zero(self, demand: Times, period: Moment | None, zone: datetime.tzinfo | None) -> datetime.datetime | None:
        """The period's start, or else the first trip. With a column of dates or of appointments, it is midnight."""
        if not self.is_dated or not len(demand.table):
            return None
        is_booked_ahead = bool(np.isnan(demand.instants()[0]).any())
        instants = np.nanmin(demand.instants(), axis=0) if is_booked_ahead else demand.instants()[0]
        first = int(np.argmin(instants))
        instant = float(instants[first])
        zone = zone or fixed_zone(demand.offset[0, first])
        if period and period.day is not None:
            return date_time(period.seconds, zone)
        if period or self._has_date_column or is_booked_ahead:
            local = instant + np.nan_to_num(offsets_at(zone, np.array([instant]))[0])
            local -= (local - (period.seconds if period else 0)) % DAY
            return date_time(local, None).replace(tzinfo=zone)
        return date_time(round(instant, 6), zone)


def _require_clear_clock(times: Times, beside_clock: bool) -> None:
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


def _require_plain_seconds(times: Times) -> None:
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


def _require_zone_for_clock(times: Times) -> None:
    """Refuse clock times beside Unix times or times in UTC, which do not tell the drivers' local clock."""
    if ((times.kind == CLOCK) | (times.is_joined & np.isnan(times.offset))).any():
        raise InputError(
            f"{times.table.name}: the trips are in UTC, so its clock times could be in UTC or local. Name their zone, "
            "as in --time-zone Europe/Prague or --time-zone UTC."
        )


def _require_clear_seconds(shifts: Times, zero: datetime.datetime, last_trip: float) -> None:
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
