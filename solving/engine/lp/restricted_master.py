"""The restricted master: an LP on some of the pool's columns, which takes in the others by their reduced costs.

HiGHS only proposes duals. The bound is worked out from them over every column of the pool (`duals.py`).
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from fleetform.jit import Bools, Floats, Ints
from fleetform.solving.engine.lp import highs
from fleetform.solving.engine.lp.columns import ColumnEntries, best_columns, packed
from fleetform.solving.engine.lp.cuts import RANK_ONE, CutFamily, Cuts, violated_cuts
from fleetform.solving.engine.lp.duals import DualBound, usable
from fleetform.solving.engine.lp.linking_rows import LinkingRows
from fleetform.solving.engine.lp.master import Master
from fleetform.solving.engine.params import EngineParams

# A column enters if its reduced cost is below this.
NEGATIVE = -1e-6
# A value so near a whole number counts as that.
INTEGRAL = 1e-6
# The interior method gives every column some value. One below this is of no use to the LP.
_UNUSED = 1e-4


class RestrictedMaster:
    """An LP whose rows are the linking rows and then the cuts. Its variables are the linking y and then `active`.

    While it is `central`, it is only solved roughly, from inside. Its duals then swing far less than those of a basis.
    For `perturbs`, see `LpSolver`.
    """

    def __init__(
        self,
        master: Master,
        rows: LinkingRows,
        start: Ints,
        params: EngineParams,
        deadline: float,
        perturbs: bool = True,
    ) -> None:
        self.master = master
        self.rows = rows
        self.central = False
        self.cuts = Cuts.none(len(master.limits))
        self.active: Ints = np.empty(0, dtype=np.int64)  # the master's columns that are in the LP, in its order
        self._params = params
        self._first_cut, self._first_column = rows.matrix.shape
        self._rng = np.random.default_rng(0)
        self._values = np.zeros(self._first_column)
        self._duals = np.zeros(self._first_cut)
        self._barred: Bools | None = None
        self._first_method = highs.DUAL_SIMPLEX  # of the next `optimise`

        self._solver = highs.LpSolver(deadline, perturbs)
        self._lp = self._solver.highs
        self._lp.addRows(self._first_cut, rows.row_lower, rows.row_upper, 0, [], [], [])
        upper = np.where(rows.big_m > 0, np.inf, rows.upper)
        highs.add_variables(self._lp, rows.cost + rows.big_m, rows.lower, upper, ColumnEntries.of(rows.matrix))
        per_rider = master.columns.cost / np.maximum(master.columns.sizes(), 1)
        self._add_columns(np.union1d(start, self._best_of_rows(per_rider, np.inf)))

    # The solution.

    @property
    def value(self) -> float:
        """The LP's objective, which is no bound while more columns could enter."""
        return float(self._lp.getObjectiveValue() + self.rows.offset)

    @property
    def linking_values(self) -> Floats:
        return self._values[: self._first_column]

    @property
    def column_values(self) -> Floats:
        """The values of the `active` columns."""
        return self._values[self._first_column :]

    @property
    def uses_artificials(self) -> bool:
        """Whether the solution breaks a linking row, such as a promise or the limit on rejections."""
        return bool(self.linking_values[self.rows.big_m > 0].sum() > INTEGRAL)

    def support(self, above: float = _UNUSED) -> Ints:
        """The master's columns that the LP uses, the most used first."""
        values = self.column_values
        return self.active[np.argsort(-values, kind="stable")[: np.count_nonzero(values > above)]]

    def used(self) -> tuple[Ints, Floats]:
        """The master's columns that the LP uses, and their values."""
        is_used = self.column_values > _UNUSED
        return self.active[is_used], self.column_values[is_used]

    def fractional(self) -> Ints:
        """The positions among the `active` columns of those that the LP uses in part."""
        values = self.column_values
        return np.flatnonzero((values > INTEGRAL) & (values < 1 - INTEGRAL))

    def fractional_part(self) -> tuple[Ints, Floats]:
        """The master's columns that the LP uses in part, and their values."""
        fractional = self.fractional()
        return self.active[fractional], self.column_values[fractional]

    def whole_part(self) -> Ints:
        """The master's columns that the LP uses in full."""
        return self.active[self.column_values >= 1 - INTEGRAL]

    def rounded(self, fills: bool = True) -> Ints:
        """Columns that fit together, without another LP: its own by value; if it `fills`, others by reduced cost."""
        room = self.master.limits.astype(np.int64)
        own = packed(self.master.columns, self.support(INTEGRAL), room)
        if not fills:
            return own
        reduced = self._reduced(self._duals_without(np.flatnonzero(room == 0)), -np.inf)
        free = np.flatnonzero(reduced < np.inf)
        others = packed(self.master.columns, free[np.argsort(reduced[free], kind="stable")], room)
        return np.concatenate([own, others])

    def dual_bound(self, exact_below: float = 0.0) -> DualBound:
        """The Lagrangian bound of the present duals. Reduced costs above `exact_below` may be understated."""
        duals = usable(self._duals[: self._first_cut], self.rows, self.master.requests)
        reduced = self._reduced(duals, exact_below)
        return DualBound.of(self.master, self.rows, duals, reduced, self.cuts, self._cut_duals(), self.linking_values)

    # Solving.

    def optimise(self, full_rows: Ints | None = None) -> bool:
        """Take in columns until none would help, but none that covers the `full_rows`. False if time ran out."""
        params = self._params.lp
        requests = self.master.requests
        method: highs.LpMethod = highs.INTERIOR if self.central else self._first_method
        self._first_method = highs.DUAL_SIMPLEX
        are_many = False
        while True:
            if not self._run(method, params.free_steps + params.steps_per_request * requests if are_many else None):
                if not self._solver.ran_out_of_steps or method is highs.INTERIOR:
                    return False
                method = highs.INTERIOR
                continue
            reduced = self._reduced(self._duals_without(full_rows), NEGATIVE)
            reduced[self.active] = 0
            entering = self._best_of_rows(reduced, NEGATIVE)
            if not len(entering) and (self.central or method is not highs.INTERIOR):
                return True
            are_many = len(entering) > params.many_entering * requests
            if method is not highs.INTERIOR:
                method = highs.PRIMAL_SIMPLEX
            elif not are_many and not self.central:
                method = highs.INTERIOR_TO_BASIS
            self._add_columns(entering)

    def is_solved_within(self, steps: int) -> bool:
        """Whether so many simplex steps solve the LP on its present columns. If not, `optimise` starts from inside."""
        is_solved = self._run(highs.DUAL_SIMPLEX, steps)
        self._first_method = highs.DUAL_SIMPLEX if is_solved else highs.INTERIOR_TO_BASIS
        return is_solved

    def exchange_columns(self, entering: Ints, kept: Ints) -> bool:
        """Solve after an exchange that keeps the LP small: if it is `central`, just once. False if time ran out.

        These columns enter, with the best of the others. Those of least use leave, unless they are to be `kept`.
        """
        params = self._params.lp
        most = params.least_held + params.held_per_request * self.master.requests
        # Without any new column, those that leave could be the next to come back, for ever.
        is_crowded = len(entering) > 0 and len(self.active) > (most if self.central else params.overfull * most)
        reduced = self._reduced(self._duals_without(None), np.inf if is_crowded else NEGATIVE)
        reduced[kept] = -np.inf
        if is_crowded:
            leaving = np.argsort(reduced[self.active], kind="stable")[most:]
            leaving = np.sort(leaving[self.column_values[leaving] < _UNUSED])
            self._lp.deleteCols(len(leaving), leaving + self._first_column)
            self.active = np.delete(self.active, leaving)
            self._values = np.delete(self._values, leaving + self._first_column)
        reduced[self.active] = 0
        reduced[entering] = 0
        best = np.argsort(reduced, kind="stable")[: most // params.held_per_request]
        best = np.union1d(best[reduced[best] < NEGATIVE], self._best_of_rows(reduced, NEGATIVE))
        self._add_columns(np.union1d(entering, best))
        if self.central:
            return self._run(highs.INTERIOR_CLOSELY) or self._run(highs.DUAL_SIMPLEX)
        if len(entering):
            self._run(highs.PRIMAL_SIMPLEX)
        return self.optimise()

    def probe(self, steps: int, cutoff: float) -> float:
        """A guess at `value` after a change, from a few simplex steps without pricing. It may stop at the `cutoff`."""
        return self._solver.probe(steps, cutoff - self.rows.offset) + self.rows.offset

    def bound_for(self, rows: LinkingRows) -> float:
        """The bound for rows with other costs and wider limits. The LP must then be optimised again."""
        own = self.rows
        with self._solver.basis_kept():
            self.change_rows(rows)
            # The solution is still feasible.
            self._run(highs.PRIMAL_SIMPLEX)
            self.optimise()
            bound = self.dual_bound().bound
            self.change_rows(own)
        return bound

    # Changes.

    def change_master(self, master: Master, positions: Ints) -> None:
        """Go on with a master that has the present columns at these positions. Its rows must follow."""
        self.master = master
        self.active = positions[self.active]

    def take_in(self, columns: Ints) -> None:
        self._add_columns(np.setdiff1d(columns, self.active))

    def change_rows(self, rows: LinkingRows) -> None:
        """Go on with rows that differ only in their bounds, in the costs, and in what they say of new columns."""
        self.rows = rows
        costs = np.concatenate([rows.cost + rows.big_m, rows.costs_of(self.master, self.active)])
        self._lp.changeColsCost(len(costs), np.arange(len(costs)), costs)
        self._lp.changeRowsBounds(self._first_cut, np.arange(self._first_cut), rows.row_lower, rows.row_upper)

    def bar(self, barred: Bools) -> None:
        """Take these columns out of the LP and its bounds, and let all others back in."""
        before = np.zeros(len(barred), dtype=np.bool_) if self._barred is None else self._barred
        changed = np.flatnonzero(barred[self.active] != before[self.active])
        self.bound_columns(changed, 0, np.where(barred[self.active[changed]], 0, np.inf))
        self._barred = barred

    def bound_columns(self, positions: Ints, lower: float, upper: Floats | float) -> None:
        """Give new bounds to the columns at these positions among the `active`."""
        self.bound_variables(positions + self._first_column, lower, upper)

    def bound_variables(self, variables: Ints, lower: Floats | float, upper: Floats | float) -> None:
        ones = np.ones(len(variables))
        self._lp.changeColsBounds(len(variables), variables, lower * ones, upper * ones)

    @contextmanager
    def until(self, deadline: float) -> Iterator[None]:
        """For the time being, no solve goes on past this deadline."""
        own = self._solver.deadline
        self._solver.deadline = min(own, deadline)
        try:
            yield
        finally:
            self._solver.deadline = own

    @contextmanager
    def solution_kept(self) -> Iterator[None]:
        """Afterwards the LP has its present solution and basis again. Columns may enter meanwhile, but no cuts."""
        values = self._values
        duals = self._duals
        with self._solver.basis_kept():
            yield
        self._values = np.pad(values, (0, self._lp.getNumCol() - len(values)))
        self._duals = duals

    # Cuts.

    @property
    def binding_cuts(self) -> int:
        return int(np.count_nonzero(~self._slack_cuts()))

    def cut(self) -> bool:
        """Add a round of cuts and optimise again. False if there were none."""
        return self.separate(RANK_ONE) and self.optimise()

    def separate(self, family: CutFamily) -> bool:
        """Add cuts that the solution breaks, in place of those that are slack. False if there were none."""
        columns, values = self.fractional_part()
        counts = values > family.least_value
        support = self.master.columns.take(columns[counts])
        cuts = violated_cuts(support, values[counts], self.master.limits == 1, self._rng, self._params.cuts, family)
        if not len(cuts.divisor):
            return False
        slack = self._slack_cuts()
        self._lp.deleteRows(np.count_nonzero(slack), np.flatnonzero(slack) + self._first_cut)
        self._duals = np.delete(self._duals, np.flatnonzero(slack) + self._first_cut)
        self.cuts = self.cuts.take(~slack)
        self.add_cuts(cuts)
        return True

    def add_cuts(self, cuts: Cuts) -> None:
        count = len(cuts.divisor)
        rows = cuts.coefficients(self.master.columns.take(self.active))
        variables = rows.indices + self._first_column
        self._lp.addRows(
            count, np.full(count, -np.inf), cuts.limits(), rows.nnz, rows.indptr[:-1], variables, rows.data
        )
        self.cuts = self.cuts.joined(cuts)
        self._duals = np.append(self._duals, np.zeros(count))

    def _slack_cuts(self) -> Bools:
        values = self.column_values
        used = self.cuts.coefficients(self.master.columns.take(self.active[values > 0])) @ values[values > 0]
        return np.asarray(self.cuts.limits() - used > self._params.cuts.slack)

    def _run(self, method: highs.LpMethod, steps: int | None = None) -> bool:
        if solution := self._solver.solve(method, steps):
            self._values, self._duals = solution
        return solution is not None

    def _cut_duals(self) -> Floats:
        return np.minimum(self._duals[self._first_cut :], 0)

    def _duals_without(self, full_rows: Ints | None) -> Floats:
        """The linking rows' duals, such that a column with any of the `full_rows` has an infinite reduced cost."""
        duals = self._duals[: self._first_cut].copy()
        if full_rows is not None:
            duals[full_rows] = -np.inf
        return duals

    def _reduced(self, duals: Floats, exact_below: float) -> Floats:
        reduced = self.rows.columns_reduced(self.master, duals, self.cuts.by_row(self._cut_duals()), exact_below)
        if self._barred is not None:
            reduced[self._barred] = np.inf
        return reduced

    def _best_of_rows(self, score: Floats, below: float) -> Ints:
        return best_columns(self.master.columns, score, len(self.master.limits), below)

    def _add_columns(self, entering: Ints) -> None:
        columns = self.master.columns.take(entering)
        count = len(entering)
        matrix = columns.entries()
        if self.rows.totals is not None:
            matrix = matrix.above(ColumnEntries.of(self.rows.totals[:, entering]), len(self.master.limits))
        if len(self.cuts.divisor):
            matrix = matrix.above(self.cuts.entries(columns), self._first_cut)
        costs = self.rows.costs_of(self.master, entering)
        highs.add_variables(self._lp, costs, np.zeros(count), np.full(count, np.inf), matrix)
        self.active = np.concatenate([self.active, entering])
        self._values = np.append(self._values, np.zeros(count))
