"""A plan in the JSON format of the Czech Technical University's DARP instances, whose times are whole seconds."""

import json
from typing import Any

import numpy as np

from fleetform.instances import Instance
from fleetform.network.travel.times import pair_times
from fleetform.routing.actions import dropoff_of, is_dropoff, is_pickup, pickup_of, request_of
from fleetform.routing.measure import measure_driving
from fleetform.routing.problem import NEVER, Problem
from fleetform.routing.routes import Routes
from fleetform.routing.timetable import departures, timetable

# Stands for an absent limit, as the largest number that the format's own programs hold.
_LATEST = 2**31 - 1


def ctu_solution(instance: Instance, problem: Problem, routes: Routes) -> str:
    nodes, actions = instance.internal.node_ids.values, problem.actions
    times = timetable(problem, routes).times
    seconds = measure_driving(problem, routes).seconds

    def described(action: int) -> dict[str, Any]:
        step = actions[action]
        return {
            "id": action,
            "request_index": instance.internal.request_ids.values[request_of(action)],
            "type": "pickup" if is_pickup(action) else "drop_off",
            "position": {"index": nodes[step["node"]]},
            "min_time": _whole(step["ideal"] if is_dropoff(action) else step["earliest"]),
            "max_time": _whole(step["latest"]),
            "service_duration": _whole(problem.stop_time),
        }

    plans = []
    for vehicle in np.flatnonzero(routes.size).tolist():
        state, route = problem.vehicles[vehicle], routes.route(vehicle)
        visited = np.append(state["node"], actions["node"][route])
        leaves = departures(problem, route, times[vehicle])
        arrives = np.append(state["ready"], leaves[:-1]) + pair_times(problem.travel, visited[:-1], visited[1:])
        steps = [
            {"arrival_time": _whole(min(arrival, leave)), "departure_time": _whole(leave), "action": described(step)}
            for arrival, leave, step in zip(arrives, leaves, route.tolist(), strict=True)
        ]
        car = {"index": vehicle, "init_position": {"index": nodes[state["node"]]}, "capacity": int(state["capacity"])}
        span = {"departure_time": _whole(state["ready"]), "arrival_time": _whole(leaves[-1])}
        plans.append({"cost": _whole(seconds[vehicle]), "vehicle": car, **span, "actions": steps})
    dropped = [
        {
            "index": instance.internal.request_ids.values[request],
            "pickup": described(pickup_of(request)),
            "drop_off": described(dropoff_of(request)),
            "min_travel_time": _whole(problem.dropoffs["ideal"][request] - problem.pickups["earliest"][request]),
        }
        for request in np.setdiff1d(np.arange(problem.request_count), request_of(routes.steps()[1])).tolist()
    ]
    cost = _whole(seconds.sum())
    solution = {"feasible": True, "cost": cost, "cost_minutes": round(cost / 60), "plans": plans}
    return json.dumps(solution | {"dropped_requests": dropped}, indent=1) + "\n"


def _whole(seconds: float) -> int:
    return round(float(seconds)) if abs(seconds) < NEVER / 2 else _LATEST
