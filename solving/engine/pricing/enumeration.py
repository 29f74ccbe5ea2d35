"""Route enumeration (Baldacci, Christofides and Mingozzi 2008): puts every route that could matter into the pool.

At any duals, a solution with a route of reduced cost r is no better than the Lagrangian bound plus r. So once the pool
has every route below a ceiling, that bound plus the ceiling holds for all solutions outside the pool.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fleetform.progress import step
from fleetform.solving.engine.lp.cuts import Cuts
from fleetform.solving.engine.lp.duals import least_by_class
from fleetform.solving.engine.lp.restricted_master import NEGATIVE
from fleetform.solving.engine.model import Found, PricedModel
from fleetform.solving.engine.params import EngineParams, EnumerationParams
from fleetform.solving.engine.pricing.generation import BestDuals
from fleetform.solving.engine.pricing.pricer import DualPrices, Pricer
from fleetform.solving.engine.root import Root
from fleetform.solving.proof import tolerance
from fleetform.solving.time_shares import share_of


class Beyond(NamedTuple):
    """What is known beyond the pool: a bound on all solutions, and one on those with a route that the pool lacks.

    Where the LP itself was wanted, `best_duals` are those of its last pricing.
    """

    everywhere: float = -math.inf
    outside: float = -math.inf
    stopped_by: str | None = None
    best_duals: BestDuals | None = None
    root: float | None = None  # `everywhere` before any branching, if there was a priced tree
    nodes: int = 0
    proved_by: str = "lp"  # or "solver", if `everywhere` rests on its bound for some node

    def overall(self, inside: float) -> float:
        """The bound on all solutions, given one on those within the pool."""
        return max(self.everywhere, min(inside, self.outside))


def enumerate_routes(
    model: PricedModel[Any], pricer: Pricer[Any], bound: float, params: EngineParams, deadline: float
) -> Beyond:
    """Cut on the pool, and enumerate at those duals, in turns. `bound` is that of column generation."""
    own = params.enumeration
    outside = -math.inf
    cuts = Cuts.none(len(model.master.limits))
    for _ in range(own.most_rounds):
        if bound >= model.cutoff():
            break
        until = share_of(deadline, own.share_of_a_round)
        root = Root(model, model.incumbent, params, until)
        # With the cuts of the last round the duals move less, so that fewer new routes have a negative reduced cost.
        root.lp.add_cuts(cuts)
        dual = root.solve(model, until)
        cuts = dual.duals.cuts
        cutoff = model.cutoff()
        if bound >= cutoff or not math.isfinite(dual.bound):
            break
        # A route could matter if its reduced cost is less than what the LP's bound lacks of a proof.
        lacking = max(cutoff - dual.bound, 0) if cutoff < math.inf else 0.0
        mean_cost = abs(model.rows.costs_of(model.master, model.incumbent).sum()) / max(model.master.requests, 1)
        wanted = lacking + own.margin * mean_cost - NEGATIVE
        prices = DualPrices.of(dual.duals, model.master, root.lp.rows)
        found, ceiling = _list_below(pricer, prices, wanted, own, share_of(deadline, own.share_of_a_round))
        if found is None:
            return Beyond(bound, outside, pricer.stopped_by)
        # The pool's own columns below the ceiling have been found again. The best of the others stay too.
        others = np.flatnonzero(dual.reduced >= ceiling)
        model.add(found, kept=others[np.argsort(dual.reduced[others], kind="stable")[: pricer.room // 4]])

        least = np.minimum(least_by_class(model.master, dual.duals.reduced(model.master, model.rows)), 0)
        lagrangian = dual.duals.bound(model.master, model.rows, least)
        bound = max(bound, lagrangian)
        model.show(bound, math.inf)
        outside = lagrangian + ceiling
        found_nothing_better = dual.bound - lagrangian <= tolerance(dual.bound)
        if outside >= cutoff or found_nothing_better:
            break
    return Beyond(bound, outside)


def _list_below(
    pricer: Pricer[Found], prices: DualPrices, ceiling: float, params: EnumerationParams, deadline: float
) -> tuple[Found | None, float]:
    """Every route below the ceiling, or a lower one if they are too many, and that ceiling. None if no search ended."""
    step("Listing the routes that could matter")
    for _ in range(params.most_rounds):
        found = pricer.enumerate(prices, ceiling, deadline)
        if found is not None or pricer.stopped_by != "max_groups":
            return found, ceiling
        ceiling /= params.lowering
    return None, ceiling
