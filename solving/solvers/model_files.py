"""Writes a model to an .lp or .mps file."""

import os
import re
import shutil
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.label import TextLabeler

from fleetform.errors import InputError
from fleetform.file_guard import is_reserved
from fleetform.solving.solvers.adapters.base import quiet_pyomo
from fleetform.solving.solvers.units import in_its_own_unit
from fleetform.writing import PathLike, claim, require_writable, set_aside, staging

_LONGEST_LABEL = 200
# The last of the comments at the head of a file, by which a later run knows that it may replace the file.
_MARK = "Written by fleetform."
_BY_PYOMO = re.compile(r"Source Pyomo model|Pyomo MPS Writer")


def claim_model_file(path: Path, force: bool) -> None:
    """Reserve a model's file for a command, which may replace it with --force."""
    _require_ending(path)
    claim(path.parent, [path.name], force)


def model_file(wanted: PathLike | None) -> Path | None:
    """Return the path for a model, once it is known that one can be written there.

    A Python call has no `force`, so it replaces only a model that fleetform wrote. A release did not mark its models,
    so one that Pyomo wrote for whomever is set aside.
    """
    if wanted is None:
        return None
    path = Path(wanted)
    _require_ending(path)
    require_writable(path.parent, [path.name], force=True)
    if path.exists() and not is_reserved(path):
        with path.open("rb") as file:
            comments = takewhile(lambda line: line.startswith((b"\\", b"*")), file)
            head = b"".join(comments).decode(errors="replace")
        if _MARK in head:
            return path
        if not _BY_PYOMO.search(head):
            raise InputError(f"{path} exists, and is no model that fleetform wrote. Move it, or choose another name.")
        set_aside(path)
    return path


def _require_ending(path: Path) -> None:
    if path.suffix.lower() not in (".lp", ".mps"):
        raise InputError(f"{path}: a model file must end in .lp or .mps.")


class _DistinctLabels:
    """Pyomo's readable names, which are the same for the ids "a-b" and "a_b". A later one gets a number."""

    def __init__(self) -> None:
        self._label_of = TextLabeler()
        self._taken: dict[str, int] = {}  # by label: the id of its component
        self._last_number: dict[str, int] = {}

    def __call__(self, component: Any) -> str:
        # A file's readers take ASCII names of up to 255 characters, to which Pyomo adds a few.
        stem = label = re.sub(r"[^!-~]", "_", self._label_of(component))[:_LONGEST_LABEL]
        number = self._last_number.get(stem, 1)
        while self._taken.setdefault(label, id(component)) != id(component):
            number += 1
            label = f"{stem}_{number}"
        self._last_number[stem] = number
        return label


def save_model(model: Any, path: Path, notes: Sequence[str] = ()) -> None:
    """Write the model, with the `notes` as comments at the head of the file."""
    with staging(path.parent) as scratch, quiet_pyomo, in_its_own_unit(model):
        suffix = path.suffix.lower()[1:]
        options: dict[str, Any] = {"labeler": _DistinctLabels()}
        if suffix == "mps":
            # CBC and GLPK cannot read the section that states the sense, and minimise without it.
            sense = next(model.component_data_objects(pyo.Objective, active=True), None)
            options["skip_objective_sense"] = sense is not None and sense.sense == pyo.minimize
        body = scratch / f"{path.name}.body"
        model.write(str(body), format=suffix, io_options=options)
        comment = "*" if suffix == "mps" else "\\"
        head = "".join(f"{comment} {note}\n" for note in [*notes, _MARK]).encode("ascii", "backslashreplace")
        with (scratch / path.name).open("wb") as file, body.open("rb") as written:
            file.write(head)
            shutil.copyfileobj(written, file)
        os.replace(scratch / path.name, path)
