"""Hub labels must give what the matrix gives, and their cache must never give anything else."""

import random

import numba
import numpy as np
import pandas as pd
import pytest

from fleetform import InputError, Network, check, solve
from fleetform.instances import generate_city, generate_grid
from fleetform.network.travel import cache
from fleetform.network.travel import hub_building as labelling
from fleetform.network.travel import times as travel
from fleetform.network.travel.hubs import Hubs, search_backwards
from fleetform.network.travel.matrix import TravelMatrix
from fleetform.network.travel.paths import PathFinder
from fleetform.simulate import simulate

import naive
from cases import OBJECTIVES, line, random_instance, random_network, seeds

pytestmark = pytest.mark.usefixtures("in_this_process")


@pytest.fixture
def labelled(monkeypatch, tmp_path):
    """A copy of a network that is too large for a matrix."""
    monkeypatch.setenv("FLEETFORM_CACHE", str(tmp_path / "cache"))

    def copy(network):
        other = Network(network.nodes, network.edges)
        with monkeypatch.context() as patch:
            patch.setattr(travel, "MOST_MATRIX_NODES", 0)
            assert isinstance(other.internal.travel, Hubs)
        return other

    return copy


def tables(network):
    nodes = np.arange(len(network.nodes))
    return np.dstack(
        [pairs(network.internal.travel, nodes[:, None], nodes) for pairs in (travel.pair_times, travel.pair_lengths)]
    )


@seeds(range(5))
def test_the_times_into_some_targets_are_those_of_each_pair(seed, labelled):
    rng = random.Random(seed)
    network = random_network(rng, 12)
    best = naive.all_pairs(network)
    sources, targets = (rng.choices(range(12), k=count) for count in (7, 3))
    expected = np.array([[best[f"n{source}", f"n{target}"][0] for source in sources] for target in targets])
    for some in (network, labelled(network)):
        assert travel.times_into(some.internal.travel, np.array(sources), np.array(targets)) == pytest.approx(expected)


@seeds(range(40))
def test_times_lengths_and_paths_equal_floyd_warshall(seed, labelled):
    rng = random.Random(seed)
    network = random_network(rng, 12)
    if seed % 2:
        # Loops without time or length, and many ties.
        edges = network.edges
        edges["length"] = [rng.randrange(2) for _ in edges.index]
        edges["time"] = [rng.choice([0, 0, 0.1, 0.2, 0.3]) for _ in edges.index]
        network = Network(network.nodes, edges)
    network, best = labelled(network), naive.all_pairs(network)
    expected = np.array([[best[f"n{a}", f"n{b}"] for b in range(12)] for a in range(12)], dtype=float)
    assert tables(network) == pytest.approx(expected)
    finder = PathFinder(network.internal.links, 12, network.internal.travel)
    for source, target in np.argwhere(np.isfinite(expected[..., 0])).tolist():
        links = network.internal.links[list(finder.fastest(source, target))]
        assert [links["time"].sum(), links["length"].sum()] == pytest.approx(expected[source, target])
    for target, limit in enumerate([0.25, 11.05, np.inf]):
        search_backwards(network.internal.travel.incoming, network.internal.travel.backward, target, limit)
        column = expected[:, target, 0]
        assert network.internal.travel.backward.seconds == pytest.approx(np.where(column <= limit, column, np.inf))


@pytest.mark.parametrize("network", [generate_city(nodes=900).network, generate_grid(size=20).network, line(300)])
def test_labels_equal_the_matrix_and_are_far_smaller(network, labelled, monkeypatch):
    monkeypatch.setattr(labelling, "_FIRST_WIDTH", 2)
    other = labelled(network)
    assert isinstance(network.internal.travel, TravelMatrix)
    assert np.array_equal(tables(other), tables(network))
    assert len(other.internal.travel.labels.hubs) < len(network.nodes) ** 2 / 4


# Every kernel of the search is compiled again for labels, which takes minutes.
@seeds(range(700, 718), quick=0)
def test_solving_and_simulating_on_labels(seed, labelled):
    instance, objective = random_instance(seed, requests=7), OBJECTIVES[seed % 3]
    other = instance.replace(network=labelled(instance.network))
    one, two = (solve(some, objective=objective, gap=0, threads=2).summary for some in (instance, other))
    assert (one["status"], one["served"], one["cost"]) == (two["status"], two["served"], pytest.approx(two["cost"]))
    if one["status"] == "optimal":
        assert check(other, simulate(other, dispatch=["vga", "insertion"][seed % 2], batch=5)).violations == ()


def test_the_cache_is_used_for_the_same_roads_only(labelled, monkeypatch, tmp_path):
    built, build = [], cache.build_hub_labels
    monkeypatch.setattr(cache, "build_hub_labels", lambda *roads: built.append(1) or build(*roads))
    for seconds, builds in ((10, 1), (10, 1), (11, 2), (10, 2)):
        network = labelled(line(seconds=seconds))
        assert tables(network)[0, 5, 0] == 5 * seconds
        assert numba.typeof(network.internal.travel.labels) == numba.typeof(build(network.internal.links, 6))
        assert len(built) == builds == len(list((tmp_path / "cache").iterdir()))


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "another"])
def test_a_damaged_cache_is_made_again(damage, labelled, tmp_path, caplog):
    labelled(line(40))
    (path,) = (tmp_path / "cache").iterdir()
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 0x10
    labelled(line(40, seconds=3))
    (another,) = set((tmp_path / "cache").iterdir()) - {path}
    path.write_bytes({"empty": b"", "cut": data[:999], "flipped": data, "another": another.read_bytes()}[damage])
    assert np.array_equal(tables(labelled(line(40))), tables(line(40)))
    assert "is damaged" in caplog.text


def test_a_cache_that_cannot_be_written_only_warns(labelled, tmp_path, caplog):
    (tmp_path / "cache").write_text("a file")
    assert tables(labelled(line()))[0, 5, 0] == 50
    assert "FLEETFORM_CACHE" in caplog.text


def test_labels_too_large_for_memory_are_refused(labelled, monkeypatch):
    monkeypatch.setattr(labelling, "_MOST_ENTRIES", 100)
    with pytest.raises(InputError, match="has 6 nodes"):
        labelled(line())


def test_a_network_without_edges(labelled):
    network = Network(pd.DataFrame({"id": [1, 2]}), pd.DataFrame(columns=["source", "target", "length", "time"]))
    assert tables(labelled(network))[..., 0].tolist() == [[0, np.inf], [np.inf, 0]]
