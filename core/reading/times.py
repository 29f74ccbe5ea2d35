"""The time columns of one table, whatever their spelling. `timeline.py` puts several tables on one clock."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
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
from fleetform.reading.options import SECONDS, assume, current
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
    columns: TimeColumns
    kind: NDArray[np.int8]
    value: Floats  # seconds; of a date-time, those since 1970 on its own zone's clock
    offset: Floats  # of a date-time: seconds east of UTC, or NaN without a zone
    is_unix: Bools
    is_joined_to_date: bool = False  # whether a column of dates has given any of them theirs
    differs: bool = True  # whether the values are other than the table's own numbers

    @classmethod
    def blank(cls, table: Table, columns: TimeColumns) -> "Times":
        shape = (len(columns.of_day), len(table))
        nothing = np.full(shape, np.nan)
        return cls(table, columns, np.zeros(shape, np.int8), nothing, nothing.copy(), np.zeros(shape, np.bool_))

    @property
    def starts(self) -> range:
        return range(len(self.columns.starts))

    @property
    def ends(self) -> range:
        return range(self.starts.stop, self.starts.stop + len(self.columns.ends))

    def instants(self) -> Floats:
        return np.asarray(self.value - np.nan_to_num(self.offset))

    def first_of(self, values: Floats, columns: Iterable[int]) -> Floats:
        """Per row of the table: the first of these columns' values that is not NaN."""
        first = np.full(len(self.table), np.nan)
        for column in columns:
            first = np.where(np.isnan(first), values[column], first)
        return first

    def refuse(self, cells: Bools, cause: str) -> None:
        for column, name in enumerate(self.columns.of_day):
            texts = self.table.cells.get(name, ())
            self.table.refuse(cells[column], lambda row: f'{name} "{texts[row]}" {cause}')  # noqa: B023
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

    def put_in_zone(self, zone: ZoneInfo) -> None:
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
        """The table with these seconds in place of its times and dates."""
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
    """Reads the tables of one source, which share a zone, an order of day and month, and a way to write numbers.

    `cells` gives all their times. `near` is an instant close to them, if one is known.
    """

    def __init__(self, cells: Callable[[], Iterable[Any]], zone: ZoneInfo | None, near: float | None = None) -> None:
        self.moments = MomentReader(cells)
        self.zone = zone
        self.is_zoned: bool | None = None  # whether its date-times name their zone, once one has been read
        self._near = near
        self._guess: str | None = None
        self._units: dict[str, str | None] = {}  # by table: how its numbers have been read

    def read(self, *tables: tuple[Table, TimeColumns]) -> list[Times]:
        """The faults are left in the tables."""
        found = [self._cells(with_durations(table, *columns.durations), columns) for table, columns in tables]
        self._guess = self._guess or _guessed_unit([times for times in found if times.table.time_unit is None])
        for times in found:
            numbers = np.where(times.kind == NUMBER, times.value, np.nan)
            self._read_numbers(times)
            self._read_unix_times(times)
            self._join_dates(times)
            if self.zone:
                times.put_in_zone(self.zone)
            times.differs = times.table.has_faults or not np.array_equal(numbers, times.value, equal_nan=True)
        return found

    def _cells(self, table: Table, columns: TimeColumns) -> Times:
        times = Times.blank(table, columns)
        for column, name in enumerate(columns.of_day):
            if name not in table.cells:
                continue
            times.value[column] = table.numbers_among(name)
            if table.time_unit != STORED:
                times.value[column, numbered.spell_date_times(times.value[column])] = np.nan
            times.kind[column, ~np.isnan(times.value[column])] = NUMBER
            for row in np.flatnonzero(table.filled(name) & np.isnan(times.value[column])).tolist():
                self._read_text(times, column, row)
        return times

    def _read_text(self, times: Times, column: int, row: int) -> None:
        table = times.table
        name = times.columns.of_day[column]
        cell = table.cells[name][row]
        moment = self.moments.read(id_text(cell) if isinstance(cell, float) else cell, lambda: table.place(row))
        if moment is None:
            cause = table.number_fault(cell)
            table.refuse_row(row, f'{name} "{cell}" {cause if cause and "not a number" not in cause else _NO_TIME}.')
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

    def _read_numbers(self, times: Times) -> None:
        table = times.table
        if not (times.kind == NUMBER).any():
            return
        unit = table.time_unit or self._fitting_guess(times)
        for column, name in enumerate(times.columns.of_day):
            rows = times.kind[column] == NUMBER
            if not rows.any():
                continue
            own = _unit_of(table, name, unit, is_duration=False)
            numbers = times.value[column, rows]
            if own == HHMM:
                cells = (table.cells[name][row] for row in np.flatnonzero(rows).tolist())
                times.value[column, rows] = list(map(numbered.hhmm_seconds, cells))
                times.kind[column, rows] = CLOCK
            elif own == SERIAL:
                fits = (numbers < 2) | numbered.are_serial(numbers)
                times.value[column, rows] = np.where(fits, numbered.serial_seconds(numbers), np.nan)
                # 0 stays the beginning.
                times.kind[column, rows] = np.select([numbers == 0, numbers < 2], [NUMBER, CLOCK], DATED)
            else:
                times.value[column, rows] = numbers * SECONDS.get(own or "s", 1)
        times.refuse((times.kind != BLANK) & np.isnan(times.value), f'is no time in the unit "{unit}".')

    def _fitting_guess(self, times: Times) -> str | None:
        """What one table has shown holds for another whose numbers fit. One table in pieces must keep to one unit."""
        name = times.table.name
        numbers = times.value[times.kind == NUMBER]
        if self._guess == SERIAL:
            fits = ((numbers < 2) | numbered.are_serial(numbers)).all()
        else:
            fits = self._guess == HHMM and all(
                0 <= numbered.hhmm_seconds(cell) < 2 * DAY for cell in _number_cells([times])
            )
        unit = self._guess if fits else None
        if self._units.setdefault(name, unit) != unit:
            raise InputError(f"{name}: some of its times look like seconds, and others do not. Name a --time-unit.")
        return unit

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
        if times.is_unix.any() and times.table.delimiter and self.zone is None:
            assume(f"{times.table.name}: its Unix times are shown in UTC. For local clock times, name the --time-zone.")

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
            times.is_joined_to_date = not np.isnan(stated).all()
        joined = undated & ~np.isnan(days)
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
            cell = table.cells[DATE][row]
            if numbered.are_serial(numbers[row]):
                days[row] = numbered.serial_seconds(numbers[row]) // DAY
                continue
            # As in 20260302.
            text = f"{numbers[row]:.0f}0000" if numbers[row] > 0 else cell
            moment = self.moments.read(text, lambda: table.place(row))  # noqa: B023
            if moment is None or moment.day is None:
                table.refuse_row(row, f'{DATE} "{cell}" is not a date such as 2024-02-01.')
            else:
                days[row] = moment.day
        return days


