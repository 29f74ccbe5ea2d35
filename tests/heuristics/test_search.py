"""The group search, insertion and greedy against their naive twins."""

from itertools import combinations
from math import inf

import numpy as np
import pytest

from fleetform import Cutoffs, InputError, solve
from fleetform.heuristics import feasible_groups
from fleetform.heuristics.insertion.cheapest import insert_requests
from fleetform.heuristics.labelling.forward.enumeration import list_groups
from fleetform.instances import generate_grid
from fleetform.instances.plans import ACTION_NAMES
from fleetform.solving.methods.heuristic import greedy_columns

import naive
from cases import OBJECTIVES, booked_instance, on_line, opened, random_instance, seeds


@seeds(range(300, 500), quick=6, in_ci=12, also=range(420, 426))
def test_groups_and_routes_equal_enumeration(seed):
    instance, objective = (random_instance if seed < 420 else booked_instance)(seed, vehicles=2), OBJECTIVES[seed % 3]
    world = naive.World(instance, objective)
    if world.optimum() is None:
        with pytest.raises(InputError, match="No route lets vehicle"):
            feasible_groups(instance, objective=objective)
        return
    groups = feasible_groups(instance, objective=objective)
    found = {(group.vehicle, frozenset(group.requests)): group.cost for group in groups}
    assert len(found) == len(groups)
    assert {(vehicle, frozenset()): 0 for vehicle in world.vehicles} | found == pytest.approx(world.groups())
    for group in groups:
        assert float(world.cost(group.vehicle, group.route)) == pytest.approx(group.cost)


def test_more_candidates_than_one_word_of_bits():
    requests = [(n % 5, (3 * n + 1) % 6, {"time": n % 17}) for n in range(90)]
    instance = on_line(requests, [(2, {"capacity": 1, "end": 52})])
    world, found = naive.World(instance), {frozenset(group.requests) for group in feasible_groups(instance)}
    small = [group for size in (1, 2) for group in combinations(world.waiting, size)]
    assert sum(len(group) == 1 for group in found) > 40
    assert {group for group in found if len(group) < 3} == {frozenset(g) for g in small if world.best("v0", g) < inf}
    far = on_line(
        [(0, 1, {"earliest_pickup": 100 + n / 10, "latest_pickup": 100 + n / 10}) for n in range(70)],
        [(0, {"capacity": 2})],
    )
    assert len(feasible_groups(far)) == 70 + 70 * 69 // 2


@seeds(range(500, 680), quick=6, in_ci=12, also=range(620, 626))
def test_each_insertion_is_the_cheapest(seed):
    instance, objective = (random_instance if seed < 620 else booked_instance)(seed, requests=7), OBJECTIVES[seed % 3]
    world, (problem, presolved) = naive.World(instance, objective), opened(instance, objective)
    if presolved.fault:
        assert any(world.best(vehicle, ()) == inf for vehicle in world.vehicles)
        return

    def named(routes):
        return {
            vehicle: tuple((action >> 1, ACTION_NAMES[action & 1]) for action in routes.route(n).tolist())
            for n, vehicle in enumerate(world.vehicles)
        }

    def total(routes):
        return sum(world.cost(vehicle, route) for vehicle, route in named(routes).items())

    routes = presolved.routes
    for request in presolved.requests:
        expected = world.cheapest_insertion(named(routes), request)
        after = insert_requests(problem, routes, np.array([request]))
        assert (request in after.waiting()) == (expected < inf)
        assert total(after) - total(routes) == (0 if expected == inf else expected)
        routes = after
    assert named(insert_requests(problem, presolved.routes, presolved.requests)) == named(routes)


def test_insertion_grows_long_routes():
    instance = generate_grid(size=4, requests=40, vehicles=1).override(max_wait=inf, max_delay=inf)
    assert len(solve(instance, method="insertion").stops) == 80


@seeds(range(10), quick=3)
def test_greedy_equals_its_twin(seed):
    instance = generate_grid(size=8, requests=14, vehicles=5, duration=30, seed=seed).override(max_delay=120)
    instance = instance.replace(vehicles=instance.vehicles.drop_duplicates("node"))
    problem, presolved = opened(instance)
    groups = list_groups(problem, presolved.routes, presolved.requests, Cutoffs(), 1)
    plain = [
        (column["vehicle_class"], set(groups.route(n) >> 1), column["cost"]) for n, column in enumerate(groups.columns)
    ]
    assert greedy_columns(groups, None).tolist() == naive.greedy(plain)


def test_threads_change_nothing():
    problem, presolved = opened(generate_grid(size=15, requests=60, vehicles=100, duration=30).override(max_delay=120))
    one, three = (list_groups(problem, presolved.routes, presolved.requests, Cutoffs(), threads) for threads in (1, 3))
    assert len(one.columns) > 1000
    assert one.columns.tolist() == three.columns.tolist()
    assert np.array_equal(one.actions, three.actions)


def test_identical_vehicles_are_searched_once():
    instance = on_line([(1, 2), (3, 4)], [(0,)] * 5 + [(0, {"capacity": 2})])
    assert solve(instance).summary["groups"] == 2 * 3
    assert len(feasible_groups(instance)) == 6 * 3
