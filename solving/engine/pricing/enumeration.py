"""Route enumeration (Baldacci, Christofides and Mingozzi 2008): puts every route that could matter into the pool.

At any duals, a solution with a route of reduced cost r is no better than the Lagrangian bound plus r. So once the pool
has every route below a ceiling, that bound plus the ceiling holds for all solutions outside the pool.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fleetform.progress import step
from fleetform.solving.engine.lp.cuts import Cuts
from fleetform.solving.engine.lp.duals import DualBound
from fleetform.solving.engine.lp.linking_rows import LinkingRows
from fleetform.solving.engine.lp.restricted_master import NEGATIVE
from fleetform.solving.engine.model import PricedModel
from fleetform.solving.engine.params import EngineParams
from fleetform.solving.engine.pricing.pricer import DualPrices, Pricer
from fleetform.solving.engine.root import Root
from fleetform.solving.proof import tolerance
from fleetform.solving.time_shares import share_of


class Beyond(NamedTuple):
    """What is known beyond the pool: a bound on all solutions, and one on those with a route that the pool lacks."""

    everywhere: float = -math.inf
    outside: float = -math.inf
    stopped_by: str | None = None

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
        ceiling = _list_below(
            model, pricer, dual, root.lp.rows, wanted, params, share_of(deadline, own.share_of_a_round)
        )
        if ceiling is None:
            return Beyond(bound, outside, pricer.stopped_by)

        least = np.minimum(dual.duals.least_reduced(model.master, model.rows), 0)
        lagrangian = dual.duals.bound(model.master, model.rows, least)
        bound = max(bound, lagrangian)
        model.show(bound, math.inf)
        outside = lagrangian + ceiling
        found_nothing_better = dual.bound - lagrangian <= tolerance(dual.bound)
        if outside >= cutoff or found_nothing_better:
            break
    return Beyond(bound, outside)


def _list_below(
    model: PricedModel[Any],
    pricer: Pricer[Any],
    dual: DualBound,
    rows: LinkingRows,
    ceiling: float,
    params: EngineParams,
    deadline: float,
) -> float | None:
    """Put every route below the ceiling into the pool, or below a lower one if they are too many.

    Returns the ceiling used; None if no search ended.
    """
    step("Listing the routes that could matter")
    own = params.enumeration
    master = model.master
    prices = DualPrices.of(dual.duals, master, rows)
    for _ in range(own.most_rounds):
        found = pricer.enumerate(prices, ceiling, deadline)
        if found is not None:
            # The pool's own columns below the ceiling have been found again. The best of the others stay too.
            others = np.flatnonzero(dual.reduced >= ceiling)
            best_first = others[np.argsort(dual.reduced[others], kind="stable")]
            model.add(found, kept=best_first[: pricer.room // 4])
            return ceiling
        if pricer.stopped_by != "max_groups":
            break
        ceiling /= own.lowering
    return None
