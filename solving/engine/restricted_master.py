"""The LP over all columns, solved by pricing and tightened by cuts.

The LP solver only proposes duals. The bound is worked out from them here, over every column, and holds
whatever their quality: an LP that is cut short or wrong gives a weak bound, never a false one.
"""

import math
from typing import NamedTuple

import numpy as np

from fleetform.clock import expired
from fleetform.jit import Bools, Floats, Ints
from fleetform.solving.engine.columns import ColumnEntries, best_columns, pack, price
from fleetform.solving.engine.cuts import RANK_ONE, CutFamily, Cuts, violated_cuts
from fleetform.solving.engine.highs import (
    DUAL_SIMPLEX,
    INTERIOR,
    INTERIOR_CLOSELY,
    INTERIOR_TO_BASIS,
    PRIMAL_SIMPLEX,
    LpMethod,
    LpSolver,
    add_variables,
)
from fleetform.solving.engine.linking_rows import Side, least_value
from fleetform.solving.engine.master import Master

_NEGATIVE = -1e-6
_INTEGRAL = 1e-6
_SLACK_CUT = 0.1
_NEARLY_WHOLE, _WORTH_ROUNDING_UP = 0.7, 0.3
# HiGHS's tolerance on a reduced cost. Within it, a variable without a bound counts as having none.
_DUAL_TOLERANCE = 1e-7
# A dive fixes at most so many of the side's integer variables.
_MOST_DECISIONS = 200
# With this many fractional columns, and over half as many as requests, an LP is crowded.
_CROWD = 500
# When this many columns a request enter, and the simplex needs more steps a request, the interior method is faster.
_MANY_ENTERING, _STEPS_PER_REQUEST, _FREE_STEPS = 0.2, 2, 1000
# `take_in` keeps so many columns, and any whose value is above the last number.
_LEAST_KEPT, _KEPT_PER_REQUEST, _UNUSED = 500, 6, 1e-4


class DualBound(NamedTuple):
    """No solution is below `bound`, and none that uses column j is below `bound + reduced[j]`.

    `duals` and `cut_duals` are those of the master's rows and of the cuts, from which this follows.
    """

    bound: float
    reduced: Floats
    cuts: Cuts
    duals: Floats
    cut_duals: Floats
    side_duals: Floats  # of the side's own rows

    @classmethod
    def none(cls, master: Master) -> "DualBound":
        return cls(-np.inf, np.zeros(len(master.columns.cost)), Cuts.none(len(master.limits)), *np.empty((3, 0)))


