"""What the engine asks of a pricer, and what a pricer may be able to do."""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum, auto
from typing import Generic, NamedTuple, Protocol, runtime_checkable

import numpy as np

from fleetform.heuristics.labelling.forward.criteria import Criterion
from fleetform.jit import Floats, Ints, Records
from fleetform.solving.engine.lp.columns import Columns, price
from fleetform.solving.engine.lp.cuts import Cuts
from fleetform.solving.engine.lp.duals import Duals
from fleetform.solving.engine.lp.linking_rows import LinkingRows
from fleetform.solving.engine.lp.master import Master
from fleetform.solving.engine.model import Found

# In place of a beam's width: the search is exact; or it has no labels, and only changes the routes that the LP uses.
EXACT = 0
LOCAL_SEARCH = -1


class PricerFeature(Enum):
    ON_BOARD = auto()  # It takes riders who are on board from the start.
    CUTS = auto()  # It prices subset-row cuts.
    BRANCHES = auto()  # It prices decisions on pairs of requests, and finds the routes within a gap.
    ENUMERATES = auto()  # It can list every route below a reduced cost.


class Stabilisation(Enum):
    """How the duals are kept from swinging. The longer the routes, the more they need."""

    NONE = auto()  # They are those of a basis.
    INTERIOR = auto()  # The LP is solved only roughly, from inside.
    BOX = auto()  # They are also kept in a box around the best so far.


class Stage(NamedTuple):
    """One effort of a search. It is used until the LP comes near the Lagrangian value of the routes that it finds."""

    beam: int
    tolerance: float  # near is within this much of the LP's value,
    of_the_gap: float = 0.0  # or of what the LP lacks of a proof
    after_cuts: bool = True  # whether it is used again after a round of cuts


class PairPrice(NamedTuple):
    """A route pays the penalty for just one of two requests that are to be together, or both of two that are not."""

    rows: tuple[int, int]
    are_together: bool
    penalty: float


class DualPrices(NamedTuple):
    """The duals as a pricer needs them. A route's reduced cost is

    weight * (its cost beyond the idle route's) + fixed_cost[its class] - its requests' prizes
    + what it adds to the cuts and to a user's totals, each at its price
    """

    weight: float
    prize: Floats  # per request row
    fixed_cost: Floats  # per class: the price of a vehicle, less the convexity dual and the dual of the fleet limit
    cuts: Cuts
    of_cuts: Floats  # their duals, at most 0
    of_totals: tuple[float, ...] = ()
    criterion: Criterion | None = None  # in place of `weight`, for the backward pricer: one block's priced totals
    pairs: tuple[PairPrice, ...] = ()
    arcs: Records | None = None  # of a `WithinGap`: routes with any other need not be found

    @classmethod
    def of(cls, duals: Duals, master: Master, rows: LinkingRows) -> DualPrices:
        fixed_cost = -duals.rows[master.requests : len(master.limits)]
        if fleet := rows.fleet_limit:
            fixed_cost = fixed_cost + fleet.role.price(duals.rows) * fleet.counted
        of_totals = tuple(role.price(duals.rows) for role in rows.roles)
        return cls(rows.weight, duals.rows[: master.requests], fixed_cost, duals.cuts, duals.of_cuts, of_totals)

    def of_requests(self, requests: Ints, count: int) -> Floats:
        """The prizes of all `count` requests of a problem, in which these have the rows."""
        prize = np.zeros(count)
        prize[requests] = self.prize
        return prize

    def reduced(self, columns: Columns) -> Floats:
        """The columns' reduced costs, without any totals."""
        reduced = np.empty(len(columns.cost))
        of_rows = np.concatenate([self.prize, -self.fixed_cost])
        price(columns, float(self.weight), of_rows, self.cuts.by_row(self.of_cuts), np.inf, reduced)
        return reduced


class Priced(NamedTuple, Generic[Found]):
    """What one search has found."""

    routes: Found  # those that are to enter the pool
    least: Floats  # per class: the least reduced cost found
    is_exact: bool  # whether no route at all has less
    has_learnt: bool = False  # whether a new search at these prices would find others, since it now relaxes less
    memory: float = 0.0  # the share of its limit that it took


class WithinGap(NamedTuple, Generic[Found]):
    """The routes whose reduced cost exceeds the `least` of their class by less than a gap."""

    least: Floats
    arcs: Records  # those that they use, in the pricer's own terms
    routes: Found | None  # all of them, and perhaps more that can be driven; None if they are too many


class Sample(NamedTuple, Generic[Found]):
    routes: Found
    prize: Floats  # per request row: that which was asked for; or less, where the search would have taken too long


class Pricer(Protocol[Found]):
    """Finds routes of negative reduced cost. A search that is cut short gives None, and `stopped_by` says why."""

    features: frozenset[PricerFeature]
    stages: Sequence[Stage]  # the cheapest first, and the exact one last
    stabilisation: Stabilisation
    is_within_reach: bool  # whether an exact search at the LP's full duals is known to end in good time
    room: int  # the most routes that it enumerates
    stopped_by: str | None

    def trip_times(self) -> Floats:
        """Per request row: the seconds of its direct ride, from which the duals are guessed."""

    def price(self, prices: DualPrices, stage: Stage, used: Found, deadline: float) -> Priced[Found] | None:
        """Search at this stage. `used` has routes that the LP uses, near which others may be good."""

    def enumerate(self, prices: DualPrices, below: float, deadline: float) -> Found | None:
        """List every route whose reduced cost is below this, and perhaps more. It takes the feature ENUMERATES."""

    def within(self, prices: DualPrices, gap: float, most_routes: int, deadline: float) -> WithinGap[Found] | None:
        """Search exactly for the routes within this gap. It takes the feature BRANCHES."""


@runtime_checkable
class SamplingPricer(Pricer[Found], Protocol):
    """One that can give the smoothed LP the many routes that it needs at a time."""

    def sample(self, prices: DualPrices, below: float, beam: int, pool: Found, deadline: float) -> Sample[Found] | None:
        """Routes below this reduced cost that the pool lacks: those that a beam meets, or all that matter if EXACT.

        At the sample's prizes, any other route is then at least `below`. Or else it is no less than a route of the pool
        or the sample that has the same requests, but for some without a prize.
        """
