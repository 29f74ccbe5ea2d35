"""A priced search that leaves out each route for which a route that it does search is sure to be no worse.

- After its first pickup, a route no longer depends on where its vehicle came from. If another empty vehicle of the same
  kind is there no later, and has more left of its ceiling, it drives the route at no higher a reduced cost.
- A route is no worse without a rider who has no prize, unless lengths count, which a detour can shorten.

The second makes it cheap to waive the smallest prizes. They are those of short trips, which fit almost anywhere: at
ten seats, a hundredth of the prizes can stand for nine tenths of the labels.
"""

import time

import numpy as np

from fleetform.clock import seconds_left
from fleetform.heuristics.labelling.forward.search import Budget, Candidates, Found, search
from fleetform.heuristics.labelling.forward.space import OUT_OF_TIME, Prices
from fleetform.jit import Bools, Floats, Ints, kernel
from fleetform.routing.actions import START, pickup_of
from fleetform.routing.classes import vehicle_kinds
from fleetform.routing.cost import approach_cost
from fleetform.routing.problem import NEVER, Problem
from fleetform.routing.routes import Routes
from fleetform.routing.schedule import next_time

# A route is searched for no more than about so many of the vehicles that could drive it.
_RIVALS = 2
# Each round waives so much of the prizes of the vehicles that are left, and has a share of the time that is left.
_WAIVED = (0.0, 0.02, 0.06, 0.2, 0.5, 1.0)
_SHARE_OF_A_ROUND, _SHARE_OF_A_VEHICLE = 0.7, 0.25


def sample(
    problem: Problem, onboard: Routes, counts: Ints, pairs: Candidates, prices: Prices, budget: Budget
) -> tuple[list[Found], Floats, str | None]:
    """What was found, the prizes for which that is complete, and why it is not, if so. A vehicle stands for `counts`.

    Where many riders meet, one vehicle's search can take longer than all the others. It is then done again with some of
    its candidates' prizes waived, which leaves the others' lists complete.
    """
    may_open = openers(problem, onboard, counts, pairs, prices)
    is_left = np.bincount(pairs.vehicle[may_open], minlength=len(counts)) > 0
    counts_lengths = problem.vehicles["per_metre"][pairs.vehicle] != 0
    prize = prices.prize.copy()
    parts: list[Found] = []
    for share in _WAIVED:
        left = is_left[pairs.vehicle]
        candidates = np.unique(pairs.request[left])
        prize[candidates] = waived(prize[candidates], share)
        left &= (prize[pairs.request] > 0) | counts_lengths
        seconds = seconds_left(budget.deadline)
        own = budget._replace(
            deadline=time.perf_counter() + _SHARE_OF_A_ROUND * seconds,
            seconds_per_vehicle=_SHARE_OF_A_VEHICLE * seconds,
            groups=budget.groups - sum(len(part.groups) for part in parts),
        )
        carried = onboard._replace(size=np.where(is_left, onboard.size, 0))
        found = search(
            problem, carried, pairs.where(left), own, prices=prices._replace(prize=prize), may_open=may_open[left]
        )
        if not found.abandoned:
            is_left &= found.flags != 0
            parts.append(found._replace(groups=found.groups[~is_left[found.groups["vehicle_class"]]]))
        if not is_left.any():
            return parts, prize, None
    return parts, prize, found.abandoned or ("time_limit" if (found.flags & OUT_OF_TIME).any() else "search_memory")


def waived(prize: Floats, share: float) -> Floats:
    """The prizes, with 0 for the smallest positive ones that make up this share of their sum."""
    order = np.argsort(prize, kind="stable")
    sums = np.cumsum(np.maximum(prize[order], 0))
    smallest = order[sums <= share * sums.max(initial=0)]
    lower = prize.copy()
    lower[smallest] = np.minimum(prize[smallest], 0)
    return lower


def openers(problem: Problem, onboard: Routes, counts: Ints, pairs: Candidates, prices: Prices) -> Bools:
    """Per pair: whether fewer than `_RIVALS` vehicles are better placed to open a route with its pickup."""
    vehicles, requests = pairs
    states = problem.vehicles
    # The time at which a vehicle has set out stays with a route whose duration is limited.
    kinds = vehicle_kinds(states, apart=(onboard.size > 0) | (states["max_duration"] < NEVER) | (states["breaks"] > 0))
    times, costs = np.empty((2, len(vehicles)))
    _approach(problem, vehicles.astype(np.int64), requests.astype(np.int64), times, costs)
    values = prices.weight * costs - prices.ceiling[vehicles]
    contest = kinds[vehicles].astype(np.int64) * problem.request_count + requests
    order = np.lexsort((values, times, contest))
    ahead = np.zeros(len(order), dtype=np.int64)
    _count_ahead(contest[order], values[order], counts[vehicles[order]].astype(np.int64), _RIVALS, ahead)
    may_open = np.empty(len(order), dtype=np.bool_)
    may_open[order] = ahead < _RIVALS
    return may_open


@kernel
def _approach(problem: Problem, vehicles: Ints, requests: Ints, times: Floats, costs: Floats) -> None:
    for pair in range(len(vehicles)):
        times[pair] = next_time(problem, vehicles[pair], START, 0.0, pickup_of(requests[pair]))
        costs[pair] = approach_cost(problem, vehicles[pair], START, pickup_of(requests[pair]))


@kernel
def _count_ahead(contest: Ints, values: Floats, counts: Ints, most: int, ahead: Ints) -> None:
    """Count the vehicles of a contest's earlier pairs that have no higher value, up to about the `most`."""
    first = 0
    for pair in range(len(contest)):
        if contest[pair] != contest[first]:
            first = pair
        for earlier in range(first, pair):
            if ahead[pair] >= most:
                break
            if values[earlier] <= values[pair]:
                ahead[pair] += counts[earlier]
