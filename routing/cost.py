"""What a route costs. `measure.py` says how far it is driven, whatever that costs.

    cost = fixed + per_second * seconds driven + per_metre * metres + per_stop_second * seconds at stops
           + per_delay * sum over its riders of (drop-off - ideal drop-off)

Each vehicle has its own rates, none negative. Only `per_delay` is the same for all.
"""

from collections.abc import Collection

import numpy as np

from fleetform.errors import InputError, require_choice
from fleetform.jit import Floats, Ints, Records, inline
from fleetform.network.travel.times import travel_length, travel_time
from fleetform.routing.actions import START, is_dropoff, is_pickup
from fleetform.routing.problem import NO_NODE, Problem, Rates, node_after

# The objectives that every method takes, and those that insertion takes in a simulation.
OBJECTIVES = ("time", "distance", "delay", "cost", "vehicles")
WITH_WORK = (*OBJECTIVES, "work")
RATE_FIELDS = ("per_second", "per_metre", "per_stop_second", "fixed")

# Where vehicles are to be few, a heuristic takes one to be worth so many seconds of driving.
_VEHICLE_SECONDS = 1e6


def set_rates(objective: str, objectives: Collection[str], fleet: Records, vehicles: Records) -> Rates:
    """Give the `vehicles` their rates, from the instance's `fleet`. The objective must be one of the `objectives`."""
    if objective in WITH_WORK and objective not in objectives:
        raise InputError(f'The objective "{objective}" is only for simulate with --dispatch insertion. Use "time".')
    require_choice("objective", objective, objectives)
    if objective == "cost":
        vehicles["fixed"] = np.nan_to_num(fleet["fixed_cost"])
        vehicles["per_metre"] = np.nan_to_num(fleet["cost_per_km"]) / 1000
        vehicles["per_second"] = vehicles["per_stop_second"] = np.nan_to_num(fleet["cost_per_hour"]) / 3600
    else:
        vehicles["per_second"] = objective in ("time", "vehicles", "work")
        vehicles["per_metre"] = objective == "distance"
        vehicles["per_stop_second"] = objective == "work"
    return Rates(float(objective == "delay"), objective == "vehicles", objective == "work")


def for_heuristics(problem: Problem) -> Problem:
    """The problem with all its aims in the cost. A search that only compares costs then puts few vehicles first."""
    if not problem.rates.fewest_vehicles:
        return problem
    vehicles = problem.vehicles.copy()
    vehicles["fixed"] = _VEHICLE_SECONDS
    return problem.with_vehicles(vehicles)


def without_fixed_costs(problem: Problem) -> Problem:
    vehicles = problem.vehicles.copy()
    vehicles["fixed"] = 0
    return problem.with_vehicles(vehicles)


def costs_of_using(problem: Problem) -> Floats:
    """Per vehicle: what putting it to use costs, whatever its route."""
    return np.asarray(problem.vehicles["fixed"] * problem.vehicles["unused"])


def has_whole_costs(problem: Problem) -> bool:
    """Whether every route is sure to cost a whole number."""
    vehicles = problem.vehicles
    links = problem.travel.links
    factors = [vehicles[rate] for rate in RATE_FIELDS]
    factors += [
        links[field] for field, rate in (("time", "per_second"), ("length", "per_metre")) if vehicles[rate].any()
    ]
    has_other_parts = problem.rates.per_delay or vehicles["per_stop_second"].any()
    return not has_other_parts and not any((factor % 1).any() for factor in factors)


def vehicles_counted(problem: Problem, sizes: Ints) -> int:
    """How many vehicles not used before have a route, given the routes' sizes; 0 unless vehicles are to be few."""
    return int(np.count_nonzero(sizes * problem.vehicles["unused"])) if problem.rates.fewest_vehicles else 0


@inline
def detours_only_add(problem: Problem, vehicle: int) -> bool:
    """Whether no detour can lower the cost. One can make a route shorter, since paths are fastest, not shortest."""
    return bool(problem.vehicles[vehicle].per_metre == 0 and problem.rates.per_delay == 0 and not len(problem.tolls))


@inline
def driving_cost(problem: Problem, vehicle: int, source: int, target: int) -> float:
    """The cost of one drive. The target may be NO_NODE, for the open end of a route."""
    cost = 0.0
    if target == NO_NODE:
        return cost
    state = problem.vehicles[vehicle]
    # A rate of 0 is passed over: it saves the look-up, and 0 times a missing path's infinity is not a number.
    if state.per_second:
        cost += state.per_second * travel_time(problem.travel, source, target)
    if state.per_metre:
        cost += state.per_metre * travel_length(problem.travel, source, target)
    return cost


@inline
def delay_cost(problem: Problem, dropoff: int, time: float) -> float:
    """The cost of the rider's delay, if the drop-off is at this time."""
    if not problem.rates.per_delay:
        return 0.0
    return float(problem.rates.per_delay * (time - problem.actions[dropoff].ideal))


@inline
def approach_cost(problem: Problem, vehicle: int, last: int, action: int) -> float:
    """The part of `step_cost` that does not depend on the time."""
    state = problem.vehicles[vehicle]
    cost = driving_cost(problem, vehicle, node_after(problem, vehicle, last), problem.actions[action].node)
    if last == START and state.unused:
        cost += state.fixed
    if len(problem.tolls) and last != START:
        cost += problem.tolls[action, last]
    if state.per_stop_second:
        cost += state.per_stop_second * _added_stop_seconds(problem, vehicle, last, action)
    return cost


@inline
def step_cost(problem: Problem, vehicle: int, last: int, action: int, time: float) -> float:
    """The cost of going on from `last` to do `action` at `time`."""
    cost = approach_cost(problem, vehicle, last, action)
    if is_dropoff(action):
        cost += delay_cost(problem, action, time)
    return cost


@inline
def finish_cost(problem: Problem, vehicle: int, last: int) -> float:
    """The cost of going from `last` to the vehicle's end node."""
    return driving_cost(problem, vehicle, node_after(problem, vehicle, last), problem.vehicles[vehicle].end_node)


@inline
def _added_stop_seconds(problem: Problem, vehicle: int, last: int, action: int) -> float:
    """The seconds at stops that the action adds. Actions in a row at one node share a stop."""
    state = problem.vehicles[vehicle]
    stays = node_after(problem, vehicle, last) == problem.actions[action].node
    shared = problem.stop_time
    if stays and last != START:
        shared = 0.0
    elif stays and is_pickup(action) and problem.rates.joins_stops:
        shared = state.boarding - state.ready
    return float(shared + problem.actions[action].service)
