"""Where things are in a result: its roads, and what the vehicles and riders do on them."""

from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fleetform.ids import Ids
from fleetform.instances.breaks import BREAK_NAME
from fleetform.jit import Bools, Floats, Ints, Records
from fleetform.network.geometry.shapes import Shapes
from fleetform.network.graph import EDGE_COLUMNS, Network
from fleetform.network.travel.times import pair_times
from fleetform.report.data import LackingError, damaged, people_of, positions, setting, table, usable
from fleetform.simulate.fleet.history import fastest_passages
from fleetform.simulate.fleet.movement import LEG
from fleetform.solutions.result import Result


class StreetMap:
    def __init__(self, result: Result) -> None:
        if "junctions" not in result.tables:
            raise LackingError("There is no map, because the network has no coordinates or junctions.csv is missing.")
        self.stations: Ints = np.flatnonzero(table(result, "junctions", "is_station")["is_station"])
        links = table(result, "links").filter([*EDGE_COLUMNS.required, "shape"])
        self.network = Network(result.tables["junctions"].drop(columns="is_station"), links)
        if not self.network.internal.coordinates:
            raise LackingError("There is no map, because junctions.csv has no coordinates.")
        self.spherical = "lon" in self.network.internal.coordinates
        self.links = self.network.internal.links
        self.places: Floats = self.network.internal.places()
        self.are_streets = self.network.internal.are_streets and not setting(result, "straight_line")
        # A map may be given further links, which are no part of the network.
        self.own_links = len(self.links)
        self.shapes = self.network.internal.shapes or Shapes.straight(len(self.links))

    @property
    def aspect(self) -> float:
        """The length of a unit of y in those of x."""
        return 1 / max(float(np.cos(np.radians(self.places[:, 1].mean()))), 0.01) if self.spherical else 1.0

    def nodes(self, rows: pd.DataFrame, name: str, column: str) -> Ints:
        return positions(rows, name, column, self.network.internal.ids, "junctions")

    def lines(self, links: Any = slice(None)) -> list[Floats]:
        """The points of each of these links, from its source to its target."""
        ends = (self.places[self.links[end][links]] for end in ("source", "target"))
        first, points = self.shapes.take(links).lines(*ends)
        return [points[begin:end] for begin, end in pairwise(first.tolist())]

    def along(self, links: Ints, shares: Floats) -> Floats:
        """The place that is this share of the way along each link."""
        places = np.empty((len(links), 2))
        for row, (line, share) in enumerate(zip(self.lines(links), shares, strict=True)):
            reached = np.append(0, np.linalg.norm(np.diff(line, axis=0) * (1, self.aspect), axis=1).cumsum())
            places[row] = [np.interp(share * reached[-1], reached, axis) for axis in line.T]
        return places


class Paths(NamedTuple):
    """The drives: `LEG` records by vehicle and then as driven, and each passage's `leg` and `link`."""

    legs: Records
    leg: Ints
    link: Ints


class Loads(NamedTuple):
    """The `people` on board each `vehicle` from each `time` on. Every vehicle has a first row, at -inf."""

    vehicle: Ints
    time: Floats
    people: Ints

    def at(self, vehicles: Ints, times: Any) -> Ints:
        # Records compare field by field, so one search finds the vehicle and then the time.
        rows = np.rec.fromarrays([self.vehicle, self.time], "i8,f8")
        wanted = np.rec.fromarrays(np.broadcast_arrays(vehicles, times), "i8,f8")
        return self.people[np.searchsorted(rows, wanted, side="right") - 1]


class Riders(NamedTuple):
    """The riders who wait, each at a `node` from `since` to `until`. The `vehicle` of a rejected one is -1."""

    request: Ints  # its row in the requests
    node: Ints
    vehicle: Ints
    since: Floats
    until: Floats


