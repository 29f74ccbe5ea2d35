"""Reduced-cost fixing: the user's solver gets only the columns of least reduced cost, and the proof covers all.

A solution with any other column costs at least the root's bound plus that column's reduced cost. So the lesser of
that and the solver's own bound holds for the whole pool. The restricted MIP grows until that is enough.
"""

import logging
import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from fleetform.clock import expired
from fleetform.solving.engine.lp.duals import DualBound
from fleetform.solving.engine.model import MasterModel, Show
from fleetform.solving.engine.params import EngineParams
from fleetform.solving.engine.restricted_mip import RestrictedMip

_log = logging.getLogger("fleetform")


class ReducedCostFixing:
    """Solves a model on its pool by restricted MIPs. Without a `dual`, the one MIP has every column."""

    def __init__(self, model: MasterModel, dual: DualBound | None, params: EngineParams, path: Path | None) -> None:
        self._model = model
        self._dual = dual
        self._params = params.mip
        self._path = path
        self.written: RestrictedMip | None = None

    def solve(
        self, bound: float, deadline: float, is_done: Callable[[float], bool], show: Show
    ) -> tuple[float, str | None]:
        """Raise this bound on the pool by ever larger MIPs. Returns it, and what stopped the solver, if anything."""
        model = self._model
        size = self._params.first_columns_per_request * max(model.master.requests, 1)
        while True:
            is_overdue = expired(deadline)
            if is_overdue and not self._path:
                return bound, "time_limit"
            start = model.incumbent
            mip, outside = self._restricted(size)
            if self._dual and len(mip.columns) > self._params.most_columns:
                return bound, "model_size"
            if self._path:
                _write(model, mip, self._path)
                self.written = mip
            if is_overdue:
                return bound, "time_limit"
            within = model.solve_mip(mip, deadline, partial(_show_at_most, show, outside))
            bound = max(bound, min(within.cost, outside))
            show(bound, math.inf)

            # With no column left that could matter, and no better solution, another round would end the same way.
            nothing_to_add = outside >= model.cutoff() and model.incumbent is start
            if is_done(bound) or within.stopped_by or nothing_to_add:
                return bound, within.stopped_by
            size *= self._params.growth

    def _restricted(self, size: int) -> tuple[RestrictedMip, float]:
        """The columns that could matter, with the incumbent's; and a bound on the solutions with any other.

        If they would not even fit the next round, this one takes only the `size` most promising.
        """
        model, dual = self._model, self._dual
        if dual is None:
            return RestrictedMip.whole(model.master), math.inf
        inside = dual.reduced < model.cutoff() - dual.bound
        if np.count_nonzero(inside) > self._params.growth * size:
            candidates = np.flatnonzero(inside)
            order = np.lexsort((model.master.columns.cost[candidates], dual.reduced[candidates].round(6)))
            inside[candidates[order[size:]]] = False
        inside[model.incumbent] = True
        outside = math.inf if inside.all() else dual.bound + dual.reduced.min(where=~inside, initial=math.inf)
        return RestrictedMip(np.flatnonzero(inside), dual.duals.cuts), outside


def write_last_mip(model: MasterModel, mip: RestrictedMip, path: Path | None) -> None:
    """Write the MIP if there is a path, and say what it lacks."""
    if path:
        _write(model, mip, path)
        warn_unless_whole(model, mip, path)


def warn_unless_whole(model: MasterModel, mip: RestrictedMip, path: Path) -> None:
    """Nobody must take a written model for the whole problem if it is not."""
    if not model.is_complete or len(mip.columns) < len(model.master.columns.cost):
        which = mip.described(model.master, model.is_complete)
        _log.warning("%s has the model on %s. %s", path, which, model.advice_on_writing)


def _write(model: MasterModel, mip: RestrictedMip, path: Path) -> None:
    model.write_mip(mip, path, f"This is the model on {mip.described(model.master, model.is_complete)}.")


def _show_at_most(show: Show, most: float, bound: float, claimed: float) -> None:
    show(min(bound, most), claimed)
