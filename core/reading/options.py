"""How files are read, in which units, and what that came to. The options hold for every reader within `reading`."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any

from fleetform.context import holding
from fleetform.errors import InputError, require_choice

_log = logging.getLogger("fleetform")

SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0, "ms": 0.001}
# Besides these units, a table's times may be hours and minutes without a colon, or a spreadsheet's serial dates.
TIME_UNITS = (*SECONDS, "hhmm", "serial")
METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "mi": 1609.344}


def by_spelling(spellings: Mapping[str, str]) -> dict[str, str]:
    """Turn a table round. It has each name's spellings, separated by spaces."""
    return {word: name for name, words in spellings.items() for word in words.split()}


# The words by which files name their units.
TIME_UNIT_OF = by_spelling(
    {"s": "s sec secs second seconds", "min": "min mins minute minutes", "h": "h hr hrs hour hours", "ms": "ms millis"}
)
LENGTH_UNIT_OF = by_spelling(
    {"m": "m metres meters", "km": "km kilometres kilometers", "mi": "mi mile miles", "ft": "ft feet"}
)


@dataclass(frozen=True, kw_only=True)
class Reading:
    """`assumed` and `skipped` gather a sentence for each guess made, and for each bad row left out."""

    skip_bad_rows: bool = False
    encoding: str | None = None
    day_first: bool | None = None
    time_unit: str | None = None
    length_unit: str | None = None
    time_zone: str | None = None
    assumed: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    used: set[str] = field(default_factory=set)  # the options that some file has needed
    within_source: bool = False
    is_said_before: bool = False

    def __post_init__(self) -> None:
        for name, units in (("time_unit", TIME_UNITS), ("length_unit", METRES)):
            if getattr(self, name) is not None:
                require_choice(name, getattr(self, name), units)
        try:
            b"a".decode(self.encoding or "utf-8", "replace")
        except (LookupError, ValueError):
            raise InputError(f'Unknown encoding "{self.encoding}". Name one such as cp1250 or utf-8.') from None

    def given(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in OPTIONS if getattr(self, name) != getattr(Reading, name)}


OPTIONS = ("skip_bad_rows", "encoding", "day_first", "time_unit", "length_unit", "time_zone")
# An option that no file has needed is a misunderstanding, unless it has this value, which holds anyway.
_MUST_BE_USED = {
    "time_unit": ("s", "It is for a TNTP network, and for times of trips and shifts that are plain numbers"),
    "length_unit": ("m", "It is for a TNTP or GMNS network, or a matrix. Other lengths are metres"),
    "time_zone": (None, "It is for times with a date"),
}
TNTP_TIME_UNIT = "time_unit of a TNTP network"

_current: ContextVar[Reading | None] = ContextVar("reading", default=None)


def current() -> Reading:
    return _current.get() or Reading()


@contextmanager
def reading(**options: Any) -> Iterator[Reading]:
    """Hold these options for every reader within. Inside another `reading`, they add to that one's."""
    for name in options:
        require_choice("option for reading", name, OPTIONS)
    with holding(_current, replace(current(), **options)) as now:
        yield now


@contextmanager
def reading_source(source: object, **options: Any) -> Iterator[Reading]:
    """Hold these options for all files of one source. Once they are read, an option without effect is refused."""
    is_part = current().within_source
    with reading(**options) as outer, holding(_current, replace(outer, within_source=True)) as now:
        yield now
    if is_part:
        return
    for name, (harmless, purpose) in _MUST_BE_USED.items():
        if getattr(now, name) not in (None, harmless) and name not in now.used:
            raise InputError(f"{source}: --{name.replace('_', '-')} has no effect here. {purpose}. Leave it out.")


def unit_for_tables() -> str | None:
    """Return the `time_unit`, unless a TNTP network, which is read first, has taken it for its own."""
    return None if TNTP_TIME_UNIT in current().used else current().time_unit


@contextmanager
def said_before(is_so: bool = True) -> Iterator[None]:
    """Keep quiet about what is assumed of tables that have been read once already."""
    with holding(_current, replace(current(), is_said_before=is_so or current().is_said_before)):
        yield


def assume(sentence: str) -> None:
    if not current().is_said_before and sentence not in (said := current().assumed):
        said.append(sentence)
        _log.warning("%s", sentence)
