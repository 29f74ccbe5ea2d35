"""The assignment's columns as sets of rows, and the kernels that work out their reduced costs."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fleetform.heuristics.labelling.groups import Groups
from fleetform.jit import Bools, Floats, Ints, Records, inline, kernel
from fleetform.routing.actions import is_dropoff, request_of


class Columns(NamedTuple):
    """Column j costs `cost[j]` and covers `rows[first[j]:first[j + 1]]`: its class's row, then its requests'.

    Those come in the order of their drop-offs, which only a cut with a limited memory cares about.
    The requests have rows 0 to n - 1, and the vehicle classes the rows after them.
    """

    cost: Floats
    first: Ints
    rows: Ints

    def take(self, chosen: Ints) -> "Columns":
        sizes = self.first[chosen + 1] - self.first[chosen]
        first = np.concatenate([[0], np.cumsum(sizes)])
        entries = np.repeat(self.first[chosen] - first[:-1], sizes) + np.arange(first[-1])
        return Columns(self.cost[chosen], first, self.rows[entries])

    def sizes(self) -> Ints:
        """Per column: the number of its requests."""
        return np.diff(self.first) - 1

    def entries(self) -> "ColumnEntries":
        return ColumnEntries(self.first, self.rows, np.ones(len(self.rows)))

    def incidence(self, rows: int) -> sparse.csc_array:
        return sparse.csc_array((np.ones(len(self.rows)), self.rows, self.first), shape=(rows, len(self.cost)))


class ColumnEntries(NamedTuple):
    """A matrix, column by column. SciPy's would take longer to make than a small LP takes to solve."""

    first: Ints
    rows: Ints
    values: Floats

    @classmethod
    def of(cls, matrix: sparse.csc_array) -> "ColumnEntries":
        return cls(matrix.indptr, matrix.indices, matrix.data)

    def above(self, lower: "ColumnEntries", first_row: int) -> "ColumnEntries":
        """This matrix with the same columns of another below it, from this row on."""
        owners = [np.repeat(np.arange(len(part.first) - 1), np.diff(part.first)) for part in (self, lower)]
        order = np.argsort(np.concatenate(owners), kind="stable")
        rows = np.concatenate([self.rows, lower.rows + first_row])
        return ColumnEntries(self.first + lower.first, rows[order], np.concatenate([self.values, lower.values])[order])


class CutIndex(NamedTuple):
    """The cuts on each row: `cuts[first[row]:first[row + 1]]`, with its `weights`. `sums` is zeroed work space.

    `memory` is that of `Cuts`, or has no rows. With it, `last` is work space too: where each cut was last met.
    """

    first: Ints
    cuts: Ints
    weights: Ints
    divisor: Ints
    dual: Floats
    sums: Ints
    memory: Bools
    last: Ints


@inline
def forget_unless_remembered(cuts: CutIndex, cut: int, rows: Ints, position: int) -> None:
    """Before a column's row at this position counts in a cut: drop the remainder if it has left the cut's memory."""
    if cuts.sums[cut] % cuts.divisor[cut]:
        for row in rows[cuts.last[cut] + 1 : position]:
            if not cuts.memory[cut, row]:
                cuts.sums[cut] -= cuts.sums[cut] % cuts.divisor[cut]
                break
    cuts.last[cut] = position


def as_columns(groups: Groups, requests: Ints) -> Columns:
    first = np.concatenate([[0], np.cumsum(groups.columns["size"] + 1, dtype=np.int64)])
    rows = np.empty(first[-1], dtype=np.int32)
    row_of_request = np.full(requests.max(initial=0) + 1, -1, dtype=np.int32)
    row_of_request[requests] = np.arange(len(requests))
    _fill_rows(groups.columns, groups.actions, row_of_request, len(requests), rows)
    return Columns(groups.columns["cost"].copy(), first, rows)


