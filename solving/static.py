"""Solves an instance whose requests are all known in advance."""

import math
import time
from collections.abc import Mapping
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fleetform.context import holding
from fleetform.errors import InputError, some
from fleetform.heuristics.insertion.offers import standing_roads
from fleetform.heuristics.labelling.forward.cutoffs import Cutoffs
from fleetform.heuristics.presolve import Presolved, presolve, reasons_for
from fleetform.instances import Instance
from fleetform.instances.benchmarks import ctu
from fleetform.instances.instance import recorded_settings
from fleetform.progress import Watcher, ends_by, step, tracked
from fleetform.routing.build import build_problem
from fleetform.routing.fleet_state import FleetState
from fleetform.routing.in_order import require_order
from fleetform.routing.measure import Driving, measure_driving
from fleetform.routing.problem import Problem
from fleetform.routing.requests import NO_PLAN, NOT_CHOSEN
from fleetform.routing.routes import Routes
from fleetform.routing.timetable import route_costs
from fleetform.solutions.backdrop import scene_tables, with_driven_links
from fleetform.solutions.ctu_solution import ctu_solution
from fleetform.solutions.given_routes import GivenRoutes, read_plan
from fleetform.solutions.money import service_figures
from fleetform.solutions.plan_tables import driving_figures, planned_tables, tidy
from fleetform.solutions.result import Result, new_result
from fleetform.solutions.whole_trips import trip_figures, with_whole_trips
from fleetform.solving.methods.choice import choose_method
from fleetform.solving.methods.closure import SHORTCUTS
from fleetform.solving.methods.features import MethodFeature
from fleetform.solving.methods.incumbent_log import IncumbentLog
from fleetform.solving.methods.path_choice import Multipath, path_tables
from fleetform.solving.methods.table import assign, find_method, require_whole_model, with_preset
from fleetform.solving.methods.task import Assignment, KnownEvents, MethodSettings, Task, proved_by_faults
from fleetform.solving.proof import NO_SOLUTION, Bounds, Certificate, certify, proof_figures
from fleetform.solving.solvers.model_files import model_file
from fleetform.solving.solvers.settings import SolverSettings
from fleetform.solving.warmup import compile_ahead, compile_kernels
from fleetform.writing import PathLike

# Explaining rejections may take this long past the time limit.
_REASON_SECONDS = 0.25

_is_compared = ContextVar("is_compared", default=False)


class _Plan(NamedTuple):
    """What a solve came to, in arrays. Its `problem` has the detours of any paths, and the times between legs."""

    problem: Problem
    routes: Routes
    certificate: Certificate
    bounds: Bounds
    reasons: NDArray[np.object_]  # per request: why it is not served, or None
    figures: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    groups: int | None


