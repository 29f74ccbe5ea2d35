"""networkx graphs in and out."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from fleetform.errors import InputError
from fleetform.network.graph import NODE_COLUMNS, Network

if TYPE_CHECKING:
    import networkx as nx


def from_networkx(graph: nx.Graph[Any], *, time: str = "time", length: str = "length") -> Network:
    """A network from any networkx graph. An undirected edge is driven both ways.

    `time` and `length` name the edge attributes in seconds and metres. The edge attribute `capacity`
    and the node attributes `lon`, `lat`, `x` and `y` are kept. In a graph whose `crs` is EPSG:4326, as
    OSMnx's are, `x` and `y` are taken as longitude and latitude.
    """
    nodes = pd.DataFrame(
        [[node, *(data.get(axis) for axis in NODE_COLUMNS.optional)] for node, data in graph.nodes(data=True)],
        columns=["id", *NODE_COLUMNS.optional],
        index=[str(node) for node in graph],
        dtype=object,
    )
    if str(graph.graph.get("crs")).lower() == "epsg:4326":
        nodes = nodes[["id", "x", "y"]].rename(columns={"x": "lon", "y": "lat"})
    rows = []
    for source, target, data in graph.edges(data=True):
        for role, attribute in (("time", time), ("length", length)):
            if attribute not in data:
                raise InputError(
                    f'The edge from "{source}" to "{target}" has no attribute "{attribute}". '
                    f"Add it, or name another with {role}=."
                )
        weights = [data[length], data[time], data.get("capacity")]
        rows.append([source, target, *weights])
        if not graph.is_directed() and source != target:
            rows.append([target, source, *weights])
    labels = [f"{row[0]} -> {row[1]}" for row in rows]
    columns = ["source", "target", "length", "time", "capacity"]
    return Network(nodes, pd.DataFrame(rows, columns=columns, index=labels, dtype=object))


def to_networkx(network: Network) -> nx.MultiDiGraph[Any]:
    """The network as a multigraph, with the columns of its tables as attributes."""
    import networkx as nx  # Slow to import, and no command needs it.

    graph: nx.MultiDiGraph[Any] = nx.MultiDiGraph()
    graph.add_nodes_from((node.pop("id"), node) for node in _records(network.nodes))
    for edge in _records(network.edges):
        graph.add_edge(edge.pop("source"), edge.pop("target"), **edge)
    return graph


def _records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    return [{str(key): value for key, value in row.items() if value == value} for row in frame.to_dict("records")]
