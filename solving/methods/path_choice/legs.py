"""The tables of the paths that a static multipath assignment chose."""

from itertools import chain

import numpy as np
import pandas as pd

from fleetform.instances import Instance
from fleetform.network.travel.paths import Links
from fleetform.routing.problem import NO_NODE, Problem
from fleetform.routing.routes import Routes
from fleetform.routing.timetable import departures, timetable
from fleetform.solutions.paths import path_texts
from fleetform.solutions.plan_tables import leg_table, tidy
from fleetform.solving.methods.path_choice.roads import PathChoice, RoadConditions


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
