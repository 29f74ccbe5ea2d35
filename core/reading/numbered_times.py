"""Times that are written as plain numbers, but are not seconds: Unix times, spreadsheets' dates, and 0830."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from fleetform.dates import Bools, Floats
from fleetform.reading.moments import DAY

HHMM, SERIAL = "hhmm", "serial"

# From September 2001 to the year 2286. No instance lasts the 31 years that would confuse these with its seconds.
FIRST_UNIX, _LAST_UNIX = 1e9, 1e10
# Spreadsheets count days from 1900. These are the years 2000 to 2099, and the day on which Unix time begins.
_FIRST_SERIAL, _LAST_SERIAL, _SERIAL_OF_1970 = 36_526, 73_051, 25_569
_MOST_SERIAL_DAYS = 366

_UNIT_IN_TITLE = {
    "min": re.compile(r"(?<![a-z])(minutes?|mins)\W*$|[(\[]min[)\]]"),
    "h": re.compile(r"(?<![a-z])(hours?|hrs)\W*$|[(\[]h[)\]]"),
    "ms": re.compile(r"(?<![a-z])(milliseconds|millis|ms)\W*$"),
    "s": re.compile(r"(?<![a-z])(seconds|secs?)\W*$|[(\[]s[)\]]"),
}


def unit_in_title(title: str, is_duration: bool) -> str | None:
    """As in "Boarding Minutes". After a time of day, a bare "min" may mean the earliest."""
    title = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).lower()
    if is_duration and re.search(r"(?<![a-z])min$", title):
        return "min"
    return next((unit for unit, words in _UNIT_IN_TITLE.items() if words.search(title)), None)


def unix_seconds(numbers: Floats) -> Floats:
    """The instants that these would be as Unix seconds, milli-, micro- or nanoseconds; NaN where none is likely."""
    instants = np.full(numbers.shape, np.nan)
    for per_second in (1, 1e3, 1e6, 1e9):
        likely = (numbers >= FIRST_UNIX * per_second) & (numbers < _LAST_UNIX * per_second)
        instants[likely] = numbers[likely] / per_second
    return instants


def spell_date_times(numbers: Floats) -> Bools:
    """Whether their digits begin with a year, as those of 202603020830 and 20260302083000 do."""
    return np.asarray(((numbers >= 2000e8) & (numbers < 2100e8)) | ((numbers >= 2000e10) & (numbers < 2100e10)))


def are_serial(numbers: Floats) -> Bools:
    return (numbers >= _FIRST_SERIAL) & (numbers < _LAST_SERIAL)


def serial_seconds(numbers: Floats) -> Floats:
    """A number below 2 is a time of day. Sheets save only so many digits, so it is taken to the nearest second."""
    return np.round(np.where(numbers < 2, numbers, numbers - _SERIAL_OF_1970) * DAY)


def may_be_serial(numbers: Floats) -> bool:
    """Whether these lie where spreadsheets' dates do, and some have more decimals than seconds usually have."""
    given = numbers[numbers >= 2]
    if not len(given) or not are_serial(given).all() or np.ptp(given) > _MOST_SERIAL_DAYS:
        return False
    return bool((np.abs(given - given.round(3)) > 1e-7).any() or _are_eighths_of_a_day(given))


def _are_eighths_of_a_day(numbers: Floats) -> bool:
    """Such as 45364.375, which is 09:00."""
    return bool(np.ptp(numbers) < 32 and (numbers % 0.125 == 0).all() and (numbers % 0.5 != 0).any())


def must_be_serial(numbers: Floats) -> bool:
    """Whether, besides, their decimals make round times of day, as those of seconds would only by rare chance."""
    if not may_be_serial(numbers):
        return False
    given = numbers[numbers >= 2]
    decimals = next((count for count in range(8) if (np.abs(given - given.round(count)) < 1e-10).all()), 8)
    if decimals <= 3:
        return False
    rounding = DAY * 10.0**-decimals / 2 + 1e-3
    step = 1 if rounding < 0.1 else 60
    return bool((np.abs(given * DAY - step * np.round(given * DAY / step)) <= rounding).all())


def hhmm_seconds(cell: Any) -> float:
    """Of 830, 0830, 083000 or 8.30. NaN for anything else."""
    text = str(cell)
    if pointed := re.fullmatch(r"([0-9]{1,2})[.,]([0-9]{1,2})", text):
        text = pointed[1] + pointed[2].ljust(2, "0")
    digits = text.zfill(4) + "00" if len(text) <= 4 else text.zfill(6)
    parts = re.fullmatch(r"([0-9]{2})([0-5][0-9])([0-5][0-9])", digits)
    return 3600 * int(parts[1]) + 60 * int(parts[2]) + int(parts[3]) if parts else np.nan


def padded_clock_time(cells: Iterable[Any]) -> str | None:
    """A cell such as 0830, if there is one and all are clock times of as many digits."""
    example = None
    lengths = set()
    for cell in cells:
        if cell == "0":
            continue
        if not isinstance(cell, str) or not re.fullmatch(r"[0-2]\d[0-5]\d([0-5]\d)?", cell):
            return None
        lengths.add(len(cell))
        if example is None and cell[0] == "0" and int(cell):
            example = cell
    return example if len(lengths) == 1 else None


def pointed_clock_time(cells: Iterable[Any]) -> str | None:
    """A cell such as 8.30, if all are like it."""
    example = None
    for cell in cells:
        if not isinstance(cell, str) or not re.fullmatch(r"([01]?\d|2[0-4])[.,][0-5]\d", cell):
            return None
        example = example or cell
    return example
