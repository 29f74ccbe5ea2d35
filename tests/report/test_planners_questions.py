"""The report's answers for a planner, and a fleet's size in words."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from fleetform import Instance, Network, Result, Service, read_result, solve
from fleetform.report import charts, demand, write_report
from fleetform.report.manifest.calls import Calls
from fleetform.report.overviews import differences, side_by_side
from fleetform.report.scene import Scene
from fleetform.simulate import simulate, size_fleet


def drawn(draw, *arguments):
    ax = Figure().add_subplot()
    draw(*arguments, ax=ax)
    return ax


@pytest.fixture(scope="module")
def commuters():
    """From 07:00, somebody goes from a to b each quarter of an hour. The drive takes 5 minutes, and nobody waits 2."""
    nodes = pd.DataFrame({"id": ["a", "b"], "x": [0, 3000], "y": 0})
    edges = pd.DataFrame({"source": ["a", "b"], "target": ["b", "a"], "length": 3000, "time": 300})
    times = pd.date_range("2026-03-02 07:00", periods=24, freq="15min")
    requests = pd.DataFrame({"id": range(24), "time": times, "origin": "a", "destination": "b", "Name": "Private Name"})
    vehicles = pd.DataFrame({"id": ["van"], "node": "a", "capacity": 4})
    return Instance(Network(nodes, edges), requests, vehicles, Service(max_wait=120, max_delay=120))


def test_demand_and_rejections_stand_at_their_hours(commuters):
    run = simulate(commuters.override(vehicles=6), dispatch="insertion")
    ax = drawn(demand.draw_demand_by_hour, run)
    served, rejected = ([bar.get_height() for bar in bars] for bars in ax.containers)
    assert (served, rejected) == ([4, 2, 0, 0, 0, 0], [0, 2, 4, 4, 4, 4])
    ax.figure.draw_without_rendering()
    assert {"08:00", "12:00"} <= {label.get_text() for label in ax.get_xticklabels()}
    roads = Scene(run).roads
    dots = drawn(demand.draw_places, run, roads, "rejected").collections[-1]
    assert (dots.get_offsets().tolist(), dots.get_array().tolist()) == ([[0, 0]], [75])
    assert "24 requests" in drawn(demand.draw_flows, run, roads).get_legend().get_texts()[0].get_text()


@pytest.mark.usefixtures("charts_only_when_slow")
def test_a_long_day_is_not_cut_off_and_names_stay_out(commuters, tmp_path):
    plan = solve(commuters.override(fixed_cost=100, cost_per_km=0.5), method="insertion")
    page = write_report(plan, tmp_path / "plan.html").read_text(encoding="utf-8")
    assert page.count(">Drop off<") == 24
    assert ">12:50<" in page
    assert "Private Name" not in page
    assert f"{100 + 0.5 * 3 * 47:,.2f}" in page
    assert {"Routes", "Demand", "Money", "Computing"} <= set(re.findall(r'<a href="#part-\d+">([^<]*)', page))
    ax = drawn(charts.draw_timeline, Calls(plan), Scene(plan))
    loaded = [np.ptp(path.vertices[:, 0]) for path in ax.collections[-1].get_paths()]
    assert loaded == [300] * 24


def test_cost_and_bound_over_time():
    rows = pd.DataFrame({"seconds": [0, 1, 2], "served": [4, 5, 5], "cost": [80, 120, 100], "bound": [70, 90, 100]})
    fewer, best, bound = drawn(charts.draw_progress, Result({}, {"progress": rows})).lines
    assert fewer.get_ydata()[0] == 80
    assert best.get_ydata()[1:].tolist() == [120, 100]
    assert np.isnan(bound.get_ydata()[0])


def test_differences_in_words():
    one = {"kind": "solve", "served": 200, "vehicle_km": 500.0, "mean_wait": 0.0, "vehicles_used": 4}
    other = one | {"served": 210, "vehicle_km": 450.0, "mean_wait": 90.0}
    assert differences({"now": Result(one), "new": Result(other), "same": Result(one)}) == [
        "Against now, new serves 5.0% more requests (210 against 200), drives 10.0% less (450 km against 500 km), "
        "and has longer waits (1 min 30 s against 0 s).",
        "same and now do not differ in their main figures.",
    ]


def test_a_comparison_gives_long_times_in_minutes_unless_the_unit_is_a_files_own():
    one = {"kind": "solve", "settings": {}, "mean_wait": 45.0, "mean_ride": 20.0}
    other = one | {"mean_wait": 90.0}
    page = side_by_side({"now": Result(one), "new": Result(other)})
    assert all(f">{cell}<" in page for cell in ("Mean wait", "45 s", "1 min 30 s", "Mean ride (s)"))
    in_own_unit = {"settings": {"unit": "min"}}
    assert ">1 min 30 s<" not in side_by_side({"now": Result(one | in_own_unit), "new": Result(other | in_own_unit)})


def test_a_fleets_size_says_when_rebalancing_would_change_it(commuters, tmp_path):
    """Each van is left at b. Rebalanced, one comes back for a rider who is turned away, and so serves every other."""
    sized = size_fleet(commuters.override(fixed_cost=100), service_rate=0.5)
    assert (sized.summary["vehicles"], sized.summary["vehicles_with_rebalancing"]) == (12, 1)
    sized.write(tmp_path / "sized")
    said = " ".join(repr(read_result(tmp_path / "sized")).split())
    assert said.startswith("12 vehicles serve 12 of the 24 requests, with 36 km of driving. That costs 1,200.00")
    assert "may wait at most 2 min" in said
    assert "it takes 1 vehicle to serve 50% of the requests, at a cost of 100.00 (--rebalance requests)" in said
    lines = drawn(charts.draw_fleet_sizes, sized).lines
    assert dict(lines[0].get_xydata().tolist())[12] == 50
    assert "vehicles_with_rebalancing" not in size_fleet(commuters, service_rate=0.5, compare=False).summary


def test_an_exact_minimum_has_the_fleet_for_trips_on_demand_beside_it(commuters):
    summary = size_fleet(commuters).summary
    assert (summary["vehicles"], summary["status"]) == (1, "optimal")
    assert "without rebalancing, it takes 23 vehicles to serve 95%" in summary["advice"][0]


def test_where_no_fleet_will_do_looser_limits_are_tried(commuters):
    far = commuters.replace(vehicles=commuters.vehicles.assign(node="b"), service=Service(max_wait=200))
    summary = size_fleet(far, service_rate=1).summary
    assert summary["vehicles"] is None
    assert (
        "it takes 1 vehicle to serve 100% of the requests (--max-wait 400 --rebalance requests)" in summary["advice"][1]
    )
