"""The search along an LP's solution."""

import numpy as np
import pytest

from fleetform.heuristics.insertion.cheapest import insert_requests
from fleetform.heuristics.lns.annealing import Search, improve
from fleetform.heuristics.lns.effort import Effort
from fleetform.heuristics.lns.guide import Guide
from fleetform.instances import generate_grid
from fleetform.routing.routes import Routes
from fleetform.routing.timetable import route_costs

from cases import on_line, opened


def test_an_arc_pays_the_toll_as_far_as_the_lp_does_not_use_it():
    problem, _ = opened(on_line([(0, 2), (1, 3)], [(0,)] * 3, max_delay=1000))
    routes = Routes(np.array([[0, 2, 1, 3], [0, 2, 3, 1], [2, 3, 0, 1]], dtype=np.int32), np.full(3, 4, dtype=np.int32))
    tolled = Guide(routes.take(np.arange(2)), np.array([0.5, 0.25])).with_tolls(problem, 100)
    assert route_costs(tolled, routes) - route_costs(problem, routes) == pytest.approx([0, 50 + 50, 50 + 100 + 100])


def test_a_short_search_gets_further_with_a_good_plan_as_its_guide():
    day = generate_grid(size=9, requests=60, vehicles=14, duration=1500).override(max_wait=300, max_delay=400)
    problem, presolved = opened(day)
    requests, promised = presolved.requests, presolved.requests[:0]
    start = insert_requests(problem, presolved.routes, requests)
    good = improve(problem, start, requests, promised, None, Effort(3000))

    def mean_cost(guide):
        costs = []
        for seed in range(8):
            search = Search.of(problem, start, requests, promised, None, Effort(60, seed=seed))
            search.guide = guide
            search.anneal_again(Effort(60), 0.6)
            assert len(search.best.waiting()) == 60
            costs.append(route_costs(problem, search.best).sum())
        return np.mean(costs)

    assert mean_cost(Guide(good, np.ones(len(good.size)))) < mean_cost(None)
