"""A bound for a method that cannot take riders who are on board from the start: that of the task without them.

Without their drop-offs each route stays feasible, and takes no longer. It may be longer in metres, since paths are
fastest and not shortest, so in a vehicle with such riders the metres count for nothing.
"""

import time
from dataclasses import replace

import numpy as np

from fleetform.routing.actions import request_of
from fleetform.routing.compact import with_lengths_as_times
from fleetform.routing.routes import Routes
from fleetform.solving import time_shares
from fleetform.solving.aims import Score
from fleetform.solving.methods.handovers.claims import Claim
from fleetform.solving.methods.lns import searched
from fleetform.solving.methods.task import Assigner, Assignment, Task
from fleetform.solving.time_shares import share_of


def bounded_without_riders(task: Task, start: Routes, run: Assigner) -> Assignment:
    """The method gives the bounds, and the large-neighbourhood search the plan."""
    carriers, dropoffs = task.routes.of_riders_on_board().steps()
    riders = request_of(dropoffs)
    problem = with_lengths_as_times(task.problem)
    vehicles = problem.vehicles.copy()
    vehicles["per_metre"][carriers] = 0
    solver = task.settings.solver.until(share_of(task.deadline, time_shares.WITHOUT_RIDERS_ON_BOARD))
    relaxation = replace(
        task,
        problem=problem.with_vehicles(vehicles),
        routes=task.routes.without(riders),
        start=start.without(riders),
        settings=replace(task.settings, solver=solver),
        write_model=None,
        incumbent_log=None,
        started=time.perf_counter(),
    )
    found = run(relaxation)
    # A rider who boarded early may have a delay below 0, but cannot alight before her vehicle is ready.
    least_delays = np.minimum(vehicles["ready"][carriers] - problem.asked_dropoffs[riders], 0)
    saved = problem.rates.per_delay * float(least_delays.sum())
    lowered = found.bounds._replace(cost=found.bounds.cost + saved, root_bound=found.bounds.root_bound + saved)
    score = Score.of_routes(relaxation.problem, found.routes, task.waiting)
    claim = Claim(lowered, score, len(found.routes.waiting()))

    best = searched(task, start)
    score = Score.of_routes(task.problem, best, task.waiting)
    bounds = claim.against(score, len(best.waiting()), task.settings.reject_penalty)
    return Assignment(best, bounds._replace(stopped_by="riders_on_board"), found.groups)
