"""The Pareto front of two criteria, by the epsilon-constraint method.

With both criteria turned so that less is better, a point takes two solves:

    min first     s.t.  second <= epsilon
    min second    s.t.  first  <= the value just found

The first solve's bound says how little of `first` any solution has that is as good in `second`, and the second solve's
bound says the reverse. A point is proved if it meets both bounds. The two ends have no epsilon, and each criterion
leads at one of them. Every epsilon admits a known point, so no solve is infeasible, and each has a start.
"""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import pandas as pd
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.repn import generate_standard_repn

from fleetform.clock import expired
from fleetform.errors import InputError, require_choice, require_number
from fleetform.formulations.algebra import variables_in
from fleetform.progress import Watcher, advance, tracked
from fleetform.solving.embedding.block import Embedding, embedding_of, embeddings_in
from fleetform.solving.embedding.conflict import why_infeasible
from fleetform.solving.embedding.one_solve import prepare, solve_once
from fleetform.solving.embedding.rejections import blocks_of_requests, rejections_to_hold
from fleetform.solving.proof import Bounds, Certificate, certify, tolerance
from fleetform.solving.solvers.adapters import find_solver
from fleetform.solving.solvers.asking import swap, undercuts
from fleetform.solving.solvers.relaxation import deactivated
from fleetform.solving.solvers.run import ModelResult, bounds_of
from fleetform.solving.solvers.settings import SolverSettings
from fleetform.solving.time_shares import share_of

_log = logging.getLogger("fleetform")

_NAMES = ("first", "second")
_COLUMNS = (*_NAMES, "served", "proved", "gap", "first_bound", "second_bound", "plan", "variables")
# Values of the second criterion are told apart from this share of its size on. Whole numbers always are.
_RESOLUTION = 1e-5
# A limit at a known solution's value is so much wider, lest the rounding of a sum cut that solution off.
_ROUNDING = 1e-9
# After so many halvings of an interval without a new point, the next epsilon is its top, which settles it.
_MOST_MISSES = 2
# The first solve's share of the time limit, since it also lists the routes.
_FIRST_SHARE = 0.5
# Any other solve gets at least this share of the time left, since far more points may be asked for than there are.
_LEAST_SHARE = 0.1


