"""Rank-1 Chvátal-Gomory cuts on the rows with right-hand side 1.

Weigh some rows with whole numbers, add them up, divide, and round both sides down:

    sum_j floor(weight of column j's rows / divisor) * x[j]  <=  floor(all the weights / divisor)

Three rows of weight 1 and the divisor 2 say that at most one chosen column covers two or more of them. That is
the subset-row cut of Jepsen et al. (2008). Pecin et al. (2017) study the cuts on more rows.

They also give a cut a limited memory: a set of requests, outside of which a route forgets the remainder that it has
built up. That can only lower a column's entry, and leaves the labels of a search far fewer states to differ in.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fleetform.jit import Bools, Floats, Ints, inline, kernel
from fleetform.solving.engine.lp.columns import ColumnEntries, Columns, CutIndex, forget_unless_remembered
from fleetform.solving.engine.params import CutParams

# A cut takes one more row only if it is then broken by this much more.
_WORTH_A_ROW = 0.01


class CutFamily(NamedTuple):
    """The cuts to look for. Each search starts from one row, with a divisor and a weight of the `starts`."""

    starts: tuple[tuple[int, int], ...] = ((2, 1), (2, 1), (3, 1), (3, 2), (4, 1), (4, 2), (4, 3))
    most_rows: int = 9
    most_cuts: int | None = None
    among_first: int | None = None  # of the master's rows
    least_value: float = 0.0  # of the columns that count in the search
    limits_memory: bool = False

    @classmethod
    def subset_rows(cls, requests: int, most_cuts: int) -> CutFamily:
        """The cuts that a search for routes can price: among three or five requests, routes serve one or two pairs."""
        return cls(((2, 1),) * 4, 5, most_cuts, requests, 0.002, limits_memory=True)


RANK_ONE = CutFamily()


@dataclass(frozen=True)
class Cuts:
    """Some cuts. `weights` has a row per cut and a column per row of the master. So has any limited `memory`."""

    weights: sparse.csr_array
    divisor: Ints
    memory: Bools | None = None

    @classmethod
    @lru_cache(maxsize=256)
    def none(cls, rows: int) -> Cuts:
        return cls(sparse.csr_array((0, rows)), np.empty(0, dtype=np.int64))

    def limits(self) -> Floats:
        totals = np.concatenate([[0], np.cumsum(self.weights.data)])[self.weights.indptr]
        return np.asarray(np.diff(totals) // self.divisor, dtype=np.float64)

    def entries(self, columns: Columns) -> ColumnEntries:
        """The columns' entries in the cuts."""
        index = self._index._replace(sums=self._index.sums.copy(), last=self._index.last.copy())
        room = int(np.diff(index.first)[columns.rows].sum())
        entries = ColumnEntries(np.zeros(len(columns.first), np.int64), np.empty(room, np.int32), np.empty(room))
        _fill_entries(columns, index, entries)
        return entries._replace(rows=entries.rows[: entries.first[-1]], values=entries.values[: entries.first[-1]])

    def coefficients(self, columns: Columns) -> sparse.csr_array:
        first, rows, values = self.entries(columns)
        return sparse.csc_array((values, rows, first), shape=(len(self.divisor), len(columns.cost))).tocsr()

    def take(self, chosen: Bools) -> Cuts:
        if chosen.all():
            return self
        return Cuts(self.weights[chosen], self.divisor[chosen], None if self.memory is None else self.memory[chosen])

    def remembered(self) -> Bools:
        """The `memory`, which without a limit has every row."""
        return np.ones(self.weights.shape, dtype=np.bool_) if self.memory is None else self.memory

    def with_memory_for(self, support: Columns) -> Cuts:
        """These cuts of divisor 2 and weight 1, each with just enough memory for its entries in these columns."""
        members = self.weights.toarray() > 0
        memory = members.copy()
        _fill_memory(support, members, memory)
        return Cuts(self.weights, self.divisor, memory)

    def joined(self, more: Cuts) -> Cuts:
        if not len(self.divisor):
            return more
        weights = sparse.csr_array(sparse.vstack([self.weights, more.weights]))
        has_limits = self.memory is not None or more.memory is not None
        memory = np.vstack([self.remembered(), more.remembered()]) if has_limits else None
        return Cuts(weights, np.concatenate([self.divisor, more.divisor]), memory)

    def by_row(self, dual: Floats) -> CutIndex:
        """The cuts on each row, with these duals. Only those whose dual is not 0 are listed."""
        index = self._index
        if not len(dual):
            return index
        counts = dual[index.cuts] != 0
        first = np.concatenate([[0], np.cumsum(counts)], dtype=np.int32)[index.first]
        listed = index._replace(first=first, cuts=index.cuts[counts], weights=index.weights[counts], dual=dual)
        return listed._replace(sums=index.sums.copy(), last=index.last.copy())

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
            memory=np.empty((0, 0), dtype=np.bool_) if self.memory is None else self.memory,
            last=np.zeros(count, dtype=np.int32),
        )


@kernel
def _fill_memory(support: Columns, members: Bools, memory: Bools) -> None:
    """Add to each cut's memory the rows that a column has between the two members of a pair."""
    for column in range(len(support.cost)):
        rows = support.rows[support.first[column] : support.first[column + 1]]
        for cut in range(len(members)):
            opened = -1
            for position, row in enumerate(rows):
                if members[cut, row] and opened < 0:
                    opened = position
                elif members[cut, row]:
                    for between in rows[opened:position]:
                        memory[cut, between] = True
                    opened = -1


