"""A clock time or a date-time, from text as people and programs write it.

Dates are dateutil's to parse, once each. Clock times are split off first, since their hours may pass 24.
"""

import datetime
import re
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any, NamedTuple

from dateutil.parser import parse

from fleetform.dates import EPOCH
from fleetform.errors import InputError
from fleetform.reading.options import current

DAY = 86_400.0

_CLOCK = (
    r"(?P<hours>\d{1,3})(?::(?P<minutes>[0-5]?\d)(?::(?P<seconds>[0-5]?\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))"
    r" ?(?P<half>[ap]\.?m\.?)?"
)
_ZONE = r"(?P<zone>(?:utc|gmt)? ?(?P<sign>[-+])(?P<east>0?\d|1[0-4])(?::?(?P<past>[0-5]\d))?(?: utc)?|z|utc|gmt)"
# The year may follow the clock time, as in "Mon Mar 2 08:00:00 2026".
_WITH_CLOCK = re.compile(rf"(?:(?P<date>.*?[0-9a-z.])(?:,? at |[t,:_ ]+))??{_CLOCK} ?{_ZONE}?(?P<year> \d{{4}})?")
_COMPACT = re.compile(r"(20\d{6})[t ]?([0-2]\d)([0-5]\d)([0-5]\d)?(?!\d)")
# As in 01/02/2024. With points between the numbers, the day is always first.
_DAY_AND_MONTH = re.compile(r"\D*(\d\d?)(\D+)(\d\d?)\D+\d+\D*")
_LONGEST = 60


class Moment(NamedTuple):
    """`day` counts from 1 January 1970, and is None without a date. `offset` is the zone's seconds east of UTC."""

    day: int | None
    seconds: float
    offset: float | None = None


class MomentReader:
    """Reads the times of one source. `cells` gives them all, in case the order of day and month must be told."""

    def __init__(self, cells: Callable[[], Iterable[Any]]) -> None:
        self.cells = cells
        self._day_first = current().day_first

    def read(self, cell: Any, place: Callable[[], str]) -> Moment | None:
        """Read a cell as a clock time or a date-time, or return None if it is neither."""
        if isinstance(cell, datetime.timedelta):
            return Moment(None, cell.total_seconds())
        date, clock = _parts(cell)
        if clock is None or not date:
            return clock
        readings = _days(date)
        if self._day_first is None and readings[True] != readings[False]:
            self._day_first = self._order(f'{place()}: in "{cell}"')
        day = readings[bool(self._day_first)]
        return None if day is None else Moment(day, clock.seconds, clock.offset)

    def _order(self, place: str) -> bool:
        """Tell whether the day comes first, from the first date that can be read in only one order."""
        for cell in self.cells():
            month_first, day_first = _days(_parts(cell)[0])
            if (month_first is None) != (day_first is None):
                return month_first is None
        raise InputError(
            f"{place}, either number could be the day, and no other date tells. "
            "Pass --day-first or --month-first, or write dates as 2024-02-01."
        )


def _parts(cell: Any) -> tuple[str, Moment | None]:
    """Split a cell into the text of its date, which may be empty, and the rest. A date alone is at midnight."""
    text = " ".join(str(cell).lower().split())
    if len(text) > _LONGEST or not text:
        return "", None
    if compact := _COMPACT.match(text):
        text = "{} {}:{}:{}".format(*compact.groups("0")) + text[compact.end() :]
    match = _WITH_CLOCK.fullmatch(text)
    if not match:
        return text, Moment(None, 0.0)
    date, hours, minutes, seconds, half, zone, sign, east, past, year = match.groups("")
    hour = int(hours)
    if half:
        if not 0 < hour <= 12:
            return "", None
        hour = hour % 12 + (12 if half[0] == "p" else 0)
    total = 3600 * hour + 60 * int(minutes or 0) + float(seconds.replace(",", ".") or 0)
    offset = 3600 * int(f"{sign}0{east}") + 60 * int(f"{sign}0{past}") if zone else None
    return date + year, Moment(None, total, offset)


@lru_cache(maxsize=4096)
def _days(date: str) -> tuple[int | None, int | None]:
    """Return the day with the month first, and with the day first. Most spellings mean the same in both."""
    if numbers := _DAY_AND_MONTH.fullmatch(date):
        day_first = _day(date, int(numbers[1]), dayfirst=True)
        return (day_first if "." in numbers[2] else _day(date, int(numbers[3]))), day_first
    # Six digits could be in any order.
    day = None if re.search(r"(?<!\d)\d{6}(?!\d)", date) else _day(date)
    return day, day


def _day(date: str, of_month: int | None = None, dayfirst: bool = False) -> int | None:
    """Parse a date, unless dateutil would have to swap day and month, or take a missing part from its default."""
    defaults = (datetime.datetime(2000, 1, 1, 0), datetime.datetime(2004, 3, 3, 1))
    try:
        one, other = (parse(date, default=default, dayfirst=dayfirst, ignoretz=True) for default in defaults)
    except (ValueError, ArithmeticError):
        return None
    is_whole_date = one.date() == other.date() and one.hour != other.hour
    return (one - EPOCH).days if is_whole_date and of_month in (None, one.day) else None
