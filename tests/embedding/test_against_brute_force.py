"""Random models of a user's own, over every member of the block, against trying every order of every assignment."""

import random
from itertools import product
from math import inf

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

from fleetform import Cutoffs, InputError, check, embed, solve_model
from fleetform.formulations.group_assignment import group_assignment
from fleetform.heuristics import feasible_groups
from fleetform.instances import generate_grid

from assignments import Assignments, loose_instance, small_instance, with_breaks
from cases import OBJECTIVES, seeds
from tuning import SMALL_MIPS, neighbourhoods_of, tune

pytestmark = pytest.mark.usefixtures("in_this_process")

MOST_SPARE = 30


KINDS = ("used", "used", "reject", "cost", "served", "driving", "riders", "riders", "own", "by id")


def random_member(rng, block, vehicles, requests, kinds):
    """A member of the block, as an expression that is 0 without any route; and a function for a route's share in it."""

    def some(ids):
        return None if rng.random() < 0.3 else rng.sample(ids, rng.randint(0, len(ids)))

    def of_some(share):
        return lambda route: share(route) if among is None or route["vehicle"] in among else 0

    kind = rng.choice(kinds)
    among = some(vehicles)
    if kind == "used":
        vehicle = rng.choice(vehicles)
        return block.used[vehicle], lambda route: route["used"] and route["vehicle"] == vehicle
    if kind == "reject":
        request = rng.choice(requests)
        return 1 - block.reject[request], lambda route: request in route["riders"]
    if kind == "cost":
        return block.cost, lambda route: route["cost"]
    if kind == "served":
        return rng.choice([block.served, len(requests) - block.rejected]), lambda route: len(route["riders"])
    if kind == "driving":
        name = rng.choice(["drive_seconds", "metres"])
        return block.total(name, among), of_some(lambda route: route[name])
    if kind == "riders":
        name = rng.choice(["delay", "delay", "wait", "wait", "requests"])
        counted = some(requests)
        return block.total(name, among, counted), of_some(
            lambda route: sum(
                rider[name] for who, rider in route["riders"].items() if counted is None or who in counted
            )
        )
    if kind == "own":

        def by_hand(route):
            wait = sum(rider["wait"] for rider in route["riders"].values())
            own = 5 + route["capacity"] * len(route["riders"]) ** 2 - route["metres"] / 10 + abs(wait - 20)
            return own * route["drives"]

        total = block.total(
            lambda routes: 5 + routes.capacity * routes.requests**2 - routes["metres"] / 10 + abs(routes.wait - 20),
            among,
        )
        return total, of_some(by_hand)
    rate = {vehicle: rng.choice([1, 1, 3]) for vehicle in vehicles}
    total = block.total(lambda routes: np.array([rate[name] for name in routes.vehicle]) * routes.cost, among)
    return total, of_some(lambda route: rate[route["vehicle"]] * route["cost"])


