"""Each thing keeps its one home."""

import ast
import inspect
import re
from pathlib import Path

import pytest

from fleetform.routing.problem import ACTION, VEHICLE
from fleetform.simulate import checkpoint_format, simulate
from fleetform.simulate.fleet.movement import LEG, STOP
from fleetform.simulate.settings import SIMULATION_KEYS
from fleetform.simulate.sweeps.settings import known_keys
from fleetform.simulate.traffic import transmission
from fleetform.simulate.traffic.itinerary import ITEM

from cases import on_line

ROOT = Path(__file__).parent.parent
# The folders that can see an action. Those above them have pairs of rows and heaps of their own.
FOLDERS = ("routing", "solutions", "formulations", "heuristics", "solving", "simulate", "report", "cli")
SOURCES = {
    path.relative_to(ROOT).as_posix(): ast.parse(path.read_text(encoding="utf-8"))
    for folder in FOLDERS
    for path in (ROOT / folder).rglob("*.py")
}


def files_with(pattern):
    """The files in which some expression, as a whole, matches."""
    return {
        name
        for name, tree in SOURCES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.BinOp | ast.Slice | ast.Compare | ast.Call) and re.fullmatch(pattern, ast.unparse(node))
    }


def test_one_file_knows_how_an_action_is_encoded():
    by_hand = [
        r".* (&|>>|\||\^) 1",
        r"[01]?::2",
        r"2 \* \S*(request|rider|riders\[.*\]|requests\[.*\])",
        r".*problem\.actions\) // 2",
        r"(pickup|dropoff|action)s? [+-] 1",
    ]
    assert files_with("|".join(by_hand)) == {"routing/actions.py"}


def test_one_file_compares_a_load_with_the_room():
    assert files_with(r".*[<>]=? \S*(\.capacity|\['capacity'\])") == set()
    assert files_with(r".*vehicles\[\w+\]\.room - \w+") == {"routing/load.py"}


def test_one_file_says_optimal():
    """Others may ask whether a status is "optimal", but not make one."""
    saying = set()
    for name, tree in SOURCES.items():
        asked = {id(part) for node in ast.walk(tree) if isinstance(node, ast.Compare) for part in ast.walk(node)}
        for node in ast.walk(tree):
            if isinstance(node, ast.Constant) and node.value == "optimal" and id(node) not in asked:
                saying.add(name)
    # The adapters read a solver's own words, which decide nothing.
    assert {name for name in saying if not name.startswith("solving/solvers/adapters/")} == {"solving/proof.py"}


@pytest.mark.parametrize("folder", ["solving", "heuristics"])
def test_a_listing_shows_the_design(folder):
    assert len(list((ROOT / folder).glob("*.py"))) <= 14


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
    stored = {in_code for _, in_code in checkpoint_format._RECORDS[key].names()}
    unchanging = {"room", "offers", "per_second", "per_metre", "per_stop_second", "fixed"}
    others = {"actions": {"needs"}, "vehicles": {"duty", "unused", "first_break", "breaks", *unchanging}}
    assert set(record.names) - stored == others.get(key, set())
