"""Which of a source's trips become requests: the period, the sample, and a count of the rest by reason."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fleetform.errors import InputError, require_number, require_optional
from fleetform.instances.sources.trip_times import OFFSET, TripTimes
from fleetform.jit import Bools
from fleetform.reading.moments import DAY, Moment
from fleetform.reading.table_files import MOST_ROWS


class Demand(NamedTuple):
    """The trips kept, indexed by their lines in the source."""

    trips: pd.DataFrame
    times: TripTimes
    titles: Mapping[str, str] = {}  # of a table's columns, by role
    unused: tuple[str, ...] = ()


@dataclass(kw_only=True)
class Selection:
    """Takes trips a piece at a time, as frames indexed by line, and holds only those that it keeps."""

    start: Any = None
    end: Any = None
    share: float | None = None
    count: int | None = None
    seed: int = 0
    dropped: Counter[str] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        require_optional("sample", self.share, most=1)
        require_optional("requests", self.count, most=MOST_ROWS, whole=True)
        require_number("seed", self.seed, whole=True)
        self.rng = np.random.default_rng(self.seed)
        self._pieces: list[pd.DataFrame] = []

    def period(self, times: TripTimes) -> tuple[Moment | None, Moment | None]:
        start, end = times.limit("from", self.start), times.limit("to", self.end)
        if times.is_dated is False and any(limit and limit.day is not None for limit in (start, end)):
            raise InputError("The window has a date, but the trips have none. Give --from and --to as clock times.")
        return start, end

    def drop(self, reason: str, rows: Bools, alive: Bools) -> None:
        """Count the rows that are still alive, and mark them as no longer so."""
        if count := int(np.count_nonzero(rows & alive)):
            self.dropped[reason] += count
            alive &= ~rows

    def drop_outside_period(self, trips: pd.DataFrame, times: TripTimes, alive: Bools) -> None:
        """A limit without a date applies to every day."""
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
        self.drop("outside the time window", outside, alive)

    def offer(self, trips: pd.DataFrame) -> None:
        """Each trip draws a lot. A share keeps those below it, and a count the lowest."""
        trips = trips.assign(lot=self.rng.random(len(trips)))
        before = len(trips) + sum(map(len, self._pieces))
        pieces = [*self._pieces, trips[trips["lot"] < (math.inf if self.share is None else self.share)]]
        self._pieces = [piece for piece in pieces if len(piece)] or pieces[-1:]
        if self.count is not None:
            self._pieces = [pd.concat(self._pieces).nsmallest(self.count, "lot").sort_index(kind="stable")]
        if (held := sum(map(len, self._pieces))) > MOST_ROWS:
            raise InputError(f"Over {MOST_ROWS:,} trips are left, which is the most. Use --from and --to, or --sample.")
        self.dropped += Counter({"not in the sample": before - held})

    def kept(self) -> pd.DataFrame:
        trips = pd.concat(self._pieces).drop(columns="lot")
        return trips.iloc[np.argsort(when(trips).to_numpy(), kind="stable")]


def when(trips: pd.DataFrame) -> "pd.Series[float]":
    """Each trip's time. For a booking without one, the pickup or the arrival that it asks for."""
    return trips.reindex(columns=["time", "earliest_pickup", "arrive_by"]).bfill(axis=1)["time"]
