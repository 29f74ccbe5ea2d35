"""The General Modeling Network Specification: node.csv and link.csv, and perhaps config.csv and geometry.csv."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from fleetform.errors import InputError, some
from fleetform.ids import id_text
from fleetform.jit import Bools, Floats
from fleetform.network.arrays import A_NODE
from fleetform.network.formats.placed import on_the_globe
from fleetform.network.graph import Network
from fleetform.network.shapes import line_of
from fleetform.network.snapping import metres_between
from fleetform.network.speeds import Speeds
from fleetform.network.systems import DEGREES, System
from fleetform.reading.options import METRES, assume, current
from fleetform.reading.table_files import find_table, read_table
from fleetform.reading.tables import Schema, Table, tolerant

NODE = Schema(("id", "x", "y"), ("zone_id",), spellings={"node_id": "id", "x_coord": "x", "y_coord": "y"})
_LINK = Schema(
    ("from_node_id", "to_node_id"),
    (
        *("link_id", "directed", "dir_flag", "length", "free_speed", "facility_type", "capacity", "lanes"),
        *("allowed_uses", "geometry_id", "geometry"),
    ),
)
_CONFIG = Schema((), ("long_length", "speed", "crs"), keep_others=True)
_GEOMETRY = Schema(("geometry_id", "geometry"))

_CARS = {"all", "auto", "car", "cars", "sov", "hov", "hov2", "hov3+", "taxi", "motor_vehicle", "drive"}
_LENGTHS = {"m": r"m|met(er|re)s?", "km": r"km|kilomet(er|re)s?", "ft": r"ft|foot|feet", "mi": r"mi|miles?"}
_SPEEDS = {1.0: r"kph|kmh|km/h|kmph|km/hr", 1.609344: r"mph|mi/h", 3.6: r"m/s|mps"}
# In most networks the middle link is between so many times as long as the straight line between its nodes.
_LEAST_CIRCUITY, _MOST_CIRCUITY = 0.7, 2.0


def folder_of(path: Path) -> Path | None:
    """The network's, if this is it or one of its two main files."""
    folder = path if path.is_dir() else path.parent
    files = [find_table(folder, name) for name in ("node", "link")]
    return folder if all(map(Path.exists, files)) and (path.is_dir() or path in files) else None


def read(folder: Path) -> Network:
    config = _config(folder)
    nodes = read_table(find_table(folder, "node"), NODE)
    links = read_table(find_table(folder, "link"), _LINK)
    is_open = [
        not cell or bool(_CARS & set(re.split(r"[\s,;|]+", cell.lower()))) for cell in _cells(links, "allowed_uses")
    ]
    for table in (nodes, links):
        if not len(table):
            raise InputError(f"{table.name}: it has no rows.")
    if not any(is_open):
        raise InputError(f"{links.name}: it has no link whose allowed_uses are blank or have auto.")
    if not all(is_open):
        assume(f"{is_open.count(False):,} links whose allowed_uses do not have auto are left out.")
        links.keep(np.flatnonzero(is_open).tolist())
    geometry = find_table(folder, "geometry")
    shapes = read_table(geometry, _GEOMETRY).cells if geometry.exists() else dict.fromkeys(_GEOMETRY.required, ())
    by_id = dict(zip(map(id_text, shapes["geometry_id"]), shapes["geometry"], strict=True))
    return tolerant(lambda: _network(folder, nodes, links, by_id, config))


def _cells(table: Table, column: str) -> list[Any]:
    return table.cells.get(column, [None] * len(table))


def _config(folder: Path) -> dict[str, str]:
    path = find_table(folder, "config")
    cells = read_table(path, _CONFIG).cells if path.exists() else {}
    return {key: str(values[0]).strip() for key, values in cells.items() if values and values[0]}


