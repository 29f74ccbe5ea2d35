"""Puts off what need not be done early, so that nobody waits on board where a later time costs the same.

A stretch is a part of a route that begins and ends with the vehicle empty. Its last action keeps its time. So does
every drop-off, where delay has a cost.
"""

from fleetform.jit import Floats, Ints, inline, kernel
from fleetform.routing.actions import is_pickup
from fleetform.routing.load import board, is_empty, load_before
from fleetform.routing.problem import Problem
from fleetform.routing.schedule import ready_for


@inline
def board_together(problem: Problem, route: Ints, times: Floats) -> None:
    """Move each pickup to the end of its stop, or to its latest time if the vehicle waits for others beyond it."""
    for index in range(len(route) - 2, -1, -1):
        one = problem.actions[route[index]]
        following = problem.actions[route[index + 1]]
        if is_pickup(route[index]) and is_pickup(route[index + 1]) and one.node == following.node:
            times[index] = max(times[index], min(times[index + 1] - following.service, one.latest))


@kernel
def put_off_waiting(problem: Problem, vehicle: int, route: Ints, times: Floats) -> None:
    """Move a route's earliest `times` later. They stay feasible: no ride gets longer, and no stretch ends later."""
    if not problem.rates.per_delay:
        _put_off_stretches(problem, vehicle, route, times)
    for index in range(len(route) - 2, -1, -1):
        if is_pickup(route[index]):
            wait = _wait_before(problem, vehicle, route, times, index + 1)
            times[index] = max(times[index], min(times[index] + wait, problem.actions[route[index]].latest))


@inline
def _put_off_stretches(problem: Problem, vehicle: int, route: Ints, times: Floats) -> None:
    """Before each wait with someone on board, move all of the stretch so far, as far as its latest times allow.

    This is the forward time slack of Savelsbergh (1992).
    """
    load = load_before(problem, route)
    first = -1  # of the stretch; riders who are on board at the start began theirs already
    for index in range(len(route)):
        if is_empty(load):
            first = index
        elif first >= 0:
            shift = _wait_before(problem, vehicle, route, times, index)
            if shift > 0:
                for earlier in range(first, index):
                    shift = min(shift, problem.actions[route[earlier]].latest - times[earlier])
                for earlier in range(first, index):
                    times[earlier] += max(shift, 0.0)
        load = board(problem, load, route[index])


@inline
def _wait_before(problem: Problem, vehicle: int, route: Ints, times: Floats, index: int) -> float:
    return float(times[index] - ready_for(problem, vehicle, route[index - 1], times[index - 1], route[index]))
