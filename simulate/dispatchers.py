"""The built-in dispatchers, and the wrapper that puts a user's own on the same footing."""

from collections.abc import Callable, Hashable, Mapping

from fleetform.simulate.batch import Batch, Route
from fleetform.simulate.fleet import Fleet
from fleetform.simulate.traffic.fleet import RoadFleet
from fleetform.solving.assign import Assignment, Method, assign, assign_paths
from fleetform.solving.phases import Stopwatch

DISPATCHERS = ("vga", "insertion", "multipath", "private")

Dispatcher = Callable[[Batch], Mapping[Hashable, Route]]
Planner = Callable[[Batch, Stopwatch], Assignment]


def built_in(method: Method, fleet: Fleet) -> Planner:
    if method.multipath and isinstance(fleet, RoadFleet):
        return lambda batch, watch: assign_paths(
            fleet.problem, fleet.routes, batch._requests, fleet.roads(), method, watch
        )
    return lambda batch, watch: assign(fleet.problem, fleet.routes, batch._requests, method, watch)


def users_own(dispatcher: Dispatcher) -> Planner:
    def plan(batch: Batch, watch: Stopwatch) -> Assignment:
        with watch("search"):
            return Assignment(batch._routes(dispatcher(batch)))

    return plan
