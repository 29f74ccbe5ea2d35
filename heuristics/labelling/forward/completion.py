"""The completion bound of the forward search: whether further pickups could bring a label's value below its ceiling.

A route that also serves the open riders T drives at least as far as the neediest of them alone would make it. So

    value of the route  >=  value of the label + max_{r in T} extra[r] - sum_{r in T} prize[r]

where extra[r] is the driving that r needs beyond what the label's value allows for, and prize[r] is net of r's least
delay cost. The best T has all riders up to some extra. To spare a sort, extras are rounded down to a few levels.
"""

import numpy as np

from fleetform.heuristics.labelling.forward.space import ONBOARD, OPEN, Prices, Space, flip, word_of
from fleetform.jit import Ints, inline
from fleetform.jit.bits import lowest_member
from fleetform.network.travel.times import travel_time
from fleetform.routing.actions import dropoff_of, pickup_of
from fleetform.routing.cost import delay_cost
from fleetform.routing.problem import Problem, node_after
from fleetform.routing.schedule import late, next_time


@inline
def can_pay(problem: Problem, prices: Prices, space: Space, riders: Ints, index: int) -> bool:
    """Whether some route from this label could be below the ceiling. It closes the riders who are in no such route."""
    label = space.labels[index]
    vehicle = space.tally[0].vehicle
    per_second = prices.weight * problem.vehicles[vehicle].per_second
    allowed_for = label.value + label.prize - prices.weight * label.cost
    levels = len(space.prizes)
    # The levels span as much as the label's own cost; or without one, the first extra that is met.
    step = (label.value + label.prize) / levels
    for level in range(levels):
        space.prizes[level] = 0.0
    for word in range(space.tally[0].words):
        bits = space.bits[word_of(space, index, OPEN) + word]
        while bits:
            rider = lowest_member(word, bits)
            bits &= bits - 1
            seconds, arrival = _least_seconds_with(problem, space, riders, index, riders[rider])
            if seconds == np.inf:
                flip(space, index, OPEN, rider)
                continue
            extra = max(0.0, per_second * seconds - allowed_for)
            if step <= 0:
                step = extra / levels
            space.levels[rider] = min(extra / step, levels - 1) if step > 0 else 0
            prize = prices.prize[riders[rider]] - prices.weight * delay_cost(
                problem, dropoff_of(riders[rider]), arrival
            )
            space.prizes[space.levels[rider]] += max(prize, 0.0)

    highest = -1  # of the levels up to which it could pay to take riders
    value = label.value
    for level in range(levels):
        value -= space.prizes[level]
        if value + level * max(step, 0.0) < prices.ceiling[vehicle]:
            highest = level
    for word in range(space.tally[0].words):
        bits = space.bits[word_of(space, index, OPEN) + word]
        while bits:
            rider = lowest_member(word, bits)
            bits &= bits - 1
            if space.levels[rider] > highest:
                flip(space, index, OPEN, rider)
    return highest >= 0


@inline
def _least_seconds_with(problem: Problem, space: Space, riders: Ints, index: int, request: int) -> tuple[float, float]:
    """The least driving from this label if it serves the request too, and the earliest that the request can arrive.

    The request is tried with each rider on board in turn. The driving is infinite if some two cannot both be in time.
    """
    label = space.labels[index]
    vehicle = space.tally[0].vehicle
    travel = problem.travel
    pickup = pickup_of(request)
    dropoff = dropoff_of(request)
    boarding = next_time(problem, vehicle, label.action, label.time, pickup)
    if late(problem, pickup, boarding):
        return np.inf, np.inf
    here = node_after(problem, vehicle, label.action)
    origin = problem.actions[pickup].node
    destination = problem.actions[dropoff].node
    to_origin = travel_time(travel, here, origin)
    direct = travel_time(travel, origin, destination)
    arrival = next_time(problem, vehicle, pickup, boarding, dropoff)
    seconds = to_origin + direct
    for word in range(space.tally[0].words):
        bits = space.bits[word_of(space, index, ONBOARD) + word]
        while bits:
            other = dropoff_of(riders[lowest_member(word, bits)])
            bits &= bits - 1
            home = problem.actions[other].node
            least = np.inf
            # The other rider alights last; or between the request's two stops; or first.
            if not late(problem, dropoff, arrival) and is_in_time(problem, vehicle, dropoff, arrival, other):
                least = to_origin + direct + travel_time(travel, destination, home)
            time = next_time(problem, vehicle, pickup, boarding, other)
            if not late(problem, other, time) and is_in_time(problem, vehicle, other, time, dropoff):
                least = min(
                    least, to_origin + travel_time(travel, origin, home) + travel_time(travel, home, destination)
                )
            time = next_time(problem, vehicle, label.action, label.time, other)
            if not late(problem, pickup, time) and is_in_time(problem, vehicle, other, time, pickup):
                least = min(least, travel_time(travel, here, home) + travel_time(travel, home, origin) + direct)
            if least == np.inf:
                return np.inf, np.inf
            seconds = max(seconds, least)
    return seconds, boarding + direct


@inline
def is_in_time(problem: Problem, vehicle: int, last: int, time: float, action: int) -> bool:
    return not late(problem, action, next_time(problem, vehicle, last, time, action))
