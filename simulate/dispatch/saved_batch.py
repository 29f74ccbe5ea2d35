"""Saves batches as instances, on which `solve` meets the problem that the dispatcher met."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path

from fleetform.errors import InputError
from fleetform.instances import write_instance
from fleetform.instances.folder import SETTINGS_FILE, discard_instance
from fleetform.jit import Ints
from fleetform.simulate.dispatch.snapshot import Snapshot
from fleetform.simulate.fleet.view import FleetView
from fleetform.writing import PathLike

# This line of its instance.toml tells a saved batch from an instance of the user's that has such a name.
_MARK = b"# A batch that a simulation has saved.\n"


def save_batch(folders: Mapping[int, PathLike], force: bool, number: int, view: FleetView, requests: Ints) -> None:
    """Write this batch to its folder, if it has one."""
    if number in folders:
        write_instance(Snapshot(view, requests).instance, folders[number], force=force)
        with Path(folders[number], SETTINGS_FILE).open("ab") as settings:
            settings.write(_MARK)


def discard_saved_batches(folder: Path, kept: Collection[Path]) -> None:
    """Remove the batches that simulations have saved in this folder, but for the `kept` ones."""
    for settings in folder.glob(f"batch-*/{SETTINGS_FILE}"):
        if settings.parent not in kept and _MARK in settings.read_bytes():
            with suppress(InputError):  # A batch that is an input of this run stays.
                discard_instance(settings.parent)
