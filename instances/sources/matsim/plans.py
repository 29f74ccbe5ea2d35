"""The legs of one mode in MATSim's plans, as trips between nodes."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fleetform.errors import InputError, some
from fleetform.instances.sources.matsim.config import Config
from fleetform.instances.sources.matsim.coordinates import transformed
from fleetform.instances.sources.matsim.legs import Attributes, Leg, Population, is_stage
from fleetform.instances.sources.places import NO_COORDINATES, SAME_NODE
from fleetform.instances.sources.roads import Roads
from fleetform.instances.sources.selection import Demand, Selection, with_faults
from fleetform.instances.sources.trip_times import TripTimes
from fleetform.instances.sources.walks import WALK_SPEED, with_walks
from fleetform.instances.titles import ENDS
from fleetform.jit import Bools, Floats, Ints
from fleetform.network.arrays import A_NODE
from fleetform.network.formats.matsim import Links, declared_crs
from fleetform.network.snapping import nearest, points
from fleetform.reading.options import assume
from fleetform.reading.tables import Schema, Table, table_of_records, tolerant
from fleetform.reading.times import STORED
from fleetform.reading.xml_files import elements

_PIECE_LEGS = 50_000
_PLACE = ("node", "x", "y", "crs", "is_stage")
_LEG = Schema(("id", "time", *(f"{end} {part}" for end in ENDS for part in _PLACE)))


class Spots(NamedTuple):
    """Places, each on a link of the network, or at a point in the network's coordinates, or both."""

    node: Ints  # where its link ends, or -1
    x: Floats  # NaN without a point
    y: Floats


