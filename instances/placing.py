"""Puts vehicles that are given by coordinates on the nearest nodes."""

import math
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import numpy as np

from fleetform.errors import InputError
from fleetform.jit import Bools, Floats
from fleetform.network import Network
from fleetform.network.geometry.snapping import nearest, points
from fleetform.reading.tables import Table, note_unused

Axes = tuple[str, str]
# From points, and whether they are in degrees, to their nodes' ids and their metres from the network.
Finder = Callable[[Floats, Floats, bool], tuple[Any, Floats]]

_PAIRS = {"node": (("lon", "lat"), ("x", "y")), "end_node": (("end_lon", "end_lat"), ("end_x", "end_y"))}
PLACE_COLUMNS = tuple(column for pairs in _PAIRS.values() for pair in pairs for column in pair)
# In metres, unless `convert` is told otherwise.
MAX_SNAP = 100.0
# Said of a point whose nearest road is across a river, or is both too far and cut off.
OUT_OF_REACH = "cut off from the roads"


def coordinates_for(columns: Collection[str]) -> dict[str, Axes]:
    """By each column of nodes that a table lacks, those of its columns that place them."""
    found = {node: [pair for pair in pairs if set(pair) <= set(columns)] for node, pairs in _PAIRS.items()}
    return {node: pairs[0] for node, pairs in found.items() if pairs and node not in columns}


def _nearest_nodes(network: Network, x: Floats, y: Floats, degrees: bool) -> tuple[Any, Floats]:
    coordinates = network.internal.coordinates
    axes = ("lon", "lat") if degrees else ("x", "y")
    if axes[0] not in coordinates:
        has = " and ".join(coordinates) or "none"
        raise InputError(
            f"The vehicles' coordinates are {' and '.join(axes)}, but the network's are {has}. "
            "Project one to the other, or say with --column what the vehicles' columns are."
        )
    across, up = (coordinates[axis] for axis in axes)
    nodes = np.flatnonzero(network.internal.may_board)
    if not len(nodes):
        raise InputError("The network has no road on which a vehicle may stop. Give the vehicles' nodes by their ids.")
    found, metres = nearest(points(across[nodes], up[nodes], degrees), x, y, degrees)
    return network.internal.ids.values[nodes[found]], metres


def nodes_of_rows(find: Finder, table: Table, axes: Axes, max_snap: float, *, required: bool) -> list[Any]:
    """The id of the node for each row's point, or None for a blank. One too far from the network is a fault."""
    degrees = axes[0].endswith("lon")
    x, y = (table.numbers(axis, None if required else math.nan, least=-math.inf) for axis in axes)
    table.raise_faults()
    table.refuse(np.isnan(x) != np.isnan(y), f"it has only one of {axes[0]} and {axes[1]}.")
    if degrees:
        table.refuse(
            (abs(x) > 180) | (abs(y) > 90), lambda row: f"{x[row]:g}, {y[row]:g} is not a longitude and a latitude."
        )
    table.raise_faults()

    given: Bools = ~np.isnan(x)
    nodes, metres = np.full(len(table), None), np.zeros(len(table))
    nodes[given], metres[given] = find(x[given], y[given], degrees)
    table.refuse(np.isinf(metres), f"it is {OUT_OF_REACH}, as by water. Move it.")
    table.refuse_now(
        np.isfinite(metres) & (metres > max_snap),
        lambda row: f"it is {math.ceil(metres[row]):,} m from the network, and --max-snap is {max_snap:g}.",
    )
    return list(nodes)


def placed(network: Network, fleet: Table) -> Table:
    """An instance's vehicles, with the nodes that their coordinates stand for."""
    axes = coordinates_for(fleet.cells)
    if idle := set(PLACE_COLUMNS).intersection(fleet.cells).difference(*axes.values()):
        note_unused(fleet.name, "column", sorted(idle), "Coordinates count only in pairs, and in place of a node.")
    if "node" not in fleet.cells and "node" not in axes:
        raise InputError(f"{fleet.name}: it needs the column node, or both lon and lat, or both x and y.")
    nodes = {
        column: nodes_of_rows(partial(_nearest_nodes, network), fleet, pair, MAX_SNAP, required=column == "node")
        for column, pair in axes.items()
    }
    return fleet.with_columns(**nodes) if nodes else fleet
