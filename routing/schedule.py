"""One step of a route: when a vehicle can do its next action, and whether it may.

Riders alight at the start of a stop and board at its end, and actions in a row at one node share a stop. The first
two functions state that rule. The searches apply it to routes that they plan, by `next_time`, and both of
the simulator's movers to vehicles as they drive, by `arrive`, `wait` and `serve`.

The time between two actions obeys the triangle inequality, so a feasible route stays feasible when a request is taken
out of it.
"""

from typing import Any

from fleetform.jit import Records, anywhere, inline
from fleetform.network.travel.times import travel_time
from fleetform.routing.actions import START, is_dropoff, is_pickup
from fleetform.routing.problem import NEVER, NO_NODE, Problem, node_after

# Limits are inclusive up to this many seconds. No decimal input lands exactly on a power of two.
SLACK = 2.0**-20


@anywhere
def boarding_after(arrival: Any, stop_time: float) -> Any:
    """When riders can have boarded a vehicle that came to a halt at this time."""
    return arrival + stop_time


@inline
def departure_after(actions: Records, stop_time: float, action: int, time: float) -> float:
    """When a vehicle can leave, having done the action at this time. A pickup ends a stop, and a drop-off opens one."""
    if is_pickup(action):
        return time
    return float(boarding_after(time + actions[action].service, stop_time))


# Planned routes. `last` is the action done last, at `time`, or START.


@inline
def departure(problem: Problem, vehicle: int, last: int, time: float) -> float:
    """When the vehicle can leave its node, having done `last` at this time."""
    if last == START:
        return float(problem.vehicles[vehicle].ready)
    return departure_after(problem.actions, problem.stop_time, last, time)


@inline
def ready_for(problem: Problem, vehicle: int, last: int, time: float, action: int) -> float:
    """When the vehicle could do `action` straight after `last`, if the rider did not keep it waiting."""
    here = node_after(problem, vehicle, last)
    there = problem.actions[action].node
    if here != there:
        alighting = departure(problem, vehicle, last, time) + travel_time(problem.travel, here, there)
        alighting += problem.actions[action].detour
        boarding = boarding_after(alighting, problem.stop_time)
    elif last == START:
        alighting = problem.vehicles[vehicle].ready
        boarding = problem.vehicles[vehicle].boarding
    else:
        # The action joins the stop of the last one.
        alighting = time if is_pickup(last) else time + problem.actions[last].service
        boarding = departure(problem, vehicle, last, time)
    return float(boarding + problem.actions[action].service if is_pickup(action) else alighting)


@inline
def next_time(problem: Problem, vehicle: int, last: int, time: float, action: int) -> float:
    """The earliest time for `action` straight after `last`."""
    return float(max(ready_for(problem, vehicle, last, time, action), problem.actions[action].earliest))


@inline
def late(problem: Problem, action: int, time: float) -> bool:
    return bool(time > problem.actions[action].latest + SLACK)


@inline
def out_of_turn(problem: Problem, last: int, action: int) -> bool:
    """Whether this is a drop-off that takes no time, after a pickup at its node. The other order is never worse."""
    if last == START or is_dropoff(last) or is_pickup(action):
        return False
    dropoff = problem.actions[action]
    return bool(problem.actions[last].node == dropoff.node and dropoff.service == 0 and dropoff.earliest == -NEVER)


@inline
def finish_time(problem: Problem, vehicle: int, last: int, time: float) -> float:
    """When the vehicle's shift could end straight after `last`."""
    time = departure(problem, vehicle, last, time)
    end_node = problem.vehicles[vehicle].end_node
    if end_node != NO_NODE:
        time += travel_time(problem.travel, node_after(problem, vehicle, last), end_node)
    return time


@inline
def can_finish(problem: Problem, vehicle: int, last: int, time: float) -> bool:
    return bool(finish_time(problem, vehicle, last, time) <= problem.vehicles[vehicle].end + SLACK)


# Vehicles as they drive. `state` is any record with a `VEHICLE`'s times `ready` and `boarding`.


@inline
def arrive(state: Any, stop_time: float, time: float) -> None:
    """Record that the vehicle reaches a node at this time."""
    state.ready = time
    state.boarding = boarding_after(time, stop_time)


@inline
def wait(state: Any, stop_time: float, now: float) -> None:
    """Let time pass until `now`. A stop for a rider who is assigned now cannot have begun any sooner."""
    state.ready = max(state.ready, now)
    state.boarding = max(state.boarding, boarding_after(now, stop_time))


@inline
def serve(state: Any, actions: Records, stop_time: float, action: int, time: float) -> None:
    """Record that the vehicle does the action at this time. Others can board in the same stop."""
    state.ready = max(state.ready, departure_after(actions, stop_time, action, time))
    state.boarding = state.ready
