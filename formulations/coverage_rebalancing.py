"""Moves idle vehicles so that they cover the demand expected, after Pouls, Meyer and Ahuja (2020)."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import pyomo.environ as pyo

from fleetform.formulations.algebra import Amount, Amounts, Block, id_set, is_exactly, variables_in
from fleetform.formulations.arguments import (
    DISTANCE,
    STOCK,
    WEIGHT,
    Quantity,
    listed,
    mapping,
    pair,
    require_one_spelling,
)


def coverage_rebalancing(
    idle: Amounts,
    demand: Mapping[Any, Sequence[tuple[Amount, Amount]]],
    cost: Amounts,
    *,
    reach: Amounts | None = None,
    arriving: Amounts | None = None,
) -> Block:
    """Move idle vehicles between zones, wherever the demand that they then cover is worth the drive.

    ```text
    min   sum cost[s, t] * move[s, t] + sum reach[s, z] * cover[s, z] + sum worth[z, k] * uncovered[z, k]   (cost)
    s.t.  parked[s] = idle[s] + sum_r move[r, s] - sum_t move[s, t] >= 0       for each zone s   (spare)
          sum_z cover[s, z] <= parked[s] + arriving[s]                         for each zone s   (supply)
          sum_s cover[s, z] + sum_k uncovered[z, k] = sum_k vehicles[z, k]     for each zone z   (covered)
          move[s, t] >= 0 and whole, cover[s, z] >= 0, 0 <= uncovered[z, k] <= vehicles[z, k]
    ```

    r, s, t and z are zones, and k is a tier of a zone's demand. A vehicle may make several moves in a row, so `cost`
    needs only the pairs of neighbours. With whole numbers of vehicles this is a minimum-cost flow, which the LP solves.
    Every number may be a parameter, and those in `idle` and `arriving` may be linear expressions of your variables.

    Args:
        idle: The vehicles in each zone that may move.
        demand: By zone, its tiers as (vehicles, worth) pairs: so many vehicles are wanted, and each that is lacking
            costs its worth. An uncertain demand has a few tiers, of which the likeliest is worth most.
        cost: Of moving one vehicle, by (from, to), in the unit of the worths. A pair that is absent or infinite cannot
            be driven.
        reach: By (zone, other zone), what it costs if a vehicle in the first covers the second. A pair that is absent
            or infinite is too far apart. A vehicle covers its own zone for nothing, unless that pair is given.
        arriving: The vehicles that will be in each zone anyway, and cannot be moved.

    Returns:
        A Pyomo block with the components below, and no objective.

    Components:
        zones, pairs, links, tiers: The sets of all zones, of the pairs that can be driven, of those that can cover,
            and of the (zone, k) tiers, with k from 0.
        move[s, t]: Integer variable: the vehicles sent from s to t.
        cover[s, z]: Variable: the vehicles in s that count for z.
        uncovered[z, k]: Variable: the vehicles that the tier lacks.
        spare[s], supply[s], covered[z]: The constraints.
        parked[s]: Expression: the idle vehicles in s after the moves.
        driving: Expression: the cost of the moves.
        cost: Expression: that, the cost of covering, and the worth of what is uncovered.

    Raises:
        InputError: If a number is negative or not a number, idle vehicles are not whole, or a tier is not a pair.

    Example:
        >>> import pyomo.environ as pyo
        >>> from fleetform import solve_model
        >>> from fleetform.formulations import coverage_rebalancing
        >>> model = pyo.ConcreteModel()
        >>> model.fleet = coverage_rebalancing({"depot": 5}, {"town": [(2, 900), (3, 100)]}, {("depot", "town"): 300})
        >>> model.objective = pyo.Objective(expr=model.fleet.cost)
        >>> solve_model(model).objective, round(model.fleet.move["depot", "town"].value)
        (900.0, 2)
    """
    idle = STOCK.each("idle", idle)
    demand = {zone: _tiers(f"demand[{zone!r}]", own) for zone, own in mapping("demand", demand).items()}
    cost = DISTANCE.each_pair("cost", cost)
    reach = {} if reach is None else DISTANCE.each_pair("reach", reach)
    arriving = {} if arriving is None else Quantity(variables=True).each("arriving", arriving)
    ends_of = chain.from_iterable
    require_one_spelling(idle=idle, demand=demand, cost=ends_of(cost), reach=ends_of(reach), arriving=arriving)
    prices = {(zone, zone): 0.0 for zone in demand} | reach
    pairs = [ends for ends, price in cost.items() if not is_exactly(price, math.inf) and ends[0] != ends[1]]
    links = [ends for ends, price in prices.items() if not is_exactly(price, math.inf) and demand.get(ends[1])]
    tiers = {(zone, number): tier for zone, own in demand.items() for number, tier in enumerate(own)}
    fleet = sum(idle.values())

    block = pyo.Block(concrete=True)
    block.zones = id_set(dict.fromkeys([*idle, *demand, *arriving, *(zone for ends in pairs + links for zone in ends)]))
    block.pairs = id_set(pairs)
    block.links = id_set(links)
    block.tiers = id_set(tiers)
    block.move = pyo.Var(
        block.pairs, domain=pyo.NonNegativeIntegers, bounds=(0, None if variables_in(fleet) else fleet)
    )
    block.cover = pyo.Var(block.links, bounds=(0, None))
    block.uncovered = pyo.Var(block.tiers, bounds=(0, None))

    moves_in, moves_out, given, received = (defaultdict[Any, list[Any]](list) for _ in range(4))
    for (source, target), variable in zip(pairs, block.move.values(), strict=True):
        moves_out[source].append(variable)
        moves_in[target].append(variable)
    for (source, target), variable in zip(links, block.cover.values(), strict=True):
        given[source].append(variable)
        received[target].append(variable)
    for ((zone, _), (vehicles, _)), variable in zip(tiers.items(), block.uncovered.values(), strict=True):
        variable.setub(vehicles)
        received[zone].append(variable)

    block.parked = pyo.Expression(block.zones)
    block.spare = pyo.Constraint(block.zones)
    block.supply = pyo.Constraint(block.zones)
    block.covered = pyo.Constraint(block.zones)
    for zone in block.zones:
        block.parked[zone] = idle.get(zone, 0) + pyo.quicksum(moves_in[zone]) - pyo.quicksum(moves_out[zone])
        if moves_out[zone]:
            block.spare[zone] = block.parked[zone] >= 0
        if given[zone]:
            block.supply[zone] = pyo.quicksum(given[zone]) <= block.parked[zone] + arriving.get(zone, 0)
        if received[zone]:
            block.covered[zone] = pyo.quicksum(received[zone]) == sum(vehicles for vehicles, _ in demand[zone])
    block.driving = pyo.Expression(expr=_total([cost[ends] for ends in pairs], block.move))
    covering = _total([prices[link] for link in links], block.cover)
    lacking = _total([worth for _, worth in tiers.values()], block.uncovered)
    block.cost = pyo.Expression(expr=block.driving + covering + lacking)
    return block


def _total(prices: list[Amount], variables: Any) -> Any:
    return pyo.quicksum(price * variable for price, variable in zip(prices, variables.values(), strict=True))


def _tiers(name: str, given: object) -> list[tuple[Amount, Amount]]:
    tiers = []
    for number, tier in enumerate(listed(name, given, "a list of (vehicles, worth) pairs, such as [(2, 900)]")):
        place = f"{name}[{number}]"
        vehicles, worth = pair(place, tier, "a pair (vehicles, worth)")
        tiers.append((WEIGHT.one(f"The vehicles of {place}", vehicles), WEIGHT.one(f"The worth of {place}", worth)))
    return tiers
