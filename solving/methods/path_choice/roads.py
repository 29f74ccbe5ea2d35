"""The roads as multipath assignment finds them, and the paths that it chooses on them."""

from collections.abc import Callable
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from fleetform.heuristics.insertion.alternatives import AlternativeRoute
from fleetform.jit import Floats, Ints
from fleetform.network.graph import Network
from fleetform.network.roads.capacity import storage_of
from fleetform.network.travel.paths import Links, PathFinder
from fleetform.routing.fleet_state import FleetState
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes


class RoadConditions(NamedTuple):
    """The network as a dispatcher finds it. The arrays are per link, and `paths_of` gives a vehicle's present paths."""

    finder: PathFinder
    free_time: Floats
    storage: Ints
    traffic: Ints
    paths_of: Callable[[int], tuple[Links, ...]]


class PathChoice(NamedTuple):
    """The alternative taken by each vehicle that gets a request, and the model's cost of them all."""

    taken: dict[int, AlternativeRoute]
    cost: float

    def note_detours(self, state: FleetState) -> None:
        """The routes keep their times only with the detours of their paths."""
        for alternative in self.taken.values():
            state.set_detours(alternative.route, alternative.detours)


def standing_roads(network: Network, problem: Problem, routes: Routes, weighs_links: bool) -> RoadConditions:
    """Free-flow roads whose only traffic is that of the routes in force, on their fastest paths."""
    finder = PathFinder(network.internal.links, len(network.internal.ids), problem.travel)

    def paths_of(vehicle: int) -> tuple[Links, ...]:
        nodes = [problem.vehicles["node"][vehicle], *problem.actions["node"][routes.route(vehicle)]]
        return tuple(finder.fastest(source, target) for source, target in pairwise(nodes))

    driven = [link for vehicle in np.flatnonzero(routes.size).tolist() for link in chain(*paths_of(vehicle))]
    traffic = np.bincount(np.array(driven, dtype=np.int64), minlength=len(network.internal.links))
    return RoadConditions(finder, network.internal.links["time"], storage_of(network, weighs_links), traffic, paths_of)