@tracked("front")
def pareto_front(
    model: Any,
    first: Any,
    second: Any,
    *,
    points: int = 10,
    maximise: str | None = None,
    serve_most: bool | None = None,
    solver: str = "highs",
    gap: float = 0.0,
    time_limit: float | None = None,
    threads: int | None = None,
    progress: Watcher | bool | None = None,
) -> pd.DataFrame:
    """Find solutions of a model in which neither of two criteria can be improved without making the other worse.

    The model's constraints hold at every point. Its objective, if it has one, plays no part. The model is left as it
    was, with its values and its blocks' last results. Embedded blocks keep their routes and cuts from point to point.

    The least cost and the least delay both reject everyone. So **every point serves as many requests as the
    constraints allow**, though not always the same ones. Two things lift that rule:

    - A constraint on nothing but the number of a block's rejections, as `plan.rejected <= 5` or `plan.served >= 160`.
      The points then reject as many of that block's requests as it allows, where that pays.
    - A criterion that a rejection makes worse, as `plan.rejected` or `plan.cost + 600 * plan.rejected`. The requests
      that it puts a price on are then traded, as far as serving none of them.

    Args:
        model: A concrete Pyomo model, with or without blocks from `embed`.
        first, second: The criteria: expressions in the model's variables, such as `model.plan.cost`.
        points: How many distinct points to find, both ends among them. They are spread over the range of `second`. A
            front with fewer is given whole, but for points whose `second` differs by under 1e-5 of its size and 0.5.
        maximise: "first", "second" or "both". By default, less of each is better.
        serve_most: True serves as many as can be served, whatever the constraints allow and the criteria price. False
            leaves rejections to the constraints and the criteria alone. None follows the rule above.
        solver, threads, progress: As for `solve_model`.
        gap: The relative gap to which each criterion of each point is proved. Above 0, another solution may beat a
            proved point by so much.
        time_limit: Wall seconds for the whole front. If they run out, points are unproved or missing, or there is none.

    Returns:
        A row for each point, from the best `first` to the best `second`. No row is as good as another in both.

        - `first`, `second`: the criteria's values.
        - `served`: the requests served, by all blocks together; NaN if the model has no block of requests.
        - `proved`: whether both criteria are within `gap` of their bounds, and, where the most must be served, no
          solution serves more.
        - `first_bound`, `second_bound`: no solution that is as good in the other criterion is better in this one than
          the bound. NaN where there is no bound.
        - `gap`: the larger of the two relative gaps; NaN if either is unknown.
        - `plan`: the embedded block's `Result`, whose `model_objective` is `first`. With several blocks it is a
          dictionary by their names. It is None for a relaxed block, and without any block.
        - `variables`: the values of the variables outside embedded blocks, by name.

    Raises:
        InputError: For a wrong argument, a model without any solution, or a criterion that is unbounded.
        SolverError: If the solver fails.

    Example:
        >>> import pyomo.environ as pyo
        >>> from fleetform import embed
        >>> from fleetform.instances import generate_grid
        >>> from fleetform.solving import pareto_front
        >>> model = pyo.ConcreteModel()
        >>> model.plan = embed(generate_grid(size=4, requests=6, vehicles=3))
        >>> front = pareto_front(model, model.plan.cost, model.plan.total("delay"), points=3)
        >>> front["served"].tolist(), front["proved"].tolist()
        ([6, 6, 6], [True, True, True])
    """
    settings = SolverSettings(solver=solver, gap=gap, time_limit=time_limit, threads=threads)
    find_solver(solver)
    require_number("points", points, least=2, whole=True)
    if maximise is not None:
        require_choice("criterion to maximise", maximise, (*_NAMES, "both"))
    if serve_most not in (None, True, False):
        raise InputError(f"serve_most must be True, False or None, not {serve_most!r}.")
    prepare(model, settings)
    criteria = [
        _criterion(model, name, given, sign=-1 if maximise in (name, "both") else 1)
        for name, given in zip(_NAMES, (first, second), strict=True)
    ]
    expressions = [criterion.expression for criterion in criteria]
    rejections = [] if serve_most is False else rejections_to_hold(model, expressions, all_of_them=bool(serve_most))

    with _borrowed(model) as block:
        search = _Search(_Solves(model, block, criteria, settings), points)
        search.run(rejections)
        table = pd.DataFrame([search.row(point) for point in search.front], columns=_COLUMNS)
    if search.stopped_by and len(table) < points:
        _log.warning("Found %d of %d points, and the front may have more (%s).", len(table), points, search.stopped_by)
    if len(table) and not rejections and (table["served"] == 0).all():
        _log.warning("No point of the front serves anybody. Limit the rejections, or pass serve_most=True.")
    return table.astype(dict.fromkeys((*_NAMES, "gap", "first_bound", "second_bound"), float) | {"proved": bool})


class _Criterion(NamedTuple):
    """Less of the `expression` is better. The user's own is `unit` times that."""

    expression: Any
    unit: float


def _criterion(model: Any, name: str, given: Any, sign: int) -> _Criterion:
    """Tolerances are absolute in part, so a multiple of one total, or a sum in tiny units, is brought to whole ones."""
    if getattr(given, "ctype", None) is pyo.Objective and not given.is_indexed():
        given = given.expr
    is_numeric = hasattr(given, "is_numeric_type") and given.is_numeric_type()
    if not is_numeric or not given.is_potentially_variable():
        raise InputError(
            f"{name} must be one expression in the model's variables, such as model.plan.cost or "
            f'model.plan.total("delay"), not the {type(given).__name__} {given!s:.60}.'
        )
    for variable in variables_in(given):
        if variable.model() is not model.model():
            raise InputError(f"{name} uses {variable.name}, which is no part of the model. Add its block to the model.")
    form = generate_standard_repn(given, quadratic=False)
    if not form.is_linear():
        return _Criterion(sign * given, sign)
    largest = max(map(abs, form.linear_coefs), default=1.0)
    unit = sign * (largest if largest < 1 or len(form.linear_coefs) == 1 else 1.0)
    terms = zip(form.linear_coefs, form.linear_vars, strict=True)
    return _Criterion(form.constant / unit + pyo.quicksum(factor / unit * variable for factor, variable in terms), unit)


