"""What tells the routes of one group apart, when the cheapest alone will not do.

A criterion is a weighted sum over a route, of which less is better:

    per_cost * cost + per_second * seconds + per_metre * metres + sum_r (per_delay[r] * delay_r + per_wait[r] * wait_r)

A route is left out only for another of its group that is no worse by every criterion.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fleetform.jit import Bools, Floats, Ints, inline, kernel
from fleetform.routing.actions import dropoffs_in, is_pickup, pickups_in, request_of
from fleetform.routing.breaks import NO_BREAKS
from fleetform.routing.cost import RATE_FIELDS, finish_cost
from fleetform.routing.measure import driving_of
from fleetform.routing.problem import Problem
from fleetform.routing.timetable import schedule
from fleetform.routing.waiting import board_together

# By more criteria than these, so few labels dominate another that comparing them does not pay.
_MOST_CRITERIA = 16
# A weight that comes from duals may fall so far below 0 by rounding alone.
ROUNDING = 1e-12


class Criterion(NamedTuple):
    """The weights of one criterion. Those of the riders are per request, and None stands for zeros."""

    per_cost: float = 0.0
    per_second: float = 0.0
    per_metre: float = 0.0
    per_delay: Floats | None = None
    per_wait: Floats | None = None
    must_match: bool = False  # neither less nor more is sure to be better

    @property
    def has_only_a_cost(self) -> bool:
        """Whether a group's cheapest route is its best."""
        of_riders = [weights for weights in (self.per_delay, self.per_wait) if weights is not None]
        return self.per_cost > -ROUNDING and not np.hstack([self.per_second, self.per_metre, *of_riders]).any()

    def of_driving(self, problem: Problem) -> Problem:
        """The problem whose cost is this criterion, but for what `per_time` counts."""
        vehicles = problem.vehicles.copy()
        for rate in RATE_FIELDS:
            vehicles[rate] *= self.per_cost
        vehicles["per_second"] += self.per_second
        vehicles["per_metre"] += self.per_metre
        return problem._replace(rates=problem.rates._replace(per_delay=0.0)).with_vehicles(vehicles)

    def per_time(self, problem: Problem) -> Floats:
        """Per action: the weight of its rider's wait or delay, with any that the problem's cost has."""
        weights = np.zeros(len(problem.actions))
        pickups_in(weights)[:] = 0 if self.per_wait is None else self.per_wait
        dropoffs_in(weights)[:] = 0 if self.per_delay is None else self.per_delay
        dropoffs_in(weights)[:] += self.per_cost * problem.rates.per_delay
        return weights

    def for_heuristics(self, problem: Problem) -> Problem:
        """A problem whose cost is near this criterion. No rate is below 0, and all riders' times count as one delay."""
        driving = self.of_driving(problem)
        vehicles = driving.vehicles.copy()
        for rate in RATE_FIELDS:
            vehicles[rate] = np.maximum(vehicles[rate], 0)
        per_delay = max(float(self.per_time(problem).sum()), 0.0) / max(problem.request_count, 1)
        return driving._replace(rates=driving.rates._replace(per_delay=per_delay)).with_vehicles(vehicles)


class Criteria(NamedTuple):
    """The criteria as arrays with a row each. With none, and not `every_route`, a group has only its cheapest route."""

    per_cost: Floats
    per_second: Floats
    per_metre: Floats
    per_delay: Floats
    per_wait: Floats
    must_match: Bools
    every_route: bool = False  # none is left out
    counts_waits: bool = False
    counts_times: bool = False  # some criterion depends on the times of the actions
    later_may_pay: bool = False  # so being earlier at the same place is not always an advantage

    @classmethod
    def none(cls) -> "Criteria":
        per_route = np.empty(0)
        per_rider = np.empty((0, 0))
        return cls(per_route, per_route, per_route, per_rider, per_rider, np.empty(0, dtype=np.bool_))

    @classmethod
    def all_routes(cls) -> "Criteria":
        return cls.none()._replace(every_route=True, counts_times=True)

    @classmethod
    def of(cls, problem: Problem, criteria: Sequence[Criterion]) -> "Criteria":
        if len(criteria) > _MOST_CRITERIA:
            return cls.all_routes()
        zeros = np.zeros(problem.request_count)
        per_cost, per_second, per_metre = np.array([some[:3] for some in criteria], dtype=np.float64).T.copy()
        per_delay = np.array([zeros if some.per_delay is None else some.per_delay for some in criteria], np.float64)
        per_wait = np.array([zeros if some.per_wait is None else some.per_wait for some in criteria], np.float64)
        must_match = np.array([some.must_match for some in criteria], dtype=np.bool_)
        of_times = np.column_stack([problem.rates.per_delay * per_cost, per_delay, per_wait])
        return cls(
            per_cost,
            per_second,
            per_metre,
            per_delay,
            per_wait,
            must_match,
            counts_waits=bool(per_wait.any()),
            counts_times=bool(of_times.any()),
            later_may_pay=bool((of_times < 0).any() or of_times[must_match].any()),
        )


@inline
def has_criteria(criteria: Criteria) -> bool:
    return criteria.every_route or len(criteria.per_cost) > 0


@inline
def rider_time(problem: Problem, action: int, time: float) -> float:
    """The rider's wait, if a pickup is at this time; or the delay, if a drop-off is."""
    asked = problem.actions[action]
    if is_pickup(action):
        return float(max(time - asked.ideal, 0.0))
    return float(time - max(asked.ideal, asked.earliest))


@kernel
def measure_route(
    problem: Problem, criteria: Criteria, vehicle: int, route: Ints, times: Floats, values: Floats
) -> None:
    """Fill in the value of each criterion, for a feasible route or its beginning, without its breaks.

    The way from the last action to the end node counts. The wait of those on board at the start does not.
    """
    cost = schedule(problem, vehicle, route, times, NO_BREAKS)
    cost += finish_cost(problem, vehicle, route[-1])
    board_together(problem, route, times)
    seconds = metres = 0.0
    for criterion in range(len(values)):
        if criteria.per_second[criterion] or criteria.per_metre[criterion]:
            seconds, metres = driving_of(problem, vehicle, route)
            break
    for criterion in range(len(values)):
        value = criteria.per_cost[criterion] * cost + criteria.per_second[criterion] * seconds
        if criteria.per_metre[criterion]:
            value += criteria.per_metre[criterion] * metres
        for index, action in enumerate(route):
            weights = criteria.per_wait if is_pickup(action) else criteria.per_delay
            value += weights[criterion, request_of(action)] * rider_time(problem, action, times[index])
        values[criterion] = value


@inline
def is_no_worse(criteria: Criteria, one: Floats, other: Floats) -> bool:
    for criterion in range(len(one)):
        if one[criterion] > other[criterion]:
            return False
        if criteria.must_match[criterion] and one[criterion] != other[criterion]:
            return False
    return True
