"""The method for long routes, from a task to routes and their bounds.

1. The large-neighbourhood search finds a plan, and many good routes on the way.
2. The engine begins with those routes, and branches, cuts and prices with the backward pricer. The search goes on
   meanwhile, guided by the engine's LP: on the other threads, or else in turns.
3. The engine recombines the routes of both, and the search has any time that is left.
"""

import math
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from fleetform.clock import expired, seconds_left
from fleetform.heuristics.labelling.groups import Groups
from fleetform.heuristics.lns.annealing import Search
from fleetform.heuristics.lns.effort import Effort
from fleetform.heuristics.lns.guide import Guide
from fleetform.jit import Ints
from fleetform.progress import step
from fleetform.routing.routes import Routes
from fleetform.routing.terms import keeps_its_terms
from fleetform.solving import time_shares
from fleetform.solving.aims import Aim, Score, serve_most_then_cost
from fleetform.solving.engine.aims.optimiser import AimOptimiser
from fleetform.solving.engine.aims.pool import PricedPool
from fleetform.solving.engine.lp.submaster import Usage
from fleetform.solving.engine.params import params_for_long_routes
from fleetform.solving.engine.pricing.backward import BackwardPricer, can_be_driven
from fleetform.solving.engine.pricing.generation import as_stalled, own_deadline
from fleetform.solving.methods.heuristic import by_insertion, without_proof
from fleetform.solving.methods.lns import effort_of, first_search, round_seconds, routes_seen, search_in_rounds
from fleetform.solving.methods.on_board import bounded_without_riders
from fleetform.solving.methods.task import Assignment, Task
from fleetform.solving.proof import Bounds
from fleetform.solving.time_shares import share_of

# The search goes on from its best plan at this share of its first temperature.
_WARMTH = 0.6
# A round of it lasts at least so much of the time so far, since short ones soon find nothing more.
_OF_THE_TIME_SO_FAR = 0.15
_FIRST_STEPS_TO_SERVE = 3000  # per request


