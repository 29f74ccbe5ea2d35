"""Solves a model with a relaxed block, whose vehicles may drive fractions of routes.

If the whole model is an LP, ours prices every column, and gives the bound and the duals. The user's solver then gets
just the columns that entered. Any other model goes to the solver with all of them, since no reduced cost rules out a
fraction of a column.
"""

from typing import Any

import numpy as np

from fleetform.solving.embedding.pricer import BlockPricer
from fleetform.solving.embedding.user_mip import MipSolution, UserMip
from fleetform.solving.embedding.user_model import UserModel
from fleetform.solving.engine.lp.duals import Duals
from fleetform.solving.engine.lp.restricted_master import RestrictedMaster
from fleetform.solving.engine.optimise import Engine
from fleetform.solving.engine.pricing.enumeration import Beyond
from fleetform.solving.engine.reduced_cost_fixing import write_last_mip
from fleetform.solving.engine.restricted_mip import RestrictedMip
from fleetform.solving.proof import NO_SOLUTION, Bounds
from fleetform.solving.solvers.duals import say_why_empty, write_suffixes
from fleetform.solving.solvers.run import bounds_of


class RelaxedRun:
    def __init__(self, model: UserModel) -> None:
        self._model = model
        self._mip = RestrictedMip.whole(model.master)
        self._duals: Duals | None = None
        self._solution: MipSolution | None = None

    def minimise(self, pricer: BlockPricer | None, beyond: Beyond) -> Bounds:
        model = self._model
        if pricer:
            beyond = Engine(model.params, model.deadline).price(model, pricer, model.deadline)
        within = self._on_the_pool()
        if model.is_complete or within.stopped_by == "unbounded":
            return within
        return Bounds(beyond.everywhere, stopped_by=beyond.stopped_by, proved_by="lp", root_bound=beyond.everywhere)

    def load(self) -> bool:
        """Put the solution into the model. False if there is none."""
        if self._solution:
            self._model.load(self._mip.columns, self._solution.taken, self._solution.values)
        return self._solution is not None

    def fill(self, suffixes: list[Any]) -> None:
        """Fill these `dual` and `rc` suffixes, once the optimum is proved."""
        if self._duals is None:
            say_why_empty(suffixes, "only an LP has duals. Relax all of the model's integer variables")
            return
        linking, linear, duals = self._model.linking, self._model.linear, self._duals.rows
        reduced_costs = linking.rows.variables_reduced(duals)[: len(linking.variables)]
        # The model's own rows are the last.
        of_rows = zip(linear.constraints, duals[len(duals) - len(linear.constraints) :].tolist(), strict=True)
        write_suffixes(suffixes, linear.sign, of_rows, zip(linking.variables, reduced_costs.tolist(), strict=True))

    def _on_the_pool(self) -> Bounds:
        model = self._model
        self._mip = RestrictedMip.whole(model.master)
        is_all_relaxed = all(embedding.is_relaxed for embedding in model.embeddings)
        is_lp = is_all_relaxed and model.linear.is_linear and not model.linking.integer.any()
        may_have_a_solution = self._solve_our_lp() if is_lp else True
        if len(self._mip.columns) > model.params.mip.most_columns:
            return Bounds(stopped_by="model_size")
        write_last_mip(model, self._mip, model.write_model)
        if not may_have_a_solution:
            return NO_SOLUTION

        solution = UserMip(model.pyomo, model.linking).solve(self._mip, None, model.settings.until(model.deadline))
        if solution is None:
            return Bounds(stopped_by="time_limit")
        model.native_status = solution.result.native_status
        self._solution = None if solution.result.objective is None else solution
        if self._duals:
            bound = self._duals.constant
            stopped_by = solution.result.stopped_by or "solver_limit"
            return Bounds(bound, stopped_by=stopped_by, proved_by="lp", root_bound=bound)
        return bounds_of(solution.result, sign=model.linear.sign)._replace(proved_by="solver")

    def _solve_our_lp(self) -> bool:
        """Keep only the LP's columns if it is solved. False if it proves that there is no solution."""
        model = self._model
        start = np.concatenate(model.linking.stack.first_choices())
        lp = RestrictedMaster(model.master, model.rows, start, model.params, model.deadline)
        is_solved = model.solve_lp(lp)
        if is_solved and not lp.uses_artificials:
            self._duals = lp.dual_bound().duals
        if self._duals or is_solved is None:
            self._mip = RestrictedMip.on(np.sort(lp.active), model.master)
        return is_solved is not None
