"""The user's model as what the reduction minimises."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fleetform.errors import SolverError
from fleetform.jit import Floats, Ints
from fleetform.progress import standing, step
from fleetform.solving.embedding.completion import Completer, Solution
from fleetform.solving.embedding.core_model import CoreModel
from fleetform.solving.embedding.linking import Linking
from fleetform.solving.engine.linking_rows import Side
from fleetform.solving.engine.master import Master
from fleetform.solving.engine.model import Core, Improvable
from fleetform.solving.engine.restricted_master import DualBound
from fleetform.solving.proof import Bounds, enough_for
from fleetform.solving.solvers.child import hearing
from fleetform.solving.solvers.run import bounds_of
from fleetform.solving.solvers.settings import SolverSettings
from fleetform.solving.solvers.units import magnification_of

# In polishing, strain costs at least so many times its row's dual. Each neighbourhood moves that by one step.
_LEAST_PRICE, _PRICE_STEP = 1.5, 1.1


class ModelTarget:
    """A `Target`. `incumbent` is the best so far: a solution if one is known, and otherwise the least strained."""

    def __init__(self, model: Any, linking: Linking, sign: int, settings: SolverSettings, deadline: float) -> None:
        self.master = linking.stack.master
        self.whole = linking.whole
        self.incumbent: Solution | None = None
        self.native_status = "not needed"
        self._core_model = CoreModel(model, linking)
        self._sign = sign
        self._unit = sign / magnification_of(model)
        self._bound = -math.inf
        self._settings = settings
        self._nothing = np.empty(0, dtype=np.int64)
        self._new_completer = partial(Completer, self.master, integer=linking.integer, deadline=deadline)
        self.aim_at(linking.side)

    def aim_at(self, side: Side) -> None:
        self.side = side
        self.completer = self._new_completer(side)

    @property
    def solution(self) -> Solution | None:
        return self.incumbent if self.incumbent and not self.incumbent.strained else None

    @property
    def best(self) -> Ints:
        return self.incumbent.chosen if self.incumbent else self._nothing

    def merit(self, chosen: Ints) -> float:
        completed = self._completed(chosen)
        return completed.value if completed else math.inf

    def enough(self, chosen: Ints) -> float:
        completed = self._completed(chosen)
        if not completed or completed.strained:
            return math.inf
        return enough_for(completed.value, completed.value, self._settings.gap, whole=self.whole)

    def leeway(self, bound: float) -> None:
        """A user's rows are not branched on."""

    def offer(self, chosen: Ints) -> None:
        self._keep_if_better(self._completed(chosen))

    def note_bound(self, bound: float, claimed: float = math.inf) -> None:
        self._bound = max(self._bound, bound)
        value = min(claimed, self.solution.value if self.solution else math.inf)
        standing(cost=self._unit * value, bound=self._unit * min(self._bound, value))

    def for_polishing(self, dual: DualBound) -> Improvable:
        return _Softened(self, dual.side_duals, self._new_completer)

    def solve(self, core: Core, deadline: float) -> Bounds:
        step(f"Solving on {len(core.columns):,} columns")
        with hearing(lambda objective, bound: self.note_bound(min(bound, core.bound_outside), objective)):
            outcome = self._core_model.solve(core, self.solution, self._settings.until(deadline))
        if outcome is None:
            return Bounds(stopped_by="time_limit")
        result, taken, values = outcome
        self.native_status = result.native_status
        if result.objective is not None:
            chosen = core.columns[taken > 0.5]
            if not self.master.valid(chosen):
                raise SolverError(f'The solver "{result.solver}" returned an assignment that breaks the model.')
            self._keep_if_better(Solution(chosen, values, self._sign * result.objective, strained=False))
        return bounds_of(result, sign=self._sign)

    def write(self, core: Core, path: Path) -> None:
        self._core_model.write(core, path)

    def _completed(self, chosen: Ints) -> Solution | None:
        if self.incumbent and chosen is self.incumbent.chosen:
            return self.incumbent
        return self.completer.complete(chosen)

    def _keep_if_better(self, found: Solution | None) -> None:
        best = self.incumbent
        if found and (not best or (found.strained, found.value) < (best.strained, best.value)):
            self.incumbent = found


class _Softened:
    """The model for polishing, in which a row that binds may be strained for a little more than its dual.

    At the side's own price of strain, a neighbourhood would go to any length to make up for the whole plan's excess,
    which is a slow LP and a poor plan. At this price it gives only what comes cheaply, and more as the price rises.
    """

    def __init__(self, target: ModelTarget, duals: Floats, new_completer: Callable[[Side], Completer]) -> None:
        self.master = target.master
        self.best = target.best
        self._target = target
        self._duals = duals
        self._new_completer = new_completer
        self._set_price(_LEAST_PRICE)

    def gain(self, before: Ints, after: Ints) -> float:
        old = self._completer.complete(before)
        new = self._completer.complete(after)
        if not old or not new:
            return math.inf if new else -math.inf
        if new.strained:
            self._set_price(self._price * _PRICE_STEP)
        elif self._price > _LEAST_PRICE:
            self._set_price(self._price / _PRICE_STEP)
        if old.strained != new.strained:
            return -math.inf if new.strained else math.inf
        return old.value - new.value

    def part(self, fixed: Ints, kept: Ints, room: Ints, start: Ints) -> tuple[Master, Side]:
        # Every row stays, because it may link a variable. A full class counts as one vehicle: it has no column here.
        part = replace(self.master.on(kept), counts=np.maximum(room[self.master.requests :], 1))
        return part, self._side.beside(self.master, fixed, kept)

    def _set_price(self, price: float) -> None:
        self._price = price
        self._side = self._target.side.softened(self._duals, price)
        self._completer = self._new_completer(self._side)
