"""Column generation for a user's model, where its groups are all listed but their other routes are too many.

At the duals of the model's LP, each total t has the price

    w[t] = its weight in the objective - the dual of the row that defines it

and a route's reduced cost is sum_t w[t] * (what the route adds to t), less the duals of its requests and its class.
So one search with that sum as its criterion finds the best route of every group. No solution is below the LP's bound
plus, for each vehicle, the least reduced cost of its class. That is the Lagrangian bound.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fleetform.heuristics.labelling.forward.criteria import Criteria, Criterion
from fleetform.heuristics.labelling.forward.space import Prices
from fleetform.jit import Floats, Ints
from fleetform.progress import step
from fleetform.solving.embedding.group_block import GroupEmbedding
from fleetform.solving.embedding.linear import LinearModel
from fleetform.solving.embedding.linking import Linking
from fleetform.solving.embedding.listing import Listing
from fleetform.solving.embedding.stack import Layer
from fleetform.solving.embedding.totals import NamedTotal
from fleetform.solving.engine.columns import as_columns, best_columns
from fleetform.solving.engine.linking_rows import Side
from fleetform.solving.engine.optimise import MOST_STIFFENINGS, STIFFENING, SURE_STRAIN
from fleetform.solving.engine.restricted_master import DualBound, Relaxation

# A route enters the pool if its reduced cost is below this.
_NEGATIVE = -1e-5
# A round adds each row's best route, and so many a row of the best of all.
_ENTERING_PER_ROW = 30
# The rounds end once the bound is within this share of the LP's value.
_CLOSE_ENOUGH = 1e-9


class _ClassPrices(NamedTuple):
    """What the duals come to, for each class of a layer."""

    of_totals: Floats  # per class and total in use: its price, or 0 if it does not count the class
    idle: Floats  # per class: the dual that any of its routes must beat
    picking_up: Floats  # per class: the same for a route that picks anyone up
    prize: Floats  # per request of the problem


def price_orders(linear: LinearModel, embeddings: list[GroupEmbedding], deadline: float, threads: int | None) -> float:
    """A bound on the minimised objective over all routes; infinite if there is no solution. It grows the pools."""
    step("Pricing each group's other routes")
    generation = _Generation(linear, embeddings, deadline, threads)
    bound = generation.run(lambda side: side)
    if generation.is_overstrained and generation.run(Side.without_costs) > SURE_STRAIN:
        return math.inf
    for times in range(1, MOST_STIFFENINGS + 1):
        if not generation.was_overstrained_at_a_price:
            break
        bound = max(bound, generation.run(lambda side, factor=STIFFENING**times: side.stiffer(factor)))  # type: ignore[misc]
    return bound


class _Generation:
    def __init__(
        self, linear: LinearModel, embeddings: list[GroupEmbedding], deadline: float, threads: int | None
    ) -> None:
        self._linear = linear
        self._embeddings = embeddings
        self._deadline = deadline
        self._threads = threads
        self._active: list[tuple[Ints, Ints]] | None = None  # per block: the last LP's columns, as the listing has them
        self.is_overstrained = False
        self.was_overstrained_at_a_price = False

    def run(self, aim: Callable[[Side], Side]) -> float:
        """Price routes in until none would help the LP of this change to the model's side. Returns the best bound."""
        bound = -math.inf
        while True:
            # A new route would have entries in the rows of gates, which the search knows nothing of.
            linking = Linking(self._linear, self._embeddings, with_gates=False)
            side = aim(linking.side)
            has_costs = side.column_cost is not None
            lp = Relaxation(linking.stack.master, side, self._start(linking), self._deadline)
            is_solved = lp.optimise()
            self._active = [layer.in_listing(lp.active) for layer in linking.stack.layers]
            self.is_overstrained = is_solved and lp.overstrained
            if has_costs:
                self.was_overstrained_at_a_price = self.is_overstrained
            dual = lp.dual_bound()
            gain = self._price(linking, dual, has_costs) if is_solved else None
            if gain is None:
                self.is_overstrained = self.was_overstrained_at_a_price = False
                return bound
            bound = max(bound, dual.bound + gain)
            has_grown = any(layer.listing is not layer.embedding.listing for layer in linking.stack.layers)
            if not has_grown or gain >= -_CLOSE_ENOUGH * abs(dual.bound):
                return bound

    def _start(self, linking: Linking) -> Ints:
        if self._active is None:
            return np.concatenate(linking.stack.first_choices())
        layers = zip(linking.stack.layers, self._active, strict=True)
        return np.concatenate([layer.columns_for(*active) for layer, active in layers])

    def _price(self, linking: Linking, dual: DualBound, has_costs: bool) -> float | None:
        """Add the best routes to the pools. Returns what all vehicles could gain; None if a search was cut short."""
        requests = linking.stack.master.requests
        prices = [
            has_costs * role.weight - (0 if role.row is None else dual.side_duals[role.row]) for role in linking.roles
        ]
        of_picking_up = np.zeros(len(dual.duals) - requests)
        of_picking_up[list(linking.carriers)] = prices[len(prices) - len(linking.carriers) :]
        gain = 0.0
        for layer in linking.stack.layers:
            totals = layer.embedding.totals_in_use
            of_totals, prices = prices[: len(totals)], prices[len(totals) :]
            if not layer.listing.groups.stopped_by:
                continue
            drivers = layer.groups.classes.first
            counted = np.array([total.vehicles[drivers] for total in totals]).reshape(len(totals), len(drivers))
            prize = np.zeros(layer.listing.source.problem.request_count)
            prize[layer.embedding.waiting] = dual.duals[layer.request_rows]
            idle = dual.duals[layer.class_rows]
            picking_up = idle - of_picking_up[layer.class_rows.start - requests : layer.class_rows.stop - requests]
            least = self._price_layer(layer, _ClassPrices(counted.T * of_totals, idle, picking_up, prize))
            if least is None:
                return None
            gain += float(least @ layer.groups.classes.counts)
        return gain

    def _price_layer(self, layer: Layer, prices: _ClassPrices) -> Floats | None:
        """Per class: the least reduced cost, or 0. Classes to which the same totals apply share one search."""
        embedding = layer.embedding
        listed_classes = layer.listing.groups.classes
        parent = listed_classes.of_vehicle[layer.groups.classes.first]
        least = np.zeros(len(parent))
        patterns, pattern_of = np.unique(prices.of_totals, axis=0, return_inverse=True)
        for index, pattern in enumerate(patterns):
            kinds = np.flatnonzero(pattern_of.ravel() == index)
            criterion, prize = _weighted(embedding, pattern, prices.prize)
            of_idle_routes = layer.listing.idle.by(criterion)
            # Here the classes are the listing's. Where one has been split, its highest dual decides what is found.
            idle, picking_up = np.full((2, len(listed_classes.first)), -np.inf)
            np.maximum.at(idle, parent[kinds], prices.idle[kinds])
            np.maximum.at(picking_up, parent[kinds], prices.picking_up[kinds])
            ceiling = np.maximum(idle, picking_up) + of_idle_routes
            criteria = Criteria.of(layer.listing.source.problem, [criterion])
            wanted = Prices(prize, ceiling, weight=1.0, every=True, beam=0)
            found = embedding.catalogue.search(criteria, self._deadline, self._threads, idle > -np.inf, wanted)
            if found.groups.stopped_by:
                return None

            columns = found.groups.columns
            owner = columns["vehicle_class"]
            value = found.columns.by(criterion) - of_idle_routes[owner] - found.columns.of_riders("requests") @ prize
            for has_pickups, duals in ((False, prices.idle), (True, prices.picking_up)):
                best = np.full(len(idle), np.inf)
                among = (columns["size"] > 0) == has_pickups
                np.minimum.at(best, owner[among], value[among])
                least[kinds] = np.minimum(least[kinds], best[parent[kinds]] - duals[kinds])
            _add_best(embedding, found, value - np.where(columns["size"] > 0, picking_up[owner], idle[owner]))
        return least


