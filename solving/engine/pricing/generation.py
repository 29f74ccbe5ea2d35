"""Column generation: the one loop that prices routes into the pool, for any model and any pricer.

Each stage of the pricer runs until the LP is near the Lagrangian value of the routes that the stage finds. For the
exact stage, that value is a bound. Subset-row cuts then raise it, round by round, if the pricer can price them.
Once the bound is near the incumbent, reduced-cost fixing removes the arcs that no better solution can use.

Where the LP itself is wanted, the same loop runs once more, unstabilised, until no route is left to enter. The duals at
which the Lagrangian bound then meets the LP's value are optimal over all routes.
"""

import logging
import math
import time
from typing import Any, NamedTuple

import numpy as np

from fleetform.clock import expired, interrupted, seconds_left
from fleetform.jit import Floats, Ints
from fleetform.progress import step
from fleetform.solving.engine.lp.artificials import Change, LpOutcome, without_artificials
from fleetform.solving.engine.lp.duals import Duals
from fleetform.solving.engine.lp.linking_rows import LinkingRows
from fleetform.solving.engine.lp.restricted_master import RestrictedMaster
from fleetform.solving.engine.lp.submaster import Usage
from fleetform.solving.engine.model import PricedModel
from fleetform.solving.engine.params import EngineParams
from fleetform.solving.engine.pricing.node import WHOLE, FixedArcs, PricedNode
from fleetform.solving.engine.pricing.priced_master import PricedMaster
from fleetform.solving.engine.pricing.pricer import (
    EXACT,
    Priced,
    Pricer,
    PricerFeature,
    Stabilisation,
    Stage,
)
from fleetform.solving.engine.pricing.stabilisation import Box, DualScaling
from fleetform.solving.proof import NO_SOLUTION, Bounds
from fleetform.solving.time_shares import share_of

_log = logging.getLogger("fleetform.solve")

# The LP or the Lagrangian value has moved if it has changed by this much of a stage's tolerance.
_A_MOVE = 0.1
# Under a box, the LP's value may be off by so much of itself.
_LP_ACCURACY = 2e-6
# Arcs are kept for a little more than the gap, so that no rounding leaves the bound on the others below the cutoff.
_GAP_MARGIN = 1.01
_NO_COLUMNS = np.empty(0, dtype=np.int64)


class BestDuals(NamedTuple):
    """Duals of the linking rows, and their Lagrangian bound over all routes."""

    rows: Floats
    bound: float


class Generated(NamedTuple):
    bounds: Bounds
    duals: BestDuals | None
    lp: RestrictedMaster  # as it was solved last
    arcs: FixedArcs = FixedArcs()
    listed: Any = None  # routes, of which a solution of the node below `arcs.outside` needs no others


def own_deadline(deadline: float, requests: int, params: EngineParams) -> float:
    """The deadline if there is one, and else one of our own, so that a large instance does not take days."""
    if deadline < math.inf:
        return deadline
    own = params.generation
    return time.perf_counter() + min(own.own_seconds + own.own_seconds_per_request * requests, own.most_own_seconds)


def as_stalled(stopped_by: str | None, deadline: float) -> str | None:
    """The cause to report of a run on `own_deadline`: without a limit of the user's, it is not the time limit."""
    is_own_limit = stopped_by == "time_limit" and deadline == math.inf and not interrupted()
    return "bound_stalled" if is_own_limit else stopped_by


def generate(
    model: PricedModel[Any], pricer: Pricer[Any], params: EngineParams, deadline: float, node: PricedNode = WHOLE
) -> Generated:
    """Price routes into the model's pool, within its `pricing`. The bounds hold over all routes, within the node."""
    runs: list[_Generation] = []

    def solve(change: Change) -> LpOutcome:
        runs.append(_Generation(model, pricer, change, params, deadline, node))
        return runs[-1].run()

    outcome = solve(lambda rows: rows)
    is_open = outcome.uses_artificials and outcome.bound < runs[0].cutoff()
    if is_open and not without_artificials(solve, model.cutoff() == math.inf, params.lp):
        return Generated(NO_SOLUTION, None, runs[-1].lp)
    best = max((run for run in runs if run.has_costs), key=lambda run: run.bound)
    bounds = Bounds(min(best.bound, best.arcs.outside), stopped_by=runs[-1].stopped_by, proved_by="lp")
    duals = BestDuals(best.duals.rows, best.bound) if best.duals else None
    return Generated(bounds, duals, runs[-1].lp, best.arcs, best.listed)


