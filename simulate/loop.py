"""The simulation loop: admit requests, move the fleet, dispatch."""

import logging
import math
import time
from typing import Any

import numpy as np

from fleetform.heuristics.opening import NO_VEHICLE, Opening, rejection_reasons
from fleetform.heuristics.problem import Routes
from fleetform.heuristics.route import SLACK, timetable
from fleetform.jit import Ints
from fleetform.simulate.batch import Batch
from fleetform.simulate.dispatchers import Planner
from fleetform.simulate.fleet import Fleet
from fleetform.solving.static import cost_figures

_log = logging.getLogger("fleetform.simulate")

_PROGRESS_SECONDS = 5.0


class Simulation:
    """After a run: the `fleet`, a record per batch, and per request when it was `accepted` or the reason why not."""

    def __init__(self, fleet: Fleet, opening: Opening) -> None:
        self.fleet, self.reasons = fleet, opening.reasons
        self.accepted = np.full(len(self.reasons), np.nan)
        self.batches: list[dict[str, Any]] = []
        self._queue = opening.requests
        self._known_at = fleet.instance._requests["time"][self._queue]

    def run(self, planner: Planner, interval: float) -> None:
        """Dispatch at each multiple of the interval at which a request is open; at 0, as each one comes.

        A request left out stays open until its latest pickup has passed. At 0 it gets one chance only.
        """
        due = np.ceil(self._known_at / interval - 1e-9) * interval if interval else self._known_at
        due = np.maximum(due, self._known_at)
        pool, admitted, reported = self._queue[:0], 0, time.perf_counter()
        again = math.inf
        while (now := min(again, due[admitted] if admitted < len(due) else math.inf)) < math.inf:
            arrived = int(np.searchsorted(due, now + 1e-6 * interval, side="right"))
            now = float(max(now, due[arrived - 1]))
            pool = pool[self.fleet.problem.actions["latest"][2 * pool] + SLACK >= now]
            pool, admitted = np.concatenate([pool, self._queue[admitted:arrived]]), arrived
            if len(pool):
                self.fleet.advance(now)
                pool = self._dispatch(planner, pool)
            pool = pool if interval else pool[:0]
            again = (round(now / interval) + 1) * interval if self._worth_another_try(pool) else math.inf
            if time.perf_counter() - reported > _PROGRESS_SECONDS:
                reported = time.perf_counter()
                accepted = np.count_nonzero(~np.isnan(self.accepted))
                _log.info(
                    f"{admitted / len(due):4.0%}  at {now:,.0f} s: {accepted:,} of {admitted:,} requests accepted"
                )
        self.fleet.advance(math.inf)

    def run_private(self) -> None:
        """Each request takes its own car, which is the vehicle at its own position in the fleet."""
        routes = Routes.empty(len(self.reasons))
        routes.actions[self._queue, :2] = 2 * self._queue[:, None] + np.arange(2)
        routes.size[self._queue] = 2
        routes.size[np.isinf(timetable(self.fleet.problem, routes)[0])] = 0
        _, accepted = self.fleet.follow(routes)
        self.reasons[self._queue] = NO_VEHICLE
        self.accepted[accepted] = self.fleet.instance._requests["time"][accepted]
        self.fleet.advance(math.inf)

    def _dispatch(self, planner: Planner, pool: Ints) -> Ints:
        """Run one batch, and return the requests that are still open."""
        fleet, before, started = self.fleet, self.fleet.routes, time.perf_counter()
        assignment = planner(Batch(fleet, pool))
        seconds = time.perf_counter() - started
        cost, accepted = fleet.follow(assignment.routes)
        self.accepted[accepted] = fleet.now
        left: Ints = pool[np.isnan(self.accepted[pool])]
        unexplained = left[~self.reasons[left].astype(bool)]
        self.reasons[unexplained] = rejection_reasons(fleet.problem, before, unexplained)
        self.batches.append(
            {
                "batch": len(self.batches),
                "time": fleet.now,
                "open": len(pool),
                "accepted": len(accepted),
                "groups": assignment.groups,
                "status": assignment.status,
                "stopped_by": assignment.stopped_by,
                **cost_figures(cost, assignment.bound),
                "seconds": round(seconds, 6),
            }
        )
        return left

    def _worth_another_try(self, pool: Ints) -> bool:
        """Whether time alone could change the dispatcher's answer: a vehicle is busy, or a booking is not yet due."""
        if not len(pool):
            return False
        return bool(
            self.fleet.routes.size.any() or (self.fleet.problem.actions["earliest"][2 * pool] > self.fleet.now).any()
        )
