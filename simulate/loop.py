"""The simulation loop. Time jumps from one moment at which something is decided to the next.

At each such moment, in this order:

1. If a dispatch is due, the open requests that are too late by now are closed, and the new ones admitted.
2. The fleet drives on to that moment.
3. If a dispatch is due and any request is open, the dispatcher runs, and the fleet adopts its routes.
4. If the rebalancer is due, it sends idle vehicles on their way.
5. If requests are still open and time alone could help them, another dispatch is set for the next batch.
"""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fleetform.clock import interrupted, uninterrupted
from fleetform.dates import clock_times
from fleetform.errors import InputError
from fleetform.heuristics.presolve import presolve, rejection_reasons
from fleetform.instances.instance import Instance
from fleetform.jit import Floats, Ints
from fleetform.progress import advance, standing, tracking
from fleetform.routing.build import build_problem
from fleetform.routing.cost import WITH_WORK
from fleetform.routing.problem import Problem
from fleetform.routing.requests import NO_VEHICLE
from fleetform.routing.routes import Routes
from fleetform.routing.schedule import SLACK
from fleetform.routing.terms import in_split_bundle
from fleetform.routing.timetable import route_costs
from fleetform.simulate.checkpoint import Checkpoint
from fleetform.simulate.checkpoint_format import Saved
from fleetform.simulate.dispatch.dispatchers import ArrayDispatcher
from fleetform.simulate.fleet.fleet import DrivingPolicy, FleetView, SimulatedFleet
from fleetform.simulate.rebalancing.rebalancers import ArrayRebalancer
from fleetform.solving.methods.task import Assignment
from fleetform.solving.phases import Stopwatch
from fleetform.units import duration_text

_PROGRESS_SECONDS = 0.2
# A fleet at rest is left alone until a day before the next request.
_QUIET_SECONDS = 86_400.0
_NONE: Ints = np.empty(0, dtype=np.int64)

NewFleet = Callable[[Instance, Problem, Routes, DrivingPolicy], SimulatedFleet]
_USUAL_DRIVING = DrivingPolicy()


class ControlPolicy(NamedTuple):
    """Who decides, and when.

    batch: dispatches are at its multiples. A request left out stays open until its latest pickup has passed.
        At 0, each request is dispatched as it comes, and gets one chance only.
    rebalance_every: the rebalancer runs at its multiples while requests remain; at None, after each dispatch.
    allowed_gap: within this, a batch counts as proved.
    """

    dispatcher: ArrayDispatcher
    batch: float
    rebalancer: ArrayRebalancer | None = None
    rebalance_every: float | None = None
    allowed_gap: float = 0.0


