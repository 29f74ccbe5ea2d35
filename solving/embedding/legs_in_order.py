"""Keeps the order of legs in a user's model, by branching on the times of handovers, as `methods/handovers` does.

A block has only the limits that every plan in order keeps, so the model is a relaxation. If its solution has a leg
that begins too soon, the model is solved again in two parts, for each of which the block lists its routes anew.

A relaxed block has no plan to put in order, and keeps only the first limits. Its LP is a bound on the plans in order.
"""

import math
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fleetform.clock import expired
from fleetform.routing.handovers import handed_over_at, horizon_of, times_between
from fleetform.routing.in_order import arrivals_in, branches, in_order, riders_in_clashes
from fleetform.routing.problem import Problem
from fleetform.solving import time_shares
from fleetform.solving.embedding.group_block import GroupEmbedding
from fleetform.solving.embedding.relaxed import WHOLE_ROUTES
from fleetform.solving.embedding.solve import snapshot, solve_with_groups
from fleetform.solving.engine.branching.tree import Tree
from fleetform.solving.methods.handovers.search import MOST_PARTS, TOO_MANY_PARTS
from fleetform.solving.proof import Bounds, certify, within_gap
from fleetform.solving.solvers.duals import RowDuals
from fleetform.solving.solvers.run import ModelResult, bounds_of, model_result, only_objective, sign_of
from fleetform.solving.solvers.settings import SolverSettings
from fleetform.solving.time_shares import share_of


class _Part(NamedTuple):
    """The solutions within these problems' limits, a problem for each block. None of them is below the `bound`."""

    problems: tuple[Problem, ...]
    bound: float = -math.inf
    is_narrowed: bool = False  # it only looks for a solution, and other parts cover it
    depth: int = 0


def solve_in_order(
    model: Any, embeddings: list[GroupEmbedding], settings: SolverSettings, write_model: Path | None
) -> ModelResult:
    """Solve as `solve_with_groups` does, with the legs of every whole block in order."""
    has_no_plan = any(embedding.source.presolved.fault for embedding in embeddings)
    if has_no_plan or not any(map(_could_clash, embeddings)):
        return solve_with_groups(model, embeddings, settings, write_model)
    return replace(_Search(model, embeddings, settings).run(write_model), duals=RowDuals.none(WHOLE_ROUTES))


def _could_clash(embedding: GroupEmbedding) -> bool:
    return not embedding.is_relaxed and len(embedding.source.handovers) > 0


