"""The first-order method at the root: the bound and the plan take turns side by side, on two threads.

A turn is a fixed amount of work, and the threads exchange their results only between turns. So unless time runs out,
the result does not depend on their speed, nor on whether there are two. Once the cuts have stalled, both seek plans.
"""

import logging
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from fleetform.clock import expired
from fleetform.jit import Ints
from fleetform.progress import step
from fleetform.solving.engine.first_order.plans import Planner
from fleetform.solving.engine.first_order.smoothed_lp import SmoothedLp
from fleetform.solving.engine.lp.duals import DualBound
from fleetform.solving.engine.model import MasterModel
from fleetform.solving.engine.params import EngineParams

_log = logging.getLogger("fleetform.solve")


class Turns:
    """Works on one model, from its annealed LP. Plans are offered to the model."""

    def __init__(self, model: MasterModel, lp: SmoothedLp, params: EngineParams) -> None:
        self._model = model
        self._lp = lp
        self._params = params
        self._dual = lp.dual_bound()
        self._best = model.incumbent  # by the packing's values, although the model may not take it
        self._planner: Planner | None = None
        self._turn = 0

    def run(self, deadline: float, show: Callable[[float], None], *, until_all_are_served: bool = False) -> DualBound:
        """Take turns until the incumbent is proved, or neither side gains much more. Returns the bound on the pool."""
        step("Cutting and diving on the smoothed LP")
        params = self._params.first_order
        model, lp = self._model, self._lp
        without_cuts = lp.value
        is_cutting = True
        idle = 0

        def is_done() -> bool:
            if until_all_are_served:
                return not lp.packing.left_out(model.incumbent)[lp.packing.limited].any()
            return self._dual.bound >= model.cutoff()

        with ThreadPoolExecutor(min(self._params.threads, 2)) as threads:
            while idle < params.patience and not is_done() and not expired(deadline):
                show(self._dual.bound)
                lower, upper = lp.value, lp.packing.value(self._best)
                self._take_a_turn(threads, is_cutting, deadline)
                model.offer(self._best)
                _log.debug("Turn %d: from %.8g to %.8g", self._turn, self._dual.bound, lp.packing.value(self._best))

                has_gained = upper - lp.packing.value(self._best) > params.stall * abs(upper - lower)
                idle = 0 if has_gained or is_cutting else idle + 1
                has_stalled = is_cutting and lp.value - lower <= params.cut_stall * (lp.value - without_cuts)
                is_cutting = is_cutting and not has_stalled
                # The better the duals, the better a dive. One from scratch gains more than many neighbourhoods.
                if has_stalled or self._turn in params.diving_turns or idle == params.idle_before_a_dive:
                    self._planner = None
        return self._dual

    def _take_a_turn(self, threads: Executor, is_cutting: bool, deadline: float) -> None:
        plans = [threads.submit(self._seek_a_plan, 0, deadline)]
        cutting = threads.submit(self._cut, deadline) if is_cutting else None
        if not cutting:
            plans.append(threads.submit(self._seek_a_plan, 1, deadline))
        # Neither may see the other's result before the next turn.
        running: list[Future[Any]] = [*plans, cutting] if cutting else [*plans]
        wait(running)
        self._turn += 1
        for plan in plans:
            self._planner, chosen = plan.result()
            self._best = self._lp.packing.with_better_parts(self._best, chosen)
        if cutting:
            self._dual = cutting.result().or_better(self._dual)

    def _cut(self, deadline: float) -> DualBound:
        for _ in range(self._params.first_order.cut_rounds):
            if expired(deadline) or not self._lp.cut():
                break
        return self._dual if expired(deadline) else self._lp.dual_bound()

    def _seek_a_plan(self, thread: int, deadline: float) -> tuple[Planner, Ints]:
        """Improve the best plan. If there is no planner, one is made of the present duals, and begins with a dive."""
        rng = np.random.default_rng([self._turn, thread])
        planner = self._planner
        chosen = self._best
        if planner is None:
            planner = Planner(self._lp.packing, self._dual, self._lp.unit, self._params)
            chosen = planner.dived(chosen, rng, deadline)
        return planner, planner.improved(chosen, self._params.first_order.visits, rng, deadline)
