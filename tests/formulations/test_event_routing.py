from math import inf

import pyomo.environ as pyo
import pytest

from fleetform import InputError, solve, solve_model
from fleetform.formulations import Event, Move, Trip, event_routing
from fleetform.heuristics import event_graph

from blocks import relaxed_and_whole
from cases import OBJECTIVES, booked_instance, seeds


@seeds(range(1200, 1240), quick=3, in_ci=6)
def test_the_block_alone_is_exact(seed):
    """Without the method's check of the routes, which would hide a loop or a route that lasts too long."""
    instance, objective = booked_instance(seed, requests=5), OBJECTIVES[seed % 3]
    best = solve(instance, objective=objective, gap=0).summary
    if best["status"] == "infeasible":
        with pytest.raises(InputError, match="No route lets"):
            event_graph(instance)
        return
    model = pyo.ConcreteModel()
    model.plan = plan = event_routing(*event_graph(instance, objective=objective))
    cost = plan.delay if objective == "delay" else plan.cost
    model.objective = pyo.Objective(expr=cost - 1000 * plan.served)
    assert solve_model(model, gap=0).status == "optimal"
    assert (pyo.value(plan.served), pyo.value(cost)) == pytest.approx((best["served"], best["cost"]), abs=1e-3)


def test_the_block_rules_out_a_loop_that_takes_no_time():
    up, down = Event("r", "pickup", frozenset("r")), Event("r", "dropoff", frozenset())
    ways = [(None, up, 7), (up, down, 0), (down, up, 0), (down, None, 0), (None, None, 0)]
    moves = [Move(tail=tail, head=head, cost=cost, vehicle="v") for tail, head, cost in ways]
    model = pyo.ConcreteModel()
    model.plan = event_routing(moves, {"r": Trip(pickup=(0, 9), dropoff=(0, 9))})
    model.objective = pyo.Objective(expr=model.plan.cost)
    assert solve_model(model).objective == 7
    for trips, message in [
        ({"r": Trip(pickup=(0, 9), dropoff=(0, inf))}, "dropoff must be a finite"),
        ({"r": Trip(pickup=None, dropoff=(0, 9))}, "which no trip has"),
        (dict.fromkeys("rs", Trip(pickup=(0, 9), dropoff=(0, 9))), 'No move delivers "s"'),
    ]:
        with pytest.raises(InputError, match=message):
            event_routing(moves, trips)


def one_ride(seconds, **finish):
    """A vehicle pays 10 to set out and serve r, or stays. A move back to the pickup closes a loop without it."""
    up, down = Event("r", "pickup", frozenset("r")), Event("r", "dropoff", frozenset())
    return [
        Move(tail=None, head=None, cost=0, vehicle="v"),
        Move(tail=None, head=up, cost=10, vehicle="v"),
        Move(tail=up, head=down, cost=0, time=seconds),
        Move(tail=down, head=None, cost=0, **finish),
        Move(tail=down, head=up, cost=0, time=seconds),
    ]


def test_the_relaxation_of_in_order():
    """The loop takes 20 s, and M is 90 + 10 - 0. So a fifth of the vehicle must set out."""
    block = event_routing(one_ride(10), {"r": Trip(pickup=(0, 80), dropoff=(10, 90))})
    assert relaxed_and_whole(block) == (2, 10)


def test_the_relaxation_of_no_loop():
    """Round the loop the rank rises by 2, and M is 2. So the whole vehicle must set out."""
    block = event_routing(one_ride(0), {"r": Trip(pickup=(0, 9), dropoff=(0, 9))})
    assert relaxed_and_whole(block) == (10, 10)


def test_the_relaxation_of_the_duration():
    """The route is 10 s too long, and its three rows each have an M of 30. So a ninth of the request is rejected."""
    *moves, _loop = one_ride(10, max_duration=30)
    block = event_routing(moves, {"r": Trip(pickup=(0, 10), dropoff=(50, 60), optional=True)})
    assert relaxed_and_whole(block, "rejected") == (1 / 9, 1)
