"""Solves a model with a relaxed block, whose vehicles may drive fractions of routes.

If the whole model is an LP, ours prices every column, and gives the bound and the duals. The user's solver then gets
just the columns that entered. Any other model goes to the solver with all of them, since no reduced cost rules out a
fraction of a column.

Duals are reported only if their Lagrangian bound over all routes meets the LP's value. That bound is linear in the
rows' limits, and holds for any limits. So the duals are then a slope of the LP's value, and not just of the pool's.
"""

import math
from typing import NamedTuple

import numpy as np

from fleetform.jit import Floats
from fleetform.solving.embedding.pricer import BlockPricer
from fleetform.solving.embedding.user_mip import MipSolution, UserMip
from fleetform.solving.embedding.user_model import UserModel
from fleetform.solving.engine.lp.duals import Duals
from fleetform.solving.engine.lp.restricted_master import NEGATIVE, RestrictedMaster
from fleetform.solving.engine.optimise import Engine
from fleetform.solving.engine.pricing.enumeration import Beyond
from fleetform.solving.engine.reduced_cost_fixing import write_last_mip
from fleetform.solving.engine.restricted_mip import RestrictedMip
from fleetform.solving.proof import NO_SOLUTION, Bounds, tolerance
from fleetform.solving.solvers.duals import RowDuals
from fleetform.solving.solvers.run import bounds_of

WHOLE_ROUTES = "whole routes have no duals. Pass relax=True to solve_model"


class LpDuals(NamedTuple):
    """The duals of a model's own rows and of its blocks' requests, with the bound that they prove over all routes."""

    bound: float
    of_rows: RowDuals
    of_requests: Floats

    @classmethod
    def of(cls, model: UserModel, duals: Floats, bound: float) -> "LpDuals":
        linking, linear = model.linking, model.linear
        reduced_costs = linking.rows.variables_reduced(duals)[: len(linking.variables)]
        # The model's own rows are the last.
        of_rows = zip(linear.constraints, duals[len(duals) - len(linear.constraints) :].tolist(), strict=True)
        own = RowDuals(of_rows, zip(linking.variables, reduced_costs.tolist(), strict=True))
        return cls(bound, own.times(linear.sign), duals[: model.master.requests])


class Known(NamedTuple):
    """What pricing has shown of the routes beyond the pool. Only an LP has `duals`."""

    beyond: Beyond
    duals: LpDuals | None = None


def price_routes(model: UserModel, pricer: BlockPricer, deadline: float) -> Known:
    """Price routes into the pool; for an LP, until none is left that would help."""
    beyond = Engine(model.params, deadline).price(model, pricer, deadline, is_lp=not _why_no_lp(model))
    return Known(beyond, LpDuals.of(model, *beyond.best_duals) if beyond.best_duals else None)


def _why_no_lp(model: UserModel) -> str | None:
    if not all(embedding.is_relaxed for embedding in model.embeddings):
        return WHOLE_ROUTES
    if not model.linear.is_linear:
        return "the model is not linear"
    if model.linking.integer.any():
        name = model.linking.variables[model.linking.integer.argmax()].name
        return f"a model with discrete variables, such as {name}, has no duals. Fix them, or pass relax=True"
    return None


class RelaxedRun:
    def __init__(self, model: UserModel) -> None:
        self._model = model
        self._mip = RestrictedMip.whole(model.master)
        self._on_pool: Duals | None = None
        self._lp_value = math.inf
        self._duals: LpDuals | None = None
        self._solution: MipSolution | None = None

    def minimise(self, pricer: BlockPricer | None, known: Known) -> Bounds:
        model = self._model
        # On a complete list, the solver finds that out.
        if not model.is_complete and model.completer.contradicts_itself():
            write_last_mip(model, RestrictedMip.on(model.incumbent, model.master), model.write_model)
            return NO_SOLUTION
        beyond, self._duals = price_routes(model, pricer, model.deadline) if pricer else known
        within = self._on_the_pool()
        if model.is_complete and self._on_pool:
            self._duals = LpDuals.of(model, self._on_pool.rows, self._on_pool.constant)
        if self._duals and self._is_optimal(self._duals):
            model.linking.stack.note_duals(self._duals.of_requests)
        if model.is_complete or within.stopped_by == "unbounded":
            return within
        return Bounds(beyond.everywhere, stopped_by=beyond.stopped_by, proved_by="lp", root_bound=beyond.everywhere)

    def duals(self, is_proved: bool) -> RowDuals:
        """Those of the model's rows, if they are optimal over all routes."""
        if obstacle := _why_no_lp(self._model):
            return RowDuals.none(obstacle)
        if not is_proved:
            return RowDuals.none()
        if self._duals and self._is_optimal(self._duals):
            return self._duals.of_rows
        return RowDuals.none("the LP is solved to within the gap, but not to its very optimum over all routes")

    def load(self) -> bool:
        """Put the solution into the model. False if there is none."""
        if self._solution:
            self._model.load(self._mip.columns, self._solution.taken, self._solution.values)
        return self._solution is not None

    def _is_optimal(self, duals: LpDuals) -> bool:
        # Each vehicle may have a route whose reduced cost is too near 0 for it to enter.
        unseen = -NEGATIVE * float(self._model.master.counts.sum())
        return self._on_pool is not None and self._lp_value - duals.bound <= unseen + tolerance(self._lp_value)

    def _on_the_pool(self) -> Bounds:
        model = self._model
        self._mip = RestrictedMip.whole(model.master)
        may_have_a_solution = True if _why_no_lp(model) else self._solve_our_lp()
        if len(self._mip.columns) > model.params.mip.most_columns:
            return Bounds(stopped_by="model_size")
        write_last_mip(model, self._mip, model.write_model)
        if not may_have_a_solution:
            return NO_SOLUTION

        solution = UserMip(model.pyomo, model.linking).solve(self._mip, None, model.settings.until(model.deadline))
        if solution is None:
            return Bounds(stopped_by="time_limit")
        model.native_status = solution.result.native_status
        self._solution = None if solution.result.objective is None else solution
        if self._on_pool:
            bound = self._on_pool.constant
            stopped_by = solution.result.stopped_by or "solver_limit"
            return Bounds(bound, stopped_by=stopped_by, proved_by="lp", root_bound=bound)
        return bounds_of(solution.result, sign=model.linear.sign)._replace(proved_by="solver")

    def _solve_our_lp(self) -> bool:
        """Keep only the LP's columns if it is solved. False if it proves that there is no solution."""
        model = self._model
        start = np.concatenate(model.linking.stack.first_choices())
        lp = RestrictedMaster(model.master, model.rows, start, model.params, model.deadline)
        is_solved = model.solve_lp(lp)
        if is_solved and not lp.uses_artificials:
            self._on_pool = lp.dual_bound().duals
            self._lp_value = lp.value
        if self._on_pool or is_solved is None:
            self._mip = RestrictedMip.on(np.sort(lp.active), model.master)
        return is_solved is not None
