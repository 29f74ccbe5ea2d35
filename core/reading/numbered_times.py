"""Times that are written as plain numbers, but are not seconds: minutes, Unix times, spreadsheets' dates, and 0830."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from fleetform.dates import Bools, Floats
from fleetform.reading.moments import DAY

HHMM, SERIAL = "hhmm", "serial"

# From September 2001 to the year 2286. No instance lasts the 31 years that would confuse these with its seconds.
FIRST_UNIX, _LAST_UNIX = 1e9, 1e10
# Spreadsheets count days from 1900. These are the years 2000 to 2099, and the day on which Unix time begins.
_FIRST_SERIAL, _LAST_SERIAL, _SERIAL_OF_1970 = 36_526, 73_051, 25_569

_UNIT_AT_END = re.compile(
    r"[\W_]*(?<![a-z])(?:in[ _])?"
    r"(?:(?P<min>minutes?|mins?)|(?P<h>hours?|hrs?|h)|(?P<ms>milliseconds|millis|ms)|(?P<s>seconds?|secs?|s))[\W_]*$"
)
POINTED_CLOCK = re.compile(r"([01]?\d|2[0-4])[.,][0-5]\d")


def unit_at_end(text: str, is_duration: bool) -> str | None:
    """Find a unit as in "Boarding Minutes", "Start (h)" or "30 min". A time of day's "min" may mean the earliest."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()
    found = _UNIT_AT_END.search(text)
    return found.lastgroup if found and (is_duration or not text.endswith("min")) else None


def without_unit(text: str) -> str:
    return _UNIT_AT_END.sub("", text.lower())


def unix_seconds(numbers: Floats) -> Floats:
    """Read numbers as Unix seconds, milli-, micro- or nanoseconds, with NaN where none of these is likely."""
    instants = np.full(numbers.shape, np.nan)
    for per_second in (1, 1e3, 1e6, 1e9):
        likely = (numbers >= FIRST_UNIX * per_second) & (numbers < _LAST_UNIX * per_second)
        instants[likely] = numbers[likely] / per_second
    return instants


def spell_date_times(numbers: Floats) -> Bools:
    """Tell whether their digits begin with a year, as those of 202603020830 and 20260302083000 do."""
    return np.asarray(((numbers >= 2000e8) & (numbers < 2100e8)) | ((numbers >= 2000e10) & (numbers < 2100e10)))


def are_serial(numbers: Floats) -> Bools:
    return (numbers >= _FIRST_SERIAL) & (numbers < _LAST_SERIAL)


def serial_seconds(numbers: Floats) -> Floats:
    """Read a sheet's dates, to the nearest second since it saves few digits. A number below 2 is a time of day."""
    return np.round(np.where(numbers < 2, numbers, numbers - _SERIAL_OF_1970) * DAY)


def must_be_serial(numbers: Floats) -> bool:
    """Tell whether these lie within a year of a sheet's dates, with long decimals that make round times of day."""
    given = numbers[numbers >= 2]
    if not len(given) or not are_serial(given).all() or np.ptp(given) > 366:
        return False
    decimals = next((count for count in range(8) if (np.abs(given - given.round(count)) < 1e-10).all()), 8)
    rounding = DAY * 10.0**-decimals / 2 + 1e-3
    step = 1 if rounding < 0.1 else 60
    return decimals > 3 and bool((np.abs(given * DAY - step * np.round(given * DAY / step)) <= rounding).all())


def hhmm_seconds(cell: Any) -> float:
    """Read a time such as 830, 0830, 083000 or 8.30 as seconds. Anything else gives NaN."""
    text = str(cell)
    if pointed := re.fullmatch(r"([0-9]{1,2})[.,]([0-9]{1,2})", text):
        text = pointed[1] + pointed[2].ljust(2, "0")
    digits = text.zfill(4) + "00" if len(text) <= 4 else text.zfill(6)
    parts = re.fullmatch(r"([0-9]{2})([0-5][0-9])([0-5][0-9])", digits)
    return 3600 * int(parts[1]) + 60 * int(parts[2]) + int(parts[3]) if parts else np.nan


def must_be_hhmm(texts: Sequence[str]) -> bool:
    """Tell whether some have a 0 that seconds would be written without, as 0830 and 8.30 do."""
    if all(map(POINTED_CLOCK.fullmatch, texts)):
        return any(text[-1] == "0" for text in texts)
    return any(re.fullmatch(r"(?!0+$)0\d([0-5]\d){1,2}", text) for text in texts if text[0] == "0")
