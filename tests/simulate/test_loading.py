"""The link transmission model on cases worked by hand, and against a twin that solves its inequalities."""

import random

import numpy as np
import pandas as pd
import pytest

from fleetform import FleetformError, Network
from fleetform.network.roads.capacity import flow_capacities
from fleetform.simulate import load_network
from fleetform.simulate.traffic.loading import Loading

import naive
from cases import seeds


def roads(*edges):
    """Edges are (source, target, seconds, headway in seconds), so a link holds 4 * seconds / headway vehicles."""
    frame = pd.DataFrame(
        [(a, b, 100, time, 3600 / headway) for a, b, time, headway in edges],
        columns=["source", "target", "length", "time", "capacity"],
    )
    return Network(pd.DataFrame({"id": sorted({*frame["source"], *frame["target"]})}), frame)


def drive(network, *trips):
    """Trips are (departure, origin, destination)."""
    return load_network(network, pd.DataFrame(trips, columns=["time", "origin", "destination"]).rename_axis("id"))


def times(passages, link, end):
    return passages[passages["source"] + passages["target"] == link].sort_values(end)[end].tolist()


def test_free_flow_keeps_every_links_time_however_short():
    network = roads(("a", "b", 30, 2), ("b", "c", 0.25, 2), ("c", "d", 0, 2), ("d", "e", 7.5, 2))
    passages = drive(network, (0, "a", "e"), (2, "a", "e"))
    assert passages["leave"].tolist() == [30, 30.25, 30.25, 37.75, 32, 32.25, 32.25, 39.75]


def test_a_bottleneck_passes_its_capacity_and_delays_the_rest():
    passages = drive(roads(("a", "b", 100, 1), ("b", "c", 50, 4)), *[(2 * n, "a", "c") for n in range(20)])
    assert times(passages, "bc", "enter") == [100 + 4 * n for n in range(20)]
    assert (np.array(times(passages, "ab", "leave")) - times(passages, "ab", "enter")).tolist() == [
        100 + 2 * n for n in range(20)
    ]
    # When the last one reaches the bottleneck, at 138 s, ten have gone through and ten queue.
    assert sum(time > 138 for time in times(passages, "ab", "leave")) == 10


def test_a_full_link_admits_again_when_the_backward_wave_arrives():
    # b-c holds 4. The n-th leaves it at 11 + 20 n, and 3 s later the (n + 4)-th may enter.
    passages = drive(roads(("a", "b", 10, 1), ("b", "c", 1, 1), ("c", "d", 100, 20)), *[(0, "a", "d")] * 8)
    assert times(passages, "bc", "leave") == [11 + 20 * n for n in range(8)]
    assert times(passages, "bc", "enter") == [10, 11, 12, 13, 14, 34, 54, 74]


def test_spillback_across_a_junction_holds_up_a_vehicle_that_turns_off():
    network = roads(("a", "b", 10, 1), ("b", "c", 1, 1), ("c", "d", 100, 20), ("b", "x", 5, 1))
    assert times(drive(network, *[(0, "a", "d")] * 8, (8, "a", "x")), "bx", "enter") == [75]
    assert times(drive(network, *[(0, "a", "d")] * 5, (8, "a", "x")), "bx", "enter") == [18]


def test_a_merge_takes_turns():
    network = roads(("a", "m", 10, 1), ("b", "m", 10.5, 1), ("m", "z", 50, 3))
    passages = drive(network, *[(0, "a", "z")] * 3, *[(0, "b", "z")] * 5)
    assert (times(passages, "am", "leave"), times(passages, "bm", "leave")) == ([10, 16, 22], [13, 19, 25, 28, 31])


def test_a_diverge_is_first_in_first_out():
    network = roads(("a", "d", 10, 1), ("d", "l", 50, 6), ("d", "r", 50, 1))
    passages = drive(network, *[(n, "a", "lr"[n % 2]) for n in range(6)])
    assert (times(passages, "dl", "enter"), times(passages, "dr", "enter")) == ([10, 16, 22], [11, 17, 23])


def test_gridlock_is_reported():
    ring = roads(*[(a, b, 1, 4) for a, b in ("ab", "bc", "ca")])
    with pytest.raises(
        FleetformError, match=r"Gridlock from 0 s: the edges . > . > . > . are full.*3 vehicles are stuck"
    ):
        drive(ring, (0, "a", "c"), (0, "b", "a"), (0, "c", "b"))


def test_a_missing_capacity_gets_the_default_and_a_warning(caplog):
    network = roads(("a", "b", 10, 1))
    passages = drive(Network(network.nodes, network.edges.drop(columns="capacity")), *[(0, "a", "b")] * 2)
    assert times(passages, "ab", "enter") == [0, 2]
    assert "1 of 1 edges have no capacity. They get 1800 vehicles an hour" in caplog.text


def test_prediction_and_congestion_by_hand():
    network = roads(("a", "b", 100, 1), ("b", "c", 50, 10))
    loading = Loading(network, flow_capacities(network), 3, 3, measured=(0, 100))
    loading.launch(0, np.array([[0, 2]] * 3), np.array([0.0, 1, 2]))
    loading.run(5)
    assert loading.traffic().tolist() == [3, 0]
    assert loading.predict(5, 500).tolist() == [(100 + 109 + 118) / 3, 50]
    assert loading.predict(5, 50).tolist() == [100, 50]
    loading.run(np.inf)
    assert loading.log("passages")["leave"].tolist() == [100, 110, 120, 150, 160, 170]
    # On a-b the excess is 9 s falling to 8 s, then 18 s falling to 0. On b-c there is none.
    assert loading.congestion(0) == pytest.approx((8.5 + 18 * 18 / 2) / 100 / 100 / 2)


@seeds(range(30))
def test_random_loads_conserve_vehicles_and_never_wait_without_cause(seed):
    rng = random.Random(seed)
    pairs = [(a, b) for a in range(7) for b in range(a + 1, 7) if b == a + 1 or rng.random() < 0.3]
    network = roads(*[(f"{a}", f"{b}", rng.choice([0, 0.5, 2, 3, 9]), rng.choice([1, 2, 5])) for a, b in pairs])
    trips = [(rng.uniform(0, 60), *map(str, sorted(rng.sample(range(7), 2)))) for _ in range(80)]
    passages = drive(network, *trips)
    for trip, rows in passages.groupby("trip"):
        assert [*rows["source"], trips[trip][2]] == [trips[trip][1], *rows["target"]]
        assert rows["enter"].tolist()[1:] == rows["leave"].tolist()[:-1]
    assert passages["trip"].nunique() == 80
    earliest = naive.earliest_passages(network, passages, [trip[0] for trip in trips])
    assert passages["enter"].tolist() == pytest.approx(earliest["enter"])
    assert passages["leave"].tolist() == pytest.approx(earliest["leave"])