@tracked("solve")
def solve(
    instance: Instance,
    *,
    method: str | None = None,
    objective: str | None = None,
    reject_penalty: float | None = None,
    solver: str = "highs",
    gap: float | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    solver_options: Mapping[str, Any] | None = None,
    cutoffs: Cutoffs | None = None,
    preset: str | None = None,
    plain: bool = False,
    multipath: Multipath | None = None,
    seed: int = 0,
    write_model: PathLike | None = None,
    start: GivenRoutes | None = None,
    progress: Watcher | bool | None = None,
) -> Result:
    """Deliver the riders on board, serve as many requests as possible, and then minimise the objective.

    Args:
        instance: The requests, all known in advance, and the fleet.
        method: "vga" (vehicle-group assignment, exact), "events" (the event-based model, exact, for long routes),
            "compact" (the three-index model, exact but slow), "routes" (a search with a bound, for long routes), "lns"
            (large-neighbourhood search), "insertion", "greedy", or "multipath" (one new request per vehicle, with a
            choice of paths). By default the one that fits the instance; the summary's `method_reason` says why.
        objective: "time" (seconds driven), "distance" (metres), "delay" (the riders' seconds), "cost" (money, by the
            vehicles' own rates), or "vehicles" (the fewest, and then the seconds driven). By default "time", or that of
            the benchmark format that the instance was read from.
        reject_penalty: The cost of a rejection, in the objective's unit. With it, the objective plus these penalties
            is minimised, however many are served. A request's own `reject_penalty` overrides it.
        solver: "highs", "scip", "cbc", "glpk", "gurobi", or any other name that Pyomo knows.
        gap: Stop once cost - bound <= gap * cost. By default the preset's, or else 0.0002.
        time_limit: Wall seconds for all phases together, once the kernels are compiled and the travel times known.
        threads: Use at most so many. By default the search takes one for each core, up to 8.
        solver_options: The solver's own, which win over the settings above.
        cutoffs: Limits on the search for groups. One that leaves out any group voids the proof.
        preset: "limited" (Fiedler et al. 2022) or "pnas" (Alonso-Mora et al. 2017): vga with their cut-offs and gap.
        plain: Give the solver a whole model, and no help but a first plan: for "vga", "events", "compact" and
            "multipath". Any other method, a cut-off and too large a model are refused.
        multipath: The settings of that method.
        seed: Of the large-neighbourhood search.
        write_model: Write the last model solved to this .lp or .mps file.
        start: A plan to start from: a `Result`, its folder, or routes as `evaluate` takes them. It must keep this
            instance's limits. The result is no worse.
        progress: A function that gets a `Progress` twice a second; True to show it, or False not to. By default a
            terminal or a notebook shows it.

    Returns:
        The plan, with the tables `stops` and `requests`. Its `status` is "optimal" only with a proof.

    Example:
        >>> from fleetform import solve
        >>> from fleetform.instances import generate_grid
        >>> plan = solve(generate_grid(size=4, requests=6, vehicles=3), gap=0)
        >>> plan.status, plan.cost == plan.bound
        ('optimal', True)
    """
    started = time.perf_counter()
    if objective is None:
        objective = instance.internal.provenance.objective
    is_compared = _is_compared.get()
    is_timed = is_compared or time_limit is not None
    # The choice of a method tries the search of "vga", which would otherwise compile on one core.
    compile_ahead(find_method(method or "vga"), instance.network, is_timed)
    problem = build_problem(instance, objective)
    presolved = presolve(instance, problem)
    reason = events = None
    if not method:
        serve_all = instance.service.serve_all
        is_cut_off = bool(preset) or (cutoffs not in (None, Cutoffs()) and not serve_all)
        method, reason, events = choose_method(
            problem, presolved, serve_all=serve_all, plain=plain, is_cut_off=is_cut_off, writes_model=bool(write_model)
        )
        compile_ahead(find_method(method), instance.network, is_timed)
    if reason:
        step(f'The method is "{method}", because {reason}')
    cutoffs, gap = with_preset(preset, method, cutoffs, gap)
    settings = MethodSettings(
        method=find_method(method),
        solver=SolverSettings(solver, gap, time_limit, threads, solver_options or {}),
        cutoffs=cutoffs,
        reject_penalty=reject_penalty,
        plain=plain,
        multipath=multipath,
        seed=seed,
    )
    settings.require_fit(instance, objective)
    require_whole_model(settings)
    written = model_file(write_model)
    if written and not settings.method.has(MethodFeature.SOLVER):
        raise InputError(f'The method "{method}" solves no model, so there is none to write. Use vga.')
    if start is not None and not settings.method.has(MethodFeature.START):
        raise InputError(f'The method "{method}" has no use for a start. Leave out --start.')

    if is_timed:
        compile_kernels(settings.method, plain, problem.travel)
    if is_compared:
        # The method does all its own work on the clock, whether it was named or chosen.
        started = time.perf_counter()
        events = None

    if presolved.fault:
        plan = _no_plan(problem, presolved)
    else:
        routes = None if start is None else read_plan(instance, problem, start, "The start")
        plan = _plan(instance, problem, presolved, settings, written, routes, events)
    if instance.service.serve_all and not presolved.fault:
        plan = _serving_all(instance, plan)

    tables = planned_tables(instance, plan.problem, plan.routes, plan.reasons) | plan.tables | scene_tables(instance)
    tables["requests"] = with_whole_trips(instance, tables["requests"])
    tables = with_driven_links(instance.network, tables)
    figures = {
        **proof_figures(plan.certificate, plan.bounds),
        **plan.figures,
        **trip_figures(tables["requests"]),
        "vehicles_used": np.count_nonzero(plan.routes.size),
        "groups": plan.groups,
        **settings.solver_figures(),
    }
    if reason:
        figures["method_reason"] = reason
    recorded: dict[str, Any] = {"method": method, "objective": objective, "preset": preset}
    if start is not None:
        recorded["start"] = True
    recorded |= settings.recorded() | recorded_settings(instance)
    used_seed = seed if settings.method.has(MethodFeature.SEARCH) else None
    result = new_result("solve", figures, recorded, time.perf_counter() - started, tables, used_seed, instance.zero)
    if instance.internal.provenance.format == ctu.FORMAT and not presolved.fault:
        return replace(result, documents={"solution.json": ctu_solution(instance, plan.problem, plan.routes)})
    return result


