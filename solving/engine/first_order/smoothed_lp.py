"""The LP of a packing, smoothed, with a softening that falls step by step (Cuturi 2013; Schmitzer 2019).

Only a core of the columns is scaled: those whose x is not next to nothing. Each step prices the whole pool for a new
core, and keeps the requests' duals in a box, since a core may lack the columns that would hold one down.
"""

from __future__ import annotations

from copy import copy

import numpy as np
from scipy import sparse

from fleetform.clock import expired
from fleetform.jit import Floats, Ints
from fleetform.solving.engine.first_order.packing import Packing
from fleetform.solving.engine.first_order.scaling import Scaling, harden, sweep, with_cuts
from fleetform.solving.engine.lp.columns import best_columns, price
from fleetform.solving.engine.lp.cuts import RANK_ONE, CutFamily, Cuts, violated_cuts
from fleetform.solving.engine.lp.duals import DualBound
from fleetform.solving.engine.lp.submaster import Usage
from fleetform.solving.engine.params import EngineParams

# A column with no more than this counts as unused, and one within this of 1 as whole.
_UNUSED = 0.01
_BALANCED = 1e-4


class SmoothedLp:
    """`duals` are those of the master's rows and then of the `cuts`. A shallow copy goes on without changing this one.

    The `unit`, in which the parameters state costs, is the mean cost of a request in the columns of the `start`. The
    first duals come from those too.
    """

    def __init__(self, packing: Packing, start: Ints, params: EngineParams) -> None:
        master = packing.master
        self.packing = packing
        self.cuts = Cuts.none(len(master.limits))
        self._params = params.first_order
        self._cut_params = params.cuts
        self._rng = np.random.default_rng(0)
        self._core = start
        self._x = np.ones(len(start))
        self._reduced = np.empty(len(packing.columns.cost))

        columns = packing.columns.take(start)
        sizes = np.maximum(columns.sizes(), 1)
        dearest = float(packing.columns.cost.max())
        typical = columns if len(start) else packing.columns
        self.unit = max(float(typical.cost.sum()) / max(typical.sizes().sum(), 1), self._params.least_unit * dearest)
        shares = np.full(len(master.limits), self.unit)
        shares[columns.rows] = np.repeat(columns.cost / sizes, np.diff(columns.first))
        guess = self._params.first_duals * (shares[: master.requests] + self.unit) / 2
        self.duals = np.pad(np.minimum(guess, packing.price), (0, len(master.counts)))
        # Where vehicles are short, the duals have to rise as far as the price of a rejection.
        scale = max(self.unit, packing.price.max(where=packing.left_out(start), initial=0))
        self.softening = self._params.first_softening * scale
        self._width = np.zeros(master.requests)
        self.holds_the_classes = False
        self.limited_price = np.inf  # where the number of rejections is limited, none costs more here
        self._ceiling = np.pad(packing.price, (0, len(master.counts)))

    @property
    def value(self) -> float:
        """About that of the LP on the pool. It is no bound."""
        packing = self.packing
        of_the_limit = packing.of_all_rows(self.duals[: len(packing.master.limits)])[-1] * packing.most_rejected
        return float(
            packing.rows.offset + of_the_limit + self.duals @ np.append(packing.master.limits, self.cuts.limits())
        )

    def usage(self) -> Usage:
        """The columns that the smoothed solution uses."""
        return Usage(self._core[self._x > _UNUSED], self._x[self._x > _UNUSED])

    def fractional(self) -> Usage:
        is_fraction = (self._x > _UNUSED) & (self._x < 1 - _UNUSED)
        return Usage(self._core[is_fraction], self._x[is_fraction])

    @property
    def core(self) -> Ints:
        """The columns that an exact LP would need, as far as can be told."""
        return self._core

    def follow(self, packing: Packing) -> None:
        """Go on with a pool that has more columns after the present ones."""
        self.packing = packing
        self._reduced = np.empty(len(packing.columns.cost))
        self.softening = max(self.softening, self._params.softening_for_new_columns * self.unit)

    def anneal(self, deadline: float, until: float | None = None, ceiling: Floats | None = None) -> None:
        """Lower the softening to the one at which cuts are sought, or `until` so many units.

        From now on, no dual of the master's rows is above the `ceiling`, in any bound either.
        """
        params = self._params
        master = self.packing.master
        price = np.minimum(self.packing.price, np.where(self.packing.rationed, self.limited_price, np.inf))
        self._ceiling = np.pad(price, (0, len(master.counts)))
        if ceiling is not None:
            self._ceiling = np.minimum(self._ceiling, ceiling)
        self.duals = np.minimum(self.duals, self._caps(np.inf))
        last = (until or params.last_softening) * self.unit
        self.softening = max(self.softening, params.warming * last)
        while self.softening > last and not expired(deadline):
            self.softening = max(params.cooling * self.softening, last)
            self._settle([self.softening], params.sweeps_with_cuts if len(self.cuts.divisor) else params.sweeps)

    def meeting_the_limit(self, deadline: float) -> SmoothedLp:
        """This LP; or if it rejects fewer than it may, and so overprices that limit, one with a better price."""
        packing = self.packing
        lp = self
        while not expired(deadline):
            rejected = 1 - lp.usage().per_row(packing.master)[: packing.master.requests]
            if not packing.most_rejected or rejected[packing.limited].sum() >= packing.most_rejected:
                break
            trial = copy(lp)
            trial.limited_price = float(lp.duals[: len(rejected)].max(where=packing.rationed, initial=0)) / 2
            trial.softening = self._params.softening_for_new_columns * trial.limited_price
            trial.anneal(deadline)
            if trial.value <= lp.value + self._params.last_softening * self.unit:
                break
            lp = trial
        return lp

    def held_at(self, ceiling: Floats, deadline: float) -> SmoothedLp:
        """A copy, annealed with the requests' duals under the `ceiling`, and the classes' duals at it."""
        requests = self.packing.master.requests
        held = copy(self)
        held.duals = np.concatenate([self.duals[:requests], ceiling[requests:], self.duals[len(ceiling) :]])
        held.holds_the_classes = True
        held.anneal(deadline, ceiling=ceiling)
        return held

    def cut(self, family: CutFamily = RANK_ONE) -> bool:
        """Add a round of cuts in place of those that are slack, and settle again. False if there were none."""
        params = self._params
        master = self.packing.master
        rows = len(master.limits)
        columns, values = self.fractional()
        new = violated_cuts(
            master.columns.take(columns), values, master.limits == 1, self._rng, self._cut_params, family
        )
        if not len(new.divisor):
            return False
        columns, values = self.usage()
        slack = self.cuts.limits() - self.cuts.coefficients(master.columns.take(columns)) @ values
        kept = (self.duals[rows:] < 0) | (slack < self._cut_params.slack)
        self.cuts = self.cuts.take(kept).joined(new)
        self.duals = np.concatenate([self.duals[:rows], self.duals[rows:][kept], np.zeros(len(new.divisor))])
        self._settle([params.warming * self.softening, self.softening], params.sweeps_with_cuts)
        return True

    def dual_bound(self) -> DualBound:
        """The Lagrangian bound over the pool, at the duals that are left once the softening is gone."""
        params = self._params
        master, linking = self.packing.master, self.packing.rows
        rows = len(master.limits)
        sharp = copy(self)
        sharp.sharpen()
        duals = self.packing.of_all_rows(sharp.duals[:rows])
        of_cuts = sharp.duals[rows:]
        reduced = linking.columns_reduced(master, duals, self.cuts.by_row(of_cuts), params.exact_below * self.unit)
        return DualBound.of(master, linking, duals, reduced, self.cuts, of_cuts, np.zeros(len(linking.cost)))

    def sharpen(self) -> None:
        """Take the softening away. No cut can be sought afterwards."""
        for share in self._params.sharpening:
            self._settle([share * self.softening], self._params.sweeps_with_cuts)
        self._harden()

    def _settle(self, softenings: list[float], sweeps: int) -> None:
        """Take a new core, and move the duals on it at each of these softenings."""
        requests = self.packing.master.requests
        self._renew_the_core(softenings[0])
        width = np.maximum(self._width, max(self._params.box * softenings[0], self._params.least_box * self.unit))
        cap = self._caps(width)
        matrix = self._matrix(self._core)
        for softening in softenings:
            scaling = self._scaling(self._core, matrix, cap, softening)
            sweep(scaling, sweeps, _BALANCED)
            self.duals = softening * scaling.dual
        self._x = scaling.x
        is_held = (scaling.dual >= scaling.cap)[:requests] & (cap < self._caps(np.inf))[:requests]
        self._width = np.where(is_held, 2 * width, width / 2)

    def _harden(self) -> None:
        """Leave no column a negative reduced cost, which the bound would count for each vehicle of its class.

        The requests' duals are lowered as far as that takes. They then rise again into the room that this has made.
        """
        requests = self.packing.master.requests
        room = self._params.least_reach * self.unit
        reduced = self._priced(room)
        near = np.flatnonzero(reduced < room)
        # No other column can turn negative by so small a rise.
        cap = self._caps(room / max(self.packing.largest_group, 1))
        scaling = self._scaling(near, self._matrix(near), cap, self.unit)
        harden(scaling, requests, False)
        harden(scaling, requests, True)
        self.duals = np.minimum(self.unit * scaling.dual, cap)

    def _caps(self, rise: Floats | float) -> Floats:
        """The most that each dual may become, if those of the requests may rise by so much."""
        requests = self.packing.master.requests
        caps = np.pad(self._ceiling, (0, len(self.cuts.divisor)))
        caps[:requests] = np.minimum(caps[:requests], self.duals[:requests] + rise)
        return caps

    def _priced(self, exact_below: float) -> Floats:
        """The pool's reduced costs, until the next call."""
        rows = len(self.packing.master.limits)
        of_cuts = self.cuts.by_row(self.duals[rows:])
        price(self.packing.columns, 1.0, self.duals[:rows], of_cuts, exact_below, self._reduced)
        return self._reduced

    def _renew_the_core(self, softening: float) -> None:
        """The columns that may be used stay in the core, and each row's best others join it."""
        params = self._params
        rows = len(self.packing.master.limits)
        below = max(params.reach * softening, params.least_reach * self.unit)
        reduced = self._priced(below)
        stays = reduced[self._core] < below
        kept = self._core[stays]
        reduced[kept] = np.inf
        self._core = np.union1d(kept, best_columns(self.packing.columns, reduced, rows, below, params.entering))
        x = np.zeros(len(self._core))
        x[np.searchsorted(self._core, kept)] = self._x[stays]
        self._x = x

    def _matrix(self, columns: Ints) -> sparse.csc_array:
        return with_cuts(self.packing.columns.take(columns), len(self.packing.master.limits), self.cuts)

    def _scaling(self, columns: Ints, matrix: sparse.csc_array, cap: Floats, softening: float) -> Scaling:
        """These columns at the present duals."""
        limit = np.append(self.packing.master.limits, self.cuts.limits())
        if self.holds_the_classes:
            # No sweep touches a row without room.
            limit[self.packing.master.requests : len(self.packing.master.limits)] = 0
        reduced = self.packing.columns.cost[columns] - matrix.T @ self.duals
        return Scaling.of(matrix, limit, reduced, self.duals, cap, softening)
