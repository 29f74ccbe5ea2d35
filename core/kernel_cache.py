"""Keeps compiled kernels on disk, in a folder named by a digest of all the kernels' sources.

Numba's own cache will not do:

- It notices a change only to the file that defines a kernel. But a kernel holds the code of those that it calls, and
  the constants and record types that it names, from whatever file. After an upgrade it would run the old ones.
- It fails where it cannot write, even if all that it needs is there to read.
- It numbers a kernel's forms in an index, so two processes that compile at once can give theirs the same number.
  Here each form has a file of its own, which appears whole or not at all.
"""

import hashlib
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
_PACKAGES = ("network", "instances", "routing", "solutions", "formulations", "heuristics", "solving", "simulate")
_DEFINES_KERNEL = re.compile(rb"^@(kernel|inline|pasted|anywhere)\b", re.MULTILINE)
_IMPORTED_MODULE = re.compile(rb"^from (fleetform[\w.]*) import", re.MULTILINE)
_BESIDE_THE_SOURCE = Path(__file__).parent / "__pycache__"
# A folder that several installations share keeps the kernels of other sources for so long.
_SHARED_SECONDS = 30 * 86_400


def kernel_sources() -> dict[str, bytes]:
    """By module: the text of each file that defines a kernel, and of each that such a file imports from."""
    texts = {name: path.read_bytes() for name, path in _module_files().items()}
    defining = {name for name, text in texts.items() if _DEFINES_KERNEL.search(text)}
    imported = {module.decode() for name in defining for module in _IMPORTED_MODULE.findall(texts[name])}
    return {name: texts[name] for name in sorted(defining | imported | {"fleetform.compiler"}) if name in texts}


def _module_files() -> dict[str, Path]:
    files = {f"fleetform.{path.stem}": path for path in Path(__file__).parent.glob("*.py")}
    for package in _PACKAGES:
        spec = find_spec(f"fleetform.{package}")
        if spec is None or spec.origin is None:
            continue
        folder = Path(spec.origin).parent
        for path in folder.rglob("*.py"):
            files[".".join([spec.name, *path.relative_to(folder).with_suffix("").parts])] = path
    return files


@cache
def sources_digest() -> str:
    digest = hashlib.sha256()
    for name, text in kernel_sources().items():
        digest.update(name.encode() + b"\0" + text + b"\0")
    return digest.hexdigest()[:16]


@cache
def _folders() -> list[Path]:
    """Kernels are looked for in each, and written to the first that allows it."""
    chosen = numba.config.CACHE_DIR
    places = [Path(chosen).absolute()] if chosen else [_BESIDE_THE_SOURCE, cache_folder()]
    return [place / f"fleetform-kernels-{sources_digest()}" for place in places]


@cache
def writable_folder() -> Path | None:
    """None if there is none. Each process then compiles for itself."""
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                _remove_outdated(folder)
                return folder
    return None


def _remove_outdated(folder: Path) -> None:
    """No installer knows of the cached kernels, so those of other sources would pile up."""
    is_shared = folder.parent != _BESIDE_THE_SOURCE
    for other in set(folder.parent.glob("fleetform-kernels-*")) - {folder}:
        with suppress(OSError):
            if not is_shared or time.time() - other.stat().st_mtime > _SHARED_SECONDS:
                shutil.rmtree(other)


def _file_name(name: str, form: object) -> str:
    """Code is of use only on the same kind of processor, with the same compiler and the same bounds checks."""
    machine = numba.core.registry.cpu_target.target_context.codegen().magic_tuple()
    key = (form, machine, sys.version_info[:2], numba.__version__, bool(numba.config.BOUNDSCHECK))
    return f"{name}.{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}.nbc"


def fetch(name: str, form: object) -> bytes | None:
    """What was stored under this name and form, unless it is missing or damaged."""
    for folder in _folders():
        with suppress(OSError):
            content = (folder / _file_name(name, form)).read_bytes()
            if content[:4] == _checksum(content[4:]):
                return content[4:]
    return None


def store(name: str, form: object, content: bytes) -> None:
    """A failure, as on a full disk, only costs later runs time."""
    if folder := writable_folder():
        draft = folder / f"{uuid.uuid4().hex}.draft"
        with suppress(OSError):
            try:
                draft.write_bytes(_checksum(content) + content)
                draft.replace(folder / _file_name(name, form))
            finally:
                draft.unlink(missing_ok=True)


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content, 1).to_bytes(4)


class KernelCache(NullCache):  # type: ignore[misc]
    """The compiled forms of one kernel, by the types of their arguments."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        content = fetch(self._name, str(signature))
        form = content and CompileResult._rebuild(context, *pickle.loads(content))  # noqa: SLF001
        # Two named tuples of one name and the same types print alike.
        return form if form and form.signature.args == tuple(signature) else None

    def save_overload(self, signature: Any, form: Any) -> None:
        store(self._name, str(signature), dumps(form._reduce()))  # noqa: SLF001
