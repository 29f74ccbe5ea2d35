"""The method for long routes, from a task to routes and their bounds.

1. The large-neighbourhood search finds a plan, and many good routes on the way.
2. The engine begins with those routes, and prices with the backward pricer. On the other threads the search goes on.
3. The engine recombines the routes of both, and the search has any time that is left.
"""

import math
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from fleetform.clock import expired, seconds_left
from fleetform.heuristics.lns.annealing import Search
from fleetform.jit import Ints
from fleetform.progress import step
from fleetform.routing.routes import Routes
from fleetform.routing.terms import keeps_its_terms
from fleetform.solving import time_shares
from fleetform.solving.aims import Aim, Score, serve_most_then_cost
from fleetform.solving.engine.aims.optimiser import AimOptimiser
from fleetform.solving.engine.aims.pool import PricedPool
from fleetform.solving.engine.params import params_for_long_routes
from fleetform.solving.engine.pricing.backward import BackwardPricer, can_be_driven
from fleetform.solving.engine.pricing.generation import as_stalled, own_deadline
from fleetform.solving.methods.heuristic import by_insertion, without_proof
from fleetform.solving.methods.lns import effort_of, first_search, round_seconds, routes_seen, search_in_rounds
from fleetform.solving.methods.task import Assignment, Task
from fleetform.solving.proof import Bounds
from fleetform.solving.time_shares import share_of

# The search goes on from its best plan at this share of its first temperature.
_WARMTH = 0.6


def by_routes(task: Task) -> Assignment:
    start = by_insertion(task).routes
    if not BackwardPricer.fits(task.problem, task.routes):
        return without_proof(task, start, "no_pricing")
    if not len(task.waiting) or not len(start.size):
        cost = Score.of_routes(task.problem, start, task.waiting).cost
        return Assignment(start, Bounds(cost, 0, proved_by="no column", root_bound=cost))
    with task.watch("pricing"):
        pricer = BackwardPricer.of(task.problem, task.routes, task.requests, np.sort(task.waiting), task.deadline)
    search = pricer and first_search(task, start, time_shares.FIRST_SEARCH)
    if not pricer or not search:
        return without_proof(task, start, "time_limit" if expired(task.deadline) else "no_pricing")

    pool = _SearchedPool(task, search)
    with task.watch("pricing"):
        bounds = serve_most_then_cost(_WithSearch(task, pool, pricer), task.settings.reject_penalty)
    bounds = bounds._replace(stopped_by=as_stalled(bounds.stopped_by, task.deadline))
    return Assignment(search.best, bounds, len(pool.groups.columns))


class _SearchedPool(PricedPool):
    """A pool whose best plan is that of the search, which goes on while routes are priced."""

    def __init__(self, task: Task, search: Search) -> None:
        self.search = search
        self._task = task
        self._is_pricing = False
        requests = np.sort(task.waiting)
        super().__init__(task.problem, routes_seen(task, search), search.best, requests, task.promised, task.shown)

    def routes(self) -> Routes:
        return self.search.best

    def score(self) -> Score:
        return Score.of_routes(self._task.problem, self.search.best, self._task.waiting)

    def served(self) -> int:
        return len(self.search.best.waiting())

    def cost_range(self) -> float:
        return self.most_saved()

    def offer(self, chosen: Ints, aim: Aim) -> None:
        """The search times the routes itself, so it turns down those that have no room for their breaks."""
        routes = self.groups.routes(chosen)
        if keeps_its_terms(self._task.problem, routes, self._task.promised):
            self.search.offer(routes)
        if not self._is_pricing:
            super().offer(chosen, aim)

    @contextmanager
    def pricing(self) -> Iterator[None]:
        problem = self._task.problem
        self.hold(*self.groups.including(problem, self.search.best))
        self._is_pricing = True
        with self._searching():
            yield
        self._is_pricing = False
        groups = self.groups.take(can_be_driven(problem, self.groups)).joined(routes_seen(self._task, self.search))
        self.hold(*groups.including(problem, self.search.best))

    @contextmanager
    def _searching(self) -> Iterator[None]:
        """The search goes on meanwhile, on all threads but this one."""
        search = self.search
        if search.threads == 1:
            yield
            return

        def go_on() -> None:
            while not search.halt.is_set() and not expired(self._task.deadline):
                seconds = min(round_seconds(self._task), seconds_left(self._task.deadline) / 3 + 0.1)
                until = time.perf_counter() + seconds
                search.escape(share_of(until, time_shares.ESCAPING))
                search.anneal(effort_of(self._task)._replace(deadline=until), _WARMTH)

        search.threads -= 1
        with ThreadPoolExecutor(1) as background:
            searching = background.submit(go_on)
            try:
                yield
            finally:
                search.halt.set()
        search.halt.clear()
        search.threads += 1
        searching.result()


class _WithSearch(AimOptimiser):
    """The engine's optimiser, after each of whose turns the search tries to meet the bound."""

    def __init__(self, task: Task, pool: _SearchedPool, pricer: BackwardPricer) -> None:
        self._task = task
        self._search = pool.search
        share = time_shares.RECOMBINING_BEFORE_A_SEARCH if task.deadline < math.inf else time_shares.LAST_RECOMBINING
        params = params_for_long_routes(task.settings.solver)._replace(share_after_pricing=share)
        solver = task.settings.solver.until(own_deadline(task.deadline, len(task.waiting), params))
        super().__init__(pool, pricer, solver, task.watch, params, write_model=task.write_model)

    def minimise(self, aim: Aim) -> Bounds:
        task, search = self._task, self._search
        bounds = super().minimise(aim)
        with task.watch("search"):
            if aim.per_vehicle and bounds.cost < self.score().vehicles:
                search.minimise_fleet(effort_of(task), bounds.cost)
            elif not aim.per_vehicle and task.deadline < math.inf:
                step("Improving the plan by large-neighbourhood search")
                model = self.model(aim)
                search_in_rounds(task, search, effort_of(task), _WARMTH, lambda: bounds.cost >= model.cutoff())
        return bounds
