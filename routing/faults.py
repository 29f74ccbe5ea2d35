"""Says in words why a route is not feasible."""

import math

import numpy as np

from fleetform.instances import Instance
from fleetform.jit import Ints
from fleetform.routing.actions import START, named_step
from fleetform.routing.load import board, fits, has_tags, load_before
from fleetform.routing.problem import Problem
from fleetform.routing.schedule import can_finish, finish_time, late, next_time
from fleetform.routing.timetable import route_cost


def route_fault(instance: Instance, problem: Problem, vehicle: int, route: Ints) -> str:
    """The first limit that a route breaks, which `route_cost` has refused. The words have no subject."""
    last = START
    time = 0.0
    load = load_before(problem, route)
    for action in route.tolist():
        time = next_time(problem, vehicle, last, time, action)
        load = board(problem, load, action)
        last = action
        request, name = named_step(action, instance.internal.request_ids.values)
        if not fits(problem, vehicle, load):
            lacking = "too little room" if instance.internal.loads else "too few seats"
            return f'has {lacking} at the {name} of "{request}"'
        if not has_tags(problem, vehicle, action):
            return f'picks up "{request}" without having every tag that it requires'
        if late(problem, action, time):
            return _lateness(instance, problem, action, time)
    if not can_finish(problem, vehicle, last, time):
        overtime = finish_time(problem, vehicle, last, time) - problem.vehicles["end"][vehicle]
        if overtime == math.inf:
            return "has no road to its end node"
        return f"ends after its shift, by {round(overtime, 6):.10g} s"
    without_breaks = problem.vehicles.copy()
    without_breaks["breaks"] = 0
    if route_cost(problem.with_vehicles(without_breaks), vehicle, route, np.empty(len(route))) < math.inf:
        return "leaves no time for its breaks"
    return "has no times that keep the limits on its rides and its duration"


def fault_with_riders(instance: Instance, problem: Problem, vehicle: int, dropoffs: Ints) -> str:
    """A sentence on a vehicle that can make these drop-offs, the most urgent first, in no order."""
    car = f'vehicle "{instance.internal.vehicle_ids.values[vehicle]}"'
    for dropoff in dropoffs.tolist():
        if late(problem, dropoff, time := next_time(problem, vehicle, START, 0.0, dropoff)):
            return f"Even by driving straight there, {car} {_lateness(instance, problem, dropoff, time)}."
    how = "With the most urgent rider first" if len(dropoffs) > 1 else "Even with no other stop"
    return f"{how}, {car} {route_fault(instance, problem, vehicle, dropoffs)}."


def _lateness(instance: Instance, problem: Problem, action: int, time: float) -> str:
    request, name = named_step(action, instance.internal.request_ids.values)
    if time == math.inf:
        return f'has no road to the {name} of "{request}"'
    latest = problem.actions["latest"][action]
    return (
        f'reaches the {name} of "{request}" at {time:.10g} s, after its latest time of {latest:.10g} s, and so '
        f"{round(time - latest, 6):.10g} s too late"
    )
