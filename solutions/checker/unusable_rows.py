"""The rows of requests.csv that stand for an instance's unusable trips."""

import numpy as np

from fleetform.ids import id_text
from fleetform.instances.instance import Instance
from fleetform.jit import Bools
from fleetform.reading.tables import Table
from fleetform.solutions.checker.claims import COARSE, MOST_ROWS_NAMED, Claims

_ONLY_OF_REQUESTS = (
    *("origin", "destination", "vehicle", "accepted"),
    *("pickup", "dropoff", "wait", "ride", "delay", "walk", "journey"),
)


def audit_unusable(claims: Claims, instance: Instance) -> None:
    """Check the unusable rows, and move them to the table "unusable", so that those left are the requests'."""
    whole, unusable = claims.tables["requests"], instance.internal.unusable
    if not len(unusable):
        return
    positions = np.array([-1 if name is None else unusable.ids.find(name) for name in whole.cells["request"]], int)
    claims.tables["requests"] = _part(whole, positions < 0)
    claims.tables["unusable"] = table = _part(whole, positions >= 0)
    positions = positions[positions >= 0]

    def note(rows: Bools, message: str) -> None:
        for row in np.flatnonzero(rows)[:MOST_ROWS_NAMED].tolist():
            claims.note_row("unusable", row, f'"{unusable.ids.values[positions[row]]}" is unusable, but {message}.')

    note(table.flags("served"), "is listed as served")
    table.raise_faults()
    listed = np.bincount(positions, minlength=len(unusable))
    note(listed[positions] > 1, "is listed twice")
    if not claims.is_ours:
        return
    for name in unusable.ids.values[listed == 0][:MOST_ROWS_NAMED]:
        claims.note("wrong_request_row", f'"{name}" is unusable, and has no row.', whole.name)
    for column in _ONLY_OF_REQUESTS:
        note(table.filled(column), f"its {column} is filled in")
    reasons = zip(table.cells.get("reason", [None] * len(table)), unusable.reason[positions], strict=True)
    note(np.array([id_text(given) != id_text(own) for given, own in reasons], dtype=np.bool_), "for another reason")
    claims.compare_columns("unusable", {"line": unusable.line[positions], "time": unusable.time[positions]}, COARSE)


def _part(table: Table, kept: Bools) -> Table:
    part = Table(table.name, table.cells, table.row_names, table.delimiter, table.titles)
    part.keep(np.flatnonzero(kept).tolist())
    return part
