"""The large-neighbourhood search at full length: rounds of annealing on every thread, and recombination between them.

Recombining is set partitioning over the routes that the search has seen (Rochat and Taillard 1995).
"""

import math
from collections.abc import Callable

import numpy as np

from fleetform.clock import expired, seconds_left
from fleetform.heuristics.labelling.groups import Groups
from fleetform.heuristics.lns.annealing import Search
from fleetform.heuristics.lns.effort import Effort
from fleetform.jit import thread_count
from fleetform.progress import step
from fleetform.routing.routes import Routes
from fleetform.solving import time_shares
from fleetform.solving.aims import Aim
from fleetform.solving.engine.aims.optimiser import AimOptimiser
from fleetform.solving.engine.aims.pool import GroupPool
from fleetform.solving.engine.lp.master import rows_for
from fleetform.solving.engine.params import params_for_long_routes
from fleetform.solving.methods.task import Task
from fleetform.solving.time_shares import share_of

# Steps per request and thread without a time limit. With one, there are at most so many for each pair of requests.
_STEPS_WITHOUT_LIMIT, _STEPS_PER_PAIR = 700, 2000
# And before a first bound is sought.
_FIRST_STEPS = 1500
# A round takes about so many seconds per request, if there is time for several.
_ROUND_SECONDS, _MOST_ROUNDS = 0.06, 8
# Later rounds start cooler, and so keep some of the best plan.
_LATER_WARMTH = 0.5
# Recombination gets routes with so many requests in all, per request.
_POOL_ENTRIES = 1000
# In less time, recombination would get nowhere.
_LEAST_SECONDS = 0.1
# Fewer requests are no match for the search alone.
_LEAST_REQUESTS = 20
# Routes count as short up to this mean number of requests.
_SHORT_ROUTE = 5


def begin_search(task: Task, start: Routes) -> Search | None:
    """A new search. Without a time limit it has one thread, so that a seed gives the same plan on any machine."""
    threads = thread_count(task.settings.solver.threads) if task.deadline < math.inf else 1
    penalty = task.settings.reject_penalty
    search = Search.of(task.problem, start, task.waiting, task.promised, penalty, effort_of(task), threads)
    if search:
        search.show = task.note
    return search


def effort_of(task: Task) -> Effort:
    steps = _STEPS_PER_PAIR * len(task.waiting) if task.deadline < math.inf else _STEPS_WITHOUT_LIMIT
    return Effort(steps, task.deadline, task.settings.seed)


def searched(task: Task, start: Routes) -> Routes:
    """The best plan that the search finds in all the time that is left."""
    step("Improving the plan by large-neighbourhood search")
    search = begin_search(task, start)
    if search is None:
        return start
    search.minimise_fleet(effort_of(task))
    search.remember_routes()
    search_in_rounds(task, search, effort_of(task))
    return search.best


def first_search(task: Task, start: Routes, share: float, steps: int = _FIRST_STEPS) -> Search | None:
    """A short search, in at most this share of the time, which gives column generation its first routes."""
    step("Searching for a first plan")
    search = begin_search(task, start)
    if search is not None:
        effort = effort_of(task)
        effort = effort._replace(steps=min(effort.steps, steps))
        search.minimise_fleet(effort)
        search.remember_routes()
        search.anneal(effort._replace(deadline=share_of(task.deadline, share)))
    return search


def search_in_rounds(
    task: Task, search: Search, effort: Effort, warmth: float = 1.0, is_done: Callable[[], bool] = lambda: False
) -> None:
    requests = len(task.waiting)
    if is_done():
        return
    if effort.deadline == math.inf or requests < _LEAST_REQUESTS:
        search.anneal_again(effort, warmth)
        return
    rounds = int(np.clip(seconds_left(effort.deadline) / round_seconds(task), 1, _MOST_ROUNDS))
    is_short = _requests_per_route(search) <= _SHORT_ROUTE
    annealing = time_shares.ANNEALING_SHORT_ROUTES if is_short else time_shares.ANNEALING_LONG_ROUTES
    for left in range(rounds, 0, -1):
        own = effort.share(1 / left)._replace(steps=effort.steps / rounds)
        search.escape(share_of(own.deadline, time_shares.ESCAPING))
        search.anneal_again(own.share(annealing), warmth)
        if search.offer(recombined(task, search, share_of(own.deadline, time_shares.RECOMBINING))) or left == 1:
            search.anneal(own._replace(steps=(1 - annealing) * own.steps), warmth=0)
        if is_done():
            return
        warmth = min(warmth, _LATER_WARMTH)


def round_seconds(task: Task) -> float:
    return _ROUND_SECONDS * len(task.waiting)


def _requests_per_route(search: Search) -> float:
    return len(search.best.waiting()) / max(1, int(np.count_nonzero(search.best.size)))


def routes_seen(task: Task, search: Search) -> Groups:
    """The routes of the best plans that the search has been through, as columns."""
    routes, vehicles = search.seen(int(_POOL_ENTRIES * len(task.waiting) / max(_requests_per_route(search), 1)))
    return Groups.none(task.problem, task.routes).with_routes(task.problem, routes, vehicles)


def recombined(task: Task, search: Search, deadline: float) -> Routes:
    if seconds_left(deadline) < _LEAST_SECONDS:
        return search.best
    return best_among(task, routes_seen(task, search), search.best, deadline)


def best_among(task: Task, groups: Groups, start: Routes, deadline: float) -> Routes:
    """The cheapest plan found of these routes and the start's, with no more rejections or vehicles than the start."""
    if not len(start.waiting()) or expired(deadline):
        return start
    requests = rows_for(task.problem, groups, start, task.waiting)
    pool = GroupPool(task.problem, groups, start, requests, task.promised)
    solver = task.settings.solver.until(deadline)
    with task.watch("pricing"):
        optimiser = AimOptimiser(pool, None, solver, task.watch, params_for_long_routes(solver))
        optimiser.minimise(Aim.no_worse_than(pool.score(), task.settings.reject_penalty, len(requests)))
    return pool.routes()
