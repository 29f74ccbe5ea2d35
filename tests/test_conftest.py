"""The suite's own rules: what may be patched, and what may be skipped."""

import os
import shutil
import subprocess
import sys

import pytest

from fleetform.heuristics import path_cover
from fleetform.routing import problem, schedule, timetable

from cases import seeds
from kernels import ROOT


@pytest.mark.parametrize(
    "target",
    [(schedule, "SLACK"), (timetable, "SLACK"), (timetable, "next_time"), ("fleetform.routing.actions.START",)],
    ids=["its own constant", "an imported constant", "another kernel", "by name, where only others' kernels read it"],
)
def test_what_a_kernel_has_compiled_in_cannot_be_patched(target, monkeypatch):
    with pytest.raises(pytest.fail.Exception, match="is compiled into"):
        monkeypatch.setattr(*target, 0)
    with monkeypatch.context() as patch, pytest.raises(pytest.fail.Exception, match="is compiled into"):
        patch.setattr(*target, value=0)


def test_other_globals_beside_kernels_can_be_patched(monkeypatch):
    monkeypatch.setattr(path_cover, "_TIGHT_LINKS", -1)
    monkeypatch.setattr("fleetform.routing.problem.ACTION", None)
    assert (path_cover._TIGHT_LINKS, problem.ACTION) == (-1, None)


def test_seeds_leaves_none_out():
    cases = seeds(range(10, 15), quick=2, also=[13]).args[1]
    marks = {case.values[0]: [mark.name for mark in case.marks] for case in cases}
    assert marks == {10: [], 11: [], 12: ["slow"], 13: [], 14: ["slow", "exhaustive"]}


def test_ci_runs_a_tenth_of_the_slow_seeds_and_so_every_variant():
    cases = seeds(range(106)).args[1]
    in_ci = [case.values[0] for case in cases if [mark.name for mark in case.marks] == ["slow"]]
    assert len(in_ci) == 10
    assert all(len({seed % variants for seed in in_ci}) == variants for variants in range(2, 11))


SKIPPING = """
import pytest

def test_with_data(workloads):
    assert workloads.is_dir()

def test_with_a_tool():
    pytest.skip("no tool")
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "ci", "expected"),
    [
        ("elsewhere", "", ["SKIPPED", "SKIPPED"]),
        ("elsewhere", "true", ["SKIPPED", "FAILED"]),
        ("shared", "true", ["ERROR", "FAILED"]),
        ("shared/workloads", "true", ["PASSED", "FAILED"]),
    ],
)
def test_ci_allows_a_skip_only_for_want_of_the_shared_folder(folder, ci, expected, tmp_path):
    tests = tmp_path / "clone/tests"
    tests.mkdir(parents=True)
    (tmp_path / folder).mkdir(parents=True)
    for name in ("conftest.py", "cases.py", "kernels.py"):
        shutil.copy(ROOT / "tests" / name, tests)
    (tests / "test_skipping.py").write_text(SKIPPING)
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("FLEETFORM", "PYTEST"))}
    environment |= {"CI": ci, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    command = [sys.executable, "-m", "pytest", "-v", "-rs", "--color=no"]
    printed = subprocess.run(command, cwd=tests, env=environment, capture_output=True, text=True).stdout
    assert [line.split()[1] for line in printed.splitlines() if line.startswith("test_skipping.py::")] == expected
    assert ("shared is absent" in printed) == (folder == "elsewhere")
