"""The reduction: solves the assignment over listed columns while giving the solver only a few, and keeps the proof.

The LP over all columns gives a bound, and a reduced cost for each column. The user's solver gets the core: the columns
of least reduced cost. A solution that uses any other column costs at least the LP's bound plus that column's reduced
cost. So the lesser of that and the solver's own bound holds for all columns. The core grows until the gap is closed.

`solve` and embedded blocks both run on this, each with a `Target` of its own.

This is reduced-cost fixing, as in the route enumeration of Baldacci, Christofides and Mingozzi (2008).
"""

import math
from pathlib import Path

import numpy as np

from fleetform.clock import expired
from fleetform.jit import Ints
from fleetform.progress import step
from fleetform.solving import time_shares
from fleetform.solving.engine.fix_and_optimise import NEIGHBOURHOOD_REQUESTS, polish
from fleetform.solving.engine.linking_rows import Side
from fleetform.solving.engine.master import Master
from fleetform.solving.engine.model import Core, Leeway, Target
from fleetform.solving.engine.patching import patched
from fleetform.solving.engine.restricted_master import DualBound, Relaxation
from fleetform.solving.engine.tree import Branching
from fleetform.solving.proof import NO_SOLUTION, Bounds, rounded_up
from fleetform.solving.time_shares import share_of

# The first core has so many columns per request, and each later one so many times those of the last.
_CORE_PER_REQUEST = 5
_CORE_GROWTH = 3
# With no more columns per request than this, a core is left to the solver without polishing.
_EASY_CORE = 2
_MOST_CUT_ROUNDS = 30
# With more requests or fractional columns than these, branching would have too many gaps to close at once.
_MOST_TO_BRANCH_ON, _MOST_FRACTIONAL = 1000, 300
# Cutting stops when a round closes less than this share of what the rounds so far have closed. Branching cuts too.
_STALL, _STALL_BEFORE_BRANCHING = 0.001, 0.02
# No solver is given a core of more columns.
LARGEST_CORE = 2_000_000
# While the LP pays for strain that it could avoid, the price is raised by this factor, at most so often.
STIFFENING, MOST_STIFFENINGS = 100.0, 3
# With no other costs, a bound above this shows that no solution is free of strain.
SURE_STRAIN = 1e-6


