"""The plain embedded block. Every route of every vehicle is a variable, so any Pyomo tool can take it.

    sum_{j with r} assign[j] + reject[r] = 1                    for each waiting request r     (once)
    sum_{j of v that pick anyone up} assign[j] = used[v]        for each vehicle v             (in_use)
    sum_{j of v} assign[j] <= 1                                 for each v with riders         (one_route)
    sum_j added[j] * assign[j] + its idle value = total         for each total                 (defined)
    assign[j] binary

No solver of Pyomo's would tell it which totals the model uses, so no route is left out.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from fleetform.errors import InputError
from fleetform.formulations.algebra import Block, variables_in
from fleetform.heuristics.labelling.forward.criteria import Criteria
from fleetform.heuristics.labelling.forward.search import Budget
from fleetform.heuristics.presolve import require_triangle_inequality
from fleetform.jit import Bools, Floats, thread_count
from fleetform.routing.actions import named_route
from fleetform.routing.classes import classes_by
from fleetform.routing.handovers import refuse_handovers
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes
from fleetform.solving.embedding.block import Embedding, Solved, Source, first_broken_row
from fleetform.solving.embedding.functions import RouteFunction
from fleetform.solving.embedding.listing import Listing
from fleetform.solving.embedding.plan import Plan
from fleetform.solving.embedding.totals import NamedTotal, OwnTotal, Total, added_to, constant_of
from fleetform.solving.engine.restricted_mip import row_sums
from fleetform.solving.methods.heuristic import group_search
from fleetform.solving.methods.task import MethodSettings
from fleetform.solving.solvers.run import ModelResult, only_objective, sign_of

MOST_COLUMNS = 500_000
_INSTEAD = "Leave out plain=True, and solve with solve_model"
# A solver may leave a binary so far from 0 or 1.
_INTEGRALITY = 1e-4


class PlainEmbedding(Embedding):
    """The state behind a plain block. `assign[j]` is vehicle `_drivers[j]` with the listing's column `_listed[j]`."""

    def __init__(self, source: Source, block: Block, settings: MethodSettings) -> None:
        super().__init__(source, block)
        self._listing = _every_route(source, settings)
        groups, self._listed = self._listing.groups.split(classes_by([np.arange(len(self.used))]))
        self._drivers = groups.drivers()
        block.assign = pyo.Var(range(len(self._listed)), domain=pyo.Binary)
        self._assign: list[Any] = list(block.assign.values())
        block.route = self.route

        waiting = np.flatnonzero(~source.on_board).tolist()
        of_requests = sparse.csr_array(self._listing.of_riders("requests")[self._listed].T)[waiting]
        block.once = pyo.Constraint(block.requests)
        self._once = {}
        for request, taken in zip(waiting, row_sums(of_requests, self._assign), strict=True):
            name = source.scope.request_ids.values[request]
            self._once[name] = block.once.add(name, taken + self.reject[request] == 1)

        block.in_use = pyo.Constraint(block.vehicles)
        block.one_route = pyo.Constraint(block.vehicles)
        picks_up = groups.columns["size"] > 0
        of_vehicles = zip(self._by_vehicle(picks_up), self._by_vehicle(~picks_up), strict=True)
        for vehicle, (picking_up, only_home) in enumerate(of_vehicles):
            name = source.scope.vehicle_ids.values[vehicle]
            block.in_use[name] = self.used[vehicle] == picking_up
            if groups.idle.size[groups.classes.of_vehicle[vehicle]]:
                block.one_route[name] = self.used[vehicle] + only_home <= 1

        # A transformation may rename the components, so they are kept here too.
        block.totals = self._variables = pyo.VarList()
        block.defined = self._defined = pyo.ConstraintList()
        self._timed: set[int] = set()  # the ids of the totals' variables that depend on times
        if source.starts:
            self._set_values(Plan.of(self._listing, source.best_start).on(self._listing))
        block.cost = pyo.Expression(expr=self._named_total("cost", np.ones(len(self.used), dtype=np.bool_), None))

    @property
    def members(self) -> list[Any]:
        return []

    @property
    def group_count(self) -> int:
        return len(self._assign)

    def route(self, column: int) -> tuple[Hashable, tuple[tuple[Hashable, str], ...]]:
        """The vehicle of `assign[column]`, and its route as (request id, "pickup" or "dropoff") pairs."""
        scope = self.source.scope
        route = named_route(self._listing.groups.route(self._listed[column]), scope.request_ids.values)
        return scope.vehicle_ids.values[self._drivers[column]], route

    def prices(self) -> dict[Any, float]:
        if not self.solved or not self.solved.outcome.duals:
            raise InputError("A plain block has prices only after solve_model(model, relax=True).")
        sign = 1 if self.solved.sense == "minimise" else -1
        return {name: sign * self.solved.outcome.duals[row] + 0.0 for name, row in self._once.items()}

    def chosen_routes(self) -> Routes | None:
        plan = self._plan()
        return plan.routes() if plan else None

    def timed_problem(self) -> Problem:
        plan = self._plan()
        return (plan.timed_problem() if plan else self.source.problem)._replace(puts_off=not self.counts_times())

    def counts_times(self) -> bool:
        rows = self.block.model().component_data_objects((pyo.Constraint, pyo.Objective), active=True)
        others = (row for row in rows if self._timed and row.parent_component() is not self._defined)
        return any(id(variable) in self._timed for row in others for variable in variables_in(row.expr))

    def require_solution(self) -> Solved:
        """That of `solve_model`, unless the variables have been given another since, as by a solver of Pyomo's."""
        routes = self.chosen_routes()
        last = self.solved
        if last and last.outcome.objective is not None and _are_the_same(routes, last.routes):
            return last
        model = self.block.model()
        if routes is None:
            fault = f"{self.block.name}.assign has no values, or fractions"
        else:
            row = first_broken_row(model.component_data_objects(pyo.Constraint, active=True))
            fault = "" if row is None else f"The variables' values break {row.name}"
        if fault and last and last.outcome.objective is None:
            return super().require_solution()
        if fault:
            raise InputError(f"{fault}, so there is no plan. Solve the model, and have the solver load its solution.")
        objective = only_objective(model)
        outcome = ModelResult(
            status="feasible",
            objective=float(pyo.value(objective)),
            bound=None,
            gap=None,
            stopped_by=None,
            solver="",
            native_status="not known",
            wall_seconds=0.0,
        )
        return Solved(outcome, None, "minimise" if sign_of(objective) > 0 else "maximise", routes, self.timed_problem())

    def _named_total(self, quantity: str, vehicles: Bools, requests: Bools | None) -> Any:
        return self._added(NamedTotal(self._variables.add(), vehicles, quantity, requests))

    def _own_total(self, function: Any, vehicles: Bools, *, is_a_rule: bool) -> Any:
        own = RouteFunction(function, is_a_rule=is_a_rule)
        return self._added(OwnTotal(self._variables.add(), vehicles, own, self._listing))

    def _added(self, total: Total) -> Any:
        shares = total.shares(self._listing)
        added = added_to(shares, self._drivers, self._listed)
        constant = constant_of(shares, self._listing.groups.classes)
        (of_routes,) = row_sums(sparse.csr_array(added[None]), self._assign)
        self._defined.add(total.variable == of_routes + constant)
        if total.depends_on_times:
            self._timed.add(id(total.variable))
        if (taken := self._taken()) is not None:
            total.variable.set_value(constant + float(added @ taken))
        return total.expression

    def _by_vehicle(self, among: Bools) -> Any:
        """Per vehicle: the sum of its variables among these."""
        columns = np.flatnonzero(among)
        entries = (np.ones(len(columns)), (self._drivers[columns], columns))
        return row_sums(sparse.csr_array(entries, shape=(len(self.used), len(among))), self._assign)

    def _taken(self) -> Floats | None:
        """The values of `assign`, if it has any."""
        taken = np.array([variable.value for variable in self._assign], dtype=np.float64)
        has_values = not np.isnan(taken).any() and all(variable.value is not None for variable in self.reject)
        return taken if has_values else None

    def _plan(self) -> Plan | None:
        """The plan that the variables hold, if they hold a whole one."""
        taken = self._taken()
        if taken is None or (np.abs(taken - np.round(taken)) > _INTEGRALITY).any():
            return None
        choice = np.full(len(self.used), -1)
        choice[self._drivers[taken > 0.5]] = self._listed[taken > 0.5]
        return Plan.whole(self._listing, choice)

    def _set_values(self, plan: Plan) -> None:
        choice = np.full(len(self.used), -1)
        choice[plan.vehicles] = plan.columns
        taken = choice[self._drivers] == self._listed
        for variables, values in ((self._assign, taken), (self.used, plan.used()), (self.reject, plan.rejected())):
            for variable, value in zip(variables, values.tolist(), strict=True):
                variable.set_value(round(value))


