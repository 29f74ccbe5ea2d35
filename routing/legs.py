"""A route's legs one by one, for searches that do not walk it from the start.

A leg's seconds and cost do not depend on when it is driven. They leave out waits, breaks and the riders' delay.
`last` may be START, and `action` may be FINISH.
"""

from fleetform.jit import inline
from fleetform.routing.actions import FINISH
from fleetform.routing.cost import approach_cost, finish_cost
from fleetform.routing.problem import Problem
from fleetform.routing.schedule import finish_time, ready_for


@inline
def leg_seconds(problem: Problem, vehicle: int, last: int, action: int) -> float:
    """The least from the time of one action to that of the next. The time of START is 0, whenever the shift begins."""
    if action == FINISH:
        return finish_time(problem, vehicle, last, 0.0)
    return ready_for(problem, vehicle, last, 0.0, action)


@inline
def leg_cost(problem: Problem, vehicle: int, last: int, action: int) -> float:
    if action == FINISH:
        return finish_cost(problem, vehicle, last)
    return approach_cost(problem, vehicle, last, action)
