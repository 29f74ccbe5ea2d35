"""What holds between any two actions, whichever vehicle does them: the tables that the event graph is built on."""

from typing import NamedTuple

import numpy as np

from fleetform.heuristics.insertion.stops import Scratch
from fleetform.jit import Bools, Floats, Ints, kernel
from fleetform.routing.actions import START, actions_for, dropoff_of, pickup_of
from fleetform.routing.breaks import NO_BREAKS
from fleetform.routing.classes import Classes, classes_by
from fleetform.routing.cost import RATE_FIELDS, approach_cost, finish_cost
from fleetform.routing.problem import NEVER, NO_NODE, VEHICLE, Problem
from fleetform.routing.schedule import finish_time, ready_for
from fleetform.routing.timetable import schedule


class Pairs(NamedTuple):
    """Tables of times and costs, which leave out the riders' delay.

    By two actions: the least `gap` from one to the other, and its `cost` at each vehicle's `tariff`. By a vehicle and
    an action: the same for setting out (`arrival` is a time of day) and for finishing.

    By requests i and j, with i picked up first: whether both can ride with i alighting `first`, and with i `last`.
    """

    gap: Floats
    tariff: Ints  # per vehicle: vehicles with the same rates share one
    cost: Floats
    arrival: Floats
    start_cost: Floats
    finish: Floats
    finish_cost: Floats
    first: Bools
    last: Bools


def tariffs_of(problem: Problem) -> Classes:
    return classes_by([problem.vehicles[name] for name in RATE_FIELDS if name != "fixed"])


def pair_tables(problem: Problem) -> Pairs:
    by_actions = (len(problem.actions), len(problem.actions))
    by_vehicle = (len(problem.vehicles), len(problem.actions))
    by_requests = (problem.request_count, problem.request_count)
    tariffs = tariffs_of(problem)
    pairs = Pairs(
        gap=np.empty(by_actions),
        tariff=tariffs.of_vehicle,
        cost=np.empty((len(tariffs.first), *by_actions)),
        arrival=np.empty(by_vehicle),
        start_cost=np.empty(by_vehicle),
        finish=np.empty(by_vehicle),
        finish_cost=np.empty(by_vehicle),
        first=np.zeros(by_requests, dtype=np.bool_),
        last=np.zeros(by_requests, dtype=np.bool_),
    )
    # No vehicle can do more for a pair than one that has always been waiting at the first origin.
    ideal = np.zeros(problem.request_count, dtype=VEHICLE)
    ideal["node"] = problem.pickups["node"]
    ideal["end_node"] = NO_NODE
    ideal["ready"] = ideal["boarding"] = -NEVER
    ideal["end"] = ideal["max_duration"] = NEVER
    route, times, _ = Scratch.of(actions_for(2))
    _fill(problem, problem.with_vehicles(ideal), tariffs.first, pairs, route, times)
    return pairs


@kernel
def _fill(problem: Problem, ideal: Problem, examples: Ints, pairs: Pairs, route: Ints, times: Floats) -> None:
    """Fill in the tables. `examples` has a vehicle of each tariff."""
    for action in range(len(problem.actions)):
        for other in range(len(problem.actions)):
            pairs.gap[action, other] = ready_for(ideal, 0, action, 0.0, other)
            for tariff, vehicle in enumerate(examples):
                pairs.cost[tariff, action, other] = approach_cost(problem, vehicle, action, other)
        for vehicle in range(len(problem.vehicles)):
            pairs.arrival[vehicle, action] = ready_for(problem, vehicle, START, 0.0, action)
            pairs.start_cost[vehicle, action] = approach_cost(problem, vehicle, START, action)
            pairs.finish[vehicle, action] = finish_time(problem, vehicle, action, 0.0)
            pairs.finish_cost[vehicle, action] = finish_cost(problem, vehicle, action)
    for one in range(len(pairs.first)):
        for other in range(len(pairs.first)):
            route[0], route[1] = pickup_of(one), pickup_of(other)
            route[2], route[3] = dropoff_of(one), dropoff_of(other)
            pairs.first[one, other] = one != other and schedule(ideal, one, route, times, NO_BREAKS) < np.inf
            route[2], route[3] = route[3], route[2]
            pairs.last[one, other] = one != other and schedule(ideal, one, route, times, NO_BREAKS) < np.inf
