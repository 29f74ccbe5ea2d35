"""Solves a model that holds embedded blocks of groups.

1. The model's linear part is read as a matrix (`linear.py`). Its signs say which of each group's routes the blocks must
   list (`needs.py`). It is then joined to one master of all blocks (`linking.py`).
2. The engine optimises that (`user_model.py`), with a pricer if some block has only a pool of its routes (`pricer.py`).
   Each choice of columns that it finds is completed with values for the model's variables (`completion.py`).
3. The restricted MIP, which the user's solver gets, is the user's own model on some of the columns (`user_mip.py`).

If the model is not linear, its linear part only picks a pool. A relaxed block takes another way (`relaxed.py`).
"""

import logging
import math
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from fleetform.jit import Ints
from fleetform.solving import time_shares
from fleetform.solving.embedding.block import Embedding
from fleetform.solving.embedding.group_block import NO_TIME_FOR_HANDOVER, GroupEmbedding
from fleetform.solving.embedding.linear import LinearModel
from fleetform.solving.embedding.listing import Listing
from fleetform.solving.embedding.pricer import BlockPricer
from fleetform.solving.embedding.relaxed import WHOLE_ROUTES, Known, RelaxedRun, price_routes
from fleetform.solving.embedding.user_model import UserModel
from fleetform.solving.embedding.weighted_search import search_at_prices
from fleetform.solving.engine.lp.cuts import Cuts
from fleetform.solving.engine.optimise import Engine
from fleetform.solving.engine.params import params_for
from fleetform.solving.engine.pricing.enumeration import Beyond
from fleetform.solving.engine.pricing.generation import own_deadline
from fleetform.solving.engine.reduced_cost_fixing import write_last_mip
from fleetform.solving.engine.restricted_mip import RestrictedMip
from fleetform.solving.methods.task import proved_by_faults
from fleetform.solving.proof import NO_SOLUTION, Bounds, certify
from fleetform.solving.solvers.asking import swap
from fleetform.solving.solvers.duals import RowDuals
from fleetform.solving.solvers.run import (
    ModelResult,
    give_values,
    model_result,
    only_objective,
    values_kept,
)
from fleetform.solving.solvers.settings import SolverSettings
from fleetform.solving.time_shares import share_of

_log = logging.getLogger("fleetform")

# For a model that is not linear, the solver gets so many columns.
_NONLINEAR_POOL = 20_000


class _Memory(NamedTuple):
    """What stays valid for as long as the master is the same, whatever becomes of the model's rows."""

    key: list[tuple[Listing, bytes]]
    columns: Ints
    cuts: Cuts


def solve_with_groups(
    model: Any, embeddings: list[GroupEmbedding], settings: SolverSettings, write_model: Path | None
) -> ModelResult:
    """Solve the model. The variables get the solution, and each block its `plan`. Without one, nothing changes."""
    started = time.perf_counter()
    deadline = settings.deadline(time_shares.WORKING)
    is_relaxed = any(embedding.is_relaxed for embedding in embeddings)
    with ExitStack() as guards:
        for embedding in embeddings:
            embedding.duals = None
            guards.enter_context(embedding.unguarded())
        linear = LinearModel(model, keeps_rows=is_relaxed)
        if outcome := without_any_plan(embeddings, settings, started, write_model):
            return outcome
        if fault := linear.empty_domain():
            return _without_a_solve(NO_SOLUTION, fault, settings, started, write_model)
        for embedding in embeddings:
            embedding.list_for(linear, share_of(deadline, time_shares.LISTING), settings.threads)
        params = params_for(settings)
        if any(embedding.has_long_routes for embedding in embeddings):
            params = params._replace(branches=False, smooths=False)
        user_model = UserModel(model, linear, embeddings, settings, params, deadline, write_model)
        user_model, pricer, known = _priced(user_model)
        run = RelaxedRun(user_model) if is_relaxed else _Run(user_model)
        with values_kept(model):
            linear.tidy_values()
            bounds = run.minimise(pricer, known)
        is_unbounded = bounds.stopped_by == "unbounded"
        value = None if is_unbounded else _loaded_value(model, linear, embeddings, run)
    lacks_routes = not user_model.is_complete and not is_unbounded and bounds.stopped_by != "nonlinear"
    # Unless something has stopped the pricing, the cause is what kept the routes from being listed.
    if lacks_routes and (not pricer or bounds.stopped_by in (None, "max_groups")):
        causes = (embedding.listing.groups.stopped_by for embedding in embeddings)
        bounds = bounds._replace(stopped_by=next(filter(None, causes)))
    certificate = certify(None if value is None else linear.sign * value, bounds, settings.gap, served=None)
    result = model_result(certificate, linear.sign, settings.solver, user_model.native_status, started, bounds)
    return replace(result, duals=run.duals(certificate.is_optimal))


