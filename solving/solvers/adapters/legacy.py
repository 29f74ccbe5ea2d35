"""Solvers behind Pyomo's older interface: CBC, GLPK, and any other by name."""

import io
import math
import re
import struct
import subprocess
import tempfile
from collections.abc import Mapping
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any, ClassVar

import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.common.tempfiles import TempfileManager

from fleetform.clock import expired
from fleetform.errors import InputError, SolverError, suggest
from fleetform.solving.solvers.adapters.base import Answer, Feature, PyomoAdapter, version_text
from fleetform.solving.solvers.settings import SolverSettings

_NUMBER = r"([-+]?[0-9.]+(?:[eE][-+]?[0-9]+)?)"
_ENDINGS = {
    "optimal": "converged",
    "globallyOptimal": "converged",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "infeasibleOrUnbounded": "infeasible_or_unbounded",
    "maxTimeLimit": "time_limit",
}
_WITHOUT_SOLUTION = ("infeasible", "unbounded", "infeasibleOrUnbounded", "intermediateNonInteger", "noSolution")
# In a model with an SOS, CBC stops an unbounded variable at about 1e15, and calls that optimal.
_CBC_INFINITY = 1e14


class Legacy(PyomoAdapter):
    """A solver whose options we do not know. Its bound is the one that Pyomo passes on."""

    def version(self) -> str | None:
        solver = pyo.SolverFactory(self.pyomo_name)
        return version_text(solver.version()) if solver.available(exception_flag=False) else None

    def solve(self, model: Any, settings: SolverSettings, warm_start: bool) -> Answer:
        solver = pyo.SolverFactory(self.pyomo_name)
        options, limit = self._translate(settings)
        solver.options.update({**options, **settings.solver_options})
        keywords: dict[str, Any] = {} if limit is None else {"timelimit": limit}
        if warm_start and getattr(solver, "warm_start_capable", bool)():
            keywords["warmstart"] = True
        # Our own context removes the solver's files even when it is killed.
        with tempfile.TemporaryDirectory() as scratch, TempfileManager.push():
            log = Path(scratch) / "solver.log"
            if isinstance(self, Cbc | Glpk | Cplex):
                keywords["logfile"] = str(log)
            try:
                results = self._run(solver, model, keywords, Path(scratch))
            except subprocess.TimeoutExpired:
                return Answer("time_limit", "killed at the time limit")
            except ApplicationError as error:
                said = " ".join(str(getattr(solver, "_log", None) or error).strip().splitlines()[-2:])
                raise SolverError(said) from None
            text = log.read_text(errors="replace") if log.exists() else ""
        native = str(results.solver.termination_condition)
        ending = self._ending(native, text)
        if not len(results.solution) or native in _WITHOUT_SOLUTION or not self._has_solution(results, text):
            return Answer(ending, native)
        results.solver.status = pyo.SolverStatus.ok
        model.solutions.load_from(results)
        objective = float(pyo.value(next(model.component_data_objects(pyo.Objective, active=True))))
        return Answer(ending, native, True, objective, self._bound(results, text, ending, objective))

    def _run(self, solver: Any, model: Any, keywords: dict[str, Any], scratch: Path) -> Any:
        return solver.solve(model, load_solutions=False, **keywords)

    def _translate(self, settings: SolverSettings) -> tuple[dict[str, Any], float | None]:
        """Return the solver's own options for these settings, and the time limit to hand to Pyomo."""
        return {}, None if settings.time_limit is None else max(1, math.ceil(settings.time_limit))

    def _ending(self, native: str, log: str) -> str:
        return _ENDINGS.get(native, "solver_limit")

    def _has_solution(self, results: Any, log: str) -> bool:
        return True

    def _bound(self, results: Any, log: str, ending: str, objective: float) -> float | None:
        bound = results.problem.lower_bound
        return float(bound) if isinstance(bound, int | float) and math.isfinite(bound) else None


class Baron(Legacy):
    is_global = True


