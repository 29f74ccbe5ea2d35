"""What spares insertion its work must change none of its answers."""

import numpy as np
import pytest

from fleetform.heuristics.insertion.cheapest import insert_requests
from fleetform.heuristics.labelling.forward.search import Budget, Candidates, search_singles, within_reach
from fleetform.heuristics.servable import servable
from fleetform.instances import generate_grid
from fleetform.routing.actions import dropoff_of, pickup_of
from fleetform.routing.problem import OFF_DUTY
from fleetform.routing.reach import could_reach
from fleetform.routing.timetable import route_cost

from cases import opened, random_instance, seeds


def busy_town(seed, vehicles=9):
    instance = generate_grid(size=13, requests=90, vehicles=vehicles, duration=900, seed=seed)
    return instance.override(max_wait=200, max_delay=300, stop_time=10 * (seed % 2))


def cost_of(problem, vehicle, route):
    return route_cost(problem, vehicle, np.array(route, dtype=np.int32), np.empty(len(route)))


def least_added(problem, routes, request):
    """Over every place in every route: what it adds, and the first vehicle to which it adds that."""
    options = []
    for vehicle in range(len(routes.size)):
        route = routes.route(vehicle).tolist()
        for pick in range(len(route) + 1):
            for drop in range(pick, len(route) + 1):
                longer = [*route[:pick], pickup_of(request), *route[pick:drop], dropoff_of(request), *route[drop:]]
                options.append(
                    (round(cost_of(problem, vehicle, longer) - cost_of(problem, vehicle, route), 6), vehicle)
                )
    return min(options)


@seeds(range(8), quick=2, in_ci=4)
def test_a_request_goes_to_the_first_vehicle_to_which_it_adds_least(seed):
    problem, presolved = opened(busy_town(seed), ["time", "time", "distance", "delay"][seed % 4])
    routes, refused = presolved.routes, 0
    for request in presolved.requests:
        added, vehicle = least_added(problem, routes, request)
        before, routes = routes, insert_requests(problem, routes, np.array([request]))
        assert np.flatnonzero(routes.differ_from(before)).tolist() == ([vehicle] if added < np.inf else [])
        refused += added == np.inf
        if added < np.inf:
            costs = [cost_of(problem, vehicle, some.route(vehicle)) for some in (before, routes)]
            assert costs[1] - costs[0] == pytest.approx(added)
    assert 0 < refused < len(presolved.requests)


@seeds(range(4), quick=2)
def test_the_radar_finds_every_vehicle_within_reach_in_order(seed):
    problem, presolved = opened(busy_town(seed, vehicles=200).override(max_wait=70))
    rng, vehicles = np.random.default_rng(seed), problem.vehicles.copy()
    vehicles["ready"] = vehicles["boarding"] = rng.uniform(0, 300, 200)
    vehicles["duty"][rng.random(200) < 0.2] = OFF_DUTY
    problem = problem.with_vehicles(vehicles)
    requests = np.sort(presolved.requests)
    pairs = [(vehicle, request) for request in requests for vehicle in range(200)]
    expected = [pair for pair in pairs if could_reach(problem, *pair)]
    assert list(zip(*within_reach(problem, requests, len(pairs)), strict=True)) == expected
    assert 0 < len(expected) < len(pairs)


@seeds(range(60), quick=12)
def test_a_request_is_servable_if_the_exact_search_finds_it_a_vehicle(seed):
    problem, presolved = opened(random_instance(seed, requests=9))
    routes = insert_requests(problem, presolved.routes, presolved.requests[::2])
    requests = presolved.requests[1::2]
    size = len(problem.vehicles)
    pairs = Candidates(np.tile(np.arange(size), len(requests)), np.repeat(np.sort(requests), size))
    found = search_singles(problem, routes.of_riders_on_board(), pairs, Budget()).singles().request
    assert servable(problem, routes, requests).tolist() == np.isin(requests, found).tolist()
