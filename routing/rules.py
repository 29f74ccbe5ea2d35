"""Refuses what a method cannot keep, or an instance cannot give."""

import numpy as np

from fleetform.errors import InputError, some
from fleetform.instances.instance import Instance
from fleetform.network.graph import Network


def refuse_static_rules(instance: Instance, what: str) -> None:
    """Some rules need the whole route to be known before it starts."""
    rules = {
        "earliest_dropoff": ~np.isnan(instance.internal.requests["earliest_dropoff"]),
        "service_time": instance.internal.requests["service_time"] > 0,
        "max_duration": ~np.isnan(instance.internal.vehicles["max_duration"]),
        "serve_all": instance.service.serve_all,
    }
    if used := [name for name, where in rules.items() if np.any(where)]:
        raise InputError(f"{what} cannot keep {some(used)}. Remove these from the instance, or use solve.")


def require_lengths(network: Network, objective: str) -> None:
    if objective == "distance" and not network.internal.has_lengths:
        raise InputError("The network has no lengths, so there is no distance to minimise. Leave out --objective.")
