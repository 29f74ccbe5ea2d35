"""A SUMO .net.xml. An edge is driven at the speed of its fastest lane that is open to cars or taxis."""

from pathlib import Path
from typing import Any

import numpy as np

from fleetform.errors import InputError
from fleetform.jit import Floats
from fleetform.network.formats.placed import on_the_globe
from fleetform.network.graph import Network
from fleetform.network.shapes import line_through
from fleetform.network.systems import System
from fleetform.reading.options import assume
from fleetform.reading.tables import Schema, table_of_records, tolerant
from fleetform.reading.text import MOST_HELD_BYTES
from fleetform.reading.xml_files import Element, elements

_VEHICLES = {"passenger", "taxi"}
_JUNCTION = Schema(("id", "x", "y"))
_EDGE = Schema(("source", "target", "length", "speed", "id", "shape"))

_Rows = list[tuple[int, dict[str, Any]]]


def read(path: Path) -> Network:
    junctions: _Rows = []
    edges: _Rows = []
    lanes: list[Element] = []
    turns: set[tuple[str | None, str | None]] = set()
    closed = 0
    system = None
    for element in elements(path, 10 * MOST_HELD_BYTES):
        given = element.attributes
        if element.tag == "lane" and _is_open(given):
            lanes.append(element)
        elif element.tag == "edge":
            # The others lie inside junctions, or lead to districts.
            if given.get("function", "normal") == "normal":
                edges += [_edge(element, lanes)] if lanes else []
                closed += not lanes
            lanes = []
        elif element.tag == "junction":
            junctions.append((element.line, given))
        elif element.tag == "connection":
            turns.add((given.get("from"), given.get("to")))
        elif element.tag == "location":
            system = _system(path, element)
    if not edges:
        raise InputError(f"{path}: it has no edge with a lane for cars or taxis.")
    if closed:
        assume(f"{closed:,} edges without a lane for cars or taxis are left out.")
    assume("Edges are driven at their speed limit, and crossing a junction takes no time.")
    if forbidden := _forbidden_turns(edges, turns):
        assume(
            f"{forbidden:,} turns have no connection, U-turns aside. fleetform has no rules for turns, and allows them."
        )

    on_roads = {edge[end] for _, edge in edges for end in ("source", "target")}
    nodes = table_of_records(path, [row for row in junctions if row[1].get("id") in on_roads], _JUNCTION)
    table = table_of_records(path, edges, _EDGE)

    def build() -> Network:
        length, speed = table.numbers("length"), table.numbers("speed")
        table.refuse(speed == 0, lambda _: "its speed is 0. Remove the edge, or give it a speed.")
        lines = [_line(text) for text in table.cells["shape"]]
        table.raise_faults()
        roads = table.with_columns(time=np.round(length / speed, 6), shape=[None] * len(table))
        return on_the_globe(path, Network(nodes, roads), lines, system)

    return tolerant(build)


def _is_open(lane: dict[str, str]) -> bool:
    if "allow" in lane:
        return bool({"all", *_VEHICLES} & set(lane["allow"].split()))
    barred = set(lane.get("disallow", "").split())
    return "all" not in barred and not barred >= _VEHICLES


def _edge(edge: Element, lanes: list[Element]) -> tuple[int, dict[str, Any]]:
    def speed(lane: Element) -> float:
        """What is no number is chosen, and so refused."""
        try:
            return float(lane.attributes["speed"])
        except (KeyError, ValueError):
            return np.inf

    lane, given = max(lanes, key=speed), edge.attributes
    ends = {"source": given.get("from"), "target": given.get("to")}
    return lane.line, {**lane.attributes, **ends, "id": given.get("id"), "shape": given.get("shape")}


def _line(text: str | None) -> Floats | None:
    return line_through([point.split(",") for point in (text or "").split()])


def _system(path: Path, location: Element) -> System | None:
    name = location.attributes.get("projParameter", "!")
    if name in ("!", "-", "."):
        return None
    try:
        east, north = map(float, location.attributes.get("netOffset", "0,0").split(",")[:2])
    except ValueError:
        raise InputError(f"{path}, line {location.line}: netOffset must be two numbers, such as 0.0,0.0.") from None
    return System(name, (east, north))


def _forbidden_turns(edges: _Rows, turns: set[tuple[str | None, str | None]]) -> int:
    leaving: dict[str, list[dict[str, Any]]] = {}
    for _, edge in edges:
        leaving.setdefault(edge["source"], []).append(edge)
    return sum(
        (edge["id"], onward["id"]) not in turns and onward["target"] != edge["source"]
        for _, edge in edges
        for onward in leaving.get(edge["target"], ())
    )
