"""The General Modeling Network Specification: node.csv and link.csv, and those tables that bear on driving."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from fleetform.errors import InputError, some
from fleetform.ids import Ids, id_text
from fleetform.jit import Floats
from fleetform.network.arrays import A_NODE
from fleetform.network.formats.osm_tags import may_stop
from fleetform.network.formats.placed import on_the_globe
from fleetform.network.geometry.crs import DEGREES, System
from fleetform.network.geometry.shapes import line_of
from fleetform.network.geometry.snapping import metres_between
from fleetform.network.graph import Network
from fleetform.network.roads.speeds import Speeds
from fleetform.network.roads.splitting import Split, as_split_network, links_at, with_turns
from fleetform.reading.options import LENGTH_UNIT_OF, METRES, assume, by_spelling, current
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
_USE_GROUP = Schema(("use_group", "uses"), ("description",))
_MOVEMENT = Schema(("node_id", "ib_link_id", "ob_link_id"), ("penalty", "allowed_uses"), keep_others=True)

_CARS = {"all", "auto", "car", "cars", "sov", "hov", "hov2", "hov3+", "taxi", "motor_vehicle", "drive"}
_FOOTWAYS = re.compile(r"sidewalk|crosswalk|foot(way|path)|pedestrian|steps|cycle(way|track)|bike ?(way|path)")
_FREEWAYS = re.compile(r"freeway|interstate|\bramp\b")
_LENGTH_UNIT_OF = LENGTH_UNIT_OF | by_spelling({"m": "metre meter", "km": "kilometre kilometer", "ft": "foot"})
_SPEEDS = {1.0: r"kph|kmh|km/h|kmph|km/hr", 1.609344: r"mph|mi/h", 3.6: r"m/s|mps"}
# In most networks the middle link is between so many times as long as the straight line between its nodes.
_LEAST_CIRCUITY, _MOST_CIRCUITY = 0.8, 2.0


def folder_of(path: Path) -> Path | None:
    """The network's folder, if this is it or one of its two main files."""
    folder = path if path.is_dir() else path.parent
    files = [find_table(folder, name) for name in ("node", "link")]
    return folder if all(map(Path.exists, files)) and (path.is_dir() or path in files) else None


def read(folder: Path) -> Network:
    settings = _optional_cells(folder, "config", _CONFIG)
    config = {key: str(values[0]).strip() for key, values in settings.items() if values and values[0]}
    nodes = read_table(find_table(folder, "node"), NODE)
    links = read_table(find_table(folder, "link"), _LINK)
    for table in (nodes, links):
        if not len(table):
            raise InputError(f"{table.name}: it has no rows.")
    cars = _uses_with_cars(folder)
    _keep_roads(links, cars)
    shapes = _optional_cells(folder, "geometry", _GEOMETRY)
    by_id = dict(zip(map(id_text, shapes["geometry_id"]), shapes["geometry"], strict=True))
    network, link_ids = tolerant(lambda: _network(folder, nodes, links, by_id, config))
    if not (path := find_table(folder, "movement")).exists():
        return network
    movements = read_table(path, _MOVEMENT)
    return tolerant(lambda: _with_movements(network, link_ids, movements, cars))


def _uses(cell: Any) -> set[str]:
    return set(re.split(r"[\s,;|]+", str(cell or "").lower())) - {""}


def _uses_with_cars(folder: Path) -> set[str]:
    """The usual words for a car, and the network's own groups that hold one. A group may hold other groups."""
    cells = _optional_cells(folder, "use_group", _USE_GROUP)
    groups = {str(name).lower(): _uses(uses) for name, uses in zip(cells["use_group"], cells["uses"], strict=True)}
    cars = _CARS - ({"all"} & groups.keys())
    # Where a group such as "auto" lists the network's own words, those are cars.
    cars |= {use for name in ("auto", "car", "cars") if not groups.get(name, cars) & cars for use in groups[name]}
    while more := {name for name, uses in groups.items() if uses & cars} - cars:
        cars |= more
    return cars