def _priced(model: UserModel) -> tuple[UserModel, BlockPricer | None, Known]:
    """The master model to optimise, a pricer if its blocks lack routes and can be priced, and what is known so far.

    The totals that cannot be priced are left free in a relaxation, whose bound holds for the model too.
    """
    if model.is_complete:
        return model, None, Known(Beyond(outside=math.inf))
    known = Known(Beyond())
    if model.linear.is_linear:
        trial = share_of(own_deadline(model.deadline, model.master.requests, model.params), time_shares.TRYING_ORDERS)
        unpriceable = [block.unpriceable(model.linear, trial, model.settings.threads) for block in model.embeddings]
        if not any(unpriceable) and (pricer := BlockPricer.of(model)):
            return model, pricer, known
        with ExitStack() as ignoring:
            for embedding, totals in zip(model.embeddings, unpriceable, strict=True):
                ignoring.enter_context(embedding.ignoring(totals))
            if any(unpriceable) and (pricer := BlockPricer.of(relaxation := replace(model))):
                relaxation.offer_first_plans()
                until = share_of(model.deadline, time_shares.A_RELAXATION)
                beyond, duals = price_routes(relaxation, pricer, until)
                known = Known(Beyond(beyond.everywhere), duals)
    for embedding in model.embeddings:
        embedding.do_without_pricing()
    return replace(model), None, known


def snapshot(model: Any, embeddings: list[GroupEmbedding]) -> Callable[[], None]:
    """A function that gives the model its present values back, and its blocks their plans."""
    variables = list(model.component_data_objects(pyo.Var))
    values = [variable.value for variable in variables]
    plans = [embedding.plan for embedding in embeddings]

    def restore() -> None:
        swap(variables, values)
        for embedding, plan in zip(embeddings, plans, strict=True):
            embedding.plan = plan

    return restore


def _loaded_value(
    model: Any, linear: LinearModel, embeddings: list[GroupEmbedding], run: "_Run | RelaxedRun"
) -> float | None:
    """Put the run's solution into the model, and give its objective. None if there is none that keeps every row."""
    restore = snapshot(model, embeddings)
    linear.tidy_values()
    if not run.load():
        restore()
        return None
    give_values(model)
    # The members now have the values of the routes themselves, which a solver's may have missed by its tolerance.
    if fault := linear.first_broken():
        _log.warning("The best solution found is not reported. %s", fault)
        restore()
        return None
    return float(pyo.value(only_objective(model)))


