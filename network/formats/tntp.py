"""The TNTP files of the Transportation Networks for Research. They need not state their units."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fleetform.errors import InputError
from fleetform.jit import Ints
from fleetform.network.graph import Network
from fleetform.reading.number_files import NumberedLine, lines_of, table_of
from fleetform.reading.options import LENGTH_UNIT_OF, METRES, SECONDS, TIME_UNIT_OF, TNTP_TIME_UNIT, assume, current
from fleetform.reading.tables import Table, note_unused, tolerant
from fleetform.reading.text import first_text, read_text

_LINK = ("source", "target", "capacity", "length", "time")
_FURTHER_COLUMNS = ("b", "power", "speed", "toll", "link_type")
_COUNTS = ("NUMBER OF ZONES", "NUMBER OF NODES", "NUMBER OF LINKS")
_KEYS = (*_COUNTS, "FIRST THRU NODE", "ORIGINAL HEADER", "END OF METADATA")
_MOST_NODES = 10_000_000
_TIME_UNITS = ("s", "min", "h")
_USUAL = {"time": "min", "length": "km"}
# In km/h. Outside these, the usual units cannot be the file's.
_SLOWEST, _FASTEST = 3, 300


def is_network(path: Path) -> bool:
    return "<NUMBER OF LINKS>" in first_text(path).upper()


def is_trip_table(path: Path) -> bool:
    return "<NUMBER OF ZONES>" in first_text(path).upper() and not is_network(path)


def body(path: Path, metadata: dict[str, NumberedLine]) -> Iterator[NumberedLine]:
    """The lines that are neither comments nor metadata. The latter go into the mapping, by their keys."""
    for line in lines_of(path, ";"):
        if entry := re.match(r"<(.*?)>(.*)", " ".join(line.cells)):
            metadata[entry[1].upper()] = NumberedLine(line.number, entry[2].split())
        elif not line.cells[0].startswith("~"):
            yield line


def read(path: Path) -> Network:
    metadata: dict[str, NumberedLine] = {}
    lines = list(body(path, metadata))
    links = table_of(path, [NumberedLine(number, cells[: len(_LINK)]) for number, cells in lines], _LINK)
    width = max((len(line.cells) for line in lines), default=0)
    further = [*_FURTHER_COLUMNS, *range(len(_LINK) + len(_FURTHER_COLUMNS) + 1, width + 1)]
    note_unused(path, "column", further[: max(width - len(_LINK), 0)], "Links have their free-flow times.")
    note_unused(path, "key", [key for key in metadata if key not in _KEYS])

    def count(key: str, default: str | None = None) -> int:
        line, cells = metadata.get(key, NumberedLine(1, []))
        if not (text := next(iter(cells), default) or "").isdecimal() or len(text) > 9 or int(text) > _MOST_NODES:
            raise InputError(f"{path}, line {line}: <{key}> must be a whole number, up to {_MOST_NODES:,}.")
        return int(text)

    if (announced := count("NUMBER OF LINKS")) != len(links):
        raise InputError(f"{path}: it announces {announced:,} links, but has {len(links):,}. Is it cut off?")
    header = " ".join(metadata.get("ORIGINAL HEADER", NumberedLine(1, [])).cells).lower()
    time_unit = current().time_unit if current().time_unit in _TIME_UNITS else None
    current().used.update(["length_unit", "time_unit", TNTP_TIME_UNIT] if time_unit else ["length_unit"])
    time_unit = time_unit or _stated("time", TIME_UNIT_OF, re.search(r"(?:time|fftt) ?\((\w+)\)", header))
    length_unit = current().length_unit or _stated("length", LENGTH_UNIT_OF, re.search(r"length ?\((\w+)\)", header))
    seconds = SECONDS[time_unit or _USUAL["time"]]
    metres = METRES[length_unit or _USUAL["length"]]
    ids = _node_ids(links, count("NUMBER OF NODES"))
    first_through = count("FIRST THRU NODE", "1")
    closed = [str(time).lower() in ("inf", "infinity") for time in links.cells["time"]]
    if any(closed):
        assume(f"{sum(closed):,} links whose time is infinite cannot be driven, and are left out.")
        links.keep([row for row, is_closed in enumerate(closed) if not is_closed])
    through = (ids >= first_through) | (first_through <= 1)
    names = ids.tolist()
    nodes = Table(str(path), {"id": names, "through": through.tolist()} | _coordinates(path, names), names)

    def build() -> Network:
        time, length = links.numbers("time") * seconds, links.numbers("length") * metres
        links.raise_faults()
        return Network(nodes, links.with_columns(time=time.round(9), length=length.round(9)))

    network = tolerant(build)
    if unstated := [what for what, unit in (("time", time_unit), ("length", length_unit)) if not unit]:
        _take_usual_units(path, unstated, network)
    return network


def _take_usual_units(path: Path, unstated: list[str], network: Network) -> None:
    units = " and ".join(f"{what}s in {_USUAL[what]}" for what in unstated)
    links = network.internal.links
    if links["time"].any() and links["length"].any():
        speed = 3.6 * links["length"].sum() / links["time"].sum()
        if not _SLOWEST < speed < _FASTEST:
            raise InputError(
                f"{path}: it does not state its units, and with {units} its links would average {speed:,.1f} km/h. "
                "Name them with --time-unit and --length-unit."
            )
    options = " and ".join(f"--{what}-unit" for what in unstated)
    assume(f"{path.name} does not state its units, so it is read with {units}. See {options}.")


def _node_ids(links: Table, count: int) -> Ints:
    """The nodes' ids. They run from 1, except in files whose links name just as many others."""
    named = np.unique([links.numbers_among(end) for end in ("source", "target")])
    named = named[(named >= 0) & (named < 1e15) & (named == np.floor(named))].astype(np.int64)
    has_own_ids = len(named) and (named[0] < 1 or named[-1] > count) and len(named) <= count
    return named if has_own_ids else np.arange(1, count + 1)


