"""What figures and settings are called for a reader, with their units and digits."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeGuard

from fleetform.units import duration_text

_MOST_LISTED = 12


class Caption(NamedTuple):
    """The unit "%" marks a share, which is shown times 100."""

    title: str
    unit: str = ""
    digits: int | None = None

    def __str__(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title

    @property
    def scale(self) -> int:
        return 100 if self.unit == "%" else 1

    def spoken(self, value: Any) -> str:
        """With the unit, and seconds as hours and minutes."""
        if self.unit == "s" and is_number(value):
            return duration_text(value)
        return self.text(value) + (self.unit if self.unit in ("", "%") else f" {self.unit}")

    def text(self, value: Any) -> str:
        """Without the unit."""
        if isinstance(value, Mapping):
            return ", ".join(f"{name}: {Caption('').text(item)}" for name, item in value.items())
        if isinstance(value, list):
            shown = [
                f"({self.text(item)})" if isinstance(item, Mapping) else str(item) for item in value[:_MOST_LISTED]
            ]
            return ", ".join(shown) + (f" and {len(value) - len(shown):,} more" if len(value) > len(shown) else "")
        value = math.inf if value == "inf" else value
        if value is None or isinstance(value, bool | str):
            return "" if value is None else {"True": "yes", "False": "no"}.get(repr(value), str(value))
        if not math.isfinite(value):
            return "" if math.isnan(value) else "none"
        if self.digits is None:
            shown_value = value * self.scale
            return f"{shown_value:.3g}" if abs(shown_value) < 1 else f"{shown_value:,.3f}".rstrip("0").rstrip(".")
        digits = self.digits + (self.digits == 0 and abs(value) < 100 and value % 1 != 0 and self.unit != "%")
        text = f"{value * self.scale:,.{digits}f}"
        # A share that is nearly all must not read as all.
        return f">{100 - 10**-digits:.{digits}f}" if self.unit == "%" and value < 1 and float(text) == 100 else text


# By topic, in the order shown.
TOPICS = {
    "Requests": {
        "requests": Caption("Requests"),
        "served": Caption("Served"),
        "served_bound": Caption("Most that could be served"),
        "rejected": Caption("Rejected"),
        "unusable": Caption("Unusable, among the rejected"),
        "service_rate": Caption("Service rate", "%", 1),
        "rejection_rate": Caption("Rejection rate", "%", 1),
        "response_ratio": Caption("Accepted", "%", 1),
        "completion_ratio": Caption("Delivered by the last request", "%", 1),
        "late": Caption("Late"),
    },
    "Riders": {
        "mean_wait": Caption("Mean wait", "s", 0),
        "p95_wait": Caption("95th-percentile wait", "s", 0),
        "sd_wait": Caption("Spread of waits", "s", 0),
        "mean_ride": Caption("Mean ride", "s", 0),
        "sd_ride": Caption("Spread of rides", "s", 0),
        "mean_walk": Caption("Mean walk", "s", 0),
        "mean_journey": Caption("Mean journey", "s", 0),
        "mean_delay": Caption("Mean delay", "s", 0),
        "mean_in_car_delay": Caption("Mean delay in the vehicle", "s", 0),
        "mean_ride_km": Caption("Mean ride", "km", 2),
        "mean_direct_km": Caption("Mean direct trip", "km", 2),
        "mean_detour_km": Caption("Mean detour", "km", 2),
        "shared_share": Caption("Shared rides", "%", 1),
    },
    "Fleet": {
        "vehicles": Caption("Vehicles"),
        "vehicles_used": Caption("Vehicles used", "", 0),
        "vehicles_bound": Caption("Fewest vehicles possible", "", 0),
        "duty_hours": Caption("On duty", "h", 1),
        "drive_seconds": Caption("Driving", "s", 0),
        "vehicle_km": Caption("Distance", "km", 0),
        "empty_km": Caption("Empty distance", "km", 0),
        "return_km": Caption("Returning", "km", 0),
        "rebalancing_km": Caption("Rebalancing", "km", 0),
        "empty_share": Caption("Empty share", "%", 1),
        "km_per_served": Caption("Distance per request", "km", 2),
        "km_per_vehicle": Caption("Distance per vehicle", "km", 1),
    },
    "Money": {
        "total_cost": Caption("Total cost", "", 2),
        "fixed_cost": Caption("Fixed cost", "", 2),
        "distance_cost": Caption("Cost of distance", "", 2),
        "time_cost": Caption("Cost of time", "", 2),
        "cost_per_rider": Caption("Cost per rider", "", 2),
        "penalties": Caption("Penalties", "", 2),
    },
    "Pooling": {
        "passenger_km": Caption("Passenger distance", "km", 0),
        "direct_km": Caption("Direct distance", "km", 0),
        "lambda": Caption("Driven over direct, λ", "", 2),
        "passenger_km_per_km": Caption("Passenger km per km", "", 2),
        "mean_occupancy": Caption("Mean occupancy", "people", 2),
    },
    "Roads": {
        "mean_density": Caption("Mean density", "vehicles/m", 4),
        "congested_links": Caption("Congested links", "", 0),
        "heavily_loaded_links": Caption("Heavily loaded links", "", 0),
        "mu": Caption("Congestion, μ", "", 3),
    },
    "Computing": {
        "batches": Caption("Batches"),
        "batches_optimal": Caption("Batches proved"),
        "max_gap": Caption("Largest gap", "%", 4),
        "solver_errors": Caption("Solver errors"),
        "max_active": Caption("Most active requests"),
        "largest_group": Caption("Largest group"),
        "groups": Caption("Vehicle-group pairs"),
        "mean_batch_seconds": Caption("Mean batch", "s", 3),
        "max_batch_seconds": Caption("Longest batch", "s", 3),
        "wall_seconds": Caption("Computed in", "s", 2),
    },
}
_OTHERS = {
    "gap": Caption("Gap", "%", 4),
    "root_bound": Caption("Bound before branching"),
    "proved_by": Caption("Proved by"),
    "nodes": Caption("Nodes of our own tree"),
    "model_objective": Caption("Objective of your model"),
    "model_bound": Caption("Bound of your model"),
    "model_gap": Caption("Gap of your model", "%", 4),
    "allowed_gap": Caption("Allowed gap", "%"),
    "gap_to_known": Caption("Above the known value", "%", 2),
    "count": Caption("Stations"),
    "radius": Caption("Radius", "s"),
    "covered_share": Caption("Demand covered", "%", 1),
    "mean_time": Caption("Mean time from a station", "s", 0),
    "max_time": Caption("Longest time from a station", "s", 0),
    "capacity": Caption("Seats"),
    "max_wait": Caption("Wait limit", "s"),
    "max_delay": Caption("Delay limit", "s"),
    "batch": Caption("Batch", "s"),
    "refresh": Caption("Refresh", "s"),
    "warm_up": Caption("Warm-up", "s"),
    "max_ride": Caption("Ride limit", "s"),
    "max_early": Caption("Earliness limit", "s"),
    "stop_time": Caption("Stop time", "s"),
    "time_limit": Caption("Time limit", "s"),
    "fleet_share": Caption("Share of the fleet", "%", 0),
    "generate.corner_share": Caption("Corner trips", "%", 0),
}
_CAPTIONS = {key: caption for topic in (*TOPICS.values(), _OTHERS) for key, caption in topic.items()}


# These are seconds of computing, whatever the instance's unit.
_ON_THE_WALL = {"time_limit", *TOPICS["Computing"]}


def caption(key: str, unit: str | None = None) -> Caption:
    """`unit` is that of the instance's times, where they are not seconds."""
    named = _CAPTIONS.get(key) or Caption(key.replace("_", " ").replace(".", " ").capitalize())
    return named._replace(unit=unit, digits=2) if unit and named.unit == "s" and key not in _ON_THE_WALL else named


def is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def own_unit(summary: Mapping[str, Any]) -> str | None:
    """That of a benchmark file's times, if the result is of one."""
    return (summary.get("settings") or {}).get("unit")


def is_headline(summary: Mapping[str, Any], key: str) -> bool:
    """Whether one of the main figures is worth showing. A service from door to door has no walk to speak of."""
    is_stated = summary.get(key) is not None and has_meaning(key, own_unit(summary))
    return is_stated and (key != "mean_walk" or summary[key] > 0)


def has_meaning(key: str, unit: str | None) -> bool:
    """Hours and kilometres are worked out from seconds and metres, which a file with its own unit does not have."""
    return not unit or caption(key).unit not in ("h", "km")
