"""The road network: travel times, paths, snapping, and networkx graphs in and out."""

from fleetform.network.convert import from_networkx, to_networkx
from fleetform.network.folder import read_network
from fleetform.network.graph import Network, Path
from fleetform.network.matrix import from_matrix

__all__ = ["Network", "Path", "from_matrix", "from_networkx", "read_network", "to_networkx"]
