"""What new routes change, and whom they promise a ride. Only the vehicles concerned are looked into."""

from typing import NamedTuple

import numpy as np

from fleetform.jit import Bools, Floats, Ints, inline, kernel
from fleetform.routing.actions import is_pickup, request_of
from fleetform.routing.routes import Routes


class Promises(NamedTuple):
    pickup: Floats  # per request: the time first planned for it, or NaN
    waiting: Ints  # per vehicle: the requests that it has yet to pick up
    new: Ints  # work space: the requests promised just now

    @classmethod
    def none(cls, requests: int, vehicles: int) -> "Promises":
        return cls(np.full(requests, np.nan), np.zeros(vehicles, dtype=np.int64), np.empty(requests, dtype=np.int64))


@kernel
def mark_changes(old: Routes, new: Routes, promised_pickup: Floats, is_stale: Bools) -> int:
    """Mark the vehicles whose routes differ, and return how many promised requests the new routes lack."""
    lacking = 0
    for vehicle in range(len(old.size)):
        differs = old.size[vehicle] != new.size[vehicle]
        for index in range(min(old.size[vehicle], new.size[vehicle])):
            differs |= old.actions[vehicle, index] != new.actions[vehicle, index]
        if differs:
            is_stale[vehicle] = True
            lacking += _promised_in(old, vehicle, promised_pickup) - _promised_in(new, vehicle, promised_pickup)
    return lacking


@inline
def _promised_in(routes: Routes, vehicle: int, promised_pickup: Floats) -> int:
    count = 0
    for action in routes.actions[vehicle, : routes.size[vehicle]]:
        if is_pickup(action) and not np.isnan(promised_pickup[request_of(action)]):
            count += 1
    return count


@kernel
def note_promises(routes: Routes, times: Floats, is_stale: Bools, promises: Promises) -> int:
    """Note the planned pickups of the marked vehicles. Returns how many of them are `new`."""
    count = 0
    for vehicle in range(len(routes.size)):
        if not is_stale[vehicle]:
            continue
        promises.waiting[vehicle] = 0
        for index in range(routes.size[vehicle]):
            action = routes.actions[vehicle, index]
            if is_pickup(action):
                promises.waiting[vehicle] += 1
                if np.isnan(promises.pickup[request_of(action)]):
                    promises.pickup[request_of(action)] = times[vehicle, index]
                    promises.new[count] = request_of(action)
                    count += 1
    return count
