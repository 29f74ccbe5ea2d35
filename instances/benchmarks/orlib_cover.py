"""The set cover files of Beasley's OR-Library.

They are a stream of numbers: the rows and the columns; each column's cost; then for each row, how many columns
cover it, and which, from 1.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fleetform.errors import InputError
from fleetform.jit import Floats
from fleetform.reading.number_files import lines_of
from fleetform.reading.tables import Table


class CoverProblem(NamedTuple):
    reach: sparse.csr_array  # which columns cover each row
    cost: Floats  # of each column


def read_set_cover(path: Path) -> CoverProblem:
    words = [(line.number, word) for line in lines_of(path) for word in line.cells]
    table = Table(str(path), {"the value": [word for _, word in words]}, [number for number, _ in words], ",")
    numbers = table.numbers("the value")
    table.raise_faults()
    position = 0

    def take(count: int, what: str, most: float = np.inf, whole: bool = True) -> Floats:
        nonlocal position
        if position + count > len(numbers):
            raise InputError(f"{path}, line {words[-1][0] if words else 1}: the file ends within {what}.")
        values = numbers[position : position + count]
        position += count
        if whole and (odd := np.flatnonzero((values < 1) | (values > most) | (values % 1 > 0))).size:
            raise InputError(
                f"{path}, {table.where(position - count + odd[0])}: {what} must be whole and from 1 to {most:g}, "
                f"not {values[odd[0]]:g}."
            )
        return values

    rows, columns = take(2, "the numbers of rows and columns", len(numbers)).astype(int).tolist()
    cost = take(columns, "the costs", whole=False)
    covers = []
    for row in range(1, rows + 1):
        count = int(take(1, f"the number of columns that cover row {row}", columns)[0])
        covers.append(np.unique(take(count, f"the columns of row {row}", columns)).astype(np.int32) - 1)
    if position < len(numbers):
        raise InputError(f"{path}, {table.where(position)}: the file goes on after the last of its {rows} rows.")
    first = np.cumsum([0, *map(len, covers)], dtype=np.int32)
    entries = (np.ones(first[-1], np.bool_), np.concatenate(covers), first)
    return CoverProblem(sparse.csr_array(entries, (rows, columns)), cost)
