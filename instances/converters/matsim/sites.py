"""Where MATSim puts an activity on the network, and where its person boards."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fleetform.errors import InputError
from fleetform.instances.converters.features import read_features
from fleetform.instances.converters.matsim.config import Config
from fleetform.instances.converters.matsim.legs import Attributes, is_stage
from fleetform.instances.converters.roads import Roads
from fleetform.jit import Bools, Floats, Ints
from fleetform.network.arrays import A_NODE
from fleetform.network.formats.matsim import CRS_ATTRIBUTE, Links, declared_crs, system_named
from fleetform.network.geometry.snapping import nearest, points
from fleetform.reading.options import assume
from fleetform.reading.tables import Schema, Table, table_of_records, tolerant
from fleetform.reading.text import library
from fleetform.reading.xml_files import elements

COLUMNS = ("node", "x", "y", "crs", "is_stage")


class Spots(NamedTuple):
    """Places, each on a link of the network, or at a point in the network's coordinates, or both."""

    node: Ints  # where its link ends, or -1
    x: Floats  # NaN without a point
    y: Floats
    is_stage: Bools

    @property
    def are_known(self) -> Bools:
        return np.asarray((self.node >= 0) | ~np.isnan(self.x + self.y))


class Sites:
    """Places activities on links and at stops. `stops` is None for a service from door to door."""

    def __init__(self, config: Config, links: Links, places: Roads) -> None:
        self._links = links
        self._places = places
        self._degrees = "lon" in places.whole.internal.coordinates
        self._has_stops = bool(config.files.keys() & {"stops", "area"})
        self._facilities: dict[str, Attributes] = {}
        if file := config.files.get("facilities"):
            listed = _listed(file, "facility", config.crs.get("facilities"))
            self._facilities = {place.get("id", ""): place for _, place in listed}
        self.stops = None
        if file := config.files.get("stops"):
            self.stops = self._read_stops(file)
        elif file := config.files.get("area"):
            self.stops = self._stops_within(file)

    def cells(self, activity: Attributes, crs: str | None) -> dict[str, Any]:
        """An activity's place, by `COLUMNS`. `crs` is that of the activity's own coordinates."""
        place = dict(self._facilities.get(activity.get("facility", ""), {}))
        if "x" in activity:
            place["crs"] = crs or ""
        return self._place({**place, **activity}) | {"is_stage": is_stage(activity)}

    def _place(self, given: Mapping[str, str]) -> dict[str, Any]:
        """The cells of one place. What is on a link of another mode goes by its coordinates, or else by the link's."""
        link = given.get("link") or given.get("linkId") or given.get("linkRefId")
        place = {"x": given.get("x"), "y": given.get("y"), "crs": given.get("crs")}
        if link in self._links.left_out and place["x"] is None:
            place["x"], place["y"] = self._links.left_out[link]
            place["crs"] = None
        elif link and link not in self._links.left_out and (self._links.ends or place["x"] is None):
            place["node"] = self._links.ends.get(link, f"the end of link {link}")
        return place

    def parse(self, table: Table, prefix: str, *, needs_points: bool = False) -> Spots:
        """The spots of a table with such `cells`, in which the faults are left."""
        node = table.positions(f"{prefix}node", self._places.whole.internal.ids, A_NODE, required=False)
        x, y = (table.numbers(prefix + axis, np.nan, least=-np.inf) for axis in "xy")
        systems = np.array(table.cells[f"{prefix}crs"], dtype=object)
        # A link says enough, unless somebody walks.
        needed = (node < 0) | needs_points | self._has_stops
        for system in set(systems[needed]):
            rows = needed & (systems == system)
            theirs, ours = system_named(system), system_named(self._links.crs)
            # Where either file names no system, they are taken to agree.
            if theirs and ours and theirs != ours:
                differ = f"{table.name}: its {CRS_ATTRIBUTE}, {system}, differs from the network's, {self._links.crs}"
                x[rows], y[rows] = theirs.to(ours, x[rows], y[rows], differ)
                assume(f"{differ}, so its coordinates are transformed.")
        if self._degrees:
            x[(np.abs(x) > 180) | (np.abs(y) > 90)] = np.nan
        return Spots(node, x, y, table.flags(f"{prefix}is_stage", False))

    def coordinates(self, spots: Spots) -> Floats:
        """A row for each known spot: its point, or else its node's."""
        own = np.column_stack([spots.x, spots.y])
        has_no_point = np.isnan(spots.x + spots.y)
        return np.where(has_no_point[:, None], self._places.coordinates_of(spots.node), own)

    def on_links(self, spots: Spots, wanted: Bools) -> tuple[Ints, Floats]:
        """The nodes, and the metres to the network."""
        nodes = spots.node.copy()
        metres = np.zeros(len(nodes))
        if (loose := wanted & (nodes < 0)).any():
            nodes[loose], metres[loose] = self._places.ends_of_nearest_links(spots.x[loose], spots.y[loose])
        return nodes, metres

    def at_stops(self, spots: Spots, wanted: Bools) -> tuple[Ints, Floats]:
        """The nodes of the nearest stops, and the straight metres to them. A routed plan is at its stop already."""
        assert self.stops is not None
        nodes = spots.node.copy()
        metres = np.zeros(len(nodes))
        walks = wanted & ~(spots.is_stage & np.isin(nodes, self.stops.node))
        x, y = self.coordinates(spots)[walks].T
        found, metres[walks] = nearest(points(self.stops.x, self.stops.y, self._degrees), x, y, self._degrees)
        nodes[walks] = self.stops.node[found]
        return nodes, metres

    def _read_stops(self, path: Path) -> Spots:
        listed = _listed(path, "stopFacility", None)
        table = table_of_records(path, [(line, self._place(stop)) for line, stop in listed], Schema(COLUMNS))

        def parse() -> Spots:
            stops = self.parse(table, "")
            table.refuse_now(np.isnan(stops.x + stops.y), "the stop has no x and y.")
            return stops

        stops = tolerant(parse)
        if not len(table):
            raise InputError(f"{path}: it has no stopFacility, and the service is stopbased.")
        assume(f"The service is stopbased, so riders use the nearest of the {len(table):,} stops in {path.name}.")
        return stops._replace(node=self.on_links(stops, stops.are_known)[0])

    def _stops_within(self, path: Path) -> Spots:
        """Make a stop of every link that ends in a service area, which is in the network's coordinates."""
        shapely = library(path, "shapely", "zones")
        roads = self._places.whole.internal
        ends = np.unique(roads.junction[roads.links["target"]]).astype(np.int64)
        tree = shapely.STRtree(shapely.points(self._places.coordinates_of(ends)))
        nodes = ends[np.unique(tree.query(read_features(path).shapes, "intersects")[1])]
        if not len(nodes):
            raise InputError(f"{path}: no link ends in this service area. Save it in the network's coordinate system.")
        assume(
            f"The service is serviceAreaBased, so riders use the nearest of the {len(nodes):,} nodes in {path.name}."
        )
        x, y = self._places.coordinates_of(nodes).T
        return Spots(nodes, x, y, np.zeros(len(nodes), dtype=np.bool_))


def _listed(path: Path, tag: str, crs: str | None) -> list[tuple[int, Attributes]]:
    """The lines and attributes of a file's facilities or stops, each with the file's coordinate system as `crs`."""
    found: list[tuple[int, Attributes]] = []
    for element in elements(path):
        crs = declared_crs(element) or crs
        if element.tag == tag:
            found.append((element.line, {**element.attributes, "crs": crs or ""}))
    return found
