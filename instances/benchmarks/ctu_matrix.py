"""Part of a travel-time matrix in CSV or HDF5, read a row at a time."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from fleetform.errors import InputError
from fleetform.jit import Floats, Ints
from fleetform.network.matrix import MOST_NODES
from fleetform.reading.rows import library
from fleetform.reading.text import read_lines

_HDF5_MARK = b"\x89HDF"


def read_matrix(path: Path, nodes: Ints, check_size: Callable[[int], None]) -> Floats:
    """The rows and columns of these nodes, which ascend. `check_size` is told how many nodes the matrix has."""
    if len(nodes) > MOST_NODES:
        raise InputError(f"{path}: the instance uses {len(nodes):,} nodes, and the most is {MOST_NODES:,}.")
    with path.open("rb") as file:
        rows = _hdf5_rows if file.read(len(_HDF5_MARK)) == _HDF5_MARK else _csv_rows
    matrix = np.empty((len(nodes), len(nodes)))
    for position, (place, row) in enumerate(rows(path, nodes, check_size)):
        matrix[position] = row[nodes]
        if (odd := np.flatnonzero(~(matrix[position] >= 0))).size:
            raise InputError(f"{path}, {place}: the time to node {nodes[odd[0]]} is negative or not a number.")
    return matrix


def _csv_rows(path: Path, nodes: Ints, check_size: Callable[[int], None]) -> Iterator[tuple[str, Floats]]:
    wanted = set(nodes.tolist())
    size = 0  # The first row tells it, and the delimiter.
    delimiter = None
    node = 0
    number = 1  # An empty file is at fault in its first line.
    for number, line in enumerate(read_lines(path), start=1):
        if not line.strip(" \t\n,;\x1a"):
            continue
        if not size:
            delimiter = next((mark for mark in ";\t," if mark in line), None)
            size = len(line.rstrip(" \t\n,;").split(delimiter))
            if not re.fullmatch(r'(?:[-+0-9.e"\s,;]|inf|nan)*', line, re.IGNORECASE):
                raise InputError(f"{path}, line {number}: it must have only numbers, without a header or a title.")
            check_size(size)
        if node in wanted:
            cells = line.rstrip(" \t\n,;\x1a").replace('"', "").split(delimiter)
            if len(cells) != size:
                raise InputError(f"{path}, line {number}: there are {len(cells)} times, and {size} on the first line.")
            try:
                yield f"line {number}", np.array(cells, dtype=np.float64)
            except ValueError:
                raise InputError(f"{path}, line {number}: a time is not a plain number of seconds.") from None
        node += 1
    if node != size or not size:
        raise InputError(
            f"{path}, line {number}: there are {node} rows of {size} times. It must be square, without a header."
        )


def _hdf5_rows(path: Path, nodes: Ints, check_size: Callable[[int], None]) -> Iterator[tuple[str, Floats]]:
    h5py = library(path, "h5py", "hdf5")
    try:
        with h5py.File(path, "r") as file:
            matrices = [
                item
                for item in file.values()
                if isinstance(item, h5py.Dataset) and item.ndim == 2 and item.shape[0] == item.shape[1]
            ]
            if len(matrices) != 1 or matrices[0].dtype.kind not in "iuf":
                raise InputError(f"{path}: it must hold one square matrix of numbers at its top level.")
            check_size(len(matrices[0]))
            for node in nodes.tolist():
                yield f"row {node}", matrices[0][node]
    except OSError as error:
        raise InputError(f"{path}: not readable as HDF5 ({error}).") from None
