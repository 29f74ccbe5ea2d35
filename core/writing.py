"""Writes files without losing any. This is the rule for every output:

- An input is never replaced. `file_guard.py` knows which files those are.
- Nothing is replaced without `force`.
- `force` covers a file that the user has named, and in a folder the files that fleetform wrote there.
- A folder may not tell who wrote a file that is in the way. That file is kept under another name.
"""

import logging
import os
import sys
import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from fleetform.csv_text import csv_text
from fleetform.errors import InputError
from fleetform.file_guard import require_no_input, reserve

_log = logging.getLogger("fleetform")

PathLike = str | os.PathLike[str]

_SCRATCH = ".writing-"


class Earlier(NamedTuple):
    """By name: the files that fleetform has `written` to a folder, and the `doubtful` ones, which it may have."""

    written: Collection[str] = ()
    doubtful: Collection[str] = ()


def cache_folder() -> Path:
    """Return the folder for what only saves time. It may be deleted at any moment."""
    if own := os.environ.get("FLEETFORM_CACHE"):
        return Path(own)
    usual = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return Path(usual or os.path.expanduser("~/.cache")) / "fleetform"


def format_fault(content: Mapping[str, Any], *known: int) -> str | None:
    """Say why a file's format version cannot be read, if so."""
    version = content.get("format", known[0])
    if isinstance(version, bool) or not isinstance(version, int | float):
        return f"format must be a number, such as {known[0]}, not {version!r}."
    if version not in known:
        return f"format {version} is unknown. This fleetform reads format {' and '.join(map(str, known))}; upgrade it."
    return None


def require_writable(folder: Path, names: Iterable[str], force: bool, earlier: Earlier | None = None) -> None:
    """Fail if the rule forbids writing these files, or they could not be written.

    `earlier` is what the folder holds of an output that is replaced as a whole. Without it, the user named each file.
    """
    nearest = next(place for place in [folder, *folder.absolute().parents] if os.path.lexists(place))
    if not nearest.is_dir():
        raise InputError(f"{nearest}: this is a file, and a folder is needed. Choose another place.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest}: no permission to write here. Choose another place.")
    touched = [*names, *(earlier.written if earlier else ())]
    in_the_way = [folder / name for name in touched if os.path.lexists(folder / name)]
    # The faults that --force does not mend come first, so that it is never advised in vain.
    for path in in_the_way:
        require_no_input(path)
    for path in in_the_way:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder, and a file is needed. Choose another place.")
        if earlier is not None and path.name not in (*earlier.written, *earlier.doubtful):
            raise InputError(
                f"{path} is in the way, and is no part of an earlier output that this one may replace. "
                "Move the file, or choose another folder."
            )
    if in_the_way and not force:
        raise InputError(f"{in_the_way[0]} exists. Choose another place, or pass --force to replace it.")


def claim(folder: Path, names: Collection[str], force: bool, earlier: Earlier | None = None) -> None:
    """Require that an output can be written, and reserve its files. Call this once for each, before the work."""
    require_writable(folder, names, force, earlier)
    reserve(folder / name for name in [*names, *(earlier.written if earlier else ())])


def left_behind(folder: Path, name: str) -> list[Path]:
    """Return the scratch folders with this file, which a kill has left."""
    return [half.parent for half in folder.glob(f"{_SCRATCH}*/{name}")]


def set_aside(path: Path) -> None:
    endings = (".old" if number == 1 else f".old{number}" for number in count(1))
    kept = next(name for ending in endings if not os.path.lexists(name := f"{path}{ending}"))
    os.rename(path, kept)
    _log.warning("%s is in the way, and may be a file of your own. It is kept as %s.", path, kept)


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """Make a scratch folder inside `folder`, from which finished files can be renamed into place."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=folder) as scratch:
            yield Path(scratch)
    except OSError as error:
        raise InputError(f"{folder}: cannot write here ({error.strerror}).") from None


def write_folder(
    folder: Path, files: Mapping[str, pd.DataFrame | str | bytes | None], force: bool, earlier: Earlier | None = None
) -> None:
    """Write all the files, or none, in the place of the `earlier` ones. A content of None keeps that name free.

    The last file marks the folder as complete: it is the first to go and the last to arrive.
    """
    require_writable(folder, files, force, earlier)
    written = files if earlier is None else earlier.written
    with staging(folder) as scratch:
        for name, content in files.items():
            if isinstance(content, str):
                (scratch / name).write_text(content, encoding="utf-8")
            elif isinstance(content, bytes):
                (scratch / name).write_bytes(content)
            elif content is not None:
                with (scratch / name).open("w", encoding="utf-8", newline="") as file:
                    file.writelines(csv_text(content))
        for name in [*reversed(list(files)), *written]:
            if name in written:
                (folder / name).unlink(missing_ok=True)
            elif os.path.lexists(folder / name):
                set_aside(folder / name)
        for name, content in files.items():
            if content is not None:
                os.replace(scratch / name, folder / name)
