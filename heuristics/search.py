"""Runs the exact search over a fleet, on several threads."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait
from typing import NamedTuple

import numpy as np

from fleetform.heuristics.insertion import Scratch
from fleetform.heuristics.labels import FOUND, LABEL, TALLY, Space, Task, search_vehicles
from fleetform.heuristics.problem import Problem, Routes
from fleetform.heuristics.route import could_reach
from fleetform.jit import Bools, Ints, Records, kernel

# One vehicle's search stops at these sizes. Pages that it never touches take no memory.
_MOST_LABELS = 1 << 22
_MOST_GROUPS = 1 << 20
_ACTIONS_PER_GROUP = 12

_TICK_SECONDS = 0.001
_TASKS_PER_THREAD = 32
_PAIRS_PER_BLOCK = 1 << 22


class Candidates(NamedTuple):
    """Pairs of a vehicle and a waiting request that it might serve."""

    vehicle: Ints
    request: Ints

    @classmethod
    def none(cls) -> "Candidates":
        return cls(np.empty(0, dtype=np.int32), np.empty(0, dtype=np.int32))

    def where(self, index: Bools | Ints) -> "Candidates":
        return Candidates(self.vehicle[index], self.request[index])


class Found(NamedTuple):
    """`FOUND` records in the order of their vehicles, their routes, and each vehicle's flags."""

    groups: Records
    actions: Ints
    flags: Ints
    abandoned: bool  # the groups outnumbered `Budget.groups`, and none is kept
    overdue: bool  # the deadline has passed

    def singles(self) -> Candidates:
        """The vehicle and request of each group, if none holds more than one."""
        return Candidates(self.groups["vehicle"][self.groups["size"] == 1], self.actions[self.actions & 1 == 0] >> 1)


class Budget(NamedTuple):
    threads: int = 1
    deadline: float = np.inf
    seconds_per_vehicle: float = np.inf
    groups: float = np.inf
    groups_per_vehicle: int = _MOST_GROUPS


def within_reach(problem: Problem, requests: Ints, most: int) -> Candidates | None:
    """The pairs in which the vehicle could drive straight to the origin in time; None if more than `most`."""
    step = max(1, _PAIRS_PER_BLOCK // max(1, len(problem.vehicles)))
    pairs = np.empty((min(step, len(requests)) * len(problem.vehicles), 2), dtype=np.int32)
    blocks = [pairs[:0]]
    for start in range(0, len(requests), step):
        blocks.append(pairs[: _reach(problem, requests[start : start + step].astype(np.int32), pairs)].copy())
        if sum(map(len, blocks)) > most:
            return None
    return Candidates(*np.concatenate(blocks).T)


@kernel
def _reach(problem: Problem, requests: Ints, pairs: Ints) -> int:
    count = 0
    for request in requests:
        for vehicle in range(len(problem.vehicles)):
            if could_reach(problem, vehicle, request):
                pairs[count, 0], pairs[count, 1] = vehicle, request
                count += 1
    return count


def search(
    problem: Problem, aboard: Routes, candidates: Candidates, exact_size: int, insert_larger: bool, budget: Budget
) -> Found:
    """Every feasible group of each vehicle's candidates, the empty one included.

    `aboard` has the drop-offs of the riders on board, and the candidates must ascend by request.
    """
    vehicles = len(problem.vehicles)
    owner = np.concatenate([np.repeat(np.arange(vehicles, dtype=np.int32), aboard.size), candidates.vehicle])
    riders = np.concatenate([aboard.actions[aboard.filled()] >> 1, candidates.request], dtype=np.int32)
    counts = np.bincount(owner, minlength=vehicles)
    task = Task(
        riders[np.argsort(owner, kind="stable")],
        np.concatenate([[0], np.cumsum(counts)]),
        aboard.size,
        np.zeros(vehicles, dtype=np.int32),
        int(exact_size),
        insert_larger,
        int(budget.groups_per_vehicle),
        float(budget.seconds_per_vehicle),
        float(budget.deadline),
        np.array([time.perf_counter()]),
    )
    local = threading.local()
    totals: list[int] = []

    def run(start: int, stop: int) -> list[tuple[Records, Ints]]:
        if not hasattr(local, "space"):
            local.space = _new_space(int(counts.max(initial=0)))
        space, parts = local.space, []
        while start < stop and sum(totals) <= budget.groups:
            start = search_vehicles(problem, task, space, start, stop)
            tally = space.tally[0]
            parts.append((space.found[: tally["found"]].copy(), space.actions[: tally["actions"]].copy()))
            totals.append(len(parts[-1][0]))
        return parts

    step = max(16, vehicles // (_TASKS_PER_THREAD * budget.threads))
    with ThreadPoolExecutor(budget.threads) as pool:
        futures = [pool.submit(run, start, min(start + step, vehicles)) for start in range(0, vehicles, step)]
        try:
            # Kernels cannot read the time, so this thread tells them. It stays free for Ctrl-C, too.
            for future in futures:
                while wait([future], timeout=_TICK_SECONDS).not_done:
                    task.clock[0] = time.perf_counter()
        finally:
            task.clock[0] = np.inf
    abandoned = sum(totals) > budget.groups
    parts = [part for future in futures for part in future.result() if not abandoned]
    groups = np.concatenate([np.empty(0, dtype=FOUND), *(found for found, _ in parts)], dtype=FOUND)
    groups["first"] = np.cumsum(groups["length"]) - groups["length"]
    actions = np.concatenate([np.empty(0, dtype=np.int32), *(actions for _, actions in parts)])
    return Found(groups, actions, task.flags, abandoned, time.perf_counter() >= budget.deadline)


def _new_space(riders: int) -> Space:
    return Space(
        labels=np.empty(_MOST_LABELS, dtype=LABEL),
        bits=np.empty(6 * _MOST_LABELS, dtype=np.int64),
        partners=np.empty(_MOST_LABELS // 8, dtype=np.int64),
        table=np.empty(_MOST_LABELS, dtype=np.int32),
        aboard=np.empty(riders, dtype=np.int32),
        scratch=Scratch.of(2 * riders + 2),
        found=np.empty(2 * _MOST_GROUPS, dtype=FOUND),
        actions=np.empty(2 * _MOST_GROUPS * _ACTIONS_PER_GROUP, dtype=np.int32),
        tally=np.zeros(1, dtype=TALLY),
    )
