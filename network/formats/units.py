"""The words by which files name their units. Each maps to a key of `SECONDS` or `METRES`."""

from collections.abc import Mapping


def by_spelling(spellings: Mapping[str, str]) -> dict[str, str]:
    """Turn a table round. It has each name's spellings, separated by spaces."""
    return {word: name for name, words in spellings.items() for word in words.split()}


TIME_UNIT_OF = by_spelling(
    {"s": "s sec secs second seconds", "min": "min mins minute minutes", "h": "h hr hrs hour hours", "ms": "ms millis"}
)
LENGTH_UNIT_OF = by_spelling(
    {"m": "m metres meters", "km": "km kilometres kilometers", "mi": "mi mile miles", "ft": "ft feet"}
)
