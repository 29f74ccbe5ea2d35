"""Refuses what a method cannot keep, or an instance cannot give."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from fleetform.errors import InputError, some
from fleetform.instances.columns import COSTS
from fleetform.instances.instance import Instance
from fleetform.network.graph import Network

SERVICE_TIMES = ("service_time", "pickup_service", "dropoff_service")
# These shape a stop or a shift in ways that a vehicle on an itinerary of links does not follow.
TIMED_RULES = ("earliest_dropoff", "arrive_by", *SERVICE_TIMES, "max_duration", "breaks")
# These make one request's rejection differ from another's.
TERMS_RULES = ("together", "reject_penalty")


def rules_in(instance: Instance, rules: Iterable[str]) -> list[str]:
    """Those of these rules, by the names of their columns, that the instance uses."""
    arrays = instance.internal
    others: dict[str, Any] = {
        "breaks": len(arrays.binding_breaks()) > 0,
        "together": arrays.together >= 0,
        "serve_all": instance.service.serve_all,
    }

    def is_used(rule: str) -> bool:
        if rule in others:
            return bool(np.any(others[rule]))
        cells = arrays.vehicles[rule] if rule in (arrays.vehicles.dtype.names or ()) else arrays.requests[rule]
        return bool(np.any(cells > 0 if rule in SERVICE_TIMES else ~np.isnan(cells)))

    return list(filter(is_used, rules))


def refuse_rules(instance: Instance, rules: Iterable[str], what: str, instead: str) -> None:
    if used := rules_in(instance, rules):
        raise InputError(f"{what} cannot keep {some(used)}. Remove these from the instance, or {instead}.")


def has_costs(instance: Instance) -> bool:
    return bool(rules_in(instance, COSTS))


def require_lengths(network: Network, objective: str) -> None:
    if objective == "distance" and not network.internal.has_lengths:
        raise InputError("The network has no lengths, so there is no distance to minimise. Leave out --objective.")


def require_measurable(instance: Instance, objective: str) -> None:
    """Refuse an objective under which every plan would be as good as any other, or part of the cost is unknown."""
    require_lengths(instance.network, objective)
    fleet = instance.internal.vehicles
    if objective == "cost" and len(fleet) and not has_costs(instance):
        raise InputError(f"The vehicles have none of the columns {some(COSTS)}, so there is no cost to minimise.")
    if objective == "cost" and (fleet["cost_per_km"] > 0).any() and not instance.network.internal.has_lengths:
        raise InputError("The network has no lengths, so cost_per_km cannot be counted. Remove that column.")


def require_penalties_fit(instance: Instance, objective: str, reject_penalty: float | None) -> None:
    if reject_penalty is None and not rules_in(instance, ["reject_penalty"]):
        return
    penalty = "--reject-penalty" if reject_penalty is not None else "the column reject_penalty"
    if instance.service.serve_all:
        raise InputError(f"Every request of this instance must be served. Leave out {penalty}.")
    if objective == "vehicles":
        raise InputError(
            f'The objective "vehicles" has no unit for a penalty. Leave out {penalty}, or give the vehicles a '
            "fixed_cost and use --objective cost."
        )


def require_route_costs(objective: str) -> None:
    """Refuse the objective "vehicles": a block has the cost of each route, and no second aim."""
    if objective == "vehicles":
        raise InputError('A block has one cost. Use "time", and put the vehicles that are used into your objective.')
