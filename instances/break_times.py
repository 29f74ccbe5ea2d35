"""Ties a break to its vehicle: its clock time is in the vehicle's shift, and a vehicle never runs without it."""

import datetime

import numpy as np

from fleetform.dates import instant_of, offsets_at
from fleetform.ids import Ids
from fleetform.jit import Bools, Floats
from fleetform.reading.moments import DAY
from fleetform.reading.tables import Table
from fleetform.reading.timeline import seconds_from
from fleetform.reading.times import CLOCK, DATED, OVER_MIDNIGHT, Times


def refuse_without_breaks(fleet: Table, breaks: Table) -> None:
    """Make a vehicle a bad row if one of its breaks has been skipped as such."""
    if lost := [name for name in breaks.skipped_cells.get("vehicle", ()) if name is not None]:
        rows = np.isin(np.arange(len(fleet)), _vehicle_rows(fleet, lost))
        fleet.refuse_cells("id", rows, "has a break that is a bad row, and may not drive without it.")


def place_in_shifts(breaks: Times, fleet: Times, has_no_shift: Bools, zero: datetime.datetime | None) -> None:
    """Put each break that is given by clock times on the one day on which it meets its vehicle's shift.

    A date in its row is that of the shift's start, so such a break may move to the next day, and to no other.
    """
    is_clock = (breaks.kind == CLOCK) | breaks.is_joined
    if not is_clock.any():
        return
    shifts = _local_shifts(fleet, zero)
    shifts[:, has_no_shift] = np.nan
    # The last column, which is blank, is for a vehicle that is unknown.
    shifts = np.column_stack([shifts, [np.nan, np.nan]])
    start, end = shifts[:, _vehicle_rows(fleet.table, breaks.table.cells["vehicle"])]

    rows = is_clock.all(axis=0)
    is_undated = (breaks.kind == CLOCK).all(axis=0)
    earliest, latest = breaks.value.copy()
    latest[earliest - latest >= OVER_MIDNIGHT] += DAY
    days = np.ceil((start - latest) / DAY)
    meets_shift = earliest + days * DAY <= end
    meets_it_again = earliest + (days + 1) * DAY < end
    if zero is None:
        rows &= meets_shift & ((days == 0) | (days == 1))
    else:
        rows &= meets_shift & np.where(is_undated, ~meets_it_again, days == 1)

    breaks.value[:, rows] = (np.array([earliest, latest]) + days * DAY)[:, rows]
    if zero is not None:
        breaks.kind[:, rows] = DATED
        breaks.offset[:, rows] = np.nan
        if zero.tzinfo:
            breaks.put_in_zone(zero.tzinfo)


def _local_shifts(fleet: Times, zero: datetime.datetime | None) -> Floats:
    """The starts and the ends as the clocks show them. A shift without an end counts for half a day."""
    shifts = seconds_from(fleet, zero)[[0, fleet.columns.of_day.index("end")]]
    if zero is not None:
        shifts += instant_of(zero)
        known = ~np.isnan(shifts)
        shifts[known] += np.nan_to_num(offsets_at(zero.tzinfo, shifts[known]))
    shifts[1] = np.where(np.isnan(shifts[1]), shifts[0] + OVER_MIDNIGHT, shifts[1])
    return shifts


def _vehicle_rows(fleet: Table, names: list[object]) -> list[int]:
    """The row of each of these vehicles; -1 for a name that is no vehicle's."""
    ids = Ids(fleet.cells["id"])
    return [-1 if name is None else ids.find(name) for name in names]
