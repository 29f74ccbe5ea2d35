"""The masters that the first-order method takes: those whose linking rows do no more than price or limit rejections.

    min   offset + sum_j cost[j] * x[j] + sum_r price[r] * (1 - sum_{j with r} x[j])
    s.t.  each request is in at most one chosen column, and each class in at most as many as it has vehicles

This view only steers the search. A bound is worked out on the linking rows themselves, and the model judges each plan.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from fleetform.jit import Bools, Floats, Ints
from fleetform.solving.engine.lp.columns import Columns
from fleetform.solving.engine.lp.duals import usable
from fleetform.solving.engine.lp.linking_rows import BIG_M, LinkingRows
from fleetform.solving.engine.lp.master import Master

# Where a request may not be rejected at will, it is taken to be worth so many times the dearest column.
_WORTH = 4.0


@dataclass(frozen=True)
class Packing:
    """The programme above, on the master's columns at the rows' costs."""

    master: Master
    rows: LinkingRows
    columns: Columns
    price: Floats  # per request: the most that its dual can be
    loss: Floats  # per request: what a plan loses without it. Where it breaks a row, that is far above the price
    required: Bools  # per request: whether every solution serves it
    limited: Bools  # per request: whether it counts in the limit on rejections, which is the last row

    @classmethod
    def of(cls, master: Master, rows: LinkingRows) -> Packing | None:
        """None if the rows say more, or if the columns cost nothing."""
        requests = master.requests
        limited = _limited_rejections(master, rows)
        if limited is None or rows.totals is not None or rows.lower[:requests].any():
            return None
        cost = rows.weight * master.columns.cost if rows.column_cost is None else rows.column_cost
        dearest = float(cost.max(initial=0))
        if dearest <= 0 or not rows.convexity_rows(master).all():
            return None
        required = (rows.upper[:requests] < 1) | (limited & (rows.row_upper[-1] < 1))
        # A user's model would reject as many as it may, and the price of that limit is not known.
        if rows.is_a_users and (limited & ~required).any():
            return None
        urgency = np.where(required, 2, limited)
        penalty = rows.cost[:requests]
        worth = _WORTH * dearest + urgency.any() * penalty.max(initial=0)
        columns = master.columns._replace(cost=cost)
        return cls(
            master, rows, columns, penalty + urgency * worth, penalty + urgency * BIG_M * worth, required, limited
        )

    @cached_property
    def largest_group(self) -> int:
        return int(self.columns.sizes().max())

    @property
    def rationed(self) -> Bools:
        """Per request: whether it may be rejected, but only within the limit."""
        return self.limited & ~self.required

    @property
    def most_rejected(self) -> float:
        """Of the `limited` requests."""
        return float(self.rows.row_upper[-1]) if self.limited.any() else 0.0

    def left_out(self, chosen: Ints) -> Bools:
        return np.asarray(self.master.use(chosen)[: self.master.requests] == 0)

    def value(self, chosen: Ints) -> float:
        return float(self.rows.offset + self.columns.cost[chosen].sum() + self.loss[self.left_out(chosen)].sum())

    def of_all_rows(self, duals: Floats) -> Floats:
        """These duals of the requests and classes, with the best that the limit on rejections can have beside them."""
        requests = self.master.requests
        whole = np.pad(duals, (0, len(self.rows.row_lower) - len(duals)))
        whole[-1] -= (duals[:requests] - self.rows.cost[:requests]).max(where=self.limited, initial=0)
        return usable(whole, self.rows, requests)

    def with_better_parts(self, chosen: Ints, other: Ints, room: Ints | None = None) -> Ints:
        """The `chosen` columns, with the `other` ones in each part where those are no worse (partition crossover).

        The columns in which the two differ fall into parts that compete for no row. `room` is what `chosen` leaves.
        """
        from scipy.sparse.csgraph import connected_components

        differing = np.setxor1d(chosen, other)
        if not len(differing):
            return chosen
        room = self.master.limits.astype(np.int64) - self.master.use(chosen) if room is None else room
        columns = self.columns.take(differing)
        owners = np.repeat(np.arange(len(differing)), np.diff(columns.first))
        enters = np.isin(differing, other)
        is_contested = (np.bincount(columns.rows[enters[owners]], minlength=len(room)) > room)[columns.rows]
        contested, of_entry = np.unique(columns.rows[is_contested], return_inverse=True)
        size = len(differing) + len(contested)
        links = (np.ones(len(of_entry)), (owners[is_contested], len(differing) + of_entry))
        part_of = connected_components(sparse.csr_array(links, shape=(size, size)), directed=False)[1][: len(differing)]

        is_request = columns.rows < self.master.requests
        saved = np.bincount(owners[is_request], self.loss[columns.rows[is_request]], len(differing))
        dearer = np.bincount(part_of, np.where(enters, 1, -1) * (columns.cost - saved))
        return np.setxor1d(chosen, differing[dearer[part_of] <= 0])


def _limited_rejections(master: Master, rows: LinkingRows) -> Bools | None:
    """Per request: whether a limit on rejections can bind it. None if there is any other row beyond the classes'."""
    further = len(rows.row_lower) - len(master.limits)
    if further != 1:
        return None if further else np.zeros(master.requests, dtype=np.bool_)
    entries = np.where(rows.big_m > 0, 0, rows.matrix[[-1]].toarray()[0])
    counted = entries[: master.requests] == 1
    if rows.row_lower[-1] > 0 or np.count_nonzero(entries) > counted.sum():
        return None
    return np.asarray(counted & (rows.row_upper[-1] < counted.sum()))
