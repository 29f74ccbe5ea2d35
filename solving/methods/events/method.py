"""The event-based model, from a task to routes and their bounds."""

from fleetform.heuristics.events.event_graph import MOST_MOVES, build_graph
from fleetform.heuristics.events.reachable import TooLargeError
from fleetform.solving import time_shares
from fleetform.solving.aims import serve_most_then_cost
from fleetform.solving.methods.events.event_solver import EventSolver
from fleetform.solving.methods.heuristic import by_insertion, improved_start, without_proof
from fleetform.solving.methods.task import Assignment, Task
from fleetform.solving.time_shares import share_of

# Steps per request of the large-neighbourhood search that improves the start.
START_STEPS = 300


def by_events(task: Task) -> Assignment:
    start = by_insertion(task).routes
    most_moves = min(MOST_MOVES, task.settings.cutoffs.max_groups)
    until = share_of(task.deadline, time_shares.LISTING)
    try:
        graph = build_graph(task.problem, task.routes, task.requests, most_moves, until)
    except TooLargeError as error:
        return without_proof(task, start, error.args[0])
    solver = EventSolver(task, graph, improved_start(task, start, START_STEPS))
    bounds = serve_most_then_cost(solver, task.settings.reject_penalty)
    return Assignment(solver.best, bounds)
