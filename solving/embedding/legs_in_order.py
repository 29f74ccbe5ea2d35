"""Keeps the order of legs in a user's model, by branching on the times of handovers, as `solving/handovers` does.

A block has only the limits that every plan in order keeps, so the model is a relaxation. If its solution has a leg
that begins too soon, the model is solved again in two parts, for each of which the block lists its routes anew.
"""

import math
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from fleetform.clock import expired
from fleetform.routing.handovers import handed_over_at, horizon_of, times_between
from fleetform.routing.in_order import arrivals_in, branches, in_order, riders_in_clashes
from fleetform.routing.problem import Problem
from fleetform.solving import time_shares
from fleetform.solving.embedding.group_block import GroupEmbedding
from fleetform.solving.embedding.plan import Plan
from fleetform.solving.embedding.solve import solve_with_groups
from fleetform.solving.methods.handovers.search import MOST_PARTS, TOO_MANY_PARTS
from fleetform.solving.proof import Bounds, certify, within_gap
from fleetform.solving.solvers.asking import swap
from fleetform.solving.solvers.run import ModelResult, bounds_of, model_result, only_objective, sign_of
from fleetform.solving.solvers.settings import SolverSettings
from fleetform.solving.time_shares import share_of


class _Part(NamedTuple):
    """The solutions within these problems' limits, a problem for each block. None of them is below the `bound`."""

    problems: tuple[Problem, ...]
    bound: float = -math.inf
    is_narrowed: bool = False  # it only looks for a solution, and other parts cover it


class _Snapshot(NamedTuple):
    """The model's values and its blocks' plans. `value` is the minimised objective, or infinite without a solution."""

    value: float
    values: list[Any]
    plans: list[Plan | None]


def solve_in_order(
    model: Any, embeddings: list[GroupEmbedding], settings: SolverSettings, write_model: Path | None
) -> ModelResult:
    """As `solve_with_groups`. A relaxed block has no plan to put in order."""
    is_exempt = any(embedding.is_relaxed or embedding.source.presolved.fault for embedding in embeddings)
    if is_exempt or not any(len(embedding.source.handovers) for embedding in embeddings):
        return solve_with_groups(model, embeddings, settings, write_model)
    return _Search(model, embeddings, settings).run(write_model)


class _Search:
    def __init__(self, model: Any, embeddings: list[GroupEmbedding], settings: SolverSettings) -> None:
        self._model = model
        self._embeddings = embeddings
        self._settings = settings
        self._deadline = settings.deadline()
        self._sign = sign_of(only_objective(model))
        self._variables = list(model.component_data_objects(pyo.Var))
        self._best = self._snapshot(math.inf)
        self._whole = _Part(tuple(embedding.source.problem for embedding in embeddings))
        self._open = [self._whole]  # a stack
        self._closed_bound = math.inf
        self._stopped_by: str | None = None
        self._native_status = "not needed"

    def run(self, write_model: Path | None) -> ModelResult:
        started = time.perf_counter()
        try:
            self._solve(self._open.pop(), write_model)
            solved = 1
            while self._open and solved < MOST_PARTS and not expired(self._deadline):
                part = self._open.pop()
                if self._is_proved(part.bound):
                    self._closed_bound = min(self._closed_bound, part.bound)
                else:
                    self._solve(part, None)
                    solved += 1
        finally:
            swap(self._variables, self._best.values)
            for embedding, plan in zip(self._embeddings, self._best.plans, strict=True):
                embedding.plan = plan
        bound = min([self._closed_bound, *(part.bound for part in self._open)])
        stopped_by = "time_limit" if expired(self._deadline) else self._stopped_by or TOO_MANY_PARTS
        value = self._best.value if self._best.value < math.inf else None
        certificate = certify(value, Bounds(bound, stopped_by=stopped_by), self._settings.gap, served=None)
        return model_result(certificate, self._sign, self._settings.solver, self._native_status, started)

    def _solve(self, part: _Part, write_model: Path | None) -> None:
        deadline = share_of(self._deadline, time_shares.A_PART)
        with ExitStack() as limits:
            for embedding, problem in zip(self._embeddings, part.problems, strict=True):
                limits.enter_context(embedding.limited_to(problem, deadline))
            outcome = solve_with_groups(self._model, self._embeddings, self._settings.until(deadline), write_model)
        self._native_status = outcome.native_status
        bound = max(part.bound, bounds_of(outcome, sign=self._sign).cost)
        clashing = []
        if outcome.objective is not None:
            clashing = [index for index, embedding in enumerate(self._embeddings) if not _settle(embedding)]
            if not clashing and self._sign * outcome.objective < self._best.value:
                self._best = self._snapshot(self._sign * outcome.objective)
        if part.is_narrowed:
            return

        # A part that could not be proved as a whole would not be in halves.
        is_worth_splitting = clashing and outcome.status == "optimal" and not self._is_proved(bound)
        halves = self._halves(part, clashing[0]) if is_worth_splitting else []
        self._open += [_Part(problems, bound) for problems in halves]
        if not halves:
            self._closed_bound = min(self._closed_bound, bound)
            self._stopped_by = self._stopped_by or outcome.stopped_by
        if clashing and part is self._whole:
            self._open.append(_Part(tuple(map(_with_fixed_handovers, self._embeddings)), bound, is_narrowed=True))

    def _halves(self, part: _Part, block: int) -> list[tuple[Problem, ...]]:
        embedding = self._embeddings[block]
        source = embedding.source
        assert embedding.plan
        horizon = horizon_of(source.problem, source.presolved.routes, source.presolved.requests)
        halves = branches(part.problems[block], source.handovers, embedding.plan.routes(), horizon)
        return [(*part.problems[:block], half, *part.problems[block + 1 :]) for half in halves]

    def _is_proved(self, bound: float) -> bool:
        return self._best.value < math.inf and within_gap(self._best.value, bound, self._settings.gap)

    def _snapshot(self, value: float) -> _Snapshot:
        values = [variable.value for variable in self._variables]
        return _Snapshot(value, values, [embedding.plan for embedding in self._embeddings])


def _settle(embedding: GroupEmbedding) -> bool:
    """Whether the block's plan is in order. If no time matters to the model, vehicles wait for riders as they must."""
    source, plan = embedding.source, embedding.plan
    assert plan
    if not len(source.handovers):
        return True
    if embedding.counts_times() or source.problem.rates.per_delay:
        return not len(riders_in_clashes(plan.timed_problem(), source.handovers, plan.routes()))
    timed = in_order(source.problem, source.handovers, plan.routes())
    if timed is not None:
        embedding.adopt(plan.under(timed))
    return timed is not None


def _with_fixed_handovers(embedding: GroupEmbedding) -> Problem:
    """Each at the time when the riders arrive in the block's plan. All plans of this problem are in order."""
    source = embedding.source
    assert embedding.plan
    if not len(source.handovers):
        return source.problem
    arrivals = arrivals_in(source.problem, source.handovers, embedding.plan.routes())
    otherwise = times_between(source.problem, source.handovers, source.presolved.routes, 0.5)
    return handed_over_at(source.problem, source.handovers, np.where(np.isnan(arrivals), otherwise, arrivals))
