"""A cached kernel must never outlive a change to what it was compiled from. Each run here is a new process."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from fleetform.jit.cache import kernel_sources

from kernels import ROOT, kernel_modules

FILES = {
    "network/__init__.py": "",
    "network/units.py": "OFFSET = 100\n",
    "network/inner.py": "from fleetform.jit import inline\n\n@inline\ndef scaled(x):\n    return 2 * x\n",
    "routing/__init__.py": "",
    "routing/outer.py": (
        "from fleetform.jit import kernel\n"
        "from fleetform.network.inner import scaled\n"
        "from fleetform.network.units import OFFSET\n\n"
        "@kernel\ndef total(x):\n    return scaled(x) + OFFSET\n"
    ),
    "routing/plain.py": "WORDS = 'before'\n",
    "cli/__init__.py": "WORDS = 'before'\n",
}
# Without its finders, an editable install cannot lend the copy the folders that it lacks.
SCRIPT = """
import json, sys
sys.meta_path[:] = [finder for finder in sys.meta_path if "editable" not in repr(finder)]
from fleetform.jit.cache import digests
from fleetform.routing.outer import total
digest = digests()["fleetform.routing.outer"]
print(json.dumps({"value": total(1), "cached": bool(total.stats.cache_hits), "digest": digest}))
"""


def run(package, **variables):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")} | variables
    # Python's own cache would miss an edit that keeps a file's size, within a second of the last.
    command = [sys.executable, "-B", "-c", SCRIPT]
    return json.loads(subprocess.check_output(command, cwd=package.parent, env=environment))


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def cache_files(package):
    return {path.relative_to(package) for path in package.rglob("*.nb[ic]")}


@pytest.fixture
def package(tmp_path):
    """The real cache and decorators, with two small kernels."""
    folder = tmp_path / "fleetform"
    for name, text in FILES.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    shutil.copytree(ROOT / "core", folder, ignore=shutil.ignore_patterns("__pycache__"), dirs_exist_ok=True)
    return folder


@pytest.mark.parametrize(
    ("file", "old", "new", "value"),
    [
        ("network/inner.py", "2 * x", "3 * x", 103),
        pytest.param("network/units.py", "100", "500", 502, marks=pytest.mark.slow),
    ],
    ids=["a kernel that it calls", "a constant that it imports"],
)
def test_a_change_in_another_file_reaches_a_cached_kernel_and_old_files_go(file, old, new, value, package):
    before = run(package)
    outdated = cache_files(package)
    edit(package / file, old, new)
    after = run(package)
    assert (before["value"], after["value"]) == (102, value)
    assert len(cache_files(package)) == len(outdated) > 0
    assert not cache_files(package) & outdated


@pytest.mark.slow
def test_a_change_to_comments_or_to_other_files_keeps_the_digest_and_the_cache(package):
    before = run(package)
    edit(package / "cli/__init__.py", "before", "after")
    edit(package / "routing/plain.py", "before", "after")
    edit(package / "network/inner.py", "    return", '    """A docstring."""\n    # A comment.\n    return')
    (package / "routing/other.py").write_text(FILES["network/inner.py"])
    assert not before["cached"]
    assert run(package) == before | {"cached": True}


@pytest.mark.slow
def test_kernels_with_and_without_bounds_checks_are_kept_side_by_side(package):
    assert [run(package, NUMBA_BOUNDSCHECK=checks)["cached"] for checks in "0101"] == [False, False, True, True]


def test_every_file_that_defines_a_kernel_is_in_the_digest():
    assert "fleetform.routing.timetable" in kernel_modules()
    assert kernel_modules() <= kernel_sources().keys()


@pytest.mark.slow
def test_without_any_folder_to_write_to_a_run_compiles_for_itself(package, tmp_path):
    # A file in a folder's place stops root too.
    for blocked in (package / "__pycache__", tmp_path / "home"):
        blocked.touch()
    nowhere = {"FLEETFORM_CACHE": str(tmp_path / "home")}
    assert [(outcome["value"], outcome["cached"]) for outcome in (run(package, **nowhere) for _ in "12")] == [
        (102, False)
    ] * 2


@pytest.mark.slow
def test_a_read_only_installation_keeps_its_kernels_in_the_users_cache(package, tmp_path):
    (package / "__pycache__").touch()
    assert [run(package, FLEETFORM_CACHE=str(tmp_path / "own"))["cached"] for _ in "12"] == [False, True]
    assert cache_files(tmp_path / "own")


@pytest.mark.slow
def test_processes_that_compile_other_forms_at_once_each_get_their_own(package):
    script = SCRIPT.replace("total(1)", "total(eval(sys.argv[1]))")

    def values():
        commands = [[sys.executable, "-B", "-c", script, number] for number in ("1", "0.25", "True", "1")]
        running = [subprocess.Popen(command, cwd=package.parent, stdout=subprocess.PIPE) for command in commands]
        return [json.loads(process.communicate()[0]) for process in running]

    first, second = values(), values()
    assert [one["value"] for one in first] == [one["value"] for one in second] == [102, 100.5, 102, 102]
    assert all(one["cached"] for one in second)


@pytest.mark.slow
def test_a_damaged_kernel_is_compiled_again(package):
    run(package)
    (path,) = cache_files(package)
    (package / path).write_bytes((package / path).read_bytes()[:-40] + bytes(40))
    assert [(outcome["value"], outcome["cached"]) for outcome in (run(package), run(package))] == [
        (102, False),
        (102, True),
    ]
