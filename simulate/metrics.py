"""A simulation's figures, from its tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fleetform.heuristics.problem import build_problem
from fleetform.instances import Instance
from fleetform.instances.checker.replay import TOLERANCE
from fleetform.jit import Floats
from fleetform.simulate.dispatchers import SOLVER_ERROR
from fleetform.solving.phases import PHASES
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
    *(f"{phase}_seconds" for phase in (*PHASES, "simulation")),
]


def demand_window(instance: Instance, until: float | None) -> tuple[float, float]:
    """From the first request to `until`, or else to the last request."""
    times = instance._requests["time"][instance._requests["onboard"] < 0].tolist() or [0.0]
    return min(times), max(times) if until is None else until


def lateness(instance: Instance, requests: pd.DataFrame) -> Floats:
    """Per request served: the most seconds by which it missed a limit."""
    actions = build_problem(instance, "time").actions
    pickup = np.where(instance._requests["onboard"] < 0, requests["pickup"] - actions["latest"][0::2], 0)
    dropoff = np.maximum(requests["dropoff"] - actions["latest"][1::2], requests["ride"] - actions["max_ride"][1::2])
    seconds = np.maximum(pickup, dropoff)
    return np.where(seconds <= TOLERANCE, 0, tidy(seconds))


def simulation_figures(tables: Mapping[str, pd.DataFrame], window_end: float) -> dict[str, Any]:
    riders, legs, batches = rider_figures(tables["requests"]), tables["legs"], tables["batches"]
    kilometres = tidy(legs["length"].sum() / 1000)
    return {
        **riders,
        "service_rate": riders["served"] / riders["requests"] if riders["requests"] else None,
        "response_ratio": (tables["requests"]["accepted"].notna() | tables["requests"]["served"]).mean(),
        "completion_ratio": (tables["requests"]["dropoff"] <= window_end).mean(),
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
        "solver_errors": (batches["stopped_by"] == SOLVER_ERROR).sum(),
        "mean_batch_seconds": batches["seconds"].mean() if len(batches) else 0.0,
        "max_batch_seconds": batches["seconds"].max() if len(batches) else 0.0,
        **{column: float(batches[column].sum()) for column in BATCH_COLUMNS if column.endswith("_seconds")},
    }
