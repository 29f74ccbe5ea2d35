"""One aim of `solve` as a master model. With y the rejections, and the excess e over each limit as an artificial:

min   weight * (cost of the routes + own penalties @ y) + penalty * rejected + per_vehicle * vehicles
s.t.  sum_{j with r} x[j] + y[r] = 1                for each request r
      sum_{j of c} x[j] <= count[c]                 for each class c
      rejected - e[0] <= most_rejected              where rejected = the sum of the y without a penalty of their own
      vehicles - e[1] <= most_vehicles              only where vehicles are counted
      y[r] = y[s]                                   for each two requests in a row of one bundle
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from fleetform.errors import SolverError
from fleetform.heuristics.labelling.groups import Groups
from fleetform.jit import Floats, Ints
from fleetform.progress import step
from fleetform.solving.aims import Aim, is_better
from fleetform.solving.engine.aims.pool import Pool, PricedPool
from fleetform.solving.engine.lp.linking_rows import BIG_M, FleetLimit, LinkingRows, Role
from fleetform.solving.engine.lp.submaster import Usage
from fleetform.solving.engine.model import AbsoluteGap, Improvable, Show
from fleetform.solving.engine.params import EngineParams
from fleetform.solving.engine.restricted_mip import RestrictedMip, chosen_columns
from fleetform.solving.phases import Stopwatch
from fleetform.solving.proof import ROUNDING, Bounds, cutoff_for, rounded_up
from fleetform.solving.solvers.child import hearing
from fleetform.solving.solvers.model_files import save_model
from fleetform.solving.solvers.run import ModelResult, bounds_of, build_and_solve
from fleetform.solving.solvers.settings import SolverSettings

# In a `CountModel`: what a rejection costs, and the share of that which all other costs together can reach.
_REJECTION = 1000.0
_TIE_BREAK = 0.05


def aim_rows(pool: Pool, aim: Aim) -> LinkingRows:
    """The programme above, on the pool's present columns."""
    master = pool.master
    matrix = pool.linking_matrix
    limits = [aim.most_rejected, *([aim.most_vehicles - master.fleet.in_use] if master.fleet else [])]
    ties = np.zeros(matrix.shape[0] - len(master.limits) - len(limits))
    penalties = np.where(np.isnan(master.own_penalties), aim.penalty, aim.weight * master.own_penalties)
    dearest = aim.weight * np.abs(master.columns.cost).max(initial=0) + aim.per_vehicle
    big_m = BIG_M * (dearest + penalties.max(initial=aim.penalty) + 1)
    excess = np.zeros(len(limits))
    rows = LinkingRows(
        matrix=matrix,
        row_lower=np.concatenate([np.ones(master.requests), np.full(len(master.counts) + len(limits), -np.inf), ties]),
        row_upper=np.concatenate([master.limits, limits, ties]),
        cost=np.append(np.where(master.optional, penalties, 0.0), excess),
        lower=np.zeros(matrix.shape[1]),
        upper=np.append(np.where(master.optional, np.inf, 0), excess),
        # To break a promise is worse than to reject one more.
        big_m=np.append(np.where(master.optional, 0, 2 * big_m), excess + big_m),
        offset=aim.weight * master.idle_total,
        weight=float(aim.weight),
    )
    if not master.fleet:
        return rows
    in_second_row = sparse.csc_array(([1.0], ([1], [0])), shape=(len(limits) + len(ties), 1))
    return replace(
        rows,
        offset=rows.offset + aim.per_vehicle * master.fleet.in_use,
        column_cost=aim.weight * master.columns.cost + aim.per_vehicle * master.opening,
        totals=sparse.csc_array(in_second_row @ sparse.csc_array(master.opening[np.newaxis])),
        fleet_limit=FleetLimit(master.fleet.opens, Role(aim.per_vehicle, len(master.limits) + 1)),
    )


