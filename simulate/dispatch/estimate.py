"""Insertion that plans on straight-line estimates, for vehicles that drive the real roads (Fiedler et al. 2018)."""

from functools import cached_property
from typing import Any

import numpy as np

from fleetform.instances import Instance
from fleetform.jit import Ints, Records
from fleetform.network.travel.straight import Line, StraightLines
from fleetform.network.travel.times import pair_lengths, pair_times
from fleetform.routing.problem import NEVER, Problem
from fleetform.routing.routes import Routes
from fleetform.routing.timetable import route_costs
from fleetform.simulate.fleet.fleet import Fleet, Habits
from fleetform.solving.methods.table import METHODS
from fleetform.solving.methods.task import Assigner, Assignment, MethodSettings, Task
from fleetform.solving.phases import Stopwatch
from fleetform.solving.warmup import compile_kernels

ESTIMATES = ("straight-line",)


def calibrated(instance: Instance) -> StraightLines:
    """The lines that best fit the fastest paths of the instance's own trips."""
    network, ends = instance.network, (instance.internal.requests["origin"], instance.internal.requests["destination"])
    points, seconds, metres = (
        network.internal.points(),
        pair_times(network.internal.travel, *ends),
        pair_lengths(network.internal.travel, *ends),
    )
    trips = np.isfinite(seconds) & (ends[0] != ends[1])
    straight = np.linalg.norm(points[ends[0]] - points[ends[1]], axis=1)[trips]
    return StraightLines(points, Line.fitted(straight, seconds[trips]), Line.fitted(straight, metres[trips]))


class EstimatingFleet(Fleet):
    """Riders' limits bind the plans as estimated, and not as driven. Shifts and missing roads bind both."""

    plans_on_free_flow = False

    def __init__(self, instance: Instance, problem: Problem, routes: Routes, habits: Habits) -> None:
        self._lines: Any = calibrated(instance)
        compile_kernels(METHODS["insertion"], False, self._lines)
        super().__init__(instance, problem, routes, habits)

    def dispatch(self, requests: Ints, settings: MethodSettings, watch: Stopwatch, assign: Assigner) -> Assignment:
        """A vehicle that is late by the estimate keeps its plan, as does one that could not drive the new one."""
        estimated = self.current._replace(travel=self._lines)
        free = np.flatnonzero(np.isfinite(route_costs(estimated, self.routes)))
        found = assign(Task(estimated.with_only(free), self.routes.take(free), requests, settings, watch))
        routes = self.routes.replaced(free, found.routes)
        stuck = np.flatnonzero(np.isinf(route_costs(self._as_driven(), routes)))
        return found._replace(routes=routes.replaced(stuck, self.routes.take(stuck)))

    def figures(self) -> dict[str, Any]:
        seconds = self._lines.seconds
        return {"estimate_base_seconds": seconds.base, "estimate_seconds_per_km": 1000 * seconds.slope}

    @cached_property
    def _without_limits(self) -> Records:
        actions = self.problem.actions.copy()
        actions["latest"] = actions["max_ride"] = NEVER
        return actions

    def _as_driven(self) -> Problem:
        return self.current.with_actions(self._without_limits)
