"""Each study's quick version, by its command. What is asserted of the figures holds by a wide margin."""

import pandas as pd
import pytest

from fleetform import Network
from fleetform.instances import generate_city
from fleetform.simulate import study
from fleetform.simulate.sweeps.file import SweepFile
from fleetform.simulate.sweeps.run import study_file

pytestmark = pytest.mark.usefixtures("in_this_process")


@pytest.fixture
def quick(cli, tmp_path):
    def run(name):
        code, printed, errors = cli("study", name, "--quick", "--out", tmp_path, "--workers", 0)
        rows = pd.read_csv(tmp_path / "results.csv")
        assert (code, set(rows["status"])) == (0, {"done"})
        assert "The table names" not in errors
        assert all(scenario in printed for scenario in rows["scenario"])
        return rows[rows["part"] == "main"].set_index("scenario"), rows

    return run


@pytest.mark.slow
def test_sharing(quick):
    main, rows = quick("sharing")
    assert main["vehicle_km"]["sharing"] < main["vehicle_km"]["private"] < main["vehicle_km"]["no sharing"]
    assert (
        main["mean_occupancy"]["no sharing"]
        < 1
        == main["mean_occupancy"]["private"]
        < main["mean_occupancy"]["sharing"]
    )
    assert rows.query("part == 'delay'")["mean_occupancy"].is_monotonic_increasing


@pytest.mark.slow
def test_optimality(quick):
    main, rows = quick("optimality")
    assert main["vehicle_km"]["vga"] < main["vehicle_km"]["insertion"] < main["vehicle_km"]["no sharing"]
    assert main["allowed_gap"][["vga", "vga limited"]].tolist() == [0.0002, 0.005]
    assert set(rows["part"]) == {"main", "batch", "delay", "capacity"}


@pytest.mark.slow
def test_fleet(quick):
    grid = quick("fleet")[1].query("part == 'grid'").set_index(["vehicles", "capacity", "max_wait"])
    assert grid["service_rate"][8, 1, 120] < grid["service_rate"][8, 10, 420] <= grid["service_rate"][24, 10, 420]


@pytest.mark.slow
def test_detour(quick, tmp_path):
    quick("detour")
    means = pd.read_csv(tmp_path / "means.csv")
    base, pooled, figures = means.iloc[0], means.iloc[1:], ["mean_wait", "p95_wait", "rejection_rate"]
    assert pooled["kept"].equals((pooled["lambda"] < 1) & (pooled[figures] <= base[figures].astype(float)).all(axis=1))
    assert set(pooled["kept"]) == {True, False}
    assert 1 / base["lambda"] == pytest.approx(1 - base["empty_share"])


@pytest.mark.slow
def test_congestion(quick):
    main, _ = quick("congestion")
    assert main["mu"].max() > 0
    assert main.groupby("capacity")["vehicle_km"].mean().is_monotonic_decreasing


@pytest.mark.parametrize(
    ("name", "runs"), {"sharing": 8, "optimality": 50, "fleet": 41, "detour": 181, "congestion": 140}.items()
)
def test_a_study_is_a_file_to_copy_with_the_papers_grid(name, runs, cli, tmp_path):
    (tmp_path / "copy.toml").write_text(cli("study", name, "--show")[1])
    rows = SweepFile(tmp_path / "copy.toml").rows({}, False, False)
    assert (len(rows), rows) == (runs, SweepFile(study_file(name)).rows({}, False, False))


def test_a_study_runs_on_a_city_without_coordinates_stations_or_single_riders():
    city = generate_city(nodes=100, requests=40, vehicles=30)
    bare = city.replace(network=Network(city.network.nodes[["id"]], city.network.edges))
    rows = study("sharing", bare, main=True, workers=0, settings={"station_count": 4}).tables["results"]
    assert rows["served"][:3].tolist() == [40] * 3
    assert "no coordinates" in rows["error"][3]


def test_refusals(cli, tmp_path):
    for arguments, message in [
        (["shareing"], 'Did you mean "sharing"'),
        (["fleet", tmp_path / "absent"], "no such folder"),
        (["fleet", "--set", "seats"], "KEY=VALUE"),
        (["fleet", "--set", "capacty=2"], 'Did you mean "capacity"'),
    ]:
        code, _, errors = cli("study", *arguments, "--out", tmp_path / "out")
        assert (code, message in errors, (tmp_path / "out").exists()) == (2, True, False)
