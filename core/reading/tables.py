"""A table of raw cells from a file or a frame, which turns them into ids and numbers and names faults by line."""

import logging
import math
import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property
from itertools import chain, repeat
from operator import is_not
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fleetform.errors import InputError, some
from fleetform.ids import Ids, id_text, typed_ids
from fleetform.reading.numbered_times import without_unit
from fleetform.reading.numbers import NumberReader
from fleetform.reading.options import assume, current

_log = logging.getLogger("fleetform")

_FAULTS_SHOWN, _SKIPS_SHOWN = 10, 50
_LARGEST_NUMBER = 1e12
_LARGEST_WHOLE_NUMBER = 10**9
_DEGREES = re.compile(r"(.*_)?(lon|lat)")
_PLAIN_TYPES = {str, int, float, type(None)}
_ID_TYPES = {str, int, type(None)}

# Stands for a cell whose fault has been noted, so that it is not reported twice.
REFUSED = object()
CARRIED = "Such columns are only carried along, to results and manifests."


class Schema(NamedTuple):
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    keep_others: bool = False
    spellings: Mapping[str, str] = {}  # other titles, and the columns that they stand for
    hints: Mapping[str, str] = {}  # other titles that are refused, and the columns that they may mean
    prefixes: tuple[str, ...] = ()  # any column that begins so is read too
    stand_ins: Mapping[str, tuple[str, ...]] = {}  # a required column, and others with any of which it may be absent
    carries: bool = False  # whether its other columns are kept as text, in `Table.carried`
    carried_before: frozenset[str] = frozenset()  # those of them that are known to be the user's own

    @property
    def known(self) -> tuple[str, ...]:
        return (*self.required, *self.optional)

    def name_of(self, title: object) -> str:
        name = column_name(title)
        return self.spellings.get(name, name)


class BadRowsError(InputError):
    def __init__(self, message: str, table: "Table | None" = None) -> None:
        super().__init__(message)
        self.table = table


Built = TypeVar("Built")


def tolerant(build: Callable[[], Built]) -> Built:
    """Build something from tables. If bad rows are to be skipped, they are taken out and it is built again."""
    while True:
        try:
            return build()
        except BadRowsError as error:
            if error.table is None or not error.table.delimiter:
                raise
            if not current().skip_bad_rows:
                raise InputError(f"{error}\nFix each row, or pass --skip-bad-rows.") from None
            error.table.drop_faulty_rows()


