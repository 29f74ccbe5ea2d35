"""The roads and the fleet that a result carries with it, so that it can be drawn without its instance."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fleetform.instances.instance import Instance
from fleetform.jit import Ints
from fleetform.network import Network
from fleetform.network.graph import EDGE_COLUMNS


def road_tables(network: Network, stations: Ints) -> dict[str, pd.DataFrame]:
    """Empty for a network without coordinates, which cannot be drawn."""
    if not network.internal.coordinates:
        return {}
    junctions = network.nodes.assign(is_station=np.isin(np.arange(len(network.internal.ids)), stations))
    return {"junctions": junctions, "links": network.edges}


def scene_tables(instance: Instance) -> dict[str, pd.DataFrame]:
    breaks = {"breaks": instance.breaks} if len(instance.internal.breaks) else {}
    return road_tables(instance.network, instance.internal.station_nodes) | {"fleet": instance.vehicles} | breaks


def network_of(tables: Mapping[str, pd.DataFrame]) -> Network:
    return Network(
        tables["junctions"].drop(columns="is_station"), tables["links"].filter([*EDGE_COLUMNS.required, "shape"])
    )
