"""The docstrings describe every public argument, field and result, their examples run, and the reference builds."""

import dataclasses
import doctest
import inspect
import re
import subprocess
import sys
from functools import cached_property
from importlib import import_module
from pathlib import Path

import pytest
from release import surface

from fleetform import Instance, formulations, solve
from fleetform.instances.service import SERVICE_KEYS
from fleetform.reading.options import OPTIONS
from fleetform.simulate import simulate, size_fleet, sweep

ROOT = Path(__file__).parent.parent
PACKAGES = list(surface.names_in(ROOT / "docs/python.md"))


def parameters(function):
    return [name for name in inspect.signature(function).parameters if name != "self"]


def fields(cls):
    if dataclasses.is_dataclass(cls):
        return [field.name for field in dataclasses.fields(cls)]
    return list(getattr(cls, "_fields", ()))


def members(cls):
    """Its public methods and properties."""
    kinds = (property, cached_property)
    found = inspect.getmembers(cls, lambda member: inspect.isfunction(member) or isinstance(member, kinds))
    return {name: member for name, member in found if not name.startswith("_") and name != "internal"}


def exported(package):
    """By the name under which the package's page has it."""
    module = import_module(package)
    things = {name: getattr(module, name) for name in module.__all__}
    for name, thing in list(things.items()):
        if inspect.isclass(thing):
            things |= {f"{name}.{member}": value for member, value in members(thing).items()}
    return things


PUBLIC = {name: thing for package in PACKAGES for name, thing in exported(package).items()}
FUNCTIONS = [name for name, thing in PUBLIC.items() if inspect.isfunction(thing)]
CLASSES = [name for name, thing in PUBLIC.items() if inspect.isclass(thing) and not issubclass(thing, Exception)]
WITH_EXAMPLES = [name for name, thing in PUBLIC.items() if ">>>" in (thing.__doc__ or "")]
# What each `**` parameter takes, from the code that it is passed to.
KEYWORDS = {
    "read_network": set(OPTIONS),
    "read_instance": set(OPTIONS),
    "convert": {*OPTIONS, *SERVICE_KEYS, "capacity", "vehicles", "fixed_cost", "cost_per_km", "cost_per_hour"},
    "Instance.replace": set(parameters(Instance)),
    "Instance.override": set(SERVICE_KEYS),
    "solve_file": set(parameters(solve)) - {"instance", "progress"},
    "study": set(parameters(sweep)) - {"path"},
    "size_fleet": set(parameters(simulate)) - set(parameters(size_fleet)),
}


def section(name, title):
    found = re.search(rf"^{title}:\n((?: +.*\n|\n)+)", inspect.cleandoc(PUBLIC[name].__doc__) + "\n", re.MULTILINE)
    return found[1] if found else ""


def entries(name, title):
    """The names that a section describes. An entry may have several, with indices, as in "served, ride[r]: ..."."""
    heads = re.findall(r"^    (\S[^:\n]*): \S", section(name, title), re.MULTILINE)
    return [word for head in heads for word in re.findall(r"\w+", re.sub(r"\[.*?\]", "", head))]


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_a_docstring_of_its_own(name):
    text = PUBLIC[name].__doc__
    assert text
    assert not text.startswith(f"{name}("), "This is the one that Python makes up for a record."


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_exactly_its_arguments(name):
    """But `progress` means the same everywhere, and need only be described for `solve`."""
    described = entries(name, "Args")
    if name != "solve" and "progress" not in described:
        described += {"progress"} & set(parameters(PUBLIC[name]))
    assert sorted(described) == sorted(parameters(PUBLIC[name]))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_exactly_the_keywords_that_it_passes_on(name):
    kinds = [parameter.kind for parameter in inspect.signature(PUBLIC[name]).parameters.values()]
    taken = KEYWORDS[name] if inspect.Parameter.VAR_KEYWORD in kinds else set()
    described = set(entries(name, "Keyword Args"))
    mentioned = set(re.findall(r"`(\w+)`", section(name, "Args").partition("    **")[2]))
    assert described <= taken
    assert taken <= described | mentioned


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_says_what_it_returns(name):
    returns_something = inspect.signature(PUBLIC[name]).return_annotation not in (None, "None")
    assert bool(section(name, "Returns").strip()) == returns_something


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_describes_exactly_its_fields_or_arguments(name):
    expected = [] if name in surface.HANDED_OUT else fields(PUBLIC[name]) or parameters(PUBLIC[name])
    assert sorted(entries(name, "Attributes") + entries(name, "Args")) == sorted(expected)


@pytest.mark.parametrize("name", [name for name in formulations.__all__ if name in FUNCTIONS])
def test_a_block_lists_exactly_its_components_and_has_each_constraint_in_its_programme(name):
    blocks = surface.example_blocks() | {"three_index_routing": formulations.three_index_routing([], {}, {})}
    components = {part.local_name: part for part in blocks[name].component_objects(descend_into=False)}
    assert sorted(entries(name, "Components")) == sorted(components)
    programme = "".join(re.findall(r"```text\n(.*?)```", PUBLIC[name].__doc__, re.DOTALL))
    constraints = {own for own, part in components.items() if part.ctype.__name__ == "Constraint"}
    assert set(re.findall(r"  \(([a-z_]+)\)", programme)) == constraints | {"cost"}


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_an_example_runs_as_shown(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert outcome.attempted
    assert not outcome.failed, "".join(report)


@pytest.mark.slow
def test_the_reference_has_every_public_name_and_nothing_internal(tmp_path):
    built = subprocess.run([sys.executable, ROOT / "docs/build_api.py", tmp_path], capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    pages = {package: tmp_path / f"{package.replace('.', '/')}.html" for package in PACKAGES}
    assert set(tmp_path.rglob("*.html")) == {*pages.values(), tmp_path / "index.html"}

    for package, page in pages.items():
        things = exported(package)
        records = {name: fields(thing) for name, thing in things.items() if inspect.isclass(thing)}
        expected = {*things, *(f"{name}.{field}" for name in records for field in records[name])}
        html = page.read_text(encoding="utf-8")
        shown = set(re.findall(r'<a class="headerlink" href="#([\w.]+)"', html))
        assert {name for name in shown if not name.endswith(".__init__")} == expected
        assert "Batch.__init__" not in shown
        assert "```" not in html
        text = re.sub(r"<[^>]*>", "", html)
        assert set(re.findall(r"\b(fleetform(?:\.[a-z_]+)+)\.[A-Z]", text)) <= set(PACKAGES)
    assert not re.search(r"\.internal\b|Batch\.__init__", (tmp_path / "search.js").read_text(encoding="utf-8"))