class Plans:
    def __init__(self, path: Path, config: Config, links: Links, places: Roads, selection: Selection) -> None:
        self._path = path
        self._config = config
        self._links = links
        self._places = places
        self._selection = selection
        self._population = Population(path, config)
        self._times = TripTimes()
        self._degrees = "lon" in places.whole.internal.coordinates
        self._facilities: dict[str, Attributes] = {}
        if file := config.files.get("facilities"):
            listed = _listed(file, "facility", config.crs.get("facilities"))
            self._facilities = {place.get("id", ""): place for _, place in listed}
        self._stops = self._read_stops(config.files["stops"]) if "stops" in config.files else None

    def read(self, mode: str) -> Demand:
        legs = self._population.legs(mode)
        while True:
            piece = list(islice(legs, _PIECE_LEGS))
            self._offer(piece)
            if len(piece) < _PIECE_LEGS:
                break
        modes = self._population.modes
        if not modes[mode]:
            raise InputError(f'{self._path}: no leg has the mode "{mode}". Choose one with --mode: {some(modes)}.')
        self._selection.left_out.update({"another mode": modes.total() - modes[mode]})
        assume("Requests and vehicles are at the nodes where their links end.")
        return self._place_chosen()

    def _offer(self, legs: Sequence[Leg]) -> None:
        table = table_of_records(self._path, [(leg.line, self._record(leg)) for leg in legs], _LEG)
        table.time_unit = STORED
        is_timed = table.filled("time")
        table.cells["time"] = [0.0 if cell is None else cell for cell in table.cells["time"]]
        trips = self._parse(table)
        trips["time"] = trips["time"].where(is_timed)
        tolerant(table.raise_faults)
        trips = with_faults(trips, table.skipped)
        self._selection.offer(trips, self._times)

    def _place_chosen(self) -> Demand:
        selection = self._selection
        trips, alive = selection.chosen()
        selection.drop("no departure time", trips["time"].isna().to_numpy(), alive)
        ends = [Spots(*(trips.pop(f"{end} {part}").to_numpy() for part in Spots._fields)) for end in ENDS]
        stages = [trips.pop(f"{end} is_stage").to_numpy() for end in ENDS]
        for spots in ends:
            selection.drop(NO_COORDINATES, (spots.node < 0) & np.isnan(spots.x + spots.y), alive)
        at_stops = trips
        if self._stops is None:
            nodes, metres = zip(*(self._on_links(spots, alive) for spots in ends), strict=True)
            self._places.drop_far(np.maximum(*metres), selection, alive)
            selection.drop(SAME_NODE, ((ends[0].node < 0) | (ends[1].node < 0)) & (nodes[0] == nodes[1]), alive)
        else:
            nodes, metres = zip(
                *(self._at_stops(self._stops, *end, alive) for end in zip(ends, stages, strict=True)), strict=True
            )
            limit = self._config.max_walk
            selection.drop(f"over {limit:g} m from a stop", np.maximum(*metres) > limit, alive)
            selection.drop(SAME_NODE, nodes[0] == nodes[1], alive)
            at_stops = with_walks(trips, np.array(metres), WALK_SPEED, selection, alive)
        placed = self._places.placed(at_stops.assign(origin=nodes[0], destination=nodes[1]), selection, alive)
        return selection.demand(trips, placed, self._times)

    def _record(self, leg: Leg) -> dict[str, Any]:
        record: dict[str, Any] = {"id": leg.id, "time": leg.time}
        for end, activity in zip(ENDS, (leg.origin, leg.destination), strict=True):
            place = dict(self._facilities.get(activity.get("facility", ""), {}))
            if "x" in activity:
                place["crs"] = self._population.crs or ""
            place |= activity
            record |= {f"{end} {part}": cell for part, cell in self._place(place).items()}
            record[f"{end} is_stage"] = is_stage(activity)
        return record

    def _place(self, given: Attributes) -> dict[str, Any]:
        """What is on a link of another mode goes by its coordinates, or else by the link's."""
        link = given.get("link") or given.get("linkId") or given.get("linkRefId")
        place = {"x": given.get("x"), "y": given.get("y"), "crs": given.get("crs")}
        if link in self._links.left_out and place["x"] is None:
            place["x"], place["y"] = self._links.left_out[link]
            place["crs"] = None
        elif link and link not in self._links.left_out and (self._links.ends or place["x"] is None):
            place["node"] = self._links.ends.get(link, f"the end of link {link}")
        return place

    def _parse(self, table: Table) -> pd.DataFrame:
        """The faults are left in the table."""
        trips: dict[str, Any] = {"id": table.names("id"), **self._times.columns(self._times.read(table))}
        for end in ENDS:
            trips |= {f"{end} {part}": cells for part, cells in self._spots(table, f"{end} ")._asdict().items()}
            trips[f"{end} is_stage"] = table.flags(f"{end} is_stage")
        return pd.DataFrame(trips, index=list(table.row_names))

    def _spots(self, table: Table, prefix: str) -> Spots:
        node = table.positions(f"{prefix}node", self._places.whole.internal.ids, A_NODE, required=False)
        x, y = (table.numbers(prefix + axis, np.nan, least=-np.inf) for axis in "xy")
        systems = np.array(table.cells[f"{prefix}crs"], dtype=object)
        # A link says enough, unless the nearest stop is to be found.
        needed = (node < 0) | ("stops" in self._config.files)
        for system in set(systems[needed]):
            rows = needed & (systems == system)
            x[rows], y[rows] = transformed(Path(table.name), x[rows], y[rows], system, self._links.crs)
        if self._degrees:
            x[(np.abs(x) > 180) | (np.abs(y) > 90)] = np.nan
        return Spots(node, x, y)

    def _on_links(self, spots: Spots, alive: Bools) -> tuple[Ints, Floats]:
        """The nodes, and the metres to the network."""
        nodes = spots.node.copy()
        metres = np.zeros(len(nodes))
        if (loose := alive & (nodes < 0)).any():
            nodes[loose], metres[loose] = self._places.ends_of_nearest_links(spots.x[loose], spots.y[loose])
        return nodes, metres

    def _read_stops(self, path: Path) -> Spots:
        listed = _listed(path, "stopFacility", None)
        table = table_of_records(path, [(line, self._place(stop)) for line, stop in listed], Schema(_PLACE[:-1]))

        def parse() -> Spots:
            stops = self._spots(table, "")
            table.refuse(np.isnan(stops.x + stops.y), lambda _: "the stop has no x and y.")
            table.raise_faults()
            return stops

        stops = tolerant(parse)
        if not len(table):
            raise InputError(f"{path}: it has no stopFacility, and the service is stopbased.")
        assume(
            f"The service is stopbased, so each end of a trip moves to the nearest of the {len(table):,} stops in "
            f"{path.name}."
        )
        return stops._replace(node=self._on_links(stops, np.ones(len(table), dtype=np.bool_))[0])

    def _at_stops(self, stops: Spots, spots: Spots, is_staged: Bools, alive: Bools) -> tuple[Ints, Floats]:
        """The nodes of the nearest stops, and the metres to walk. A routed plan is at its stop already."""
        nodes = spots.node.copy()
        metres = np.zeros(len(nodes))
        walks = alive & ~(is_staged & np.isin(nodes, stops.node))
        node_x, node_y, *_ = self._places.whole.internal.coordinates.values()
        has_point = ~np.isnan(spots.x + spots.y)
        x = np.where(has_point, spots.x, node_x[nodes])[walks]
        y = np.where(has_point, spots.y, node_y[nodes])[walks]
        found, metres[walks] = nearest(points(stops.x, stops.y, self._degrees), x, y, self._degrees)
        nodes[walks] = stops.node[found]
        return nodes, metres


def _listed(path: Path, tag: str, crs: str | None) -> list[tuple[int, Attributes]]:
    """The lines and attributes of a file's facilities or stops, each with the file's coordinate system as `crs`."""
    found: list[tuple[int, Attributes]] = []
    for element in elements(path):
        crs = declared_crs(element) or crs
        if element.tag == tag:
            found.append((element.line, {**element.attributes, "crs": crs or ""}))
    return found
