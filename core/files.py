"""Reading text however it was saved, and writing files without losing any."""

import codecs
import logging
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from fleetform.errors import InputError

PathLike = str | os.PathLike[str]

_log = logging.getLogger("fleetform")

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]


def read_text(path: Path) -> str:
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    try:
        text = _decode(data, path)
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. Save it as plain text in UTF-8.")
    return text


def read_lines(path: Path) -> Iterator[str]:
    """The lines of a file of numbers that may be too large to hold."""
    try:
        with path.open("rb") as file:
            start = file.read(4)
        encoding = next((encoding for mark, encoding in _MARKS if start.startswith(mark)), "utf-8")
        with path.open(encoding=encoding, errors="replace") as text:
            yield from text
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None


def _decode(data: bytes, path: Path) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if data[:2].count(0) == 1:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        text = data.decode("cp1252")
    if "\0" not in text:
        _log.warning("%s is not UTF-8, so it is read as Windows-1252. If ids look wrong, save it as UTF-8.", path)
    return text


def format_fault(content: Mapping[str, Any], known: int) -> str | None:
    """Why a file's format version cannot be read, if so."""
    version = content.get("format", known)
    if isinstance(version, bool) or not isinstance(version, int | float):
        return f"format must be a number, such as {known}, not {version!r}."
    return (
        None if version == known else f"format {version} is unknown. This fleetform reads format {known}; upgrade it."
    )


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


def write_folder(folder: Path, files: Mapping[str, pd.DataFrame | str | None], force: bool) -> None:
    """Write all the files, or none. A file whose content is None is removed.

    The last file marks the folder as complete: it is the first to go and the last to arrive.
    """
    require_writable(folder, files, force)
    with staging(folder) as scratch:
        for name, content in files.items():
            if isinstance(content, str):
                (scratch / name).write_text(content, encoding="utf-8")
            elif content is not None:
                content.to_csv(scratch / name, index=False, lineterminator="\n", float_format=_number_text)
        for name in reversed(list(files)):
            (folder / name).unlink(missing_ok=True)
        for name, content in files.items():
            if content is not None:
                os.replace(scratch / name, folder / name)


def _number_text(number: Any) -> str:
    return repr(float(number)).removesuffix(".0")
