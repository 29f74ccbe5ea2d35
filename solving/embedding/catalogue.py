"""The listings of one embedded block, each made when a model first needs it."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from fleetform.heuristics.labelling.forward.criteria import Criteria
from fleetform.heuristics.labelling.forward.search import Budget
from fleetform.heuristics.labelling.forward.space import Prices
from fleetform.jit import Bools, thread_count
from fleetform.progress import step
from fleetform.solving.embedding.block import Source
from fleetform.solving.embedding.listing import Listing, list_first
from fleetform.solving.methods.task import MethodSettings


class Catalogue:
    """Clones of a model share it. A listing whose groups have a `stopped_by` lacks routes that could matter."""

    def __init__(self, source: Source, settings: MethodSettings) -> None:
        groups, self.start, self._search = list_first(source, settings)
        self.cheapest = Listing(source, groups)
        self._settings = settings.solver
        self._last: tuple[bytes, Listing] | None = None

    @property
    def has_every_group(self) -> bool:
        return self._search is not None

    @cached_property
    def every_route(self) -> Listing:
        """Within the limits that `embed` was given."""
        return self._listed(Criteria.all_routes(), self._settings.deadline(), None)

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

    def search(
        self,
        criteria: Criteria,
        deadline: float,
        threads: int | None,
        classes: Bools | None = None,
        prices: Prices | None = None,
    ) -> Listing:
        """As `GroupSearch.routes_by`."""
        assert self._search
        budget = Budget(thread_count(threads or self._settings.threads), deadline)
        listing = Listing(self.cheapest.source, self._search.routes_by(criteria, budget, classes, prices))
        return listing.with_every_placement() if criteria.counts_times else listing

    def _listed(self, criteria: Criteria, deadline: float, threads: int | None) -> Listing:
        """If the routes are too many, each group still has its cheapest."""
        if not self.has_every_group:
            return self.cheapest
        step("Listing each group's other routes")
        listing = self.search(criteria, deadline, threads)
        if stopped_by := listing.groups.stopped_by:
            return Listing(listing.source, replace(self.cheapest.groups, stopped_by=stopped_by))
        return listing

    def __deepcopy__(self, _: Any) -> Catalogue:
        return self
