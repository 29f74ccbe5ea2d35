"""Keeps compiled kernels on disk, in a folder for each module, named by a digest of the code that they are made of.

Numba's own cache will not do:

- It notices a change only to the file that defines a kernel. But a kernel holds the code of those that it calls, and
  the constants and record types that it names, from whatever file. After an upgrade it would run the old ones.
- It fails where it cannot write, even if all that it needs is there to read.
- It numbers a kernel's forms in an index, so two processes that compile at once can give theirs the same number.
  Here each form has a file of its own, which appears whole or not at all.
"""

import ast
import hashlib
import json
import os
import pickle
import re
import shutil
import sys
import time
import uuid
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from fleetform.writing import cache_folder

# Besides the top package, these may have kernels. An editable install keeps each in a place of its own.
_PACKAGES = ("jit", "network", "instances", "routing", "solutions", "formulations", "heuristics", "solving", "simulate")
_DEFINES_KERNEL = re.compile(rb"^@(kernel|scalar|inline|pasted|anywhere)\b", re.MULTILINE)
_IMPORTED_MODULE = re.compile(rb"^from (fleetform[\w.]*) import", re.MULTILINE)
_TOP = Path(__file__).parent.parent
_BESIDE_THE_SOURCE = _TOP / "__pycache__"
_PREFIX = "fleetform-kernels-"
_DIGESTS = "digests"
_ALL_MODULES = "fleetform"
# A folder that several installations share keeps the kernels of other sources for so long.
_SHARED_SECONDS = 30 * 86_400


def kernel_sources() -> dict[str, bytes]:
    """Read, by module, each file that defines a kernel, and each that such a file imports from."""
    texts = {name: path.read_bytes() for name, path in _module_files().items()}
    defining = {name for name, text in texts.items() if _DEFINES_KERNEL.search(text)}
    imported = {module.decode() for name in defining for module in _IMPORTED_MODULE.findall(texts[name])}
    return {name: texts[name] for name in sorted(defining | imported | {"fleetform.jit.compiler"}) if name in texts}


def _module_files() -> dict[str, Path]:
    files = {f"fleetform.{path.stem}": path for path in _TOP.glob("*.py")}
    for package in _PACKAGES:
        spec = find_spec(f"fleetform.{package}")
        if spec is None or spec.origin is None:
            continue
        folder = Path(spec.origin).parent
        for path in folder.rglob("*.py"):
            name = ".".join([spec.name, *path.relative_to(folder).with_suffix("").parts])
            files[name.removesuffix(".__init__")] = path
    return files


@cache
def digests() -> dict[str, str]:
    """Digest, by module, the code that its kernels are made of. Comments and docstrings do not count."""
    texts = kernel_sources()
    # To parse them takes longer than a small solve, so the answer is kept under a digest of the plain texts.
    of_texts = _digest(repr(texts))
    if known := _read(of_texts, _DIGESTS):
        return dict(json.loads(known))
    trees = {name: ast.parse(text) for name, text in texts.items()}
    code = {name: _digest(_without_docstrings(tree)) for name, tree in trees.items()}
    imports = {name: _imported_by(tree) & trees.keys() for name, tree in trees.items()}
    found = {name: _digest(repr([(other, code[other]) for other in _reached(name, imports)])) for name in trees}
    found[_ALL_MODULES] = _digest(repr(code))
    _remove_outdated({of_texts, *found.values()})
    _write(of_texts, _DIGESTS, json.dumps(found).encode())
    return found


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _imported_by(tree: ast.Module) -> set[str]:
    """Return the modules that it imports from, and the names that it takes, since those may be modules too."""
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    return {f"{node.module}{end}" for node in imports for name in node.names for end in ("", f".{name.name}")}


def _reached(module: str, imports: dict[str, set[str]]) -> list[str]:
    reached = {module}
    while further := set().union(*(imports[name] for name in reached)) - reached:
        reached |= further
    return sorted(reached)


def _without_docstrings(tree: ast.Module) -> str:
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node) is not None:
            del node.body[0]
    return ast.dump(tree)


@cache
def _places() -> list[Path]:
    """List the folders in which kernels are looked for. They are written to the first that allows it."""
    chosen = numba.config.CACHE_DIR
    return [Path(chosen).absolute()] if chosen else [_BESIDE_THE_SOURCE, cache_folder()]


@cache
def writable_folder() -> Path | None:
    """Find the folder for new kernels. Without one, each process compiles for itself."""
    for place in _places():
        with suppress(OSError):
            place.mkdir(parents=True, exist_ok=True)
            if os.access(place, os.W_OK):
                return place
    return None


def _remove_outdated(current: set[str]) -> None:
    """Remove the kernels of other sources. No installer knows of them, so they would pile up."""
    place = writable_folder()
    for folder in place.glob(f"{_PREFIX}*") if place else ():
        with suppress(OSError):
            may_be_in_use = place != _BESIDE_THE_SOURCE and time.time() - folder.stat().st_mtime < _SHARED_SECONDS
            if folder.name.removeprefix(_PREFIX) not in current and not may_be_in_use:
                shutil.rmtree(folder)


def _file_name(name: str, form: object) -> str:
    """Name a file after the processor, the compiler and the bounds checks too, since its code needs the same."""
    machine = numba.core.registry.cpu_target.target_context.codegen().magic_tuple()
    key = (form, machine, sys.version_info[:2], numba.__version__, bool(numba.config.BOUNDSCHECK))
    return f"{name}.{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}.nbc"


def fetch(name: str, form: object, module: str = _ALL_MODULES) -> bytes | None:
    """Read what was stored under this name and form, unless it is missing, damaged, or of other code."""
    digest = digests().get(module)
    return _read(digest, _file_name(name, form)) if digest else None


def store(name: str, form: object, content: bytes, module: str = _ALL_MODULES) -> None:
    if digest := digests().get(module):
        _write(digest, _file_name(name, form), content)


def _read(digest: str, file_name: str) -> bytes | None:
    for place in _places():
        with suppress(OSError):
            content = (place / f"{_PREFIX}{digest}" / file_name).read_bytes()
            if content[:4] == _checksum(content[4:]):
                return content[4:]
    return None


def _write(digest: str, file_name: str, content: bytes) -> None:
    """Write a file whole or not at all. A failure, as on a full disk, only costs later runs time."""
    if place := writable_folder():
        folder = place / f"{_PREFIX}{digest}"
        draft = folder / f"{uuid.uuid4().hex}.draft"
        with suppress(OSError):
            try:
                folder.mkdir(exist_ok=True)
                draft.write_bytes(_checksum(content) + content)
                draft.replace(folder / file_name)
            finally:
                draft.unlink(missing_ok=True)


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content, 1).to_bytes(4)


class KernelCache(NullCache):  # type: ignore[misc]
    """The compiled forms of one kernel, by the types of their arguments."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module = function.__module__
        self._name = f"{function.__module__}.{function.__qualname__}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        content = fetch(self._name, str(signature), self._module)
        form = content and CompileResult._rebuild(context, *pickle.loads(content))  # noqa: SLF001
        # Two named tuples of one name and the same types print alike.
        return form if form and form.signature.args == tuple(signature) else None

    def save_overload(self, signature: Any, form: Any) -> None:
        store(self._name, str(signature), dumps(form._reduce()), self._module)  # noqa: SLF001
