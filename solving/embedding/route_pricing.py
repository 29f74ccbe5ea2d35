"""Column generation for a user's model, whose block of long routes holds only a pool of them.

A route's reduced cost in the model's LP is a multiple of its cost, less the duals of its requests and its class, as
long as the model uses no total but `cost`. The search of `solve --method routes` then gives a bound over all routes.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from fleetform.clock import interrupted
from fleetform.heuristics.labelling.backward.pricer import Pricer, can_price
from fleetform.heuristics.labelling.groups import Groups
from fleetform.jit import Ints
from fleetform.solving.embedding.group_block import GroupEmbedding
from fleetform.solving.embedding.linear import LinearModel
from fleetform.solving.embedding.linking import Linking
from fleetform.solving.embedding.listing import Listing
from fleetform.solving.engine.columns import as_columns
from fleetform.solving.engine.duals import Duals
from fleetform.solving.engine.generation import Generation, allowance, feasible_part
from fleetform.solving.engine.linking_rows import Side, least_value
from fleetform.solving.engine.master import Master
from fleetform.solving.engine.restricted_master import DualBound
from fleetform.solving.proof import Bounds


def price_routes(linear: LinearModel, embeddings: list[GroupEmbedding], deadline: float) -> Bounds:
    """A bound on the model's minimised objective. The routes found on the way join the block's pool."""
    embedding = embeddings[0]
    problem, presolved = embedding.source.problem, embedding.source.presolved
    if not linear.is_linear:
        return Bounds(stopped_by="nonlinear")
    if len(embeddings) > 1 or not can_price(problem, presolved.routes):
        return Bounds(stopped_by="no_pricing")
    if any(total is not embedding.cost for total in embedding.totals_in_use):
        return Bounds(stopped_by="no_pricing")

    until = allowance(deadline, len(embedding.waiting))
    listing = embedding.listing
    waiting = np.concatenate([presolved.routes.waiting(), presolved.requests])
    pricer = Pricer.of(problem, Groups.none(problem, presolved.routes), waiting, until)
    if pricer is None:
        return Bounds(stopped_by="no_pricing")
    programme = _ModelProgramme(Linking(linear, embeddings), embedding.waiting)
    generation = Generation(pricer, programme, listing.groups, embedding.first_plans()[0].columns, until)
    generation.run(lambda _: math.inf)
    found = generation.pool.take(np.arange(len(listing.groups.columns), len(generation.pool.columns)))
    embedding.listing = listing.joined(Listing(embedding.source, feasible_part(problem, found)))
    is_own_limit = generation.stopped_by == "time_limit" and not interrupted() and deadline == math.inf
    return Bounds(generation.bound, stopped_by="bound_stalled" if is_own_limit else generation.stopped_by)


class _ModelProgramme:
    """The columns have no entry in the rows of gates, which only ever tighten the LP."""

    title = "Objective"

    def __init__(self, linking: Linking, requests: Ints) -> None:
        self.requests = requests
        self._master = linking.stack.master
        self._side = linking.side
        self._weight, row = linking.roles[0] if linking.roles else (0.0, None)
        self._has_cost_row = row is not None

    def master(self, pool: Groups) -> Master:
        return replace(self._master, columns=as_columns(pool, self.requests))

    def side(self, master: Master) -> Side:
        cost = master.columns.cost
        totals = None
        if self._has_cost_row:
            others = sparse.csr_array((len(self._side.row_lower) - len(master.limits) - 1, len(cost)))
            totals = sparse.csc_array(sparse.vstack([sparse.csr_array(cost[np.newaxis]), others]))
        return replace(self._side, column_cost=self._weight * cost, totals=totals)

    def duals(self, dual: DualBound, master: Master) -> Duals:
        return Duals.of(dual, master, self._weight - (dual.side_duals[0] if self._has_cost_row else 0))

    def no_duals(self, master: Master) -> Duals:
        side = self._side
        constant = side.offset + least_value(side.cost, side.lower, side.upper)
        return Duals.none(constant, self._weight, np.zeros(len(master.counts)), master.requests)

    def worth(self, master: Master, chosen: Ints) -> float:
        """Where the routes cost nothing, a rejection's price is the best guess."""
        of_routes = self._weight * (master.cost(chosen) - master.idle_total)
        return of_routes if of_routes > 0 else max(float(np.abs(self._side.cost[: master.requests]).sum()), 1.0)