@kernel
def _fill_entries(columns: Columns, index: CutIndex, entries: ColumnEntries) -> None:
    count = 0
    for column in range(len(columns.cost)):
        rows = columns.rows[columns.first[column] : columns.first[column + 1]]
        for position, row in enumerate(rows):
            for entry in range(index.first[row], index.first[row + 1]):
                if len(index.memory):
                    forget_unless_remembered(index, index.cuts[entry], rows, position)
                index.sums[index.cuts[entry]] += index.weights[entry]
        for row in rows:
            for cut in index.cuts[index.first[row] : index.first[row + 1]]:
                if index.sums[cut] >= index.divisor[cut]:
                    entries.rows[count] = cut
                    entries.values[count] = index.sums[cut] // index.divisor[cut]
                    count += 1
                index.sums[cut] = 0
        entries.first[column + 1] = count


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
    support: Columns,
    values: Floats,
    single: Bools,
    rng: np.random.Generator,
    params: CutParams,
    family: CutFamily = RANK_ONE,
) -> Cuts:
    """Cuts that a fractional solution breaks, the smaller and more broken first. `single` marks the usable rows."""
    cover = sparse.csr_array(support.incidence(len(single)))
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
    divisor = divisor.copy()
    violation = np.zeros(searches)
    _grow_all(graph, members, weights, divisor, rng.uniform(0, params.noise, 4093), violation)

    score = violation / np.sqrt(np.count_nonzero(weights, axis=1))
    used = np.zeros(len(rows), dtype=np.int64)
    seen = set()
    chosen = []
    for cut in np.argsort(-score, kind="stable"):
        if violation[cut] < params.least_violation:
            continue
        among = members[cut][weights[cut] > 0]
        if used[among].max() < params.most_per_row and (key := frozenset(among.tolist())) not in seen:
            used[among] += 1
            seen.add(key)
            chosen.append(cut)
    chosen = chosen[: family.most_cuts]
    cut, position = np.nonzero(weights[chosen])
    entries = (weights[chosen][cut, position].astype(np.float64), (cut, rows[members[chosen][cut, position]]))
    cuts = Cuts(sparse.csr_array(entries, shape=(len(chosen), len(single))), divisor[chosen])
    return cuts.with_memory_for(support) if family.limits_memory else cuts


@kernel
def _grow_all(graph: _Support, members: Ints, weights: Ints, divisor: Ints, noise: Floats, violation: Floats) -> None:
    for search in range(len(divisor)):
        violation[search] = _grow(graph, search, members[search], weights[search], divisor[search], noise)


@inline
def _grow(graph: _Support, search: int, members: Ints, weights: Ints, divisor: int, noise: Floats) -> float:
    """Add rows to the first, each time the neighbour that loses least to rounding. Returns the best cut's violation.

        divisor * violation = (the sum of the weights) mod divisor - loss
        loss = sum_j x[j] * ((the weight of j's rows) mod divisor) + sum_i weight[i] * slack[i]

    The best cut is left in `members` and `weights`, whose unused places get the weight 0.
    """
    loss = 0.0
    total_weight = 0
    size = 0
    frontier = 0  # the number of rows that share a column with a member
    draw = 31 * search  # the place in `noise`
    row = members[0]
    weight = weights[0]
    # The best cut has the first `best_size` members, and one more.
    best = 0.0
    best_size = 0
    best_row = row
    best_weight = weight
    graph.seen[row] = search
    while row >= 0 and size < len(members) - 1:
        members[size] = row
        weights[size] = weight
        loss += _added_loss(graph, row, weight, divisor)
        total_weight += weight
        size += 1
        frontier = _take_in(graph, search, row, weight, frontier)
        least = np.inf
        place = -1
        for index in range(frontier):
            for trial in range(1, divisor):
                added = _added_loss(graph, graph.frontier[index], trial, divisor)
                violation = ((total_weight + trial) % divisor - loss - added) / divisor
                if violation > best + _WORTH_A_ROW:
                    best = violation
                    best_size = size
                    best_row = graph.frontier[index]
                    best_weight = trial
                draw += 1
                added += noise[draw % len(noise)]
                if added < least:
                    least = added
                    place = index
                    weight = trial
        row = -1
        if place >= 0:
            frontier -= 1
            row = graph.frontier[place]
            graph.frontier[place] = graph.frontier[frontier]
    for row in members[:size]:
        for column in graph.row_columns[graph.row_first[row] : graph.row_first[row + 1]]:
            graph.sums[column] = 0
    members[best_size] = best_row
    weights[best_size] = best_weight
    for place in range(best_size + 1, len(members)):
        weights[place] = 0
    return best


@inline
def _take_in(graph: _Support, search: int, row: int, weight: int, frontier: int) -> int:
    """Add the row's weight to its columns, and their other rows to the frontier. Returns the frontier's new size."""
    for column in graph.row_columns[graph.row_first[row] : graph.row_first[row + 1]]:
        graph.sums[column] += weight
        for other in graph.column_rows[graph.column_first[column] : graph.column_first[column + 1]]:
            if graph.seen[other] != search:
                graph.seen[other] = search
                graph.frontier[frontier] = other
                frontier += 1
    return frontier


@inline
def _added_loss(graph: _Support, row: int, weight: int, divisor: int) -> float:
    loss = weight * graph.slack[row]
    for column in graph.row_columns[graph.row_first[row] : graph.row_first[row + 1]]:
        before = graph.sums[column] % divisor
        loss += graph.values[column] * (weight if before + weight < divisor else weight - divisor)
    return float(loss)
