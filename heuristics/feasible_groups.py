"""An instance's feasible groups as plain data, for a model of the user's own."""

import numpy as np

from fleetform.errors import InputError, require_optional
from fleetform.formulations import Group
from fleetform.formulations.group_assignment import InstanceGroups
from fleetform.heuristics.labelling.forward.cutoffs import Cutoffs
from fleetform.heuristics.labelling.forward.enumeration import list_groups
from fleetform.heuristics.presolve import presolve, require_triangle_inequality
from fleetform.instances import Instance
from fleetform.jit import Ints, thread_count
from fleetform.routing.actions import named_route
from fleetform.routing.build import build_problem
from fleetform.routing.handovers import refuse_handovers
from fleetform.routing.rules import require_route_costs
from fleetform.routing.terms import bundles_among

# Each becomes a Python object and a Pyomo variable.
_MOST_GROUPS = 2_000_000


def feasible_groups(instance: Instance, *, objective: str = "time", threads: int | None = None) -> list[Group]:
    """List every group that each vehicle can serve, with its cheapest route.

    The list is complete: the search has no cut-offs and no time limit.

    Args:
        instance: The requests, all known in advance, and the fleet.
        objective: What a route costs: "time" (seconds driven), "distance" (metres), "delay" (the riders' seconds) or
            "cost" (money).
        threads: Use at most so many. By default one for each CPU core, up to 8.

    Returns:
        The groups, vehicle by vehicle, for `fleetform.formulations.group_assignment`. A group's cost is that of the
        vehicle's whole route. A vehicle with riders on board, or with an end node to drive to, also has a group without
        requests. The list's attributes `requests` and `promised` have the ids of all waiting requests, and of those
        that the instance promises, and `together` has those that go together. `group_assignment` reads them. Pass them
        yourself if you make another list.

    Raises:
        InputError: If there are over 2 million groups, the riders on board cannot all be delivered, or the network
            breaks the triangle inequality.

    Example:
        >>> from fleetform.heuristics import feasible_groups
        >>> from fleetform.instances import generate_grid
        >>> groups = feasible_groups(generate_grid(size=4, requests=2, vehicles=1))
        >>> sorted(sorted(group.requests) for group in groups)
        [[0], [0, 1], [1]]
    """
    require_optional("threads", threads, least=1, whole=True)
    require_route_costs(objective)
    problem = build_problem(instance, objective)
    require_triangle_inequality(problem, "A complete list of groups")
    presolved = presolve(instance, problem)
    if presolved.fault:
        raise InputError(presolved.fault)
    refuse_handovers(instance, presolved.handovers, "A list of groups", "use embed or solve")
    cutoffs = Cutoffs(max_groups=_MOST_GROUPS)
    waiting = np.concatenate([presolved.routes.waiting(), presolved.requests])
    groups = list_groups(problem, presolved.routes, waiting, cutoffs, thread_count(threads))
    if groups.stopped_by or groups.classes.counts[groups.columns["vehicle_class"]].sum() > _MOST_GROUPS:
        raise InputError(
            f"There are too many groups to list (the most is {_MOST_GROUPS:,}). "
            "Tighten the limits, take fewer requests, or call solve, which keeps them in arrays."
        )
    ids = instance.internal.request_ids.values

    def fields_of(route: Ints, cost: float) -> tuple[tuple[object, ...], float, tuple[tuple[object, str], ...]]:
        steps = named_route(route, ids)
        return tuple(request for request, action in steps if action == "pickup"), float(cost), steps

    of_class = [
        [fields_of(groups.idle.route(kind), cost)] if cost or groups.idle.size[kind] else []
        for kind, cost in enumerate(groups.idle_cost)
    ]
    for column, (kind, cost) in enumerate(groups.columns[["vehicle_class", "cost"]].tolist()):
        of_class[kind].append(fields_of(groups.route(column), cost + groups.idle_cost[kind]))
    listed = (
        Group(vehicle, *fields)
        for vehicle, kind in zip(instance.internal.vehicle_ids.values, groups.classes.of_vehicle, strict=True)
        for fields in of_class[kind]
    )
    everyone = np.flatnonzero(instance.internal.requests["onboard"] < 0)
    together = [ids[everyone[bundle]].tolist() for bundle in bundles_among(problem.terms["bundle"][everyone])]
    return InstanceGroups(listed, ids[everyone], ids[presolved.routes.waiting()], together)
