"""An instance's one clock: its requests and vehicles in seconds from one zero."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from fleetform.dates import span_text, zone_named, zone_of
from fleetform.instances.arrays import InstanceArrays
from fleetform.instances.columns import REQUEST_TIMES, shut_windows
from fleetform.jit import Floats, Records
from fleetform.reading.numbered_times import FIRST_UNIX
from fleetform.reading.options import assume, current
from fleetform.reading.tables import Table
from fleetform.reading.timeline import choose_zero, earliest_before, give_dates, on_own_clock, read_times, seconds_from
from fleetform.reading.times import BLANK, CLOCK, DATED, NUMBER, STORED, TimeColumns, Times


class OnOneClock(NamedTuple):
    zero: datetime.datetime | None
    tables: list[Table]  # with all their times in seconds


def option_zone(zero: datetime.datetime | None = None) -> ZoneInfo | None:
    """The zone that the options for reading name, or else that of the zero."""
    name = current().time_zone
    return zone_of(zero) if name is None else zone_named(name)


def on_one_clock(found: Sequence[Times], zero: datetime.datetime | None) -> OnOneClock:
    """`found` has the times of the requests, then of the vehicles, then any others. Numbers count from the zero.

    The clock has no negative times, except in the past of riders on board. So the zero moves back if need be.
    """
    demand, fleet, *_ = found
    numbers_from = zero = choose_zero(found, zero, option_zone(zero))
    if zero is None:
        return OnOneClock(None, [times.as_table(times.value) if times.differs else times.table for times in found])
    current().used.add("time_zone")
    offsets = np.concatenate([times.offset[(times.kind == DATED) & ~times.is_unix] for times in found])
    if zone_of(zero) is None and len(np.unique(offsets[~np.isnan(offsets)])) > 1:
        assume(
            f"The times have several offsets from UTC. Clock times are in {zero.tzinfo}, unless --time-zone is named."
        )
    give_dates(found, zero)
    zero = earliest_before(found, zero, may_be_past=demand.table.filled("onboard"))
    seconds = [seconds_from(times, zero, numbers_from) for times in found]

    # A vehicle whose only time is a start of 0 is there from the beginning, whenever that is.
    has_no_shift = (fleet.kind[0] == NUMBER) & (fleet.value[0] == 0) & (fleet.kind[1:] == BLANK).all(axis=0)
    seconds[1][0, has_no_shift] = 0
    if any((times.kind == DATED).any() for times in found):
        _doubt_shifts(demand, fleet, seconds[0], seconds[1], zero)
    return OnOneClock(zero, [times.as_table(own) for times, own in zip(found, seconds, strict=True)])


def on_clock_of(arrays: InstanceArrays, table: Table, columns: TimeColumns) -> Table:
    """A further table, with its times in seconds on an instance's clock. They may be negative."""
    if arrays.zero is None:
        return on_own_clock(table, columns)
    requests = {name: arrays.requests[name].tolist() for name in REQUEST_TIMES.of_day}
    demand = Table("requests", {}, range(len(arrays.requests)), time_unit=STORED).with_columns(**requests)
    found = read_times([(demand, REQUEST_TIMES), (table, columns)], arrays.zero)
    choose_zero(found, arrays.zero, zone_of(arrays.zero))
    give_dates(found, arrays.zero)
    return found[1].as_table(seconds_from(found[1], arrays.zero))


def _doubt_shifts(demand: Times, fleet: Times, trips: Floats, shifts: Floats, zero: datetime.datetime) -> None:
    """Shifts that are all over before the first trip are far more likely on the wrong day than meant."""
    travel = demand.first_of(trips, reversed(demand.starts))
    ends = shifts[fleet.columns.of_day.index("end")]
    if not len(ends) or np.isnan(travel).all():
        return
    if ends.max() < np.nanmin(travel):
        assume(
            f"No vehicle is on duty when the requests travel. The shifts run from "
            f"{span_text(zero, np.nan_to_num(shifts[0]).min(), ends.max())}, and the requests from "
            f"{span_text(zero, np.nanmin(travel), np.nanmax(travel))}."
        )


def undated_shifts(tables: Mapping[str, Times]) -> dict[str, dict[str, list[Any]]] | None:
    """The tables' times as seconds and as clock times, whatever their unit in the source. None if any has a date."""
    if any((times.kind == DATED).any() for times in tables.values()):
        return None
    found: dict[str, dict[str, list[Any]]] = {table: {} for table in tables}
    for table, times in tables.items():
        for name, kinds, values in zip(times.columns.of_day, times.kind, times.value, strict=True):
            found[table][name] = cells = values.tolist()
            for row in np.flatnonzero(kinds == CLOCK).tolist():
                cells[row] = datetime.timedelta(seconds=values[row])
    return found


def has_dates(requests: Table) -> bool:
    """Whether the table brings dates of its own, and has no seconds that count from the present zero."""
    if requests.time_unit == STORED:
        return False
    # On a copy, whose faults are left for the instance to report.
    copied = Table(requests.name, requests.cells, requests.row_names, time_unit=STORED)
    (times,) = read_times([(copied, REQUEST_TIMES)], None, option_zone())
    return bool((times.kind == DATED).any() and not (times.kind == NUMBER).any())


def has_odd_times(requests: Records) -> bool:
    """Whether some window ends before it starts, or some seconds would pass for Unix times."""
    is_shut = any(rows.any() for rows in shut_windows(requests).values())
    return is_shut or any((requests[name] >= FIRST_UNIX).any() for name in REQUEST_TIMES.starts)
