"""What a fleet shows of itself at one moment. Dispatchers and rebalancers decide on this, and never touch the fleet."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fleetform.instances import Instance
from fleetform.jit import Bools, Floats, Ints
from fleetform.routing.handovers import Handovers
from fleetform.routing.problem import NO_NODE, ON_DUTY, Problem
from fleetform.routing.routes import Routes
from fleetform.solutions.plan_tables import Stops
from fleetform.solving.methods.path_choice.roads import RoadConditions


class FleetView(NamedTuple):
    """A fleet at one moment. It shares the fleet's arrays: only read it, and only until the fleet next changes."""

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
