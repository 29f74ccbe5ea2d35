"""Users' ids, and the positions that the kernels know them by."""

import re
import unicodedata
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_SPREADSHEET_INTEGER = re.compile(r"(-?[0-9]+)[.,]0+")
_FORMULA = re.compile(r"'*[-+=@\t\r]")
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")


def guarded(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula. `unguarded` undoes it."""
    return (
        f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) and not _NEGATIVE_NUMBER.fullmatch(cell) else cell
    )


def unguarded(cell: str) -> str:
    return cell[1:] if guarded(cell[1:]) == cell else cell


def id_text(value: object) -> str:
    """Return the text by which ids are matched, so that 12 in a frame is "12" in a file."""
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))
    text = str(value).strip()
    # Accents and spaces that look the same have several encodings.
    return text if text.isascii() else unicodedata.normalize("NFC", text).replace("\xa0", " ")


def id_texts(values: Sequence[object]) -> Iterator[str]:
    return map(str if set(map(type, values)) == {int} else id_text, values)


def typed_ids(texts: Sequence[str]) -> list[Any]:
    """Turn a file's ids into integers if every one is, as typed or as a spreadsheet's 12.0."""
    if all(map(_PLAIN_INTEGER.fullmatch, texts)):
        return list(map(int, texts))
    whole = [match[1] if (match := _SPREADSHEET_INTEGER.fullmatch(text)) else text for text in texts]
    if all(_PLAIN_INTEGER.fullmatch(text) for text in whole) and len(set(whole)) == len(set(texts)):
        return [int(text) for text in whole]
    return list(texts)


def name_series(names: Any) -> "pd.Series[Any]":
    """Give ids their natural type. With gaps they stay objects, or pandas would make floats of integers."""
    series = pd.Series(names, dtype=object)
    return series if series.isna().any() else series.infer_objects()


def word_column(words: Sequence[str], positions: NDArray[Any]) -> "pd.Series[Any]":
    """Return the words at these positions. A long column is far quicker to make so than from its cells."""
    return pd.Series(pd.Series(words).array.take(positions))


class Ids:
    """A list of distinct ids, searchable by id."""

    def __init__(self, values: Sequence[Hashable]) -> None:
        self.values: NDArray[np.object_] = np.fromiter(values, dtype=object, count=len(values))

    def __len__(self) -> int:
        return len(self.values)

    @property
    def are_distinct(self) -> bool:
        return len(self._positions if self._numbers is None else pd.unique(self._numbers)) == len(self.values)

    def find(self, value: object) -> int:
        """Return the id's position, or -1. Failing an exact match, 12 and a spreadsheet's 12.0 are the same."""
        text = id_text(value)
        position = self._positions.get(text, -1)
        if position < 0 and (match := _SPREADSHEET_INTEGER.fullmatch(text)):
            return self._positions.get(match[1], -1)
        return self._positions.get(f"{text}.0", -1) if position < 0 else position

    def take(self, positions: NDArray[Any]) -> NDArray[np.object_]:
        """Return the ids at these positions, with None for -1."""
        taken = np.full(len(positions), None, dtype=object)
        present = positions >= 0
        taken[present] = self.values[positions[present]]
        return taken

    def column(self, positions: NDArray[Any]) -> "pd.Series[Any]":
        """Return the ids at these positions as a frame's column, with None for -1."""
        if self._numbers is not None and len(positions) and positions.min() >= 0:
            return pd.Series(self._numbers[positions])
        return name_series(self.take(positions))

    @cached_property
    def _positions(self) -> dict[str, int]:
        return dict(zip(id_texts(self.values.tolist()), range(len(self.values)), strict=True))

    @cached_property
    def _numbers(self) -> NDArray[np.int64] | None:
        """The ids as they are, if all are integers. A long column of those is far quicker to make."""
        typed = name_series(self.values)
        return typed.to_numpy() if typed.dtype == np.int64 else None
