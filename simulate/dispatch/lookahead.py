"""Keeps bookings for much later out of the exact assignment, where they would make too many groups.

In each batch:

1. The method solves the requests that are due within the look-ahead, as if there were no others.
2. A vehicle whose part of the plan has changed gives up its later bookings, and those are inserted again, anywhere.
   Any that no longer fits joins step 1, which is then done again.
3. The new bookings are answered by insertion.

The batch's certificate is that of step 1.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fleetform.heuristics.insertion.ordered import insert_in_order
from fleetform.instances import Instance
from fleetform.jit import Ints
from fleetform.routing.in_order import cost_in_order, in_order
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes
from fleetform.routing.terms import with_linked, without_terms
from fleetform.routing.timetable import route_costs
from fleetform.solving.methods.heuristic import by_insertion
from fleetform.solving.methods.table import assign
from fleetform.solving.methods.task import Assignment, Task
from fleetform.solving.proof import Bounds

# The default is the usual window for a pickup, but within these seconds.
_SHORTEST, _LONGEST = 300.0, 900.0
# With no more bookings than this waiting beyond it at once, there is none by default.
_FEW_BOOKINGS = 8
_MOST_ROUNDS = 4


class Lookahead(NamedTuple):
    seconds: float
    reason: str | None = None  # why it was chosen, if the user did not; to follow "because"


def choose_lookahead(instance: Instance, problem: Problem, given: float | None) -> Lookahead | None:
    """Choose the look-ahead. With None, every request goes to the exact assignment as soon as it is known."""
    if given is not None:
        return Lookahead(given) if given < math.inf else None
    waits = instance.internal.requests["onboard"] < 0
    pickups = problem.pickups[waits]
    known_at = instance.internal.known_at()[waits]
    if not len(pickups):
        return None
    windows = pickups["latest"] - pickups["earliest"]
    seconds = float(np.clip(np.round(np.median(windows)), _SHORTEST, _LONGEST))
    due = pickups["earliest"] - seconds
    is_ahead = known_at < due
    made = np.sort(known_at[is_ahead])
    entered = np.sort(due[is_ahead])
    waiting = np.arange(1, len(made) + 1) - np.searchsorted(entered, made, side="right")
    if (most := int(waiting.max(initial=0))) <= _FEW_BOOKINGS:
        return None
    return Lookahead(seconds, f"up to {most:,} bookings at once lie further ahead")


def assign_until(horizon: float, task: Task) -> Assignment:
    """Assign the task, exactly for the requests that may be picked up by the `horizon`, and the rest by insertion."""
    problem = task.problem
    earliest = problem.pickups["earliest"]
    later = task.promised[earliest[task.promised] > horizon]
    booked = task.requests[earliest[task.requests] > horizon]
    if not len(later) and not len(booked):
        return assign(task)
    # Linked requests are answered as one.
    is_booked = with_linked(problem, booked)[task.requests]
    near = replace(task, requests=task.requests[~is_booked])

    for _ in range(_MOST_ROUNDS):
        later, before = _taken_out(problem, task.routes, later)
        found = assign(replace(near, routes=before))
        with task.watch("search"):
            routes = _put_back(task, before, found.routes)
            left_out = np.setdiff1d(later, routes.waiting(), assume_unique=True)
            if not len(left_out):
                cost = cost_in_order(problem, task.handovers, found.routes)
                return found._replace(
                    routes=insert_in_order(
                        problem, task.handovers, routes, task.requests[is_booked], task.settings.reject_penalty
                    ),
                    of_model=found.certificate(problem, cost, task.settings.solver.gap),
                    ahead=len(later) + int(is_booked.sum()),
                )
        later = np.setdiff1d(later, left_out, assume_unique=True)
    with task.watch("search"):
        return by_insertion(task)._replace(bounds=Bounds(stopped_by="lookahead"), ahead=len(later))


def _taken_out(problem: Problem, routes: Routes, requests: Ints) -> tuple[Ints, Routes]:
    """Return the requests that can be taken out, and the routes without them. A stop that is a shortcut stays."""
    without = routes.without(requests)
    if len(needed := np.flatnonzero(np.isinf(route_costs(problem, without)))):
        requests = np.setdiff1d(requests, routes.take(needed).waiting())
        without = routes.without(requests)
    return requests, without


def _put_back(task: Task, before: Routes, after: Routes) -> Routes:
    """The routes `after`, with as many as fit of the bookings that the task's have beyond the routes `before`."""
    problem = task.problem
    kept = np.flatnonzero(~after.differ_from(before))
    routes = after.replaced(kept, task.routes.take(kept))
    # A vehicle that has not changed may have a return which can no longer wait for its riders.
    if in_order(problem, task.handovers, routes) is None:
        routes = after
    loose = np.setdiff1d(task.promised, routes.waiting(), assume_unique=True)
    in_turn = loose[np.argsort(problem.pickups["latest"][loose], kind="stable")]
    return insert_in_order(without_terms(problem), task.handovers, routes, in_turn)
