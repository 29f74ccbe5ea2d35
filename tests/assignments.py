"""Every route and every plan of a small instance, by brute force, and instances that are small enough for that."""

import random
from functools import cached_property
from itertools import combinations, product
from math import inf

import numpy as np
import pandas as pd

from fleetform import Instance, Service, solve

import naive
from cases import booked_instance, random_instance, random_network


class Assignments:
    """Every feasible route of every vehicle, with its measures; and every plan, as a route for each vehicle."""

    def __init__(self, instance, objective):
        self.world = world = naive.World(instance, objective)
        self.promised = set(instance.plans.query("action == 'pickup'")["request"])
        groups = [group for size in range(len(world.waiting) + 1) for group in combinations(world.waiting, size)]
        self.routes = [
            self.measured(vehicle, order, cost, times)
            for vehicle in world.vehicles
            for group in groups
            for order in naive._orders(frozenset(group), frozenset(world.onboard(vehicle)))
            for cost, times in world.timetables(vehicle, order)
        ]

    @cached_property
    def plans(self):
        """A row per plan, with the position of each vehicle's route."""
        by_group = {vehicle: {} for vehicle in self.world.vehicles}
        for position, route in enumerate(self.routes):
            by_group[route["vehicle"]].setdefault(frozenset(route["riders"]), []).append(position)
        plans = []
        for groups in product(*by_group.values()):
            served = [request for group in groups for request in group]
            if len(served) == len(set(served)) and self.promised <= set(served):
                plans += product(*(own[group] for own, group in zip(by_group.values(), groups, strict=True)))
        return np.array(plans).reshape(len(plans), len(by_group))

    def measured(self, vehicle, order, cost, times):
        world, car = self.world, self.world.vehicles[vehicle]
        nodes = [world.requests[name]["origin" if action == "pickup" else "destination"] for name, action in order]
        # Riders board at the end of a stop, unless that is too late for them.
        for index in reversed(range(len(order) - 1)):
            step, following = order[index : index + 2]
            if step[1] == following[1] == "pickup" and nodes[index] == nodes[index + 1]:
                other = world.requests[following[0]]
                last_moment = times[following] - other.get("pickup_service", other.get("service_time", 0))
                times[step] = max(times[step], min(last_moment, world.requests[step[0]]["latest_pickup"]))
        riders = {}
        for request in (request for request, action in order if action == "dropoff"):
            own = world.requests[request]
            pickup = times.get((request, "pickup"), own.get("pickup_time", min(own["earliest_pickup"], car["start"])))
            direct = world.roads[own["origin"], own["destination"]][0]
            asked = max(own["earliest_pickup"], own.get("earliest_dropoff", -inf) - direct)
            delay = times[request, "dropoff"] - asked - direct
            riders[request] = {"requests": 1, "delay": float(delay), "wait": float(max(pickup - asked, 0))}
        path = [car["node"], *nodes, *([car["end_node"]] if "end_node" in car else [])]
        legs = [world.roads[leg] for leg in zip(path, path[1:], strict=False)]  # noqa: RUF007
        return {
            "vehicle": vehicle,
            "order": order,
            "pickups": [float(times[step]) for step in order if step[1] == "pickup"],
            "stops": [(*step, node, float(times[step])) for step, node in zip(order, nodes, strict=True)],
            "end": (path[-1], float(times["end"])),
            "capacity": car["capacity"],
            "riders": riders,
            "used": any(action == "pickup" for _, action in order),
            "drives": bool(order) or car.get("end_node", car["node"]) != car["node"],
            "cost": float(cost),
            "drive_seconds": float(sum(seconds for seconds, _ in legs)),
            "metres": float(sum(metres for _, metres in legs)),
        }


def small_instance(seed):
    """Often with identical vehicles, riders on board, or promises."""
    instance = [random_instance, random_instance, booked_instance][seed % 3](seed, requests=5)
    if seed % 4 == 1:
        fleet = instance.vehicles
        instance = instance.replace(vehicles=pd.concat([fleet[:2], fleet[:1].assign(id="twin"), fleet[2:]]))
    if seed % 5 == 2:
        instance = instance.replace(plans=solve(instance, method="insertion", reject_penalty=15).stops.iloc[:, :3])
    return instance


def loose_instance(seed):
    """Four riders, one or two of them on board, whose limits leave a group hundreds of orders."""
    rng = random.Random(f"loose {seed}")
    nodes = rng.randint(4, 7)
    places = [f"n{number}" for number in range(nodes)]
    network = random_network(rng, nodes)
    while not all(network.path(place, "n0") for place in places[1:]):
        network = random_network(rng, nodes)
    rows = []
    carried = rng.choice([1, 1, 2])
    for number in range(3 + carried):
        origin, destination = rng.sample(places, 2)
        row = {"id": number, "time": rng.randint(0, 40), "origin": origin, "destination": destination}
        row["max_ride"] = rng.choice([None, None, 60, 90])
        rows.append(row | {"onboard": "v0", "time": 0} if number < carried else row)
    fleet = [{"id": f"v{number}", "node": rng.choice(places), "capacity": 4} for number in range(2)]
    fleet[0]["capacity"] = 4 if carried == 1 else 3
    fleet[1]["end_node"] = rng.choice([None, "n0"])
    fleet += [fleet[1] | {"id": "twin"}] * rng.randint(0, 1)
    service = Service(max_delay=rng.choice([150, 400]), stop_time=rng.choice([0, 0, 3]))
    return Instance(network, pd.DataFrame(rows), pd.DataFrame(fleet), service)


def with_breaks(seed):
    """A loose instance with nobody on board, whose two drivers have three or four breaks."""
    instance = loose_instance(seed)
    rng = random.Random(seed)
    rests = [(name, 10 + 30 * turn, rng.randint(35, 45) + 40 * turn, 12) for name in ("v0", "v1") for turn in range(2)]
    return instance.replace(
        requests=instance.requests[instance.requests["onboard"].isna()].drop(columns="onboard"),
        breaks=pd.DataFrame(rests[: 3 + seed % 2], columns=["vehicle", "earliest", "latest", "duration"]),
    )
