"""The breaks of a converted fleet: from its own table or from another, at fixed times or within windows."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from fleetform.errors import InputError, some
from fleetform.instances.breaks import BREAK_COLUMNS
from fleetform.instances.converters.roles import Roles
from fleetform.instances.titles import BREAK_TITLES
from fleetform.reading.options import unit_for_tables
from fleetform.reading.tables import Table, note_unused, tolerant
from fleetform.reading.times import DATE

FIXED_BREAK = ("break_start", "break_end")
_FORMS = (FIXED_BREAK, ("break_start", "duration"), ("earliest", "latest", "duration"))


def read_breaks(path: Path | None, fleet: Table) -> Table:
    """Read the breaks of a file or of the fleet. Without a `duration`, `latest` has their ends until `as_windows`."""
    own = tolerant(lambda: _fixed_breaks(fleet))
    if path is None:
        return own
    if len(own):
        raise InputError(f"{fleet.name}: it has breaks of its own. Move them to {path}, which may have several each.")
    roles = Roles(path, (*BREAK_COLUMNS.required, *FIXED_BREAK, DATE), {}, {}, BREAK_TITLES)
    if not roles.has("vehicle") or roles.positions.keys() - {"vehicle", DATE} not in map(set, _FORMS):
        raise InputError(
            f"{roles.file.place}: breaks need the column vehicle, and either break_start with one of break_end and "
            "duration, or the window for their start in earliest and latest with a duration. "
            f"The first row has {some(roles.file.header, 20)}."
        )
    note_unused(path, "column", roles.unused())
    positions = dict(roles.positions)
    if roles.has("break_start"):
        positions["earliest"] = positions.pop("break_start")
        positions["latest"] = positions.pop("break_end", positions["earliest"])
    table = roles.file.whole(positions)
    table.time_unit = unit_for_tables()
    return table


def _fixed_breaks(fleet: Table) -> Table:
    length = "break_duration" if "break_duration" in fleet.cells else "break_end"
    sources = {"vehicle": "id", "earliest": "break_start", "latest": "break_end", DATE: DATE}
    if length == "break_duration":
        sources |= {"latest": "break_start", "duration": length}
    fleet.refuse(
        fleet.filled("break_start") != fleet.filled(length),
        lambda _: f"a break needs both its start and its {length.removeprefix('break_')}.",
    )
    fleet.raise_faults()
    cells = {column: fleet.cells.get(source, [None] * len(fleet)) for column, source in sources.items()}
    rows = np.flatnonzero(fleet.filled("break_start")).tolist()
    return replace(
        fleet,
        cells={column: [some[row] for row in rows] for column, some in cells.items()},
        row_names=[fleet.row_names[row] for row in rows],
        titles={column: fleet.title(source) for column, source in sources.items()},
        skipped={},
        _faults=[],
    )


def as_windows(breaks: Table) -> Table:
    """The breaks of `read_breaks`, once they are in seconds, as an instance takes them."""
    if "duration" in breaks.cells:
        return breaks
    start, end = breaks.numbers("earliest"), breaks.numbers("latest")
    titles = breaks.titles
    breaks.refuse(end <= start, lambda _: f"{titles['latest']} is not after {titles['earliest']}. Change one of them.")
    breaks.raise_faults()
    return breaks.with_columns(latest=start, duration=end - start)
