"""What a page calls a place in its lists. A node's id is never shown there, since it may spell an address."""

from typing import Any

import numpy as np
import pandas as pd

from fleetform.report.coarse.squares import CoarseMap


def place_names(rows: pd.DataFrame, name: str, roads: CoarseMap | None) -> list[Any]:
    """Name each `node` of the table `name`; None for a blank. Without a map, places are numbered as they come."""
    if roads is None:
        return [f"Place {code + 1}" if code >= 0 else None for code in pd.factorize(rows["node"])[0].tolist()]
    nodes = roads.nodes(rows, name, "node")
    # Latitude comes first, as a phone's map takes it.
    form = "near {1:.3f}, {0:.3f}" if roads.spherical else "near {0:.7g}, {1:.7g}"
    places = roads.middles_of(np.maximum(nodes, 0)).tolist()
    return [form.format(*place) if node >= 0 else None for node, place in zip(nodes.tolist(), places, strict=True)]


def with_coarse_places(table: pd.DataFrame, roads: CoarseMap | None) -> pd.DataFrame:
    """A table of calls without coordinates, and with `place_names` for its nodes."""
    table = table.drop(columns=["lat", "lon", "x", "y"], errors="ignore")
    return table.assign(node=pd.Series(place_names(table, "stops", roads), dtype=object))
