"""An OpenStreetMap extract: the roads that a van may use, from junction to junction."""

import math
from array import array
from collections.abc import Sequence
from itertools import chain, pairwise, permutations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fleetform.errors import InputError
from fleetform.jit import Bools, Floats, Ints
from fleetform.network.components import component_labels
from fleetform.network.formats import osm_tags
from fleetform.network.formats.osm_tags import Access, Tags
from fleetform.network.formats.osm_turns import Member, Move, Restriction, banned_by
from fleetform.network.geometry.snapping import metres_between
from fleetform.network.graph import Network, altered, with_links
from fleetform.network.roads.access import without_rat_runs
from fleetform.network.roads.junctions import Steps, between_junctions
from fleetform.network.roads.speeds import NAMED_LIMIT, Speeds, speed_limit
from fleetform.network.roads.splitting import INNER, Split, as_split_network, links_between, with_bans
from fleetform.reading.options import assume
from fleetform.reading.text import MOST_HELD_BYTES, first_bytes, library, refusing, require_size
from fleetform.reading.xml_files import elements, root_tag

# Each takes 24 bytes while the file is read, whether it is on a road or not.
MOST_NODES = 100_000_000

# The bits of a step's kind.
_STOPPING, _PUBLIC = 1, 2
_NODE_KEYS = ("barrier", *osm_tags.ACCESS_KEYS)


def is_extract(path: Path) -> bool:
    return _is_pbf(path) or root_tag(path) == "osm"


def _is_pbf(path: Path) -> bool:
    return first_bytes(path, 15)[6:] == b"OSMHeader"


