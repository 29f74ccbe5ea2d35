"""The root node: the LP over the whole pool, with its cuts and the solutions that are found from it."""

import math
from collections.abc import Callable

import numpy as np

from fleetform.clock import expired
from fleetform.jit import Ints
from fleetform.progress import step
from fleetform.solving.engine.branch_and_bound import BranchAndBound
from fleetform.solving.engine.first_order.packing import Packing
from fleetform.solving.engine.first_order.smoothed_lp import SmoothedLp
from fleetform.solving.engine.first_order.turns import Turns
from fleetform.solving.engine.lp.artificials import on_the_pool, without_artificials
from fleetform.solving.engine.lp.duals import DualBound
from fleetform.solving.engine.lp.restricted_master import RestrictedMaster
from fleetform.solving.engine.model import AbsoluteGap, MasterModel
from fleetform.solving.engine.params import EngineParams
from fleetform.solving.engine.primal.components import rounded_by_components
from fleetform.solving.engine.primal.diving import dive, is_crowded
from fleetform.solving.engine.primal.fix_and_optimise import fix_and_optimise
from fleetform.solving.time_shares import share_of


class Root:
    """One LP, which stays warm from one model to the next. All must have the same master, and rows of one shape."""

    def __init__(self, model: MasterModel, start: Ints, params: EngineParams, deadline: float) -> None:
        self._params = params
        self._may_branch = params.branches and model.master.requests <= params.tree.most_requests
        self._dived_for: MasterModel | None = None  # the model for which the LP was last cut, if it has dived since
        self._smoothed_for: MasterModel | None = None
        self._smoothed: DualBound | None = None  # what `smooth` has returned for that model
        perturbs = params.lp.perturbs_before_branching or not self._may_branch
        self.lp = RestrictedMaster(model.master, model.rows, start, params, deadline, perturbs)

    def solve(self, model: MasterModel, deadline: float, show: Callable[[float], None] = lambda _: None) -> DualBound:
        """Cut, dive and improve. Returns the bound on the pool; the solutions are offered to the model."""
        if model is self._dived_for:
            return self._solve_exactly(model, self.lp.dual_bound(), deadline, show)
        smoothed = self.smooth(model, deadline, show)
        if smoothed is None:
            return self._solve_exactly(model, self.cut(model, deadline, show), deadline, show)
        if smoothed.bound >= model.cutoff() or expired(deadline):
            return smoothed
        self.lp.add_cuts(smoothed.duals.cuts)
        return self._solve_exactly(model, self.cut(model, deadline, show), deadline, show).or_better(smoothed)

    def smooth(
        self, model: MasterModel, deadline: float, show: Callable[[float], None] = lambda _: None
    ) -> DualBound | None:
        """Give a large packing's LP its first columns from the smoothed one, once for each model.

        If the simplex is slow even then, the first-order method goes on to cuts and plans, and its bound is returned.
        """
        if self._smoothed_for is not model:
            self._smoothed_for = model
            self._smoothed = None
            if smoothed := self._slow_for_the_simplex(model, deadline):
                smoothed = smoothed.meeting_the_limit(deadline)
                self._smoothed = Turns(model, smoothed, self._params).run(deadline, show)
                self.lp.take_in(np.union1d(smoothed.core, model.incumbent))
        return self._smoothed

    def serve_more(self, model: MasterModel, deadline: float) -> bool:
        """Have the first-order method seek plans that reject fewer, if the simplex would be slow. True if it has."""
        smoothed = self._slow_for_the_simplex(model, deadline)
        if smoothed:
            Turns(model, smoothed, self._params).run(deadline, lambda _: None, until_all_are_served=True)
        return smoothed is not None

    def _slow_for_the_simplex(self, model: MasterModel, deadline: float) -> SmoothedLp | None:
        """Anneal a large packing, and let the LP begin on its core. Returns the smoothed LP, unless that goes well."""
        params = self._params.first_order
        master = model.master
        is_short = master.served(model.incumbent) < master.requests
        least_requests = params.least_requests * (params.if_vehicles_are_short if is_short else 1)
        is_large = len(master.columns.cost) >= params.least_columns and master.requests >= least_requests
        if not self._params.smooths or not is_large or expired(deadline):
            return None
        if (packing := Packing.of(master, model.rows)) is None:
            return None
        step("Solving the smoothed LP")
        smoothed = SmoothedLp(packing, model.incumbent, self._params)
        smoothed.anneal(deadline)
        self.lp.change_rows(model.rows)
        self.lp.take_in(smoothed.core)
        is_quick = self.lp.is_solved_within(params.free_steps + int(params.steps_per_request * master.requests))
        is_sparse = len(self.lp.fractional()) <= params.most_fractional and not is_crowded(self.lp, self._params.dive)
        return None if is_quick and is_sparse else smoothed

    def _solve_exactly(
        self, model: MasterModel, dual: DualBound, deadline: float, show: Callable[[float], None]
    ) -> DualBound:
        """Go on from the bound that the LP has after its cuts."""
        lp = self.lp
        has_dived = model is self._dived_for
        if lp.uses_artificials and dual.bound < model.cutoff():
            if not without_artificials(on_the_pool(lp), model.cutoff() == math.inf, self._params.lp):
                return dual.without_solution()
            dual = self._cut_on(model, deadline, show).or_better(dual)
        if dual.bound >= model.cutoff():
            return dual
        if not expired(deadline):
            dual = self._with_exact_reduced_costs(model, dual)
        if not has_dived:
            self.dive(model, dual, share_of(deadline, self._params.dive.share))
        self._improve(model, dual, deadline)
        return dual

    def cut(self, model: MasterModel, deadline: float, show: Callable[[float], None] = lambda _: None) -> DualBound:
        """Solve the model's LP. Cut until the incumbent is proved, the LP is seen to be infeasible, or it stalls."""
        step("Pricing and cutting")
        self._dived_for = None
        self.lp.change_rows(model.rows)
        return self._cut_on(model, deadline, show)

    def dive(self, model: MasterModel, dual: DualBound, deadline: float) -> None:
        """Offer the model a solution near the LP's."""
        lp = self.lp
        gap = self.gap_to_branch_on(model, dual)
        chosen = rounded_by_components(lp, gap, self._params, deadline) if gap else None
        if chosen is not None:
            model.offer(chosen)
        if chosen is None or math.inf in (model.value(chosen), model.cutoff(chosen)):
            model.offer(lp.rounded() if is_crowded(lp, self._params.dive) else dive(lp, self._params.dive, deadline))
        self._dived_for = None if expired(deadline) else model

    def branch(self, model: MasterModel, dual: DualBound, deadline: float) -> tuple[float, int]:
        """The bound on the pool and the number of nodes, where a tree has a chance and there is a solution to beat."""
        has_a_chance = -math.inf < dual.bound < model.cutoff() < math.inf and not expired(deadline)
        if not has_a_chance or (gap := self.gap_to_branch_on(model, dual)) is None:
            return dual.bound, 0
        step("Branching")
        dual = self._with_exact_reduced_costs(model, dual)
        tree = BranchAndBound(model, self.lp.rows, dual, gap, self._params, share_of(deadline, self._params.tree.share))
        return max(dual.bound, tree.run()), tree.nodes

    def gap_to_branch_on(self, model: MasterModel, dual: DualBound) -> AbsoluteGap | None:
        """The model's, if the LP is fit for our own tree."""
        if not self._may_branch or len(self.lp.fractional()) > self._params.tree.most_fractional:
            return None
        return model.absolute_gap(dual.bound)

    def _cut_on(self, model: MasterModel, deadline: float, show: Callable[[float], None]) -> DualBound:
        lp = self.lp
        params = self._params.cuts
        deadline = share_of(deadline, params.share)
        lp.optimise()
        dual = lp.dual_bound()
        first = dual.bound
        cutoff = model.cutoff()
        for _ in range(params.most_rounds):
            show(dual.bound)
            if dual.bound >= cutoff or lp.uses_artificials or expired(deadline) or not lp.cut():
                break
            before = dual.bound
            dual = lp.dual_bound().or_better(dual)
            stall = params.stall_before_branching if self.gap_to_branch_on(model, dual) else params.stall
            if dual.bound - before <= stall * (dual.bound - first):
                break
        return dual

    def _with_exact_reduced_costs(self, model: MasterModel, dual: DualBound) -> DualBound:
        """The columns that could still matter get their reduced costs with the cuts counted in."""
        return self.lp.dual_bound(model.cutoff() - dual.bound).or_better(dual)

    def _improve(self, model: MasterModel, dual: DualBound, deadline: float) -> None:
        """Fix and optimise, for as long as the incumbent leaves the solver too many columns that could matter."""
        params = self._params.fix_and_optimise
        requests = model.master.requests
        # Neighbourhoods gain little under rows that span them all. The solver does better, unless the LP is crowded.
        any_solution_will_do = model.rows.user_rows > 0 and not is_crowded(self.lp, self._params.dive)

        def is_ready_for_the_solver(chosen: Ints) -> bool:
            cutoff = model.cutoff(chosen)
            if any_solution_will_do:
                return cutoff < math.inf
            return bool(np.count_nonzero(dual.reduced < cutoff - dual.bound) <= params.easy_mip_per_request * requests)

        if requests < params.least_requests or self.gap_to_branch_on(model, dual) or expired(deadline):
            return
        if model.value(model.incumbent) == math.inf or is_ready_for_the_solver(model.incumbent):
            return
        step("Improving the solution part by part")
        until = share_of(deadline, params.share_for_any_solution if any_solution_will_do else params.share)
        model.offer(fix_and_optimise(model, dual, is_ready_for_the_solver, self._params, until))
