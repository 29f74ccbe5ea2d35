"""The alternatives of a whole batch, and the roads on which they are found."""

import math
from collections.abc import Callable
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from fleetform.clock import expired
from fleetform.errors import InputError
from fleetform.formulations import Link
from fleetform.heuristics.insertion.alternatives import AlternativeFinder, AlternativeRoute, insertion_table
from fleetform.heuristics.matching import matched_pairs
from fleetform.jit import Bools, Floats, Ints
from fleetform.network.graph import Network
from fleetform.network.roads.capacity import storage_of
from fleetform.network.travel.paths import Links, PathFinder, PathRule
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes

_MOST_PAIRS = 100_000_000


class RoadConditions(NamedTuple):
    """The network as a dispatcher finds it. The arrays are per link, and `paths_of` gives a vehicle's present paths."""

    finder: PathFinder
    free_time: Floats
    storage: Ints
    traffic: Ints
    paths_of: Callable[[int], tuple[Links, ...]]

    def links(self) -> dict[int, Link]:
        """The links as `multipath_assignment` takes them."""
        figures = zip(self.storage.tolist(), self.traffic.tolist(), self.free_time.tolist(), strict=True)
        return {number: Link(*link) for number, link in enumerate(figures)}


class Offers(NamedTuple):
    alternatives: list[tuple[int, AlternativeRoute]]  # each with its vehicle
    matching: set[int]  # the positions of those that serve the most requests with the least driving
    cut_off: str | None  # what left some out


def standing_roads(network: Network, problem: Problem, routes: Routes, weighs_links: bool) -> RoadConditions:
    """Free-flow roads whose only traffic is that of the routes in force, on their fastest paths."""
    finder = PathFinder(network.internal.links, len(network.internal.ids), problem.travel)

    def paths_of(vehicle: int) -> tuple[Links, ...]:
        nodes = [problem.vehicles["node"][vehicle], *problem.actions["node"][routes.route(vehicle)]]
        return tuple(finder.fastest(source, target) for source, target in pairwise(nodes))

    driven = [link for vehicle in np.flatnonzero(routes.size).tolist() for link in chain(*paths_of(vehicle))]
    traffic = np.bincount(np.array(driven, dtype=np.int64), minlength=len(network.internal.links))
    return RoadConditions(finder, network.internal.links["time"], storage_of(network, weighs_links), traffic, paths_of)


def list_offers(
    problem: Problem,
    routes: Routes,
    requests: Ints,
    roads: RoadConditions,
    rule: PathRule,
    vehicles_per_request: int | None,
    deadline: float = math.inf,
) -> Offers:
    """Each vehicle's alternatives for each request. The matching stays, so that no cut-off lowers the number served."""
    if len(requests) * len(routes.size) > _MOST_PAIRS:
        raise InputError(f"{len(requests):,} requests and {len(routes.size):,} vehicles are too many for one batch.")
    table = insertion_table(problem, routes, requests)
    possible = np.isfinite(table["added"])
    matched = np.zeros_like(possible)
    matched[matched_pairs(table["added"])] = True
    listed = matched | (possible & _cheapest_per_row(table["added"], vehicles_per_request))
    cut_off = None if (listed == possible).all() else "vehicles_per_request"

    finder = AlternativeFinder(problem, routes, roads.finder, rule, roads.paths_of)
    offers: list[tuple[int, AlternativeRoute]] = []
    matching = set()
    for row, vehicle in [*np.argwhere(matched).tolist(), *np.argwhere(listed & ~matched).tolist()]:
        if matched[row, vehicle]:
            matching.add(len(offers))
        elif expired(deadline):
            return Offers(offers, matching, "time_limit")
        offers += [(vehicle, found) for found in finder.alternatives(vehicle, int(requests[row]), table[row, vehicle])]
    return Offers(offers, matching, cut_off)


def _cheapest_per_row(seconds: Floats, count: int | None) -> Bools:
    """Marks so many of the least entries of each row, or all."""
    marked = np.zeros(seconds.shape, dtype=np.bool_)
    np.put_along_axis(marked, np.argsort(seconds, axis=1, kind="stable")[:, :count], True, axis=1)
    return marked
