"""The LP over all columns, solved by pricing and tightened by cuts.

The LP solver only proposes duals. The bound is worked out from them here, over every column, and holds
whatever their quality: an LP that is cut short or wrong gives a weak bound, never a false one.
"""

import time
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from fleetform.jit import Floats, Ints
from fleetform.solving.cuts import Cuts, incidence, violated_cuts
from fleetform.solving.master import Aim, Master
from fleetform.solving.pricing import best_per_row, pack, price

_NEGATIVE = -1e-6
_INTEGRAL = 1e-6
_SLACK_CUT = 0.1
# The price of a broken promise or an extra rejection, in the dearest column's costs. It keeps the LP feasible.
_ELASTIC = 100.0
_PRIMAL_SIMPLEX, _DUAL_SIMPLEX = 4, 1


class Proof(NamedTuple):
    """No solution is below `bound`, and none that uses column j is below `bound + reduced[j]`."""

    bound: float
    reduced: Floats
    cuts: Cuts


class Relaxation:
    """Rows: the master's, one that limits the rejections, the cuts.

    Variables: a rejection per request, the excess over their limit, the columns priced in.
    """

    def __init__(self, master: Master, start: Ints, deadline: float) -> None:
        self._master, self._deadline = master, deadline
        self._rows, self._first_column = len(master.limits), master.requests + 1
        self._cuts, self._rng = Cuts.none(self._rows), np.random.default_rng(0)
        self._active: Ints = np.empty(0, dtype=np.int64)
        self._reduced = np.zeros(len(master.columns.cost))
        self._class_row = master.columns.rows[master.columns.first[:-1]]
        self._aim = Aim(1, 0, 0)
        self._values, self._duals = np.zeros(self._first_column), np.zeros(self._rows + 1)

        self._lp = lp = highspy.Highs()
        lp.silent()
        lp.setOptionValue("presolve", "off")
        lower = np.concatenate([np.ones(master.requests), np.full(len(master.counts) + 1, -np.inf)])
        lp.addRows(self._rows + 1, lower, np.append(master.limits, 0), 0, [], [], [])
        requests = np.arange(master.requests)
        optional = requests[master.optional]
        entries = np.concatenate([np.ones(master.requests + len(optional)), [-1]])
        rows = np.concatenate([requests, np.full(len(optional) + 1, self._rows)])
        columns = np.concatenate([requests, optional, [master.requests]])
        self._add_variables(np.zeros(self._first_column), sparse.csc_array((entries, (rows, columns))))
        per_rider = master.columns.cost / (np.diff(master.columns.first) - 1)
        self._add_columns(np.union1d(start, self._best_per_row(per_rider, np.inf)))

    @property
    def overstrained(self) -> bool:
        """Whether the LP breaks the limit on rejections, or a promise."""
        broken = self._values[: self._master.requests][~self._master.optional].sum()
        return bool(broken + self._values[self._master.requests] > _INTEGRAL)

    def aim_at(self, aim: Aim) -> None:
        master, self._aim = self._master, aim
        elastic = _ELASTIC * (aim.weight * np.abs(master.columns.cost).max() + aim.penalty + 1)
        rejections = np.where(master.optional, aim.penalty, 2 * elastic)
        costs = np.concatenate([rejections, [elastic], aim.weight * master.columns.cost[self._active]])
        self._lp.changeColsCost(len(costs), np.arange(len(costs)), costs)
        self._lp.changeRowBounds(self._rows, -np.inf, aim.most_rejected)
        self.optimise()

    def optimise(self, barred: Ints | None = None) -> bool:
        """Price columns in until none would help. False if time ran out."""
        strategy = _DUAL_SIMPLEX
        while self._run(strategy):
            dual = self._duals[: self._rows].copy()
            if barred is not None:
                dual[barred] = -np.inf
            self._price(dual, _NEGATIVE)
            self._reduced[self._active] = 0
            entering = self._best_per_row(self._reduced, _NEGATIVE)
            if not len(entering):
                return True
            self._add_columns(entering)
            strategy = _PRIMAL_SIMPLEX
        return False

    def cut(self) -> bool:
        """Add a round of cuts and optimise again. False if there were none."""
        values = self._values[self._first_column :]
        fractional = np.flatnonzero((values > _INTEGRAL) & (values < 1 - _INTEGRAL))
        master = self._master
        support = master.columns.take(self._active[fractional])
        cuts = violated_cuts(support, values[fractional], master.limits == 1, self._rng)
        if not (count := len(cuts.divisor)):
            return False
        self._drop_slack_cuts()
        rows = cuts.coefficients(master.columns.take(self._active))
        self._lp.addRows(
            count,
            np.full(count, -np.inf),
            cuts.limits(),
            rows.nnz,
            rows.indptr[:-1],
            rows.indices + self._first_column,
            rows.data,
        )
        self._cuts = self._cuts.joined(cuts)
        self._duals = np.append(self._duals, np.zeros(count))
        return self.optimise()

    def proof(self, exact_below: float = 0.0) -> Proof:
        """The Lagrangian bound of the present duals. Reduced costs above `exact_below` may be understated."""
        master, aim, requests = self._master, self._aim, self._master.requests
        dual = self._duals[: self._rows].copy()
        limit_dual, cut_duals = (min(self._duals[self._rows], 0.0), np.minimum(self._duals[self._rows + 1 :], 0))
        # An optional request is worth no more than its rejection costs.
        dual[:requests][master.optional] = np.minimum(dual[:requests][master.optional], aim.penalty - limit_dual)
        dual[requests:] = np.minimum(dual[requests:], 0)
        self._price(dual, exact_below)
        # Lowering a class's dual by its least reduced cost leaves none negative.
        lowered, negative = np.zeros(self._rows), np.flatnonzero(self._reduced < 0)
        np.minimum.at(lowered, self._class_row[negative], self._reduced[negative])
        dual += lowered
        bound = (
            aim.weight * master.idle_total
            + dual @ master.limits
            + limit_dual * aim.most_rejected
            + cut_duals @ self._cuts.limits()
        )
        return Proof(float(bound), self._reduced - lowered[self._class_row], self._cuts.take(cut_duals < _NEGATIVE))

    def dive(self) -> Ints:
        """Columns that fit together, by fixing the surest columns and optimising again, until none is fractional."""
        master, basis, state = self._master, self._lp.getBasis(), (self._values, self._duals)
        fixed: Ints = np.empty(0, dtype=np.int64)
        while True:
            values = self._values[self._first_column :]
            fractional = np.flatnonzero((values > _INTEGRAL) & (values < 1 - _INTEGRAL))
            if not len(fractional):
                chosen = self._active[np.flatnonzero(values > 0.5)]
                break
            order = fractional[np.argsort(-values[fractional], kind="stable")]
            surest = order[: max(1, np.count_nonzero(values[order[: len(order) // 20]] > 0.7))]
            trial = np.union1d(fixed, surest)
            use = np.bincount(master.columns.take(self._active[trial]).rows, minlength=self._rows)
            fixed = trial if (use <= master.limits).all() else np.union1d(fixed, surest[:1])
            use = np.bincount(master.columns.take(self._active[fixed]).rows, minlength=self._rows)
            self._set_lower_bounds(fixed, 1)
            if not self.optimise(barred=np.flatnonzero(use >= master.limits)):
                chosen = self.rounded()
                break
        self._set_lower_bounds(fixed, 0)
        added = self._lp.getNumCol() - len(basis.col_status)
        basis.col_status = [*basis.col_status, *[highspy.HighsBasisStatus.kLower] * added]
        self._lp.setBasis(basis)
        self._values, self._duals = np.pad(state[0], (0, self._lp.getNumCol() - len(state[0]))), state[1]
        return chosen

    def _drop_slack_cuts(self) -> None:
        values = self._values[self._first_column :]
        used = self._cuts.coefficients(self._master.columns.take(self._active[values > 0])) @ values[values > 0]
        slack = self._cuts.limits() - used > _SLACK_CUT
        self._lp.deleteRows(np.count_nonzero(slack), np.flatnonzero(slack) + self._rows + 1)
        self._cuts, self._duals = (
            self._cuts.take(~slack),
            np.delete(self._duals, np.flatnonzero(slack) + self._rows + 1),
        )

    def rounded(self) -> Ints:
        """Columns that fit together, without another LP: its own by value, then others by reduced cost."""
        master, values = self._master, self._values[self._first_column :]
        room = master.limits.astype(np.int64)

        def packed(order: Ints) -> Ints:
            taken = np.zeros(len(order), dtype=np.bool_)
            pack(master.columns, order, room, taken)
            return order[taken]

        own = packed(self._active[np.argsort(-values, kind="stable")[: np.count_nonzero(values > _INTEGRAL)]])
        self._price(np.where(room > 0, self._duals[: self._rows], -np.inf), -np.inf)
        free = np.flatnonzero(self._reduced < np.inf)
        return np.concatenate([own, packed(free[np.argsort(self._reduced[free], kind="stable")])])

    def _set_lower_bounds(self, positions: Ints, bound: float) -> None:
        count = len(positions)
        self._lp.changeColsBounds(count, positions + self._first_column, np.full(count, bound), np.full(count, np.inf))

    def _run(self, strategy: int) -> bool:
        left = self._deadline - time.perf_counter()
        if left <= 0:
            return False
        # HiGHS counts its limit over all runs of one instance.
        self._lp.setOptionValue("time_limit", self._lp.getRunTime() + left)
        self._lp.setOptionValue("simplex_strategy", strategy)
        self._lp.run()
        if self._lp.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return False
        solution = self._lp.getSolution()
        self._values, self._duals = np.array(solution.col_value), np.array(solution.row_dual)
        return True

    def _price(self, dual: Floats, exact_below: float) -> None:
        cut_duals = self._duals[self._rows + 1 :]
        binding = cut_duals < 0
        index = self._cuts.take(binding).by_row(cut_duals[binding])
        price(self._master.columns, float(self._aim.weight), dual, index, exact_below, self._reduced)

    def _best_per_row(self, score: Floats, below: float) -> Ints:
        best = np.full(self._rows, -1)
        best_per_row(self._master.columns, score, np.full(self._rows, below), best)
        return np.unique(best[best >= 0])

    def _add_columns(self, entering: Ints) -> None:
        columns = self._master.columns.take(entering)
        blocks = [incidence(columns, self._rows + 1), self._cuts.coefficients(columns)]
        self._add_variables(self._aim.weight * columns.cost, sparse.csc_array(sparse.vstack(blocks)))
        self._active = np.concatenate([self._active, entering])
        self._values = np.append(self._values, np.zeros(len(entering)))

    def _add_variables(self, costs: Floats, matrix: sparse.csc_array) -> None:
        count = len(costs)
        self._lp.addCols(
            count,
            costs,
            np.zeros(count),
            np.full(count, np.inf),
            matrix.nnz,
            matrix.indptr[:-1],
            matrix.indices,
            matrix.data,
        )
