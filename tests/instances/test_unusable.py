"""The trips that are no requests, and the walks, as parts of an instance."""

import pandas as pd
import pytest

from fleetform import InputError, Instance, read_instance, write_instance
from fleetform.instances.digest import instance_digest
from fleetform.network import from_matrix

NETWORK = from_matrix([[0, 60], [60, 0]], ids=["depot", "school"])
REQUESTS = pd.DataFrame({"id": [1, 4], "time": [0, 30], "origin": "school", "destination": "depot"})
VEHICLES = pd.DataFrame({"id": ["van"], "node": "depot", "capacity": 4})
UNUSABLE = pd.DataFrame(
    {
        "id": [2, 3],
        "line": [3, 4],
        "reason": ["no coordinates", "bad row"],
        "time": [-5.0, None],
        "together": ["Ana", None],
        "Reason": ["dialysis", None],
        "Phone": ["007", "+44 1"],
    }
)


def test_unusable_rows_survive_a_write_and_a_read(tmp_path):
    instance = Instance(NETWORK, REQUESTS, VEHICLES, unusable=UNUSABLE)
    write_instance(instance, tmp_path)
    again = read_instance(tmp_path)
    assert "format = 3" in (tmp_path / "instance.toml").read_text()
    pd.testing.assert_frame_equal(again.unusable, instance.unusable)
    assert again.unusable.iloc[0].tolist() == [2, 3, "no coordinates", -5, "Ana", "dialysis", "007"]
    assert list(again.unusable)[-2:] == ["own Reason", "Phone"]
    assert instance_digest(again) == instance_digest(instance) != instance_digest(instance.replace(unusable=None))

    write_instance(instance.replace(unusable=None), tmp_path, force=True)
    assert not (tmp_path / "unusable.csv").exists()


def test_walks_survive_a_write_and_a_read(tmp_path):
    write_instance(Instance(NETWORK, REQUESTS.assign(access_time=[30, None], egress_time=12.5), VEHICLES), tmp_path)
    assert "format = 3" in (tmp_path / "instance.toml").read_text()
    assert read_instance(tmp_path).requests.loc[0, ["access_time", "egress_time"]].tolist() == [30, 12.5]


def test_an_id_is_a_request_or_unusable():
    with pytest.raises(InputError, match='unusable, row 1: id "4" is a request too'):
        Instance(NETWORK, REQUESTS, VEHICLES, unusable=UNUSABLE.assign(id=["2", "4"]))


def test_the_rows_stay_until_they_are_requests():
    instance = Instance(NETWORK, REQUESTS, VEHICLES, unusable=UNUSABLE)
    assert instance.override(vehicles=2).unusable["id"].tolist() == [2, 3]
    assert instance.replace(requests=REQUESTS.assign(id=[1, 2])).unusable["id"].tolist() == [3]
    assert instance.replace(requests=REQUESTS.assign(time="2026-03-02 08:00")).unusable.empty


def test_their_times_move_with_the_zero():
    early = REQUESTS.assign(time="2026-03-02 07:00")
    instance = Instance(NETWORK, early, VEHICLES, unusable=UNUSABLE, zero="2026-03-02 08:00")
    assert instance.zero + pd.Timedelta(seconds=instance.unusable["time"][0]) == pd.Timestamp("2026-03-02 07:59:55")
