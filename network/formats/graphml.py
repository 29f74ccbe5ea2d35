"""GraphML, as OSMnx or networkx writes it."""

from pathlib import Path
from typing import Any

from fleetform.errors import InputError
from fleetform.network.formats.osm_tags import STOPPING_KEYS, may_stop
from fleetform.network.geometry.crs import System, is_geographic
from fleetform.network.graph import EDGE_COLUMNS, NODE_COLUMNS, Network, altered
from fleetform.network.roads.speeds import OSM_ATTRIBUTES, looks_like_osm, osm_times
from fleetform.reading.tables import note_unused, table_of_records, tolerant
from fleetform.reading.text import MOST_HELD_BYTES
from fleetform.reading.xml_files import elements

_OF_EDGES = ("length", "time", "capacity", "geometry", "stopping", *OSM_ATTRIBUTES, *STOPPING_KEYS)
_USED = {"crs", *NODE_COLUMNS.optional, *_OF_EDGES}


def read(path: Path) -> Network:
    names: dict[str, str] = {}
    defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
    nodes: list[tuple[int, dict[str, Any]]] = []
    edges: list[tuple[int, dict[str, Any]]] = []
    crs = None
    data: dict[str, Any] = {}
    for element in elements(path, 10 * MOST_HELD_BYTES):
        given, parent = element.attributes, element.parents[-1] if element.parents else element
        if element.tag == "key":
            names[given.get("id", "")] = given.get("attr.name", "")
        elif element.tag == "default":
            defaults.get(parent.attributes.get("for", ""), {})[parent.attributes.get("attr.name", "")] = element.text
        elif element.tag == "data" and (name := names.get(given.get("key", ""))) in _USED:
            if parent.tag in defaults:
                data[str(name)] = element.text
            elif name == "crs":
                crs = element.text
        elif element.tag == "node":
            nodes.append((element.line, {**defaults["node"], **data, "id": given.get("id")}))
            data = {}
        elif element.tag == "edge":
            ends = (given.get("source"), given.get("target"))
            usual = parent.attributes.get("edgedefault") != "undirected"
            one_way = given["directed"] == "true" if "directed" in given else usual
            for source, target in dict.fromkeys([ends] if one_way else [ends, ends[::-1]]):
                edges.append((element.line, {**defaults["edge"], **data, "source": source, "target": target}))
            data = {}
    note_unused(path, "key", [name for name in names.values() if name not in _USED])
    if is_geographic(crs):
        for _, node in nodes:
            node.update(lon=node.pop("x", None), lat=node.pop("y", None))
    roads = [edge for _, edge in edges]
    # In a projected graph, the lines are in x and y, and a network's are in any lon and lat that it has.
    has_own_lines = is_geographic(crs) or not any("lon" in node for _, node in nodes)
    for edge in roads:
        edge["shape"] = edge.get("geometry") if has_own_lines else None
        edge.setdefault("stopping", may_stop(edge))
    if looks_like_osm(roads):
        for edge, seconds in zip(roads, osm_times(roads, "length"), strict=True):
            edge.setdefault("time", seconds)
    elif roads and not any("time" in edge for edge in roads):
        raise InputError(f"{path}: its edges have no time, travel_time, speed_kph, maxspeed or highway. Add one.")
    tables = (table_of_records(path, nodes, NODE_COLUMNS), table_of_records(path, edges, EDGE_COLUMNS))
    return altered(tolerant(lambda: Network(*tables)), system=System(crs) if crs and not is_geographic(crs) else None)