class Scene:
    """A solve or a simulation, with positions in the place of ids."""

    # A rejection has no time of its own, so it is shown for a while after the request.
    REJECTED_SECONDS = 120.0

    def __init__(self, result: Result, roads: StreetMap | None = None) -> None:
        self.result = result
        self._fleet = table(result, "fleet")
        self.roads = roads or StreetMap(result)
        self.vehicles = Ids(self._fleet["id"].tolist())
        self.homes = self.roads.nodes(self._fleet, "fleet", "node")

    @cached_property
    def stops(self) -> pd.DataFrame:
        """The stops by vehicle, with the `change` in the people on board."""
        rows = table(self.result, "stops")
        rows = rows[rows["action"] != BREAK_NAME]
        requests = table(self.result, "requests", "passengers")
        request = positions(rows, "stops", "request", Ids(requests["request"].tolist()), "requests")
        columns = {
            "vehicle": self._vehicles(rows, "stops"),
            "request": request,
            "node": self.roads.nodes(rows, "stops", "node"),
            "time": rows["time"].to_numpy(dtype=float),
            "change": people_of(self.result)[request] * np.where(rows["action"] == "pickup", 1, -1),
        }
        return pd.DataFrame(columns).sort_values("vehicle", kind="stable")

    @cached_property
    def loads(self) -> Loads:
        stops = self.stops
        size = len(self.vehicles)
        onboard = stops[(stops["change"] < 0) & ~stops["request"].duplicated(keep=False)]
        first = {"vehicle": np.arange(size), "time": -np.inf}
        first["change"] = np.bincount(onboard["vehicle"], -onboard["change"], size).astype(np.int64)
        rows = pd.concat([pd.DataFrame(first), stops]).sort_values(["vehicle", "time"], kind="stable")
        people = rows.groupby("vehicle")["change"].cumsum().clip(lower=0)
        return Loads(rows["vehicle"].to_numpy(), rows["time"].to_numpy(), people.to_numpy())

    @cached_property
    def paths(self) -> Paths:
        """The legs with their links. Legs that do not name their edges took the fastest path."""
        simulated = self.result.summary["kind"] == "simulation"
        rows = table(self.result, "legs") if simulated else self.result.tables.get("legs")
        if rows is None:
            legs = self._planned_legs()
        else:
            ends = {end: self.roads.nodes(rows, "legs", end) for end in ("source", "target")}
            legs = _legs(vehicle=self._vehicles(rows, "legs"), start=rows["start"], end=rows["end"], **ends)
        order = np.argsort(legs["vehicle"], kind="stable")
        if rows is not None and "edges" in rows:
            return Paths(legs[order], *self._named_links(rows["edges"].iloc[order]))
        legs = legs[order]
        travel = self.roads.network.internal.travel
        legs = legs[np.isfinite(pair_times(travel, legs["source"], legs["target"]))]
        legs["goal"] = legs["target"]
        return Paths(legs, *fastest_passages(travel, legs)[:2])

    @cached_property
    def shifts(self) -> tuple[Floats, Floats]:
        """When each vehicle is on the map. A private car leaves it with its driver."""
        start, end = (
            np.nan_to_num(self._fleet.get(name, np.full(len(self._fleet), np.nan)), nan=absent)
            for name, absent in (("start", 0), ("end", np.inf))
        )
        if setting(self.result, "dispatch") == "private":
            end = start.astype(float)
            np.maximum.at(end, self.stops["vehicle"].to_numpy(), self.stops["time"].to_numpy())
        return start, end

    @cached_property
    def riders(self) -> Riders:
        rows = usable(table(self.result, "requests", "time", "origin", "vehicle", "pickup", "wait"))
        vehicle = self._vehicles(rows, "requests")
        time = rows["time"].to_numpy()
        pickup = rows["pickup"].to_numpy()
        since = np.where(vehicle >= 0, pickup - rows["wait"].to_numpy(), time)
        until = np.where(vehicle >= 0, pickup, time + self.REJECTED_SECONDS)
        seen: Bools = since < until
        nodes = self.roads.nodes(rows, "requests", "origin")
        return Riders(np.flatnonzero(seen), nodes[seen], vehicle[seen], since[seen], until[seen])

    @cached_property
    def span(self) -> tuple[float, float]:
        legs = self.paths.legs
        riders = self.riders
        times = np.concatenate([legs["start"], legs["end"], self.stops["time"], np.maximum(riders.since, 0)])
        return (float(times.min()), float(times.max())) if len(times) else (0.0, 0.0)

    def vehicles_at(self, time: float) -> tuple[Floats, Bools]:
        """Each vehicle's place, and whether it is driving. A leg's time is spread as its links' free-flow times are."""
        legs, leg, link = self.paths
        links = self.roads.links
        places = self.roads.places
        ends = np.cumsum(links["time"][link] + 1e-6)
        begun = np.flatnonzero(legs["start"] <= time)
        latest = np.full(len(self.vehicles), -1)
        latest[legs["vehicle"][begun]] = begun
        at = places[self.homes]
        driving = np.zeros(len(latest), dtype=bool)
        at[latest >= 0] = places[legs["target"][latest[latest >= 0]]]
        under_way = np.intersect1d(begun[legs["end"][begun] > time], leg)
        first, last = (np.r_[0, ends][np.searchsorted(leg, under_way, side)] for side in ("left", "right"))
        own = legs[under_way]
        reached = first + (last - first) * (time - own["start"]) / (own["end"] - own["start"])
        passage = np.minimum(np.searchsorted(ends, reached, "right"), len(ends) - 1)
        left = (ends[passage] - reached) / (links["time"][link[passage]] + 1e-6)
        at[own["vehicle"]] = self.roads.along(link[passage], 1 - left)
        driving[own["vehicle"]] = True
        return at, driving

    def _vehicles(self, rows: pd.DataFrame, name: str) -> Ints:
        return positions(rows, name, "vehicle", self.vehicles, "fleet")

    def _planned_legs(self) -> Records:
        """Legs for a plan, which has only its stops' times. Vehicles leave just in time, and for home at once."""
        on_duty, _ = self.shifts
        first = pd.DataFrame({"vehicle": np.arange(len(self.homes)), "node": self.homes, "time": on_duty})
        calls = [first, self.stops]
        if "end_node" in self._fleet:
            last = first.assign(node=self.roads.nodes(self._fleet, "fleet", "end_node"), time=np.nan)
            calls.append(last[last["node"] >= 0])
        rows = pd.concat(calls).sort_values("vehicle", kind="stable")
        vehicle, node, time = (rows[column].to_numpy() for column in ("vehicle", "node", "time"))
        one = np.flatnonzero((vehicle[1:] == vehicle[:-1]) & (node[1:] != node[:-1]))
        seconds = pair_times(self.roads.network.internal.travel, node[one], node[one + 1])
        end = np.where(np.isnan(time[one + 1]), time[one] + seconds, time[one + 1])
        start = np.maximum(time[one], end - np.nan_to_num(seconds))
        return _legs(vehicle=vehicle[one], source=node[one], target=node[one + 1], start=start, end=end)

    def _named_links(self, cells: "pd.Series[Any]") -> tuple[Ints, Ints]:
        paths = [str(cell).split() for cell in cells.fillna("")]
        words = [word for path in paths for word in path]
        if not all(word.isdecimal() and int(word) < len(self.roads.links) for word in set(words)):
            raise damaged("legs.csv has edges that are not in links.csv. The files are not those of one run.")
        return np.repeat(np.arange(len(paths)), list(map(len, paths))), np.array(words, dtype=np.int32)


def _legs(**columns: Any) -> Records:
    legs = np.zeros(len(columns["vehicle"]), dtype=LEG)
    for name, values in columns.items():
        legs[name] = values
    if (np.minimum(legs["vehicle"], np.minimum(legs["source"], legs["target"])) < 0).any():
        raise damaged("A leg or a stop has no vehicle or no node. The files are not as fleetform wrote them.")
    return legs
