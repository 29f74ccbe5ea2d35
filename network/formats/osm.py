"""An OpenStreetMap extract: the public roads that a car may use, from junction to junction."""

import math
import re
from array import array
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from fleetform.errors import InputError
from fleetform.jit import Floats, Ints
from fleetform.network.graph import Network, with_links
from fleetform.network.junctions import Steps, between_junctions
from fleetform.network.snapping import metres_between
from fleetform.network.speeds import Speeds
from fleetform.reading.options import assume
from fleetform.reading.rows import library
from fleetform.reading.text import MOST_HELD_BYTES, first_bytes, require_size
from fleetform.reading.xml_files import elements, root_tag

# Each takes 24 bytes while the file is read, whether it is on a road or not.
MOST_NODES = 100_000_000

_MAIN_ROADS = ("motorway", "trunk", "primary", "secondary", "tertiary")
_ROADS = {
    *_MAIN_ROADS,
    *(f"{kind}_link" for kind in _MAIN_ROADS),
    "unclassified",
    "residential",
    "living_street",
    "road",
}
# Of these keys, the first that a way has decides.
_ACCESS = ("motorcar", "motor_vehicle", "vehicle", "access")
_CLOSED = {"no", "private", "agricultural", "forestry", "emergency", "military"}
_KEYS = ("highway", "area", "oneway", "junction", "maxspeed", "maxspeed:forward", "maxspeed:backward", *_ACCESS)


def is_extract(path: Path) -> bool:
    return _is_pbf(path) or root_tag(path) == "osm"


def _is_pbf(path: Path) -> bool:
    return first_bytes(path, 15)[6:] == b"OSMHeader"


