"""The linear assignment that multipath assignment starts from, and that rebalancing to requests is.

Each row in turn is matched along a shortest augmenting path. Many rows want the same few columns here, so the paths
are long. Every pass is therefore a plain loop over all the columns, of which the processor can take several at once.
Ties fall as they do in SciPy's `linear_sum_assignment`.
"""

from typing import NamedTuple

import numpy as np

from fleetform.jit import Floats, Ints, inline, kernel

_NONE = -1


class _Matching(NamedTuple):
    """With prices, such that no entry is below those of its row and column together, and a matched one equals them."""

    column_of: Ints
    row_of: Ints
    row_price: Floats
    column_price: Floats


class _Search(NamedTuple):
    """For one path, by column. A column is open until the shortest path to it is known."""

    distance: Floats  # the least so far; infinite once it is closed
    bits: Ints  # the same memory. Distances are in the order of their bits, and those are quicker to compare.
    price: Floats  # minus infinity once it is closed, so that no path leads to it again
    via: Ints  # the row before it
    settled: Floats  # its distance when it was closed
    place: Ints  # in the queue
    queue: Ints  # the open columns, and after them the closed ones


def matched_pairs(seconds: Floats) -> tuple[Ints, Ints]:
    """Of the largest matchings among the finite entries, one of least total: its rows, ascending, and their columns."""
    if seconds.shape[0] > seconds.shape[1]:
        matched_columns, matched_rows = matched_pairs(seconds.T)
        return np.sort(matched_rows), matched_columns[np.argsort(matched_rows)]
    possible = np.isfinite(seconds)
    rows, columns = seconds.shape
    costs = np.array(seconds, dtype=np.float64, order="C")
    if not possible.all():
        costs[~possible] = 2 * rows * np.abs(seconds).max(where=possible, initial=0) + 1
    if lowest := costs.min(initial=0):
        costs -= lowest

    matching = _Matching(np.full(rows, _NONE), np.full(columns, _NONE), np.zeros(rows), np.zeros(columns))
    distance, price, settled = np.empty((3, columns))
    via, place, queue = np.empty((3, columns), dtype=np.int64)
    _match(costs, matching, _Search(distance, distance.view(np.int64), price, via, settled, place, queue))
    kept = np.flatnonzero(possible[np.arange(rows), matching.column_of])
    return kept, matching.column_of[kept]


@kernel
def _match(costs: Floats, matching: _Matching, search: _Search) -> None:
    """No cost may be negative, and there must be a column for every row."""
    for start in range(len(costs)):
        column, still_open = _shortest_path(costs, matching, search, start)
        length = search.settled[column]
        matching.row_price[start] += length
        for passed in search.queue[still_open + 1 :]:
            matching.row_price[matching.row_of[passed]] += length - search.settled[passed]
            matching.column_price[passed] -= length - search.settled[passed]
        while column != _NONE:
            row = search.via[column]
            matching.row_of[column] = row
            matching.column_of[row], column = column, matching.column_of[row]


@inline
def _shortest_path(costs: Floats, matching: _Matching, search: _Search, row: int) -> tuple[int, int]:
    """From this row to a free column. Returns that column, and the number of those that are still open."""
    distance, _, price, via, settled, place, queue = search
    still_open = len(distance)
    for column in range(len(distance)):
        distance[column] = np.inf
        price[column] = matching.column_price[column]
        place[column] = queue[column] = still_open - 1 - column
    length = 0.0
    while True:
        entries, row_price = costs[row], matching.row_price[row]
        for column in range(len(distance)):
            further = length + entries[column] - row_price - price[column]
            if further < distance[column]:
                distance[column], via[column] = further, row

        nearest = queue[_place_of_nearest(search, matching.row_of)]
        settled[nearest] = length = distance[nearest]
        distance[nearest], price[nearest] = np.inf, -np.inf
        still_open -= 1
        last = queue[still_open]
        queue[place[nearest]], queue[still_open] = last, nearest
        place[last] = place[nearest]
        if matching.row_of[nearest] == _NONE:
            return nearest, still_open
        row = matching.row_of[nearest]


@inline
def _place_of_nearest(search: _Search, row_of: Ints) -> int:
    """Of equally near columns, the last free one in the queue, which ends the path; or else the first."""
    bits, place = search.bits, search.place
    least = bits[0]
    for column in range(len(bits)):
        least = min(least, bits[column])
    best = -len(bits)
    for column in range(len(bits)):
        rank = place[column] if row_of[column] == _NONE else -1 - place[column]
        best = max(best, rank if bits[column] == least else -len(bits))
    return int(best if best >= 0 else -1 - best)
