"""The restricted master of one node, with any box on its duals. It follows the pool as routes are priced in."""

import math
from typing import Any

import numpy as np

from fleetform.heuristics.labelling.backward.space import MOST_CUTS
from fleetform.jit import Floats, Ints
from fleetform.solving.engine.lp.artificials import Change
from fleetform.solving.engine.lp.cuts import CutFamily
from fleetform.solving.engine.lp.duals import Duals, least_by_class
from fleetform.solving.engine.lp.linking_rows import LinkingRows
from fleetform.solving.engine.lp.restricted_master import INTEGRAL, RestrictedMaster
from fleetform.solving.engine.model import PricedModel
from fleetform.solving.engine.params import EngineParams
from fleetform.solving.engine.pricing.node import FixedArcs, PricedNode
from fleetform.solving.engine.pricing.pricer import DualPrices, PairPrice
from fleetform.solving.engine.pricing.stabilisation import Box

# A route that breaks a decision pays so many times what any in the pool would gain by that.
_PENALTY_MARGIN = 1.5


class PricedMaster:
    """`rows` are the node's, after a `change` to their costs. Those of the `lp` have the box too."""

    def __init__(
        self,
        model: PricedModel[Any],
        node: PricedNode,
        change: Change,
        box: Box | None,
        params: EngineParams,
        deadline: float,
    ) -> None:
        self.box = box
        self._model = model
        self._restrictions = node.restrictions
        self._change = change
        self._params = params
        self._start = model.incumbent
        self._follow_the_pool()
        start = np.union1d(self._start, node.columns[~self._barred[node.columns]])
        self.lp = RestrictedMaster(model.master, self._boxed_rows(), start, params, deadline)
        if node.cuts:
            self.lp.add_cuts(node.cuts)
        self._bar()

    def uses_artificials(self) -> bool:
        """Whether the LP breaks one of the model's rows. The box's variables, which come last, do not count."""
        values = self.lp.linking_values[: len(self.rows.cost)][self.rows.big_m > 0]
        return bool(values.sum() > (self._params.box.binding if self.lp.central else INTEGRAL))

    def cut(self) -> bool:
        """Add a round of the cuts that a pricer can price, as far as it has room. False if there were none."""
        params = self._params.generation
        most = min(max(params.most_cuts, int(params.cuts_per_request * self._model.master.requests)), MOST_CUTS)
        room = min(most // params.rounds_to_fill, most - len(self._broken) - self.lp.binding_cuts)
        return room > 0 and self.lp.separate(CutFamily.subset_rows(self._model.master.requests, room))

    def prices(self, duals: Duals, reduced: Floats, arcs: FixedArcs) -> DualPrices:
        """At a pair's penalty, no barred route of the pool pays. Any would do for a bound, but a high one is slow."""
        penalties = _PENALTY_MARGIN * np.where(self._broken, -reduced, 0).max(axis=1, initial=0)
        pairs = tuple(
            PairPrice(candidate[:2], is_yes, penalty)
            for (candidate, is_yes), penalty in zip(self._restrictions.pairs, penalties.tolist(), strict=True)
        )
        return DualPrices.of(duals, self._model.master, self.rows)._replace(pairs=pairs, arcs=arcs.kept)

    def reduced(self, duals: Duals) -> Floats:
        return duals.reduced(self._model.master, self.rows)

    def lagrangian(self, duals: Duals, reduced: Floats, least: Floats | float) -> float:
        """The Lagrangian value over a pool with these reduced costs, and further routes with these least ones."""
        master = self._model.master
        in_the_pool = least_by_class(master, np.where(self._barred, np.inf, reduced))
        return duals.bound(master, self.rows, np.minimum(least, in_the_pool))

    def duals(self) -> Duals:
        dual = self.lp.dual_bound()
        if dual.bound == -math.inf and self.lp.central:
            # For a variable without a bound, rough duals will not do.
            self.lp.central = False
            self.solve()
            dual = self.lp.dual_bound()
        return dual.duals

    def add(self, routes: Any) -> Ints:
        """Put the routes into the pool, and return their columns."""
        positions = self._model.add(routes)
        master = self._model.master
        self._follow_the_pool()
        self._start = positions[self._start]
        self.lp.change_master(master, positions)
        self._bar()
        enters = ~self._barred
        enters[positions] = False
        return np.flatnonzero(enters)

    def _follow_the_pool(self) -> None:
        model, restrictions = self._model, self._restrictions
        self.rows = self._change(restrictions.applied_to(model.rows, model.master))
        self._broken = restrictions.broken_by(model.master)
        self._barred = np.asarray(self._broken.any(axis=0))

    def _bar(self) -> None:
        if len(self._broken):
            self.lp.bar(self._barred)

    def solve(self, entering: Ints | None = None) -> bool:
        """Solve the LP over the whole pool; or if it is central and boxed, so that the duals move little, once."""
        self.lp.change_rows(self._boxed_rows())
        if not self.box:
            return self.lp.optimise()
        return self.lp.exchange_columns(self._start[:0] if entering is None else entering, self._start)

    def _boxed_rows(self) -> LinkingRows:
        has_own_penalty = ~np.isnan(self._model.master.own_penalties)
        return self.box.around(self.rows, has_own_penalty) if self.box else self.rows