class _Search:
    def __init__(self, model: Any, embeddings: list[GroupEmbedding], settings: SolverSettings) -> None:
        self._model = model
        self._embeddings = embeddings
        self._settings = settings
        self._deadline = settings.deadline()
        self._sign = sign_of(only_objective(model))
        self._best_value = math.inf  # of the minimised objective
        self._restore_the_best = snapshot(model, embeddings)
        self._whole = _Part(tuple(embedding.source.problem for embedding in embeddings))
        self._outcomes: list[ModelResult] = []  # of the parts solved
        self._closed_bound = math.inf
        self._stopped_by: str | None = None

    def run(self, write_model: Path | None) -> ModelResult:
        started = time.perf_counter()
        tree: Tree[_Part] = Tree([], lambda part: (not part.is_narrowed, -part.depth))
        try:
            tree.add(self._solve(self._whole, write_model))
            tree.explore(self._visit, lambda _: len(self._outcomes) < MOST_PARTS and not expired(self._deadline))
        finally:
            self._restore_the_best()
        bound = min([self._closed_bound, *(part.bound for part in tree.open)])
        stopped_by = "time_limit" if expired(self._deadline) else self._stopped_by or TOO_MANY_PARTS
        value = self._best_value if self._best_value < math.inf else None
        root = self._outcomes[0].root_bound
        root_bound = -math.inf if root is None else self._sign * root
        bounds = Bounds(bound, stopped_by=stopped_by, root_bound=root_bound, nodes=len(self._outcomes) - 1)
        bounds = bounds.after(*(Bounds(proved_by=one.proved_by, nodes=one.nodes) for one in self._outcomes))
        certificate = certify(value, bounds, self._settings.gap, served=None)
        native_status = self._outcomes[-1].native_status
        return model_result(certificate, self._sign, self._settings.solver, native_status, started, bounds)

    def _visit(self, part: _Part) -> list[_Part]:
        if not self._is_proved(part.bound):
            return self._solve(part, None)
        self._closed_bound = min(self._closed_bound, part.bound)
        return []

    def _solve(self, part: _Part, write_model: Path | None) -> list[_Part]:
        """Solve the model within the part's limits. Returns the parts that are to follow."""
        deadline = share_of(self._deadline, time_shares.A_PART)
        with ExitStack() as limits:
            for embedding, problem in zip(self._embeddings, part.problems, strict=True):
                limits.enter_context(embedding.limited_to(problem, deadline))
            outcome = solve_with_groups(self._model, self._embeddings, self._settings.until(deadline), write_model)
        self._outcomes.append(outcome)
        bound = max(part.bound, bounds_of(outcome, sign=self._sign).cost)
        clashing = []
        if outcome.objective is not None:
            clashing = [index for index, embedding in enumerate(self._embeddings) if not _settle(embedding)]
            if not clashing and self._sign * outcome.objective < self._best_value:
                self._best_value = self._sign * outcome.objective
                self._restore_the_best = snapshot(self._model, self._embeddings)
        if part.is_narrowed:
            return []

        # A part that could not be proved as a whole would not be in halves.
        is_worth_splitting = clashing and outcome.status == "optimal" and not self._is_proved(bound)
        halves = self._halves(part, clashing[0]) if is_worth_splitting else []
        following = [_Part(problems, bound, depth=part.depth + 1) for problems in reversed(halves)]
        if not halves:
            self._closed_bound = min(self._closed_bound, bound)
            self._stopped_by = self._stopped_by or outcome.stopped_by
        if clashing and part is self._whole:
            following.append(_Part(tuple(map(_with_fixed_handovers, self._embeddings)), bound, is_narrowed=True))
        return following

    def _halves(self, part: _Part, block: int) -> list[tuple[Problem, ...]]:
        embedding = self._embeddings[block]
        source = embedding.source
        assert embedding.plan
        horizon = horizon_of(source.problem, source.presolved.routes, source.presolved.requests)
        halves = branches(part.problems[block], source.handovers, embedding.plan.routes(), horizon)
        return [(*part.problems[:block], half, *part.problems[block + 1 :]) for half in halves]

    def _is_proved(self, bound: float) -> bool:
        return self._best_value < math.inf and within_gap(self._best_value, bound, self._settings.gap)


def _settle(embedding: GroupEmbedding) -> bool:
    """Whether the block's plan is in order. If no time matters to the model, vehicles wait for riders as they must."""
    source, plan = embedding.source, embedding.plan
    assert plan
    if not _could_clash(embedding):
        return True
    if embedding.counts_times() or source.problem.rates.per_delay:
        return not len(riders_in_clashes(plan.timed_problem(), source.handovers, plan.routes()))
    timed = in_order(source.problem, source.handovers, plan.routes())
    if timed is not None:
        embedding.adopt(plan.under(timed))
    return timed is not None


def _with_fixed_handovers(embedding: GroupEmbedding) -> Problem:
    """The problem with each handover at the time when the block's plan has it. All its plans are in order."""
    source = embedding.source
    assert embedding.plan
    if not _could_clash(embedding):
        return source.problem
    arrivals = arrivals_in(source.problem, source.handovers, embedding.plan.routes())
    otherwise = times_between(source.problem, source.handovers, source.presolved.routes, 0.5)
    return handed_over_at(source.problem, source.handovers, np.where(np.isnan(arrivals), otherwise, arrivals))
