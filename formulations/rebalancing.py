"""The transport model for rebalancing empty vehicles (Fiedler et al. 2022, section 2.2.1)."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo

from fleetform.errors import InputError, require_number, some
from fleetform.formulations.algebra import Block, id_set, most_flow


def rebalancing(vehicles: Mapping[Any, int], target: Mapping[Any, int], cost: Mapping[tuple[Any, Any], float]) -> Block:
    """Send spare vehicles to the stations below their targets, filling as much as can be filled.

    ```text
    min   sum_{s, t} cost[s, t] * move[s, t]                                                  (cost)
    s.t.  sum_t move[s, t] <= vehicles[s] - target[s]               for each s above target   (spare)
          sum_s move[s, t] + short[t] = target[t] - vehicles[t]     for each t below target   (wanted)
          sum_t short[t] <= least                                                             (fill)
          move[s, t] >= 0 and whole, short[t] >= 0
    ```

    s and t are stations. least is the least total shortfall possible, which comes from a maximum flow. Deactivate
    `fill` to weigh the shortfall in a model of your own.

    Args:
        vehicles: The stock of each station. A station that only `target` names has 0.
        target: The stock that each station should have. A station that only `vehicles` names should have 0.
        cost: Of moving one vehicle, by (from, to), in any one unit. A pair that is absent or infinite cannot be driven.

    Returns:
        A Pyomo block with the components below, and no objective.

    Components:
        stations, sources, sinks: The sets of all stations, of those above target, and of those below target.
        pairs: The set of the (source, sink) pairs that can be driven.
        move[s, t]: Integer variable: the vehicles sent from s to t.
        short[t]: Variable: the vehicles that station t still lacks.
        spare[s], wanted[t], fill: The constraints.
        stock[s]: Expression: the vehicles of station s after the moves.
        shortfall: Expression: the sum of `short`.
        cost: Expression: the cost of the moves.

    Raises:
        InputError: If a stock or a target is not a whole number of at least 0, or a cost is negative or not a number.
    """
    stations = dict.fromkeys([*vehicles, *target])
    for name, numbers in (("vehicles", vehicles), ("target", target)):
        for station, number in numbers.items():
            require_number(f'The {name} of "{station}"', number, whole=True)
    if bad := [pair for pair, price in cost.items() if not price >= 0]:
        raise InputError(f"The cost of {some(bad)} is negative or not a number.")
    excess = {station: int(vehicles.get(station, 0)) - int(target.get(station, 0)) for station in stations}
    spare = {station: number for station, number in excess.items() if number > 0}
    wanted = {station: -number for station, number in excess.items() if number < 0}
    drivable = [pair for pair, price in cost.items() if price < math.inf]
    pairs = [(source, sink) for source, sink in drivable if source in spare and sink in wanted]

    block = pyo.Block(concrete=True)
    block.stations = id_set(stations)
    block.pairs = id_set(pairs)
    block.sources = id_set(spare)
    block.sinks = id_set(wanted)
    block.move = pyo.Var(block.pairs, domain=pyo.NonNegativeIntegers)
    block.short = pyo.Var(block.sinks, bounds=(0, None))
    moves = defaultdict(list)
    for (source, sink), variable in zip(pairs, block.move.values(), strict=True):
        variable.setub(min(spare[source], wanted[sink]))
        moves[source].append(variable)
        moves[sink].append(variable)
    block.spare = pyo.Constraint(block.sources)
    block.wanted = pyo.Constraint(block.sinks)
    block.stock = pyo.Expression(block.stations)
    for station in stations:
        moved = pyo.quicksum(moves[station])
        block.stock[station] = vehicles.get(station, 0) + (moved if station in wanted else -moved)
        if station in wanted:
            block.wanted[station] = moved + block.short[station] == wanted[station]
        elif moves[station]:
            block.spare[station] = moved <= spare[station]
    block.shortfall = pyo.Expression(expr=pyo.quicksum(block.short.values()))
    least = sum(wanted.values()) - most_flow(spare, wanted, pairs)
    block.fill = pyo.Constraint(expr=block.shortfall <= least if wanted else pyo.Constraint.Skip)
    block.cost = pyo.Expression(expr=pyo.quicksum(cost[pair] * block.move[pair] for pair in pairs))
    return block
