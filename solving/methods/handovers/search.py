"""Branch and bound on time windows (Gélinas et al. 1995), around a method that knows nothing of the order of legs.

1. The method solves the problem with only the necessary limits. That is a relaxation, so its bounds hold.
2. If its plan is in order at no further cost, nothing more is needed. If not, the plan is mended, and improved with a
   fixed time for each handover. That gives plans, and no bounds.
3. A part whose plan is proved but not in order is split at a handover's time, and both halves are solved likewise.
"""

import math
from dataclasses import replace
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from fleetform.clock import expired
from fleetform.heuristics.presolve import riders_home
from fleetform.progress import step
from fleetform.routing.handovers import horizon_of, times_between, with_necessary_limits
from fleetform.routing.in_order import branches, cost_in_order, handed_over_near, riders_in_clashes
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes
from fleetform.routing.terms import without_terms
from fleetform.routing.timetable import route_costs
from fleetform.solving import time_shares
from fleetform.solving.aims import Score, rank
from fleetform.solving.engine.branching.tree import Tree
from fleetform.solving.methods.handovers.claims import Claim, strongest, weakest
from fleetform.solving.methods.heuristic import by_insertion, refilled, score_in_order
from fleetform.solving.methods.task import Assigner, Assignment, Task
from fleetform.solving.proof import Bounds, certify
from fleetform.solving.time_shares import share_of

# The parts multiply with each clash, so a search that needs more would seldom end.
MOST_PARTS = 500
TOO_MANY_PARTS = "order_of_legs"


class _Part(NamedTuple):
    """The plans in order that keep the limits of this problem."""

    problem: Problem
    claims: tuple[Claim, ...] = ()  # of the parts that it lies in, and last its own once it is solved
    stopped_by: str | None = None  # why it was given up
    rank: tuple[float, ...] = ()  # of the plan that was split for it


def assign_in_order(task: Task, run: Assigner) -> Assignment:
    """Keep the order of legs around a method that need not. The task's own routes and its start must keep it."""
    if not len(task.handovers.within(task.routes, task.requests)):
        return run(task)
    return _Search(task, run).assignment()


