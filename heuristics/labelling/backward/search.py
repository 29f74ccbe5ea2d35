"""Runs the search for routes over each kind of vehicle, and hands over the best routes as groups."""

from typing import NamedTuple

import numpy as np

from fleetform.heuristics.labelling.backward.compatibility import Compatibility, NgMemory
from fleetform.heuristics.labelling.backward.labelling import Labelling, SearchPrices
from fleetform.heuristics.labelling.backward.labels import trace_routes
from fleetform.heuristics.labelling.backward.nearby import Nearby
from fleetform.heuristics.labelling.backward.space import MOST_CUTS, RoutePrices, RouteSpace
from fleetform.heuristics.labelling.backward.within_gap import LabelGraph, as_windows, merged
from fleetform.heuristics.labelling.forward.criteria import ROUNDING, Criterion
from fleetform.heuristics.labelling.groups import Groups
from fleetform.jit import Bools, Floats, Ints, Records
from fleetform.routing.actions import dropoffs_in
from fleetform.routing.classes import vehicle_kinds
from fleetform.routing.compact import compacted, with_lengths_as_times
from fleetform.routing.cost import costs_of_using
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes
from fleetform.routing.timetable import route_costs

# So many of the routes found are written out, per request; and of those that serve one twice, so many are forbidden.
_TRACED, _FORBIDDEN = 20, 100


class PricedCuts(NamedTuple):
    """A route pays a cut's price for each two of its members that it serves without leaving the cut's memory."""

    members: Bools  # by cut and request, as is the memory
    memory: Bools
    price: Floats

    @classmethod
    def none(cls, requests: int) -> "PricedCuts":
        return cls(np.empty((0, requests), dtype=np.bool_), np.empty((0, requests), dtype=np.bool_), np.empty(0))


class FoundRoutes(NamedTuple):
    """A run's routes of negative reduced cost that serve nobody twice, best first, without their breaks."""

    groups: Groups
    least: Floats  # per class: the least reduced cost found, or one that is at least 0
    is_exact: bool  # whether no route has less
    has_learnt: bool  # whether a new search at these prices would find other routes, since some are now forbidden
    labels: int  # made, which measures the work
    memory: float  # the share of its limit that it took


class RoutesWithin(NamedTuple):
    """What a search has shown of the routes whose reduced cost is within a gap of the `least` of their class."""

    least: Floats
    arcs: Records  # all that they use
    groups: Groups | None  # all of them that can be driven, and perhaps more; None if they are too many