def _keep_roads(links: Table, cars: set[str]) -> None:
    """Drop the links that are not for cars, by their uses, by their motor `lanes`, or without uses by their type."""
    uses = list(map(_uses, links.column("allowed_uses")))
    lanes = links.numbers_among("lanes")
    is_barred = np.array([bool(own) and not own & cars for own in uses])
    is_footway = np.array([bool(_FOOTWAYS.fullmatch(str(kind).lower())) for kind in links.column("facility_type")])
    is_laneless = ~is_barred & ((lanes == 0) | (is_footway & ~links.filled("allowed_uses")))
    barred = sorted({use for row in np.flatnonzero(is_barred) for use in uses[row]})
    if (is_barred | is_laneless).all():
        raise InputError(
            f"{links.name}: it has no link for cars, which needs lanes, and allowed_uses that are blank or have auto. "
            "For uses of your own, define the group auto in use_group.csv."
        )
    if barred:
        assume(f"{is_barred.sum():,} links are left out, whose allowed_uses are only {some(barred)}.")
    if is_laneless.any():
        assume(f"{is_laneless.sum():,} links without a lane for motor vehicles are left out.")
    links.keep(np.flatnonzero(~is_barred & ~is_laneless).tolist())


def _with_movements(network: Network, link_ids: list[str], movements: Table, cars: set[str]) -> Network:
    """Split the junctions so that a link with movements is left only by those. Any other may be left freely."""
    arrays = network.internal
    penalties = movements.numbers("penalty", 0)
    movements.raise_faults()
    arriving, leaving = links_at(arrays.links, "target"), links_at(arrays.links, "source")
    known = Ids(link_ids)
    named = [known.find(name) for name in link_ids]
    listed: dict[int, dict[int, float]] = {}
    rows = zip(*(movements.column(column) for column in (*_MOVEMENT.required, "allowed_uses")), penalties, strict=True)
    for name, inbound, outbound, uses, penalty in rows:
        node = arrays.ids.find(name)
        for into in (link for link in arriving(node) if named[link] == known.find(inbound)):
            exits = listed.setdefault(into, {})
            for onto in (link for link in leaving(node) if named[link] == known.find(outbound)):
                if not uses or _uses(uses) & cars:
                    exits[onto] = min(penalty, exits.get(onto, penalty))
    junctions = np.unique(arrays.links["target"][list(listed)]).tolist()
    turns = {
        (into, onto): (seconds, 0.0)
        for node in junctions
        for into in arriving(node)
        for onto, seconds in listed.get(into, dict.fromkeys(leaving(node), 0.0)).items()
    }
    return as_split_network(network, with_turns(Split.of(network), junctions, turns))


def _optional_cells(folder: Path, name: str, columns: Schema) -> dict[str, list[Any]]:
    path = find_table(folder, name)
    return read_table(path, columns).cells if path.exists() else {column: [] for column in columns.required}


def _network(
    folder: Path, nodes: Table, links: Table, geometry: dict[str, Any], config: dict[str, str]
) -> tuple[Network, list[str]]:
    """Build the network, and give the link_id of each edge too."""
    ids = nodes.ids()
    places = np.column_stack([nodes.numbers(axis, least=-np.inf) for axis in "xy"])
    nodes.raise_faults()
    system = _system(places, config)
    if system == DEGREES:
        off_the_globe = (np.abs(places[:, 0]) > 180) | (np.abs(places[:, 1]) > 90)
        nodes.refuse_now(off_the_globe, "its place is no longitude and latitude.")
    source, target = (links.positions(end, ids, A_NODE) for end in _LINK.required)
    lengths = links.numbers("length", np.nan)
    speeds = links.numbers("free_speed", 0)
    capacity = links.numbers("capacity", np.nan) * np.maximum(links.numbers("lanes", 1), 1)
    # For a blank `directed`, a link runs both ways if the older `dir_flag` is 0.
    is_directed = links.flags("directed", True)
    is_two_way = ~np.where(links.filled("directed"), is_directed, links.numbers_among("dir_flag") != 0)
    links.raise_faults()

    texts = zip(links.column("geometry"), links.column("geometry_id"), strict=True)
    lines = [line_of(own or geometry.get(id_text(name))) for own, name in texts]
    on_map = places if system is None else system.in_degrees(places, folder)
    straight = metres_between(on_map[source], on_map[target], spherical=system is not None)
    unit = _length_unit(links, lengths, straight, system is not None, config)
    metres = lengths * METRES[unit]
    speeds = _in_kph(links, speeds, unit, config)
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
        "stopping": np.array(list(map(_may_stop, links.column("facility_type"))))[rows],
    }
    edges = Table(links.name, {}, [links.row_names[row] for row in rows]).with_columns(**cells)
    link_ids = list(map(id_text, links.column("link_id")))
    network = on_the_globe(folder, Network(nodes, edges), [lines[row] for row in rows], system)
    return network, [link_ids[row] for row in rows]


