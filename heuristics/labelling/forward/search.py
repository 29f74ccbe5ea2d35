"""Runs the exact search over a fleet, on several threads."""

import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait
from typing import NamedTuple

import numpy as np

from fleetform.clock import expired, interrupted
from fleetform.heuristics.labelling.forward.criteria import Criteria
from fleetform.heuristics.labelling.forward.equals import Equals
from fleetform.heuristics.labelling.forward.labels import search_vehicles
from fleetform.heuristics.labelling.forward.space import OUT_OF_ROOM, OUT_OF_TIME, UNSEARCHED, Prices, SearchTask
from fleetform.heuristics.labelling.forward.workspace import MOST_GROUPS, lent_space
from fleetform.heuristics.labelling.groups import all_found
from fleetform.jit import Bools, Ints, Records, kernel
from fleetform.network.travel.times import for_own_thread
from fleetform.routing.actions import picked_up, request_of
from fleetform.routing.problem import Problem
from fleetform.routing.reach import VehicleIndex, could_reach, vehicles_near
from fleetform.routing.routes import Routes

# Each tick takes a core from the search for a moment, so only a limit per vehicle gets the fine ones.
_TICK_SECONDS, _FINE_TICK_SECONDS = 0.01, 0.001
# More tasks even out the threads' work, but each is a call from Python. Singles take much the same time each.
_TASKS_PER_THREAD, _TASKS_PER_THREAD_FOR_SINGLES = 64, 4
# After this share of its time, a search that must be whole gives up if it seems to need this many times that time.
_TRIAL_SHARE, _OVERRUN = 0.15, 1.5
# So many vehicles count as done from the start, or one slow vehicle of a small fleet would decide.
_UNDER_WAY = 4
_PAIRS_PER_BLOCK = 1 << 22
_BRIEF_RIDERS, _BRIEF_ON_BOARD = 3000, 6
ANY_SIZE = 1 << 30

# Some `FOUND` records, and their routes.
_Part = tuple[Records, Ints]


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
    """What a search found: `FOUND` records in the order of their vehicles, their routes, and each vehicle's flags."""

    groups: Records
    actions: Ints
    flags: Ints
    abandoned: str | None  # why no group is kept: they outnumbered `Budget.groups`, or were not `whole`
    overdue: bool  # the deadline has passed

    def singles(self) -> Candidates:
        """The vehicle and request of each group, if none holds more than one."""
        return Candidates(self.groups["vehicle_class"][self.groups["size"] == 1], picked_up(self.actions))


class Budget(NamedTuple):
    threads: int = 1
    deadline: float = np.inf
    seconds_per_vehicle: float = np.inf
    groups: float = np.inf
    groups_per_vehicle: int = MOST_GROUPS
    whole: bool = False  # whether a search that is cut short is of no use