def _are_the_same(one: Routes | None, other: Routes | None) -> bool:
    return one is other if one is None or other is None else not one.differ_from(other).any()


def _every_route(source: Source, settings: MethodSettings) -> Listing:
    """Raises InputError where a list of routes would not be the whole problem, or would be too long."""
    if source.presolved.fault:
        raise InputError(source.presolved.fault)
    require_triangle_inequality(source.problem, "A plain block")
    if len(source.handovers):
        refuse_handovers(source.scope.instance, source.handovers, "A plain block", "leave out plain=True")
    task = source.task(settings)
    search = group_search(task, whole=True)
    budget = Budget(thread_count(settings.solver.threads), task.deadline, groups=MOST_COLUMNS, whole=True)
    groups = search.singles if search.singles.stopped_by else search.routes_by(Criteria.all_routes(), budget)
    if groups.stopped_by == "time_limit":
        raise InputError(f"The routes of a plain block were not listed within the time limit. {_INSTEAD}.")
    listing = None if groups.stopped_by else Listing(source, groups).with_every_placement()
    if not listing or groups.classes.counts[listing.groups.columns["vehicle_class"]].sum() > MOST_COLUMNS:
        raise InputError(
            f"A plain block has a variable for each route of each vehicle, and at most {MOST_COLUMNS:,}. "
            f"This instance has more. {_INSTEAD}; or take fewer requests or tighter limits."
        )
    return listing
