"""Solvers that Pyomo calls in this process, through `pyomo.contrib.solver`."""

import math
import re
import signal
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import replace
from importlib import import_module
from typing import Any, ClassVar

import highspy
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.util import NoDualsError
from pyomo.core.base.expression import NamedExpressionData
from pyomo.core.expr.relational_expr import RangedExpression

from fleetform.clock import listening
from fleetform.errors import InputError, SolverError, suggest
from fleetform.solving.solvers.adapters.base import Adapter, Answer, Feature, PyomoAdapter, version_text
from fleetform.solving.solvers.child import in_child, listener
from fleetform.solving.solvers.highs_threads import own_highs_threads
from fleetform.solving.solvers.settings import SolverSettings

_LICENCE_NOTICE = "Using the Community license"
_ENDINGS = {
    "convergenceCriteriaSatisfied": "converged",
    "provenInfeasible": "infeasible",
    "unbounded": "unbounded",
    "infeasibleOrUnbounded": "infeasible_or_unbounded",
    "maxTimeLimit": "time_limit",
}


class Direct(PyomoAdapter):
    """By itself, a solver that we do not know."""

    def version(self) -> str | None:
        solver = SolverFactory(self.pyomo_name)
        return version_text(solver.version()) if solver.available() else None

    def solve(self, model: Any, settings: SolverSettings, warm_start: bool) -> Answer:
        # A new solver object each time, because options stick to one.
        solver = SolverFactory(self.pyomo_name)
        wanted = {
            "rel_gap": settings.gap,
            "time_limit": settings.time_limit,
            "threads": settings.threads,
            "warmstart_discrete_vars": warm_start,
            "warmstart": warm_start,
        }
        with self._attending(solver):
            results = solver.solve(
                model,
                load_solutions=False,
                raise_exception_on_nonoptimal_result=False,
                solver_options=dict(settings.solver_options),
                **{key: value for key, value in wanted.items() if key in solver.config},
            )
        native = results.termination_condition.name
        # These solvers swallow Ctrl-C, and a loop over batches would just carry on.
        if native == "interrupted" or re.search("KeyboardInterrupt|Interrupted by user", results.solver_log or ""):
            if not (listening() or in_child()):
                raise KeyboardInterrupt
            native = "maxTimeLimit"
        if native in ("error", "licensingProblems"):
            raise SolverError(f"it ended with the condition {native}")
        found = results.solution_status.name in ("feasible", "optimal") and native != "unbounded"
        if found:
            results.solution_loader.load_vars()
            if isinstance(model.component("dual"), pyo.Suffix):
                with suppress(NoDualsError, NotImplementedError):
                    model.dual.update(results.solution_loader.get_duals())
        bound = self._bound(results)
        bound = bound if bound is not None and math.isfinite(bound) else None
        return Answer(_ENDINGS.get(native, "solver_limit"), native, found, results.incumbent_objective, bound)

    def _bound(self, results: Any) -> Any:
        return results.objective_bound

    def _attending(self, solver: Any) -> AbstractContextManager[None]:
        """Attend to the solver for the length of a solve."""
        return nullcontext()


class Highs(Direct):
    # It takes any quadratic objective for convex if the diagonal is.
    takes = frozenset({Feature.CONVEX_OBJECTIVE})
    strict_options: ClassVar[Mapping[str, Any]] = {
        "mip_feasibility_tolerance": 1e-9,
        "primal_feasibility_tolerance": 1e-9,
    }
    starts_a_program = False
    is_global = True

    @contextmanager
    def _attending(self, solver: Any) -> Iterator[None]:
        run = solver._solve  # noqa: SLF001 (Pyomo offers no way to reach HiGHS between building and solving)
        listen = listener()

        def tell(event: Any) -> None:
            if listen:
                listen(event.data_out.mip_primal_bound, event.data_out.mip_dual_bound)

        def run_and_tell() -> Any:
            solver._solver_model.cbMipImprovingSolution += tell  # noqa: SLF001
            solver._solver_model.cbMipLogging += tell  # noqa: SLF001
            return run()

        def cancel(*arguments: Any) -> None:
            """A KeyboardInterrupt inside HiGHS loses its solution, so it is asked to stop instead."""
            highs = getattr(solver, "_solver_model", None)
            if highs is None or not in_child():
                before(*arguments)
            if highs is not None:
                highs.cancelSolve()

        if listen:
            solver._solve = run_and_tell  # noqa: SLF001
        if not (in_child() or (listening() and threading.current_thread() is threading.main_thread())):
            yield
            return
        before: Any = signal.signal(signal.SIGINT, cancel)
        try:
            yield
        finally:
            if signal.getsignal(signal.SIGINT) is cancel:
                signal.signal(signal.SIGINT, before)

    def solve(self, model: Any, settings: SolverSettings, warm_start: bool) -> Answer:
        # HiGHS ignores a misspelt option, so each is tried on a spare instance first.
        spare = highspy.Highs()
        spare.silent()
        for key, value in settings.solver_options.items():
            if spare.getOptionType(key)[0] != highspy.HighsStatus.kOk:
                raise InputError(f'HiGHS has no option "{key}". {suggest(key, dir(spare.getOptions()), listed=False)}')
            if spare.setOptionValue(key, value) != highspy.HighsStatus.kOk:
                raise InputError(f'HiGHS does not accept {value!r} for its option "{key}".')
        # By default it adds 1e-7 of each variable's square to a quadratic objective, which moves the optimum.
        # With nothing added, it fails on many objectives that are flat in some direction.
        options = {"qp_regularization_value": 1e-12, **settings.solver_options}
        with own_highs_threads():
            return super().solve(model, replace(settings, solver_options=options), warm_start)