def within_reach(problem: Problem, requests: Ints, most: int, deadline: float = np.inf) -> Candidates | None:
    """The pairs in which the vehicle could drive straight to the origin in time; None if too many or too late."""
    vehicles = len(problem.vehicles)
    at_once = max(1, _PAIRS_PER_BLOCK // max(1, vehicles))
    pairs = np.empty((min(at_once, len(requests)) * vehicles, 2), dtype=np.int32)
    vehicle_index = VehicleIndex.of(problem)
    blocks = [pairs[:0]]
    for start in range(0, len(requests), at_once):
        count = _reach(problem, requests[start : start + at_once].astype(np.int32), vehicle_index, pairs)
        blocks.append(pairs[:count].copy())
        if sum(map(len, blocks)) > most or expired(deadline):
            return None
    return Candidates(*np.concatenate(blocks).T)


@kernel
def _reach(problem: Problem, requests: Ints, vehicle_index: VehicleIndex, pairs: Ints) -> int:
    count = 0
    for request in requests:
        for vehicle in vehicle_index.near[: vehicles_near(problem, request, vehicle_index)]:
            if could_reach(problem, vehicle, request):
                pairs[count, 0], pairs[count, 1] = vehicle, request
                count += 1
    return count


def search_singles(problem: Problem, onboard: Routes, candidates: Candidates, budget: Budget) -> Found:
    """Run the `search` for the groups of at most one request."""
    return search(problem, onboard, candidates, budget, exact_size=1, insert_larger=False)


def search(
    problem: Problem,
    onboard: Routes,
    candidates: Candidates,
    budget: Budget,
    *,
    exact_size: int = ANY_SIZE,
    insert_larger: bool = True,
    prices: Prices | None = None,
    criteria: Criteria | None = None,
    equals: Equals | None = None,
    may_open: Bools | None = None,
) -> Found:
    """Every feasible group of each vehicle's candidates, the empty one included; or those that the prices ask for.

    `onboard` has the drop-offs of the riders on board, and the candidates must ascend by request.
    Of `equals`, a group holds only a run of consecutive ones. With `criteria`, it may have several routes.
    `may_open` says of each candidate whether a route may begin with its pickup.
    """
    carriers, dropoffs = onboard.steps()
    owners = np.concatenate([carriers, candidates.vehicle], dtype=np.int32)
    riders = np.concatenate([request_of(dropoffs), candidates.request], dtype=np.int32)
    order = np.argsort(owners, kind="stable")
    may_open = (
        np.empty(0, np.bool_) if may_open is None else np.append(np.ones(len(carriers), np.bool_), may_open)[order]
    )
    task = SearchTask(
        riders=riders[order],
        may_open=may_open,
        first=np.concatenate([[0], np.cumsum(np.bincount(owners, minlength=len(problem.vehicles)))]),
        onboard=onboard.size,
        flags=np.full(len(problem.vehicles), UNSEARCHED, dtype=np.int32),
        prices=prices or Prices.none(),
        criteria=criteria or Criteria.none(),
        equals=equals or Equals.none(),
        exact_size=int(exact_size),
        insert_larger=insert_larger,
        most_groups=int(budget.groups_per_vehicle),
        seconds=float(budget.seconds_per_vehicle),
        deadline=float(budget.deadline),
        clock=np.array([time.perf_counter()]),
    )
    parts, abandoned = _run_on_threads(problem, task, budget)
    groups = all_found([found for found, _ in parts])
    groups["first"] = np.cumsum(groups["length"]) - groups["length"]
    actions = np.concatenate([np.empty(0, dtype=np.int32), *(actions for _, actions in parts)])
    return Found(groups, actions, task.flags, abandoned, expired(budget.deadline))


def _run_on_threads(problem: Problem, task: SearchTask, budget: Budget) -> tuple[list[_Part], str | None]:
    """What was found, in the order of the vehicles; or nothing, and why the search was abandoned."""
    vehicles = len(problem.vehicles)
    started = float(task.clock[0])
    tick = _FINE_TICK_SECONDS if task.seconds < np.inf else _TICK_SECONDS
    stopped = threading.Event()
    group_counts = [0]
    is_brief = _is_brief(task)
    tasks = _TASKS_PER_THREAD_FOR_SINGLES if _has_only_singles(task) else _TASKS_PER_THREAD
    at_once = max(1, vehicles) if is_brief else max(8, vehicles // (tasks * budget.threads))
    parts: dict[int, list[_Part]] = {start: [] for start in range(0, vehicles, at_once)}
    # In a mixed order, the vehicles done are a fair sample of the rest.
    to_do = iter(random.Random(0).sample(list(parts), len(parts)))

    def work() -> None:
        own = problem._replace(travel=for_own_thread(problem.travel))
        with lent_space(int(np.diff(task.first).max(initial=0)), len(task.criteria.per_cost)) as space:
            tally = space.tally[0]
            for first in to_do:
                start, stop = first, min(first + at_once, vehicles)
                while start < stop and not stopped.is_set():
                    start = search_vehicles(own, task, space, start, stop)
                    parts[first].append(
                        (all_found([space.found[: tally["found"]]]), space.actions[: tally["actions"]].copy())
                    )
                    group_counts.append(int(tally["found"]))
                    if sum(group_counts) > budget.groups:
                        stopped.set()

    if is_brief:
        work()
        was_stopped = stopped.is_set()
    else:
        with ThreadPoolExecutor(budget.threads) as pool:
            try:
                workers = [pool.submit(work) for _ in range(min(budget.threads, len(parts)))]
                # Kernels cannot read the time, so this thread tells them. It stays free for Ctrl-C, too.
                while not stopped.is_set() and wait(workers, timeout=tick).not_done:
                    task.clock[0] = np.inf if interrupted() else time.perf_counter()
                    if budget.whole and _in_vain(task, started):
                        stopped.set()
                was_stopped = stopped.is_set()
            finally:
                stopped.set()
                task.clock[0] = np.inf
        for worker in workers:
            worker.result()
    if sum(group_counts) > budget.groups:
        return [], "max_groups"
    if was_stopped or (budget.whole and task.flags.any()):
        return [], "search_memory" if (task.flags & OUT_OF_ROOM).any() else "time_limit"
    return [part for some in parts.values() for part in some], None


def _has_only_singles(task: SearchTask) -> bool:
    return task.exact_size == 1 and not task.insert_larger


def _is_brief(task: SearchTask) -> bool:
    """Whether the search is sure to be over so soon that it needs no clock, and threads would only slow it."""
    return (
        _has_only_singles(task) and len(task.riders) <= _BRIEF_RIDERS and task.onboard.max(initial=0) <= _BRIEF_ON_BOARD
    )


def _in_vain(task: SearchTask, started: float) -> bool:
    """Whether a search that must be whole has failed, or at its pace so far cannot end in time."""
    if interrupted() or (task.flags & (OUT_OF_TIME | OUT_OF_ROOM)).any():
        return True
    spent = (task.clock[0] - started) / max(task.deadline - started, _FINE_TICK_SECONDS)
    done = (np.count_nonzero(task.flags != UNSEARCHED) + _UNDER_WAY) / len(task.flags)
    return bool(spent > _TRIAL_SHARE and spent > _OVERRUN * done)
