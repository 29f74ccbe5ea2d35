"""Improves a solution of a large master part by part: a few related routes are freed, and assigned again."""

from collections.abc import Callable

import numpy as np

from fleetform.clock import expired
from fleetform.jit import Ints
from fleetform.solving.engine.lp.cuts import Cuts
from fleetform.solving.engine.lp.duals import DualBound
from fleetform.solving.engine.lp.restricted_master import RestrictedMaster
from fleetform.solving.engine.lp.submaster import Submaster, Usage
from fleetform.solving.engine.model import MasterModel
from fleetform.solving.engine.params import EngineParams
from fleetform.solving.engine.primal.diving import dive
from fleetform.solving.engine.primal.neighbourhoods import Neighbourhoods

_NOTHING = 1e-6


def fix_and_optimise(
    model: MasterModel, dual: DualBound, is_done: Callable[[Ints], bool], params: EngineParams, deadline: float
) -> Ints:
    """Columns no worse than the model's incumbent. Neighbourhoods open where reduced costs show the gap to lie."""
    own = params.fix_and_optimise
    master = model.master
    improvable = model.improvable(dual.duals.rows)
    best = model.incumbent
    neighbourhoods = Neighbourhoods(master, dual.reduced, params.neighbourhoods)
    rng = np.random.default_rng(0)
    visits = np.zeros(master.requests)
    patience = max(own.least_patience, 2 * master.requests // own.requests)
    failures = 0
    while len(best) and failures < patience and not expired(deadline) and not is_done(best):
        routes = master.columns.take(best)
        riders = routes.incidence(len(master.limits))[: master.requests]
        # A route that has been near the centre of earlier neighbourhoods is less likely to open the next.
        seen = riders.T @ visits / np.maximum(routes.sizes(), 1)
        seed = int(np.argmax((dual.reduced[best] + _NOTHING) * 0.1**seen))
        free = neighbourhoods.around(routes.rows[routes.first[seed + 1] - 1], routes, own.requests, rng)
        visits += riders[:, free] @ np.linspace(1, 0, len(free))

        fixed = Usage.whole(np.delete(best, free))
        inside = np.union1d(neighbourhoods.fitting(fixed.room(master)), best[free])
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
