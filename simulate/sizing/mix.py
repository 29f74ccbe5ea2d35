"""The best mix of vehicle types for bookings that are all known, with pooling."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fleetform.errors import InputError, some
from fleetform.instances.instance import Instance, copies_of
from fleetform.reading.options import said_before
from fleetform.routing.build import build_problem
from fleetform.routing.classes import vehicle_classes
from fleetform.routing.routes import Routes
from fleetform.solutions.own_columns import OWN_COLUMNS
from fleetform.solving.static import solve

_MOST_COPIES = 200_000
_NOT_FIGURES = (
    "format",
    "kind",
    "settings",
    "versions",
    "wall_seconds",
    "seed",
    "zero",
    "table_rows",
    OWN_COLUMNS,
    "method_reason",
)


def best_mix(instance: Instance, settings: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """Find how many vehicles of each of the instance's types to use. A copy of each per request leaves out no plan."""
    arrays = instance.internal
    fleet = arrays.vehicles
    if not len(fleet):
        raise InputError("The instance has no vehicles. Give it one of each type.")
    if (bound := (fleet["end_node"] >= 0) & (fleet["end_node"] != fleet["node"])).any():
        raise InputError(
            f"Vehicle {some(arrays.vehicle_ids.values[bound])} must drive to its end_node even if it is not used, so "
            "it cannot be a type. Make that node its start, or leave it blank."
        )
    problem = build_problem(instance, settings["objective"])
    types = vehicle_classes(problem.vehicles, Routes.empty(len(fleet))).first
    copies = max(len(arrays.requests), 1)
    if len(types) * copies > _MOST_COPIES:
        raise InputError(f"{len(types):,} types are too many for {copies:,} requests. Keep one vehicle of each type.")
    rows = np.repeat(types, copies)
    vehicles, breaks = copies_of(instance, rows, np.tile(np.arange(copies), len(types)))
    with said_before():
        with_copies = instance.replace(vehicles=vehicles, breaks=breaks)
    plan = solve(with_copies, **settings)

    served = plan.requests[plan.requests["served"]]
    is_used = vehicles["id"].isin(served["vehicle"]).to_numpy()
    counts = np.bincount(rows[is_used], minlength=len(fleet))
    figures = {key: value for key, value in plan.summary.items() if key not in _NOT_FIGURES}
    figures["vehicles"] = int(is_used.sum())
    figures["mix"] = [{"type": arrays.vehicle_ids.values[row], "vehicles": counts[row]} for row in types]
    order = np.lexsort((served["pickup"], pd.Index(vehicles["id"]).get_indexer(pd.Index(served["vehicle"]))))
    tables = {
        "vehicles": vehicles[is_used].reset_index(drop=True),
        "chains": served.iloc[order][["vehicle", "request", "pickup", "dropoff"]].reset_index(drop=True),
    }
    if len(breaks):
        tables["breaks"] = breaks[breaks["vehicle"].isin(served["vehicle"])].reset_index(drop=True)
    return figures, tables