def _may_stop(facility_type: Any) -> bool:
    return may_stop({"highway": facility_type}) and not _FREEWAYS.search(str(facility_type).lower().replace("_", " "))


def _in_kph(links: Table, speeds: Floats, length_unit: str, config: dict[str, str]) -> Floats:
    """The speeds in km/h. Without a unit of their own, they go with the lengths: in miles or in km an hour."""
    unit = config.get("speed", "mph" if length_unit in ("mi", "ft") else "kph")
    if "speed" not in config and speeds.any():
        assume(f"No config.csv gives the unit of speed, so free_speed is taken as {unit}, like the lengths.")
    factor = next((factor for factor, names in _SPEEDS.items() if re.fullmatch(names, unit.lower())), None)
    if factor is None:
        raise InputError(f'{Path(links.name).parent}: the speed "{unit}" of config.csv is unknown. Write kph or mph.')
    usual = Speeds("links", "free_speed")
    kinds = links.column("facility_type")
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


def _length_unit(links: Table, lengths: Floats, straight: Floats, is_placed: bool, config: dict[str, str]) -> str:
    """The unit that is declared, unless the distances between the nodes show it to be another.

    `straight` has those distances. They are known to be metres only if the network `is_placed` on the globe.
    """
    if given := current().length_unit:
        current().used.add("length_unit")
        return given
    word = config.get("long_length", "")
    declared = _LENGTH_UNIT_OF.get(word.lower())
    if word and not declared:
        raise InputError(f'{links.name}: the long_length "{word}" of config.csv is unknown. Pass --length-unit.')
    telling = (straight > 0) & (lengths > 0)
    if not telling.any():
        if not declared and (lengths > 0).any():
            raise InputError(f"{links.name}: nothing tells the unit of its lengths. Pass --length-unit.")
        return declared or "m"
    ratio = float(np.median(lengths[telling] / straight[telling]))

    def fitting(scale: float) -> list[str]:
        return [unit for unit, metres in METRES.items() if _LEAST_CIRCUITY <= ratio * metres / scale <= _MOST_CIRCUITY]

    units = fitting(1.0)
    if declared and not is_placed:
        # Plain coordinates may be feet too, or a mere sketch that fits no unit.
        units += fitting(METRES["ft"])
        if units and declared not in units:
            raise InputError(
                f'{links.name}: config.csv says "{word}", but its lengths fit the distances between the nodes as '
                f"{' or '.join(units)}. Say which holds with --length-unit."
            )
        return declared
    if declared in units:
        return str(declared)
    if not units:
        raise InputError(
            f"{links.name}: in none of {some(METRES)} do its lengths fit the distances between the nodes. "
            "Check the crs of config.csv, or pass --length-unit."
        )
    unit = min(units, key=METRES.__getitem__)
    against = f'although config.csv says "{word}"' if word else "and no config.csv gives a unit"
    assume(
        f"{links.name}: lengths are read as {unit}, which fits the distances between the nodes, {against}. "
        "See --length-unit."
    )
    return unit
