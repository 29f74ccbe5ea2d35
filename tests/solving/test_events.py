"""The event-based model against brute force and against vehicle-group assignment."""

import pytest

from fleetform import Cutoffs, InputError, Service, check, solve
from fleetform.instances import generate_grid
from fleetform.simulate import simulate
from fleetform.solving.methods import whole_model

import naive
from cases import OBJECTIVES, booked_instance, on_line, random_instance, seeds, stops_of


@pytest.fixture(autouse=True)
def no_head_start(monkeypatch):
    """The solver must find the optimum, and not be handed it."""
    monkeypatch.setattr(whole_model, "START_STEPS", 0)


@seeds(range(1000, 1045), quick=6, in_ci=12)
def test_all_rules_equal_brute_force(seed):
    instance, objective = booked_instance(seed, vehicles=2), OBJECTIVES[seed % 3]
    best = naive.World(instance, objective).optimum()
    for name in ("events", "vga", "lns", "insertion"):
        result = solve(instance, method=name, objective=objective, gap=0)
        summary = result.summary
        if best is None:
            assert summary["status"] == "infeasible"
            continue
        assert check(instance, result).violations == ()
        if name in ("events", "vga"):
            assert (summary["status"], summary["served"]) == ("optimal", best[0])
            assert summary["cost"] == pytest.approx(best[1], abs=1e-6)


@seeds(range(1100, 1150), quick=3, in_ci=6)
def test_events_and_vga_agree(seed):
    instance = [random_instance, booked_instance][seed % 2](seed, requests=7, horizon=60)
    options = {"objective": OBJECTIVES[seed % 3], "gap": 0, "reject_penalty": [None, None, None, 30.3, 1e12][seed % 5]}
    events, vga = (solve(instance, method=name, **options).summary for name in ("events", "vga"))
    assert events["status"] == vga["status"]
    if vga["status"] == "optimal" and options["reject_penalty"] == 30.3:
        assert events["cost"] + 30.3 * events["rejected"] == pytest.approx(vga["cost"] + 30.3 * vga["rejected"])
    else:
        assert (events["served"], events["cost"]) == (vga["served"], pytest.approx(vga["cost"], abs=1e-6))


GRID = generate_grid(size=6, requests=9, vehicles=3, duration=300).override(max_delay=60)


def test_every_solver_gives_the_optimum(solver):
    events, vga = solve(GRID, method="events", solver=solver, gap=0).summary, solve(GRID, gap=0).summary
    assert (events["status"], events["served"], events["cost"]) == ("optimal", vga["served"], vga["cost"])


def test_cut_offs_leave_a_valid_plan_without_a_proof():
    for options, name in (({"cutoffs": Cutoffs(max_groups=5)}, "max_groups"), ({"time_limit": 0}, "time_limit")):
        result = solve(GRID, method="events", **options)
        assert [result.summary[key] for key in ("status", "stopped_by", "bound")] == ["feasible", name, None]
        assert check(GRID, result).violations == ()


def test_a_route_starts_late_to_keep_its_duration():
    requests = [(1, 2, {"service_time": 3}), (2, 3, {"earliest_dropoff": 200})]
    instance = on_line(requests, [(0, {"max_duration": 66, "end_node": 0, "capacity": 1})])
    result = solve(instance, method="events")
    assert [time for *_, time in stops_of(result)] == [177, 187, 190, 200]
    shorter = instance.replace(vehicles=instance.vehicles.assign(max_duration=65))
    assert solve(shorter, method="events").summary["served"] == 1
    for other, kind in [
        (shorter, "long_route"),
        (instance.replace(requests=instance.requests.assign(earliest_dropoff=[0, 201])), "early_dropoff"),
        (instance.replace(requests=instance.requests.assign(service_time=[3, 1])), "too_fast"),
    ]:
        assert kind in {violation.kind for violation in check(other, result).violations}
    assert stops_of(simulate(instance, batch=10)) == stops_of(result)
    with pytest.raises(InputError, match='cannot keep "earliest_dropoff", "service_time", "max_duration"'):
        simulate(instance, traffic=True)


def test_where_all_must_be_served_a_rejection_is_no_solution():
    loose = on_line([(0, 5), (0, 1)], [(0, {"capacity": 1})], max_wait=5)
    strict = loose.replace(service=Service(max_wait=5, serve_all=True))
    for name, status in ((None, "infeasible"), ("vga", "infeasible"), ("lns", "unknown")):
        summary = solve(strict, method=name).summary
        assert (summary["status"], summary["cost"], "must be served" in summary["message"]) == (status, None, True)
    assert [violation.kind for violation in check(strict, solve(loose)).violations] == ["not_served"]
    with pytest.raises(InputError, match="Leave out --reject-penalty"):
        solve(strict, reject_penalty=1)


def test_lns_repeats_with_its_seed_and_varies_with_another():
    busy = generate_grid(size=9, requests=30, vehicles=14, duration=60).override(max_delay=130)
    one, again, other = (solve(busy, method="lns", seed=seed) for seed in (1, 1, 2))
    assert stops_of(one) == stops_of(again) != stops_of(other)
    assert (one.summary["seed"], one.summary["status"], one.summary["bound"]) == (1, "feasible", None)
