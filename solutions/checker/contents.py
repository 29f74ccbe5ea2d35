"""What a result records of itself and of its instance: its kind, its tables, and its clock."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np

from fleetform.instances.instance import Instance
from fleetform.solutions.checker.claims import MOST_ROWS_NAMED, Claims, section
from fleetform.solutions.completeness import ROWS

# By table and column of date-times: the column of seconds that it repeats.
_CLOCKS = {
    ("stops", "clock"): "time",
    ("requests", "clock"): "time",
    ("unusable", "clock"): "time",
    ("requests", "pickup_clock"): "pickup",
    ("requests", "dropoff_clock"): "dropoff",
}
_TO_THE_SECOND = 0.501


def has_its_tables(claims: Claims, instance: Instance, rows: Mapping[str, int]) -> bool:
    """Whether every table that the figures need is there and whole. `rows` has the size of each that is there."""
    noted = len(claims.violations)
    counted = claims.summary.get(ROWS)
    listed = counted if isinstance(counted, Mapping) else {}
    needed = _tables_needed(claims, instance)
    for name in needed:
        if name not in rows:
            claims.note("cut_short", f"the result has no {name}.csv, which its figures or its report need.")
    if not claims.as_released:
        for name in dict.fromkeys([*needed, *listed]):
            if name in rows and listed.get(name) != rows[name]:
                claims.note("wrong_summary", f"{ROWS} gives {listed.get(name)} for {name}, which has {rows[name]}.")
    return len(claims.violations) == noted


def _tables_needed(claims: Claims, instance: Instance) -> list[str]:
    method = claims.settings.get("method")
    is_drawn = bool(instance.network.internal.coordinates)
    is_planned = not claims.is_simulation and not claims.as_released
    is_needed = {
        "stops": True,
        "requests": True,
        "fleet": True,
        "breaks": len(instance.internal.breaks) > 0,
        "junctions": is_drawn,
        "links": is_drawn or claims.is_simulation,
        "legs": claims.is_simulation or method == "multipath",
        "paths": method == "multipath",
        "batches": claims.is_simulation,
        "states": claims.is_simulation,
        "duties": is_planned,
        "progress": is_planned and method != "given" and not claims.settings.get("embedded"),
    }
    return [name for name, needed in is_needed.items() if needed]


def audit_contents(claims: Claims, instance: Instance) -> None:
    version = 2 if len(instance.internal.unusable) else 1
    claims.compare({"format": version, "kind": "simulation" if "dispatch" in claims.settings else "solve"})
    if not claims.as_released:
        _audit_clock(claims, instance)


def _audit_clock(claims: Claims, instance: Instance) -> None:
    zero = instance.zero
    found = {"zero": zero and zero.isoformat(), "time_zone": zero and getattr(zero.tzinfo, "key", None)}
    # The instance at hand may have been read without the zone in which the result's was.
    if zone := section(claims.settings, "reading", claims.place).get("time_zone"):
        found = {"time_zone": zone}
    claims.compare(found, optional=[key for key, value in found.items() if value is None])
    if zero is None:
        return
    for (name, column), seconds in _CLOCKS.items():
        if name not in claims.tables:
            continue
        texts = claims.tables[name].cells.get(column) or [None] * len(claims.tables[name])
        since_zero = {text: _seconds_between(claims.summary.get("zero"), text) for text in set(texts)}
        shown, meant = np.array([since_zero[text] for text in texts]), claims.column(name, seconds)
        is_right = np.isclose(shown, meant, rtol=0, atol=_TO_THE_SECOND, equal_nan=True)
        for row in np.flatnonzero(~is_right)[:MOST_ROWS_NAMED].tolist():
            claims.note_row(name, row, f"{column} is not the date-time of its {seconds}.")


def _seconds_between(zero: object, text: object) -> float:
    """The seconds from the zero to a date-time; NaN for a blank. Offsets count, and so do changes of the clocks."""
    if text is None:
        return np.nan
    try:
        return (datetime.fromisoformat(str(text)) - datetime.fromisoformat(str(zero))).total_seconds()
    except (ValueError, TypeError):
        return np.inf
