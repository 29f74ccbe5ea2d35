"""The user's whole model as a restricted MIP. For the time of one solve, the columns are a block of that model."""

from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from fleetform.jit import Floats
from fleetform.solving.embedding.completion import Solution
from fleetform.solving.embedding.linking import Linking
from fleetform.solving.engine.restricted_mip import RestrictedMip, row_sums
from fleetform.solving.phases import Stopwatch
from fleetform.solving.solvers.model_files import save_model
from fleetform.solving.solvers.run import ModelResult, build_and_solve
from fleetform.solving.solvers.settings import SolverSettings

_NAME = "fleetform_core"


class MipSolution(NamedTuple):
    """The solver's result; and with a solution, the values of the MIP's columns and of the linked variables."""

    result: ModelResult
    taken: Floats
    values: Floats


class UserMip:
    def __init__(self, model: Any, linking: Linking) -> None:
        self._model = model
        self._linking = linking

    def solve(self, mip: RestrictedMip, start: Solution | None, settings: SolverSettings) -> MipSolution | None:
        """The solver's answer; None if it was killed."""

        def read(model: Any, result: ModelResult) -> MipSolution:
            if result.objective is None:
                return MipSolution(result, np.empty(0), np.empty(0))
            taken = [variable.value for variable in model.component(_NAME).plan.assign.values()]
            values = [variable.value for variable in self._linking.variables]
            return MipSolution(result, np.array(taken, dtype=np.float64), np.array(values, dtype=np.float64))

        has_suffixes = any(True for _ in self._model.component_objects(pyo.Suffix, active=True))
        checked = has_suffixes or not self._linking.is_plain
        try:
            build = partial(self._attach, mip, start)
            return build_and_solve(build, read, settings, Stopwatch(), warm_start=start is not None, checked=checked)
        finally:
            self._model.del_component(_NAME)

    def write(self, mip: RestrictedMip, path: Path, note: str) -> None:
        """Write the model, with comments that begin with the note and name each column."""
        stack = self._linking.stack
        notes = [f"{note} A column's vehicle stands for all that are like it."]
        notes += [f"{_NAME}_plan_assign({column}) is {stack.describe(column)}" for column in mip.columns.tolist()]
        try:
            save_model(self._attach(mip, None), path, notes)
        finally:
            self._model.del_component(_NAME)

    def _attach(self, mip: RestrictedMip, start: Solution | None) -> Any:
        linking = self._linking
        master = linking.stack.master
        block = pyo.Block(concrete=True)
        self._model.add_component(_NAME, block)
        plan = mip.add_block(block, master, mip.columns[:0] if start is None else start.chosen)
        mip.add_cuts(block, master)
        assign = list(plan.assign.values())
        for layer in linking.stack.layers:
            if layer.embedding.is_relaxed:
                for position in np.flatnonzero(layer.holds(mip.columns)).tolist():
                    assign[position].domain = pyo.NonNegativeReals
        # Some solvers refuse a row in which every variable is fixed, as a link without any column may be.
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
        totals = row_sums(added[:, mip.columns], assign)
        for variable, constant, total in zip(defined, constants.tolist(), totals, strict=True):
            block.links.add(variable == block.zero + total + constant)

        block.gates = pyo.ConstraintList()
        gated = linking.gates.columns[:, mip.columns]
        in_core = np.diff(gated.indptr) > 0
        gates = linking.gates.variables[in_core].tolist()
        for total, gate in zip(row_sums(gated[in_core], assign), gates, strict=True):
            block.gates.add(total <= linking.variables[gate])

        if start is not None:
            set_values(linking.variables, start.values)
            # A total that only the objective names has no value in a solution of the linking rows.
            set_values(defined, constants + added[:, start.chosen].sum(axis=1))
        return self._model


def set_values(variables: list[Any], values: Floats) -> None:
    for variable, value in zip(variables, values.tolist(), strict=True):
        if not variable.fixed:
            variable.set_value(round(value) if variable.is_integer() else value + 0.0, skip_validation=True)
