"""The compatibility graph of the backward search: who can follow whom and who can start where, at any prices.

Each vehicle here stands for a class. All limits are a little looser than those of `route_cost`, so that rounding rules
out no feasible route.
"""

from typing import NamedTuple

import numpy as np

from fleetform.clock import expired
from fleetform.heuristics.labelling.forward.search import within_reach
from fleetform.jit import Floats, Ints, Records, inline, kernel
from fleetform.routing.actions import START, dropoff_of, pickup_of, request_of
from fleetform.routing.legs import leg_cost, leg_seconds
from fleetform.routing.problem import Problem
from fleetform.routing.schedule import SLACK

MARGIN = 2 * SLACK
# Between two actions, the seconds are the same for every vehicle.
ANY_VEHICLE = 0
# An action remembers at most so many requests, a bit for each.
MOST_REMEMBERED = 63
MOST_REQUESTS = 10_000
_MOST_STARTS = 20_000_000
_ROWS_PER_CALL = 64

FIRST_LEG = np.dtype([("arrival", "f8"), ("cost", "f8"), ("vehicle", "i8")], align=True)


class Compatibility(NamedTuple):
    """The arcs that the time windows leave. A set of requests has a bit for each, in words of 64."""

    earliest: Floats  # per action; infinite if no vehicle can do it
    precede: Ints  # per action: the requests whose drop-off can come just before it
    within: Ints  # per request: those whose drop-off can come while it is on board
    first: Ints  # request r can be the first of the routes `starts[first[r] : first[r + 1]]`, soonest first
    starts: Records

    @classmethod
    def of(cls, problem: Problem, requests: Ints, deadline: float) -> "Compatibility | None":
        """Build the graph of these requests; None if it would be too large, or time runs out."""
        count = problem.request_count
        pairs = within_reach(problem, np.sort(requests), _MOST_STARTS, deadline) if count <= MOST_REQUESTS else None
        if pairs is None:
            return None
        starts = np.zeros(len(pairs.request), dtype=FIRST_LEG)
        starts["vehicle"] = pairs.vehicle
        first = np.searchsorted(pairs.request, np.arange(count + 1))
        words = (count + 63) // 64
        precede, within = (np.zeros((rows, words), dtype=np.int64) for rows in (len(problem.actions), count))
        compatibility = cls(np.full(len(problem.actions), np.inf), precede, within, first, starts)
        _fill_starts(problem, compatibility)
        for start in range(0, count, _ROWS_PER_CALL):
            if expired(deadline):
                return None
            _fill_sets(problem, compatibility, start, min(start + _ROWS_PER_CALL, count))
        for request in requests.tolist():
            own = starts[first[request] : first[request + 1]]
            own[:] = own[np.argsort(own["arrival"], kind="stable")]
        return compatibility

    def at_rates_of(self, problem: Problem) -> "Compatibility":
        """The same graph for a problem that differs only in what driving costs."""
        repriced = self._replace(earliest=self.earliest.copy(), starts=self.starts.copy())
        _fill_starts(problem, repriced)
        return repriced


@kernel
def _fill_starts(problem: Problem, compatibility: Compatibility) -> None:
    for request in range(len(compatibility.within)):
        pickup = pickup_of(request)
        dropoff = dropoff_of(request)
        soonest = np.inf
        for start in compatibility.starts[compatibility.first[request] : compatibility.first[request + 1]]:
            start.arrival = leg_seconds(problem, start.vehicle, START, pickup)
            start.cost = leg_cost(problem, start.vehicle, START, pickup)
            soonest = min(soonest, start.arrival)
        ride_ends = problem.actions[dropoff].earliest - problem.actions[dropoff].max_ride - MARGIN
        compatibility.earliest[pickup] = max(soonest, problem.actions[pickup].earliest, ride_ends)
        compatibility.earliest[dropoff] = _then(problem, pickup, compatibility.earliest[pickup], dropoff)


@kernel
def _fill_sets(problem: Problem, compatibility: Compatibility, start: int, stop: int) -> None:
    for request in range(start, stop):
        pickup = pickup_of(request)
        dropoff = dropoff_of(request)
        for other in range(len(compatibility.within)):
            home = dropoff_of(other)
            if other == request or compatibility.earliest[home] > problem.actions[dropoff].latest + MARGIN:
                continue
            word = other >> 6
            bit = 1 << (other & 63)
            if _then(problem, pickup, _then(problem, home, compatibility.earliest[home], pickup), dropoff) < np.inf:
                compatibility.precede[pickup, word] |= bit
            if _then(problem, home, compatibility.earliest[home], dropoff) < np.inf:
                compatibility.precede[dropoff, word] |= bit
                if _ends_within(problem, compatibility, other, request):
                    compatibility.within[request, word] |= bit


@inline
def _ends_within(problem: Problem, compatibility: Compatibility, inner: int, outer: int) -> bool:
    home = dropoff_of(inner)
    by_way = leg_seconds(problem, ANY_VEHICLE, pickup_of(outer), home)
    by_way += leg_seconds(problem, ANY_VEHICLE, home, dropoff_of(outer))
    if by_way > problem.actions[dropoff_of(outer)].max_ride + MARGIN:
        return False
    for one, other in ((pickup_of(inner), pickup_of(outer)), (pickup_of(outer), pickup_of(inner))):
        time = _then(problem, other, _then(problem, one, compatibility.earliest[one], other), home)
        if _then(problem, home, time, dropoff_of(outer)) < np.inf:
            return True
    return False


@inline
def _then(problem: Problem, last: int, time: float, action: int) -> float:
    """The earliest time of the action after `last`; infinite if that is too late."""
    time = max(time + leg_seconds(problem, ANY_VEHICLE, last, action), problem.actions[action].earliest)
    return time if time <= problem.actions[action].latest + MARGIN else np.inf


class NgMemory(NamedTuple):
    """Which requests a search may not serve twice: the ng-routes of Baldacci, Mingozzi and Roberti (2011).

    A route remembers a request only while that request is in the memory of each action that it passes. The memories
    begin empty, and grow by what the best routes serve twice.
    """

    size: Ints  # per action
    requests: Ints  # per action: the first `size` are its ng-memory
    place: Ints  # by action and request: its position among those, or -1

    @classmethod
    def none(cls, problem: Problem) -> "NgMemory":
        actions = len(problem.actions)
        requests = np.zeros((actions, MOST_REMEMBERED), dtype=np.int32)
        return cls(np.zeros(actions, dtype=np.int32), requests, np.full((actions, problem.request_count), -1, np.int8))

    def forbid(self, route: Ints) -> bool:
        """Remember each request along the stretch after which this route serves it again. False if nothing is new."""
        has_grown = False
        last_seen: dict[int, int] = {}
        actions = route.tolist()
        for index, action in enumerate(actions):
            request = request_of(action)
            if action == pickup_of(request) and request in last_seen:
                # The search goes backwards, from this pickup to the earlier drop-off.
                for passed in actions[last_seen[request] + 1 : index + 1]:
                    has_grown |= self._add(passed, request)
            last_seen[request] = index
        return has_grown

    def _add(self, action: int, request: int) -> bool:
        count = self.size[action]
        if self.place[action, request] >= 0 or count == MOST_REMEMBERED:
            return False
        self.requests[action, count] = request
        self.place[action, request] = count
        self.size[action] += 1
        return True
