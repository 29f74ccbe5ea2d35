"""The built-in dispatchers, and the wrapper that puts a user's own on the same footing."""

from collections.abc import Callable, Hashable, Mapping

from fleetform.simulate.batch import Batch, Route
from fleetform.solving.assign import Assignment, Method, assign

DISPATCHERS = ("vga", "insertion", "private")

Dispatcher = Callable[[Batch], Mapping[Hashable, Route]]
Planner = Callable[[Batch], Assignment]


def built_in(method: Method) -> Planner:
    return lambda batch: assign(batch._fleet.problem, batch._fleet.routes, batch._requests, method)


def users_own(dispatcher: Dispatcher) -> Planner:
    return lambda batch: Assignment(batch._routes(dispatcher(batch)))