class _Contents:
    """All the nodes, the ways that are roads, and the rules on them. A file may have them in any order."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.ids, self.lon, self.lat = array("q"), array("d"), array("d")
        self.members = array("q")  # the nodes of each road, one road after another
        self.first = array("q", [0])  # where each road begins among those
        self.road_of: dict[int, int] = {}  # by the way's id
        # Two for each road: along it and against it.
        self.kinds, self.kph = array("b"), array("d")  # the speed is 0 against a one-way
        self.crossings: dict[int, float] = {}  # by road: a ferry's seconds
        self.footways = array("q")  # the two ends of each step that a van cannot take
        self.rivers = array("q")  # likewise, of each step along a river or a canal
        self.closed_nodes: dict[int, Access] = {}
        self.restrictions: list[Restriction] = []
        self.speeds = Speeds("roads")

    def add_node(self, name: int, lon: float, lat: float) -> None:
        if len(self.ids) == MOST_NODES:
            raise InputError(
                f"{self._path}: it has over {MOST_NODES:,} nodes. Cut out your area with `osmium extract`."
            )
        self.ids.append(name)
        self.lon.append(lon)
        self.lat.append(lat)

    def add_node_tags(self, name: int, tags: Tags) -> None:
        if any(key in tags for key in _NODE_KEYS) and (access := osm_tags.node_access(tags)) != Access.OPEN:
            self.closed_nodes[name] = access

    def add_way(self, name: int, tags: Tags, nodes: Sequence[int]) -> None:
        is_ferry = tags.get("route") in osm_tags.FERRY_SPEEDS
        if osm_tags.is_open_water(tags):
            self.rivers.extend(chain.from_iterable(pairwise(nodes)))
        if not (is_ferry or "highway" in tags) or len(nodes) < 2:
            return
        accesses = osm_tags.way_access(tags)
        if not any(accesses):
            self.footways.extend(() if is_ferry else chain.from_iterable(pairwise(nodes)))
            return
        road = self.road_of[name] = len(self.first) - 1
        self.members.extend(nodes)
        self.first.append(len(self.members))
        if is_ferry and (seconds := osm_tags.crossing_seconds(tags)) > 0:
            self.crossings[road] = seconds
        stopping = _STOPPING if osm_tags.may_stop(tags) else 0
        speeds = [osm_tags.FERRY_SPEEDS[tags["route"]]] * 2 if is_ferry else self._speeds(tags, accesses)
        for access, speed in zip(accesses, speeds, strict=True):
            self.kinds.append(stopping | (_PUBLIC if access == Access.OPEN else 0))
            self.kph.append(speed if access else 0.0)

    def _speeds(self, tags: Tags, accesses: Sequence[Access]) -> list[float]:
        own = [speed_limit(tags.get(key)) for key in ("maxspeed:forward", "maxspeed:backward")]
        if all(speed > 0 for speed, access in zip(own, accesses, strict=True) if access):
            return own
        # The other two keys may also say where a limit was found, with a date or an address.
        names = (tags.get(key, "") for key in ("maxspeed:type", "source:maxspeed"))
        limit = tags.get("maxspeed") or next(filter(NAMED_LIMIT.fullmatch, map(str.lower, names)), None)
        usual = self.speeds.of_road(limit, tags["highway"])
        return [speed if speed > 0 else usual for speed in own]

    def add_relation(self, tags: Tags, members: Sequence[Member]) -> None:
        if rule := osm_tags.turn_rule(tags):
            self.restrictions.append(Restriction(rule, members))

    def nodes_of(self, way: int) -> list[int]:
        road = self.road_of.get(way)
        return [] if road is None else self.members[self.first[road] : self.first[road + 1]].tolist()


class _Map(NamedTuple):
    """The points on roads, in the order of their ids, and each step from one to the next that a van may take."""

    names: Ints
    places: Floats
    steps: Steps


def read(path: Path) -> Network:
    contents = _Contents(path)
    (_read_pbf if _is_pbf(path) else _read_xml)(path, contents)
    if not contents.members:
        raise InputError(f"{path}: it has no road that is open to cars. Use an extract that has the area's streets.")
    names, places, steps = mapped = _map(path, contents)
    contents.speeds.report()
    moves = _banned_moves(contents, mapped)
    # Nobody turns round in a bend, so a ban on that needs no junction there.
    banned_at = [move[-2] for move in moves if move[-1] != move[-3]] + [move[1] for move in moves if len(move) > 3]
    joined = between_junctions(steps, places, np.isin(names, banned_at))
    if not len(joined.links):
        raise InputError(f"{path}: its roads have no junctions or ends. Use an extract of a larger area.")

    is_public = (joined.kind & _PUBLIC) > 0
    gates = [node for node, access in contents.closed_nodes.items() if access == Access.TO_A_DOOR]
    is_public[joined.links_through(np.isin(names, gates))] = False
    bans = {ban for move in moves if (ban := joined.links_along(names.searchsorted(move).tolist()))}
    lon, lat = places[joined.junctions].T
    nodes = pd.DataFrame({"id": names[joined.junctions], "lon": lon, "lat": lat})
    plain = with_links(nodes, joined.links, joined.shapes)
    split = with_bans(Split.of(plain), bans)
    stopping = (joined.kind & _STOPPING) > 0
    if not is_public.all():
        land = _land(contents, mapped)[joined.junctions]
        stopping &= is_public | ~_is_reached_only_on_foot(split, land)
    network = as_split_network(altered(plain, stopping=stopping), without_rat_runs(split, is_public), is_public)
    return altered(network, rivers=_rivers(contents))


def _rivers(contents: _Contents) -> Floats | None:
    """The rivers' steps: the first points of all, and then the last points."""
    ends = np.asarray(contents.rivers).reshape(-1, 2).T
    ids = np.asarray(contents.ids)
    own = np.flatnonzero(np.isin(ids, ends))
    own = own[np.argsort(ids[own])]
    ends = ends[:, np.isin(ends, ids[own]).all(axis=0)]
    nodes = own[np.searchsorted(ids[own], ends)]
    return np.stack([np.asarray(contents.lon)[nodes], np.asarray(contents.lat)[nodes]], axis=-1) if ends.size else None


def _banned_moves(contents: _Contents, mapped: _Map) -> list[Move]:
    barriers = [node for node, access in contents.closed_nodes.items() if access == Access.CLOSED]
    if not barriers and not contents.restrictions:
        return []
    ends = mapped.names[np.stack([mapped.steps.source, mapped.steps.target])]
    near, far = np.concatenate([ends, ends[::-1]], axis=1)
    order = np.argsort(near)
    near, far = near[order], far[order]

    def neighbours(node: int) -> list[int]:
        return sorted(set(far[near.searchsorted(node) : near.searchsorted(node, "right")].tolist()))

    # At a barrier, a vehicle can only turn back.
    moves: list[Move] = [(back, node, on) for node in barriers for back, on in permutations(neighbours(node), 2)]
    return moves + [move for one in contents.restrictions for move in banned_by(one, contents.nodes_of, neighbours)]


def _land(contents: _Contents, mapped: _Map) -> Ints:
    """Per point: a label that it shares with all that can be reached from it, by road or on foot."""
    footways = np.asarray(contents.footways).reshape(-1, 2)
    names = np.union1d(mapped.names, footways)
    point = names.searchsorted(mapped.names)
    roads = links_between(point[mapped.steps.source], point[mapped.steps.target])
    ways = np.concatenate([roads, links_between(*names.searchsorted(footways).T)])
    return component_labels(ways, len(names), "weak")[point]


