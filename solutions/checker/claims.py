"""What a result says of itself, and how that is compared with what the checker finds."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fleetform.errors import InputError
from fleetform.instances.verdict import Violation
from fleetform.jit import Floats
from fleetform.reading.tables import Table
from fleetform.solutions.checker.record import TOLERANCE
from fleetform.solutions.completeness import ROWS
from fleetform.solutions.text.captions import is_number

# By key: what the summary should say. None is null, which a figure with nothing to average over is.
Figures = dict[str, Any]

# For times, and for the totals that another tool may have rounded. Shares and means of km are held to more digits.
COARSE, FINE = 10 * TOLERANCE, 1e-6
MOST_ROWS_NAMED = 20


class Claims:
    """A result's summary and tables. `place` names the summary, and `violations` has each false claim."""

    def __init__(self, summary: Mapping[str, Any], tables: dict[str, Table], place: str) -> None:
        self.summary = summary
        self.tables = tables
        self.place = place
        self.settings = section(summary, "settings", place)
        self.violations: list[Violation] = []
        # Another tool may state as few figures as it likes. A result of ours must have them all.
        self.is_ours = "versions" in summary or ROWS in summary
        self.is_simulation = summary.get("kind") == "simulation" or "dispatch" in self.settings
        self.is_solution = summary.get("status") not in ("infeasible", "unknown")
        # The first results counted neither their rows nor their hours.
        self.as_released = bool(summary) and ROWS not in summary and "duty_hours" not in summary
        # Those from before journeys were measured counted only the people on seats.
        self.is_before_journeys = self.is_ours and not summary.keys() & {"mean_walk", "mean_journey"}

    def note(self, kind: str, message: str, place: str | None = None) -> None:
        self.violations.append(Violation(kind, place or self.place, message))

    def compare(self, found: Figures, tolerance: float = FINE, optional: Collection[str] = ()) -> None:
        """Compare the summary with these figures. An `optional` one may be left out, but must be right if given."""
        for key, value in found.items():
            if not self.is_ours and self.summary.get(key) is None:
                continue
            if key not in self.summary:
                if key not in optional and self.is_solution:
                    self.note("wrong_summary", f"{key} is missing. The plan has {_text(value)}.")
            elif not agrees(self.summary[key], value, tolerance):
                claimed = _text(self.summary[key])
                self.note("wrong_summary", f"{key} is given as {claimed}, but the plan has {_text(value)}.")

    def column(self, name: str, column: str) -> Floats:
        """A column's numbers; NaN for a blank, and for what is no number."""
        return self.tables[name].numbers_among(column)

    def compare_columns(self, name: str, found: Mapping[str, ArrayLike], tolerance: ArrayLike = FINE) -> None:
        """Compare a table's columns with those found, which have a value for each row. NaN is a blank."""
        for column, values in found.items():
            claimed, expected = self.column(name, column), np.asarray(values, dtype=np.float64)
            is_right = np.isclose(claimed, expected, rtol=1e-8, atol=tolerance, equal_nan=True)
            for row in np.flatnonzero(~is_right)[:MOST_ROWS_NAMED].tolist():
                given, value = _text(claimed[row]), _text(expected[row])
                self.note_row(name, row, f"{column} is given as {given}, but the plan has {value}.")

    def note_row(self, name: str, row: int, message: str) -> None:
        kind = "wrong_request_row" if name in ("requests", "unusable") else "wrong_row"
        self.note(kind, message, self.tables[name].place(row))

    def has_rows(self, name: str, count: int) -> bool:
        """Whether the table has so many rows. If not, that is noted."""
        table = self.tables[name]
        if len(table) != count:
            self.note("wrong_row", f"it has {len(table):,} rows, and should have {count:,}.", table.name)
        return len(table) == count


def section(parent: Mapping[str, Any], key: str, place: str) -> Mapping[str, Any]:
    content = parent.get(key, {})
    if not isinstance(content, Mapping):
        raise InputError(f"{place}: {key} must be a JSON object.")
    return content


def agrees(claimed: object, found: object, tolerance: float = COARSE) -> bool:
    if isinstance(found, float) and math.isnan(found):
        return claimed is None
    if isinstance(found, float):
        return is_number(claimed) and math.isclose(claimed, found, rel_tol=1e-8, abs_tol=tolerance)
    return claimed == found and isinstance(claimed, bool) == isinstance(found, bool)


def ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole else math.nan


def mean(values: Floats) -> float:
    return ratio(math.fsum(values), len(values))


def _text(value: object) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "none"
    return f"{value:.10g}" if isinstance(value, float) else str(value)
