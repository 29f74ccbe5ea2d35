"""Improves a solution of a large master part by part: a few related routes are freed, and assigned again."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from fleetform.clock import expired
from fleetform.jit import Floats, Ints
from fleetform.solving.engine.columns import fitting
from fleetform.solving.engine.cuts import incidence
from fleetform.solving.engine.master import Master
from fleetform.solving.engine.model import Improvable
from fleetform.solving.engine.restricted_master import Relaxation

NEIGHBOURHOOD_REQUESTS = 200
# Per request: the columns of least reduced cost to choose from, and those that say which rows are related.
_USABLE, _TELLING = 300, 12
_CUT_ROUNDS = 6
_LEAST_PATIENCE = 4
_NOTHING = 1e-6


def polish(target: Improvable, reduced: Floats, done: Callable[[Ints], bool], deadline: float) -> Ints:
    """Columns no worse than the target's best. Neighbourhoods open where reduced costs show the gap to lie."""
    # From here on, columns go by their positions among those that are usable.
    usable = np.union1d(_least(reduced, _USABLE * target.master.requests), target.best)
    master = target.master.on(usable)
    reduced = reduced[usable]
    best = np.searchsorted(usable, target.best)
    cover = incidence(master.columns, len(master.limits))
    related = _related_rows(master, cover, reduced)
    rng = np.random.default_rng(0)
    visits = np.zeros(master.requests)
    patience = max(_LEAST_PATIENCE, 2 * master.requests // NEIGHBOURHOOD_REQUESTS)
    failures = 0
    while len(best) and failures < patience and not expired(deadline) and not done(usable[best]):
        routes = cover[:, best]
        riders = routes[: master.requests]
        # A route that has been near the centre of earlier neighbourhoods is less likely to open the next.
        seen = riders.T @ visits / np.maximum(riders.sum(axis=0), 1)
        seed = int(np.argmax((reduced[best] + _NOTHING) * 0.1**seen))
        free = _neighbourhood(sparse.csr_array(routes.T @ related @ routes), riders.sum(axis=0), seed, rng)
        visits += riders[:, free] @ np.linspace(1, 0, len(free))
        fixed = np.delete(best, free)
        other = np.concatenate([fixed, _reassigned(target, master, usable, fixed, best[free], deadline)])
        gain = target.gain(usable[best], usable[other])
        if gain >= 0:
            best = other
        failures = 0 if gain > _NOTHING else failures + 1
    return usable[best]


def _least(values: Floats, count: int) -> Ints:
    return np.argpartition(values, count)[:count] if count < len(values) else np.arange(len(values))


def _related_rows(master: Master, cover: sparse.csc_array, reduced: Floats) -> sparse.csr_array:
    """How strongly the good columns tie each two rows together. A large class of vehicles ties loosely."""
    good = _least(reduced, _TELLING * master.requests)
    weights = np.exp(-3 * reduced[good] / (reduced[good].max() + _NOTHING))
    ties = sparse.diags_array(1 / master.limits) @ cover[:, good]
    return sparse.csr_array(ties @ sparse.diags_array(weights) @ ties.T)


def _neighbourhood(ties: sparse.csr_array, sizes: Floats, seed: int, rng: np.random.Generator) -> Ints:
    """Routes from the seed outwards, each the one most tied to those before."""
    scale = rng.uniform(0.3, 1, len(sizes)) / np.sqrt(ties.sum(axis=0) + _NOTHING)
    pull, freed = np.zeros(len(sizes)), [seed]
    while sizes[freed].sum() < NEIGHBOURHOOD_REQUESTS and len(freed) < len(sizes):
        entries = slice(ties.indptr[freed[-1]], ties.indptr[freed[-1] + 1])
        pull[ties.indices[entries]] += ties.data[entries]
        pull[freed[-1]] = -np.inf
        freed.append(int(np.argmax(pull * scale)))
    return np.array(freed)


def _reassigned(target: Improvable, master: Master, usable: Ints, fixed: Ints, freed: Ints, deadline: float) -> Ints:
    """The LP's dive on the columns that fit beside the fixed ones. `master` is on the `usable` columns."""
    room = master.limits.astype(np.int64) - np.bincount(master.columns.take(fixed).rows, minlength=len(master.limits))
    fits = np.empty(len(master.columns.cost), dtype=np.bool_)
    fitting(master.columns, room, fits)
    inside = np.flatnonzero(fits)
    start = np.searchsorted(inside, freed)
    lp = Relaxation(*target.part(usable[fixed], usable[inside], room, start), start, deadline)
    lp.optimise()
    for _ in range(_CUT_ROUNDS):
        if not lp.cut():
            break
    return inside[lp.dive(deadline)]
