import json
from math import inf

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from fleetform import Cutoffs, InputError, check, read_result, solve, solve_model, write_instance
from fleetform.formulations import Alternative, multipath_assignment
from fleetform.heuristics import feasible_alternatives
from fleetform.instances import generate_grid
from fleetform.solving import Multipath

import naive
from cases import random_instance, seeds


@seeds(range(60), quick=3, in_ci=6)
def test_solve_without_theta_is_the_linear_assignment_of_the_added_driving(seed):
    instance = random_instance(seed, requests=6, vehicles=5)
    instance = instance.replace(requests=instance.requests.drop(columns=["onboard", "pickup_time"], errors="ignore"))
    world, result = naive.World(instance), solve(instance, method="multipath", multipath=Multipath(theta=0), gap=0)
    if any(world.best(vehicle, ()) == inf for vehicle in world.vehicles):
        assert result.summary["status"] == "infeasible"
        return
    added = [
        [world.best(vehicle, (request,)) - world.best(vehicle, ()) for request in world.waiting]
        for vehicle in world.vehicles
    ]
    assert (result.summary["served"], pytest.approx(result.summary["cost"])) == naive.linear_assignment(
        np.array(added, dtype=float)
    )
    assert result.summary["status"] == "optimal"
    assert check(instance, result).violations == ()


@seeds(range(80), quick=3, in_ci=6)
def test_every_alternative_keeps_every_limit(seed):
    instance = random_instance(seed, requests=8, vehicles=4)
    # With theta = 1 and a convex cost, slow paths are as good as fast ones, and are often taken.
    result = solve(
        instance,
        method="multipath",
        multipath=Multipath(k=5, theta=1, convex=True, weights=["published", "scale-free"][seed % 2]),
    )
    assert (result.summary["status"] != "infeasible") == naive.World(instance).has_a_plan()
    assert result.summary["status"] == "infeasible" or check(instance, result).violations == ()


@pytest.mark.usefixtures("in_this_process")
@seeds(range(40), quick=4)
def test_the_block_of_an_instances_alternatives_has_the_optimum_of_solve(seed):
    instance = random_instance(seed, requests=6, vehicles=4)
    paths = {"k": 2 + seed % 3, "tolerance": 30 if seed % 5 == 1 else None}
    prices = {"theta": 0.7, "weights": ["published", "scale-free"][seed % 2], "convex": seed % 4 > 1}
    best = solve(instance, method="multipath", multipath=Multipath(**paths, **prices), gap=0).summary
    if best["status"] == "infeasible":
        with pytest.raises(InputError, match="No route lets"):
            feasible_alternatives(instance)
        return
    alternatives = feasible_alternatives(instance, **paths)
    m = pyo.ConcreteModel()
    m.plan = multipath_assignment(alternatives, **prices)
    m.objective = pyo.Objective(expr=m.plan.cost)
    assert (len(alternatives), solve_model(m, gap=0).objective) == pytest.approx((best["groups"], best["cost"]))
    chosen = [alternatives[a] for a in m.plan.alternatives if m.plan.assign[a].value > 0.5]
    assert all((option.request, "pickup") in option.route for option in chosen)
    assert {option.vehicle for option in chosen} <= set(instance.vehicles["id"])


def test_an_alternatives_links_are_rows_of_the_edges():
    instance = two_vehicles()
    alternatives = feasible_alternatives(instance, vehicles_per_request=1)
    assert [(option.vehicle, option.request) for option in alternatives] == [(1, 1)] * 3 + [(2, 2)] * 3
    for option in alternatives:
        edges = instance.network.edges.iloc[list(option.links)]
        assert [*edges["source"], 5] == [{1: 0, 2: 6}[option.vehicle], *edges["target"]]
        assert option.cost == sum(alternatives.links[link].time for link in option.links) == 3 * 144


def two_vehicles():
    grid = generate_grid(size=3, link_length=2000, link_time=144)
    requests = pd.DataFrame({"id": [1, 2], "time": 0, "origin": [0, 6], "destination": 5})
    return grid.replace(requests=requests, vehicles=pd.DataFrame({"id": [1, 2], "node": [0, 6], "capacity": 4}))


@pytest.mark.parametrize("weights", ["published", "scale-free"])
def test_in_the_papers_example_the_convex_cost_picks_paths_that_share_no_link(weights, solver):
    instance = two_vehicles()
    # Shorter streets through the middle make both vehicles' default paths meet on the link from 4 to 5.
    edges = instance.network.edges
    instance = instance.replace(
        network=type(instance.network)(
            instance.network.nodes, edges.assign(length=edges["length"] - (edges["target"] == 4))
        )
    )

    def shared(**settings):
        result = solve(instance, method="multipath", multipath=Multipath(weights=weights, **settings), solver=solver)
        assert (check(instance, result).violations, result.summary["drive_seconds"]) == ((), 6 * 144)
        one, other = (set(path.split()) for path in result.tables["paths"]["edges"])
        return one & other

    assert shared(k=1, convex=True)
    assert not shared(convex=True)


def test_a_shortlist_voids_the_proof_only_where_links_count_and_never_serves_fewer():
    instance, short = generate_grid(requests=20, duration=0), Cutoffs(vehicles_per_request=1)
    full, cut = (solve(instance, method="multipath", cutoffs=cutoffs).summary for cutoffs in (None, short))
    assert (full["status"], cut["status"], cut["stopped_by"], cut["bound"]) == (
        "optimal",
        "feasible",
        "vehicles_per_request",
        None,
    )
    assert full["served"] == cut["served"] == solve(instance, method="multipath", time_limit=0).summary["served"] == 20
    assert (
        solve(instance, method="multipath", multipath=Multipath(theta=0), cutoffs=short).summary["status"] == "optimal"
    )


def test_the_command_writes_the_paths_chosen(cli, tmp_path):
    write_instance(two_vehicles(), tmp_path)
    code, out, _ = cli("solve", tmp_path, "--method", "multipath", "--theta", 0, "--out", tmp_path / "out", "--json")
    assert (code, json.loads(out)["cost"]) == (0, 864)
    assert [json.loads(nodes)[::3] for nodes in read_result(tmp_path / "out").tables["paths"]["nodes"]] == [
        [0, 5],
        [6, 5],
    ]
    assert cli("check", tmp_path, tmp_path / "out")[0] == 0


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Multipath(theta=2), "theta must be at most 1"),
        (lambda: solve(two_vehicles(), multipath=Multipath()), "no effect with another method"),
        (lambda: solve(two_vehicles(), method="multipath", objective="delay"), "cost of its own"),
        (lambda: feasible_alternatives(two_vehicles(), k=0), "k must be"),
        (lambda: feasible_alternatives(two_vehicles().override(serve_all=True)), 'cannot keep "serve_all"'),
        (lambda: multipath_assignment([Alternative(1, 1, 1, ["x"])], {}), 'the link "x"'),
        (lambda: multipath_assignment([Alternative(1, 1, inf)]), "must be a finite number"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
