"""The listings of one embedded block, each made when a model first needs it."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from fleetform.heuristics.labelling.forward.criteria import Criteria, Criterion
from fleetform.heuristics.labelling.forward.search import Budget
from fleetform.heuristics.labelling.forward.space import Prices
from fleetform.jit import Bools, thread_count
from fleetform.progress import step
from fleetform.solving.embedding.block import SharedByClones, Source
from fleetform.solving.embedding.listing import Listing, as_pool, list_first, some_groups
from fleetform.solving.embedding.plan import Plan
from fleetform.solving.methods.task import MethodSettings


class Catalogue(SharedByClones):
    """A listing whose groups have a `stopped_by` lacks routes that could matter."""

    def __init__(self, source: Source, settings: MethodSettings) -> None:
        groups, self.start, self.group_search = list_first(source, settings)
        self.cheapest = Listing(source, groups)
        self.starts = [Plan.of(self.cheapest, routes) for routes in source.starts]
        if groups.stopped_by:
            self.cheapest = self._with_starts(self.cheapest)
        self._settings = settings
        self._can_search_orders = self.has_every_group
        self._last: tuple[bytes, Listing] | None = None

    @property
    def has_every_group(self) -> bool:
        return self.group_search is not None and not self.cheapest.groups.stopped_by

    @cached_property
    def unpriced(self) -> Listing:
        """The cheapest routes for a model that cannot be priced. Where `cheapest` is only a first pool, it has more."""
        source, stopped_by = self.cheapest.source, self.cheapest.groups.stopped_by
        if not stopped_by or not self.group_search:
            return self.cheapest
        groups = as_pool(source, some_groups(source, self._settings), self.start, stopped_by)
        return self._with_starts(Listing(source, groups))

    @cached_property
    def every_route(self) -> Listing:
        """All routes of all groups, as far as the limits allow that `embed` was given."""
        return self._listed(Criteria.all_routes(), self._settings.solver.deadline(), None)

    def undominated(self, criteria: Criteria, deadline: float, threads: int | None) -> Listing:
        """Each group's routes that no other dominates. The last such listing is kept for the next solve."""
        key = b"".join(np.asarray(part).tobytes() for part in criteria)
        last = self._last
        if last and last[0] == key:
            return last[1]
        self._last = None
        listing = self._listed(criteria, deadline, threads)
        # Another solve may have more time.
        if listing.groups.stopped_by != "time_limit":
            self._last = (key, listing)
        return listing

    def can_search_orders(self, deadline: float, threads: int | None) -> bool:
        """Whether a search by a criterion, which passes through every group, ends by then."""
        if self.group_search and not self._can_search_orders:
            problem = self.cheapest.source.problem
            nothing = np.full(len(self.cheapest.groups.idle_cost), -np.inf)
            prices = Prices(np.zeros(problem.request_count), nothing, weight=1.0, every=True, beam=0)
            trial = self.search(Criteria.of(problem, [Criterion(1.0)]), self.budget(deadline, threads), prices=prices)
            self._can_search_orders = not trial.groups.stopped_by
        return self._can_search_orders

    def budget(self, deadline: float, threads: int | None, room: int = 0) -> Budget:
        """That of a whole search, with room for `max_groups` routes, or for so many if that is more."""
        most = max(room, self._settings.cutoffs.max_groups)
        return Budget(thread_count(threads or self._settings.solver.threads), deadline, groups=most, whole=True)

    def search(
        self, criteria: Criteria, budget: Budget, classes: Bools | None = None, prices: Prices | None = None
    ) -> Listing:
        """List each group's undominated routes, as `GroupSearch.routes_by` does."""
        assert self.group_search
        listing = Listing(self.cheapest.source, self.group_search.routes_by(criteria, budget, classes, prices))
        return listing.with_every_placement() if criteria.counts_times else listing

    def _listed(self, criteria: Criteria, deadline: float, threads: int | None) -> Listing:
        """The routes that these criteria keep. If they are too many, each group still has its cheapest."""
        if not self.has_every_group:
            return self.unpriced
        step("Listing each group's other routes")
        listing = self.search(criteria, self.budget(deadline, threads))
        if stopped_by := listing.groups.stopped_by:
            listing = Listing(listing.source, replace(self.cheapest.groups, stopped_by=stopped_by))
        return self._with_starts(listing)

    def _with_starts(self, listing: Listing) -> Listing:
        """The listing with the very routes of the user's starts, since others of their groups may break a row."""
        for plan in self.starts:
            missing = listing.lacking(plan.driven)
            listing = listing.joined(missing) if len(missing.groups.columns) else listing
        return listing
