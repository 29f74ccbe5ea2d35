"""Vehicle-group assignment (Fiedler et al. 2022), from a task to routes and their bounds.

1. Insertion gives a plan, which all else improves on.
2. The feasible groups are listed (`heuristics/groups`).
3. If they can all be listed, the reduction proves a plan over that list (`reduction.py`).
4. If not, routes are priced from the LP's duals instead (`column_generation.py`).
5. If even that is out of reach, the plan is improved without a proof.
"""

import math

import numpy as np

from fleetform.clock import expired
from fleetform.heuristics.greedy import greedy_columns
from fleetform.heuristics.labelling.forward.cutoffs import shapes_the_list
from fleetform.heuristics.labelling.forward.enumeration import GroupSearch
from fleetform.heuristics.labelling.forward.equals import Equals
from fleetform.heuristics.labelling.groups import Groups
from fleetform.progress import step
from fleetform.routing.problem import ALONE
from fleetform.routing.routes import Routes
from fleetform.solving.aims import rank, serve_most_then_cost
from fleetform.solving.engine.column_generation import ColumnGeneration, can_price
from fleetform.solving.engine.listed import ListedColumns, noting
from fleetform.solving.engine.master import Master, rows_for
from fleetform.solving.methods.heuristic import (
    by_insertion,
    group_search,
    improved_start,
    without_proof,
    without_whole_model,
)
from fleetform.solving.methods.task import Assignment, Task
from fleetform.solving.proof import Bounds

# Steps per request of the large-neighbourhood search that improves the start.
_START_STEPS = 50
# With more columns than this the LP is slow, and a better start is worth its time.
_MANY_COLUMNS = 2_000_000
# Rounding the LP once time is up takes about this long.
_SECONDS_PER_COLUMN = 2e-7


def by_vga(task: Task) -> Assignment:
    settings = task.settings
    start = by_insertion(task).routes
    if expired(task.deadline) and not task.write_model:
        return Assignment(start, Bounds(stopped_by="time_limit"), groups=0)

    step("Listing the groups")
    may_price = not settings.plain and not shapes_the_list(settings.cutoffs)
    search = group_search(task, whole=may_price)
    are_interchangeable = may_price and not task.problem.shortcuts
    groups = search.listed(Equals.among(task.problem, task.requests) if are_interchangeable else None)
    if may_price and groups.stopped_by:
        return _by_pricing(task, search, start, groups.stopped_by)
    if settings.plain and groups.stopped_by:
        return without_whole_model(task, start, groups.stopped_by)
    if settings.spares_solver and not len(groups.columns) and not groups.stopped_by and not len(start.waiting()):
        routes = groups.routes(np.empty(0, dtype=np.int64))
        cost = math.fsum(groups.idle_cost * groups.classes.counts)
        return Assignment(routes, Bounds(cost, most_served=0, proved_by="no column"), groups=0)
    step(f"Listed {len(groups.columns):,} vehicle-group pairs")
    if not settings.plain:
        start = start_for(task, groups, start)
    with task.watch("pricing"):
        return _over_the_list(task, groups, start)


def start_for(task: Task, groups: Groups, routes: Routes) -> Routes:
    """These routes, improved first if the LP over the groups will be slow, or a poor guide to a plan."""
    has_mates = (task.problem.terms["bundle"][task.requests] != ALONE).any()
    is_worth_it = len(groups.columns) > _MANY_COLUMNS or has_mates or task.problem.rates.fewest_vehicles
    return improved_start(task, routes, _START_STEPS) if is_worth_it else routes


def _over_the_list(task: Task, listed: Groups, start_routes: Routes) -> Assignment:
    settings = task.settings
    # Whatever has been cut off, the start's routes and the plans in force remain to choose from.
    groups, start = listed.including(task.problem, start_routes)
    if groups.stopped_by or task.problem.shortcuts:
        changed = task.routes.size != start_routes.size
        groups, _ = groups.including(task.problem, task.routes._replace(size=np.where(changed, task.routes.size, 0)))
    master = Master.of(task.problem, groups, rows_for(task.problem, groups, task.waiting), task.promised)
    if settings.plain:
        greedy = greedy_columns(groups, task.problem.request_count, settings.reject_penalty)
        if master.valid(greedy):
            start = min(start, greedy, key=lambda chosen: rank(master.score(chosen), settings.reject_penalty))

    solver = settings.solver.until(task.deadline - _SECONDS_PER_COLUMN * len(listed.columns))
    optimiser = ListedColumns(
        master,
        start,
        solver,
        task.watch,
        plain=settings.plain,
        write_model=task.write_model,
        spares_solver=settings.spares_solver,
        note=noting(task, groups, are_all=not groups.stopped_by),
    )
    bounds = serve_most_then_cost(optimiser, settings.reject_penalty)
    if groups.stopped_by:
        # Those bounds hold only for the groups that were listed.
        bounds = Bounds(stopped_by=groups.stopped_by)
    bounds = bounds._replace(proved_by="solver" if optimiser.has_used_solver else "lp")
    largest = int(groups.columns["size"].max(initial=0))
    return Assignment(groups.routes(optimiser.best), bounds, len(listed.columns), largest)


def _by_pricing(task: Task, search: GroupSearch, start: Routes, unlisted_because: str) -> Assignment:
    with task.watch("pricing"):
        possible = can_price(task.problem, search, start, task.deadline)
    if not possible:
        return without_proof(task, start, unlisted_because, len(search.singles.columns))
    start = improved_start(task, start, _START_STEPS)
    with task.watch("pricing"):
        generation = ColumnGeneration(task, search, start)
        bounds = serve_most_then_cost(generation, task.settings.reject_penalty)
    return Assignment(generation.routes(), bounds, generation.pool_size)
