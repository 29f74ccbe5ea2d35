"""The tree over priced routes: its optimum against a brute force, and each node's bound against that node's own."""

import math
import random
from itertools import product

import pyomo.environ as pyo
import pytest

from fleetform import check, embed, solve, solve_model
from fleetform.instances import generate_grid
from fleetform.solving import solve_file
from fleetform.solving.engine import branch_and_price
from fleetform.solving.engine.branching.candidates import NO_ROW
from fleetform.solving.engine.pricing.fleet_count import VehicleCount
from fleetform.solving.methods import routes

import naive
from cases import on_line, real_service, seeds, with_nobody_on_board
from tuning import tune

pytestmark = pytest.mark.usefixtures("in_this_process")

# On so small a case, cuts or a list of the routes would leave nothing to branch on. Arcs are removed at any gap.
NO_LIST = {"arc_fixing": {"most_listed": 0, "first_gap": math.inf}}
NO_CUTS = {"generation": {"most_cut_rounds": 0}, "priced_tree": {"cut_rounds": 0}} | NO_LIST


@pytest.fixture
def nodes(monkeypatch):
    """The aim, the rows' requests, the vehicles that count, the restrictions and the bound of each node solved."""
    solved = []
    generate = branch_and_price.generate

    def noting(model, pricer, params, deadline, node):
        generated = generate(model, pricer, params, deadline, node)
        if isinstance(model, VehicleCount):
            return generated
        counted = node.restrictions.counted[model._pool.groups.classes.of_vehicle]
        solved.append((model.aim, model._pool._requests, counted, node.restrictions, generated.bounds.cost))
        return generated

    monkeypatch.setattr(branch_and_price, "generate", noting)
    return solved


def every_plan(world):
    """Each assignment that keeps every rule: who takes each waiting request, and what that costs."""
    for owners in product([None, *world.vehicles], repeat=len(world.waiting)):
        owner = dict(zip(world.waiting, owners, strict=True))
        cost = sum(world.best(van, tuple(name for name in owner if owner[name] == van)) for van in world.vehicles)
        fates = {
            (row["together"], owner.get(name) is None) for name, row in world.requests.items() if "together" in row
        }
        if cost < math.inf and len(fates) == len(dict(fates)):
            yield owner, float(cost)


def optimum_of(node, world, plans):
    aim, requests, counted, restrictions, _ = node
    names = [list(world.requests)[request] for request in requests]
    best = math.inf
    for owner, cost in plans:
        left_out = [world.requests[name].get("reject_penalty") for name in names if owner[name] is None]
        used = [van in owner.values() for van in world.vehicles]
        keeps = [
            restrictions.rejected.least <= len(left_out) <= restrictions.rejected.most,
            restrictions.vehicles.least <= sum(counted & used) <= restrictions.vehicles.most,
            left_out.count(None) <= aim.most_rejected and sum(used) <= aim.most_vehicles,
            all(van is None or name in names for name, van in owner.items()),
        ]
        for (row, other, *_), is_yes in restrictions.decisions:
            one = owner[names[row]]
            if other == NO_ROW:
                keeps.append((one is not None) == is_yes)
            else:
                keeps.append(one == owner[names[other]] if is_yes else one is None or one != owner[names[other]])
        if all(keeps):
            paid = float(sum(price for price in left_out if price is not None))
            value = aim.weight * (cost + paid) + aim.penalty * left_out.count(None) + aim.per_vehicle * sum(used)
            best = min(best, value)
    return best


def crowded(seed):
    """Four requests under a mix of all rules, for small vans that have a price."""
    instance = with_nobody_on_board(real_service(seed, requests=4, vehicles=3, penalties=seed % 4 != 1))
    vehicles = instance.vehicles.assign(capacity=2, fixed_cost=random.Random(seed).choice([15, 60, 200]))
    return instance.replace(vehicles=vehicles)


@seeds(range(8), quick=0, in_ci=1)
def test_cases_that_need_branching_equal_a_brute_force(seed, nodes, monkeypatch):
    tune(monkeypatch, **NO_CUTS)
    branched = 0
    for case in range(3000 * seed, 3000 * (seed + 1)):
        instance = crowded(case)
        objective = ["cost", "vehicles", "time", "distance"][case % 4]
        penalty = random.Random(case).choice([None, 25, 60]) if objective != "vehicles" else None
        nodes.clear()
        result = solve(instance, method="routes", objective=objective, reject_penalty=penalty, gap=0)
        if not any(restrictions.decisions or restrictions.rejected.least > 0 for *_, restrictions, _ in nodes):
            continue
        world = naive.World(instance, objective)
        best = min(world.rank(*outcome, penalty) for outcome in world.outcomes())
        served = set(result.requests["request"][result.requests["served"]])
        assert world.rank(served, result.cost, result.summary["vehicles_used"], penalty) == pytest.approx(best)
        # The bound leaves breaks out.
        assert result.status == "optimal" or len(instance.breaks)
        assert result.summary["nodes"] > 0
        assert check(instance, result).violations == ()
        if not world.handovers:
            plans = list(every_plan(world))
            assert all(node[-1] <= optimum_of(node, world, plans) + 1e-6 for node in nodes)
        if (branched := branched + 1) == 3:
            break
    assert branched == 3


