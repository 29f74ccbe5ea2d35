"""A scene in which vehicles leave the streets for the middle of a rider's square, at rounded times."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fleetform.jit import Bools, Ints
from fleetform.report.coarse.squares import CoarseMap
from fleetform.report.manifest.calls import Calls
from fleetform.report.scene import Paths, Riders, Scene
from fleetform.solutions.result import Result
from fleetform.solutions.text.captions import own_unit

# Exact seconds from two known places would give a third.
STEP_SECONDS = 10.0
_TRIP_ENDS = [("requests", "origin"), ("requests", "destination")]


def coarse_times(result: Result, times: Any) -> Any:
    """Round times up, so that at each step all has happened that truly has. A benchmark's own unit stays."""
    if own_unit(result.summary):
        return times
    return np.ceil(np.round(times / STEP_SECONDS, 6)) * STEP_SECONDS


def with_coarse_times(calls: Calls) -> Calls:
    coarse = copy.copy(calls)
    coarse.rows = calls.rows.assign(
        **{name: coarse_times(calls.result, calls.rows[name]) for name in ("time", "until")}
    )
    return coarse


def with_coarse_waits(result: Result) -> Result:
    """Round the waits, since a chart's mean may be of one rider. They go both ways, so that the means hold."""
    requests = result.tables.get("requests")
    if requests is None or "wait" not in requests or requests["wait"].dtype.kind != "f":
        return result
    waits = requests["wait"] if own_unit(result.summary) else (requests["wait"] / STEP_SECONDS).round() * STEP_SECONDS
    return Result(result.summary, {**result.tables, "requests": requests.assign(wait=waits)}, result.documents)


class CoarseScene(Scene):
    roads: CoarseMap

    def __init__(self, result: Result) -> None:
        self._exact = Scene(result)
        super().__init__(result, CoarseMap(result, _TRIP_ENDS))
        # This adds links to the map, so it comes before anything is drawn.
        self.paths = self._coarse_paths()

    @cached_property
    def stops(self) -> pd.DataFrame:
        stops = self._exact.stops
        return stops.assign(node=self.roads.shown[stops["node"]], time=coarse_times(self.result, stops["time"]))

    @cached_property
    def riders(self) -> Riders:
        riders = self._exact.riders
        return riders._replace(node=self.roads.shown[riders.node], until=coarse_times(self.result, riders.until))

    def _coarse_paths(self) -> Paths:
        legs, leg, link = self._exact.paths
        if self.roads.are_streets and len(leg):
            leg, link = self._cut_at_squares()
        legs = legs.copy()
        for end in ("source", "target"):
            legs[end] = self.roads.shown[legs[end]]
        for time in ("start", "end"):
            legs[time] = coarse_times(self.result, legs[time])
        return Paths(legs, leg, link)

    def _cut_at_squares(self) -> tuple[Ints, Ints]:
        """The passages, without those inside the square of a rider's place at which their leg starts or ends."""
        legs, leg, link = self._exact.paths
        roads = self.roads
        source, target = roads.links["source"][link], roads.links["target"][link]
        start, end = legs["source"][leg], legs["target"][leg]
        has_left = ~roads.is_private[start] | (roads.square[target] != roads.square[start])
        is_still_away = ~roads.is_private[end] | (roads.square[source] != roads.square[end])

        begins = np.flatnonzero(np.diff(leg, prepend=-1))
        ends = np.append(begins[1:], len(leg)) - 1
        first = np.minimum(_first_of(has_left, begins), ends)
        # Where the two squares touch or are one, a single passage is left.
        last = np.maximum(_last_of(is_still_away, begins), first)
        counts = ends - begins + 1
        kept = (np.repeat(first, counts) <= np.arange(len(leg))) & (np.arange(len(leg)) <= np.repeat(last, counts))

        new_source, new_target = source.copy(), target.copy()
        new_source[first], new_target[last] = roads.shown[start[first]], roads.shown[end[last]]
        is_new = (new_source != source) | (new_target != target)
        link = link.copy()
        link[is_new] = roads.add_links(new_source[is_new], new_target[is_new])
        return leg[kept], link[kept]


def _first_of(marked: Bools, begins: Ints) -> Ints:
    """For each run of rows: the first that is marked, or a number beyond all rows."""
    return np.minimum.reduceat(np.where(marked, np.arange(len(marked)), len(marked)), begins)


def _last_of(marked: Bools, begins: Ints) -> Ints:
    """For each run of rows: the last that is marked, or -1."""
    return np.maximum.reduceat(np.where(marked, np.arange(len(marked)), -1), begins)
