"""Actions, loads, costs, measures and duty, each against a plain twin or values worked by hand."""

import math
import random
from itertools import combinations

import numpy as np
import pytest

from fleetform import Cutoffs, InputError
from fleetform.heuristics.presolve import presolve
from fleetform.routing import actions
from fleetform.routing.build import build_problem
from fleetform.routing.classes import vehicle_classes, vehicle_kinds
from fleetform.routing.fleet_state import FleetState, start_rides, withdraw
from fleetform.routing.load import with_room, without_a_carrier
from fleetform.routing.measure import measure_driving
from fleetform.routing.problem import OFF_DUTY, VEHICLE, Rates
from fleetform.routing.routes import Routes
from fleetform.routing.timetable import route_costs
from fleetform.simulate import simulate
from fleetform.simulate.fleet.fleet import SimulatedFleet
from fleetform.solving.methods.table import METHODS, assign
from fleetform.solving.methods.task import MethodSettings, Task
from fleetform.solving.solvers.settings import SolverSettings

import naive
from cases import booked_instance, on_line, random_instance, seeds


def test_an_action_leads_back_to_its_request_and_name():
    requests = np.array([0, 7, 3])
    route = np.concatenate([actions.pickup_of(requests), actions.dropoff_of(requests)])
    assert actions.request_of(route).tolist() == [0, 7, 3, 0, 7, 3]
    assert actions.names_of(route).tolist() == ["pickup"] * 3 + ["dropoff"] * 3
    assert actions.names_of(actions.break_at(np.array([-1, 0, 1]))).tolist() == ["break"] * 3
    assert actions.is_pickup(route).tolist() == (~actions.is_dropoff(route)).tolist() == [True] * 3 + [False] * 3
    assert actions.picked_up(route).tolist() == [0, 7, 3]
    assert [actions.action_named(*step) for step in actions.named_route(route, range(8))] == route.tolist()
    every = np.arange(actions.actions_for(8))
    assert actions.dropoffs_in(every)[requests].tolist() == route[3:].tolist()
    assert actions.pickups_in(every)[requests].tolist() == route[:3].tolist()


@pytest.mark.parametrize("seed", range(8))
def test_room_equals_a_count_of_people(seed):
    instance = random_instance(seed, requests=6)
    problem = build_problem(instance, "time")
    people = instance.requests["passengers"].to_numpy()
    seats = instance.vehicles["capacity"].to_numpy()
    everyone = np.arange(len(people))
    assert without_a_carrier(problem).tolist() == (people > seats.max()).tolist()
    for riders in [(), *combinations(everyone, 1), *combinations(everyone, 2)]:
        expected = everyone[people[list(riders)].sum() + people <= seats[0]]
        assert with_room(problem, 0, riders, everyone).tolist() == expected.tolist()


class MixedWorld(naive.World):
    """The twin's cost is the sum of its three objectives at their rates, and the price of a vehicle."""

    def __init__(self, instance, rates):
        super().__init__(instance)
        prices = {"time": rates["per_second"], "distance": rates["per_metre"], "delay": rates["per_delay"]}
        self.parts = [(naive.exact(price), naive.World(instance, name)) for name, price in prices.items()]
        self.per_vehicle = rates["fixed"]

    def cost(self, vehicle, route):
        if super().cost(vehicle, route) == math.inf:
            return math.inf
        fixed = self.per_vehicle if route else 0
        return fixed + sum(price * world.cost(vehicle, route) for price, world in self.parts)


