"""What figures and settings are called for a reader, with their units and digits."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

_MOST_LISTED = 12


class Label(NamedTuple):
    """The unit "%" marks a share, which is shown times 100."""

    title: str
    unit: str = ""
    digits: int | None = None

    def __str__(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title

    @property
    def scale(self) -> int:
        return 100 if self.unit == "%" else 1

    def text(self, value: Any) -> str:
        """Without the unit."""
        if isinstance(value, Mapping):
            return ", ".join(f"{name}: {Label('').text(item)}" for name, item in value.items())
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
        "requests": Label("Requests"),
        "served": Label("Served"),
        "rejected": Label("Rejected"),
        "service_rate": Label("Service rate", "%", 1),
        "rejection_rate": Label("Rejection rate", "%", 1),
        "response_ratio": Label("Accepted", "%", 1),
        "completion_ratio": Label("Delivered by the last request", "%", 1),
        "late": Label("Late"),
    },
    "Riders": {
        "mean_wait": Label("Mean wait", "s", 0),
        "p95_wait": Label("95th-percentile wait", "s", 0),
        "sd_wait": Label("Spread of waits", "s", 0),
        "mean_ride": Label("Mean ride", "s", 0),
        "sd_ride": Label("Spread of rides", "s", 0),
        "mean_delay": Label("Mean delay", "s", 0),
        "mean_in_car_delay": Label("Mean delay in the vehicle", "s", 0),
        "mean_ride_km": Label("Mean ride", "km", 2),
        "mean_direct_km": Label("Mean direct trip", "km", 2),
        "mean_detour_km": Label("Mean detour", "km", 2),
        "shared_share": Label("Shared rides", "%", 1),
    },
    "Fleet": {
        "vehicles": Label("Vehicles"),
        "vehicles_used": Label("Vehicles used", "", 0),
        "drive_seconds": Label("Driving", "s", 0),
        "vehicle_km": Label("Distance", "km", 0),
        "empty_km": Label("Empty distance", "km", 0),
        "return_km": Label("Returning", "km", 0),
        "rebalancing_km": Label("Rebalancing", "km", 0),
        "empty_share": Label("Empty share", "%", 1),
        "km_per_served": Label("Distance per request", "km", 2),
        "km_per_vehicle": Label("Distance per vehicle", "km", 1),
    },
    "Pooling": {
        "passenger_km": Label("Passenger distance", "km", 0),
        "direct_km": Label("Direct distance", "km", 0),
        "lambda": Label("Driven over direct, λ", "", 2),
        "passenger_km_per_km": Label("Passenger km per km", "", 2),
        "mean_occupancy": Label("Mean occupancy", "people", 2),
    },
    "Roads": {
        "mean_density": Label("Mean density", "vehicles/m", 4),
        "congested_links": Label("Congested links", "", 0),
        "heavily_loaded_links": Label("Heavily loaded links", "", 0),
        "mu": Label("Congestion, μ", "", 3),
    },
    "Computing": {
        "batches": Label("Batches"),
        "batches_optimal": Label("Batches proved"),
        "max_gap": Label("Largest gap", "%", 4),
        "solver_errors": Label("Solver errors"),
        "max_active": Label("Most active requests"),
        "largest_group": Label("Largest group"),
        "groups": Label("Vehicle-group pairs"),
        "mean_batch_seconds": Label("Mean batch", "s", 3),
        "max_batch_seconds": Label("Longest batch", "s", 3),
        "wall_seconds": Label("Computed in", "s", 2),
    },
}
_OTHERS = {
    "gap": Label("Gap", "%", 4),
    "allowed_gap": Label("Allowed gap", "%"),
    "gap_to_known": Label("Above the known value", "%", 2),
    "count": Label("Stations"),
    "radius": Label("Radius", "s"),
    "covered_share": Label("Demand covered", "%", 1),
    "mean_time": Label("Mean time from a station", "s", 0),
    "max_time": Label("Longest time from a station", "s", 0),
    "capacity": Label("Seats"),
    "max_wait": Label("Wait limit", "s"),
    "max_delay": Label("Delay limit", "s"),
    "batch": Label("Batch", "s"),
    "refresh": Label("Refresh", "s"),
    "warm_up": Label("Warm-up", "s"),
    "max_ride": Label("Ride limit", "s"),
    "stop_time": Label("Stop time", "s"),
    "time_limit": Label("Time limit", "s"),
    "fleet_share": Label("Share of the fleet", "%", 0),
    "generate.corner_share": Label("Corner trips", "%", 0),
}
_LABELS = {key: label for topic in (*TOPICS.values(), _OTHERS) for key, label in topic.items()}


def label(key: str) -> Label:
    return _LABELS.get(key) or Label(key.replace("_", " ").replace(".", " ").capitalize())
