"""Forms of a problem that have the same routes and costs, and are quicker to search."""

import numpy as np

from fleetform.jit import Ints
from fleetform.network.travel.hubs import Hubs
from fleetform.network.travel.matrix import TravelMatrix
from fleetform.network.travel.times import pair_lengths, pair_times
from fleetform.routing.problem import NO_NODE, Problem

_MOST_NODES = 3000
# Hub labels take far longer to fill a matrix from.
_MOST_NODES_BY_HUBS = 1000


def compacted(problem: Problem) -> Problem:
    """The problem on just the nodes that it uses, whose small matrix is far more often in the processor's cache.

    The nodes have other numbers, and there are no paths between them.
    """
    travel = problem.travel
    ends = problem.vehicles["end_node"]
    nodes = np.unique(np.concatenate([problem.actions["node"], problem.vehicles["node"], ends[ends != NO_NODE]]))
    if isinstance(travel, Hubs):
        is_worth_it = len(nodes) <= _MOST_NODES_BY_HUBS
    else:
        is_worth_it = isinstance(travel, TravelMatrix) and len(nodes) <= min(_MOST_NODES, 0.8 * len(travel.time))
    if not is_worth_it:
        return problem
    times, lengths = (np.ascontiguousarray(of(travel, nodes, nodes[:, None])) for of in (pair_times, pair_lengths))
    return renumbered(problem, nodes, TravelMatrix.of(times, lengths, np.empty((0, 0), dtype=np.int32), travel.links))


def renumbered(problem: Problem, nodes: Ints, travel: TravelMatrix) -> Problem:
    """The problem on the times between these nodes, which ascend. An action at another node gets any one of them."""
    actions = problem.actions.copy()
    actions["node"] = np.searchsorted(nodes, actions["node"]) % len(nodes)
    vehicles = problem.vehicles.copy()
    ends = vehicles["end_node"]
    vehicles["node"] = np.searchsorted(nodes, vehicles["node"])
    vehicles["end_node"] = np.where(ends == NO_NODE, NO_NODE, np.searchsorted(nodes, ends))
    return problem._replace(travel=travel).with_actions(actions).with_vehicles(vehicles)


def with_lengths_as_times(problem: Problem) -> Problem:
    """The problem with a rate for the time in place of one for the length, if every edge is as long as it takes.

    A detour can shorten a route, but never speed it up, so a search can rule out far more by times than by lengths.
    """
    links = problem.travel.links
    if not problem.vehicles["per_metre"].any() or not np.array_equal(links["time"], links["length"]):
        return problem
    vehicles = problem.vehicles.copy()
    vehicles["per_second"] += vehicles["per_metre"]
    vehicles["per_metre"] = 0
    return problem.with_vehicles(vehicles)
