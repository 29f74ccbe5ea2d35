"""A route's legs one by one, for searches that do not walk it from the start.

A leg's seconds and cost do not depend on when it is driven. They leave out waits, breaks and the riders' delay.
`last` may be START, and `action` may be FINISH.
"""

from fleetform.jit import Ints, inline
from fleetform.network.travel.times import prefetch_time
from fleetform.routing.actions import FINISH, START
from fleetform.routing.cost import approach_cost, finish_cost
from fleetform.routing.problem import Problem, node_after
from fleetform.routing.schedule import finish_time, ready_for


@inline
def leg_seconds(problem: Problem, vehicle: int, last: int, action: int) -> float:
    """The least seconds from one action's time to the next one's. START is at time 0, whenever the shift begins."""
    if action == FINISH:
        return finish_time(problem, vehicle, last, 0.0)
    return ready_for(problem, vehicle, last, 0.0, action)


@inline
def leg_cost(problem: Problem, vehicle: int, last: int, action: int) -> float:
    if action == FINISH:
        return finish_cost(problem, vehicle, last)
    return approach_cost(problem, vehicle, last, action)


@inline
def prefetch_leg(problem: Problem, vehicle: int, last: int, action: int) -> None:
    """Ask the processor for this leg's travel time in advance, as `prefetch_time` does."""
    if action != FINISH:
        prefetch_time(problem.travel, node_after(problem, vehicle, last), problem.actions[action].node)


@inline
def prefetch_legs(problem: Problem, vehicle: int, route: Ints) -> None:
    last = START
    for action in route:
        prefetch_leg(problem, vehicle, last, action)
        last = action
