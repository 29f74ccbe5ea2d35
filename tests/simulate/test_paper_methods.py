"""The options that only the published studies need: estimated times, work time and the presets."""

import json
from itertools import pairwise
from math import inf

import numpy as np
import pandas as pd
import pytest

from fleetform import Cutoffs, InputError, Network, Result, check, solve, write_instance
from fleetform.heuristics import feasible_groups
from fleetform.instances import generate_city, generate_grid
from fleetform.network.travel.times import travel_length, travel_time
from fleetform.simulate import simulate
from fleetform.simulate.dispatch.dispatchers import calibrated

from cases import on_line, random_instance, seeds, stops_of

pytestmark = pytest.mark.usefixtures("in_this_process")

ESTIMATED = {"dispatch": "insertion", "estimate": "straight-line", "batch": 0}


def test_the_estimate_is_the_least_squares_line():
    city = generate_city(nodes=400, requests=60)
    network, lines, trips = city.network, calibrated(city), city.requests[["origin", "destination"]].to_numpy()
    places = network.nodes[["x", "y"]].to_numpy()
    metres = np.linalg.norm(places[trips[:, 0]] - places[trips[:, 1]], axis=1)
    for estimate, real in ((travel_time, network.travel_time), (travel_length, network.travel_length)):
        fitted = np.polyval(np.polyfit(metres, [real(*trip) for trip in trips], 1), metres)
        assert [estimate(lines, *trip) for trip in trips] == pytest.approx(fitted)
        assert estimate(lines, 5, 5) == 0


def test_on_a_straight_street_the_estimate_changes_nothing():
    street = on_line([(0, 4), (1, 3, {"time": 5}), (5, 2, {"time": 12})], [(0,), (4,)], max_delay=33)
    result = simulate(street, **ESTIMATED)
    assert stops_of(result) == stops_of(simulate(street, dispatch="insertion", batch=0))
    assert (result.summary["late"], result.summary["estimate_seconds_per_km"]) == (0, pytest.approx(100))


def test_a_wrong_estimate_makes_riders_late_and_says_so():
    """The vehicle's node lies next to the origin, but the road from it takes 30 s."""
    street = on_line([(2, 0), (1, 0, {"time": 500})], [(5,)], max_wait=15)
    bent = street.replace(
        network=Network(street.network.nodes.assign(x=[0, 100, 200, 300, 400, 210]), street.network.edges)
    )
    assert simulate(bent, dispatch="insertion", batch=0).summary["served"] == 0
    result = simulate(bent, **ESTIMATED)
    verdict = check(bent, result)
    assert (result.requests["late"].tolist(), verdict.valid, verdict.late) == ([15, 0], True, 1)
    assert "1 riders were late" in " ".join(repr(result).split())
    assert not check(bent, Result({**result.summary, "late": 0}, result.tables))
    assert not check(bent, Result({**result.summary, "settings": {}}, result.tables))


def feasible_instance(seed, **sizes):
    instance = random_instance(seed, **sizes)
    if solve(instance, method="insertion").summary["status"] != "infeasible":
        return instance
    return instance.replace(vehicles=instance.vehicles.iloc[:, :3], requests=instance.requests.iloc[:, :4])


@seeds(range(30), quick=3, in_ci=6)
def test_whatever_the_estimate_says_plans_can_be_driven(seed):
    instance = feasible_instance(seed, requests=14, horizon=120)
    nodes, rng = instance.network.nodes, np.random.default_rng(seed)
    places = nodes.assign(x=rng.uniform(0, 99, len(nodes)), y=rng.uniform(0, 99, len(nodes)))
    instance = instance.replace(network=Network(places, instance.network.edges))
    assert check(instance, simulate(instance, **ESTIMATED | {"batch": seed % 2 * 7})).violations == ()


