"""Rebalancing by forecast: its zones, what it may know, and what it gains."""

import datetime

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import shortest_path

from fleetform import InputError, check
from fleetform.instances import generate_city, write_instance
from fleetform.simulate import simulate
from fleetform.simulate.checkpoint import Checkpoint
from fleetform.simulate.rebalancing.forecast import Forecast
from fleetform.simulate.rebalancing.zones import DemandZones

from cases import on_line, quick_with_highs_only, real_service, seeds, stops_of


def rush(start, count=12, origin=55, **columns):
    """On a street of 60 nodes, 10 s apart. The vans start at node 0, out of reach of the rush at the far end."""
    calls = [(origin, origin - 3, {"time": start + 150 * number, **columns}) for number in range(count)]
    return on_line([(1, 2), *calls], [(0,)] * 3, nodes=60, max_wait=120)


def forecast(instance, **options):
    return simulate(instance, dispatch="insertion", rebalance="forecast", **options)


@pytest.mark.usefixtures("in_this_process")
@quick_with_highs_only
def test_with_history_the_vans_are_there_before_the_first_call(solver):
    today = rush(3600)
    result = forecast(today, history=[rush(3500), rush(3700)], solver=solver)
    assert simulate(today, dispatch="insertion").summary["served"] == 1
    assert result.summary["served"] == 13
    moves = result.tables["legs"].query("purpose == 'rebalancing'")
    assert 3500 - 1200 <= moves.query("target == 55")["start"].min() < 3600 - 550
    assert check(today, result).violations == ()


def test_without_history_they_follow_the_recent_requests():
    served = forecast(rush(3600, count=20)).requests["served"]
    assert not served[1]
    assert served[-10:].all()


@pytest.mark.usefixtures("in_this_process")
@pytest.mark.parametrize(
    "history", [pytest.param((), marks=pytest.mark.slow), [rush(1000, origin=30)]], ids=["alone", "with history"]
)
def test_no_request_is_read_before_its_time(history):
    """Two days that are alike until second 3000 have the same legs until then."""
    morning = rush(600, origin=30).requests
    afternoons = [rush(3000, origin=origin).requests[1:].assign(id=range(12)) for origin in (10, 55)]
    days = [rush(0).replace(requests=pd.concat([morning, later], ignore_index=True)) for later in afternoons]
    one, other = (forecast(day, history=history).tables["legs"] for day in days)
    assert "rebalancing" in set(one.query("end < 3000")["purpose"])
    assert one.query("end < 3000").to_numpy().tolist() == other.query("end < 3000").to_numpy().tolist()
    assert not one.equals(other)


def test_days_are_matched_by_the_time_of_day():
    today = rush(0).replace(zero=datetime.datetime(2024, 5, 7, 8))
    requests = pd.concat([rush(9 * 3600).requests, rush(33 * 3600, count=4).requests[1:].assign(id=range(4))])
    two_days = rush(0).replace(requests=requests.reset_index(drop=True))
    from_seven = rush(2 * 3600, count=6).replace(zero=datetime.datetime(2024, 4, 30, 7))
    expected = Forecast(today, (two_days, from_seven))
    # At 09:00 the next ten minutes had four calls on each day, and today's last ten had none.
    assert [list(origins) for origins in expected.samples(3600, 600)] == [[55] * 4] * 3 + [[]]
    # At noon only the first of the other days was still being recorded.
    assert len(expected.samples(4 * 3600, 600)) == 2


def test_zones_hold_every_origin_near_a_centre_and_neighbours_link_them_all():
    city = generate_city(nodes=900, requests=500, vehicles=1)
    origins, travel = city.internal.requests["origin"], city.network.internal.travel
    zones = DemandZones(travel, len(city.network.nodes), origins, radius=90)
    to_origins = travel.time[origins][:, zones.centres]
    assert 10 < len(zones.centres) <= 120
    assert np.array_equal(to_origins[np.arange(500), zones.of(origins)], to_origins.min(axis=1))
    assert zones.count(origins).sum() == 500
    direct = np.full(zones.seconds.shape, np.inf)
    direct[tuple(zones.neighbours.T)] = zones.seconds[tuple(zones.neighbours.T)]
    assert (shortest_path(direct) <= 1.3 * zones.seconds).all()
    assert len(zones.neighbours) < 12 * len(zones.centres)


@pytest.mark.usefixtures("in_this_process")
@seeds(range(40), quick=2, in_ci=6)
def test_every_rule_is_kept(seed):
    instance = real_service(seed, requests=8, horizon=60).override(max_wait=10)
    try:
        simulate(instance, dispatch="insertion", until=1)
    except InputError:
        with pytest.raises(InputError):
            forecast(instance)
        return
    result = forecast(instance, history=[instance] * (seed % 2), rebalance_every=5, batch=seed % 3 * 4)
    assert check(instance, result).violations == ()


@pytest.mark.usefixtures("in_this_process")
@pytest.mark.parametrize(
    "history", [pytest.param((), marks=pytest.mark.slow), [rush(3500)]], ids=["alone", "with history"]
)
def test_a_resumed_run_goes_on_alike(history, monkeypatch, tmp_path):
    today, path, turns = rush(3600, count=20), tmp_path / "checkpoint.npz", iter(range(10**6))
    monkeypatch.setattr(Checkpoint, "due", lambda _: next(turns) == 30)
    whole = forecast(today, history=history, checkpoint=path)
    assert path.exists()
    resumed = forecast(today, history=history, checkpoint=path, resume=True)
    assert stops_of(resumed) == stops_of(whole)
    assert resumed.tables["legs"].equals(whole.tables["legs"])
    with pytest.raises(InputError, match="saved with history"):
        forecast(today, history=[rush(100)], checkpoint=path, resume=True)


@pytest.fixture
def with_two_other_days(tmp_path):
    for name, start in (("today", 3600), ("monday", 3500), ("tuesday", 3700)):
        write_instance(rush(start), tmp_path / name)
    history = ["--history", tmp_path / "monday", "--history", tmp_path / "tuesday"]
    return [tmp_path / "today", "--rebalance", "forecast", *history]


@pytest.mark.usefixtures("in_this_process")
def test_simulate_reads_several_days(with_two_other_days, cli, tmp_path):
    assert cli("simulate", *with_two_other_days, "--out", tmp_path / "run")[0] == 0
    assert pd.read_csv(tmp_path / "run" / "requests.csv")["served"].all()
    assert str(tmp_path) not in (tmp_path / "run" / "summary.json").read_text()


@pytest.mark.slow
def test_size_fleet_reads_several_days(with_two_other_days, cli, tmp_path):
    assert cli("size-fleet", *with_two_other_days, "--service-rate", "1", "--out", tmp_path / "size")[0] == 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"history": on_line([(70, 1)], [], nodes=80)}, 'History 1 has requests from node "?70'),
        ({"history": [rush(0), on_line([], [])]}, "History 2 has no request"),
        ({"history": [3]}, "history must be an instance"),
        ({"history": 3}, "history must be an instance"),
        ({"history": "no-such-day"}, "no-such-day"),
        ({"history": rush(0), "rebalance": "requests"}, "no effect without --rebalance forecast"),
    ],
)
def test_bad_history_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        simulate(rush(0), **{"rebalance": "forecast"} | options)
