"""The pricer of a user's model, which turns its duals into prices for each block's own pricer.

At the duals of the model's LP, each total t has the price

    w[t] = its weight in the objective - the dual of the row that defines it

and a route's reduced cost is sum_t w[t] * (what the route adds to t), less the duals of its requests and its class.
The classes to which the same totals apply share one search:

- If only the cost and counts of requests have a price, the forward or backward pricer takes the sum as it is.
- Otherwise that sum is a criterion. The backward pricer takes it as the cost of its labels. The forward one does not,
  so there a search over every group finds each group's best route by it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial, reduce
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from fleetform.heuristics.labelling.forward import space
from fleetform.heuristics.labelling.forward.criteria import Criteria, Criterion
from fleetform.heuristics.labelling.forward.search import Budget
from fleetform.jit import Floats, Ints
from fleetform.routing.problem import Problem
from fleetform.solving.embedding.group_block import GroupEmbedding
from fleetform.solving.embedding.listing import Listing
from fleetform.solving.embedding.needs import is_the_cost
from fleetform.solving.embedding.stack import Layer
from fleetform.solving.embedding.totals import NamedTotal
from fleetform.solving.embedding.user_model import Listings, UserModel
from fleetform.solving.engine.lp.columns import as_columns, best_columns
from fleetform.solving.engine.lp.cuts import Cuts
from fleetform.solving.engine.lp.restricted_master import NEGATIVE
from fleetform.solving.engine.params import EngineParams
from fleetform.solving.engine.pricing.backward import BackwardPricer, can_be_driven
from fleetform.solving.engine.pricing.forward import ForwardPricer
from fleetform.solving.engine.pricing.generation import own_deadline
from fleetform.solving.engine.pricing.pricer import (
    EXACT,
    DualPrices,
    Priced,
    PricerFeature,
    Stabilisation,
    Stage,
    WithinGap,
)
from fleetform.solving.time_shares import share_of

# A search by the totals adds each row's best route, and so many a row of the best of all.
_ENTERING_PER_ROW = 30
# Where every group is listed, such a search is all that is needed, and it can go on to the LP's very optimum.
_ONLY_ORDERS = (Stage(EXACT, 1e-9),)
# So many of a criterion's first fields are weights.
_WEIGHTS = 5


class _Subproblem(NamedTuple):
    """The pricing of some of a layer's classes. The arrays with an entry per class are of the block's listing."""

    block: int  # its position in the model
    layer: Layer
    pricer: ForwardPricer | BackwardPricer
    kinds: Ints  # the layer's classes, which may be finer
    parents: Ints  # the listing's class of each
    criterion: Criterion  # the priced sum of the totals that depend on the order of stops
    prize: Floats  # per request of the problem: its dual, less the prices of counting it
    fixed_cost: Floats  # per class, for a route that picks anyone up: the least among `kinds`, and else infinite
    idle_fixed_cost: Floats  # the same for a route that only takes riders home
    surcharges: Floats  # a row for each of those two, by entry of `kinds`: by how much its own fixed cost is higher

    def own_prices(self) -> DualPrices:
        """The prices for the block's own pricer. The forward one knows of no total but the cost."""
        prize = self.prize[self.layer.embedding.waiting]
        no_cuts = Cuts.none(len(prize) + len(self.fixed_cost))
        weight = max(self.criterion.per_cost, 0.0)
        criterion = None if self.criterion.has_only_a_cost else self.criterion
        return DualPrices(weight, prize, self.fixed_cost, no_cuts, np.empty(0), criterion=criterion)

    def least_of_kinds(self, least: Floats) -> Floats:
        """The least reduced cost of each of the `kinds`, from a search's for the listing's classes."""
        return np.asarray(least[self.parents] + self.surcharges[0])

    def reduced(self, found: Listing) -> Floats:
        """The routes' reduced costs, without any cuts, each for the cheapest of the `kinds` that could drive it."""
        owner = found.groups.columns["vehicle_class"]
        picks_up = found.groups.columns["size"] > 0
        added = found.by(self.criterion) - self.layer.listing.idle.by(self.criterion)[owner]
        prizes = found.of_riders("requests") @ self.prize
        return np.asarray(added - prizes + np.where(picks_up, self.fixed_cost[owner], self.idle_fixed_cost[owner]))