class Reduction:
    """The LP stays warm from one target to the next. With `plain` there is none, and the solver gets every column.

    spares_solver: the solver gets only what the LP and its branch and bound leave unproved.
    """

    def __init__(
        self,
        master: Master,
        side: Side,
        start: Ints,
        deadline: float,
        *,
        plain: bool = False,
        spares_solver: bool = False,
    ) -> None:
        self._spares_solver = spares_solver
        self._may_branch = spares_solver and master.requests <= _MOST_TO_BRANCH_ON
        self._master = master
        has_lp = not plain and len(master.columns.cost)
        self.lp = Relaxation(master, side, start, deadline, perturbs=not self._may_branch) if has_lp else None

    def minimise(
        self, target: Target, deadline: float, write_model: Path | None = None, is_tight: bool = False
    ) -> Bounds:
        """Solve ever larger cores, until the bound proves the best solution or something stops us.

        The answer's `cost` is a bound on the target's value over all columns, and infinite if there is no solution.
        """
        dual = self.relax(target, deadline, is_tight and self._spares_solver)
        bound = self.branch(target, dual, deadline)
        target.note_bound(bound)
        size = _CORE_PER_REQUEST * max(self._master.requests, 1)
        if bound == math.inf:
            if write_model:
                target.write(Core(target.best, dual.cuts), write_model)
            return NO_SOLUTION
        if self._spares_solver and bound >= target.enough(target.best):
            return Bounds(rounded_up(bound, target.whole))
        while True:
            overdue = expired(deadline)
            if overdue and not write_model:
                return Bounds(rounded_up(bound, target.whole), stopped_by="time_limit")
            start = target.best
            columns, bound_outside = self._core(target, dual, size)
            if self.lp and len(columns) > LARGEST_CORE:
                return Bounds(rounded_up(bound, target.whole), stopped_by="model_size")
            if write_model:
                target.write(Core(columns, dual.cuts), write_model)
            core = Core(columns, dual.cuts, bound_outside)
            inside = Bounds(stopped_by="time_limit") if overdue else target.solve(core, deadline)
            bound = max(bound, min(inside.cost, bound_outside))
            target.note_bound(bound)

            enough = target.enough(target.best)
            # With no column left that could matter, and no better solution, another round would end the same way.
            nothing_to_add = bound_outside >= enough and target.best is start
            if bound >= enough or inside.stopped_by or nothing_to_add:
                return Bounds(rounded_up(bound, target.whole), stopped_by=inside.stopped_by)
            size *= _CORE_GROWTH

    def branch(self, target: Target, dual: DualBound, deadline: float) -> float:
        """The bound after a branch and bound, where that has a chance and there is a solution to beat."""
        enough = target.enough(target.best)
        if not dual.bound < enough < math.inf or expired(deadline) or not (leeway := self.leeway(target, dual)):
            return dual.bound
        assert self.lp
        step("Branching")
        dual = max(self.lp.dual_bound(enough - dual.bound), dual, key=lambda some: some.bound)
        return max(dual.bound, Branching(target, dual, leeway, share_of(deadline, time_shares.BRANCHING)).run())

    def seek(self, target: Target, dual: DualBound, deadline: float) -> None:
        """Offer the target a solution near the LP's."""
        lp = self.lp
        assert lp
        leeway = self.leeway(target, dual)
        if leeway and (chosen := patched(self._master, target.side, lp, leeway, deadline)) is not None:
            target.offer(chosen)
            if target.merit(chosen) < math.inf:
                return
        target.offer(lp.rounded() if lp.crowded else lp.dive(deadline))

    def leeway(self, target: Target, dual: DualBound) -> Leeway | None:
        """The target's, if the solver is to be spared and the LP is fit to branch on."""
        if not self._may_branch or not self.lp:
            return None
        return target.leeway(dual.bound) if len(self.lp.fractional_part()[0]) <= _MOST_FRACTIONAL else None

    def relax(self, target: Target, deadline: float, is_tight: bool = False) -> DualBound:
        """The LP's bound after cuts. The solutions found on the way are offered to the target.

        is_tight: the LP has just been cut, and has dived, for the same side.
        """
        master, lp = self._master, self.lp
        if not lp:
            return DualBound.none(master)
        dual = lp.dual_bound() if is_tight else self.tighten(target, deadline)
        if lp.overstrained and dual.bound < target.enough(target.best):
            if not self.remove_strain(target):
                return dual._replace(bound=math.inf)
            dual = max(self.tighten(target, deadline), dual, key=lambda some: some.bound)
        if dual.bound >= target.enough(target.best):
            return dual
        if not expired(deadline):
            # The columns that could still matter need their exact reduced costs, with the cuts counted in.
            dual = max(lp.dual_bound(target.enough(target.best) - dual.bound), dual, key=lambda some: some.bound)
        if not is_tight:
            self.seek(target, dual, share_of(deadline, time_shares.DIVING))

        # Neighbourhoods gain little under rows that span them all. The solver does better, unless the LP is crowded.
        any_solution_will_do = target.side.coupling > 0 and not lp.crowded

        def ready_for_the_solver(chosen: Ints) -> bool:
            enough = target.enough(chosen)
            if any_solution_will_do:
                return enough < math.inf
            return bool(np.count_nonzero(dual.reduced < enough - dual.bound) <= _EASY_CORE * master.requests)

        is_large = master.requests > 2 * NEIGHBOURHOOD_REQUESTS
        worth_polishing = is_large and not self.leeway(target, dual) and not expired(deadline)
        if worth_polishing and target.merit(target.best) < math.inf and not ready_for_the_solver(target.best):
            step("Improving the solution part by part")
            share = time_shares.REPAIRING if any_solution_will_do else time_shares.POLISHING
            target.offer(
                polish(target.for_polishing(dual), dual.reduced, ready_for_the_solver, share_of(deadline, share))
            )
        return dual

    def tighten(self, target: Target, deadline: float) -> DualBound:
        """Cut until the best solution is proved, the LP is seen to be overstrained, or the bound stalls."""
        step("Pricing and cutting")
        lp = self.lp
        assert lp
        deadline = share_of(deadline, time_shares.CUTTING)
        lp.aim_at(target.side)
        dual = lp.dual_bound()
        first = dual.bound
        enough = target.enough(target.best)
        for _ in range(_MOST_CUT_ROUNDS):
            target.note_bound(dual.bound)
            if dual.bound >= enough or lp.overstrained or expired(deadline) or not lp.cut():
                break
            before = dual.bound
            dual = max(lp.dual_bound(), dual, key=lambda some: some.bound)
            stall = _STALL_BEFORE_BRANCHING if self.leeway(target, dual) else _STALL
            if dual.bound - before <= stall * (dual.bound - first):
                break
        return dual

    def remove_strain(self, target: Target) -> bool:
        """Raise the price of strain until the LP does without. False if it is proved that no solution can."""
        assert self.lp
        if not self.lp.overstrained:
            return True
        side = stiffened(self.lp, target.side, may_be_infeasible=target.enough(target.best) == math.inf)
        target.side = side or target.side
        return side is not None

    def _core(self, target: Target, dual: DualBound, size: int) -> tuple[Ints, float]:
        """The columns that could matter, with the best solution's; and a bound on the solutions with others.

        If they would not even fit the next round, this one takes only the `size` most promising.
        """
        if not self.lp:
            return np.arange(len(dual.reduced)), math.inf
        inside = dual.reduced < target.enough(target.best) - dual.bound
        if np.count_nonzero(inside) > _CORE_GROWTH * size:
            candidates = np.flatnonzero(inside)
            order = np.lexsort((self._master.columns.cost[candidates], dual.reduced[candidates].round(6)))
            inside[candidates[order[size:]]] = False
        inside[target.best] = True
        bound_outside = math.inf if inside.all() else dual.bound + dual.reduced.min(where=~inside, initial=math.inf)
        return np.flatnonzero(inside), bound_outside


def stiffened(lp: Relaxation, side: Side, may_be_infeasible: bool) -> Side | None:
    """The side at a price of strain that the overstrained LP no longer pays; None if no solution can do without."""
    if may_be_infeasible:
        # Without costs every solution has the value 0, so a bound above that rules them all out (Farkas's lemma).
        lp.aim_at(side.without_costs())
        if lp.dual_bound().bound > SURE_STRAIN:
            return None
    for _ in range(MOST_STIFFENINGS):
        side = side.stiffer(STIFFENING)
        if not lp.aim_at(side) or not lp.overstrained:
            break
    return side
