"""Writes a model to an .lp or .mps file."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.label import TextLabeler

from fleetform.errors import InputError
from fleetform.solving.solvers.adapters.base import quiet_pyomo
from fleetform.writing import PathLike, require_writable, staging

_LONGEST_LABEL = 200


def model_file(wanted: PathLike | None) -> Path | None:
    """The path for a model, once it is known that one can be written there."""
    if wanted is None:
        return None
    path = Path(wanted)
    if path.suffix.lower() not in (".lp", ".mps"):
        raise InputError(f"{path}: a model file must end in .lp or .mps.")
    require_writable(path.parent, [path.name], force=True)
    return path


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
    """`notes` become comments at the head of the file."""
    with staging(path.parent) as scratch, quiet_pyomo:
        suffix = path.suffix.lower()[1:]
        options: dict[str, Any] = {"labeler": _DistinctLabels()}
        if suffix == "mps":
            # CBC and GLPK cannot read the section that states the sense, and minimise without it.
            sense = next(model.component_data_objects(pyo.Objective, active=True), None)
            options["skip_objective_sense"] = sense is not None and sense.sense == pyo.minimize
        model.write(str(scratch / path.name), format=suffix, io_options=options)
        if notes:
            mark = "*" if suffix == "mps" else "\\"
            head = "".join(f"{mark} {note}\n" for note in notes).encode("ascii", "backslashreplace")
            (scratch / path.name).write_bytes(head + (scratch / path.name).read_bytes())
        os.replace(scratch / path.name, path)
