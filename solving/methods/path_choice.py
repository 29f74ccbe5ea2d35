"""What multipath assignment works with: its settings, the roads as it finds them, and the paths that it chooses."""

from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from fleetform.errors import require_choice, require_number
from fleetform.formulations.multipath_assignment import LINK_WEIGHTS
from fleetform.heuristics.insertion.alternatives import AlternativeRoute
from fleetform.heuristics.insertion.offers import RoadConditions
from fleetform.instances import Instance
from fleetform.network.travel.paths import Links, PathRule
from fleetform.routing.fleet_state import FleetState
from fleetform.routing.problem import NO_NODE, Problem
from fleetform.routing.routes import Routes
from fleetform.routing.timetable import departures, timetable
from fleetform.solutions.paths import path_texts
from fleetform.solutions.plan_tables import leg_table, tidy


@dataclass(frozen=True, kw_only=True)
class Multipath(PathRule):
    """The settings of multipath assignment. `fleetform.formulations.multipath_assignment` has the programme.

    Attributes:
        k: The most alternatives for each request and vehicle, from 1 to 1,000.
        tolerance: A leg's path is at most so many seconds slower than its fastest; None for any.
        max_overlap: From 0 to 1: any two of a leg's paths share at most this part of the slower one's time. None for
            the k fastest paths.
        theta: The weight of congestion, from 0 to 1. The added driving time has the rest.
        weights: What passing an edge adds to congestion: "published" (nearly 1 for every edge of a large network) or
            "scale-free" (seconds: the edge's free-flow time, times the share of its storage that is taken).
        convex: Charge more for each further vehicle of the batch on an edge.

    Raises:
        InputError: If a value is out of range.
    """

    theta: float = 0.8
    weights: str = "published"
    convex: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("theta", self.theta, most=1)
        require_choice("link weights", self.weights, LINK_WEIGHTS)


class PathChoice(NamedTuple):
    """The alternative taken by each vehicle that gets a request, and the model's cost of them all."""

    taken: dict[int, AlternativeRoute]
    cost: float

    def note_detours(self, state: FleetState) -> None:
        """The routes keep their times only with the detours of their paths."""
        for alternative in self.taken.values():
            state.set_detours(alternative.route, alternative.detours)


def path_tables(
    instance: Instance, problem: Problem, routes: Routes, roads: RoadConditions, choice: PathChoice
) -> dict[str, pd.DataFrame]:
    """Every vehicle's legs, and the whole path of each one that got a request. The problem has their detours."""
    times = timetable(problem, routes).times
    drivers: list[int] = []
    driven: list[Links] = []
    starts: list[float] = []
    for vehicle, state in enumerate(problem.vehicles):
        route = routes.route(vehicle)
        paths = choice.taken[vehicle].paths if vehicle in choice.taken else roads.paths_of(vehicle)
        last_node = problem.actions["node"][route[-1]] if len(route) else state["node"]
        way_home = () if state["end_node"] == NO_NODE else roads.finder.fastest(last_node, state["end_node"])
        leaves = [state["ready"], *departures(problem, route, times[vehicle])]
        for path, start in zip([*paths, way_home], leaves, strict=True):
            if path:
                drivers.append(vehicle)
                driven.append(path)
                starts.append(start)
    ends = np.add(starts, [roads.finder.seconds(path) for path in driven])

    arrays = instance.internal
    rows = []
    for vehicle, alternative in sorted(choice.taken.items()):
        whole = instance.network.internal.path(problem.vehicles["node"][vehicle], tuple(chain(*alternative.paths)))
        rows.append(
            {
                "vehicle": arrays.vehicle_ids.values[vehicle],
                "request": arrays.request_ids.values[alternative.request],
                "added_seconds": tidy(alternative.added),
                **path_texts(whole.nodes, whole.edges),
            }
        )
    return {
        "legs": leg_table(instance, np.array(drivers, dtype=np.int64), driven, np.array(starts), ends),
        "paths": pd.DataFrame(rows, columns=["vehicle", "request", "added_seconds", "nodes", "edges"]),
    }
