"""Paths as results: those between two nodes, and those of a multipath plan."""

import json
import time
from collections.abc import Hashable, Iterable, Sequence
from itertools import chain, pairwise

import numpy as np
import pandas as pd

from fleetform.heuristics.problem import Problem, Routes
from fleetform.heuristics.route import timetable
from fleetform.instances import Instance, Result
from fleetform.instances.result import new_result
from fleetform.network import Network
from fleetform.network.capacity import storage_of
from fleetform.network.paths import Links, PathFinder
from fleetform.solving.multipath import Choice, Roads
from fleetform.solving.tables import leg_table, tidy


def paths_between(
    network: Network, source: Hashable, target: Hashable, k: int, tolerance: float | None, max_overlap: float | None
) -> Result:
    started = time.perf_counter()
    found = network.paths(source, target, k, tolerance=tolerance, max_overlap=max_overlap)
    rows = [
        {"time": tidy(path.time), "length": tidy(path.length), "nodes": list(path.nodes), "edges": list(path.edges)}
        for path in found
    ]
    table = pd.DataFrame(
        [row | _texts(path.nodes, path.edges) for row, path in zip(rows, found, strict=True)],
        columns=["time", "length", "nodes", "edges"],
    )
    figures = (
        {"paths": rows} if found else {"paths": [], "message": f'There is no route from "{source}" to "{target}".'}
    )
    settings = {"source": source, "target": target, "k": k, "tolerance": tolerance, "max_overlap": max_overlap}
    return new_result("paths", figures, settings, time.perf_counter() - started, {"paths": table})


def _texts(nodes: Iterable[Hashable], edges: Iterable[int]) -> dict[str, str]:
    return {"nodes": json.dumps(list(nodes), default=str, ensure_ascii=False), "edges": " ".join(map(str, edges))}


def standing_roads(network: Network, problem: Problem, routes: Routes, weighs_links: bool) -> Roads:
    """Free-flow roads whose only traffic is that of the routes in force, on their fastest paths."""
    finder = PathFinder(network._links, len(network._ids), problem.travel)

    def paths_of(vehicle: int) -> tuple[Links, ...]:
        nodes = [problem.vehicles["node"][vehicle], *problem.actions["node"][routes.route(vehicle)]]
        return tuple(finder.fastest(source, target) for source, target in pairwise(nodes))

    driven = [link for vehicle in np.flatnonzero(routes.size).tolist() for link in chain(*paths_of(vehicle))]
    traffic = np.bincount(np.array(driven, dtype=np.int64), minlength=len(network._links))
    return Roads(finder, network._links["time"], storage_of(network, weighs_links), traffic, paths_of)


def path_tables(
    instance: Instance, problem: Problem, routes: Routes, roads: Roads, choice: Choice
) -> dict[str, pd.DataFrame]:
    """Every vehicle's legs, and the whole path of each one that got a request."""
    times, finder, network = timetable(problem, routes)[1], roads.finder, instance.network
    legs: list[tuple[int, Links, float]] = []
    for vehicle, state in enumerate(problem.vehicles):
        route = routes.route(vehicle)
        paths: Sequence[Links] = choice.ways[vehicle].paths if vehicle in choice.ways else roads.paths_of(vehicle)
        last = problem.actions["node"][route[-1]] if len(route) else state["node"]
        home = finder.fastest(last, state["end_node"]) if state["end_node"] >= 0 else ()
        departures = [state["ready"], *(times[vehicle, : len(route)] + problem.stop_time * (route & 1))]
        legs += [(vehicle, path, start) for path, start in zip([*paths, home], departures, strict=True) if path]
    starts = np.array([start for _, _, start in legs])
    driven = [path for _, path, _ in legs]
    vehicles = np.array([vehicle for vehicle, _, _ in legs], dtype=np.int64)
    rows = [
        {
            "vehicle": instance._vehicle_ids.values[vehicle],
            "request": instance._request_ids.values[way.request],
            "added_seconds": tidy(way.added),
            **_texts(network._path(problem.vehicles["node"][vehicle], edges := tuple(chain(*way.paths))).nodes, edges),
        }
        for vehicle, way in sorted(choice.ways.items())
    ]
    return {
        "legs": leg_table(instance, vehicles, driven, starts, np.add(starts, [*map(finder.seconds, driven)])),
        "paths": pd.DataFrame(rows, columns=["vehicle", "request", "added_seconds", "nodes", "edges"]),
    }
