"""A program written against a release's functions, classes, arguments or flags keeps working."""

import json
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pytest
from release import surface

from fleetform import read_instance, read_network
from fleetform.instances import convert
from fleetform.simulate import size_fleet
from fleetform.solving import solve_file

HERE = Path(__file__).parent
FIRST = HERE / "format-1"
# None is still 100 m, except for MATSim's plans. CHANGELOG.md has the step.
INTENDED = [
    "fleetform.instances.convert: the default of max_snap was 100.0, and is None",
    "fleetform convert: the default of --max-snap was 100.0, and is None",
]


def stored(folder):
    return json.loads((folder / "surface.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    "folder", sorted(file.parent for file in HERE.glob("format-*/surface.json")), ids=lambda folder: folder.name
)
def test_todays_surface_has_all_of_the_releases(folder):
    assert list(surface.breaks(stored(folder), surface.describe())) == INTENDED


def test_keywords_that_no_signature_names_are_still_taken():
    folder = FIRST / "instances/town-rush"
    reading = {"skip_bad_rows": True, "encoding": "cp1252", "day_first": True, "time_unit": "s", "length_unit": "m"}
    instance = read_instance(folder, **reading)
    assert read_network(folder, **reading).edges.equals(instance.network.edges)

    service = {"max_wait": 90, "max_delay": 80, "detour_factor": 2, "max_ride": 300, "stop_time": 5, "serve_all": True}
    changed = instance.override(**service)
    converted = convert(folder / "requests.csv", network=folder, vehicles=2, capacity=3, **service, **reading).instance
    assert {name: getattr(changed.service, name) for name in service} == service
    assert converted.service == changed.service

    parts = ("network", "requests", "vehicles", "service", "stations", "plans")
    assert instance.replace(**{name: getattr(changed, name) for name in parts}).service == changed.service
    assert solve_file(folder, method="insertion", objective="distance").summary["settings"]["objective"] == "distance"
    assert size_fleet(instance, service_rate=0.5, batch=10).summary["settings"]["batch"] == 10


def breaks_between(old, new):
    return list(surface.object_breaks(surface.describe_object(old), surface.describe_object(new)))


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        (lambda path, k=3, *, force=False: None, []),
        (lambda path=".", k=3, force=False, *, seed=0: None, []),
        (lambda path, k=3: None, ["force is gone"]),
        (lambda path, *, k=3, force=False: None, ["k has become keyword_only"]),
        (lambda path, seed=0, k=3, *, force=False: None, ["k has moved"]),
        (lambda path, k=4, *, force=False: None, ["the default of k was 3, and is 4"]),
        (lambda path, k=3, *, force=False, seed: None, ["seed is new and required"]),
    ],
)
def test_a_changed_signature_is_noticed_unless_it_only_allows_more(later, expected):
    assert breaks_between(lambda path, k=3, *, force=False: None, later) == expected


def test_a_record_may_gain_a_field_but_a_tuple_may_not():
    @dataclass
    class Record:
        node: str

    @dataclass
    class LongerRecord:
        node: str
        time: float = 0

    class Tuple(NamedTuple):
        node: str

    class LongerTuple(NamedTuple):
        node: str
        time: float = 0

    assert breaks_between(Record, LongerRecord) == []
    assert breaks_between(Tuple, LongerTuple) == ["the fields were ['node'], and are ['node', 'time']"]


@pytest.mark.parametrize(
    "place",
    [
        ("names", "fleetform.solve"),
        ("names", "fleetform.Network", "methods", "snap"),
        ("names", "fleetform.Instance", "properties", 0),
        ("names", "fleetform.InputError", "bases", 1),
        ("names", "fleetform.read_instance", "parameters", 1),
        ("blocks", "event_routing", "rank"),
        ("commands", "fleetform paths"),
        ("commands", "fleetform paths", "flags", "-k"),
        ("commands", "fleetform paths", "arguments", 2),
    ],
    ids=lambda place: "-".join(map(str, place)),
)
def test_a_loss_is_noticed(place):
    then = stored(FIRST)
    now = deepcopy(then)
    holder = now
    for key in place[:-1]:
        holder = holder[key]
    del holder[place[-1]]
    assert {fault.partition(":")[0] for fault in surface.breaks(then, now)} == {place[1]}
