"""Solves a covering problem: reduce it, bound it, search locally, and give the rest to the user's solver."""

import math
from functools import partial

import highspy
import numpy as np

from fleetform.clock import seconds_left
from fleetform.formulations import set_cover
from fleetform.formulations.algebra import Block
from fleetform.heuristics.location.dominance import Cover, reduce_cover
from fleetform.heuristics.location.row_weighting import search_cover
from fleetform.jit import Bools, Floats
from fleetform.progress import step
from fleetform.solving import time_shares
from fleetform.solving.planning.sites import Selection, SiteTask, by_solver_alone, raised, solve_selection
from fleetform.solving.proof import rounded_up
from fleetform.solving.solvers.highs_threads import own_highs_threads
from fleetform.solving.time_shares import share_of

# The search gives up after this many steps without a better cover, times the square of the number of items.
_PATIENCE = 1


def solve_cover(cover: Cover, existing: Bools, task: SiteTask) -> Selection:
    if task.plain:
        return _solve_whole(cover, task)
    lp_deadline = share_of(task.deadline, time_shares.COVER_LP)
    search_deadline = share_of(task.deadline, time_shares.COVER_SEARCH)
    core, sites, opened = reduce_cover(cover, existing)
    settled, whole = math.fsum(cover.cost[opened]), bool((cover.cost % 1 == 0).all())
    step(f"Dominance leaves {len(core.need)} of {len(cover.need)} items, and {len(sites)} of {len(opened)} sites")
    bound = rounded_up(settled + _lp_bound(core, lp_deadline), whole)
    enough = bound * (1 + task.settings.gap) - settled + 1e-9
    start = search_cover(core, enough, _PATIENCE * len(core.need) ** 2, search_deadline, task.seed)
    step(f"Local search finds a cover that costs {settled + core.cost[start].sum():g}; the bound is {bound:g}")

    note = (
        f"This is what dominance leaves of a set cover: {len(sites):,} of its {len(opened):,} sites, and "
        f"{len(core.need):,} of its {len(cover.need):,} items. It has the same optimum."
    )
    chosen, proved = solve_selection(task, partial(_block, core, settled), start, core.reach.nnz, note)
    opened[sites[chosen]] = True
    _close_spare_sites(cover, opened, existing)
    return Selection(opened, math.fsum(cover.cost[opened]), raised(proved, bound, whole=whole))


def _solve_whole(cover: Cover, task: SiteTask) -> Selection:
    """Give the solver the whole problem, and no start but to open everything."""
    start = np.ones(len(cover.cost), dtype=np.bool_)
    note = f"This is the whole set cover, with {len(cover.cost):,} sites and {len(cover.need):,} items."
    opened, proved = solve_selection(task, partial(_block, cover, 0), start, cover.reach.nnz, note)
    _close_spare_sites(cover, opened, np.zeros_like(opened))
    return Selection(opened, math.fsum(cover.cost[opened]), by_solver_alone(proved, cover.cost))


def _block(cover: Cover, settled: float) -> Block:
    rows = np.split(cover.reach.indices, cover.reach.indptr[1:])[:-1]
    covers = {item: row.tolist() for item, row in enumerate(rows)}
    block = set_cover(covers, dict(enumerate(cover.cost.tolist())), times=dict(enumerate(cover.need.tolist())))
    block.cost.expr += settled
    return block


def _lp_bound(cover: Cover, deadline: float) -> float:
    """The Lagrangian bound of the LP's duals, which holds whether or not the LP was solved to the end."""
    items, sites = cover.reach.shape
    if not items:
        return 0.0
    lp = highspy.Highs()
    lp.silent()
    lp.setOptionValue("solver", "ipm")
    lp.setOptionValue("run_crossover", "off")
    lp.setOptionValue("time_limit", max(seconds_left(deadline), 0.01))
    lp.addCols(sites, cover.cost, np.zeros(sites), np.ones(sites), 0, [], [], [])
    rows = cover.reach
    lp.addRows(items, cover.need, np.full(items, np.inf), rows.nnz, rows.indptr[:-1], rows.indices, np.ones(rows.nnz))
    with own_highs_threads():
        lp.run()
    duals: Floats = np.maximum(np.nan_to_num(lp.getSolution().row_dual), 0)
    if len(duals) != items:
        return 0.0
    return max(0.0, float(duals @ cover.need + np.minimum(cover.cost - cover.reach.T @ duals, 0).sum()))


def _close_spare_sites(cover: Cover, opened: Bools, existing: Bools) -> None:
    """A cover may hold sites that it does not need, if they are free or the search was cut short."""
    by_site, spare = cover.reach.tocsc(), cover.reach @ opened.astype(np.int64) - cover.need
    for site in sorted(np.flatnonzero(opened & ~existing), key=lambda site: -cover.cost[site]):
        items = by_site.indices[by_site.indptr[site] : by_site.indptr[site + 1]]
        if (spare[items] > 0).all():
            opened[site] = False
            spare[items] -= 1
