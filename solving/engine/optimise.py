"""The engine's one loop. It minimises a master model over all routes, and proves a bound.

With a pricer, the pool lacks routes:

1. Generate columns, and cut if the pricer can price cuts. That gives a bound over all routes.
2. Enumerate the routes that could still matter, if the pricer can. That gives a bound outside the pool.
   Or branch, if it can price decisions, and do 1 again at each node.

Then, on the pool:

3. Cut, dive, and fix and optimise, at the root.
4. Branch, where our own tree has a chance.
5. Give the user's solver ever larger restricted MIPs, until the gap is closed.

The bound is max(that of 1, min(that of 2, that of the pool)).
"""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fleetform.clock import expired
from fleetform.jit import Ints
from fleetform.solving.engine.branch_and_price import BranchAndPrice
from fleetform.solving.engine.lp.duals import DualBound
from fleetform.solving.engine.model import MasterModel, PricedModel
from fleetform.solving.engine.params import EngineParams
from fleetform.solving.engine.pricing.enumeration import Beyond, enumerate_routes
from fleetform.solving.engine.pricing.generation import as_stalled, generate, own_deadline
from fleetform.solving.engine.pricing.node import PricedNode
from fleetform.solving.engine.pricing.pricer import Pricer, PricerFeature, SamplingPricer
from fleetform.solving.engine.pricing.smoothed_generation import generate_smoothed
from fleetform.solving.engine.reduced_cost_fixing import ReducedCostFixing, warn_unless_whole, write_last_mip
from fleetform.solving.engine.restricted_mip import RestrictedMip
from fleetform.solving.engine.root import Root
from fleetform.solving.proof import Bounds, rounded_up
from fleetform.solving.time_shares import share_of

_NOTHING_OUTSIDE = Beyond(outside=math.inf)


