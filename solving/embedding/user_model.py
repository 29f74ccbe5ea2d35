"""A user's model as the engine's master model."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fleetform.errors import SolverError
from fleetform.jit import Bools, Floats, Ints
from fleetform.progress import standing, step
from fleetform.routing.cost import costs_of_using, has_whole_costs
from fleetform.solving.embedding.completion import Completer, Solution
from fleetform.solving.embedding.group_block import GroupEmbedding
from fleetform.solving.embedding.linear import LinearModel
from fleetform.solving.embedding.linking import Linking
from fleetform.solving.embedding.listing import Listing
from fleetform.solving.embedding.user_mip import UserMip, set_values
from fleetform.solving.engine.lp.artificials import on_the_pool, without_artificials
from fleetform.solving.engine.lp.linking_rows import LinkingRows
from fleetform.solving.engine.lp.restricted_master import RestrictedMaster
from fleetform.solving.engine.lp.submaster import Usage
from fleetform.solving.engine.model import AbsoluteGap, Improvable, Show
from fleetform.solving.engine.params import EngineParams
from fleetform.solving.engine.pricing.backward import can_be_driven
from fleetform.solving.engine.restricted_mip import RestrictedMip
from fleetform.solving.proof import Bounds, cutoff_for
from fleetform.solving.solvers.child import hearing
from fleetform.solving.solvers.run import bounds_of
from fleetform.solving.solvers.settings import SolverSettings
from fleetform.solving.solvers.units import magnification_of

# Routes for each of a model's blocks, or None.
Listings = list[Listing | None]
# Less of a column than this is the solver's noise.
_NOISE = 1e-12


@dataclass
class UserModel:
    """A `PricedModel` of a Pyomo model and its blocks, for one solve.

    `best` is a solution if one is known, and otherwise what breaks the model's rows least.
    """

    pyomo: Any
    linear: LinearModel
    embeddings: list[GroupEmbedding]
    settings: SolverSettings
    params: EngineParams
    deadline: float
    write_model: Path | None
    title: str = "Objective"
    advice_on_writing: str = "Its first lines name them."

    def __post_init__(self) -> None:
        self.is_complete = not any(embedding.listing.groups.stopped_by for embedding in self.embeddings)
        self.best: Solution | None = None
        self.native_status = "not needed"
        self._unit = self.linear.sign / magnification_of(self.pyomo)
        self._bound = -math.inf
        self._nothing = np.empty(0, dtype=np.int64)
        self._is_pricing = False
        self._first_columns = [len(embedding.listing.groups.columns) for embedding in self.embeddings]
        self.link()

    def link(self) -> None:
        """Join the model to the blocks' present listings."""
        # A new route would have entries in the rows of gates, which no pricer knows of. A fraction need not keep them.
        with_gates = not self._is_pricing and not any(embedding.is_relaxed for embedding in self.embeddings)
        self.linking = Linking(self.linear, self.embeddings, with_gates)
        self.master = self.linking.stack.master
        self.is_whole = self.linking.is_whole and (self.is_complete or self._all_routes_are_whole())
        self.aim_at(self.linking.rows)

    def aim_at(self, rows: LinkingRows) -> None:
        self.rows = rows
        vars(self).pop("completer", None)

    @cached_property
    def completer(self) -> Completer:
        return self.completer_for(self.rows)

    @property
    def solution(self) -> Solution | None:
        return self.best if self.best and not self.best.breaks_rows else None

    @property
    def incumbent(self) -> Ints:
        return self.best.chosen if self.best else self._nothing

    def value(self, chosen: Ints) -> float:
        completed = self._completed(chosen)
        return completed.value if completed else math.inf

    def cutoff(self, chosen: Ints | None = None) -> float:
        completed = self.best if chosen is None else self._completed(chosen)
        if not completed or completed.breaks_rows:
            return math.inf
        return cutoff_for(completed.value, completed.value, self.settings.gap, whole=self.is_whole)

    def absolute_gap(self, bound: float) -> AbsoluteGap | None:
        """Our tree branches only on routes. So the user must have no integer variable, and the routes a cost."""
        if len(self.rows.integers) or self.rows.column_cost is None or not self.rows.column_cost.any():
            return None
        total = self.settings.gap * abs(bound)
        return AbsoluteGap(total, self.params.tree.least_gain * total)

    def offer(self, chosen: Ints) -> None:
        if not (self._is_pricing and any(map(_may_lack_breaks, self.embeddings))):
            self._keep_if_better(self._completed(chosen))

    def solve_lp(self, lp: RestrictedMaster) -> bool | None:
        """Solve an LP of this model, and give the blocks its duals. False if that fails; None if infeasible."""
        is_solved = lp.optimise()
        if is_solved and lp.uses_artificials:
            if not without_artificials(on_the_pool(lp), self.cutoff() == math.inf, self.params.lp):
                return None
            is_solved = lp.optimise()
        if is_solved:
            self.linking.stack.note_duals(lp.dual_bound().duals.rows)
        return is_solved

    def load(self, columns: Ints, taken: Floats, values: Floats) -> None:
        """Put a solution into the model: so much of each of these columns, and these values of its variables."""
        set_values(self.linking.variables, values)
        for layer in self.linking.stack.layers:
            used = self.linking.used_values(layer)
            if layer.embedding.is_relaxed:
                layer.embedding.adopt(layer.fractional_plan(columns[taken > _NOISE], taken[taken > _NOISE], used))
            else:
                layer.embedding.adopt(layer.whole_plan(columns[taken > 0.5], used))

    def offer_first_plans(self) -> None:
        """Offer the last solve's plan before the heuristic's, so that it stands unless another is better."""
        for chosen in reversed(self.linking.stack.first_choices()):
            self.offer(chosen)

    def offer_fewer_routes(self) -> None:
        """Where the incumbent breaks a row, such as a cap, find by bisection how many of its fullest routes fit."""
        fullest = self.incumbent[np.argsort(-self.master.columns.take(self.incumbent).sizes(), kind="stable")]
        low, high = 0, len(fullest)
        while low < high:
            middle = (low + high) // 2
            self.offer(fullest[:middle])
            low, high = (middle + 1, high) if self.cutoff(fullest[:middle]) < math.inf else (low, middle)

    def show(self, bound: float, claimed: float) -> None:
        self._bound = max(self._bound, bound)
        is_a_plan = self.solution and not any(embedding.ignored for embedding in self.embeddings)
        value = min(claimed, self.solution.value if self.solution and is_a_plan else math.inf)
        standing(cost=self._unit * value, bound=self._unit * min(self._bound, value))

    def improvable(self, duals: Floats) -> Improvable:
        return _Softened(self, duals)

    def solve_mip(self, mip: RestrictedMip, deadline: float, show: Show) -> Bounds:
        step(f"Solving on {len(mip.columns):,} columns")
        with hearing(lambda objective, bound: show(bound, objective)):
            outcome = UserMip(self.pyomo, self.linking).solve(mip, self.solution, self.settings.until(deadline))
        if outcome is None:
            return Bounds(stopped_by="time_limit")
        result, taken, values = outcome
        self.native_status = result.native_status
        if result.objective is not None:
            chosen = mip.columns[taken > 0.5]
            if not self.master.valid(chosen):
                raise SolverError(f'The solver "{result.solver}" returned an assignment that breaks the model.')
            self._keep_if_better(Solution(chosen, values, self.linear.sign * result.objective, breaks_rows=False))
        return bounds_of(result, sign=self.linear.sign)

    def write_mip(self, mip: RestrictedMip, path: Path, note: str) -> None:
        UserMip(self.pyomo, self.linking).write(mip, path, note)

    @contextmanager
    def pricing(self) -> Iterator[None]:
        self._is_pricing = True
        self.link()
        try:
            yield
        finally:
            self._is_pricing = False
            masks = [np.ones(len(embedding.listing.groups.columns), dtype=np.bool_) for embedding in self.embeddings]
            for mask, embedding in zip(masks, self.embeddings, strict=True):
                if _may_lack_breaks(embedding):
                    mask[:] = False
                    mask[can_be_driven(embedding.source.problem, embedding.listing.groups)] = True
            self._relist(masks, [None] * len(masks))

    def routes_of(self, columns: Ints) -> Listings:
        return [layer.listing.take(np.unique(layer.in_listing(columns)[1])) for layer in self.linking.stack.layers]

    def add(self, found: Listings, kept: Ints | None = None) -> Ints:
        """The columns with which the solve began stay, since the blocks' first plans are among them."""
        masks = []
        for layer, first in zip(self.linking.stack.layers, self._first_columns, strict=True):
            masks.append((np.arange(len(layer.listing.groups.columns)) < first) | (kept is None))
            if kept is not None:
                masks[-1][layer.in_listing(np.union1d(kept, self.incumbent))[1]] = True
        return self._relist(masks, found)

    def note_fractions(self, used: Usage) -> None:
        """No search runs beside a user's model."""

    def worth(self) -> float:
        """Guess the duals' sum by the first plan's cost, or where routes cost nothing by the rejections' prices."""
        of_routes = float(self.rows.costs_of(self.master, self.linking.stack.first_choices()[0]).sum())
        return of_routes if of_routes > 0 else max(float(np.abs(self.rows.cost[: self.master.requests]).sum()), 1.0)

    def vehicle_prices(self) -> Floats:
        """The objective's weight on each block's `cost` times the fixed costs, and its least on a class's `used`."""
        cost, position = self.linear.cost(), self.linear.position
        of_blocks = []
        for layer in self.linking.stack.layers:
            total = layer.embedding.cost.variable
            weight = cost[position(total)] if self.linear.names(total) else 0.0
            of_blocks.append(weight * costs_of_using(layer.listing.source.problem)[layer.groups.classes.first])
        prices = np.concatenate(of_blocks)
        for kind, variables in self.linking.used.items():
            prices[kind] += min(cost[position(variable)] for variable in variables)
        return prices

    def least_beside_vehicles(self) -> float:
        return -math.inf

    def _relist(self, masks: list[Bools], found: Listings) -> Ints:
        """Each block keeps these columns of its listing, and gets those found. Returns as `add` does."""
        before = self.linking.stack.layers
        positions = np.full(len(self.master.columns.cost), -1)
        for embedding, mask, more in zip(self.embeddings, masks, found, strict=True):
            listing = embedding.listing if mask.all() else embedding.listing.take(np.flatnonzero(mask))
            embedding.listing = listing.joined(more) if more and len(more.groups.columns) else listing
        self.link()
        for old, new, mask in zip(before, self.linking.stack.layers, masks, strict=True):
            columns = np.arange(old.columns.start, old.columns.stop)
            vehicles, listed = old.in_listing(columns)
            stays = mask[listed]
            positions[columns[stays]] = new.columns_for(vehicles[stays], (np.cumsum(mask) - 1)[listed[stays]])
        if self.best:
            self.best = self.best._replace(chosen=positions[self.best.chosen])
        return positions

    def _all_routes_are_whole(self) -> bool:
        """Whether each route adds a whole number to the objective. The pool says nothing of those that it lacks."""
        roles = self.linking.rows.roles
        totals = [(total, block) for block in self.embeddings for total in block.totals_in_use]
        weighed = [pair for pair, role in zip(totals, roles, strict=False) if role.weight]
        are_whole = all(total is block.cost and has_whole_costs(block.source.problem) for total, block in weighed)
        return are_whole and all(role.weight.is_integer() for role in roles)

    def completer_for(self, rows: LinkingRows) -> Completer:
        return Completer(self.master, rows, self.linking.integer, self.deadline)

    def _completed(self, chosen: Ints) -> Solution | None:
        return self.best if self.best and chosen is self.best.chosen else self.completer.complete(chosen)

    def _keep_if_better(self, found: Solution | None) -> None:
        best = self.best
        if found and (not best or (found.breaks_rows, found.value) < (best.breaks_rows, best.value)):
            self.best = found


