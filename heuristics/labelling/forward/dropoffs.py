"""The least that it costs a label to take its riders home, by depth-first search over the orders of the drop-offs.

Further pickups only add time, so this holds for every route from the label. With many seats it matters that all the
riders count at once: most labels whose every two riders could be home in time have no order for all of them.
"""

import numpy as np

from fleetform.heuristics.labelling.forward.completion import is_in_time
from fleetform.heuristics.labelling.forward.space import ONBOARD, Space, word_of
from fleetform.jit import Ints, Records, inline, kernel
from fleetform.jit.bits import lowest_member
from fleetform.network.travel.times import travel_time
from fleetform.routing.actions import dropoff_of
from fleetform.routing.cost import delay_cost
from fleetform.routing.problem import NO_NODE, Problem, node_after
from fleetform.routing.schedule import next_time

# With wide windows the orders are too many. After so many steps, the bound is that of the farthest rider alone.
_MOST_STEPS = 400


@kernel
def least_rest(problem: Problem, space: Space, riders: Ints, index: int) -> float:
    """Infinite if no order is in time. Lengths have no triangle inequality, and so add nothing to the bound."""
    label = space.labels[index]
    vehicle = space.tally[0].vehicle
    walk = space.walk
    rest = 0.0
    count = 0
    for word in range(space.tally[0].words):
        bits = space.bits[word_of(space, index, ONBOARD) + word]
        while bits:
            dropoff = dropoff_of(riders[lowest_member(word, bits)])
            bits &= bits - 1
            if problem.rates.per_delay:
                rest += delay_cost(problem, dropoff, next_time(problem, vehicle, label.action, label.time, dropoff))
            # The most urgent come first, which finds a good order soon.
            place = count
            while place and problem.actions[walk[place - 1].action].latest > problem.actions[dropoff].latest:
                walk[place].action = walk[place - 1].action
                place -= 1
            walk[place].action = dropoff
            count += 1
    walk[0].time = label.time
    seconds = _least_seconds(problem, vehicle, label.action, walk, count)
    return seconds if seconds == np.inf else float(rest + problem.vehicles[vehicle].per_second * seconds)


@inline
def _least_seconds(problem: Problem, vehicle: int, start: int, walk: Records, count: int) -> float:
    """The least driving for the walk's first `count` actions, after `start`. If it is free, any order will do."""
    best = np.inf
    at_first = 0.0
    depth = 0
    walk[0].driven = 0.0
    walk[0].tried = 0
    for _ in range(_MOST_STEPS):
        place = walk[depth]
        last = walk[depth - 1].action if depth else start
        if place.tried > depth:
            _swap(walk, depth, place.tried - 1)
        else:
            least = place.driven + _to_the_farthest(problem, vehicle, last, walk, depth, count)
            at_first = least if not depth else at_first
            if least >= best or depth + 1 >= count:
                best = min(best, least)
                place.tried = count
        if best <= at_first or (best < np.inf and not problem.vehicles[vehicle].per_second):
            return best
        if place.tried == count:
            if not depth:
                return best
            depth -= 1
            continue
        _swap(walk, depth, place.tried)
        place.tried += 1
        depth += 1
        leg = travel_time(problem.travel, node_after(problem, vehicle, last), problem.actions[place.action].node)
        walk[depth].time = next_time(problem, vehicle, last, place.time, place.action)
        walk[depth].driven = place.driven + leg
        walk[depth].tried = depth
    return at_first


@inline
def _to_the_farthest(problem: Problem, vehicle: int, last: int, walk: Records, depth: int, count: int) -> float:
    """The longest drive from `last` over one of the remaining actions to any end node. Infinite if one is late."""
    here = node_after(problem, vehicle, last)
    end_node = problem.vehicles[vehicle].end_node
    farthest = 0.0 if end_node == NO_NODE else travel_time(problem.travel, here, end_node)
    for place in range(depth, count):
        action = walk[place].action
        if not is_in_time(problem, vehicle, last, walk[depth].time, action):
            return np.inf
        node = problem.actions[action].node
        onward = 0.0 if end_node == NO_NODE else travel_time(problem.travel, node, end_node)
        farthest = max(farthest, travel_time(problem.travel, here, node) + onward)
    return farthest


@inline
def _swap(walk: Records, one: int, other: int) -> None:
    walk[one].action, walk[other].action = walk[other].action, walk[one].action