def priced_day(seed):
    instance = generate_grid(size=7, requests=16, vehicles=5, duration=300, seed=seed)
    instance = instance.override(max_wait=100, max_delay=150, max_ride=random.Random(seed).choice([200, 400]))
    vehicles = instance.vehicles.assign(cost_per_hour=3600, fixed_cost=[0, 300, 2000][seed % 3])
    return instance.replace(vehicles=vehicles.assign(node=24) if seed % 2 else vehicles)


def proved_as_by_vga(seed, monkeypatch):
    """From the plan of insertion alone, so that a node that is closed too soon loses the optimum."""
    first_search = routes.first_search
    monkeypatch.setattr(routes, "first_search", lambda *arguments: first_search(*arguments, steps=0))
    for case in range(100 * seed, 100 * (seed + 1)):
        options = {"objective": "cost", "gap": 0, "reject_penalty": 250 if case % 4 == 3 else None}
        best, found = (solve(priced_day(case), method=method, **options) for method in ("vga", "routes"))
        assert (found.status, found.summary["served"]) == ("optimal", best.summary["served"])
        assert found.cost == pytest.approx(best.cost)
        yield found


@seeds(range(20), quick=1, in_ci=2)
def test_the_tree_finds_and_proves_what_a_list_of_all_groups_does(seed, nodes, monkeypatch):
    tune(monkeypatch, **(NO_CUTS if seed % 4 < 3 else {"generation": {"most_cut_rounds": 0}} | NO_LIST))
    branched = 0
    for found in proved_as_by_vga(seed, monkeypatch):
        assert found.summary["root_bound"] <= found.bound
        if (branched := branched + (found.summary["nodes"] > 1)) == 2:
            break
    assert branched == 2


@seeds(range(20), quick=2, in_ci=2)
def test_the_solver_closes_a_node_whose_routes_are_listed(seed, monkeypatch):
    """With a short list only, some nodes are listed after branching."""
    listing = {"most_listed": [20_000, 150][seed % 2], "first_gap": math.inf}
    tune(monkeypatch, **NO_CUTS | {"arc_fixing": listing, "cuts": {"most_rounds": 0}})
    closed = 0
    for found in proved_as_by_vga(seed, monkeypatch):
        if (closed := closed + (found.summary["proved_by"] == "solver")) == 2:
            break
    assert closed == 2


@seeds(range(8), quick=1, in_ci=1)
@pytest.mark.parametrize("most_listed", [0, 20_000])
def test_an_embedded_block_is_proved_by_the_tree(seed, most_listed, monkeypatch):
    tune(monkeypatch, **NO_CUTS | {"arc_fixing": {"most_listed": most_listed, "first_gap": math.inf}})

    def outcome(case, method):
        model = pyo.ConcreteModel()
        model.plan = embed(priced_day(case), method=method)
        model.short = pyo.Constraint(expr=model.plan.total("requests", requests=range(6)) >= 5)
        rent = 400 * sum(model.plan.used.values())
        model.objective = pyo.Objective(expr=model.plan.cost + rent + 300 * model.plan.rejected)
        return solve_model(model, gap=0)

    nodes = 0
    for case in range(4 * seed, 4 * seed + 4):
        found = outcome(case, "routes")
        assert (found.status, found.objective) == ("optimal", pytest.approx(outcome(case, "vga").objective))
        nodes += found.nodes
    assert nodes or most_listed


def test_the_number_of_vehicles_is_rounded_up_before_any_branching(monkeypatch):
    """Any two of three riders fit into one van, so the LP takes half of each pair's route: one and a half vans."""
    tune(monkeypatch, **NO_CUTS)
    town = on_line([(1, 2)] * 3, [(0, {"capacity": 2, "fixed_cost": 1000, "cost_per_hour": 3600})] * 3, max_wait=10)
    result = solve(town, method="routes", objective="cost", gap=0)
    assert (result.status, result.cost, result.summary["nodes"]) == ("optimal", 2040, 0)


def test_a_tree_proves_a_number_of_vehicles_that_their_lp_does_not(monkeypatch):
    """In each direction, any two of three riders fit into a van. The LP takes 1.5 and 1.5 vans, and a plan 4."""
    tune(monkeypatch, **NO_CUTS | {"priced_tree": {"cut_rounds": 0, "near_a_count": 1}})
    least = []
    least_vehicles = branch_and_price.BranchAndPrice._least_vehicles

    def noting(tree, counted):
        least.append(least_vehicles(tree, counted))
        return least[-1]

    monkeypatch.setattr(branch_and_price.BranchAndPrice, "_least_vehicles", noting)
    van = (2, {"capacity": 2, "fixed_cost": 1000, "cost_per_hour": 3600})
    town = on_line([(1, 0)] * 3 + [(3, 4)] * 3, [van] * 6, max_wait=10)
    result = solve(town, method="routes", objective="cost", gap=0)
    assert (result.status, result.cost, least) == ("optimal", 4080, [4])


@pytest.mark.slow
@pytest.mark.parametrize(("name", "cut_off"), [("AA40", 31_516.0), ("DD35", 31_211.0)])
def test_files_of_ropke_and_cordeau_are_proved_by_default(name, cut_off, public):
    result = solve_file(public / "pdptw-ropke-cordeau" / f"{name}.txt", gap=0)
    assert (result.status, result.cost) == ("optimal", pytest.approx(cut_off - 0.1, abs=0.1))