@dataclass(eq=False)
class Table:
    """Raw cells by column, with None for blanks. The getters collect faults; `raise_faults` reports them."""

    name: str
    cells: dict[str, list[Any]]
    row_names: Sequence[Hashable]
    delimiter: str | None = None  # None for a frame
    titles: Mapping[str, str] = field(default_factory=dict)  # by column: what the source calls it
    time_unit: str | None = None  # of the times that are plain numbers, if it is known
    as_released: bool = False  # whether fleetform 0.1.0 stored it, which let a window end before it starts
    carried: dict[str, list[str | None]] = field(default_factory=dict)  # the user's own columns, by title
    skipped: dict[Hashable, str] = field(default_factory=dict)  # by line: why a bad row has been taken out
    skipped_cells: dict[str, list[Any]] = field(default_factory=dict)  # by column: the cells of those rows
    faults: list[tuple[int, str]] = field(default_factory=list)  # each with its row
    _origin: "Table | None" = None

    def __len__(self) -> int:
        return len(self.row_names)

    def has(self, column: str) -> bool:
        return any(cell is not None for cell in self.cells.get(column, ()))

    def column(self, name: str) -> list[Any]:
        """Return a column's cells, which are blank if the table lacks it."""
        return self.cells[name] if name in self.cells else [None] * len(self)

    def title(self, column: str) -> str:
        return self.titles.get(column, column)

    def where(self, row: int) -> str:
        return f"{'line' if self.delimiter else 'row'} {self.row_names[row]}"

    def place(self, row: int) -> str:
        return f"{self.name}, {self.where(row)}"

    def filled(self, column: str) -> NDArray[np.bool_]:
        if column not in self.cells:
            return np.zeros(len(self), dtype=np.bool_)
        return np.fromiter(map(is_not, self.cells[column], repeat(None)), dtype=np.bool_)

    def refuse_row(self, row: int, cause: str) -> None:
        self.faults.append((row, cause))

    def refuse(self, rows: NDArray[np.bool_], cause: str | Callable[[int], str]) -> None:
        self.faults += [(row, cause(row) if callable(cause) else cause) for row in np.flatnonzero(rows).tolist()]

    def refuse_now(self, rows: NDArray[np.bool_], cause: str | Callable[[int], str]) -> None:
        """Note the faults of these rows, and raise them with any that were noted before."""
        self.refuse(rows, cause)
        self.raise_faults()

    def refuse_cell(self, column: str, row: int, cause: str) -> None:
        """Note a cell's fault. `cause` ends a sentence that begins with its title and text. A blank needs none."""
        cell = self.cells[column][row]
        if cell is None:
            self.refuse_row(row, f"{self.title(column)} is empty. Fill it in, or remove the row.")
        elif cell is not REFUSED:
            self.refuse_row(row, f'{self.title(column)} "{id_text(cell)}" {cause}')

    def refuse_cells(self, column: str, rows: NDArray[np.bool_], cause: str = "") -> None:
        for row in np.flatnonzero(rows).tolist():
            self.refuse_cell(column, row, cause)

    def raise_faults(self) -> None:
        if not self.faults:
            return
        shown = sorted(self.faults, key=lambda fault: fault[0])[:_FAULTS_SHOWN]
        lines = [f"{self.place(row)}: {cause}" for row, cause in shown]
        if len(self.faults) > len(shown):
            lines.append(f"... and {len(self.faults) - len(shown):,} more faults in {self.name}.")
        raise BadRowsError("\n".join(lines), self._origin or self)

    def drop_faulty_rows(self) -> None:
        causes, skipped = dict(reversed(self.faults)), current().skipped
        for row in sorted(causes):
            self.skipped[self.row_names[row]] = causes[row]
            skipped.append(f"{self.place(row)}: {causes[row]}")
            if len(skipped) <= _SKIPS_SHOWN:
                _log.warning("Skipped %s", skipped[-1])
            elif len(skipped) == _SKIPS_SHOWN + 1:
                _log.warning("More rows are skipped. The summary lists them all.")
        for column, cells in self.cells.items():
            self.skipped_cells.setdefault(column, []).extend(cells[row] for row in causes)
        self.faults.clear()
        self.keep([row for row in range(len(self)) if row not in causes])

    def with_columns(self, **columns: Any) -> "Table":
        """Return the same rows with these columns, whose faults are this table's."""
        cells = {
            name: [None if cell != cell else cell for cell in np.asarray(values, object).tolist()]
            for name, values in columns.items()
        }
        return replace(self, cells=self.cells | cells, _origin=self._origin or self)

    def keep(self, rows: Sequence[int]) -> None:
        """Drop the other rows, and their faults."""
        position = dict(zip(rows, range(len(rows)), strict=True)) if self.faults else {}
        self.faults[:] = [(position[row], cause) for row, cause in self.faults if row in position]
        self.row_names = [self.row_names[row] for row in rows]
        self.cells = {column: [cells[row] for row in rows] for column, cells in self.cells.items()}
        self.carried = {title: [cells[row] for row in rows] for title, cells in self.carried.items()}

    def values(self, column: str, required: bool = True) -> Iterator[tuple[int, Any]]:
        """Return the filled cells of a column, with their rows."""
        if required and column in self.cells:
            self.refuse_cells(column, ~self.filled(column))
        return ((row, cell) for row, cell in enumerate(self.cells.get(column, ())) if cell is not None)

    def names(self, column: str, required: bool = True) -> list[Any]:
        """Return a column of ids that may repeat, with None for a blank."""
        if column in self.cells and self.filled(column).all():
            return typed_ids(self.cells[column]) if self.delimiter else list(self.cells[column])
        filled = dict(self.values(column, required))
        if self.delimiter:
            filled = dict(zip(filled, typed_ids(list(filled.values())), strict=True))
        return [filled.get(row) for row in range(len(self))]

    def ids(self, column: str = "id") -> Ids:
        """Return a column of distinct ids."""
        names = self.names(column)
        ids = Ids(names)
        first: dict[str, int] = {}
        for row, name in enumerate(() if ids.are_distinct else names):
            text = id_text(name)
            if name is not None and first.setdefault(text, row) != row:
                self.refuse_cell(column, row, f"is already used on {self.where(first[text])}. Each must be unique.")
        if self.delimiter and names and str(names[-1]).lower() in ("total", "totals", "sum"):
            numbers = map(self.numbers_among, self.cells)
            if any(some[-1] > 0 and np.isclose(some[-1], np.nansum(some[:-1])) for some in numbers):
                self.refuse_cell(column, len(self) - 1, "has the sums of the rows above. Remove the row.")
        return ids

    def positions(self, column: str, ids: Ids, what: str, required: bool = True) -> NDArray[np.int32]:
        """Find where each cell stands in `ids`, with -1 for a blank."""
        if column not in self.cells:
            return np.full(len(self), -1, dtype=np.int32)
        cells = self.cells[column]
        # Most cells repeat. Equal ones of different types, such as 1 and True, may be different ids.
        find: Callable[[Any], int] = ids.find
        if set(map(type, cells)) <= _ID_TYPES:
            find = {cell: ids.find(cell) for cell in set(cells)}.__getitem__
        filled = self.filled(column)
        found = np.where(filled, np.fromiter(map(find, cells), np.int32, len(cells)), np.int32(-1))
        self.refuse_cells(column, (found < 0) & (filled | required), f"is not {what}.")
        return found

    def numbers(
        self,
        column: str,
        default: float | None = None,
        *,
        least: float = 0,
        most: float = math.inf,
        whole: bool = False,
    ) -> NDArray[np.float64]:
        """Return a column of finite numbers. Without a default, a blank is a fault. A faulty cell gives NaN."""
        least = max(least, -_LARGEST_NUMBER)
        most = min(most, _LARGEST_WHOLE_NUMBER if whole else _LARGEST_NUMBER)
        numbers = self.numbers_among(column, most)
        filled = self.filled(column)
        fits = (numbers >= least) & (numbers <= most)
        if whole:
            fits &= numbers == np.floor(numbers)
        is_required = default is None and column in self.cells
        for row in np.flatnonzero(~fits & (filled | is_required)).tolist():
            if numbers[row] < least:
                fault = "is negative" if least == 0 else f"is below {least:g}"
            elif numbers[row] > most:
                fault = f"is above {most:g}"
            else:
                fault = self.number_fault(self.cells[column][row]) or "is not a whole number"
            self.refuse_cell(column, row, f"{fault}.")
        numbers[~fits] = math.nan
        if default is not None:
            numbers[~filled] = default
        return numbers

    def numbers_among(self, column: str, most: float = math.inf) -> NDArray[np.float64]:
        """Return a column's finite numbers, with NaN for any other cell. `most` can rule out a thousands separator."""
        if column not in self.cells:
            return np.full(len(self), math.nan)
        cells = self.cells[column]
        reader = self._number_reader
        numbers = None
        if reader.takes_points and set(map(type, cells)) <= _PLAIN_TYPES:
            with suppress(ValueError, OverflowError):
                numbers = np.array(cells, dtype=np.float64)
        if numbers is None:
            most = 360 if _DEGREES.fullmatch(column) else most
            numbers = np.array([math.nan if cell is None else reader.read(cell, most)[0] for cell in cells], np.float64)
        numbers[np.isinf(numbers)] = math.nan
        return numbers

    def number_fault(self, cell: Any) -> str:
        """Return the end of a sentence that says why the cell is no number; empty if it is one."""
        return self._number_reader.read(cell)[1]

    @cached_property
    def _number_reader(self) -> NumberReader:
        # It must not refer back to the table, or the pieces of a large file would wait for the garbage collector.
        cells = (self._origin or self).cells
        return NumberReader(lambda: chain.from_iterable(cells.values()), self.delimiter)

    def flags(self, column: str, default: bool | None = None) -> NDArray[np.bool_]:
        flags = np.full(len(self), bool(default))
        for row, cell in self.values(column, default is None):
            word = id_text(cell).lower()
            flags[row] = word in ("true", "yes", "1")
            if not flags[row] and word not in ("false", "no", "0"):
                self.refuse_cell(column, row, "is neither true nor false.")
        return flags


