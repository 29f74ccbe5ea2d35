"""Random models of a user's own, over every member of the block, against trying every assignment."""

import random
from itertools import product
from math import inf

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from fleetform import InputError, check, embed, evaluate, solve, solve_model
from fleetform.formulations.group_assignment import group_assignment
from fleetform.heuristics import feasible_groups
from fleetform.instances import generate_grid
from fleetform.routing.actions import action_named
from fleetform.routing.build import boarding_times, build_problem
from fleetform.routing.routes import Routes
from fleetform.routing.timetable import timetable
from fleetform.solving.vga import polishing, reduction

import naive
from cases import OBJECTIVES, booked_instance, random_instance, seeds

pytestmark = pytest.mark.usefixtures("in_this_process")

MOST_SPARE = 30


class Assignments:
    """Every plan in which each vehicle drives the cheapest route of a group, with that route's measures."""

    def __init__(self, instance, objective):
        self.instance = instance
        self.worlds = {name: naive.World(instance, name) for name in OBJECTIVES}
        self.world = self.worlds[objective]
        # Of equally cheap routes, the block drives the one that is listed. The list has a test of its own.
        routes = {vehicle: {frozenset(): ()} for vehicle in self.world.vehicles}
        for group in feasible_groups(instance, objective=objective):
            routes[group.vehicle][frozenset(group.requests)] = group.route
        options = [[self.measured(vehicle, route) for route in own.values()] for vehicle, own in routes.items()]
        promised = set(instance.plans.query("action == 'pickup'")["request"])
        self.plans = []
        for plan in product(*options):
            served = [request for route in plan for request in route["riders"]]
            if len(served) == len(set(served)) and promised <= set(served):
                self.plans.append(plan)

    def measured(self, vehicle, route):
        # Totals are of a route's earliest times.
        problem = build_problem(self.instance, "time")._replace(puts_off=False)
        position = list(self.world.vehicles).index(vehicle)
        routes = Routes.empty(len(problem.vehicles)).copy(len(route))
        routes.put(position, np.array([action_named(*step) for step in route]))
        times = dict(zip(route, timetable(problem, routes)[1][position], strict=False))
        riders = {}
        for request in (request for request, action in route if action == "dropoff"):
            own = self.world.requests[request]
            pickup = times.get((request, "pickup"), boarding_times(self.instance)[request])
            direct = self.world.roads[own["origin"], own["destination"]][0]
            asked = max(own["earliest_pickup"], own.get("earliest_dropoff", -inf) - direct)
            delay = times[request, "dropoff"] - asked - direct
            riders[request] = {"requests": 1, "delay": delay, "wait": max(pickup - asked, 0)}
        car = self.world.vehicles[vehicle]
        return {
            "vehicle": vehicle,
            "capacity": car["capacity"],
            "riders": riders,
            "used": any(action == "pickup" for _, action in route),
            "drives": bool(route) or car.get("end_node", car["node"]) != car["node"],
            "cost": float(self.world.cost(vehicle, route)),
            "drive_seconds": float(self.worlds["time"].cost(vehicle, route)),
            "metres": float(self.worlds["distance"].cost(vehicle, route)),
        }


def random_member(rng, block, vehicles, requests):
    """A member of the block, and a function that works out its value for a plan."""

    def some(ids):
        return None if rng.random() < 0.3 else rng.sample(ids, rng.randint(0, len(ids)))

    def of(plan, among):
        return [route for route in plan if among is None or route["vehicle"] in among]

    def served(plan):
        return sum(len(route["riders"]) for route in plan)

    kind = rng.choice(["used", "used", "reject", "cost", "served", "driving", "riders", "riders", "own", "by id"])
    among = some(vehicles)
    if kind == "used":
        vehicle = rng.choice(vehicles)
        return block.used[vehicle], lambda plan: of(plan, [vehicle])[0]["used"]
    if kind == "reject":
        request = rng.choice(requests)
        return block.reject[request], lambda plan: all(request not in route["riders"] for route in plan)
    if kind == "cost":
        return block.cost, lambda plan: sum(route["cost"] for route in plan)
    if kind == "served":
        return rng.choice([(block.served, served), (block.rejected, lambda plan: len(requests) - served(plan))])
    if kind == "driving":
        name = rng.choice(["drive_seconds", "metres"])
        return block.total(name, among), lambda plan: sum(route[name] for route in of(plan, among))
    if kind == "riders":
        name = rng.choice(["delay", "wait", "requests"])
        counted = some(requests)
        return block.total(name, among, counted), lambda plan: sum(
            rider[name]
            for route in of(plan, among)
            for request, rider in route["riders"].items()
            if counted is None or request in counted
        )
    if kind == "own":
        total = block.total(lambda groups: 5 + groups.capacity * groups.requests**2 - groups["metres"] / 10, among)
        return total, lambda plan: sum(
            5 + route["capacity"] * len(route["riders"]) ** 2 - route["metres"] / 10
            for route in of(plan, among)
            if route["drives"]
        )
    rate = {vehicle: rng.choice([1, 1, 3]) for vehicle in vehicles}
    total = block.total(lambda groups: np.array([rate[name] for name in groups.vehicle]) * groups.cost, among)
    return total, lambda plan: sum(rate[route["vehicle"]] * route["cost"] for route in of(plan, among))