class RouteSearch:
    """The backward search for one problem. It keeps its ng-memory from one run to the next."""

    def __init__(self, problem: Problem, empty: Groups, compatibility: Compatibility, nearby: Nearby) -> None:
        self.problem = problem
        self.nearby = nearby
        self._empty = empty
        self._compatibility = compatibility
        self._ng_memory = NgMemory.none(problem)
        self._kinds = vehicle_kinds(problem.vehicles)
        self._labelling = Labelling(self._kinds, self._ng_memory)

    @classmethod
    def of(cls, problem: Problem, empty: Groups, requests: Ints, deadline: float) -> "RouteSearch | None":
        """The search for the classes of the `empty` groups. None if it would be too large, or time runs out."""
        problem = compacted(with_lengths_as_times(problem.with_only(empty.classes.first)))
        compatibility = Compatibility.of(problem, requests, deadline)
        nearby = compatibility and Nearby.of(problem, requests, deadline)
        return cls(problem, empty, compatibility, nearby) if compatibility and nearby else None

    def prices(
        self, criterion: Criterion, prize: Floats, fixed_cost: Floats, cuts: PricedCuts, arcs: Records | None = None
    ) -> SearchPrices:
        """The prices as the kernels take them. A route pays its class's `fixed_cost`, and its `criterion`.

        With `arcs`, from a search `within` a gap, routes need only be found if they keep to those.
        """
        # To leave out the cheapest of the cuts can only lower a reduced cost. A reward must stay.
        kept = np.lexsort((-cuts.price, cuts.price >= 0))[:MOST_CUTS]
        members, memory, cut_price = cuts.members[kept], cuts.memory[kept], cuts.price[kept]
        opens = np.where(members, dropoffs_in(self._compatibility.earliest), np.inf).min(axis=1, initial=np.inf)

        problem, compatibility = self.problem, self._compatibility
        weight, idle_cost = float(criterion.per_cost), self._empty.idle_cost
        if criterion.per_second or criterion.per_metre or weight < 0:
            problem = with_lengths_as_times(criterion.of_driving(problem))
            compatibility = compatibility.at_rates_of(problem)
            weight, idle_cost = 1.0, route_costs(problem, self._empty.idle)
        of_using = fixed_cost + criterion.per_cost * costs_of_using(self.problem)
        per_time = criterion.per_time(self.problem)
        prices = RoutePrices(
            weight=weight,
            prize=prize,
            convexity_dual=fixed_cost - weight * idle_cost,
            cuts_of=_as_bits(members.T),
            remembered=_as_bits(memory.T),
            cut_price=cut_price,
            rewards=_as_bits(cut_price[np.newaxis] < 0)[0],
            cut_opens=opens,
            idling_is_free=bool((of_using >= 0).all()),
            per_time=np.maximum(per_time, 0) if (per_time > 0).any() else np.empty(0),
        )
        is_exact = bool((per_time > -ROUNDING).all())
        return SearchPrices(problem, compatibility, prices, is_exact, of_using, as_windows(arcs))

    def run(self, priced: SearchPrices, beam: int, deadline: float) -> FoundRoutes | None:
        """Search exactly, or with a `beam` of about so many labels for each action and number of riders.

        None if time or memory runs out.
        """
        groups = self._empty
        # The search may overlook a route that is no better than one that serves nobody.
        least = np.maximum(priced.of_using, 0)
        is_exact = priced.is_exact and beam == 0
        has_learnt = False
        labels, memory = 0, 0.0
        reduced = []
        for kind in np.unique(self._kinds).tolist():
            searched = self._labelling.search(priced, kind, beam, 0.0, deadline)
            if searched is None:
                return None
            space, tally = searched.space, searched.space.tally[0]
            labels += searched.labels
            memory = max(memory, searched.memory)
            least = np.minimum(least, searched.least)
            has_learnt |= searched.has_learnt
            is_exact &= not tally["too_long"]
            found = space.found[: tally["found"]]
            found = found[np.argsort(found["reduced"], kind="stable")[: _TRACED * self.problem.request_count]]
            has_learnt |= self._forbid_circling(space, kind)
            found = np.concatenate([space.best[space.best["reduced"] < 0], found], dtype=found.dtype)
            routes, costs = self._traced(space, found)
            for twice in np.flatnonzero(np.isnan(costs))[:_FORBIDDEN].tolist():
                has_learnt |= self._ng_memory.forbid(routes.route(twice))
            once = np.flatnonzero(~np.isnan(costs))
            if self.problem.rates.per_delay:
                # Only a timetable gives the delay. A route that has none, for its breaks, is of no use.
                costs[once] = route_costs(self.problem.with_only(found["vehicle"][once]), routes.take(once))
                once = once[np.isfinite(costs[once])]
            groups = groups.with_costed_routes(routes.take(once), found["vehicle"][once], costs[once])
            reduced.append(found["reduced"][once])
        order = np.argsort(np.concatenate(reduced), kind="stable")
        return FoundRoutes(groups.take(order), least, is_exact, has_learnt, labels, memory)

    def within(self, priced: SearchPrices, gap: float, most_routes: int, deadline: float) -> RoutesWithin | None:
        """Search exactly for all routes within this gap of their class's best. None if that is out of reach."""
        if not priced.is_exact:
            return None
        least = np.maximum(priced.of_using, 0)
        arcs = []
        groups: Groups | None = self._empty
        for kind in np.unique(self._kinds).tolist():
            searched = self._labelling.search(priced, kind, 0, gap, deadline)
            while searched and self._forbid_circling(searched.space, kind):
                searched = self._labelling.search(priced, kind, 0, gap, deadline)
            if searched is None or searched.space.tally[0]["too_long"]:
                return None
            least = np.minimum(least, searched.least)
            graph = LabelGraph.of(searched.space, least, gap)
            arcs.append(graph.timed_arcs(priced.problem, priced.compatibility))
            paths = graph.paths(len(self.problem.actions), most_routes - len(groups.columns)) if groups else None
            groups = self._with_feasible(groups, *paths) if groups and paths else None
        return RoutesWithin(least, merged(np.concatenate(arcs)), groups)

    def _forbid_circling(self, space: RouteSpace, kind: int) -> bool:
        """Forbid the repeats of a label that was given up for its length. False if there is none, or nothing new."""
        if not (label := space.tally[0]["too_long"]):
            return False
        routes, _ = self._traced(space, np.array([(0.0, label, kind)], dtype=space.found.dtype))
        return self._ng_memory.forbid(routes.route(0))

    def _with_feasible(self, groups: Groups, routes: Routes, classes: Ints) -> Groups:
        costs = route_costs(self.problem.with_only(classes), routes)
        feasible = np.flatnonzero(np.isfinite(costs))
        return groups.with_costed_routes(routes.take(feasible), classes[feasible], costs[feasible])

    def _traced(self, space: RouteSpace, found: Records) -> tuple[Routes, Floats]:
        routes = Routes.empty(len(found)).copy(space.labels["length"][found["label"]].max(initial=0))
        costs = np.empty(len(found))
        trace_routes(self.problem, space.labels, found, routes, costs, np.full(len(self.problem.actions), -1))
        return routes, costs


def _as_bits(flags: Bools) -> Ints:
    """Each row, which has a flag for each cut, in `CUT_WORDS` words."""
    padded = np.pad(flags, ((0, 0), (0, MOST_CUTS - flags.shape[1])))
    return np.ascontiguousarray(np.packbits(padded, axis=1, bitorder="little")).view("<i8")
