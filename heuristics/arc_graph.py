"""An instance's arcs as plain data, for `three_index_routing`, after the preprocessing of Cordeau (2006, section 5.1).

Both steps rest on the triangle inequality: a route stays feasible when other requests are taken out of it.

1. Time-window tightening: each end of a trip narrows the window of the other, by the direct ride and the ride limit.
2. Arc elimination: an arc goes if its vehicle may not carry a request of it, if it cannot be driven within the windows,
   or if no route for its two requests alone contains it.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fleetform.clock import expired
from fleetform.errors import InputError
from fleetform.formulations import Arc, LoadedTrip, Vehicle
from fleetform.heuristics.events.event_graph import MOST_MOVES, block_problem, require_small_tables, trip_of
from fleetform.heuristics.events.pairs import pair_tables
from fleetform.heuristics.events.reachable import TooLargeError, tightened_windows
from fleetform.heuristics.presolve import require_triangle_inequality
from fleetform.instances import Instance
from fleetform.jit import Bools, Floats, Ints
from fleetform.routing.actions import dropoff_of, is_pickup, named_step, pickup_of, request_of
from fleetform.routing.load import people_in, with_room
from fleetform.routing.problem import NEVER, Problem
from fleetform.routing.routes import Routes
from fleetform.routing.schedule import SLACK
from fleetform.routing.terms import in_split_bundle
from fleetform.routing.timetable import route_costs


class ArcGraph(NamedTuple):
    """The arguments of `three_index_routing`."""

    arcs: list[Arc]
    trips: dict[Any, LoadedTrip]
    vehicles: dict[Any, Vehicle]


class _Names(NamedTuple):
    """What the graph calls each position."""

    requests: Sequence[Hashable]
    vehicles: Sequence[Hashable]
    kinds: Sequence[Hashable]  # of load


def arc_graph(instance: Instance, *, objective: str = "time") -> ArcGraph:
    """Find each vehicle's arcs, after tightening the time windows and eliminating the arcs that no route can have.

    Args:
        instance: The requests, all known in advance, and the fleet.
        objective: What arcs cost, as for `event_graph`.

    Returns:
        The named tuple (`arcs`, `trips`, `vehicles`): the arguments of `fleetform.formulations.three_index_routing`. A
        trip is optional unless on board or promised. One that no vehicle can serve has no arc, and so counts as
        rejected. The kinds of load go by the requests' columns, such as "passengers".

    Raises:
        InputError: If there would be over 300,000 arcs or 1,000 requests, the riders on board cannot all be delivered,
            the instance has breaks or legs that could overlap, or the network breaks the triangle inequality.

    Example:
        >>> import pyomo.environ as pyo
        >>> from fleetform import solve_model
        >>> from fleetform.formulations import three_index_routing
        >>> from fleetform.heuristics import arc_graph
        >>> from fleetform.instances import generate_grid
        >>> m = pyo.ConcreteModel()
        >>> m.plan = three_index_routing(*arc_graph(generate_grid(size=4, requests=3, vehicles=2)))
        >>> m.objective = pyo.Objective(expr=m.plan.cost + 10_000 * m.plan.rejected)
        >>> solve_model(m).status, round(pyo.value(m.plan.served))
        ('optimal', 3)
    """
    problem, presolved = block_problem(instance, objective, "The three-index model")
    arrays = instance.internal
    loads, _ = arrays.loads_and_capacities()
    names = _Names(arrays.request_ids.values.tolist(), arrays.vehicle_ids.values.tolist(), list(loads))
    try:
        graph = build_arcs(problem, presolved.routes, presolved.requests, MOST_MOVES, math.inf, names)
    except TooLargeError:
        raise InputError(
            "The three-index model is too large. Tighten the limits, or take fewer requests or vehicles."
        ) from None
    never_served = LoadedTrip(pickup=(0.0, 0.0), dropoff=(0.0, 0.0), optional=True, load=dict.fromkeys(loads, 0))
    return graph._replace(trips={request: graph.trips.get(request, never_served) for request in names.requests})


def build_arcs(
    problem: Problem, routes: Routes, requests: Ints, most_arcs: int, deadline: float, names: _Names | None = None
) -> ArcGraph:
    """Without `names`, requests, vehicles and kinds of load go by their positions. Raises TooLargeError."""
    require_triangle_inequality(problem, "The three-index model")
    require_small_tables(problem)
    names = names or _Names(
        range(problem.request_count), range(len(problem.vehicles)), range(problem.guards.bit_count())
    )
    builder = _Builder(problem, routes, requests, names)
    arcs: list[Arc] = []
    for vehicle in range(len(problem.vehicles)):
        if expired(deadline):
            raise TooLargeError("time_limit")
        arcs += builder.arcs_of(vehicle)
        if len(arcs) > most_arcs:
            raise TooLargeError("max_groups")
    vehicles = {name: builder.vehicle(position) for position, name in enumerate(names.vehicles)}
    return ArcGraph(arcs, builder.trips(), vehicles)


class _Builder:
    def __init__(self, problem: Problem, routes: Routes, requests: Ints, names: _Names) -> None:
        self._problem = problem
        self._names = names
        self._optional = set(requests.tolist())
        self._onboard = routes.of_riders_on_board()
        self._riders = request_of(self._onboard.steps()[1])
        self._pairs = pair_tables(problem)
        self._unused_cost = route_costs(problem, Routes.empty(len(problem.vehicles)))
        waiting = np.concatenate([routes.waiting(), requests])
        self._earliest, self._latest = tightened_windows(problem, self._pairs, waiting)

        servable = [self._servable_by(vehicle, waiting) for vehicle in range(len(problem.vehicles))]
        delivered = np.unique(np.concatenate([self._riders, *servable]))
        # A request is lost if one that it goes together with is.
        lost = np.intersect1d(delivered[in_split_bundle(problem, delivered)], requests)
        self._servable = [np.setdiff1d(own, lost) for own in servable]
        self._delivered = np.setdiff1d(delivered, lost)

    def trips(self) -> dict[Any, LoadedTrip]:
        return {self._names.requests[request]: self._trip(request) for request in self._delivered.tolist()}

    def vehicle(self, vehicle: int) -> Vehicle:
        state = self._problem.vehicles[vehicle]
        riders = request_of(self._onboard.route(vehicle)).tolist()
        return Vehicle(
            capacity=self._amounts(int(state["room"])),
            start=float(state["ready"]),
            end=float(state["end"]) + SLACK if state["end"] < NEVER else math.inf,
            max_duration=float(state["max_duration"]) + SLACK if state["max_duration"] < NEVER else math.inf,
            onboard=frozenset(self._names.requests[rider] for rider in riders),
        )

    def arcs_of(self, vehicle: int) -> Iterator[Arc]:
        pairs = self._pairs
        name = self._names.vehicles[vehicle]
        requests = self._servable[vehicle]
        on_board = self._onboard.route(vehicle)
        actions = np.concatenate([pickup_of(requests), dropoff_of(requests), on_board]).tolist()
        stops = [named_step(action, self._names.requests) for action in actions]

        if not len(on_board):
            yield Arc(vehicle=name, tail=None, head=None, cost=float(self._unused_cost[vehicle]))
        for action, stop in zip(actions, stops, strict=True):
            if is_pickup(action) or action in on_board:
                cost = float(pairs.start_cost[vehicle, action])
                seconds = float(pairs.arrival[vehicle, action] - self._problem.vehicles["ready"][vehicle])
                yield Arc(vehicle=name, tail=None, head=stop, cost=cost, time=seconds)
            if not is_pickup(action):
                cost = float(pairs.finish_cost[vehicle, action])
                yield Arc(vehicle=name, tail=stop, head=None, cost=cost, time=float(pairs.finish[vehicle, action]))

        earliest, latest = self._windows_for(vehicle)
        gaps = pairs.gap[np.ix_(actions, actions)]
        costs = pairs.cost[pairs.tariff[vehicle]][np.ix_(actions, actions)]
        is_in_time = earliest[actions][:, None] + gaps <= latest[actions]
        for tail, head in np.argwhere(is_in_time & self._may_follow(vehicle, requests, len(on_board))).tolist():
            cost = float(costs[tail, head])
            yield Arc(vehicle=name, tail=stops[tail], head=stops[head], cost=cost, time=float(gaps[tail, head]))

    def _windows_for(self, vehicle: int) -> tuple[Floats, Floats]:
        """The actions' windows, narrowed by the vehicle's shift."""
        last_call = self._problem.vehicles["end"][vehicle] + SLACK - self._pairs.finish[vehicle]
        return np.maximum(self._earliest, self._pairs.arrival[vehicle]), np.minimum(self._latest, last_call)

    def _servable_by(self, vehicle: int, waiting: Ints) -> Ints:
        """Those of the requests that the vehicle may carry, and could take straight home in time."""
        requests = with_room(self._problem, vehicle, [], waiting)
        pickups = pickup_of(requests)
        dropoffs = dropoff_of(requests)
        earliest, latest = self._windows_for(vehicle)
        arrival = np.maximum(earliest[pickups] + self._pairs.gap[pickups, dropoffs], earliest[dropoffs])
        return np.asarray(requests[(earliest[pickups] <= latest[pickups]) & (arrival <= latest[dropoffs])])

    def _may_follow(self, vehicle: int, requests: Ints, riders: int) -> Bools:
        """By tail and head, among the pickups, the drop-offs and the riders on board: whether the paths allow an arc.

        With i+ for a pickup and i- for a drop-off, an arc between requests i and j needs one of these to be feasible:

            (i+, j+)    i+ j+ i- j-   or   i+ j+ j- i-
            (i+, j-)    j+ i+ j- i-
            (i-, j-)    i+ j+ i- j-   or   j+ i+ i- j-
            (i-, j+)    i+ i- j+ j-,  which the tightened windows already decide
        """
        count = len(requests)
        fit_together = np.zeros((count, count), dtype=np.bool_)
        for row, request in enumerate(requests.tolist()):
            fit_together[row] = np.isin(requests, with_room(self._problem, vehicle, [request], requests))
        first_out = self._pairs.first[np.ix_(requests, requests)] & fit_together  # i+ j+ i- j-
        last_out = self._pairs.last[np.ix_(requests, requests)] & fit_together  # i+ j+ j- i-
        same = np.eye(count, dtype=np.bool_)
        allowed = ~np.eye(2 * count + riders, dtype=np.bool_)
        allowed[: 2 * count, : 2 * count] = np.block(
            [[first_out | last_out, first_out.T | same], [~same, first_out | last_out.T]]
        )
        return allowed

    def _trip(self, request: int) -> LoadedTrip:
        pickup = pickup_of(request)
        dropoff = dropoff_of(request)
        actions = [dropoff] if request in self._riders else [pickup, dropoff]
        windows = {action: (float(self._earliest[action]), float(self._latest[action])) for action in actions}
        return LoadedTrip(
            **vars(trip_of(self._problem, request, windows, request in self._optional)),
            load=self._amounts(int(self._problem.pickups["load"][request])),
            min_ride=float(self._pairs.gap[pickup, dropoff]) if pickup in windows else 0.0,
        )

    def _amounts(self, packed: int) -> dict[Any, float]:
        """A packed load or room, by kind. Each kind in turn is shifted down to where the people are."""
        guards = self._problem.guards
        amounts = {}
        for kind in self._names.kinds:
            amounts[kind] = people_in(guards, packed)
            width = (guards & -guards).bit_length()
            guards >>= width
            packed >>= width
        return amounts
