"""Times for a whole fleet's routes that keep the order of legs, and what to do with routes that have none.

`handovers.py` states the rule.
"""

import math
from typing import NamedTuple

import numpy as np

from fleetform.errors import InputError
from fleetform.instances import Instance
from fleetform.jit import Bools, Floats, Ints
from fleetform.routing.handovers import Handovers, arriving_by, handed_over_at, leg_names, waiting_for
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes
from fleetform.routing.schedule import SLACK
from fleetform.routing.terms import with_linked
from fleetform.routing.timetable import route_costs, timetable

# An arrival is sooner than another by at least so many seconds. That is more than `SLACK`, and less than `check` sees.
_SOONER = 2.0**-14
# Where breaks could be taken elsewhere, the search for times makes at most so many tries for each handover.
_TRIES_WITH_BREAKS = 50
# A branching tries these points on the way from the time that a pickup has to the time that it needs.
_BRANCHING_SHARES = (0.5, 0.9, 1.0)


class _Timing(NamedTuple):
    """The earliest times of routes, each on its own. The arrays have an entry per handover."""

    cost: float  # infinite if some route is not feasible
    arrival: Floats  # of the earlier leg
    needed: Floats  # the latest arrival that is in time for the pickup of the later leg

    def clashes(self) -> Bools:
        return np.asarray(self.arrival > self.needed + SLACK)


def in_order(problem: Problem, handovers: Handovers, routes: Routes) -> Problem | None:
    """The problem with limits under which the routes' timetable keeps the order at the least cost; None if none does.

    Times and costs of a plan are to be taken from that problem. It is the same object if no handover is concerned.
    """
    served = handovers.within(routes)
    if not len(served):
        return problem
    timing = _timing_in_order(problem, served, routes)
    return None if timing is None else handed_over_at(problem, served, timing.needed)


def require_order(instance: Instance, problem: Problem, handovers: Handovers, routes: Routes, author: str) -> Problem:
    """Apply `in_order` to routes that are each feasible, or raise an InputError that begins with `author`."""
    if (timed := in_order(problem, handovers, routes)) is not None:
        return timed
    worst, _ = _worst_clash(problem, handovers.within(routes), routes)
    earlier, later = leg_names(instance, worst)
    raise InputError(
        f'{author} picks up "{later}" before "{earlier}" has brought its riders there, and has no time to wait for '
        "them. Change the routes, or the column together if these are not the same riders."
    )


def alighting_first(handovers: Handovers, routes: Routes) -> Routes:
    """The routes of a plan in order, with no leg listed before the one that it follows.

    Where stops take no time, a vehicle may have both actions at one instant, and either order costs the same.
    """
    served = handovers.within(routes)
    if not len(served):
        return routes
    vehicles, steps = routes.steps()
    vehicle_of = dict(zip(steps.tolist(), vehicles.tolist(), strict=True))
    routes = routes.copy()
    for dropoff, pickup in zip(served.dropoff.tolist(), served.pickup.tolist(), strict=True):
        route = routes.route(vehicle_of[dropoff]).tolist()
        if pickup in route[: route.index(dropoff)]:
            route.remove(pickup)
            route.insert(route.index(dropoff) + 1, pickup)
            routes.put(vehicle_of[dropoff], np.array(route))
    return routes


def cost_in_order(problem: Problem, handovers: Handovers, routes: Routes) -> float:
    """The cost of a plan, with what the waiting for riders adds. Infinite if it is not feasible."""
    timed = in_order(problem, handovers, routes)
    return math.inf if timed is None else math.fsum(route_costs(timed, routes))


def handed_over_near(problem: Problem, handovers: Handovers, routes: Routes, wanted: Floats) -> Problem:
    """The problem `handed_over_at` the times `wanted`, or at the nearest that keep these routes in order."""
    return handed_over_at(problem, handovers, times_near(problem, handovers, routes, wanted))


def times_near(problem: Problem, handovers: Handovers, routes: Routes, wanted: Floats) -> Floats:
    """Per handover: the time that `handed_over_near` gives it."""
    timed = in_order(problem, handovers, routes)
    assert timed is not None
    timing = _timing(timed, handovers, routes)
    return np.asarray(np.fmin(np.fmax(wanted, timing.arrival), timing.needed))


