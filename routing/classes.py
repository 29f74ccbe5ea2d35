"""Which vehicles are interchangeable. Every field of a vehicle counts, so a new rule keeps unlike ones apart."""

from typing import NamedTuple

import numpy as np

from fleetform.jit import Bools, Ints, Records
from fleetform.routing.routes import Routes

# Where and when a vehicle sets out. Its other fields hold for its whole route.
_START_FIELDS = ("node", "ready", "boarding")


class Classes(NamedTuple):
    """The classes of a fleet, in the order of their first vehicles. Empty vehicles in the same state form one."""

    of_vehicle: Ints  # per vehicle: its class
    first: Ints  # per class: its first vehicle
    counts: Ints  # per class: its number of vehicles

    def members(self) -> tuple[Ints, Ints]:
        """The vehicles, class by class, and the position at which each class begins among them."""
        return np.argsort(self.of_vehicle, kind="stable"), np.cumsum(self.counts) - self.counts


def vehicle_classes(vehicles: Records, onboard: Routes) -> Classes:
    # A vehicle with riders on board gets a mark of its own.
    marks = np.where(onboard.size > 0, np.arange(len(vehicles)), -1)
    return classes_by([marks, *(vehicles[name] for name in vehicles.dtype.names or ())])


def classes_by(traits: list[Records]) -> Classes:
    """The classes of the vehicles that are equal in each of these arrays."""
    first, of_vehicle, counts = np.unique(first_alike(traits), return_inverse=True, return_counts=True)
    return Classes(of_vehicle, first, counts)


def vehicle_kinds(vehicles: Records, apart: Bools | None = None) -> Ints:
    """Per vehicle: the first one that differs from it in nothing but where and when it sets out.

    Those marked as `apart` are each a kind of their own.
    """
    marks = np.full(len(vehicles), -1) if apart is None else np.where(apart, np.arange(len(vehicles)), -1)
    return first_alike([marks, *(vehicles[name] for name in vehicles.dtype.names or () if name not in _START_FIELDS)])


def first_alike(columns: list[Records]) -> Ints:
    """Per row: the first row that has the same value in every column."""
    # Most fields are the same for all. The others are compared by their bits, since a float cannot hold a packed load.
    varied = [column for column in columns if (column != column[:1]).any()] or columns[:1]
    bits = [column.astype(np.float64).view(np.int64) if column.dtype.kind == "f" else column for column in varied]
    order = np.lexsort(bits)
    in_order = np.array(bits, dtype=np.int64)[:, order]
    is_first = np.ones(len(order), dtype=np.bool_)
    is_first[1:] = (in_order[:, 1:] != in_order[:, :-1]).any(axis=0)
    first = np.empty_like(order)
    first[order] = order[is_first][np.cumsum(is_first) - 1]
    return first
