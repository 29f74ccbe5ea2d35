"""A table as the text of a CSV file.

A result has millions of cells, but few different ones. So each value of a column is spelt only once.
`DataFrame.to_csv` takes four times as long for a simulation, and on Python 3.11 leaves a lone carriage return unquoted.
"""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fleetform.ids import guarded

_ROWS_AT_ONCE = 1 << 18
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')
# Below this, a whole float is spelt with the digits of the integer.
_PLAIN_WHOLE = 1e15


def csv_text(table: pd.DataFrame) -> Iterator[str]:
    """Yield the text in pieces, header first. A blank is empty, and no cell can pass for a spreadsheet's formula."""
    yield _lines([[_text(title)] for title in table.columns]) or "\n"
    for start in range(0, len(table), _ROWS_AT_ONCE):
        yield _lines([_texts(cells).tolist() for _, cells in table.iloc[start : start + _ROWS_AT_ONCE].items()])


def _lines(columns: list[list[str]]) -> str:
    if len(columns) == 1:
        # An empty line would be no row.
        columns = [[text or '""' for text in columns[0]]]
    return "\n".join([*map(",".join, zip(*columns, strict=True)), ""])


def _texts(cells: "pd.Series[Any]") -> NDArray[np.object_]:
    if cells.dtype.kind == "f":
        # By their bits, or 0.0 would stand for -0.0 too.
        codes, bits = pd.factorize(cells.to_numpy(np.float64, na_value=np.nan).view(np.int64))
        return _number_texts(bits.view(np.float64))[codes]
    if cells.dtype.kind not in "iub" and not isinstance(cells.dtype, pd.StringDtype):
        cells = cells.astype(object)
    kind = pd.api.types.infer_dtype(cells, skipna=True)
    if kind not in ("integer", "boolean", "string"):
        # Values of several types, such as 1, 1.0 and True, can be equal and yet spelt differently.
        return np.where(cells.isna(), "", _spelt(_text, cells.tolist()))
    codes, values = pd.factorize(cells)
    # The code of a blank is -1.
    return np.append(_spelt(_text if kind == "string" else str, values.tolist()), "")[codes]


def _number_texts(numbers: NDArray[np.float64]) -> NDArray[np.object_]:
    texts = np.full(len(numbers), "", dtype=object)
    is_count = ~np.signbit(numbers) & (numbers < _PLAIN_WHOLE) & (numbers == np.floor(numbers))
    others = ~is_count & ~np.isnan(numbers)
    texts[is_count] = _spelt(str, numbers[is_count].astype(np.int64).tolist())
    texts[others] = _spelt(lambda number: repr(number).removesuffix(".0"), numbers[others].tolist())
    return texts


def _spelt(spell: Callable[[Any], str], values: list[Any]) -> NDArray[np.object_]:
    return np.fromiter(map(spell, values), dtype=object, count=len(values))


def _text(cell: Any) -> str:
    text = str(guarded(cell))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
