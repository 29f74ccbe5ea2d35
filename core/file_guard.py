"""Keeps a run's outputs apart from its inputs, and from each other.

Within `guarding_files`, every file that is read is noted, and each output is reserved before the work begins.
Whichever of the two comes second is refused, so a file that only another file names is as safe as an argument.
"""

import os
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from fleetform.context import holding
from fleetform.errors import InputError


@dataclass
class _Files:
    inputs: set[Path] = field(default_factory=set)
    outputs: set[Path] = field(default_factory=set)


_current: ContextVar[_Files | None] = ContextVar("files", default=None)


@contextmanager
def guarding_files() -> Iterator[None]:
    """Guard the files of one run. A run within another is part of that one."""
    with holding(_current, _current.get() or _Files()):
        yield


def reading_own_output() -> AbstractContextManager[None]:
    """What is read within is no input: an earlier run wrote it where this run goes on."""
    return holding(_current, None)


def note_input(path: Path) -> None:
    files = _current.get()
    if files and path not in files.inputs:
        files.inputs.add(path)
        for output in files.outputs:
            _require_different(path, output)


def require_no_input(output: Path) -> None:
    if files := _current.get():
        for path in files.inputs:
            _require_different(path, output)


def reserve(outputs: Iterable[Path]) -> None:
    """Reserve all the files that one output may write or remove."""
    files = _current.get()
    if not files:
        return
    wanted = set(outputs)
    for taken in map(_place_of, files.outputs):
        for output in wanted:
            place = _place_of(output)
            if place.is_relative_to(taken) or taken.is_relative_to(place):
                raise InputError(f"{output}: another output of this run needs this place. Give each its own.")
    files.outputs |= wanted


def is_reserved(output: Path) -> bool:
    files = _current.get()
    return files is not None and output in files.outputs


def _place_of(output: Path) -> Path:
    """An output takes the place of a link of its name, and not of the file to which that link leads."""
    return Path(os.path.normcase(os.path.realpath(output.parent)), output.name)


def _require_different(read: Path, output: Path) -> None:
    if os.path.exists(read) and os.path.exists(output) and read.samefile(output):
        also = "" if read == output else f" (as {read})"
        raise InputError(f"{output} is an input of this run{also}, and is never replaced. Write to another place.")
