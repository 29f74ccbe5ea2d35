"""What every embedded block has, whatever its method: its members, and the result of its last solve."""

from __future__ import annotations

import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyomo.environ as pyo

from fleetform.errors import InputError, require_choice, some
from fleetform.formulations.algebra import Block, add_together, id_set, variables_in
from fleetform.heuristics.presolve import Presolved, reasons_for
from fleetform.ids import Ids
from fleetform.instances.instance import Instance
from fleetform.jit import Bools, Floats
from fleetform.routing.handovers import Handovers
from fleetform.routing.problem import Problem
from fleetform.routing.requests import never_served, open_requests
from fleetform.routing.routes import Routes
from fleetform.routing.terms import bundles_among
from fleetform.solutions.given_routes import routes_result
from fleetform.solutions.result import Result
from fleetform.solving.aims import Score, rank
from fleetform.solving.methods.task import MethodSettings, Task
from fleetform.solving.solvers.adapters import find_solver
from fleetform.solving.solvers.run import ModelResult
from fleetform.solving.solvers.settings import SolverSettings
from fleetform.solving.solvers.spawned import StaysHere

RIDER_QUANTITIES = ("delay", "wait", "requests")
QUANTITIES = ("drive_seconds", "metres", *RIDER_QUANTITIES)

_in_use: weakref.WeakSet[Embedding] = weakref.WeakSet()


class Scope(Protocol):
    """A block's vehicles and requests: an instance's, or one batch's. All its members number them alike, from 0."""

    whole: Instance  # the instance that it is a part of, which has its network and its rules
    vehicle_ids: Ids
    request_ids: Ids
    boarded: Floats  # per request: when the rider on board has boarded, and NaN for all others

    @property
    def instance(self) -> Instance:
        """The scope as an instance of its own. Its tables may be slow to make, so ask only to report something."""

    def presolved(self, objective: str) -> tuple[Problem, Presolved]: ...


class SharedByClones:
    """Clones of a model share such an object, and do not copy it."""

    def __deepcopy__(self, _: Any) -> SharedByClones:
        return self


@dataclass(frozen=True)
class Source(SharedByClones):
    """What a block was made of. It never changes."""

    scope: Scope
    objective: str
    problem: Problem
    presolved: Presolved
    method: str
    starts: tuple[Routes, ...] = ()  # the user's plans to start from

    @property
    def best_start(self) -> Routes:
        """The start that serves the most, and of those the cheapest. There must be one."""
        waiting = np.flatnonzero(~self.on_board)
        return min(self.starts, key=lambda routes: rank(Score.of_routes(self.problem, routes, waiting), None))

    def task(self, settings: MethodSettings) -> Task:
        """The task of the searches that list its routes, or look for a first plan."""
        start = self.best_start if self.starts else None
        return Task(self.problem, self.presolved.routes, self.presolved.requests, settings, start=start)

    @property
    def on_board(self) -> Bools:
        """Per request: whether its rider is in a vehicle already."""
        return np.asarray(~np.isnan(self.scope.boarded))

    @property
    def handovers(self) -> Handovers:
        """The handovers that a plan could break."""
        return self.presolved.handovers.within(self.presolved.routes, self.presolved.requests)


class Solved(NamedTuple):
    """A model's last solve, as one of its blocks keeps it. `routes` is None without a whole solution."""

    outcome: ModelResult
    settings: SolverSettings | None  # None if the solve was not ours
    sense: str  # "minimise" or "maximise"
    routes: Routes | None
    problem: Problem  # whose timetable the routes have


