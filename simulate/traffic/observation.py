"""Derives what a dispatcher sees from the vehicles' itineraries and their places in the queues."""

import numpy as np

from fleetform.jit import Floats, Ints, Records, kernel
from fleetform.network.travel.times import travel_time
from fleetform.routing.fleet_state import FleetState, withdraw
from fleetform.routing.problem import NO_NODE, OFF_DUTY, RUNNING_LATE, Problem
from fleetform.routing.routes import Routes
from fleetform.routing.schedule import arrive, wait
from fleetform.simulate.fleet.movement import SHIFT_END
from fleetform.simulate.traffic.itinerary import is_action, is_link
from fleetform.simulate.traffic.transmission import ON, RoadState


@kernel
def observe(
    problem: Problem,
    state: FleetState,
    roads: RoadState,
    planned: Records,
    now: float,
    predicting: bool,
    routes: Routes,
    goals: Ints,
) -> None:
    """Fill in where and when each vehicle can next be diverted, its route and detours, and an idle one's goal.

    `planned` has the links with the times that the dispatcher plans on.
    """
    for index in range(len(state.vehicles)):
        vehicle = state.vehicles[index]
        agent = roads.agents[index]
        vehicle.node = agent.node
        if agent.link >= 0 or agent.bound_for >= 0:
            arrive(vehicle, problem.stop_time, _arrival(roads, planned, index, now, predicting))
        else:
            vehicle.ready = agent.ready
            vehicle.boarding = agent.boarding
            wait(vehicle, problem.stop_time, now)

        last_halt = agent.node
        reached = agent.node
        seconds = 0.0  # since the last halt
        size = 0
        for item in roads.items[agent.item : agent.end]:
            if is_link(item.link) and item.tag != SHIFT_END:
                reached = roads.heads[item.link]
                seconds += planned[item.link].time
            elif is_action(item.link):
                detour = seconds - travel_time(problem.travel, last_halt, reached)
                state.actions[item.tag].detour = detour if detour > 1e-9 else 0.0
                routes.actions[index, size] = item.tag
                size += 1
                last_halt = reached
                seconds = 0.0
        routes.size[index] = size
        goals[index] = reached if size == 0 and reached != agent.node else NO_NODE


@kernel
def withdraw_late(state: FleetState, routes: Routes, costs: Floats, now: float) -> None:
    """Hide from the dispatcher the routes that can no longer keep their limits, and withdraw their vehicles."""
    for vehicle in range(len(costs)):
        if costs[vehicle] == np.inf:
            shift_is_over = state.vehicles[vehicle].end < now and routes.size[vehicle] == 0
            withdraw(state.vehicles, vehicle, OFF_DUTY if shift_is_over else RUNNING_LATE)
            routes.size[vehicle] = 0


@kernel
def _arrival(state: RoadState, planned: Records, index: int, now: float, predicting: bool) -> float:
    """When a vehicle should reach the end of the link that it is on, or in line for. Prediction counts the queue."""
    agent = state.agents[index]
    if agent.bound_for >= 0:
        link = state.links[agent.bound_for]
        queue = link.starting * link.headway if predicting and agent.link < 0 else 0.0
        return float(now + queue + planned[agent.bound_for].time)
    link = state.links[agent.link]
    ahead = 0
    other = state.ends[agent.link, ON, 0]
    while predicting and other != index:
        ahead += 1
        other = state.behind[other, ON]
    return float(max(agent.entry + link.time, now + ahead * link.headway))
