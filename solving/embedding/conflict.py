"""Finds constraints of a user's model that cannot hold together, and of which none can be spared.

The search is a deletion filter (Chinneck and Dravnieks 1991) that halves, as QuickXplain does (Junker 2004). It leaves
out half of the rows. If the rest is infeasible too, that half stays out, and otherwise each quarter has its turn. So k
rows among n take about 2k log2(n/k) + 2k solves, each without an objective. The rows that remain are at all times
proved to be infeasible.
"""

import math
import time
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

import pyomo.environ as pyo

from fleetform.clock import expired
from fleetform.errors import FleetformError, InputError, SolverError, some
from fleetform.progress import Watcher, ends_by, step, tracked, tracking
from fleetform.solving.embedding.block import embeddings_in, own_rows
from fleetform.solving.embedding.group_block import GroupEmbedding
from fleetform.solving.embedding.one_solve import prepare, relaxed, solve_once
from fleetform.solving.solvers.faults import empty_domain
from fleetform.solving.solvers.guard import get_ready
from fleetform.solving.solvers.relaxation import deactivated
from fleetform.solving.solvers.run import ModelResult, read_programme, values_kept
from fleetform.solving.solvers.settings import SolverSettings
from fleetform.solving.time_shares import share_of

_NAME = "fleetform_feasibility"
# Of the time left, for one test. A hard one must not keep the others from their turn.
_A_TEST = 0.6
# The search after an infeasible solve may take as long as that solve did, or this long.
_LEAST_SECONDS = 1.0
_MOST_NAMES = 10

# By model: the moment since which it has been saving time up for such a search. So a loop takes at most twice as long.
_saving_since: weakref.WeakKeyDictionary[Any, float] = weakref.WeakKeyDictionary()


@tracked("find_conflict")
def find_conflict(
    model: Any,
    solver: str = "highs",
    *,
    time_limit: float | None = None,
    threads: int | None = None,
    relax: bool = False,
    solver_options: Mapping[str, Any] | None = None,
    progress: Watcher | bool | None = None,
) -> list[Any]:
    """Find constraints that cannot hold together, and of which none can be spared.

    Both are proved, over all routes of any embedded block. The variables' bounds, domains and fixed values always
    hold, as do an embedded block's own rows, but for the rules of its `forbid`. A model may have other conflicts too.
    The model, its values and its blocks' results stay as they were.

    Args:
        model: A concrete Pyomo model. Its objective has no part in this.
        solver: As for `solve_model`.
        time_limit: Wall seconds for the whole search.
        threads: The solver uses at most so many.
        relax: Find a conflict of the model as `solve_model(relax=True)` solves it.
        solver_options: The solver's own.
        progress: As for `solve`.

    Returns:
        The constraints, in the model's order. The list is empty only if the model is feasible.

    Raises:
        InputError: If the model is infeasible without any constraint of yours. The message says what is left.
        SolverError: If the proof is not completed. The message names the fewest constraints known to be infeasible.

    Example:
        >>> import pyomo.environ as pyo
        >>> from fleetform.solving import find_conflict
        >>> model = pyo.ConcreteModel()
        >>> model.vans = pyo.Var(domain=pyo.NonNegativeIntegers)
        >>> model.seats = pyo.Constraint(expr=8 * model.vans >= 20)
        >>> model.drivers = pyo.Constraint(expr=model.vans <= 5)
        >>> model.budget = pyo.Constraint(expr=100 * model.vans <= 280)
        >>> [row.name for row in find_conflict(model)]
        ['seats', 'budget']
    """
    settings = SolverSettings(
        solver=solver, time_limit=time_limit, threads=threads, solver_options=solver_options or {}
    )
    prepare(model, settings)
    ends_by(settings.deadline())
    search = _Search(model, settings, relax)
    with search.testing():
        whole = search.solve(search.kept, share=1)
        if whole.objective is not None:
            return []
        if whole.status != "infeasible":
            raise SolverError(
                f"It is not known whether the model is feasible: its solve stopped by {whole.stopped_by}."
            )
        search.shrink()
    if not search.kept:
        raise InputError(search.sentence())
    if search.is_open:
        advice = " Allow more time." if search.stopped_by == "time_limit" else ""
        raise SolverError(f"{search.sentence()} The search stopped by {search.stopped_by}.{advice}")
    return search.rows_in(search.kept)


def why_infeasible(model: Any, settings: SolverSettings, relax: bool, solve_seconds: float) -> str:
    """Say why a model is infeasible whose solve has just proved that, as far as a short search can tell."""
    deadline = settings.deadline()
    get_ready()
    started = time.perf_counter()
    saved = min(started - _saving_since.get(model, -math.inf), max(solve_seconds, _LEAST_SECONDS))
    search = _Search(model, settings.until(min(deadline, started + saved)), relax)
    # A part of the model may be refused where the whole was not. The solve has its answer all the same.
    with suppress(FleetformError), tracking("find_conflict"), search.testing():
        search.shrink()
    ended = time.perf_counter()
    unspent = started + saved - ended
    _saving_since[model] = ended - unspent
    call = f"fleetform.solving.find_conflict(model{', relax=True' if relax else ''})"
    return search.sentence() + (f" Call {call} to find the conflict." if search.is_open else "")


