"""The one table reader: CSV, Parquet and xlsx files as people save them, whole or a piece at a time."""

import csv
import datetime
import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

from fleetform.errors import InputError, some
from fleetform.ids import id_text, unguarded
from fleetform.reading.tables import Schema, Table, carried_columns, match_header, note_unused
from fleetform.reading.text import (
    MOST_HELD_BYTES,
    ends_with_newline,
    first_bytes,
    library,
    read_lines,
    read_text,
    refusing,
    require_size,
)

MOST_ROWS = 10_000_000
ENDINGS = (".csv", ".csv.gz", ".csv.zst", ".parquet", ".xlsx")

Row = tuple[int, list[str]]

HEADER_WITHIN = 25
# In a narrower table, a line of text may well have as many commas as a row.
_FEWEST_CELLS = 3
_PARQUET_BATCH = 20_000
_HOUR = datetime.timedelta(hours=1)


def find_table(folder: Path, name: str) -> Path:
    """Return the file of this table in any format; the CSV file's path if there is none."""
    paths = [folder / f"{name}{ending}" for ending in ENDINGS]
    found = [path for path in paths if path.exists()]
    if len(found) > 1:
        raise InputError(f"{folder}: both {found[0].name} and {found[1].name} could be its {name}. Remove one.")
    return (found or paths)[0]


def read_table(path: Path, columns: Schema) -> Table:
    source = TableFile(path, columns)
    positions = match_header(source.header, columns, source.place)
    return source.whole(positions, carried_columns(source.header, positions.values(), columns))


class TableFile:
    """A table whose `header` is the row near the top that names the most known columns. Titles lose to it.

    Cells that a row lacks at its end are blank. `ends_short` is set with the last piece, if the file breaks off
    in such a row.
    """

    def __init__(self, path: Path, columns: Schema, streamed: bool = False) -> None:
        known = set(columns.known)

        def fitness(cells: list[str]) -> float:
            """Count the known columns. Among rows that name none, the widest is fittest, but stays below 1."""
            named = len(known.intersection(map(columns.name_of, cells)))
            return named or 1 - 1 / (1 + len(cells))

        self._path = path
        self._delimiter, rows = open_rows(path, fitness, streamed)
        top = list(islice(rows, HEADER_WITHIN))
        if not top:
            needs = f" It needs the columns {some(columns.required)}." if columns.required else ""
            raise InputError(f"{path}, line 1: the file is empty.{needs}")
        position = max(range(len(top)), key=lambda index: fitness(top[index][1]))
        line, self.header = top[position]
        self.place = f"{path}, line {line}"
        self._rows = chain(top[position + 1 :], rows)
        self._top = top[: position + 1]
        self._short_rows = 0
        self.ends_short = False
        self.has_titles = True

    def header_is_a_row(self) -> None:
        """Take the header for a row of data, and the rows above it too, but for a caption, which has few cells."""
        self.has_titles = False
        fewest = sum(map(bool, self.header)) / 2
        self._rows = chain([row for row in self._top if sum(map(bool, row[1])) > fewest], self._rows)

    def title(self, position: int) -> str:
        return self.header[position] if self.has_titles else f"column {position + 1}"

    def whole(self, positions: dict[str, int], carried: dict[str, int] | None = None) -> Table:
        """Return the columns at these positions."""
        table = next(self.pieces(positions, MOST_ROWS + 1, carried))
        if len(table) > MOST_ROWS:
            raise InputError(f"{self._path}: it has over {MOST_ROWS:,} rows, which is the most. Split or filter it.")
        if self.ends_short and self._short_rows == 1 and len(table) > 1:
            table.refuse_row(len(table) - 1, "the file breaks off within this row. If it is whole, end the line.")
        return table

    def pieces(self, positions: dict[str, int], size: int, carried: dict[str, int] | None = None) -> Iterator[Table]:
        """Yield the columns at these positions, in tables of so many rows. There is always at least one."""
        untitled = [at for at, title in enumerate(self.header) if not title and at not in positions.values()]
        rows = self._rows
        while True:
            table, last_is_short = self._piece(islice(rows, size), positions, carried or {}, untitled)
            following = next(self._rows, None)
            self.ends_short = last_is_short and not following and not ends_with_newline(self._path)
            yield table
            if not following:
                return
            rows = chain([following], self._rows)

    def _piece(
        self, rows: Iterable[Row], positions: dict[str, int], carried: dict[str, int], untitled: list[int]
    ) -> tuple[Table, bool]:
        """Make a table of the rows, and tell whether the last is short.

        An `untitled` column that turns out to be filled is warned of, and taken off that list.
        """
        width = max(position for position, title in enumerate(self.header) if title) + 1
        lines: list[int] = []
        cells: dict[str, list[str | None]] = {column: [] for column in positions}
        own_cells: dict[str, list[str | None]] = {title: [] for title in carried}
        titles = {column: self.title(position) for column, position in positions.items()}
        table = Table(str(self._path), cells, lines, self._delimiter, titles, carried=own_cells)
        # Each list's `append` is looked up once, and not for each of millions of cells.
        appends = [(cells[column].append, position) for column, position in positions.items()]
        appends += [(own_cells[title].append, position) for title, position in carried.items()]

        is_short = False
        for line, row in rows:
            if any(row[len(self.header) :]):
                advice = f"Look for a stray {self._delimiter!r}."
                table.refuse_row(len(lines), f"the row has {len(row)} cells, but the header has {width}. {advice}")
            if is_short := len(row) < width:
                self._short_rows += 1
            if untitled and (filled := [at for at in untitled if at < len(row) and row[at]]):
                note_unused(self.place, "untitled column", [at + 1 for at in filled])
                untitled[:] = [at for at in untitled if at not in filled]
            lines.append(line)
            for append, position in appends:
                append(row[position] or None if position < len(row) else None)
        return table, is_short


