"""The order of legs: one that begins where an earlier leg of the same riders ends cannot begin before they are there.

Requests that go together are legs of the same riders. A handover is such a pair of legs, which any two vehicles may
serve. No single route can keep the rule, so the kernels do not know it. It reaches them as limits: a handover at time
t has the riders alight from t at the latest, and board again no sooner than that allows.

This file has the pairs and those limits. `in_order.py` finds the times for given routes.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fleetform.errors import InputError
from fleetform.instances import Instance
from fleetform.jit import Bools, Floats, Ints, Records
from fleetform.network.travel.times import pair_times, times_into
from fleetform.routing.actions import dropoff_of, pickup_of, request_of
from fleetform.routing.problem import ALONE, NEVER, NO_NODE, Problem
from fleetform.routing.routes import Routes
from fleetform.routing.schedule import SLACK

# Beyond so many actions, a horizon is too far off to end a search.
_ACTIONS_FOR_A_HORIZON = 400


@dataclass(frozen=True)
class Handovers:
    """Per handover two actions: the `dropoff` of the earlier leg, and the `pickup` of the later."""

    dropoff: Ints
    pickup: Ints

    @classmethod
    def none(cls) -> Handovers:
        return cls(np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64))

    def __len__(self) -> int:
        return len(self.dropoff)

    def __getitem__(self, some: Ints | Bools | slice) -> Handovers:
        return Handovers(self.dropoff[some], self.pickup[some])

    def within(self, routes: Routes, requests: Ints | None = None) -> Handovers:
        """The handovers whose two actions the routes have yet to do, or would have with these requests."""
        if not len(self):
            return self
        actions = routes.steps()[1]
        if requests is not None:
            actions = np.concatenate([actions, pickup_of(requests), dropoff_of(requests)])
        return self[np.isin(self.dropoff, actions) & np.isin(self.pickup, actions)]

    def requests(self) -> Ints:
        return np.union1d(request_of(self.dropoff), request_of(self.pickup))

    def in_one_bundle(self, problem: Problem) -> Bools:
        """Per handover: whether both legs are served or neither. Those that a simulation learns of apart are not."""
        bundle = problem.terms["bundle"]
        of_earlier = bundle[request_of(self.dropoff)]
        return np.asarray((of_earlier == bundle[request_of(self.pickup)]) & (of_earlier != ALONE))

    def gaps(self, problem: Problem) -> Floats:
        """The least seconds from each drop-off to its pickup: the riders' own times, and a stop to board in."""
        service = problem.actions["service"]
        return np.asarray(service[self.dropoff] + problem.stop_time + service[self.pickup])


def handovers_of(instance: Instance, problem: Problem) -> Handovers:
    """The handovers that a plan could break. Where the legs' own limits keep them apart, there is nothing to keep."""
    arrays = instance.internal
    linked = np.flatnonzero(arrays.together >= 0)
    if not len(linked):
        return Handovers.none()
    rows = arrays.requests[linked]
    legs = pd.DataFrame(
        {"request": linked, "riders": arrays.together[linked], "turn": _turns(instance, problem)[linked]}
    )
    arriving = legs.assign(node=rows["destination"])
    leaving = legs.assign(node=rows["origin"])[rows["onboard"] < 0]
    pairs = arriving.merge(leaving, on=["riders", "node"], suffixes=("", "_after"))
    pairs = pairs[pairs["turn"] < pairs["turn_after"]]
    earlier, later = pairs["request"].to_numpy(), pairs["request_after"].to_numpy()
    handovers = Handovers(dropoff_of(earlier), pickup_of(later))

    dropoffs = problem.dropoffs[earlier]
    latest_arrival = np.minimum(dropoffs["latest"], problem.pickups["latest"][earlier] + dropoffs["max_ride"])
    can_overlap = latest_arrival + handovers.gaps(problem) > problem.pickups["earliest"][later] + SLACK
    return handovers[can_overlap]


def _turns(instance: Instance, problem: Problem) -> Ints:
    """Per request: its place in the order of the pickups asked for. Of equals, the earlier row comes first.

    A request that has only an appointment counts as asking for the last pickup that is in time for it.
    """
    just_in_time = instance.internal.requests["arrive_by"] - problem.direct_times
    asked = np.where(instance.internal.ask_only_to_arrive(), just_in_time, problem.pickups["ideal"])
    return np.argsort(np.argsort(asked.round(6), kind="stable"))


def refuse_handovers(instance: Instance, handovers: Handovers, what: str, instead: str) -> None:
    if len(handovers):
        earlier, later = leg_names(instance, handovers)
        raise InputError(
            f'{what} cannot keep request "{later}" from beginning before "{earlier}" has brought its riders there. '
            f'Give "{earlier}" a latest_dropoff before the pickup of "{later}", or {instead}.'
        )


def leg_names(instance: Instance, handovers: Handovers) -> tuple[object, object]:
    """The ids of the earlier and the later leg of the first of these."""
    ids = instance.internal.request_ids.values
    return ids[request_of(handovers.dropoff[0])], ids[request_of(handovers.pickup[0])]


def arriving_by(problem: Problem, handovers: Handovers, times: Floats) -> Problem:
    """The problem in which each earlier leg ends by this time."""
    actions = problem.actions.copy()
    np.minimum.at(actions["latest"], handovers.dropoff, times)
    return problem.with_actions(actions)


