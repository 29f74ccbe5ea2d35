"""Solves a model that holds embedded blocks of groups.

1. The model's linear part is read as a matrix (`linear.py`). Its signs say which of each group's routes the blocks must
   list (`needs.py`). It is then joined to one master of all blocks (`linking.py`).
2. The reduction of `solving/vga` prices the routes from the duals of that whole LP, cuts, dives and polishes.
   Each choice of columns that it finds is completed with values for the model's variables (`completion.py`).
3. The user's solver gets the user's model on a core (`core_model.py`), which grows until the bound suffices.

If a block could list only a pool of its routes, the same steps run, but their bounds do not count. The model then gets
its bound beforehand, where routes can be priced (`order_pricing.py`, `route_pricing.py`). If the model is not linear,
its linear part only picks a pool. A relaxed block takes another way (`relaxed.py`).
"""

import logging
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from fleetform.jit import Ints
from fleetform.solving import time_shares
from fleetform.solving.embedding.block import Embedding
from fleetform.solving.embedding.completion import Solution
from fleetform.solving.embedding.core_model import set_values
from fleetform.solving.embedding.group_block import NO_TIME_FOR_HANDOVER, GroupEmbedding
from fleetform.solving.embedding.linear import LinearModel
from fleetform.solving.embedding.linking import Linking
from fleetform.solving.embedding.listing import Listing
from fleetform.solving.embedding.model_target import ModelTarget
from fleetform.solving.embedding.order_pricing import price_orders
from fleetform.solving.embedding.relaxed import RelaxedRun
from fleetform.solving.embedding.route_pricing import price_routes
from fleetform.solving.engine.cuts import Cuts
from fleetform.solving.engine.model import Core
from fleetform.solving.engine.optimise import Reduction
from fleetform.solving.methods.task import proved_by_faults
from fleetform.solving.proof import NO_SOLUTION, Bounds, certify
from fleetform.solving.solvers.asking import swap
from fleetform.solving.solvers.duals import clear_suffixes, say_why_empty
from fleetform.solving.solvers.run import (
    ModelResult,
    first_broken,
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
    """The variables get the solution, and each block its `plan`. Without one, the variables stay as they were."""
    started = time.perf_counter()
    deadline = settings.deadline(time_shares.WORKING)
    suffixes = clear_suffixes(model)
    is_relaxed = any(embedding.is_relaxed for embedding in embeddings)
    with ExitStack() as guards:
        for embedding in embeddings:
            embedding.duals = None
            guards.enter_context(embedding.unguarded())
        linear = LinearModel(model, keeps_rows=is_relaxed)
        if outcome := without_any_plan(embeddings, settings, started, write_model):
            return outcome
        for embedding in embeddings:
            embedding.list_for(linear, share_of(deadline, time_shares.LISTING), settings.threads)
        over_all_routes = _bound_beyond_pools(linear, embeddings, deadline, settings.threads)
        if over_all_routes == NO_SOLUTION and not write_model:
            certificate = certify(None, NO_SOLUTION, settings.gap, served=None)
            return model_result(certificate, linear.sign, settings.solver, "not needed", started)
        run = (RelaxedRun if is_relaxed else _Run)(model, linear, embeddings, settings, deadline, write_model)
        with values_kept(model):
            bounds = run.minimise()
        # What is unbounded on a pool is so over all routes.
        is_unbounded = bounds.stopped_by == "unbounded"
        value = None if is_unbounded else _loaded_value(model, embeddings, run)
    if over_all_routes and not is_unbounded and not run.contradicts_itself:
        bounds = over_all_routes
    certificate = certify(None if value is None else linear.sign * value, bounds, settings.gap, served=None)
    if not isinstance(run, RelaxedRun):
        say_why_empty(suffixes, "whole routes have no duals. Relax the model, as with core.relax_integer_vars")
    elif over_all_routes or not certificate.is_optimal:
        say_why_empty(suffixes, "no optimum is proved on a complete list of routes")
    else:
        run.fill(suffixes)
    return model_result(certificate, linear.sign, settings.solver, run.native_status, started)


def _loaded_value(model: Any, embeddings: list[GroupEmbedding], run: "_Run | RelaxedRun") -> float | None:
    """Put the run's solution into the model, and give its objective. None if there is none that keeps every row."""
    variables = list(model.component_data_objects(pyo.Var))
    values = [variable.value for variable in variables]
    plans = [embedding.plan for embedding in embeddings]
    if not run.load():
        return None
    give_values(model)
    # The members now have the values of the routes themselves, which a solver's may have missed by its tolerance.
    if fault := first_broken(model):
        _log.warning("The best solution found is not reported. %s", fault)
        swap(variables, values)
        for embedding, plan in zip(embeddings, plans, strict=True):
            embedding.plan = plan
        return None
    return float(pyo.value(only_objective(model)))


def _bound_beyond_pools(
    linear: LinearModel, embeddings: list[GroupEmbedding], deadline: float, threads: int | None
) -> Bounds | None:
    """What can be proved over all routes if some block has only a pool of them; None if none has."""
    pools = [embedding for embedding in embeddings if embedding.listing.groups.stopped_by]
    if not pools:
        return None
    if any(embedding.is_priced for embedding in pools):
        return price_routes(linear, embeddings, share_of(deadline, time_shares.PRICING_A_MODEL))
    stopped_by = pools[0].listing.groups.stopped_by
    if not linear.is_linear or not all(embedding.can_price_orders for embedding in pools):
        return Bounds(stopped_by=stopped_by)
    bound = price_orders(linear, embeddings, share_of(deadline, time_shares.PRICING_ORDERS), threads)
    return NO_SOLUTION if bound == NO_SOLUTION.cost else Bounds(bound, stopped_by=stopped_by)


class _Run:
    def __init__(
        self,
        model: Any,
        linear: LinearModel,
        embeddings: list[GroupEmbedding],
        settings: SolverSettings,
        deadline: float,
        write_model: Path | None,
    ) -> None:
        self._linear = linear
        self._write_model = write_model
        self._deadline = deadline
        self._linking = Linking(linear, embeddings)
        self._stack = self._linking.stack
        self._keeper = embeddings[0]
        self.target = ModelTarget(model, self._linking, linear.sign, settings, self._deadline)
        self._solution: Solution | None = None
        self.contradicts_itself = False  # whether its own rows have no solution, whatever the routes

    @property
    def native_status(self) -> str:
        return self.target.native_status

    def minimise(self) -> Bounds:
        if not self._linear.is_linear:
            return self._solve_on_a_pool()
        reduction = self._prepare()
        if reduction is None:
            return self._ruled_out()
        bounds = reduction.minimise(self.target, self._deadline, self._write_model)
        self._solution = self.target.solution
        if reduction.lp:
            self._keeper.memory = _Memory(self._stack.key(), reduction.lp.active, reduction.lp.cuts)
        return bounds._replace(stopped_by=bounds.stopped_by or "solver_limit")

    def _solve_on_a_pool(self) -> Bounds:
        """For a model that is not linear. Without a solution of its linear part, it has none."""
        target = self.target
        master = target.master
        if not self._linear.objective_is_linear:
            # Its linear terms alone could mislead, so the pool is picked for serving all at the least cost.
            cost = np.zeros(len(target.side.cost))
            cost[: master.requests] = 2 * np.abs(master.columns.cost).max(initial=0) + 1
            strain_price = target.side.strain_price * (1 + cost.max(initial=0))
            target.aim_at(replace(target.side, cost=cost, column_cost=None, offset=0.0, strain_price=strain_price))
        reduction = self._prepare()
        if reduction is None:
            return self._ruled_out()
        columns = np.arange(len(master.columns.cost))
        if len(columns) > _NONLINEAR_POOL:
            reduced = reduction.relax(target, share_of(self._deadline, time_shares.PICKING_A_POOL)).reduced
            columns = np.union1d(np.argpartition(reduced, _NONLINEAR_POOL)[:_NONLINEAR_POOL], target.best)
        for layer in self._stack.layers:
            layer.embedding.duals = None
        # What solves the linear part need not solve the model.
        target.incumbent = None
        core = Core(columns, Cuts.none(len(master.limits)))
        if self._write_model:
            target.write(core, self._write_model)
        inside = target.solve(core, self._deadline)
        self._solution = target.solution
        return Bounds(stopped_by="nonlinear" if self._solution or not inside.stopped_by else inside.stopped_by)

    def load(self) -> bool:
        """Put the solution into the model. False if there is none."""
        if self._solution is None:
            return False
        set_values(self._linking.variables, self._solution.values)
        for layer in self._stack.layers:
            layer.embedding.adopt(layer.whole_plan(self._solution.chosen, self._linking.used_values(layer)))
        return True

    def _prepare(self) -> Reduction | None:
        """The reduction with its LP solved, and the first plans offered; None if there is proved to be no solution."""
        target = self.target
        self.contradicts_itself = target.completer.contradicts_itself()
        if self.contradicts_itself:
            return None
        for chosen in self._stack.first_choices():
            target.offer(chosen)

        memory = self._keeper.memory
        memory = memory if memory and memory.key == self._stack.key() else None
        start = np.union1d(target.best, memory.columns) if memory else target.best
        reduction = Reduction(target.master, target.side, start, self._deadline)
        if not reduction.lp:
            self._stack.note_duals(target.side.cost[: target.master.requests])
            return reduction
        solved = reduction.lp.optimise()
        if not reduction.remove_strain(target):
            return None
        if solved:
            self._stack.note_duals(reduction.lp.dual_bound().duals)
        if memory:
            reduction.lp.add_cuts(memory.cuts)
        return reduction

    def _ruled_out(self) -> Bounds:
        if self._write_model:
            self.target.write(
                Core(np.sort(self.target.best), Cuts.none(len(self.target.master.limits))), self._write_model
            )
        return NO_SOLUTION


def without_any_plan(
    embeddings: Sequence[Embedding], settings: SolverSettings, started: float, write_model: Path | None
) -> ModelResult | None:
    """The outcome if some block's vehicle cannot even take its riders home, and otherwise None."""
    faults = [embedding.source.presolved for embedding in embeddings if embedding.source.presolved.fault]
    if not faults:
        return None
    if faults[0].fault != NO_TIME_FOR_HANDOVER:
        _log.warning("%s%s", faults[0].fault, " No model is written." if write_model else "")
    certificate = certify(None, proved_by_faults(*faults), settings.gap, served=None)
    return model_result(certificate, 1, settings.solver, "not needed", started)
