"""What is added in one place is not forgotten in another."""

import inspect

import pytest

from fleetform.routing.problem import ACTION, VEHICLE
from fleetform.simulate import checkpoint_format, simulate
from fleetform.simulate.fleet.movement import LEG, STOP
from fleetform.simulate.settings import SIMULATION_KEYS
from fleetform.simulate.sweeps.settings import known_keys
from fleetform.simulate.traffic import transmission
from fleetform.simulate.traffic.itinerary import ITEM

from cases import on_line


def test_every_setting_of_a_simulation_is_recorded_and_can_be_swept():
    about_files = {"instance", "save_batches", "checkpoint", "resume", "force", "progress"}
    assert set(inspect.signature(simulate).parameters) - about_files == set(SIMULATION_KEYS)
    recorded = simulate(on_line([(0, 1)], [(0,)]), dispatch="insertion").summary["settings"]
    # The fields of these two records stand for them.
    assert set(SIMULATION_KEYS) - set(recorded) == {"cutoffs"}
    assert set(SIMULATION_KEYS) - set(known_keys("simulate")) == {"cutoffs", "multipath"}
    assert {"max_groups", "theta"} <= set(known_keys("simulate"))


@pytest.mark.parametrize(
    ("key", "record"),
    [
        ("actions", ACTION),
        ("vehicles", VEHICLE),
        ("log.stops", STOP),
        ("log.legs", LEG),
        ("roads.links", transmission.LINK_STATE),
        ("roads.agents", transmission.AGENT),
        ("roads.items", ITEM),
        ("record.passages", transmission.PASSAGE),
        ("record.halts", transmission.HALT),
        ("record.drives", transmission.DRIVE),
    ],
)
def test_a_checkpoint_loses_no_field(key, record):
    """A new field must be stored, or be named here as one that a resumed run works out again."""
    stored = set(checkpoint_format._RECORDS[key].names)
    unchanging = {"room", "offers", "per_second", "per_metre", "per_stop_second", "fixed"}
    others = {"actions": {"needs"}, "vehicles": {"duty", "unused", "first_break", "breaks", *unchanging}}
    assert set(record.names) - stored == others.get(key, set())
