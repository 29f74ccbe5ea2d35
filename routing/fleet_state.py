"""What changes while a fleet drives: where its vehicles are, and the limits that promises and boardings tighten."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fleetform.jit import Floats, Ints, Records, anywhere, inline
from fleetform.routing.actions import dropoff_of, pickups_in
from fleetform.routing.problem import NEVER, NO_NODE, Problem


class FleetState(NamedTuple):
    """A problem's actions and vehicles, as copies of its own that may be written to."""

    actions: Records
    vehicles: Records

    @classmethod
    def of(cls, problem: Problem) -> FleetState:
        return cls(problem.actions.copy(), problem.vehicles.copy())

    def as_problem(self, problem: Problem) -> Problem:
        """The problem as this state leaves it. It is a read-only view, not a copy, and shows later changes too."""
        return problem.with_actions(self.actions).with_vehicles(self.vehicles)

    def tighten_pickups(self, requests: Ints, times: Floats) -> None:
        """Promise that these requests are picked up no later."""
        latest = pickups_in(self.actions)["latest"]
        latest[requests] = np.minimum(latest[requests], times)

    def set_detours(self, route: Ints, seconds: Sequence[float]) -> None:
        """Note by how much the path chosen to each action is slower than the fastest."""
        self.actions["detour"][route] = seconds


@anywhere
def start_rides(actions: Records, requests: Any, times: Any) -> None:
    """Turn the limit on each ride into a deadline, since its rider has boarded. It takes one request, or an array."""
    dropoffs = dropoff_of(requests)
    actions["latest"][dropoffs] = np.minimum(actions["latest"][dropoffs], times + actions["max_ride"][dropoffs])
    actions["max_ride"][dropoffs] = NEVER


@inline
def withdraw(vehicles: Records, vehicle: int, duty: int) -> None:
    """Let the vehicle take no more requests. Its shift no longer binds, so that its empty route stays feasible."""
    state = vehicles[vehicle]
    state.duty = duty
    state.end = NEVER
    state.end_node = NO_NODE
    state.breaks = 0
