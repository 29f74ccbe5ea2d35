"""Improves a solution of a large master part by part: a few related routes are freed, and assigned again."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from fleetform.clock import expired
from fleetform.jit import Floats, Ints
from fleetform.solving.engine.lp.columns import fitting
from fleetform.solving.engine.lp.cuts import Cuts
from fleetform.solving.engine.lp.duals import DualBound
from fleetform.solving.engine.lp.master import Master
from fleetform.solving.engine.lp.restricted_master import RestrictedMaster
from fleetform.solving.engine.lp.submaster import Submaster, Usage
from fleetform.solving.engine.model import MasterModel
from fleetform.solving.engine.params import EngineParams
from fleetform.solving.engine.primal.diving import dive

_NOTHING = 1e-6


def fix_and_optimise(
    model: MasterModel, dual: DualBound, is_done: Callable[[Ints], bool], params: EngineParams, deadline: float
) -> Ints:
    """Columns no worse than the model's incumbent. Neighbourhoods open where reduced costs show the gap to lie."""
    own = params.fix_and_optimise
    master = model.master
    improvable = model.improvable(dual.duals.rows)
    best = model.incumbent
    usable = np.union1d(_least(dual.reduced, own.usable_per_request * master.requests), best)
    usable_columns = master.columns.take(usable)
    telling = _least(dual.reduced, own.telling_per_request * master.requests)
    related = _related_rows(master, telling, dual.reduced[telling])
    rng = np.random.default_rng(0)
    visits = np.zeros(master.requests)
    patience = max(own.least_patience, 2 * master.requests // own.requests)
    failures = 0
    while len(best) and failures < patience and not expired(deadline) and not is_done(best):
        routes = master.columns.take(best).incidence(len(master.limits))
        riders = routes[: master.requests]
        sizes = riders.sum(axis=0)
        # A route that has been near the centre of earlier neighbourhoods is less likely to open the next.
        seen = riders.T @ visits / np.maximum(sizes, 1)
        seed = int(np.argmax((dual.reduced[best] + _NOTHING) * 0.1**seen))
        free = _neighbourhood(sparse.csr_array(routes.T @ related @ routes), sizes, seed, own.requests, rng)
        visits += riders[:, free] @ np.linspace(1, 0, len(free))

        fixed = Usage.whole(np.delete(best, free))
        inside = usable[fitting(usable_columns, fixed.room(master))]
        part = Submaster.of(master, improvable.rows, Cuts.none(len(master.limits)), inside, fixed)
        lp = RestrictedMaster(part.master, part.rows, part.positions(best[free]), params, deadline)
        lp.optimise()
        for _ in range(own.cut_rounds):
            if not lp.cut():
                break
        other = np.concatenate([fixed.columns, inside[dive(lp, params.dive, deadline)]])
        gain = improvable.gain(best, other)
        if gain >= 0:
            best = other
        failures = 0 if gain > _NOTHING else failures + 1
    return best


def _least(values: Floats, count: int) -> Ints:
    return np.argpartition(values, count)[:count] if count < len(values) else np.arange(len(values))


def _related_rows(master: Master, good: Ints, reduced: Floats) -> sparse.csr_array:
    """How strongly the good columns tie each two rows together. A large class of vehicles ties loosely."""
    weights = np.exp(-3 * reduced / (reduced.max() + _NOTHING))
    ties = sparse.diags_array(1 / master.limits) @ master.columns.take(good).incidence(len(master.limits))
    return sparse.csr_array(ties @ sparse.diags_array(weights) @ ties.T)


def _neighbourhood(ties: sparse.csr_array, sizes: Floats, seed: int, requests: int, rng: np.random.Generator) -> Ints:
    """Routes with so many requests, from the seed outwards, each the one most tied to those before."""
    scale = rng.uniform(0.3, 1, len(sizes)) / np.sqrt(ties.sum(axis=0) + _NOTHING)
    pull = np.zeros(len(sizes))
    freed = [seed]
    while sizes[freed].sum() < requests and len(freed) < len(sizes):
        entries = slice(ties.indptr[freed[-1]], ties.indptr[freed[-1] + 1])
        pull[ties.indices[entries]] += ties.data[entries]
        pull[freed[-1]] = -np.inf
        freed.append(int(np.argmax(pull * scale)))
    return np.array(freed)
