"""Numbers as people write them: with a decimal point or comma, and with or without thousands separators."""

import math
import re
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

_ONE_MARK = re.compile(r"[-+]?[0-9]*([.,])[0-9]+([eE][-+]?[0-9]+)?")
# As in 1,500: the mark may be either.
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(
    r"[-+]?[1-9][0-9]{0,2}(?P<separator>[.,' \u2019\xa0\u202f\u2009])[0-9]{3}(?:(?P=separator)[0-9]{3})*"
    r"(?:(?!(?P=separator))(?P<decimal>[.,])[0-9]+)?"
)
_OTHER_MARK = {".": ",", ",": "."}


class NumberReader:
    """Reads the numbers of one table. `cells` gives them all, in case they must tell what a mark means."""

    def __init__(self, cells: Callable[[], Iterable[Any]], delimiter: str | None) -> None:
        self._cells = cells
        self._delimiter = delimiter
        self.takes_points = delimiter in (None, ",")  # whether a point is a decimal mark, whatever the cells hold

    def read(self, cell: Any, most: float = math.inf) -> tuple[float, str]:
        """Return the number, or NaN and the end of a sentence on why it is none. `most` is the column's largest."""
        plain = cell
        if isinstance(cell, str):
            if match := _ONE_MARK.fullmatch(cell):
                plain = cell.replace(",", ".") if most < 1000 else self._with_one_mark(cell, match[1])
                if plain is None:
                    return math.nan, (
                        f'is ambiguous: "{match[1]}" may mark decimals or thousands. '
                        f'Write decimals with "{self._decimal_mark}" throughout, and no thousands separators'
                    )
            elif match := _GROUPED.fullmatch(cell):
                plain = cell.replace(match["separator"], "").replace(",", ".")
        try:
            number = float(plain)
        except (TypeError, ValueError, OverflowError):
            return math.nan, "is not a number. Write plain digits, without a unit"
        return number, "" if math.isfinite(number) else "is not a finite number"

    def _with_one_mark(self, cell: str, mark: str) -> str | None:
        """Return the cell as Python writes it, or None if the table does not tell what its mark means."""
        if mark == self._decimal_mark:
            return cell.replace(",", ".")
        if not _MAYBE_THOUSANDS.fullmatch(cell) or mark in self._proven_marks:
            return None
        if self.takes_points or self._proven_marks:
            return cell.replace(mark, "")
        return None

    @property
    def _decimal_mark(self) -> str:
        """The mark that the cells prove, else the delimiter's usual one."""
        if self.takes_points:
            return "."
        if len(self._proven_marks) == 1:
            return next(iter(self._proven_marks))
        return "," if self._delimiter == ";" else "."

    @cached_property
    def _proven_marks(self) -> set[str]:
        """The decimal marks in use. "1,5", "1.500,5" and "1.500.000" each prove the comma, and "1,500" nothing."""
        marks = set()
        for cell in self._cells():
            if not isinstance(cell, str) or _MAYBE_THOUSANDS.fullmatch(cell):
                continue
            if match := _ONE_MARK.fullmatch(cell):
                marks.add(match[1])
            elif match := _GROUPED.fullmatch(cell):
                marks.add(match["decimal"] or _OTHER_MARK.get(match["separator"], ""))
        return marks - {""}
