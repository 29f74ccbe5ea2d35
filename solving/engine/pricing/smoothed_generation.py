"""Column generation on the smoothed LP, for a large master whose routes are too many to list.

1. Beam searches fill the pool, at duals that may rise only a little from one to the next.
2. One exact search lists the routes of negative reduced cost, at a ceiling a little above the LP's duals. The smallest
   duals are waived at first, which makes it far quicker.
3. The LP is solved under the ceiling, with the classes' duals held at it, and until no column is negative. Then no
   route is: one that was not listed is at least 0, or no less than a listed one with the same requests or fewer.
   Lower duals of the requests keep that true, and so do cuts on the requests. So the LP's bound holds over all routes.
4. While there is time, 2 and 3 are done again: with less waived, and then with cuts.
"""

import logging
import math
import time
from typing import Any, NamedTuple

import numpy as np

from fleetform.clock import expired, seconds_left
from fleetform.heuristics.labelling.forward.sampling import waived
from fleetform.jit import Floats
from fleetform.progress import step
from fleetform.solving.engine.first_order.packing import Packing
from fleetform.solving.engine.first_order.smoothed_lp import SmoothedLp
from fleetform.solving.engine.lp.cuts import CutFamily, Cuts
from fleetform.solving.engine.lp.duals import Duals
from fleetform.solving.engine.model import PricedModel
from fleetform.solving.engine.params import EngineParams
from fleetform.solving.engine.pricing.pricer import EXACT, DualPrices, Sample, SamplingPricer
from fleetform.solving.time_shares import share_of

_log = logging.getLogger("fleetform.solve")

# A dual is at its ceiling if it is within so many units of that.
_NEAR = 1e-6


class SmoothedBound(NamedTuple):
    bound: float
    stopped_by: str | None
    is_quick: bool  # whether there is time for the many exact searches that a proof takes


def generate_smoothed(
    model: PricedModel[Any], pricer: SamplingPricer[Any], params: EngineParams, deadline: float
) -> SmoothedBound | None:
    """Price routes into the model's pool, within its `pricing`. None unless the master is large, and a packing."""
    is_large = model.master.requests >= params.smoothed_generation.least_requests
    packing = Packing.of(model.master, model.rows) if is_large else None
    if packing is None:
        return None
    return _Generation(model, pricer, SmoothedLp(packing, model.incumbent, params), params).run(deadline)


class _Generation:
    def __init__(
        self, model: PricedModel[Any], pricer: SamplingPricer[Any], lp: SmoothedLp, params: EngineParams
    ) -> None:
        self._model = model
        self._pricer = pricer
        self._lp = lp
        self._params = params.smoothed_generation

    def run(self, deadline: float) -> SmoothedBound:
        params = self._params
        quick = params.quick * seconds_left(deadline)
        step("Pricing on the smoothed LP")
        self._sample(share_of(deadline, params.share_of_the_beams))
        self._lp.anneal(deadline)
        self._lp = self._lp.meeting_the_limit(deadline)
        bound = -math.inf
        is_quick = False
        for share, cut_rounds in params.exact_rounds:
            self._cut(cut_rounds, deadline)
            started = time.perf_counter()
            raised, is_lowered = self._bound(share, deadline)
            seconds = time.perf_counter() - started
            bound = max(bound, raised)
            is_quick = not share and not is_lowered and seconds <= quick
            if is_lowered or seconds * (params.growth_per_round if share else params.spare_time) > seconds_left(
                deadline
            ):
                break
        stopped_by = self._pricer.stopped_by or ("search_memory" if deadline == math.inf else "time_limit")
        return SmoothedBound(bound, stopped_by, is_quick)

    def _cut(self, rounds: int, deadline: float) -> None:
        """Solve the LP on the pool, with so many more rounds of cuts. One on a class would tell its vehicles apart."""
        self._lp.anneal(deadline)
        for _ in range(rounds):
            if expired(deadline) or not self._lp.cut(CutFamily(among_first=self._model.master.requests)):
                return

    def _sample(self, deadline: float) -> None:
        """Run the beams. A dual that has met its ceiling may rise twice as far in the next round."""
        params, lp = self._params, self._lp
        requests = self._model.master.requests
        least_rise = params.rise * lp.unit
        rise = np.full(requests, least_rise)
        for beam in params.beams:
            duals = self._of_the_master(lp.duals)
            sample = self._search(duals, params.sampled_below, beam, deadline)
            if sample is None or expired(deadline):
                return
            ceiling = np.pad(duals[:requests] + rise, (0, len(duals) - requests))
            lp.anneal(deadline, until=params.rough_softening, ceiling=ceiling)
            is_held = lp.duals[:requests] > ceiling[:requests] - _NEAR * lp.unit
            rise = np.where(is_held, 2 * rise, np.maximum(rise / 2, least_rise))
            _log.debug("Beam %d: %d columns, and about %.8g", beam, len(lp.packing.columns.cost), lp.value)

    def _bound(self, share: float, deadline: float) -> tuple[float, bool]:
        """The bound with this share of the duals waived, or -inf; and whether the search had to waive more."""
        model, lp = self._model, self._lp
        requests = model.master.requests
        ceiling = self._of_the_master(lp.duals).copy()
        ceiling[:requests] = waived(np.maximum(ceiling[:requests] + self._params.margin * lp.unit, 0), share)
        sample = self._search(ceiling, self._params.listed_below, EXACT, deadline)
        if sample is None:
            return -math.inf, True
        lowered = float((ceiling[:requests] - sample.prize).sum())
        ceiling[:requests] = sample.prize
        dual = lp.held_at(ceiling, deadline).dual_bound()
        # If a column has stayed negative, its class's dual has fallen. Any vehicle's unlisted twin could be as low.
        fallen = (ceiling - dual.duals.rows[: len(ceiling)])[requests:].max()
        bound = dual.bound - fallen * model.master.counts.sum()
        _log.debug("An exact search gives %.8g, with the duals lowered by %.8g", bound, lowered)
        model.show(bound, math.inf)
        return bound, lowered > 0

    def _search(self, duals: Floats, below: float, beam: int, deadline: float) -> Sample[Any] | None:
        """Put a sample of the routes into the pool, up to a reduced cost of so many units at these duals."""
        model = self._model
        prices = DualPrices.of(Duals(0.0, duals, Cuts.none(len(duals)), np.empty(0)), model.master, model.rows)
        pool = model.routes_of(np.arange(len(model.master.columns.cost)))
        sample = self._pricer.sample(prices, below * self._lp.unit, beam, pool, deadline)
        if sample:
            model.add(sample.routes)
            packing = Packing.of(model.master, model.rows)
            assert packing
            self._lp.follow(packing)
        return sample

    def _of_the_master(self, duals: Floats) -> Floats:
        return duals[: len(self._model.master.limits)]
