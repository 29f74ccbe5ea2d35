"""The one table reader: files as people save them, whole or a piece at a time."""

from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np

from fleetform.errors import InputError, some
from fleetform.reading.rows import HEADER_WITHIN, open_rows
from fleetform.reading.tables import Schema, Table, carried_columns, match_header, note_unused
from fleetform.reading.text import ends_with_newline

MOST_ROWS = 10_000_000
ENDINGS = (".csv", ".csv.gz", ".csv.zst", ".parquet", ".xlsx")


def find_table(folder: Path, name: str) -> Path:
    """The file of this table in any format; the CSV file's path if there is none."""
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
        known = {*columns.required, *columns.optional}

        def fitness(cells: list[str]) -> float:
            named = len(known.intersection(map(columns.name_of, cells)))
            return named or 1 - 1 / (1 + len(cells))

        self._path, (self._delimiter, rows) = path, open_rows(path, fitness, streamed)
        top = list(islice(rows, HEADER_WITHIN))
        if not top:
            needs = f" It needs the columns {some(columns.required)}." * bool(columns.required)
            raise InputError(f"{path}, line 1: the file is empty.{needs}")
        position = max(range(len(top)), key=lambda index: fitness(top[index][1]))
        line, self.header = top[position]
        self.place, self._rows = f"{path}, line {line}", chain(top[position + 1 :], rows)
        self._top = top[: position + 1]
        self._short_rows = 0
        self.ends_short = False
        self.has_titles = True

    def header_is_a_row(self) -> None:
        """So are the rows above it, but for a caption, which has few cells."""
        self.has_titles = False
        fewest = sum(map(bool, self.header)) / 2
        self._rows = chain([row for row in self._top if sum(map(bool, row[1])) > fewest], self._rows)

    def title(self, position: int) -> str:
        return self.header[position] if self.has_titles else f"column {position + 1}"

    def whole(self, positions: dict[str, int], carried: dict[str, int] | None = None) -> Table:
        """The columns at these positions."""
        table = next(self.pieces(positions, MOST_ROWS + 1, carried))
        if len(table) > MOST_ROWS:
            raise InputError(f"{self._path}: it has over {MOST_ROWS:,} rows, which is the most. Split or filter it.")
        if self.ends_short and self._short_rows == 1 and len(table) > 1:
            table.refuse_row(len(table) - 1, "the file breaks off within this row. If it is whole, end the line.")
        return table

    def pieces(self, positions: dict[str, int], size: int, carried: dict[str, int] | None = None) -> Iterator[Table]:
        """The columns at these positions, in tables of so many rows. There is always at least one."""
        width = max(position for position, title in enumerate(self.header) if title) + 1
        rows, short = iter(self._rows), False
        titles = {column: self.title(position) for column, position in positions.items()}
        untitled = [at for at, title in enumerate(self.header) if not title and at not in positions.values()]
        while True:
            lines, cells, long = list[int](), {column: list[str | None]() for column in positions}, {}
            targets = [(cells[column].append, position) for column, position in positions.items()]
            own = {title: list[str | None]() for title in carried or {}}
            targets += [(own[title].append, position) for title, position in (carried or {}).items()]
            for line, row in islice(rows, size):
                if any(row[len(self.header) :]):
                    long[len(lines)] = len(row)
                if short := len(row) < width:
                    self._short_rows += 1
                if untitled and (filled := [at for at in untitled if at < len(row) and row[at]]):
                    note_unused(self.place, "untitled column", [at + 1 for at in filled])
                    untitled = [at for at in untitled if at not in filled]
                lines.append(line)
                for append, position in targets:
                    append(row[position] or None if position < len(row) else None)
            table = Table(str(self._path), dict(cells), lines, self._delimiter, titles, carried=own)
            stray = f"cells, but the header has {width}. Look for a stray {self._delimiter!r}."
            table.refuse(np.isin(np.arange(len(lines)), list(long)), lambda at: f"the row has {long[at]} {stray}")  # noqa: B023
            following = next(rows, None)
            self.ends_short = short and not following and not ends_with_newline(self._path)
            yield table
            if not following:
                return
            rows = chain([following], self._rows)
