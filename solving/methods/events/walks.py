"""Between a fleet's routes and the values of an `event_routing` block."""

from collections import defaultdict
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fleetform.formulations.algebra import Block
from fleetform.formulations.event_routing import Event
from fleetform.heuristics.events.event_graph import EventGraph
from fleetform.jit import Floats
from fleetform.routing.actions import action_named, named_route
from fleetform.routing.classes import vehicle_classes
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes
from fleetform.routing.timetable import route_costs, timetable


class Walks:
    """The graph names requests and vehicles by their positions. `routes` show who has riders on board."""

    def __init__(self, problem: Problem, graph: EventGraph, routes: Routes) -> None:
        self._problem = problem
        self._moves = graph.moves
        self.classes = vehicle_classes(problem.vehicles, routes.of_riders_on_board())

    def set_values(self, plan: Block, routes: Routes) -> None:
        """Give the block's variables the values of these routes."""
        # A move is told by the event that it leaves or the vehicle that sets out, and by the action that it goes to.
        position_of: dict[tuple[Event | None, Any, Any], int] = {
            (move.tail, move.vehicle, move.head and move.head.stop): position
            for position, move in enumerate(self._moves)
        }
        times = timetable(self._problem, routes).times
        positions = range(self._problem.request_count)
        drive = [0] * len(self._moves)
        for variable in plan.time.values():
            variable.set_value(variable.lb)
        plan.reject.set_values(dict.fromkeys(plan.requests, 1), skip_validation=True)
        for vehicle, first_of_class in enumerate(self.classes.first[self.classes.of_vehicle].tolist()):
            steps = named_route(routes.route(vehicle), positions)
            event = None
            for step in [*steps, None]:
                position = position_of[event, None if event else first_of_class, step]
                drive[position] += 1
                event = self._moves[position].head
            for (request, action), at in zip(steps, times[vehicle].tolist(), strict=False):
                plan.time[request, action].set_value(at, skip_validation=True)
                plan.reject[request].set_value(0)
        plan.drive.set_values(dict(enumerate(drive)))

    def routes(self, driven: list[int], priority: Floats | None = None) -> tuple[Routes, list[list[int]]]:
        """The routes of these moves; and the sets of moves that are no feasible route, or are loops that nobody drives.

        In a class, the first vehicles get the routes, or those of highest priority.
        """
        moves = self._moves
        vehicles = len(self.classes.of_vehicle)
        unused: dict[Any, list[int]] = defaultdict(list)
        for vehicle in reversed(range(vehicles) if priority is None else np.argsort(-priority, kind="stable").tolist()):
            unused[int(self.classes.first[self.classes.of_vehicle[vehicle]])].append(vehicle)
        leaving = {moves[position].tail: position for position in driven if moves[position].tail}
        walks = {}
        for position in driven:
            if not moves[position].tail and moves[position].head:
                walk = [position]
                while head := moves[walk[-1]].head:
                    walk.append(leaving.pop(head))
                walks[unused[moves[position].vehicle].pop()] = walk

        routes = Routes.empty(vehicles).copy(max(map(len, walks.values()), default=0))
        for vehicle, walk in walks.items():
            events: list[Any] = [moves[position].head for position in walk[:-1]]
            routes.put(vehicle, np.array([action_named(event.request, event.action) for event in events]))
        broken = [walks[vehicle] for vehicle in np.flatnonzero(np.isinf(route_costs(self._problem, routes))).tolist()]
        if leaving:
            broken.append(list(leaving.values()))
        return routes, broken


def cost_of(plan: Block, problem: Problem) -> Any:
    """The expression for the routes' whole cost. The block's own `cost` leaves out the riders' delay."""
    per_delay = problem.rates.per_delay
    return plan.cost + per_delay * plan.delay if per_delay else plan.cost


def driven_moves(plan: Block) -> list[int]:
    return [position for position, variable in plan.drive.items() if variable.value > 0.5]


def not_all_of(plan: Block, moves: list[int]) -> Any:
    """The constraint that forbids making all these moves."""
    return pyo.quicksum(plan.drive[position] for position in moves) <= len(moves) - 1
