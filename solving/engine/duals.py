"""Prices for whole routes, and the bound that follows from them.

For any prices, no plan is below their `constant` plus the least that each vehicle's route can add at those prices.
That is the Lagrangian bound. It needs no optimal LP.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fleetform.jit import Bools, Floats, Ints
from fleetform.solving.engine.columns import Columns, price
from fleetform.solving.engine.cuts import Cuts
from fleetform.solving.engine.master import Master
from fleetform.solving.engine.restricted_master import DualBound

# A box's half-width, in mean prizes.
_FIRST_WIDTH, _LEAST_WIDTH = 0.15, 0.01
_WIDENING, _NARROWING = 1.25, 0.7


class Quota(NamedTuple):
    """Of the vehicles of the `counted` classes, at most so many may be used."""

    counted: Bools
    most: float


class Duals(NamedTuple):
    """A route's reduced cost is weight * cost - prizes + toll + the cuts' prices. It adds that, and its rebate."""

    constant: float
    weight: float
    prize: Floats  # per request row
    toll: Floats  # per class
    rebate: Floats  # per class: the duals of the limits that `bound` keeps exactly, and so need not charge for
    cuts: Cuts
    cut_price: Floats
    quota: Quota | None = None

    @classmethod
    def of(cls, dual: DualBound, master: Master, weight: float) -> Duals:
        toll = -dual.duals[master.requests :]
        prize = dual.duals[: master.requests]
        return cls(dual.bound, weight, prize, toll, np.zeros(len(toll)), dual.cuts, -dual.cut_duals)

    @classmethod
    def none(cls, constant: float, weight: float, toll: Floats, requests: int) -> Duals:
        """The objective as it is, with a price on no row."""
        cuts = Cuts.none(requests + len(toll))
        return cls(constant, weight, np.zeros(requests), toll, np.zeros(len(toll)), cuts, np.empty(0))

    def scaled(self, share: float, none: Duals) -> Duals:
        """So much of these prices. The constant is concave in the prices, so this mix of two does not overstate it."""
        mixed = ("constant", "weight", "prize", "toll", "rebate")
        mix = {name: share * getattr(self, name) + (1 - share) * getattr(none, name) for name in mixed}
        return self._replace(**mix, cut_price=share * self.cut_price)

    def reduced(self, columns: Columns) -> Floats:
        reduced = np.empty(len(columns.cost))
        by_row = np.concatenate([self.prize, -self.toll])
        price(columns, float(self.weight), by_row, self.cuts.by_row(-self.cut_price), np.inf, reduced)
        return reduced

    def bound(self, least: Floats, counts: Ints) -> float:
        """Per class, `least` is the least reduced cost at these prices, and `counts` has the vehicles."""
        gain = np.minimum(least + self.rebate, 0)
        used = counts.astype(np.float64)
        if self.quota:
            # At best, the vehicles that gain most are used.
            order = np.flatnonzero(self.quota.counted)
            order = order[np.argsort(gain[order], kind="stable")]
            before = np.cumsum(used[order]) - used[order]
            used[order] = np.clip(self.quota.most - before, 0, used[order])
        return self.constant + float(gain @ used)


class Box:
    """Keeps the LP's prizes near the best so far, so that they do not swing (Marsten, Hogan and Blankenship 1975)."""

    def __init__(self, guess: Floats) -> None:
        self.promise = -np.inf  # the bound at the centre, if the search that was made there has missed nothing
        self._centre = guess
        self._unit = max(float(guess.mean()), 1e-6)
        self._width = _FIRST_WIDTH

    def limits(self) -> tuple[Floats, Floats]:
        return self._centre - self._width * self._unit, self._centre + self._width * self._unit

    def learn(self, prize: Floats, promise: float, is_at_the_edge: bool) -> None:
        if promise <= self.promise:
            self._width = max(_LEAST_WIDTH, _NARROWING * self._width)
            return
        if is_at_the_edge and self.promise > -np.inf:
            self.widen()
        self._centre = prize
        self.promise = promise

    def widen(self, twice: bool = False) -> None:
        self._width *= _WIDENING**2 if twice else _WIDENING