@kernel
def _fill_rows(columns: Records, actions: Ints, row_of_request: Ints, requests: int, rows: Ints) -> None:
    entry = 0
    for column in columns:
        rows[entry] = requests + column.vehicle_class
        entry += 1
        for action in actions[column.first : column.first + column.length]:
            request = request_of(action)
            # A rider on board has no row.
            if is_dropoff(action) and request < len(row_of_request) and row_of_request[request] >= 0:
                rows[entry] = row_of_request[request]
                entry += 1


@kernel
def price(columns: Columns, weight: float, dual: Floats, cuts: CutIndex, exact_below: float, reduced: Floats) -> None:
    """Each column's reduced cost. Cuts only ever add to it, so they are left out at `exact_below` and above."""
    for column in range(len(reduced)):
        # An unsigned index is spared Numba's test for a negative one.
        start, stop = np.uint64(columns.first[column]), np.uint64(columns.first[column + 1])
        value = weight * columns.cost[column]
        for entry in range(start, stop):
            value -= dual[np.uint32(columns.rows[entry])]
        if value < exact_below and len(cuts.dual):
            for position, row in enumerate(columns.rows[start:stop]):
                for index in range(np.uint64(cuts.first[row]), np.uint64(cuts.first[row + 1])):
                    cut = np.uint32(cuts.cuts[index])
                    if len(cuts.memory):
                        forget_unless_remembered(cuts, cut, columns.rows[start:stop], position)  # type: ignore[arg-type]
                    cuts.sums[cut] += cuts.weights[index]
                    if cuts.sums[cut] >= cuts.divisor[cut]:
                        cuts.sums[cut] -= cuts.divisor[cut]
                        value -= cuts.dual[cut]
            for row in columns.rows[start:stop]:
                for index in range(np.uint64(cuts.first[row]), np.uint64(cuts.first[row + 1])):
                    cuts.sums[np.uint32(cuts.cuts[index])] = 0
        reduced[column] = value


def best_columns(columns: Columns, score: Floats, rows: int, below: float, lots: int = 1) -> Ints:
    """The columns that are the best of some row, if their score is below this. They are dealt into so many `lots`."""
    best = np.full((rows, lots), -1)
    best_per_row(columns, score, np.full((rows, lots), float(below)), best)
    return np.unique(best[best >= 0])


@kernel
def best_per_row(columns: Columns, score: Floats, least: Floats, best: Ints) -> None:
    """For each row and lot, the column of least score that covers the row, if that is below the entry in `least`."""
    ceiling = -np.inf
    for value in least.flat:
        ceiling = max(ceiling, value)
    for column in range(len(score)):
        if score[column] < ceiling:
            lot = column % least.shape[1]
            for row in columns.rows[columns.first[column] : columns.first[column + 1]]:
                if score[column] < least[row, lot]:
                    least[row, lot] = score[column]
                    best[row, lot] = column


def packed(columns: Columns, order: Ints, room: Ints) -> Ints:
    """Each column of the order that still has room in all its rows, which it then takes up."""
    taken = np.zeros(len(order), dtype=np.bool_)
    _pack(columns, order, room, taken)
    return order[taken]


@kernel
def _pack(columns: Columns, order: Ints, room: Ints, taken: Bools) -> None:
    for position, column in enumerate(order):
        rows = columns.rows[columns.first[column] : columns.first[column + 1]]
        taken[position] = True
        for row in rows:
            taken[position] &= room[row] > 0
        if taken[position]:
            for row in rows:
                room[row] -= 1


def fitting(columns: Columns, room: Ints) -> Bools:
    """Per column: whether it has room in all its rows."""
    fits = np.empty(len(columns.cost), dtype=np.bool_)
    _mark_fitting(columns, room, fits)
    return fits


@kernel
def _mark_fitting(columns: Columns, room: Ints, fits: Bools) -> None:
    for column in range(len(fits)):
        fits[column] = True
        for row in columns.rows[columns.first[column] : columns.first[column + 1]]:
            fits[column] &= room[row] > 0
