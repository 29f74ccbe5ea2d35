"""The manual's code runs, its links hold, it lists the public names, and the folders import in their order."""

import ast
import os
import re
import shlex
import shutil
import subprocess
import sys
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import matplotlib
import pytest

import fleetform

from cases import mostly_slow
from kernels import FOLDERS, ROOT, module_name

PAGES = {page: page.read_text(encoding="utf-8") for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
# Every block of these is run. Elsewhere, shell commands may need the reader's own files.
WHOLE = ("README.md", "tutorial.md", "bookings.md")

matplotlib.use("agg")


def blocks(page):
    found = re.findall(r"^```(\w*)\n(.*?)^```", PAGES[page], re.DOTALL | re.MULTILINE)
    return [(language, code) for language, code in found if page.name in WHOLE or language == "python"]


def shell(code, folder):
    """`make` finds this environment already installed, and its tests are one quick file, not this one again."""
    shutil.copy(ROOT / "Makefile", folder)
    for name in FOLDERS:
        (folder / name).mkdir(exist_ok=True)
    (folder / "pyproject.toml").touch()
    (folder / ".venv").mkdir(exist_ok=True)
    for mark in (".installed", ".runnable"):
        (folder / ".venv" / mark).touch()
    if not (folder / ".venv/bin").exists():
        (folder / ".venv/bin").symlink_to(Path(sys.executable).parent)
    tests = {"PYTEST_ADDOPTS": str(ROOT / "tests/core/test_tables.py"), "PYTEST_XDIST_AUTO_NUM_WORKERS": "0"}
    done = subprocess.run(["bash", "-ec", code], env=os.environ | tests | {"MAKEFLAGS": ""}, capture_output=True)
    assert done.returncode == 0, done


@pytest.mark.parametrize(
    "page",
    mostly_slow(filter(blocks, PAGES), [page for page in PAGES if page.name not in WHOLE]),
    ids=lambda page: page.name,
)
def test_a_pages_blocks_run_in_their_order(page, cli, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in blocks(page):
        lines = [shlex.split(line, comments=True) for line in code.splitlines()] if language == "sh" else []
        if language == "python":
            exec(code, names if page.name in WHOLE else {})
            assert capsys.readouterr().out or "savefig" in code
        elif lines and all(words[:1] == ["fleetform"] for words in lines):
            assert [cli(*words[1:])[0] for words in lines] == [0] * len(lines)
        else:
            assert language == "sh"
            shell(code, tmp_path)
    for written in re.findall(r'(?:--out |--report |savefig\(")([\w.]+\.(?:html|png|pdf))', str(blocks(page))):
        assert Path(written).stat().st_size


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page]):
        target = (page.parent / file).resolve() if file else page
        assert target.exists()
        if heading:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles], file


def test_the_manual_lists_exactly_the_public_names():
    rows = re.findall(r"^\| `(fleetform[.\w]*)` \|(.*)", PAGES[ROOT / "docs/python.md"], re.MULTILINE)
    listed = {module: set(re.findall(r"`(\w+)`", names)) for module, names in rows}
    without_names = ("routing", "solutions", "cli")
    assert listed.keys() == {module_name(ROOT / folder) for folder in FOLDERS if folder not in without_names}
    for module, names in listed.items():
        assert names == set(import_module(module).__all__) - (listed["fleetform"] if "." in module else set())
        assert all(getattr(import_module(module), name) for name in names)


def imported_folders(code, package):
    """A name that the top package offers, such as `solve`, counts for the folder that defines it."""
    names = []
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            names.append(f"{node.value.id}.{node.attr}")
    homes = {name: home for home, offered in fleetform._HOMES.items() for name in offered}
    members = {name.split(".")[1] for name in names if name.startswith("fleetform.")}
    return {homes.get(member, member) for member in members} & set(FOLDERS)


@pytest.mark.parametrize(
    "code",
    [
        "from fleetform import solve",
        "from fleetform import (InputError,\n solve as run)",
        "from fleetform import solving",
        "from fleetform.solving.proof import certify",
        "from ..solving import proof",
        "import fleetform.solving.proof",
        "import fleetform\ndef later(): fleetform.solve()",
    ],
)
def test_an_import_is_seen_however_it_is_written(code):
    assert imported_folders(code, "fleetform.routing") == {"solving"}


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_folder_imports_only_from_those_above_it(folder):
    allowed = set(FOLDERS[: FOLDERS.index(folder) + 1])
    # These only pass on public names, which they load on first use.
    facades = {ROOT / "core/__init__.py", ROOT / "core/__main__.py", ROOT / "instances/__init__.py"}
    for path in set((ROOT / folder).rglob("*.py")) - facades:
        assert imported_folders(path.read_text(encoding="utf-8"), module_name(path.parent)) <= allowed, path
