"""A clock time or a date-time, from text as people and programs write it."""

import datetime
import re
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any, NamedTuple

from fleetform.errors import InputError
from fleetform.reading.options import current

DAY = 86_400.0

_FIRST_DAY = datetime.date(1970, 1, 1).toordinal()
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_MONTH_NUMBERS = {name[:length]: number for number, name in enumerate(_MONTHS, start=1) for length in (3, 4, 9)}
_WEEKDAY = re.compile(r"\b(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b")

_ZONE = r"(?P<zone>(?:utc|gmt)? ?[-+]\d\d?(?::?\d\d)?(?: utc)?|z|utc|gmt)"
_CLOCK = (
    r"(?P<hours>\d{1,3})(?::(?P<minutes>[0-5]?\d)(?::(?P<seconds>[0-5]?\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))"
    r" ?(?P<half>[ap]\.?m\.?)?"
)
# The year may follow the clock time, as in "Mon Mar 2 08:00:00 2026".
_WITH_CLOCK = re.compile(rf"(?:(?P<date>.*?[0-9a-z.])(?:,? at |[t,:_ ]+))??{_CLOCK} ?{_ZONE}?(?P<year> \d{{4}})?")
_NUMBERED_DATE = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?")
_COMPACT = re.compile(rf"(20\d\d)([01]\d)([0-3]\d)[t ]?([0-2]\d)([0-5]\d)([0-5]\d)?{_ZONE}?")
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
        """None if it is neither a clock time nor a date-time."""
        if isinstance(cell, datetime.timedelta):
            return Moment(None, cell.total_seconds())
        date, clock = _parts(cell)
        if clock is None or not date:
            return clock
        day = self._day(date, lambda: f'{place()}: in "{cell}"')
        return None if day is None else clock._replace(day=day)

    def _day(self, date: str, place: Callable[[], str]) -> int | None:
        if self._day_first is None and _is_ambiguous(date):
            self._day_first = self._order_of_others()
            if self._day_first is None:
                raise InputError(
                    f"{place()}, either number could be the day, and no other date tells. "
                    "Pass --day-first or --month-first, or write dates as 2024-02-01."
                )
        return _day_number(date, bool(self._day_first))

    def _order_of_others(self) -> bool | None:
        for cell in self.cells():
            date = _NUMBERED_DATE.fullmatch(_parts(cell)[0])
            if date and len(date[1]) < 4 and (int(date[1]) > 12) != (int(date[3]) > 12):
                return int(date[1]) > 12
        return None


def _parts(cell: Any) -> tuple[str, Moment | None]:
    """The text of the date, which may be empty, and the rest. A date alone is at midnight."""
    text = " ".join(str(cell).lower().split())
    if len(text) > _LONGEST or not text:
        return "", None
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hours, minutes, seconds, zone = compact.groups()
        return f"{year}-{month}-{day}", _clock_time(hours, minutes, seconds, None, zone)
    if match := _WITH_CLOCK.fullmatch(text):
        clock = _clock_time(*match.group("hours", "minutes", "seconds", "half", "zone"))
        return _without_weekday((match["date"] or "") + (match["year"] or "")), clock
    return _without_weekday(text), Moment(None, 0.0)


@lru_cache(maxsize=4096)
def _without_weekday(date: str) -> str:
    """A weekday alone is kept, and so refused: it names a day, but not which."""
    return _WEEKDAY.sub("", date).strip(" ,.") or date


def _clock_time(
    hours: str, minutes: str | None, seconds: str | None, half: str | None, zone: str | None
) -> Moment | None:
    hour = int(hours)
    if half:
        if not 0 < hour <= 12:
            return None
        hour = hour % 12 + (12 if half[0] == "p" else 0)
    total = 3600 * hour + 60 * int(minutes or 0) + float((seconds or "0").replace(",", "."))
    if zone is None:
        return Moment(None, total)
    shift = re.search(r"([-+])(\d\d?):?(\d\d)?(?!\d)", zone)
    offset = 3600 * int(shift[2]) + 60 * int(shift[3] or 0) if shift else 0
    if offset > 14 * 3600:
        return None
    return Moment(None, total, -offset if shift and shift[1] == "-" else offset)


@lru_cache(maxsize=4096)
def _is_ambiguous(date: str) -> bool:
    """With points between the numbers, the day is always first."""
    numbers = _NUMBERED_DATE.fullmatch(date)
    return numbers is not None and len(numbers[1]) < 4 and numbers[2] != "." and int(numbers[1]) != int(numbers[3])


@lru_cache(maxsize=4096)
def _day_number(date: str, day_first: bool) -> int | None:
    if numbers := _NUMBERED_DATE.fullmatch(date):
        first, mark, second, third = numbers.groups()
        if len(first) == 4:
            year, month, day = first, second, third
        elif day_first or mark == ".":
            day, month, year = first, second, third
        else:
            month, day, year = first, second, third
    elif named := _with_month_name(date):
        year, month, day = named
    else:
        return None
    try:
        return datetime.date(int(year) + (2000 if len(year) <= 2 else 0), int(month), int(day)).toordinal() - _FIRST_DAY
    except (ValueError, OverflowError):
        return None


def _with_month_name(date: str) -> tuple[str, str, str] | None:
    """Year, month and day of such as "2 Mar 2026", "March 2nd, 2026" or "02-Mar-26"."""
    date = re.sub(r"(?<=\d)(st|nd|rd|th)\b( of)?", "", date)
    words = re.findall(r"[^\W\d]+", date)
    numbers = re.findall(r"[0-9]+", date)
    if len(words) != 1 or words[0] not in _MONTH_NUMBERS or len(numbers) != 2:
        return None
    year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return year, str(_MONTH_NUMBERS[words[0]]), day
