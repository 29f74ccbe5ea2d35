"""The rows of a trip table that could not be made requests. No solver sees them, and results count them as unserved."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fleetform.ids import Ids, id_text, id_texts, name_series
from fleetform.jit import Bools, Floats
from fleetform.reading.tables import Schema, Table, as_table, as_text, column_name

UNUSABLE_COLUMNS = Schema(("id", "reason"), ("line", "time", "together"), carries=True)
# A column of the user's own with such a title has one more "own" before it in this table than among the requests.
_CLASHING = re.compile(r"(own_)*(line|reason)")

Cells = NDArray[np.object_]


@dataclass(frozen=True, kw_only=True, eq=False)
class Unusable:
    """The unusable rows, with an entry for each in every array. A blank is NaN or None."""

    ids: Ids
    line: Floats
    reason: Cells
    time: Floats
    together: Cells
    carried: Mapping[str, Cells]  # the user's own columns, by the titles that they have among the requests

    def __len__(self) -> int:
        return len(self.ids)

    def only(self, kept: Bools) -> "Unusable":
        if kept.all():
            return self
        return Unusable(
            ids=Ids(self.ids.values[kept].tolist()),
            line=self.line[kept],
            reason=self.reason[kept],
            time=self.time[kept],
            together=self.together[kept],
            carried={title: cells[kept] for title, cells in self.carried.items() if cells[kept].any()},
        )

    def later_by(self, seconds: float) -> "Unusable":
        return replace(self, time=self.time + seconds)

    def among(self, ids: Ids) -> Bools:
        """Per row: whether its id is one of these."""
        known = set(id_texts(ids.values.tolist())) if len(self) else set()
        return np.fromiter(map(known.__contains__, id_texts(self.ids.values.tolist())), np.bool_, len(self))

    def frame(self, *, with_own: bool = True) -> pd.DataFrame:
        columns: dict[str, Any] = {
            "id": name_series(self.ids.values),
            "line": pd.Series(self.line).astype("Int64"),
            "reason": name_series(self.reason),
        }
        if not np.isnan(self.time).all():
            columns["time"] = self.time
        if pd.notna(self.together).any():
            columns["together"] = name_series(self.together)
        for title, cells in self.carried.items() if with_own else ():
            columns[title_among_unusable(title)] = pd.Series(cells, dtype=object)
        return pd.DataFrame(columns, copy=True)


def title_among_unusable(title: str) -> str:
    """What the table of unusable rows calls one of the requests' own columns."""
    return f"own {title}" if _CLASHING.fullmatch(column_name(title)) else title


def parse_unusable(source: pd.DataFrame | Table | None, request_ids: Ids) -> Unusable:
    table = _as_table(pd.DataFrame(columns=list(UNUSABLE_COLUMNS.required)) if source is None else source)
    rows = Unusable(
        ids=table.ids(),
        line=table.numbers("line", math.nan, whole=True),
        reason=_shared(table.cells["reason"]),
        time=table.numbers("time", math.nan, least=-math.inf),
        together=_shared(table.column("together")),
        carried={_title_among_requests(title): _shared(cells) for title, cells in table.carried.items() if any(cells)},
    )
    table.refuse(~table.filled("reason"), "reason is empty. Fill it in, or remove the row.")
    table.refuse_now(
        rows.among(request_ids),
        lambda row: f'id "{id_text(rows.ids.values[row])}" is a request too. If the trip is mended, remove this row.',
    )
    return rows


def _as_table(source: pd.DataFrame | Table) -> Table:
    if not isinstance(source, pd.DataFrame):
        return as_table(source, "unusable", UNUSABLE_COLUMNS)
    ours = [title for title in ("line", "reason") if title in source]
    twins = [title for title in source if column_name(title) in ours and title not in ours]
    frame = source.rename(columns={title: title_among_unusable(str(title)) for title in twins})
    return as_table(frame, "unusable", UNUSABLE_COLUMNS._replace(carried_before=frozenset(map(str, frame))))


def _title_among_requests(title: str) -> str:
    return re.sub(r"(?i)^own[\s_-]+", "", title) if _CLASHING.fullmatch(column_name(title)) else title


def _shared(cells: list[Any]) -> Cells:
    """The cells as text. Most cells repeat, so equal ones are held once."""
    codes, values = pd.factorize(np.fromiter(cells, dtype=object, count=len(cells)))
    # The code of a blank is -1.
    return np.array([*map(as_text, values), None], dtype=object)[codes]
