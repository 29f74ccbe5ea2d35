"""Refuses durations that are bare numbers, where these could as well be minutes or hours as seconds."""

import numpy as np

from fleetform.errors import InputError
from fleetform.ids import id_text
from fleetform.reading.numbered_times import HHMM, SERIAL
from fleetform.reading.times import NUMBER, Times, unit_of

# By column: from so many on, a number is too long as minutes to be meant so.
_SURELY_SECONDS = {
    "service_time": 30,
    "pickup_service": 30,
    "dropoff_service": 30,
    "max_ride": 300,
    "duration": 300,
    "max_duration": 1500,
}


def has_clock_times(times: Times) -> bool:
    """Whether any times are written as people write them. Date-time objects and Unix times do not count."""
    return any(isinstance(cell, str) for cell in times.cells((times.kind > NUMBER) & ~times.is_unix))


def require_clear_durations(times: Times, beside_clock: bool) -> None:
    """Refuse a column of short bare durations, if some table of the source has clock times or dates.

    It is no bad row, since the whole column is in doubt.
    """
    table = times.written
    counts_in_seconds = (times.kind == NUMBER).any() and not has_clock_times(times)
    if not beside_clock or counts_in_seconds:
        return
    for name in times.columns.durations:
        numbers = table.numbers_among(name)
        rows = np.flatnonzero(numbers > 0)
        if not len(rows) or unit_of(table, name, is_duration=True) not in (None, HHMM, SERIAL):
            continue
        # One large number may stand for "no limit", and settles nothing.
        row = int(rows[np.argsort(numbers[rows], kind="stable")[(len(rows) - 1) // 2]])
        if numbers[row] < _SURELY_SECONDS.get(name, 0):
            cell = id_text(table.cells[name][row])
            raise InputError(
                f'{table.place(row)}: beside clock times, {table.title(name)} "{cell}" could be seconds, minutes or '
                f'hours. Write the unit in each cell, as in "{cell} min" or "{cell} h", '
                "or name that of all plain numbers with --time-unit."
            )