class BlockPricer:
    """A `Pricer` for the blocks that hold only a pool. It has a pricer for each of them, and None for the others."""

    def __init__(self, model: UserModel, pricers: list[ForwardPricer | BackwardPricer | None]) -> None:
        self.stopped_by: str | None = None
        self._model = model
        self._pricers = pricers
        self._threads = model.settings.threads
        own = [pricer for pricer in pricers if pricer]
        self.room = sum(pricer.room for pricer in own)
        self.is_within_reach = all(pricer.is_within_reach for pricer in own)
        self.features = frozenset.intersection(*(pricer.features for pricer in own))
        if len(pricers) > 1:
            self.features -= {PricerFeature.CUTS, PricerFeature.BRANCHES}
        if any(embedding.is_relaxed for embedding in model.embeddings):
            # None of these holds for fractions of routes.
            self.features -= {PricerFeature.CUTS, PricerFeature.ENUMERATES, PricerFeature.BRANCHES}
        if any(embedding.ignored for embedding in model.embeddings):
            # A proof of the relaxation would be none of the model.
            self.features -= {PricerFeature.ENUMERATES, PricerFeature.BRANCHES}

        pools = [embedding for embedding, pricer in zip(model.embeddings, pricers, strict=True) if pricer]
        self.stages: Sequence[Stage] = _ONLY_ORDERS
        self.stabilisation = Stabilisation.NONE
        if len({type(pricer) for pricer in own}) == 1 and not all(pool.catalogue.has_every_group for pool in pools):
            self.stages = own[0].stages
            self.stabilisation = own[0].stabilisation

    @classmethod
    def of(cls, model: UserModel) -> BlockPricer | None:
        """The model's pricer; None if some block's pool cannot be priced."""
        until = own_deadline(model.deadline, model.master.requests, model.params)
        pools = [embedding for embedding in model.embeddings if embedding.listing.groups.stopped_by]
        pricers = [_pricer_for(block, model.params, until) if block in pools else None for block in model.embeddings]
        return cls(model, pricers) if sum(map(bool, pricers)) == len(pools) else None

    def trip_times(self) -> Floats:
        return np.concatenate([block.source.problem.direct_times[block.waiting] for block in self._model.embeddings])

    def price(self, prices: DualPrices, stage: Stage, used: Listings, deadline: float) -> Priced[Listings] | None:
        entering: Listings = [None] * len(self._pricers)
        total = Priced(entering, np.full(len(prices.fixed_cost), np.inf), is_exact=True)
        for subproblem in self._subproblems(prices):
            layer = subproblem.layer
            if (
                stage.beam == EXACT
                and not subproblem.criterion.has_only_a_cost
                and isinstance(subproblem.pricer, ForwardPricer)
            ):
                priced = self._price_by_totals(subproblem, deadline)
            else:
                priced = self._price_by_cost(subproblem, prices, stage, used[subproblem.block], deadline)
            if priced is None:
                return None
            total.least[layer.class_rows.start - len(prices.prize) + subproblem.kinds] = priced.least
            entering[subproblem.block] = _joined(entering[subproblem.block], priced.routes)
            total = total._replace(
                is_exact=total.is_exact and priced.is_exact,
                has_learnt=total.has_learnt or priced.has_learnt,
                memory=max(total.memory, priced.memory),
            )
        return total

    def enumerate(self, prices: DualPrices, below: float, deadline: float) -> Listings | None:
        """Each route below the ceiling, or one of its group that is no worse for the model and below it too."""
        listings: Listings = [None] * len(self._pricers)
        for subproblem in self._subproblems(prices):
            embedding, pricer = subproblem.layer.embedding, subproblem.pricer
            if subproblem.criterion.has_only_a_cost and not embedding.criteria:
                groups = pricer.enumerate(subproblem.own_prices(), below, deadline)
                self.stopped_by = pricer.stopped_by
                found = Listing(embedding.source, groups) if groups else None
            else:
                budget = embedding.catalogue.budget(deadline, self._threads, pricer.room)
                found = self._by_criteria(subproblem, embedding.criteria, below, budget)
            if found is None or self.stopped_by:
                return None
            listings[subproblem.block] = _joined(listings[subproblem.block], found)
        return listings

    def within(self, prices: DualPrices, gap: float, most_routes: int, deadline: float) -> WithinGap[Listings] | None:
        """For the one block, of long routes, that a model with the feature BRANCHES has."""
        least = np.full(len(prices.fixed_cost), np.inf)
        arcs, listings = [], []
        for subproblem in self._subproblems(prices):
            found = subproblem.pricer.within(self._own_prices(subproblem, prices), gap, most_routes, deadline)
            if found is None:
                return None
            least[subproblem.kinds] = subproblem.least_of_kinds(found.least)
            arcs.append(found.arcs)
            listings.append(found.routes and Listing(subproblem.layer.embedding.source, found.routes))
        whole = [listing for listing in listings if listing]
        routes: Listings | None = [reduce(Listing.joined, whole)] if len(whole) == len(listings) else None
        return WithinGap(least, np.concatenate(arcs), routes)

    def weighted_problems(self, prices: DualPrices) -> dict[int, Problem]:
        """Make problems for heuristics, whose costs are near the totals at these prices.

        There is one, by its position, for each block of long routes in which more than the cost has a price.
        """
        problems: dict[int, Problem] = {}
        for block, some in groupby(self._subproblems(prices), attrgetter("block")):
            subproblems = list(some)
            layer = subproblems[0].layer
            if not layer.embedding.has_long_routes or all(one.criterion.has_only_a_cost for one in subproblems):
                continue
            problem = layer.embedding.source.problem
            vehicles, per_delay = problem.vehicles.copy(), 0.0
            for subproblem in subproblems:
                weighted = subproblem.criterion.for_heuristics(problem)
                own = np.isin(layer.groups.classes.of_vehicle, subproblem.kinds)
                vehicles[own] = weighted.vehicles[own]
                per_delay += weighted.rates.per_delay * float(own.mean())
            problems[block] = problem._replace(rates=problem.rates._replace(per_delay=per_delay)).with_vehicles(
                vehicles
            )
        return problems

    def _subproblems(self, prices: DualPrices) -> Iterator[_Subproblem]:
        """The searches that these prices call for."""
        linking = self._model.linking
        requests = len(prices.prize)
        of_totals = iter(prices.of_totals)
        per_layer = [[next(of_totals) for _ in layer.embedding.totals_in_use] for layer in linking.stack.layers]
        # The last totals are the `used` of the carriers, which only a route that picks anyone up adds to.
        by_kind = np.tile(prices.fixed_cost, (2, 1))  # for a route that picks anyone up, and for one that does not
        by_kind[0, list(linking.carriers)] += list(of_totals)

        for block, (layer, own_prices) in enumerate(zip(linking.stack.layers, per_layer, strict=True)):
            if (pricer := self._pricers[block]) is None:
                continue
            embedding = layer.embedding
            drivers = layer.groups.classes.first
            parents = layer.listing.groups.classes.of_vehicle[drivers]
            counted = np.array([total.vehicles[drivers] for total in embedding.totals_in_use]).reshape(-1, len(drivers))
            patterns, pattern_of = np.unique(counted.T * own_prices, axis=0, return_inverse=True)
            prize = np.zeros(embedding.source.problem.request_count)
            prize[embedding.waiting] = prices.prize[layer.request_rows]
            for number, pattern in enumerate(patterns):
                kinds = np.flatnonzero(pattern_of.ravel() == number)
                own_costs = by_kind[:, layer.class_rows.start - requests + kinds]
                fixed_costs = np.full((2, len(layer.listing.groups.idle_cost)), np.inf)
                np.minimum.at(fixed_costs.T, parents[kinds], own_costs.T)
                surcharges = own_costs - fixed_costs[:, parents[kinds]]
                criterion, own_prize = _weighted(embedding, pattern, prize)
                own = (block, layer, pricer, kinds, parents[kinds])
                yield _Subproblem(*own, criterion, own_prize, fixed_costs[0], fixed_costs[1], surcharges)

    def _own_prices(self, subproblem: _Subproblem, prices: DualPrices) -> DualPrices:
        own = subproblem.own_prices()
        if PricerFeature.CUTS not in self.features:
            return own
        return own._replace(cuts=prices.cuts, of_cuts=prices.of_cuts, pairs=prices.pairs, arcs=prices.arcs)

    def _price_by_cost(
        self, subproblem: _Subproblem, prices: DualPrices, stage: Stage, used: Listing | None, deadline: float
    ) -> Priced[Listing] | None:
        """A search by the block's own pricer. Its `least` has an entry for each of the subproblem's `kinds`."""
        embedding, pricer = subproblem.layer.embedding, subproblem.pricer
        assert used
        own_prices = self._own_prices(subproblem, prices)
        priced = pricer.price(own_prices, stage if stage in pricer.stages else pricer.stages[-1], used.groups, deadline)
        self.stopped_by = pricer.stopped_by
        if priced is None:
            return None
        found = Listing(embedding.source, priced.routes)
        least = subproblem.least_of_kinds(priced.least)
        is_backward = isinstance(pricer, BackwardPricer)
        if is_backward and embedding.counts_times():
            # A route without room for its breaks has no times to count.
            found = found.take(can_be_driven(embedding.source.problem, found.groups))
        if is_backward and own_prices.criterion:
            # A label's times may be earlier than its route's.
            found = embedding.listing.lacking(found.take(np.flatnonzero(subproblem.reduced(found) < 0)))
        elif not embedding.has_long_routes:
            # A route may look new where a stage leaves totals out, or by rounding.
            found = embedding.listing.lacking(found)
        is_exact = priced.is_exact and (is_backward or not own_prices.criterion)
        return Priced(found, least, is_exact, priced.has_learnt, priced.memory)

    def _price_by_totals(self, subproblem: _Subproblem, deadline: float) -> Priced[Listing] | None:
        """The same by a search through every group. If it finds too many, each class brings in some of its own."""
        room = subproblem.pricer.room
        budget = subproblem.layer.embedding.catalogue.budget(deadline, self._threads, room)
        found = self._by_criteria(subproblem, [], 0.0, budget)
        if self.stopped_by == "max_groups":
            budget = Budget(budget.threads, deadline, groups_per_vehicle=1 + room // len(subproblem.fixed_cost))
            found = self._by_criteria(subproblem, [], 0.0, budget)
        return _best_of(found, subproblem) if self.stopped_by in (None, "max_groups") else None

    def _by_criteria(self, subproblem: _Subproblem, others: list[Criterion], below: float, budget: Budget) -> Listing:
        """Each group's routes below a reduced cost that no other beats both in that and by the other criteria."""
        layer = subproblem.layer
        fixed_cost = np.minimum(subproblem.fixed_cost, subproblem.idle_fixed_cost)
        ceiling = below - fixed_cost + layer.listing.idle.by(subproblem.criterion)
        criteria = Criteria.of(layer.embedding.source.problem, [subproblem.criterion, *others])
        wanted = space.Prices(subproblem.prize, ceiling, weight=1.0, every=True, beam=0)
        found = layer.embedding.catalogue.search(criteria, budget, fixed_cost < np.inf, wanted)
        self.stopped_by = found.groups.stopped_by
        return found


def _pricer_for(embedding: GroupEmbedding, params: EngineParams, until: float) -> ForwardPricer | BackwardPricer | None:
    """The pricer of a block's pool; None where no search can be had."""
    source, catalogue = embedding.source, embedding.catalogue
    presolved = source.presolved
    backward = partial(
        BackwardPricer.of, source.problem, presolved.routes, presolved.requests, embedding.waiting, until
    )
    if embedding.has_long_routes:
        return backward()
    if not catalogue.group_search:
        return None
    pricer = ForwardPricer(source.problem, catalogue.group_search, embedding.waiting, params)
    # A model that needs other routes, and has not had to ignore them, has seen a search pass through every group.
    pricer.is_within_reach = catalogue.has_every_group or (bool(embedding.criteria) and not embedding.ignored)
    if not pricer.is_within_reach:
        pricer.try_out(catalogue.start, share_of(until, params.generation.share_for_the_trial))
    if pricer.is_within_reach or len(source.problem.breaks):
        return pricer
    return backward() or pricer


def _weighted(embedding: GroupEmbedding, prices: Floats, prize: Floats) -> tuple[Criterion, Floats]:
    """The sum of the totals in use at these prices; and the requests' prizes, less what counting each one costs."""
    is_waiting = np.zeros(len(prize))
    is_waiting[embedding.waiting] = 1
    terms = [Criterion(per_delay=np.zeros(len(prize)), per_wait=np.zeros(len(prize)))]
    for total, price in zip(embedding.totals_in_use, prices.tolist(), strict=True):
        assert isinstance(total, NamedTotal)
        if is_the_cost(total, embedding.source):
            terms.append(Criterion(per_cost=price))
        elif total.depends_on_order:
            terms.append(total.criterion(price, len(prize)))
        else:
            prize = prize - price * is_waiting * (1 if total.requests is None else total.requests)
    sums: list[Any] = [sum(term[part] for term in terms if term[part] is not None) for part in range(_WEIGHTS)]
    weighted = Criterion(*sums)
    # Those on board have waited the same on every route.
    return weighted._replace(per_wait=is_waiting * np.asarray(weighted.per_wait)), prize


def _best_of(found: Listing, subproblem: _Subproblem) -> Priced[Listing]:
    """What a search by the priced totals comes to. If it has ended, it has every group of negative reduced cost."""
    layer = subproblem.layer
    columns = found.groups.columns
    owner = columns["vehicle_class"]
    picks_up = columns["size"] > 0
    reduced = subproblem.reduced(found)

    least = np.zeros(len(subproblem.kinds))
    for among, surcharge in zip((picks_up, ~picks_up), subproblem.surcharges, strict=True):
        of_class = np.full(len(subproblem.fixed_cost), np.inf)
        np.minimum.at(of_class, owner[among], reduced[among])
        least = np.minimum(least, of_class[subproblem.parents] + surcharge)

    waiting = layer.embedding.waiting
    rows = len(waiting) + len(subproblem.fixed_cost)
    best = np.argsort(reduced, kind="stable")[: _ENTERING_PER_ROW * rows]
    of_rows = best_columns(as_columns(found.groups, waiting), reduced, rows, NEGATIVE)
    entering = layer.embedding.listing.lacking(found.take(np.union1d(best[reduced[best] < NEGATIVE], of_rows)))
    is_exact = not found.groups.stopped_by
    # A search that had no room for all that it found has more once the best are in the pool.
    return Priced(entering, least, is_exact, has_learnt=not is_exact and len(entering.groups.columns) > 0)


def _joined(listing: Listing | None, more: Listing) -> Listing:
    return listing.joined(more) if listing else more
