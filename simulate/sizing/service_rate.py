"""The smallest fleet that serves a given share of the requests, found by simulating."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fleetform.errors import InputError
from fleetform.instances.instance import Instance
from fleetform.progress import step
from fleetform.simulate.run import simulate

_log = logging.getLogger("fleetform.size")


def size_for_service_rate(
    instance: Instance, rate: float, settings: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """Double the fleet until it suffices, then bisect."""
    if settings["dispatch"] == "private":
        raise InputError("Private cars are no fleet to size. Choose another dispatcher.")
    nodes, requests = instance.internal.vehicles["node"], len(instance.internal.requests)
    if not len(nodes):
        raise InputError("The instance has no vehicles. Give it at least one, as the pattern for the fleet.")
    if len(set(nodes)) > 1 and (np.diff(nodes) == 0).mean() > 0.5:
        _log.warning("The vehicles are listed place by place, so a smaller fleet leaves places out. Shuffle them.")
    served: dict[int, int] = {0: 0}

    def enough(size: int) -> bool:
        nonlocal requests
        if size not in served:
            summary = simulate(instance.override(vehicles=size), **settings).summary
            # A warm-up leaves some of the requests out of both numbers.
            served[size], requests = summary["served"], summary["requests"]
            step(f"{size:,} vehicles serve {100 * served[size] / max(requests, 1):.2f}%")
        return served[size] >= rate * requests - 1e-9

    low, high = 0, 0 if enough(0) else len(nodes)
    # Once twice the vehicles serve no more, the rate is out of reach.
    while not enough(high) and (not low or served[high] > served[low]):
        low, high = high, 2 * high
    reached = enough(high)
    while reached and high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)

    trials = pd.DataFrame(
        [(size, count, enough(size)) for size, count in served.items() if size],
        columns=["vehicles", "served", "enough"],
    )
    figures: dict[str, Any] = {
        "status": "feasible" if reached else "unknown",
        "vehicles": high if reached else None,
        "requests": requests,
        "served": served[high],
        "service_rate": served[high] / requests if requests else None,
        "simulations": len(trials),
    }
    if not reached:
        figures["message"] = (
            f"{high:,} vehicles serve no more than {low:,} do. Relax the limits, rebalance, or lower the rate."
        )
        return figures, {"trials": trials}
    sized = instance.override(vehicles=high)
    breaks = {"breaks": sized.breaks} if len(sized.internal.breaks) else {}
    return figures, {"vehicles": sized.vehicles, "trials": trials, **breaks}