class RandomModel:
    """Rows and an objective over the members, two binaries, a whole number and a continuous `spare`."""

    def __init__(self, rng, block, assignments):
        self.model = model = pyo.ConcreteModel()
        model.plan = block
        model.flags = pyo.Var(range(2), domain=pyo.Binary)
        model.number = pyo.Var(domain=pyo.Integers, bounds=(-1, 2))
        model.spare = pyo.Var(bounds=(0, MOST_SPARE))
        self.own = [model.flags[0], model.flags[1], model.number]
        self.rng = rng
        self.plans = assignments.plans
        self.ids = (list(assignments.world.vehicles), list(assignments.world.requests))
        self.members = []

        model.rows = pyo.ConstraintList()
        self.rows = []
        for _ in range(rng.randint(0, 3)):
            expression, value, spare = self.random_sum()
            # Some plan meets the row exactly, or misses it a little.
            level = float(value(rng.choice(self.plans), (rng.randint(0, 1), rng.randint(0, 1), rng.randint(-1, 2))))
            level += rng.choice([0, 0, 0, 0.37, -2.37])
            lower, upper = rng.choice([(level, level), (level, inf), (-inf, level), (-inf, level), (level - 9, level)])
            model.rows.add((None if lower == -inf else lower, expression, None if upper == inf else upper))
            self.rows.append((value, spare, lower, upper))
        if rng.random() < 0.4:
            gated = rng.sample(self.ids[0], rng.randint(1, len(self.ids[0])))
            model.rows.add(sum(block.used[vehicle] for vehicle in gated) <= len(gated) * model.flags[0])
            in_use = lambda plan: sum(route["used"] for route in plan if route["vehicle"] in gated)  # noqa: E731
            self.rows.append((lambda plan, own: in_use(plan) - len(gated) * own[0], 0, -inf, 0))

        expression, value, self.spare_cost = self.random_sum()
        penalty = rng.choice([0, 40, 1000])
        self.sign = rng.choice([1, 1, -1])
        self.value = lambda plan, own: value(plan, own) - penalty * sum(len(route["riders"]) for route in plan)
        expression = self.sign * (expression - penalty * block.served)
        model.objective = pyo.Objective(expr=expression, sense=pyo.minimize if self.sign > 0 else pyo.maximize)

    def random_sum(self):
        """An expression; its value for a plan and the integer variables; and its factor on `spare`."""
        rng = self.rng
        members = [random_member(rng, self.model.plan, *self.ids) for _ in range(rng.randint(1, 3))]
        self.members += members
        factors = [rng.choice([1, 1, 2, 0.5, -1, -7]) for _ in members]
        own_factors = [rng.choice([0, 0, 1, -3, 20]) for _ in self.own]
        spare = rng.choice([0, 0, 1, -2])
        terms = [*(member for member, _ in members), *self.own, self.model.spare]
        expression = sum(factor * term for factor, term in zip([*factors, *own_factors, spare], terms, strict=True))

        def value(plan, own):
            return np.dot(factors, [float(of(plan)) for _, of in members]) + np.dot(own_factors, own)

        return expression, value, spare

    def optimum(self):
        """The least value of the objective times its sign; infinite if there is no solution."""
        best = inf
        for plan, own in product(self.plans, product((0, 1), (0, 1), range(-1, 3))):
            least, most = 0, MOST_SPARE
            for value, spare, lower, upper in self.rows:
                room = np.array([lower - 1e-7, upper + 1e-7]) - value(plan, own)
                if spare:
                    least, most = max(least, min(room / spare)), min(most, max(room / spare))
                elif not room[0] <= 0 <= room[1]:
                    most = -inf
            if least <= most:
                best = min(best, self.value(plan, own) + min(self.spare_cost * least, self.spare_cost * most))
        return best


def small_instance(seed):
    """Often with identical vehicles, riders on board, or promises."""
    instance = [random_instance, random_instance, booked_instance][seed % 3](seed, requests=5)
    if seed % 4 == 1:
        fleet = instance.vehicles
        instance = instance.replace(vehicles=pd.concat([fleet[:2], fleet[:1].assign(id="twin"), fleet[2:]]))
    if seed % 5 == 2:
        instance = instance.replace(plans=solve(instance, method="insertion", reject_penalty=15).stops.iloc[:, :3])
    return instance