class Relaxation:
    """The restricted master. Its rows are the side's and then the cuts; its variables the side's and then the columns.

    A `central` LP is only ever solved roughly, from inside. Its duals swing far less than those of a basis.
    For `perturbs`, see `LpSolver`.
    """

    def __init__(
        self, master: Master, side: Side, start: Ints, deadline: float, central: bool = False, perturbs: bool = True
    ) -> None:
        self._master = master
        self._side = side
        self._central = central
        self._rows = len(master.limits)
        self._first_cut, self._first_column = side.matrix.shape
        self._rng = np.random.default_rng(0)
        self.cuts = Cuts.none(self._rows)
        self.active: Ints = np.empty(0, dtype=np.int64)  # the master's columns that are in the LP, in its order
        self._reduced = np.zeros(len(master.columns.cost))
        self._class_row = master.columns.rows[master.columns.first[:-1]]
        self._values = np.zeros(self._first_column)
        self._duals = np.zeros(self._first_cut)
        self._barred: Bools | None = None

        self._solver = LpSolver(deadline, perturbs)
        self._lp = self._solver.highs
        self._lp.addRows(self._first_cut, side.row_lower, side.row_upper, 0, [], [], [])
        upper = np.where(side.strain_price > 0, np.inf, side.upper)
        add_variables(self._lp, side.cost + side.strain_price, side.lower, upper, ColumnEntries.of(side.matrix))
        per_rider = master.columns.cost / np.maximum(np.diff(master.columns.first) - 1, 1)
        self._add_columns(np.union1d(start, best_columns(master.columns, per_rider, self._rows, np.inf)))

    @property
    def overstrained(self) -> bool:
        """Whether the LP's solution breaks a row of the side, such as a promise or the limit on rejections."""
        return bool(self._values[: self._first_column][self._side.strain_price > 0].sum() > _INTEGRAL)

    @property
    def crowded(self) -> bool:
        """Whether a dive would be slow, and poor."""
        return len(self._fractional()) > max(_CROWD, self._master.requests / 2)

    @property
    def value(self) -> float:
        """The LP's objective, which is no bound while more columns could enter."""
        return float(self._lp.getObjectiveValue() + self._side.offset)

    @property
    def side_values(self) -> Floats:
        return self._values[: self._first_column]

    @property
    def support(self) -> Ints:
        """The master's columns that the LP uses, the most used first."""
        values = self._values[self._first_column :]
        return self.active[np.argsort(-values, kind="stable")[: np.count_nonzero(values > _UNUSED)]]

    @property
    def binding_cuts(self) -> int:
        return int(np.count_nonzero(~self._slack_cuts()))

    def take_in(self, master: Master, side: Side, kept: Ints, to_basis: bool) -> bool:
        """As `widen`, but with only one run of a central LP, which is kept small. False if time ran out.

        The new columns enter, and the best of the others. Those that the LP has least use for leave, unless they are
        to be `kept`. The side may differ from the present one in its costs, and in what it says of the new columns.
        """
        new = np.arange(len(self._reduced), len(master.columns.cost))
        self._side = side
        self._go_on_with(master)
        self._lp.changeColsCost(self._first_column, np.arange(self._first_column), side.cost + side.strain_price)
        self._price(self._duals[: self._first_cut].copy(), np.inf)
        self._reduced[kept] = -np.inf
        most = _LEAST_KEPT + _KEPT_PER_REQUEST * master.requests
        if len(self.active) > most:
            leaving = np.argsort(self._reduced[self.active], kind="stable")[most:]
            leaving = np.sort(leaving[self._values[self._first_column + leaving] < _UNUSED])
            self._lp.deleteCols(len(leaving), leaving + self._first_column)
            self.active = np.delete(self.active, leaving)
            self._values = np.delete(self._values, leaving + self._first_column)
        self._reduced[self.active] = 0
        self._reduced[new] = 0
        best = np.argsort(self._reduced, kind="stable")[: most // _KEPT_PER_REQUEST]
        best = np.union1d(
            best[self._reduced[best] < _NEGATIVE], best_columns(master.columns, self._reduced, self._rows, _NEGATIVE)
        )
        self._add_columns(np.union1d(new, best))
        return self._run(INTERIOR_TO_BASIS if to_basis else INTERIOR_CLOSELY)

    def widen(self, master: Master) -> bool:
        """Go on with a master that has more columns after the present ones. False if time ran out."""
        self._go_on_with(master)
        return self.optimise()

    def _go_on_with(self, master: Master) -> None:
        self._master = master
        self._reduced = np.zeros(len(master.columns.cost))
        self._class_row = master.columns.rows[master.columns.first[:-1]]

    def aim_at(self, side: Side) -> bool:
        """Optimise for a side that differs only in its costs and its rows' bounds. False if that failed."""
        self.change_side(side)
        return self.optimise()

    def change_side(self, side: Side) -> None:
        self._side = side
        costs = np.concatenate([side.cost + side.strain_price, side.costs_of(self._master, self.active)])
        self._lp.changeColsCost(len(costs), np.arange(len(costs)), costs)
        self._lp.changeRowsBounds(self._first_cut, np.arange(self._first_cut), side.row_lower, side.row_upper)

    def bar(self, barred: Bools) -> None:
        """From now on, the LP and its bounds are of the master without these columns."""
        before = np.zeros(len(barred), dtype=np.bool_) if self._barred is None else self._barred
        changed = np.flatnonzero(barred[self.active] != before[self.active])
        self._solver.set_bounds(changed + self._first_column, 0, np.where(barred[self.active[changed]], 0, np.inf))
        self._barred = barred

    def fractional_part(self) -> tuple[Ints, Floats]:
        """The master's columns that the LP uses in part, and their values."""
        fractional = self._fractional()
        return self.active[fractional], self._values[self._first_column + fractional]

    def whole_part(self) -> Ints:
        """The master's columns that the LP uses in full."""
        return self.active[self._values[self._first_column :] >= 1 - _INTEGRAL]

    def probe(self, steps: int, cutoff: float) -> float:
        """A guess at `value` after a change, from a few simplex steps without pricing. It may stop at the `cutoff`."""
        return self._solver.probe(steps, cutoff - self._side.offset) + self._side.offset

    def bound_aside(self, side: Side) -> float:
        """The bound for a side as in `aim_at`. The LP must then be optimised again, which starts where it was."""
        own = self._side
        with self._solver.basis_kept():
            self.change_side(side)
            # With other costs and wider limits, the solution is still feasible.
            self._run(PRIMAL_SIMPLEX)
            self.optimise()
            bound = self.dual_bound().bound
            self.change_side(own)
        return bound

    def optimise(self, barred: Ints | None = None) -> bool:
        """Price columns in until none would help. False if time ran out."""
        method: LpMethod = INTERIOR if self._central else DUAL_SIMPLEX
        many = False
        while True:
            if not self._run(method, _FREE_STEPS + _STEPS_PER_REQUEST * self._master.requests if many else None):
                if not self._solver.ran_out_of_steps or method is INTERIOR:
                    return False
                method = INTERIOR
                continue
            dual = self._duals[: self._first_cut].copy()
            if barred is not None:
                dual[barred] = -np.inf
            self._price(dual, _NEGATIVE)
            self._reduced[self.active] = 0
            entering = best_columns(self._master.columns, self._reduced, self._rows, _NEGATIVE)
            if not len(entering) and (self._central or method is not INTERIOR):
                return True
            many = len(entering) > _MANY_ENTERING * self._master.requests
            if method is not INTERIOR:
                method = PRIMAL_SIMPLEX
            elif not many and not self._central:
                method = INTERIOR_TO_BASIS
            self._add_columns(entering)

    def cut(self) -> bool:
        """Add a round of cuts and optimise again. False if there were none."""
        return self.add_violated(RANK_ONE) and self.optimise()

    def add_violated(self, family: CutFamily) -> bool:
        """Add cuts that the LP's solution breaks, in place of those that are slack. False if there were none."""
        values = self._values[self._first_column :]
        fractional = self._fractional()
        fractional = fractional[values[fractional] > family.least_value]
        support = self._master.columns.take(self.active[fractional])
        cuts = violated_cuts(support, values[fractional], self._master.limits == 1, self._rng, family)
        if not len(cuts.divisor):
            return False
        self._drop_slack_cuts()
        self.add_cuts(cuts)
        return True

    def add_cuts(self, cuts: Cuts) -> None:
        count = len(cuts.divisor)
        rows = cuts.coefficients(self._master.columns.take(self.active))
        variables = rows.indices + self._first_column
        self._lp.addRows(
            count, np.full(count, -np.inf), cuts.limits(), rows.nnz, rows.indptr[:-1], variables, rows.data
        )
        self.cuts = self.cuts.joined(cuts)
        self._duals = np.append(self._duals, np.zeros(count))

    def dual_bound(self, exact_below: float = 0.0) -> DualBound:
        """The Lagrangian bound of the present duals. Reduced costs above `exact_below` may be understated.

        For any duals, a solution's value is the sum of dual times activity over the rows, plus the sum of reduced cost
        times value over the variables. Each of those terms is at least what its bounds allow.
        """
        side = self._side
        dual = self._usable_duals()
        self._price(dual, exact_below)
        # Lowering a class's dual by its least reduced cost leaves none negative, so the columns add nothing below 0.
        lowered = np.zeros(self._rows)
        negative = np.flatnonzero(self._reduced < 0)
        np.minimum.at(lowered, self._class_row[negative], self._reduced[negative])
        dual[: self._rows] += lowered
        reduced = self._reduced - lowered[self._class_row]

        of_variables = side.priced(dual)
        # For a variable without a bound, the least rounding error would void everything. It stays at the LP's value.
        at_rest = np.abs(of_variables) <= _DUAL_TOLERANCE * (1 + np.abs(side.cost))
        values = self._values[: self._first_column]
        lower = np.where(at_rest & np.isinf(side.lower), values, side.lower)
        upper = np.where(at_rest & np.isinf(side.upper), values, side.upper)
        cut_duals = np.minimum(self._duals[self._first_cut :], 0)
        bound = (
            side.offset
            + least_value(dual, side.row_lower, side.row_upper)
            + least_value(of_variables, lower, upper)
            + cut_duals @ self.cuts.limits()
        )
        binding = cut_duals < _NEGATIVE
        return DualBound(
            float(bound), reduced, self.cuts.take(binding), dual[: self._rows], cut_duals[binding], dual[self._rows :]
        )

    def _usable_duals(self) -> Floats:
        """The duals of the side's rows, changed where they could only weaken the bound."""
        side = self._side
        dual = self._duals[: self._first_cut].copy()
        # A row with only an upper limit needs a dual of at most 0, and the other way round.
        dual[np.isinf(side.row_lower) & (dual > 0)] = 0
        dual[np.isinf(side.row_upper) & (dual < 0)] = 0
        # A request that may be rejected is worth no more than its rejection costs.
        requests = self._master.requests
        rejection = side.priced(np.concatenate([np.zeros(requests), dual[requests:]]))[:requests]
        dual[:requests] = np.where(side.upper[:requests] >= 1, np.minimum(dual[:requests], rejection), dual[:requests])
        return dual

    def dive(self, deadline: float) -> Ints:
        """Columns that fit together, by fixing variables and optimising again until none is fractional.

        The LP is left as it was, apart from the columns priced in on the way.
        """
        values, duals = self._values, self._duals
        with self._solver.basis_kept():
            decided = self._dive_on_decisions(deadline)
            chosen, fixed = self._dive_on_columns(deadline)
            self._solver.set_bounds(decided, self._side.lower[decided], self._side.upper[decided])
            self._solver.set_bounds(fixed + self._first_column, 0, np.inf)
        self._values = np.pad(values, (0, self._lp.getNumCol() - len(values)))
        self._duals = duals
        return chosen

    def _dive_on_decisions(self, deadline: float) -> Ints:
        """Fix the side's integer variables, each time the one nearest to its next whole number. Returns those fixed."""
        decisions = self._side.decisions
        decided: list[int] = []
        while len(decided) < _MOST_DECISIONS and not expired(deadline):
            values = self._values[decisions]
            parts = values - np.floor(values + _INTEGRAL)
            if not (parts > _INTEGRAL).any():
                break
            surest = int(np.argmax(parts))
            decided.append(int(decisions[surest]))
            up, down = math.ceil(values[surest]), math.floor(values[surest])
            for value in (up, down) if parts[surest] >= _WORTH_ROUNDING_UP else (down, up):
                self._solver.set_bounds(decisions[[surest]], value, value)
                if self.optimise() and not self.overstrained:
                    break
        return np.unique(np.array(decided, dtype=np.int64))

    def _dive_on_columns(self, deadline: float) -> tuple[Ints, Ints]:
        """The columns chosen, and the positions in the LP of those that were fixed on the way."""
        limits = self._master.limits
        fixed: Ints = np.empty(0, dtype=np.int64)
        # Once a user's rows are strained the LP is slow, and seldom recovers. Polishing repairs that better.
        ends_at_strain = self._side.coupling > 0 and not self.overstrained
        while True:
            values = self._values[self._first_column :]
            fractional = self._fractional()
            if not len(fractional):
                whole = np.flatnonzero(values > 0.5)
                # With strain, even a whole solution may cover a request twice.
                return self.rounded() if (self._use(whole) > limits).any() else self.active[whole], fixed
            order = fractional[np.argsort(-values[fractional], kind="stable")]
            # Of the twentieth with the largest values, all that are nearly whole; and at least one.
            surest = order[: max(1, np.count_nonzero(values[order[: len(order) // 20]] > _NEARLY_WHOLE))]
            trial = np.union1d(fixed, surest)
            fixed = trial if (self._use(trial) <= limits).all() else np.union1d(fixed, surest[:1])
            self._solver.set_bounds(fixed + self._first_column, 1, np.inf)
            solved = not expired(deadline) and self.optimise(barred=np.flatnonzero(self._use(fixed) >= limits))
            if not solved or (ends_at_strain and self.overstrained):
                return self.rounded(), fixed

    def _use(self, positions: Ints) -> Ints:
        """How many of these columns of the LP cover each of the master's rows."""
        return np.bincount(self._master.columns.take(self.active[positions]).rows, minlength=self._rows)

    def _fractional(self) -> Ints:
        values = self._values[self._first_column :]
        return np.flatnonzero((values > _INTEGRAL) & (values < 1 - _INTEGRAL))

    def _slack_cuts(self) -> Bools:
        values = self._values[self._first_column :]
        used = self.cuts.coefficients(self._master.columns.take(self.active[values > 0])) @ values[values > 0]
        return np.asarray(self.cuts.limits() - used > _SLACK_CUT)

    def _drop_slack_cuts(self) -> None:
        slack = self._slack_cuts()
        self._lp.deleteRows(np.count_nonzero(slack), np.flatnonzero(slack) + self._first_cut)
        self.cuts = self.cuts.take(~slack)
        self._duals = np.delete(self._duals, np.flatnonzero(slack) + self._first_cut)

    def rounded(self, fills: bool = True) -> Ints:
        """Columns that fit together, without another LP: its own by value; if it `fills`, others by reduced cost."""
        master, values = self._master, self._values[self._first_column :]
        room = master.limits.astype(np.int64)

        def packed(order: Ints) -> Ints:
            taken = np.zeros(len(order), dtype=np.bool_)
            pack(master.columns, order, room, taken)
            return order[taken]

        own = packed(self.active[np.argsort(-values, kind="stable")[: np.count_nonzero(values > _INTEGRAL)]])
        if not fills:
            return own
        dual = self._duals[: self._first_cut].copy()
        dual[np.flatnonzero(room == 0)] = -np.inf
        self._price(dual, -np.inf)
        free = np.flatnonzero(self._reduced < np.inf)
        return np.concatenate([own, packed(free[np.argsort(self._reduced[free], kind="stable")])])

    def _run(self, method: LpMethod, steps: int | None = None) -> bool:
        if solution := self._solver.solve(method, steps):
            self._values, self._duals = solution
        return solution is not None

    def _price(self, dual: Floats, exact_below: float) -> None:
        """Work out every column's reduced cost, at these duals of the side's rows."""
        side = self._side
        columns = self._master.columns
        weight = side.weight
        if side.column_cost is not None or side.totals is not None:
            cost = weight * columns.cost if side.column_cost is None else side.column_cost
            if side.totals is not None:
                cost = cost - side.totals.T @ dual[self._rows :]
            columns = columns._replace(cost=cost)
            weight = 1.0
        price(
            columns,
            weight,
            dual,
            self.cuts.by_row(np.minimum(self._duals[self._first_cut :], 0)),
            exact_below,
            self._reduced,
        )
        if self._barred is not None:
            self._reduced[self._barred] = np.inf

    def _add_columns(self, entering: Ints) -> None:
        columns = self._master.columns.take(entering)
        count = len(entering)
        matrix = ColumnEntries(columns.first, columns.rows, np.ones(len(columns.rows)))
        if self._side.totals is not None:
            matrix = matrix.above(ColumnEntries.of(self._side.totals[:, entering]), self._rows)
        if len(self.cuts.divisor):
            matrix = matrix.above(self.cuts.entries(columns), self._first_cut)
        costs = self._side.costs_of(self._master, entering)
        add_variables(self._lp, costs, np.zeros(count), np.full(count, np.inf), matrix)
        self.active = np.concatenate([self.active, entering])
        self._values = np.append(self._values, np.zeros(count))
