"""`solve`'s own aims over a list of columns: the case of the reduction in which the user has no rows."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fleetform.clock import expired
from fleetform.errors import SolverError
from fleetform.heuristics.labelling.groups import Groups
from fleetform.jit import Ints
from fleetform.progress import step
from fleetform.solving import time_shares
from fleetform.solving.aims import Aim, Score, is_better
from fleetform.solving.engine.linking_rows import Side
from fleetform.solving.engine.master import Master
from fleetform.solving.engine.model import Core, Improvable, Leeway
from fleetform.solving.engine.optimise import Reduction
from fleetform.solving.engine.restricted_master import DualBound
from fleetform.solving.engine.restricted_mip import add_core, add_cuts, chosen_columns
from fleetform.solving.methods.task import Task
from fleetform.solving.phases import Stopwatch
from fleetform.solving.proof import ROUNDING, Bounds, enough_for, rounded_up
from fleetform.solving.solvers.building import build_and_solve
from fleetform.solving.solvers.child import hearing
from fleetform.solving.solvers.model_files import save_model
from fleetform.solving.solvers.run import ModelResult, bounds_of
from fleetform.solving.solvers.settings import SolverSettings
from fleetform.solving.time_shares import share_of

# As `Standing.note`, with a plan's columns in place of its routes.
Note = Callable[[Ints, float, float], None]

# A gain of less than this share of the gap is not worth a search.
_LEAST_GAIN = 0.2
# In a `CountTarget`: what a rejection costs, and the share of that which all other costs together can reach.
_REJECTION, _TIE_BREAK = 1000.0, 0.05


def noting(task: Task, groups: Groups, *, are_all: bool) -> Note | None:
    """A bound over these groups is shown only if they are all that a plan could need."""
    if not task.standing:
        return None
    return lambda chosen, bound, claimed: task.note(groups.routes(chosen), bound if are_all else -math.inf, claimed)


class ListedColumns:
    """An `Optimiser` over the master's columns. `best` has those of the best solution so far."""

    def __init__(
        self,
        master: Master,
        start: Ints,
        settings: SolverSettings,
        watch: Stopwatch,
        *,
        plain: bool = False,
        write_model: Path | None = None,
        spares_solver: bool = False,
        note: Note | None = None,
    ) -> None:
        self.master = master
        self.best = start
        self.settings = settings
        self.watch = watch
        self.note = note
        self.has_used_solver = False
        self._write_model = write_model
        self._tight_for: Aim | None = None  # the aim for which the LP has just been cut, and has dived
        self._deadline = settings.deadline()
        side = Side.of_aim(master, Aim.least_cost(most_rejected=0))
        self._reduction = Reduction(master, side, start, self._deadline, plain=plain, spares_solver=spares_solver)

    @property
    def requests(self) -> int:
        return self.master.requests

    def score(self) -> Score:
        return self.master.score(self.best)

    def served(self) -> int:
        return self.master.served(self.best)

    def cost_range(self) -> float:
        return self.master.cost_range()

    def most_saved(self) -> float:
        return self.master.cost_range()

    def fewest_rejections(self) -> Bounds:
        deadline = share_of(self._deadline, time_shares.NUMBER_SERVED)
        least = self._approach_fewest(deadline)
        if self.score().rejected <= least:
            return Bounds(cost=least)
        proved = self._minimise(Aim.fewest_rejections(self.requests), deadline)
        return proved._replace(cost=max(proved.cost, least))

    def minimise(self, aim: Aim) -> Bounds:
        if aim.per_vehicle:
            return self._minimise(aim, share_of(self._deadline, time_shares.VEHICLES))
        return self._minimise(aim, self._deadline, self._write_model)

    def _minimise(self, aim: Aim, deadline: float, write_model: Path | None = None) -> Bounds:
        is_tight = aim == self._tight_for
        self._tight_for = None
        return self._reduction.minimise(AimTarget(self, aim), deadline, write_model, is_tight)

    def relax(self, aim: Aim, deadline: float) -> DualBound:
        return self._reduction.relax(AimTarget(self, aim), deadline)

    def _approach_fewest(self, deadline: float) -> int:
        """Raise a bound on the rejections until the LP can meet it, and seek a plan there. Returns that bound.

        Rejections alone make a badly degenerate LP, so costs guide the search for columns and solutions.
        """
        lp = self._reduction.lp
        least = 0
        while lp and self.score().rejected > least:
            aim = Aim.least_cost(most_rejected=least)
            target = AimTarget(self, aim)
            dual = self._reduction.tighten(target, deadline)
            if not lp.overstrained:
                self._reduction.seek(target, dual, deadline)
                if self.score().rejected > least and self._reduction.leeway(target, dual):
                    return max(least, self._branch_on_the_count(deadline))
                self._tight_for = None if expired(deadline) else aim
                break
            fewest = Side.of_aim(self.master, Aim.fewest_rejections(self.requests))
            raised = int(rounded_up(max(lp.bound_aside(fewest), 0), whole=True))
            if raised <= least:
                break
            least = raised
        return least

    def _branch_on_the_count(self, deadline: float) -> int:
        """A bound on the rejections, for when the LP can do with fewer than any plan that is known."""
        target = CountTarget(self)
        dual = self._reduction.tighten(target, deadline)
        if dual.bound < target.enough(self.best):
            self._reduction.seek(target, dual, deadline)
        return target.least_rejected(self._reduction.branch(target, dual, deadline))