class AimModel:
    """A `MasterModel`, and with a `PricedPool` a `PricedModel`. The incumbent is the pool's best plan."""

    advice_on_writing = "Use --plain to write a whole model."

    def __init__(self, pool: Pool, aim: Aim, solver: SolverSettings, watch: Stopwatch, params: EngineParams) -> None:
        self.title = aim.title
        self.is_complete = pool.is_complete
        self.is_whole = pool.is_whole(aim)
        self._pool = pool
        self._solver = solver
        self._watch = watch
        self._params = params
        self._aim_at(aim)

    def follow_the_incumbent(self) -> None:
        """Reject no more than a better plan does, and take in any change to the pool. Earlier bounds still hold."""
        self._aim_at(self.aim.following(self._pool.score()) if self.aim.weight else self.aim)

    def _aim_at(self, aim: Aim) -> None:
        self.aim = aim
        self.master = self._pool.master
        self.rows = aim_rows(self._pool, aim)

    @property
    def incumbent(self) -> Ints:
        return self._pool.best

    def value(self, chosen: Ints) -> float:
        return self.aim.value(self.master.score(chosen)) if self.master.valid(chosen) else math.inf

    def cutoff(self, chosen: Ints | None = None) -> float:
        score = self._pool.score() if chosen is None else self.master.score(chosen)
        # The gap is one of cost: it leaves out penalties, and the number served must be exact.
        return cutoff_for(self.aim.value(score), self.aim.weight * score.cost, self._solver.gap, whole=self.is_whole)

    def absolute_gap(self, bound: float) -> AbsoluteGap | None:
        """The allowed gap; None without costs, since the LP is then too degenerate to branch on."""
        total = self._solver.gap * abs(bound)
        return AbsoluteGap(total, self._params.tree.least_gain * total) if self.aim.weight else None

    def offer(self, chosen: Ints) -> None:
        self._pool.offer(chosen, self.aim)

    def show(self, bound: float, claimed: float) -> None:
        self._pool.note(self.aim.cost_bound(bound, self._pool.score()), claimed)

    def improvable(self, duals: Floats) -> Improvable:
        return self

    def gain(self, before: Ints, after: Ints) -> float:
        """The fall in value. Where the number served comes first, a plan that serves more wins at any cost."""
        gain = self.value(before) - self.value(after)
        if gain == -math.inf or not self.aim.serves_first:
            return gain
        old, new = self.master.score(before), self.master.score(after)
        if old.rejected == new.rejected:
            return gain
        return max(gain, 0.0) if is_better(new, old, self.aim) else -math.inf

    def solve_mip(self, mip: RestrictedMip, deadline: float, show: Show) -> Bounds:
        step(f"{self.title}: solving on {len(mip.columns):,} columns")
        settings = self._solver.until(deadline)
        if not self.aim.weight:
            settings = replace(settings, gap=0)
        shift = self.aim.shift(self._pool.score())

        def read(model: Any, result: ModelResult) -> tuple[Ints, Bounds]:
            chosen = chosen_columns(model.plan)
            if result.objective is None or self.value(chosen) == math.inf:
                raise SolverError(f'The solver "{settings.solver}" returned an assignment that breaks the model.')
            return chosen, bounds_of(result, shift)

        def hear(objective: float, bound: float) -> None:
            show(bound + shift, objective)

        with hearing(hear if self.aim.weight and self._pool.is_shown else None):
            outcome = build_and_solve(lambda: self._pyomo_model(mip, shift), read, settings, self._watch)
        if outcome is None:
            return Bounds(stopped_by="time_limit")
        chosen, within = outcome
        self.offer(chosen)
        return within

    def write_mip(self, mip: RestrictedMip, path: Path, note: str) -> None:
        with self._watch("model"):
            save_model(self._pyomo_model(mip, shift=0), path, [note, *self.aim.notes()])

    def _pyomo_model(self, mip: RestrictedMip, shift: float) -> Any:
        master = self.master
        model = pyo.ConcreteModel(name="assignment")
        plan = mip.add_block(model, master, self.incumbent)
        vehicles = 0
        if master.fleet:
            opened = (plan.used[kind] for kind in plan.vehicles if master.fleet.opens[kind])
            vehicles = master.fleet.in_use + pyo.quicksum(used.expr for used in opened)
        cost = plan.cost + master.idle_total
        self.aim.add_to(model, cost, vehicles, list(plan.reject.values()), master.own_penalties, shift)
        mip.add_cuts(model, master)
        return model

    @contextmanager
    def pricing(self) -> Iterator[None]:
        with self._priced_pool.pricing():
            self.follow_the_incumbent()
            yield
        self.follow_the_incumbent()

    def routes_of(self, columns: Ints) -> Groups:
        return self._priced_pool.groups.take(columns)

    def add(self, found: Groups, kept: Ints | None = None) -> Ints:
        positions = self._priced_pool.add(found, kept)
        self.follow_the_incumbent()
        return positions

    def note_fractions(self, used: Usage) -> None:
        if self.aim.weight:
            self._priced_pool.note_fractions(used)

    def worth(self) -> float:
        return self.aim.value(self.master.score(self.incumbent)) - self.aim.weight * self.master.idle_total

    def vehicle_prices(self) -> Floats:
        return self.aim.weight * self._priced_pool.costs_of_using()

    def least_beside_vehicles(self) -> float:
        return self.aim.weight * self._priced_pool.least_beside_vehicles()

    @property
    def _priced_pool(self) -> PricedPool:
        assert isinstance(self._pool, PricedPool)
        return self._pool


class CountModel(AimModel):
    """The number rejected, with a trace of the costs to break the LP's ties. Only the number is to be proved.

    value = _REJECTION * rejected + trace,        where trace <= _most_trace
    """

    def __init__(self, pool: Pool, solver: SolverSettings, watch: Stopwatch, params: EngineParams) -> None:
        master = pool.master
        per_rider = master.columns.cost / master.columns.sizes()
        most_added = master.requests * float(per_rider.max(initial=0)) + float(np.nansum(master.own_penalties)) + 1
        weight = _TIE_BREAK * _REJECTION / most_added
        super().__init__(pool, Aim(weight, _REJECTION, master.requests, serves_first=True), solver, watch, params)
        self.is_whole = False
        self._most_trace = weight * (master.idle_total + most_added)

    def least_rejected(self, bound: float) -> int:
        """What follows from a bound on the value: rejected >= (bound - _most_trace) / _REJECTION."""
        return int(rounded_up(max(bound - self._most_trace, 0) / _REJECTION, whole=True))

    def cutoff(self, chosen: Ints | None = None) -> float:
        rejected = (self._pool.score() if chosen is None else self.master.score(chosen)).rejected
        return self._most_trace + _REJECTION * (rejected - 1 + 2 * ROUNDING)

    def absolute_gap(self, bound: float) -> AbsoluteGap:
        """The allowed gap is nearly one rejection, since only a whole one counts."""
        nearly_one = (1 - 2 * _TIE_BREAK) * _REJECTION
        return AbsoluteGap(nearly_one, nearly_one)
