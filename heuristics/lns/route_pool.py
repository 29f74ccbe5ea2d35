"""The routes that the search has seen, for recombining them. Those of the best plans stay the longest."""

from typing import NamedTuple

import numpy as np

from fleetform.jit import Ints, Records, kernel
from fleetform.jit.bits import hashed
from fleetform.routing.routes import Routes

SEEN = np.dtype(
    [
        ("key", "i8"),  # a hash of the class and the requests
        ("cost", "f8"),
        ("value", "f8"),  # of the best plan that had it; infinite in a free slot
        ("vehicle", "i8"),  # one that can drive it
    ],
    align=True,
)


class RoutePool(NamedTuple):
    """A hash table of routes, in which each may take only the slot of its key. Without slots, nothing is kept."""

    seen: Records
    routes: Routes

    @classmethod
    def of(cls, slots: int, room: int) -> "RoutePool":
        seen = np.zeros(slots, dtype=SEEN)
        seen["value"] = np.inf
        return cls(seen, Routes(np.zeros((slots, room), dtype=np.int32), np.zeros(slots, dtype=np.int32)))


def best_seen(pools: list[RoutePool], most: int) -> tuple[Routes, Ints]:
    """The routes of the best plans, each set of requests once for a class; and a vehicle for each."""
    seen = np.concatenate([pool.seen for pool in pools])
    filled = np.flatnonzero(np.isfinite(seen["value"]))
    by_cost = filled[np.argsort(seen["cost"][filled], kind="stable")]
    _, first, inverse = np.unique(seen["key"][by_cost], return_index=True, return_inverse=True)
    value = np.full(len(first), np.inf)
    np.minimum.at(value, inverse, seen["value"][by_cost])
    kept = by_cost[first[np.argsort(value, kind="stable")[:most]]]
    routes = Routes(*(np.concatenate(parts) for parts in zip(*(pool.routes for pool in pools), strict=True)))
    return routes.take(kept), seen["vehicle"][kept]


@kernel
def remember(pool: RoutePool, vehicle: int, kind: int, route: Ints, cost: float, value: float) -> None:
    """Offer the pool a route. `kind` is the vehicle's class, and `value` that of a plan with this route."""
    if not 0 < len(route) <= pool.routes.actions.shape[1]:
        return
    key = hashed(-3 - kind)
    for action in route:
        key += hashed(action)
    slot = ((key >> 20) & 0xFFFFFFFF) % len(pool.seen)
    entry = pool.seen[slot]
    is_known = entry.key == key and entry.value < np.inf
    if cost < entry.cost if is_known else value < entry.value:
        entry.key = key
        entry.cost = cost
        entry.vehicle = vehicle
        pool.routes.size[slot] = len(route)
        for index in range(len(route)):
            pool.routes.actions[slot, index] = route[index]
    entry.value = min(entry.value, value)
