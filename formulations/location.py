"""The models for station location: set cover (Fiedler et al. 2022, equations 1 and 2), coverage and p-median."""

import math
from collections.abc import Hashable, Iterable, Mapping
from itertools import chain
from typing import Any

import pyomo.environ as pyo

from fleetform.errors import InputError, require_number, some
from fleetform.formulations.algebra import Block, id_set


def set_cover(
    covers: Mapping[Any, Iterable[Hashable]],
    cost: Mapping[Any, float] | None = None,
    *,
    times: int | Mapping[Any, int] = 1,
    existing: Iterable[Hashable] = (),
) -> Block:
    """Choose the cheapest sites that cover every item.

    ```text
    min   sum_s cost[s] * open[s]                                          (cost)
    s.t.  sum_{s in covers[i]} open[s] >= times[i]     for each item i     (covered)
          open[s] = 1                                  for each existing s
          open[s] binary
    ```

    s runs over the sites that `covers`, `cost` or `existing` names.

    Args:
        covers: For each item, such as a node with demand, the sites that reach it.
        cost: The price of each site, existing ones included; at least 0. By default 1, which counts the sites.
        times: How many open sites an item needs: one number for all, or one for each item.
        existing: The sites that must be open.

    Returns:
        A Pyomo block with the components below, and no objective.

    Components:
        demand, sites: The sets of items and of sites.
        open[s]: Binary variable: 1 if site s is open.
        covered[i]: The constraint. An item that needs no site has none.
        cost: Expression: the price of the open sites.

    Raises:
        InputError: If some items have too few sites, or a price or a number of times is missing or out of range. The
            message names them.

    Example:
        >>> import pyomo.environ as pyo
        >>> from fleetform import solve_model
        >>> from fleetform.formulations import set_cover
        >>> m = pyo.ConcreteModel()
        >>> m.cover = set_cover({"hill": ["barn", "mill"], "dale": ["mill", "ford"]})
        >>> m.objective = pyo.Objective(expr=m.cover.cost)
        >>> solve_model(m).status
        'optimal'
        >>> [s for s in m.cover.sites if m.cover.open[s].value > 0.5]
        ['mill']
    """
    reach = _distinct_sites(covers)
    need = _amounts("times", times if isinstance(times, Mapping) else dict.fromkeys(reach, times), reach)
    for number in set(need.values()):
        require_number("times", number, whole=True)
    if short := [item for item, sites in reach.items() if len(sites) < need[item]]:
        raise InputError(f"Too few sites cover {some(short)}. Add sites, or leave these items out.")
    existing = list(existing)
    sites = dict.fromkeys(chain(*reach.values(), cost or (), existing))
    block = _site_block(reach, sites, existing)
    price = _amounts("cost", cost, sites)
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

    ```text
    min   sum_i weight[i] * missed[i]                                          (cost)
    s.t.  sum_{s in covers[i]} open[s] + missed[i] >= 1    for each item i     (covered)
          sum_s open[s] = count                                                (count)
          open[s] = 1                                      for each existing s
          open[s] binary, 0 <= missed[i] <= 1
    ```

    s runs over the sites that `covers`, `sites` or `existing` names.

    Args:
        covers: For each item, such as a node with demand, the sites that reach it.
        count: The number of sites to open, existing ones included.
        weight: What covering each item is worth; at least 0. By default 1.
        sites: Further sites, beyond those in `covers`.
        existing: The sites that must be open.

    Returns:
        A Pyomo block with the components below, and no objective.

    Components:
        demand, sites: The sets of items and of sites.
        open[s]: Binary variable: 1 if site s is open.
        missed[i]: Variable: 1 if no open site reaches item i.
        covered[i], count: The constraints.
        cost: Expression: the weight missed, so that it is minimised like every other block's cost.
        coverage: Expression: the weight covered.

    Raises:
        InputError: If `count` is more than the sites or fewer than the existing ones, or a weight is missing or
            negative.
    """
    reach = _distinct_sites(covers)
    worth = _amounts("weight", weight, reach)
    block = _site_block(reach, chain(*reach.values(), sites), existing)
    _open_exactly(block, count)
    block.missed = pyo.Var(block.demand, bounds=(0, 1))
    block.covered = pyo.Constraint(block.demand)
    for item, near in reach.items():
        block.covered[item] = pyo.quicksum(block.open[site] for site in near) + block.missed[item] >= 1
    block.cost = pyo.Expression(expr=pyo.quicksum(worth[item] * block.missed[item] for item in reach))
    block.coverage = pyo.Expression(expr=sum(worth.values()) - block.cost)
    return block


def p_median(
    distance: Mapping[Any, Mapping[Any, float]],
    count: int,
    weight: Mapping[Any, float] | None = None,
    *,
    sites: Iterable[Hashable] = (),
    existing: Iterable[Hashable] = (),
) -> Block:
    """Open a given number of sites so that the weighted distance from each item's nearest is least.

    ```text
    min   sum_i sum_s weight[i] * distance[i][s] * serve[i, s]                  (cost)
    s.t.  sum_s serve[i, s] = 1          for each item i                        (served)
          serve[i, s] <= open[s]         for each item i and its sites s        (only_open)
          sum_s open[s] = count                                                 (count)
          open[s] = 1                    for each existing s
          open[s] binary, 0 <= serve[i, s] <= 1
    ```

    s runs over the sites that `distance`, `sites` or `existing` names. An item's sites are those at a finite distance.

    Args:
        distance: For each item, the distance or time from each site that may serve it, in any one unit.
        count: The number of sites to open, existing ones included.
        weight: The demand of each item; at least 0. By default 1.
        sites: Further sites, beyond those in `distance`.
        existing: The sites that must be open.

    Returns:
        A Pyomo block with the components below, and no objective.

    Components:
        demand, sites, pairs: The sets of items, of sites, and of each item with each of its sites.
        open[s]: Binary variable: 1 if site s is open.
        serve[i, s]: Variable: the share of item i that site s serves.
        served[i], only_open[i, s], count: The constraints.
        cost: Expression: the weighted distance.

    Raises:
        InputError: If some items have no site, a distance or a weight is negative, a weight is missing, or `count` is
            more than the sites or fewer than the existing ones.
    """
    worth = _amounts("weight", weight, distance)
    pairs = {(item, site): far for item, row in distance.items() for site, far in row.items() if far != math.inf}
    if bad := [pair for pair, far in pairs.items() if not far >= 0]:
        raise InputError(f"The distance of {some(bad)} is negative or not a number.")
    if stranded := [item for item, row in distance.items() if all(far == math.inf for far in row.values())]:
        raise InputError(f"No site reaches {some(stranded)}. Add sites, or leave these items out.")
    block = _site_block(distance, chain(*distance.values(), sites), existing)
    _open_exactly(block, count)
    block.pairs = id_set(pairs)
    block.serve = pyo.Var(block.pairs, bounds=(0, 1))
    block.served = pyo.Constraint(block.demand)
    block.only_open = pyo.Constraint(block.pairs)
    serve = dict(zip(pairs, block.serve.values(), strict=True))
    for item, row in distance.items():
        block.served[item] = pyo.quicksum(serve[item, site] for site in row if (item, site) in serve) == 1
    for (item, site), variable in serve.items():
        block.only_open[item, site] = variable <= block.open[site]
    block.cost = pyo.Expression(
        expr=pyo.quicksum(worth[item] * far * serve[item, site] for (item, site), far in pairs.items())
    )
    return block


def _site_block(items: Iterable[Hashable], sites: Iterable[Hashable], existing: Iterable[Hashable]) -> Block:
    """A block with the sets `demand` and `sites`, the binaries `open`, and the existing sites kept open."""
    kept = dict.fromkeys(existing)
    block = pyo.Block(concrete=True)
    block.demand = id_set(items)
    block.sites = id_set(dict.fromkeys(sites) | kept)
    block.open = pyo.Var(block.sites, domain=pyo.Binary)
    for site in kept:
        block.open[site].setlb(1)
    return block


def _open_exactly(block: Block, count: int) -> None:
    """Add the constraint `count`."""
    require_number("count", count, least=1, whole=True)
    existing = sum(variable.lb for variable in block.open.values())
    if not existing <= count <= len(block.sites):
        raise InputError(f"Cannot open {count} sites: there are {len(block.sites)}, of which {existing} exist already.")
    block.count = pyo.Constraint(expr=pyo.quicksum(block.open.values()) == count)


def _amounts(name: str, given: Mapping[Hashable, float] | None, keys: Iterable[Hashable]) -> dict[Hashable, float]:
    """A number of at least 0 for each key; 1 if none are given."""
    if given is None:
        return dict.fromkeys(keys, 1)
    keys = list(keys)
    if missing := [key for key in keys if key not in given]:
        raise InputError(f"There is no {name} for {some(missing)}. Give one for each, or none at all.")
    for key in keys:
        require_number(f'The {name} of "{key}"', given[key])
    return {key: given[key] for key in keys}


def _distinct_sites(covers: Mapping[Any, Iterable[Hashable]]) -> dict[Hashable, list[Hashable]]:
    for item, sites in covers.items():
        if isinstance(sites, str):
            raise InputError(f'Item "{item}" must have a list of sites, not the text "{sites}".')
    return {item: list(dict.fromkeys(sites)) for item, sites in covers.items()}
