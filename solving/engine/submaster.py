"""Part of a master as a small problem of its own: some columns, and only the rows that they cover."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fleetform.jit import Floats, Ints
from fleetform.solving.engine.cuts import Cuts
from fleetform.solving.engine.linking_rows import Side
from fleetform.solving.engine.master import Master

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

    def joined(self, more: Usage) -> Usage:
        return Usage(np.concatenate([self.columns, more.columns]), np.concatenate([self.values, more.values]))

    def per_row(self, master: Master) -> Floats:
        columns = master.columns.take(self.columns)
        used = np.bincount(columns.rows, np.repeat(self.values, np.diff(columns.first)), len(master.limits))
        return used.astype(np.float64)

    def room(self, master: Master) -> Ints:
        """How many more columns each row could take."""
        return np.floor(master.limits - self.per_row(master) + _ROUNDING).astype(np.int64)


class Part(NamedTuple):
    """A solution of the part has the value that it would have in the whole, together with what lies outside."""

    master: Master
    side: Side
    cuts: Cuts
    columns: Ints  # where its columns are in the whole, ascending

    @classmethod
    def of(cls, master: Master, side: Side, cuts: Cuts, kept: Ints, outside: Usage) -> Part:
        """The `kept` columns must fit beside those `outside`, and the side must be an aim's.

        A request that none of them covers is rejected, as far as it is not served outside.
        """
        columns = master.columns.take(kept)
        is_inside = np.bincount(columns.rows, minlength=len(master.limits)) > 0
        has_request = is_inside[: master.requests]
        served_outside = outside.per_row(master)

        # The rejections of the requests without a row cease to be variables.
        settled = np.zeros(len(side.cost))
        settled[: master.requests] = np.where(has_request, 0, 1 - served_outside[: master.requests])
        taken = side.matrix @ settled
        taken[: len(master.limits)] += served_outside
        if side.totals is not None:
            taken[len(master.limits) :] += side.totals[:, outside.columns] @ outside.values

        rows = np.flatnonzero(np.pad(is_inside, (0, len(taken) - len(is_inside)), constant_values=True))
        variables = np.flatnonzero(np.pad(has_request, (0, len(settled) - len(has_request)), constant_values=True))
        # An aim's rows count requests or vehicles, so only whole room is of use.
        lower, upper = (np.floor(ends - taken + _ROUNDING)[rows] for ends in (side.row_lower, side.row_upper))
        own_side = replace(
            side,
            matrix=sparse.csc_array(side.matrix[:, variables][rows]),
            row_lower=lower,
            row_upper=upper,
            cost=side.cost[variables],
            lower=side.lower[variables],
            upper=side.upper[variables],
            strain_price=side.strain_price[variables],
            offset=float(side.offset + side.cost @ settled + side.costs_of(master, outside.columns) @ outside.values),
            column_cost=side.costs_of(master, kept),
            totals=None if side.totals is None else side.totals[:, kept],
        )
        counts = upper[np.count_nonzero(has_request) : np.count_nonzero(is_inside)].astype(np.int64)
        renumbered = columns._replace(rows=(np.cumsum(is_inside, dtype=np.int32) - 1)[columns.rows])
        own_master = Master(renumbered, master.optional[has_request], counts, np.zeros(len(counts)))
        return cls(own_master, own_side, _on_rows(cuts, np.flatnonzero(is_inside)), kept)

    def positions(self, columns: Ints) -> Ints:
        """Of those of these columns of the whole that are in the part."""
        at = np.searchsorted(self.columns, columns).clip(max=len(self.columns) - 1)
        return np.asarray(at[self.columns[at] == columns])


def _on_rows(cuts: Cuts, rows: Ints) -> Cuts:
    """Any weights make a valid cut, so a cut stays one without its other rows."""
    narrowed = Cuts(sparse.csr_array(cuts.weights[:, rows]), cuts.divisor)
    return narrowed.take(np.diff(narrowed.weights.indptr) >= _LEAST_CUT_ROWS)