class _Search:
    def __init__(self, task: Task, run: Assigner) -> None:
        self._task = task
        self._run = run
        self._handovers = task.handovers.within(task.routes, task.requests)
        self._penalty = task.settings.reject_penalty
        self._best = by_insertion(task).routes
        self._score = score_in_order(task, self._best)
        self._tree: Tree[_Part] = Tree([], attrgetter("rank"))
        self._left: list[_Part] = []  # those that will not be split, whether proved or not
        self._claims: list[Claim] = []  # of every part solved, first the whole
        self._solved = 1

    def assignment(self) -> Assignment:
        task = self._task
        whole = _Part(with_necessary_limits(task.problem, self._handovers, task.routes))
        first = replace(self._task_for(whole.problem, task.routes, time_shares.A_PART), start=self._best)
        found = self._run(replace(first, write_model=task.write_model))
        self._tree.add(self._take(whole, found))
        has_time_left = task.deadline < math.inf and found.bounds.stopped_by in (None, "time_limit")
        was_mended = self._best.differ_from(found.routes).any()
        if (was_mended or has_time_left) and not self._is_proved(self._bounds()):
            self._improve(time_shares.FIXED_HANDOVERS if self._tree.open else 1.0)

        self._tree.explore(self._visit, lambda _: self._solved < MOST_PARTS and not expired(task.deadline))
        at_the_root = self._claims[0].against(self._score, len(self._best.waiting()), self._penalty).root_bound
        bounds = self._bounds()._replace(stopped_by=self._cause(), root_bound=at_the_root, nodes=self._solved - 1)
        return found._replace(routes=self._best, bounds=bounds.after(*(claim.bounds for claim in self._claims)))

    def _visit(self, part: _Part) -> list[_Part]:
        if self._is_proved(self._bounds_on(part)):
            self._left.append(part)
            return []
        step(f"Branching on the order of legs: {self._solved:,} parts solved, {len(self._tree.open) + 1:,} open")
        self._solved += 1
        in_force = self._in_force(part)
        if in_force is None:
            return []
        return self._take(part, self._run(self._task_for(part.problem, in_force, time_shares.A_PART)))

    def _take(self, part: _Part, found: Assignment) -> list[_Part]:
        """Make the most of the method's answer for a part. Returns its halves, if that leaves it open."""
        score = Score.of_routes(part.problem, found.routes, self._task.waiting)
        claim = Claim(found.bounds, score, len(found.routes.waiting()))
        self._claims.append(claim)
        part = _Part(part.problem, (*part.claims, claim), found.bounds.stopped_by)
        if not self._offer(found.routes):
            self._mend(part.problem, found.routes)

        # A method that cannot prove its plan for the part would prove nothing of the halves.
        is_solved = found.certificate(part.problem, score.cost, self._task.settings.solver.gap).is_optimal
        halves = []
        if is_solved and not self._is_proved(self._bounds_on(part)):
            halves = branches(part.problem, self._handovers, found.routes, self._horizon)
        if not halves:
            self._left.append(part._replace(stopped_by=TOO_MANY_PARTS) if is_solved else part)
        return [_Part(half, part.claims, rank=rank(score, self._penalty)) for half in halves]

    def _in_force(self, part: _Part) -> Routes | None:
        """Routes that keep every promise within the part's limits, from which a method can start.

        Without any, the part is given up, unless it is proved to have no plan.
        """
        task = self._task
        for routes in (task.routes, self._best.without(task.requests)):
            if _is_feasible(part.problem, routes):
                return routes
        home = riders_home(part.problem, task.routes.of_riders_on_board())
        if home.stuck.any():
            if not home.proven:
                self._left.append(part._replace(stopped_by="search_memory"))
            return None
        anew = self._task_for(without_terms(part.problem), home.routes, time_shares.A_PART)
        found = self._run(replace(anew, requests=task.promised, settings=replace(anew.settings, reject_penalty=None)))
        if len(found.routes.waiting()) == len(task.promised):
            return found.routes
        if found.bounds.most_served >= len(task.promised):
            self._left.append(part._replace(stopped_by=found.bounds.stopped_by))
        return None

    def _task_for(self, problem: Problem, in_force: Routes, share: float) -> Task:
        """A task for the method, with this share of the time left. Its plans are not shown, as they may not hold."""
        task = self._task
        settings = replace(task.settings, solver=task.settings.solver.until(share_of(task.deadline, share)))
        return Task(problem, in_force, task.requests, settings, task.watch, roads=task.roads)

    def _mend(self, problem: Problem, routes: Routes) -> None:
        """Take the riders whose legs clash out of the plan for a part, and insert them again."""
        task = self._task
        clashing = np.intersect1d(riders_in_clashes(problem, self._handovers, routes), routes.waiting())
        routes = routes.without(clashing)
        is_in_order = cost_in_order(task.problem, self._handovers, routes) < math.inf
        if is_in_order and (mended := refilled(task, self._handovers, routes)) is not None:
            self._offer(mended)

    def _improve(self, share: float) -> None:
        """Run the method with a fixed time for each handover, near enough to the best plan's to keep that."""
        task = self._task
        wanted = times_between(task.problem, self._handovers, task.routes, 0.5)
        narrowed = handed_over_near(task.problem, self._handovers, self._best, wanted)
        in_force = self._best.without(task.requests)
        if not expired(task.deadline) and _is_feasible(narrowed, in_force):
            step("Improving the plan with a fixed time between each trip and its return")
            self._offer(self._run(replace(self._task_for(narrowed, in_force, share), start=self._best)).routes)

    def _offer(self, routes: Routes) -> bool:
        """Keep the routes if they are the best so far. False if they are not in order."""
        score = score_in_order(self._task, routes)
        if score.cost == math.inf:
            return False
        # Of equals the later is taken, so that a method's own plan stands if it is in order.
        if rank(score, self._penalty) <= rank(self._score, self._penalty):
            self._best = routes
            self._score = score
            self._task.note(routes)
        return True

    @cached_property
    def _horizon(self) -> float:
        return horizon_of(self._task.problem, self._task.routes, self._task.requests)

    def _bounds_on(self, part: _Part) -> Bounds:
        served = len(self._best.waiting())
        return strongest([claim.against(self._score, served, self._penalty) for claim in part.claims])

    def _bounds(self) -> Bounds:
        """The bounds on the whole. Every plan in order that could be the best lies in a part that is left, or open."""
        # Parts that have no plan are dropped, and so may all be if a limit is kept only to within rounding.
        return weakest([self._bounds_on(part) for part in (*self._left, *self._tree.open)] or [Bounds()])

    def _is_proved(self, bounds: Bounds) -> bool:
        """Whether these bounds prove the best plan."""
        served = len(self._best.waiting())
        gap = self._task.settings.solver.gap
        return certify(self._score.cost, bounds, gap, served=served, vehicles=self._score.vehicles).is_optimal

    def _cause(self) -> str | None:
        """What kept the search from a proof."""
        if any(not self._is_proved(self._bounds_on(part)) for part in self._tree.open):
            return "time_limit" if expired(self._task.deadline) else TOO_MANY_PARTS
        unproved = (part for part in self._left if not self._is_proved(self._bounds_on(part)))
        return next((part.stopped_by for part in unproved if part.stopped_by), None)


def _is_feasible(problem: Problem, routes: Routes) -> bool:
    return bool(np.isfinite(route_costs(problem, routes)).all())
