"""Which of a source's trips are asked for, by the period and the sample, and which of those cannot be used."""

import math
from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fleetform.dates import instant_of
from fleetform.errors import InputError, require_number, require_optional
from fleetform.ids import Ids, id_text
from fleetform.instances.converters.trip_times import OFFSET, TripTimes
from fleetform.instances.instance import Instance
from fleetform.instances.unusable import title_among_unusable
from fleetform.jit import Bools
from fleetform.reading.moments import DAY, Moment
from fleetform.reading.table_files import MOST_ROWS

# In a frame of trips, the user's own columns begin so.
OWN = "own: "
# In a frame of trips: why a row cannot be used, and for a bad row what is wrong with it.
REASON, FAULT = "reason", f"{OWN}fault"
BAD_ROW = "bad row"


class Demand(NamedTuple):
    """The trips that become requests, and those that cannot. Both are indexed by their lines in the source."""

    trips: pd.DataFrame
    times: TripTimes
    unusable: pd.DataFrame | None = None  # with a `REASON`
    titles: Mapping[str, str] = {}  # of a table's columns, by role
    unused: tuple[str, ...] = ()


@dataclass(kw_only=True)
class RowSelection:
    """Chooses the rows of a source that become requests, and keeps the reason for each that does not.

    A reader `offer`s all its rows, takes the `chosen` ones, `drop`s those it cannot place, and makes the `demand`. The
    choice comes before any row is judged, so that a seed samples the same rows on any network.
    """

    start: Any = None
    end: Any = None
    share: float | None = None
    count: int | None = None
    seed: int = 0
    left_out: Counter[str] = field(default_factory=Counter)  # the rows that are not asked for, by reason

    def __post_init__(self) -> None:
        require_optional("sample", self.share, most=1)
        require_optional("requests", self.count, most=MOST_ROWS, whole=True)
        require_number("seed", self.seed, whole=True)
        self.rng = np.random.default_rng(self.seed)
        self._pieces: list[pd.DataFrame] = []
        self._reasons = np.empty(0, dtype=object)

    def period(self, times: TripTimes) -> tuple[Moment | None, Moment | None]:
        start, end = times.limit("from", self.start), times.limit("to", self.end)
        if times.is_dated is False and any(limit and limit.day is not None for limit in (start, end)):
            raise InputError("The window has a date, but the trips have none. Give --from and --to as clock times.")
        return start, end

    def offer(self, trips: pd.DataFrame, times: TripTimes) -> None:
        """Take a piece of the source. Each trip of the period draws a lot, and a share or a count keeps the lowest."""
        is_outside = self._is_outside_period(trips, times)
        trips = trips[~is_outside].assign(lot=self.rng.random(np.count_nonzero(~is_outside)))
        before = len(trips) + sum(map(len, self._pieces))
        pieces = [*self._pieces, trips[trips["lot"] < (math.inf if self.share is None else self.share)]]
        self._pieces = [piece for piece in pieces if len(piece)] or pieces[-1:]
        if self.count is not None:
            held = pd.concat(self._pieces)
            self._pieces = [held.iloc[np.sort(np.argsort(held["lot"].to_numpy())[: self.count])]]
        if (after := sum(map(len, self._pieces))) > MOST_ROWS:
            raise InputError(f"Over {MOST_ROWS:,} trips are left, which is the most. Use --from and --to, or --sample.")
        self.left_out += Counter(
            {"outside the time window": int(is_outside.sum()), "not in the sample": before - after}
        )

    def _is_outside_period(self, trips: pd.DataFrame, times: TripTimes) -> Bools:
        """Per trip: whether its time is known, and outside the period. A limit without a date holds every day."""
        start, end = self.period(times)
        instants = when(trips).to_numpy()
        of_day = (instants + trips[OFFSET].fillna(0).to_numpy()) % DAY if times.is_dated else instants

        def before(limit: Moment) -> Bools:
            return np.asarray((of_day if limit.day is None else instants) < limit.seconds)

        early = before(start) if start else np.zeros(len(trips), dtype=np.bool_)
        outside = early | ~before(end) if end else early
        if times.is_dated and start and end and start.day is None and end.day is None:
            end_of_day = end.seconds % DAY
            # A period that runs past midnight leaves out only the middle of each day.
            if end_of_day < start.seconds:
                outside = early & (of_day >= end_of_day)
        return np.asarray(outside & ~np.isnan(instants))

    def chosen(self) -> tuple[pd.DataFrame, Bools]:
        """The trips asked for, in the order of the source, and which of them are alive: usable so far."""
        trips = pd.concat(self._pieces).drop(columns="lot")
        self._pieces = []
        return trips.drop(columns=REASON, errors="ignore"), self.judge(trips)

    def judge(self, trips: pd.DataFrame) -> Bools:
        """Make these the rows that `drop` speaks of, and return which of them are alive."""
        self._reasons = np.array(trips[REASON] if REASON in trips else [None] * len(trips), dtype=object)
        return np.asarray(pd.isna(self._reasons))

    def drop(self, reason: str, rows: Bools, alive: Bools) -> None:
        """Give the reason to those of the rows that are still alive, and mark them as no longer so."""
        self._reasons[rows & alive] = reason
        alive &= ~rows

    def demand(self, chosen: pd.DataFrame, placed: pd.DataFrame, times: TripTimes) -> Demand:
        """Make the demand. `placed` has those of the `chosen` that are still alive."""
        is_dropped = ~pd.isna(self._reasons)
        unusable = chosen[is_dropped].assign(**{REASON: self._reasons[is_dropped]})
        in_order = placed.iloc[np.argsort(when(placed).to_numpy(), kind="stable")]
        return Demand(in_order.drop(columns=FAULT, errors="ignore"), times, unusable)


