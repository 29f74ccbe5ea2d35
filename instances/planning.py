"""The tables that planning takes: nodes with a figure each, and stocks of vehicles."""

from collections.abc import Hashable, Iterable, Mapping
from os import PathLike as OsPath
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fleetform.errors import InputError
from fleetform.instances.extras import CAPACITY
from fleetform.instances.folder import SETTINGS_FILE, Settings, read_instance
from fleetform.instances.instance import Instance
from fleetform.instances.tags import tag_cells
from fleetform.jit import Floats, Ints
from fleetform.network import Network, read_network
from fleetform.network.arrays import A_NODE
from fleetform.reading.table_files import read_table
from fleetform.reading.tables import Schema, Table, as_table
from fleetform.writing import PathLike

# A CSV file, a frame, a mapping from nodes to figures, or just nodes.
Nodes = PathLike | pd.DataFrame | Mapping[Any, float] | Iterable[Hashable]


def read_roads(path: Path, largest_component: bool = False) -> Network:
    """The network at this path, or that of the instance there."""
    settings = path if path.suffix == ".toml" else path / SETTINGS_FILE
    place = Settings(settings).network if settings.exists() else path
    return read_network(place, largest_component=largest_component)


def open_table(source: PathLike | pd.DataFrame, name: str, columns: Schema) -> Table:
    return read_table(Path(source), columns) if isinstance(source, str | OsPath) else as_table(source, name, columns)


def node_figures(network: Network, source: Nodes, name: str, figure: str, repeats: bool = False) -> tuple[Ints, Floats]:
    """The positions of a table's `node` column, and its optional column of figures, which are 1 without it."""
    if isinstance(source, Mapping | pd.Series):
        source = pd.DataFrame(list(source.items()), columns=["node", figure], dtype=object)
    elif not isinstance(source, str | OsPath | pd.DataFrame):
        source = pd.DataFrame({"node": pd.Series(list(source), dtype=object)})
    table = open_table(source, name, Schema(("node",), (figure,)))
    if not repeats:
        table.ids("node")
    nodes = table.positions("node", network.internal.ids, A_NODE)
    figures = table.numbers(figure, None if table.has(figure) else 1)
    table.raise_faults()
    return nodes, figures


def demand_weights(network: Network, demand: Instance | Nodes | None) -> Floats:
    """Per node: the requests of an instance that start there, a table's weight, or 1."""
    if demand is None:
        return np.where(network.internal.is_part, 0.0, 1.0)
    if isinstance(demand, str | OsPath) and (Path(demand).is_dir() or Path(demand).suffix == ".toml"):
        demand = read_instance(demand)
    if isinstance(demand, Instance):
        demand = demand.requests["origin"].tolist()
    nodes, weights = node_figures(network, demand, "demand", "weight", repeats=True)
    if not weights.any():
        raise InputError("The demand is empty: no node has a request or a weight above 0.")
    return np.bincount(nodes, weights, len(network.internal.ids)).astype(np.float64)


def stock_table(network: Network, stock: PathLike | pd.DataFrame) -> tuple[Ints, Ints, Ints]:
    """The positions of the nodes, their vehicles and their targets."""
    table = open_table(stock, "stock", Schema(("node", "vehicles", "target")))
    table.ids("node")
    nodes = table.positions("node", network.internal.ids, A_NODE)
    vehicles, target = table.numbers("vehicles", whole=True), table.numbers("target", whole=True)
    table.raise_faults()
    return nodes, vehicles.astype(np.int64), target.astype(np.int64)


def fit_for_all(instance: Instance) -> dict[str, Any]:
    """The columns of a vehicle that may carry any one of the instance's requests."""
    arrays = instance.internal
    columns: dict[str, Any] = {"capacity": arrays.requests["passengers"].max(initial=1)}
    columns |= {CAPACITY + kind: amounts.max(initial=0) for kind, amounts in arrays.loads.items()}
    if any(arrays.requires):
        (columns["tags"],) = tag_cells([frozenset[str]().union(*arrays.requires)], arrays.tags_need_commas)
    return columns
