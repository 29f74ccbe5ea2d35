"""A large-neighbourhood search with simulated annealing, which improves any valid plan.

Its ruin and recreate steps and its fleet minimisation follow Christiaens and Vanden Berghe (2020).
"""

import copy
import math
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from fleetform.clock import expired
from fleetform.heuristics.lns.chain import Chain, owners, value_of
from fleetform.heuristics.lns.effort import HOT, Cooling, Effort
from fleetform.heuristics.lns.guide import FIRST_TOLLS, MOST_ACTIONS, PHASES, Guide
from fleetform.heuristics.lns.neighbours import context_for
from fleetform.heuristics.lns.parts import divide
from fleetform.heuristics.lns.route_pool import RoutePool, best_seen
from fleetform.heuristics.lns.state import NOBODY, Context
from fleetform.jit import Bools, Ints
from fleetform.routing.compact import compacted
from fleetform.routing.cost import costs_of_using, for_heuristics, without_fixed_costs
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes
from fleetform.routing.timetable import route_costs

# Threads divide a plan among them if each part has this many requests and routes; and anew after so many steps each.
_PART_REQUESTS, _PART_ROUTES, _STEPS_PER_DIVISION = 70, 5, 30
# A search of fewer steps in all is not worth a matrix of its own.
_STEPS_TO_COMPACT = 50_000
_SLOTS, _SLOTS_PER_REQUEST = 1 << 15, 64
# Fleet minimisation, in mean costs of a request: the temperature, a request's first penalty, and what a step adds.
_FLEET_TEMPERATURE, _FIRST_PENALTY, _PENALTY_STEP = 0.5, 3.0, 0.01
# The shares of `improve`'s effort that come before fleet minimisation, and that it may take.
_FIRST_SHARE, _FLEET_SHARE = 0.05, 0.35
# Steps per request of an escape: with one more vehicle, at most to do without it again, and to settle after that.
_LOOSENING, _MINIMISING, _SETTLING = 300, 1500, 400
_MOST_ESCAPES = 30
_SHOWING_SECONDS = 0.5


def improve(
    problem: Problem,
    routes: Routes,
    requests: Ints,
    promised: Ints,
    reject_penalty: float | None,
    effort: Effort,
    show: Callable[[Routes], None] | None = None,
) -> Routes:
    """Search for routes better than these. `requests` are all the waiting ones, whether in the routes or not."""
    search = Search.of(problem, routes, requests, promised, reject_penalty, effort)
    if search is None:
        return routes
    search.show = show
    search.minimise_fleet(effort)
    search.anneal(effort)
    return search.best


