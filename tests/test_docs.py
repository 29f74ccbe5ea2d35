"""The manual's Python runs, it lists the public names, and the folders import in their order."""

import re
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCKS = {
    f"{page.name}-{n}": code
    for page in PAGES
    for n, code in enumerate(re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL))
}
FOLDERS = ["core", "network", "instances", "formulations", "heuristics", "solving", "simulate", "cli"]


@pytest.mark.parametrize("name", BLOCKS)
def test_python_blocks_run_and_print(name, capsys):
    exec(BLOCKS[name], {})
    assert capsys.readouterr().out


def test_the_manual_lists_exactly_the_public_names():
    rows = re.findall(
        r"^\| `(fleetform[.\w]*)` \|(.*)", (ROOT / "docs/python.md").read_text(encoding="utf-8"), re.MULTILINE
    )
    listed = {module: set(re.findall(r"`(\w+)`", names)) for module, names in rows}
    assert len(listed) == len(FOLDERS) - 1
    for module, names in listed.items():
        assert names == set(import_module(module).__all__) - (listed["fleetform"] if "." in module else set())
        assert all(getattr(import_module(module), name) for name in names)


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_folder_imports_only_from_those_above_it(folder):
    below = "|".join(FOLDERS[FOLDERS.index(folder) + 1 :]) or "nothing"
    for path in set((ROOT / folder).rglob("*.py")) - {ROOT / "core/__init__.py", ROOT / "core/__main__.py"}:
        assert not re.search(rf"(from|import) fleetform\.({below})\b", path.read_text(encoding="utf-8")), path
