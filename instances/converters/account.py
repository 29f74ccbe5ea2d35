"""What `convert` made of a source, and its account of how it understood the source."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from fleetform.dates import span_text
from fleetform.instances.instance import Instance

# The account names so many unusable rows for each reason.
_NAMED = 5


@dataclass(frozen=True)
class Conversion:
    """What `convert` made, and what it had to assume or leave out. It prints as the command's account.

    Attributes:
        instance: The instance, ready to run or for `write_instance`.
        assumed: A sentence for each choice made where the source was silent.
        dropped: The number of rows that are no requests, by reason, the commonest first. Those that were asked for,
            by the period and the sample, are in `instance.unusable`.
        skipped: A sentence for each bad row that `skip_bad_rows` left out.
        columns: For "requests" and "vehicles", where they come from a table: the title of the column in each role.
        unused: Likewise, the titles of the columns that have no role.
        max_snap_to_keep: Values of `max_snap`, each with the number that it would reach of the trips that are too
            far: half of them, nine in ten, and all.
    """

    instance: Instance
    assumed: tuple[str, ...]
    dropped: Mapping[str, int]
    skipped: tuple[str, ...]
    columns: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    unused: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    max_snap_to_keep: Mapping[float, int] = field(default_factory=dict)

    def __str__(self) -> str:
        return "\n".join(self._lines())

    def _lines(self) -> Iterator[str]:
        yield from role_lines(self.columns)
        for table, (first, last) in spans(self.instance).items():
            yield f"{table.capitalize()} run from {span_text(self.instance.zero, first, last)}"
        yield from self.assumed
        yield from (f"Skipped {row}" for row in self.skipped)
        total = trips_read(self)
        unusable = self.instance.unusable
        for reason, count in self.dropped.items():
            yield f"Dropped {count:,}: {reason} ({count / total:.1%}){which_rows(unusable, reason)}"
        yield from snap_lines(self.max_snap_to_keep)
        dropped = sum(self.dropped.values())
        share = dropped / max(total, 1)
        yield f"Of {total:,} trips, {total - dropped:,} are kept and {dropped:,} dropped ({share:.1%})"
        if len(unusable):
            yield f"The instance lists {len(unusable):,} of those as unusable, and they count as not served."


def role_lines(columns: Mapping[str, Mapping[str, str]]) -> Iterator[str]:
    """A line for each table on which column has which role. `columns` has the titles, by table and by role."""
    for table, titles in columns.items():
        if roles := [role if title == role else f'{role} = "{title}"' for role, title in titles.items()]:
            yield f"Columns of the {table}: {', '.join(roles)}"


def which_rows(unusable: pd.DataFrame, reason: str) -> str:
    """Name the first rows with this reason, by id and line, to end a sentence."""
    rows = unusable[unusable["reason"] == reason]
    named = [f'"{row.id}" (line {row.line})' for row in rows.head(_NAMED).itertuples()]
    more = f" and {len(rows) - _NAMED:,} more" if len(rows) > _NAMED else ""
    return f": {', '.join(named)}{more}" if named else ""


def trips_read(done: Conversion) -> int:
    return len(done.instance.internal.requests) + sum(done.dropped.values())


def spans(instance: Instance) -> dict[str, tuple[float, float]]:
    """The first and last seconds of the requests' times, of what they book, and of the shifts and the breaks."""
    requests, vehicles = instance.internal.requests, instance.internal.vehicles
    has_shifts = vehicles["start"].any() or not np.isnan(vehicles["end"]).all()
    is_booked = ~np.isnan(np.fmax(requests["earliest_pickup"], requests["arrive_by"]))
    breaks = instance.internal.breaks
    times = {
        # A booking that is known from the start has no time to show.
        "requests": requests["time"][~is_booked | (requests["time"] > 0)],
        "booked pickups": requests["earliest_pickup"],
        "appointments": requests["arrive_by"],
        "shifts": np.concatenate([vehicles["start"], vehicles["end"]]) if has_shifts else np.empty(0),
        "breaks": np.concatenate([breaks["earliest"], breaks["latest"] + breaks["duration"]]),
    }
    known = {name: some[~np.isnan(some)] for name, some in times.items()}
    return {name: (float(some.min()), float(some.max())) for name, some in known.items() if len(some)}


def snap_lines(advice: Mapping[float, int]) -> Iterator[str]:
    if advice:
        *others, (furthest, total) = advice.items()
        fewer = "".join(f"; --max-snap {metres:.0f} would keep {count:,}" for metres, count in reversed(others))
        yield f"--max-snap {furthest:.0f} would keep all {total:,} that are too far{fewer}."
