"""Dominance for the exact search: a label gives way only to one that is no worse in cost, or by every criterion."""

from fleetform.heuristics.labelling.forward.criteria import Criteria, has_criteria, is_no_worse, measure_route
from fleetform.heuristics.labelling.forward.space import Space, same_riders, slot_of, trace
from fleetform.jit import inline, kernel
from fleetform.jit.bits import hashed
from fleetform.routing.actions import is_pickup
from fleetform.routing.problem import Problem

# Numbers that must match are hashed to this precision.
_STEPS_PER_UNIT = 64.0


@inline
def is_undominated(problem: Problem, criteria: Criteria, space: Space, index: int) -> bool:
    """Compare a new label with those that have done the same actions, the same one last. The losers are dropped."""
    new = space.labels[index]
    # Riders board at the end of a stop, so the wait of one who has just boarded depends on who follows.
    if criteria.every_route or (criteria.counts_waits and is_pickup(new.action)):
        return True
    key = measure_label(problem, criteria, space, index) if has_criteria(criteria) else new.key
    key += 3 * hashed(new.action)
    if criteria.later_may_pay:
        key = hashed(key + int(_STEPS_PER_UNIT * new.time))
    slot = slot_of(space, key)
    other = space.table[slot]
    while other >= 0:
        rival = space.labels[other]
        if rival.action == new.action and not rival.dead and same_riders(space, index, other):
            if _dominates(criteria, space, other, index):
                return False
            rival.dead = _dominates(criteria, space, index, other)
        other = rival.chain
    new.chain = space.table[slot]
    space.table[slot] = index
    return True


@inline
def _dominates(criteria: Criteria, space: Space, one: int, other: int) -> bool:
    time = space.labels[one].time
    other_time = space.labels[other].time
    if not len(criteria.per_cost):
        return bool(time <= other_time and space.labels[one].cost <= space.labels[other].cost)
    is_in_time = time == other_time if criteria.later_may_pay else time <= other_time
    return is_in_time and is_no_worse(criteria, space.measures[one], space.measures[other])


@inline
def compare_with_group(problem: Problem, criteria: Criteria, space: Space, index: int) -> None:
    """Compare a complete label with those of its group. The losers are no longer `listed`, but may still grow."""
    new = space.labels[index]
    slot = slot_of(space, measure_label(problem, criteria, space, index))
    other = space.table[slot]
    while other >= 0:
        rival = space.labels[other]
        if rival.listed and same_riders(space, index, other):
            if is_no_worse(criteria, space.measures[other], space.measures[index]):
                new.listed = False
                return
            rival.listed = not is_no_worse(criteria, space.measures[index], space.measures[other])
        other = rival.chain
    new.chain = space.table[slot]
    space.table[slot] = index


@kernel
def measure_label(problem: Problem, criteria: Criteria, space: Space, index: int) -> int:
    """Fill in the label's measures. Returns a hash of its riders, and of the measures that must match."""
    route, times, _ = space.scratch
    values = space.measures[index]
    measure_route(problem, criteria, space.tally[0].vehicle, route[: trace(space, index, route)], times, values)
    key = space.labels[index].key
    for criterion in range(len(values)):
        if criteria.must_match[criterion]:
            key = hashed(key + int(_STEPS_PER_UNIT * values[criterion]))
    return int(key)
