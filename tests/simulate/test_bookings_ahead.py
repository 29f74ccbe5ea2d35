"""Bookings far ahead: when vehicles leave, what enters the exact assignment, and what a batch then costs."""

import math
import random

import pandas as pd
import pytest

from fleetform import InputError, Instance, Network, check, solve
from fleetform.instances import generate_grid, write_instance
from fleetform.simulate import Traffic, simulate
from fleetform.simulate.dispatch import lookahead
from fleetform.solving.engine.optimise import Engine

from cases import on_line, real_service, seeds, stops_of

# The van is at node 0. Rider b, who calls later, can wait for only 15 s.
ONE_BOOKING = on_line([(5, 4, {"earliest_pickup": 1000}), (0, 1, {"time": 300})], [(0,)], max_wait=15)


def booked_grid(seed, requests=60, vehicles=4):
    """Half the requests are booked from 10 to 20 minutes ahead."""
    instance = generate_grid(size=6, requests=requests, vehicles=vehicles, duration=900, seed=seed)
    rng, rows = random.Random(seed), instance.requests
    ahead = [rng.choice([0, rng.randint(600, 1200)]) for _ in rows.index]
    return instance.replace(requests=rows.assign(earliest_pickup=rows["time"] + ahead)).override(max_wait=120)


@pytest.mark.parametrize("traffic", [False, True])
@pytest.mark.parametrize("dispatch", ["vga", "insertion"])
def test_a_van_that_leaves_late_is_there_for_a_rider_nearby(dispatch, traffic):
    early, late = (simulate(ONE_BOOKING, dispatch=dispatch, leave=way, traffic=traffic) for way in ("early", "late"))
    assert (early.summary["served"], late.summary["served"]) == (1, 2)
    assert late.stops["time"].tolist() == [300, 310, 1000, 1010]
    assert late.tables["legs"][["start", "end"]].to_numpy().tolist() == [[300, 310], [960, 1000], [1000, 1010]]
    assert check(ONE_BOOKING, late).violations == ()


def test_a_break_is_taken_during_the_wait_and_not_after_an_early_drive():
    lunch = pd.DataFrame({"vehicle": ["v0"], "earliest": [400], "latest": [500], "duration": [60]})
    instance = on_line([(0, 1), (5, 4, {"earliest_pickup": 1000})], [(0,)], max_wait=15).replace(breaks=lunch)
    result = simulate(instance, leave="late")
    assert result.stops[["action", "node", "time"]].to_numpy().tolist()[2:4] == [["break", 1, 400], ["pickup", 5, 1000]]
    assert result.tables["legs"]["start"].tolist() == [0, 960, 1000]


@seeds(range(40), quick=2, in_ci=6)
def test_with_one_batch_leaving_late_changes_no_rider_s_times(seed):
    instance = booked_grid(seed, requests=20)
    instance = instance.replace(requests=instance.requests.assign(time=0)).override(stop_time=seed % 3 * 5)
    early, late = (simulate(instance, dispatch="insertion", batch=0, leave=way) for way in ("early", "late"))
    assert stops_of(early) == stops_of(late)
    assert late.tables["legs"]["start"].sum() > early.tables["legs"]["start"].sum()
    assert check(instance, late).violations == ()


@seeds(range(150), quick=4, in_ci=12)
def test_every_rule_is_kept_with_a_lookahead_and_either_way_of_leaving(seed):
    rng = random.Random(seed)
    instance = real_service(seed, requests=8, horizon=60)
    options = {
        "leave": rng.choice(["late", "late", "early"]),
        "batch": rng.choice([0, 4, 15]),
        "tighten": seed % 4 == 0,
    }
    try:
        simulate(instance, dispatch="insertion", until=1)
    except InputError:
        assert solve(instance).status in ("infeasible", "unknown")
        return
    for own in ({"lookahead": rng.choice([0, 3, 10])}, {"dispatch": "insertion"}):
        assert check(instance, simulate(instance, **options, **own)).violations == ()


@seeds(range(8), quick=1, in_ci=2)
@pytest.mark.parametrize("options", [{}, {"tighten": True}, {"traffic": True}], ids=str)
def test_every_booking_that_is_accepted_is_served(seed, options):
    instance = booked_grid(seed)
    result = simulate(instance, lookahead=60, leave="late", **options)
    requests = result.requests
    assert requests["served"].equals(requests["accepted"].notna())
    is_booked = instance.requests["earliest_pickup"] > instance.requests["time"]
    assert (requests["accepted"] - requests["time"])[is_booked].median() < 30
    assert result.tables["batches"]["ahead"].max() > 10
    assert check(instance, result).violations == ()


