"""Part of a master as a small problem of its own, for the tree and the primal heuristics."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fleetform.jit import Floats, Ints
from fleetform.solving.engine.lp.cuts import Cuts
from fleetform.solving.engine.lp.linking_rows import LinkingRows
from fleetform.solving.engine.lp.master import Master

_ROUNDING = 1e-6
# A cut on fewer rows than this follows from those rows.
_LEAST_CUT_ROWS = 3


class Usage(NamedTuple):
    """Some of a master's columns, and how much of each is used."""

    columns: Ints
    values: Floats

    @classmethod
    def whole(cls, columns: Ints) -> Usage:
        return cls(columns, np.ones(len(columns)))

    def per_row(self, master: Master) -> Floats:
        columns = master.columns.take(self.columns)
        used = np.bincount(columns.rows, np.repeat(self.values, np.diff(columns.first)), len(master.limits))
        return used.astype(np.float64)

    def room(self, master: Master) -> Ints:
        """How many more columns each row could take."""
        return np.floor(master.limits - self.per_row(master) + _ROUNDING).astype(np.int64)


class Submaster(NamedTuple):
    """Some columns, with all else fixed. A solution has the value that it has in the whole, with what is fixed."""

    master: Master
    rows: LinkingRows
    cuts: Cuts
    columns: Ints  # where its columns are in the whole, ascending

    @classmethod
    def of(cls, master: Master, rows: LinkingRows, cuts: Cuts, kept: Ints, outside: Usage) -> Submaster:
        """The problem on the `kept` columns, which must fit beside those `outside`.

        For an aim, the rows that none of them covers are left out. Such a request is rejected, as far as it is not
        served outside. A user's model keeps every row, because each may hold a variable.
        """
        columns = master.columns.take(kept)
        is_inside = (np.bincount(columns.rows, minlength=len(master.limits)) > 0) | rows.is_a_users
        has_request = is_inside[: master.requests]
        served_outside = outside.per_row(master)

        # The rejections of the requests without a row cease to be variables.
        settled = np.zeros(len(rows.cost))
        settled[: master.requests] = np.where(has_request, 0, 1 - served_outside[: master.requests])
        taken = rows.matrix @ settled
        taken[: len(master.limits)] += served_outside
        if rows.totals is not None:
            taken[len(master.limits) :] += rows.totals[:, outside.columns] @ outside.values

        kept_rows = np.flatnonzero(np.pad(is_inside, (0, len(taken) - len(is_inside)), constant_values=True))
        variables = np.flatnonzero(np.pad(has_request, (0, len(settled) - len(has_request)), constant_values=True))
        lower, upper = ((ends - taken)[kept_rows] for ends in (rows.row_lower, rows.row_upper))
        if not rows.is_a_users:
            # An aim's rows count requests or vehicles, so only whole room is of use.
            lower, upper = (np.floor(ends + _ROUNDING) for ends in (lower, upper))
        own_rows = replace(
            rows,
            matrix=sparse.csc_array(rows.matrix[:, variables][kept_rows]),
            row_lower=lower,
            row_upper=upper,
            cost=rows.cost[variables],
            lower=rows.lower[variables],
            upper=rows.upper[variables],
            big_m=rows.big_m[variables],
            offset=float(rows.offset + rows.cost @ settled + rows.costs_of(master, outside.columns) @ outside.values),
            column_cost=rows.costs_of(master, kept),
            totals=None if rows.totals is None else rows.totals[:, kept],
        )
        # A full class counts as one vehicle: it has no column here.
        room = np.floor(master.limits - served_outside + _ROUNDING)[is_inside][np.count_nonzero(has_request) :]
        counts = np.maximum(room, 1).astype(np.int64)
        renumbered = columns._replace(rows=(np.cumsum(is_inside, dtype=np.int32) - 1)[columns.rows])
        own_master = Master(renumbered, master.optional[has_request], counts, np.zeros(len(counts)))
        # Any weights make a valid cut, so each stays one on these rows alone.
        narrowed = Cuts(sparse.csr_array(cuts.weights[:, np.flatnonzero(is_inside)]), cuts.divisor)
        return cls(own_master, own_rows, narrowed.take(np.diff(narrowed.weights.indptr) >= _LEAST_CUT_ROWS), kept)

    @classmethod
    def with_every_row(cls, master: Master, rows: LinkingRows, cuts: Cuts, kept: Ints) -> Submaster:
        """The problem on the `kept` columns, with nothing fixed, whose rows keep their numbers."""
        totals = None if rows.totals is None else rows.totals[:, kept]
        own_rows = replace(rows, column_cost=rows.costs_of(master, kept), totals=totals)
        return cls(replace(master, columns=master.columns.take(kept)), own_rows, cuts, kept)

    def positions(self, columns: Ints) -> Ints:
        """Where these columns of the whole are in the submaster, as far as it has them."""
        at = np.searchsorted(self.columns, columns).clip(max=len(self.columns) - 1)
        return np.asarray(at[self.columns[at] == columns])
