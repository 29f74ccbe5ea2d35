"""The user's whole model on a core. For the time of one solve, the core is a block of that model."""

import logging
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fleetform.errors import SolverError
from fleetform.jit import Floats, Ints
from fleetform.solving.embedding.completion import Solution
from fleetform.solving.embedding.linking import Linking
from fleetform.solving.phases import Stopwatch
from fleetform.solving.solvers.building import build_and_solve
from fleetform.solving.solvers.model_files import save_model
from fleetform.solving.solvers.run import ModelResult
from fleetform.solving.solvers.settings import SolverSettings
from fleetform.solving.vga.restricted_mip import add_core, add_cuts, chosen_columns, row_sums
from fleetform.solving.vga.target import Core

_log = logging.getLogger("fleetform")

_NAME = "fleetform_core"


class CoreModel:
    def __init__(self, model: Any, linking: Linking) -> None:
        self._model = model
        self._linking = linking

    def solve(
        self, core: Core, start: Solution | None, settings: SolverSettings
    ) -> tuple[ModelResult, Ints, Floats] | None:
        """The solver's result, and any solution's columns and values; None if the solver was killed."""
        linking = self._linking

        def read(model: Any, result: ModelResult) -> tuple[ModelResult, Ints, Floats]:
            if result.objective is None:
                return result, np.empty(0, dtype=np.int64), np.empty(0)
            chosen = chosen_columns(model.component(_NAME).plan)
            if not linking.stack.master.valid(chosen):
                raise SolverError(f'The solver "{settings.solver}" returned an assignment that breaks the model.')
            return result, chosen, np.array([variable.value for variable in linking.variables], dtype=np.float64)

        try:
            build = partial(self._attach, core, start)
            return build_and_solve(build, read, settings, Stopwatch(), warm_start=start is not None)
        finally:
            self._detach()

    def write(self, core: Core, path: Path) -> None:
        """The file begins with a comment that says which columns it has."""
        stack = self._linking.stack
        count, listed = len(core.columns), len(stack.master.columns.cost)
        which = f"all {count:,} columns" if count == listed else f"a core of {count:,} of the {listed:,} columns"
        which += " that were listed"
        notes = [f"This is the model on {which}. A column's vehicle stands for all that are like it."]
        notes += [f"{_NAME}_plan_assign({column}) is {stack.describe(column)}" for column in core.columns.tolist()]
        try:
            save_model(self._attach(core, None), path, notes)
        finally:
            self._detach()
        _log.warning("%s has the model on %s. Its first lines name them.", path, which)

    def _attach(self, core: Core, start: Solution | None) -> Any:
        linking = self._linking
        master = linking.stack.master
        block = pyo.Block(concrete=True)
        self._model.add_component(_NAME, block)
        plan = add_core(block, master, core, core.columns[:0] if start is None else start.chosen)
        add_cuts(block, master, core)
        assign = list(plan.assign.values())
        # Some solvers refuse a row in which every variable is fixed, as a link without any column of the core may be.
        block.zero = pyo.Var(bounds=(0, 0), initialize=0)

        block.links = pyo.ConstraintList()
        for request, variable in enumerate(linking.rejections):
            block.links.add(variable == plan.reject[request])
        for kind, variables in linking.used.items():
            taken = plan.used[kind].expr if kind in plan.vehicles else 0
            others = int(master.counts[kind]) - len(variables)
            excess = block.zero + taken - pyo.quicksum(variables)
            block.links.add(pyo.inequality(0, excess, others) if others else excess == 0)
        for variable, constant, added in linking.definitions:
            (total,) = row_sums(added[:, core.columns], assign)
            block.links.add(variable == block.zero + total + constant)

        block.gates = pyo.ConstraintList()
        gated = linking.gates.columns[:, core.columns]
        in_core = np.diff(gated.indptr) > 0
        for total, gate in zip(
            row_sums(gated[in_core], assign), linking.gates.variables[in_core].tolist(), strict=True
        ):
            block.gates.add(total <= linking.variables[gate])

        if start is not None:
            set_values(linking.variables, start.values)
            # A total that only the objective names has no value in a solution of the side.
            for variable, constant, added in linking.definitions:
                set_values([variable], np.array([constant + added[:, start.chosen].sum()]))
        return self._model

    def _detach(self) -> None:
        if self._model.component(_NAME) is not None:
            self._model.del_component(_NAME)


def set_values(variables: list[Any], values: Floats) -> None:
    for variable, value in zip(variables, values.tolist(), strict=True):
        if not variable.fixed:
            variable.set_value(round(value) if variable.is_integer() else value + 0.0, skip_validation=True)
