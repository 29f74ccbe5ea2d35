"""A program written against a release's functions, classes, arguments or flags keeps working."""

from pathlib import Path

from release import surface

from fleetform import read_instance, read_network
from fleetform.instances import convert
from fleetform.simulate import size_fleet
from fleetform.solving import solve_file

HERE = Path(__file__).parent
INTENDED = {
    # None is still 100 m, except for MATSim's plans. CHANGELOG.md has the step.
    "fleetform.instances.convert takes max_snap=100.0",
    "fleetform convert takes --max-snap, by default 100.0",
    # None is still "time", unless the instance's format has an objective of its own.
    "fleetform.solve takes objective='time'",
}


def test_all_that_the_releases_manual_shows_is_still_so():
    then = set((HERE / "surface.txt").read_text(encoding="utf-8").splitlines())
    assert then - set(surface.facts(HERE.parent.parent / "docs/python.md")) == INTENDED


def test_keywords_that_no_signature_names_are_still_taken():
    folder = HERE / "format-1/instances/town-rush"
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
