"""HiGHS as the solver of an LP that keeps changing: the methods that it runs, and its warm basis."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import highspy
import numpy as np

from fleetform.clock import seconds_left
from fleetform.errors import InputError
from fleetform.jit import Floats
from fleetform.solving.engine.lp.columns import ColumnEntries
from fleetform.solving.solvers.highs_threads import own_highs_threads

LpMethod = Mapping[str, object]

DUAL_SIMPLEX: LpMethod = {"solver": "simplex", "simplex_strategy": 1}
PRIMAL_SIMPLEX: LpMethod = {"solver": "simplex", "simplex_strategy": 4}
INTERIOR: LpMethod = {"solver": "ipx", "run_crossover": "off", "ipm_optimality_tolerance": 1e-4}
INTERIOR_CLOSELY: LpMethod = {**INTERIOR, "ipm_optimality_tolerance": 1e-6}
INTERIOR_TO_BASIS: LpMethod = {"solver": "ipx", "run_crossover": "on", "ipm_optimality_tolerance": 1e-8}

_PERTURBATIONS = ("dual_simplex_cost_perturbation_multiplier", "primal_simplex_bound_perturbation_multiplier")
_Status = highspy.HighsModelStatus


class LpSolver:
    """Runs HiGHS on the LP that `highs` holds.

    perturbs: as HiGHS does by default, against stalling. Where most runs take a few steps, undoing that costs more.
    """

    def __init__(self, deadline: float, perturbs: bool) -> None:
        self.deadline = deadline
        self.highs = highspy.Highs()
        self.highs.silent()
        self.highs.setOptionValue("presolve", "off")
        # These methods use one thread, and HiGHS would start the others for each run.
        self.highs.setOptionValue("threads", 1)
        self._set_perturbation(perturbs)

    @property
    def ran_out_of_steps(self) -> bool:
        return bool(self.highs.getModelStatus() == _Status.kIterationLimit)

    def solve(self, method: LpMethod, steps: int | None = None) -> tuple[Floats, Floats] | None:
        """The values and the duals. None if the time or the simplex `steps` ran out, or if HiGHS failed."""
        if not self._run(method, steps):
            return None
        status, solution = self.highs.getModelStatus(), self.highs.getSolution()
        # HiGHS does not call a rough interior solution optimal.
        is_rough = method.get("run_crossover") == "off" and status == _Status.kUnknown and solution.dual_valid
        if status == _Status.kOptimal or is_rough:
            return np.array(solution.col_value), np.array(solution.row_dual)
        if not self._perturbs and status not in (_Status.kIterationLimit, _Status.kTimeLimit):
            self._set_perturbation(True)
            return self.solve(method, steps)
        return None

    def probe(self, steps: int, cutoff: float) -> float:
        """The objective after at most so many steps of the dual simplex, which also stops above the `cutoff`."""
        self.highs.setOptionValue("objective_bound", cutoff)
        self._run(DUAL_SIMPLEX, steps)
        self.highs.setOptionValue("objective_bound", np.inf)
        return float(self.highs.getObjectiveValue())

    @contextmanager
    def basis_kept(self) -> Iterator[None]:
        """The next run after this starts from the present basis. Variables may be added meanwhile, but no rows."""
        basis = self.highs.getBasis()
        yield
        if basis.valid:
            statuses = basis.col_status
            basis.col_status = statuses + [highspy.HighsBasisStatus.kLower] * (self.highs.getNumCol() - len(statuses))
            self.highs.setBasis(basis)

    def _set_perturbation(self, perturbs: bool) -> None:
        self._perturbs = perturbs
        for option in _PERTURBATIONS:
            self.highs.setOptionValue(option, float(perturbs))

    def _run(self, method: LpMethod, steps: int | None) -> bool:
        """Run the method. False if there is no time for it."""
        left = seconds_left(self.deadline)
        if left <= 0:
            return False
        # HiGHS counts its limit over all runs of one instance.
        self.highs.setOptionValue("time_limit", self.highs.getRunTime() + left)
        self.highs.setOptionValue("simplex_iteration_limit", steps or highspy.kHighsIInf)
        for option, value in method.items():
            self.highs.setOptionValue(option, value)
        if method["solver"] == "ipx":
            # HiGHS 1.16 keeps what an unfinished simplex has left, and its next one may then corrupt the memory.
            self.highs.clearSolver()
        with own_highs_threads():
            self.highs.run()
        return True


def add_variables(lp: highspy.Highs, costs: Floats, lower: Floats, upper: Floats, matrix: ColumnEntries) -> None:
    status = lp.addCols(
        len(costs), costs, lower, upper, len(matrix.rows), matrix.first[:-1], matrix.rows, matrix.values
    )
    if status == highspy.HighsStatus.kError:
        raise InputError("The model has a coefficient that is too large for the LP, 1e15 or more. Use larger units.")
