"""Tags of several words, and ids as tags."""

import pandas as pd
import pytest

from fleetform import InputError, Instance, check, read_instance, solve, write_instance
from fleetform.instances.tags import tags_for_all
from fleetform.network import from_matrix
from fleetform.simulate import size_fleet

ROADS = from_matrix(
    [[0, 900, 60, 660], [900, 0, 900, 1500], [60, 900, 0, 600], [660, 1500, 600, 0]], ["near", "far", "home", "clinic"]
)
HEADING = "# An instance of fleetform. Times are seconds, and lengths metres.\n"


def day(requires, tags, ids=("sedan", "van"), **more):
    """The first vehicle is the nearer one."""
    requests = pd.DataFrame({"id": ["ana"], "time": 0, "origin": "home", "destination": "clinic", "requires": requires})
    vehicles = pd.DataFrame({"id": ids, "node": ["near", "far"], "capacity": 4, "tags": tags})
    return Instance(ROADS, requests.assign(**more), vehicles)


def able(instance):
    arrays = instance.internal
    return arrays.vehicle_ids.values[arrays.vehicles_with(arrays.requires[0])].tolist()


@pytest.mark.parametrize(
    ("requires", "tags", "ids", "expected"),
    [
        ("child seat", ["child lock, swivel seat", "child seat"], ("sedan", "van"), ["van"]),
        ("child seat", ["child lock; swivel seat", "child  seat"], ("sedan", "van"), ["van"]),
        ("child seat", ["child lock, swivel seat", None], ("sedan", "van"), []),
        ("child seat,", ["seat child", "child seat"], ("sedan", "van"), ["van"]),
        ("level 2", ["level 1", "level 2"], (2, 3), [3]),
        ("lift 2", ["lift", "lift"], (2, 3), [2]),
        ("lift, ramp", ["ramp", "ramp,lift"], ("sedan", "van"), ["van"]),
        ("Lee, J lift", ["lift", "ramp lift"], ("Van 1", "Lee, J"), ["Lee, J"]),
        ("Lee, J; child seat", ["child seat", "child seat"], ("Van 1", "Lee, J"), ["Lee, J"]),
    ],
)
def test_tags_mean_the_same_after_a_write_and_a_read(tmp_path, requires, tags, ids, expected):
    instance = day(requires, tags, ids)
    write_instance(instance, tmp_path)
    again = read_instance(tmp_path)
    assert able(instance) == able(again) == able(instance.override(capacity=2)) == expected
    assert (again.internal.requires, again.internal.tags) == (instance.internal.requires, instance.internal.tags)


@pytest.mark.parametrize(("requires", "tags"), [("lift ramp", "lift, ramp"), ("lift, ramp", "lift ramp")])
def test_a_cell_that_can_be_read_two_ways_is_refused(requires, tags):
    with pytest.raises(InputError, match=r'row 0: \w+ "lift ramp" may be one tag or several'):
        day(requires, [tags, None])


@pytest.mark.parametrize("requires", ["child seat", "child seat, lift", "lift;ramp"])
def test_a_vehicle_made_for_the_requests_has_their_tags(requires):
    instance = day(requires, [None, tags_for_all([requires, "aid"])])
    assert able(instance) == ["van"]
    assert able(instance.replace(vehicles=size_fleet(instance, compare=False).tables["vehicles"])) == [0]


def test_check_takes_no_id_for_another_vehicles_tag():
    instance = day("level 2", ["level 1", "level 2"], (2, 3))
    assert solve(instance, method="insertion").cost == 1500
    by_the_wrong_van = solve(day(None, None, (2, 3)), method="insertion")
    assert [violation.kind for violation in check(instance, by_the_wrong_van).violations] == ["missing_tag"]


def test_a_folder_that_a_release_stored_keeps_its_meaning(tmp_path):
    write_instance(day("2", [None, "2"], (2, 3), passengers=1, load_wheelchair=1, access_time=30), tmp_path / "old")
    assert read_instance(tmp_path / "old").internal.people().tolist() == [2]
    (tmp_path / "old/instance.toml").write_text(f"{HEADING}format = 2\n")
    write_instance(read_instance(tmp_path / "old"), tmp_path / "again")
    for instance in (read_instance(tmp_path / "old"), read_instance(tmp_path / "again")):
        assert able(instance) == [2, 3]
        assert instance.internal.people().tolist() == [1]
        assert instance.requests["own access_time"].tolist() == ["30"]
        assert "access_time" not in instance.requests