class Embedding(StaysHere, ABC):
    """The state behind a block, which holds it as `embedding`.

    The block itself is a plain one, with this object's methods as attributes, so that Pyomo can move its content into
    a member of an indexed block.
    """

    def __init__(self, source: Source, block: Block) -> None:
        self.source = source
        self.solved: Solved | None = None
        scope = source.scope
        block.vehicles = id_set(scope.vehicle_ids.values)
        block.requests = id_set(scope.request_ids.values)
        block.used = pyo.Var(block.vehicles, domain=pyo.Binary)
        block.reject = pyo.Var(block.requests, bounds=(0, 1))
        self.used: list[Any] = list(block.used.values())
        self.reject: list[Any] = list(block.reject.values())
        block.rejected = pyo.Expression(expr=pyo.quicksum(self.reject))
        block.served = pyo.Expression(expr=len(self.reject) - block.rejected)

        # Constraints, and not bounds, so that no change to a variable can break a promise.
        must_be_served = source.on_board | scope.whole.service.serve_all
        must_be_served[source.presolved.routes.waiting()] = True
        block.promised = pyo.Constraint(block.requests)
        for request in np.flatnonzero(must_be_served).tolist():
            block.promised[scope.request_ids.values[request]] = self.reject[request] == 0
        if scope.whole.service.serve_all and (unusable := len(scope.whole.internal.unusable)):
            # The unusable rows count as rejected, so no solution keeps this.
            block.none_unserved = pyo.Constraint(expr=block.rejected + unusable == 0)
        terms = source.problem.terms
        add_together(block, (scope.request_ids.values[bundle].tolist() for bundle in bundles_among(terms["bundle"])))
        priced = np.flatnonzero(~np.isnan(terms["penalty"])).tolist()
        paid = pyo.quicksum(float(terms["penalty"][request]) * self.reject[request] for request in priced)
        block.penalties = pyo.Expression(expr=paid)

        block.rules = self._rules = pyo.ConstraintList()

        self._anchor = block.used
        block.embedding = self
        block.total = self.total
        block.forbid = self.forbid
        block.prices = self.prices
        block.result = self.result
        _in_use.add(self)

    @property
    def block(self) -> Block:
        return self._anchor.parent_block()

    @property
    def members(self) -> list[Any]:
        """The variables whose meaning lies outside Pyomo."""
        return [*self.used, *self.reject]

    @property
    def group_count(self) -> int | None:
        return None

    @abstractmethod
    def prices(self) -> dict[Any, float]:
        """What each waiting request costs the objective at the margin: its dual in the LP, before any cut."""

    @abstractmethod
    def chosen_routes(self) -> Routes | None:
        """The routes of the solution that the model has just been given; None if the block is relaxed."""

    @abstractmethod
    def counts_times(self) -> bool:
        """Whether the model that has just been solved uses a total that may change if a pickup is put off."""

    @abstractmethod
    def _named_total(self, quantity: str, vehicles: Bools, requests: Bools | None) -> Any: ...

    @abstractmethod
    def _own_total(self, function: Callable[[Any], Any], vehicles: Bools, *, is_a_rule: bool) -> Any: ...

    def total(
        self,
        quantity: str | Callable[[Any], Any],
        vehicles: Iterable[Hashable] | None = None,
        requests: Iterable[Hashable] | None = None,
    ) -> Any:
        """A sum over the chosen routes, for use in constraints and the objective. `embed` describes the arguments."""
        scope = self.source.scope
        among = marked(vehicles, scope.vehicle_ids, "vehicle")
        if not callable(quantity):
            require_choice("quantity", quantity, QUANTITIES)
        if requests is not None and quantity not in RIDER_QUANTITIES:
            raise InputError(f"Only {some(RIDER_QUANTITIES)} can be summed over some of the requests.")
        if callable(quantity):
            return self._own_total(quantity, among, is_a_rule=False)
        if quantity == "metres" and not scope.whole.network.internal.has_lengths:
            raise InputError('The network has no lengths, so there are no metres to sum. Use "drive_seconds".')
        counted = marked(requests, scope.request_ids, "request")
        if quantity == "requests" and among.all():
            return int(counted.sum()) - pyo.quicksum(self.reject[request] for request in np.flatnonzero(counted))
        return self._named_total(quantity, among, None if requests is None else counted)

    def forbid(self, function: Callable[[Any], Any], vehicles: Iterable[Hashable] | None = None) -> Any:
        """Rule out each route for which the function gives True. Returns the rule's row, which can be deactivated."""
        if not callable(function):
            raise InputError(
                f"forbid takes a function, such as lambda routes: routes.metres > 5000, not {function!r:.80}."
            )
        among = marked(vehicles, self.source.scope.vehicle_ids, "vehicle")
        return self._rules.add(self._own_total(function, among, is_a_rule=True) <= 0)

    def timed_problem(self) -> Problem:
        """The problem whose timetable the chosen routes have. Unless times count, a later pickup costs the same."""
        return self.source.problem._replace(puts_off=not self.counts_times())

    def require_solution(self) -> Solved:
        if self.solved is None:
            raise InputError("This block has not been solved. Call fleetform.solve_model on its model first.")
        outcome = self.solved.outcome
        if outcome.objective is None:
            why = f" {outcome.message}" if outcome.message else ""
            raise InputError(f'The model\'s last solve ended as "{outcome.status}", so there is no plan.{why}')
        return self.solved

    def routes(self) -> Routes:
        """The routes of the last solve. Raises InputError if there are none."""
        routes = self.require_solution().routes
        if routes is None:
            raise InputError("This block was relaxed, so its routes are fractions. Solve it whole to get a plan.")
        return routes

    def result(self) -> Result:
        """The plan of the last solve. Its status is the model's, and its cost that of the routes."""
        routes = self.routes()
        outcome, settings, sense, _, problem = self.require_solution()
        source = self.source
        instance = source.scope.instance
        # A batch is not presolved for the requests that none of its vehicles could ever serve.
        never = never_served(instance, source.problem, open_requests(instance))
        reasons = np.where(never.astype(bool), never, reasons_for(source.problem, source.presolved, routes))
        # The bound is on the model's objective, so it is none on the routes' cost.
        figures = {
            "status": outcome.status,
            "stopped_by": outcome.stopped_by,
            "model_objective": outcome.objective,
            "model_bound": outcome.bound,
            "model_gap": outcome.gap,
            "proved_by": outcome.proved_by,
            "root_bound": outcome.root_bound,
            "nodes": outcome.nodes,
        }
        more: dict[str, Any] = {"groups": self.group_count}
        recorded = {"method": source.method, "objective": source.objective, "embedded": True, "sense": sense}
        if settings:
            more |= {"solver": outcome.solver, "solver_version": find_solver(outcome.solver)[1]}
            recorded |= vars(settings)
        return routes_result(instance, problem, routes, reasons, figures | more, recorded, outcome.wall_seconds)