class RandomModel:
    """Rows and an objective over the members, two binaries, a whole number and a continuous `spare`.

    A sum is kept as each route's share in it, and its factors on those four variables.
    """

    def __init__(self, rng, block, assignments, kinds=KINDS):
        self.model = model = pyo.ConcreteModel()
        model.plan = block
        model.flags = pyo.Var(range(2), domain=pyo.Binary)
        model.number = pyo.Var(domain=pyo.Integers, bounds=(-1, 2))
        model.spare = pyo.Var(bounds=(0, MOST_SPARE))
        self.own = [model.flags[0], model.flags[1], model.number, model.spare]
        self.rng = rng
        self.kinds = kinds
        self.assignments = assignments
        self.ids = (list(assignments.world.vehicles), list(assignments.world.requests))
        self.members = []

        model.rows = pyo.ConstraintList()
        self.rows = []
        for _ in range(rng.randint(0, 3)):
            expression, shares, factors = self.random_sum()
            # Some plan meets the row exactly, or misses it a little.
            own = (rng.randint(0, 1), rng.randint(0, 1), rng.randint(-1, 2), 0)
            level = float(shares[assignments.plans[rng.randrange(len(assignments.plans))]].sum() + factors @ own)
            level += rng.choice([0, 0, 0, 0.37, -2.37])
            lower, upper = rng.choice([(level, level), (level, inf), (-inf, level), (-inf, level), (level - 9, level)])
            model.rows.add((None if lower == -inf else lower, expression, None if upper == inf else upper))
            self.rows.append((shares, factors, lower, upper))
        if rng.random() < 0.4:
            gated = rng.sample(self.ids[0], rng.randint(1, len(self.ids[0])))
            model.rows.add(sum(block.used[vehicle] for vehicle in gated) <= len(gated) * model.flags[0])
            in_use = self.shares(lambda route: route["used"] and route["vehicle"] in gated)
            self.rows.append((in_use, np.array([-len(gated), 0, 0, 0]), -inf, 0))

        expression, shares, factors = self.random_sum()
        penalty = rng.choice([0, 40, 1000])
        self.sign = rng.choice([1, 1, -1])
        self.objective = (shares - penalty * self.shares(lambda route: len(route["riders"])), factors)
        expression = self.sign * (expression - penalty * block.served)
        model.objective = pyo.Objective(expr=expression, sense=pyo.minimize if self.sign > 0 else pyo.maximize)

    def shares(self, of):
        return np.array([float(of(route)) for route in self.assignments.routes])

    def random_sum(self):
        rng = self.rng
        members = [random_member(rng, self.model.plan, *self.ids, self.kinds) for _ in range(rng.randint(1, 3))]
        self.members += members
        weights = [rng.choice([1, 1, 2, 0.5, -1, -7]) for _ in members]
        factors = [*(rng.choice([0, 0, 1, -3, 20]) for _ in range(3)), rng.choice([0, 0, 1, -2])]
        terms = [*(member for member, _ in members), *self.own]
        expression = sum(factor * term for factor, term in zip([*weights, *factors], terms, strict=True))
        return expression, np.array(weights) @ np.array([self.shares(of) for _, of in members]), np.array(factors)

    def optimum(self):
        """The least value of the objective times its sign; infinite if there is no solution."""
        plans = self.assignments.plans
        best = inf
        for own in product((0, 1), (0, 1), range(-1, 3), [0]):
            least, most = np.zeros(len(plans)), np.full(len(plans), float(MOST_SPARE))
            for shares, factors, lower, upper in self.rows:
                room = np.array([[lower - 1e-7], [upper + 1e-7]]) - shares[plans].sum(axis=1) - factors @ own
                if spare := factors[-1]:
                    least, most = np.maximum(least, (room / spare).min(0)), np.minimum(most, (room / spare).max(0))
                else:
                    most[(room[0] > 0) | (room[1] < 0)] = -inf
            shares, factors = self.objective
            fits = least <= most
            of_spare = np.minimum(factors[-1] * least[fits], factors[-1] * most[fits])
            best = min(best, (shares[plans[fits]].sum(axis=1) + factors @ own + of_spare).min(initial=inf))
        return best

    def lp_optimum(self, shift=0.0):
        """The same with fractions of every route. `shift` is added to the first row's bounds."""
        world, nothing = self.assignments.world, np.zeros(4)
        rows = [(shares, factors, lower + shift, upper + shift) for shares, factors, lower, upper in self.rows[:1]]
        rows += self.rows[1:]
        for name in world.vehicles:
            rows.append((self.shares(lambda route, name=name: route["vehicle"] == name), nothing, 1, 1))
        for name in world.waiting:
            served = self.shares(lambda route, name=name: name in route["riders"])
            rows.append((served, nothing, int(name in self.assignments.promised), 1))
        matrix = np.array([np.concatenate(row[:2]) for row in rows])
        limits = np.array([row[3] for row in rows] + [-row[2] for row in rows])
        matrix, limits = np.vstack([matrix, -matrix])[limits < inf], limits[limits < inf]
        bounds = [(0, None)] * len(self.assignments.routes) + [variable.bounds for variable in self.own]
        answer = linprog(np.concatenate(self.objective), matrix, limits, bounds=bounds)
        assert answer.status in (0, 2)
        return inf if answer.status else answer.fun


@pytest.fixture
def rare_paths(seed, monkeypatch):
    """On so small a case the solver would get every column, or the LP and its tree would leave it nothing."""
    if seed % 3:
        tune(monkeypatch, **SMALL_MIPS, **(neighbourhoods_of(2) if seed % 2 else {}))


