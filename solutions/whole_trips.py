"""What a result says of the trips beyond their rides: the walks, who travels, and the trips that were unusable."""

from typing import Any

import numpy as np
import pandas as pd

from fleetform.ids import name_series
from fleetform.instances import Instance
from fleetform.instances.columns import WALKS
from fleetform.instances.unusable import Unusable
from fleetform.solutions.own_columns import own_column
from fleetform.solutions.plan_tables import rider_figures, tidy


def with_whole_trips(instance: Instance, requests: pd.DataFrame) -> pd.DataFrame:
    """Add walks and journeys to the instance's `requests`, and then the unusable rows, which have no `origin`."""
    arrays = instance.internal
    columns: dict[str, Any] = {
        name: arrays.requests[name] for name in WALKS if not np.isnan(arrays.requests[name]).all()
    }
    walk = np.where(requests["served"], np.nansum([arrays.requests[name] for name in WALKS], axis=0), np.nan)
    if columns:
        columns["walk"] = tidy(walk)
    columns["journey"] = tidy(walk + requests["wait"] + requests["ride"])
    if (arrays.people() != arrays.requests["passengers"]).any():
        columns["people"] = arrays.people()
    if len(arrays.together_ids):
        columns["together"] = arrays.together_ids.column(arrays.together)
    requests = requests.assign(**columns)
    return _with_unusable(requests, arrays.unusable) if len(arrays.unusable) else requests


def _with_unusable(requests: pd.DataFrame, rows: Unusable) -> pd.DataFrame:
    given = {"request": rows.ids.values, "reason": rows.reason, "time": rows.time, "line": rows.line}
    if pd.notna(rows.together).any():
        given["together"] = rows.together
    own = {own_column(title): cells for title, cells in rows.carried.items()}
    given |= own
    columns: dict[str, Any] = {}
    for title in dict.fromkeys([*requests, *given]):
        known = requests[title] if title in requests else _blanks(given[title].dtype, len(requests))
        is_name = title in ("request", "vehicle", "origin", "destination", "together")
        above = np.asarray(known, dtype=object if is_name else None)
        cells = np.concatenate([above, given[title] if title in given else _blanks(above.dtype, len(rows))])
        columns[title] = name_series(cells) if is_name else pd.Series(cells, dtype=cells.dtype)
    return pd.DataFrame(columns)


def _blanks(kind: np.dtype[Any], count: int) -> Any:
    return np.full(count, {"b": False, "O": None}.get(kind.kind, np.nan))


def trip_figures(requests: pd.DataFrame, counted: Any = slice(None)) -> dict[str, Any]:
    """The riders' figures, of the `counted` rows of a table from `with_whole_trips`."""
    rows = requests[counted]
    served = rows[rows["served"]]
    figures = rider_figures(rows)
    if requests["origin"].isna().any():
        figures["unusable"] = int(rows["origin"].isna().sum())
    walks = served["walk"] if "walk" in served else pd.Series(np.zeros(len(served)))
    return figures | {"mean_walk": walks.mean(), "mean_journey": served["journey"].mean()}
