"""The Lagrangian bound, which is the only kind that the engine has of its own.

For any duals u of the rows, and v <= 0 of the cuts, a solution's value is

    offset + u @ (the rows' activities) + v @ (the cuts') + (reduced costs) @ y + (reduced costs) @ x

Each of the first four terms is at least what the bounds on its rows or variables allow. The sum of those is the
`constant`. Each vehicle drives at most one route, so with least[c] the least reduced cost of a route of class c,

    constant + sum_c count[c] * min(0, least[c])

is below every solution. This needs no optimal LP: poor duals give a weak bound, never a false one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fleetform.jit import Floats
from fleetform.solving.engine.lp.cuts import Cuts
from fleetform.solving.engine.lp.linking_rows import LinkingRows, least_value
from fleetform.solving.engine.lp.master import Master

# A reduced cost is only rounding if it is below so much of the terms that it is made of, or of the largest dual.
_OF_ITS_TERMS = 1e-9
_OF_THE_LARGEST = 1e-14
# A cut binds if its dual is below this.
_BINDING = -1e-6


class Duals(NamedTuple):
    """Multipliers for the linking rows and some cuts, with the `constant` that follows from them."""

    constant: float
    rows: Floats
    cuts: Cuts
    of_cuts: Floats

    def scaled(self, scale: float, rows: LinkingRows) -> Duals:
        """So much of these duals. The constant is concave in them, so its mix with that at 0 does not overstate it."""
        at_zero = rows.offset + least_value(rows.cost, rows.lower, rows.upper)
        constant = scale * self.constant + (1 - scale) * at_zero
        return Duals(constant, scale * self.rows, self.cuts, scale * self.of_cuts)

    def reduced(self, master: Master, rows: LinkingRows) -> Floats:
        """The columns' reduced costs. Those that are at least 0 even without the cuts lack what those add."""
        return rows.columns_reduced(master, self.rows, self.cuts.by_row(self.of_cuts), 0.0)

    def bound(self, master: Master, rows: LinkingRows, least: Floats) -> float:
        """The Lagrangian bound, if no route has a lower reduced cost than the `least` of its class.

        The limits on the number of vehicles are kept exactly, which is no weaker than to price them. So their terms
        are taken out of the constant and the reduced costs, and at best the vehicles that gain most are used.
        """
        convexity = np.where(rows.convexity_rows(master), self.rows[master.requests : len(master.limits)], 0)
        constant = self.constant - convexity @ master.counts
        gain = least + convexity
        used = master.counts.astype(np.float64)
        if fleet := rows.fleet_limit:
            row = fleet.role.row
            most = fleet.most if row is None else rows.row_upper[row]
            # A positive dual is that of a lower limit, which stays priced.
            if row is not None and self.rows[row] < 0:
                constant -= self.rows[row] * most
                gain += self.rows[row] * fleet.counted
            order = np.flatnonzero(fleet.counted)
            order = order[np.argsort(gain[order], kind="stable")]
            before = np.cumsum(used[order]) - used[order]
            used[order] = np.clip(most - before, 0, used[order])
        return float(constant + np.minimum(gain, 0) @ used)


class DualBound(NamedTuple):
    """A bound on the pool's solutions, by which none with column j is below `bound + reduced[j]`."""

    duals: Duals
    reduced: Floats

    @classmethod
    def none(cls, master: Master) -> DualBound:
        duals = Duals(-np.inf, np.empty(0), Cuts.none(len(master.limits)), np.empty(0))
        return cls(duals, np.zeros(len(master.columns.cost)))

    @classmethod
    def of(
        cls, master: Master, rows: LinkingRows, duals: Floats, reduced: Floats, cuts: Cuts, of_cuts: Floats, y: Floats
    ) -> DualBound:
        """The bound from `usable` duals, the columns' reduced costs at those, and the LP's values `y`."""
        # Lowering a class's dual by its least reduced cost leaves none negative, so the columns add nothing below 0.
        lowered = np.zeros(len(master.counts))
        negative = np.flatnonzero(reduced < 0)
        np.minimum.at(lowered, master.classes[negative], reduced[negative])
        duals[master.requests : len(master.limits)] += lowered

        of_variables = rows.variables_reduced(duals)
        # For a variable without a bound, the least rounding error would void everything. It stays at the LP's value.
        terms = np.abs(rows.cost) + rows.by_variable(np.abs(rows.matrix.data * duals[rows.matrix.indices]))
        at_rest = np.abs(of_variables) <= _OF_ITS_TERMS * terms + _OF_THE_LARGEST * np.abs(duals).max(initial=0)
        lower = np.where(at_rest & np.isinf(rows.lower), y, rows.lower)
        upper = np.where(at_rest & np.isinf(rows.upper), y, rows.upper)
        constant = (
            rows.offset
            + least_value(duals, rows.row_lower, rows.row_upper)
            + least_value(of_variables, lower, upper)
            + of_cuts @ cuts.limits()
        )
        binding = of_cuts < _BINDING
        proof = Duals(float(constant), duals, cuts.take(binding), of_cuts[binding])
        return cls(proof, reduced - lowered[master.classes])

    @property
    def bound(self) -> float:
        return self.duals.constant

    def or_better(self, other: DualBound) -> DualBound:
        return other if other.bound > self.bound else self

    def without_solution(self) -> DualBound:
        return self._replace(duals=self.duals._replace(constant=np.inf))


def least_by_class(master: Master, reduced: Floats) -> Floats:
    """Per class: the least of its columns' reduced costs; infinite if it has none."""
    least = np.full(len(master.counts), np.inf)
    np.minimum.at(least, master.classes, reduced)
    return least


def usable(duals: Floats, rows: LinkingRows, requests: int) -> Floats:
    """An LP's duals of the linking rows, changed where they could only weaken the bound."""
    duals = duals.copy()
    # A row with only an upper limit needs a dual of at most 0, and the other way round.
    duals[np.isinf(rows.row_lower) & (duals > 0)] = 0
    duals[np.isinf(rows.row_upper) & (duals < 0)] = 0
    # A request that may be rejected is worth no more than its rejection costs.
    rejection = rows.variables_reduced(np.concatenate([np.zeros(requests), duals[requests:]]))[:requests]
    duals[:requests] = np.where(rows.upper[:requests] >= 1, np.minimum(duals[:requests], rejection), duals[:requests])
    return duals
