"""Insertion that plans on straight-line estimates, for vehicles that drive the real roads (Fiedler et al. 2018)."""

from typing import Any

import numpy as np

from fleetform.instances import Instance
from fleetform.jit import Ints
from fleetform.network.travel.straight import LinearFit, StraightLines
from fleetform.network.travel.times import pair_lengths, pair_times
from fleetform.routing.timetable import route_costs
from fleetform.simulate.fleet.view import FleetView
from fleetform.solving.methods.table import assign
from fleetform.solving.methods.task import Assignment, MethodSettings, Task
from fleetform.solving.phases import Stopwatch
from fleetform.solving.warmup import compile_kernels

ESTIMATES = ("straight-line",)


def calibrated(instance: Instance) -> StraightLines:
    """The lines that best fit the fastest paths of the instance's own trips."""
    network = instance.network.internal
    origins = instance.internal.requests["origin"]
    destinations = instance.internal.requests["destination"]
    points = network.points()
    seconds = pair_times(network.travel, origins, destinations)
    metres = pair_lengths(network.travel, origins, destinations)
    trips = np.isfinite(seconds) & (origins != destinations)
    straight = np.linalg.norm(points[origins] - points[destinations], axis=1)[trips]
    return StraightLines(points, LinearFit.fitted(straight, seconds[trips]), LinearFit.fitted(straight, metres[trips]))


class EstimatingDispatcher:
    """Inserts by the estimate, so riders' limits do not bind as driven. Shifts and missing roads still do."""

    def __init__(self, instance: Instance, settings: MethodSettings) -> None:
        self._lines: Any = calibrated(instance)
        self._settings = settings
        compile_kernels(settings.method, False, self._lines)

    def __call__(self, view: FleetView, requests: Ints, watch: Stopwatch) -> Assignment:
        """Assign a batch. A vehicle keeps its plan if it is late by the estimate, or cannot drive the new one."""
        estimated = view.problem._replace(travel=self._lines)
        free = np.flatnonzero(np.isfinite(route_costs(estimated, view.routes)))
        found = assign(Task(estimated.with_only(free), view.routes.take(free), requests, self._settings, watch))
        routes = view.routes.replaced(free, found.routes)
        stuck = np.flatnonzero(np.isinf(route_costs(view.as_driven, routes)))
        return found._replace(routes=routes.replaced(stuck, view.routes.take(stuck)))

    def figures(self) -> dict[str, Any]:
        """The fitted line, for the summary."""
        seconds = self._lines.seconds
        return {"estimate_base_seconds": seconds.base, "estimate_seconds_per_km": 1000 * seconds.slope}