@pytest.mark.usefixtures("rare_paths")
@seeds(range(200), quick=6, in_ci=12)
def test_a_random_model_equals_brute_force(seed):
    instance = small_instance(seed)
    objective = OBJECTIVES[seed // 3 % 3]
    assignments = Assignments(instance, objective)
    if not len(assignments.plans):
        model = pyo.ConcreteModel()
        model.plan = embed(instance, objective=objective)
        model.objective = pyo.Objective(expr=model.plan.cost + model.plan.total("wait"))
        assert {solve_model(model, name).status for name in ("highs", "scip")} == {"infeasible"}
        return
    for name in ("highs", "scip"):
        # A model of its own, or the second solver would start from the first one's optimum.
        case = RandomModel(random.Random(seed), embed(instance, objective=objective), assignments)
        assert_solved(instance, case, name)


# Without a function, which has every route listed, so that the search must tell which ones to leave out.
BUILT_IN = ("used", "reject", "cost", "driving", "driving", "riders", "riders", "riders", "riders")


@pytest.mark.usefixtures("rare_paths")
@seeds(range(24), quick=0, in_ci=2)
def test_where_a_group_has_hundreds_of_orders_the_proof_covers_them_all(seed):
    instance = loose_instance(seed)
    objective = OBJECTIVES[seed % 3]
    assignments = Assignments(instance, objective)
    assert len(assignments.routes) > 200
    for number, name in product(range(6), ("highs", "scip")):
        block = embed(instance, objective=objective)
        case = RandomModel(random.Random(f"{seed} {number}"), block, assignments, BUILT_IN if number else KINDS)
        assert_solved(instance, case, name)

    for number in range(6, 12):
        assert_relaxed(instance, objective, assignments, f"{seed} {number}")


@pytest.mark.usefixtures("rare_paths")
@seeds(range(20), quick=1, in_ci=2)
def test_the_proof_covers_every_place_for_a_break(seed):
    instance = with_breaks(seed)
    objective = OBJECTIVES[seed % 3]
    assignments = Assignments(instance, objective)
    timetables = {(route["vehicle"], route["order"], *route["pickups"]) for route in assignments.routes}
    assert len(timetables) > len({timetable[:2] for timetable in timetables})
    for number in range(6):
        block = embed(instance, objective=objective)
        case = RandomModel(random.Random(f"{seed} {number}"), block, assignments, BUILT_IN if number else KINDS)
        assert_solved(instance, case, "highs")


def assert_solved(instance, case, name):
    block, best = case.model.plan, case.optimum()
    outcome = solve_model(case.model, name, gap=0)
    if best == inf:
        assert outcome.status == "infeasible"
        with pytest.raises(InputError, match='ended as "infeasible"'):
            block.result()
        return
    assert outcome.status == "optimal"
    assert case.sign * outcome.objective == pytest.approx(best, abs=1e-4)
    assert_rows_hold(case, outcome)

    # Every member has the value that the result's own routes give it.
    result = block.result()
    assert check(instance, result).violations == ()
    plan = []
    for vehicle in case.assignments.world.vehicles:
        stops = result.stops[(result.stops["vehicle"] == vehicle) & (result.stops["action"] != "break")]
        order = tuple(zip(stops["request"], stops["action"], strict=True))
        pickups = stops["time"][stops["action"] == "pickup"].to_numpy()
        timed = [route for route in case.assignments.routes if (route["vehicle"], route["order"]) == (vehicle, order)]
        plan.append(min(timed, key=lambda route: np.abs(route["pickups"] - pickups).sum()))
    expected = [float(sum(map(of, plan))) for _, of in case.members]
    assert [pyo.value(member) for member, _ in case.members] == pytest.approx(expected, abs=1e-6)
    assert result.cost == pytest.approx(pyo.value(block.cost)) == sum(route["cost"] for route in plan)


def assert_rows_hold(case, outcome):
    assert pyo.value(case.model.objective) == pytest.approx(outcome.objective)
    assert all(min(row.lslack(), row.uslack()) > -1e-5 for row in case.model.rows.values())


def assert_relaxed(instance, objective, assignments, key):
    """A relaxed model has the value of the LP over all routes. Priced routes give that as a bound, too."""

    def case_with(**options):
        return RandomModel(random.Random(key), embed(instance, objective=objective, **options), assignments, BUILT_IN)

    case = case_with()
    best, of_the_lp = case.optimum(), case.lp_optimum()
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(case.model)
    outcome = solve_model(case.model, gap=0)
    assert outcome.status == ("infeasible" if of_the_lp == inf else "optimal")
    if of_the_lp < inf:
        assert case.sign * outcome.objective == pytest.approx(of_the_lp, abs=1e-4)
        assert_rows_hold(case, outcome)

    # There is room for one route a group, and for each class's order of those on board, but not for many more.
    groups = len({(route["vehicle"], frozenset(route["riders"])) for route in assignments.routes})
    case = case_with(cutoffs=Cutoffs(max_groups=groups))
    outcome = solve_model(case.model, gap=0)
    if outcome.status == "infeasible":
        assert best == inf
        return
    assert of_the_lp - 1e-4 <= case.sign * outcome.bound <= best + 1e-4
    if outcome.objective is not None:
        assert case.sign * outcome.objective >= best - 1e-4
        assert_rows_hold(case, outcome)


@seeds(range(40), quick=0, in_ci=2)
def test_a_busy_model_equals_the_one_with_a_variable_for_every_group(seed, monkeypatch):
    """Too large for brute force, and hard enough to need pricing, cuts and several cores."""
    tune(monkeypatch, **(SMALL_MIPS if seed % 2 else {}))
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