def test_a_proof_is_that_of_the_requests_within_the_lookahead_and_says_so():
    instance = on_line([(1, 2), (2, 3), (5, 0, {"earliest_pickup": 900})], [(0,)], max_wait=60)
    result = simulate(instance, lookahead=100)
    (batch,) = result.tables["batches"].to_dict("records")
    assert (batch["status"], batch["ahead"], batch["accepted"]) == ("optimal", 1, 3)
    assert batch["cost"] == solve(instance.replace(requests=instance.requests[:2])).cost == 30
    assert "covers only the requests due within the look-ahead of 100 s" in " ".join(str(result).split())
    whole = simulate(instance, lookahead=math.inf)
    assert whole.tables["batches"][["cost", "ahead"]].to_numpy().tolist() == [[100, 0]]
    assert "look-ahead" not in str(whole)


# Once rider b is taken to node 5, the van cannot be back at node 0 for booking a.
RIVALS = on_line([(0, 1, {"earliest_pickup": 80}), (1, 5, {"time": 30, "latest_dropoff": 85})], [(0,)], max_wait=10)


def test_a_booking_that_no_longer_fits_joins_the_exact_assignment():
    result = simulate(RIVALS, lookahead=0, leave="late")
    assert result.requests["served"].tolist() == [True, False]
    assert result.tables["batches"][["status", "ahead"]].to_numpy().tolist() == [["optimal", 1], ["optimal", 0]]


def test_insertion_stands_in_if_the_bookings_never_fit(monkeypatch):
    monkeypatch.setattr(lookahead, "_MOST_ROUNDS", 1)
    result = simulate(RIVALS, lookahead=0, leave="late")
    assert result.requests["served"].tolist() == [True, False]
    assert result.summary["cutoffs"] == {"lookahead": 1}


def test_by_default_only_many_bookings_get_a_lookahead():
    many, few = (simulate(booked_grid(0, requests=count)) for count in (60, 10))
    assert (many.summary["lookahead"], many.summary["settings"]["lookahead"]) == (300, None)
    assert "bookings at once lie further ahead; --lookahead sets another" in " ".join(str(many).split())
    assert "lookahead" not in few.summary
    assert "lookahead" not in simulate(booked_grid(0), dispatch="insertion").summary


def test_the_command_takes_both_options(cli, tmp_path):
    write_instance(ONE_BOOKING, tmp_path / "day")
    for seconds in ("60", "inf"):
        out = tmp_path / seconds
        assert cli("simulate", tmp_path / "day", "--lookahead", seconds, "--leave", "late", "--out", out)[0] == 0
        assert check(ONE_BOOKING, out).violations == ()
        assert pd.read_csv(out / "requests.csv")["served"].all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"leave": "soon"}, "early"),
        ({"lookahead": -1}, "lookahead"),
        ({"lookahead": math.nan}, "lookahead"),
        ({"lookahead": 60, "dispatch": "insertion"}, "only for --dispatch vga"),
    ],
)
def test_bad_settings_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        simulate(ONE_BOOKING, **options)


def test_a_booking_that_nobody_can_serve_needs_no_lp_and_no_solver(monkeypatch):
    hopeless = on_line([(5, 4, {"earliest_pickup": 3600})], [(0, {"end": 3000})], max_wait=10)
    simulate(hopeless, until=0)
    monkeypatch.setattr(Engine, "__init__", None)
    result = simulate(hopeless)
    assert result.summary["served"] == 0
    assert result.tables["batches"]["proved_by"].value_counts().to_dict() == {"no column": 121}


@pytest.mark.parametrize("leave", ["early", "late"])
@pytest.mark.parametrize("booked_at", [0, 1400])
def test_a_booking_avoids_a_jam_that_begins_after_the_last_batch(booked_at, leave):
    """The way over "bridge" takes 100 s when it is free, and that over "ring" 160 s."""
    edges = [
        ("home", "bridge", 500, 50, 400),
        ("bridge", "town", 500, 50, 400),
        ("home", "ring", 900, 80, 4000),
        ("ring", "town", 900, 80, 4000),
        ("bridge", "stadium", 100, 10, 50),
    ]
    network = Network(
        pd.DataFrame({"id": ["home", "bridge", "ring", "town", "stadium"]}),
        pd.DataFrame(edges, columns=["source", "target", "length", "time", "capacity"]),
    )
    ride = {"id": ["a"], "time": booked_at, "origin": "home", "destination": "town", "earliest_pickup": 1500}
    instance = Instance(network, pd.DataFrame(ride), pd.DataFrame({"id": ["van"], "node": "home", "capacity": 4}))
    fans = pd.DataFrame({"origin": ["home"], "destination": "stadium", "flow": 400, "start": 500, "end": 2000})
    result = simulate(instance, traffic=Traffic(background=fans), leave=leave)
    assert result.requests["ride"].tolist() == [160]
    assert len(result.tables["batches"]) == 1
