"""The large-neighbourhood search against the exact optimum, and its neighbour lists against their twins."""

import math
from functools import partial
from itertools import permutations, product

import numpy as np
import pytest

from fleetform import check, solve
from fleetform.heuristics.insertion.cheapest import insert_requests
from fleetform.heuristics.insertion.stops import STOP, Scratch, cheapest_place, fill_stops
from fleetform.heuristics.lns.annealing import Search, improve
from fleetform.heuristics.lns.effort import Effort
from fleetform.heuristics.lns.neighbours import Ranking, rank_partners, rank_vehicles
from fleetform.heuristics.lns.route_pool import RoutePool, best_seen, remember
from fleetform.instances import generate_grid
from fleetform.routing.actions import is_pickup, request_of
from fleetform.routing.timetable import timetable
from fleetform.solving.aims import Score, rank
from fleetform.solving.methods import lns

import naive
from cases import OBJECTIVES, on_line, opened, random_instance, real_service, seeds


@seeds(range(900, 990))
def test_plans_stay_valid_keep_their_promises_and_never_get_worse(seed):
    instance, objective = random_instance(seed, requests=12, vehicles=4), OBJECTIVES[seed % 3]
    (problem, presolved), penalty = opened(instance, objective), [None, 25.0][seed % 2]
    if presolved.fault:
        assert solve(instance).summary["status"] == "infeasible"
        return
    start = insert_requests(problem, presolved.routes, presolved.requests[::2])
    promised = start.waiting()[:2]
    better = improve(problem, start, presolved.requests, promised, penalty, Effort(30, seed=seed))

    def value(routes):
        return timetable(problem, routes)[0].sum() - (penalty or 1e6) * len(routes.waiting())

    steps = better.actions[better.filled()].tolist()
    assert len(set(steps)) == len(steps)
    assert set(promised) <= set(better.waiting())
    assert sorted(better.of_riders_on_board().size) == sorted(presolved.routes.size)
    assert value(better) <= value(start) + 1e-6


@seeds(range(8), quick=3)
def test_it_comes_close_to_the_optimum_and_repeats_itself(seed):
    instance = generate_grid(size=9, requests=30, vehicles=14, duration=60, seed=seed).override(max_delay=130)
    (problem, presolved), best = opened(instance), solve(instance, gap=0).summary
    start = insert_requests(problem, presolved.routes, presolved.requests)
    one, again = (
        improve(problem, start, presolved.requests, presolved.requests[:0], None, Effort(500)) for _ in range(2)
    )
    assert len(one.waiting()) == best["served"]
    assert best["cost"] <= timetable(problem, one)[0].sum() <= 1.02 * best["cost"]
    assert one.actions[one.filled()].tolist() == again.actions[again.filled()].tolist()


@pytest.mark.parametrize("seed", range(4))
def test_rankings_equal_their_twins(seed):
    instance = generate_grid(size=4, requests=9, vehicles=6, duration=60, seed=seed).override(max_delay=45)
    (problem, presolved), world, requests = opened(instance), naive.World(instance), np.arange(9, dtype=np.int32)
    vehicles, sharers = Ranking.empty(9, 3), Ranking.empty(9, 3)
    rank_vehicles(problem, presolved.routes, requests, vehicles)
    rank_partners(problem, requests, 0, 9, sharers, Ranking.empty(9, 3))
    shared = np.full((9, 9), np.inf)
    for one, other in permutations(range(9), 2):
        first, second = world.requests[one], world.requests[other]
        world.vehicles["there"] = {"id": "there", "node": first["origin"], "start": first["time"], "capacity": 9}
        world.breaks["there"] = []
        together = min(
            world.cost("there", ((one, "pickup"), (other, "pickup"), (a, "dropoff"), (b, "dropoff")))
            for a, b in permutations((one, other))
        )
        alone = sum(request["ideal"] - request["time"] for request in (first, second))
        shared[one, other] = together / (alone + 1)
    assert sharers.scores == pytest.approx(np.sort(np.minimum(shared, shared.T))[:, :3])
    for request in range(9):
        added = [world.cost(vehicle, ((request, "pickup"), (request, "dropoff"))) for vehicle in range(6)]
        assert vehicles.scores[request].tolist() == sorted(added)[:3]


