"""All of a master's linear programme that is not a column: its rows, and the variables y that are linked to them.

    min   offset + sum_j column_cost[j] * x[j] + sum_k cost[k] * y[k]
    s.t.  row_lower <= (the columns' entries) x + matrix y <= row_upper,    lower <= y <= upper,    x >= 0

    rows          a column's entry                   variables y
    requests      1 if it serves the request         first the requests' rejections, in the same order
    classes       1 for its class of vehicles        then any others
    further       `totals`

For `solve`, the further rows are an aim's limits. For an embedded block, they are the user's model.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fleetform.jit import Bools, Floats, Ints
from fleetform.solving.engine.lp.columns import CutIndex, price
from fleetform.solving.engine.lp.master import Master

# To break a row by about one column's worth costs so many times the dearest column or variable.
BIG_M = 100.0
# Without costs, no big-M is less than this share of the largest, or the LP's tolerances would hide it.
_LEAST_SHARE = 1e-3


class Role(NamedTuple):
    """What a model does with a total: a sum to which each chosen route adds."""

    weight: float  # in the objective
    row: int | None  # the one that holds it, if any

    def price(self, duals: Floats) -> float:
        """What one unit of the total adds to a route's reduced cost."""
        return self.weight - (0.0 if self.row is None else float(duals[self.row]))


class FleetLimit(NamedTuple):
    """The total of the vehicles used, of the `counted` classes. No variable has a part in its row."""

    counted: Bools
    role: Role
    most: float = np.inf  # a bound need only hold for the solutions with no more, although the LP may have more


