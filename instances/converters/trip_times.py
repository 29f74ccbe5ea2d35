"""The times of a source's trips, which come a piece at a time, and the clock that they share with its fleet."""

import datetime
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from fleetform.dates import Offsets, date_time, fixed_zone, instant_of, offsets_at, offsets_of_local, zone_that_fits
from fleetform.errors import InputError, require_number
from fleetform.instances import doubts
from fleetform.instances.breaks import BREAK_TIMES
from fleetform.instances.columns import REQUEST_TIMES, VEHICLE_TIMES, lacks_time
from fleetform.instances.timing import OnOneClock, local_zone, on_one_clock, option_zone, written_offsets
from fleetform.jit import Floats
from fleetform.reading.moments import DAY, Moment, MomentReader
from fleetform.reading.numbered_times import unix_seconds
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
)

# In a frame of trips, the seconds east of UTC of a trip's time. Times with a date are instants.
OFFSET = "offset"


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
        self._is_beside_clock |= doubts.has_clock_times(times)
        doubts.require_clear_durations(times, self._is_beside_clock)
        doubts.require_clear_clock(times, self._is_beside_clock)
        if self._reader.zone is None:
            self._offsets |= written_offsets(times)
            if times.is_unix.any():
                assume(f"{piece.name}: its Unix times are shown in UTC. For local clock times, name the --time-zone.")
        dated = times.kind == DATED
        if self.is_dated is None and len(piece):
            doubts.require_plain_seconds(times)
            self.is_dated = bool(dated.any())
            self._offset = float(times.offset[dated][0]) if self.is_dated else np.nan
        if self.is_dated:
            times.refuse(~dated & (times.kind != BLANK), "has no date, and other times have.")
        else:
            times.refuse(dated, "has a date, and other times have none.")
            times.refuse(times.value < 0, "is negative.")
        piece.refuse(lacks_time(piece), f"{piece.title('time')} is empty. Fill it in, or remove the row.")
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
            doubts.require_clear_clock(times, self._is_beside_clock)
        demand = self._as_times(requests, offsets)
        zone = self._reader.zone or local_zone(self._offsets, requests.name)
        if zone:
            demand.put_in_zone(zone)
        period = self.limit("from", start)
        zero = self._zero(demand, period, zone)
        if zero is not None and zero.tzinfo == datetime.UTC:
            for times in (shifts, pauses):
                doubts.require_zone_for_clock(times)
        if zero is not None and period is None:
            doubts.require_clear_seconds(shifts, zero, np.nanmax(demand.instants()) - instant_of(zero))
        elif zero is not None and (shifts.value[shifts.kind == NUMBER] > 0).any():
            assume(f"{fleet.name}: its seconds count from --from, which is {zero}.")
        zero, tables = on_one_clock([demand, shifts, pauses], zero, beside_clock=self._is_beside_clock)
        return zero, [replace(table.with_columns(), time_unit=STORED) for table in tables]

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
