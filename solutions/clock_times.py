"""Date-times beside a result's seconds, where its instance has a zero."""

import datetime
from collections.abc import Mapping
from typing import Any

import pandas as pd

from fleetform.dates import as_zero, clock_times, in_zone, zone_named, zone_of

# By table: each column of seconds, and the column of date-times that it gets.
_CLOCKS = {
    "stops": {"time": "clock"},
    "requests": {"time": "clock", "pickup": "pickup_clock", "dropoff": "dropoff_clock"},
    "chains": {"pickup": "pickup_clock", "dropoff": "dropoff_clock"},
}
CLOCK_COLUMNS = {name for columns in _CLOCKS.values() for name in columns.values()}


def with_clock_times(tables: Mapping[str, pd.DataFrame], zero: datetime.datetime) -> Mapping[str, pd.DataFrame]:
    return {
        name: table.assign(**{new: clock_times(zero, table[old]) for old, new in _CLOCKS.get(name, {}).items()})
        for name, table in tables.items()
    }


def clock_figures(zero: datetime.datetime) -> dict[str, str]:
    """What a summary records of the zero."""
    zone = zone_of(zero)
    return {"zero": zero.isoformat()} | ({"time_zone": zone.key} if zone else {})


def recorded_zero(summary: Mapping[str, Any]) -> datetime.datetime | None:
    zero = as_zero(summary.get("zero"))
    return in_zone(zero, zone_named(summary["time_zone"])) if zero and summary.get("time_zone") else zero
