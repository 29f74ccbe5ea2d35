"""The models for station location: set cover (Fiedler et al. 2022, equations 1 and 2), coverage and p-median."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from itertools import chain
from math import inf
from typing import Any

import pyomo.environ as pyo

from fleetform.errors import InputError, some
from fleetform.formulations.algebra import Amount, Amounts, Block, id_set, is_exactly
from fleetform.formulations.arguments import COUNT, DISTANCE, WEIGHT, Quantity, id_lists, ids, is_mapping, mapping


def set_cover(
    covers: Mapping[Any, Iterable[Hashable]],
    cost: Amounts | None = None,
    *,
    times: Amount | Amounts = 1,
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
    need = COUNT.each("times", times, reach) if is_mapping(times) else dict.fromkeys(reach, COUNT.one("times", times))
    if short := [item for item, sites in reach.items() if len(sites) < pyo.value(need[item])]:
        raise InputError(f"Too few sites cover {some(short)}. Add sites to `covers`, or leave these items out.")
    existing = ids("existing", existing)
    priced = () if cost is None else mapping("cost", cost)
    sites = dict.fromkeys(chain(*reach.values(), priced, existing))
    block = _site_block(reach, sites, existing)
    price = _weights("cost", cost, sites)
    is_open = {site: block.open[site] for site in price}
    block.covered = pyo.Constraint(block.demand)
    for item, near in reach.items():
        if not is_exactly(need[item], 0):
            block.covered[item] = pyo.quicksum(is_open[site] for site in near) >= need[item]
    block.cost = pyo.Expression(expr=pyo.quicksum(price[site] * is_open[site] for site in price))
    return block


def max_coverage(
    covers: Mapping[Any, Iterable[Hashable]],
    count: Amount,
    weight: Amounts | None = None,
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
    worth = _weights("weight", weight, reach)
    block = _site_block(reach, chain(*reach.values(), ids("sites", sites)), existing)
    _open_exactly(block, count)
    block.missed = pyo.Var(block.demand, bounds=(0, 1))
    block.covered = pyo.Constraint(block.demand)
    for item, near in reach.items():
        block.covered[item] = pyo.quicksum(block.open[site] for site in near) + block.missed[item] >= 1
    block.cost = pyo.Expression(expr=pyo.quicksum(worth[item] * block.missed[item] for item in reach))
    block.coverage = pyo.Expression(expr=sum(worth.values()) - block.cost)
    return block


def p_median(
    distance: Mapping[Any, Amounts] | Amounts,
    count: Amount,
    weight: Amounts | None = None,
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
        distance: For each item, the distance or time from each site that may serve it, in any one unit. Or one
            mapping by (item, site), such as a `Param` with two indices.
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
    rows = _distances(distance)
    worth = _weights("weight", weight, rows)
    pairs = {(item, site): far for item, row in rows.items() for site, far in row.items() if not is_exactly(far, inf)}
    if stranded := [item for item, row in rows.items() if not any((item, site) in pairs for site in row)]:
        raise InputError(f"No site reaches {some(stranded)}. Add sites to `distance`, or leave these items out.")
    block = _site_block(rows, chain(*rows.values(), ids("sites", sites)), existing)
    _open_exactly(block, count)
    block.pairs = id_set(pairs)
    block.serve = pyo.Var(block.pairs, bounds=(0, 1))
    block.served = pyo.Constraint(block.demand)
    block.only_open = pyo.Constraint(block.pairs)
    serve = dict(zip(pairs, block.serve.values(), strict=True))
    for item, row in rows.items():
        block.served[item] = pyo.quicksum(serve[item, site] for site in row if (item, site) in serve) == 1
    for (item, site), variable in serve.items():
        block.only_open[item, site] = variable <= block.open[site]
    block.cost = pyo.Expression(
        expr=pyo.quicksum(worth[item] * far * serve[item, site] for (item, site), far in pairs.items())
    )
    return block


def _site_block(items: Iterable[Hashable], sites: Iterable[Hashable], existing: Iterable[Hashable]) -> Block:
    """A block with the sets `demand` and `sites`, the binaries `open`, and the existing sites kept open."""
    kept = dict.fromkeys(ids("existing", existing))
    block = pyo.Block(concrete=True)
    block.demand = id_set(items)
    block.sites = id_set(dict.fromkeys(sites) | kept)
    block.open = pyo.Var(block.sites, domain=pyo.Binary)
    for site in kept:
        block.open[site].setlb(1)
    return block


def _open_exactly(block: Block, count: Amount) -> None:
    """Add the constraint `count`."""
    count = Quantity(least=1, whole=True).one("count", count)
    existing = sum(variable.lb for variable in block.open.values())
    if not existing <= pyo.value(count) <= len(block.sites):
        raise InputError(
            f"Cannot open {pyo.value(count)} sites: there are {len(block.sites)}, of which {existing} exist already. "
            "Change `count`."
        )
    block.count = pyo.Constraint(expr=pyo.quicksum(block.open.values()) == count)


def _weights(name: str, given: Amounts | None, keys: Collection[Hashable]) -> dict[Hashable, Amount]:
    """An amount of at least 0 for each key; 1 if none are given."""
    return dict.fromkeys(keys, 1) if given is None else WEIGHT.each(name, given, keys)


def _distinct_sites(covers: Mapping[Any, Iterable[Hashable]]) -> dict[Hashable, list[Hashable]]:
    return {item: list(dict.fromkeys(sites)) for item, sites in id_lists("covers", mapping("covers", covers)).items()}


def _distances(distance: Amounts) -> dict[Hashable, dict[Hashable, Amount]]:
    """By item and then by site, whether they are given so or by pair."""
    given = mapping("distance", distance)
    if any(map(is_mapping, given.values())) or not any(isinstance(key, tuple) for key in given):
        return {item: DISTANCE.each(f"distance[{item!r}]", row) for item, row in given.items()}
    rows: dict[Hashable, dict[Hashable, Amount]] = {}
    for (item, site), far in DISTANCE.each_pair("distance", given).items():
        rows.setdefault(item, {})[site] = far
    return rows