def _snapshot(model: Any) -> Callable[..., None]:
    """A function that gives the model its present values back, and its blocks their state, or the named parts of it."""
    variables = list(model.model().component_data_objects(pyo.Var))
    values = [variable.value for variable in variables]
    states = [(vars(embedding), dict(vars(embedding))) for embedding in embeddings_in(model)]

    def restore(*parts: str) -> None:
        swap(variables, values)
        for state, saved in states:
            state.update({name: value for name, value in saved.items() if name in parts or not parts})

    return restore


@contextmanager
def _borrowed(model: Any) -> Iterator[Any]:
    """For the time being, the model has an empty block, which this yields, and no objective."""
    with ExitStack() as undoing:
        undoing.callback(_snapshot(model))
        undoing.enter_context(deactivated(list(model.component_data_objects(pyo.Objective, active=True))))
        block = pyo.Block(concrete=True)
        model.add_component(unique_component_name(model, "fleetform_front"), block)
        undoing.callback(model.del_component, block)
        yield block


class _Solves:
    """The model, with an objective and limits that change from solve to solve. They stand in the `block`."""

    def __init__(self, model: Any, block: Any, criteria: list[_Criterion], settings: SolverSettings) -> None:
        self.model = model
        self.criteria = criteria
        self.settings = settings
        self.embeddings = embeddings_in(model)
        self.own_variables = {one.name: one for one in model.component_data_objects(pyo.Var) if not _is_embedded(one)}
        self._block = block
        block.objective = pyo.Objective(expr=0)
        block.limits = pyo.Constraint(range(len(criteria)))
        block.no_limit = pyo.Var(range(len(criteria)))
        self.deadline = settings.deadline()

    def minimise(self, objective: Any, limits: list[float], share: float, gap: float) -> ModelResult:
        """Solve from the present values, within a share of the time left. A limit on a criterion may be infinite."""
        block, settings = self._block, self.settings
        block.objective.expr = objective
        block.limits.clear()
        for index, (criterion, limit) in enumerate(zip(self.criteria, limits, strict=True)):
            if criterion.expression is not objective and not pyo.is_fixed(criterion.expression):
                # Every solve must want both criteria low, or a block would list other routes for it, and lose its cuts.
                most = block.no_limit[index] if limit == math.inf else limit + _ROUNDING * max(1, abs(limit))
                block.limits[index] = criterion.expression <= most
        return solve_once(self.model, replace(settings.until(share_of(self.deadline, share)), gap=gap), warm_start=True)

    def why_infeasible(self, seconds: float) -> str:
        """The conflict among the user's own rows, after a solve of so many seconds without any limit of ours."""
        self._block.limits.clear()
        return why_infeasible(self.model, self.settings.until(self.deadline), False, seconds)

    def hold(self, rejected: Any, most: float) -> None:
        self._block.serve_most = pyo.Constraint(expr=rejected <= _whole_if_near(most + _ROUNDING))

    def values(self) -> list[float]:
        return [float(pyo.value(criterion.expression)) for criterion in self.criteria]


def _is_embedded(component: Any) -> bool:
    block = component.parent_block()
    return block is not None and (embedding_of(block) is not None or _is_embedded(block))


@dataclass(eq=False)
class _Point:
    """A solution, and what is known of it. The `values` and `bounds` are those of the minimised criteria."""

    values: list[float]
    bounds: list[float]
    restore: Callable[..., None]
    leader: int  # the criterion that was minimised first
    epsilon: float  # the limit on the other one
    stopped_by: str | None  # what kept either solve from its proof
    searched_to: float = -math.inf  # the largest epsilon on `second` that has given nothing better
    misses: int = 0  # the epsilons that have given this point again, since it has had its present neighbour
    was_retried: bool = False

    def covers(self, other: "_Point") -> bool:
        """Whether it is as good in both criteria."""
        return all(own <= value + tolerance(value) for own, value in zip(self.values, other.values, strict=True))

    def absorb(self, covered: "_Point") -> None:
        """What is known of a point that it covers holds for this one too."""
        self.bounds = [max(pair) for pair in zip(self.bounds, covered.bounds, strict=True)]
        self.searched_to = max(self.searched_to, covered.searched_to)

    def certificates(self, gap: float) -> list[Certificate]:
        """One for each criterion. A bound that the point itself refutes is none."""
        return [
            certify(value, Bounds(-math.inf if undercuts(value, bound) else bound), gap, served=None)
            for value, bound in zip(self.values, self.bounds, strict=True)
        ]

    def is_proved(self, gap: float) -> bool:
        return all(certificate.is_optimal for certificate in self.certificates(gap))