class AimTarget:
    """One aim as a `Target`. The best solution is its owner's, which outlasts the aim."""

    def __init__(self, owner: ListedColumns, aim: Aim) -> None:
        self._owner = owner
        self._aim = aim
        self.master = owner.master
        self.side = Side.of_aim(owner.master, aim)
        self.whole = owner.master.whole(aim)

    @property
    def best(self) -> Ints:
        return self._owner.best

    def merit(self, chosen: Ints) -> float:
        return self.master.value(chosen, self._aim) if self.master.valid(chosen) else math.inf

    def gain(self, before: Ints, after: Ints) -> float:
        gain = self.merit(before) - self.merit(after)
        serves_more = not self._aim.penalty and self.master.score(after).rejected < self.master.score(before).rejected
        return max(gain, 0.0) if serves_more and gain > -math.inf else gain

    def enough(self, chosen: Ints) -> float:
        # The gap is one of cost: it leaves out penalties, and the number served must be exact.
        cost = self._aim.weight * self.master.cost(chosen)
        return enough_for(self.master.value(chosen, self._aim), cost, self._owner.settings.gap, whole=self.whole)

    def leeway(self, bound: float) -> Leeway | None:
        total = self._owner.settings.gap * abs(bound)
        return Leeway(total, _LEAST_GAIN * total) if self._aim.weight else None

    def offer(self, chosen: Ints) -> None:
        if self.master.valid(chosen) and is_better(self.master.score(chosen), self._owner.score(), self._aim):
            self._owner.best = chosen
            self.note_bound(-math.inf)

    def note_bound(self, bound: float, claimed: float = math.inf) -> None:
        if note := self._owner.note:
            note(self.best, self._aim.cost_bound(bound, self._owner.score()), claimed)

    def for_polishing(self, dual: DualBound) -> Improvable:
        return self

    def part(self, fixed: Ints, kept: Ints, room: Ints, start: Ints) -> tuple[Master, Side]:
        part = self.master.within(kept, room)
        now = part.score(start)
        aim = self._aim if self._aim.penalty else self._aim._replace(most_rejected=now.rejected)
        if aim.most_vehicles < math.inf:
            aim = aim._replace(most_vehicles=now.vehicles)
        return part, Side.of_aim(part, aim)

    def solve(self, core: Core, deadline: float) -> Bounds:
        step(f"{self._aim.title}: solving on {len(core.columns):,} columns")
        self._owner.has_used_solver = True
        settings = self._owner.settings.until(deadline)
        if not self._aim.weight:
            settings = replace(settings, gap=0)

        def read(model: Any, result: ModelResult) -> tuple[Ints, Bounds]:
            chosen = chosen_columns(model.plan)
            if result.objective is None or self.merit(chosen) == math.inf:
                raise SolverError(f'The solver "{settings.solver}" returned an assignment that breaks the model.')
            return chosen, bounds_of(result, self._aim.shift(self._owner.score()))

        def hear(objective: float, bound: float) -> None:
            if self._aim.weight:
                self.note_bound(min(bound + self._aim.shift(self._owner.score()), core.bound_outside), objective)

        with hearing(hear if self._owner.note else None):
            outcome = build_and_solve(lambda: self._model(core), read, settings, self._owner.watch)
        if outcome is None:
            return Bounds(stopped_by="time_limit")
        chosen, inside = outcome
        self.offer(chosen)
        return inside

    def write(self, core: Core, path: Path) -> None:
        with self._owner.watch("model"):
            save_model(self._model(core), path)

    def _model(self, core: Core) -> Any:
        master = self.master
        model = pyo.ConcreteModel(name="assignment")
        plan = add_core(model, master, core, self.best)
        vehicles = 0
        if master.fleet:
            opened = (plan.used[kind] for kind in plan.vehicles if master.fleet.opens[kind])
            vehicles = master.fleet.in_use + pyo.quicksum(used.expr for used in opened)
        cost = plan.cost + master.idle_total
        self._aim.add_to(model, cost, vehicles, list(plan.reject.values()), master.own_penalties, self._owner.score())
        add_cuts(model, master, core)
        return model


class CountTarget(AimTarget):
    """The number rejected, with a trace of the costs to break the LP's ties. Only the number is to be proved."""

    def __init__(self, owner: ListedColumns) -> None:
        master = owner.master
        per_rider = master.columns.cost / (np.diff(master.columns.first) - 1)
        most_added = master.requests * float(per_rider.max(initial=0)) + float(np.nansum(master.own_penalties)) + 1
        weight = _TIE_BREAK * _REJECTION / most_added
        super().__init__(owner, Aim(weight, _REJECTION, master.requests, serves_first=True))
        self.whole = False
        # No solution's value exceeds the price of its rejections by more.
        self._most_trace = weight * (master.idle_total + most_added)

    def least_rejected(self, bound: float) -> int:
        """What follows from a bound on the value."""
        return int(rounded_up(max(bound - self._most_trace, 0) / _REJECTION, whole=True))

    def enough(self, chosen: Ints) -> float:
        return self._most_trace + _REJECTION * (self.master.score(chosen).rejected - 1 + 2 * ROUNDING)

    def leeway(self, bound: float) -> Leeway:
        """Only a whole rejection counts."""
        nearly_one = (1 - 2 * _TIE_BREAK) * _REJECTION
        return Leeway(nearly_one, nearly_one)

    def note_bound(self, bound: float, claimed: float = math.inf) -> None:
        """These bounds say nothing of the cost."""
        super().note_bound(-math.inf)
