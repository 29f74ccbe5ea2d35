"""Opening a given number of sites so that items are served cheaply: swap search, and a Lagrangian bound."""

from typing import NamedTuple

import numpy as np

from fleetform.clock import expired
from fleetform.jit import Bools, Floats, Ints, kernel

_ROUNDS = 3000
_PATIENCE = 30
_SMALLEST_STEP = 1e-4
_ROUNDS_PER_SEARCH = 100
# The search ends after this many fruitless shakes for each site that it places.
_SHAKES_PER_SITE = 10


class Medians(NamedTuple):
    """A p-median problem: item i is served from `site[i, k]` at the finite `cost[i, k]`, cheapest first."""

    site: Ints
    cost: Floats
    existing: Bools
    stations: int

    @classmethod
    def of(cls, cost: Floats, existing: Bools, stations: int) -> "Medians":
        site = np.argsort(cost, axis=1, kind="stable").astype(np.int32)
        return cls(
            np.ascontiguousarray(site), np.ascontiguousarray(np.take_along_axis(cost, site, axis=1)), existing, stations
        )


class Bound(NamedTuple):
    """A Lagrangian bound `value`, at which item i has the multiplier `price[i]` and site s gains `gain[s]`."""

    value: float
    price: Floats
    gain: Floats
    opened: Bools


def improve(medians: Medians, opened: Bools, deadline: float = np.inf) -> tuple[float, Bools]:
    """Make the best swap of an open site for a closed one until none helps. Returns the cost and the sites."""
    opened = opened.copy()
    while True:
        sites = np.flatnonzero(opened)
        change = np.zeros((len(sites), len(opened)))
        gain = np.zeros(len(opened))
        loss = np.zeros(len(sites))
        cost = _swap_terms(medians, np.where(opened, np.cumsum(opened) - 1, -1), gain, loss, change)
        change += np.where(medians.existing[sites], np.inf, loss)[:, None] - np.where(opened, -np.inf, gain)
        out, into = np.unravel_index(change.argmin(), change.shape)
        if change[out, into] >= -1e-9 * (1 + cost) or expired(deadline):
            return cost, opened
        opened[sites[out]], opened[into] = False, True


@kernel
def _swap_terms(medians: Medians, slot: Ints, gain: Floats, loss: Floats, change: Floats) -> float:
    """The cost, and terms such that swapping open slot r for site s adds loss[r] - gain[s] + change[r, s]."""
    total = 0.0
    for item in range(len(medians.site)):
        sites = medians.site[item]
        costs = medians.cost[item]
        nearest = 0
        while slot[sites[nearest]] < 0:
            nearest += 1
        # Without a second open site, the dearest of all stands in for it.
        second = min(nearest + 1, len(sites) - 1)
        while second < len(sites) - 1 and slot[sites[second]] < 0:
            second += 1
        own = slot[sites[nearest]]
        total += costs[nearest]
        loss[own] += costs[second] - costs[nearest]
        for rank in range(second):
            gain[sites[rank]] += max(costs[nearest] - costs[rank], 0.0)
            change[own, sites[rank]] -= costs[second] - max(costs[rank], costs[nearest])
    return total


def relax(medians: Medians, price: Floats) -> tuple[Bound, Floats]:
    """The Lagrangian bound when "each item is served once" is priced, and its subgradient.

    bound = sum_i price[i] - sum_{open s} gain[s],  where gain[s] = sum_i max(0, price[i] - cost[i, s])
    """
    gain = np.zeros(len(medians.existing))
    slope = np.ones(len(price))
    _gains(medians, price, gain)
    opened = np.zeros(len(gain), dtype=np.bool_)
    opened[np.argsort(np.where(medians.existing, -np.inf, -gain), kind="stable")[: medians.stations]] = True
    _slopes(medians, price, opened, slope)
    return Bound(float(price.sum() - gain[opened].sum()), price, gain, opened), slope


@kernel
def _gains(medians: Medians, price: Floats, gain: Floats) -> None:
    for item in range(len(price)):
        for rank in range(len(gain)):
            if medians.cost[item, rank] >= price[item]:
                break
            gain[medians.site[item, rank]] += price[item] - medians.cost[item, rank]


@kernel
def _slopes(medians: Medians, price: Floats, opened: Bools, slope: Floats) -> None:
    for item in range(len(price)):
        for rank in range(len(opened)):
            if medians.cost[item, rank] >= price[item]:
                break
            slope[item] -= opened[medians.site[item, rank]]


def search_medians(medians: Medians, gap: float, deadline: float, seed: int) -> tuple[float, Bools, Bound]:
    """The best cost and sites found, and the best bound. The relaxation's sites seed the swap search."""
    rng = np.random.default_rng(seed)
    free = medians.stations - medians.existing.sum()
    order = np.argsort(rng.random(len(medians.existing)) - medians.existing)
    cost, opened = improve(medians, np.isin(np.arange(len(order)), order[: medians.stations]), deadline)
    nearest = opened[medians.site].argmax(axis=1)
    bound, direction = relax(medians, medians.cost[np.arange(len(nearest)), nearest])
    # Steps scale with each item's costs, or items of very different weights would not settle together.
    scale = medians.cost.mean(axis=1) + 1e-12
    step = 0.1
    stale = 0
    for turn in range(1, _ROUNDS + 1):
        norm = float(direction @ (scale * direction))
        if cost - bound.value <= gap * cost or step < _SMALLEST_STEP or not norm or expired(deadline):
            break
        trial, slope = relax(
            medians, np.maximum(bound.price + step * (cost - bound.value) / norm * scale * direction, 0)
        )
        direction = 0.95 * direction + 0.05 * slope
        stale += 1
        if trial.value > bound.value:
            bound = trial
            stale = 0
            step = min(2.0, 1.1 * step)
        elif stale >= _PATIENCE:
            stale = 0
            step = 0.6 * step
        if turn % _ROUNDS_PER_SEARCH == 0:
            cost, opened = min((cost, opened), improve(medians, trial.opened, deadline), key=lambda found: found[0])
    cost, opened = min((cost, opened), improve(medians, bound.opened, deadline), key=lambda found: found[0])
    idle = 0
    while idle < _SHAKES_PER_SITE * free and cost - bound.value > gap * cost and not expired(deadline):
        trial_cost, trial_sites = improve(medians, _shaken(medians, opened, rng), deadline)
        idle = 0 if trial_cost < cost - 1e-9 else idle + 1
        if trial_cost <= cost:
            cost, opened = trial_cost, trial_sites
    return cost, opened, bound


def _shaken(medians: Medians, opened: Bools, rng: np.random.Generator) -> Bools:
    """The sites with a few around some item moved elsewhere, which single swaps could not undo one by one."""
    near = medians.site[rng.integers(len(medians.site))]
    leaving = near[(opened & ~medians.existing)[near]][: min(rng.integers(2, 6), np.count_nonzero(~opened))]
    shaken = opened.copy()
    shaken[leaving] = False
    shaken[rng.choice(np.flatnonzero(~opened), len(leaving), replace=False)] = True
    return shaken
