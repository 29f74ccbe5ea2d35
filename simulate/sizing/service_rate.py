"""The smallest fleet that serves a given share of the requests, found by simulating."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fleetform.errors import InputError
from fleetform.instances.instance import Instance
from fleetform.progress import step
from fleetform.simulate.run import simulate
from fleetform.solutions.text.captions import TOPICS

_log = logging.getLogger("fleetform.size")

# Of the simulation with the fleet that is found.
_PASSED_ON = ("vehicle_km", "drive_seconds", "mean_wait", "mean_delay", "mean_walk", "mean_journey", *TOPICS["Money"])


class Sizing:
    """Doubles the fleet until it suffices, and then bisects. `vehicles` is None if the rate is out of reach."""

    def __init__(self, instance: Instance, rate: float, settings: Mapping[str, Any]) -> None:
        if settings["dispatch"] == "private":
            raise InputError("Private cars are no fleet to size. Choose another dispatcher.")
        if not len(instance.internal.vehicles):
            raise InputError("The instance has no vehicles. Give it at least one, as the pattern for the fleet.")
        self.rate = rate
        self.summaries: dict[int, Mapping[str, Any]] = {}  # by the size of the fleet
        self.instance = instance
        self._settings = settings
        rule = settings.get("rebalance", "none")
        self.rule = rule if isinstance(rule, str) else "custom"
        self._unusable = len(instance.internal.unusable)
        self._requests = len(instance.internal.requests) + self._unusable

        low, high = 0, 0 if self._is_enough(0) else len(instance.internal.vehicles)
        # Once twice the vehicles serve no more, the rate is out of reach.
        while not self._is_enough(high) and (not low or self._served(high) > self._served(low)):
            low, high = high, 2 * high
        is_reached = self._is_enough(high)
        while is_reached and high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if self._is_enough(middle) else (middle, high)
        self.vehicles = high if is_reached else None
        self._last_sizes = (low, high)

    def _served(self, size: int) -> int:
        if size and size not in self.summaries:
            summary = simulate(self.instance.override(vehicles=size), **self._settings).summary
            self.summaries[size] = summary
            # A warm-up leaves some of the requests out of both numbers.
            self._requests = summary["requests"]
            self._unusable = summary.get("unusable", 0)
            share = summary["served"] / max(self._requests, 1)
            step(f"{size:,} vehicles serve {share:.2%} with --rebalance {self.rule}")
        return int(self.summaries[size]["served"]) if size else 0

    def _is_enough(self, size: int) -> bool:
        return self._served(size) >= self.rate * self._requests - 1e-9

    @property
    def best_share(self) -> float:
        return float(max(map(self._served, self.summaries), default=0) / max(self._requests, 1))

    def with_twice_the_limits(self) -> "Sizing | None":
        """Size the fleet for twice the wait and the delay. None if the service limits neither."""
        limits = {name: getattr(self.instance.service, name) for name in ("max_wait", "max_delay")}
        looser = {name: 2 * seconds for name, seconds in limits.items() if seconds}
        return Sizing(self.instance.override(**looser), self.rate, self._settings) if looser else None

    def outcome(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        """The figures and tables of a result."""
        low, high = self._last_sizes
        nodes = self.instance.internal.vehicles["node"]
        if len(set(nodes)) > 1 and (np.diff(nodes) == 0).mean() > 0.5:
            _log.warning("The vehicles are listed place by place, so a smaller fleet leaves places out. Shuffle them.")
        rows = [(size, self._served(size), self._is_enough(size)) for size in self.summaries]
        trials = pd.DataFrame(rows, columns=["vehicles", "served", "enough"])
        figures: dict[str, Any] = {
            "status": "unknown" if self.vehicles is None else "feasible",
            "vehicles": self.vehicles,
            "requests": self._requests,
            "served": self._served(high),
            "service_rate": self._served(high) / self._requests if self._requests else None,
            "simulations": len(trials),
        }
        if self._unusable:
            figures["unusable"] = self._unusable
        if self.vehicles is None:
            figures["message"] = (
                f"{high:,} vehicles serve no more than {low:,} do. Relax the limits, rebalance, or lower the rate."
            )
            return figures, {"trials": trials}
        figures |= {key: value for key, value in self.summaries.get(high, {}).items() if key in _PASSED_ON}
        sized = self.instance.override(vehicles=high)
        breaks = {"breaks": sized.breaks} if len(sized.internal.breaks) else {}
        return figures, {"vehicles": sized.vehicles, "trials": trials, **breaks}


def curves(searches: Sequence[Sizing]) -> pd.DataFrame:
    columns = ["rebalance", "vehicles", "service_rate", "mean_wait", "total_cost"]
    rows = [
        (search.rule, size, summary["service_rate"], summary["mean_wait"], summary.get("total_cost"))
        for search in searches
        for size, summary in sorted(search.summaries.items())
    ]
    return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(columns[2:], float))