def embedding_of(block: Any) -> Embedding | None:
    embedding = getattr(block, "embedding", None)
    return embedding if isinstance(embedding, Embedding) else None


def embeddings_in(model: Any) -> list[Embedding]:
    """The embeddings of the model's active blocks. Raises InputError if it uses the members of any other."""
    found = [embedding for block in model.block_data_objects(active=True) if (embedding := embedding_of(block))]
    if all(embedding in found for embedding in _in_use):
        return found
    rows = model.component_data_objects((pyo.Constraint, pyo.Objective), active=True)
    for row in rows:
        if embedding_of(row.parent_block()):
            continue
        for variable in variables_in(row.expr):
            embedding = embedding_of(variable.parent_block())
            if embedding and embedding not in found:
                raise InputError(
                    f"{row.name} uses a block from fleetform.embed that is no active part of the model. "
                    "Assign the block to an attribute of the model, as in model.plan = fleetform.embed(instance)."
                )
    return found


def own_rows(block: Any, kinds: Any) -> Iterator[Any]:
    """The active components of these kinds, but for those within an embedded block."""
    if not embedding_of(block):
        yield from block.component_data_objects(kinds, active=True, descend_into=False)
        for inner in block.component_data_objects(pyo.Block, active=True, descend_into=False):
            yield from own_rows(inner, kinds)


def first_broken_row(rows: Iterable[Any]) -> Any:
    """The first of these constraints that the variables' values miss by more than any solver would; or None."""
    for row in rows:
        value = pyo.value(row.body, exception=False)
        if value is not None and min(row.lslack(), row.uslack()) < -1e-4 * max(1, abs(value)):
            return row
    return None


def require_unscaled(model: Any, embeddings: list[Embedding]) -> None:
    """Pyomo's `core.scale_model` gives a variable another unit, which the routes behind a block would not follow."""
    for block in model.model().block_data_objects():
        factors = getattr(block, "component_scaling_factor_map", None)
        if factors is None:
            continue
        for variable in (member for embedding in embeddings for member in embedding.members):
            if factors.get(variable, 1) != 1:
                raise InputError(
                    f"{variable.name} has a scaling factor, but the members of a block from fleetform.embed keep "
                    "their units. Scale your own variables, your constraints and your objective instead."
                )


def marked(names: Iterable[Hashable] | None, ids: Ids, what: str) -> Bools:
    """Per id: whether it is one of the names. None stands for all."""
    if names is None:
        return np.ones(len(ids), dtype=np.bool_)
    if isinstance(names, str) or not isinstance(names, Iterable):
        raise InputError(f"{what}s must be a list of ids, such as [{names!r}].")
    is_a_table = isinstance(names, Mapping) and any(isinstance(flag, bool | np.bool_) for flag in names.values())
    names = list(names)
    if is_a_table or any(isinstance(name, bool | np.bool_) for name in names):
        raise InputError(f"{what}s must be a list of ids, and not of true and false. Select the ids with it first.")
    positions = [ids.find(name) for name in names]
    if unknown := [name for name, position in zip(names, positions, strict=True) if position < 0]:
        raise InputError(f"The instance has no {what} {some(unknown)}.")
    mask = np.zeros(len(ids), dtype=np.bool_)
    mask[positions] = True
    return mask
