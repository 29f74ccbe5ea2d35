"""What the two routing blocks share: the requests' limits in time, their rejection and their delay."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyomo.environ as pyo

from fleetform.formulations.algebra import Amount, Block, add_together, id_set, is_exactly
from fleetform.formulations.arguments import COST, SIZE_LIMIT, TIME, pair, require_flag, require_id, wrong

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
        ideal: The time of the drop-off without any wait or detour, from which the delay counts. It may be a
            parameter.
        optional: Whether the request may be rejected.
        together: Requests with the same value, other than None, are all served or all rejected.
    """

    pickup: tuple[float, float] | None
    dropoff: tuple[float, float]
    max_ride: float = math.inf
    ideal: Amount = 0.0
    optional: bool = False
    together: Hashable = None


class Window(NamedTuple):
    earliest: float
    latest: float


def excess(value: float, limit: float) -> float:
    """max(value - limit, 0), as a coefficient. One of 1e-15 ruins GLPK's scaling, which then gives a wrong optimum."""
    return value - limit if value - limit > _ROUNDING else 0.0


def weighted_sum(terms: Iterable[tuple[Amount, Any]]) -> Any:
    """The sum of factor * variable, without the factors that are 0 for good."""
    return pyo.quicksum(factor * variable for factor, variable in terms if not is_exactly(factor, 0))


def require_sound_trips(trips: Mapping[Any, Trip]) -> None:
    """Check all but the windows, which `windows_of` reads."""
    COST.fields("trips", trips, "ideal")
    SIZE_LIMIT.fields("trips", {name: trip for name, trip in trips.items() if trip.pickup is not None}, "max_ride")
    for name, trip in trips.items():
        require_flag(f"trips[{name!r}].optional", trip.optional)
        if trip.together is not None:
            require_id(f"trips[{name!r}].together", trip.together)


def windows_of(trips: Mapping[Any, Trip]) -> dict[Stop, Window]:
    """Each action's window, which must be finite."""
    windows: dict[Stop, Window] = {}
    for name, trip in trips.items():
        for action in ("dropoff",) if trip.pickup is None else ("pickup", "dropoff"):
            place = f"trips[{name!r}].{action}"
            wanted = "a finite window (earliest, latest)"
            limits = pair(place, getattr(trip, action), wanted)
            window = Window(*(TIME.one(f"Each end of the window {place}", limit) for limit in limits))
            if window.earliest > window.latest:
                raise wrong(place, wanted, limits)
            windows[name, action] = window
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
