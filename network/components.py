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


def neighbour_counts(sources: Ints, targets: Ints, nodes: int) -> Ints:
    """How many other nodes each is joined to, in either direction."""
    pairs = np.minimum(sources, targets).astype(np.int64) * nodes + np.maximum(sources, targets)
    return np.bincount(np.concatenate(np.divmod(np.unique(pairs[sources != targets]), nodes)), minlength=nodes)
