"""The fingerprint by which checkpoints, sweeps and benchmarks recognise an instance.

Stored files hold it, so it must stay the same in every release. It is therefore made of the public tables, by their
columns' names, and knows nothing of how an instance is held in memory.
"""

import hashlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from fleetform.ids import id_text, id_texts
from fleetform.instances.instance import Instance
from fleetform.instances.service import SERVICE_KEYS, Service

# These keys of the service count unless they are unset, 0 or false. Any other counts only where it differs from its
# default, so that a new key leaves the digests of existing instances as they are.
_FORMAT_1_SERVICE = ("max_wait", "max_delay", "detour_factor", "max_ride", "stop_time", "serve_all")


def instance_digest(instance: Instance) -> str:
    """A hash of the instance, which is equal for equal content."""
    digest = hashlib.sha256(repr(sorted(_service_terms(instance.service))).encode())
    network = instance.network
    for table in (
        network.nodes,
        # A result's figures do not rest on what steers snapping, nor on the user's own columns.
        network.edges.drop(columns=["shape", "stopping"], errors="ignore"),
        instance.requests.drop(columns=list(instance.internal.carried)),
        instance.vehicles,
        instance.stations,
        instance.plans,
        *([instance.breaks] if len(instance.internal.breaks) else []),
        *([unusable.frame(with_own=False)] if len(unusable := instance.internal.unusable) else []),
    ):
        for column in sorted(table.columns):
            digest.update("\0".join([column, *_texts(table[column]), ""]).encode(errors="replace"))
    return digest.hexdigest()


def _texts(cells: "pd.Series[Any]") -> Iterable[str]:
    if cells.dtype in (np.int64, np.float64):
        # Most numbers repeat. A blank has the code -1.
        codes, numbers = pd.factorize(cells)
        texts: list[str] = np.array([*id_texts(numbers.tolist()), ""], dtype=object)[codes].tolist()
        return texts
    return map(id_text, cells.astype(object).where(cells.notna(), ""))


def _service_terms(service: Service) -> Iterator[tuple[str, float]]:
    for key in SERVICE_KEYS:
        value = getattr(service, key)
        counts = bool(value) if key in _FORMAT_1_SERVICE else value != getattr(Service(), key)
        if counts:
            yield key, float(value)
