"""A fleet that drives at free flow: where its vehicles are, the routes they follow, and what they have done."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from fleetform.errors import InputError, some
from fleetform.heuristics.insertion.offers import RoadConditions
from fleetform.ids import word_column
from fleetform.instances import Instance
from fleetform.jit import Bools, Floats, Ints, Records
from fleetform.routing.actions import is_break, request_of
from fleetform.routing.fleet_state import FleetState
from fleetform.routing.handovers import Handovers, handovers_of, note_done
from fleetform.routing.in_order import require_order
from fleetform.routing.problem import NEVER, NO_NODE, ON_DUTY, Problem
from fleetform.routing.routes import Routes
from fleetform.routing.terms import in_split_bundle
from fleetform.routing.timetable import retime, timetable
from fleetform.simulate.checkpoint_format import Saved, restored, restored_fields, saved_fields
from fleetform.simulate.fleet.history import History, fastest_passages
from fleetform.simulate.fleet.movement import (
    LEG,
    LEGS_LOGGED,
    PURPOSES,
    REBALANCING,
    SPARE_LEGS,
    STOP,
    STOPS_LOGGED,
    Log,
    Orders,
    Repositioning,
    advance,
)
from fleetform.simulate.fleet.promises import Promises, mark_changes, note_promises
from fleetform.simulate.fleet.shifts import replay_stops
from fleetform.solutions.plan_tables import Stops, tidy
from fleetform.solving.methods.task import Assignment


class Adopted(NamedTuple):
    """What new routes come to: their cost, the requests accepted just now, and the most that one has to pick up."""

    cost: float
    accepted: Ints
    largest_group: int


class DrivingPolicy(NamedTuple):
    tightens: bool = False  # whether the time planned for a pickup becomes its latest
    leaves_late: bool = False  # whether a vehicle with time in hand waits before its drive, and not after it
    may_be_late: bool = False  # whether a route may break its riders' limits, as one planned on estimates does


class FleetView(NamedTuple):
    """A fleet at one moment. Dispatchers and rebalancers decide on this, and never touch the fleet.

    It shares the fleet's arrays: only read it, and only until the fleet next changes.
    """

    instance: Instance
    now: float
    initial: Problem  # as the instance gives it
    problem: Problem  # with the vehicles where they are, and the limits that promises and boardings have tightened
    as_driven: Problem  # with only the limits that the fleet enforces
    routes: Routes
    planned_times: Floats  # of the routes' actions
    handovers: Handovers
    goals: Ints  # per vehicle: the node to which it is repositioning, or NO_NODE
    stops: Callable[[], Stops]  # gives those made so far
    plans_on_free_flow: bool  # on the network's own times and fastest paths, which are all that an instance can state
    roads: RoadConditions | None = None  # if the vehicles follow itineraries

    def on_duty(self) -> Bools:
        """Per vehicle: whether it may be given requests. Its shift need not have begun."""
        return np.asarray(self.problem.vehicles["duty"] == ON_DUTY)

    def idle(self) -> Bools:
        """Per vehicle: whether it is at work and has nobody to serve, be it parked or repositioning."""
        has_begun = self.initial.vehicles["ready"] <= self.now
        return np.asarray(has_begun & self.on_duty() & (self.routes.size == 0))

    def parked(self) -> Ints:
        stands = (self.goals == NO_NODE) & (self.problem.vehicles["ready"] <= self.now)
        return np.flatnonzero(self.idle() & stands)

    def route_ends(self) -> tuple[Ints, Floats]:
        """The node and the planned time of the last action of each vehicle that has any."""
        busy = np.flatnonzero(self.routes.size)
        last = self.routes.size[busy] - 1
        return self.problem.actions["node"][self.routes.actions[busy, last]], self.planned_times[busy, last]


class SimulatedFleet:
    """Follows the routes that it is given. `problem` is as the instance has it, and `current` as `state` leaves it."""

    def __init__(self, instance: Instance, problem: Problem, routes: Routes, driving_policy: DrivingPolicy) -> None:
        self.instance = instance
        self.problem = problem
        self.state = FleetState.of(problem)
        self.current = self.state.as_problem(problem)
        self.routes = routes
        self.now = 0.0
        self.promises = Promises.none(problem.request_count, len(routes.size))
        self._driving_policy = driving_policy
        self._keeps_count = len(problem.breaks) or problem.vehicles["fixed"].any() or problem.rates.fewest_vehicles
        self.handovers = handovers_of(instance, problem)
        self._planned = timetable(self._in_order(self._as_driven(), routes), routes)
        self._is_stale = np.ones(len(routes.size), dtype=np.bool_)  # whether a vehicle's timetable may have changed
        self._promise(routes)

        vehicles = len(problem.vehicles)
        self.repositioning = Repositioning(
            goal=np.full(vehicles, NO_NODE),
            purpose=np.zeros(vehicles, dtype=np.int64),
            parking=np.full(len(instance.internal.node_ids), NO_NODE),
        )
        self._log = Log(
            stops=np.zeros(len(problem.actions) + problem.vehicles["breaks"].sum(), dtype=STOP),
            legs=np.zeros(0, dtype=LEG),
            driving=np.zeros(vehicles, dtype=LEG),
            counts=np.zeros(2, dtype=np.int64),
        )
        self._log.driving["goal"] = NO_NODE

    def view(self) -> FleetView:
        return FleetView(
            instance=self.instance,
            now=self.now,
            initial=self.problem,
            problem=self.current,
            as_driven=self._as_driven(),
            routes=self.routes,
            planned_times=self._planned.times,
            handovers=self.handovers,
            goals=self.repositioning.goal,
            stops=self.stops,
            plans_on_free_flow=not self._driving_policy.may_be_late,
        )

    def advance(self, now: float) -> None:
        logged = int(self._log.counts[LEGS_LOGGED])
        room = logged + self.routes.size.sum() + SPARE_LEGS * len(self.routes.size)
        if room > len(self._log.legs):
            legs = np.empty(4 * room, dtype=LEG)
            legs[:logged] = self._log.legs[:logged]
            self._log = self._log._replace(legs=legs)
        if len(self.problem.breaks) or len(self.handovers):
            # A placement goes by positions in the route, which change as it is driven. And a wait for riders depends
            # on another vehicle.
            self._planned = timetable(self._in_order(self._as_driven(), self.routes), self.routes)
        orders = Orders(
            self.routes, self._planned, self._is_stale, self.repositioning, self._driving_policy.leaves_late
        )
        stops_before = int(self._log.counts[STOPS_LOGGED])
        advance(self._in_order(self.current, self.routes), self.state, orders, self._log, now)
        self.now = now
        if len(self.handovers):
            done = self._log.stops[stops_before : self._log.counts[STOPS_LOGGED]]
            done = done[~is_break(done["action"])]
            note_done(self.problem, self.state.actions, self.handovers, done["action"], done["time"])

    def _in_order(self, problem: Problem, routes: Routes) -> Problem:
        """Fix the times between legs by which these routes are driven. They bind no dispatcher that comes later."""
        return require_order(self.instance, problem, self.handovers, routes, f"At {self.now:g} s, the dispatcher")

    def follow(self, assignment: Assignment) -> Adopted:
        """Adopt a dispatcher's routes. Raises InputError if they break a limit or a promise."""
        routes = assignment.routes
        lacking = mark_changes(self.routes, routes, self.promises.pickup, self._is_stale)
        if routes.room != self._planned.times.shape[1] or len(self.handovers):
            self._planned = self._planned._replace(times=np.zeros(routes.actions.shape))
            self._is_stale[:] = True
        retime(self._as_driven(), routes, self._planned, self._is_stale)
        cost = float(self._planned.costs.sum())
        ids = self.instance.internal
        author = f"At {self.now:g} s, the dispatcher"
        if cost == np.inf:
            names = some(ids.vehicle_ids.values[np.isinf(self._planned.costs)])
            raise InputError(f"{author} gave vehicle {names} a route that breaks a limit.")
        if len(self.handovers):
            retime(self._in_order(self._as_driven(), routes), routes, self._planned, self._is_stale)
            cost = float(self._planned.costs.sum())
        if lacking:
            names = some(ids.request_ids.values[np.setdiff1d(self.routes.waiting(), routes.waiting())])
            raise InputError(f"{author} dropped request {names}, which had been accepted.")
        accepted = self._promise(routes)
        if len(split := accepted[in_split_bundle(self.problem, accepted)]):
            names = some(ids.request_ids.values[split])
            raise InputError(f"{author} accepted {names}, but not all that go together with it.")
        self.routes = routes
        np.putmask(self.repositioning.goal, routes.size > 0, NO_NODE)
        return Adopted(cost, accepted, int(self.promises.waiting.max(initial=0)))

    def _promise(self, routes: Routes) -> Ints:
        """Note the planned times of the routes' pickups, and return the requests that had none before."""
        times = self._planned.times
        new = self.promises.new[: note_promises(routes, times, self._is_stale, self.promises)].copy()
        if self._driving_policy.tightens:
            pickups = routes.pickups()
            self.state.tighten_pickups(request_of(routes.actions[pickups]), times[pickups])
        self._is_stale[:] = self._driving_policy.tightens
        return new

    def _as_driven(self) -> Problem:
        """The problem whose timetable the vehicles follow."""
        return self.current.with_actions(self._without_limits) if self._driving_policy.may_be_late else self.current

    @cached_property
    def _without_limits(self) -> Records:
        actions = self.problem.actions.copy()
        actions["latest"] = NEVER
        actions["max_ride"] = NEVER
        return actions

    def at_rest(self) -> bool:
        return not self.routes.size.any() and bool((self.repositioning.goal == NO_NODE).all())

    def send(self, vehicles: Ints, nodes: Ints) -> None:
        """Give idle vehicles a goal. Raises InputError for one that has riders to serve."""
        if (busy := vehicles[self.routes.size[vehicles] > 0]).size:
            names = some(self.instance.internal.vehicle_ids.values[busy])
            raise InputError(f"At {self.now:g} s, the rebalancer sent away vehicle {names}, which has riders to serve.")
        self.repositioning.goal[vehicles] = nodes
        self.repositioning.purpose[vehicles] = REBALANCING

    def save(self) -> Saved:
        """Gather all that changes in a run, under the keys of the checkpoint's format."""
        return {
            "now": self.now,
            "actions": self.state.actions,
            "vehicles": self.state.vehicles,
            "times": self._planned.times,
            "promised_pickup": self.promises.pickup,
            **saved_fields("routes", self.routes),
            **saved_fields("errands", self.repositioning),
            **saved_fields("log", self._log._replace(legs=self._log.legs[: self._log.counts[LEGS_LOGGED]])),
        }

    def restore(self, saved: Saved) -> None:
        self.now = saved["now"]
        self.state = FleetState(
            restored(saved, "actions", self.state.actions), restored(saved, "vehicles", self.state.vehicles)
        )
        self.current = self.state.as_problem(self.current)
        self._planned = self._planned._replace(times=saved["times"])
        self._is_stale[:] = True
        self.promises = self.promises._replace(pickup=saved["promised_pickup"])
        self.routes = restored_fields(saved, "routes", self.routes)
        self.repositioning = restored_fields(saved, "errands", self.repositioning)
        self._log = restored_fields(saved, "log", self._log)
        if self._keeps_count:
            self._replay_stops(SimulatedFleet.stops_and_breaks(self))

    def _replay_stops(self, stops: Stops) -> None:
        """Work out the breaks taken and the fixed costs paid, which neither a checkpoint nor the roads hold."""
        replay_stops(self.problem, self.state.vehicles, stops.vehicle.astype(np.int64), stops.action.astype(np.int64))

    def stops(self) -> Stops:
        return self.stops_and_breaks().without_breaks()

    def stops_and_breaks(self) -> Stops:
        done = self._log.stops[: self._log.counts[STOPS_LOGGED]]
        return Stops(done["vehicle"], done["action"], done["time"])

    def history(self) -> History:
        legs = self._log.legs[: self._log.counts[LEGS_LOGGED]]
        legs = legs[np.argsort(legs["vehicle"], kind="stable")]
        return History(self.stops().by_vehicle(), legs, fastest_passages(self.problem.travel, legs))

    def leg_table(self, history: History) -> pd.DataFrame:
        legs = history.legs
        ids = self.instance.internal
        return pd.DataFrame(
            {
                "vehicle": ids.vehicle_ids.column(legs["vehicle"]),
                **{end: ids.node_ids.column(legs[end]) for end in ("source", "target")},
                **{figure: tidy(legs[figure]) for figure in ("start", "end", "length")},
                "load": legs["load"],
                "purpose": word_column(PURPOSES, legs["purpose"]),
            }
        )
