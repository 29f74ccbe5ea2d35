"""The embedded block of vehicle-group assignment. Each total is a variable, so no row of the user's names a route."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fleetform.errors import InputError
from fleetform.formulations.algebra import Block
from fleetform.heuristics.labelling.forward.criteria import Criteria, Criterion
from fleetform.heuristics.presolve import riders_home
from fleetform.jit import Bools, Floats
from fleetform.routing.in_order import alighting_first
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes
from fleetform.solutions.plan_tables import tidy
from fleetform.solving.embedding.block import Embedding, Source
from fleetform.solving.embedding.catalogue import Catalogue
from fleetform.solving.embedding.functions import RouteFunction
from fleetform.solving.embedding.guard import Unseen
from fleetform.solving.embedding.linear import LinearModel, Pull
from fleetform.solving.embedding.needs import (
    criteria_for,
    needs_only_the_cheapest,
    reads_times,
    require_no_gain_from_waiting,
)
from fleetform.solving.embedding.plan import Plan
from fleetform.solving.embedding.totals import NamedTotal, OwnTotal, Total
from fleetform.solving.methods.task import MethodSettings
from fleetform.solving.time_shares import LISTING, share_of

# The fault of a part of a search, which is no news for the user.
NO_TIME_FOR_HANDOVER = "The riders on board cannot be in time for their next legs."


class GroupEmbedding(Embedding):
    """The state behind a block of groups.

    `listing` has the columns that the model needs, and `totals_in_use` are the totals that it names or limits.
    After a solve, it keeps the `plan` and the requests' `duals`.
    """

    def __init__(self, source: Source, block: Block, settings: MethodSettings) -> None:
        super().__init__(source, block)
        self.settings = settings
        self.catalogue = Catalogue(source, settings)
        self.listing = self.catalogue.cheapest
        self.plan: Plan | None = None
        self.duals: Floats | None = None
        self.memory: Any = None  # what the last solve has left for the next
        self.waiting = np.flatnonzero(~source.on_board)

        # A transformation may rename the components, so they are kept here too.
        block.totals = self._variables = pyo.VarList()
        everyone = np.ones(len(self.used), dtype=np.bool_)
        self.cost = NamedTotal(self._variables.add(), everyone, "cost")
        self.totals: list[Total] = [self.cost]
        self.totals_in_use: list[Total] = []
        self.ignored: list[Total] = []  # the totals that a relaxation of the model leaves free
        self.criteria: list[Criterion] = []  # by which the model tells a group's routes apart
        block.cost = pyo.Expression(expr=self.cost.variable)
        # It stands for the routes' variables, so that whatever relaxes the model's binaries relaxes those too.
        block.whole_routes = self._whole_routes = pyo.Var(domain=pyo.Binary, initialize=1)
        block.needs_solve_model = self._guard = pyo.Constraint(expr=Unseen() * self.cost.variable == block.whole_routes)

    @property
    def group_count(self) -> int:
        return len((self.catalogue.cheapest if self.catalogue.has_every_group else self.listing).groups.columns)

    @property
    def has_long_routes(self) -> bool:
        """Whether it holds a pool from the large-neighbourhood search."""
        return self.source.method == "routes" and not self.catalogue.has_every_group

    @property
    def is_relaxed(self) -> bool:
        """Whether a vehicle may drive a fraction of a route."""
        return not self._whole_routes.is_integer()

    @property
    def members(self) -> list[Any]:
        return [*super().members, *self._variables.values()]

    @contextmanager
    def unguarded(self) -> Iterator[None]:
        self._guard.deactivate()
        try:
            yield
        finally:
            self._guard.activate()

    @contextmanager
    def limited_to(self, problem: Problem, deadline: float) -> Iterator[None]:
        """For the time being, the block has the routes of this problem, which has narrower time windows."""
        source, catalogue, listing = self.source, self.catalogue, self.listing
        if problem is source.problem:
            yield
            return
        # The plans in force may not keep the narrower windows. What they promise stands in the block's rows.
        home = riders_home(problem, source.presolved.routes.of_riders_on_board())
        presolved = source.presolved._replace(
            routes=home.routes,
            requests=np.concatenate([source.presolved.routes.waiting(), source.presolved.requests]),
            fault=NO_TIME_FOR_HANDOVER if home.stuck.any() else None,
            proven=home.proven and not problem.shortcuts,
        )
        solver = self.settings.solver.until(min(self.settings.solver.deadline(), share_of(deadline, LISTING)))
        try:
            self.source = replace(source, problem=problem, presolved=presolved, starts=())
            self.catalogue = Catalogue(self.source, replace(self.settings, solver=solver))
            self.listing = self.catalogue.cheapest
            yield
        finally:
            self.source, self.catalogue, self.listing = source, catalogue, listing

    def prices(self) -> dict[Any, float]:
        self.require_solution()
        if self.duals is None:
            raise InputError("There are no prices: the model is not linear, or its LP was not solved in time.")
        ids = self.source.scope.request_ids.values[self.waiting]
        largest = min(np.abs(self.duals).max(initial=0), 1) or 1
        return dict(zip(ids, (largest * tidy(self.duals / largest)).tolist(), strict=True))

    def list_for(self, linear: LinearModel, deadline: float, threads: int | None) -> None:
        """Have in `listing` every route that could matter to this model, if they are not too many."""
        self.totals_in_use = [total for total in self.totals if linear.uses(total.variable)]
        named = [total for total in self.totals_in_use if isinstance(total, NamedTotal)]
        if len(self.source.handovers):
            require_no_gain_from_waiting(linear, self.totals_in_use, self.source)
        self.criteria = criteria_for(linear, named, self.source)
        functions = [total for total in self.totals_in_use if isinstance(total, OwnTotal)]
        if not self.catalogue.has_every_group:
            # A pool of long routes stays, and each solve adds to it.
            self.listing = self.listing if self.has_long_routes else self.catalogue.cheapest
            return
        if functions:
            # They were run on this listing. Where it is only a pool, a model that no order matters to keeps its proof.
            listing = self.catalogue.every_route
            needs_orders = self.criteria or any(total.depends_on_order for total in functions)
            self.listing = listing if needs_orders or not listing.groups.stopped_by else self.catalogue.cheapest
        elif self.criteria:
            criteria = Criteria.of(self.source.problem, self.criteria)
            self.listing = self.catalogue.undominated(criteria, deadline, threads)
        else:
            self.listing = self.catalogue.cheapest

    def unpriceable(self, linear: LinearModel, deadline: float, threads: int | None) -> list[Total]:
        """The totals in use that keep the block's pool from being priced. No search can look into a function."""
        if not self.listing.groups.stopped_by:
            return []
        harder = [total for total in self.totals_in_use if not needs_only_the_cheapest(linear, total, self.source)]
        functions: list[Total] = [total for total in harder if isinstance(total, OwnTotal)]
        if self.has_long_routes:
            # The backward search knows only how early a rider's times could be.
            timed = (total for total in harder if total not in functions and reads_times(total, self.source))
            return functions + [total for total in timed if Pull.UP in linear.pull_on(total.variable)]
        return functions if functions == harder or self.catalogue.can_search_orders(deadline, threads) else harder

    @contextmanager
    def ignoring(self, totals: list[Total]) -> Iterator[None]:
        """For the time being, these totals are tied to no route, which makes the model a relaxation."""
        in_use, listing = self.totals_in_use, self.listing
        self.ignored = totals
        self.totals_in_use = [total for total in in_use if total not in totals]
        try:
            yield
        finally:
            self.ignored = []
            self.totals_in_use = in_use
            # A function has been run on the listing as it was, and may no longer give the same.
            if any(isinstance(total, OwnTotal) for total in in_use):
                self.listing = listing

    def do_without_pricing(self) -> None:
        """Have a larger pool in `listing`, where it was to be priced and the model does not allow that."""
        catalogue = self.catalogue
        if catalogue.group_search and not catalogue.has_every_group:
            has_function = any(isinstance(total, OwnTotal) for total in self.totals_in_use)
            is_priced = not has_function and self.listing is not catalogue.cheapest
            self.listing = catalogue.unpriced.joined(self.listing) if is_priced else catalogue.unpriced

    def first_plans(self) -> list[Plan]:
        """A heuristic's plan, the user's starts, and the last solve's if whole, in the columns of `listing`."""
        cheapest_alike = self.listing.groups.find(self.catalogue.start, self.listing.source.problem.request_count)
        plans = [Plan.whole(self.listing, cheapest_alike), *(plan.on(self.listing) for plan in self.catalogue.starts)]
        if self.plan and self.plan.is_whole:
            plans.append(self.plan.on(self.listing))
        return plans

    def adopt(self, plan: Plan) -> None:
        """Give every member the value that it has in this plan."""
        self.plan = plan
        for variables, values in ((self.used, plan.used()), (self.reject, plan.rejected())):
            for variable, value in zip(variables, np.clip(values, 0, 1).tolist(), strict=True):
                variable.set_value(round(value) if plan.is_whole else value, skip_validation=True)
        for total in self.totals:
            self._set_value(total)

    def chosen_routes(self) -> Routes | None:
        assert self.plan
        if not self.plan.is_whole:
            return None
        routes = self.plan.routes()
        return routes if self.counts_times() else alighting_first(self.source.handovers, routes)

    def timed_problem(self) -> Problem:
        problem = self.plan.timed_problem() if self.plan and self.plan.is_whole else self.source.problem
        return problem._replace(puts_off=not self.counts_times())

    def counts_times(self) -> bool:
        return any(total.depends_on_times for total in self.totals_in_use)

    def _named_total(self, quantity: str, vehicles: Bools, requests: Bools | None) -> Any:
        return self._added(NamedTotal(self._variables.add(), vehicles, quantity, requests))

    def _own_total(self, function: Callable[[Any], Any], vehicles: Bools, *, is_a_rule: bool) -> Any:
        if self.source.presolved.fault:
            # There is no plan at all, and no route to give the function.
            return self._variables.add()
        listing = self.listing if self.has_long_routes else self.catalogue.every_route
        own = RouteFunction(function, is_a_rule=is_a_rule)
        return self._added(OwnTotal(self._variables.add(), vehicles, own, listing))

    def _added(self, total: Total) -> Any:
        self.totals.append(total)
        self._set_value(total)
        return total.expression

    def _set_value(self, total: Total) -> None:
        if self.plan:
            value = total.value(self.plan)
            total.variable.set_value(None if value is None else float(tidy(value)), skip_validation=True)
