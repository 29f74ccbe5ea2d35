"""The files of Beasley's OR-Library, whose problems have no vehicles.

A set cover file is a stream of numbers: the rows and the columns; each column's cost; then for each row, how many
columns cover it, and which, from 1.

A p-median file's first line has the nodes, the edges and p. Each other line is an undirected edge: two nodes, from 1,
and its cost. Every node is a site, and a client of weight 1.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from fleetform.errors import InputError
from fleetform.jit import Floats
from fleetform.network import Network
from fleetform.reading.number_files import lines_of, table_of
from fleetform.reading.options import assume
from fleetform.reading.tables import Table

_MEDIAN_HEADER = ("nodes", "edges", "p")
EDGE = ("node", "other node", "cost")
_MOST_NODES = 10_000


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


class MedianProblem(NamedTuple):
    network: Network
    sites: int


def read_p_median(path: Path) -> MedianProblem:
    first, *lines = lines_of(path)
    header = table_of(path, [first], _MEDIAN_HEADER)
    nodes = header.numbers("nodes", least=1, most=_MOST_NODES, whole=True)[0]
    announced = header.numbers("edges", whole=True)[0]
    header.raise_faults()
    sites = header.numbers("p", least=1, most=nodes, whole=True)[0]
    header.raise_faults()
    table = table_of(path, lines, EDGE)
    ends = np.sort([table.numbers(column, least=1, most=nodes, whole=True) for column in EDGE[:2]], axis=0)
    cost = table.numbers("cost")
    table.raise_faults()
    if announced != len(lines):
        raise InputError(f"{header.place(0)}: {announced:g} edges are announced, but {len(lines)} follow.")

    listed = pd.DataFrame({"source": ends[0].astype(np.int64), "target": ends[1].astype(np.int64), "time": cost})
    edges = listed.drop_duplicates(["source", "target"], keep="last")
    if len(edges) < len(listed.drop_duplicates()):
        assume(f"{path}: some edges are listed with two costs. The last counts, as in the published optima.")
    both_ways = pd.concat([edges, edges.rename(columns={"source": "target", "target": "source"})], ignore_index=True)
    network = Network(pd.DataFrame({"id": np.arange(1, int(nodes) + 1)}), both_ways.assign(length=both_ways["time"]))
    return MedianProblem(network, int(sites))