def with_faults(trips: pd.DataFrame, faults: Mapping[Any, str]) -> pd.DataFrame:
    """The trips, in which those on these lines are bad rows."""
    if not faults:
        return trips
    found = np.array([faults.get(line) for line in trips.index], dtype=object)
    return trips.assign(**{REASON: np.where(pd.isna(found), found, BAD_ROW), FAULT: found})


def when(trips: pd.DataFrame) -> "pd.Series[float]":
    """Each trip's time. For a booking without one, the pickup or the arrival that it asks for."""
    return trips.reindex(columns=["time", "earliest_pickup", "arrive_by"]).bfill(axis=1)["time"]


def unusable_rows(demand: Demand, faults: Mapping[Hashable, str], instance: Instance) -> pd.DataFrame:
    """The table of unusable rows. `faults` has, by line, why the instance itself has left some trips out."""
    refused = with_faults(demand.trips[demand.trips.index.isin(list(faults))], faults)
    parts = [part for part in (demand.unusable, refused) if part is not None and len(part)]
    if not parts:
        return pd.DataFrame()
    trips = pd.concat(parts).sort_index(kind="stable")
    asked = trips.reindex(columns=["earliest_pickup", "arrive_by", "time"]).bfill(axis=1).iloc[:, 0]
    rows: dict[str, Any] = {
        "id": _ids(trips, instance.internal.request_ids),
        "line": trips.index,
        "reason": trips[REASON],
        "time": asked - (instant_of(instance.zero) if instance.zero else 0),
        "together": trips.get("together"),
    }
    for column in trips.filter(regex=f"^{OWN}"):
        rows[title_among_unusable(str(column).removeprefix(OWN))] = trips[column]
    return pd.DataFrame(rows).dropna(axis=1, how="all").reset_index(drop=True)


def _ids(trips: pd.DataFrame, requests: Ids) -> "pd.Series[Any]":
    """Distinct ids for unusable rows. A row whose fault is its id goes by its line."""
    given = trips["id"] if "id" in trips else pd.Series(None, index=trips.index)
    ids = []
    for (line, name), is_repeated in zip(given.items(), given.duplicated(), strict=True):
        if pd.isna(name):
            name = f"line {line}"
        elif is_repeated or requests.find(name) >= 0:
            name = f"{id_text(name)}, line {line}"
        ids.append(name)
    return pd.Series(ids, index=trips.index, dtype=object)
