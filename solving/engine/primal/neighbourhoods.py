"""The neighbourhoods of a solution: a few of its routes that good columns tie together, and what could replace them."""

import numpy as np
from scipy import sparse

from fleetform.jit import Floats, Ints, inline, kernel
from fleetform.solving.engine.lp.columns import ColumnEntries, Columns, best_columns
from fleetform.solving.engine.lp.master import Master
from fleetform.solving.engine.params import NeighbourhoodParams

_NOTHING = 1e-9
# The telling column of largest reduced cost ties its rows by this power of e, where one without any ties them by 1.
_FADING = 5.0
_DRAWS = 251


class Neighbourhoods:
    """Made of the master's columns of least reduced cost, and of `small` ones, which serve whoever is left over."""

    def __init__(self, master: Master, reduced: Floats, params: NeighbourhoodParams) -> None:
        self._master = master
        rows = len(master.limits)
        sizes = master.columns.sizes()
        small = []
        for of_a_size in (np.flatnonzero(sizes <= 1), np.flatnonzero(sizes == 2)):
            columns = master.columns.take(of_a_size)
            small.append(of_a_size[best_columns(columns, reduced[of_a_size], rows, np.inf, params.small_per_row)])
        self.small = np.concatenate(small)
        self.usable = np.union1d(least(reduced, params.usable_per_request * master.requests), self.small)

        # Each usable column is listed under its first row, so that only those of rows with room need be looked at.
        columns = master.columns.take(self.usable)
        first_rows = np.minimum.reduceat(columns.rows, columns.first[:-1])
        order = np.argsort(first_rows, kind="stable")
        self.usable = self.usable[order]
        self._columns = columns.take(order)
        self._first_of_row = np.searchsorted(first_rows[order], np.arange(rows + 1))

        telling = self.usable[least(reduced[self.usable], params.telling_per_request * master.requests)]
        scale = max(float(reduced[telling].max()), _NOTHING)
        telling = np.union1d(telling, small[0])
        weights = np.exp(-_FADING * np.clip(reduced[telling] / scale, 0, 1))
        # A large class of vehicles ties loosely.
        cover = sparse.diags_array(1 / master.limits) @ master.columns.take(telling).incidence(rows)
        ties = cover @ sparse.diags_array(weights) @ cover.T
        ties = sparse.csr_array(sparse.diags_array(1 / (cover @ weights + _NOTHING)) @ ties)
        self._ties = ColumnEntries(ties.indptr.astype(np.int64), ties.indices.astype(np.int32), ties.data)

    def around(self, row: int, routes: Columns, requests: int, rng: np.random.Generator) -> Ints:
        """The positions of routes with about so many requests, each the most tied to the row and those before."""
        owner = np.full(len(self._master.limits), -1)
        owner[routes.rows] = np.repeat(np.arange(len(routes.cost)), np.diff(routes.first))
        freed = np.empty(len(routes.cost), dtype=np.int64)
        draws = rng.random(_DRAWS) ** 2
        return freed[: _grow(self._ties, routes, owner, int(row), int(requests), draws, np.zeros(len(freed)), freed)]

    def fitting(self, room: Ints) -> Ints:
        """The usable columns that have room in all their rows."""
        found = np.empty(len(self.usable), dtype=np.int64)
        return self.usable[found[: _find_fitting(self._columns, self._first_of_row, room, found)]]


def least(values: Floats, count: int) -> Ints:
    """The positions of so many of the least values, in no order."""
    return np.argpartition(values, count)[:count] if count < len(values) else np.arange(len(values))


@kernel
def _grow(
    ties: ColumnEntries,
    routes: Columns,
    owner: Ints,
    seed: int,
    requests: int,
    draws: Floats,
    pull: Floats,
    freed: Ints,
) -> int:
    """Write the routes into `freed`, and return their number. Each tie pulls by a random part of its strength."""
    count = 0
    _pull_by(ties, owner, seed, draws, pull)
    if owner[seed] >= 0:
        pull[owner[seed]] = np.inf
    while requests > 0 and count < len(pull):
        route = 0
        for other in range(len(pull)):
            if pull[other] > pull[route]:
                route = other
        freed[count] = route
        count += 1
        pull[route] = -np.inf
        requests -= routes.first[route + 1] - routes.first[route] - 1
        for row in routes.rows[routes.first[route] : routes.first[route + 1]]:
            _pull_by(ties, owner, row, draws, pull)
    return count


@inline
def _pull_by(ties: ColumnEntries, owner: Ints, row: int, draws: Floats, pull: Floats) -> None:
    for entry in range(ties.first[row], ties.first[row + 1]):
        route = owner[ties.rows[entry]]
        if route >= 0:
            pull[route] += ties.values[entry] * draws[entry % len(draws)]


@kernel
def _find_fitting(columns: Columns, first_of_row: Ints, room: Ints, found: Ints) -> int:
    count = 0
    for first_row in range(len(room)):
        if room[first_row] > 0:
            for column in range(first_of_row[first_row], first_of_row[first_row + 1]):
                found[count] = column
                count += _fits(columns, column, room)
    return count


@inline
def _fits(columns: Columns, column: int, room: Ints) -> bool:
    entry = columns.first[column]
    while entry < columns.first[column + 1] and room[columns.rows[entry]] > 0:
        entry += 1
    return bool(entry == columns.first[column + 1])
