"""The time columns of one table, whatever their spelling. `timeline.py` puts several tables on one clock."""

import datetime
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from fleetform.dates import Bools, Floats, offsets_at, offsets_of_local
from fleetform.errors import InputError
from fleetform.ids import id_text
from fleetform.reading import numbered_times as numbered
from fleetform.reading.moments import DAY, MomentReader
from fleetform.reading.numbered_times import HHMM, SERIAL
from fleetform.reading.options import SECONDS, current
from fleetform.reading.tables import REFUSED, Table

DATE = "date"
# A table's `time_unit` where its numbers are known to be seconds on the instance's clock, however they look.
STORED = "stored"
# What a cell is. A faulty cell counts as blank.
BLANK, NUMBER, CLOCK, DATED = range(4)

# An end that is so much before its start is on the next day, as in a shift from 22:00 to 06:00.
OVER_MIDNIGHT = DAY / 2
# A limit further than this from every date stands for "no limit".
YEAR = 366 * DAY

_NO_TIME = "is not a number, nor a time such as 08:30:00 or 2024-02-01 08:30:00+01:00"


class TimeColumns(NamedTuple):
    """A row begins at the last of its `starts` that is filled, and its `ends` come after that."""

    starts: tuple[str, ...]
    ends: tuple[str, ...] = ()
    past: tuple[str, ...] = ()
    durations: tuple[str, ...] = ()

    @property
    def of_day(self) -> tuple[str, ...]:
        return (*self.starts, *self.ends, *self.past)


@dataclass(eq=False)
class Times:
    """The arrays have a row for each of `columns.of_day`, and a column for each row of the table."""

    table: Table  # with its durations in seconds
    written: Table  # with its durations as they are written
    columns: TimeColumns
    kind: NDArray[np.int8]
    value: Floats  # seconds; of a date-time, those since 1970 on its own zone's clock
    offset: Floats  # of a date-time: seconds east of UTC, or NaN without a zone
    is_unix: Bools
    is_joined: Bools  # whether it has its date from another cell of its row
    differs: bool = True  # whether the values are other than the table's own numbers

    @classmethod
    def blank(cls, table: Table, columns: TimeColumns) -> "Times":
        shape = (len(columns.of_day), len(table))
        nothing = np.full(shape, np.nan)
        never = np.zeros(shape, np.bool_)
        return cls(table, table, columns, np.zeros(shape, np.int8), nothing, nothing.copy(), never, never.copy())

    @property
    def starts(self) -> range:
        return range(len(self.columns.starts))

    @property
    def ends(self) -> range:
        return range(self.starts.stop, self.starts.stop + len(self.columns.ends))

    def instants(self) -> Floats:
        return np.asarray(self.value - np.nan_to_num(self.offset))

    def cells(self, wanted: Bools) -> Iterator[Any]:
        for name, rows in zip(self.columns.of_day, wanted, strict=True):
            yield from compress(self.table.cells.get(name, ()), rows.tolist() if rows.any() else ())

    def first_of(self, values: Floats, columns: Iterable[int]) -> Floats:
        """Take, for each row of the table, the first of these columns' values that is not NaN."""
        first = np.full(len(self.table), np.nan)
        for column in columns:
            first = np.where(np.isnan(first), values[column], first)
        return first

    def refuse(self, cells: Bools, cause: str) -> None:
        for column, name in enumerate(self.columns.of_day):
            self.table.refuse_cells(name, cells[column], cause)
        self.kind[cells] = BLANK
        self.value[cells] = np.nan

    def carry_over_midnight(self, rows: Bools, movable: Bools) -> Bools:
        """In these rows, move ends to the next day where they mean that. Returns the rows in which one has moved."""
        begins = self.first_of(np.where(self.kind > NUMBER, self.value, np.nan), reversed(self.starts))
        late = np.zeros_like(movable)
        late[self.ends] = (begins - self.value[self.ends] >= OVER_MIDNIGHT) & rows
        late &= movable
        self.value[late] += DAY
        return np.asarray(late.any(axis=0))

    def put_in_zone(self, zone: datetime.tzinfo) -> None:
        """Date-times without a zone are in this one, and the others are expressed in it."""
        zoned = (self.kind == DATED) & ~np.isnan(self.offset)
        instants = self.instants()[zoned]
        self.offset[zoned] = offsets_at(zone, instants)
        self.value[zoned] = instants + self.offset[zoned]
        local = (self.kind == DATED) & ~zoned
        self.offset[local] = offsets_of_local(zone, self.value[local])
        self.refuse(
            local & np.isnan(self.offset),
            f"is skipped or repeated in {zone} as the clocks change. Write it with its offset, such as +01:00.",
        )

    def as_table(self, seconds: Floats) -> Table:
        """Return the table with these seconds in place of its times and dates."""
        columns = {}
        for column, name in enumerate(self.columns.of_day):
            if name in self.table.cells:
                cells = seconds[column].astype(object)
                cells[(self.kind[column] == BLANK) & self.table.filled(name)] = REFUSED
                columns[name] = cells
        table = self.table.with_columns(**columns)
        table.cells.pop(DATE, None)
        return table


