"""Writes the API reference, a page for each public package. Usage: python docs/build_api.py FOLDER"""

import argparse
import re
import warnings
from importlib import import_module
from pathlib import Path

from jinja2 import ChoiceLoader, DictLoader
from numpy.typing import ArrayLike
from pdoc import doc, docstrings, render

PACKAGES = (
    "fleetform",
    "fleetform.network",
    "fleetform.instances",
    "fleetform.formulations",
    "fleetform.heuristics",
    "fleetform.solving",
    "fleetform.simulate",
    "fleetform.report",
)
NOT_PUBLIC = ("Instance.internal", "Network.internal", "Batch.__init__", "Batch.internal")

# Wide enough for the programmes, whose constraints' names stand at the far right.
_STYLE = """
@media (min-width: 770px) { main, header { width: calc(70rem + var(--sidebar-width)); } }
.pdoc .docstring pre { font-size: 0.9rem; }
"""
# Python writes these for a named tuple's fields and constructor.
_MADE_UP = ("Alias for field number", "Create new instance of")
_DOT = r'(?:\.|</span><span class="o">\.</span><span class="n">)'
# Such as "fleetform.reading.tables." before a type's name, highlighted or not. No public package lies so deep.
_INTERNAL_MODULE = re.compile(rf"\bfleetform(?:{_DOT}[a-z_]+){{2,}}{_DOT}(?=[A-Z])")


def documented(package: str) -> doc.Module:
    """The package as pdoc sees it, with its public names and nothing else."""
    module = import_module(package)
    # pdoc looks only in a module's own dictionary, where the names that load on first use are not.
    vars(module).update({name: getattr(module, name) for name in module.__all__})
    page = doc.Module(module)
    page.submodules = []
    for function in page.functions:
        _shorten_array_types(function)
    for owner in page.classes:
        owner.own_members = [member for member in owner.members.values() if _is_shown(member)]
        for member in owner.own_members:
            if member.docstring.startswith(_MADE_UP):
                member.docstring = ""
        for method in owner.methods:
            _shorten_array_types(method)
    return page


def _shorten_array_types(function: doc.Function) -> None:
    """pdoc would spell out NumPy's alias, which takes five lines."""
    parameters = list(function.signature.parameters.values())
    for position, parameter in enumerate(parameters):
        if parameter.annotation == ArrayLike:
            parameters[position] = parameter.replace(annotation="ArrayLike")
        elif parameter.annotation == ArrayLike | None:
            parameters[position] = parameter.replace(annotation="ArrayLike | None")
    function.signature = function.signature.replace(parameters=parameters)


def _is_shown(member: doc.Doc[object]) -> bool:
    """Members from an internal base class count as the class's own. Those from Python's do not."""
    home, _ = member.taken_from
    return home.startswith("fleetform") and member.qualname not in NOT_PUBLIC


def build(folder: Path) -> None:
    # networkx's generic types exist only for type checkers. pdoc shows them as they are written, which will do.
    warnings.filterwarnings("ignore", "Error parsing type annotation .*(nx\\.|NetworkLike)")
    render.configure(docformat="google", show_source=False)
    assert render.env.loader
    render.env.loader = ChoiceLoader([DictLoader({"custom.css": _STYLE}), render.env.loader])
    docstrings.GOOGLE_LIST_SECTIONS.append("Components")
    pages = {package: documented(package) for package in PACKAGES}
    pages["fleetform"].submodules = [pages[package] for package in PACKAGES[1:]]
    files = {f"{name.replace('.', '/')}.html": render.html_module(page, pages) for name, page in pages.items()}
    files["index.html"] = render.html_index(pages)
    files["search.js"] = render.search_index(pages)
    for name, text in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(_INTERNAL_MODULE.sub("", text), encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Write the API reference.")
    parser.add_argument("folder", type=Path)
    build(parser.parse_args().folder)
