"""A node whose routes are all listed needs no more pricing: cuts of every kind and the user's solver close it."""

import logging
import math
from typing import Any

import numpy as np

from fleetform.clock import expired
from fleetform.jit import Ints
from fleetform.solving.engine.branching.restrictions import Restrictions
from fleetform.solving.engine.lp.duals import DualBound
from fleetform.solving.engine.lp.restricted_master import RestrictedMaster
from fleetform.solving.engine.lp.submaster import Submaster
from fleetform.solving.engine.model import PricedModel
from fleetform.solving.engine.params import EngineParams
from fleetform.solving.engine.pricing.generation import Generated
from fleetform.solving.engine.primal.diving import dive
from fleetform.solving.engine.reduced_cost_fixing import ReducedCostFixing
from fleetform.solving.proof import Bounds

_log = logging.getLogger("fleetform.solve")


def solve_listed(
    model: PricedModel[Any], restrictions: Restrictions, generated: Generated, params: EngineParams, deadline: float
) -> Bounds:
    """A bound on the node's solutions that have only listed routes. Those are in the pool only for this long."""
    before = model.add(generated.listed)
    is_listed = ~np.asarray(restrictions.broken_by(model.master).any(axis=0))
    is_listed[before] = False
    listed = np.flatnonzero(is_listed)
    rows = restrictions.applied_to(model.rows, model.master)
    part = Submaster.with_every_row(model.master, rows, generated.lp.cuts, listed)
    dual = _cut(model, part, params, deadline)
    bound, proved_by = dual.bound, "lp"
    _log.debug("The LP of %d listed routes has %.8g", len(listed), bound)
    if bound < model.cutoff() and model.value(model.incumbent) < math.inf:
        # The solver is not told of the restrictions. Their duals have picked its columns, and each solution is one.
        reduced = np.full(len(is_listed), np.inf)
        reduced[listed] = dual.reduced
        mips = ReducedCostFixing(model, dual._replace(reduced=reduced), params, None)
        bound, _ = mips.solve(bound, deadline, lambda inside: inside >= model.cutoff(), lambda *_: None)
        proved_by = "solver"
    model.add(model.routes_of(listed[:0]), kept=before)
    return Bounds(bound, proved_by=proved_by)


def _cut(model: PricedModel[Any], part: Submaster, params: EngineParams, deadline: float) -> DualBound:
    """Solve the LP, cut until it stalls, and dive."""
    nothing: Ints = np.empty(0, dtype=np.int64)
    lp = RestrictedMaster(part.master, part.rows, nothing, params, deadline)
    lp.add_cuts(part.cuts)
    lp.optimise()
    dual = lp.dual_bound()
    for _ in range(params.cuts.most_rounds):
        before = dual.bound
        if before >= model.cutoff() or expired(deadline) or not lp.cut():
            break
        dual = lp.dual_bound().or_better(dual)
        if dual.bound - before < params.priced_tree.stall * (model.cutoff() - before):
            break
    if dual.bound < model.cutoff():
        model.offer(part.columns[dive(lp, params.dive, deadline)])
        dual = lp.dual_bound(model.cutoff() - dual.bound).or_better(dual)
    return dual
