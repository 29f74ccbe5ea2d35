"""What a user's dispatcher or rebalancer sees, under the user's own ids."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fleetform.errors import InputError
from fleetform.instances import Instance
from fleetform.jit import Ints
from fleetform.network import Network
from fleetform.routing.actions import named_route
from fleetform.routing.load import people_in
from fleetform.routing.named_routes import Route, RouteReader
from fleetform.routing.problem import NEVER, NO_NODE
from fleetform.routing.timetable import route_cost
from fleetform.simulate.dispatch.snapshot import Snapshot
from fleetform.simulate.fleet.fleet import FleetView


@dataclass(frozen=True, kw_only=True)
class OpenRequest:
    """A request that no vehicle has accepted. Times are seconds, and infinite where no limit binds.

    Attributes:
        id: The request's id in the instance.
        origin: The node of the pickup.
        destination: The node of the drop-off.
        passengers: The people in the party, who each take a seat.
        earliest_pickup: The time from which the party can board.
        latest_pickup: The time by which the party must have boarded.
        latest_dropoff: The time by which the party must have arrived.
    """

    id: Hashable
    origin: Hashable
    destination: Hashable
    passengers: int
    earliest_pickup: float
    latest_pickup: float
    latest_dropoff: float


@dataclass(frozen=True, kw_only=True)
class VehicleState:
    """A vehicle, as it will be when it can next be diverted.

    Attributes:
        id: The vehicle's id in the instance.
        node: The node at which it can next be diverted.
        time: When it can set out from that node, in seconds.
        capacity: Its seats.
        load: The people on board.
        route: Its route from that node, as (request id, "pickup" or "dropoff") pairs. A rider on board has only a
            drop-off. An idle vehicle's route is empty.
        goal: The node to which an idle vehicle is on its way; otherwise None.
    """

    id: Hashable
    node: Hashable
    time: float
    capacity: int
    load: int
    route: tuple[tuple[Hashable, str], ...]
    goal: Hashable | None


class Batch:
    """The moment at which a dispatcher or a rebalancer is called. It is valid only during that call.

    `simulate` makes each batch, and passes it to the callable that you give as `dispatch` or `rebalance`.

    Example:
        >>> import math
        >>> from fleetform.instances import generate_grid
        >>> from fleetform.simulate import simulate
        >>> def first_idle_vehicle(batch):
        ...     for request in batch.requests:
        ...         route = [(request.id, "pickup"), (request.id, "dropoff")]
        ...         for vehicle in batch.vehicles:
        ...             if not vehicle.route and batch.cost(vehicle.id, route) < math.inf:
        ...                 return {vehicle.id: route}
        ...     return {}
        >>> simulate(generate_grid(size=4, requests=6, vehicles=3), dispatch=first_idle_vehicle).summary["served"]
        6
    """

    def __init__(self, view: FleetView, requests: Ints) -> None:
        self._view = view
        self._requests = requests
        self._reader = route_reader(view, requests)

    @property
    def time(self) -> float:
        """Now, in seconds on the instance's clock."""
        return self._view.now

    @property
    def network(self) -> Network:
        """The instance's roads, with their free-flow times."""
        return self._view.instance.network

    @cached_property
    def requests(self) -> tuple[OpenRequest, ...]:
        """The open requests, oldest first. For a rebalancer they are the requests refused since its last turn."""
        nodes = self.network.internal.ids.values
        pickups = self._view.problem.pickups[self._requests]
        dropoffs = self._view.problem.dropoffs[self._requests]
        return tuple(
            OpenRequest(
                id=self._view.instance.internal.request_ids.values[request],
                origin=nodes[pickup["node"]],
                destination=nodes[dropoff["node"]],
                passengers=int(people_in(self._view.problem.guards, pickup["load"])),
                earliest_pickup=float(pickup["earliest"]),
                latest_pickup=_limit(pickup["latest"]),
                latest_dropoff=_limit(dropoff["latest"]),
            )
            for request, pickup, dropoff in zip(self._requests, pickups, dropoffs, strict=True)
        )

    @cached_property
    def vehicles(self) -> tuple[VehicleState, ...]:
        """The vehicles that can take requests: their shifts have not ended, and traffic has not made them late."""
        return tuple(map(self._vehicle, np.flatnonzero(self._view.on_duty()).tolist()))

    def instance(self) -> Instance:
        """This moment as an instance of its own, on which `solve` or `embed` meets the dispatcher's problem.

        Returns:
            The vehicles on duty with their routes as `plans`, and the requests that are on board, promised or open,
            each with its limits written out.

        Raises:
            InputError: In a simulation with traffic, whose times and paths an instance cannot state.
        """
        return self.internal.instance

    @cached_property
    def internal(self) -> Snapshot:
        """The batch in arrays, for fleetform's own use."""
        if not self._view.plans_on_free_flow:
            raise InputError("With traffic, a batch cannot be made an instance, which knows only free-flow times.")
        return Snapshot(self._view, self._requests)

    def cost(self, vehicle: Hashable, route: Route) -> float:
        """Work out what a route would cost, without changing anything.

        Args:
            vehicle: The vehicle's id.
            route: Its whole route from `VehicleState.node`, as (request id, "pickup" or "dropoff") pairs. The route may
                pick up open and promised requests, and must drop off everyone on board.

        Returns:
            The route's cost, in the unit of the simulation's `objective`; infinite if the route would break a limit.

        Raises:
            InputError: If the vehicle is unknown, a request to pick up is not waiting, or the pickups and drop-offs do
                not pair up.
        """
        position, actions = self._reader.route(vehicle, route)
        return float(route_cost(self._view.problem, position, actions, np.empty(len(actions))))

    def _vehicle(self, vehicle: int) -> VehicleState:
        view = self._view
        state = view.problem.vehicles[vehicle]
        route = view.routes.route(vehicle)
        goal = view.goals[vehicle]
        return VehicleState(
            id=view.instance.internal.vehicle_ids.values[vehicle],
            node=self.network.internal.ids.values[state["node"]],
            time=float(state["ready"]),
            capacity=int(state["capacity"]),
            load=int(people_in(view.problem.guards, -view.problem.actions["load"][route].sum())),
            route=named_route(route, view.instance.internal.request_ids.values),
            goal=None if goal == NO_NODE else self.network.internal.ids.values[goal],
        )


def route_reader(view: FleetView, requests: Ints) -> RouteReader:
    """A reader for the routes of a user's dispatcher, while these requests are open."""
    return RouteReader(view.instance, view.routes, requests, f"At {view.now:g} s, the dispatcher")


def _limit(time: float) -> float:
    return math.inf if time > NEVER / 2 else float(time)
