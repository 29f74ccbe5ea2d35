"""The manual's code runs, its links hold, and it lists the public names."""

import re
import shlex
import subprocess
from importlib import import_module
from pathlib import Path

import matplotlib
import pytest

from cases import mostly_slow
from kernels import FOLDERS, ROOT, module_name

PAGES = {page: page.read_text(encoding="utf-8") for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
# Every block of these is run. Elsewhere, shell commands may need the reader's own files.
WHOLE = ("README.md", "tutorial.md", "bookings.md")

matplotlib.use("agg")


def blocks(page):
    found = re.findall(r"^```(\w*)\n(.*?)^```", PAGES[page], re.DOTALL | re.MULTILINE)
    return [(language, code) for language, code in found if page.name in WHOLE or language == "python"]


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
        elif lines and all(words[:1] == ["make"] for words in lines):
            # These install and test the checkout, so only `.ci/run` runs them in earnest.
            for words in lines:
                subprocess.run([*words, "--dry-run"], cwd=ROOT, check=True)
        else:
            assert language == "sh"
            subprocess.run(["bash", "-ec", code], check=True)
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
