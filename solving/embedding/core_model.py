"""The user's whole model on a core. For the time of one solve, the core is a block of that model."""

import logging
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from fleetform.jit import Floats
from fleetform.solving.embedding.completion import Solution
from fleetform.solving.embedding.linking import Linking
from fleetform.solving.engine.model import Core
from fleetform.solving.engine.restricted_mip import add_core, add_cuts, row_sums
from fleetform.solving.phases import Stopwatch
from fleetform.solving.solvers.building import build_and_solve
from fleetform.solving.solvers.model_files import save_model
from fleetform.solving.solvers.run import ModelResult
from fleetform.solving.solvers.settings import SolverSettings

_log = logging.getLogger("fleetform")

_NAME = "fleetform_core"


class CoreSolution(NamedTuple):
    """The solver's result; and with a solution, the values of the core's columns and of the linked variables."""

    result: ModelResult
    taken: Floats
    values: Floats


class CoreModel:
    def __init__(self, model: Any, linking: Linking) -> None:
        self._model = model
        self._linking = linking

    def solve(self, core: Core, start: Solution | None, settings: SolverSettings) -> CoreSolution | None:
        """None if the solver was killed."""

        def read(model: Any, result: ModelResult) -> CoreSolution:
            if result.objective is None:
                return CoreSolution(result, np.empty(0), np.empty(0))
            taken = [variable.value for variable in model.component(_NAME).plan.assign.values()]
            values = [variable.value for variable in self._linking.variables]
            return CoreSolution(result, np.array(taken, dtype=np.float64), np.array(values, dtype=np.float64))

        has_suffixes = any(True for _ in self._model.component_objects(pyo.Suffix, active=True))
        checked = has_suffixes or not self._linking.is_plain
        try:
            build = partial(self._attach, core, start)
            return build_and_solve(build, read, settings, Stopwatch(), warm_start=start is not None, checked=checked)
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
        for layer in linking.stack.layers:
            if layer.embedding.is_relaxed:
                for position in np.flatnonzero(layer.holds(core.columns)).tolist():
                    assign[position].domain = pyo.NonNegativeReals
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
        defined, constants, added = linking.definitions
        totals = row_sums(added[:, core.columns], assign)
        for variable, constant, total in zip(defined, constants.tolist(), totals, strict=True):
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
            set_values(defined, constants + added[:, start.chosen].sum(axis=1))
        return self._model

    def _detach(self) -> None:
        if self._model.component(_NAME) is not None:
            self._model.del_component(_NAME)


def set_values(variables: list[Any], values: Floats) -> None:
    for variable, value in zip(variables, values.tolist(), strict=True):
        if not variable.fixed:
            variable.set_value(round(value) if variable.is_integer() else value + 0.0, skip_validation=True)