class Search:
    """One search and its `best` plan so far. With one thread and no deadline, the same seed gives the same plan."""

    def __init__(self, problem: Problem, context: Context, routes: Routes, seed: int, threads: int) -> None:
        self.best = routes
        self.threads = threads
        self.halt = threading.Event()  # another thread sets it to end the present stretch
        self.show: Callable[[Routes], None] | None = None  # is shown good plans on the way, from any thread
        self.guide: Guide | None = None  # another thread may set it
        self._offering = threading.Lock()
        self._problem = for_heuristics(problem)
        self._context = context
        self._rng = np.random.default_rng(seed)
        self._pools: list[RoutePool] = []
        self._running = without_fixed_costs(problem)
        self._onboard = routes.of_riders_on_board()

    @classmethod
    def of(
        cls,
        problem: Problem,
        routes: Routes,
        requests: Ints,
        promised: Ints,
        reject_penalty: float | None,
        effort: Effort,
        threads: int = 1,
    ) -> "Search | None":
        """Set up a search that will be given `effort` in all; None if there is nothing to search, or no time."""
        if not len(requests) or not len(routes.size):
            return None
        if effort.steps * len(requests) >= _STEPS_TO_COMPACT:
            problem = compacted(problem)
        onboard = routes.of_riders_on_board()
        context = context_for(for_heuristics(problem), onboard, requests, promised, reject_penalty, effort.deadline)
        return None if context is None else cls(problem, context, routes, effort.seed, threads)

    def offer(self, routes: Routes) -> bool:
        """Keep these routes if they are better than the best, and say so."""
        with self._offering:
            is_better = self._value(routes) < self._value(self.best) - 1e-9
            if is_better:
                self.best = routes
        if is_better and self.show:
            self.show(routes)
        return is_better

    def remember_routes(self) -> None:
        """Start to collect the routes of the plans visited, for `seen`."""
        slots = max(_SLOTS, _SLOTS_PER_REQUEST * len(self._context.requests))
        room = 8 + 3 * int(self.best.size.max()) // 2
        self._pools = [RoutePool.of(slots, room) for _ in range(self.threads)]

    def seen(self, most: int) -> tuple[Routes, Ints]:
        """The routes of the best plans visited, and a vehicle that can drive each."""
        return best_seen(self._pools, most)

    def anneal(self, effort: Effort, warmth: float = 1.0) -> None:
        """Cool down once, from the best plan. `warmth` is a share of the usual first temperature."""
        context = self._context
        has_bundles = (context.leader != np.arange(len(context.leader))).any()
        routes = int(np.count_nonzero(self.best.size))
        parts = min(len(context.requests) // _PART_REQUESTS, routes // _PART_ROUTES, self.threads)
        if parts > 1 and not has_bundles:
            self._anneal_in_parts(effort, warmth * HOT, parts)
        else:
            self._anneal_apart(effort, warmth * HOT)

    def anneal_again(self, effort: Effort, warmth: float) -> None:
        """Cool down once more: along the `guide` if there is one, and else as `anneal` does."""
        guide = self.guide
        if guide is None or len(self._problem.actions) > MOST_ACTIONS:
            self.anneal(effort, warmth)
            return
        first_toll = self._unit() * self._rng.uniform(*FIRST_TOLLS)
        routes = self.best
        for phase in PHASES:
            problem = guide.with_tolls(self._problem, phase.toll * first_toll) if phase.toll else self._problem
            branch = self._branch(problem, self._context, routes)
            vars(branch).update(show=None)
            branch.anneal(effort.share(phase.share), phase.warmth)
            effort = effort._replace(steps=(1 - phase.share) * effort.steps)
            routes = branch.best
        self.offer(routes)

    def minimise_fleet(self, effort: Effort, least: float = 0) -> None:
        """Remove one priced vehicle after another from the plan, down to `least`, in a share of the effort."""
        if not self._has_price().any():
            return
        self.anneal(effort.share(_FIRST_SHARE))
        cooling = Cooling(effort.share(_FLEET_SHARE), len(self._context.requests))
        while np.count_nonzero(self.best.size) > least and (fewer := self._with_one_fewer(self.best, cooling)):
            before, self.best = self.best, fewer
            self.anneal(Effort(min(effort.steps * _FIRST_SHARE, 5), effort.deadline), warmth=0)
            # Where the vehicle cost less than the driving that it saved, so will the next.
            if self.offer(before):
                return

    def serve_more(self, wanted: Ints, effort: Effort) -> None:
        """Try to fit in these requests as fleet minimisation does: each one left out grows dearer, until it gets in."""
        context = self._context
        is_served = owners(context, self.best) != NOBODY
        rows = is_served | np.isin(context.leader, context.leader[context.row_of[wanted]])
        if (rows == is_served).all():
            return
        fleets = [np.ones(len(self.best.size), dtype=np.bool_)] * self.threads

        def offer_part(routes: Routes) -> None:
            served = owners(context, routes) != NOBODY
            if served.sum() > len(self.best.waiting()) and (served == served[context.leader]).all():
                self.offer(routes.copy())

        self._fitted(self.best, rows, fleets, Cooling(effort, len(rows)), offer_part)

    def escape(self, deadline: float, most: int = _MOST_ESCAPES) -> None:
        """Look for other plans with as few vehicles as the best has, until the deadline.

        Such plans lie far apart, and steps that must serve everyone do not lead from one to the next. So an escape
        anneals with one more vehicle for free, and then minimises the fleet again. It ends at once if that vehicle is
        of no use.
        """
        requests = len(self._context.requests)
        has_price = self._has_price()
        for _ in range(most):
            is_used = self.best.size > 0
            spare = np.flatnonzero(has_price & ~is_used)
            if not len(spare) or expired(deadline) or self.halt.is_set():
                return
            allowed = is_used | ~has_price
            allowed[self._rng.choice(spare)] = True
            loose = self._branch(self._running, self._context.only(np.ones(requests, np.bool_), allowed), self.best)
            loose.anneal(Effort(_LOOSENING, deadline))
            self.offer(loose.best)
            if np.count_nonzero(loose.best.size) <= is_used.sum():
                return
            if fewer := self._with_one_fewer(loose.best, Cooling(Effort(_MINIMISING, deadline), requests)):
                other = self._branch(self._problem, self._context, fewer)
                other.anneal(Effort(_SETTLING, deadline))
                self.offer(other.best)

    def _branch(self, problem: Problem, context: Context, routes: Routes) -> "Search":
        """A search with a best plan of its own. It shares the threads, the random numbers and the routes seen."""
        branch = copy.copy(self)
        vars(branch).update(best=routes, _problem=problem, _context=context)
        if problem is not self._problem:
            # Values at other prices do not compare with those remembered.
            vars(branch).update(_pools=[], show=None)
        return branch

    def _has_price(self) -> Bools:
        """Per vehicle: whether putting it to use costs anything."""
        return costs_of_using(self._problem) > 0

    def _value(self, routes: Routes) -> float:
        return value_of(self._problem, self._context, routes)

    def _unit(self) -> float:
        """The mean cost of serving a request, without the vehicles' fixed costs."""
        added = route_costs(self._running, self.best).sum() - route_costs(self._running, self._onboard).sum()
        if served := len(self.best.waiting()):
            return float(added / served) if 0 < added < math.inf else 1e-3
        prices = self._context.penalty
        return 1e-3 * float(np.clip(prices.min(), 1, 1000))

    def _pool(self, thread: int) -> RoutePool | None:
        return self._pools[thread] if self._pools else None

    def _anneal_apart(self, effort: Effort, hot: float) -> None:
        """Anneal with a whole plan for each thread."""
        unit = self._unit()
        requests = len(self._context.requests)
        chains = [
            Chain(self._problem, self._context, self.best, self._rng, self._pool(thread))
            for thread in range(self.threads)
        ]
        self._on_threads(lambda chain: self._cool(chain, Cooling(effort, requests), unit, hot), chains)
        for chain in chains:
            self.offer(chain.best)

    def _anneal_in_parts(self, effort: Effort, hot: float, parts: int) -> None:
        """Anneal one plan on all threads, dividing it among them anew again and again."""
        unit = self._unit()
        requests = len(self._context.requests)
        cooling = Cooling(effort._replace(steps=parts * effort.steps), requests)
        routes = self.best
        while not cooling.is_over() and not self.halt.is_set():
            until = cooling.steps + min(_STEPS_PER_DIVISION * requests, max(cooling.steps, requests))
            division = divide(self._context, owners(self._context, routes), parts, self._rng)
            division = [(rows, vehicles) for rows, vehicles in division if rows.any()]
            chains = [
                Chain(self._problem, self._context.only(*part), routes, self._rng, self._pool(thread))
                for thread, part in enumerate(division)
            ]
            self._on_threads(partial(self._cool, cooling=cooling, unit=unit, hot=hot, until=until), chains)
            best = routes
            for chain, (_, own) in zip(chains, division, strict=True):
                vehicles = np.flatnonzero(own)
                routes = routes.replaced(vehicles, chain.routes.take(vehicles))
                best = best.replaced(vehicles, chain.best.take(vehicles))
            self.offer(best)

    def _cool(self, chain: Chain, cooling: Cooling, unit: float, hot: float, until: float = math.inf) -> None:
        """Run the chain as it cools. One with a part of the plan ends at the step `until`, and is not shown."""
        next_showing = time.perf_counter() + _SHOWING_SECONDS
        while cooling.steps < until and not cooling.is_over() and not self.halt.is_set():
            steps = cooling.next_steps()
            chain.run(steps, unit * cooling.temperature(hot))
            cooling.steps += steps
            if self.show and until == math.inf and expired(next_showing):
                self.show(chain.best)
                next_showing = time.perf_counter() + _SHOWING_SECONDS

    def _with_one_fewer(self, plan: Routes, cooling: Cooling) -> Routes | None:
        """A plan that serves the same requests without one of this plan's vehicles; None if none is found in time.

        Each thread does without another one, of those with the shortest routes.
        """
        context = self._context
        owner = owners(context, plan)
        is_used = plan.size > 0
        has_price = self._has_price()
        could_go = np.flatnonzero(is_used & has_price & (self._onboard.size == 0))
        if not len(could_go) or is_used.sum() < 2:
            return None
        could_go = could_go[np.argsort(plan.size[could_go], kind="stable")]
        fleets = [
            (is_used | ~has_price) & (np.arange(len(is_used)) != could_go[thread % len(could_go)])
            for thread in range(self.threads)
        ]
        return self._fitted(plan, owner != NOBODY, fleets, cooling)

    def _fitted(
        self,
        plan: Routes,
        rows: Bools,
        fleets: list[Bools],
        cooling: Cooling,
        on_the_way: Callable[[Routes], Any] = lambda _: None,
    ) -> Routes | None:
        """A plan that serves all these rows with one of the fleets, each on a thread; None if none is found in time."""
        unit = self._unit()
        chains = []
        for fleet in fleets:
            # Any one may be left out for a while, so bundles come apart, and promises have a price.
            loose = self._context.only(rows, fleet)._replace(
                penalty=np.full(len(rows), _FIRST_PENALTY * unit), leader=np.arange(len(rows))
            )
            chains.append(Chain(self._running, loose, plan._replace(size=np.where(fleet, plan.size, 0)), self._rng))
        found: list[Routes] = []

        def fit_in(chain: Chain) -> None:
            while not found and not cooling.is_over() and not self.halt.is_set():
                steps = cooling.next_steps()
                if chain.run(steps, _FLEET_TEMPERATURE * unit, _PENALTY_STEP * unit):
                    found.append(chain.routes)
                on_the_way(chain.routes)
                cooling.steps += steps / len(chains)

        self._on_threads(fit_in, chains)
        return found[0] if found else None

    def _on_threads(self, work: Callable[[Chain], Any], chains: Sequence[Chain]) -> None:
        if len(chains) == 1:
            work(chains[0])
            return
        with ThreadPoolExecutor(len(chains)) as executor:
            try:
                list(executor.map(work, chains))
            except BaseException:
                self.halt.set()
                raise
