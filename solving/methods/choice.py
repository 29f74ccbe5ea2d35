"""Picks the method that fits an instance, from a quick look at it."""

import math
from typing import NamedTuple

import numpy as np

from fleetform.heuristics.events.event_graph import MOST_MOVES, build_graph
from fleetform.heuristics.events.reachable import TooLargeError
from fleetform.heuristics.labelling.forward.cutoffs import Cutoffs
from fleetform.heuristics.labelling.forward.enumeration import GroupSearch
from fleetform.heuristics.labelling.forward.equals import Equals
from fleetform.heuristics.labelling.forward.search import Budget
from fleetform.heuristics.presolve import Presolved
from fleetform.routing.classes import vehicle_classes
from fleetform.routing.closure import relaxed
from fleetform.routing.cost import costs_of_using
from fleetform.routing.problem import Problem
from fleetform.solving.engine.pricing.backward import BackwardPricer
from fleetform.solving.methods.features import MethodFeature
from fleetform.solving.methods.table import METHODS
from fleetform.solving.methods.task import KnownEvents

# With time for no more trips in a row than this, vga lists or prices the groups of even a large city.
_FEW_TRIPS = 1.25
# The trial lists the groups of so many vehicles, and at most so many for each.
_TRIED_VEHICLES, _TRIED_GROUPS = 4, 100_000
# An event graph with more moves is seldom solved in minutes.
_PROVABLE_MOVES = 20_000
# Without limits on rides or durations, whole routes are priced so quickly that only a small graph is the better choice.
_MOVES_TO_BEAT_PRICING = 2000


class Choice(NamedTuple):
    method: str
    reason: str | None  # to follow "because"; None where there is no plan, and so nothing to choose for
    events: KnownEvents | None = None


def choose_method(
    problem: Problem, presolved: Presolved, *, serve_all: bool, plain: bool, is_cut_off: bool, writes_model: bool
) -> Choice:
    """Pick a method. `is_cut_off` is whether the user has asked for cut-offs on the search for groups."""
    if is_cut_off:
        return Choice("vga", "some of the options given are its own")
    if presolved.fault:
        return Choice("vga", None)
    if not len(presolved.requests):
        return Choice("vga", "there is no new request to place")
    if not len(problem.vehicles):
        return Choice("vga", "there is no vehicle")
    metric = relaxed(problem, presolved.routes, presolved.requests)
    if metric is None:
        return Choice("vga", "a stop can be a shortcut, and there are too many places for any method to have a proof")
    if plain:
        return _with_whole_model(metric, presolved)
    choice = _quickest(metric, presolved, serve_all)
    if writes_model and not METHODS[choice.method].has(MethodFeature.SOLVER):
        return Choice("vga", "a model is to be written")
    return choice


def _with_whole_model(problem: Problem, presolved: Presolved) -> Choice:
    """The three models in the order of their bounds, the strongest first."""
    if not _keeps_breaks("events", problem):
        return Choice("vga", "no other whole model has breaks")
    if _has_few_groups(problem, presolved, None):
        return Choice("vga", "a trial shows that the groups can be listed")
    if events := _few_events(problem, presolved, MOST_MOVES):
        return Choice("events", "the solver is to get a whole model, and the groups are too many to list", events)
    if _trips_in_a_row(problem, presolved) <= _FEW_TRIPS:
        # Such a case has many vehicles, which is where the three-index model is at its largest.
        return Choice("vga", "routes are short: a vehicle has little time for one trip after another")
    return Choice("compact", "the solver is to get a whole model, and both the groups and the events are too many")


def _quickest(problem: Problem, presolved: Presolved, serve_all: bool) -> Choice:
    if serve_all:
        routes = "every request must be served"
    elif _trips_in_a_row(problem, presolved) <= _FEW_TRIPS:
        return Choice("vga", "routes are short: a vehicle has little time for one trip after another")
    elif _has_few_groups(problem, presolved, Equals.among(problem, presolved.requests)):
        return Choice("vga", "a trial shows that the groups can be listed")
    else:
        routes = "routes are too long to list"

    # With a cost of delay, the backward pricer's bound seldom closes the gap.
    is_priced = BackwardPricer.fits(problem, presolved.routes) and not problem.rates.per_delay
    # The event model's bound is weaker where requests may be left out, or vehicles are counted or have a price.
    counts_vehicles = problem.rates.fewest_vehicles or costs_of_using(problem).any()
    suits_events = not is_priced or (serve_all and not counts_vehicles)
    most_moves = _MOVES_TO_BEAT_PRICING if is_priced and not problem.ride_limits else _PROVABLE_MOVES
    if suits_events and _keeps_breaks("events", problem) and (events := _few_events(problem, presolved, most_moves)):
        return Choice("events", f"{routes}, and its model is small", events)
    if is_priced:
        return Choice("routes", f"{routes}, and the event model would be large or weak")
    obstacle = "a cost of delay" if problem.rates.per_delay else "riders on board"
    return Choice("lns" if serve_all else "vga", f'{routes}, but "routes" has no proof with {obstacle}')


def _keeps_breaks(method: str, problem: Problem) -> bool:
    return not len(problem.breaks) or METHODS[method].has(MethodFeature.BREAKS)


def _trips_in_a_row(problem: Problem, presolved: Presolved) -> float:
    """How many trips of the mean length would fit between the first and the last time for a pickup."""
    pickups, dropoffs = problem.pickups[presolved.requests], problem.dropoffs[presolved.requests]
    direct = problem.direct_times[presolved.requests]
    latest = np.minimum(pickups["latest"], dropoffs["latest"] - direct)
    return float((latest.max() - pickups["earliest"].min()) / max(direct.mean(), 1e-9))


def _has_few_groups(problem: Problem, presolved: Presolved, equals: Equals | None) -> bool:
    first = vehicle_classes(problem.vehicles, presolved.routes.of_riders_on_board()).first
    tried = first[:: math.ceil(len(first) / _TRIED_VEHICLES)]
    most = min(_TRIED_GROUPS, Cutoffs().max_groups // len(first))
    waiting = np.concatenate([presolved.routes.waiting(), presolved.requests])
    budget = Budget(groups_per_vehicle=most)
    for vehicle in tried.reshape(-1, 1):
        search = GroupSearch(problem.with_only(vehicle), presolved.routes.take(vehicle), waiting, Cutoffs(), budget)
        if search.listed(equals).stopped_by:
            return False
    return True


def _few_events(problem: Problem, presolved: Presolved, most_moves: int) -> KnownEvents | None:
    try:
        graph = build_graph(problem, presolved.routes, presolved.requests, most_moves, math.inf)
    except TooLargeError:
        return None
    return KnownEvents(problem, presolved.routes, presolved.requests, graph)
