from dataclasses import replace
from itertools import permutations
from math import inf

import pyomo.environ as pyo
import pytest

from fleetform import InputError, read_instance, solve, solve_model
from fleetform.formulations import Arc, LoadedTrip, Vehicle, three_index_routing
from fleetform.heuristics import arc_graph

from blocks import relaxed_and_whole
from cases import on_line, real_service, seeds


@seeds(range(2500, 2600))
def test_the_block_alone_is_exact(seed):
    """Without the method's check of the routes, which would hide a loop, an overload or a route that is too long."""
    instance = real_service(seed, breaks=False, penalties=False, requests=5)
    instance = instance.replace(requests=instance.requests.drop(columns="together", errors="ignore"))
    objective = ["time", "distance", "delay", "cost"][seed % 4]
    best = solve(instance, objective=objective, gap=0).summary
    if best["status"] == "infeasible":
        with pytest.raises(InputError, match="No route lets"):
            arc_graph(instance)
        return
    model = pyo.ConcreteModel()
    model.plan = plan = three_index_routing(*arc_graph(instance, objective=objective))
    cost = plan.delay if objective == "delay" else plan.cost
    model.objective = pyo.Objective(expr=cost - 10_000 * plan.served)
    assert solve_model(model, gap=0).status == "optimal"
    assert (pyo.value(plan.served), pyo.value(cost)) == pytest.approx((best["served"], best["cost"]), abs=1e-3)


UP, DOWN = ("r", "pickup"), ("r", "dropoff")


def arcs_of(*ways, vehicle="v"):
    return [Arc(vehicle=vehicle, tail=tail, head=head, cost=cost, time=time) for tail, head, cost, time in ways]


def one_ride(seconds):
    """A vehicle pays 10 to set out and serve r, or stays. An arc back to the pickup closes a loop without it."""
    return arcs_of(
        (None, None, 0, 0), (None, UP, 10, 0), (UP, DOWN, 0, seconds), (DOWN, None, 0, 0), (DOWN, UP, 0, seconds)
    )


def test_the_relaxation_of_in_order():
    """With a share x of the loop, the two rows add up to 0 >= 2 + 2 - 10 * (1 - x). So x is 0.6, and the cost 4."""
    trips = {"r": LoadedTrip(pickup=(0, 8), dropoff=(0, 8))}
    assert relaxed_and_whole(three_index_routing(one_ride(2), trips, {"v": Vehicle()})) == (4, 10)


def test_a_loop_that_takes_no_time_is_ruled_out():
    trips = {"r": LoadedTrip(pickup=(0, 8), dropoff=(0, 8))}
    assert relaxed_and_whole(three_index_routing(one_ride(0), trips, {"v": Vehicle()}))[1] == 10


def test_a_ride_that_takes_no_time_still_begins_with_its_pickup():
    backwards = arcs_of((None, DOWN, 1, 0), (DOWN, UP, 0, 0), (UP, None, 0, 0))
    forwards = arcs_of((None, UP, 7, 0), (UP, DOWN, 0, 0), (DOWN, None, 0, 0))
    trips = {"r": LoadedTrip(pickup=(0, 8), dropoff=(0, 8))}
    assert relaxed_and_whole(three_index_routing(backwards + forwards, trips, {"v": Vehicle()}))[1] == 7


@pytest.mark.parametrize(("seats", "cost"), [(3, 30), (2, 50)])
def test_three_riders_share_only_where_all_fit(seats, cost):
    """Arc elimination looks at pairs, so only the rows of the load keep the third rider out."""
    instance = on_line([(0, 3), (1, 3), (2, 3)], [(0, {"capacity": seats})])
    arcs, trips, vehicles = arc_graph(instance)
    trips = {name: replace(trip, optional=False) for name, trip in trips.items()}
    assert relaxed_and_whole(three_index_routing(arcs, trips, vehicles))[1] == cost


def test_the_windows_are_tightened_and_arcs_eliminated():
    """a must be picked up from 40 s, for its ride limit. b is over before that, so the two can only follow so."""
    requests = [(1, 2, {"earliest_dropoff": 60, "latest_dropoff": 70, "max_ride": 20}), (0, 1, {"latest_dropoff": 30})]
    arcs, trips, _ = arc_graph(on_line(requests, [(0,)]))
    windows = [*trips["a"].pickup, *trips["b"].pickup, *trips["b"].dropoff]
    assert windows == pytest.approx([40, 60, 0, 20, 10, 30], abs=1e-5)
    assert {(arc.tail, arc.head) for arc in arcs if arc.tail and arc.head} == {
        (("a", "pickup"), ("a", "dropoff")),
        (("b", "pickup"), ("b", "dropoff")),
        (("b", "dropoff"), ("a", "pickup")),
    }


def test_riders_who_do_not_fit_together_have_no_arc_that_shares():
    arcs, _, _ = arc_graph(on_line([(0, 3), (1, 2)], [(0, {"capacity": 1})]))
    between = [arc for arc in arcs if arc.tail and arc.head and arc.tail[0] != arc.head[0]]
    assert {(arc.tail[1], arc.head[1], arc.tail[0], arc.head[0]) for arc in between} == {
        ("dropoff", "pickup", *pair) for pair in permutations("ab")
    }


def test_the_relaxation_of_cordeaus_smallest_file(public):
    arcs, trips, vehicles = arc_graph(read_instance(public / "darp-cordeau/a2-16.txt"))
    trips = {name: replace(trip, optional=False) for name, trip in trips.items()}
    relaxed, whole = relaxed_and_whole(three_index_routing(arcs, trips, vehicles))
    assert (relaxed.expected, whole.expected) == pytest.approx((286.557, 294.248), abs=0.001)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"trips": {"r": LoadedTrip(pickup=(0, 9), dropoff=(0, inf))}}, "dropoff must be a finite"),
        ({"trips": {"r": LoadedTrip(pickup=None, dropoff=(0, 9))}}, "which no trip has"),
        ({"trips": dict.fromkeys("rs", LoadedTrip(pickup=(0, 9), dropoff=(0, 9)))}, 'No arc delivers "s"'),
        ({"vehicles": {"w": Vehicle()}}, "not among the vehicles"),
        ({"vehicles": dict.fromkeys("vw", Vehicle())}, 'No arc sets out for vehicle "w"'),
        ({"vehicles": {"v": Vehicle(onboard=frozenset("r"))}}, "either a pickup or a place on board"),
        ({"arcs": one_ride(-1)}, "time must be a finite number of at least 0"),
        ({"arcs": one_ride(1) + one_ride(2)}, "in different times"),
    ],
)
def test_bad_data_is_refused(change, message):
    trips = {"r": LoadedTrip(pickup=(0, 9), dropoff=(0, 9))}
    with pytest.raises(InputError, match=message):
        three_index_routing(**{"arcs": one_ride(1), "trips": trips, "vehicles": {"v": Vehicle()}} | change)
