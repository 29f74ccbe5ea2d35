"""A matrix of many places goes through every command without a row for each of its pairs."""

import numpy as np
import pandas as pd
import pytest

from fleetform import check, read_instance, read_result, solve, write_instance
from fleetform.instances import convert
from fleetform.instances.digest import instance_digest
from fleetform.network import matrix
from fleetform.simulate import simulate

PLACES = 20


@pytest.fixture
def town(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(matrix, "_MOST_LISTED", 10)
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 4000, (PLACES, 2))
    metres = np.linalg.norm(points[:, None] - points, axis=2)
    folder = tmp_path / "matrix"
    folder.mkdir()
    pd.DataFrame(points, columns=["x", "y"]).to_csv(folder / "nodes.csv", index_label="id")
    pd.DataFrame((metres / 500).round()).to_csv(folder / "times.csv", index_label="minutes")
    pd.DataFrame(metres.round()).to_csv(folder / "lengths.csv", index_label="metres")
    trips = pd.DataFrame(rng.permutation(PLACES).reshape(-1, 2), columns=["origin", "destination"])
    trips.assign(time=range(0, 600, 60)).to_csv(tmp_path / "trips.csv", index_label="id")
    (tmp_path / "vans.csv").write_text("id,node,end_node,capacity\na,0,1,4\nb,2,,4\n")
    instance = convert(tmp_path / "trips.csv", folder, fleet=tmp_path / "vans.csv", max_wait=600).instance
    assert "connected parts" not in caplog.text
    return instance


def test_it_is_written_square_and_replaced_by_force(town, tmp_path):
    folder = tmp_path / "town"
    write_instance(town.replace(network=matrix.from_matrix(np.ones((PLACES, PLACES)))), folder)
    write_instance(town, folder, force=True)
    assert {file.stem for file in folder.glob("*.csv*")} == {"nodes", "times", "lengths", "requests", "vehicles"}
    assert instance_digest(read_instance(folder)) == instance_digest(town)


@pytest.mark.usefixtures("charts_only_when_slow")
@pytest.mark.parametrize("run", [solve, simulate])
def test_a_result_lists_only_the_links_that_are_driven(run, town, tmp_path, cli):
    result = run(town)
    links = result.tables["links"]
    assert 0 < len(links) <= 2 * result.summary["served"] + 1
    assert links["length"].sum() == pytest.approx(1000 * result.summary["vehicle_km"])
    result.write(tmp_path / "out")
    assert check(town, read_result(tmp_path / "out")).violations == ()
    assert cli("report", tmp_path / "out", "--out", tmp_path / "report.html")[0] == 0
