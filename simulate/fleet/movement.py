"""Moves vehicles link by link along their routes at free flow, and logs what they do.

A vehicle on a link is held to be at the link's end, from the time it gets there. That is where it can be
diverted, and a new plan with the same next stop leaves its arrival unchanged.

A vehicle with a route takes each break where the route's placement has it, and an idle one as early as it may. Either
starts it on a link if the link's end would be too late. A vehicle with a limit on its duration stays at its depot for
as long as it can. Once it is out, that limit becomes an end of its shift. A fleet that leaves late waits likewise
before every drive, and so does each action at the same time as one that leaves at once.

The kernels read the `problem` as the fleet's `state` leaves it, and write only to that state.
"""

from typing import Any, NamedTuple

import numpy as np

from fleetform.instances.breaks import MOST_BREAKS
from fleetform.jit import Bools, Ints, Records, inline, kernel
from fleetform.network.travel.times import next_link, prefetch_link, travel_time
from fleetform.routing.actions import break_at, is_pickup, request_of
from fleetform.routing.breaks import NO_BREAKS, is_due, slot_before, slot_of
from fleetform.routing.duty import latest_departure
from fleetform.routing.fleet_state import FleetState, start_rides, withdraw
from fleetform.routing.load import load_before, people_in
from fleetform.routing.problem import NEVER, NO_NODE, OFF_DUTY, Problem, on_duty
from fleetform.routing.routes import Routes
from fleetform.routing.schedule import SLACK, arrive, serve, wait
from fleetform.routing.timetable import Timetable, timed_route
from fleetform.simulate.fleet.shifts import after_all_breaks, begin_duration, note_used, settle_breaks, time_to_go_home

PURPOSES = ("service", "shift_end", "return", "rebalancing")
SERVICE, SHIFT_END, RETURN, REBALANCING = range(4)

STOP = np.dtype([("vehicle", "i4"), ("action", "i4"), ("time", "f8")], align=True)
LEG = np.dtype(
    [(name, "i4") for name in ("vehicle", "source", "target", "goal", "load", "purpose")]
    + [(name, "f8") for name in ("start", "end", "length")],
    align=True,
)
# The most legs that one vehicle can log in one step, beyond one for each action.
SPARE_LEGS = 4 + MOST_BREAKS
# The entries of `Log.counts`.
STOPS_LOGGED, LEGS_LOGGED = range(2)


class Log(NamedTuple):
    stops: Records
    legs: Records
    driving: Records  # per vehicle: the leg under way, unless its goal is NO_NODE
    counts: Ints


class Repositioning(NamedTuple):
    """Where idle vehicles go: each to its `goal`, or without one to the `parking` of its node, if that has any."""

    goal: Ints
    purpose: Ints
    parking: Ints


class Orders(NamedTuple):
    routes: Routes
    planned: Timetable
    is_stale: Bools  # per vehicle: `advance` marks those that it changes
    repositioning: Repositioning
    leaves_late: bool


@kernel
def advance(problem: Problem, state: FleetState, orders: Orders, log: Log, now: float) -> None:
    """Do all that happens up to `now`. An infinite time ends the run."""
    routes = orders.routes
    for vehicle in range(len(state.vehicles)):
        car = state.vehicles[vehicle]
        if routes.size[vehicle] and car.ready < now:
            prefetch_link(problem.travel, car.node, problem.actions[routes.actions[vehicle, 0]].node)
    for vehicle in range(len(state.vehicles)):
        if routes.size[vehicle]:
            orders.repositioning.goal[vehicle] = NO_NODE
            if _stays_on_its_link(problem, log, vehicle, routes.actions[vehicle, 0], now):
                continue
            while _follow_route(problem, state, orders, log, vehicle, now):
                route = routes.actions[vehicle, : routes.size[vehicle]]
                _, placement = timed_route(problem, vehicle, route, orders.planned.times[vehicle])
                orders.planned.placements[vehicle] = placement
        elif _stays_parked(state.vehicles[vehicle], orders.repositioning, log, vehicle):
            wait(state.vehicles[vehicle], problem.stop_time, now)
            continue
        if not routes.size[vehicle]:
            if state.vehicles[vehicle].breaks:
                settle_breaks(problem, state.vehicles[vehicle], now == np.inf)
            if not _reposition(problem, state, orders.repositioning, log, vehicle, now):
                _idle(problem, state, log, vehicle, now)
        wait(state.vehicles[vehicle], problem.stop_time, now)
        orders.is_stale[vehicle] = True


@inline
def _stays_parked(car: Any, repositioning: Repositioning, log: Log, vehicle: int) -> bool:
    """Whether a vehicle without a route has nothing to do, ever, so that its timetable stays as it is."""
    if car.end_node != NO_NODE or car.end < NEVER or car.breaks or log.driving[vehicle].goal != NO_NODE:
        return False
    parking = repositioning.parking[car.node]
    return bool(repositioning.goal[vehicle] == NO_NODE and (parking == NO_NODE or parking == car.node))