class TimeReader:
    """Reads the tables of one source, which share a zone and an order of day and month.

    `cells` gives all their times. `near` is an instant close to them, if one is known.
    """

    def __init__(self, cells: Callable[[], Iterable[Any]], zone: ZoneInfo | None, near: float | None = None) -> None:
        self.moments = MomentReader(cells)
        self.zone = zone
        self.is_zoned: bool | None = None  # whether its date-times name their zone, once one has been read
        self._near = near

    def read(self, table: Table, columns: TimeColumns) -> Times:
        """Read a table's times, and leave any faults in the table."""
        times = Times.blank(table, columns)
        times.table = with_durations(table, *columns.durations)
        for column, name in enumerate(columns.of_day):
            times.value[column] = table.numbers_among(name)
            if table.time_unit != STORED:
                times.value[column, numbered.spell_date_times(times.value[column])] = np.nan
            times.kind[column, ~np.isnan(times.value[column])] = NUMBER
            for row in np.flatnonzero(table.filled(name) & np.isnan(times.value[column])).tolist():
                self._read_text(times, column, row)
        numbers = np.where(times.kind == NUMBER, times.value, np.nan)
        _read_numbers(times)
        self._read_unix_times(times)
        self._join_dates(times)
        if self.zone:
            times.put_in_zone(self.zone)
        times.differs = bool(table.faults) or not np.array_equal(numbers, times.value, equal_nan=True)
        return times

    def _read_text(self, times: Times, column: int, row: int) -> None:
        table = times.table
        name = times.columns.of_day[column]
        cell = table.cells[name][row]
        moment = self.moments.read(id_text(cell) if isinstance(cell, float) else cell, lambda: table.place(row))
        if moment is None:
            cause = table.number_fault(cell)
            table.refuse_cell(name, row, f"{cause if cause and 'not a number' not in cause else _NO_TIME}.")
            return
        times.kind[column, row] = CLOCK if moment.day is None else DATED
        times.value[column, row] = (moment.day or 0) * DAY + moment.seconds
        if moment.offset is not None:
            times.offset[column, row] = moment.offset
        if moment.day is not None and self.zone is None:
            if self.is_zoned not in (None, moment.offset is not None):
                raise InputError(
                    f'{table.place(row)}: some times name a time zone and others do not, as at "{cell}". '
                    "Write all alike, or name the zone of the others with --time-zone."
                )
            self.is_zoned = moment.offset is not None

    def _read_unix_times(self, times: Times) -> None:
        """A large number in a later column may just mean "no limit", and is a Unix time only if it is near others."""
        instants = numbered.unix_seconds(np.where(times.kind == NUMBER, times.value, np.nan))
        if times.table.time_unit == STORED:
            instants[:] = np.nan
        known = np.where(times.kind == DATED, times.value, instants)[times.starts]
        if self._near is None and not np.isnan(known).all():
            self._near = float(np.nanmin(known))
        row_near = times.first_of(known, times.starts)
        near = np.where(np.isnan(row_near), np.nan if self._near is None else self._near, row_near)
        times.is_unix[:] = np.abs(instants - near) < YEAR
        times.is_unix[times.starts] = ~np.isnan(instants[times.starts])
        times.kind[times.is_unix] = DATED
        times.value[times.is_unix] = instants[times.is_unix]
        times.offset[times.is_unix] = 0

    def _join_dates(self, times: Times) -> None:
        """A clock time is on its row's `date`, or else on the date of the row's other times."""
        dated = times.kind == DATED
        # The day of travel counts, and not the day of booking, which the first column has.
        order = [*range(1, len(dated)), 0]
        days = times.first_of(np.where(dated, times.value // DAY, np.nan), order)
        offsets = times.first_of(np.where(dated, times.offset, np.nan), order)
        undated = times.kind == CLOCK
        if times.table.has(DATE):
            numbers = times.kind == NUMBER
            stated = self._stated_days(times.table, (undated | numbers).any(axis=0))
            days = np.where(np.isnan(stated), days, stated)
            later = stated > np.fmin.reduce(stated, initial=np.inf)
            beyond = np.zeros_like(numbers)
            beyond[0] = numbers[0] & later & (times.value[0] >= DAY)
            times.refuse(beyond, "is over a day, and may count from its row's date or from the first. Remove the date.")
            undated |= (times.kind == NUMBER) & ~np.isnan(stated)
        times.is_joined = joined = undated & ~np.isnan(days)
        times.value[joined] = (times.value + days * DAY)[joined]
        times.kind[joined] = DATED
        if self.zone is None:
            inherits = joined & np.isnan(times.offset)
            times.offset[inherits] = np.broadcast_to(offsets, joined.shape)[inherits]
        times.carry_over_midnight(~np.isnan(days), joined)
        times.refuse((times.kind == CLOCK) & ~np.isnan(times.offset), "has a zone but no date. Add the date.")

    def _stated_days(self, table: Table, wanted: Bools) -> Floats:
        days = np.full(len(table), np.nan)
        numbers = table.numbers_among(DATE)
        for row in np.flatnonzero(wanted & table.filled(DATE)).tolist():
            if numbered.are_serial(numbers[row]):
                days[row] = numbered.serial_seconds(numbers[row]) // DAY
                continue
            moment = self.moments.read(id_text(table.cells[DATE][row]), lambda: table.place(row))  # noqa: B023
            if moment is None or moment.day is None:
                table.refuse_cell(DATE, row, "is not a date such as 2024-02-01.")
            else:
                days[row] = moment.day
        return days


def cells_of(*tables: tuple[Table, TimeColumns]) -> Iterator[Any]:
    for table, columns in tables:
        for name in (*columns.of_day, DATE):
            yield from table.cells.get(name, ())


def with_durations(table: Table, *columns: str) -> Table:
    """Turn these columns into seconds. With one colon, a duration could be hours or minutes, and is refused."""
    rewritten = {}
    for name in columns:
        numbers = table.numbers_among(name)
        texts = np.flatnonzero(table.filled(name) & np.isnan(numbers)).tolist()
        unit = unit_of(table, name, is_duration=True) if not np.isnan(numbers).all() else None
        factor = SECONDS.get(unit or "s", 1)
        if texts or factor != 1:
            rewritten[name] = cells = (numbers * factor).astype(object)
            for row in texts:
                cells[row] = _duration(table, name, row)
    return table.with_columns(**rewritten) if rewritten else table


def _duration(table: Table, name: str, row: int) -> Any:
    """Read a duration such as 0:30:00 or 30 min as seconds."""
    cell = table.cells[name][row]
    amount = numbered.without_unit(str(cell))
    unit = numbered.unit_at_end(str(cell), is_duration=True)
    if unit and re.fullmatch(r"\d+(\.\d+|,\d\d?)?", amount):
        return float(amount.replace(",", ".")) * SECONDS[unit]
    if str(cell).count(":") == 1:
        table.refuse_cell(name, row, "could be hours or minutes. Write such as 30 min, or h:mm:ss.")
        return REFUSED
    moment = MomentReader(list).read(cell, lambda: table.place(row))
    # Any other cell is left for the reader of numbers to refuse.
    return moment.seconds if moment and moment.day is None else cell


def unit_of(table: Table, column: str, is_duration: bool) -> str | None:
    """Return the unit that the column's title names, or else the table's."""
    usual = table.time_unit
    own = None if usual == STORED else numbered.unit_at_end(table.title(column), is_duration)
    if own in (None, usual) and usual not in (None, STORED) and (usual in SECONDS or not is_duration):
        current().used.add("time_unit")
    return own or usual


def _read_numbers(times: Times) -> None:
    table = times.table
    without_unit = np.zeros_like(times.is_unix)
    for column, name in enumerate(times.columns.of_day):
        rows = times.kind[column] == NUMBER
        if not rows.any():
            continue
        unit = unit_of(table, name, is_duration=False)
        numbers = times.value[column, rows]
        if unit is None:
            without_unit[column] = rows
        elif unit == HHMM:
            times.value[column, rows] = list(map(numbered.hhmm_seconds, compress(table.cells[name], rows)))
            times.kind[column, rows] = CLOCK
        elif unit == SERIAL:
            fits = (numbers < 2) | numbered.are_serial(numbers)
            times.value[column, rows] = np.where(fits, numbered.serial_seconds(numbers), np.nan)
            # 0 stays the beginning.
            times.kind[column, rows] = np.select([numbers == 0, numbers < 2], [NUMBER, CLOCK], DATED)
        elif unit != STORED:
            times.value[column, rows] = numbers * SECONDS[unit]
    times.refuse((times.kind != BLANK) & np.isnan(times.value), f'is no time in the unit "{table.time_unit}".')
    if numbered.must_be_hhmm([cell for cell in times.cells(without_unit) if isinstance(cell, str)]):
        raise unit_in_doubt(times, without_unit, HHMM)
    if table.delimiter and numbered.must_be_serial(times.value[without_unit]):
        raise unit_in_doubt(times, without_unit, SERIAL)


def unit_in_doubt(times: Times, cells: Bools, other: str) -> InputError:
    column, row = np.argwhere(cells)[0].tolist()
    name = times.columns.of_day[column]
    meaning = "hours and minutes" if other == HHMM else "a spreadsheet's dates"
    return InputError(
        f'{times.table.place(row)}: times such as {times.table.title(name)} "{times.table.cells[name][row]}" could be '
        f"{meaning}, or seconds. Pass --time-unit {other} or --time-unit s."
    )
