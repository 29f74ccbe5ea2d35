"""Finds the events that a feasible route can pass through, and when (after Gaul, Klamroth and Stiglmayr 2022).

Each event keeps the most favourable of all the ways to it: the earliest time, and per rider the shortest ride so far
and the latest drop-off that their pickup allows. Pruning on those loses no feasible route. A step in time is a look-up
in `Pairs`, whose gaps come from `routing/schedule.py`.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from fleetform.clock import expired
from fleetform.heuristics.events.pairs import Pairs
from fleetform.jit import Floats, Ints
from fleetform.routing.actions import dropoff_of, is_dropoff, pickup_of, request_of
from fleetform.routing.load import with_room
from fleetform.routing.problem import NEVER, Problem
from fleetform.routing.schedule import SLACK

# The riders on board are tried in every order, this many at a time.
_TOGETHER = 3
_MOST_PASSES = 8

Riders = dict[int, tuple[float, float]]


class Key(NamedTuple):
    """What tells events apart. `kind` is a vehicle that stands for all that differ only in how they set out."""

    action: int
    onboard: frozenset[int]
    kind: int


@dataclass(slots=True, eq=False)
class Node:
    """An event, with each rider's least ride so far and latest drop-off. `starts` are vehicles that can begin here."""

    key: Key
    earliest: float
    riders: Riders
    latest: float = math.inf
    successors: dict["Node", None] = field(default_factory=dict)
    starts: list[int] = field(default_factory=list)
    queued: bool = False


class TooLargeError(Exception):
    """The event graph has reached a cut-off, which the argument names."""