def table_of_records(name: object, records: Sequence[tuple[int, Mapping[str, Any]]], columns: Schema) -> Table:
    """Return a table of what a file has on these lines."""
    cells = {key: [row.get(key) if row.get(key) != "" else None for _, row in records] for key in columns.known}
    return Table(str(name), cells, [line for line, _ in records], ",")


def as_table(source: pd.DataFrame | Table, name: str, columns: Schema) -> Table:
    """Turn a frame into a table. A named index counts as a column."""
    if isinstance(source, Table):
        return source
    if not isinstance(source, pd.DataFrame):
        raise InputError(f"{name} must be a pandas DataFrame, not {type(source).__name__}.")
    named = source.index.name is not None and source.index.name not in source.columns
    frame = source.reset_index() if named else source
    positions = match_header(list(frame.columns), columns, name)
    cells = {column: _cells_of(frame.iloc[:, position]) for column, position in positions.items()}
    own = carried_columns(list(frame.columns), positions.values(), columns)
    carried = {title: list(map(as_text, _cells_of(frame.iloc[:, at]))) for title, at in own.items()}
    return Table(name, cells, source.index.tolist(), carried=carried)


def as_text(cell: Any) -> str | None:
    return cell if cell is None or isinstance(cell, str) else id_text(cell)


