"""RidePy, VROOM and PyVRP on our instances. Each gives its figures; `seconds` leaves out preparing its input."""

import time
from collections import Counter
from importlib.metadata import version
from typing import Any

import numpy as np

from fleetform import Instance, check, evaluate

_METRES_PER_DEGREE = 111_195
_MANHATTAN_GRID_DEGREES = 29
# PyVRP takes whole numbers, so it gets so many for each unit of a file.
_PYVRP_SCALE = 10_000


def _direct_times(instance: Instance) -> np.ndarray:
    requests = instance.requests
    (origins, row), (destinations, column) = (
        np.unique(requests[end], return_inverse=True) for end in ("origin", "destination")
    )
    return instance.network.travel_times(origins, destinations)[row, column]


def ridepy(instance: Instance) -> dict[str, Any]:
    """Its Cython insertion. Its graphs are undirected, so it runs on a plane turned and scaled to fit the streets."""
    from ridepy.data_structures_cython import TransportationRequest
    from ridepy.fleet_state import SlowSimpleFleetState
    from ridepy.util.dispatchers_cython import BruteForceTotalTravelTimeMinimizingDispatcher
    from ridepy.util.spaces_cython import Manhattan2D
    from ridepy.vehicle_state_cython import VehicleState

    nodes, requests, vehicles, rule = instance.network.nodes, instance.requests, instance.vehicles, instance.service
    east, north = (nodes[axis] - nodes[axis].mean() for axis in ("lon", "lat"))
    plane = (east * np.cos(np.radians(nodes["lat"].mean())) + 1j * north).to_numpy() * _METRES_PER_DEGREE
    plane *= np.exp(1j * np.radians(_MANHATTAN_GRID_DEGREES))
    place = dict(zip(nodes["id"], zip(plane.real.tolist(), plane.imag.tolist(), strict=True), strict=True))
    origins, destinations = ([place[node] for node in requests[end]] for end in ("origin", "destination"))
    metres = np.abs(np.subtract(origins, destinations)).sum(axis=1)
    speed = metres.sum() / _direct_times(instance).sum()
    trips = [
        TransportationRequest(
            request_id=number,
            creation_timestamp=at,
            origin=origins[number],
            destination=destinations[number],
            pickup_timewindow_min=at,
            pickup_timewindow_max=at + rule.max_wait,
            delivery_timewindow_min=at,
            delivery_timewindow_max=at + metres[number] / speed + rule.max_delay,
        )
        for number, at in requests["time"].sort_values(kind="stable").items()
    ]
    space = Manhattan2D(velocity=speed)
    fleet = SlowSimpleFleetState(
        initial_locations={number: place[node] for number, node in enumerate(vehicles["node"])},
        vehicle_state_class=VehicleState,
        space=space,
        dispatcher=BruteForceTotalTravelTimeMinimizingDispatcher(space.loc_type),
        seat_capacities=dict(enumerate(vehicles["capacity"].tolist())),
    )
    started = time.perf_counter()
    events = Counter(event["event_type"] for event in fleet.simulate(iter(trips)))
    seconds = time.perf_counter() - started
    return {"seconds": seconds, "served": events["DeliveryEvent"], "version": version("ridepy")}


def vroom(instance: Instance, level: int, threads: int) -> dict[str, Any]:
    """With our travel times, which must be whole seconds, and at this exploration level."""
    import vroom

    requests, vehicles = instance.requests, instance.vehicles
    nodes, places = np.unique([*requests["origin"], *requests["destination"], *vehicles["node"]], return_inverse=True)
    origins, destinations, starts = np.split(places, [len(requests), 2 * len(requests)])
    matrix = instance.network.travel_times(nodes, nodes).astype(np.uint32, order="C")
    problem = vroom.Input()
    problem.set_durations_matrix("car", matrix)
    for number, (start, seats) in enumerate(zip(starts.tolist(), vehicles["capacity"].tolist(), strict=True)):
        problem.add_vehicle(vroom.Vehicle(number, start=start, capacity=[seats]))
    for number, at in enumerate(requests["time"].astype(int).tolist()):
        origin, destination = int(origins[number]), int(destinations[number])
        latest = at + int(instance.service.max_delay)
        problem.add_shipment(
            vroom.ShipmentStep(2 * number, origin, time_windows=[vroom.TimeWindow(at, latest)]),
            vroom.ShipmentStep(
                2 * number + 1,
                destination,
                time_windows=[vroom.TimeWindow(at, latest + int(matrix[origin, destination]))],
            ),
            amount=vroom.Amount([int(requests["passengers"][number])]),
        )
    started = time.perf_counter()
    summary = problem.solve(exploration_level=level, nb_threads=threads).summary
    seconds = time.perf_counter() - started
    served = len(requests) - summary.unassigned // 2
    return {"seconds": seconds, "served": served, "drive_seconds": summary.duration, "version": version("pyvroom")}


def pyvrp(instance: Instance, time_limit: float) -> dict[str, Any]:
    """On a file of Li and Lim, for the distance alone. It has one thread. Its routes are costed and checked as ours."""
    import pyvrp
    from pyvrp.stop import MaxRuntime

    def whole(value: float) -> int:
        return round(value * _PYVRP_SCALE)

    nodes, requests, van = instance.network.nodes, instance.requests, instance.vehicles.iloc[0]
    matrix = np.rint(instance.network.travel_times(nodes["id"], nodes["id"]) * _PYVRP_SCALE).astype(np.int64)
    shipments = []
    for trip in requests.to_dict("records"):
        boarding, alighting = (trip.get(f"{end}_service", trip.get("service_time")) for end in ("pickup", "dropoff"))
        # Its windows are for the start of a service, and our pickup is at the end of one.
        pickup = (trip["earliest_pickup"] - boarding, trip["latest_pickup"] - boarding, boarding)
        dropoff = (trip["earliest_dropoff"], trip["latest_dropoff"], alighting)
        times = map(whole, (*pickup, *dropoff))
        shipments.append(pyvrp.Shipment(trip["origin"], trip["destination"], *times, [trip["passengers"]]))
    places = [pyvrp.Location(x, y) for x, y in zip(nodes["x"], nodes["y"], strict=True)]
    fleet = pyvrp.VehicleType(len(instance.vehicles), [int(van["capacity"])], tw_late=whole(van["end"]))
    data = pyvrp.ProblemData(places, [], [pyvrp.Depot(0)], [fleet], [matrix], [matrix], shipments=shipments)
    started = time.perf_counter()
    best = pyvrp.solve(data, MaxRuntime(time_limit), collect_stats=False).best
    seconds = time.perf_counter() - started

    routes = {
        vehicle: [
            (requests["id"][stop.idx], "pickup" if stop.is_pickup() else "dropoff")
            for stop in route
            if not stop.is_depot()
        ]
        for vehicle, route in zip(instance.vehicles["id"], best.routes(), strict=False)
    }
    plan = evaluate(instance, routes, objective="time")
    figures = {key: plan.summary[key] for key in ("served", "drive_seconds")}
    return figures | {"seconds": seconds, "valid": check(instance, plan).valid, "version": version("pyvrp")}