@dataclass(frozen=True, kw_only=True)
class LinkingRows:
    """The programme above. A variable with a `big_m` is artificial: 0 in a solution, but the LP may pay for it."""

    matrix: sparse.csc_array
    row_lower: Floats
    row_upper: Floats
    cost: Floats
    lower: Floats
    upper: Floats
    big_m: Floats
    offset: float
    weight: float = 1.0  # the columns cost so many times the master's costs,
    column_cost: Floats | None = None  # unless they cost this
    totals: sparse.csc_array | None = None
    # From these, a pricer works out the cost and the entries of a route that is no column yet.
    fleet_limit: FleetLimit | None = None
    roles: tuple[Role, ...] = ()  # of a user's totals

    is_a_users: bool = False  # any row may then hold any variable, and need not count whole things
    user_rows: int = 0  # so many of the last rows are the user's own, and may tie the whole fleet together
    integers: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))  # the user's own integer variables

    def variables_reduced(self, duals: Floats) -> Floats:
        """The reduced costs of the variables y: cost - duals @ matrix."""
        return self.cost - self.by_variable(self.matrix.data * duals[self.matrix.indices])

    def by_variable(self, terms: Floats) -> Floats:
        """The sums, for each variable y, of these terms for the matrix's entries."""
        variables = np.repeat(np.arange(len(self.cost)), np.diff(self.matrix.indptr))
        return np.bincount(variables, terms, len(self.cost)).astype(np.float64)

    def columns_reduced(self, master: Master, duals: Floats, cuts: CutIndex, exact_below: float) -> Floats:
        """The reduced costs of the columns. Those above `exact_below` may lack what the cuts add."""
        columns = master.columns
        weight = self.weight
        if self.column_cost is not None or self.totals is not None:
            cost = weight * columns.cost if self.column_cost is None else self.column_cost
            if self.totals is not None:
                cost = cost - self.totals.T @ duals[len(master.limits) :]
            columns = columns._replace(cost=cost)
            weight = 1.0
        reduced = np.empty(len(columns.cost))
        price(columns, weight, duals, cuts, exact_below, reduced)
        return reduced

    def costs_of(self, master: Master, columns: Ints) -> Floats:
        return self.weight * master.columns.cost[columns] if self.column_cost is None else self.column_cost[columns]

    def activity(self, master: Master, chosen: Ints) -> Floats:
        """What these columns add to each row."""
        activity = np.bincount(master.columns.take(chosen).rows, minlength=len(self.row_lower)).astype(np.float64)
        if self.totals is not None:
            activity[len(master.limits) :] = self.totals[:, chosen].sum(axis=1)
        return activity

    def convexity_rows(self, master: Master) -> Bools:
        """Per class: whether its row says only that no more vehicles are used than it has."""
        classes = slice(master.requests, len(master.limits))
        variables = self.matrix[:, self.big_m == 0]
        return np.asarray(np.bincount(variables.indices, minlength=len(self.row_lower))[classes] == 0)

    def with_big_m_times(self, factor: float) -> LinkingRows:
        return replace(self, big_m=factor * self.big_m)

    def without_costs(self) -> LinkingRows:
        """Phase one: only the artificial variables cost, at most 1 a unit. Any solution then has the value 0."""
        shares = np.maximum(self.big_m / self.big_m.max(), _LEAST_SHARE)
        fleet = self.fleet_limit
        return replace(
            self,
            cost=0 * self.cost,
            big_m=np.where(self.big_m > 0, shares, 0.0),
            offset=0.0,
            weight=0.0,
            column_cost=None,
            fleet_limit=fleet and fleet._replace(role=fleet.role._replace(weight=0.0)),
            roles=tuple(role._replace(weight=0.0) for role in self.roles),
        )

    def softened(self, duals: Floats, factor: float) -> LinkingRows:
        """Each of the user's rows that binds may be broken, at this factor times its dual."""
        first = len(self.row_lower) - self.user_rows
        binding = first + np.flatnonzero(duals[first:])
        # A row with a positive dual is at its lower bound, so its artificial variable adds to it.
        entries = (np.sign(duals[binding]), (binding, np.arange(len(binding))))
        artificials = sparse.csc_array(entries, shape=(len(self.row_lower), len(binding)))
        return replace(self._with_artificials(artificials, factor * np.abs(duals[binding])), user_rows=0)

    def with_artificials_for(self, rows: Ints) -> LinkingRows:
        """A new artificial variable can cover each of these rows, for when a branching decision asks for that."""
        cover = sparse.csc_array((np.ones(len(rows)), rows, np.arange(len(rows) + 1)), (len(self.row_lower), len(rows)))
        return self._with_artificials(cover, np.full(len(rows), self.any_big_m))

    @property
    def any_big_m(self) -> float:
        """A big-M for a new artificial variable."""
        return float(self.big_m.max(initial=0) or big_m_for(self.cost, self.column_cost))

    def with_row(self, master: Master, of_variables: Floats, of_columns: Floats) -> LinkingRows:
        """There is one more row at the end, with these entries, and as yet without limits."""
        further = len(self.row_lower) - len(master.limits)
        totals = sparse.csc_array((further, len(of_columns))) if self.totals is None else self.totals
        return replace(
            self,
            matrix=sparse.csc_array(sparse.vstack([self.matrix, sparse.csc_array(of_variables[np.newaxis])])),
            totals=sparse.csc_array(sparse.vstack([totals, sparse.csc_array(of_columns[np.newaxis])])),
            row_lower=np.append(self.row_lower, -np.inf),
            row_upper=np.append(self.row_upper, np.inf),
            user_rows=0,
        )

    def with_fleet_row(self, master: Master, counted: Bools) -> LinkingRows:
        """There is a `fleet_limit`: the one that they have, or else a new row for the vehicles of these classes."""
        if self.fleet_limit:
            return self
        rows = self.with_row(master, np.zeros(len(self.cost)), counted[master.classes].astype(np.float64))
        return replace(rows, fleet_limit=FleetLimit(counted, Role(0.0, len(self.row_lower))))

    def narrowed(self, row: int, least: float, most: float) -> LinkingRows:
        """The row has these limits too, and artificial variables for missing them."""
        row_lower, row_upper = self.row_lower.copy(), self.row_upper.copy()
        row_lower[row], row_upper[row] = max(row_lower[row], least), min(row_upper[row], most)
        either_way = sparse.csc_array(([1.0, -1.0], ([row, row], [0, 1])), shape=(len(row_lower), 2))
        rows = self._with_artificials(either_way, np.full(2, self.any_big_m))
        return replace(rows, row_lower=row_lower, row_upper=row_upper)

    def counting_vehicles(self, master: Master, counted: Bools, most: float) -> LinkingRows:
        """The same solutions, whose value is now the number of vehicles used of these classes."""
        rows = self.without_costs()
        return replace(
            rows,
            big_m=BIG_M * rows.big_m,
            column_cost=counted[master.classes].astype(np.float64),
            fleet_limit=FleetLimit(counted, Role(1.0, None), most),
        )

    def with_duals_between(self, lower: Floats, upper: Floats) -> LinkingRows:
        """The requests' duals must lie in this box. In the primal, each request r gets two more variables:

            its row - surplus[r] + slack[r] = 1,        costing upper[r] * slack[r] - lower[r] * surplus[r]

        They are artificial, so that they have no part in a bound. 1 of each cost counts as its big-M.
        """
        cover = sparse.eye_array(len(self.row_lower), len(lower))
        boxed = self._with_artificials(sparse.csc_array(sparse.hstack([-cover, cover])), np.ones(2 * len(lower)))
        return replace(boxed, cost=np.concatenate([self.cost, -lower - 1, upper - 1]))

    def _with_artificials(self, entries: sparse.csc_array, big_m: Floats) -> LinkingRows:
        return replace(
            self,
            matrix=sparse.csc_array(sparse.hstack([self.matrix, entries])),
            cost=np.pad(self.cost, (0, len(big_m))),
            lower=np.pad(self.lower, (0, len(big_m))),
            upper=np.pad(self.upper, (0, len(big_m))),
            big_m=np.concatenate([self.big_m, big_m]),
        )


def big_m_for(*costs: Floats | None) -> float:
    """A big-M that outweighs one unit of each of these kinds of variable."""
    return BIG_M * (1 + sum(float(np.abs(some).max(initial=0)) for some in costs if some is not None))


def least_value(factors: Floats, lower: Floats, upper: Floats) -> float:
    """The least of sum_i factors[i] * v[i], with each v[i] between its bounds."""
    rising = factors > 0
    falling = factors < 0
    return float(factors[rising] @ lower[rising] + factors[falling] @ upper[falling])
