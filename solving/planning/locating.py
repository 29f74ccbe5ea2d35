"""Opens a given number of sites, for least travel time or most coverage."""

import math
from functools import partial

import numpy as np

from fleetform.clock import expired
from fleetform.errors import InputError
from fleetform.formulations import max_coverage, p_median
from fleetform.formulations.algebra import Block
from fleetform.heuristics.location.medians import Bound, Medians, improve, search_medians
from fleetform.jit import Bools, Floats, Ints
from fleetform.progress import step
from fleetform.solving import time_shares
from fleetform.solving.planning.sites import Selection, SiteTask, by_solver_alone, raised, solve_selection
from fleetform.solving.proof import NO_SOLUTION, Bounds, rounded_up, tolerance, within_gap
from fleetform.solving.time_shares import share_of

_PAIRS_PER_ITEM = 5
_FIRST_PAIRS, _MOST_PAIRS = 5_000, 2_000_000


def solve_coverage(reach: Bools, weight: Floats, existing: Bools, count: int, task: SiteTask) -> Selection:
    """Most coverage is a p-median problem in which a site serves for nothing or not at all."""
    search_deadline = share_of(task.deadline, time_shares.SWAP_SEARCH)
    medians, whole = Medians.of(weight[:, None] * ~reach, existing, count), bool((weight % 1 == 0).all())
    cost, start, bound = search_medians(medians, task.settings.gap, search_deadline, task.seed)
    sites = np.flatnonzero((_opening_bounds(medians, bound) < cost - tolerance(cost)) | start)
    step(f"Swap search misses a weight of {cost:g}; the bound is {max(bound.value, 0):g}")

    def build() -> Block:
        covers = {item: sites[row].tolist() for item, row in enumerate(reach[:, sites])}
        worth, kept = dict(enumerate(weight.tolist())), np.flatnonzero(existing).tolist()
        block = max_coverage(covers, count, worth, sites=sites.tolist(), existing=kept)
        block.missed.set_values({item: int(not row[start].any()) for item, row in enumerate(reach)})
        return block

    note = f"This is maximal coverage on {len(sites):,} of the {len(start):,} sites. No better choice has any other."
    chosen, proved = solve_selection(task, build, start, reach[:, sites].sum(), note)
    cost, opened = min((cost, start), improve(medians, chosen, task.deadline), key=lambda found: found[0])
    return Selection(opened, cost, raised(proved, max(bound.value, 0), whole=whole))


def solve_median(times: Floats, weight: Floats, existing: Bools, count: int, task: SiteTask) -> Selection:
    costs = weight[:, None] * times
    # A pair without a route is dearer than any solution that has none.
    unreached = 2 * math.fsum(costs.max(axis=1, where=np.isfinite(costs), initial=0)) + 1
    costs[np.isinf(costs)] = unreached
    selection = (_solve_whole_median if task.plain else _solve_in_rounds)(costs, existing, count, task)
    if selection.cost is not None and selection.cost < unreached:
        return selection
    none_reaches_all = selection.bounds.cost > unreached / 2
    bounds = NO_SOLUTION if none_reaches_all else Bounds(stopped_by=selection.bounds.stopped_by)
    return Selection(np.zeros_like(selection.opened), None, bounds)


def _solve_in_rounds(costs: Floats, existing: Bools, count: int, task: SiteTask) -> Selection:
    """The solver gets the pairs of an item and a site with the least bounds, more of them in each round."""
    search_deadline = share_of(task.deadline, time_shares.SWAP_SEARCH)
    medians, whole = Medians.of(costs, existing, count), bool((costs % 1 == 0).all())
    cost, opened, relaxed = search_medians(medians, task.settings.gap, search_deadline, task.seed)
    step(f"Swap search finds a cost of {cost:,.0f}; the bound is {relaxed.value:,.0f}")
    # No solution that serves an item from a site costs less than this.
    with_pair = _opening_bounds(medians, relaxed) + np.maximum(costs - relaxed.price[:, None], 0)
    bound, size = max(relaxed.value, 0), max(_FIRST_PAIRS, _PAIRS_PER_ITEM * len(costs))
    items = np.arange(len(costs))

    while True:
        core = with_pair < cost * (1 - task.settings.gap) - tolerance(cost)
        complete = np.count_nonzero(core) <= size
        if not complete:
            core &= with_pair < np.partition(with_pair[core], size)[size]
        nearest = np.flatnonzero(opened)[costs[:, opened].argmin(axis=1)]
        core[items, nearest] = True
        build = partial(_median_block, costs, core, medians, opened, nearest)
        note = (
            f"This is a p-median problem on {core.sum():,} of its {core.size:,} pairs of an item and a site. "
            f"{'No choice that is better by the gap has' if complete else 'A better choice may have'} any other."
        )
        chosen, proved = solve_selection(task, build, opened, 10 * core.sum(), note)
        cost, opened = min((cost, opened), improve(medians, chosen, task.deadline), key=lambda found: found[0])
        bound = rounded_up(max(bound, min(proved.cost, with_pair.min(where=~core, initial=math.inf))), whole)
        stopped_by = proved.stopped_by
        size *= 3
        if complete or stopped_by or within_gap(cost, bound, task.settings.gap):
            break
        if size > _MOST_PAIRS or expired(task.deadline):
            stopped_by = "model_size" if size > _MOST_PAIRS else "time_limit"
            break
    bounds = raised(Bounds(bound, stopped_by=stopped_by), max(relaxed.value, 0), whole=whole)
    return Selection(opened, cost, bounds)


def _solve_whole_median(costs: Floats, existing: Bools, count: int, task: SiteTask) -> Selection:
    """Give the solver every pair, and no start but the first sites."""
    if costs.size > _MOST_PAIRS:
        raise InputError(f"The whole model would have over {_MOST_PAIRS:,} pairs. Leave out --plain.")
    start = existing.copy()
    start[np.flatnonzero(~existing)[: count - existing.sum()]] = True
    nearest = np.flatnonzero(start)[costs[:, start].argmin(axis=1)]
    every_pair = np.ones(costs.shape, dtype=np.bool_)
    build = partial(_median_block, costs, every_pair, Medians.of(costs, existing, count), start, nearest)
    note = f"This is the whole p-median problem, with {costs.size:,} pairs of an item and a site."
    opened, proved = solve_selection(task, build, start, 10 * costs.size, note)
    cost = math.fsum(costs[:, opened].min(axis=1))
    return Selection(opened, cost, by_solver_alone(proved, costs))


def _median_block(costs: Floats, core: Bools, medians: Medians, opened: Bools, nearest: Ints) -> Block:
    distance = {item: {int(site): costs[item, site] for site in np.flatnonzero(row)} for item, row in enumerate(core)}
    sites, kept = (np.flatnonzero(mask).tolist() for mask in (opened, medians.existing))
    block = p_median(distance, medians.stations, sites=sites, existing=kept)
    block.serve.set_values({(item, site): int(nearest[item] == site) for item, site in block.pairs})
    return block


def _opening_bounds(medians: Medians, bound: Bound) -> Floats:
    """For each site, a bound on the solutions that open it: it would displace the site that gains least."""
    weakest = bound.gain.min(where=bound.opened & ~medians.existing, initial=math.inf)
    return bound.value + np.where(bound.opened, 0, weakest - bound.gain)
