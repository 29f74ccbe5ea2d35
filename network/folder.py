"""A network as a folder with nodes.csv and edges.csv."""

from pathlib import Path

from fleetform.errors import InputError
from fleetform.files import PathLike
from fleetform.network.graph import EDGE_COLUMNS, NODE_COLUMNS, Network
from fleetform.tables import read_table


def read_network(path: PathLike) -> Network:
    """Read the folder that holds nodes.csv and edges.csv."""
    folder = Path(path)
    if not folder.is_dir():
        cause = "this is a file" if folder.exists() else "there is no such folder"
        raise InputError(f"{folder}: {cause}. A network is a folder with nodes.csv and edges.csv.")
    return Network(read_table(folder / "nodes.csv", NODE_COLUMNS), read_table(folder / "edges.csv", EDGE_COLUMNS))
