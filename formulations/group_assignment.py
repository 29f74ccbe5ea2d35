"""Vehicle-group assignment (Fiedler et al. 2022, Problem 1; Alonso-Mora et al. 2017, Algorithm 1)."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from fleetform.errors import InputError, some
from fleetform.formulations.algebra import Amount, Amounts, Block, add_together, id_set, largest
from fleetform.formulations.arguments import COST, STOCK, id_lists, ids, listed, records, require_one_spelling, wrong


@dataclass(frozen=True, slots=True)
class Group:
    """Waiting requests that one vehicle can serve together, besides its riders on board.

    Attributes:
        vehicle: The vehicle's id.
        requests: The ids of the requests, each once. A group without requests gives the vehicle's cost when it takes
            nobody new, which is otherwise 0.
        cost: The cost of the vehicle's whole route if it serves the group, in any one unit: a finite number or a
            parameter.
        route: That route, as (request, "pickup" or "dropoff") pairs. It is for the reader, and the block ignores it.
    """

    vehicle: Hashable
    requests: Collection[Hashable]
    cost: Amount
    route: tuple[tuple[Hashable, str], ...] = ()


class InstanceGroups(list[Group]):
    """The groups of an instance, with its waiting `requests`, those that it has `promised`, and those `together`."""

    def __init__(
        self,
        groups: Iterable[Group],
        requests: Iterable[Hashable],
        promised: Iterable[Hashable],
        together: Iterable[Collection[Hashable]],
    ) -> None:
        super().__init__(groups)
        self.requests = list(requests)
        self.promised = list(promised)
        self.together = list(together)


def group_assignment(
    groups: Mapping[Hashable, Group] | Iterable[Group],
    *,
    requests: Iterable[Hashable] | None = None,
    promised: Iterable[Hashable] | None = None,
    counts: Amounts | None = None,
    together: Iterable[Collection[Hashable]] = (),
) -> Block:
    """Give each vehicle at most one group, and each request at most one vehicle.

    ```text
    min   sum_g cost[g] * assign[g] + sum_v idle_cost[v] * (count[v] - used[v])      (cost)
    s.t.  used[v] = sum_{g of v} assign[g] <= count[v]       for each vehicle v      (one_group)
          sum_{g with r} assign[g] + reject[r] = 1           for each request r      (one_vehicle)
          reject[r] = 0                                      for each promised r
          reject[r] = reject[s]                              for r and s together    (together)
          assign[g] binary, 0 <= reject[r] <= 1
    ```

    g runs over the groups that have requests, and cost[g] is `Group.cost`. idle_cost[v] is the least cost of vehicle
    v's groups without requests, or 0 if it has none. count[v] comes from `counts`. The least `cost` rejects every
    optional request, so put a price or a limit on `rejected`.

    Args:
        groups: By your own ids, or in a list, whose positions are then the ids. Their costs decide the objective:
            `fleetform.heuristics.feasible_groups` lists them by driving time, distance or delay.
        requests: The id of every request. By default those in the groups; for the list that `feasible_groups` returns,
            all the instance's waiting requests, so that one in no group counts as rejected.
        promised: The requests that must be served. By default all of `requests` if that is given, and otherwise all
            those in the groups. An empty list makes them optional, except that the list from `feasible_groups` always
            keeps the instance's own promises.
        counts: By vehicle id, how many identical vehicles it stands for; by default 1. A count may be a parameter, or a
            linear expression of your variables, such as the stock of a station.
        together: Lists of requests that are all served or all rejected, such as a trip and its return. The list from
            `feasible_groups` brings the instance's own.

    Returns:
        A Pyomo block with the components below, and no objective.

    Components:
        groups, vehicles, requests: The sets of ids.
        assign[g]: Binary variable: 1 if group g is served by its vehicle.
        reject[r]: Variable: 1 if request r is not served.
        one_group[v], one_vehicle[r], together: The constraints.
        used[v]: Expression: the number of groups that vehicle v takes.
        served, rejected: Expressions: the numbers of requests.
        cost: Expression: the cost of the plan.

    Raises:
        InputError: If a promised request is in no group, a group has a request twice or one that `requests` lacks, a
            cost is not finite, or a count is not a whole number.

    Example:
        >>> import pyomo.environ as pyo
        >>> from fleetform import solve_model
        >>> from fleetform.formulations import Group, group_assignment
        >>> groups = {
        ...     "ana alone": Group("van", ["ana"], cost=60),
        ...     "ben alone": Group("cab", ["ben"], cost=70),
        ...     "together": Group("van", ["ana", "ben"], cost=100),
        ... }
        >>> m = pyo.ConcreteModel()
        >>> m.plan = group_assignment(groups)
        >>> m.objective = pyo.Objective(expr=m.plan.cost)
        >>> solve_model(m).objective
        100.0
        >>> [g for g in m.plan.groups if m.plan.assign[g].value > 0.5]
        ['together']
    """
    by_id = records("groups", groups, Group, "vehicle")
    COST.fields("groups", by_id, "cost")
    requests_of = id_lists("groups", {name: group.requests for name, group in by_id.items()}, ".requests")
    counts = {} if counts is None else STOCK.each("counts", counts)
    if counts:
        require_one_spelling(groups=(group.vehicle for group in by_id.values()), counts=counts)

    block = pyo.Block(concrete=True)
    block.groups = id_set(name for name, own in requests_of.items() if own)
    block.assign = pyo.Var(block.groups, domain=pyo.Binary)
    if len(block.groups) < sum(map(bool, requests_of.values())):
        raise InputError("Pyomo flattens tuples, which makes some keys of `groups` the same. Use other ids.")
    variables = iter(block.assign.values())
    of_vehicle: dict[Hashable, list[Any]] = {vehicle: [] for vehicle in counts}
    with_request, costs, idle_costs = (defaultdict[Hashable, list[Any]](list) for _ in range(3))
    for (name, group), own in zip(by_id.items(), requests_of.values(), strict=True):
        if len(set(own)) < len(own):
            raise wrong(f"groups[{name!r}].requests", "a list of distinct requests", own)
        members = of_vehicle.setdefault(group.vehicle, [])
        if not own:
            idle_costs[group.vehicle].append(group.cost)
            continue
        chosen = next(variables)
        members.append(chosen)
        costs[group.vehicle].append(group.cost)
        for request in own:
            with_request[request].append(chosen)
    idle_cost = {vehicle: -largest([-cost for cost in idle]) for vehicle, idle in idle_costs.items()}

    everyone = dict.fromkeys(with_request if requests is None else ids("requests", requests))
    required = dict.fromkeys(everyone if promised is None else ids("promised", promised))
    parties = list(id_lists("together", dict(enumerate(listed("together", together, "a list of lists")))).values())
    if isinstance(groups, InstanceGroups):
        required |= dict.fromkeys(groups.promised)
        parties += groups.together
        if requests is None:
            everyone |= dict.fromkeys(groups.requests)
    if strangers := [request for request in with_request if request not in everyone]:
        raise InputError(f"The groups hold {some(strangers)}, which `requests` does not list.")
    # A request that is in no group and not listed is rejected, and so is its bundle.
    everyone |= dict.fromkeys(request for party in parties for request in party)
    if stranded := [request for request in required if request not in with_request]:
        raise InputError(f"No group holds {some(stranded)}, which must be served. Leave them out of `promised`.")

    block.vehicles = id_set(of_vehicle)
    block.requests = id_set(everyone)
    block.reject = pyo.Var(block.requests, bounds=(0, 1))
    block.used = pyo.Expression(block.vehicles)
    block.one_group = pyo.Constraint(block.vehicles)
    block.one_vehicle = pyo.Constraint(block.requests)
    for vehicle, members in of_vehicle.items():
        block.used[vehicle] = pyo.quicksum(members)
        if members:
            block.one_group[vehicle] = block.used[vehicle] <= counts.get(vehicle, 1)
    for request in everyone:
        block.one_vehicle[request] = pyo.quicksum([block.reject[request], *with_request[request]]) == 1
    for request in required:
        block.reject[request].setub(0)
    add_together(block, parties)

    block.rejected = pyo.Expression(expr=pyo.quicksum(block.reject.values()))
    block.served = pyo.Expression(expr=len(everyone) - block.rejected)
    all_idle = pyo.quicksum(cost * counts.get(vehicle, 1) for vehicle, cost in idle_cost.items())
    added = pyo.quicksum(
        (cost - idle_cost.get(vehicle, 0)) * chosen
        for vehicle, members in of_vehicle.items()
        for cost, chosen in zip(costs[vehicle], members, strict=True)
    )
    block.cost = pyo.Expression(expr=all_idle + added)
    return block