@seeds(range(120), quick=10)
def test_the_cheapest_place_equals_its_twin(seed):
    instance = real_service(seed, requests=8, vehicles=2, horizon=60)
    objective = ["time", "cost", "delay"][seed % 3]
    problem, presolved = opened(instance, objective)
    if presolved.fault:
        return
    routes = insert_requests(problem, presolved.routes, presolved.requests[1:])
    world = naive.World(instance, objective)
    names = list(world.requests)
    stops, scratch = np.empty(routes.room + 1, dtype=STOP), Scratch.of(routes.room + 2)
    for (vehicle, name), request in product(enumerate(world.vehicles), presolved.requests[:1].tolist()):
        route = routes.route(vehicle)
        steps = tuple((names[request_of(action)], "pickup" if is_pickup(action) else "dropoff") for action in route)
        expected = world.cheapest_insertion({name: steps}, names[request])
        fill_stops(problem, vehicle, route, stops)
        place = partial(cheapest_place, problem, vehicle, route, stops, float(world.cost(name, steps)), request, np.inf)
        assert place(True, scratch)[0] == pytest.approx(float(expected))
        # Without care, a place may be taken that is not feasible, but none is missed.
        assert place(False, scratch)[0] <= expected + 1e-6 or objective == "delay"


@pytest.mark.parametrize("riders", [2, 8])
def test_it_finds_a_ride_that_pays_only_when_shared(riders):
    instance = on_line([(0, 5)] * riders, [(0, {"capacity": 8})])
    result = solve(instance, method="lns", reject_penalty=40)
    assert (result.summary["served"], result.cost) == (riders, 50)


@seeds(range(4), quick=1)
def test_it_does_without_vehicles_that_insertion_uses(seed):
    instance = generate_grid(size=7, requests=16, vehicles=10, duration=200, seed=seed).override(max_delay=130)
    best, first, found = (solve(instance, method=name, objective="vehicles") for name in ("vga", "insertion", "lns"))
    assert best.status == "optimal"
    assert found.summary["vehicles_used"] == best.summary["vehicles_used"] <= first.summary["vehicles_used"]


def test_escapes_find_shorter_plans_with_as_many_vehicles():
    """Each search starts from the fewest vehicles that it has found, where steps alone have little room."""
    gains = []
    for seed in range(6):
        instance = generate_grid(size=9, requests=40, vehicles=30, duration=600, seed=seed).override(max_delay=150)
        problem, presolved = opened(instance, "vehicles")
        start = insert_requests(problem, presolved.routes, presolved.requests)
        search = Search.of(problem, start, presolved.requests, presolved.requests[:0], None, Effort(300))
        search.minimise_fleet(Effort(300))
        before = Score.of_routes(problem, search.best, presolved.requests)
        search.escape(math.inf, most=2)
        after = Score.of_routes(problem, search.best, presolved.requests)
        assert after.cost < math.inf
        assert rank(after, None) <= rank(before, None)
        gains.append(before.cost - after.cost)
    assert sum(gain > 0 for gain in gains) >= 3


@pytest.mark.parametrize("requests", [40, 300], ids=["a plan each", "one plan in parts"])
def test_two_threads_and_recombination_give_a_valid_and_better_plan(requests, monkeypatch):
    """Only a run with a time limit has threads and rounds. Its steps end this one long before that limit."""
    monkeypatch.setattr(lns, "_STEPS_PER_PAIR", 0.1)
    monkeypatch.setattr(lns, "_MOST_ROUNDS", 2)
    instance = generate_grid(size=12, requests=requests, vehicles=requests // 3, duration=300).override(max_delay=200)
    first, found = (solve(instance, method=name, threads=2, time_limit=3600) for name in ("insertion", "lns"))
    assert check(instance, found).violations == ()
    assert (-found.summary["served"], found.cost) < (-first.summary["served"], first.cost)


def test_the_memory_keeps_the_cheapest_order_of_each_group_and_the_best_plans_first():
    memory = RoutePool.of(1000, 4)
    for vehicle, route, cost, value in [(0, [0, 2, 1, 3], 9, 50), (1, [0, 1, 2, 3], 7, 70), (0, [4, 5], 3, 60)]:
        remember(memory, vehicle, 0, np.array(route, dtype=np.int32), float(cost), float(value))
    routes, vehicles = best_seen([memory], 5)
    assert ([routes.route(at).tolist() for at in range(2)], vehicles.tolist()) == ([[0, 1, 2, 3], [4, 5]], [1, 0])
