"""The linear assignment that multipath assignment starts from, and that rebalancing to requests is.

Each row in turn is matched along a shortest augmenting path. Many rows want the same few columns here, so the paths
are long, and most columns stay free. A path only passes through columns that are taken, and ends at the first free
one. So a step looks at the taken columns, which are kept side by side in slots, and at the row's least free entry.

Ties fall as they do in SciPy's `linear_sum_assignment`, by the columns' places in a queue.
"""

from typing import NamedTuple

import numpy as np

from fleetform.jit import Floats, Ints, inline, kernel

_NONE = -1


class _Costs(NamedTuple):
    """None is negative. Such numbers are in the order of their bits, and the least of many bits is quicker to find."""

    free: Floats  # by row and column; infinite once the column is taken
    least_free: Floats  # per row; NaN while it is not known
    taken: Floats  # by row and slot


class _Matching(NamedTuple):
    """With prices, such that no entry is below those of its row and column together, and a matched one equals them.

    The path from row r ends at a column that gets slot r. The price of a free column is 0.
    """

    slot_of: Ints  # per row
    row_in: Ints  # per slot
    column_in: Ints
    row_price: Floats
    slot_price: Floats


class _Search(NamedTuple):
    """For one path. A slot is open until the shortest path to it is known."""

    distance: Ints  # per slot: the bits of the least so far; of infinity once it is closed
    price: Floats  # per slot: minus infinity once it is closed, so that no path leads to it again
    passed: Ints  # per step: the row reached
    lengths: Floats  # per step: that row's distance
    place: Ints  # per column: in the queue
    queue: Ints  # the columns that are free or open


def matched_pairs(seconds: Floats) -> tuple[Ints, Ints]:
    """Of the largest matchings among the finite entries, one of least total: its rows, ascending, and their columns."""
    if seconds.shape[0] > seconds.shape[1]:
        matched_columns, matched_rows = matched_pairs(seconds.T)
        return np.sort(matched_rows), matched_columns[np.argsort(matched_rows)]
    rows, columns = seconds.shape
    free = np.array(seconds, dtype=np.float64, order="C")
    possible = np.isfinite(free)
    if not possible.all():
        free[~possible] = 2 * rows * np.abs(seconds).max(where=possible, initial=0) + 1
    if lowest := free.min(initial=0):
        free -= lowest

    slot_of, row_in, column_in, distance, passed = np.full((5, rows), _NONE, dtype=np.int64)
    row_price, slot_price, price, lengths = np.zeros((4, rows))
    place, queue = np.empty((2, columns), dtype=np.int64)
    _match(
        _Costs(free, np.full(rows, np.nan), np.empty((rows, rows))),
        _Matching(slot_of, row_in, column_in, row_price, slot_price),
        _Search(distance, price, passed, lengths, place, queue),
    )
    kept = np.flatnonzero(possible[np.arange(rows), column_in[slot_of]])
    return kept, column_in[slot_of[kept]]


@kernel
def _match(costs: _Costs, matching: _Matching, search: _Search) -> None:
    """There must be a column for every row."""
    for start in range(len(costs.free)):
        length, steps = _shortest_path(costs, matching, search, start)
        matching.column_in[start], step = _end_of_path(costs, matching, search, length, steps)
        _take(costs, matching.column_in[start], start)
        slot = start
        while slot != _NONE:
            row = search.passed[step]
            matching.row_in[slot] = row
            slot = matching.slot_of[row]
            step = _step_before(costs, matching, search, step, slot)

        matching.row_price[start] += length
        for step in range(1, steps):
            row = search.passed[step]
            matching.row_price[row] += length - search.lengths[step]
            matching.slot_price[matching.slot_of[row]] -= length - search.lengths[step]
        for slot in range(start + 1):
            matching.slot_of[matching.row_in[slot]] = slot


@inline
def _shortest_path(costs: _Costs, matching: _Matching, search: _Search, start: int) -> tuple[float, int]:
    """From this row to a free column. Returns its length, and the number of rows that the search has passed."""
    distance, price, passed, lengths, place, queue = search
    for column in range(len(queue)):
        place[column] = queue[column] = len(queue) - 1 - column
    for slot in range(start):
        distance[slot], price[slot] = _bits(np.inf), matching.slot_price[slot]
    row, length, steps, to_free = start, 0.0, 0, np.inf
    while True:
        passed[steps], lengths[steps] = row, length
        steps += 1
        entries, row_price = costs.taken[row], matching.row_price[row]
        to_free = min(to_free, length + _least_free(costs, row) - row_price)
        least = _bits(np.inf)
        for slot in range(start):
            distance[slot] = min(distance[slot], _bits(length + entries[slot] - row_price - price[slot]))
            least = min(least, distance[slot])
        if to_free <= _number(least):
            return to_free, steps

        nearest = _first_at(matching, search, start, least)
        row, length = matching.row_in[nearest], _number(least)
        distance[nearest], price[nearest] = _bits(np.inf), -np.inf
        # The last of the queue moves up into its place.
        vacant, last = place[matching.column_in[nearest]], queue[len(queue) - steps]
        queue[vacant], place[last] = last, vacant


@inline
def _bits(number: float) -> int:
    return int(np.float64(number).view(np.int64))


@inline
def _number(bits: int) -> float:
    return float(np.int64(bits).view(np.float64))


@inline
def _least_free(costs: _Costs, row: int) -> float:
    if np.isnan(costs.least_free[row]):
        entries, least = costs.free[row], _bits(np.inf)
        for column in range(len(entries)):
            least = min(least, _bits(entries[column]))
        costs.least_free[row] = _number(least)
    return float(costs.least_free[row])


@inline
def _first_at(matching: _Matching, search: _Search, slots: int, distance: int) -> int:
    """Of the slots at this distance, the first in the queue."""
    found, first = _NONE, len(search.queue)
    for slot in range(slots):
        if search.distance[slot] == distance and search.place[matching.column_in[slot]] < first:
            found, first = slot, search.place[matching.column_in[slot]]
    return found


@inline
def _end_of_path(costs: _Costs, matching: _Matching, search: _Search, length: float, steps: int) -> tuple[int, int]:
    """Of the free columns at this distance, the last in the queue; and the first step that leads there."""
    end, last = (_NONE, _NONE), _NONE
    for step in range(steps):
        row = search.passed[step]
        so_far, row_price, entries = search.lengths[step], matching.row_price[row], costs.free[row]
        if so_far + costs.least_free[row] - row_price != length:
            continue
        for column in range(len(entries)):
            if so_far + entries[column] - row_price == length and search.place[column] > last:
                end, last = (column, step), search.place[column]
    return end


@inline
def _step_before(costs: _Costs, matching: _Matching, search: _Search, step: int, slot: int) -> int:
    """The first from which the slot of this step is reached at its distance. The first step has neither."""
    for before in range(step):
        row = search.passed[before]
        further = search.lengths[before] + costs.taken[row, slot] - matching.row_price[row] - matching.slot_price[slot]
        if further == search.lengths[step]:
            return before
    return _NONE


@inline
def _take(costs: _Costs, column: int, slot: int) -> None:
    for row in range(len(costs.free)):
        costs.taken[row, slot] = costs.free[row, column]
        if costs.free[row, column] == costs.least_free[row]:
            costs.least_free[row] = np.nan
        costs.free[row, column] = np.inf
