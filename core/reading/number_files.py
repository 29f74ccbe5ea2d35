"""Files of numbers without a header, as tables whose faults are named by line."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from fleetform.errors import InputError
from fleetform.reading.tables import Table
from fleetform.reading.text import read_lines


class NumberedLine(NamedTuple):
    number: int
    cells: list[str]


def lines_of(path: Path, separators: str = "") -> Iterator[NumberedLine]:
    """Yield the lines that are not empty, split at white space and at these characters."""
    for number, line in enumerate(read_lines(path), start=1):
        if cells := re.findall(rf"[^\s\x1a{re.escape(separators)}]+", line):
            yield NumberedLine(number, cells)


def table_of(path: Path, lines: Sequence[NumberedLine], columns: Sequence[str]) -> Table:
    for number, cells in lines:
        if len(cells) != len(columns):
            raise InputError(
                f"{path}, line {number}: there are {len(cells)} numbers, and {len(columns)} are needed: "
                f"{', '.join(columns)}."
            )
    by_column = {column: [line.cells[position] for line in lines] for position, column in enumerate(columns)}
    return Table(str(path), by_column, [line.number for line in lines], ",")


def first_lines(path: Path, count: int) -> list[list[str]]:
    """Return the cells of the first few lines of a text file that begins with a line of numbers; otherwise nothing."""
    try:
        lines = [line.cells for line in islice(lines_of(path), count)] if path.is_file() else []
    except InputError:
        return []
    return lines if lines and all(re.fullmatch(r"[-+]?[0-9][0-9.eE+-]*", cell) for cell in lines[0]) else []