@seeds(range(300), quick=16, also=(60, 116, 189, 233))
def test_a_random_model_equals_brute_force(seed, monkeypatch):
    # Small cores and polishing, or the solver would simply get every column.
    monkeypatch.setattr(reduction, "_CORE_PER_REQUEST", 1)
    monkeypatch.setattr(reduction, "_CORE_GROWTH", 2)
    if seed % 2:
        monkeypatch.setattr(reduction, "NEIGHBOURHOOD_REQUESTS", 0)
        monkeypatch.setattr(reduction, "_EASY_CORE", 0)
        monkeypatch.setattr(polishing, "NEIGHBOURHOOD_REQUESTS", 2)
    instance = small_instance(seed)
    objective = OBJECTIVES[seed // 3 % 3]
    if naive.World(instance).optimum() is None:
        model = pyo.ConcreteModel()
        model.plan = embed(instance, objective=objective)
        model.objective = pyo.Objective(expr=model.plan.cost + model.plan.total("wait"))
        assert {solve_model(model, name).status for name in ("highs", "scip")} == {"infeasible"}
        return
    assignments = Assignments(instance, objective)
    best = None
    for name in ("highs", "scip"):
        # A model of its own, or the second solver would start from the first one's optimum.
        block = embed(instance, objective=objective)
        case = RandomModel(random.Random(seed), block, assignments)
        best = case.optimum() if best is None else best
        assert_solved(instance, objective, assignments, case, block, name, best)


def assert_solved(instance, objective, assignments, case, block, name, best):
    outcome = solve_model(case.model, name, gap=0)
    if best == inf:
        assert outcome.status == "infeasible"
        with pytest.raises(InputError, match='ended as "infeasible"'):
            block.result()
        return
    assert outcome.status == "optimal"
    assert case.sign * outcome.objective == pytest.approx(best, abs=1e-4)
    assert pyo.value(case.model.objective) == pytest.approx(outcome.objective)
    assert all(min(row.lslack(), row.uslack()) > -1e-5 for row in case.model.rows.values())

    # Every member has the value that the result's own routes give it.
    result = block.result()
    assert check(instance, result).violations == ()
    routes = dict.fromkeys(assignments.world.vehicles, ())
    for vehicle, stops in result.stops.groupby("vehicle"):
        routes[vehicle] = tuple(zip(stops["request"], stops["action"], strict=True))
    plan = [assignments.measured(vehicle, route) for vehicle, route in routes.items()]
    expected = [float(of(plan)) for _, of in case.members]
    assert [pyo.value(member) for member, _ in case.members] == pytest.approx(expected, abs=1e-6)
    assert result.cost == pytest.approx(pyo.value(block.cost)) == evaluate(instance, routes, objective=objective).cost


@seeds(range(40), quick=2)
def test_a_busy_model_equals_the_one_with_a_variable_for_every_group(seed, monkeypatch):
    """Too large for brute force, and hard enough to need pricing, cuts and several cores."""
    monkeypatch.setattr(reduction, "_CORE_PER_REQUEST", 1)
    rng = random.Random(seed)
    town = generate_grid(size=7, requests=22, vehicles=12, duration=60, seed=seed).override(max_delay=90)
    depots = town.vehicles["node"].tolist()[:4]
    town = town.replace(vehicles=town.vehicles.assign(node=depots * 3))
    cap, metres, rent = rng.randint(4, 9), rng.randint(1500, 6000), rng.choice([0, 150, 600])
    groups = feasible_groups(town)
    lengths = {(g.vehicle, g.route): sum(map(town.network.travel_length, *legs(town, g))) for g in groups}

    def optimum(block, diesel_metres):
        model = pyo.ConcreteModel()
        model.plan = block
        model.open = pyo.Var(range(4), domain=pyo.Binary)
        model.gates = pyo.Constraint(list(block.used), rule=lambda _, v: block.used[v] <= model.open[v % 4])
        model.cap = pyo.Constraint(expr=sum(block.used.values()) <= cap)
        model.clean = pyo.Constraint(expr=diesel_metres <= metres)
        model.most = pyo.Constraint(expr=block.rejected <= 5)
        model.objective = pyo.Objective(expr=block.cost + 200 * block.rejected + rent * sum(model.open.values()))
        outcome = solve_model(model, gap=0)
        return outcome.status, outcome.objective

    plain = group_assignment(groups, promised=[])
    diesel = [n for n, group in enumerate(groups) if group.vehicle < 6]
    expected = optimum(plain, sum(lengths[groups[n].vehicle, groups[n].route] * plain.assign[n] for n in diesel))
    block = embed(town)
    assert optimum(block, block.total("metres", vehicles=range(6))) == pytest.approx(expected)


def legs(instance, group):
    requests = instance.requests
    nodes = [requests["origin" if action == "pickup" else "destination"][request] for request, action in group.route]
    return [instance.vehicles["node"][group.vehicle], *nodes[:-1]], nodes
