"""The errors that a user can act on, and the checks of settings that raise them."""

import math
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any


class FleetformError(Exception):
    """Base of the errors whose message is meant for the user."""


class InputError(FleetformError, ValueError):
    """A file, frame or setting is wrong. The message says where, what, and what to do."""


class SolverError(FleetformError, RuntimeError):
    """A solver failed on a valid model."""


def suggest(word: object, known: Iterable[str], listed: bool = True) -> str:
    """Offer the nearest known word in a sentence, or else list them all if they are to be `listed`."""
    words = list(known)
    close = get_close_matches(str(word).lower(), words, n=1)
    if close:
        return f'Did you mean "{close[0]}"?'
    return f"Use one of: {', '.join(words)}." if listed else "Check the spelling."


def require_choice(name: str, value: object, choices: Iterable[str]) -> None:
    known = list(choices)
    if value not in known:
        raise InputError(f'Unknown {name} "{value}". {suggest(value, known)}')


def require_number(
    name: str, value: object, *, least: float = 0, most: float = 1e12, whole: bool = False, infinite: bool = False
) -> None:
    """Refuse anything but a number from `least` to `most`, or infinity where that means no limit."""
    if isinstance(value, Integral if whole else Real) and not isinstance(value, bool):
        number: Any = value
        if least <= number <= most or (infinite and number == math.inf):
            return
        if number > most:
            raise InputError(f"{name} must be at most {most:g}, not {value!r}.")
    raise InputError(f"{name} must be a {'whole ' * whole}number of at least {least:g}, not {value!r}.")


def require_optional(name: str, value: object, **limits: Any) -> None:
    """Refuse a setting as `require_number` does, unless it is None."""
    if value is not None:
        require_number(name, value, **limits)


def some(names: Iterable[object], most: int = 10) -> str:
    """Quote the first few names, and say how many more there are."""
    quoted = [f'"{name}"' for name in names]
    more = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more
