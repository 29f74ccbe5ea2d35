"""Whether a result's tables are all there, as they may not be after a copy that broke off or a spreadsheet's limit."""

from collections.abc import Iterator, Mapping, Sized
from typing import Any

import pandas as pd

# With these two keys, a summary names all the other files of its result.
ROWS, DOCUMENTS = "table_rows", "documents"
# These figures of a summary each count rows of a table. After a warm-up they count fewer, never more.
_COUNTED = {
    "solve": {"requests": "requests"},
    "simulation": {"requests": "requests", "batches": "batches", "fleet": "vehicles"},
    "stations": {"stations": "stations"},
    "fleet": {"vehicles": "vehicles"},
}


def cut_short(summary: Mapping[str, Any], tables: Mapping[str, Sized]) -> Iterator[tuple[str, str]]:
    """The file of each of these tables that has fewer rows than were written, and the end of a sentence on it."""
    least = summary.get(ROWS)
    if not isinstance(least, Mapping):
        # A result of fleetform 0.1.0 does not record its rows, but its figures tell some.
        least = {table: summary.get(key) for table, key in _COUNTED.get(str(summary.get("kind")), {}).items()}
    for name, rows in least.items():
        if name in tables and isinstance(rows, int) and len(tables[name]) < rows:
            yield f"{name}.csv", f"it is cut short: it has {len(tables[name]):,} rows, and should have {rows:,}."
    if ROWS not in summary:
        yield from _short_of_figures(summary, tables)


def _short_of_figures(summary: Mapping[str, Any], tables: Mapping[str, Sized]) -> Iterator[tuple[str, str]]:
    """Find the frames that fall short of the summary's figures. The checker compares these itself."""
    stops, legs = tables.get("stops"), tables.get("legs")
    served, seconds = summary.get("served"), summary.get("drive_seconds")
    if isinstance(stops, pd.DataFrame) and isinstance(served, int):
        dropoffs = int((stops["action"] == "dropoff").sum())
        if dropoffs < served:
            yield "stops.csv", f"it is cut short: it has {dropoffs:,} drop-offs, and should have {served:,}."
    if isinstance(legs, pd.DataFrame) and isinstance(seconds, int | float):
        driven = (legs["end"] - legs["start"]).sum()
        if driven < seconds - 1:
            yield "legs.csv", f"it is cut short: it has {driven:,.0f} s of driving, and should have {seconds:,.0f} s."
