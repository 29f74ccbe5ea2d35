"""Keeps a network's travel times on disk, under a hash of its roads. A cache that fails only costs time."""

import hashlib
import logging
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fleetform.errors import InputError
from fleetform.jit import Records
from fleetform.network.travel.hub_building import build_hub_labels
from fleetform.network.travel.hubs import SPAN, HubLabels
from fleetform.network.travel.matrix import TravelMatrix, trees_into
from fleetform.progress import step
from fleetform.writing import cache_folder, staging

_log = logging.getLogger("fleetform")

T = TypeVar("T")

# Part of the hash, so that a file in another layout is never opened.
_FORMAT = 1
# A smaller matrix is made in a moment.
_LEAST_NODES = 2000
# Beyond this, the matrices that were used longest ago are removed.
_MOST_MATRIX_BYTES = 3 << 30


def cached_hub_labels(links: Records, nodes: int) -> HubLabels:
    digest = _digest(links, nodes)
    path = cache_folder() / f"labels-{digest[:32]}.npz"
    if labels := _kept(path, lambda: _read_labels(path, digest, nodes)):
        return labels
    step(f"Working out the travel times of {nodes:,} nodes. Later runs on this network start at once.")
    made = build_hub_labels(links, nodes)
    try:
        _keep(path, lambda draft: np.savez(draft, digest=digest, **made._asdict()))
    except InputError as error:
        _log.warning("The travel times are not kept for next time. %s Set FLEETFORM_CACHE to another folder.", error)
    return made


def cached_matrix(links: Records, nodes: int) -> TravelMatrix:
    if nodes < _LEAST_NODES:
        return trees_into(links, nodes, np.arange(nodes))
    digest = _digest(links, nodes)
    path = cache_folder() / f"matrix-{digest[:32]}.bin"
    if matrix := _kept(path, lambda: _read_matrix(path, digest, links, nodes)):
        return matrix
    made = trees_into(links, nodes, np.arange(nodes))
    # It takes only seconds to make, so a cache that cannot be written is not worth a warning.
    with suppress(InputError, OSError):
        _keep(path, lambda draft: _write_matrix(draft, digest, made))
        _trim(path.parent)
    return made


def _digest(links: Records, nodes: int) -> str:
    return hashlib.sha256(f"{_FORMAT} {nodes} {sys.byteorder}".encode() + links.tobytes()).hexdigest()


def _kept(path: Path, read: Callable[[], T]) -> T | None:
    if not os.path.isfile(path):
        return None
    try:
        return read()
    except MemoryError:
        raise
    except Exception:  # A damaged file fails in many ways.
        _log.warning("%s is damaged, and is made again.", path)
        return None


def _keep(path: Path, write: Callable[[Path], None]) -> None:
    with staging(path.parent) as scratch:
        write(scratch / path.name)
        os.replace(scratch / path.name, path)


def _write_matrix(path: Path, digest: str, matrix: TravelMatrix) -> None:
    """Write the three arrays as they lie in memory, and then their seal."""
    arrays = (matrix.time, matrix.length, matrix.first_link)
    with path.open("wb") as file:
        for array in arrays:
            file.write(array.data)
        file.write(_seal(digest, arrays))


def _read_matrix(path: Path, digest: str, links: Records, nodes: int) -> TravelMatrix:
    """Map the file, which is quicker than reading it, and lets all processes on this network share one copy."""
    # Mapped for copy on write, the arrays have the same type for Numba as those that are made here.
    content = np.asarray(np.memmap(path, np.uint8, mode="c"))
    cells = nodes * nodes
    time = content[: 8 * cells].view(np.float64).reshape(nodes, nodes)
    length = content[8 * cells : 16 * cells].view(np.float64).reshape(nodes, nodes)
    first_link = content[16 * cells : 20 * cells].view(np.int32).reshape(nodes, nodes)
    if content[20 * cells :].tobytes() != _seal(digest, (time, length, first_link)):
        raise ValueError(path)
    with suppress(OSError):
        os.utime(path)
    return TravelMatrix.of(time, length, first_link, links)


def _seal(digest: str, arrays: tuple[NDArray[Any], ...]) -> bytes:
    """A hash of each row's sum of bits. Hashing the rows themselves would take longer than reading them."""
    seal = hashlib.sha256(digest.encode())
    for array in arrays:
        bits = array.view(f"u{array.itemsize}")
        seal.update(bits.sum(axis=1, dtype=bits.dtype).tobytes())
    return seal.digest()


def _trim(folder: Path) -> None:
    total = 0
    for path in sorted(folder.glob("matrix-*.bin"), key=os.path.getmtime, reverse=True):
        total += path.stat().st_size
        if total > _MOST_MATRIX_BYTES:
            path.unlink()


def _read_labels(path: Path, digest: str, nodes: int) -> HubLabels:
    """Read and check the labels. The archive's checksums vouch only for arrays that are read to their end."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
        # The file does not say that the records are aligned, and the kernels would be compiled again.
        labels = HubLabels(stored["first"], stored["hubs"], stored["spans"].view(SPAN))
        whole = labels.first.nbytes == 8 * (2 * nodes + 1) and labels.hubs.nbytes == 4 * labels.first[-1]
        if stored["digest"] != digest or not whole or len(labels.spans) != len(labels.hubs):
            raise ValueError(path)
    return labels