def test_work_time_prefers_a_stop_that_is_made_anyway():
    """b adds 10 s of driving and two stops to v1, or 20 s and one stop to v0, which stops at node 2 for a."""
    street = on_line([(2, 1, {"passengers": 2}), (2, 3, {"time": 1})], [(1,), (2, {"capacity": 1})], stop_time=60)
    by = {aim: simulate(street, dispatch="insertion", batch=0, objective=aim) for aim in ("time", "work")}
    assert [result.requests["vehicle"].tolist() for result in by.values()] == [["v0", "v1"], ["v0", "v0"]]
    assert by["work"].tables["batches"]["cost"][0] == 10 + 60 + 10 + 60


@seeds(range(12), quick=3)
def test_insertion_by_work_equals_trying_every_place(seed):
    grid = generate_grid(size=3, requests=16, vehicles=3, duration=300, seed=seed).override(stop_time=25, max_delay=200)
    nodes = {"pickup": grid.requests["origin"].tolist(), "dropoff": grid.requests["destination"].tolist()}
    seconds = grid.network.travel_times(range(9), range(9))

    def alight_first(route):
        return not any(
            (a, b) == ("pickup", "dropoff") and nodes[a][r] == nodes[b][s] for (r, a), (s, b) in pairwise(route)
        )

    def work(vehicle, route):
        """Seconds until the vehicle is free, by the rules of docs/formats.md."""
        node, total = None, 0
        for request, action in route:
            if (goal := nodes[action][request]) != node:
                total += seconds[vehicle.node if node is None else node, goal] + 25
            node = goal
        return total

    def watched(batch):
        (request, *_), added, routes = batch.requests, [], []
        for vehicle in batch.vehicles:
            old = vehicle.route
            for i in range(len(old) + 1):
                for j in range(i, len(old) + 1):
                    new = (*old[:i], (request.id, "pickup"), *old[i:j], (request.id, "dropoff"), *old[j:])
                    if alight_first(new) and (cost := batch.cost(vehicle.id, new)) < inf:
                        # A stop under way is only lengthened.
                        assert work(vehicle, new) - 25 <= cost <= work(vehicle, new)
                        added.append(cost - batch.cost(vehicle.id, old))
                        routes.append({vehicle.id: new})
        return routes[int(np.argmin(np.round(added, 7)))] if added else {}

    grid = grid.replace(requests=grid.requests.assign(time=grid.requests["time"] + grid.requests["id"] / 64))
    own, naive = (simulate(grid, dispatch=how, batch=0, objective="work") for how in ("insertion", watched))
    assert stops_of(own) == stops_of(naive)
    assert check(grid, own).valid


def test_presets_set_the_published_cutoffs_unless_told_otherwise(cli, tmp_path):
    grid = generate_grid(size=5, requests=6, vehicles=40, duration=0)
    write_instance(grid, tmp_path)
    limited = json.loads(cli("simulate", tmp_path, "--preset", "limited", "--json")[1])["settings"]
    assert (limited["time_per_vehicle"], limited["gap"], limited["preset"]) == (0.06, 0.005, "limited")
    pnas = solve(grid, preset="pnas", gap=0, cutoffs=Cutoffs(insertion_above=2)).summary
    assert [pnas["settings"][key] for key in ("vehicles_per_request", "insertion_above", "gap")] == [30, 2, 0]
    assert (pnas["status"], pnas["stopped_by"]) == ("feasible", "vehicles_per_request")


@pytest.mark.parametrize(
    ("call", "settings", "message"),
    [
        (solve, {"objective": "work", "method": "insertion"}, "only for simulate"),
        (feasible_groups, {"objective": "work"}, "only for simulate"),
        (simulate, {"objective": "work"}, "only for --dispatch insertion"),
        (simulate, {"estimate": "straight-line"}, "needs --dispatch insertion"),
        (simulate, ESTIMATED | {"estimate": "straight"}, 'Did you mean "straight-line"'),
        (simulate, ESTIMATED, "no coordinates"),
        (simulate, {"preset": "pnas", "dispatch": "insertion"}, "variant of vga"),
        (solve, {"preset": "limit"}, 'Did you mean "limited"'),
    ],
)
def test_refusals(call, settings, message):
    street = on_line([(0, 1)], [(0,)])
    with pytest.raises(InputError, match=message):
        call(street.replace(network=Network(pd.DataFrame({"id": range(6)}), street.network.edges)), **settings)
