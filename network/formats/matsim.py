"""A MATSim network.xml. A link is driven at its free speed."""

import json
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fleetform.errors import InputError
from fleetform.network.geometry.crs import System, is_geographic
from fleetform.network.graph import NODE_COLUMNS, Network
from fleetform.network.roads.splitting import Split, as_split_network, with_bans
from fleetform.reading.options import assume
from fleetform.reading.tables import Schema, note_unused, table_of_records, tolerant
from fleetform.reading.text import MOST_HELD_BYTES, refusing
from fleetform.reading.xml_files import Element, elements

ROAD_MODES = ("car", "drt", "taxi")
CRS_ATTRIBUTE = "coordinateReferenceSystem"

_LINK = Schema(("source", "target", "length", "freespeed", "capacity"), ("id",))
_BANS = "disallowedNextLinks"
_USED = {"id", "x", "y", "from", "to", "length", "freespeed", "capacity", "modes", CRS_ATTRIBUTE}
# MATSim's own names. "Atlantis" is its name for no system at all.
_SYSTEMS = {"WGS84": 4326, "DHDN_GK4": 31468, "CH1903_LV03": 21781, "CH1903_LV03_PLUS": 2056}
_NO_SYSTEM = ("", "ATLANTIS")

_Rows = list[tuple[int, dict[str, Any]]]


@dataclass
class Links:
    """What MATSim's other files need of its network. Whatever is on a link is at the link's end."""

    ends: dict[str, str] = field(default_factory=dict)  # by the id of a link that is kept: its end node's id
    left_out: dict[str, tuple[Any, Any]] = field(default_factory=dict)  # the links of other modes: x and y of the end
    crs: str | None = None


def read_with_links(
    path: Path, modes: Collection[str] = ROAD_MODES, crs: str | None = None, as_declared: bool = True
) -> tuple[Network, Links]:
    """The network of the links that are open to one of the modes. `crs` holds unless the file names its own.

    Without `as_declared`, every node is kept, with planar coordinates, and every turn is allowed.
    """
    nodes, links, hours, own_crs, restrictions = _contents(path)
    is_open = [bool({*modes} & {*re.split(r"[,\s]+", link.get("modes", "car"))}) for _, link in links]
    roads = [record for record, kept in zip(links, is_open, strict=True) if kept]
    others = [link for (_, link), kept in zip(links, is_open, strict=True) if not kept]
    places = {node.get("id"): (node.get("x"), node.get("y")) for _, node in nodes}
    found = Links(
        {link.get("id", ""): link["target"] for _, link in roads},
        {link.get("id", ""): places.get(link["target"], (None, None)) for link in others},
        own_crs or crs,
    )
    if others and not roads:
        raise InputError(f"{path}: none of its links is open to {' or '.join(modes)}.")
    if others:
        assume(f"{len(others):,} links that are not open to {' or '.join(modes)} are left out.")
    if as_declared:
        on_roads = {link[end] for _, link in roads for end in ("source", "target")}
        stranded = {link[end] for link in others for end in ("source", "target")} - on_roads
        nodes = [(line, node) for line, node in nodes if node.get("id") not in stranded]
        if is_geographic(found.crs):
            nodes = [(line, {"id": node.get("id"), "lon": node.get("x"), "lat": node.get("y")}) for line, node in nodes]
    points = table_of_records(path, nodes, NODE_COLUMNS)
    table = table_of_records(path, roads, _LINK)

    def build() -> Network:
        length, speed, capacity = table.numbers("length"), table.numbers("freespeed"), table.numbers("capacity", np.nan)
        table.refuse_now(speed == 0, "freespeed is 0. Remove the link, or give it a speed.")
        edges = table.with_columns(time=np.round(length / speed, 6), capacity=capacity / hours)
        return Network(points, edges)

    network = tolerant(build)
    if restrictions and not as_declared:
        note_unused(path, "attribute", [_BANS], "convert keeps these turn restrictions.")
    elif bans := _bans(path, restrictions, table.cells["id"], modes):
        network = as_split_network(network, with_bans(Split.of(network), bans))
    return network, found


def _bans(path: Path, restrictions: list[Element], links: list[str], modes: Collection[str]) -> set[tuple[int, ...]]:
    """The sequences of links that are banned for one of the modes, by their positions among the `links`."""
    position = {name: at for at, name in enumerate(links)} if restrictions else {}
    bans = set()
    for element in restrictions:
        first = element.parents[-2].attributes.get("id", "")
        misshapen = f'{path}, line {element.line}: {_BANS} must be such as {{"car":[["7","8"]]}}.'
        with refusing(misshapen, ValueError, TypeError, AttributeError, RecursionError):
            by_mode = json.loads(element.text)
            sequences = [[first, *map(str, after)] for mode in modes for after in by_mode.get(mode, ())]
        bans |= {
            tuple(position[name] for name in sequence)
            for sequence in sequences
            if len(sequence) > 1 and all(name in position for name in sequence)
        }
    return bans


def declared_crs(element: Element) -> str | None:
    """The coordinate system, if this is the attribute of a file's root that names it."""
    if element.tag == "attribute" and element.attributes.get("name") == CRS_ATTRIBUTE and len(element.parents) == 2:
        return element.text
    return None


def system_named(name: str | None) -> System | None:
    text = (name or "").strip()
    if utm := re.fullmatch(r"WGS84_UTM(\d\d)([NS])", text):
        return System(f"EPSG:{326 if utm[2] == 'N' else 327}{utm[1]}")
    if text.upper() in _SYSTEMS:
        return System(f"EPSG:{_SYSTEMS[text.upper()]}")
    return None if text.upper() in _NO_SYSTEM else System(text if " " in text else text.upper())


def _contents(path: Path) -> tuple[_Rows, _Rows, float, str | None, list[Element]]:
    """The nodes, the links, the hours that flow capacities are for, the coordinate system and the turn restrictions."""
    nodes: _Rows = []
    links: _Rows = []
    restrictions = []
    hours = 1.0
    crs = None
    attributes: dict[str, Any] = {}
    for element in elements(path, 10 * MOST_HELD_BYTES):
        given = element.attributes
        if element.tag == "node":
            nodes.append((element.line, given))
            attributes |= given
        elif element.tag == "link":
            # An infinite speed is how MATSim writes a link that takes no time.
            speed = "1e12" if given.get("freespeed", "").lower() == "infinity" else given.get("freespeed")
            ends = {"source": given.get("from"), "target": given.get("to")}
            links.append((element.line, {**given, **ends, "freespeed": speed}))
            attributes |= given
        elif element.tag == "attribute" and given.get("name") == _BANS and len(element.parents) > 2:
            restrictions.append(element)
        elif element.tag == "attribute":
            crs = declared_crs(element) or crs
            attributes[given.get("name", "")] = None
        elif element.tag == "links":
            period = re.fullmatch(r"(\d{1,3}):(\d\d):(\d\d)", given.get("capperiod", "01:00:00"))
            if not period or not (hours := int(period[1]) + int(period[2]) / 60 + int(period[3]) / 3600):
                raise InputError(f"{path}, line {element.line}: capperiod must be a time such as 01:00:00.")
    note_unused(path, "attribute", [name for name in attributes if name not in _USED])
    return nodes, links, hours, crs, restrictions
