"""Row-weighting local search for covering problems, after Gao, Yao, Weise and Li (2015).

It holds a selection just cheaper than the best cover known, and swaps sites until that covers everything too. Items
that stay uncovered gain weight, which pushes the search out of local optima.
"""

from typing import NamedTuple

import numpy as np

from fleetform.clock import expired
from fleetform.heuristics.location.dominance import Cover, Lists, members
from fleetform.jit import Bools, Floats, Ints, Records, inline, kernel

_STEPS_PER_CALL = 2000
_ITEM = np.dtype([("weight", "i8"), ("lack", "i4"), ("place", "i4")], align=True)
# `score` is the weight that a closed site would help to cover, or that an open one is needed for.
_SITE = np.dtype([("score", "i8"), ("changed", "i8"), ("cost", "f8"), ("place", "i4"), ("fresh", "i4")], align=True)
_TALLY = np.dtype(
    [("step", "i8"), ("found_at", "i8"), ("open", "i8"), ("uncovered", "i8"), ("cost", "f8"), ("best", "f8")],
    align=True,
)


class _State(NamedTuple):
    """The search's state. `open` and `uncovered` are unordered lists, whose members know their `place`, or -1."""

    by_item: Lists
    by_site: Lists
    items: Records
    sites: Records
    open: Ints
    uncovered: Ints
    tally: Records
    best: Bools


def search_cover(cover: Cover, good_enough: float, patience: int, deadline: float, seed: int) -> Bools:
    """The cheapest cover found before one is `good_enough`, `patience` steps bring no better, or time is up."""
    count = len(cover.need)
    items = np.zeros(count, dtype=_ITEM)
    sites = np.zeros(len(cover.cost), dtype=_SITE)
    items["weight"] = 1
    items["lack"] = cover.need
    items["place"] = np.arange(count)
    by_site = Lists.of_rows(cover.reach.T)
    sites["score"] = np.diff(by_site.first)
    sites["cost"] = cover.cost
    sites["place"] = -1
    sites["fresh"] = 1
    tally = np.array([(0, 0, 0, count, 0, np.inf)], dtype=_TALLY)
    best = np.zeros(len(sites), dtype=np.bool_)
    state = _State(
        Lists.of_rows(cover.reach), by_site, items, sites, np.arange(len(sites)), np.arange(count), tally, best
    )
    rng = np.random.default_rng(seed)
    while tally["best"][0] > good_enough:
        _walk(state, rng.random(_STEPS_PER_CALL), float(good_enough))
        tired = tally["step"][0] - tally["found_at"][0] > patience or expired(deadline)
        if tired and tally["best"][0] < np.inf:
            break
    return best


@kernel
def _walk(state: _State, draws: Floats, good_enough: float) -> None:
    tally = state.tally[0]
    for draw in draws:
        tally.step += 1
        added = -1
        if tally.uncovered:
            added = _best_to_open(state, state.uncovered[int(draw * tally.uncovered)])
            _open(state, added)
        while True:
            if not tally.uncovered and tally.cost < tally.best - 1e-9:
                tally.best = tally.cost
                tally.found_at = tally.step
                for site in range(len(state.best)):
                    state.best[site] = state.sites[site].place >= 0
                if tally.best <= good_enough:
                    return
            if tally.cost < tally.best - 1e-9 or not tally.open:
                break
            _close(state, _best_to_close(state, added))
        if tally.best == np.inf:
            continue
        for item in state.uncovered[: tally.uncovered]:
            state.items[item].weight += 1
            for site in members(state.by_item, item):
                state.sites[site].score += 1


@inline
def _ahead(state: _State, site: int, rival: int, sign: int) -> bool:
    """Whether a site has more (sign 1) or less (-1) score per cost than its rival, or as much and rested longer."""
    if rival < 0:
        return True
    one, other = state.sites[site], state.sites[rival]
    lead = sign * (one.score * other.cost - other.score * one.cost)
    return bool(lead > 0 or (lead == 0 and one.changed < other.changed))


@inline
def _best_to_open(state: _State, item: int) -> int:
    """The best closed site for the item: preferably a fresh one, whose surroundings changed since it was closed."""
    best = -1
    fresh = -1
    for site in members(state.by_item, item):
        entry = state.sites[site]
        if entry.place < 0 and (entry.fresh > fresh or (entry.fresh == fresh and _ahead(state, site, best, 1))):
            best = site
            fresh = entry.fresh
    return best


@inline
def _best_to_close(state: _State, spared: int) -> int:
    best = -1
    for site in state.open[: state.tally[0].open]:
        if site != spared and state.sites[site].cost > 0 and _ahead(state, site, best, -1):
            best = site
    return best if best >= 0 else int(state.open[state.tally[0].open - 1])


@inline
def _rescore(state: _State, item: int, changed: int, among_open: bool, sign: int) -> None:
    weight = sign * state.items[item].weight
    for site in members(state.by_item, item):
        entry = state.sites[site]
        if site != changed and (entry.place >= 0) == among_open:
            entry.score += weight
            entry.fresh = 1


@inline
def _open(state: _State, site: int) -> None:
    tally = state.tally[0]
    entry = state.sites[site]
    state.open[tally.open] = site
    entry.place = tally.open
    entry.changed = tally.step
    tally.open += 1
    tally.cost += entry.cost
    for item in members(state.by_site, site):
        row = state.items[item]
        row.lack -= 1
        if row.lack == 0:
            tally.uncovered -= 1
            moved = state.uncovered[tally.uncovered]
            state.uncovered[row.place] = moved
            state.items[moved].place = row.place
        if -1 <= row.lack <= 0:
            _rescore(state, item, site, row.lack < 0, -1)


@inline
def _close(state: _State, site: int) -> None:
    tally = state.tally[0]
    entry = state.sites[site]
    tally.open -= 1
    tally.cost -= entry.cost
    moved = state.open[tally.open]
    state.open[entry.place] = moved
    state.sites[moved].place = entry.place
    entry.place = -1
    entry.changed = tally.step
    entry.fresh = 0
    for item in members(state.by_site, site):
        row = state.items[item]
        row.lack += 1
        if row.lack == 1:
            state.uncovered[tally.uncovered] = item
            row.place = tally.uncovered
            tally.uncovered += 1
        if 0 <= row.lack <= 1:
            _rescore(state, item, site, row.lack == 0, 1)
