"""The side of a master: all of its linear programme that is not a column.

    min   offset + sum_j column_cost[j] * x[j] + sum_k cost[k] * y[k]
    s.t.  row_lower <= (the columns' entries) x + matrix y <= row_upper,    lower <= y <= upper,    x >= 0

The rows are the master's, in which a column has a 1 for its class and for each of its requests, and then the side's
own, in which the columns' entries are `totals`. The first variables y are the rejections of the master's requests.

For `solve`, the side is only those rejections and the aim's limits. For an embedded block, it is the user's model.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from fleetform.jit import Floats, Ints
from fleetform.solving.aims import Aim
from fleetform.solving.engine.master import Master

# Straining a row by about one column's worth costs so many times the dearest column or variable.
STRAIN = 100.0
# Without costs, no strain is cheaper than this share of the dearest, or the LP's tolerances would hide it.
_LEAST_SHARE = 1e-3


@dataclass(frozen=True, kw_only=True)
class Side:
    """A variable with a `strain_price` must be 0 in a solution. The LP may pay that price for it, to stay feasible."""

    matrix: sparse.csc_array
    row_lower: Floats
    row_upper: Floats
    cost: Floats
    lower: Floats
    upper: Floats
    strain_price: Floats
    offset: float
    weight: float = 1.0  # the columns cost so many times the master's costs,
    column_cost: Floats | None = None  # unless they cost this
    totals: sparse.csc_array | None = None
    decisions: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))  # integer variables to dive on first
    coupling: int = 0  # so many of the last rows are a user's, and may tie the routes of the whole fleet together

    @classmethod
    def of_aim(cls, master: Master, aim: Aim) -> Side:
        """The variables are the rejections, and the excess over each limit.

        The own rows are the limits, on the rejections and on any vehicles counted, and then the ties between mates.
        """
        is_counted = np.isnan(master.own_penalties)
        limits = [aim.most_rejected, *([aim.most_vehicles - master.fleet.in_use] if master.fleet else [])]
        matrix = master.aim_matrix
        ties = np.zeros(matrix.shape[0] - len(master.limits) - len(limits))
        penalties = np.where(is_counted, aim.penalty, aim.weight * master.own_penalties)
        dearest = aim.weight * np.abs(master.columns.cost).max(initial=0) + aim.per_vehicle
        strain = STRAIN * (dearest + penalties.max(initial=aim.penalty) + 1)
        excess = np.zeros(len(limits))
        side = cls(
            matrix=matrix,
            row_lower=np.concatenate(
                [np.ones(master.requests), np.full(len(master.counts) + len(limits), -np.inf), ties]
            ),
            row_upper=np.concatenate([master.limits, limits, ties]),
            cost=np.append(np.where(master.optional, penalties, 0.0), excess),
            lower=np.zeros(matrix.shape[1]),
            upper=np.append(np.where(master.optional, np.inf, 0), excess),
            # To break a promise is worse than to reject one more.
            strain_price=np.append(np.where(master.optional, 0, 2 * strain), excess + strain),
            offset=aim.weight * master.idle_total,
            weight=float(aim.weight),
        )
        if not master.fleet:
            return side
        in_second_row = sparse.csc_array(([1.0], ([1], [0])), shape=(len(limits) + len(ties), 1))
        return replace(
            side,
            offset=side.offset + aim.per_vehicle * master.fleet.in_use,
            column_cost=aim.weight * master.columns.cost + aim.per_vehicle * master.opening,
            totals=sparse.csc_array(in_second_row @ sparse.csc_array(master.opening[np.newaxis])),
        )

    def priced(self, dual: Floats) -> Floats:
        """Per variable: its cost, less these duals of the rows."""
        matrix = self.matrix
        variables = np.repeat(np.arange(len(self.cost)), np.diff(matrix.indptr))
        return self.cost - np.bincount(variables, matrix.data * dual[matrix.indices], len(self.cost))

    def costs_of(self, master: Master, columns: Ints) -> Floats:
        return self.weight * master.columns.cost[columns] if self.column_cost is None else self.column_cost[columns]

    def activity(self, master: Master, chosen: Ints) -> Floats:
        """What these columns add to each row."""
        activity = np.bincount(master.columns.take(chosen).rows, minlength=len(self.row_lower)).astype(np.float64)
        if self.totals is not None:
            activity[len(master.limits) :] = self.totals[:, chosen].sum(axis=1)
        return activity

    def beside(self, master: Master, fixed: Ints, kept: Ints) -> Side:
        """The side of `master.on(kept)`, once the `fixed` columns are chosen."""
        taken = self.activity(master, fixed)
        return replace(
            self,
            row_lower=self.row_lower - taken,
            row_upper=self.row_upper - taken,
            offset=self.offset + float(self.costs_of(master, fixed).sum()),
            column_cost=self.costs_of(master, kept),
            totals=None if self.totals is None else self.totals[:, kept],
        )

    def stiffer(self, factor: float) -> Side:
        return replace(self, strain_price=factor * self.strain_price)

    def softened(self, duals: Floats, factor: float) -> Side:
        """Each coupling row that binds may be strained, at this factor times its dual. `duals` end with those rows'."""
        first = len(self.row_lower) - self.coupling
        duals = duals[len(duals) - self.coupling :]
        binding = np.flatnonzero(duals)
        # A row with a positive dual is at its lower bound, so its strain adds to it.
        entries = (np.sign(duals[binding]), (first + binding, np.arange(len(binding))))
        strain = sparse.csc_array(entries, shape=(len(self.row_lower), len(binding)))
        return replace(self._with_strain(strain, factor * np.abs(duals[binding])), coupling=0)

    def with_stand_ins(self, rows: Ints) -> Side:
        """New last variables can each cover one of these rows. They are strain, for when a row must be covered."""
        cover = sparse.csc_array((np.ones(len(rows)), rows, np.arange(len(rows) + 1)), (len(self.row_lower), len(rows)))
        return self._with_strain(cover, np.full(len(rows), self.strain_price.max()))

    def _with_strain(self, entries: sparse.csc_array, prices: Floats) -> Side:
        return replace(
            self,
            matrix=sparse.csc_array(sparse.hstack([self.matrix, entries])),
            cost=np.pad(self.cost, (0, len(prices))),
            lower=np.pad(self.lower, (0, len(prices))),
            upper=np.pad(self.upper, (0, len(prices))),
            strain_price=np.concatenate([self.strain_price, prices]),
        )

    def with_duals_between(self, lower: Floats, upper: Floats) -> Side:
        """The requests' duals must lie in this box. New last variables cover each less or more, at those prices.

        They are strain, so that they have no part in a bound.
        """
        requests = len(lower)
        cover = sparse.eye_array(len(self.row_lower), requests)
        return replace(
            self,
            matrix=sparse.csc_array(sparse.hstack([self.matrix, -cover, cover])),
            cost=np.concatenate([self.cost, -lower - 1, upper - 1]),
            lower=np.pad(self.lower, (0, 2 * requests)),
            upper=np.pad(self.upper, (0, 2 * requests)),
            strain_price=np.pad(self.strain_price, (0, 2 * requests), constant_values=1),
        )

    def without_costs(self) -> Side:
        """Only strain costs, at most 1 a unit. Any solution then has the value 0."""
        shares = np.maximum(self.strain_price / self.strain_price.max(), _LEAST_SHARE)
        strain_price = np.where(self.strain_price > 0, shares, 0.0)
        return replace(self, cost=0 * self.cost, strain_price=strain_price, offset=0.0, weight=0.0, column_cost=None)


def least_value(factors: Floats, lower: Floats, upper: Floats) -> float:
    """The least of sum_i factors[i] * v[i], with each v[i] between its bounds."""
    rising = factors > 0
    falling = factors < 0
    return float(factors[rising] @ lower[rising] + factors[falling] @ upper[falling])