def _may_lack_breaks(embedding: GroupEmbedding) -> bool:
    """Whether the block's pricer leaves breaks out, so that some of its routes cannot be driven."""
    return embedding.has_long_routes and len(embedding.source.problem.breaks) > 0


class _Softened:
    """The model for fix-and-optimise, in which a row that binds may be broken for a little more than its dual.

    At the big-M, a neighbourhood would go to any length to make up for the whole plan's excess, which is a slow LP and
    a poor plan. At this price it gives only what comes cheaply, and more as the price rises.
    """

    def __init__(self, model: UserModel, duals: Floats) -> None:
        self._model = model
        self._duals = duals
        self._params = model.params.fix_and_optimise
        self._set_price(self._params.least_price)

    def gain(self, before: Ints, after: Ints) -> float:
        old = self._completer.complete(before)
        new = self._completer.complete(after)
        if not old or not new:
            return math.inf if new else -math.inf
        if new.breaks_rows:
            self._set_price(self._price * self._params.price_step)
        elif self._price > self._params.least_price:
            self._set_price(self._price / self._params.price_step)
        if old.breaks_rows != new.breaks_rows:
            return -math.inf if new.breaks_rows else math.inf
        return old.value - new.value

    def _set_price(self, price: float) -> None:
        self._price = price
        self.rows = self._model.rows.softened(self._duals, price)
        self._completer = self._model.completer_for(self.rows)
