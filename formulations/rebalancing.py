"""The transport model for rebalancing empty vehicles (Fiedler et al. 2022, section 2.2.1)."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping
from itertools import chain
from typing import Any, NamedTuple

import pyomo.environ as pyo

from fleetform.errors import InputError
from fleetform.formulations.algebra import (
    Amount,
    Amounts,
    Block,
    id_set,
    is_exactly,
    is_number,
    largest,
    most_flow,
    upper_bound,
)
from fleetform.formulations.arguments import DISTANCE, STOCK, require_one_spelling


def rebalancing(vehicles: Amounts, target: Amounts, cost: Amounts) -> Block:
    """Send spare vehicles to the stations below their targets, filling as much as can be filled.

    ```text
    min   sum_{s, t} cost[s, t] * move[s, t]                              (cost)
    s.t.  sum_t move[s, t] <= surplus[s]              for each source s   (spare)
          sum_s move[s, t] + short[t] = lack[t]       for each sink t     (wanted)
          sum_t short[t] <= least                                         (fill)
          move[s, t] >= 0 and whole, short[t] >= 0

    surplus[s] = max(vehicles[s] - target[s], 0)
    lack[t]    = max(target[t] - vehicles[t], 0)
    ```

    s and t are stations. A source can have a surplus, and a sink can lack vehicles. least is the least total shortfall
    possible, which comes from a maximum flow. Deactivate `fill` to weigh the shortfall in a model of your own.

    A stock or a target may be a parameter, or a linear expression of your variables. Whatever values these take, the
    block allows exactly the moves that it would allow for those numbers. The surplus and lack of such a station are
    whole variables, whose upper bounds S and L follow from the bounds that your variables have when the block is built:

    ```text
    surplus[s] - lack[s] = vehicles[s] - target[s]                        (balance)
    surplus[s] <= vehicles[s],  surplus[s] <= S[s] * gives[s]             (one_role)
    lack[s] <= target[s],       lack[s] <= L[s] * (1 - gives[s])          (one_role)
    ```

    No least is then known in advance, so `fill` asks for a minimum cut, which only a maximum flow has. The binary
    reached[s] marks the side of the cut that has the vehicles left over:

    ```text
    surplus[s] - sum_t move[s, t] <= S[s] * reached[s]    for each source s   (fill)
    short[t] <= L[t] * (1 - reached[t])                   for each sink t     (fill)
    reached[s] - reached[t] <= 1 - gives[s] + gives[t]    for each pair       (fill)
    move[s, t] <= S[s] * (1 + reached[s] - reached[t])    for each pair       (fill)
    ```

    Args:
        vehicles: The stock of each station. A station that only `target` names has 0.
        target: The stock that each station should have. A station that only `vehicles` names should have 0.
        cost: Of moving one vehicle, by (from, to), in any one unit. A pair that is absent or infinite cannot be driven.

    Returns:
        A Pyomo block with the components below, and no objective.

    Components:
        stations, sources, sinks: The sets of all stations, of those that can be above target, and of those that can be
            below target.
        pairs: The set of the (source, sink) pairs that can be driven.
        move[s, t]: Integer variable: the vehicles sent from s to t.
        short[t]: Variable: the vehicles that station t still lacks.
        spare[s], wanted[t], fill: The constraints.
        stock[s]: Expression: the vehicles of station s after the moves.
        shortfall: Expression: the sum of `short`.
        cost: Expression: the cost of the moves.
        varying: The set of the stations whose stock or target is not a number.
        surplus[s], lack[s], gives[s], balance[s], one_role: The variables and constraints of those stations.
        reached[s]: Binary variable of the cut. It is empty if no station varies.

    Raises:
        InputError: If a stock or a target is not a whole number of at least 0, is not linear or has no upper bound, or
            a cost is negative or not a number.

    Example:
        >>> import pyomo.environ as pyo
        >>> from fleetform import solve_model
        >>> from fleetform.formulations import rebalancing
        >>> m = pyo.ConcreteModel()
        >>> m.target = pyo.Var(["hill", "dale"], domain=pyo.Integers, bounds=(0, 4))
        >>> m.moves = rebalancing({"depot": 6}, m.target, {("depot", "hill"): 30, ("depot", "dale"): 10})
        >>> m.five_out = pyo.Constraint(expr=m.target["hill"] + m.target["dale"] == 5)
        >>> m.objective = pyo.Objective(expr=m.moves.cost)
        >>> round(solve_model(m).objective), round(m.target["dale"].value)
        (70, 4)
    """
    vehicles = STOCK.each("vehicles", vehicles)
    target = STOCK.each("target", target)
    cost = DISTANCE.each_pair("cost", cost)
    require_one_spelling(vehicles=vehicles, target=target, cost=chain.from_iterable(cost))
    stations = {name: _station(name, vehicles.get(name, 0), target.get(name, 0)) for name in [*vehicles, *target]}
    sources = {name: one.most_surplus for name, one in stations.items() if not is_exactly(one.most_surplus, 0)}
    sinks = {name: one.most_lack for name, one in stations.items() if not is_exactly(one.most_lack, 0)}
    drivable = [pair for pair, price in cost.items() if not is_exactly(price, math.inf)]
    pairs = [(source, sink) for source, sink in drivable if source in sources and sink in sinks and source != sink]

    block = pyo.Block(concrete=True)
    block.stations = id_set(stations)
    block.pairs = id_set(pairs)
    block.sources = id_set(sources)
    block.sinks = id_set(sinks)
    block.move = pyo.Var(block.pairs, domain=pyo.NonNegativeIntegers)
    block.short = pyo.Var(block.sinks, bounds=(0, None))
    _add_roles(block, {name: station for name, station in stations.items() if station.varies})
    leaving, arriving = defaultdict(list), defaultdict(list)
    for (source, sink), variable in zip(pairs, block.move.values(), strict=True):
        variable.setub(sources[source] if block.varying else min(sources[source], sinks[sink]))
        leaving[source].append(variable)
        arriving[sink].append(variable)

    block.spare = pyo.Constraint(block.sources)
    block.wanted = pyo.Constraint(block.sinks)
    block.stock = pyo.Expression(block.stations)
    left_over = {}
    for name, station in stations.items():
        sent = pyo.quicksum(leaving[name])
        received = pyo.quicksum(arriving[name])
        surplus = block.surplus[name] if station.varies else station.most_surplus
        lack = block.lack[name] if station.varies else station.most_lack
        block.stock[name] = station.vehicles + received - sent
        left_over[name] = surplus - sent
        if leaving[name]:
            block.spare[name] = sent <= surplus
        if name in sinks:
            block.wanted[name] = received + block.short[name] == lack
    block.shortfall = pyo.Expression(expr=pyo.quicksum(block.short.values()))
    block.reached = pyo.Var(block.stations, domain=pyo.Binary, dense=False)
    if block.varying:
        _fill_by_cut(block, sources, sinks, pairs, left_over)
    else:
        least = sum(sinks.values()) - most_flow(sources, sinks, pairs)
        block.fill = pyo.Constraint(expr=block.shortfall <= least if sinks else pyo.Constraint.Skip)
    block.cost = pyo.Expression(expr=pyo.quicksum(cost[pair] * block.move[pair] for pair in pairs))
    return block


class _Station(NamedTuple):
    """Unless it varies, a station's surplus and lack are the most that they can be."""

    vehicles: Amount
    target: Amount
    most_surplus: Amount
    most_lack: Amount

    @property
    def varies(self) -> bool:
        return not (is_number(self.vehicles) and is_number(self.target))


