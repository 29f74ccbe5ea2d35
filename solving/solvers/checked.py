"""Solves a user's programme to a solution that passes the check, and to a bound that holds.

A solver takes a value within its tolerance for a whole number. Times a big M, that can break a row once it is rounded.
The solver has then solved a relaxation, so its bound holds, and we go on in three steps:

1. Fix the rounded integers and solve for the other variables, which may give a solution.
2. If a gap is left, solve again with the solver's tightest tolerances.
3. If that fails too, branch on an integer of the broken row. In one branch it is a constant, which has no tolerance.
"""

import math
from collections import defaultdict
from contextlib import nullcontext, suppress
from copy import copy
from dataclasses import replace
from typing import NamedTuple

from fleetform.clock import expired, seconds_left
from fleetform.errors import SolverError
from fleetform.solving.proof import NO_SOLUTION, Bounds, tolerance, within_gap
from fleetform.solving.solvers.adapters import find_solver
from fleetform.solving.solvers.adapters.base import Answer, Feature
from fleetform.solving.solvers.asking import ask, require_whole, undercuts, with_own_value
from fleetform.solving.solvers.big_m import has_big_m, refuse_big_ms, tighten_big_ms
from fleetform.solving.solvers.child import hearing
from fleetform.solving.solvers.faults import empty_domain, first_fault, tidied, to_be_zero
from fleetform.solving.solvers.features import features_of, refuse_beyond
from fleetform.solving.solvers.plain_copy import PlainCopy, Ranges
from fleetform.solving.solvers.programme import TOLERANCE, FlatProgramme, FlatRow, Form, Values
from fleetform.solving.solvers.settings import SolverSettings

_MOST_SOLVES = 300
# A solution that is at hand when time runs out is worth this much longer.
_GRACE_SECONDS = 0.25
_NO_OBJECTIVE = Form(0.0, [], [])


class CheckedOutcome(NamedTuple):
    """The best solution that passed the check, if any did, and what is proved. `duals` are by row."""

    values: Values | None
    bounds: Bounds
    native: str
    duals: list[float] | None = None


class _Branch(NamedTuple):
    ranges: Ranges
    bound: float
    is_strict: bool


def solve_checked(
    programme: FlatProgramme, settings: SolverSettings, warm_start: bool, duals: bool = False
) -> CheckedOutcome:
    """Solve the programme, or raise InputError if the solver cannot take it. The user's model stays as it is."""
    deadline = settings.deadline()
    adapter, _ = find_solver(settings.solver)
    features = features_of(programme)
    refuse_beyond(adapter, settings.solver, features)
    if description := empty_domain(programme):
        return CheckedOutcome(None, NO_SOLUTION, description)
    tighten_big_ms(programme)
    refuse_big_ms(programme, settings.solver, adapter.largest_big_m)

    could_be_unbounded = _could_be_unbounded(programme)
    if could_be_unbounded and set(features) == {Feature.CONVEX_OBJECTIVE}:
        if _has_ray(programme, settings):
            return _without_bound(programme, features, settings.until(deadline), warm_start, "unbounded")
        could_be_unbounded = False

    outcome = _CheckedSolve(programme, programme.objective, features, settings.until(deadline)).run(warm_start, duals)
    # CBC calls some unbounded models infeasible.
    is_infeasible = outcome.bounds.cost == math.inf
    if is_infeasible and could_be_unbounded and not features and _has_ray(programme, settings.until(deadline)):
        return _without_bound(programme, features, settings.until(deadline), warm_start, outcome.native)
    if outcome.bounds.stopped_by != "unbounded":
        return outcome
    outcome = _without_bound(programme, features, settings.until(deadline), warm_start, outcome.native)
    if outcome.bounds.stopped_by == "unbounded" and not could_be_unbounded:
        raise SolverError(
            f'The solver "{settings.solver}" calls {programme.source.name} unbounded, which it is not. '
            "Choose another solver."
        )
    return outcome


def _could_be_unbounded(programme: FlatProgramme) -> bool:
    """Tell whether the variables' bounds alone would let the objective fall for ever."""
    objective = programme.objective
    if not objective.is_linear:
        return any(math.isinf(programme.upper[column] - programme.lower[column]) for column in objective.named())
    return any(
        math.isinf(programme.lower[column] if factor > 0 else programme.upper[column])
        for column, factor in zip(objective.columns, objective.factors, strict=True)
    )