class Simulation:
    """One run. It keeps the `fleet`, a record per batch, and when each request was `accepted` or why it was not."""

    def __init__(
        self,
        instance: Instance,
        objective: str = "time",
        driving_policy: DrivingPolicy = _USUAL_DRIVING,
        new_fleet: NewFleet = SimulatedFleet,
        before_batch: Callable[[int, FleetView, Ints], None] = lambda *_: None,
    ) -> None:
        problem = build_problem(instance, objective, WITH_WORK, simulated=True)
        presolved = presolve(instance, problem)
        if presolved.fault:
            raise InputError(presolved.fault)
        self.fleet = new_fleet(instance, problem, presolved.routes, driving_policy)
        self.reasons = presolved.reasons
        self.accepted = np.full(problem.request_count, np.nan)
        self.accepted[presolved.routes.waiting()] = 0
        self.batches: list[dict[str, Any]] = []
        self.stopped_at: float | None = None  # after Ctrl-C: the time of the first request that was not admitted
        self._before_batch = before_batch
        self._known_at = instance.internal.known_at()
        self._queue = presolved.requests[np.argsort(self._known_at[presolved.requests], kind="stable")]
        self._admitted = 0  # so many requests of the queue have come
        self._open = _NONE  # those that wait for a vehicle
        self._refused = _NONE  # those left out of a batch since the rebalancer's last turn
        self._next_retry = math.inf  # the next dispatch, even if no new request comes
        self._next_rebalancing = math.inf
        self._last_report = -math.inf
        self._last_batch_end = time.perf_counter()

    def run(self, policy: ControlPolicy, checkpoint: Checkpoint | None = None, resumed: Saved | None = None) -> None:
        """Decide until no request is left, or until Ctrl-C. Then drive until every rider is home."""
        self._last_batch_end = time.perf_counter()
        due = self._first_dispatches(policy.batch)
        if resumed:
            self._restore(resumed)
        elif policy.rebalancer:
            self._next_rebalancing = _multiple_from(due[0], policy.rebalance_every)

        self._report(self._admitted)
        while min(self._next_retry, due[self._admitted]) < math.inf:
            if checkpoint and (checkpoint.due() or interrupted()):
                checkpoint.save(self._save)
            to_come = self._queue[self._admitted :]
            if interrupted() or not self._step(due, policy):
                self.stopped_at = float(self._known_at[to_come[0]]) if len(to_come) else math.inf
                break
            self._report(self._admitted)
        self.fleet.advance(math.inf)

    def run_private(self) -> None:
        """Give each request its own car, which is the vehicle at its own position in the fleet."""
        routes = Routes.empty(len(self.reasons)).replaced(self._queue, Routes.direct(self._queue))
        routes.size[np.isinf(route_costs(self.fleet.current, routes))] = 0
        accepted = self.fleet.follow(Assignment(routes)).accepted
        self.reasons[self._queue] = NO_VEHICLE
        self.accepted[accepted] = self._known_at[accepted]
        self.fleet.advance(math.inf)

    def _first_dispatches(self, batch: float) -> Floats:
        """For each request of the queue, the time of the first dispatch that sees it; and then infinity."""
        known_at = self._known_at[self._queue]
        if not batch:
            return np.append(known_at, math.inf)
        # A request that comes a rounding error after a multiple joins that batch, which waits for it.
        multiples = np.ceil(known_at / batch - 1e-9) * batch
        return np.append(np.maximum(multiples, known_at), math.inf)

    def _step(self, due: Floats, policy: ControlPolicy) -> bool:
        """Go through the next moment. False if Ctrl-C cut it short; a resumed run does it again."""
        next_dispatch = min(self._next_retry, due[self._admitted])
        dispatch_is_due = next_dispatch <= self._next_rebalancing
        now = self._admit(due, next_dispatch, policy.batch) if dispatch_is_due else float(self._next_rebalancing)

        self.fleet.advance(now)

        if dispatch_is_due and len(self._open):
            left_out = self._dispatch(policy, self._open)
            if left_out is None:
                return False
            self._open = left_out
            if policy.rebalancer:
                self._refused = np.union1d(self._refused, left_out)

        if policy.rebalancer and (policy.rebalance_every is None or now >= self._next_rebalancing):
            self._rebalance(policy.rebalancer)
            self._next_rebalancing = self._rebalancing_time(due[self._admitted], policy.rebalance_every)

        # A rebalancing may have set a fleet moving that was at rest, so a retry can become worth it then too.
        if dispatch_is_due or self._next_retry == math.inf:
            retry = policy.batch > 0 and self._worth_another_try()
            self._next_retry = _multiple_after(now, policy.batch) if retry else math.inf
        return True

    def _admit(self, due: Floats, dispatch_time: float, batch: float) -> float:
        """Bring the open requests up to date. Returns the dispatch's exact time, which none of them is after."""
        admitted = int(np.searchsorted(due, dispatch_time + 1e-6 * batch, side="right"))
        now = float(max(dispatch_time, due[admitted - 1]))
        still_open = _NONE
        if batch:
            still_open = self._open[self.fleet.current.pickups["latest"][self._open] + SLACK >= now]
            if len(still_open) < len(self._open):
                still_open = still_open[~in_split_bundle(self.fleet.problem, still_open)]
        self._open = np.concatenate([still_open, self._queue[self._admitted : admitted]])
        self._admitted = admitted
        return now

    def _dispatch(self, policy: ControlPolicy, requests: Ints) -> Ints | None:
        """Run one batch, and return the requests that it leaves out; None if it was interrupted."""
        fleet = self.fleet
        view = fleet.view()
        self._before_batch(len(self.batches), view, requests)
        watch = Stopwatch()
        started = time.perf_counter()
        with tracking("solve"):
            assignment = policy.dispatcher(view, requests, watch)
        seconds = time.perf_counter() - started
        if interrupted():
            return None

        adopted = fleet.follow(assignment)
        self.accepted[adopted.accepted] = fleet.now
        left_out: Ints = requests[np.isnan(self.accepted[requests])]
        if len(unexplained := left_out[~self.reasons[left_out].astype(bool)]):
            self.reasons[unexplained] = rejection_reasons(fleet.current, view.routes, unexplained, others=requests)
        cost = assignment.paths.cost if assignment.paths else adopted.cost
        certificate = assignment.certificate(fleet.current, cost, policy.allowed_gap)
        self.batches.append(
            {
                "batch": len(self.batches),
                "time": fleet.now,
                "open": len(requests),
                "accepted": len(adopted.accepted),
                "groups": assignment.groups,
                **certificate.figures(),
                "proved_by": assignment.bounds.proved_by if certificate.is_optimal else None,
                "seconds": round(seconds, 6),
                **watch.figures(),
                "simulation_seconds": round(time.perf_counter() - self._last_batch_end - seconds, 6),
                "largest_group": max(adopted.largest_group, assignment.largest_group),
                "ahead": assignment.ahead,
                "nodes": assignment.bounds.nodes,
            }
        )
        self._last_batch_end = time.perf_counter()
        return left_out

    def _rebalance(self, rebalancer: ArrayRebalancer) -> None:
        """Run the rebalancer, with the refused requests that no later batch has accepted, the oldest first."""
        refused = self._refused[np.isnan(self.accepted[self._refused])]
        refused = refused[np.argsort(self._known_at[refused], kind="stable")]
        self._refused = _NONE
        with uninterrupted():
            self.fleet.send(*rebalancer(self.fleet.view(), refused))

    def _rebalancing_time(self, next_request: float, every: float | None) -> float:
        nothing_happens = self.fleet.at_rest() and self._next_retry == math.inf
        if nothing_happens and next_request - self.fleet.now > _QUIET_SECONDS:
            return _multiple_from(next_request - _QUIET_SECONDS, every)
        return _multiple_after(self.fleet.now, every)

    def _worth_another_try(self) -> bool:
        """Whether time alone could change the dispatcher's answer: a vehicle moves, or a booking is not yet due."""
        if not len(self._open):
            return False
        booked = self.fleet.current.pickups["earliest"][self._open] > self.fleet.now
        return bool(booked.any()) or not self.fleet.at_rest()

    def _save(self) -> Saved:
        """Gather all that changes in a run, under the keys of the checkpoint's format."""
        # A request without a reason has the code -1.
        codes, reasons = pd.factorize(self.reasons)
        return self.fleet.save() | {
            "accepted": self.accepted,
            "reasons": ["", *reasons.tolist()],
            "reason_codes": codes + 1,
            "batches": self.batches,
            "admitted": self._admitted,
            "pool": self._open,
            "refused": self._refused,
            "retry": self._next_retry,
            "move": self._next_rebalancing,
        }

    def _restore(self, saved: Saved) -> None:
        self.fleet.restore(saved)
        self.reasons = np.array([reason or None for reason in saved["reasons"]], dtype=object)[saved["reason_codes"]]
        self.accepted = saved["accepted"]
        self.batches = saved["batches"]
        self._admitted = saved["admitted"]
        self._open = saved["pool"]
        self._refused = saved["refused"]
        self._next_retry = saved["retry"]
        self._next_rebalancing = saved["move"]
        # The count of admitted requests must fit the answers, which it does not if the queue was another.
        come = self._queue[: self._admitted]
        is_answered = ~np.isnan(self.accepted[come]) | self.reasons[come].astype(bool)
        if not is_answered.all() or in_split_bundle(self.fleet.problem, come).any():
            raise InputError(
                "The run in this checkpoint has answered a request without those that go together with it, so it "
                "cannot end in a valid result. Start it again, with --force in place of --resume."
            )

    def _report(self, admitted: int) -> None:
        """Show the progress now and then. Counting takes a pass over all requests, which is too much for every step."""
        if time.perf_counter() - self._last_report > _PROGRESS_SECONDS or admitted == len(self._queue):
            self._last_report = time.perf_counter()
            now = max(self.fleet.now, 0.0)
            zero = self.fleet.instance.zero
            moment = duration_text(round(now)) if zero is None else clock_times(zero, [round(now)])[0]
            advance(admitted, len(self._queue), f"At {moment}, {admitted:,} of {len(self._queue):,} requests have come")
            standing(served=int(np.count_nonzero(~np.isnan(self.accepted))))


def _multiple_from(time: float, step: float | None) -> float:
    return math.inf if step is None or time == math.inf else math.ceil(time / step) * step


def _multiple_after(time: float, step: float | None) -> float:
    # The margin is for rounding, which grows with the time.
    return _multiple_from(time + max(1e-6, 8 * math.ulp(time)), step)
