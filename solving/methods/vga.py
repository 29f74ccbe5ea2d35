"""Vehicle-group assignment (Fiedler et al. 2022), from a task to routes and their bounds.

1. Insertion gives a plan, which all else improves on.
2. The feasible groups are listed (`heuristics/labelling/forward`).
3. If they can all be listed, the engine proves a plan over that list.
4. If not, it prices them with the forward pricer.
5. If even that is out of reach, the plan is improved without a proof.
"""

import math

import numpy as np

from fleetform.clock import expired
from fleetform.heuristics.labelling.forward.cutoffs import shapes_the_list
from fleetform.heuristics.labelling.forward.enumeration import GroupSearch
from fleetform.heuristics.labelling.forward.equals import Equals
from fleetform.heuristics.labelling.groups import Groups
from fleetform.progress import step
from fleetform.routing.cost import vehicles_counted
from fleetform.routing.problem import ALONE
from fleetform.routing.routes import Routes
from fleetform.solving import time_shares
from fleetform.solving.aims import Aim, serve_most_then_cost
from fleetform.solving.engine.aims.optimiser import AimOptimiser
from fleetform.solving.engine.aims.pool import GroupPool, PricedPool
from fleetform.solving.engine.lp.master import rows_for
from fleetform.solving.engine.params import EngineParams, params_for, params_for_a_batch
from fleetform.solving.engine.pricing.forward import ForwardPricer, first_pool
from fleetform.solving.methods import heuristic
from fleetform.solving.methods.lns import begin_search, effort_of
from fleetform.solving.methods.task import Assignment, Task
from fleetform.solving.proof import Bounds
from fleetform.solving.time_shares import share_of

# Steps per request of the large-neighbourhood search that improves the start.
_START_STEPS = 50
# With more columns than this, the LP is slow if vehicles are short or a user adds rows.
MANY_COLUMNS = 2_000_000
# After the engine, the search goes on at this share of its first temperature.
_WARMTH = 0.15
# A smoothed dive needs many ways to serve a request that is left over.
_SINGLES_FOR_A_DIVE = 60
# Rounding the LP once time is up takes about this long.
_SECONDS_PER_COLUMN = 2e-7


def by_vga(task: Task) -> Assignment:
    settings = task.settings
    start = heuristic.by_insertion(task).routes
    if expired(task.deadline) and not task.write_model:
        return Assignment(start, Bounds(stopped_by="time_limit"), groups=0)

    step("Listing the groups")
    may_price = not settings.plain and not shapes_the_list(settings.cutoffs)
    search = heuristic.group_search(task, whole=may_price)
    are_interchangeable = may_price and not task.problem.shortcuts
    groups = search.listed(Equals.among(task.problem, task.requests) if are_interchangeable else None)
    if may_price and groups.stopped_by:
        return _by_pricing(task, search, start, groups.stopped_by)
    if settings.plain and groups.stopped_by:
        return heuristic.without_whole_model(task, start, groups.stopped_by)
    has_no_choice = not len(groups.columns) and not groups.stopped_by and not len(start.waiting())
    if has_no_choice and not task.write_model:
        routes = groups.routes(np.empty(0, dtype=np.int64))
        cost = math.fsum(groups.idle_cost * groups.classes.counts)
        vehicles = vehicles_counted(task.problem, routes.size)
        bounds = Bounds(cost, most_served=0, least_vehicles=vehicles, proved_by="no column", root_bound=cost)
        return Assignment(routes, bounds, groups=0)
    step(f"Listed {len(groups.columns):,} vehicle-group pairs")
    if not settings.plain:
        lp_is_slow = len(groups.columns) > MANY_COLUMNS and len(start.waiting()) < len(groups.requests())
        start = start_for(task, start, lp_is_slow=lp_is_slow)
    with task.watch("pricing"):
        return _over_the_list(task, groups, start)


def start_for(task: Task, routes: Routes, *, lp_is_slow: bool = False) -> Routes:
    """These routes, improved first if the LP will be slow, or a poor guide to a plan."""
    return heuristic.improved_start(task, routes, _START_STEPS) if lp_is_slow or _has_further_rows(task) else routes