def open_rows(path: Path, fitness: Callable[[list[str]], float], streamed: bool) -> tuple[str, Iterator[Row]]:
    """Find the delimiter that gives the fittest row near the top, and open the rows that are not empty."""
    start = first_bytes(path, 4)
    if start == b"PAR1":
        return ",", _guarded(path, "Parquet", _parquet_rows(path))
    if start == b"PK\x03\x04" and zipfile.is_zipfile(path):
        return ",", _guarded(path, "xlsx", _sheet_rows(path, fitness))
    lines = read_lines(path) if streamed else iter(io.StringIO(read_text(path), newline=None))
    top = list(islice(lines, HEADER_WITHIN))

    def best(delimiter: str) -> float:
        try:
            return max((fitness(cells) for cells in csv.reader(top, delimiter=delimiter) if any(cells)), default=0)
        except csv.Error:
            return 0

    delimiter = max(",;\t|", key=best)
    return delimiter, _csv_rows(path, chain(top, lines), delimiter)


def _csv_rows(path: Path, lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    ended: list[bool] = []

    def watched() -> Iterator[str]:
        yield from lines
        ended.append(True)

    reader, line = csv.reader(watched(), delimiter=delimiter, skipinitialspace=True), 1
    with refusing(lambda error: f"{path}, line {line}: not readable as CSV ({error}). Check the quotes.", csv.Error):
        for row in reader:
            # The reader asks for a line beyond the last before it gives a row only while a quotation is open.
            if ended:
                raise csv.Error("a quotation mark is never closed")
            if reader.line_num > line and _swallows_a_row(row, delimiter):
                raise csv.Error("a quotation mark opens a cell that takes in the next row")
            cells = list(map(str.strip, row))
            text = "".join(cells)
            if "'" in text or "\x1a" in text:
                cells = [unguarded(cell.rstrip("\x1a")) for cell in cells]
            if any(cells):
                yield line, cells
            line = reader.line_num + 1


def _swallows_a_row(row: list[str], delimiter: str) -> bool:
    """Tell whether several of its lines have the delimiters of a whole row, as after a ditto mark."""
    full_lines = sum(line.count(delimiter) >= len(row) - 1 for line in delimiter.join(row).splitlines())
    return len(row) > _FEWEST_CELLS and full_lines > 1


def _guarded(path: Path, kind: str, rows: Iterator[tuple[int, Iterable[Any]]]) -> Iterator[Row]:
    """Turn a library's rows into text, and its errors into ours. Blank cells at a row's end are put back."""
    width = 0
    # These libraries have no one error for a damaged file.
    with refusing(lambda error: f"{path}: not readable as {kind} ({' '.join(str(error).split())[:200]}).", Exception):
        for line, values in rows:
            if any(cells := list(map(_cell_text, values))):
                width = max(width, len(cells))
                yield line, cells + [""] * (width - len(cells))


def _cell_text(value: Any) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, datetime.timedelta):
        return f"{value // _HOUR}:{value.seconds // 60 % 60:02}:{value.total_seconds() % 60:02.8g}"
    return id_text(value)


def _parquet_rows(path: Path) -> Iterator[tuple[int, Iterable[Any]]]:
    with library(path, "pyarrow.parquet", "parquet").ParquetFile(path) as file:
        groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
        # One group at a time is held.
        require_size(path, max((group.total_byte_size for group in groups), default=0), 10 * MOST_HELD_BYTES)
        yield 1, file.schema_arrow.names
        columns = ([column.to_pylist() for column in batch.columns] for batch in file.iter_batches(_PARQUET_BATCH))
        yield from enumerate(chain.from_iterable(zip(*some, strict=True) for some in columns), start=2)


def _sheet_rows(path: Path, fitness: Callable[[list[str]], float]) -> Iterator[tuple[int, Iterable[Any]]]:
    """Read the sheet with the fittest row near its top. A formula gives its stored value, and is never run."""
    with zipfile.ZipFile(path) as archive:
        require_size(path, sum(member.file_size for member in archive.infolist()), 4 * MOST_HELD_BYTES)
    # With defusedxml at hand, openpyxl refuses entities.
    library(path, "defusedxml", "xlsx")
    with path.open("rb") as file:
        with warnings.catch_warnings(action="ignore"):
            book = library(path, "openpyxl", "xlsx").load_workbook(file, read_only=True, data_only=True)

        def rows(sheet: Any) -> Iterator[Any]:
            sheet.reset_dimensions()
            yield from sheet.iter_rows(values_only=True)

        def best(sheet: Any) -> float:
            return max((fitness(list(map(_cell_text, row))) for row in islice(rows(sheet), HEADER_WITHIN)), default=0)

        yield from enumerate(rows(max(book.worksheets, key=best)), start=1)