def by_routes(task: Task) -> Assignment:
    start = by_insertion(task).routes
    if task.routes.of_riders_on_board().size.any() and not task.problem.shortcuts:
        return bounded_without_riders(task, start, by_routes)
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
        self._held = search.best  # the plan whose columns are `best`
        self.least_rejected = 0.0  # as far as is proved
        takes_turns = search.threads == 1 and task.deadline < math.inf
        self._next_turn = time.perf_counter() + round_seconds(task) if takes_turns else math.inf
        requests = np.sort(task.waiting)
        super().__init__(task.problem, routes_seen(task, search), search.best, requests, task.promised, task.shown)

    def routes(self) -> Routes:
        return self.search.best

    def score(self) -> Score:
        return Score.of_routes(self._task.problem, self.search.best, self._task.waiting)

    def served(self) -> int:
        return len(self.search.best.waiting())

    def could_serve_more(self) -> bool:
        return self._task.settings.reject_penalty is None and self.score().rejected > self.least_rejected

    def serve_more(self, effort: Effort) -> None:
        """Have the search fit in the requests whose number counts, unless it is proved that no more can be."""
        waiting = self._task.waiting
        if self.could_serve_more():
            self.search.serve_more(waiting[np.isnan(self._task.problem.terms["penalty"][waiting])], effort)

    def cost_range(self) -> float:
        """What the best plan costs, and as much as the dearest route for each request that it rejects."""
        if not self.score().rejected:
            return self.most_saved()
        costs = self.master.columns.cost
        return self.most_saved() + self.score().rejected * (float(costs.max()) if len(costs) else math.inf)

    def offer(self, chosen: Ints, aim: Aim) -> None:
        """The search times the routes itself, so it turns down those that have no room for their breaks."""
        routes = self.groups.routes(chosen)
        if keeps_its_terms(self._task.problem, routes, self._task.promised):
            self.search.offer(routes)
        if not self._is_pricing:
            super().offer(chosen, aim)

    def note_fractions(self, used: Usage) -> None:
        self.search.guide = Guide(self.groups.take(used.columns).as_routes(), used.values)

    @contextmanager
    def pricing(self) -> Iterator[None]:
        problem = self._task.problem
        self._hold_with_the_best(self.groups)
        self._is_pricing = True
        with self._searching():
            yield
        self._is_pricing = False
        groups = self.groups.take(can_be_driven(problem, self.groups)).joined(routes_seen(self._task, self.search))
        self._hold_with_the_best(groups)

    def add(self, found: Groups, kept: Ints | None = None) -> Ints:
        """The search's best plan joins the pool too. On one thread, it has its turns between two rounds of pricing."""
        now = time.perf_counter()
        if now > self._next_turn:
            self._search_a_round()
            spent = time.perf_counter() - now
            self._next_turn = now + spent / time_shares.SEARCHING_ON_ONE_THREAD
        positions = super().add(found, kept)
        if self.search.best is not self._held:
            self._hold_with_the_best(self.groups)
        return positions

    def _hold_with_the_best(self, groups: Groups) -> None:
        self._held = self.search.best
        self.hold(*groups.including(self._task.problem, self._held))

    def _search_a_round(self) -> None:
        task = self._task
        now = time.perf_counter()
        seconds = max(round_seconds(task), _OF_THE_TIME_SO_FAR * (now - task.started))
        until = now + min(seconds, seconds_left(task.deadline) / 3 + 0.1)
        self.serve_more(effort_of(task)._replace(deadline=share_of(until, time_shares.ESCAPING)))
        self.search.escape(share_of(until, time_shares.ESCAPING))
        self.search.anneal_again(effort_of(task)._replace(deadline=until), _WARMTH)

    @contextmanager
    def _searching(self) -> Iterator[None]:
        """The search goes on meanwhile, on all threads but this one."""
        search = self.search
        if search.threads == 1:
            yield
            return

        def go_on() -> None:
            while not search.halt.is_set() and not expired(self._task.deadline):
                self._search_a_round()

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
        self._pool = pool
        self._search = pool.search
        share = time_shares.RECOMBINING_BEFORE_A_SEARCH if task.deadline < math.inf else time_shares.LAST_RECOMBINING
        params = params_for_long_routes(task.settings.solver)._replace(share_after_pricing=share)
        solver = task.settings.solver.until(own_deadline(task.deadline, len(task.waiting), params))
        super().__init__(pool, pricer, solver, task.watch, params, write_model=task.write_model)

    def fewest_rejections(self) -> Bounds:
        """The search is the quicker to serve more, so it has a turn before the bound, and a longer one after."""
        task, pool = self._task, self._pool
        effort = effort_of(task)
        with task.watch("search"):
            first = effort.share(time_shares.SERVING_MORE)
            pool.serve_more(first._replace(steps=min(effort.steps, _FIRST_STEPS_TO_SERVE)))
        if not self.score().rejected:
            return Bounds(cost=0)
        bounds = super().fewest_rejections()
        pool.least_rejected = bounds.cost
        with task.watch("search"):
            pool.serve_more(effort.share(time_shares.SERVING_UP_TO_THE_BOUND))
        return bounds

    def minimise(self, aim: Aim) -> Bounds:
        task, search = self._task, self._search
        bounds = super().minimise(aim)
        with task.watch("search"):
            if aim.per_vehicle and bounds.cost < self.score().vehicles:
                search.minimise_fleet(effort_of(task), bounds.cost)
            elif not aim.per_vehicle:
                step("Improving the plan by large-neighbourhood search")
                model = self.model(aim)

                def is_done() -> bool:
                    self._pool.serve_more(effort_of(task).share(time_shares.SERVING_MORE))
                    return bounds.cost >= model.cutoff() and not self._pool.could_serve_more()

                search_in_rounds(task, search, effort_of(task), _WARMTH, is_done)
        return bounds
