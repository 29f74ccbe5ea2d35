"""Turns routes under the user's own ids into arrays, and names any fault."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np

from fleetform.errors import InputError
from fleetform.instances import Instance
from fleetform.instances.plans import ACTION_NAMES
from fleetform.jit import Ints
from fleetform.routing.actions import action_named, pickup_of, request_of
from fleetform.routing.routes import Routes

Route = Sequence[tuple[Hashable, str]]


class RouteReader:
    """Reads routes for a fleet that has the `current` ones. Their waiting requests and `requests` may be picked up.

    `author` begins each error, as in "At 30 s, the dispatcher".
    """

    def __init__(self, instance: Instance, current: Routes, requests: Ints, author: str) -> None:
        self._ids = instance.internal
        self._current = current
        self._requests = requests
        self._author = author

    def routes(self, answer: Mapping[Hashable, Route]) -> Routes:
        """The fleet's routes with these replaced."""
        if not isinstance(answer, Mapping):
            raise self._fault(f"returned {type(answer).__name__}, not a mapping from vehicle ids to routes")
        encoded = [self.route(vehicle, route) for vehicle, route in answer.items()]
        routes = self._current.copy(max((len(actions) for _, actions in encoded), default=0))
        for vehicle, actions in encoded:
            routes.put(vehicle, actions)
        for request, times in Counter(routes.waiting().tolist()).most_common(1):
            if times > 1:
                raise self._fault(f'gave "{self._ids.request_ids.values[request]}" to {times} vehicles')
        return routes

    def route(self, vehicle: Hashable, route: Route) -> tuple[int, Ints]:
        """The vehicle's position, and the route's actions."""
        position = self._ids.vehicle_ids.find(vehicle)
        if position < 0:
            raise self._fault(f'named the vehicle "{vehicle}", which is not in the fleet')
        current = self._current.route(position).tolist()
        onboard = {request_of(action) for action in current if pickup_of(request_of(action)) not in current}
        actions: list[int] = []
        for step in route if isinstance(route, Iterable) else [route]:
            if not isinstance(step, tuple | list) or len(step) != 2 or step[1] not in ACTION_NAMES:
                raise self._fault(f'gave vehicle "{vehicle}" the step {step!r}, not (request, "pickup" or "dropoff")')
            rider, name = step
            request = self._ids.request_ids.find(rider)
            action = action_named(request, name)
            if name == "dropoff" and request in onboard:
                onboard.remove(request)
            elif name == "pickup" and request in self._assignable and action not in actions:
                onboard.add(request)
            else:
                state = "on board" if name == "dropoff" else "waiting"
                raise self._fault(f'gave vehicle "{vehicle}" the {name} of "{rider}", who is not {state} by then')
            actions.append(action)
        if onboard:
            raise self._fault(f'left "{self._ids.request_ids.values[min(onboard)]}" on board vehicle "{vehicle}"')
        return position, np.array(actions, dtype=np.int32)

    @cached_property
    def _assignable(self) -> set[int]:
        return {*self._requests.tolist(), *self._current.waiting().tolist()}

    def _fault(self, cause: str) -> InputError:
        return InputError(f"{self._author} {cause}.")