def _cells_of(series: "pd.Series[Any]") -> list[Any]:
    if series.dtype.kind in "iuf" and not series.hasnans:
        return series.tolist()
    return [
        None if blank or (isinstance(cell, str) and not cell.strip()) else cell
        for cell, blank in zip(series.tolist(), series.isna().tolist(), strict=True)
    ]


def carried_columns(header: Sequence[object], used: Iterable[int], columns: Schema) -> dict[str, int]:
    """Find the titled columns without a role, and give them titles that no reader could take for a role's."""
    taken = set(columns.known)
    found = {}
    for position in sorted(set(range(len(header))) - set(used)) if columns.carries else ():
        if title := str(header[position]).strip():
            while column_name(title) in taken or column_name(title).startswith(columns.prefixes):
                title = f"own {title}"
            taken.add(column_name(title))
            found[title] = position
    return found


def column_name(title: object) -> str:
    return re.sub(r"[\s-]+", "_", str(title).strip().lower())


def match_header(header: Sequence[object], columns: Schema, place: str) -> dict[str, int]:
    names = [columns.name_of(title) for title in header]
    known = list(columns.known)
    known += [own for own in dict.fromkeys(names) if own.startswith(columns.prefixes) and own not in columns.prefixes]
    if columns.keep_others:
        known = [name for name in dict.fromkeys(names) if name]
    ways = {column: {column, *columns.stand_ins.get(column, ())} for column in columns.required}
    if missing := [column for column in ways if ways[column].isdisjoint(names)]:
        raise InputError(f"{place}: no column {some(missing)}. The columns found are {some(header)}.")
    if twice := [column for column in known if names.count(column) > 1]:
        raise InputError(f"{place}: the column {some(twice)} stands twice. Remove or rename one.")
    unused = [str(title) for title, name in zip(header, names, strict=True) if name and name not in known]
    unused = [title for title in unused if title not in columns.carried_before and column_name(title)[:4] != "own_"]
    advice = CARRIED if columns.carries else ""
    for title in unused:
        if (meant := _likely_column(column_name(title), columns)) and meant not in names:
            advice = f'Did you mean "{meant}" by "{title}"?'
            # In an instance, to leave a rule out would be to solve another problem.
            if columns.hints and not current().is_said_before:
                raise InputError(f'{place}: a column would not be read. {advice} If not, call it "own {title}".')
    note_unused(place, "column", unused, advice)
    return {column: names.index(column) for column in known if column in names}


def note_unused(place: object, what: str, names: Iterable[object], advice: str = "") -> None:
    """Warn of the columns or keys that a reader leaves unused, all by name."""
    if names := list(dict.fromkeys(names)):
        subject = f"the {what} {some(names)} is" if len(names) == 1 else f"the {what}s {some(names, len(names))} are"
        assume(f"{place}: {subject} not used. {advice}".rstrip())


def _likely_column(name: str, columns: Schema) -> str | None:
    hint = columns.hints.get(name, "")
    if hint in columns.known or hint.startswith(columns.prefixes):
        return hint
    return next(iter(get_close_matches(without_unit(name), columns.known, n=1, cutoff=0.88)), None)
