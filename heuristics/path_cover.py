"""Chains trips into the fewest vehicles by a maximum matching, without listing every link between them.

The minimum fleet is a path cover of the trips (Vazifeh et al. 2018). A city's trips have billions of links. So each
round matches on those found so far, and adds only links that could enlarge the matching: from a trip that an
alternating path reaches to a follower that none does. When there is no such link, the matching is a maximum one among
all links.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fleetform.clock import expired
from fleetform.jit import Bools, Floats, Ints, inline, kernel
from fleetform.progress import step
from fleetform.routing.actions import dropoff_of, pickup_of
from fleetform.routing.problem import Problem
from fleetform.routing.schedule import SLACK, next_time

# Per trip and round: so many links with the least idle time, and so many tried at random.
_TIGHT_LINKS, _RANDOM_LINKS = 32, 2


class Trips(NamedTuple):
    """Direct rides in order: trip t serves `request[t]` from the pickup asked for. Only later trips can follow it."""

    request: Ints
    pickup: Floats
    dropoff: Floats

    def take(self, order: Ints) -> "Trips":
        return Trips(self.request[order], self.pickup[order], self.dropoff[order])


def trips_of(problem: Problem, requests: Ints) -> Trips:
    pickups = problem.pickups[requests]
    # A return that is asked for before its riders can be there has a later earliest pickup.
    wait = np.maximum(pickups["earliest"] - pickups["ideal"], 0)
    trips = Trips(requests.astype(np.int64), pickups["ideal"] + wait, problem.asked_dropoffs[requests] + wait)
    # Trips of no duration at one instant can follow each other. Those that more can follow must come first.
    ahead = np.zeros(len(requests), dtype=np.int64)
    _count_simultaneous(problem, trips, np.flatnonzero(trips.dropoff - trips.pickup <= SLACK), ahead)
    return trips.take(np.lexsort((-ahead, trips.dropoff, trips.pickup)))


@inline
def _in_time(problem: Problem, trips: Trips, trip: int, follower: int) -> bool:
    last = dropoff_of(trips.request[trip])
    boarded = next_time(problem, 0, last, trips.dropoff[trip], pickup_of(trips.request[follower]))
    return bool(boarded <= trips.pickup[follower] + SLACK)


@kernel
def _count_simultaneous(problem: Problem, trips: Trips, instant: Ints, ahead: Ints) -> None:
    for trip in instant:
        for other in instant:
            if other == trip or (trips.pickup[other] == trips.pickup[trip] and _in_time(problem, trips, trip, other)):
                ahead[trip] += 1


@kernel
def mark_followers(problem: Problem, trips: Trips, trip: int, follows: Bools) -> None:
    for other in range(len(follows)):
        follows[other] = other > trip and _in_time(problem, trips, trip, other)


def chain_trips(problem: Problem, trips: Trips, deadline: float) -> tuple[Ints, int]:
    """Each trip's follower (or -1) in the fewest chains, and a lower bound on their number.

    The bound is Kőnig's: the size of a set of trips of which none can follow another. It is 0 if time runs out.
    """
    count = len(trips.request)
    rng = np.random.default_rng(0)
    links = np.empty((0, 2), dtype=np.int64)
    by_dropoff = np.argsort(trips.dropoff, kind="stable")
    after = np.full(count, -1)
    reached = np.ones(count, dtype=np.bool_)
    unreached = np.ones(count, dtype=np.bool_)
    while not expired(deadline):
        leaders = by_dropoff[reached[by_dropoff]]
        followers = np.flatnonzero(unreached)[::-1].copy()
        ended = np.searchsorted(trips.dropoff[leaders], trips.pickup[followers] + SLACK, side="right")
        backward = _sample_links(problem, trips, followers, leaders, ended, False, rng)
        if not len(backward):
            return after, int(np.count_nonzero(reached & unreached))
        # From the other end too, or a trip that ends far out would be nobody's choice.
        to_come = np.searchsorted(-trips.pickup[followers], SLACK - trips.dropoff[leaders], side="right")
        links = np.concatenate([links, backward, _sample_links(problem, trips, leaders, followers, to_come, True, rng)])
        reached, unreached = _enlarge(links, after)
        step(f"{np.count_nonzero(after < 0):,} vehicles on {len(links):,} links")
    return after, 0


def _sample_links(
    problem: Problem, trips: Trips, own: Ints, others: Ints, possible: Ints, leading: bool, rng: np.random.Generator
) -> Ints:
    """Some links, as (leader, follower), of each trip in `own` to the first `possible` others; at least one if any."""
    found = np.full((len(own), _TIGHT_LINKS + _RANDOM_LINKS), -1)
    _find_partners(problem, trips, own, others, possible, leading, rng.random((len(own), _RANDOM_LINKS)), found)
    row, column = np.nonzero(found >= 0)
    pairs = [own[row], found[row, column]]
    return np.column_stack(pairs if leading else pairs[::-1])


@kernel
def _find_partners(
    problem: Problem, trips: Trips, own: Ints, others: Ints, possible: Ints, leading: bool, draws: Floats, found: Ints
) -> None:
    """Fill each row of `found`: first with the others nearest in time, and then with one try for each of its draws."""
    random_links = draws.shape[1]
    tight_links = found.shape[1] - random_links
    for row, trip in enumerate(own):
        position = possible[row]
        count = 0
        drawn = 0
        while position > 0 and drawn < random_links:
            if count < tight_links:
                position -= 1
                other = others[position]
            else:
                other = others[int(draws[row, drawn] * position)]
                drawn += 1
            leader, follower = (trip, other) if leading else (other, trip)
            if leader < follower and _in_time(problem, trips, leader, follower):
                found[row, count] = other
                count += 1


def _enlarge(links: Ints, after: Ints) -> tuple[Bools, Bools]:
    """Make `after` a maximum matching on these links.

    Returns the trips that an alternating path reaches as leaders, and those that none reaches as followers.
    """
    count = len(after)
    flow = (
        sparse.csgraph.maximum_flow(_residual(links, after), 2 * count, 2 * count + 1)
        .flow[:count, count : 2 * count]
        .tocoo()
    )
    after[flow.row[flow.data > 0]] = flow.col[flow.data > 0]
    seen = np.zeros(2 * count + 2, dtype=np.bool_)
    seen[sparse.csgraph.breadth_first_order(_residual(links, after), 2 * count, return_predecessors=False)] = True
    return seen[:count], ~seen[count : 2 * count]


def _residual(links: Ints, after: Ints) -> sparse.csr_array:
    """The residual graph of the matching, on the trips as leaders, the trips as followers, a source and a sink."""
    count = len(after)
    spare = links[after[links[:, 0]] != links[:, 1]]
    matched = np.flatnonzero(after >= 0)
    last = np.flatnonzero(after < 0)
    first = np.setdiff1d(np.arange(count), after)
    tails = np.concatenate([spare[:, 0], count + after[matched], np.full(len(last), 2 * count), count + first])
    heads = np.concatenate([count + spare[:, 1], matched, last, np.full(len(first), 2 * count + 1)])
    entries = (np.ones(len(tails), dtype=np.int32), (tails.astype(np.int32), heads.astype(np.int32)))
    return sparse.csr_array(entries, shape=(2 * count + 2, 2 * count + 2))
