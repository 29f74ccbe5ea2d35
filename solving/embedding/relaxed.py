"""Solves a model with a relaxed block, whose vehicles may drive fractions of routes.

If the whole model is an LP, ours prices every column, and gives the bound and the duals. The user's solver then gets
just the columns that entered. Any other model goes to the solver with all of them, since no reduced cost rules out a
fraction of a column.
"""

from pathlib import Path
from typing import Any

import numpy as np

from fleetform.jit import Ints
from fleetform.solving.embedding.linear import LinearModel
from fleetform.solving.embedding.linking import Linking
from fleetform.solving.embedding.pricer import BlockPricer
from fleetform.solving.embedding.user_mip import MipSolution, UserMip, set_values
from fleetform.solving.embedding.user_model import UserModel
from fleetform.solving.engine.lp.artificials import on_the_pool, without_artificials
from fleetform.solving.engine.lp.duals import DualBound
from fleetform.solving.engine.lp.restricted_master import RestrictedMaster
from fleetform.solving.engine.optimise import Beyond, Engine
from fleetform.solving.engine.params import EngineParams
from fleetform.solving.engine.reduced_cost_fixing import write_last_mip
from fleetform.solving.engine.restricted_mip import RestrictedMip
from fleetform.solving.proof import NO_SOLUTION, Bounds
from fleetform.solving.solvers.duals import say_why_empty, write_suffixes
from fleetform.solving.solvers.run import bounds_of
from fleetform.solving.solvers.settings import SolverSettings

# Less of a column than this is the solver's noise.
_NOTHING = 1e-12


class RelaxedRun:
    def __init__(
        self,
        user_model: UserModel,
        model: Any,
        linear: LinearModel,
        settings: SolverSettings,
        params: EngineParams,
        deadline: float,
        write_model: Path | None,
    ) -> None:
        self._user_model = user_model
        self._model = model
        self._linear = linear
        self._settings = settings
        self._params = params
        self._deadline = deadline
        self._write_model = write_model
        self._columns: Ints = np.empty(0, dtype=np.int64)
        self._dual: DualBound | None = None
        self._solution: MipSolution | None = None

    @property
    def _linking(self) -> Linking:
        return self._user_model.linking

    def minimise(self, pricer: BlockPricer | None, beyond: Beyond | None) -> Bounds:
        if self._user_model.is_complete:
            return self._on_the_pool()
        if pricer:
            beyond = Engine(self._params, self._deadline).price(self._user_model, pricer, self._deadline)
        within = self._on_the_pool()
        if within.stopped_by == "unbounded":
            return within
        return Bounds(beyond.everywhere, stopped_by=beyond.stopped_by, proved_by="lp") if beyond else Bounds()

    def _on_the_pool(self) -> Bounds:
        linking = self._linking
        master = linking.stack.master
        self._columns = np.arange(len(master.columns.cost))
        is_all_relaxed = all(layer.embedding.is_relaxed for layer in linking.stack.layers)
        is_lp = is_all_relaxed and self._linear.is_linear and not linking.integer.any()
        may_have_a_solution = self._price() if is_lp else True
        if len(self._columns) > self._params.mip.most_columns:
            return Bounds(stopped_by="model_size")
        mip = RestrictedMip.on(self._columns, master)
        write_last_mip(self._user_model, mip, self._write_model)
        if not may_have_a_solution:
            return NO_SOLUTION

        solution = UserMip(self._model, linking).solve(mip, None, self._settings.until(self._deadline))
        if solution is None:
            return Bounds(stopped_by="time_limit")
        self._user_model.native_status = solution.result.native_status
        self._solution = None if solution.result.objective is None else solution
        if self._dual:
            bound = self._dual.bound
            stopped_by = solution.result.stopped_by or "solver_limit"
            return Bounds(bound, stopped_by=stopped_by, proved_by="lp", root_bound=bound)
        return bounds_of(solution.result, sign=self._linear.sign)._replace(proved_by="solver")

    def load(self) -> bool:
        """Put the solution into the model. False if there is none."""
        if self._solution is None:
            return False
        _, taken, values = self._solution
        set_values(self._linking.variables, values)
        for layer in self._linking.stack.layers:
            used = self._linking.used_values(layer)
            if layer.embedding.is_relaxed:
                plan = layer.fractional_plan(self._columns[taken > _NOTHING], taken[taken > _NOTHING], used)
            else:
                plan = layer.whole_plan(self._columns[taken > 0.5], used)
            layer.embedding.adopt(plan)
        return True

    def fill(self, suffixes: list[Any]) -> None:
        """Fill these `dual` and `rc` suffixes, once the optimum is proved."""
        if self._dual is None:
            say_why_empty(suffixes, "only an LP has duals. Relax all of the model's integer variables")
            return
        linking, linear = self._linking, self._linear
        duals = self._dual.duals.rows
        reduced_costs = linking.rows.variables_reduced(duals)[: len(linking.variables)]
        # The model's own rows are the last.
        of_rows = zip(linear.constraints, duals[len(duals) - len(linear.constraints) :].tolist(), strict=True)
        write_suffixes(suffixes, linear.sign, of_rows, zip(linking.variables, reduced_costs.tolist(), strict=True))

    def _price(self) -> bool:
        """Solve our LP, and keep only its columns if that succeeds. False if it proves that there is no solution."""
        stack = self._linking.stack
        start = np.concatenate(stack.first_choices())
        lp = RestrictedMaster(stack.master, self._linking.rows, start, self._params, self._deadline)
        is_solved = lp.optimise()
        if is_solved and lp.uses_artificials:
            if not without_artificials(on_the_pool(lp), True, self._params.lp):
                self._columns = np.sort(lp.active)
                return False
            is_solved = lp.optimise() and not lp.uses_artificials
        if is_solved:
            self._columns = np.sort(lp.active)
            self._dual = lp.dual_bound()
            stack.note_duals(self._dual.duals.rows)
        return True
