"""The method for long routes, from a task to routes and their bounds.

1. The large-neighbourhood search finds a plan, and many good routes on the way.
2. Column generation begins with those routes, and proves a bound on each aim. On the other threads the search goes on.
3. The user's solver recombines the routes of both, and the search has any time that is left.
"""

import math
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import numpy as np

from fleetform.clock import expired, interrupted, seconds_left
from fleetform.heuristics.labelling.backward.pricer import Pricer, can_price
from fleetform.heuristics.labelling.groups import Groups
from fleetform.heuristics.lns.annealing import Search
from fleetform.jit import Ints
from fleetform.progress import step
from fleetform.routing.cost import has_whole_costs
from fleetform.routing.terms import keeps_its_terms
from fleetform.solving import time_shares
from fleetform.solving.aims import Aim, Score, serve_most_then_cost
from fleetform.solving.engine.generation import Generation, allowance, feasible_part
from fleetform.solving.engine.programme import AimProgramme
from fleetform.solving.methods.heuristic import by_insertion, without_proof
from fleetform.solving.methods.lns import (
    best_among,
    effort_of,
    first_search,
    round_seconds,
    routes_seen,
    search_in_rounds,
)
from fleetform.solving.methods.task import Assignment, Task
from fleetform.solving.proof import Bounds, enough_for, rounded_up
from fleetform.solving.time_shares import share_of

# The search goes on from its best plan at this share of its first temperature.
_WARMTH = 0.6


def by_routes(task: Task) -> Assignment:
    start = by_insertion(task).routes
    if not can_price(task.problem, task.routes):
        return without_proof(task, start, "no_pricing")
    search = first_search(task, start, time_shares.FIRST_SEARCH)
    if search is None:
        has_no_choice = not len(task.waiting) or not len(start.size)
        cost = Score.of_routes(task.problem, start, task.waiting).cost
        return Assignment(start, Bounds(cost, 0) if has_no_choice else Bounds(stopped_by="time_limit"))
    optimiser = _LongRoutes(task, search)
    bounds = serve_most_then_cost(optimiser, task.settings.reject_penalty)
    return Assignment(search.best, bounds, len(optimiser.pool.columns))


class _LongRoutes:
    """An `Optimiser` over all routes. The best plan is the search's."""

    def __init__(self, task: Task, search: Search) -> None:
        self._task = task
        self._search = search
        self.requests = len(task.waiting)
        self._until = allowance(task.deadline, self.requests)
        self.pool = routes_seen(task, search)
        with task.watch("pricing"):
            self._pricer = Pricer.of(task.problem, Groups.none(task.problem, task.routes), task.waiting, task.deadline)

    def score(self) -> Score:
        return Score.of_routes(self._task.problem, self._search.best, self._task.waiting)

    def served(self) -> int:
        return len(self._search.best.waiting())

    def cost_range(self) -> float:
        return self.most_saved()

    def most_saved(self) -> float:
        score = self.score()
        return score.cost + score.paid

    def fewest_rejections(self) -> Bounds:
        return self._bound(Aim.fewest_rejections(self.requests), time_shares.PRICING_A_COUNT)

    def minimise(self, aim: Aim) -> Bounds:
        task, search = self._task, self._search
        if aim.per_vehicle:
            bounds = self._bound(aim, time_shares.PRICING_A_COUNT)
            if bounds.cost < self.score().vehicles:
                search.minimise_fleet(effort_of(task), bounds.cost)
            return bounds
        bounds = self._bound(aim, time_shares.PRICING_LONG_ROUTES)
        if bounds.cost < self._enough(aim) or task.write_model:
            pool = feasible_part(task.problem, self.pool).joined(routes_seen(task, search))
            until = share_of(self._until, time_shares.LAST_RECOMBINING)
            search.offer(best_among(task, pool, search.best, until, task.write_model))
        if task.deadline < math.inf:
            step("Improving the plan by large-neighbourhood search")
            search_in_rounds(task, search, effort_of(task), _WARMTH, lambda: bounds.cost >= self._enough(aim))
        return bounds

    def _is_whole(self, aim: Aim) -> bool:
        penalties = np.nan_to_num([aim.penalty, *self._task.problem.terms["penalty"]])
        return not aim.weight or (has_whole_costs(self._task.problem) and not (penalties % 1).any())

    def _enough(self, aim: Aim) -> float:
        score = self.score()
        gap = self._task.settings.solver.gap
        return enough_for(aim.value(score), aim.weight * score.cost, gap, whole=self._is_whole(aim))

    def _bound(self, aim: Aim, share: float) -> Bounds:
        task = self._task
        if self._pricer is None:
            return Bounds(stopped_by="time_limit" if expired(task.deadline) else "no_pricing")
        step(f"{aim.title}: pricing routes for a bound")
        pool, start = self.pool.including(task.problem, self._search.best)

        def enough(favoured: Ints) -> float:
            routes = generation.pool.routes(favoured)
            if keeps_its_terms(task.problem, routes, task.promised):
                self._search.offer(routes)
            return self._enough(aim)

        with task.watch("pricing"), self._searching():
            generation = Generation(self._pricer, AimProgramme(task, aim), pool, start, share_of(self._until, share))
            generation.show = partial(self._note, aim)
            generation.run(enough)
        self.pool = generation.pool
        is_own_limit = generation.stopped_by == "time_limit" and not interrupted() and task.deadline == math.inf
        stopped_by = "bound_stalled" if is_own_limit else generation.stopped_by
        return Bounds(rounded_up(generation.bound, self._is_whole(aim)), stopped_by=stopped_by)

    def _note(self, aim: Aim, bound: float) -> None:
        if self._task.standing:
            best = self._search.best
            self._task.note(best, aim.cost_bound(bound, Score.of_routes(self._task.problem, best, self._task.waiting)))

    @contextmanager
    def _searching(self) -> Iterator[None]:
        """The search goes on meanwhile, on all threads but this one."""
        search = self._search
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
