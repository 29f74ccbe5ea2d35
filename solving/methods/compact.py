"""The three-index model (Cordeau 2006) as a method: between a fleet's routes and the values of its block."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from fleetform.formulations import three_index_routing
from fleetform.formulations.algebra import Block
from fleetform.heuristics.arc_graph import build_arcs
from fleetform.routing.actions import action_named, named_route
from fleetform.routing.routes import Routes
from fleetform.routing.timetable import route_costs
from fleetform.solving.methods.task import Task
from fleetform.solving.methods.whole_model import set_times_and_rejections


class ThreeIndex:
    """A `Formulation`."""

    def __init__(self, task: Task, most_arcs: int, deadline: float) -> None:
        self._problem = task.problem
        self.arcs, self.trips, self._vehicles = build_arcs(
            task.problem, task.routes, task.requests, most_arcs, deadline
        )
        self.title = f"the three-index model, with {len(self.arcs):,} arcs"
        self._position = {(arc.vehicle, arc.tail, arc.head): position for position, arc in enumerate(self.arcs)}

    def block(self, start: Routes, *, in_full: bool) -> Block:
        """A new block with the values of these routes. It always has every row."""
        plan = three_index_routing(self.arcs, self.trips, self._vehicles)
        set_times_and_rejections(plan, self._problem, start)
        for variable in (*plan.drive.values(), *plan.load.values(), *plan.departure.values(), *plan.finish.values()):
            variable.set_value(variable.lb)
        # The actions of a rejected request need ranks too, with the pickup first.
        plan.rank.set_values({(request, action): 1 if action == "pickup" else 2 for request, action in plan.rank})
        for vehicle in self._vehicles:
            self._set_route(plan, vehicle, named_route(start.route(vehicle), range(self._problem.request_count)))
        return plan

    def routes(self, driven: list[int]) -> tuple[Routes, list[list[int]]]:
        arcs = self.arcs
        leaving = {(arcs[position].vehicle, arcs[position].tail): position for position in driven}
        routes = Routes.empty(len(self._vehicles)).copy(len(driven))
        walks = []
        is_paired = []
        for vehicle in self._vehicles:
            walk = [leaving.pop((vehicle, None))]
            stops: list[Any] = []
            while stop := arcs[walk[-1]].head:
                stops.append(stop)
                walk.append(leaving.pop((vehicle, stop)))
            routes.put(vehicle, np.array([action_named(*stop) for stop in stops]))
            walks.append(walk)
            is_paired.append(self._delivers_whom_it_carries(vehicle, stops))
        costs = route_costs(self._problem, routes)
        broken = [walk for vehicle, walk in enumerate(walks) if costs[vehicle] == math.inf or not is_paired[vehicle]]
        if leaving:
            broken.append(list(leaving.values()))
        return routes, broken

    def _delivers_whom_it_carries(self, vehicle: int, stops: list[Any]) -> bool:
        """Whether each pickup precedes its drop-off. Only times see to that, and a tolerance can blur those."""
        on_board = set(self._vehicles[vehicle].onboard)
        for request, action in stops:
            if action == "pickup":
                on_board.add(request)
            elif request in on_board:
                on_board.remove(request)
            else:
                return False
        return not on_board

    def _set_route(self, plan: Block, vehicle: int, stops: tuple[Any, ...]) -> None:
        walk = [self._position[vehicle, tail, head] for tail, head in pairwise([None, *stops, None])]
        for position in walk:
            plan.drive[position].set_value(1)
        for kind in plan.kinds:
            load = sum(self.trips[rider].load[kind] for rider in self._vehicles[vehicle].onboard)
            for request, action in stops:
                amount = self.trips[request].load[kind]
                load += amount if action == "pickup" else -amount
                plan.load[request, action, kind].set_value(load)
        for rank, stop in enumerate((stop for stop in stops if stop in plan.rank), start=1):
            plan.rank[stop].set_value(rank)
        if vehicle not in plan.departure:
            return
        departure = plan.departure[vehicle]
        departure.set_value(departure.ub)
        if stops:
            departure.set_value(plan.time[stops[0]].value - self.arcs[walk[0]].time, skip_validation=True)
            plan.finish[vehicle].set_value(plan.time[stops[-1]].value + self.arcs[walk[-1]].time, skip_validation=True)
