"""Covering models for station location (set cover as in Fiedler et al. 2022, equations 1 and 2)."""

from collections.abc import Hashable, Iterable, Mapping
from itertools import chain
from typing import Any

import pyomo.environ as pyo

from fleetform.errors import InputError, require_number, some
from fleetform.formulations.algebra import Block
from fleetform.formulations.sites import amounts, open_exactly, site_block


def set_cover(
    covers: Mapping[Any, Iterable[Hashable]],
    cost: Mapping[Any, float] | None = None,
    *,
    times: int | Mapping[Any, int] = 1,
    existing: Iterable[Hashable] = (),
) -> Block:
    """Choose sites so that every item is covered.

        min   sum_s cost[s] * open[s]                                          (cost)
        s.t.  sum_{s in covers[i]} open[s] >= times[i]     for each item i     (covered)
              open[s] = 1                                  for each existing s
              open[s] binary

    covers: for each item, the sites that reach it.
    cost: for each site, existing ones included; by default 1.
    times: how many open sites each item needs, for all or per item.

    Raises InputError, naming the items, if some item has too few sites.
    """
    reach = _distinct(covers)
    need = amounts("times", times if isinstance(times, Mapping) else dict.fromkeys(reach, times), reach)
    for number in set(need.values()):
        require_number("times", number, whole=True)
    if short := [item for item, sites in reach.items() if len(sites) < need[item]]:
        raise InputError(f"Too few sites cover {some(short)}. Add sites, or leave these items out.")
    existing = list(existing)
    sites = dict.fromkeys(chain(*reach.values(), cost or (), existing))
    block = site_block(reach, sites, existing)
    price = amounts("cost", cost, sites)
    is_open = {site: block.open[site] for site in price}
    block.covered = pyo.Constraint(block.demand)
    for item, near in reach.items():
        if need[item]:
            block.covered[item] = pyo.quicksum(is_open[site] for site in near) >= need[item]
    block.cost = pyo.Expression(expr=pyo.quicksum(price[site] * is_open[site] for site in price))
    return block


def max_coverage(
    covers: Mapping[Any, Iterable[Hashable]],
    count: int,
    weight: Mapping[Any, float] | None = None,
    *,
    sites: Iterable[Hashable] = (),
    existing: Iterable[Hashable] = (),
) -> Block:
    """Open a given number of sites so that they cover as much weight as possible.

        min   sum_i weight[i] * missed[i]                                          (cost)
        s.t.  sum_{s in covers[i]} open[s] + missed[i] >= 1    for each item i     (covered)
              sum_s open[s] = count                                                (count)
              open[s] = 1                                      for each existing s
              open[s] binary, 0 <= missed[i] <= 1

    weight: for each item; by default 1.
    sites: further sites, beyond those in `covers`.

    `cost` is the weight missed, so that it is minimised like every other. `coverage` is the weight covered.
    """
    reach = _distinct(covers)
    worth = amounts("weight", weight, reach)
    block = site_block(reach, chain(*reach.values(), sites), existing)
    open_exactly(block, count)
    block.missed = pyo.Var(block.demand, bounds=(0, 1))
    block.covered = pyo.Constraint(block.demand)
    for item, near in reach.items():
        block.covered[item] = pyo.quicksum(block.open[site] for site in near) + block.missed[item] >= 1
    block.cost = pyo.Expression(expr=pyo.quicksum(worth[item] * block.missed[item] for item in reach))
    block.coverage = pyo.Expression(expr=sum(worth.values()) - block.cost)
    return block


def _distinct(covers: Mapping[Any, Iterable[Hashable]]) -> dict[Hashable, list[Hashable]]:
    for item, sites in covers.items():
        if isinstance(sites, str):
            raise InputError(f'Item "{item}" must have a list of sites, not the text "{sites}".')
    return {item: list(dict.fromkeys(sites)) for item, sites in covers.items()}
