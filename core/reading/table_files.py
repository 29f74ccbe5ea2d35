"""The one table reader: files as people save them, whole or a piece at a time."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

from fleetform.errors import InputError, some
from fleetform.reading.rows import HEADER_WITHIN, Row, open_rows
from fleetform.reading.tables import Schema, Table, carried_columns, match_header, note_unused
from fleetform.reading.text import ends_with_newline

MOST_ROWS = 10_000_000
ENDINGS = (".csv", ".csv.gz", ".csv.zst", ".parquet", ".xlsx")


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
