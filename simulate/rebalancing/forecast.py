"""The demand to expect: from other days at the same time of day, and from the run's own recent requests."""

import hashlib
import math
from collections.abc import Sequence
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from fleetform.errors import InputError, some
from fleetform.instances import Instance, read_instance
from fleetform.jit import Floats, Ints

DAY = 86_400.0
Days = Sequence[Instance]


class Pickups(NamedTuple):
    """Where and when rides were wanted, in the order of that time, which is on the run's clock give or take days."""

    time: Floats
    node: Ints

    @classmethod
    def of(cls, times: Floats, nodes: Ints) -> "Pickups":
        order = np.argsort(times, kind="stable")
        return cls(times[order], nodes[order])

    def between(self, start: float, end: float) -> Ints:
        first, last = np.searchsorted(self.time, (start, end))
        return self.node[first:last]


def read_history(given: Any) -> tuple[Instance, ...]:
    """Read other days, which are given as an instance or its path, or as several of those."""
    days = [given] if isinstance(given, Instance | str | PathLike) else given or ()
    if not isinstance(days, list | tuple) or not all(isinstance(day, Instance | str | PathLike) for day in days):
        raise InputError("history must be an instance or its folder, or a list of those.")
    return tuple(day if isinstance(day, Instance) else read_instance(day) for day in days)


def recorded_day(day: Instance) -> str:
    """What a result records of a day of history, by which a checkpoint knows that day again."""
    parts = (_wanted_at(day) + _clock_offset(day), day.internal.requests["origin"].astype(np.int64))
    digest = hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()[:8]
    return f"{len(day.internal.requests):,} requests ({digest})"


class Forecast:
    """The origins to expect. It reads a request of the run only once its `time` has come."""

    def __init__(self, instance: Instance, history: Days) -> None:
        self._days = [_on_clock_of(instance, day, number) for number, day in enumerate(history, start=1)]
        requests = instance.internal.requests
        self._as_known = Pickups.of(requests["time"], requests["origin"])
        self._own = Pickups.of(_wanted_at(instance), requests["origin"])

    def known(self, now: float) -> int:
        """How many of the run's requests have come."""
        return int(np.searchsorted(self._as_known.time, now, side="right"))

    def origins(self, known: int) -> Ints:
        """The origins of the other days, and of the run's first so many requests."""
        return np.concatenate([self._as_known.node[:known], *(day.node for day in self._days)])

    def samples(self, now: float, seconds: float) -> list[Ints]:
        """For each day that saw this time of day, the origins of its next so many seconds; then the run's last."""
        samples = []
        middle = now + seconds / 2
        for day in self._days:
            first, last = math.ceil((day.time[0] - middle) / DAY), math.floor((day.time[-1] - middle) / DAY)
            samples += [day.between(start, start + seconds) for start in now + DAY * np.arange(first, last + 1)]
        return [*samples, self._own.between(now - seconds, now)]


def _on_clock_of(instance: Instance, day: Instance, number: int) -> Pickups:
    origins = day.internal.requests["origin"]
    if not len(origins):
        raise InputError(f"History {number} has no request. Leave it out.")
    used, of_request = np.unique(origins, return_inverse=True)
    names = day.internal.node_ids.values[used]
    nodes = np.array([instance.internal.node_ids.find(name) for name in names], dtype=np.int64)
    if (nodes < 0).any():
        raise InputError(
            f"History {number} has requests from node {some(names[nodes < 0])}, which the run's network lacks. "
            "Convert that day with the same network."
        )
    return Pickups.of(_wanted_at(day) + (_clock_offset(day) - _clock_offset(instance)), nodes[of_request])


def _wanted_at(day: Instance) -> Floats:
    """When each ride is wanted, which is never before its request is known."""
    requests = day.internal.requests
    return np.asarray(np.fmax(requests["time"], requests["earliest_pickup"]))


def _clock_offset(day: Instance) -> float:
    """The time of day of second 0. Without a `zero`, that is midnight."""
    zero = day.zero
    return 0.0 if zero is None else 3600.0 * zero.hour + 60 * zero.minute + zero.second
