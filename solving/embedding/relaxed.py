"""Solves a model with a relaxed block, whose vehicles may drive fractions of routes.

If the whole model is an LP, ours prices every column, and gives the bound and the duals. The user's solver then gets
just the columns that entered. Any other model goes to the solver with all of them, since no reduced cost rules out a
fraction of a column.
"""

from pathlib import Path
from typing import Any

import numpy as np

from fleetform.jit import Ints
from fleetform.solving.embedding.core_model import CoreModel, CoreSolution, set_values
from fleetform.solving.embedding.group_block import GroupEmbedding
from fleetform.solving.embedding.linear import LinearModel
from fleetform.solving.embedding.linking import Linking
from fleetform.solving.engine.cuts import Cuts
from fleetform.solving.engine.model import Core
from fleetform.solving.engine.optimise import LARGEST_CORE, stiffened
from fleetform.solving.engine.restricted_master import DualBound, Relaxation
from fleetform.solving.proof import NO_SOLUTION, Bounds
from fleetform.solving.solvers.duals import say_why_empty, write_suffixes
from fleetform.solving.solvers.run import bounds_of
from fleetform.solving.solvers.settings import SolverSettings

# Less of a column than this is the solver's noise.
_NOTHING = 1e-12


class RelaxedRun:
    def __init__(
        self,
        model: Any,
        linear: LinearModel,
        embeddings: list[GroupEmbedding],
        settings: SolverSettings,
        deadline: float,
        write_model: Path | None,
    ) -> None:
        self._model = model
        self._linear = linear
        self._linking = Linking(linear, embeddings, with_gates=False)
        self._settings = settings
        self._deadline = deadline
        self._write_model = write_model
        self._columns: Ints = np.arange(len(self._linking.stack.master.columns.cost))
        self._dual: DualBound | None = None
        self._solution: CoreSolution | None = None
        self.native_status = "not needed"
        self.contradicts_itself = False

    def minimise(self) -> Bounds:
        linking = self._linking
        is_all_relaxed = all(layer.embedding.is_relaxed for layer in linking.stack.layers)
        is_lp = is_all_relaxed and self._linear.is_linear and not linking.integer.any()
        may_have_a_solution = self._price() if is_lp else True
        if len(self._columns) > LARGEST_CORE:
            return Bounds(stopped_by="model_size")
        core = Core(self._columns, Cuts.none(len(linking.stack.master.limits)))
        core_model = CoreModel(self._model, linking)
        if self._write_model:
            core_model.write(core, self._write_model)
        if not may_have_a_solution:
            return NO_SOLUTION

        solution = core_model.solve(core, None, self._settings.until(self._deadline))
        if solution is None:
            return Bounds(stopped_by="time_limit")
        self.native_status = solution.result.native_status
        self._solution = None if solution.result.objective is None else solution
        if self._dual:
            return Bounds(self._dual.bound, stopped_by=solution.result.stopped_by or "solver_limit")
        return bounds_of(solution.result, sign=self._linear.sign)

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
        duals = np.concatenate([self._dual.duals, self._dual.side_duals])
        reduced_costs = linking.side.priced(duals)[: len(linking.variables)]
        # The model's own rows are the side's last.
        of_rows = zip(linear.constraints, duals[len(duals) - len(linear.constraints) :].tolist(), strict=True)
        write_suffixes(suffixes, linear.sign, of_rows, zip(linking.variables, reduced_costs.tolist(), strict=True))

    def _price(self) -> bool:
        """Solve our LP, and keep only its columns if that succeeds. False if it proves that there is no solution."""
        stack = self._linking.stack
        side = self._linking.side
        lp = Relaxation(stack.master, side, np.concatenate(stack.first_choices()), self._deadline)
        is_solved = lp.optimise()
        if is_solved and lp.overstrained:
            if not stiffened(lp, side, may_be_infeasible=True):
                self._columns = np.sort(lp.active)
                return False
            is_solved = lp.optimise() and not lp.overstrained
        if is_solved:
            self._columns = np.sort(lp.active)
            self._dual = lp.dual_bound()
            stack.note_duals(self._dual.duals)
        return True