class _Run:
    """The engine's run on a model whose routes are whole."""

    def __init__(self, model: UserModel) -> None:
        self._model = model
        self._engine = Engine(model.params, model.deadline)
        self._keeper = model.embeddings[0]

    def minimise(self, pricer: BlockPricer | None, known: Known) -> Bounds:
        model = self._model
        if not model.linear.objective_is_linear:
            self._aim_at_serving_all()
        if model.completer.contradicts_itself():
            write_last_mip(model, RestrictedMip.on(model.incumbent, model.master), model.write_model)
            return NO_SOLUTION
        model.offer_first_plans()
        if not model.linear.is_linear:
            return self._solve_on_a_pool()
        if pricer:
            until = own_deadline(model.deadline, model.master.requests, model.params)
            search_at_prices(model, pricer, share_of(until, time_shares.SEARCHING_AT_PRICES))
        beyond = known.beyond
        bounds = self._engine.optimise(model, pricer, model.deadline, model.write_model, self._begin_the_root, beyond)
        if model.solution is None and bounds.stopped_by == "time_limit":
            model.offer_fewer_routes()
        if root := self._engine.root(model):
            self._keeper.memory = _Memory(model.linking.stack.key(), root.lp.active, root.lp.cuts)
        return bounds._replace(stopped_by=bounds.stopped_by or "solver_limit")

    def load(self) -> bool:
        """Put the solution into the model. False if there is none."""
        if solution := self._model.solution:
            self._model.load(solution.chosen, np.ones(len(solution.chosen)), solution.values)
        return solution is not None

    def duals(self, _is_proved: bool) -> RowDuals:
        return RowDuals.none(WHOLE_ROUTES)

    def _begin_the_root(self) -> bool:
        """Solve the LP from where the last solve left it. The blocks' prices are its duals before any cut."""
        model = self._model
        stack = model.linking.stack
        memory = self._keeper.memory
        memory = memory if memory and memory.key == stack.key() else None
        root = self._engine.root(model, memory.columns if memory else None)
        if root is None:
            stack.note_duals(model.rows.cost[: model.master.requests])
            return False
        if not memory:
            root.smooth(model, share_of(model.deadline, time_shares.SMOOTHING))
        if model.solve_lp(root.lp):
            model.aim_at(root.lp.rows)
        if memory:
            root.lp.add_cuts(memory.cuts)
        return False

    def _aim_at_serving_all(self) -> None:
        """Pick the pool for serving all at the least cost, since the linear terms of the objective could mislead."""
        rows, master = self._model.rows, self._model.master
        cost = np.zeros(len(rows.cost))
        cost[: master.requests] = 2 * np.abs(master.columns.cost).max(initial=0) + 1
        big_m = rows.big_m * (1 + cost.max(initial=0))
        self._model.aim_at(replace(rows, cost=cost, column_cost=None, offset=0.0, big_m=big_m))

    def _solve_on_a_pool(self) -> Bounds:
        """Solve a model that is not linear. Without a solution of its linear part, it has none."""
        model = self._model
        mip = RestrictedMip.whole(model.master)
        is_ruled_out = False
        root = self._engine.root(model)
        if root and (len(mip.columns) > _NONLINEAR_POOL or model.cutoff() == math.inf):
            dual = root.solve(model, share_of(model.deadline, time_shares.PICKING_A_POOL))
            best = np.argsort(dual.reduced, kind="stable")[:_NONLINEAR_POOL]
            mip = RestrictedMip.on(np.union1d(best, model.incumbent), model.master)
            is_ruled_out = dual.bound == math.inf and model.is_complete
        # What solves the linear part need not solve the model.
        model.best = None
        write_last_mip(model, mip, model.write_model)
        if is_ruled_out:
            return NO_SOLUTION
        stopped_by = model.solve_mip(mip, model.deadline, lambda _, claimed: model.show(-math.inf, claimed)).stopped_by
        return Bounds(stopped_by="nonlinear" if model.solution or not stopped_by else stopped_by)


def without_any_plan(
    embeddings: Sequence[Embedding], settings: SolverSettings, started: float, write_model: Path | None
) -> ModelResult | None:
    """The outcome if some block's vehicle cannot even take its riders home, and otherwise None."""
    faults = [embedding.source.presolved for embedding in embeddings if embedding.source.presolved.fault]
    if not faults:
        return None
    outcome = _without_a_solve(proved_by_faults(*faults), "not needed", settings, started, write_model)
    # The message for an infeasible model has the fault.
    if outcome.status != "infeasible" and faults[0].fault != NO_TIME_FOR_HANDOVER:
        _log.warning("%s", faults[0].fault)
    return outcome


def _without_a_solve(
    bounds: Bounds, native_status: str, settings: SolverSettings, started: float, write_model: Path | None
) -> ModelResult:
    if write_model:
        why = "it has no solution, whatever its rows" if bounds.cost == math.inf else "no first plan was found"
        _log.warning("No model is written: %s.", why)
    return model_result(certify(None, bounds, settings.gap, served=None), 1, settings.solver, native_status, started)
