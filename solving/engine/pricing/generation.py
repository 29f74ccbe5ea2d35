"""Column generation: the one loop that prices routes into the pool, for any model and any pricer.

Each stage of the pricer runs until the LP is near the Lagrangian value of the routes that the stage finds. For the
exact stage, that value is a bound. Subset-row cuts then raise it, round by round, if the pricer can price them.

Where the LP itself is wanted, the same loop runs once more, unstabilised, until no route is left to enter. The duals at
which the Lagrangian bound then meets the LP's value are optimal over all routes.
"""

import logging
import math
import time
from typing import Any, NamedTuple

import numpy as np

from fleetform.clock import expired, interrupted, seconds_left
from fleetform.heuristics.labelling.backward.space import MOST_CUTS
from fleetform.jit import Floats, Ints
from fleetform.progress import step
from fleetform.solving.engine.branching.restrictions import Restrictions
from fleetform.solving.engine.lp.artificials import Change, LpOutcome, without_artificials
from fleetform.solving.engine.lp.cuts import CutFamily, Cuts
from fleetform.solving.engine.lp.duals import Duals
from fleetform.solving.engine.lp.linking_rows import LinkingRows
from fleetform.solving.engine.lp.restricted_master import INTEGRAL, RestrictedMaster
from fleetform.solving.engine.model import PricedModel
from fleetform.solving.engine.params import EngineParams
from fleetform.solving.engine.pricing.pricer import (
    EXACT,
    DualPrices,
    PairPrice,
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
_LEAST_AT_STAKE = 0.01
# Under a box, the LP's value may be off by so much of itself.
_LP_ACCURACY = 2e-6
# A route that breaks a decision pays so many times what any in the pool would gain by that.
_PENALTY_MARGIN = 1.5


class BestDuals(NamedTuple):
    """Duals of the linking rows, and their Lagrangian bound over all routes."""

    rows: Floats
    bound: float


class PricedNode(NamedTuple):
    """The solutions within some restrictions, and where their column generation begins: at a parent's end, if any."""

    restrictions: Restrictions = Restrictions()
    sunk: float = 0.0  # a part of every solution's value that no request's dual has a share in
    elsewhere: float = math.inf  # a bound on the solutions outside the node
    to_the_optimum: bool = False  # the LP itself is wanted, so there is no stabilisation, cutoff or tolerance
    bound: float = -math.inf
    centre: Floats | None = None  # the requests' duals
    cuts: Cuts | None = None
    columns: Ints = np.empty(0, dtype=np.int64)

    def at_stake(self, value: float) -> float:
        """The part of a value by which tolerances and the box are measured."""
        return max(abs(value - self.sunk), _LEAST_AT_STAKE * abs(value))


WHOLE = PricedNode()


class Generated(NamedTuple):
    bounds: Bounds
    duals: BestDuals | None
    lp: RestrictedMaster  # as it was solved last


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
    return Generated(Bounds(best.bound, stopped_by=runs[-1].stopped_by, proved_by="lp"), best.duals, runs[-1].lp)


class _Generation:
    """One run of the loop, on the node's rows after a `change` to their costs.

    `bound` is the best so far. The `duals` give it, unless it is the parent's.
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
        self.duals: BestDuals | None = None
        self.stopped_by: str | None = None
        self._model = model
        self._pricer = pricer
        self._change = change
        self._params = params
        self._deadline = deadline
        self._node = node
        self._start = model.incumbent
        # The share of its limit that the last exact search took, and the last before any cut of this run.
        self._memory = self._memory_before_cuts = 0.0
        self._is_nearly_proved = False
        # The stability centre: the duals with the best Lagrangian value that the present stage knows of.
        self._centre: Duals | None = None
        self._at_the_centre = -math.inf
        self._follow_the_pool()

        stabilisation = pricer.stabilisation if self.has_costs and not node.to_the_optimum else Stabilisation.NONE
        self._box = None
        if stabilisation is Stabilisation.BOX:
            self._box = Box(node.at_stake(model.worth()), pricer.trip_times(), params.box)
            if node.centre is not None:
                self._box.move(node.centre, params.priced_tree.first_width)
        start = np.union1d(self._start, node.columns[~self._barred[node.columns]])
        self.lp = RestrictedMaster(model.master, self._boxed_rows(), start, params, deadline)
        self.lp.central = stabilisation is not Stabilisation.NONE
        if node.cuts:
            self.lp.add_cuts(node.cuts)
        self._bar()

    def run(self) -> LpOutcome:
        params = self._params.generation
        is_root = self._node.centre is None
        until_a_bound = share_of(self._deadline, params.share_before_a_bound)
        before = -math.inf
        for rounds_left in reversed(range(params.most_cut_rounds if is_root else self._params.priced_tree.cut_rounds)):
            if not self._solve_lp():
                break
            is_first = is_root and before == -math.inf
            for stage in [stage for stage in self._pricer.stages if is_first or stage.after_cuts]:
                if self._is_proved() or not self._run_stage(stage, until_a_bound):
                    return LpOutcome(self.bound, uses_artificials=False)
            if self._is_proved():
                return LpOutcome(self.bound, uses_artificials=False)
            self._memory_before_cuts = self._memory_before_cuts or self._memory
            if not rounds_left or self._uses_artificials() or self._is_time_to_branch(before):
                break
            before = self.lp.value
            if not self._cut():
                break
        self.stopped_by = "time_limit" if expired(self._deadline) else "bound_stalled"
        return LpOutcome(self.bound, self._uses_artificials() and not expired(self._deadline))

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
        """Whether the bound proves the incumbent, once the LP's solution has been rounded and offered."""
        self._model.offer(self.lp.rounded())
        return self.bound >= self.cutoff()

    def _uses_artificials(self) -> bool:
        """Whether the LP breaks one of the model's rows. The box's variables, which come last, do not count."""
        values = self.lp.linking_values[: len(self._rows.cost)][self._rows.big_m > 0]
        return bool(values.sum() > (self._params.box.binding if self.lp.central else INTEGRAL))

    def _cut(self) -> bool:
        if PricerFeature.CUTS not in self._pricer.features or not self.has_costs:
            return False
        room = min(self._params.generation.cuts_per_round, MOST_CUTS - len(self._broken) - self.lp.binding_cuts)
        return room > 0 and self.lp.separate(CutFamily.subset_rows(self._model.master.requests, room))

    def _run_stage(self, stage: Stage, until_a_bound: float) -> bool:
        """Run one stage of the pricer to its end. False if the generation cannot go on."""
        if self.bound > -math.inf or self._node.to_the_optimum:
            return self._converge(stage, self._deadline)
        if stage.beam != EXACT:
            # Time must remain for a first bound, so the next stage takes over from one that is slow.
            self._converge(stage, share_of(until_a_bound, self._params.generation.share_of_a_stage))
            return True
        return (self._pricer.is_within_reach or self._scale_up(stage)) and self._converge(stage, self._deadline)

    def _converge(self, stage: Stage, deadline: float) -> bool:
        """Price routes in until this stage has little more to give. False if it was cut short."""
        cutoff = self.cutoff()
        # A wider beam finds better routes, so it gives a lower value at the same duals.
        self._at_the_centre = -math.inf
        idle = 0
        while idle < self._params.generation.patience:
            duals = self._duals()
            is_early = self.bound == -math.inf
            used = self.lp.support()[
                : self._model.master.requests if is_early else self._params.generation.later_nearby
            ]
            priced = self._search(duals, stage, used, deadline)
            if priced is None:
                return False
            if self.bound >= cutoff:
                return True
            value = self.lp.value
            is_boxed_in = self._box is not None and self._box.binds(self.lp.linking_values)
            entering = self._add(priced.routes)

            # Once the LP itself would prove the incumbent, no tolerance may keep the bound from following it.
            self._is_nearly_proved = stage.beam == EXACT and value >= cutoff - _LP_ACCURACY * abs(value)
            is_exact = self._node.to_the_optimum or self._is_nearly_proved
            tolerance = (0 if is_exact else stage.tolerance * self._node.at_stake(value)) + 1e-6
            rise = self._update_the_centre(duals, priced, is_boxed_in)
            _log.debug("Beam %s: the LP has %.2f, and the Lagrangian %.2f", stage.beam, value, self._at_the_centre)
            gap = cutoff - value if cutoff < math.inf else 0.0
            is_near = value - self._at_the_centre <= max(tolerance, stage.of_the_gap * gap)
            if self._box and is_near and is_boxed_in:
                self._box.widen(times=2)
            held = len(self.lp.active)
            if not self._solve_lp(entering):
                self.stopped_by = "time_limit" if expired(self._deadline) else "bound_stalled"
                return False

            may_yet_be_exact = stage.beam == EXACT and not priced.is_exact and priced.has_learnt
            if self._node.to_the_optimum:
                # So close to the optimum, a route may look new by rounding alone. The LP then does not take it in.
                is_stuck = len(self.lp.active) == held and not priced.has_learnt
            else:
                is_stuck = not self._box and not len(entering)
            if (is_near or is_stuck) and not is_boxed_in and not may_yet_be_exact:
                return True
            noise = 0.0 if self._is_nearly_proved else _LP_ACCURACY * (1 + abs(value))
            has_moved = max(rise, abs(self.lp.value - value) - noise) > _A_MOVE * tolerance
            # Without a box each search adds new routes, so the loop ends by itself.
            idle = 0 if has_moved or priced.has_learnt or not self._box else idle + 1
        return True

    def _update_the_centre(self, duals: Duals, priced: Priced[Any], is_boxed_in: bool) -> float:
        """Move the centre to these duals if their Lagrangian value is the better. Returns by how much it is."""
        value = self._lagrangian(duals, priced.least)
        if self._centre:
            # The routes found since may show that the centre is worse than it seemed.
            self._at_the_centre = min(self._at_the_centre, self._lagrangian(self._centre, np.inf))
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
        duals = self._centre or self._duals()
        scaling = DualScaling(self._params.scaling)
        while (scale := scaling.next_scale(seconds_left(self._deadline))) is not None:
            started = time.perf_counter()
            scaled = duals.scaled(scale, self._rows) if scale < 1 else duals
            # Until one has ended nothing tells how long a search takes, so time must remain for a lower scale.
            until = (
                self._deadline if self.bound > -math.inf else share_of(self._deadline, self._params.scaling.of_the_time)
            )
            priced = self._search(scaled, exact, self._start[:0], until)
            if priced is None and not expired(self._deadline):
                scaling.note_too_large(scale)
            elif priced is None or scale == 1:
                return priced is not None
            else:
                _log.debug("At %.3f of the duals: %.1f s", scale, time.perf_counter() - started)
                scaling.note(scale, priced.memory, time.perf_counter() - started)
        self.stopped_by = self.stopped_by or scaling.stopped_by
        return False

    def _search(self, duals: Duals, stage: Stage, used: Ints, deadline: float) -> Priced[Any] | None:
        """Run the pricer. An exact search that ends raises the bound."""
        model = self._model
        prices = DualPrices.of(duals, model.master, self._rows)._replace(pairs=self._pair_prices(duals))
        priced = self._pricer.price(prices, stage, model.routes_of(used), deadline)
        self.stopped_by = None if priced else self._pricer.stopped_by
        if priced and stage.beam == EXACT:
            self._memory = priced.memory
        if priced and priced.is_exact and (bound := self._lagrangian(duals, priced.least)) > self.bound:
            self.bound = bound
            self.duals = BestDuals(duals.rows, bound)
            if self.has_costs:
                step(f"{model.title}: no plan is below {min(bound, self._node.elsewhere):,.2f}")
                model.show(min(bound, self._node.elsewhere), math.inf)
        return priced

    def _pair_prices(self, duals: Duals) -> tuple[PairPrice, ...]:
        """Penalties at which no barred route of the pool pays. Any would do for a bound, but a high one is slow."""
        pairs = self._node.restrictions.pairs
        if not pairs:
            return ()
        reduced = duals.reduced(self._model.master, self._rows)
        penalties = _PENALTY_MARGIN * np.where(self._broken, -reduced, 0).max(axis=1, initial=0)
        return tuple(
            PairPrice(candidate[:2], is_yes, penalty)
            for (candidate, is_yes), penalty in zip(pairs, penalties.tolist(), strict=True)
        )

    def _lagrangian(self, duals: Duals, least: Floats | float) -> float:
        """The Lagrangian value over the pool, and further routes with these least reduced costs."""
        master = self._model.master
        in_the_pool = duals.least_reduced(master, self._rows, self._barred)
        return duals.bound(master, self._rows, np.minimum(least, in_the_pool))

    def _duals(self) -> Duals:
        dual = self.lp.dual_bound()
        if dual.bound == -math.inf and self.lp.central:
            # For a variable without a bound, rough duals will not do.
            self.lp.central = False
            self._solve_lp()
            dual = self.lp.dual_bound()
        return dual.duals

    def _add(self, routes: Any) -> Ints:
        """Put the routes into the pool, and return their columns."""
        positions = self._model.add(routes)
        master = self._model.master
        self._follow_the_pool()
        self._start = positions[self._start]
        self.lp.change_master(master, positions)
        self._bar()
        enters = ~self._barred
        enters[positions] = False
        return np.flatnonzero(enters)

    def _follow_the_pool(self) -> None:
        model, restrictions = self._model, self._node.restrictions
        self._rows = self._change(restrictions.applied_to(model.rows, model.master))
        self._broken = restrictions.broken_by(model.master)
        self._barred = np.asarray(self._broken.any(axis=0))

    def _bar(self) -> None:
        if len(self._broken):
            self.lp.bar(self._barred)

    def _solve_lp(self, entering: Ints | None = None) -> bool:
        """Solve the LP over the whole pool; or under a box, where the duals move little, with one run."""
        self.lp.change_rows(self._boxed_rows())
        if self._box:
            entering = self._start[:0] if entering is None else entering
            return self.lp.exchange_columns(entering, self._start, self._is_nearly_proved)
        return self.lp.optimise()

    def _boxed_rows(self) -> LinkingRows:
        has_own_penalty = ~np.isnan(self._model.master.own_penalties)
        return self._box.around(self._rows, has_own_penalty) if self._box else self._rows
