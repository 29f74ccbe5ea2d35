"""Chains trips into the fewest vehicles by a maximum matching, without listing which can follow which.

The trips that can follow a given one are, at each origin, all those from some time on. So a search that keeps one
pointer per origin visits each trip once, however many billions of pairs there are.
"""

from typing import NamedTuple

import numpy as np

from fleetform.heuristics.dominance import Lists
from fleetform.heuristics.problem import Problem
from fleetform.heuristics.route import SLACK, next_time
from fleetform.jit import Bools, Floats, Ints, inline, kernel


class Trips(NamedTuple):
    """Trip t serves `request[t]` directly, from its earliest pickup. It can be followed only by later trips."""

    request: Ints
    pickup: Floats
    dropoff: Floats
    by_origin: Lists


class _Forest(NamedTuple):
    """One round's alternating trees, which grow from the trips that have no follower."""

    queue: Ints
    root: Ints
    parent: Ints  # per trip reached as a follower: the trip it was reached from, or -1
    done: Bools  # per root: its tree has been used to augment
    unreached: Ints  # per origin: the trips from this position on have been reached
    scanned: Floats  # per node: the earliest drop-off there that has been searched from


def trips_of(problem: Problem, requests: Ints) -> Trips:
    pickup, dropoff = problem.actions["earliest"][2 * requests], problem.actions["ideal"][2 * requests + 1]
    order = np.lexsort((dropoff, pickup))
    trips = Trips(
        requests[order].astype(np.int64),
        pickup[order],
        dropoff[order],
        Lists(np.zeros(1, np.int64), np.zeros(0, np.int32)),
    )
    # Trips of no duration at one instant can follow each other. Those that more can follow must come first.
    ahead = np.zeros(len(order), dtype=np.int64)
    _count_simultaneous(problem, trips, np.flatnonzero(trips.dropoff - trips.pickup <= SLACK), ahead)
    order = order[np.lexsort((-ahead, trips.dropoff, trips.pickup))]
    origins = problem.actions["node"][2 * requests[order]]
    first = np.concatenate([[0], np.cumsum(np.unique(origins, return_counts=True)[1])])
    by_origin = Lists(first, np.argsort(origins, kind="stable").astype(np.int32))
    return Trips(requests[order].astype(np.int64), pickup[order], dropoff[order], by_origin)


@inline
def _in_time(problem: Problem, trips: Trips, trip: int, follower: int) -> bool:
    time = next_time(problem, 0, 2 * trips.request[trip] + 1, trips.dropoff[trip], 2 * trips.request[follower])
    return bool(time <= trips.pickup[follower] + SLACK)


@kernel
def _count_simultaneous(problem: Problem, trips: Trips, instant: Ints, ahead: Ints) -> None:
    for trip in instant:
        for other in instant:
            if other == trip or (trips.pickup[other] == trips.pickup[trip] and _in_time(problem, trips, trip, other)):
                ahead[trip] += 1


@kernel
def mark_followers(problem: Problem, trips: Trips, trip: int, follows: Bools) -> None:
    for other in range(len(follows)):
        follows[other] = other > trip and _in_time(problem, trips, trip, other)


def chain_trips(problem: Problem, trips: Trips) -> tuple[Ints, int]:
    """Each trip's follower (or -1) in the fewest chains, and a lower bound on their number.

    The bound is Kőnig's: the size of a set of trips of which none can follow another.
    """
    count = len(trips.request)
    after, before = np.full(count, -1), np.full(count, -1)
    nodes = problem.actions["node"].max(initial=0) + 1
    while True:
        forest = _Forest(
            queue=np.empty(count, dtype=np.int64),
            root=np.full(count, -1),
            parent=np.full(count, -1),
            done=np.zeros(count, dtype=np.bool_),
            unreached=trips.by_origin.first[1:].copy(),
            scanned=np.full(nodes, np.inf),
        )
        if not _augment(problem, trips, forest, after, before):
            return after, int(np.count_nonzero((forest.root >= 0) & (forest.parent < 0)))


@kernel
def _augment(problem: Problem, trips: Trips, forest: _Forest, after: Ints, before: Ints) -> int:
    """Grow all trees breadth first, augment once in each that reaches a first trip, and return how many did."""
    size, head, augmented = 0, 0, 0
    for trip in range(len(after) - 1, -1, -1):
        if after[trip] < 0:
            forest.queue[size], forest.root[trip] = trip, trip
            size += 1
    while head < size:
        trip, head = forest.queue[head], head + 1
        root, node = forest.root[trip], problem.actions[2 * trips.request[trip] + 1].node
        if forest.done[root] or forest.scanned[node] < trips.dropoff[trip] - 2 * SLACK:
            continue
        for origin in range(len(forest.unreached)):
            while not forest.done[root] and forest.unreached[origin] > trips.by_origin.first[origin]:
                follower = trips.by_origin.members[forest.unreached[origin] - 1]
                if (
                    follower <= trip
                    or trips.pickup[follower] + SLACK < trips.dropoff[trip]
                    or not _in_time(problem, trips, trip, follower)
                ):
                    break
                forest.unreached[origin] -= 1
                forest.parent[follower] = trip
                if before[follower] >= 0:
                    forest.queue[size], forest.root[before[follower]] = before[follower], root
                    size += 1
                    continue
                while follower >= 0:
                    leader = forest.parent[follower]
                    before[follower], after[leader], follower = leader, follower, after[leader]
                forest.done[root] = True
                augmented += 1
            if forest.done[root]:
                break
        if not forest.done[root]:
            forest.scanned[node] = min(forest.scanned[node], trips.dropoff[trip])
    return augmented
