"""Column generation, for when the groups are too many to list: routes are priced from the LP's duals.

A bound needs no optimal LP. For any duals, it is their Lagrangian value with each class of vehicles taking its
best route, so every exact search that finishes gives one. Later searches list all the routes below some reduced
cost, cuts included. A solution with any other route costs at least the bound plus that much, and the rest is
an ordinary proof on a pool of columns.

The pricing follows Dumas, Desrosiers and Soumis (1991), and the listing Baldacci, Christofides and Mingozzi (2008).
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fleetform.clock import expired
from fleetform.heuristics.labelling.forward.enumeration import GroupSearch
from fleetform.heuristics.labelling.forward.space import Prices
from fleetform.heuristics.labelling.groups import Groups
from fleetform.jit import Floats
from fleetform.network.travel.times import pair_times
from fleetform.progress import step
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes
from fleetform.routing.timetable import route_costs
from fleetform.solving import time_shares
from fleetform.solving.aims import Aim, Score
from fleetform.solving.engine.columns import Columns, as_columns, best_columns, price
from fleetform.solving.engine.linking_rows import Side
from fleetform.solving.engine.listed import ListedColumns, noting
from fleetform.solving.engine.master import Master, rows_for
from fleetform.solving.engine.restricted_master import DualBound, Relaxation
from fleetform.solving.methods.task import Task
from fleetform.solving.proof import Bounds, rounded_up, tolerance
from fleetform.solving.time_shares import share_of

# The first pool offers each request alone to so many vehicles.
_FIRST_SINGLES = 3
_EXACT = 0
# The beams of the searches, the exact one last. Each is used until it promises less than this share of the bound.
_BEAMS = {20: 0.02, 200: 0.002, _EXACT: 0.0002}
_NEGATIVE = -1e-6
_MOST_LISTINGS = 8
# Cuts on a thin pool promise too much, so a listing reaches further by this share of a request's mean cost.
_MARGIN = 0.2
# A pool has room for this many columns a row, whatever `max_groups` is; and no use for more than the second number.
_LEAST_ROOM, _MOST_ROOM = 20, 2000


class _Priced(NamedTuple):
    """Routes that a search has found, as groups and as columns, and their reduced costs."""

    groups: Groups
    columns: Columns
    reduced: Floats


def can_price(problem: Problem, search: GroupSearch, routes: Routes, deadline: float) -> bool:
    """Whether an exact search ends soon enough, at prizes that share out what these routes cost."""
    singles = search.singles
    # The search has no price for a vehicle, so it cannot bound their number.
    if singles.stopped_by or problem.rates.fewest_vehicles:
        return False
    requests = routes.waiting()
    direct = problem.direct_times[requests] + 1
    prize = np.zeros(problem.request_count)
    prize[requests] = direct / direct.sum()
    prize *= route_costs(problem, routes).sum() - singles.idle_cost @ singles.classes.counts
    prices = Prices(prize, ceiling=np.zeros(len(singles.idle_cost)), weight=1.0, every=False, beam=0)
    return not search.priced(prices, math.inf, share_of(deadline, time_shares.TRIAL_PRICING)).stopped_by


class ColumnGeneration:
    """An `Optimiser` over all routes. Its pool of them always has the `_base`, which gives each request a row."""

    def __init__(self, task: Task, search: GroupSearch, start: Routes) -> None:
        self._task = task
        self._search = search
        self._base = search.singles.take(search.cheapest_singles(_FIRST_SINGLES))
        self._pool, self._best = self._base.including(task.problem, start)
        self._requests = rows_for(task.problem, self._pool, task.waiting)
        self._master = Master.of(task.problem, self._pool, self._requests, task.promised)
        rows = len(self._master.limits)
        self._room = max(_LEAST_ROOM * rows, min(task.settings.cutoffs.max_groups, _MOST_ROOM * rows))
        self._least_rejected = 0.0
        self._stopped_by: str | None = None  # what last cut a search short

    @property
    def requests(self) -> int:
        return self._master.requests

    @property
    def pool_size(self) -> int:
        return len(self._pool.columns)

    def routes(self) -> Routes:
        return self._pool.routes(self._best)

    def score(self) -> Score:
        return self._master.score(self._best)

    def served(self) -> int:
        return self._master.served(self._best)

    def cost_range(self) -> float:
        return self._master.cost_range() + abs(self._master.idle_total)

    def most_saved(self) -> float:
        # A cost is negative only for riders who beat their direct time: those on board already, or in a relaxation.
        problem = self._task.problem
        rides = pair_times(problem.travel, problem.pickups["node"], problem.dropoffs["node"])[self._requests]
        gained = problem.rates.per_delay * np.maximum(problem.direct_times[self._requests] - rides, 0).sum()
        return self.score().cost + self.score().paid - min(0, self._master.idle_total) + float(gained)

    def fewest_rejections(self) -> Bounds:
        """Only the bound: a plan that meets it is sought in `minimise`, once the pool has the routes for one."""
        deadline = share_of(self._task.deadline, time_shares.PRICING_THE_NUMBER_SERVED)
        bound = self._generate(Aim.fewest_rejections(self.requests), deadline)
        self._least_rejected = max(0, rounded_up(bound, whole=True))
        return Bounds(cost=self._least_rejected)

    def minimise(self, aim: Aim) -> Bounds:
        task = self._task
        # First a bound over all routes, and a pool beyond which every solution is dear.
        bound = self._generate(aim, share_of(task.deadline, time_shares.PRICING_THE_COST))
        bound_outside = -math.inf
        if math.isfinite(bound):
            bound, bound_outside = self._enumerate(aim, bound)

        # Then the best solution within the pool.
        pool = self._within_pool(task.deadline, task.write_model)
        if aim.serves_first and pool.score().rejected > self._least_rejected:
            pool.fewest_rejections()
            if pool.score().rejected < self.score().rejected and not expired(task.deadline):
                # To serve more costs more, so the bound and the pool are worth making again.
                self._best = pool.best
                again = self.minimise(aim.following(pool.score()))
                return again._replace(cost=max(again.cost, bound))
        inside = pool.minimise(aim.following(pool.score()))
        self._best = pool.best

        # Every solution lies either within the pool or not.
        bound = max(bound, min(inside.cost, bound_outside))
        return Bounds(bound, stopped_by=self._stopped_by or inside.stopped_by or "max_groups")

    def _within_pool(self, deadline: float, write_model: Path | None = None) -> ListedColumns:
        settings = self._task.settings.solver.until(deadline)
        note = noting(self._task, self._pool, are_all=False)
        return ListedColumns(self._master, self._best, settings, self._task.watch, write_model=write_model, note=note)

    def _note(self, aim: Aim, bound: float) -> None:
        if self._task.standing:
            self._task.note(self.routes(), aim.cost_bound(bound, self.score()))

    def _generate(self, aim: Aim, deadline: float) -> float:
        """Price routes into the pool until the LP is optimal over all of them. Returns the best bound on the aim."""
        step("Pricing routes")
        lp = Relaxation(self._master, Side.of_aim(self._master, aim), self._best, deadline, central=True)
        lp.optimise()
        bound = -math.inf
        beams = list(_BEAMS)
        while True:
            beam = beams[0]
            dual = lp.dual_bound()
            priced = self._price(dual, aim, deadline, beam=beam)
            if not priced:
                return bound
            lagrangian = self._lagrangian(dual, priced)
            if beam == _EXACT:
                bound = max(bound, lagrangian)
                self._note(aim, bound)
            entering = best_columns(priced.columns, priced.reduced, len(self._master.limits), _NEGATIVE)
            promises_little = dual.bound - lagrangian <= _BEAMS[beam] * abs(dual.bound)
            if not len(entering) or promises_little:
                if beam == _EXACT:
                    return bound
                beams.pop(0)
            self._hold(self._pool.joined(priced.groups.take(entering)))
            if not lp.widen(self._master):
                self._stopped_by = "time_limit"
                return bound

    def _enumerate(self, aim: Aim, bound: float) -> tuple[float, float]:
        """Cut, and list what could matter, in turns. Returns bounds on all solutions, and on those outside the pool."""
        deadline = self._task.deadline
        bound_outside = -math.inf
        for _ in range(_MOST_LISTINGS):
            aim = aim.following(self.score())
            until = share_of(deadline, time_shares.ROUND_OF_LISTING)
            pool = self._within_pool(until)
            dual = pool.relax(aim, until)
            self._best = pool.best

            best = self.score()
            enough = aim.value(best) - self._task.settings.solver.gap * abs(best.cost)
            if bound >= enough:
                break
            # A route could matter if its reduced cost is less than what the LP's bound lacks of a proof.
            margin = _MARGIN * abs(best.cost - self._master.idle_total) / self.requests - _NEGATIVE
            below = max(enough - dual.bound, 0) + margin
            listed = self._list(dual, aim, below, share_of(deadline, time_shares.ROUND_OF_LISTING))
            if not listed:
                break
            lagrangian, ceiling = listed
            bound = max(bound, lagrangian)
            self._note(aim, bound)
            bound_outside = lagrangian + ceiling
            found_nothing_better = dual.bound - lagrangian <= tolerance(dual.bound)
            if bound_outside >= enough or found_nothing_better:
                break
        return bound, bound_outside

    def _list(self, dual: DualBound, aim: Aim, below: float, deadline: float) -> tuple[float, float] | None:
        """Put every route below this reduced cost in the pool, or below a lower one if they are too many.

        Returns the Lagrangian bound and the ceiling used; None if no search finished.
        """
        step("Listing the routes that could matter")
        for ceiling in below / 4.0 ** np.arange(_MOST_LISTINGS):
            priced = self._price(dual, aim, deadline, every_below=ceiling)
            if priced or self._stopped_by != "max_groups":
                break
        if not priced:
            return None
        # The pool's own columns below the ceiling have been found again. The best of the others stay too.
        others = np.flatnonzero(dual.reduced >= ceiling)
        others = others[np.argsort(dual.reduced[others], kind="stable")[: self._room // 4]]
        pool = self._base.joined(priced.groups.take(priced.reduced < ceiling)).joined(self._pool.take(others))
        pool, self._best = pool.including(self._task.problem, self.routes())
        self._hold(pool)
        return self._lagrangian(dual, priced), float(ceiling)

    def _price(
        self, dual: DualBound, aim: Aim, deadline: float, *, beam: int = _EXACT, every_below: float | None = None
    ) -> _Priced | None:
        """Some routes of negative reduced cost, or every route below a given one; None if the search is cut short.

        The search leaves the cuts out, since they can only add to a reduced cost.
        """
        every = every_below is not None
        prize = np.zeros(self._task.problem.request_count)
        prize[self._requests] = dual.duals[: self.requests]
        ceiling = dual.duals[self.requests :] + (every_below or 0.0)
        prices = Prices(prize, ceiling, float(aim.weight), every, beam)
        groups = self._search.priced(prices, self._room if every else math.inf, deadline)
        if groups.stopped_by:
            self._stopped_by = groups.stopped_by
            return None
        columns = as_columns(groups, self._requests)
        reduced = np.empty(len(groups.columns))
        price(columns, prices.weight, dual.duals, dual.cuts.by_row(dual.cut_duals), np.inf, reduced)
        return _Priced(groups, columns, reduced)

    def _lagrangian(self, dual: DualBound, priced: _Priced) -> float:
        """The bound over all routes: each vehicle lowers the pool's by the least reduced cost of its class."""
        least = np.zeros(len(self._master.counts))
        np.minimum.at(least, priced.groups.columns["vehicle_class"], priced.reduced)
        return dual.bound + float(least @ self._master.counts)

    def _hold(self, pool: Groups) -> None:
        self._pool = pool
        self._master = Master.of(self._task.problem, pool, self._requests, self._task.promised)