def _network(folder: Path, nodes: Table, links: Table, geometry: dict[str, Any], config: dict[str, str]) -> Network:
    ids = nodes.ids()
    places = np.column_stack([nodes.numbers(axis, least=-np.inf) for axis in "xy"])
    nodes.raise_faults()
    system = _system(places, config)
    if system == DEGREES:
        off_the_globe = (np.abs(places[:, 0]) > 180) | (np.abs(places[:, 1]) > 90)
        nodes.refuse(off_the_globe, lambda _: "its place is no longitude and latitude.")
        nodes.raise_faults()
    source, target = (links.positions(end, ids, A_NODE) for end in _LINK.required)
    lengths = links.numbers("length", np.nan)
    speeds = _speeds(links, config)
    capacity = links.numbers("capacity", np.nan) * np.maximum(links.numbers("lanes", 1), 1)
    is_two_way = _two_way(links)
    links.raise_faults()

    texts = zip(_cells(links, "geometry"), _cells(links, "geometry_id"), strict=True)
    lines = [line_of(own or geometry.get(id_text(name))) for own, name in texts]
    on_map = places if system is None else system.in_degrees(places, folder)
    straight = metres_between(on_map[source], on_map[target], spherical=system is not None)
    metres = lengths * _metres_per_unit(links, lengths, straight if system else None, config)
    if blank := int(np.isnan(metres).sum()):
        assume(f"{blank:,} links have no length, and are taken to be as long as the straight line.")
    metres = np.where(np.isnan(metres), straight, metres)

    rows = np.concatenate([np.arange(len(links)), np.flatnonzero(is_two_way)])
    cells: dict[str, Any] = {
        "source": ids.values[np.concatenate([source, target[is_two_way]])],
        "target": ids.values[np.concatenate([target, source[is_two_way]])],
        "length": metres.round(3)[rows],
        "time": (3.6 * metres / speeds).round(3)[rows],
        "capacity": np.where(capacity > 0, capacity, np.nan)[rows],
    }
    edges = Table(links.name, {}, [links.row_names[row] for row in rows]).with_columns(**cells)
    return on_the_globe(folder, Network(nodes, edges), [lines[row] for row in rows], system)


def _two_way(links: Table) -> Bools:
    """A blank counts as directed, unless `dir_flag` is 0, which older files use for both ways."""
    is_directed = links.flags("directed", True)
    return ~np.where(links.filled("directed"), is_directed, links.numbers_among("dir_flag") != 0)


def _speeds(links: Table, config: dict[str, str]) -> Floats:
    """In km/h."""
    speeds = links.numbers("free_speed", 0)
    if "speed" not in config and speeds.any():
        assume("No config.csv gives the unit of speed, so free_speed is taken as km/h.")
    unit = config.get("speed", "kph")
    factor = next((factor for factor, names in _SPEEDS.items() if re.fullmatch(names, unit.lower())), None)
    if factor is None:
        raise InputError(f'{Path(links.name).parent}: the speed "{unit}" of config.csv is unknown. Write kph or mph.')
    usual = Speeds("links", "free_speed")
    kinds = _cells(links, "facility_type")
    filled = [factor * speed if speed else usual.of_road(None, kind) for speed, kind in zip(speeds, kinds, strict=True)]
    usual.report()
    return np.array(filled)


def _system(places: Floats, config: dict[str, str]) -> System | None:
    if name := config.get("crs"):
        # A spreadsheet may have made 4326.0 or 4.326E+03 of a code.
        name = f"EPSG:{float(name):.0f}" if re.fullmatch(r"[0-9]+(\.[0-9]+)?(E\+[0-9]{1,2})?", name) else name
        return DEGREES if name.upper() == DEGREES.name else System(name)
    if (np.abs(places) <= (180, 90)).all() and (places % 1).any():
        assume("No config.csv gives a crs, so x_coord and y_coord are taken as longitude and latitude.")
        return DEGREES
    assume("No config.csv gives a crs, so x_coord and y_coord are taken as metres.")
    return None


def _metres_per_unit(links: Table, lengths: Floats, straight: Floats | None, config: dict[str, str]) -> float:
    """The unit that is declared, unless the nodes' places on the globe show it to be another."""
    if given := current().length_unit:
        current().used.add("length_unit")
        return METRES[given]
    word = config.get("long_length", "")
    declared = next((unit for unit, names in _LENGTHS.items() if re.fullmatch(names, word.lower())), None)
    if word and not declared:
        raise InputError(f'{links.name}: the long_length "{word}" of config.csv is unknown. Pass --length-unit.')
    telling = np.zeros(len(lengths), dtype=np.bool_) if straight is None else (straight > 0) & (lengths > 0)
    if straight is None or not telling.any():
        if not declared and not np.isnan(lengths).all():
            assume("No config.csv gives the unit of length, so lengths are taken as metres. See --length-unit.")
        return METRES[declared or "m"]
    ratio = float(np.median(lengths[telling] / straight[telling]))
    fitting = [unit for unit, metres in METRES.items() if _LEAST_CIRCUITY <= ratio * metres <= _MOST_CIRCUITY]
    if declared in fitting:
        return METRES[str(declared)]
    if not fitting:
        raise InputError(
            f"{links.name}: in none of {some(METRES)} do its lengths fit the distances between the nodes. "
            "Check the crs of config.csv, or pass --length-unit."
        )
    unit = min(fitting, key=METRES.__getitem__)
    against = f'although config.csv says "{word}"' if word else "and no config.csv gives a unit"
    assume(
        f"{links.name}: lengths are read as {unit}, which fits the distances between the nodes, {against}. "
        "See --length-unit."
    )
    return METRES[unit]
