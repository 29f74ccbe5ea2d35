"""The large-neighbourhood search against the exact optimum, and its neighbour lists against their twins."""

from itertools import permutations

import numpy as np
import pytest

from fleetform import solve
from fleetform.heuristics.insertion import insert_requests
from fleetform.heuristics.lns.annealing import Effort, improve
from fleetform.heuristics.lns.neighbours import Ranking, rank_partners, rank_vehicles
from fleetform.instances import generate_grid
from fleetform.routing.timetable import timetable

import naive
from cases import OBJECTIVES, opened, random_instance, seeds


@seeds(range(900, 990))
def test_plans_stay_valid_keep_their_promises_and_never_get_worse(seed):
    instance, objective = random_instance(seed, requests=12, vehicles=4), OBJECTIVES[seed % 3]
    (problem, opening), penalty = opened(instance, objective), [None, 25.0][seed % 2]
    if opening.fault:
        assert solve(instance).summary["status"] == "infeasible"
        return
    start = insert_requests(problem, opening.routes, opening.requests[::2])
    promised = start.waiting()[:2]
    better = improve(problem, start, opening.requests, promised, penalty, Effort(30, seed=seed))

    def value(routes):
        return timetable(problem, routes)[0].sum() - (penalty or 1e6) * len(routes.waiting())

    steps = better.actions[better.filled()].tolist()
    assert len(set(steps)) == len(steps)
    assert set(promised) <= set(better.waiting())
    assert sorted(better.of_riders_on_board().size) == sorted(opening.routes.size)
    assert value(better) <= value(start) + 1e-6


@seeds(range(8), quick=3)
def test_it_comes_close_to_the_optimum_and_repeats_itself(seed):
    instance = generate_grid(size=9, requests=30, vehicles=14, duration=60, seed=seed).override(max_delay=130)
    (problem, opening), best = opened(instance), solve(instance, gap=0).summary
    start = insert_requests(problem, opening.routes, opening.requests)
    one, again = (improve(problem, start, opening.requests, opening.requests[:0], None, Effort(500)) for _ in range(2))
    assert len(one.waiting()) == best["served"]
    assert best["cost"] <= timetable(problem, one)[0].sum() <= 1.02 * best["cost"]
    assert one.actions[one.filled()].tolist() == again.actions[again.filled()].tolist()


@pytest.mark.parametrize("seed", range(4))
def test_rankings_equal_their_twins(seed):
    instance = generate_grid(size=4, requests=9, vehicles=6, duration=60, seed=seed).override(max_delay=45)
    (problem, opening), world, requests = opened(instance), naive.World(instance), np.arange(9, dtype=np.int32)
    vehicles, sharers = Ranking.empty(9, 3), Ranking.empty(9, 3)
    rank_vehicles(problem, opening.routes, requests, vehicles)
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
