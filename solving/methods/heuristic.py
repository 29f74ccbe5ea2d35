"""The methods that prove nothing. The exact ones start from these, and fall back on them."""

import logging
import math

import numpy as np

from fleetform.clock import expired
from fleetform.errors import InputError
from fleetform.heuristics.insertion.ordered import insert_in_order
from fleetform.heuristics.labelling.forward.enumeration import GroupSearch
from fleetform.heuristics.labelling.forward.search import Budget
from fleetform.heuristics.labelling.groups import Groups
from fleetform.heuristics.lns.annealing import improve
from fleetform.heuristics.lns.effort import Effort
from fleetform.jit import Ints, thread_count
from fleetform.progress import step
from fleetform.routing.handovers import Handovers
from fleetform.routing.in_order import in_order
from fleetform.routing.routes import Routes
from fleetform.routing.terms import without_terms
from fleetform.solving import time_shares
from fleetform.solving.aims import Score, rank
from fleetform.solving.engine.lp.columns import as_columns, packed
from fleetform.solving.methods.lns import searched
from fleetform.solving.methods.task import Assignment, Task
from fleetform.solving.proof import Bounds
from fleetform.solving.time_shares import share_of

_log = logging.getLogger("fleetform.solve")


def by_insertion(task: Task) -> Assignment:
    """Insert the requests. Those that a start leaves out are inserted into it too, and the better plan wins."""
    penalty = task.settings.reject_penalty
    routes = insert_in_order(task.problem, task.handovers, task.routes, task.requests, penalty, task.deadline)
    if task.start is not None:
        left_out = task.requests[~np.isin(task.requests, task.start.waiting())]
        filled = insert_in_order(task.problem, task.handovers, task.start, left_out, penalty, task.deadline)
        routes = better_plan(task, filled, routes)
    task.note(routes)
    cut_short = expired(task.deadline) and len(routes.waiting()) < len(task.waiting)
    return Assignment(routes, Bounds(stopped_by="time_limit" if cut_short else None))


def refilled(task: Task, handovers: Handovers, routes: Routes) -> Routes | None:
    """These routes with the requests that they lack inserted, the promised first. None if one of those has no place."""
    problem = task.problem
    promised = np.setdiff1d(task.promised, routes.waiting())
    routes = insert_in_order(without_terms(problem), handovers, routes, promised, None, task.deadline)
    left_out = task.requests[~np.isin(task.requests, routes.waiting())]
    routes = insert_in_order(problem, handovers, routes, left_out, task.settings.reject_penalty, task.deadline)
    return routes if np.isin(task.promised, routes.waiting()).all() else None


def better_plan(task: Task, one: Routes, other: Routes) -> Routes:
    """The better of two plans; of equals, the first."""
    penalty = task.settings.reject_penalty
    return min(one, other, key=lambda routes: rank(score_in_order(task, routes), penalty))


def score_in_order(task: Task, routes: Routes) -> Score:
    """The plan's score. Its cost is infinite if the routes cannot keep the order of legs."""
    timed = in_order(task.problem, task.handovers, routes)
    score = Score.of_routes(task.problem if timed is None else timed, routes, task.waiting)
    return score._replace(cost=math.inf) if timed is None else score


def by_greedy(task: Task) -> Assignment:
    groups = group_search(task, whole=False).listed()
    routes = groups.routes(greedy_columns(groups, task.settings.reject_penalty))
    if not np.isin(task.promised, routes.waiting()).all():
        raise InputError("The greedy method leaves out a request that plans.csv promises. Use vga or insertion.")
    return Assignment(routes, Bounds(stopped_by=groups.stopped_by), len(groups.columns))


def greedy_columns(groups: Groups, reject_penalty: float | None) -> Ints:
    """Larger groups first, and of those the cheaper (Alonso-Mora et al. 2017), unless rejecting them costs less."""
    columns = groups.columns
    order = np.lexsort((columns["cost"], -columns["size"]))
    if reject_penalty is not None:
        order = order[(columns["cost"] <= reject_penalty * columns["size"])[order]]
    requests = groups.requests()
    room = np.concatenate([np.ones(len(requests), dtype=np.int64), groups.classes.counts])
    return np.sort(packed(as_columns(groups, requests), order, room))


def by_lns(task: Task) -> Assignment:
    return without_proof(task, by_insertion(task).routes, None)


def group_search(task: Task, *, whole: bool) -> GroupSearch:
    """The task's search for groups. `whole` is whether a list that is cut short is of no use."""
    threads = thread_count(task.settings.solver.threads)
    budget = Budget(threads, share_of(task.deadline, time_shares.LISTING), whole=whole)
    return GroupSearch(task.problem, task.routes, task.waiting, task.settings.cutoffs, budget)


def improved_start(task: Task, routes: Routes, steps: int) -> Routes:
    """A better start for an exact method, after so many steps per request."""
    step("Improving the plan by large-neighbourhood search")
    effort = Effort(steps, share_of(task.deadline, time_shares.IMPROVING_THE_START), task.settings.seed)
    penalty = task.settings.reject_penalty
    return improve(task.problem, routes, task.waiting, task.promised, penalty, effort, task.note)


def without_proof(task: Task, start: Routes, stopped_by: str | None, groups: int | None = None) -> Assignment:
    """All the time that is left goes to the large-neighbourhood search."""
    if task.write_model:
        _log.warning("No model is written: it would be too large.")
    return Assignment(searched(task, start), Bounds(stopped_by=stopped_by), groups)


def without_whole_model(task: Task, start: Routes, stopped_by: str) -> Assignment:
    """Refuse `plain` where the whole model is too large. If time has run out instead, `start` stands."""
    if stopped_by != "time_limit":
        name = task.settings.method.name
        instead = "vga" if name == "events" else "events"
        raise InputError(
            f'--plain gives the solver a whole model, but that of "{name}" is too large here. '
            f"Leave out --plain, or try solve with --method {instead}."
        )
    if task.write_model:
        _log.warning("No model is written: the time ran out before it was whole.")
    return Assignment(start, Bounds(stopped_by=stopped_by))