def _without_bound(
    programme: FlatProgramme, features: dict[Feature, str], settings: SolverSettings, warm_start: bool, native: str
) -> CheckedOutcome:
    """Settle a programme that is unbounded if it has any solution. A feasible warm start is kept."""
    unbounded = Bounds(stopped_by="unbounded")
    start = tidied(programme, programme.present_values())
    if not first_fault(programme, start):
        return CheckedOutcome(start if warm_start else None, unbounded, native)
    with hearing(None):
        found = _CheckedSolve(programme, _NO_OBJECTIVE, features, settings).run()
    if found.values is not None:
        return CheckedOutcome(None, unbounded, native)
    if found.bounds.cost == math.inf:
        return found
    stopped_by = "time_limit" if found.bounds.stopped_by == "time_limit" else "solver_limit"
    return CheckedOutcome(None, Bounds(stopped_by=stopped_by), found.native)


def _has_ray(programme: FlatProgramme, settings: SolverSettings) -> bool:
    rays = _ray_programme(programme)
    strict = find_solver("highs")[0].strict_options
    by_highs = SolverSettings(gap=0, time_limit=settings.time_limit, threads=settings.threads, solver_options=strict)
    with hearing(None):
        direction = _CheckedSolve(rays, rays.objective, {}, by_highs).run().values
    if direction is None:
        return False
    return rays.objective.value(direction) < -TOLERANCE * sum(map(abs, rays.objective.terms(direction)))


def _ray_programme(programme: FlatProgramme) -> FlatProgramme:
    """Build an LP whose optimum is negative if the objective falls, without curving, in an unlimited direction."""
    rays = copy(programme)
    rays.lower = [-1.0 if lower == -math.inf else 0.0 for lower in programme.lower]
    rays.upper = [1.0 if upper == math.inf else 0.0 for upper in programme.upper]
    rays.integer = [False] * len(programme.integer)
    rays.rows = [
        FlatRow(row.source, row.form._replace(constant=0.0), _at_zero(row.lower), _at_zero(row.upper))
        for row in programme.rows
    ]
    curvature: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for factor, one, other in programme.objective.products:
        curvature[one][other] += factor
        curvature[other][one] += factor
    for terms in curvature.values():
        rays.rows.append(FlatRow(programme.source, Form(0.0, list(terms), list(terms.values())), 0.0, 0.0))
    rays.objective = Form(0.0, programme.objective.columns, programme.objective.factors)
    rays.is_linear = True
    rays.open_integers = []
    return rays


def _at_zero(limit: float) -> float:
    return limit if math.isinf(limit) else 0.0


