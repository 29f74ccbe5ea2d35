"""Finds whole plans of long routes for a model whose totals the first search knew nothing of.

Priced routes raise the bound, but seldom fit together. So the large-neighbourhood search runs on the whole fleet, with
the totals at the LP's prices as its cost. Its routes enter the pool, which changes those prices for the next round.
With a cap on the delay, the rounds close in on the weight of the delay at which the best plans just keep the cap.
"""

from dataclasses import replace

import numpy as np

from fleetform.clock import expired
from fleetform.progress import step
from fleetform.routing.problem import Problem
from fleetform.routing.routes import Routes
from fleetform.solving.embedding.group_block import GroupEmbedding
from fleetform.solving.embedding.listing import Listing
from fleetform.solving.embedding.plan import Plan
from fleetform.solving.embedding.pricer import BlockPricer
from fleetform.solving.embedding.user_model import Listings, UserModel
from fleetform.solving.engine.lp.restricted_master import RestrictedMaster
from fleetform.solving.engine.pricing.pricer import DualPrices
from fleetform.solving.methods.lns import first_search, routes_seen
from fleetform.solving.solvers.settings import SolverSettings
from fleetform.solving.time_shares import share_of

_ROUNDS = 8
_STEPS = 600  # per request and round


def search_at_prices(model: UserModel, pricer: BlockPricer, deadline: float) -> None:
    """Add the searches' routes to the pools of the model's blocks of long routes, and offer it their plans."""
    if not any(embedding.has_long_routes and embedding.criteria for embedding in model.embeddings):
        return
    latest = [embedding.catalogue.start for embedding in model.embeddings]
    for left in range(_ROUNDS, 0, -1):
        lp = RestrictedMaster(model.master, model.rows, model.incumbent, model.params, deadline)
        if expired(deadline) or not lp.optimise():
            return
        problems = pricer.weighted_problems(DualPrices.of(lp.dual_bound().duals, model.master, model.rows))
        if not problems:
            return
        step("Searching for plans at the prices of the totals")
        found: Listings = [None] * len(latest)
        for block, problem in problems.items():
            solver = model.settings.until(share_of(deadline, 1 / (left * len(problems))))
            latest[block], found[block] = _search(model.embeddings[block], problem, latest[block], solver, seed=left)
        model.add(found)

        chosen = []
        for block, layer in enumerate(model.linking.stack.layers):
            if block in problems:
                chosen.append(layer.columns_of(Plan.of(layer.listing, latest[block]).on(layer.listing)))
            else:
                chosen.append(model.incumbent[layer.holds(model.incumbent)])
        model.offer(np.concatenate(chosen))


def _search(
    embedding: GroupEmbedding, weighted: Problem, start: Routes, solver: SolverSettings, seed: int
) -> tuple[Routes, Listing | None]:
    """The best plan at the `weighted` problem's cost, and the routes seen that the block's pool lacks."""
    source = embedding.source
    task = source.task(replace(embedding.settings, solver=solver, seed=seed))
    search = first_search(replace(task, problem=weighted), start, share=1, steps=_STEPS)
    if search is None:
        return start, None
    seen, _ = routes_seen(task, search).including(source.problem, search.best)
    return search.best, embedding.listing.lacking(Listing(source, seen))