def _stated(what: str, unit_of: dict[str, str], stated: re.Match[str] | None) -> str | None:
    own = unit_of.get(stated[1]) if stated else None
    if own:
        assume(f"The network's unit of {what} is taken to be {own}, as its original header says.")
    return own


def _coordinates(path: Path, ids: list[int]) -> dict[str, list[Any]]:
    """The nodes' coordinates, from the node file beside the network, if there is one and it has every node."""
    # As X_node.tntp beside X_net.tntp, and X_nodes_2016.tntp beside X_network_2016.tntp.
    name = re.fullmatch(r"(.*)_net(?:work)?(_[^.]*)?(\..*)?", path.name.lower())
    stem, edition = (re.escape(part or "") for part in name.group(1, 2)) if name else (re.escape(path.stem.lower()), "")
    files = sorted(path.parent.iterdir(), key=lambda file: (edition not in file.name.lower(), file))
    beside = [file for file in files if re.match(rf"{stem}_nodes?({edition})?\.", file.name.lower())]
    if not beside:
        assume(f"There is no node file beside {path.name}, so the network has no coordinates.")
        return {}
    file = beside[0]
    if ".geojson" in file.name.lower():
        table = _geojson_nodes(file)
    else:
        lines = [NumberedLine(number, cells[:3]) for number, cells in body(file, {}) if not cells[0].isalpha()]
        table = table_of(file, lines, ("id", "x", "y"))
    known, (x, y) = table.ids(), (table.numbers(axis, least=-np.inf) for axis in "xy")
    table.raise_faults()
    rows = np.array([known.find(node) for node in ids], dtype=np.int64)
    if not len(rows) or rows.min() < 0:
        assume(f"{file.name} lacks some of the nodes, so the network has no coordinates.")
        return {}
    # No network of roads spans many degrees, and planar coordinates start near 0.
    degrees = max(np.ptp(x), np.ptp(y)) < min(10, max(np.abs(x).min(), np.abs(y).min()) / 5)
    degrees = degrees and np.abs(x).max() <= 180 and np.abs(y).max() <= 90
    axes, meaning = (("lon", "lat"), "longitude and latitude") if degrees else (("x", "y"), "x and y, unscaled")
    assume(f"The coordinates in {file.name} are taken as {meaning}.")
    return {axes[0]: x[rows].tolist(), axes[1]: y[rows].tolist()}


def _geojson_nodes(file: Path) -> Table:
    try:
        features = json.loads(read_text(file))["features"]
        rows = [(feature["properties"]["id"], *feature["geometry"]["coordinates"][:2]) for feature in features]
        ids, x, y = map(list, zip(*rows, strict=True))
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{file}: it must be GeoJSON points, each with the property id.") from None
    return Table(str(file), {"id": ids, "x": x, "y": y}, range(1, len(ids) + 1))
