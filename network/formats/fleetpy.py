"""A FleetPy network: a folder `base` with nodes.csv, edges.csv and crs.info."""

from pathlib import Path

from fleetform.network.geometry.crs import is_geographic
from fleetform.network.graph import Network
from fleetform.reading.options import assume
from fleetform.reading.table_files import read_table
from fleetform.reading.tables import Schema, tolerant
from fleetform.reading.text import first_text

_EDGES = Schema(
    ("source", "target", "length", "time"),
    spellings={"from_node": "source", "to_node": "target", "distance": "length", "travel_time": "time"},
)


def is_network(folder: Path) -> bool:
    return (folder / "nodes.csv").is_file() and "node_index" in first_text(folder / "nodes.csv").lower()


def folder_in(path: Path) -> Path | None:
    """The folder `base`, found from a network's folder or from a data folder that has just one network."""
    found = [place for place in (path / "base", *sorted(path.glob("networks/*/base"))) if is_network(place)]
    return found[0] if len(found) == 1 else None


def read(folder: Path) -> Network:
    crs = folder / "crs.info"
    x, y = ("lon", "lat") if crs.is_file() and is_geographic(first_text(crs)) else ("x", "y")
    columns = Schema(("id",), (x, y, "is_stop_only"), spellings={"node_index": "id", "pos_x": x, "pos_y": y})
    nodes, edges = read_table(folder / "nodes.csv", columns), read_table(folder / "edges.csv", _EDGES)
    network = tolerant(lambda: Network(nodes.with_columns(through=~nodes.flags("is_stop_only", False)), edges))
    if closed := int((~network.internal.through).sum()):
        assume(f"No path passes through the {closed:,} nodes that are for stops only.")
    return network