class _Generation:
    """One run of the loop, on the node's rows after a `change` to their costs.

    `bound` is the best so far. The `duals` give it, unless it is the parent's. It holds within the `arcs`.
    """

    def __init__(
        self,
        model: PricedModel[Any],
        pricer: Pricer[Any],
        change: Change,
        params: EngineParams,
        deadline: float,
        node: PricedNode,
    ) -> None:
        self.has_costs = change is not LinkingRows.without_costs
        self.bound = node.bound if self.has_costs else -math.inf
        self.duals: Duals | None = None
        self.stopped_by: str | None = None
        self.arcs = node.arcs
        self.listed: Any = None
        self._model = model
        self._pricer = pricer
        self._params = params
        self._deadline = deadline
        self._node = node
        # The share of its limit that the last exact search took, and the last before any cut of this run.
        self._memory = self._memory_before_cuts = 0.0
        self._has_priced = False
        # The stability centre: the duals with the best Lagrangian value that the present stage knows of.
        self._centre: Duals | None = None
        self._at_the_centre = -math.inf

        stabilisation = pricer.stabilisation if self.has_costs and not node.to_the_optimum else Stabilisation.NONE
        self._box = None
        if stabilisation is Stabilisation.BOX:
            self._box = Box(node.at_stake(model.worth()), pricer.trip_times(), params.box)
            if node.centre is not None:
                self._box.move(node.centre, params.priced_tree.first_width)
        self._master = PricedMaster(model, node, change, self._box, params, deadline)
        self.lp = self._master.lp
        self.lp.central = stabilisation is not Stabilisation.NONE

    def run(self) -> LpOutcome:
        """Price, and bound. At the root, rounds of cuts and a new bound follow in turns; elsewhere they come first."""
        params = self._params.generation
        is_root = self._node.centre is None
        until_a_bound = share_of(self._deadline, params.share_before_a_bound)
        goes_on = self._solve_lp()
        if goes_on and not is_root and not self._node.to_the_optimum:
            self._follow_roughly()
            self._cut_in_rounds(self._params.priced_tree.cut_rounds)
        rounds_left = params.most_cut_rounds if is_root else 0
        before = -math.inf
        while goes_on:
            is_first = is_root and before == -math.inf
            for stage in [stage for stage in self._pricer.stages if is_first or stage.after_cuts]:
                if self._is_proved() or not self._run_stage(stage, until_a_bound):
                    return LpOutcome(self.bound, uses_artificials=False)
            if self._is_proved():
                return LpOutcome(self.bound, uses_artificials=False)
            self._memory_before_cuts = self._memory_before_cuts or self._memory
            self._fix_arcs()
            if self.listed is not None:
                break
            if self._is_time_to_branch(before):
                if is_root and not self._follow_closely():
                    return LpOutcome(self.bound, uses_artificials=False)
                break
            before = self.lp.value
            goes_on = self._cut_in_rounds(min(rounds_left, params.cut_rounds_per_bound))
            rounds_left -= params.cut_rounds_per_bound
        self.stopped_by = "time_limit" if expired(self._deadline) else "bound_stalled"
        return LpOutcome(self.bound, self._master.uses_artificials() and not expired(self._deadline))

    def _cut_in_rounds(self, rounds: int) -> bool:
        """Cut so often, unless the LP reaches the cutoff before. False if there was no cut, or the LP has failed."""
        if PricerFeature.CUTS not in self._pricer.features or not self.has_costs:
            return False
        for done in range(rounds):
            if done:
                self._follow_roughly()
            if self._master.uses_artificials() or (self.lp.value >= self.cutoff() and done) or not self._master.cut():
                return done > 0
            if not self._solve_lp():
                return False
        return rounds > 0

    def _follow_roughly(self) -> None:
        """Price with the quickest search until the LP falls little more. That is enough to find the next cuts by."""
        self._converge(next(stage for stage in self._pricer.stages if stage.after_cuts), self._deadline, roughly=True)

    def _follow_closely(self) -> bool:
        """Where searches are slow a tree gets few nodes, so the root's bound may be the last. False if cut short."""
        params = self._params.priced_tree
        closely = self._pricer.stages[-1]._replace(of_the_gap=params.last_of_the_gap)
        return self._memory <= params.most_memory or self._converge(closely, self._deadline)

    def _is_time_to_branch(self, before: float) -> bool:
        """Whether there is a tree, and the last round of cuts has gained little or has made the search slow."""
        if self._node.restrictions.counted is None or self.cutoff() == math.inf:
            return False
        params = self._params.priced_tree
        has_stalled = before > -math.inf and self.lp.value - before < params.stall * (self.cutoff() - before)
        return has_stalled or self._memory > max(params.most_memory, params.most_growth * self._memory_before_cuts)

    def cutoff(self) -> float:
        return self._model.cutoff() if self.has_costs and not self._node.to_the_optimum else math.inf

    def _is_proved(self) -> bool:
        """Whether the bound proves the incumbent, once the model has been offered the LP's solution."""
        self._model.offer(self.lp.rounded())
        if self.has_costs and self._has_priced and not self._master.uses_artificials():
            self._model.note_fractions(Usage(*self.lp.used()))
        return self.bound >= self.cutoff()

    def _run_stage(self, stage: Stage, until_a_bound: float) -> bool:
        """Run one stage of the pricer to its end. False if the generation cannot go on."""
        if self.bound > -math.inf or self._node.to_the_optimum:
            return self._converge(stage, self._deadline)
        if stage.beam != EXACT:
            # Time must remain for a first bound, so the next stage takes over from one that is slow.
            self._converge(stage, share_of(until_a_bound, self._params.generation.share_of_a_stage))
            return True
        return (self._pricer.is_within_reach or self._scale_up(stage)) and self._converge(stage, self._deadline)

    def _converge(self, stage: Stage, deadline: float, *, roughly: bool = False) -> bool:
        """Price routes in until this stage has little more to give. False if it was cut short."""
        cutoff = self.cutoff()
        # A wider beam finds better routes, so it gives a lower value at the same duals.
        self._at_the_centre = -math.inf
        idle = 0
        while idle < self._params.generation.patience:
            duals = self._master.duals()
            is_early = self.bound == -math.inf
            nearby = self._model.master.requests if is_early else self._params.generation.later_nearby
            used = self.lp.support()[:nearby]
            searched = self._poor_by_a_beam(duals, stage, deadline) or self._search(duals, stage, used, deadline)
            if not searched:
                return False
            priced, lagrangian = searched
            if self.bound >= cutoff:
                return True
            value = self.lp.value
            is_boxed_in = self._box is not None and self._box.binds(self.lp.linking_values)
            entering = self._master.add(priced.routes)

            # Once the LP itself would prove the incumbent, no tolerance may keep the bound from following it.
            is_nearly_proved = stage.beam == EXACT and value >= cutoff - _LP_ACCURACY * abs(value)
            is_exact = self._node.to_the_optimum or is_nearly_proved
            tolerance = (0 if is_exact else stage.tolerance * self._node.at_stake(value)) + 1e-6
            rise = self._update_the_centre(duals, lagrangian, priced.is_exact, is_boxed_in)
            _log.debug("Beam %s: the LP has %.8g, and the Lagrangian %.8g", stage.beam, value, self._at_the_centre)
            gap = cutoff - value if cutoff < math.inf else 0.0
            is_near = value - self._at_the_centre <= max(tolerance, stage.of_the_gap * gap)
            if self._box and is_near and is_boxed_in:
                self._box.widen(times=2)
            held = len(self.lp.active)
            if not self._solve_lp(entering):
                self.stopped_by = "time_limit" if expired(self._deadline) else "bound_stalled"
                return False

            if roughly and abs(self.lp.value - value) <= max(tolerance, self._params.generation.rough * gap):
                return True
            may_yet_be_exact = stage.beam == EXACT and not priced.is_exact and priced.has_learnt
            if self._node.to_the_optimum:
                # So close to the optimum, a route may look new by rounding alone. The LP then does not take it in.
                is_stuck = len(self.lp.active) == held and not priced.has_learnt
            else:
                is_stuck = not self._box and not len(entering)
            if (is_near or is_stuck) and not is_boxed_in and not may_yet_be_exact:
                return True
            noise = 0.0 if is_nearly_proved else _LP_ACCURACY * (1 + abs(value))
            has_moved = max(rise, abs(self.lp.value - value) - noise) > _A_MOVE * tolerance
            # Without a box each search adds new routes, so the loop ends by itself.
            idle = 0 if has_moved or priced.has_learnt or not self._box else idle + 1
        return True

    def _poor_by_a_beam(self, duals: Duals, stage: Stage, deadline: float) -> tuple[Priced[Any], float] | None:
        """What a beam finds, if that shows that an exact search at these duals would gain too little to be worth it."""
        beams = [other for other in self._pricer.stages if other.beam > EXACT and other.after_cuts]
        if stage.beam != EXACT or not beams or not self._box or self._at_the_centre == -math.inf:
            return None
        lacking = self.lp.value - self._at_the_centre
        searched = self._search(duals, beams[-1], _NO_COLUMNS, deadline) if lacking > 0 else None
        if not searched:
            return None
        is_poor = searched[1] < self._at_the_centre + self._params.generation.worth_a_search * lacking
        return (searched[0], -math.inf) if is_poor else None

    def _update_the_centre(self, duals: Duals, value: float, is_exact: bool, is_boxed_in: bool) -> float:
        """Move the centre to these duals if their Lagrangian value is the better. Returns by how much it is."""
        if self._centre and not is_exact and self._at_the_centre > -math.inf:
            # The routes found since may show that the centre is worse than it seemed.
            reduced = self._master.reduced(self._centre)
            self._at_the_centre = min(self._at_the_centre, self._master.lagrangian(self._centre, reduced, np.inf))
        if value <= self._at_the_centre:
            if self._box:
                self._box.narrow()
            return 0.0
        if self._box:
            if is_boxed_in and self._at_the_centre > -math.inf:
                self._box.widen()
            self._box.centre = duals.rows[: self._model.master.requests]
        rise = value - self._at_the_centre
        self._centre = duals
        self._at_the_centre = value
        return rise

    def _scale_up(self, exact: Stage) -> bool:
        """Search exactly at ever higher scales of the best duals so far. True if one at the full duals has ended."""
        duals = self._centre or self._master.duals()
        scaling = DualScaling(self._params.scaling)
        while (scale := scaling.next_scale(seconds_left(self._deadline))) is not None:
            started = time.perf_counter()
            scaled = duals.scaled(scale, self._master.rows) if scale < 1 else duals
            # Until one has ended nothing tells how long a search takes, so time must remain for a lower scale.
            until = (
                self._deadline if self.bound > -math.inf else share_of(self._deadline, self._params.scaling.of_the_time)
            )
            searched = self._search(scaled, exact, _NO_COLUMNS, until)
            if searched is None and not expired(self._deadline):
                scaling.note_too_large(scale)
            elif searched is None or scale == 1:
                return searched is not None
            else:
                _log.debug("At %.3f of the duals: %.1f s", scale, time.perf_counter() - started)
                scaling.note(scale, searched[0].memory, time.perf_counter() - started)
        self.stopped_by = self.stopped_by or scaling.stopped_by
        return False

    def _search(self, duals: Duals, stage: Stage, used: Ints, deadline: float) -> tuple[Priced[Any], float] | None:
        """Run the pricer, and work out the Lagrangian value of what it finds. If it is exact, that is a bound."""
        model = self._model
        reduced = self._master.reduced(duals)
        priced = self._pricer.price(
            self._master.prices(duals, reduced, self.arcs), stage, model.routes_of(used), deadline
        )
        self.stopped_by = None if priced else self._pricer.stopped_by
        if not priced:
            return None
        self._has_priced = True
        if stage.beam == EXACT:
            self._memory = priced.memory
        bound = self._master.lagrangian(duals, reduced, priced.least)
        if priced.is_exact and bound > self.bound:
            self.bound = bound
            self.duals = duals
            if self.has_costs:
                overall = min(bound, self._node.elsewhere, self.arcs.outside)
                step(f"{model.title}: no plan is below {overall:,.2f}")
                model.show(overall, math.inf)
        return priced, bound

    def _fix_arcs(self) -> None:
        """Remove the arcs that no better solution can use, if the gap has shrunk enough to try. List what is left.

        A solution is above the Lagrangian bound by at least as much as any of its routes is above its class's best.
        """
        params = self._params.arc_fixing
        cutoff = self.cutoff()
        gap = (cutoff - self.bound) * _GAP_MARGIN
        worth_trying = params.first_gap * self._node.at_stake(self.bound) / max(self._model.master.requests, 1)
        if PricerFeature.BRANCHES not in self._pricer.features or not self.duals:
            return
        if not 0 < gap < min(worth_trying, params.shrinking * self.arcs.gap):
            return
        reduced = self._master.reduced(self.duals)
        until = share_of(self._deadline, params.share)
        found = self._pricer.within(
            self._master.prices(self.duals, reduced, self.arcs), gap, self._node.most_listed, until
        )
        self.arcs = self.arcs._replace(gap=gap)
        if found and (outside := self._master.lagrangian(self.duals, reduced, found.least) + gap) >= cutoff:
            _log.debug("A gap of %.6g leaves %d arcs", gap, len(found.arcs))
            self.arcs = FixedArcs(found.arcs, min(outside, self.arcs.outside), gap)
            self.listed = found.routes if self._node.most_listed else None
            self._memory_before_cuts = 0.0

    def _solve_lp(self, entering: Ints | None = None) -> bool:
        # Once there is a bound, a box is narrow enough to steady the duals by itself. The warm simplex is then far
        # quicker than the interior method, and leaves the pricer no column of the pool to find again.
        if self._box and self.bound > -math.inf:
            self.lp.central = False
        return self._master.solve(entering)