def _has_further_rows(task: Task) -> bool:
    """Whether the master ties requests together or counts vehicles, and so is no mere packing."""
    return bool((task.problem.terms["bundle"][task.requests] != ALONE).any() or task.problem.rates.fewest_vehicles)


def _params(task: Task) -> EngineParams:
    return (params_for_a_batch if task.settings.is_a_batch else params_for)(task.settings.solver)


def _over_the_list(task: Task, listed: Groups, start: Routes) -> Assignment:
    problem, settings = task.problem, task.settings
    # Whatever has been cut off, the start's routes and the plans in force remain to choose from.
    groups = listed
    if listed.stopped_by or problem.shortcuts:
        has_changed = task.routes.size != start.size
        groups, _ = groups.including(problem, task.routes._replace(size=np.where(has_changed, task.routes.size, 0)))
    requests = rows_for(problem, groups, start, task.waiting)
    pool = GroupPool(problem, groups, start, requests, task.promised, task.shown, is_complete=not listed.stopped_by)
    if settings.plain:
        greedy = heuristic.greedy_columns(pool.groups, settings.reject_penalty)
        pool.offer(greedy, Aim.no_worse_than(pool.score(), settings.reject_penalty, pool.master.requests))

    solver = settings.solver.until(task.deadline - _SECONDS_PER_COLUMN * len(listed.columns))
    optimiser = AimOptimiser(
        pool, None, solver, task.watch, _params(task), plain=settings.plain, write_model=task.write_model
    )
    bounds = serve_most_then_cost(optimiser, settings.reject_penalty)
    if listed.stopped_by:
        bounds = Bounds(stopped_by=listed.stopped_by, nodes=bounds.nodes)
    largest = int(pool.groups.columns["size"].max(initial=0))
    return Assignment(pool.routes(), bounds, len(listed.columns), largest)


def _by_pricing(task: Task, search: GroupSearch, start: Routes, unlisted_because: str) -> Assignment:
    if search.singles.stopped_by:
        return heuristic.without_proof(task, start, unlisted_because, len(search.singles.columns))
    params = _params(task)
    requests = rows_for(task.problem, search.singles, start, task.waiting)
    pricer = ForwardPricer(task.problem, search, requests, params)
    is_smoothed = len(requests) >= params.smoothed_generation.least_requests and not _has_further_rows(task)
    if is_smoothed:
        pricer.is_within_reach = task.deadline == math.inf
        params = params._replace(share_after_pricing=time_shares.DIVING_BEFORE_A_SEARCH)
    else:
        with task.watch("pricing"):
            pricer.try_out(start, share_of(task.deadline, params.generation.share_for_the_trial))
        if not pricer.is_within_reach:
            return heuristic.without_proof(task, start, unlisted_because, len(search.singles.columns))
        start = heuristic.improved_start(task, start, _START_STEPS)
    singles = first_pool(search, _SINGLES_FOR_A_DIVE) if is_smoothed else first_pool(search)
    pool = PricedPool(task.problem, singles, start, requests, task.promised, task.shown)
    with task.watch("pricing"):
        bounds = serve_most_then_cost(_WithPolishing(task, pool, pricer, params), task.settings.reject_penalty)
    return Assignment(pool.routes(), bounds, len(pool.groups.columns))


class _WithPolishing(AimOptimiser):
    """A priced pool lacks most routes, so the large-neighbourhood search has any time that the engine leaves."""

    def __init__(self, task: Task, pool: PricedPool, pricer: ForwardPricer, params: EngineParams) -> None:
        self._task = task
        self._pool = pool
        solver = task.settings.solver.until(task.deadline)
        super().__init__(pool, pricer, solver, task.watch, params, write_model=task.write_model)

    def minimise(self, aim: Aim) -> Bounds:
        task, pool = self._task, self._pool
        bounds = super().minimise(aim)
        if aim.per_vehicle or expired(task.deadline) or bounds.cost >= self.model(aim).cutoff():
            return bounds
        step("Improving the plan by large-neighbourhood search")
        with task.watch("search"):
            if search := begin_search(task, pool.routes()):
                search.anneal(effort_of(task), _WARMTH)
                pool.hold(*pool.groups.including(task.problem, search.best))
        return bounds
