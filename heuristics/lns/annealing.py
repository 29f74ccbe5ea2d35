"""A large-neighbourhood search with simulated annealing, which improves any valid plan.

It follows Christiaens and Vanden Berghe (2020).
"""

import time
from typing import NamedTuple

import numpy as np

from fleetform.clock import expired
from fleetform.heuristics.insertion import Scratch
from fleetform.heuristics.lns.neighbours import FOLLOWERS, SHARERS, VEHICLES, Ranking, rank_partners, rank_vehicles
from fleetform.heuristics.lns.ruin import TALLY, Plan, Setting, Work, anneal
from fleetform.jit import Ints
from fleetform.routing.actions import actions_for, request_of
from fleetform.routing.classes import vehicle_classes
from fleetform.routing.cost import for_heuristics
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes
from fleetform.routing.terms import in_parties, penalties
from fleetform.routing.timetable import route_costs

_STEPS_PER_CALL = 100
_ROWS_PER_CALL = 64
# Temperatures, in the mean cost of serving a request.
_HOT, _COLD = 0.7, 0.02
# The price of a rejection where as many as possible are to be served.
_PROHIBITIVE = 1e9
# With fewer steps per request than this, the search starts cooler, because it would have no time to settle.
_STEPS_TO_SETTLE = 1500


class Effort(NamedTuple):
    """The search cools over so many steps per request, or until the deadline if that comes first."""

    steps: float
    deadline: float = np.inf
    seed: int = 0


def improve(
    problem: Problem, routes: Routes, requests: Ints, promised: Ints, reject_penalty: float | None, effort: Effort
) -> Routes:
    """Routes no worse than these. `requests` are all the waiting ones, whether in the routes or not."""
    if not len(requests) or not len(routes.size):
        return routes
    onboard = routes.of_riders_on_board()
    added = route_costs(problem, routes).sum() - route_costs(problem, onboard).sum()
    unit = max(float(added), 1e-3) / max(1, len(routes.waiting()))
    problem = for_heuristics(problem)
    costs = route_costs(problem, routes)
    setting = _setting(problem, onboard, requests, promised, reject_penalty, effort.deadline)
    if setting is None:
        return routes
    owner = np.full(len(requests), -1, dtype=np.int32)
    vehicles, places = np.nonzero(routes.pickups())
    owner[setting.row_of[request_of(routes.actions[vehicles, places])]] = vehicles
    plan, work = Plan(routes.copy(), costs, owner), _work(setting, routes, effort.seed)

    started, done, total = time.perf_counter(), 0, effort.steps * len(requests)
    while done < total and not expired(effort.deadline):
        if plan.routes.size.max() + actions_for(2) > (width := plan.routes.room):
            plan = plan._replace(routes=plan.routes.copy(2 * width))
            best, before = work.best.copy(2 * width), work.before.copy(2 * width)
            work = work._replace(best=best, before=before, scratch=Scratch.of(2 * width))
        # Progress goes by the steps or by the time, whichever will run out first.
        progress = 0.0
        expected_steps = 1.0  # per request, in the whole search
        if done:
            progress = max(done / total, (time.perf_counter() - started) / (effort.deadline - started))
            expected_steps = done / progress / len(requests)
        hot = max(_COLD, _HOT * min(1, expected_steps / _STEPS_TO_SETTLE) ** 0.5)
        anneal(problem, setting, plan, work, _STEPS_PER_CALL, unit * hot * (_COLD / hot) ** progress)
        done += _STEPS_PER_CALL
    return work.best


def _setting(
    problem: Problem, onboard: Routes, requests: Ints, promised: Ints, reject_penalty: float | None, deadline: float
) -> Setting | None:
    """None if time runs out."""
    requests, parties = in_parties(problem, requests.astype(np.int32))
    leader = np.repeat(parties[:-1], np.diff(parties))
    penalty = penalties(problem, requests, reject_penalty)
    is_priced = penalty < np.inf
    penalty[~is_priced] = max(_PROHIBITIVE, 2 * penalty[is_priced].sum())
    penalty[np.isin(requests, promised)] = np.inf
    classes = vehicle_classes(problem.vehicles, onboard)
    distinct, idle = problem.with_only(classes.first), onboard.take(classes.first)
    sharers, followers, vehicles = (Ranking.empty(len(requests), width) for width in (SHARERS, FOLLOWERS, VEHICLES))
    for start in range(0, len(requests), _ROWS_PER_CALL):
        if expired(deadline):
            return None
        some = slice(start, min(start + _ROWS_PER_CALL, len(requests)))
        rank_partners(problem, requests, some.start, some.stop, sharers, followers)
        rank_vehicles(distinct, idle, requests[some], Ranking(vehicles.entries[some], vehicles.scores[some]))
    # The two kinds of partner are mixed, the best of each first.
    order = np.argsort(np.concatenate([np.arange(SHARERS) / SHARERS, np.arange(1, FOLLOWERS + 1) / FOLLOWERS]))
    partners = np.ascontiguousarray(np.hstack([sharers.entries, followers.entries])[:, order])
    row_of = np.full(problem.request_count, -1, dtype=np.int32)
    row_of[requests] = np.arange(len(requests))
    members, begins = classes.members()
    first = np.append(begins, len(members))
    return Setting(requests, row_of, penalty, leader, partners, vehicles.entries, first, members)


def _work(setting: Setting, routes: Routes, seed: int) -> Work:
    vehicles, rows = len(routes.size), len(setting.requests)
    tally = np.zeros(1, dtype=TALLY)
    tally["random"] = np.random.default_rng(seed).integers(1 << 62)
    return Work(
        before=routes.copy(),
        before_costs=np.empty(vehicles),
        best=routes.copy(),
        touched=np.empty(vehicles, dtype=np.int32),
        is_touched=np.zeros(vehicles, dtype=np.bool_),
        unsaved=np.empty(vehicles, dtype=np.int32),
        is_unsaved=np.zeros(vehicles, dtype=np.bool_),
        removed=np.empty(rows, dtype=np.int32),
        keys=np.empty(rows),
        offered=np.empty(vehicles, dtype=np.int32),
        offered_at=np.zeros(vehicles, dtype=np.int64),
        spare=setting.first[:-1].copy(),
        scratch=Scratch.of(routes.room),
        tally=tally,
    )