def _station(name: Hashable, vehicles: Amount, target: Amount) -> _Station:
    fewest_vehicles, most_vehicles = _limits(f"vehicles[{name!r}]", vehicles)
    least_target, most_target = _limits(f"target[{name!r}]", target)
    most_surplus = largest([most_vehicles - least_target, 0])
    most_lack = largest([most_target - fewest_vehicles, 0])
    return _Station(vehicles, target, most_surplus, most_lack)


def _limits(name: str, amount: Amount) -> tuple[int, Amount]:
    if is_number(amount):
        return int(amount), int(amount)
    most = upper_bound(amount)
    if most is None:
        raise InputError(f"{name} needs an upper bound, but {amount} has none. Give its variables bounds.")
    return 0, most


def _add_roles(block: Block, varying: Mapping[Hashable, _Station]) -> None:
    """A station that both sent and received would pass vehicles on, which one with plain numbers cannot."""
    block.varying = id_set(varying)
    block.surplus = pyo.Var(block.varying, domain=pyo.NonNegativeIntegers)
    block.lack = pyo.Var(block.varying, domain=pyo.NonNegativeIntegers)
    block.gives = pyo.Var(block.varying, domain=pyo.Binary)
    block.balance = pyo.Constraint(block.varying)
    block.one_role = pyo.ConstraintList()
    for name, station in varying.items():
        surplus = block.surplus[name]
        lack = block.lack[name]
        block.balance[name] = surplus - lack == station.vehicles - station.target
        block.one_role.add(surplus <= station.vehicles)
        block.one_role.add(surplus <= station.most_surplus * block.gives[name])
        block.one_role.add(lack <= station.target)
        block.one_role.add(lack <= station.most_lack * (1 - block.gives[name]))


def _fill_by_cut(
    block: Block,
    sources: Mapping[Hashable, Amount],
    sinks: Mapping[Hashable, Amount],
    pairs: list[tuple[Hashable, Hashable]],
    left_over: Mapping[Hashable, Any],
) -> None:
    """No augmenting path leads from a vehicle that is left over to a station that is short."""
    reached = block.reached
    gives = {name: block.gives[name] if name in block.varying else int(name in sources) for name in left_over}
    block.fill = pyo.ConstraintList()
    for source, most in sources.items():
        block.fill.add(left_over[source] <= most * reached[source])
    for sink, most in sinks.items():
        block.fill.add(block.short[sink] <= most * (1 - reached[sink]))
    for source, sink in pairs:
        block.fill.add(reached[source] - reached[sink] <= 1 - gives[source] + gives[sink])
        block.fill.add(block.move[source, sink] <= sources[source] * (1 + reached[source] - reached[sink]))