class _Search:
    """A set of rows is a number with a bit for each. Once the model is known to be infeasible, so are those `kept`."""

    def __init__(self, model: Any, settings: SolverSettings, relax: bool) -> None:
        self._model = model
        self._settings = settings
        self._deadline = settings.deadline()
        self._relax = relax
        self._embeddings = embeddings_in(model)
        self._rows = list(own_rows(model, (pyo.Constraint, pyo.SOSConstraint)))
        for embedding in self._embeddings:
            if (rules := embedding.block.component("rules")) is not None:
                self._rows += [rule for rule in rules.values() if rule.active]
        presolved = (embedding.source.presolved for embedding in self._embeddings)
        # What rules out every plan, or every value of a variable, whatever the rows.
        self._fault = next((one.fault for one in presolved if one.fault and one.proven), None)
        self._feasible: list[int] = []
        self.kept = (1 << len(self._rows)) - 1
        self.is_open = True
        self.stopped_by: str | None = None

    @contextmanager
    def testing(self) -> Iterator[None]:
        """Meanwhile each solve is a test of feasibility, and leaves no trace afterwards."""
        model = self._model
        catalogues = [embedding.catalogue for embedding in self._embeddings if isinstance(embedding, GroupEmbedding)]
        states = [(vars(holder), dict(vars(holder))) for holder in (*self._embeddings, *catalogues)]
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        with values_kept(model), deactivated(objectives), relaxed(model) if self._relax else nullcontext():
            model.add_component(_NAME, pyo.Objective(expr=0))
            try:
                yield
            finally:
                model.del_component(_NAME)
                for state, before in states:
                    state.update(before)

    def shrink(self) -> None:
        """Leave out all the rows that can be spared."""
        if self._fault:
            self.kept = 0
        self._leave_out(0, len(self._rows))
        # A row whose test was left open has another, among fewer rows.
        while (unproved := self._unproved()) and not expired(self._deadline):
            before = self.kept
            for position in unproved:
                self._leave_out(position, position + 1)
            if self.kept == before:
                break
        self.is_open = bool(self._unproved())
        if not self.kept and not self._fault:
            with deactivated(self._model.component_data_objects(pyo.Constraint, active=True)):
                self._fault = empty_domain(read_programme(self._model))
        if expired(self._deadline):
            self.stopped_by = "time_limit"

    def solve(self, rows: int, share: float = _A_TEST) -> ModelResult:
        step(f"Testing {rows.bit_count():,} of {len(self._rows):,} constraints")
        with deactivated(self.rows_in(~rows)):
            return solve_once(self._model, self._settings.until(share_of(self._deadline, share)))

    def rows_in(self, rows: int) -> list[Any]:
        return [row for position, row in enumerate(self._rows) if rows >> position & 1]

    def sentence(self) -> str:
        """What is proved of the infeasible model."""
        if self._fault:
            return f"The model is infeasible, whatever its constraints. {self._fault}"
        rows = self.rows_in(self.kept)
        if not rows:
            return f"The model is infeasible without any constraint of yours. The cause is in {self._givens()}."
        if self.is_open and len(rows) > _MOST_NAMES:
            return f"The model is infeasible, and the conflict is among {len(rows):,} of its constraints."
        names = some((row.name for row in rows), _MOST_NAMES)
        if len(rows) == 1:
            conflict = f"the constraint {names} cannot hold"
        else:
            conflict = f"the constraints {names} cannot hold together"
        spared = " It is not known which can be spared." if self.is_open else ""
        return f"The model is infeasible: {conflict}, given {self._givens()}.{spared}"

    def _givens(self) -> str:
        """What holds in every test."""
        givens = ["the variables' bounds"]
        if fixed := [variable for variable in self._model.component_data_objects(pyo.Var) if variable.fixed]:
            givens.append(f"the fixed values of {some((variable.name for variable in fixed), most=3)}")
        for embedding in self._embeddings:
            source, name = embedding.source, embedding.block.name
            if source.scope.whole.service.serve_all:
                givens.append(f'serve_all in "{name}"')
            elif source.on_board.any() or len(source.presolved.routes.waiting()):
                givens.append(f'the riders on board or promised in "{name}"')
        return " and ".join(givens)

    def _leave_out(self, first: int, last: int) -> None:
        """Leave out all that can be spared of the rows at these positions, of which `last` is not one."""
        others = self.kept & ~((1 << last) - (1 << first))
        if others == self.kept or expired(self._deadline):
            return
        if self._is_infeasible(others):
            self.kept = others
        elif last - first > 1:
            middle = (first + last) // 2
            self._leave_out(middle, last)
            self._leave_out(first, middle)

    def _is_infeasible(self, rows: int) -> bool:
        if self._is_known_to_hold(rows):
            return False
        outcome = self.solve(rows)
        if outcome.objective is not None:
            self._feasible.append(rows)
        elif outcome.status != "infeasible":
            self.stopped_by = outcome.stopped_by
        return outcome.status == "infeasible"

    def _is_known_to_hold(self, rows: int) -> bool:
        return any(rows & feasible == rows for feasible in self._feasible)

    def _unproved(self) -> list[int]:
        """The positions of the rows kept, without which the others are not yet known to hold."""
        kept = (position for position in range(len(self._rows)) if self.kept >> position & 1)
        return [position for position in kept if not self._is_known_to_hold(self.kept ^ (1 << position))]
