"""What the bounds on parts of a problem prove of the best plan of the whole."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from fleetform.solving.aims import Score
from fleetform.solving.proof import Bounds


class Claim(NamedTuple):
    """A method's bounds on a part. Their meaning depends on its plan there, which has this score and serves so many."""

    bounds: Bounds
    score: Score
    served: int

    def against(self, best: Score, served: int, reject_penalty: float | None) -> Bounds:
        """The same bounds, as they bear on another plan, which has the score `best` and serves so many."""
        at_the_root = self._against(self.bounds._replace(cost=self.bounds.root_bound), best, served, reject_penalty)
        bounds = self._against(self.bounds, best, served, reject_penalty)
        return bounds._replace(root_bound=at_the_root.cost).after(self.bounds)

    def _against(self, bounds: Bounds, best: Score, served: int, reject_penalty: float | None) -> Bounds:
        own = self.score
        least_rejected = max(0, own.rejected - (bounds.most_served - self.served))
        could_serve_more = best.rejected - least_rejected
        cost = -math.inf if bounds.cost == math.inf else bounds.cost + own.paid - best.paid
        if reject_penalty is not None:
            return Bounds(cost - reject_penalty * could_serve_more, served)
        # Bounds on plans that serve more, or with fewer vehicles, say nothing of the like of `best`.
        covers_as_many = own.rejected >= best.rejected
        least_vehicles = bounds.least_vehicles if covers_as_many else 0
        most_served = served + max(could_serve_more, 0)
        if could_serve_more < 0 or least_vehicles > best.vehicles:
            return Bounds(best.cost, most_served, None, best.vehicles)
        covers_its_like = covers_as_many and own.vehicles >= best.vehicles
        return Bounds(cost if covers_its_like else -math.inf, most_served, None, least_vehicles)


def strongest(bounds: Sequence[Bounds]) -> Bounds:
    """What follows from bounds that all hold for one part."""
    return Bounds(
        cost=max(one.cost for one in bounds),
        most_served=min(one.most_served for one in bounds),
        least_vehicles=max(one.least_vehicles for one in bounds),
    )


def weakest(bounds: Sequence[Bounds]) -> Bounds:
    """What holds for the whole, given the bounds on all its parts."""
    return Bounds(
        cost=min(one.cost for one in bounds),
        most_served=max(one.most_served for one in bounds),
        least_vehicles=min(one.least_vehicles for one in bounds),
    )
