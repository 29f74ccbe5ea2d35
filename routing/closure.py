"""Travel times that break the triangle inequality, and the relaxation that mends them.

Where no path may pass a node, as in a user's own matrix, a stop there can be a shortcut. The exact methods then prove
nothing: they rest on a route staying feasible when a request is taken out. So they are given a relaxation, in which

- a drive takes no longer than the fastest way by any of the stops, and
- every drive costs what it does as given, since the methods ask no triangle inequality of lengths.

Each plan as given is a plan of the relaxation, at no greater cost. `solving/methods/closure.py` solves it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fleetform.jit import Floats, Ints, Records, read_only
from fleetform.network.matrix import closure_of
from fleetform.network.travel.matrix import LINK, TravelMatrix
from fleetform.network.travel.times import Travel, pair_lengths, times_into
from fleetform.routing.actions import dropoff_of, pickup_of
from fleetform.routing.compact import renumbered
from fleetform.routing.problem import NO_NODE, Problem
from fleetform.routing.routes import Routes

# Beyond this, the matrices would take gigabytes.
MOST_NODES = 5000
# A drive that only the closure has may cost anything. At so many times the dearest other, few plans take it.
_DETERRENT = 10


class Closure(NamedTuple):
    """The metric closure between some ascending `nodes`. Matrices are indexed [target, source], by position."""

    nodes: Ints
    given: Floats
    fastest: Floats  # by way of any of the stops

    @classmethod
    def of(cls, travel: Travel, stops: Ints, vehicles: Records) -> Closure | None:
        """Build it on the stops, and the nodes where these vehicles are and end. None if those are too many."""
        nodes = np.unique(np.concatenate([stops, vehicles["node"], vehicles["end_node"]]))
        nodes = nodes[nodes != NO_NODE]
        if len(nodes) > MOST_NODES:
            return None
        given = times_into(travel, nodes, nodes)
        return cls(nodes, given, closure_of(given, np.isin(nodes, stops)))

    @property
    def has_shortcuts(self) -> bool:
        return bool((self.fastest < self.given).any())

    def between(self, sources: Ints, targets: Ints) -> Floats:
        """The least seconds of each pair."""
        return np.asarray(self.fastest[np.searchsorted(self.nodes, targets), np.searchsorted(self.nodes, sources)])


def relaxed(problem: Problem, routes: Routes, requests: Ints) -> Problem | None:
    """A problem without shortcuts, for the actions of these routes and requests alone. None if it would be too large.

    Its limits are the problem's own. Its nodes have other numbers, and its lengths stand for costs.
    """
    if not problem.shortcuts:
        return problem
    actions = np.concatenate([routes.steps()[1], pickup_of(requests), dropoff_of(requests)])
    stops = problem.actions[actions]
    closure = Closure.of(problem.travel, stops["node"], problem.vehicles)
    if closure is None:
        return None
    problem = problem._replace(shortcuts=False)
    if not closure.has_shortcuts:
        return problem
    return _on_closure(problem, closure, shortest_stop=problem.stop_time + stops["service"].min())


def _on_closure(problem: Problem, closure: Closure, shortest_stop: float) -> Problem:
    nodes, given, times = closure
    vehicles = problem.vehicles.copy()
    if vehicles["per_metre"].any():
        lengths = pair_lengths(problem.travel, nodes, nodes[:, None])
    else:
        lengths = np.zeros_like(given)
        vehicles["per_metre"] = vehicles["per_second"]
    # The lengths take over the price of seconds, at the one rate that overcharges no vehicle.
    payers = vehicles[vehicles["per_metre"] > 0]
    metres_per_second = (payers["per_second"] / payers["per_metre"]).min() if len(payers) else 0.0
    takes_over_all = np.allclose(vehicles["per_second"], metres_per_second * vehicles["per_metre"], rtol=1e-12, atol=0)

    has_path = np.isfinite(given)
    seconds = np.where(has_path, given, 0)
    lengths = np.where(has_path, lengths, 0) + metres_per_second * seconds
    dearest = lengths.max()
    if shortest_stop and takes_over_all:
        # A shortcut takes a stop, which mostly outlasts what it saves. These times keep the triangle inequality only
        # from action to action. That is enough for limits, but not for a price on seconds.
        times = np.minimum(given, times + shortest_stop)
        vehicles["per_second"] = 0
    else:
        lengths -= metres_per_second * np.minimum(times, seconds)
    lengths[~has_path] = _DETERRENT * dearest
    lengths[np.isinf(times)] = np.inf

    travel = TravelMatrix.of(times, lengths, np.empty((0, 0), dtype=np.int32), _stand_in_for_links(times, lengths))
    return renumbered(problem.with_vehicles(vehicles), nodes, travel)


def _stand_in_for_links(times: Floats, lengths: Floats) -> Records:
    """A link for the methods' two questions: whether figures are whole, and whether lengths are times (no)."""
    link = np.zeros(1, dtype=LINK)
    has_path = np.isfinite(times)
    link["time"] = (times[has_path] % 1).max()
    link["length"] = 1 + (lengths[has_path] % 1).max()
    return read_only(link)
