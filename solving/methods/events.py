"""The event-based model (Gaul, Klamroth and Stiglmayr 2022) as a method: between routes and its block's values."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from fleetform.formulations import Event, event_routing
from fleetform.formulations.algebra import Block
from fleetform.heuristics.events.event_graph import EventGraph, build_graph
from fleetform.jit import Floats
from fleetform.routing.actions import action_named, named_route
from fleetform.routing.classes import vehicle_classes
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes
from fleetform.routing.timetable import route_costs
from fleetform.solving.methods.task import Task
from fleetform.solving.methods.whole_model import set_times_and_rejections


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
        positions = range(self._problem.request_count)
        drive = [0] * len(self._moves)
        for vehicle, first_of_class in enumerate(self.classes.first[self.classes.of_vehicle].tolist()):
            steps = named_route(routes.route(vehicle), positions)
            event = None
            for step in [*steps, None]:
                position = position_of[event, None if event else first_of_class, step]
                drive[position] += 1
                event = self._moves[position].head
        plan.drive.set_values(dict(enumerate(drive)))
        set_times_and_rejections(plan, self._problem, routes)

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


class EventBased(Walks):
    """A `Formulation`."""

    def __init__(self, task: Task, most_moves: int, deadline: float) -> None:
        graph = task.known_events and task.known_events.graph_for(task)
        if not graph or len(graph.moves) > most_moves:
            graph = build_graph(task.problem, task.routes, task.requests, most_moves, deadline)
        super().__init__(task.problem, graph, task.routes)
        self.arcs, self.trips, self._counts = graph
        self.title = f"the event-based model, with {len(self.arcs):,} moves"

    def block(self, start: Routes, *, in_full: bool) -> Block:
        """The limits on a route's duration seldom bind, and would double the rows."""
        moves = self.arcs
        if not in_full:
            moves = [move if move.head else replace(move, max_duration=math.inf) for move in moves]
        plan = event_routing(moves, self.trips, self._counts)
        self.set_values(plan, start)
        return plan