def _is_reached_only_on_foot(split: Split, land: Ints) -> Bools:
    """Per link: whether its riders must walk out to the street, as from a yard behind a bollard. Islanders cannot."""
    part = component_labels(split.links, len(split.junction), "strong")
    is_main = part == np.bincount(part).argmax()
    source, target = split.links["source"], split.links["target"]
    is_on_mainland = land[split.junction[source]] == land[split.junction[is_main.argmax()]]
    is_served = (is_main[source] & is_main[target]) | ~is_on_mainland
    is_road = split.road != INNER
    return np.asarray(np.bincount(split.road[is_road], is_served[is_road]) == 0)


def _read_pbf(path: Path, contents: _Contents) -> None:
    require_size(path, path.stat().st_size, 2 * MOST_HELD_BYTES)
    osmium = library(path, "osmium", "osm")

    def things(kind: Any, *keys: str) -> Any:
        # A name that looks like an address would be fetched, which an absolute path never does.
        found = osmium.FileProcessor(osmium.io.File(str(path.absolute()), "pbf"), kind)
        return found.with_filter(osmium.filter.KeyFilter(*keys)) if keys else found

    damage = (RuntimeError, ValueError, IndexError)
    with refusing(lambda why: f"{path}: this .osm.pbf file is cut off or damaged ({why}). Fetch it again.", *damage):
        for node in things(osmium.osm.NODE):
            spot = node.location
            contents.add_node(node.id, spot.lon_without_check(), spot.lat_without_check())
        for node in things(osmium.osm.NODE, *_NODE_KEYS):
            contents.add_node_tags(node.id, dict(node.tags))
        for way in things(osmium.osm.WAY, "highway", "route", "waterway"):
            contents.add_way(way.id, {tag.k: tag.v for tag in way.tags}, [node.ref for node in way.nodes])
        for relation in things(osmium.osm.RELATION, *osm_tags.RESTRICTION_KEYS):
            members = [Member(one.type, one.ref, one.role) for one in relation.members]
            contents.add_relation(dict(relation.tags), members)


def _read_xml(path: Path, contents: _Contents) -> None:
    tags: dict[str, str] = {}
    nodes: list[int] = []
    members: list[Member] = []
    for element in elements(path, 20 * MOST_HELD_BYTES):
        given = element.attributes
        try:
            if element.tag == "nd" and element.parents[-1].tag == "way":
                nodes.append(int(given["ref"]))
                # Overpass can put a node's place beside its reference, and leave the node itself out.
                if "lat" in given:
                    contents.add_node(nodes[-1], float(given["lon"]), float(given["lat"]))
            elif element.tag == "tag":
                tags[given["k"]] = given["v"]
            elif element.tag == "member":
                members.append(Member(given["type"][:1], int(given["ref"]), given.get("role", "")))
            elif len(element.parents) == 1:
                # An editor keeps what has been deleted.
                is_there = given.get("action") != "delete" and given.get("visible") != "false"
                if element.tag == "node" and is_there:
                    contents.add_node(int(given["id"]), float(given["lon"]), float(given["lat"]))
                    if tags:
                        contents.add_node_tags(int(given["id"]), tags)
                elif element.tag == "way" and is_there:
                    contents.add_way(int(given.get("id", 0)), tags, nodes)
                elif element.tag == "relation" and is_there:
                    contents.add_relation(tags, members)
                tags, nodes, members = {}, [], []
        except InputError:
            raise
        except (KeyError, ValueError, OverflowError) as error:
            fault = f"has no {error}" if isinstance(error, KeyError) else "has an id or a coordinate that is no number"
            raise InputError(f"{path}, line {element.line}: this <{element.tag}> {fault}.") from None


def _map(path: Path, contents: _Contents) -> _Map:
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

    road = np.repeat(np.arange(len(contents.first) - 1), np.diff(contents.first))
    one, other = member[:-1], member[1:]
    is_step = (road[:-1] == road[1:]) & is_known[one] & is_known[other] & (one != other)
    one, other, road = one[is_step], other[is_step], road[:-1][is_step]
    metres = metres_between(places[one], places[other], spherical=True)
    kph = np.array(contents.kph).reshape(-1, 2)
    road_metres = np.bincount(road, metres, len(kph))
    for ferry, seconds in contents.crossings.items():
        if road_metres[ferry]:
            kph[ferry, kph[ferry] > 0] = 3.6 * road_metres[ferry] / seconds
    speed, kind = (values[road].T.ravel() for values in (kph, np.asarray(contents.kinds).reshape(-1, 2)))
    is_open = speed > 0
    source, target = np.concatenate([one, other])[is_open], np.concatenate([other, one])[is_open]
    metres = np.tile(metres, 2)[is_open]
    return _Map(names, places, Steps(source, target, metres, 3.6 * metres / speed[is_open], kind[is_open]))