class _Search:
    """`front` has the points that no other covers, by rising `first`. `stopped_by` says why it may lack some."""

    def __init__(self, solves: _Solves, wanted: int) -> None:
        self.front: list[_Point] = []
        self.stopped_by: str | None = None
        self._solves = solves
        self._wanted = wanted
        self._gap = solves.settings.gap
        self._has_a_solution = False
        self._served_stopped_by: str | None = None  # what kept the number served from being proved

    def run(self, rejections: list[Any]) -> None:
        if rejections and not self._serve_most(pyo.quicksum(rejections)):
            return
        self._probe(leader=0, epsilon=math.inf)
        if not self.front:
            return
        self._probe(leader=1, epsilon=math.inf)
        while not expired(self._solves.deadline):
            advance(len(self.front), self._wanted, f"{len(self.front)} of {self._wanted} points")
            if not self._split_the_widest() and not self._retry():
                return
        self.stopped_by = "time_limit"

    def row(self, point: _Point) -> dict[str, Any]:
        """The point's row of the table. The model gets the point's solution."""
        solves = self._solves
        point.restore()
        certificates = point.certificates(self._gap)
        gaps = [certificate.gap for certificate in certificates if certificate.gap is not None]
        proved = point.is_proved(self._gap) and not self._served_stopped_by
        row: dict[str, Any] = {"proved": proved, "gap": max(gaps) if len(gaps) == len(certificates) else None}
        for name, criterion, value, certificate in zip(
            _NAMES, solves.criteria, point.values, certificates, strict=True
        ):
            row[name] = criterion.unit * value + 0.0
            row[f"{name}_bound"] = None if certificate.bound is None else criterion.unit * certificate.bound + 0.0
        served = [float(pyo.value(block.served)) for block in blocks_of_requests(solves.model)]
        row["served"] = _whole_if_near(sum(served)) if served else math.nan
        row["variables"] = {name: variable.value for name, variable in solves.own_variables.items()}
        stopped_by = None if proved else self._served_stopped_by or point.stopped_by or "solver_limit"
        plans = {one.block.name: self._plan(one, row, certificates[0], stopped_by) for one in solves.embeddings}
        row["plan"] = plans if len(plans) > 1 else next(iter(plans.values()), None)
        return row

    def _plan(self, embedding: Embedding, row: dict[str, Any], of_first: Certificate, stopped_by: str | None) -> Any:
        """The block's result, with the status and the figures of the point, and not those of its last solve."""
        solved = embedding.require_solution()
        if solved.routes is None:
            return None
        outcome = replace(
            solved.outcome,
            status="optimal" if row["proved"] else "feasible",
            stopped_by=stopped_by,
            objective=row["first"],
            bound=row["first_bound"],
            gap=of_first.gap,
            proved_by=solved.outcome.proved_by if row["proved"] else None,
            root_bound=None,
        )
        sense = "minimise" if self._solves.criteria[0].unit > 0 else "maximise"
        embedding.solved = solved._replace(outcome=outcome, settings=self._solves.settings, sense=sense)
        return embedding.result()

    def _serve_most(self, rejected: Any) -> bool:
        """Hold the rejections at their least. False if no solution was found."""
        outcome = self._minimise(rejected, [math.inf, math.inf], gap=0)
        if outcome.objective is None:
            return False
        self._served_stopped_by = None if outcome.status == "optimal" else outcome.stopped_by or "solver_limit"
        self._solves.hold(rejected, outcome.objective)
        return True

    def _split_the_widest(self) -> bool:
        """Probe the widest interval of `second` that may hold another point. False if none is wanted or left."""
        if len(self.front) >= self._wanted:
            return False
        size = max(abs(point.values[1]) for point in self.front)
        resolution = max(min(_RESOLUTION * size, 0.5), 10 * tolerance(size))
        intervals = [
            (max(below.searched_to, below.values[1]), above.values[1] - resolution, below)
            for above, below in pairwise(self.front)
        ]
        intervals = [(low, high, below) for low, high, below in intervals if low < high]
        if not intervals:
            return False
        low, high, below = max(intervals, key=lambda interval: interval[1] - interval[0])
        epsilon = high if below.misses >= _MOST_MISSES or high - low <= resolution else (low + high) / 2
        below.restore("plan")
        known = list(self.front)
        self._probe(leader=0, epsilon=epsilon)
        if self.front == known:
            below.searched_to = epsilon
            below.misses += 1
        else:
            below.misses = 0
        return True

    def _retry(self) -> bool:
        """Give the time that is left to a point whose own share was too short. False if there is none."""
        waiting = [point for point in self.front if point.stopped_by == "time_limit" and not point.was_retried]
        waiting = [point for point in waiting if not point.is_proved(self._gap)]
        if not waiting:
            return False
        point = waiting[0]
        point.was_retried = True
        point.restore("plan")
        if found := self._probe(point.leader, point.epsilon, share=1 / (len(waiting) + 0.5)):
            found.was_retried = True
        if len(self.front) > self._wanted:
            self.front.remove(point)
        return True

    def _probe(self, leader: int, epsilon: float, share: float | None = None) -> _Point | None:
        """Minimise the leader within a limit on the other criterion, and then the other. Offer that to the front."""
        solves = self._solves
        other = 1 - leader
        limits, bounds = [epsilon, epsilon], [-math.inf, -math.inf]
        outcome = self._minimise(solves.criteria[leader].expression, limits, self._gap, share)
        if outcome.objective is None:
            return None
        bounds[leader] = bounds_of(outcome).cost
        point = _Point(solves.values(), bounds, _snapshot(solves.model), leader, epsilon, outcome.stopped_by)
        point.searched_to = epsilon if leader == 0 else -math.inf

        if not any(known.covers(point) and known.is_proved(self._gap) for known in self.front):
            limits[leader] = point.values[leader]
            outcome = self._minimise(solves.criteria[other].expression, limits, self._gap, share)
            point.stopped_by = point.stopped_by or outcome.stopped_by
            if outcome.status != "infeasible":
                bounds[other] = bounds_of(outcome).cost
            if outcome.objective is not None and outcome.objective < point.values[other] - tolerance(outcome.objective):
                point.values, point.restore = solves.values(), _snapshot(solves.model)
        self._offer(point)
        return point

    def _minimise(self, objective: Any, limits: list[float], gap: float, share: float | None = None) -> ModelResult:
        """By default a solve gets one point's share of the time left. Most need far less, so the shares grow."""
        solves = self._solves
        if share is None:
            missing = max(self._wanted - len(self.front), 0)
            share = max(1 / (missing + 1), _LEAST_SHARE) if self._has_a_solution else _FIRST_SHARE
        outcome = solves.minimise(objective, limits, share, gap)
        if outcome.objective is None and outcome.stopped_by == "time_limit" and not self._has_a_solution:
            outcome = solves.minimise(objective, limits, 1, gap)
        if outcome.status == "infeasible" and not self._has_a_solution:
            raise InputError(f"There is no front. {solves.why_infeasible(outcome.wall_seconds)}")
        if outcome.stopped_by == "unbounded":
            name = _NAMES[objective is solves.criteria[1].expression]
            raise InputError(f"The {name} criterion is unbounded, so the front has no end. Limit it by a constraint.")
        self._has_a_solution |= outcome.objective is not None
        if outcome.status != "optimal":
            self.stopped_by = self.stopped_by or outcome.stopped_by or "solver_limit"
        return outcome

    def _offer(self, point: _Point) -> None:
        if better := [known for known in self.front if known.covers(point)]:
            for known in better:
                known.absorb(point)
            return
        for known in filter(point.covers, self.front):
            point.absorb(known)
        kept = [known for known in self.front if not point.covers(known)]
        self.front = sorted([*kept, point], key=lambda known: known.values)


def _whole_if_near(number: float) -> float:
    return round(number) if abs(number - round(number)) <= tolerance(number) else number
