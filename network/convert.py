"""networkx graphs in and out."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from fleetform.errors import InputError
from fleetform.network.formats.osm_tags import STOPPING_KEYS, may_stop
from fleetform.network.geometry.crs import is_geographic
from fleetform.network.graph import NODE_COLUMNS, Network
from fleetform.network.roads.speeds import OSM_ATTRIBUTES, looks_like_osm, osm_times
from fleetform.reading.tables import note_unused

if TYPE_CHECKING:
    import networkx as nx

NetworkLike: TypeAlias = "Network | nx.Graph[Any]"


def from_networkx(graph: nx.Graph[Any], *, time: str = "time", length: str = "length") -> Network:
    """Make a network of any networkx graph. An undirected edge is driven both ways.

    The edge attributes `capacity` and `stopping`, and the node attributes `lon`, `lat`, `x`, `y`, `through` and
    `part_of`, are kept. Without `stopping`, OpenStreetMap's tags tell where nobody boards. In a graph whose `crs` is
    EPSG:4326, as OSMnx's are, `x` and `y` are taken as longitude and latitude.

    Args:
        graph: The roads. Its nodes become the network's ids.
        time: The name of the edge attribute that holds seconds. With the default name, an OSMnx graph needs no times:
            they come from `travel_time`, `speed_kph`, `maxspeed` or the type of road, and a warning says what was
            assumed.
        length: The name of the edge attribute that holds metres.

    Returns:
        A network that shares no data with the graph.

    Raises:
        InputError: If an edge lacks its time or its length, or a value is not valid.

    Example:
        >>> import networkx as nx
        >>> from fleetform.network import from_networkx
        >>> roads = nx.Graph()
        >>> roads.add_edge("depot", "school", time=60, length=500)
        >>> from_networkx(roads)
        Network(2 nodes, 2 edges)
    """
    nodes = pd.DataFrame(
        [[node, *(data.get(axis) for axis in NODE_COLUMNS.optional)] for node, data in graph.nodes(data=True)],
        columns=["id", *NODE_COLUMNS.optional],
        index=[str(node) for node in graph],
        dtype=object,
    )
    if is_geographic(graph.graph.get("crs")):
        nodes = nodes[["id", "x", "y", "through", "part_of"]].rename(columns={"x": "lon", "y": "lat"})
    rows, edges = [], list(graph.edges(data=True))
    used = {*NODE_COLUMNS.optional, time, length, "capacity", "stopping", *STOPPING_KEYS}
    used.update(OSM_ATTRIBUTES if time == "time" else ())
    attributes = (name for *_, data in [*graph.nodes(data=True), *edges] for name in data)
    note_unused("The graph", "attribute", (name for name in attributes if name not in used))
    if time == "time" and looks_like_osm(data for *_, data in edges):
        times = osm_times([data for *_, data in edges], length)
        edges = [
            (source, target, {time: seconds, **data})
            for (source, target, data), seconds in zip(edges, times, strict=True)
        ]
    for source, target, data in edges:
        for role, attribute in (("time", time), ("length", length)):
            if attribute not in data:
                raise InputError(
                    f'The edge from "{source}" to "{target}" has no attribute "{attribute}". '
                    f"Add it, or name another with {role}=."
                )
        weights = [data[length], data[time], data.get("capacity"), data.get("stopping", may_stop(data))]
        rows.append([source, target, *weights])
        if not graph.is_directed() and source != target:
            rows.append([target, source, *weights])
    row_names = [f"{row[0]} -> {row[1]}" for row in rows]
    columns = ["source", "target", "length", "time", "capacity", "stopping"]
    return Network(nodes, pd.DataFrame(rows, columns=columns, index=row_names, dtype=object))


def as_network(network: NetworkLike) -> Network:
    if isinstance(network, Network):
        return network
    if not hasattr(network, "is_multigraph"):
        raise InputError(
            f"network must be a Network or a networkx graph, not {type(network).__name__}. See read_network."
        )
    return from_networkx(network)


def to_networkx(network: Network) -> nx.MultiDiGraph[Any]:
    """Make a networkx graph of a network.

    Args:
        network: The roads.

    Returns:
        A directed multigraph on the network's ids, with the columns of `Network.nodes` and `Network.edges` as
        attributes. Blank cells are left out.
    """
    import networkx as nx  # Slow to import, and no command needs it.

    graph: nx.MultiDiGraph[Any] = nx.MultiDiGraph()
    graph.add_nodes_from((node.pop("id"), node) for node in _records(network.nodes))
    for edge in _records(network.edges):
        graph.add_edge(edge.pop("source"), edge.pop("target"), **edge)
    return graph


def _records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    return [
        {str(key): value for key, value in row.items() if value == value and value is not None}
        for row in frame.to_dict("records")
    ]