class _CheckedSolve:
    def __init__(
        self, programme: FlatProgramme, objective: Form, features: dict[Feature, str], settings: SolverSettings
    ) -> None:
        self._deadline = settings.deadline()
        self._programme = programme
        self._objective = objective
        self._settings = settings
        self._adapter, _ = find_solver(settings.solver)
        self._features = features
        self._strict = replace(settings, solver_options={**self._adapter.strict_options, **settings.solver_options})

        is_strict = not self._adapter.strict_options or (self._adapter.is_strict_for_big_m and has_big_m(programme))
        self._best: Values | None = None
        self._value = math.inf
        self._open = [_Branch({}, -math.inf, is_strict)]
        self._closed_bound = math.inf  # the least over the branches that are done with
        self._stopped_by = "solver_limit"
        self._answers: list[Answer] = []

    def run(self, warm_start: bool = False, duals: bool = False) -> CheckedOutcome:
        start = tidied(self._programme, self._programme.present_values())
        if warm_start and not first_fault(self._programme, start):
            self._keep(start)
        while self._open:
            branch = self._open.pop()
            if not self._answers or self._goes_on(branch):
                # Only the first solve is heard, since a branch's bound is not the model's.
                with hearing(None) if self._answers else nullcontext():
                    bound = self._solve(branch, self._best or start, warm_start, duals)
            else:
                bound = branch.bound
            self._closed_bound = min(self._closed_bound, bound)
        if undercuts(self._value, self._closed_bound):
            self._closed_bound = -math.inf
        first, last = self._answers[0], self._answers[-1]
        bounds = Bounds(self._closed_bound, stopped_by=self._stopped_by)
        return CheckedOutcome(self._best, bounds, last.native, first.duals if first.ending == "converged" else None)

    def _goes_on(self, branch: _Branch) -> bool:
        if self._is_proved(branch.bound):
            return False
        if expired(self._deadline):
            self._stopped_by = "time_limit"
            return False
        return len(self._answers) < _MOST_SOLVES

    def _is_proved(self, bound: float) -> bool:
        return self._best is not None and within_gap(self._value, bound, self._settings.gap)

    def _solve(self, branch: _Branch, start: Values, warm_start: bool, duals: bool) -> float:
        """Solve a branch for its bound. That is infinite if it has no solution, or if others have taken its place."""
        settings = self._strict if branch.is_strict else self._settings
        answer, raw = self._ask(branch.ranges, start, settings, warm_start, duals)
        self._answers.append(answer)
        if answer.ending == "time_limit":
            self._stopped_by = "time_limit"
        if answer.ending in ("unbounded", "infeasible_or_unbounded") and branch.bound == -math.inf:
            self._stopped_by = "unbounded"
            return -math.inf
        if raw is None:
            return self._bound_of(branch, answer)

        values = tidied(self._programme, raw)
        fault = first_fault(self._programme, values)
        if fault:
            self._repair(values)
        else:
            self._keep(values)
            value = self._objective.value(values)
            if abs(value - self._objective.value(raw)) <= tolerance(value):
                return self._bound_of(branch, with_own_value(answer, value))

        bound = self._bound_of(branch, answer)
        if self._is_proved(bound) or answer.ending != "converged":
            return bound
        if not branch.is_strict:
            self._open.append(_Branch(branch.ranges, bound, is_strict=True))
            return math.inf
        parts = self._parts(branch.ranges, fault.columns if fault else self._objective.named(), raw, values)
        self._open += [_Branch(ranges, bound, is_strict=True) for ranges in parts]
        return math.inf if parts else bound

    def _bound_of(self, branch: _Branch, answer: Answer) -> float:
        bound = math.inf if answer.ending == "infeasible" else -math.inf if answer.bound is None else answer.bound
        if undercuts(self._value, bound) and self._has_best(branch):
            return branch.bound
        return max(bound, branch.bound)

    def _has_best(self, branch: _Branch) -> bool:
        best = self._best
        return best is not None and all(low <= best[column] <= high for column, (low, high) in branch.ranges.items())

    def _parts(self, ranges: Ranges, columns: list[int], raw: Values, values: Values) -> list[Ranges]:
        """Split the ranges below, above and at the value of the open integer that rounding has moved most, if any."""
        programme = self._programme
        spans = {
            column: ranges.get(column) or (programme.lower[column], programme.upper[column])
            for column in columns
            if programme.integer[column]
        }
        undecided = [column for column, (lower, upper) in spans.items() if lower < upper]
        if not undecided:
            return []
        column = max(undecided, key=lambda column: abs(raw[column] - values[column]))
        lower, upper = spans[column]
        whole = min(max(values[column], lower), upper)
        pieces = [(lower, whole - 1), (whole + 1, upper), (whole, whole)]
        return [{**ranges, column: (least, most)} for least, most in pieces if least <= most]

    def _repair(self, values: Values) -> None:
        programme = self._programme
        ranges = {column: (values[column], values[column]) for column in programme.open_integers}
        ranges |= {column: (0.0, 0.0) for special in programme.sets for column in to_be_zero(special, values)}
        if not ranges:
            return
        with hearing(None), suppress(SolverError):
            _, raw = self._ask(ranges, values, self._strict, least_seconds=_GRACE_SECONDS)
            if raw is not None and not first_fault(programme, repaired := tidied(programme, raw)):
                self._keep(repaired)

    def _keep(self, values: Values) -> None:
        value = self._objective.value(values)
        if value <= self._value:
            self._best = values
            self._value = value

    def _ask(
        self,
        ranges: Ranges,
        start: Values,
        settings: SolverSettings,
        warm_start: bool = False,
        duals: bool = False,
        least_seconds: float = 0.0,
    ) -> tuple[Answer, Values | None]:
        """Return the answer, and the values of any solution as the solver gave them."""
        programme = self._programme
        plain = PlainCopy(programme, self._objective, ranges, start, duals)
        if plain.contradiction:
            return Answer("infeasible", f"{plain.contradiction.source.name} cannot hold."), None
        # Solvers disagree about a model in which no variable appears.
        if plain.is_empty:
            value = self._objective.value(plain.values())
            zeros = [0.0] * len(programme.rows)
            return Answer("converged", "nothing to decide", True, value, value, zeros), plain.values()
        settings = replace(settings, time_limit=max(seconds_left(self._deadline), least_seconds))
        try:
            answer = ask(plain.model, plain.variables, settings, warm_start, frozenset(self._features))
        except SolverError as error:
            if not self._features:
                raise
            what = "; ".join(f"{name} is {feature.value}" for feature, name in self._features.items())
            raise SolverError(f"{str(error).rstrip('. ')}. The cause may be that {what}.") from error
        if not programme.is_linear and not self._adapter.is_global:
            # What a local solver finds, or fails to find, says nothing of the rest of a nonlinear model.
            ending = "time_limit" if answer.ending == "time_limit" else "converged" if answer.found else "solver_limit"
            answer = answer._replace(ending=ending, bound=None)
        answer = plain.translated(answer)
        raw = plain.values()
        if not answer.found or not math.isfinite(sum(raw)):
            return answer, None
        for column in programme.open_integers:
            require_whole(programme.owner_of(column), raw[column], settings.solver)
        return answer, raw
