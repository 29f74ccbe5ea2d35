"""Solves a task in which a stop can be a shortcut, around a method whose proofs need the triangle inequality.

1. The method solves the relaxation of `routing/closure.py`, so its bounds hold.
2. If its plan can be driven as given, at no further cost, nothing more is needed.
3. If not, the plan is mended, and improved on the times as given. That gives plans, and no bounds.
"""

import math
import time
from dataclasses import replace
from functools import partial

import numpy as np

from fleetform.clock import expired
from fleetform.jit import Ints
from fleetform.progress import step
from fleetform.routing.closure import relaxed
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes
from fleetform.routing.terms import with_linked
from fleetform.routing.timetable import route_costs
from fleetform.solving import time_shares
from fleetform.solving.methods.features import MethodFeature
from fleetform.solving.methods.handovers.claims import Claim
from fleetform.solving.methods.handovers.search import assign_in_order
from fleetform.solving.methods.heuristic import better_plan, by_insertion, by_lns, refilled, score_in_order
from fleetform.solving.methods.task import Assigner, Assignment, Task
from fleetform.solving.proof import Bounds, certify
from fleetform.solving.time_shares import share_of

SHORTCUTS = "triangle_inequality"


def assign_with_shortcuts(task: Task) -> Assignment:
    """The routes keep every limit on the task's own travel times, and the bounds hold for all such routes."""
    method = task.settings.method
    if not method.has(MethodFeature.SOLVER):
        return _as_given(task, method.run)
    heuristic = method.run if method.has(MethodFeature.SHORTCUTS) else by_lns
    problem = relaxed(task.problem, task.routes, task.requests)
    if problem is None:
        return _as_given(task, heuristic)._replace(bounds=Bounds(stopped_by=SHORTCUTS))
    if problem.travel is task.problem.travel:
        return assign_in_order(replace(task, problem=problem), method.run)

    start = by_insertion(task).routes
    solver = task.settings.solver.until(share_of(task.deadline, time_shares.THE_CLOSURE))
    settings = replace(task.settings, solver=solver)
    relaxation = replace(task, problem=problem, start=start, settings=settings, started=time.perf_counter())
    found = assign_in_order(relaxation, method.run)
    claim = Claim(found.bounds, score_in_order(relaxation, found.routes), len(found.routes.waiting()))
    mended = _mended(task, found.routes)
    best = start if mended is None else better_plan(task, mended, start)

    is_cut_short = found.bounds.stopped_by == "time_limit"
    has_changed = best.differ_from(found.routes).any()
    if (has_changed or is_cut_short) and not _proves(task, claim, best) and not expired(task.deadline):
        step("Improving the plan on the travel times as given")
        best = _as_given(replace(task, start=best, write_model=None), by_lns if is_cut_short else heuristic).routes
    cause = SHORTCUTS if _proves(relaxation, claim, found.routes) else found.bounds.stopped_by
    return found._replace(routes=best, bounds=_bounds_on(task, claim, best)._replace(stopped_by=cause))


def _bounds_on(task: Task, claim: Claim, routes: Routes) -> Bounds:
    return claim.against(score_in_order(task, routes), len(routes.waiting()), task.settings.reject_penalty)


def _proves(task: Task, claim: Claim, routes: Routes) -> bool:
    score = score_in_order(task, routes)
    bounds = _bounds_on(task, claim, routes)
    served = len(routes.waiting())
    return certify(score.cost, bounds, task.settings.solver.gap, served=served, vehicles=score.vehicles).is_optimal


def _as_given(task: Task, run: Assigner) -> Assignment:
    """Run a method as a heuristic. It overlooks the routes that need a shortcut, so it has no bounds."""
    return assign_in_order(task, partial(_on_free_vehicles, run))


def _on_free_vehicles(run: Assigner, task: Task) -> Assignment:
    """A vehicle that needs a waiting rider's stop to keep its other limits keeps its plan as it is."""
    is_free = np.isfinite(route_costs(task.problem, task.routes.of_riders_on_board()))
    free = np.flatnonzero(is_free)
    part = replace(
        task, problem=task.problem.with_only(free), routes=task.routes.take(free), start=None, incumbent_log=None
    )
    found = run(task if is_free.all() else part)
    routes = task.routes.replaced(free, found.routes)
    if task.start is not None:
        routes = better_plan(task, routes, task.start)
    return Assignment(routes, Bounds(stopped_by=found.bounds.stopped_by), found.groups)


def _mended(task: Task, routes: Routes) -> Routes | None:
    """Take requests out of the routes that cannot be driven as given, and insert them again. None if that fails."""
    problem = task.problem
    if score_in_order(task, routes).cost < math.inf:
        return routes
    while len(broken := np.flatnonzero(np.isinf(route_costs(problem, routes)))):
        culprits = np.concatenate([_culprits(problem, routes, vehicle) for vehicle in broken.tolist()])
        if not len(culprits):
            return None
        routes = routes.without(np.intersect1d(np.flatnonzero(with_linked(problem, culprits)), routes.waiting()))
    return refilled(task, task.handovers, routes) if score_in_order(task, routes).cost < math.inf else None


def _culprits(problem: Problem, routes: Routes, vehicle: int) -> Ints:
    """The one request without which the vehicle's route is feasible and cheapest, or else all that it picks up."""
    alone = np.array([vehicle])
    own = routes.take(alone)
    waiting = own.waiting()
    costs = np.array([route_costs(problem.with_only(alone), own.without(one))[0] for one in waiting[:, None]])
    return waiting[[costs.argmin()]] if np.isfinite(costs).any() else waiting
