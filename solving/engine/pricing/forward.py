"""The forward pricer, for short routes: the search for groups, pruned by prices (Dumas, Desrosiers and Soumis 1991).

It leaves the cuts out, since they can only add to a reduced cost.
"""

import math
from collections.abc import Sequence

import numpy as np

from fleetform.heuristics.labelling.forward import space
from fleetform.heuristics.labelling.forward.enumeration import GroupSearch
from fleetform.heuristics.labelling.groups import Groups
from fleetform.jit import Floats, Ints
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes
from fleetform.routing.timetable import route_costs
from fleetform.solving.engine.lp.columns import as_columns, best_columns
from fleetform.solving.engine.lp.cuts import Cuts
from fleetform.solving.engine.lp.restricted_master import NEGATIVE
from fleetform.solving.engine.params import EngineParams
from fleetform.solving.engine.pricing.pricer import (
    EXACT,
    DualPrices,
    Priced,
    PricerFeature,
    Sample,
    Stabilisation,
    Stage,
)


def first_pool(search: GroupSearch, vehicles: int = 3) -> Groups:
    """Columns that give the LP a choice for each request: it is offered alone to so many vehicles."""
    return search.singles.take(search.cheapest_singles(vehicles))


class ForwardPricer:
    """A `Pricer` for a master with a row for each of these `requests`, ascending. The search must have all singles."""

    features = frozenset({PricerFeature.ON_BOARD, PricerFeature.ENUMERATES})
    stages: Sequence[Stage] = (Stage(20, 0.02), Stage(200, 0.002), Stage(EXACT, 0.0002))
    stabilisation = Stabilisation.INTERIOR

    def __init__(self, problem: Problem, search: GroupSearch, requests: Ints, params: EngineParams) -> None:
        self.is_within_reach = False
        self.stopped_by: str | None = None
        self._problem = problem
        self._search = search
        self._requests = requests
        self._rows = len(requests) + len(search.singles.idle_cost)
        room = params.enumeration
        self.room = max(
            room.least_columns, room.least_room * self._rows, min(search.max_groups, room.most_room * self._rows)
        )

    def try_out(self, routes: Routes, deadline: float) -> None:
        """See whether an exact search ends by then, at prizes that share out what these routes cost."""
        singles = self._search.singles
        shares = np.where(np.isin(self._requests, routes.waiting()), self.trip_times() + 1, 0)
        cost = route_costs(self._problem, routes).sum() - singles.idle_cost @ singles.classes.counts
        fixed_cost = np.zeros(len(singles.idle_cost))
        prices = DualPrices(1.0, cost * shares / max(shares.sum(), 1), fixed_cost, Cuts.none(self._rows), np.empty(0))
        self.is_within_reach = self._found(prices, 0.0, EXACT, deadline, every=False) is not None

    def trip_times(self) -> Floats:
        return self._problem.direct_times[self._requests]

    def price(self, prices: DualPrices, stage: Stage, used: Groups, deadline: float) -> Priced[Groups] | None:
        groups = self._found(prices, 0.0, stage.beam, deadline, every=False)
        if groups is None:
            return None
        columns = as_columns(groups, self._requests)
        reduced = prices.reduced(columns)
        least = np.zeros(len(prices.fixed_cost))
        np.minimum.at(least, groups.columns["vehicle_class"], reduced)
        return Priced(groups.take(best_columns(columns, reduced, self._rows, NEGATIVE)), least, stage.beam == EXACT)

    def enumerate(self, prices: DualPrices, below: float, deadline: float) -> Groups | None:
        groups = self._found(prices, below, EXACT, deadline, every=True)
        return groups and groups.take(prices.reduced(as_columns(groups, self._requests)) < below)

    def sample(
        self, prices: DualPrices, below: float, beam: int, pool: Groups, deadline: float
    ) -> Sample[Groups] | None:
        groups, prize = self._search.sampled(self._wanted(prices, below, beam, every=True), self.room, deadline)
        self.stopped_by = groups.stopped_by
        if groups.stopped_by:
            return None
        return Sample(groups.take(~np.isin(groups.fingerprints(), pool.fingerprints())), prize[self._requests])

    def _wanted(self, prices: DualPrices, below: float, beam: int, *, every: bool) -> space.Prices:
        prize = prices.of_requests(self._requests, self._problem.request_count)
        return space.Prices(prize, below - prices.fixed_cost, float(prices.weight), every, beam)

    def _found(self, prices: DualPrices, below: float, beam: int, deadline: float, *, every: bool) -> Groups | None:
        wanted = self._wanted(prices, below, beam, every=every)
        groups = self._search.priced(wanted, self.room if every else math.inf, deadline)
        self.stopped_by = groups.stopped_by
        return None if groups.stopped_by else groups

    def within(self, prices: DualPrices, gap: float, most_routes: int, deadline: float) -> None:
        """It has no arcs to remove, and lists routes by `enumerate`."""