@inline
def _stays_on_its_link(problem: Problem, log: Log, vehicle: int, action: int, now: float) -> bool:
    """Whether the vehicle is on its way to this action, and nothing about it changes before `now`."""
    car = problem.vehicles[vehicle]
    leg = log.driving[vehicle]
    if car.ready < now or car.max_duration < NEVER:
        return False
    return bool(leg.goal == problem.actions[action].node and leg.purpose == SERVICE)


@inline
def _follow_route(problem: Problem, state: FleetState, orders: Orders, log: Log, vehicle: int, now: float) -> bool:
    """Drive and serve as far as the time allows, and take what is done off the route.

    True if it stopped short, because it has breaks that must be placed anew before it can know when to leave.
    """
    car = state.vehicles[vehicle]
    routes = orders.routes
    route = routes.actions[vehicle, : routes.size[vehicle]]
    times = orders.planned.times[vehicle]
    placement = orders.planned.placements[vehicle]
    first_break = car.first_break
    done = 0
    needs_a_placement = False
    while done < len(route):
        action = route[done]
        node = problem.actions[action].node
        if car.max_duration < NEVER or (orders.leaves_late and node != car.node):
            needs_a_placement = done > 0 and car.breaks > 0
            ahead = NO_BREAKS if done else placement
            if needs_a_placement or not _set_out_late(problem, state, log, vehicle, ahead, action, times[done], now):
                break
        until = first_break
        while until < car.first_break + car.breaks and slot_of(placement, until - first_break) <= slot_before(done):
            until += 1
        people = people_in(problem.guards, load_before(problem, route[done:]))
        _drive(problem, state, log, vehicle, node, people, SERVICE, until, now)
        # Those who board or alight in a stop under way stay with it: a new plan could only make them late.
        if is_pickup(action):
            is_under_way = times[done] - problem.actions[action].service - problem.stop_time < now
        else:
            is_under_way = times[done] < car.ready - SLACK
        if car.node != node or not (times[done] <= now or is_under_way):
            break
        _serve(problem, state, log, vehicle, action, times[done])
        done += 1
    if done:
        for index in range(done, len(route)):
            route[index - done] = route[index]
            times[index - done] = times[index]
        routes.size[vehicle] -= done
    return needs_a_placement


@kernel
def _set_out_late(
    problem: Problem, state: FleetState, log: Log, vehicle: int, placement: int, first: int, time: float, now: float
) -> bool:
    """Wait, and set out just in time to do the `first` action at this time. False while the vehicle still waits."""
    car = state.vehicles[vehicle]
    leaves = latest_departure(problem, vehicle, placement, first, time)
    if leaves <= car.ready + SLACK and car.max_duration == NEVER:
        return True
    number = 0
    while car.breaks and slot_of(placement, number) <= slot_before(0):
        start = max(car.ready, problem.breaks[car.first_break].earliest)
        if start >= now or start + problem.breaks[car.first_break].duration > leaves + SLACK:
            break
        _take_break(problem, state, log, vehicle, start, car.node)
        number += 1
    if leaves > car.ready:
        _end_leg(log, vehicle)
    if leaves >= now and time > now:
        return False
    car.ready = max(car.ready, leaves)
    if car.max_duration < NEVER:
        begin_duration(problem, car)
    return True


@inline
def _log_stop(log: Log, vehicle: int, action: int, time: float) -> None:
    stop = log.stops[log.counts[STOPS_LOGGED]]
    stop.vehicle = vehicle
    stop.action = action
    stop.time = time
    log.counts[STOPS_LOGGED] += 1


@kernel
def _take_break(problem: Problem, state: FleetState, log: Log, vehicle: int, start: float, node: int) -> None:
    car = state.vehicles[vehicle]
    _end_leg(log, vehicle)
    _log_stop(log, vehicle, break_at(node), start)
    arrive(car, problem.stop_time, max(car.ready, start) + problem.breaks[car.first_break].duration)
    car.first_break += 1
    car.breaks -= 1


@inline
def _serve(problem: Problem, state: FleetState, log: Log, vehicle: int, action: int, time: float) -> None:
    _log_stop(log, vehicle, action, time)
    serve(state.vehicles[vehicle], problem.actions, problem.stop_time, action, time)
    note_used(problem, state.vehicles[vehicle])
    if is_pickup(action):
        start_rides(state.actions, request_of(action), time)