class EventSearch:
    """Finds the events, as `nodes`. `earliest` and `latest` are the actions' windows, tightened and finite."""

    def __init__(self, problem: Problem, pairs: Pairs, waiting: list[int], kinds: list[int]) -> None:
        self._problem = problem
        self._pairs = pairs
        self._waiting = np.array(waiting, dtype=np.int64)
        self._is_waiting = set(waiting)
        self.kinds = kinds
        self.nodes: dict[Key, Node] = {}
        self._queue: deque[Node] = deque()

        # The search is plain Python, in which lists are far faster to index than arrays.
        self._gap = pairs.gap.tolist()
        self._shares = (pairs.first | pairs.last).tolist()  # [i][j]: j can be picked up while i is on board
        self._leads = (pairs.first | pairs.last.T).tolist()  # [i][j]: i can alight while j is on board
        self._last_call = (problem.vehicles["end"][:, None] + SLACK - pairs.finish).tolist()
        self.max_ride = (problem.dropoffs["max_ride"] + SLACK).tolist()
        self.earliest, self.latest = (times.tolist() for times in tightened_windows(problem, pairs, self._waiting))

    def run(self, onboard: list[list[int]], most_moves: int, deadline: float) -> None:
        """Search from each vehicle's start, with its riders `onboard`. Raises TooLargeError."""
        moves = 0
        for vehicle, riders in enumerate(onboard):
            state = {rider: (0.0, self.latest[dropoff_of(rider)]) for rider in riders}
            arrival = self._pairs.arrival[vehicle].tolist()
            for action in self._next_actions(state, self.kinds[vehicle]):
                if node := self._reach(self.kinds[vehicle], state, action, arrival[action], 0.0):
                    node.starts.append(vehicle)
                    moves += 1
        while self._queue:
            if moves > most_moves or expired(deadline):
                raise TooLargeError("max_groups" if moves > most_moves else "time_limit")
            node = self._queue.popleft()
            node.queued = False
            moves -= len(node.successors)
            gaps = self._gap[node.key.action]
            for action in self._next_actions(node.riders, node.key.kind):
                if dropoff_of(request_of(action)) == node.key.action:
                    continue  # That rider has just alighted.
                if other := self._reach(node.key.kind, node.riders, action, node.earliest + gaps[action], gaps[action]):
                    node.successors[other] = None
            moves += len(node.successors)
        for _ in range(_MOST_PASSES):
            if expired(deadline) or not self._tighten():
                break

    def last_call(self, node: Node) -> float:
        """The latest time of this event from which the vehicle can go off duty."""
        return -math.inf if node.key.onboard else float(self._last_call[node.key.kind][node.key.action])

    def _next_actions(self, riders: Riders, kind: int) -> Iterator[int]:
        known = [rider for rider in riders if rider in self._is_waiting]
        for rider in riders:
            if rider not in self._is_waiting or all(self._leads[rider][other] for other in known if other != rider):
                yield dropoff_of(rider)
        choices = with_room(self._problem, kind, riders, self._waiting).tolist()
        for rider in known:
            shares = self._shares[rider]
            choices = [request for request in choices if shares[request]]
        yield from map(pickup_of, choices)

    def _reach(self, kind: int, before: Riders, action: int, arrival: float, gap: float) -> Node | None:
        """The event that this action leads to, made more favourable by this way to it; None if it is hopeless."""
        request = request_of(action)
        at = max(arrival, self.earliest[action])
        latest = self.latest[action]
        if at > latest or at > self._last_call[kind][action]:
            return None
        riders = {rider: (ride + gap, deadline) for rider, (ride, deadline) in before.items()}
        if is_dropoff(action):
            ride, deadline = riders.pop(request)
            if at > deadline or ride > self.max_ride[request]:
                return None
        else:
            gaps = self._gap[action]
            latest = min([latest, *(deadline - gaps[dropoff_of(rider)] for rider, (_, deadline) in riders.items())])
            riders[request] = (0.0, min(self.latest[dropoff_of(request)], latest + self.max_ride[request]))
        groups = combinations(riders, min(len(riders), _TOGETHER))
        if not all(any(self._delivers(action, at, riders, order) for order in permutations(some)) for some in groups):
            return None
        key = Key(action, frozenset(riders), kind)
        if (node := self.nodes.get(key)) is None:
            node = self.nodes[key] = Node(key, at, riders)
        else:
            merged = {r: (min(ride, riders[r][0]), max(end, riders[r][1])) for r, (ride, end) in node.riders.items()}
            if at >= node.earliest and merged == node.riders:
                return node
            node.earliest, node.riders = min(at, node.earliest), merged
        if not node.queued:
            node.queued = True
            self._queue.append(node)
        return node

    def _delivers(self, last: int, at: float, riders: Riders, order: tuple[int, ...]) -> bool:
        """Whether some of the riders can be taken home in this order, straight after the action `last`."""
        driven = 0.0
        for rider in order:
            dropoff = dropoff_of(rider)
            gap = self._gap[last][dropoff]
            at = max(at + gap, self.earliest[dropoff])
            driven += gap
            ride_so_far, deadline = riders[rider]
            if at > deadline or ride_so_far + driven > self.max_ride[rider]:
                return False
            last = dropoff
        return True

    def _tighten(self) -> bool:
        """Narrow the times backwards from the ends of the routes, and drop what that rules out. True if any went."""
        nodes = sorted(self.nodes.values(), key=lambda node: -node.earliest)
        size = self._size()
        ceiling = {node: min(node.latest, self.latest[node.key.action]) for node in nodes}
        for node in nodes:
            node.latest = -math.inf
        changed = True
        while changed:
            changed = False
            for node in nodes:
                gaps = self._gap[node.key.action]
                onward = (
                    other.latest - gaps[other.key.action] for other in node.successors if other.latest >= other.earliest
                )
                latest = min(ceiling[node], max(self.last_call(node), max(onward, default=-math.inf)))
                if latest > node.latest:
                    node.latest, changed = latest, True
        for node in nodes:
            action = node.key.action
            gaps = self._gap[action]
            node.successors = {
                other: None
                for other in node.successors
                if max(node.earliest + gaps[other.key.action], other.earliest) <= other.latest
            }
            node.starts = [v for v in node.starts if max(self._pairs.arrival[v, action], node.earliest) <= node.latest]
        self._keep_reached()
        return self._size() < size

    def _keep_reached(self) -> None:
        """Keep the events that some vehicle reaches, with the earliest times at which one can."""
        reached = {
            node: max(node.earliest, min(self._pairs.arrival[node.starts, node.key.action].tolist()))
            for node in self.nodes.values()
            if node.starts
        }
        queue = deque(reached)
        while queue:
            node = queue.popleft()
            for other in node.successors:
                at = max(other.earliest, reached[node] + self._gap[node.key.action][other.key.action])
                if at < reached.get(other, math.inf) and at <= other.latest:
                    reached[other] = at
                    queue.append(other)
        for node, at in reached.items():
            node.earliest, node.successors = at, {other: None for other in node.successors if other in reached}
        self.nodes = {key: node for key, node in self.nodes.items() if node in reached}

    def _size(self) -> int:
        return sum(1 + len(node.successors) + len(node.starts) for node in self.nodes.values())


def tightened_windows(problem: Problem, pairs: Pairs, waiting: Ints) -> tuple[Floats, Floats]:
    """Each action's earliest and latest time, finite, and narrowed by those of the other end of its trip."""
    actions = problem.actions
    pickups = pickup_of(waiting)
    dropoffs = dropoff_of(waiting)
    earliest = np.maximum(actions["earliest"], pairs.arrival.min(axis=0, initial=NEVER))
    # With the earliest schedule, no action comes after all the waiting is over and every step has been the longest.
    begun = max(actions["earliest"].max(initial=0), pairs.arrival.max(where=pairs.arrival < np.inf, initial=0))
    horizon = begun + pairs.gap.max(axis=0, where=pairs.gap < np.inf, initial=0).sum()
    last_call = (problem.vehicles["end"][:, None] - pairs.finish).max(axis=0, initial=-np.inf)
    latest = np.minimum(np.minimum(actions["latest"], last_call), horizon) + SLACK
    direct, ride = pairs.gap[pickups, dropoffs], actions["max_ride"][dropoffs] + SLACK
    earliest[pickups] = np.maximum(earliest[pickups], earliest[dropoffs] - ride)
    earliest[dropoffs] = np.maximum(earliest[dropoffs], earliest[pickups] + direct)
    latest[dropoffs] = np.minimum(latest[dropoffs], latest[pickups] + ride)
    latest[pickups] = np.minimum(latest[pickups], latest[dropoffs] - direct + SLACK)
    return earliest, latest
