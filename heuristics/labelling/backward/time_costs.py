"""What the riders' wait and delay cost a backward label, which does not yet know when its action is done.

If the action is done at t, each later one is done at max(t + the seconds between them, its own earliest time) or after.
So with prices of at least 0, the label's cost is a convex function of t, with a hinge for each priced action:

    cost(t) = label.cost + sum_k slope[k] * max(t - knee[k], 0)

A label keeps only a few hinges. Two that are merged at their weighted mean lie below both (Jensen's inequality), so
the search stays a relaxation.
"""

from fleetform.heuristics.labelling.backward.space import HINGES, RouteSpace
from fleetform.heuristics.labelling.forward.criteria import rider_time
from fleetform.jit import Records, inline, kernel
from fleetform.routing.actions import is_pickup
from fleetform.routing.problem import NEVER, Problem


@kernel
def extend_time_cost(
    problem: Problem, space: RouteSpace, index: int, seconds: float, floor: float, price: float
) -> None:
    """Give a new label its hinges, and add to its cost what they come to at `floor`, its action's earliest time.

    `seconds` lie between its action and its parent's. `price` is that of a second of its own rider's wait or delay.
    """
    label = space.labels[index]
    hinges = space.hinges[index]
    hinges[0].slope = 0.0
    if price:
        label.cost += price * rider_time(problem, label.action, floor)
        # Nobody waits before the time asked for.
        knee = max(floor, problem.actions[label.action].ideal) if is_pickup(label.action) else floor
        _add_hinge(hinges, knee, price, label.time)
    for old in space.hinges[label.parent]:
        if not old.slope:
            break
        knee = old.knee - seconds
        label.cost += old.slope * max(floor - knee, 0.0)
        _add_hinge(hinges, max(knee, floor), old.slope, label.time)


@inline
def _add_hinge(hinges: Records, knee: float, slope: float, latest: float) -> None:
    """The hinges ascend by their knees, and end at one without a slope. There is room for one more than `HINGES`."""
    if knee >= latest:
        return
    count = 0
    while hinges[count].slope:
        if hinges[count].knee == knee:
            hinges[count].slope += slope
            return
        count += 1
    place = count
    while place and hinges[place - 1].knee > knee:
        hinges[place] = hinges[place - 1]
        place -= 1
    hinges[place].knee = knee
    hinges[place].slope = slope
    if count < HINGES:
        hinges[count + 1].slope = 0.0
    else:
        _merge_the_nearest(hinges)


@inline
def _merge_the_nearest(hinges: Records) -> None:
    first = 0
    for place in range(1, HINGES):
        if hinges[place + 1].knee - hinges[place].knee < hinges[first + 1].knee - hinges[first].knee:
            first = place
    one = hinges[first]
    other = hinges[first + 1]
    one.knee += (other.knee - one.knee) * other.slope / (one.slope + other.slope)
    one.slope += other.slope
    for place in range(first + 1, HINGES):
        hinges[place] = hinges[place + 1]
    hinges[HINGES].slope = 0.0


@inline
def time_cost(hinges: Records, time: float) -> float:
    """What a label costs beyond its own `cost`, if its action is done at this time."""
    cost = 0.0
    for hinge in hinges:
        if not hinge.slope:
            break
        cost += hinge.slope * max(time - hinge.knee, 0.0)
    return cost


@inline
def most_dearer(one: Records, other: Records, latest: float) -> float:
    """By how much the first `time_cost` can exceed the other, up to the `latest` time.

    The first is convex, so that is at one of the other's knees, or at the end.
    """
    most = 0.0
    last_knee = -NEVER
    steeper = 0.0
    for hinge in other:
        if not hinge.slope:
            break
        most = max(most, time_cost(one, hinge.knee) - time_cost(other, hinge.knee))
        last_knee = hinge.knee
        steeper -= hinge.slope
    if not one[0].slope:
        return most
    for hinge in one:
        if not hinge.slope:
            break
        last_knee = max(last_knee, hinge.knee)
        steeper += hinge.slope
    # Both are straight from the last knee on. Without any limit, `latest` is too large to evaluate them at.
    end = min(last_knee, latest)
    return max(most, time_cost(one, end) - time_cost(other, end) + max(steeper, 0.0) * (latest - end))
