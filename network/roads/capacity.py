"""How much traffic each link can pass and hold, after Han, Eve and Friesz (2019)."""

import logging

import numpy as np

from fleetform.errors import InputError
from fleetform.jit import Floats, Ints
from fleetform.network.graph import Network

_log = logging.getLogger("fleetform")

DEFAULT_CAPACITY = 1800.0
# The backward wave takes this many free-flow times, so a jammed link holds 4 x capacity x free-flow time.
WAVE = 3.0


def flow_capacities(network: Network, default: float = DEFAULT_CAPACITY) -> Floats:
    """Each link's flow capacity, in vehicles an hour."""
    given = network.internal.flow_capacity
    if given is None:
        given = np.full(len(network.internal.links), np.nan)
    if (closed := np.flatnonzero(given == 0)).size:
        source, target = network.edges.iloc[closed[0]][["source", "target"]]
        raise InputError(
            f'The edge from "{source}" to "{target}" has the capacity 0. Remove it, or leave the cell blank.'
        )
    if missing := np.count_nonzero(np.isnan(given)):
        _log.warning(
            "%s of %s edges have no capacity. They get %g vehicles an hour.", f"{missing:,}", f"{len(given):,}", default
        )
    return np.where(np.isnan(given), default, given)


def storage_of(network: Network, needed: bool) -> Ints:
    """The storage with the default capacity. If nothing depends on it, its absence is no cause for a warning."""
    return (
        storage(network, flow_capacities(network)) if needed else np.ones(len(network.internal.links), dtype=np.int64)
    )


def storage(network: Network, capacity: Floats) -> Ints:
    """The whole vehicles that each link holds. Rounding up lets even the shortest link pass its capacity."""
    vehicles = (1 + WAVE) * capacity / 3600 * network.internal.links["time"]
    return np.asarray(np.clip(np.ceil(vehicles - 1e-9), 1, 2**31 - 1), dtype=np.int64)
