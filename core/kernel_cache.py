"""Keeps compiled kernels on disk under a digest of all the kernels' sources.

Numba's own cache notices a change only to the file that defines a kernel. But a kernel holds the code of those that
it calls, and the constants and record types that it names, from whatever file. After an upgrade it would run the old
ones. So the digest is part of each cached file's name, and a file of other sources is never opened.
"""

import hashlib
import re
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache

# Besides the top package, these may have kernels. An editable install keeps each in a place of its own.
_PACKAGES = ("network", "instances", "routing", "solutions", "formulations", "heuristics", "solving", "simulate")
_DEFINES_KERNEL = re.compile(rb"^@(kernel|inline|pasted|anywhere)\b", re.MULTILINE)
_IMPORTED_MODULE = re.compile(rb"^from (fleetform[\w.]*) import", re.MULTILINE)


def kernel_sources() -> dict[str, bytes]:
    """By module: the text of each file that defines a kernel, and of each that such a file imports from."""
    texts = {name: path.read_bytes() for name, path in _module_files().items()}
    defining = {name for name, text in texts.items() if _DEFINES_KERNEL.search(text)}
    imported = {module.decode() for name in defining for module in _IMPORTED_MODULE.findall(texts[name])}
    return {name: texts[name] for name in sorted(defining | imported) if name in texts}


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


class _NamedByDigest(CompileResultCacheImpl):  # type: ignore[misc]
    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        # Numba would also load kernels without bounds checks when asked for those, and the other way round.
        checks = "-checked" if numba.config.BOUNDSCHECK else ""
        return f"{super().get_filename_base(fullname, abiflags)}.{sources_digest()}{checks}"


class KernelCache(FunctionCache):  # type: ignore[misc]
    _impl_class = _NamedByDigest

    def save_overload(self, signature: Any, compiled: Any) -> None:
        _remove_outdated(Path(self.cache_path))
        super().save_overload(signature, compiled)


class _NamedAsInner(_NamedByDigest):
    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return super().get_filename_base(fullname, abiflags) + "-inner"


class InnerKernelCache(KernelCache):
    """For the form of a kernel that only other kernels can call."""

    _impl_class = _NamedAsInner


@cache
def _remove_outdated(folder: Path) -> None:
    """No installer knows of the cached kernels, so those of other sources would pile up."""
    for path in folder.glob("*.nb[ic]"):
        if sources_digest() not in path.name:
            with suppress(OSError):
                path.unlink()
