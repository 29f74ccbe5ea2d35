"""Writes files without losing any."""

import os
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from fleetform.csv_text import csv_text
from fleetform.errors import InputError

PathLike = str | os.PathLike[str]


def cache_folder() -> Path:
    """For what only saves time. It may be deleted at any moment."""
    if own := os.environ.get("FLEETFORM_CACHE"):
        return Path(own)
    usual = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return Path(usual or os.path.expanduser("~/.cache")) / "fleetform"


def format_fault(content: Mapping[str, Any], *known: int) -> str | None:
    """Why a file's format version cannot be read, if so."""
    version = content.get("format", known[0])
    if isinstance(version, bool) or not isinstance(version, int | float):
        return f"format must be a number, such as {known[0]}, not {version!r}."
    if version not in known:
        return f"format {version} is unknown. This fleetform reads format {' and '.join(map(str, known))}; upgrade it."
    return None


def require_writable(folder: Path, names: Iterable[str], force: bool) -> None:
    """Fail, before any work is done, if these files could not be written or would replace others."""
    nearest = next(place for place in [folder, *folder.absolute().parents] if os.path.exists(place))
    if not nearest.is_dir():
        raise InputError(f"{nearest}: this is a file, and a folder is needed. Choose another place.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest}: no permission to write here. Choose another place.")
    for name in names:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name}: this is a folder, and a file is needed. Choose another place.")
        if (folder / name).exists() and not force:
            raise InputError(f"{folder / name} exists. Choose another place, or pass --force to replace it.")


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """A scratch folder inside `folder`, from which finished files can be renamed into place."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as scratch:
            yield Path(scratch)
    except OSError as error:
        raise InputError(f"{folder}: cannot write here ({error.strerror}).") from None


def write_folder(folder: Path, files: Mapping[str, pd.DataFrame | str | bytes | None], force: bool) -> None:
    """Write all the files, or none. A file whose content is None is removed.

    The last file marks the folder as complete: it is the first to go and the last to arrive.
    """
    require_writable(folder, files, force)
    with staging(folder) as scratch:
        for name, content in files.items():
            if isinstance(content, str):
                (scratch / name).write_text(content, encoding="utf-8")
            elif isinstance(content, bytes):
                (scratch / name).write_bytes(content)
            elif content is not None:
                with (scratch / name).open("w", encoding="utf-8", newline="") as file:
                    file.writelines(csv_text(content))
        for name in reversed(list(files)):
            (folder / name).unlink(missing_ok=True)
        for name, content in files.items():
            if content is not None:
                os.replace(scratch / name, folder / name)
