"""A command loads only what it uses."""

import subprocess
import sys

import numpy as np
import pytest

from fleetform.instances import generate_grid, write_instance
from fleetform.network.travel import cache
from fleetform.network.travel.matrix import trees_into

HEAVY = ("matplotlib", "igraph", "networkx", "scipy.stats", "scipy.optimize", "scipy.spatial", "pyscipopt")
SCRIPT = """
import sys
from fleetform.cli import main
try:
    main(sys.argv[2:])
except SystemExit as stop:
    assert not stop.code
assert not (loaded := set(sys.argv[1].split()) & set(sys.modules)), loaded
import scipy
assert scipy.stats.norm.cdf(0) == 0.5
"""


@pytest.mark.parametrize("command", ["solve", pytest.param("simulate", marks=pytest.mark.slow)])
def test_no_heavy_library_is_imported_in_vain(command, tmp_path):
    write_instance(generate_grid(size=3, requests=3, vehicles=2), tmp_path / "tiny")
    assert subprocess.run([sys.executable, "-c", SCRIPT, " ".join(HEAVY), command, tmp_path / "tiny"]).returncode == 0


def test_a_result_prints_its_headlines_and_the_rest_on_request(cli, tmp_path):
    write_instance(generate_grid(size=5, requests=6, vehicles=6), tmp_path / "tiny")
    short, full = (cli("simulate", tmp_path / "tiny", *flag)[1] for flag in ((), ("--details",)))
    assert all(words in short for words in ("6 of 6 requests", " min", " km", "--details"))
    assert "Spread of waits" in full
    assert "Spread of waits" not in short


@pytest.fixture
def roads(tmp_path, monkeypatch):
    monkeypatch.setenv("FLEETFORM_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "_LEAST_NODES", 1)
    return generate_grid(size=5).network.internal.links


def same(one, other):
    return all(np.array_equal(a, b) and a.flags.writeable == b.flags.writeable for a, b in zip(one, other, strict=True))


def test_a_matrix_is_made_once_for_the_same_roads(roads, monkeypatch):
    made = cache.cached_matrix(roads, 25)
    slower = roads.copy()
    slower["time"][0] += 1
    assert same(cache.cached_matrix(slower, 25), trees_into(slower, 25, np.arange(25)))
    monkeypatch.setattr(cache, "trees_into", None)
    assert same(cache.cached_matrix(roads, 25), made)


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[:-900], lambda b: b[:99] + b"\x01" + b[100:], lambda b: b[200:400] + b[:200] + b[400:]],
    ids=["empty", "cut short", "one bit", "rows swapped"],
)
def test_a_damaged_matrix_is_made_again(damage, roads, tmp_path, caplog):
    made = cache.cached_matrix(roads, 25)
    (path,) = tmp_path.glob("matrix-*")
    path.write_bytes(damage(path.read_bytes()))
    assert same(cache.cached_matrix(roads, 25), made)
    assert "is damaged" in caplog.text


def test_the_matrices_used_longest_ago_make_room(roads, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_MATRIX_BYTES", 30_000)
    for seconds in range(4):
        other = roads.copy()
        other["time"] += seconds
        cache.cached_matrix(other, 25)
    assert len(list(tmp_path.glob("matrix-*"))) == 2
