"""The table of drivers' breaks."""

import numpy as np

from fleetform.ids import Ids
from fleetform.jit import Records
from fleetform.reading.tables import Schema, Table
from fleetform.reading.times import DATE, TimeColumns

BREAK_COLUMNS = Schema(("vehicle", "earliest", "latest", "duration"), (DATE,))
BREAK_TIMES = TimeColumns(starts=("earliest",), ends=("latest",), durations=("duration",))
# The action of a break in a result's stops.
BREAK_NAME = "break"
MOST_BREAKS = 5

_BREAK = np.dtype([("vehicle", "i4"), ("earliest", "f8"), ("latest", "f8"), ("duration", "f8")])


def parse_breaks(table: Table, vehicle_ids: Ids, vehicles: Records) -> Records:
    rows = np.zeros(len(table), dtype=_BREAK)
    rows["vehicle"] = table.positions("vehicle", vehicle_ids, "a vehicle of the fleet")
    for column in ("earliest", "latest", "duration"):
        rows[column] = table.numbers(column)
    table.refuse(rows["duration"] == 0, lambda _: "duration is 0. Remove the row.")
    table.refuse(
        rows["latest"] < rows["earliest"],
        lambda _: f"{table.title('latest')} is before {table.title('earliest')}. Both are times to start at.",
    )
    table.raise_faults()
    table.refuse(
        rows["latest"] < vehicles["start"][rows["vehicle"]],
        lambda _: "the break is before the vehicle's start. Change one of them, or remove the row.",
    )

    order = np.argsort(rows, order=["vehicle", "earliest", "latest"])
    ordered = rows[order]
    rank = np.arange(len(rows)) - np.searchsorted(ordered["vehicle"], ordered["vehicle"])
    is_inside = (rank > 0) & (ordered["latest"] < np.roll(ordered["latest"], 1))
    in_row_order = np.argsort(order)
    table.refuse(
        is_inside[in_row_order],
        lambda _: "its window lies inside that of another of the vehicle's breaks, so their order is open. Narrow one.",
    )
    table.refuse((rank >= MOST_BREAKS)[in_row_order], lambda _: f"a vehicle may have at most {MOST_BREAKS} breaks.")
    table.raise_faults()
    return rows