def waiting_for(problem: Problem, handovers: Handovers, times: Floats) -> Problem:
    """The problem in which each later leg waits for riders who arrive at this time."""
    actions = problem.actions.copy()
    np.maximum.at(actions["earliest"], handovers.pickup, times + handovers.gaps(problem))
    return problem.with_actions(actions)


def handed_over_at(problem: Problem, handovers: Handovers, times: Floats) -> Problem:
    """A narrower problem, all of whose plans keep the order. Its bounds say nothing of the whole."""
    return waiting_for(arriving_by(problem, handovers, times), handovers, times)


def note_done(problem: Problem, actions: Records, handovers: Handovers, done: Ints, times: Floats) -> None:
    """Tighten in `actions` the limits of the other legs, now that these actions are done at these times."""
    when = np.full(len(actions), np.nan)
    when[done] = times
    gaps = handovers.gaps(problem)
    np.fmax.at(actions["earliest"], handovers.pickup, when[handovers.dropoff] + gaps)
    np.fmin.at(actions["latest"], handovers.dropoff, when[handovers.pickup] - gaps)


def with_necessary_limits(problem: Problem, handovers: Handovers, in_force: Routes) -> Problem:
    """The problem with the limits that every plan in order keeps. It is a relaxation: its bounds hold for those plans.

    A leg cannot begin before its riders could be there, nor end after the next must begin. That follows only where
    both legs are served or neither. The routes `in_force` tell who is on board.
    """
    handovers = handovers[handovers.in_one_bundle(problem)]
    if problem.shortcuts or not len(handovers):
        return problem
    gaps = handovers.gaps(problem)
    # Each round carries the limits one leg further along a chain.
    while True:
        limited = waiting_for(problem, handovers, _earliest_arrivals(problem, handovers, in_force))
        limited = arriving_by(limited, handovers, _latest_pickups(problem, handovers) - gaps)
        if np.array_equal(limited.actions, problem.actions):
            return problem
        problem = limited


def _latest_pickups(problem: Problem, handovers: Handovers) -> Floats:
    later = request_of(handovers.pickup)
    in_time = problem.dropoffs["latest"][later] - _fastest_rides(problem, later)
    return np.asarray(np.minimum(problem.pickups["latest"][later], in_time))


def _earliest_arrivals(problem: Problem, handovers: Handovers, in_force: Routes) -> Floats:
    """Per handover: the earliest that its earlier leg can end."""
    earlier = request_of(handovers.dropoff)
    arrivals = problem.pickups["earliest"].copy()
    arrivals[earlier] += _fastest_rides(problem, earlier)
    carriers, dropoffs = in_force.of_riders_on_board().steps()
    cars = problem.vehicles[carriers]
    drives = pair_times(problem.travel, cars["node"], problem.actions["node"][dropoffs])
    arrivals[request_of(dropoffs)] = cars["ready"] + drives
    return np.asarray(np.maximum(arrivals, problem.dropoffs["earliest"])[earlier])


def _fastest_rides(problem: Problem, requests: Ints) -> Floats:
    """The least seconds of each ride. In a relaxation, it can beat the direct time that its limits count from."""
    drives = pair_times(problem.travel, problem.pickups["node"][requests], problem.dropoffs["node"][requests])
    return np.asarray(np.fmin(problem.direct_times[requests], drives))


def times_between(problem: Problem, handovers: Handovers, in_force: Routes, share: float) -> Floats:
    """A time for each handover that gives the earlier leg this share of the time that it could spare, or more.

    It gets more if the later leg loses nothing by that. Where there is no limit, it can spare another direct ride.
    """
    limited = with_necessary_limits(problem, handovers, in_force)
    gaps = handovers.gaps(problem)
    soonest = _earliest_arrivals(limited, handovers, in_force)
    last = np.minimum(limited.actions["latest"][handovers.dropoff], _latest_pickups(limited, handovers) - gaps)
    spare = np.where(last < NEVER / 2, last - soonest, problem.direct_times[request_of(handovers.dropoff)])
    with np.errstate(invalid="ignore"):  # a leg may have no route
        return np.asarray(np.fmax(soonest + share * spare, limited.actions["earliest"][handovers.pickup] - gaps))


def horizon_of(problem: Problem, in_force: Routes, requests: Ints) -> float:
    """A time, perhaps infinite, beyond which no plan for these routes' riders and these requests needs to go.

    A time that is as early as can be is the end of a chain of drives, stops and breaks, which begins at some earliest
    time and has none of them twice.
    """
    actions = problem.actions[np.concatenate([in_force.steps()[1], pickup_of(requests), dropoff_of(requests)])]
    if len(actions) > _ACTIONS_FOR_A_HORIZON:
        return np.inf
    cars = problem.vehicles
    homes = cars["end_node"][cars["end_node"] != NO_NODE]
    drives = times_into(
        problem.travel, np.union1d(actions["node"], cars["node"]), np.concatenate([actions["node"], homes])
    )
    longest = np.where(np.isfinite(drives), drives, 0).max(axis=1)
    # The way home is part of such a chain only by way of a limit on the duration.
    limited_routes = min(len(actions), int(np.count_nonzero(cars["max_duration"] < NEVER)))
    driving = longest[: len(actions)].sum() + limited_routes * longest[len(actions) :].max(initial=0)
    stopping = (2 * len(actions) + limited_routes) * problem.stop_time + 2 * actions["service"].sum()
    resting = min(len(actions), len(cars)) * problem.breaks["duration"].sum()
    begins = np.concatenate([actions["earliest"], cars["boarding"], cars["ready"], problem.breaks["latest"]])
    return float(begins.max() + driving + stopping + resting)
