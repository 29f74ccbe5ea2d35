"""A simulation's figures, from its tables."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from fleetform.solving.tables import rider_figures, tidy

BATCH_COLUMNS = [
    "batch",
    "time",
    "open",
    "accepted",
    "groups",
    "status",
    "stopped_by",
    "cost",
    "bound",
    "gap",
    "seconds",
]


def simulation_figures(tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    riders, legs, batches = rider_figures(tables["requests"]), tables["legs"], tables["batches"]
    kilometres = tidy(legs["length"].sum() / 1000)
    return {
        **riders,
        "service_rate": riders["served"] / riders["requests"] if riders["requests"] else None,
        "drive_seconds": tidy((legs["end"] - legs["start"]).sum()),
        "vehicle_km": kilometres,
        "empty_km": tidy(legs["length"][legs["load"] == 0].sum() / 1000),
        **{
            f"{purpose}_km": tidy(legs["length"][legs["purpose"] == purpose].sum() / 1000)
            for purpose in ("return", "rebalancing")
        },
        "km_per_served": kilometres / riders["served"] if riders["served"] else None,
        "vehicles_used": tables["stops"]["vehicle"].nunique(),
        "batches": len(batches),
        "batches_optimal": (batches["status"] == "optimal").sum(),
        # One batch without a bound leaves the largest gap unknown.
        "max_gap": batches["gap"].astype(float).max(skipna=False),
        "cutoffs": batches["stopped_by"].value_counts().to_dict(),
        "mean_batch_seconds": batches["seconds"].mean() if len(batches) else 0.0,
        "max_batch_seconds": batches["seconds"].max() if len(batches) else 0.0,
    }