def _weighted(embedding: GroupEmbedding, prices: Floats, prize: Floats) -> tuple[Criterion, Floats]:
    """The sum of the totals in use at these prices; and the requests' prizes, less what counting each one costs."""
    is_waiting = np.zeros(len(prize))
    is_waiting[embedding.waiting] = 1
    weights = dict.fromkeys(("per_cost", "per_second", "per_metre"), 0.0) | {
        name: np.zeros(len(prize)) for name in ("per_delay", "per_wait")
    }
    for total, price in zip(embedding.totals_in_use, prices.tolist(), strict=True):
        assert isinstance(total, NamedTotal)
        if total.depends_on_order:
            for name, weight in total.criterion(price, len(prize))._asdict().items():
                if name in weights and weight is not None:
                    weights[name] = weights[name] + weight
        else:
            prize = prize - price * is_waiting * (1 if total.requests is None else total.requests)
    # Those on board have waited the same on every route.
    weights["per_wait"] *= is_waiting
    return Criterion(**weights), prize  # type: ignore[arg-type]


def _add_best(embedding: GroupEmbedding, found: Listing, reduced: Floats) -> None:
    rows = len(embedding.waiting) + len(found.groups.idle_cost)
    best = np.argsort(reduced, kind="stable")[: _ENTERING_PER_ROW * rows]
    of_rows = best_columns(as_columns(found.groups, embedding.waiting), reduced, rows, _NEGATIVE)
    entering = found.take(np.union1d(best[reduced[best] < _NEGATIVE], of_rows))
    # At very large duals, rounding may make a route that the pool has look new.
    is_new = embedding.listing.positions_of(entering) < 0
    if is_new.any():
        embedding.listing = embedding.listing.joined(entering.take(np.flatnonzero(is_new)))