@inline
def _reposition(
    problem: Problem, state: FleetState, repositioning: Repositioning, log: Log, vehicle: int, now: float
) -> bool:
    """Drive an idle vehicle to its goal, if its shift leaves time for that. True while it is on the way."""
    car = state.vehicles[vehicle]
    if repositioning.goal[vehicle] == NO_NODE:
        repositioning.goal[vehicle] = repositioning.parking[car.node]
        repositioning.purpose[vehicle] = RETURN
    goal = repositioning.goal[vehicle]
    has_somewhere_to_go = goal != NO_NODE and goal != car.node
    if not has_somewhere_to_go or not _has_time_for(problem, vehicle, goal):
        repositioning.goal[vehicle] = NO_NODE
        return False
    if car.max_duration < NEVER and car.ready < now:
        begin_duration(problem, car)
    _drive(problem, state, log, vehicle, goal, 0, repositioning.purpose[vehicle], _all_breaks(car), now)
    if car.node == goal:
        repositioning.goal[vehicle] = NO_NODE
    return bool(car.node != goal)


@inline
def _has_time_for(problem: Problem, vehicle: int, goal: int) -> bool:
    car = problem.vehicles[vehicle]
    time = car.ready + travel_time(problem.travel, car.node, goal)
    if car.end_node != NO_NODE:
        time += travel_time(problem.travel, goal, car.end_node)
    time = after_all_breaks(problem, car, time)
    return on_duty(problem, vehicle) and bool(time <= min(car.end, car.ready + car.max_duration))


@inline
def _all_breaks(car: Any) -> int:
    """The `until` of `_drive` for a vehicle without a route."""
    return int(car.first_break + car.breaks)


@inline
def _idle(problem: Problem, state: FleetState, log: Log, vehicle: int, now: float) -> None:
    """Stay available for as long as the shift allows, then go to the end node."""
    car = state.vehicles[vehicle]
    run_is_over = now == np.inf
    if run_is_over and car.breaks:
        settle_breaks(problem, car, run_is_over)
    is_on_the_way_home = log.driving[vehicle].goal != NO_NODE and log.driving[vehicle].purpose == SHIFT_END
    leave = time_to_go_home(problem, car)
    # Once the run is over, a vehicle goes home at once, unless breaks on the way could keep it out for too long.
    hurries = run_is_over and car.max_duration == NEVER
    while car.breaks and not is_on_the_way_home:
        start = max(car.ready, problem.breaks[car.first_break].earliest)
        if start >= now or (car.end_node != NO_NODE and (start > leave + SLACK or hurries)):
            break
        _take_break(problem, state, log, vehicle, start, car.node)
        leave = time_to_go_home(problem, car)
    if car.end_node != NO_NODE and (leave < now or run_is_over):
        leaves_at_once = hurries or (run_is_over and not car.breaks)
        if not leaves_at_once and log.driving[vehicle].goal == NO_NODE:
            car.ready = max(car.ready, leave)
        if car.max_duration < NEVER and car.node != car.end_node:
            car.duty = OFF_DUTY  # It has served nobody, and may only drive home.
        _drive(problem, state, log, vehicle, car.end_node, 0, SHIFT_END, _all_breaks(car), now)
    else:
        _end_leg(log, vehicle)
    if car.end < now:
        withdraw(state.vehicles, vehicle, OFF_DUTY)


@kernel
def _drive(
    problem: Problem,
    state: FleetState,
    log: Log,
    vehicle: int,
    goal: int,
    load: int,
    purpose: int,
    until: int,
    now: float,
) -> None:
    """Take each link towards the goal that the vehicle can enter before `now`, and each break that it can start.

    The breaks to take are those in the rows of `Problem.breaks` below `until`. The `load` counts people.
    """
    car = state.vehicles[vehicle]
    leg = log.driving[vehicle]
    if leg.goal != goal or leg.purpose != purpose:
        _end_leg(log, vehicle)
    while car.ready < now:
        if car.breaks and car.first_break < until:
            start = max(car.ready, problem.breaks[car.first_break].earliest)
            if start == car.ready or (car.node == goal and start < now):
                _take_break(problem, state, log, vehicle, start, car.node)
                continue
        if car.node == goal:
            break
        if leg.goal == NO_NODE:
            leg.vehicle = vehicle
            leg.source = car.node
            leg.goal = goal
            leg.load = load
            leg.purpose = purpose
            leg.start = car.ready
            leg.length = 0.0
        link = problem.travel.links[next_link(problem.travel, car.node, goal)]
        free = car.ready
        car.node = link.target
        arrive(car, problem.stop_time, car.ready + link.time)
        leg.target = car.node
        leg.end = car.ready
        leg.length += link.length
        while car.breaks and is_due(problem.breaks[car.first_break], car.ready):
            pause = problem.breaks[car.first_break]
            start = max(free, pause.earliest)
            free = start + pause.duration
            _take_break(problem, state, log, vehicle, start, NO_NODE)
    if car.node == goal:
        _end_leg(log, vehicle)


@inline
def _end_leg(log: Log, vehicle: int) -> None:
    if log.driving[vehicle].goal != NO_NODE:
        log.legs[log.counts[LEGS_LOGGED]] = log.driving[vehicle]
        log.counts[LEGS_LOGGED] += 1
        log.driving[vehicle].goal = NO_NODE