class _Contents:
    """All the nodes, and the ways that are roads. A file may have them in any order."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.ids, self.lon, self.lat = array("q"), array("d"), array("d")
        self.members = array("q")  # the nodes of each road, one road after another
        self.sizes = array("q")
        self.forward, self.backward = array("d"), array("d")  # km/h per road; 0 against a one-way
        self.speeds = Speeds("roads")

    def add_node(self, name: int, lon: float, lat: float) -> None:
        if len(self.ids) == MOST_NODES:
            raise InputError(
                f"{self._path}: it has over {MOST_NODES:,} nodes. Cut out your area with `osmium extract`."
            )
        self.ids.append(name)
        self.lon.append(lon)
        self.lat.append(lat)

    def add_way(self, tags: Mapping[str, str], members: Callable[[], Sequence[int]]) -> None:
        forward, backward = _directions(tags)
        if not (forward or backward) or len(nodes := members()) < 2:
            return
        usual = self.speeds.of_road(tags.get("maxspeed") or tags.get("maxspeed:forward"), tags["highway"])
        self.members.extend(nodes)
        self.sizes.append(len(nodes))
        self.forward.append(self.speeds.limit(tags.get("maxspeed:forward"), usual) if forward else 0.0)
        self.backward.append(self.speeds.limit(tags.get("maxspeed:backward"), usual) if backward else 0.0)


def _directions(tags: Mapping[str, str]) -> tuple[bool, bool]:
    """Whether a car may drive along the way, and against it."""
    access = next((tags[key] for key in _ACCESS if key in tags), "yes")
    is_open = not set(re.split(r"\s*;\s*", access)) <= _CLOSED
    if tags.get("highway") not in _ROADS or tags.get("area") == "yes" or not is_open:
        return False, False
    is_one_way_by_kind = tags["highway"] == "motorway" or tags.get("junction") in ("roundabout", "circular")
    one_way = tags.get("oneway", "yes" if is_one_way_by_kind else "no").lower()
    # A reversible road runs one way or the other by the hour, so it cannot be relied on.
    return one_way not in ("-1", "reverse", "reversible"), one_way not in ("yes", "true", "1", "reversible")


def read(path: Path) -> Network:
    contents = _Contents(path)
    (_read_pbf if _is_pbf(path) else _read_xml)(path, contents)
    if not contents.sizes:
        raise InputError(f"{path}: it has no road that is open to cars. Use an extract that has the area's streets.")
    names, places, steps = _steps(path, contents)
    contents.speeds.report()
    del contents
    junctions, links, shapes = between_junctions(steps, places)
    if not len(links):
        raise InputError(f"{path}: its roads have no junctions or ends. Use an extract of a larger area.")
    assume("Service roads and private ones are left out. Turn restrictions, barriers and signals are not read.")
    nodes = pd.DataFrame({"id": names[junctions], "lon": places[junctions, 0], "lat": places[junctions, 1]})
    return with_links(nodes, links, shapes)


def _read_pbf(path: Path, contents: _Contents) -> None:
    require_size(path, path.stat().st_size, 2 * MOST_HELD_BYTES)
    osmium = library(path, "osmium", "osm")
    has_roads = osmium.filter.KeyFilter("highway").enable_for(osmium.osm.WAY)
    try:
        # A name that looks like an address would be fetched, which an absolute path never does.
        file = osmium.io.File(str(path.absolute()), "pbf")
        for thing in osmium.FileProcessor(file, osmium.osm.NODE | osmium.osm.WAY).with_filter(has_roads):
            if thing.is_node():
                spot = thing.location
                contents.add_node(thing.id, spot.lon_without_check(), spot.lat_without_check())
            else:
                tags = {tag.k: tag.v for tag in thing.tags if tag.k in _KEYS}
                contents.add_way(tags, lambda: [node.ref for node in thing.nodes])  # noqa: B023
    except InputError:
        raise
    except (RuntimeError, ValueError, IndexError) as error:
        raise InputError(f"{path}: this .osm.pbf file is cut off or damaged ({error}). Fetch it again.") from None


def _read_xml(path: Path, contents: _Contents) -> None:
    tags: dict[str, str] = {}
    members: list[int] = []
    for element in elements(path, 20 * MOST_HELD_BYTES):
        given = element.attributes
        try:
            if element.tag == "nd" and element.parents[-1].tag == "way":
                members.append(int(given["ref"]))
                # Overpass can put a node's place beside its reference, and leave the node itself out.
                if "lat" in given:
                    contents.add_node(members[-1], float(given["lon"]), float(given["lat"]))
            elif element.tag == "tag":
                tags[given["k"]] = given["v"]
            elif len(element.parents) == 1:
                # An editor keeps what has been deleted.
                is_there = given.get("action") != "delete" and given.get("visible") != "false"
                if element.tag == "node" and is_there:
                    contents.add_node(int(given["id"]), float(given["lon"]), float(given["lat"]))
                elif element.tag == "way" and is_there:
                    contents.add_way(tags, lambda: members)  # noqa: B023
                tags, members = {}, []
        except InputError:
            raise
        except (KeyError, ValueError, OverflowError) as error:
            fault = f"has no {error}" if isinstance(error, KeyError) else "has an id or a coordinate that is no number"
            raise InputError(f"{path}, line {element.line}: this <{element.tag}> {fault}.") from None


def _steps(path: Path, contents: _Contents) -> tuple[Ints, Floats, Steps]:
    """The ids and places of the nodes on roads, and each step from one to the next that a car may take."""
    names, member = np.unique(np.asarray(contents.members), return_inverse=True)
    ids = np.asarray(contents.ids)
    position = np.minimum(np.searchsorted(names, ids), len(names) - 1)
    is_on_road = names[position] == ids
    places = np.full((len(names), 2), math.nan)
    for axis, values in enumerate((contents.lon, contents.lat)):
        places[position[is_on_road], axis] = np.asarray(values)[is_on_road]
    is_known = np.zeros(len(names), dtype=np.bool_)
    is_known[position[is_on_road]] = True
    for node in np.flatnonzero(is_known & ~(np.abs(places) <= (180, 90)).all(axis=1))[:1]:
        raise InputError(f"{path}: node {names[node]} is at {places[node].tolist()}, which is no place on earth.")
    if not is_known.any():
        raise InputError(f"{path}: it has roads, but none of their nodes. Use an extract that has both.")
    if not is_known.all():
        assume(f"{np.count_nonzero(~is_known):,} nodes of roads are not in the file, so those roads end before them.")

    road = np.repeat(np.arange(len(contents.sizes)), np.asarray(contents.sizes))
    one, other = member[:-1], member[1:]
    is_step = (road[:-1] == road[1:]) & is_known[one] & is_known[other] & (one != other)
    one, other, road = one[is_step], other[is_step], road[:-1][is_step]
    metres = np.tile(metres_between(places[one], places[other], spherical=True), 2)
    speed = np.concatenate([np.asarray(contents.forward)[road], np.asarray(contents.backward)[road]])
    is_open = speed > 0
    source, target = np.concatenate([one, other])[is_open], np.concatenate([other, one])[is_open]
    return names, places, Steps(source, target, metres[is_open], 3.6 * metres[is_open] / speed[is_open])
