"""An instance's one clock: its requests and vehicles in seconds from one zero."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from fleetform.dates import (
    Offsets,
    date_time,
    distinct_offsets,
    instant_of,
    zone_named,
    zone_of,
    zone_that_fits,
)
from fleetform.errors import InputError
from fleetform.instances.arrays import InstanceArrays
from fleetform.instances.columns import REQUEST_TIMES, shut_windows
from fleetform.instances.doubts import doubt_shifts, has_clock_times, require_clear_durations
from fleetform.jit import Records
from fleetform.reading.numbered_times import FIRST_UNIX
from fleetform.reading.options import current
from fleetform.reading.tables import Table
from fleetform.reading.timeline import choose_zero, give_dates, place_in_shifts, read_times, seconds_from, vehicle_rows
from fleetform.reading.times import BLANK, CLOCK, DATED, NUMBER, STORED, TimeColumns, Times

# The zero, and the tables with all their times in seconds from it.
OnOneClock = tuple[datetime.datetime | None, list[Table]]


def option_zone(zero: datetime.datetime | None = None) -> ZoneInfo | None:
    """The zone that the options for reading name, or else that of the zero."""
    name = current().time_zone
    return zone_of(zero) if name is None else zone_named(name)


def written_offsets(times: Times) -> Offsets:
    zoned = (times.kind == DATED) & ~times.is_unix & ~np.isnan(times.offset)
    return distinct_offsets(times.instants()[zoned], times.offset[zoned])


def local_zone(seen: Offsets, source: str) -> datetime.tzinfo | None:
    """The zone that shows these times as they were written. Times in UTC alone tell nothing of the local clock."""
    local = {(instant, offset) for instant, offset in seen if offset}
    if not local:
        return None
    zone = zone_that_fits(seen) or zone_that_fits(local)
    if zone is None:
        raise InputError(
            f"{source}: its times have several offsets from UTC, which no one zone has on those days. "
            "Name the zone of the drivers' clocks with --time-zone."
        )
    return zone


def put_in_one_zone(found: Sequence[Times], zero: datetime.datetime | None) -> datetime.tzinfo | None:
    """Put all times in one zone: that named, or that of the first table's offsets, the zero, or another table."""
    zone: datetime.tzinfo | None = option_zone(zero)
    seen = [(written_offsets(times), times.table.name) for times in found if zone is None]
    if zone is None and zero is not None and zero.tzinfo is None:
        if zoned := [name for offsets, name in seen if offsets]:
            raise InputError(
                f"{zoned[0]}: its times name a time zone, but the instance's zero, {zero}, does not. "
                "Write both alike, or name the instance's time zone."
            )
        return None
    zone = zone or local_zone(*seen[0]) or (zero.tzinfo if zero else None)
    for offsets, name in seen[1:]:
        zone = zone or local_zone(offsets, name)
    offsets_of_dated = np.concatenate([times.offset[times.kind == DATED] for times in found])
    if zone is None and len(offsets_of_dated) and not np.isnan(offsets_of_dated).any():
        zone = datetime.UTC
    for times in found:
        if zone:
            times.put_in_zone(zone)
    return zone


def on_one_clock(found: Sequence[Times], zero: datetime.datetime | None, *, beside_clock: bool = False) -> OnOneClock:
    """Put the times of the requests, the vehicles and their breaks on one clock. Numbers count from the zero.

    The clock has no negative times, except in the past of riders on board. So the zero moves back if need be.
    `beside_clock` says that the requests were written with clock times, where `found` no longer shows it.
    """
    demand, fleet, breaks = found
    beside_clock = beside_clock or any(map(has_clock_times, found))
    for times in found:
        require_clear_durations(times, beside_clock)
    if lost := [name for name in breaks.table.skipped_cells.get("vehicle", ()) if name is not None]:
        rows = np.isin(np.arange(len(fleet.table)), vehicle_rows(fleet.table, lost))
        fleet.table.refuse_cells("id", rows, "has a break that is a bad row, and may not drive without it.")
    numbers_from = zero = choose_zero(found, zero, put_in_one_zone(found, zero))
    # A vehicle whose only time is a start of 0 is there from the beginning, whenever that is.
    has_no_shift = (fleet.kind[0] == NUMBER) & (fleet.value[0] == 0) & (fleet.kind[1:] == BLANK).all(axis=0)
    if zero is None:
        place_in_shifts(breaks, fleet, has_no_shift, None)
        return None, [times.as_table(times.value) if times.differs else times.table for times in found]
    current().used.add("time_zone")
    give_dates(fleet, found, zero)
    give_dates(demand, found, zero)
    place_in_shifts(breaks, fleet, has_no_shift, zero)
    give_dates(breaks, found, zero)
    zero = _first_date_time(found, zero)
    seconds = [seconds_from(times, zero, numbers_from) for times in found]
    seconds[1][0, has_no_shift] = 0
    if any(((times.kind == DATED) & ~times.is_unix).any() for times in found):
        doubt_shifts(demand, fleet, seconds[0], seconds[1], zero)
    return zero, [times.as_table(own) for times, own in zip(found, seconds, strict=True)]


def _first_date_time(found: Sequence[Times], zero: datetime.datetime) -> datetime.datetime:
    """The zero, or the first date-time if that is earlier. The past of riders on board does not count."""
    first = instant_of(zero)
    for times in found:
        counts = (times.kind == DATED) & ~times.table.filled("onboard")
        first = times.instants()[counts].min(initial=first)
    return zero if first == instant_of(zero) else date_time(first, zero.tzinfo)


def on_own_clock(table: Table, columns: TimeColumns) -> Table:
    """A table that stands alone, with its times in seconds."""
    return _last_in_seconds(read_times([(table, columns)], None), None)


def on_clock_of(arrays: InstanceArrays, table: Table, columns: TimeColumns) -> Table:
    """A further table, with its times in seconds on an instance's clock. They may be negative."""
    if arrays.zero is None:
        return on_own_clock(table, columns)
    requests = {name: arrays.requests[name].tolist() for name in REQUEST_TIMES.of_day}
    demand = Table("requests", {}, range(len(arrays.requests)), time_unit=STORED).with_columns(**requests)
    return _last_in_seconds(read_times([(demand, REQUEST_TIMES), (table, columns)], arrays.zero), arrays.zero)


def _last_in_seconds(found: Sequence[Times], zero: datetime.datetime | None) -> Table:
    zero = choose_zero(found, zero, put_in_one_zone(found, zero))
    if zero is not None:
        give_dates(found[-1], found, zero)
    return found[-1].as_table(seconds_from(found[-1], zero))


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
