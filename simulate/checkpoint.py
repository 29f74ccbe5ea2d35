"""A simulation's state on disk: arrays by name in a NumPy archive, with JSON for the rest, and never a pickle."""

import json
import logging
import os
import shutil
import time
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fleetform.errors import InputError
from fleetform.instances import Instance
from fleetform.instances.digest import instance_digest
from fleetform.simulate.checkpoint_format import FORMAT, Saved, to_disk
from fleetform.solutions.result import as_json_types
from fleetform.writing import Earlier, claim, format_fault, left_behind, require_writable, staging

_log = logging.getLogger("fleetform")

FILE = "checkpoint.npz"

_EVERY_SECONDS = 3.0
# The state grows with the run, and saving it may take at most about this share of the time.
_MOST_SHARE = 0.02
# These change how a run is computed, not what it is.
_FREE_SETTINGS = ("threads", "time_limit", "skipped_rows")
# An archive begins with its mark, and has the name of its first member at this byte.
_ZIP = b"PK\x03\x04"
_NAME_AT = 30
_FIRST_MEMBER = b"header.npy"


class Checkpoint:
    def __init__(self, path: Path, instance: Instance, settings: Mapping[str, Any]) -> None:
        self._path = path
        self._instance = instance
        self._due = time.perf_counter() + _EVERY_SECONDS
        self._settings = {name: value for name, value in as_json_types(settings).items() if name not in _FREE_SETTINGS}

    @cached_property
    def _digest(self) -> str:
        return instance_digest(self._instance)

    def begin(self, resume: bool, force: bool) -> Saved | None:
        """Claim the checkpoint's file, and return the state to go on from, if there is one."""
        if self._path.is_file() and not resume and not force:
            raise InputError(
                f"{self._path}: a run was cut short here. Pass --resume to go on, or --force to start anew."
            )
        claim(self._path.parent, [self._path.name], force=True)
        if resume and not self._path.exists():
            _log.warning("%s: there is no checkpoint, so the run starts from its beginning.", self._path)
        return self._load() if resume and self._path.exists() else None

    def due(self) -> bool:
        return time.perf_counter() >= self._due

    def save(self, gather: Callable[[], Saved]) -> None:
        digest = self._digest
        started = time.perf_counter()
        state = gather()
        arrays = {name: to_disk(name, value) for name, value in state.items() if isinstance(value, np.ndarray)}
        values = {name: value for name, value in state.items() if name not in arrays}
        header = {"format": FORMAT, "instance": digest, "settings": self._settings, "values": values}
        encoded = json.dumps(header, default=lambda number: number.item()).encode()
        with staging(self._path.parent) as scratch:
            with (scratch / FILE).open("wb") as file:
                np.savez(file, header=np.frombuffer(encoded, dtype=np.uint8), **arrays)  # type: ignore[arg-type]
                file.flush()
                os.fsync(file.fileno())
            os.replace(scratch / FILE, self._path)
        self._due = time.perf_counter() + max(_EVERY_SECONDS, (time.perf_counter() - started) / _MOST_SHARE)

    def _load(self) -> Saved:
        try:
            with self._path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                state = {name: archive[name] for name in archive.files}
            header = json.loads(state.pop("header").tobytes())
            fault = format_fault(header, FORMAT)
            if not fault:
                digest = header["instance"]
                settings = dict(header["settings"])
                values = dict(header["values"])
        except Exception:  # A damaged archive fails in many ways.
            raise InputError(
                f"{self._path}: the checkpoint is damaged. Pass --force without --resume to start anew."
            ) from None
        if fault:
            raise InputError(f"{self._path}: {fault}")
        for name, value in settings.items():
            if self._settings.get(name, value) != value:
                raise InputError(
                    f"{self._path}: it was saved with {name} = {value}, not {self._settings[name]}. Use the same."
                )
        if digest != self._digest:
            raise InputError(f"{self._path}: it was saved for another instance, or this one has changed.")
        return state | values


def require_own_checkpoint(folder: Path) -> None:
    """Refuse a file that has a checkpoint's name and is none. The user has named only its folder."""
    path = folder / FILE
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(_NAME_AT + len(_FIRST_MEMBER))
        # A checkpoint that is cut short is still known by its start.
        is_own = _FIRST_MEMBER.startswith(start[_NAME_AT:]) and _ZIP.startswith(start[: len(_ZIP)])
        require_writable(folder, [FILE], True, Earlier([FILE] if is_own else []))


def discard(path: Path) -> None:
    """Remove a checkpoint, and any half of one that a kill left behind."""
    path.unlink(missing_ok=True)
    for scratch in left_behind(path.parent, FILE):
        shutil.rmtree(scratch, ignore_errors=True)