class Cbc(Legacy):
    takes = frozenset({Feature.SOS})
    strict_options: ClassVar[Mapping[str, Any]] = {"integerTolerance": 1e-12, "primalTolerance": 1e-10}
    largest_big_m = 1e7
    # It drops a whole branch whose solution is within its tolerances, but breaks a row once it is rounded.
    is_strict_for_big_m = True

    def _run(self, solver: Any, model: Any, keywords: dict[str, Any], scratch: Path) -> Any:
        """Pyomo reads a file in which a value has eight digits. CBC's binary file has them all."""
        exact = scratch / "solution.bin"
        command_line = solver.create_command_line

        def saving(*arguments: Any) -> Any:
            command = command_line(*arguments)
            command.cmd += ["-saveSolution", str(exact)]
            return command

        solver.create_command_line = saving
        results = super()._run(solver, model, keywords, scratch)
        if len(results.solution) and results.solution(0).variable and exact.exists():
            # After the two counts and the objective come the rows' values and duals, and then the columns' values.
            saved = exact.read_bytes()
            rows, columns = struct.unpack_from("ii", saved)
            values = struct.unpack_from(f"{columns}d", saved, struct.calcsize(f"iid{2 * rows}d"))
            for column, value in zip(results.solution(0).variable.values(), values, strict=True):
                column["Value"] = value
            if max(map(abs, values)) >= _CBC_INFINITY:
                results.solver.termination_condition = pyo.TerminationCondition.unbounded
        return results

    def _translate(self, settings: SolverSettings) -> tuple[dict[str, Any], float | None]:
        options: dict[str, Any] = {
            "ratioGap": settings.gap / (1 + settings.gap),
            "increment": 1e-7,  # by default it passes over solutions that are better by less than 1e-5
            "preprocess": "off",  # it crashes on a warm start once preprocessing has added columns
        }
        if settings.threads and settings.threads > 1:
            options["threads"] = 100 + min(settings.threads, 99)  # 100 + n asks for a repeatable search
        if settings.time_limit is None:
            return options, None
        # CBC ignores its limit in the root LP, so Pyomo's later one, which kills it, is the backstop.
        return {**options, "sec": max(settings.time_limit, 0.01)}, 1.1 * settings.time_limit + 1

    def _ending(self, native: str, log: str) -> str:
        if match := re.search(r"No match for (\S+)|(\S+ was provided for \S+ - valid range is .*)", log):
            raise InputError(f"CBC does not accept this option: {match[1] or match[2]}.")
        return "time_limit" if "Stopped on time" in log else super()._ending(native, log)

    def _has_solution(self, results: Any, log: str) -> bool:
        return "No feasible solution found" not in log

    def _bound(self, results: Any, log: str, ending: str, objective: float) -> float | None:
        """Read the bound from the log, because CBC also says "optimal" when it stops on a gap."""
        if match := re.search(rf"^Lower bound:\s+{_NUMBER}", log, re.MULTILINE):
            return float(match[1]) - 5e-4  # printed with three decimals
        if ending != "converged":
            return None
        gaps = re.findall(rf"Cbc0011I Exiting as integer gap of {_NUMBER}", log)
        return objective - max([0.0, *map(float, gaps)])


class Glpk(Legacy):
    takes: ClassVar[frozenset[Feature]] = frozenset()
    largest_big_m = 1e7

    def _translate(self, settings: SolverSettings) -> tuple[dict[str, Any], float | None]:
        whole_seconds = None if settings.time_limit is None else min(max(1, math.ceil(settings.time_limit)), 10**6)
        return {"mipgap": settings.gap}, whole_seconds

    def _ending(self, native: str, log: str) -> str:
        if re.search(r"HAS NO (PRIMAL |INTEGER )?FEASIBLE SOLUTION", log):
            return "infeasible"
        if re.search(r"HAS UNBOUNDED (PRIMAL )?SOLUTION|HAS NO DUAL FEASIBLE", log):
            return "infeasible_or_unbounded"
        return "time_limit" if "TIME LIMIT EXCEEDED" in log else super()._ending(native, log)

    def _bound(self, results: Any, log: str, ending: str, objective: float) -> float | None:
        """Read the bound from the last progress line, because GLPK reports none when it stops early."""
        if ending == "converged":
            return objective
        bounds = re.findall(rf"^\+\s*\d+: .*>=\s+{_NUMBER}\s", log, re.MULTILINE)
        return float(bounds[-1]) if bounds else None


class Cplex(Legacy):
    """Through its Python package, which only the older interface has."""

    takes = frozenset(Feature) - {Feature.NONLINEAR}
    strict_options: ClassVar[Mapping[str, Any]] = {
        "mip_tolerances_integrality": 0.0,
        "simplex_tolerances_feasibility": 1e-9,
        "barrier_qcpconvergetol": 1e-9,
    }
    starts_a_program = False
    is_global = True

    def _run(self, solver: Any, model: Any, keywords: dict[str, Any], scratch: Path) -> Any:
        """Without integers, Pyomo passes the objective on as the bound, wherever CPLEX has stopped."""
        results = super()._run(solver, model, keywords, scratch)
        problem = solver._solver_model  # noqa: SLF001 (Pyomo offers no other way to reach it)
        if problem.problem_type[problem.get_problem_type()].startswith("MI"):
            if results.problem.lower_bound is not None:
                results.problem.lower_bound = problem.solution.MIP.get_best_objective()
        elif problem.solution.get_status() != problem.solution.status.optimal:
            results.problem.lower_bound = None
        return results

    def _translate(self, settings: SolverSettings) -> tuple[dict[str, Any], float | None]:
        import cplex

        with cplex.Cplex() as spare:
            known = [
                repr(option).removeprefix("parameters.").replace(".", "_") for option, _ in spare.parameters.get_all()
            ]
        for key in settings.solver_options:
            if key not in (*known, "mipgap"):
                raise InputError(f'CPLEX has no option "{key}". {suggest(key, known, listed=False)}')
        options: dict[str, Any] = {"mipgap": min(settings.gap, 1.0)}
        if "mip_tolerances_mipgap" in settings.solver_options:
            del options["mipgap"]
        if Feature.NONCONVEX_OBJECTIVE in self.features:
            options["optimalitytarget"] = 3  # the global optimum
        if settings.threads:
            options["threads"] = settings.threads
        if settings.time_limit is not None:
            options["timelimit"] = settings.time_limit
        return options, None

    def _has_solution(self, results: Any, log: str) -> bool:
        return bool(results.solution(0).variable)

    def solve(self, model: Any, settings: SolverSettings, warm_start: bool) -> Answer:
        # Pyomo silences its log, but not its notices.
        deadline = settings.deadline()
        with redirect_stderr(io.StringIO()):
            answer = super().solve(model, settings, warm_start)
        # Pyomo calls it an error if time runs out before a solution is found.
        return answer._replace(ending="time_limit") if answer.native == "error" and expired(deadline) else answer
