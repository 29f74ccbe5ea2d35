"""The roads and the fleet that a result carries with it, so that it can be drawn without its instance."""

import numpy as np
import pandas as pd

from fleetform.instances.breaks import BREAK_NAME
from fleetform.instances.instance import Instance
from fleetform.jit import Ints
from fleetform.network import Network
from fleetform.network.matrix import is_large_matrix


def road_tables(network: Network, stations: Ints) -> dict[str, pd.DataFrame]:
    """The tables of junctions and links; none for a network without coordinates, which cannot be drawn."""
    if not network.internal.coordinates:
        return {}
    junctions = network.nodes.assign(is_station=np.isin(np.arange(len(network.internal.ids)), stations))
    return {"junctions": junctions, "links": network.edges}


def scene_tables(instance: Instance) -> dict[str, pd.DataFrame]:
    breaks = {"breaks": instance.breaks} if len(instance.internal.breaks) else {}
    return road_tables(instance.network, instance.internal.station_nodes) | {"fleet": instance.vehicles} | breaks


def with_driven_links(network: Network, tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Keep only the driven links of a large matrix, which has millions, unless the result names links by row."""
    if "links" not in tables or not is_large_matrix(network) or any("edges" in table for table in tables.values()):
        return tables
    drives = tables["legs"] if "legs" in tables else _planned_drives(tables["stops"], tables["fleet"])
    arrays = network.internal
    is_driven = np.zeros((len(arrays.ids), len(arrays.ids)), dtype=np.bool_)
    is_driven[arrays.positions(drives["source"]), arrays.positions(drives["target"])] = True
    links = tables["links"][is_driven[arrays.links["source"], arrays.links["target"]]]
    return tables | {"links": links.reset_index(drop=True)}


def _planned_drives(stops: pd.DataFrame, fleet: pd.DataFrame) -> pd.DataFrame:
    ends = [fleet[["id", end]].set_axis(["vehicle", "node"], axis=1) for end in ("node", "end_node") if end in fleet]
    calls = pd.concat([ends[0], stops.loc[stops["action"] != BREAK_NAME, ["vehicle", "node"]], *ends[1:]]).dropna()
    following = calls.groupby("vehicle", sort=False)["node"].shift(-1)
    return pd.DataFrame({"source": calls["node"].to_numpy(), "target": following.to_numpy()}).dropna()