class Scip(Direct):
    # With less than this, it cuts off true solutions of a model with a big M.
    strict_options: ClassVar[Mapping[str, Any]] = {"numerics/feastol": 1e-7}
    largest_big_m = 1e8
    starts_a_program = False
    is_global = True

    def version(self) -> str | None:
        scip = _scip()
        return version_text((scip.getMajorVersion(), scip.getMinorVersion(), scip.getTechVersion()))

    def solve(self, model: Any, settings: SolverSettings, warm_start: bool) -> Answer:
        known = _scip().getParams() if settings.solver_options else {}
        for key in settings.solver_options:
            if key not in known:
                raise InputError(f'SCIP has no option "{key}". {suggest(key, known, listed=False)}')
        with _ranges_split(model):
            return super().solve(model, settings, warm_start)


class Gurobi(Direct):
    strict_options: ClassVar[Mapping[str, Any]] = {
        "IntFeasTol": 1e-9,
        "FeasibilityTol": 1e-9,
        "IntegralityFocus": 1,
        "DualReductions": 0,
    }
    starts_a_program = False
    is_global = True

    def suited_to(self, features: frozenset[Feature]) -> Adapter:
        """Pyomo's quickest interface takes only linear models."""
        if Feature.NONLINEAR in features:
            return Gurobi("gurobi_direct_minlp")
        return Gurobi("gurobi_persistent") if features else self

    def _attending(self, solver: Any) -> AbstractContextManager[None]:
        # No solver object is used twice, so there are no changes to detect.
        return _without_warning("ModelChangeDetector does not detect")


class Xpress(Direct):
    strict_options: ClassVar[Mapping[str, Any]] = {
        "miptol": 1e-9,
        "feastol": 1e-9,
        "barprimalstop": 1e-10,
        "nlpvalidationtol_a": 1e-8,
        "nlpvalidationtol_r": 1e-9,
        "nlpvalidationtarget_r": 1e-9,
    }
    starts_a_program = False
    is_global = True

    def version(self) -> str | None:
        """Return the product's version. Pyomo gives that of the optimiser within it."""
        with _without_warning(_LICENCE_NOTICE):
            return super().version() and str(import_module("xpress").__version__)

    def solve(self, model: Any, settings: SolverSettings, warm_start: bool) -> Answer:
        with _without_warning(_LICENCE_NOTICE):
            known = list(import_module("xpress").problem().getControl())
            for key in settings.solver_options:
                if key.lower() not in known:
                    raise InputError(f'Xpress has no option "{key}". {suggest(key, known, listed=False)}')
            # By default it passes over solutions that are better by less than a small margin, whatever the gap.
            options = {"miprelcutoff": 0.0, "mipaddcutoff": 0.0, **settings.solver_options}
            if Feature.NONLINEAR in self.features:
                options.setdefault("nlpsolver", 2)  # the global one
            # It divides its gap by the bound where that is the larger.
            settings = replace(settings, gap=settings.gap / (1 + settings.gap), solver_options=options)
            with _indexed_expressions_known():
                return super().solve(model, settings, warm_start)

    def _bound(self, results: Any) -> Any:
        """Pyomo passes on the bound of the branch and bound, which for a linear programme has never run."""
        if results.extra_info.mip_solutions_found:
            return results.objective_bound
        return results.incumbent_objective if results.solution_status.name == "optimal" else None


@contextmanager
def _without_warning(beginning: str) -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", beginning)
        yield


@contextmanager
def _indexed_expressions_known() -> Iterator[None]:
    """Teach Pyomo's interface to Xpress the members of indexed expressions, for the time being."""
    interface = import_module("pyomo.contrib.solver.solvers.xpress.xpress_base")
    # The table is filled when Xpress is first asked for.
    bool(interface.xpress_available)
    handlers = vars(interface).get("_EXIT_HANDLERS", {})
    before = dict(handlers)
    handlers.setdefault(NamedExpressionData, vars(interface).get("_exit_named_expression"))
    try:
        yield
    finally:
        handlers.clear()
        handlers.update(before)


def _scip() -> Any:
    import pyscipopt

    return pyscipopt.Model()


@contextmanager
def _ranges_split(model: Any) -> Iterator[None]:
    """For the time being, each row with two bounds is two rows.

    Pyomo's interface to SCIP takes a constant in such a row off its upper bound alone. It would solve 3 <= x + 10 <= 12
    as 3 <= x <= 2.
    """
    rows = model.component_data_objects(pyo.Constraint, active=True)
    ranges = [row for row in rows if isinstance(row.expr, RangedExpression)]
    halves = pyo.ConstraintList()
    model.add_component(unique_component_name(model, "fleetform_halves"), halves)
    try:
        for row in ranges:
            row.deactivate()
            if row.has_lb():
                halves.add(row.body >= row.lower)
            if row.has_ub():
                halves.add(row.body <= row.upper)
        yield
    finally:
        model.del_component(halves)
        for row in ranges:
            row.activate()
