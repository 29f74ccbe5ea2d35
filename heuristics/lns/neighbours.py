"""Neighbour lists: for each request, the requests and vehicles that it is most likely to end up with."""

from typing import NamedTuple

import numpy as np

from fleetform.clock import expired
from fleetform.heuristics.insertion.stops import Scratch, cheapest_insertion
from fleetform.heuristics.lns.state import Context
from fleetform.jit import Floats, Ints, inline, kernel
from fleetform.network.travel.times import set_target, time_to_target, travel_time
from fleetform.routing.actions import actions_for, dropoff_of, pickup_of
from fleetform.routing.classes import vehicle_classes
from fleetform.routing.problem import Problem
from fleetform.routing.reach import VehicleIndex, soonest_start, vehicles_near
from fleetform.routing.routes import Routes
from fleetform.routing.schedule import SLACK, late, next_time
from fleetform.routing.terms import in_bundles, penalties
from fleetform.routing.timetable import route_costs

_SHARERS, _FOLLOWERS, _VEHICLES = 32, 12, 20
_ROWS_PER_CALL = 64
# The price of a rejection where as many as possible are to be served.
_PROHIBITIVE = 1e9
# Of two requests that could follow each other, a second between them counts as this much driving.
_WAITING = 0.1
# The pair's own limits decide, so any vehicle will do for working out their times.
_ANY_VEHICLE = 0


class Ranking(NamedTuple):
    """A row per request of the entries with the least scores, the least first, and -1 where there are too few."""

    entries: Ints
    scores: Floats

    @classmethod
    def empty(cls, requests: int, width: int) -> "Ranking":
        return cls(np.full((requests, width), -1, dtype=np.int32), np.full((requests, width), np.inf))


def context_for(
    problem: Problem, onboard: Routes, requests: Ints, promised: Ints, reject_penalty: float | None, deadline: float
) -> Context | None:
    """Work out the search's fixed data: penalties, bundles and neighbour lists. None if time runs out."""
    requests, bundles = in_bundles(problem, requests.astype(np.int32))
    leader = np.repeat(bundles[:-1], np.diff(bundles))
    penalty = penalties(problem, requests, reject_penalty)
    is_priced = penalty < np.inf
    penalty[~is_priced] = max(_PROHIBITIVE, 2 * penalty[is_priced].sum())
    penalty[np.isin(requests, promised)] = np.inf
    classes = vehicle_classes(problem.vehicles, onboard)
    distinct = problem.with_only(classes.first)
    idle = onboard.take(classes.first)
    sharers, followers, vehicles = (Ranking.empty(len(requests), width) for width in (_SHARERS, _FOLLOWERS, _VEHICLES))
    for start in range(0, len(requests), _ROWS_PER_CALL):
        if expired(deadline):
            return None
        some = slice(start, min(start + _ROWS_PER_CALL, len(requests)))
        rank_partners(problem, requests, some.start, some.stop, sharers, followers)
        rank_vehicles(distinct, idle, requests[some], Ranking(vehicles.entries[some], vehicles.scores[some]))
    # The two kinds of partner are mixed, the best of each first.
    order = np.argsort(np.concatenate([np.arange(_SHARERS) / _SHARERS, np.arange(1, _FOLLOWERS + 1) / _FOLLOWERS]))
    row_of = np.full(problem.request_count, -1, dtype=np.int32)
    row_of[requests] = np.arange(len(requests))
    members, begins = classes.members()
    return Context(
        requests=requests,
        row_of=row_of,
        penalty=penalty,
        leader=leader,
        partners=np.ascontiguousarray(np.hstack([sharers.entries, followers.entries])[:, order]),
        classes=vehicles.entries,
        class_of=classes.of_vehicle,
        first=np.append(begins, len(members)),
        members=members,
        movable=np.arange(len(requests)),
    )


def rank_vehicles(problem: Problem, onboard: Routes, requests: Ints, ranking: Ranking) -> None:
    """Enter the vehicles by what the request adds to the route of their riders on board."""
    vehicle_index = VehicleIndex.of(problem)
    scratch = Scratch.of(onboard.room + actions_for(1))
    _rank_vehicles(problem, onboard, route_costs(problem, onboard), requests, vehicle_index, scratch, ranking)


@inline
def _enter(ranking: Ranking, row: int, entry: int, score: float) -> None:
    entries = ranking.entries[row]
    scores = ranking.scores[row]
    place = ranking.entries.shape[1] - 1
    if score >= scores[place]:
        return
    for other in range(place + 1):
        if entries[other] == entry:
            if scores[other] <= score:
                return
            place = other
    while place and scores[place - 1] > score:
        entries[place], scores[place] = entries[place - 1], scores[place - 1]
        place -= 1
    entries[place], scores[place] = entry, score


@kernel
def rank_partners(
    problem: Problem, requests: Ints, start: int, stop: int, sharers: Ranking, followers: Ranking
) -> None:
    """Enter the pairs in which one of these rows is picked up second. Entries are positions in `requests`."""
    actions = problem.actions
    soonest = soonest_start(problem)
    for row in range(start, stop):
        second = pickup_of(requests[row])
        second_home = dropoff_of(requests[row])
        set_target(problem.travel, actions[second].node, actions[second].latest + SLACK - soonest)
        for other in range(len(requests)):
            first = pickup_of(requests[other])
            first_home = dropoff_of(requests[other])
            time = max(soonest, actions[first].earliest)
            approach = time_to_target(problem.travel, actions[first].node, actions[second].node)
            if other == row or late(problem, second, time + approach):
                continue
            together = min(
                _driving(problem, first, time, (second, first_home, second_home))[0],
                _driving(problem, first, time, (second, second_home, first_home))[0],
            )
            alone = _direct(problem, requests[other]) + _direct(problem, requests[row])
            _enter(sharers, row, other, together / (alone + 1))
            _enter(sharers, other, row, together / (alone + 1))
            driving, end = _driving(problem, first, time, (first_home, second, second_home))
            between = driving - alone + _WAITING * (end - time - alone)
            _enter(followers, row, other, between)
            _enter(followers, other, row, between)


@inline
def _direct(problem: Problem, request: int) -> float:
    origin = problem.actions[pickup_of(request)].node
    return travel_time(problem.travel, origin, problem.actions[dropoff_of(request)].node)


@inline
def _driving(problem: Problem, last: int, time: float, actions: tuple[int, int, int]) -> tuple[float, float]:
    """The seconds driven to do these actions after `last`, infinite if one is late, and the time of the last."""
    seconds = 0.0
    for action in actions:
        time = next_time(problem, _ANY_VEHICLE, last, time, action)
        if late(problem, action, time):
            return np.inf, np.inf
        seconds += travel_time(problem.travel, problem.actions[last].node, problem.actions[action].node)
        last = action
    return seconds, time


@kernel
def _rank_vehicles(
    problem: Problem,
    onboard: Routes,
    costs: Floats,
    requests: Ints,
    vehicle_index: VehicleIndex,
    scratch: Scratch,
    ranking: Ranking,
) -> None:
    for row, request in enumerate(requests):
        for vehicle in vehicle_index.near[: vehicles_near(problem, request, vehicle_index)]:
            route = onboard.actions[vehicle, : onboard.size[vehicle]]
            limit = ranking.scores[row, -1]
            added, _, _ = cheapest_insertion(problem, vehicle, route, costs[vehicle], request, limit, scratch)
            _enter(ranking, row, vehicle, added)