def solve_compiled(instance: Instance, **options: Any) -> Result:
    """As `solve`, for comparing times: compiling, and choosing the method, are no part of the result's."""
    with holding(_is_compared, True):
        return solve(instance, **options)


def _no_plan(problem: Problem, presolved: Presolved) -> _Plan:
    """Not even the riders on board can be taken home."""
    bounds = Bounds(stopped_by=SHORTCUTS) if problem.shortcuts and not presolved.proven else proved_by_faults(presolved)
    certificate = certify(None, bounds, 0, served=None)
    routes = Routes.empty(len(problem.vehicles))
    reasons = reasons_for(problem, presolved, routes, time.perf_counter() + _REASON_SECONDS)
    reasons[~reasons.astype(bool) | (reasons == NOT_CHOSEN)] = NO_PLAN
    return _Plan(problem, routes, certificate, bounds, reasons, {"message": presolved.fault}, {}, None)


def _plan(
    instance: Instance,
    problem: Problem,
    presolved: Presolved,
    settings: MethodSettings,
    write_model: Path | None,
    start: Routes | None,
    events: KnownEvents | None,
) -> _Plan:
    deadline = settings.solver.deadline()
    roads = None
    if settings.multipath:
        roads = standing_roads(instance.network, problem, presolved.routes, settings.multipath.theta > 0)
    task = Task(
        problem,
        presolved.routes,
        presolved.requests,
        settings,
        write_model=write_model,
        roads=roads,
        start=start,
        handovers=presolved.handovers,
        known_events=events,
    )
    on_board = int(presolved.routes.of_riders_on_board().size.sum())
    incumbent_log = IncumbentLog(problem, task.waiting, settings.reject_penalty, on_board)
    if not settings.method.has(MethodFeature.PATH_CHOICE):
        task = replace(task, incumbent_log=incumbent_log)
    ends_by(deadline)
    assignment = assign(task)
    routes = assignment.routes

    reasons = reasons_for(problem, presolved, routes, deadline + _REASON_SECONDS)

    if roads and assignment.paths:
        state = FleetState.of(problem)
        assignment.paths.note_detours(state)
        problem = state.as_problem(problem)
        tables = path_tables(instance, problem, routes, roads, assignment.paths)
        cost = assignment.paths.cost
        legs = tables["legs"]
        driving = Driving((legs["end"] - legs["start"]).to_numpy(), legs["length"].to_numpy())
    else:
        tables = {}
        problem = require_order(instance, problem, presolved.handovers, routes, "The plan")
        cost = math.fsum(route_costs(problem, routes))
        driving = measure_driving(problem, routes)
    certificate = assignment.certificate(problem, tidy(cost), settings.solver.gap)
    tables["progress"] = incumbent_log.finish(routes, tidy(cost), certificate.bound)
    figures = driving_figures(instance, driving) | service_figures(instance, problem, routes, driving)
    if problem.rates.fewest_vehicles and assignment.bounds.least_vehicles:
        figures["vehicles_bound"] = int(assignment.bounds.least_vehicles)
    figures |= _served_bound(task, assignment) | task.watch.figures()
    return _Plan(problem, routes, certificate, assignment.bounds, reasons, figures, tables, assignment.groups)


def _served_bound(task: Task, assignment: Assignment) -> dict[str, int]:
    """The most requests that any plan serves, where that number is the first aim and a bound leaves it open."""
    if assignment.paths or task.settings.reject_penalty is not None or np.isfinite(task.problem.terms["penalty"]).any():
        return {}
    most = assignment.bounds.most_served
    if not len(assignment.routes.waiting()) < most < len(task.waiting):
        return {}
    return {"served_bound": int(most + task.routes.of_riders_on_board().size.sum())}


def _serving_all(instance: Instance, plan: _Plan) -> _Plan:
    """Where every request must be served, a plan that leaves some out is no solution."""
    missed = plan.reasons.astype(bool)
    unusable = instance.internal.unusable.ids.values
    if not missed.any() and not len(unusable):
        return plan
    # A request that no vehicle can serve proves the point whatever the method.
    some_cannot_be_served = (plan.reasons[missed] != NOT_CHOSEN).any()
    certain = plan.certificate.is_optimal or some_cannot_be_served or len(unusable) > 0
    bounds = NO_SOLUTION if certain else Bounds(stopped_by=plan.certificate.stopped_by)
    message = (
        f"Every request must be served, but {'no plan does that' if certain else 'no such plan was found'}. "
        f"This one leaves out {some([*instance.internal.request_ids.values[missed], *unusable])}."
    )
    return plan._replace(certificate=certify(None, bounds, 0, served=None), figures=plan.figures | {"message": message})