@seeds([2, 3, 4, 5, 7, 8, 9, 10, 11, 12], quick=4, in_ci=10)
def test_any_mix_of_rates_is_solved_exactly_and_leaves_the_measures_alone(seed):
    rng = random.Random(seed)
    rates = {name: rng.choice([0.0, 0.5, 2.0]) for name in ("per_second", "per_metre", "per_delay")}
    rates["fixed"] = rng.choice([0.0, 40.0])
    instance = [random_instance, booked_instance][seed % 2](seed, vehicles=2)
    problem = build_problem(instance, "time")._replace(rates=Rates(per_delay=rates["per_delay"]))
    vehicles = problem.vehicles.copy()
    for name in ("per_second", "per_metre", "fixed"):
        vehicles[name] = rates[name]
    problem = problem.with_vehicles(vehicles)
    presolved = presolve(instance, problem)
    best = MixedWorld(instance, rates).optimum()
    assert (best is None) == bool(presolved.fault)
    if best is None:
        return
    for name, cutoffs in [("vga", Cutoffs()), ("vga", Cutoffs(max_groups=1)), ("events", Cutoffs())]:
        settings = MethodSettings(method=METHODS[name], solver=SolverSettings(gap=0), cutoffs=cutoffs)
        found = assign(Task(problem, presolved.routes, presolved.requests, settings))
        cost = route_costs(problem, found.routes).sum()
        assert found.certificate(problem, cost, 0).is_optimal
        assert (actions.is_dropoff(found.routes.steps()[1]).sum(), cost) == pytest.approx(best)

    driving = measure_driving(problem, found.routes)
    for measured, objective in [(driving.seconds, "time"), (driving.metres, "distance")]:
        world = naive.World(instance, objective)
        routes = [actions.named_route(found.routes.route(n), range(9)) for n in range(len(world.vehicles))]
        assert measured == pytest.approx([float(cost) for cost in map(world.cost, world.vehicles, routes)])


def test_a_boarding_turns_the_ride_limit_into_a_deadline():
    problem = build_problem(on_line([(0, 1), (0, 2, {"latest_dropoff": 60})], [(0,)], max_ride=50), "time")
    state = FleetState.of(problem)
    start_rides(state.actions, np.array([0, 1]), np.array([20.0, 20.0]))
    assert state.as_problem(problem).dropoffs["latest"].tolist() == [70, 60]
    assert problem.dropoffs["max_ride"].tolist() == [50, 50]


@pytest.mark.parametrize("method", ["vga", "insertion", "greedy", "lns"])
def test_a_vehicle_off_duty_keeps_its_seats_and_gets_nobody(method):
    problem = build_problem(on_line([(0, 1)], [(0,), (5,)]), "time")
    state = FleetState.of(problem)
    withdraw(state.vehicles, 0, OFF_DUTY)
    current = state.as_problem(problem)
    found = assign(Task(current, Routes.empty(2), np.array([0]), MethodSettings(method=METHODS[method])))
    assert current.vehicles["capacity"].tolist() == [4, 4]
    assert found.routes.size.tolist() == [0, 2]
    assert route_costs(current, found.routes.take([1, 0])).tolist() == [math.inf, 0]


def test_a_users_dispatcher_cannot_use_a_vehicle_off_duty():
    instance = on_line([(0, 1, {"time": 50})], [(0, {"end": 10})])
    with pytest.raises(InputError, match="a route that breaks a limit"):
        simulate(instance, dispatch=lambda batch: {"v0": [("a", "pickup"), ("a", "dropoff")]})


@pytest.mark.parametrize("field", VEHICLE.names)
def test_vehicles_that_differ_in_any_field_are_not_merged(field):
    vehicles = np.zeros(3, dtype=VEHICLE)
    vehicles[field][1] = 1
    assert vehicle_classes(vehicles, Routes.empty(3)).of_vehicle.tolist() == [0, 1, 0]
    assert vehicle_kinds(vehicles).tolist() == ([0, 0, 0] if field in ("node", "ready", "boarding") else [0, 1, 0])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("options", [{"tighten": True}, {"traffic": True}, {"dispatch": "multipath"}])
def test_a_simulation_leaves_its_problem_as_it_was(options, monkeypatch):
    instance = on_line([(0, 3), (1, 4), (2, 0, {"time": 70})], [(0, {"end": 55}), (5,)], max_ride=90)
    fleets = []
    history = SimulatedFleet.leg_table
    monkeypatch.setattr(SimulatedFleet, "leg_table", lambda fleet, *rest: fleets.append(fleet) or history(fleet, *rest))
    simulate(instance, **{"dispatch": "insertion"} | options)
    (fleet,), fresh = fleets, build_problem(instance, "time")
    for name in ("actions", "vehicles"):
        assert getattr(fleet.problem, name).tolist() == getattr(fresh, name).tolist()
        assert getattr(fleet.current, name).tolist() != getattr(fresh, name).tolist()
        with pytest.raises(ValueError, match="read-only"):
            getattr(fleet.current, name)["node"] = 0