def arrivals_in(problem: Problem, handovers: Handovers, routes: Routes) -> Floats:
    """Per handover: the earliest that the routes, each on its own, end the earlier leg. NaN if they do not."""
    return _timing(problem, handovers, routes).arrival


def riders_in_clashes(problem: Problem, handovers: Handovers, routes: Routes) -> Ints:
    """The requests, with their bundles, whose legs overlap if no vehicle waits for another."""
    clashing = handovers[_timing(problem, handovers, routes).clashes()]
    return np.flatnonzero(with_linked(problem, clashing.requests()))


def branches(problem: Problem, handovers: Handovers, routes: Routes, horizon: float) -> list[Problem]:
    """Narrower problems that have every plan in order between them, but not these routes at their present times.

    In one the riders of some handover arrive by a time t, and in the other their next leg waits until t (Gélinas et
    al. 1995). That one is left out if t is beyond the `horizon`. There are none if the routes have no clash.
    """
    served = handovers.within(routes)
    if not _timing(problem, served, routes).clashes().any():
        return []
    worst, time = _worst_clash(problem, served, routes)
    sooner = arriving_by(problem, worst, np.minimum(time, arrivals_in(problem, worst, routes) - _SOONER))
    return [sooner, waiting_for(problem, worst, time)] if time[0] <= horizon else [sooner]


def _worst_clash(problem: Problem, served: Handovers, routes: Routes) -> tuple[Handovers, Floats]:
    """Choose a handover and a time to branch on: if possible, a time that neither of the two routes can keep."""
    timing = _timing(problem, served, routes)
    overlaps = timing.arrival - timing.needed
    longest_first = np.argsort(-overlaps, kind="stable")[: np.count_nonzero(timing.clashes())].reshape(-1, 1)
    for share in _BRANCHING_SHARES:
        for one in longest_first:
            time = timing.arrival[one] - (1 - share) * overlaps[one]
            if _timing(waiting_for(problem, served[one], time), served[one], routes).cost == math.inf:
                return served[one], time
    return served[longest_first[0]], timing.arrival[longest_first[0]]


def _timing(problem: Problem, handovers: Handovers, routes: Routes) -> _Timing:
    """Time the routes that these handovers concern, each on its own. A time is NaN if no route has its action."""
    vehicles, steps = routes.steps()
    carriers = np.unique(vehicles[np.isin(steps, np.concatenate([handovers.dropoff, handovers.pickup]))])
    routes = routes.take(carriers)
    planned = timetable(problem.with_only(carriers)._replace(puts_off=False), routes)
    times = np.full(len(problem.actions), np.nan)
    times[routes.steps()[1]] = planned.times[routes.filled()]
    needed = times[handovers.pickup] - handovers.gaps(problem)
    return _Timing(math.fsum(planned.costs), times[handovers.dropoff], needed)


def _timing_in_order(problem: Problem, served: Handovers, routes: Routes) -> _Timing | None:
    """Find the cheapest times that keep the order, by putting pickups off until their riders are there.

    That may make other riders late for their next legs. It is Bellman-Ford, and settles within a round per handover or
    never. But a vehicle with breaks might arrive sooner by taking them elsewhere, so there both ways are tried.
    """
    resting = routes.take(np.flatnonzero(problem.vehicles["breaks"]))
    has_breaks = np.isin(served.dropoff, resting.steps()[1])
    best = None
    trials = [problem]
    for _ in range((len(served) + 1) * (_TRIES_WITH_BREAKS if has_breaks.any() else 1)):
        if not trials:
            break
        trial = trials.pop()
        timing = _timing(trial, served, routes)
        if timing.cost >= (math.inf if best is None else best.cost - SLACK):
            continue
        clashes = timing.clashes()
        must_wait = clashes & ~has_breaks
        if not clashes.any():
            best = timing
        elif must_wait.any():
            trials.append(waiting_for(trial, served[must_wait], timing.arrival[must_wait]))
        else:
            one = np.flatnonzero(clashes)[:1]
            trials.append(arriving_by(trial, served[one], timing.arrival[one] - _SOONER))
            trials.append(waiting_for(trial, served[one], timing.arrival[one]))
    return best
