"""A SUMO .net.xml. An edge is driven at the speed of its fastest lane that is open to cars or taxis.

A vehicle turns only where a connection joins two such lanes, and drives the lanes inside the junction as it does so.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np

from fleetform.errors import InputError
from fleetform.network.formats.osm_tags import may_stop
from fleetform.network.formats.placed import on_the_globe
from fleetform.network.geometry.crs import System
from fleetform.network.geometry.shapes import line_through
from fleetform.network.graph import Network
from fleetform.network.roads.splitting import Split, Turns, as_split_network, with_turns
from fleetform.reading.options import assume
from fleetform.reading.tables import Schema, table_of_records, tolerant
from fleetform.reading.text import MOST_HELD_BYTES, refusing
from fleetform.reading.xml_files import Element, elements

_VEHICLES = {"passenger", "taxi"}
_JUNCTION = Schema(("id", "x", "y"))
_EDGE = Schema(("source", "target", "length", "speed", "id", "shape", "stopping"))

_Rows = list[tuple[int, dict[str, Any]]]
# The id of its edge, and its index.
_Lane = tuple[str | None, str | None]


def read(path: Path) -> Network:
    junctions: _Rows = []
    edges: _Rows = []
    lanes: list[Element] = []
    open_lanes: dict[_Lane, Element] = {}
    connections: list[Element] = []
    closed = 0
    system = None
    for element in elements(path, 10 * MOST_HELD_BYTES):
        given = element.attributes
        if element.tag == "lane" and _is_open(given):
            lanes.append(element)
            edge = element.parents[-1].attributes.get("id") if element.parents else None
            open_lanes[edge, given.get("index", "0")] = element
        elif element.tag == "edge":
            # The others lie inside junctions, or lead to districts.
            if given.get("function", "normal") == "normal":
                edges += [_edge(element, lanes)] if lanes else []
                closed += not lanes
            lanes = []
        elif element.tag == "junction":
            junctions.append((element.line, given))
        elif element.tag == "connection":
            connections.append(element)
        elif element.tag == "location":
            system = _system(path, element)
    if not edges:
        raise InputError(f"{path}: it has no edge with a lane for cars or taxis.")
    if closed:
        assume(f"{closed:,} edges without a lane for cars or taxis are left out.")

    on_roads = {edge[end] for _, edge in edges for end in ("source", "target")}
    nodes = table_of_records(path, [row for row in junctions if row[1].get("id") in on_roads], _JUNCTION)
    table = table_of_records(path, edges, _EDGE)

    def build() -> Network:
        length, speed = table.numbers("length"), table.numbers("speed")
        table.refuse(speed == 0, "its speed is 0. Remove the edge, or give it a speed.")
        lines = [line_through([point.split(",") for point in (text or "").split()]) for text in table.cells["shape"]]
        table.raise_faults()
        roads = table.with_columns(time=np.round(length / speed, 6), shape=[None] * len(table))
        network = on_the_globe(path, Network(nodes, roads), lines, system)
        # A file without any connection does not say how its junctions work.
        if not connections:
            return network
        turns = _turns(path, connections, open_lanes, {name: row for row, name in enumerate(roads.cells["id"])})
        return as_split_network(network, with_turns(Split.of(network), range(len(network.internal.ids)), turns))

    return tolerant(build)


def _is_open(lane: dict[str, str]) -> bool:
    if "allow" in lane:
        return bool({"all", *_VEHICLES} & set(lane["allow"].split()))
    barred = set(lane.get("disallow", "").split())
    return "all" not in barred and not barred >= _VEHICLES


def _edge(edge: Element, lanes: list[Element]) -> tuple[int, dict[str, Any]]:
    # A speed that is no number is chosen, and so refused.
    lane = max(lanes, key=lambda lane: _number(lane, "speed"))
    given = edge.attributes
    own = {"id": given.get("id"), "source": given.get("from"), "target": given.get("to"), "shape": given.get("shape")}
    # An edge that came from OpenStreetMap has a type such as "highway.motorway".
    stopping = may_stop({"highway": given.get("type")})
    return lane.line, {**lane.attributes, **own, "stopping": stopping}


def _number(lane: Element, name: str) -> float:
    """A lane's attribute; infinity if it is missing, or no number."""
    try:
        return float(lane.attributes[name])
    except (KeyError, ValueError):
        return math.inf


def _system(path: Path, location: Element) -> System | None:
    name = location.attributes.get("projParameter", "!")
    if name in ("!", "-", "."):
        return None
    with refusing(f"{path}, line {location.line}: netOffset must be two numbers, such as 0.0,0.0.", ValueError):
        east, north = map(float, location.attributes.get("netOffset", "0,0").split(",")[:2])
    return System(name, (east, north))


def _turns(path: Path, connections: list[Element], lanes: dict[_Lane, Element], row_of: dict[str, int]) -> Turns:
    """The fastest connection between each two edges, by their rows. `lanes` are those that are open."""

    def lane_at(end: str, connection: Element) -> _Lane:
        return connection.attributes.get(end), connection.attributes.get(f"{end}Lane", "0")

    by_id = {lane.attributes.get("id"): place for place, lane in lanes.items()}
    # A lane inside a junction may lead on to a second one.
    onward = {lane_at("from", connection): connection.attributes.get("via") for connection in connections}
    turns: dict[tuple[int, int], tuple[float, float]] = {}
    for connection in connections:
        given = connection.attributes
        joins_edges = all(given.get(end) in row_of and lane_at(end, connection) in lanes for end in ("from", "to"))
        if not joins_edges or not _is_open(given):
            continue
        inside: list[_Lane] = []
        via = given.get("via")
        while via and via in by_id and by_id[via] not in inside:
            inside.append(by_id[via])
            via = onward.get(by_id[via])
        if not via:
            spans = [_span(path, lanes[place]) for place in inside]
            span = round(sum(seconds for seconds, _ in spans), 6), round(sum(metres for _, metres in spans), 6)
            turn = row_of[given["from"]], row_of[given["to"]]
            turns[turn] = min(span, turns.get(turn, span))
    return turns


def _span(path: Path, lane: Element) -> tuple[float, float]:
    """A lane's seconds and metres."""
    length, speed = _number(lane, "length"), _number(lane, "speed")
    if not (0 <= length < math.inf and 0 < speed < math.inf):
        raise InputError(f"{path}, line {lane.line}: this lane needs a length, and a speed above 0.")
    return length / speed, length
