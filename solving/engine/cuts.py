"""Rank-1 Chvátal-Gomory cuts on the rows with right-hand side 1.

Weigh some rows with whole numbers, add them up, divide, and round both sides down:

    sum_j floor(weight of column j's rows / divisor) * x[j]  <=  floor(all the weights / divisor)

Three rows of weight 1 and the divisor 2 say that at most one chosen column covers two or more of them. That is
the subset-row cut of Jepsen et al. (2008). Pecin et al. (2017) study the cuts on more rows.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fleetform.jit import Bools, Floats, Ints, inline, kernel
from fleetform.solving.engine.columns import ColumnEntries, Columns, CutIndex

_LEAST_VIOLATION = 0.03
_WORTH_A_ROW = 0.01
_CUTS_PER_ROW = 6
# Random amounts up to this steer the searches apart, so that each round finds other cuts.
_NOISE = 0.3


class CutFamily(NamedTuple):
    """The cuts to look for. Each search starts from one row, with a divisor and a weight of the `starts`."""

    starts: tuple[tuple[int, int], ...] = ((2, 1), (2, 1), (3, 1), (3, 2), (4, 1), (4, 2), (4, 3))
    most_rows: int = 9
    most_cuts: int | None = None
    among_first: int | None = None  # of the master's rows
    least_value: float = 0.0  # of the columns that count in the search

    @classmethod
    def subset_rows(cls, requests: int, most_cuts: int) -> CutFamily:
        """Those that a search for routes can price: of any three requests, only one route serves two."""
        return cls(((2, 1),) * 4, 3, most_cuts, requests, 0.002)


RANK_ONE = CutFamily()


@dataclass(frozen=True)
class Cuts:
    """`weights` has a row per cut and a column per row of the master."""

    weights: sparse.csr_array
    divisor: Ints

    @classmethod
    @lru_cache(maxsize=256)
    def none(cls, rows: int) -> Cuts:
        return cls(sparse.csr_array((0, rows)), np.empty(0, dtype=np.int64))

    def limits(self) -> Floats:
        totals = np.concatenate([[0], np.cumsum(self.weights.data)])[self.weights.indptr]
        return np.asarray(np.diff(totals) // self.divisor, dtype=np.float64)

    def entries(self, columns: Columns) -> ColumnEntries:
        """Those of the columns in the cuts."""
        index = self._index
        room = int(np.diff(index.first)[columns.rows].sum())
        entries = ColumnEntries(np.zeros(len(columns.first), np.int64), np.empty(room, np.int32), np.empty(room))
        _fill_entries(columns, index, entries)
        return entries._replace(rows=entries.rows[: entries.first[-1]], values=entries.values[: entries.first[-1]])

    def coefficients(self, columns: Columns) -> sparse.csr_array:
        first, rows, values = self.entries(columns)
        return sparse.csc_array((values, rows, first), shape=(len(self.divisor), len(columns.cost))).tocsr()

    def take(self, chosen: Bools) -> Cuts:
        return self if chosen.all() else Cuts(self.weights[chosen], self.divisor[chosen])

    def joined(self, more: Cuts) -> Cuts:
        if not len(self.divisor):
            return more
        weights = sparse.csr_array(sparse.vstack([self.weights, more.weights]))
        return Cuts(weights, np.concatenate([self.divisor, more.divisor]))

    def by_row(self, dual: Floats) -> CutIndex:
        """Only the cuts whose dual is not 0 are listed."""
        index = self._index
        if not len(dual):
            return index
        counts = dual[index.cuts] != 0
        first = np.concatenate([[0], np.cumsum(counts)], dtype=np.int32)[index.first]
        return CutIndex(first, index.cuts[counts], index.weights[counts], index.divisor, dual, index.sums.copy())

    @cached_property
    def _index(self) -> CutIndex:
        count, rows = self.weights.shape
        order = np.argsort(self.weights.indices, kind="stable")
        first = np.searchsorted(self.weights.indices[order], np.arange(rows + 1))
        cuts = np.repeat(np.arange(count), np.diff(self.weights.indptr))[order]
        return CutIndex(
            first=first.astype(np.int32),
            cuts=cuts.astype(np.int32),
            weights=self.weights.data[order].astype(np.int32),
            divisor=self.divisor.astype(np.int32),
            dual=np.zeros(count),
            sums=np.zeros(count, dtype=np.int32),
        )


@kernel
def _fill_entries(columns: Columns, index: CutIndex, entries: ColumnEntries) -> None:
    count = 0
    for column in range(len(columns.cost)):
        rows = columns.rows[columns.first[column] : columns.first[column + 1]]
        for row in rows:
            for entry in range(index.first[row], index.first[row + 1]):
                index.sums[index.cuts[entry]] += index.weights[entry]
        for row in rows:
            for cut in index.cuts[index.first[row] : index.first[row + 1]]:
                if index.sums[cut] >= index.divisor[cut]:
                    entries.rows[count] = cut
                    entries.values[count] = index.sums[cut] // index.divisor[cut]
                    count += 1
                index.sums[cut] = 0
        entries.first[column + 1] = count


def incidence(columns: Columns, rows: int) -> sparse.csc_array:
    return sparse.csc_array((np.ones(len(columns.rows)), columns.rows, columns.first), shape=(rows, len(columns.cost)))


class _Support(NamedTuple):
    """The fractional columns and the usable rows, each listing the other, and work space."""

    row_first: Ints
    row_columns: Ints
    column_first: Ints
    column_rows: Ints
    values: Floats
    slack: Floats
    sums: Ints  # per column: the weight of its rows
    seen: Ints  # per row: the last search that had it in its frontier
    frontier: Ints


def violated_cuts(
    support: Columns, values: Floats, single: Bools, rng: np.random.Generator, family: CutFamily = RANK_ONE
) -> Cuts:
    """Cuts that a fractional solution breaks, the smaller and more broken first. `single` marks the usable rows."""
    cover = sparse.csr_array(incidence(support, len(single)))
    rows = np.flatnonzero(single & (np.diff(cover.indptr) > 0))
    rows = rows[rows < (family.among_first or len(single))]
    by_row = cover[rows]
    by_column = by_row.tocsc()
    graph = _Support(
        row_first=by_row.indptr.astype(np.int64),
        row_columns=by_row.indices.astype(np.int64),
        column_first=by_column.indptr.astype(np.int64),
        column_rows=by_column.indices.astype(np.int64),
        values=values,
        slack=1 - by_row @ values,
        sums=np.zeros(len(values), dtype=np.int64),
        seen=np.full(len(rows), -1),
        frontier=np.empty(len(rows), dtype=np.int64),
    )
    searches = len(rows) * len(family.starts)
    members, weights = (np.zeros((searches, family.most_rows), dtype=np.int64) for _ in range(2))
    members[:, 0] = np.repeat(np.arange(len(rows)), len(family.starts))
    divisor, weights[:, 0] = np.tile(family.starts, (len(rows), 1)).T
    divisor, violation = divisor.copy(), np.zeros(searches)
    _grow_all(graph, members, weights, divisor, rng.uniform(0, _NOISE, 4093), violation)

    score = violation / np.sqrt(np.count_nonzero(weights, axis=1))
    used, seen, chosen = np.zeros(len(rows), dtype=np.int64), set(), []
    for cut in np.argsort(-score, kind="stable"):
        if violation[cut] < _LEAST_VIOLATION:
            continue
        among = members[cut][weights[cut] > 0]
        if used[among].max() < _CUTS_PER_ROW and (key := frozenset(among.tolist())) not in seen:
            used[among] += 1
            seen.add(key)
            chosen.append(cut)
    chosen = chosen[: family.most_cuts]
    cut, position = np.nonzero(weights[chosen])
    entries = (weights[chosen][cut, position].astype(np.float64), (cut, rows[members[chosen][cut, position]]))
    return Cuts(sparse.csr_array(entries, shape=(len(chosen), len(single))), divisor[chosen])


@kernel
def _grow_all(graph: _Support, members: Ints, weights: Ints, divisor: Ints, noise: Floats, violation: Floats) -> None:
    for search in range(len(divisor)):
        violation[search] = _grow(graph, search, members[search], weights[search], divisor[search], noise)


@inline
def _grow(graph: _Support, search: int, members: Ints, weights: Ints, divisor: int, noise: Floats) -> float:
    """Add rows to the first, each time the neighbour that loses least to rounding; keep the best cut seen.

    Times the divisor, a cut's violation is what rounding takes from the right-hand side, less the `loss`: what it
    takes from the left-hand side, and the slack of the rows. Unused places get the weight 0.
    """
    loss, total, frontier, size, draw = 0.0, 0, 0, 0, 31 * search
    best, best_size, best_row, best_weight = 0.0, 0, members[0], weights[0]
    row, weight = members[0], weights[0]
    graph.seen[row] = search
    while row >= 0 and size < len(members) - 1:
        members[size], weights[size] = row, weight
        loss, total, size = loss + _added_loss(graph, row, weight, divisor), total + weight, size + 1
        for column in graph.row_columns[graph.row_first[row] : graph.row_first[row + 1]]:
            graph.sums[column] += weight
            for other in graph.column_rows[graph.column_first[column] : graph.column_first[column + 1]]:
                if graph.seen[other] != search:
                    graph.seen[other], graph.frontier[frontier] = search, other
                    frontier += 1
        least, place = np.inf, -1
        for index in range(frontier):
            for trial in range(1, divisor):
                added = _added_loss(graph, graph.frontier[index], trial, divisor)
                broken = ((total + trial) % divisor - loss - added) / divisor
                if broken > best + _WORTH_A_ROW:
                    best, best_size, best_row, best_weight = broken, size, graph.frontier[index], trial
                draw += 1
                added += noise[draw % len(noise)]
                if added < least:
                    least, place, weight = added, index, trial
        row = -1
        if place >= 0:
            frontier -= 1
            row, graph.frontier[place] = graph.frontier[place], graph.frontier[frontier]
    for row in members[:size]:
        for column in graph.row_columns[graph.row_first[row] : graph.row_first[row + 1]]:
            graph.sums[column] = 0
    members[best_size], weights[best_size] = best_row, best_weight
    for place in range(best_size + 1, len(members)):
        weights[place] = 0
    return best


@inline
def _added_loss(graph: _Support, row: int, weight: int, divisor: int) -> float:
    loss = weight * graph.slack[row]
    for column in graph.row_columns[graph.row_first[row] : graph.row_first[row + 1]]:
        before = graph.sums[column] % divisor
        loss += graph.values[column] * (weight if before + weight < divisor else weight - divisor)
    return float(loss)
