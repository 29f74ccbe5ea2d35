"""The first-order method at the root: the bound and the plan take turns side by side, on two threads.

A turn is a fixed amount of work, and the threads exchange their results only between turns. So unless time runs out,
the result does not depend on their speed, nor on whether there are two. Once the cuts have stalled, both seek plans.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np

from fleetform.clock import expired
from fleetform.jit import Ints
from fleetform.progress import step
from fleetform.solving.engine.first_order.packing import Packing
from fleetform.solving.engine.first_order.plans import Planner
from fleetform.solving.engine.first_order.smoothed_lp import SmoothedLp
from fleetform.solving.engine.lp.duals import DualBound
from fleetform.solving.engine.model import MasterModel
from fleetform.solving.engine.params import EngineParams

_log = logging.getLogger("fleetform.solve")


class FirstOrder:
    """Works on one model. `dual` is its best bound on the pool so far, and plans are offered to the model."""

    def __init__(self, model: MasterModel, lp: SmoothedLp, params: EngineParams) -> None:
        self.lp = lp
        self.dual = lp.dual_bound()
        self._model = model
        self._params = params
        self._best = model.incumbent  # by the packing's values, although the model may not take it
        self._planner: Planner | None = None

    @classmethod
    def of(cls, model: MasterModel, params: EngineParams, deadline: float) -> FirstOrder | None:
        """The method after its first bound, without cuts. None unless the master is large, and a packing."""
        is_large = len(model.master.columns.cost) >= params.first_order.least_columns
        packing = Packing.of(model.master, model.rows) if is_large and not expired(deadline) else None
        if packing is None:
            return None
        step("Solving the smoothed LP")
        lp = SmoothedLp(packing, np.sort(model.incumbent), params)
        lp.anneal(deadline)
        return cls(model, lp, params)

    @property
    def is_crowded(self) -> bool:
        """Whether so many columns are fractional that the simplex would be slow."""
        _log.debug("Smoothed %.8g, %d fractional", self.dual.bound, len(self.lp.fractional().columns))
        return len(self.lp.fractional().columns) >= self._params.first_order.least_fractional

    def run(self, deadline: float, show: Callable[[float], None]) -> None:
        """Take turns until the incumbent is proved, or neither the bound nor the plan gains much more."""
        step("Cutting and diving on the smoothed LP")
        params = self._params.first_order
        model, packing = self._model, self.lp.packing
        is_cutting = True
        dives = False
        idle = turn = 0
        with ThreadPoolExecutor(min(self._params.threads, 2)) as pool:
            while idle < params.patience and self.dual.bound < model.cutoff() and not expired(deadline):
                show(self.dual.bound)
                dives = dives or turn in params.diving_turns
                plans = [pool.submit(self._seek_a_plan, None if dives else self._planner, (turn, 0), deadline)]
                cutting = pool.submit(self._cut, deadline) if is_cutting else None
                if not cutting:
                    plans.append(pool.submit(self._seek_a_plan, self._planner, (turn, 1), deadline))
                wait([*plans, cutting or plans[0]])

                bound, value = self.dual.bound, packing.value(self._best)
                self._planner = plans[0].result()[0]
                for plan in plans:
                    self._best = packing.with_better_parts(self._best, plan.result()[1])
                self.dual = cutting.result().or_better(self.dual) if cutting else self.dual
                model.offer(self._best)

                gap = min(model.cutoff(), value + packing.rows.offset) - bound
                is_cutting = is_cutting and self.dual.bound - bound > params.stall * gap
                dives = cutting is not None and not is_cutting
                has_gained = value - packing.value(self._best) > params.stall * gap
                idle = 0 if has_gained or cutting else idle + 1
                turn += 1
                _log.debug("Turn %d: bound %.8g, plan %.8g", turn, self.dual.bound, model.value(model.incumbent))

    def _cut(self, deadline: float) -> DualBound:
        for _ in range(self._params.first_order.cut_rounds):
            if expired(deadline) or not self.lp.cut():
                break
        return self.dual if expired(deadline) else self.lp.dual_bound()

    def _seek_a_plan(self, planner: Planner | None, seed: tuple[int, int], deadline: float) -> tuple[Planner, Ints]:
        """Improve the best plan. Without a planner, one is made of the present duals, and begins with a new dive."""
        chosen = self._best
        if planner is None:
            planner = Planner(self.lp.packing, self.dual, self.lp.unit, self._params)
            chosen = planner.dived(chosen, deadline)
        return planner, planner.improved(chosen, self._params.first_order.visits, np.random.default_rng(seed), deadline)
