"""What a page shows of a result's places and times. People pass a page on, so it must not tell where a rider lives.

A trip's end is given only as the square of the map that it lies in. All else that would give the spot away is made
coarse too: the path to the door, the shape of the streets around it, a node's id, and the exact seconds of a drive.
"""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fleetform.jit import Bools, Floats, Ints, Records
from fleetform.network.components import neighbour_counts
from fleetform.network.geometry.shapes import Shapes
from fleetform.network.geometry.snapping import EARTH_RADIUS, metres_between
from fleetform.network.roads.splitting import links_between
from fleetform.report.data import table
from fleetform.report.manifest.calls import Calls
from fleetform.report.scene import Paths, Riders, Scene, StreetMap
from fleetform.solutions.result import Result
from fleetform.solutions.text.captions import own_unit

SQUARE_METRES = 200.0
# A square with fewer junctions than these singles them out, so they are drawn only to so many metres.
_ENOUGH_JUNCTIONS, _LONE_JUNCTION_METRES = 3, 50.0
# Planar coordinates are taken to be metres, unless the links' lengths differ from them by more than this factor.
_MOST_CIRCUITY = 3.0
# Exact seconds from two known places would give a third.
STEP_SECONDS = 10.0
_TRIP_ENDS = [("requests", "origin"), ("requests", "destination")]


class CoarseMap(StreetMap):
    """A map that hides riders' places. Nodes and links keep their positions, and each riders' square is added.

    By node, `square` has the number of its square, and `shown` the node that stands for it where a vehicle stops.
    """

    def __init__(self, result: Result, ends: list[tuple[str, str]]) -> None:
        """Hide the places in the columns `ends`, each of which is named with its table."""
        super().__init__(result)
        size = len(self.places)
        self.is_private: Bools = np.zeros(size, dtype=np.bool_)
        self.shown: Ints = np.arange(size)
        for name, column in ends:
            nodes = self.nodes(table(result, name, column), name, column)
            self.is_private[nodes[nodes >= 0]] = True
        self._metres_a_unit = self._unit()
        middles, self.square = np.unique(self.rounded(self.places, SQUARE_METRES), axis=0, return_inverse=True)
        neighbours = neighbour_counts(self.links["source"], self.links["target"], size)
        # Where every pair of places is joined, the links are those of a matrix.
        self.are_streets = self.are_streets and not (size > 2 and (neighbours == size - 1).all())
        exact = self.places
        if self.are_streets:
            with_riders = np.unique(self.square[self.is_private])
            is_moved = self._redraw_streets(np.isin(self.square, with_riders), neighbours, middles[self.square])
            self.shown[self.is_private] = size + np.searchsorted(with_riders, self.square[self.is_private])
            self.places = np.concatenate([self.places, middles[with_riders]])
            self.stations = self.shown[self.stations]
        else:
            # Without streets, a node is there only because somebody starts or ends at it.
            is_moved = np.ones(size, dtype=np.bool_)
            self.places = middles[self.square]
        self._retime(exact, is_moved[self.links["source"]] | is_moved[self.links["target"]])

    def nodes(self, rows: pd.DataFrame, name: str, column: str) -> Ints:
        nodes = super().nodes(rows, name, column)
        return np.where(nodes >= 0, self.shown[nodes], nodes)

    def add_links(self, sources: Ints, targets: Ints) -> Ints:
        """Add straight links, which are no streets, and return the position of each."""
        ends, position = np.unique(np.column_stack([sources, targets]), axis=0, return_inverse=True)
        added = links_between(*ends.T)
        added["time"] = self._lengths(self.places, added) * self._seconds_a_metre
        first = len(self.links)
        self.links = np.concatenate([self.links, added])
        self.shapes = self.shapes.joined(Shapes.straight(len(added)))
        return first + position

    def _unit(self) -> float:
        if self.spherical:
            return 1.0
        apart = self._lengths(self.places, self.links)
        is_known = (apart > 0) & (self.links["length"] > 0)
        metres = float(np.median(self.links["length"][is_known] / apart[is_known])) if is_known.any() else 1.0
        # A power of ten, so that the squares do not shift with the trips.
        return 1.0 if 1 / _MOST_CIRCUITY < metres < _MOST_CIRCUITY else 10.0 ** round(np.log10(metres))

    def rounded(self, places: Floats, metres: float) -> Floats:
        """Round places to a grid. It is the same for every result, so that two pages tell no more than one."""
        if not self.spherical:
            side = metres / self._metres_a_unit
            return np.asarray(np.round(places / side) * side + 0.0)
        height = np.degrees(metres / EARTH_RADIUS)
        north = np.round(places[:, 1] / height) * height
        width = height / np.maximum(np.cos(np.radians(np.round(north))), 0.01)
        return np.asarray(np.column_stack([np.round(places[:, 0] / width) * width, north]) + 0.0)

    def _redraw_streets(self, is_near: Bools, neighbours: Ints, middles: Floats) -> Bools:
        """Move the nodes near riders, all alike so that none stands out, and return those that have moved.

        A node that is no junction may be there only for a rider, as a kerb or a driveway's end is. It is drawn where
        the next node that stays is.
        """
        places = self.places = self.places.copy()
        is_junction = neighbours > 2
        junctions = np.bincount(self.square, is_junction)[self.square]
        is_lone = is_near & is_junction & (junctions < _ENOUGH_JUNCTIONS)
        places[is_lone] = self.rounded(places[is_lone], _LONE_JUNCTION_METRES)

        is_left_out = is_near & ~is_junction
        places[is_left_out] = middles[is_left_out]
        is_straightened = is_left_out[self.links["source"]] | is_left_out[self.links["target"]]
        one, other = (self.links[end][is_straightened] for end in ("source", "target"))
        nodes, nexts = np.concatenate([one, other]), np.concatenate([other, one])
        is_placed = ~is_left_out
        while (follows := ~is_placed[nodes] & is_placed[nexts]).any():
            places[nodes[follows]] = places[nexts[follows]]
            is_placed[nodes[follows]] = True
        self._straighten(is_straightened)
        return is_lone | is_left_out

    def _straighten(self, links: Bools) -> None:
        counts = np.diff(self.shapes.first)
        first = np.concatenate([[0], np.cumsum(np.where(links, 0, counts))])
        self.shapes = Shapes(first, self.shapes.bends[np.repeat(~links, counts)])

    def _retime(self, exact: Floats, is_changed: Bools) -> None:
        """Give the changed links new times, since a true one would tell how far its ends are apart."""
        metres = self._lengths(exact, self.links)
        paces = self.links["time"][metres > 0] / metres[metres > 0]
        self._seconds_a_metre = float(f"{np.median(paces):.2g}") if len(paces) else 1.0
        self.links = self.links.copy()
        self.links["time"][is_changed] = self._lengths(self.places, self.links[is_changed]) * self._seconds_a_metre
        if not self.are_streets:
            self._straighten(is_changed)

    def _lengths(self, places: Floats, links: Records) -> Floats:
        return metres_between(places[links["source"]], places[links["target"]], self.spherical)


