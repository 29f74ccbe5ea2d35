"""The rows of a table file, whether CSV, Parquet or xlsx, each with the line that it starts on."""

import csv
import datetime
import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from importlib import import_module
from itertools import chain, islice
from pathlib import Path
from typing import Any

from fleetform.ids import id_text, unguarded
from fleetform.reading.text import MOST_HELD_BYTES, first_bytes, read_lines, read_text, refusing, require_size

Row = tuple[int, list[str]]

HEADER_WITHIN = 25
# In a narrower table, a line of text may well have as many commas as a row.
_FEWEST_CELLS = 3
_PARQUET_BATCH = 20_000
_HOUR = datetime.timedelta(hours=1)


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


def library(path: object, module: str, extra: str) -> Any:
    """Import a module that only some files need, and that comes with this extra."""
    with refusing(f'{path}: it needs {module}. Get it with: pip install "fleetform[{extra}]"', ImportError):
        return import_module(module)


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