def cells_of(*tables: tuple[Table, TimeColumns]) -> Iterator[Any]:
    for table, columns in tables:
        for name in (*columns.of_day, DATE):
            yield from table.cells.get(name, ())


def with_durations(table: Table, *columns: str) -> Table:
    """With these columns in seconds. With one colon, a duration could be hours or minutes, and is refused."""
    rewritten = {}
    for name in columns:
        if name not in table.cells:
            continue
        numbers = table.numbers_among(name)
        texts = np.flatnonzero(table.filled(name) & np.isnan(numbers)).tolist()
        unit = _unit_of(table, name, table.time_unit, is_duration=True) if not np.isnan(numbers).all() else None
        factor = SECONDS.get(unit or "s", 1)
        if texts or factor != 1:
            rewritten[name] = cells = (numbers * factor).astype(object)
            for row in texts:
                cells[row] = _duration(table, name, row)
    return table.with_columns(**rewritten) if rewritten else table


def _duration(table: Table, name: str, row: int) -> Any:
    """Its seconds. Any other cell is left as it is, for the reader of numbers to refuse."""
    cell = table.cells[name][row]
    if str(cell).count(":") == 1:
        table.refuse_row(row, f'{name} "{cell}" could be hours or minutes. Write seconds, or h:mm:ss.')
        return REFUSED
    moment = MomentReader(list).read(cell, lambda: table.place(row))
    return moment.seconds if moment and moment.day is None else cell


def _unit_of(table: Table, column: str, usual: str | None, is_duration: bool) -> str | None:
    """That which the column's title names, or else the table's."""
    title = table.titles.get(column, "")
    own = None if usual == STORED else numbered.unit_in_title(title, is_duration)
    if own not in (None, "s"):
        assume(f'{table.name}: the numbers in "{title}" are read in {own}, as the title says.')
    if own in (None, usual) and usual not in (None, STORED) and (usual in SECONDS or not is_duration):
        current().used.add("time_unit")
    return own or usual


def _number_cells(found: Sequence[Times]) -> Iterator[Any]:
    for times in found:
        for column, name in enumerate(times.columns.of_day):
            for row in np.flatnonzero(times.kind[column] == NUMBER).tolist():
                yield times.table.cells[name][row]


def _guessed_unit(found: Sequence[Times]) -> str | None:
    """The unit that a file's numbers show, if they cannot well be seconds. A frame's numbers only get a warning."""
    for times in found:
        name = times.table.name
        numbers = times.value[times.kind == NUMBER]
        if example := numbered.padded_clock_time(_number_cells([times])):
            assume(
                f"{name}: times with a leading zero, such as {example}, are read as hours and minutes. "
                "If they are seconds, pass --time-unit s."
            )
            return HHMM
        if times.table.delimiter and numbered.must_be_serial(numbers):
            assume(f"{name}: its times are read as a spreadsheet's dates. If they are seconds, pass --time-unit s.")
            return SERIAL
        if numbered.may_be_serial(numbers) and np.ptp(numbers[numbers >= 2]) < 32:
            assume(
                f"{name}: its times are read as seconds. If they are a spreadsheet's dates, pass --time-unit serial."
            )
        elif example := numbered.pointed_clock_time(_number_cells([times])):
            assume(f"{name}: {example} is read as seconds. If it is hours and minutes, pass --time-unit hhmm.")
    return None