class Engine:
    """Optimises one model after another. The root's LP stays warm for as long as their master is the same.

    plain: there is no LP, and the solver gets every column of the pool.
    """

    def __init__(self, params: EngineParams, deadline: float, *, plain: bool = False) -> None:
        self._params = params
        self._deadline = deadline
        self._plain = plain
        self._root: Root | None = None

    def optimise(
        self,
        model: PricedModel[Any],
        pricer: Pricer[Any] | None,
        deadline: float,
        write_model: Path | None = None,
        revise: Callable[[], bool] = lambda: False,
        known: Beyond | None = None,
    ) -> Bounds:
        """Improve the model's incumbent. The answer's `cost` is a bound on its value, infinite if it has no solution.

        `revise` is called once the pool is whole. If it says that it has changed the model, pricing begins again.
        `known` is what a relaxation has shown.
        """
        beyond = known or (_NOTHING_OUTSIDE if model.is_complete else Beyond())
        while True:
            if pricer:
                beyond = self.price(model, pricer, deadline, beyond.everywhere)
            if beyond.everywhere == math.inf or not revise() or expired(deadline):
                break
        until = share_of(deadline, self._params.share_after_pricing)
        return self.on_the_pool(model, until, beyond, write_model)

    def root(self, model: MasterModel, start: Ints | None = None) -> Root | None:
        """The root for the model's master, if it has an LP. A new one has the columns `start` beside the incumbent."""
        if self._plain or not len(model.master.columns.cost):
            return None
        if self._root is None or self._root.lp.master is not model.master:
            start = model.incumbent if start is None else np.union1d(model.incumbent, start)
            self._root = Root(model, start, self._params, self._deadline)
        return self._root

    def price(
        self,
        model: PricedModel[Any],
        pricer: Pricer[Any],
        deadline: float,
        known: float = -math.inf,
        *,
        is_lp: bool = False,
    ) -> Beyond:
        """Steps 1 and 2 alone. `known` is an earlier bound. A model that `is_lp` is priced to its very optimum."""
        until = deadline if pricer.is_within_reach else own_deadline(deadline, model.master.requests, self._params)
        params = self._params
        with model.pricing():
            if PricerFeature.BRANCHES in pricer.features:
                beyond = BranchAndPrice(model, pricer, params, share_of(until, params.generation.share)).run()
                stopped_by = as_stalled(beyond.stopped_by, deadline)
                return beyond._replace(everywhere=max(known, beyond.everywhere), stopped_by=stopped_by)
            smoothing = share_of(until, params.smoothed_generation.share)
            if isinstance(pricer, SamplingPricer) and (smoothed := generate_smoothed(model, pricer, params, smoothing)):
                known = max(known, smoothed.bound)
                if not smoothed.is_quick:
                    return Beyond(known, stopped_by=as_stalled(smoothed.stopped_by, deadline))
                pricer.is_within_reach = True
            generated = generate(model, pricer, params, share_of(until, params.generation.share)).bounds
            beyond = Beyond(max(known, generated.cost), stopped_by=generated.stopped_by)
            has_converged = generated.stopped_by in (None, "bound_stalled")
            is_worth_trying = math.isfinite(generated.cost) and (has_converged or pricer.is_within_reach)
            if is_lp and has_converged and generated.cost < math.inf:
                finishing = share_of(until, params.generation.share)
                finished = generate(model, pricer, params, finishing, PricedNode(to_the_optimum=True))
                bound = max(beyond.everywhere, finished.bounds.cost)
                beyond = Beyond(bound, stopped_by=finished.bounds.stopped_by, best_duals=finished.duals)
            elif PricerFeature.ENUMERATES in pricer.features and is_worth_trying:
                beyond = enumerate_routes(model, pricer, beyond.everywhere, self._params, until)
        return beyond._replace(stopped_by=as_stalled(beyond.stopped_by, deadline))

    def on_the_pool(
        self, model: MasterModel, deadline: float, beyond: Beyond = _NOTHING_OUTSIDE, write_model: Path | None = None
    ) -> Bounds:
        """Steps 3 to 5 alone. Without what is known `beyond` it, the bounds hold only within the pool."""

        def show(inside: float, claimed: float = math.inf) -> None:
            model.show(beyond.overall(inside), claimed)

        def is_proved(inside: float) -> bool:
            return beyond.overall(inside) >= model.cutoff()

        def is_done(inside: float) -> bool:
            return is_proved(inside) or inside >= model.cutoff()

        dual = DualBound.none(model.master)
        inside = -math.inf
        nodes = 0
        root = None if beyond.everywhere == math.inf else self.root(model)
        needs_a_mip = self._params.always_solves_mip or write_model is not None
        if root and (needs_a_mip or not is_proved(inside)):
            dual = root.solve(model, deadline, show)
            inside, nodes = (dual.bound, 0) if is_proved(dual.bound) else root.branch(model, dual, deadline)
            show(inside)

        was_proved = is_proved(inside)
        stopped_by = None
        if inside == math.inf or beyond.everywhere == math.inf:
            write_last_mip(model, RestrictedMip(np.sort(model.incumbent), dual.duals.cuts), write_model)
        elif needs_a_mip or not is_done(inside):
            mips = ReducedCostFixing(model, dual if root else None, self._params, write_model)
            inside, stopped_by = mips.solve(inside, deadline, is_done, show)
            if write_model and mips.written:
                warn_unless_whole(model, mips.written, write_model)
        # What is unbounded on the pool is so over all routes, whatever else has stopped.
        if stopped_by != "unbounded":
            stopped_by = beyond.stopped_by or stopped_by or (None if model.is_complete else "max_groups")
        return Bounds(
            rounded_up(beyond.overall(inside), model.is_whole),
            stopped_by=stopped_by,
            proved_by="solver" if is_proved(inside) and not was_proved else beyond.proved_by,
            root_bound=rounded_up(beyond.overall(dual.bound) if beyond.root is None else beyond.root, model.is_whole),
            nodes=nodes + beyond.nodes,
        )
