"""The backward pricer, for long routes: ng-routes from their ends, with subset-row cuts (Jepsen et al. 2008).

One search serves many vehicles. It leaves breaks out, so its bound is valid, but some of its routes cannot be driven.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from fleetform.clock import expired
from fleetform.heuristics.labelling.backward.labelling import SearchPrices
from fleetform.heuristics.labelling.backward.search import PricedCuts, RouteSearch
from fleetform.heuristics.labelling.forward.criteria import Criterion
from fleetform.heuristics.labelling.groups import Groups
from fleetform.jit import Floats, Ints
from fleetform.network.travel.times import pair_times
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes
from fleetform.routing.timetable import route_costs
from fleetform.solving.engine.lp.columns import as_columns, best_columns
from fleetform.solving.engine.pricing.pricer import (
    EXACT,
    LOCAL_SEARCH,
    DualPrices,
    Priced,
    PricerFeature,
    Stabilisation,
    Stage,
    WithinGap,
)

# The routes that enter the pool in a search, beside the best for each request and class.
_MOST_ENTERING = 100
_STAGES = (
    Stage(LOCAL_SEARCH, 0.01, 0.1, after_cuts=False),
    Stage(2, 0.02, 0.1, after_cuts=False),
    Stage(12, 0.002, 0.1),
    Stage(80, 0.0005, 0.1),
    Stage(EXACT, 0.00005, 0.1),
)
# A beam is left out unless a turn of the last exact search took so many times the work of one of its own. In that, the
# LP counts as so many labels for each row.
_WORTH_A_BEAM = 2
_LABELS_PER_LP_ROW = 500


class BackwardPricer:
    """A `Pricer` for a master with a row for each of these `requests`, ascending."""

    features = frozenset({PricerFeature.CUTS, PricerFeature.BRANCHES})
    stabilisation = Stabilisation.BOX
    is_within_reach = False
    room = 0

    def __init__(self, search: RouteSearch, requests: Ints) -> None:
        self.stopped_by: str | None = None
        self.stages: Sequence[Stage] = _STAGES
        self._labels: dict[int, int] = {}  # by beam: those of its last search
        self._search = search
        self._requests = requests

    @classmethod
    def fits(cls, problem: Problem, routes: Routes) -> bool:
        """Whether it can price the routes of a fleet that now follows these."""
        has_riders = routes.of_riders_on_board().size.any()
        return not problem.shortcuts and (PricerFeature.ON_BOARD in cls.features or not has_riders)

    @classmethod
    def of(cls, problem: Problem, routes: Routes, new: Ints, rows: Ints, deadline: float) -> BackwardPricer | None:
        """The pricer for the requests in these routes and the `new` ones that presolve has left, all among the `rows`.

        None unless it `fits`, and if the problem is too large or time runs out.
        """
        if not cls.fits(problem, routes):
            return None
        waiting = np.concatenate([routes.waiting(), new])
        search = RouteSearch.of(problem, Groups.none(problem, routes), waiting, deadline)
        return cls(search, rows) if search else None

    def trip_times(self) -> Floats:
        problem = self._search.problem
        return pair_times(problem.travel, problem.pickups["node"], problem.dropoffs["node"])[self._requests]

    def price(self, prices: DualPrices, stage: Stage, used: Groups, deadline: float) -> Priced[Groups] | None:
        prize = prices.of_requests(self._requests, self._search.problem.request_count)
        criterion = prices.criterion or Criterion(prices.weight)
        if stage.beam == LOCAL_SEARCH:
            nothing = Priced(used.take(np.arange(0)), np.full(len(prices.fixed_cost), np.inf), False)
            priced = None if expired(deadline) else nothing
        else:
            priced = self._by_labels(prices, stage.beam, deadline)
        if priced is None:
            self.stopped_by = "time_limit" if expired(deadline) else "search_memory"
            return None
        if prices.arcs is not None:
            return priced
        near = self._search.nearby.improved(used, criterion, prize, deadline)
        if criterion.has_only_a_cost:
            near = near.take(prices.reduced(as_columns(near, self._requests)) < 0)
        return priced._replace(routes=priced.routes.joined(near))

    def enumerate(self, prices: DualPrices, below: float, deadline: float) -> None:
        """It lists routes only for the node of a tree: see `within`."""

    def within(self, prices: DualPrices, gap: float, most_routes: int, deadline: float) -> WithinGap[Groups] | None:
        found = self._search.within(self._own_prices(prices), gap, most_routes, deadline)
        return found and WithinGap(*found)

    def _own_prices(self, prices: DualPrices) -> SearchPrices:
        cuts, prize = self._cuts_and_pairs(prices)
        criterion = prices.criterion or Criterion(prices.weight)
        return self._search.prices(criterion, prize, prices.fixed_cost, cuts, prices.arcs)

    def _by_labels(self, prices: DualPrices, beam: int, deadline: float) -> Priced[Groups] | None:
        found = self._search.run(self._own_prices(prices), beam, deadline)
        if found is None:
            return None
        self._labels[beam] = found.labels
        if beam == EXACT:
            for_an_lp = _LABELS_PER_LP_ROW * (len(self._requests) + len(prices.of_cuts))
            is_needed = {
                width: _WORTH_A_BEAM * (labels + for_an_lp) < found.labels + for_an_lp
                for width, labels in self._labels.items()
            }
            self.stages = [stage for stage in _STAGES if stage.beam <= EXACT or is_needed.get(stage.beam, True)]
        # The routes come best first.
        order = np.arange(len(found.groups.columns))
        rows = len(self._requests) + len(prices.fixed_cost)
        of_rows = best_columns(as_columns(found.groups, self._requests), order.astype(np.float64), rows, math.inf)
        entering = found.groups.take(np.union1d(of_rows, order[:_MOST_ENTERING]))
        return Priced(entering, found.least, found.is_exact, found.has_learnt, found.memory)

    def _cuts_and_pairs(self, prices: DualPrices) -> tuple[PricedCuts, Floats]:
        """The cuts by request, with one more for each decision on a pair; and the prizes that go with those.

        Where two requests are to be together, each costs the penalty, and their cut pays it back twice.
        """
        rows, cuts = len(self._requests), len(prices.of_cuts)
        prize = prices.of_requests(self._requests, self._search.problem.request_count)
        members = np.zeros((cuts + len(prices.pairs), len(prize)), dtype=np.bool_)
        memory = np.ones(members.shape, dtype=np.bool_)
        members[:cuts, self._requests] = prices.cuts.weights.toarray()[:, :rows] > 0
        memory[:cuts, self._requests] = prices.cuts.remembered()[:, :rows]
        of_pairs = []
        for cut, (pair, are_together, penalty) in enumerate(prices.pairs, cuts):
            members[cut, self._requests[list(pair)]] = True
            of_pairs.append(-2 * penalty if are_together else penalty)
            prize[members[cut]] -= penalty if are_together else 0
        return PricedCuts(members, memory, np.append(-prices.of_cuts, of_pairs)), prize


def can_be_driven(problem: Problem, pool: Groups) -> Ints:
    """The columns of a pool that have room for their breaks."""
    return np.flatnonzero(np.isfinite(route_costs(problem.with_only(pool.drivers()), pool.as_routes())))
