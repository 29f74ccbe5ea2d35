"""An instance in the arrays that the kernels work on. A `Problem` is never written to; see `FleetState`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fleetform.jit import Bools, Floats, Ints, Records, inline, read_only
from fleetform.network.travel.times import Travel
from fleetform.routing.actions import START, dropoffs_in, pickups_in

# Stands for an absent limit. It is finite, so that the infinite time of a missing path still breaks it.
NEVER = 1e18
# The end node of a vehicle that may end anywhere.
NO_NODE = -1
# A vehicle's duty. Only one that is on duty takes requests. One that runs late drives its plan as it is.
ON_DUTY, OFF_DUTY, RUNNING_LATE = range(3)
# The bundle of a request that is linked to no other.
ALONE = -1

ACTION = np.dtype(
    [
        ("node", "i4"),
        ("needs", "i4"),  # the tags that it requires, as a row of `Problem.tagged`
        ("load", "i8"),  # what boards, packed as `load.py` says; negative for what alights
        ("earliest", "f8"),
        ("latest", "f8"),
        ("max_ride", "f8"),  # of a drop-off whose pickup is still to come
        ("service", "f8"),  # seconds that it alone takes: before a pickup's time, and after a drop-off's
        ("ideal", "f8"),  # its time without any wait or detour
        ("detour", "f8"),  # seconds by which the path chosen to it is slower than the fastest
    ],
    align=True,
)
VEHICLE = np.dtype(
    [
        ("node", "i4"),
        ("capacity", "i4"),  # seats
        ("end_node", "i4"),
        ("duty", "i4"),
        ("ready", "f8"),  # when it can leave the node
        ("boarding", "f8"),  # when a new rider can have boarded at the node
        ("end", "f8"),
        ("max_duration", "f8"),
        ("room", "i8"),  # its capacity for every kind of load, packed
        ("per_second", "f8"),  # these four are its rates: see `cost.py`
        ("per_metre", "f8"),
        ("per_stop_second", "f8"),
        ("fixed", "f8"),
        ("unused", "i4"),  # whether it has yet to serve anyone, and so to pay its fixed cost
        ("offers", "i4"),  # its tags, as a column of `Problem.tagged`
        ("first_break", "i4"),  # it has `Problem.breaks[first_break : first_break + breaks]` still to take
        ("breaks", "i4"),
    ],
    align=True,
)
BREAK = np.dtype([("earliest", "f8"), ("latest", "f8"), ("duration", "f8")], align=True)
TERMS = np.dtype(
    [
        ("penalty", "f8"),  # its own price of a rejection, or NaN
        ("bundle", "i8"),  # requests with the same number are all served or all rejected
    ],
    align=True,
)
NO_TOLLS = read_only(np.empty((0, 0), dtype=np.float32))


class Rates(NamedTuple):
    """The part of an objective that is the same for all vehicles."""

    per_delay: float = 0.0  # a second by which a rider arrives later than on a direct ride without a wait
    fewest_vehicles: bool = False  # whether a plan with fewer vehicles is better, whatever it costs
    joins_stops: bool = False  # whether a pickup in a stop that is under way pays only for the time that it adds


class Problem(NamedTuple):
    """All that the searches know of an instance. Its arrays are read-only, also after the `with_` methods."""

    travel: Travel
    actions: Records
    vehicles: Records
    terms: Records  # per request
    tagged: Bools  # by an action's needs and a vehicle's offers: whether it has the tags
    breaks: Records
    guards: int  # the guard bits of a packed load
    stop_time: float
    rates: Rates
    ride_limits: bool  # whether any ride or route has a limit on its length
    shortcuts: bool  # whether travel times break the triangle inequality, on which every proof rests
    puts_off: bool  # whether a timetable has riders board later, in place of waiting on board
    # By an action and the one before it: a cost that only steers the large-neighbourhood search. Otherwise empty.
    tolls: NDArray[np.float32] = NO_TOLLS

    @property
    def pickups(self) -> Records:
        """The `ACTION` record of each request's pickup."""
        return pickups_in(self.actions)

    @property
    def dropoffs(self) -> Records:
        """The `ACTION` record of each request's drop-off."""
        return dropoffs_in(self.actions)

    @property
    def request_count(self) -> int:
        return len(self.pickups)

    @property
    def asked_dropoffs(self) -> Floats:
        """By request: the time from which its delay counts. That of its wait is the pickup's `ideal`."""
        return np.asarray(self.dropoffs["ideal"])

    @property
    def direct_times(self) -> Floats:
        """By request: the seconds of a ride without a detour."""
        return np.asarray(self.dropoffs["ideal"] - self.pickups["ideal"])

    def with_actions(self, actions: Records) -> Problem:
        return self._replace(actions=read_only(actions))

    def with_vehicles(self, vehicles: Records) -> Problem:
        return self._replace(vehicles=read_only(vehicles))

    def with_only(self, vehicles: Ints) -> Problem:
        """The problem with just the vehicles at these positions."""
        return self.with_vehicles(self.vehicles[vehicles])


@inline
def node_after(problem: Problem, vehicle: int, last: int) -> int:
    """Where the vehicle is, having done the action `last`, or none at START."""
    return int(problem.vehicles[vehicle].node if last == START else problem.actions[last].node)


@inline
def on_duty(problem: Problem, vehicle: int) -> bool:
    return bool(problem.vehicles[vehicle].duty == ON_DUTY)