def coarse_times(result: Result, times: Any) -> Any:
    """Round times up, so that at each step all has happened that truly has. A benchmark's own unit stays."""
    if own_unit(result.summary):
        return times
    return np.ceil(np.round(times / STEP_SECONDS, 6)) * STEP_SECONDS


def with_coarse_times(calls: Calls) -> Calls:
    times = {name: coarse_times(calls.result, calls.rows[name]) for name in ("time", "until")}
    return calls.with_rows(calls.rows.assign(**times))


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
        passage = np.arange(len(leg))
        # Of each leg: the first passage that has left, and the last that is still away.
        first = np.minimum(np.minimum.reduceat(np.where(has_left, passage, len(leg)), begins), ends)
        # Where the two squares touch or are one, a single passage is left.
        last = np.maximum(np.maximum.reduceat(np.where(is_still_away, passage, -1), begins), first)
        counts = ends - begins + 1
        kept = (np.repeat(first, counts) <= passage) & (passage <= np.repeat(last, counts))

        new_source, new_target = source.copy(), target.copy()
        new_source[first], new_target[last] = roads.shown[start[first]], roads.shown[end[last]]
        is_new = (new_source != source) | (new_target != target)
        link = link.copy()
        link[is_new] = roads.add_links(new_source[is_new], new_target[is_new])
        return leg[kept], link[kept]


def place_names(rows: pd.DataFrame, name: str, roads: CoarseMap | None) -> list[Any]:
    """Name each `node` of the table `name`; None for a blank. Without a map, places are numbered as they come.

    A node's id is never shown, since it may spell an address.
    """
    if roads is None:
        return [f"Place {code + 1}" if code >= 0 else None for code in pd.factorize(rows["node"])[0].tolist()]
    nodes = roads.nodes(rows, name, "node")
    # Latitude comes first, as a phone's map takes it.
    form = "near {1:.3f}, {0:.3f}" if roads.spherical else "near {0:.7g}, {1:.7g}"
    places = roads.rounded(roads.places[np.maximum(nodes, 0)], SQUARE_METRES).tolist()
    return [form.format(*place) if node >= 0 else None for node, place in zip(nodes.tolist(), places, strict=True)]


def with_coarse_places(table: pd.DataFrame, roads: CoarseMap | None) -> pd.DataFrame:
    """A table of calls without coordinates, and with `place_names` for its nodes."""
    table = table.drop(columns=["lat", "lon", "x", "y"], errors="ignore")
    return table.assign(node=pd.Series(place_names(table, "stops", roads), dtype=object))
