"""Whether some vehicle could serve a request beside its riders on board, if it gave up those who still wait."""

import numpy as np

from fleetform.heuristics.insertion.stops import Scratch, splice
from fleetform.heuristics.labelling.forward.search import Budget, Candidates, search_singles, within_reach
from fleetform.jit import Bools, Ints, inline, kernel
from fleetform.routing.actions import actions_for, is_dropoff, pickup_of, request_of
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes
from fleetform.routing.timetable import route_cost


def servable(problem: Problem, routes: Routes, requests: Ints) -> Bools:
    """Per request: whether some vehicle could serve it. The exact search gets those that a quick look leaves open."""
    pairs = within_reach(problem, np.sort(requests), len(requests) * len(problem.vehicles)) or Candidates.none()
    pairs = Candidates(*map(np.ascontiguousarray, pairs))
    settles = np.zeros(len(pairs.request), dtype=np.bool_)
    on_board = np.empty(routes.room, dtype=np.int32)
    _look_quickly(problem, routes, pairs, settles, on_board, Scratch.of(routes.room + actions_for(1)))
    found = pairs.request[settles]
    if (is_open := ~np.isin(pairs.request, found)).any():
        near, vehicles = np.unique(pairs.vehicle[is_open], return_inverse=True)
        candidates = Candidates(vehicles, pairs.request[is_open])
        searched = search_singles(problem.with_only(near), routes.take(near).of_riders_on_board(), candidates, Budget())
        found = np.concatenate([found, searched.singles().request])
    return np.isin(requests, found)


@kernel
def _look_quickly(
    problem: Problem, routes: Routes, pairs: Candidates, settles: Bools, on_board: Ints, scratch: Scratch
) -> None:
    """Mark each request's first pair in which the vehicle could pick it up at once, with its riders' order kept."""
    settled = -1
    for pair in range(len(settles)):
        vehicle, request = pairs.vehicle[pair], pairs.request[pair]
        if request == settled:
            continue
        riders = on_board[: _riders_on_board(routes, vehicle, on_board)]
        for drop in range(len(riders) + 1):
            route = scratch.route[: splice(riders, request, 0, drop, scratch.route)]
            if route_cost(problem, vehicle, route, scratch.times) < np.inf:
                settles[pair] = True
                settled = request
                break


@inline
def _riders_on_board(routes: Routes, vehicle: int, into: Ints) -> int:
    """Copy the drop-offs that have no pickup in the route, and count them."""
    route = routes.actions[vehicle, : routes.size[vehicle]]
    count = 0
    for index in range(len(route)):
        is_on_board = is_dropoff(route[index])
        for before in range(index):
            is_on_board &= route[before] != pickup_of(request_of(route[index]))
        into[count] = route[index]
        count += is_on_board
    return count
