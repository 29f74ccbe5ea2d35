"""The connected components of a set of links."""

from typing import Literal

import numpy as np
from scipy import sparse

from fleetform.jit import Ints, Records

Connection = Literal["weak", "strong"]


def component_labels(links: Records, nodes: int, connection: Connection) -> Ints:
    """A label for each node, of its "weak" or its "strong" component."""
    from scipy.sparse.csgraph import connected_components

    graph = sparse.csr_array((np.ones(len(links)), (links["source"], links["target"])), shape=(nodes, nodes))
    return np.asarray(connected_components(graph, connection=connection)[1])
