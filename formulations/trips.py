"""What the two routing blocks share: the requests' limits in time, their rejection and their delay."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyomo.environ as pyo

from fleetform.errors import InputError
from fleetform.formulations.algebra import Block, add_together, id_set

Stop = tuple[Hashable, str]

# A loop that is quicker than this might slip through the solver's tolerance on times.
INSTANT = 1e-3
# A difference of times up to this is only rounding, and is far inside any solver's tolerance.
_ROUNDING = 1e-9


@dataclass(frozen=True, kw_only=True)
class Trip:
    """A request's limits in time, for a routing block. Times are seconds.

    Attributes:
        pickup: The pickup's window, a finite (earliest, latest); None for a rider on board.
        dropoff: The drop-off's window, a finite (earliest, latest).
        max_ride: The most seconds from pickup to drop-off. Without a `pickup`, it does not bind.
        ideal: The time of the drop-off without any wait or detour, from which the delay counts.
        optional: Whether the request may be rejected.
        together: Requests with the same value, other than None, are all served or all rejected.
    """

    pickup: tuple[float, float] | None
    dropoff: tuple[float, float]
    max_ride: float = math.inf
    ideal: float = 0.0
    optional: bool = False
    together: Hashable = None


class Window(NamedTuple):
    earliest: float
    latest: float


def excess(value: float, limit: float) -> float:
    """max(value - limit, 0), as a coefficient. One of 1e-15 ruins GLPK's scaling, which then gives a wrong optimum."""
    return value - limit if value - limit > _ROUNDING else 0.0


def windows_of(trips: Mapping[Any, Trip]) -> dict[Stop, Window]:
    """Each action's window, which must be finite."""
    windows: dict[Stop, Window] = {}
    for name, trip in trips.items():
        for action, window in (("pickup", trip.pickup), ("dropoff", trip.dropoff)):
            if not window:
                continue
            earliest, latest = window
            if not -math.inf < earliest <= latest < math.inf:
                raise InputError(f'The {action} of "{name}" needs a finite window, not {window}.')
            windows[name, action] = Window(earliest, latest)
    return windows


def add_requests(block: Block, trips: Mapping[Any, Trip], windows: Mapping[Stop, Window]) -> None:
    """Add the components `stops`, `time`, `requests`, `reject`, `together`, `rejected`, `served` and `delay`."""
    block.stops = id_set(windows)
    block.time = pyo.Var(block.stops)
    for stop, window in windows.items():
        block.time[stop].bounds = tuple(window)
    block.requests = id_set(trips)
    block.reject = pyo.Var(block.requests, bounds=(0, 1))
    linked = defaultdict(list)
    for name, trip in trips.items():
        block.reject[name].setub(1 if trip.optional else 0)
        if trip.together is not None:
            linked[trip.together].append(name)
    add_together(block, linked.values())
    block.rejected = pyo.Expression(expr=pyo.quicksum(block.reject.values()))
    block.served = pyo.Expression(expr=len(trips) - block.rejected)
    block.delay = pyo.Expression(expr=delay_of(block, trips))


def delay_of(block: Block, trips: Mapping[Any, Trip]) -> Any:
    """The total delay of these trips. A rejected one adds nothing while its drop-off is at its earliest time."""
    return pyo.quicksum(
        block.time[name, "dropoff"] - trip.ideal - (trip.dropoff[0] - trip.ideal) * block.reject[name]
        for name, trip in trips.items()
    )
