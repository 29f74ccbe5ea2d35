"""Reads a network of any format, which its content tells."""

from pathlib import Path
from typing import Any

from fleetform.errors import InputError
from fleetform.network.formats import fleetpy, gmns, graphml, matrices, matsim, osm, osrm, sumo, tntp
from fleetform.network.formats.foreign import unread_format
from fleetform.network.graph import EDGE_COLUMNS, NODE_COLUMNS, Network
from fleetform.reading.options import assume, reading_source
from fleetform.reading.table_files import find_table, read_table
from fleetform.reading.tables import tolerant
from fleetform.reading.xml_files import root_tag
from fleetform.writing import PathLike

_FORMATS = (
    "A network is a folder with nodes.csv and edges.csv, an OpenStreetMap extract, a GraphML, GMNS, SUMO, MATSim, "
    "TNTP or FleetPy one, or a matrix of travel times: an answer of OSRM's table service, a square table with the "
    "places' labels in its first row and its first column, or a table with the columns from, to and seconds."
)


def read_network(path: PathLike, *, largest_component: bool = False, **options: Any) -> Network:
    """Read a network. The content tells its format, and a warning says what was assumed.

    Args:
        path: A folder with nodes.csv and edges.csv, an OpenStreetMap extract (.osm.pbf or .osm), or the file or folder
            of an OSMnx GraphML, GMNS, SUMO, MATSim, TNTP or FleetPy network. Or a matrix of travel times, which
            is driven as given: an answer of OSRM's table service, a square or long table, or a folder with nodes.csv,
            times.csv and perhaps lengths.csv.
        largest_component: Keep only the largest part in which every node can reach every other.
        **options: How to read the files: `skip_bad_rows`, `encoding`, `day_first` and `time_zone` as for
            `read_instance`, and the keywords below.

    Keyword Args:
        time_unit: Of a TNTP network or a matrix: "s", "min" or "h". By default that of its header, or else minutes for
            TNTP and seconds for a matrix.
        length_unit: Of a TNTP or GMNS network, or a matrix: "m", "km", "ft" or "mi". By default that of its header, or
            else km; for a matrix, metres.

    Returns:
        The network, in seconds and metres, under the files' own node ids.

    Raises:
        InputError: If there is no network at the path, or it is faulty. The message names the file and the lines.
    """
    with reading_source(path, **options):
        network = read_any_format(Path(path))
        return largest_part(network) if largest_component else network


def largest_part(network: Network) -> Network:
    part = network.largest_component()
    if lost := len(network.internal.ids) - len(part.internal.ids):
        assume(f"The {lost:,} nodes outside the network's largest strongly connected part are left out.")
    return part


def network_file(path: Path) -> Path | None:
    """The file or folder of the network that is here, if any. A matrix in a table is not told from trips."""
    if path.is_file():
        is_one = osm.is_extract(path) or tntp.is_network(path) or root_tag(path) in ("graphml", "network", "net")
        return path if is_one or osrm.is_table(path) else gmns.folder_of(path)
    if not path.is_dir():
        return None
    if find_table(path, "nodes").exists() or find_table(path, "edges").exists() or gmns.folder_of(path):
        return path
    return fleetpy.folder_in(path) or only_one(path, "network", [file for file in files_in(path) if network_file(file)])


def is_cut_out(path: Path) -> bool:
    """Whether the network here is of a kind that is cut out of a map."""
    place = network_file(path)
    return bool(place and place.is_file() and (osm.is_extract(place) or root_tag(place) == "net"))


def files_in(folder: Path) -> list[Path]:
    """The folder's files that other tools may have written."""
    endings = {".tntp", ".xml", ".graphml", ".osm", ".pbf"}
    return sorted(file for file in folder.iterdir() if file.is_file() and endings & {*map(str.lower, file.suffixes)})


def only_one(folder: Path, what: str, found: list[Path]) -> Path | None:
    if len(found) > 1:
        raise InputError(f"{folder}: both {found[0].name} and {found[1].name} hold a {what}. Name the one to read.")
    return found[0] if found else None


def read_any_format(path: Path, as_declared: bool = True) -> Network:
    """Read the network here. Unless `as_declared`, no node is left out: an instance's files may name any."""
    if not path.exists():
        raise InputError(f"{path}: there is no such folder or file. {_FORMATS}")
    place = network_file(path) or path
    if place.is_file():
        if osm.is_extract(place):
            return osm.read(place)
        if root_tag(place) == "net":
            return sumo.read(place)
        if tntp.is_network(place):
            return tntp.read(place)
        if root_tag(place) == "graphml":
            return graphml.read(place)
        if root_tag(place) == "network":
            return matsim.read_with_links(place, as_declared=as_declared)[0]
        if osrm.is_table(place):
            return osrm.read(place)
        return _read_matrix(place)
    if gmns.folder_of(place) and not find_table(place, "edges").exists():
        return gmns.read(place)
    if fleetpy.is_network(place):
        return fleetpy.read(place)
    if matrices.is_folder(place):
        return matrices.read_folder(place)
    nodes = read_table(find_table(place, "nodes"), NODE_COLUMNS)
    edges = read_table(find_table(place, "edges"), EDGE_COLUMNS)
    return tolerant(lambda: Network(nodes, edges))


def _read_matrix(path: Path) -> Network:
    if not path.stat().st_size:
        raise InputError(f"{path}: this file is empty, and so is no network. {_FORMATS}")
    if foreign := unread_format(path, as_network=True):
        raise InputError(foreign)
    network = None if root_tag(path) else matrices.read(path)
    if network is None:
        raise InputError(f"{path}: this file is no network. {_FORMATS}")
    return network
