"""What the blocks share."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from itertools import pairwise
from typing import Any, TypeAlias

import pyomo.environ as pyo

# Pyomo has no type information.
Block: TypeAlias = Any


def id_set(ids: Iterable[Hashable]) -> Any:
    """An ordered Pyomo set that takes any mix of text, numbers and tuples."""
    return pyo.Set(initialize=list(ids), dimen=None)


def add_together(block: Block, parties: Iterable[Iterable[Hashable]]) -> None:
    """Add the constraints `together`: in each party, all the block's requests are rejected, or none."""
    block.together = pyo.ConstraintList()
    for party in parties:
        for one, other in pairwise(party):
            block.together.add(block.reject[one] == block.reject[other])


def most_flow(supply: Mapping[Any, int], demand: Mapping[Any, int], pairs: Collection[tuple[Any, Any]]) -> int:
    """A maximum flow over these (source, sink) pairs, from a vertex before the sources to one behind the sinks."""
    if not pairs:
        return 0
    start, end = 0, 1
    sources = {name: vertex for vertex, name in enumerate(supply, start=2)}
    sinks = {name: vertex for vertex, name in enumerate(demand, start=2 + len(sources))}
    capacity = {(start, sources[name]): number for name, number in supply.items()}
    capacity |= {(sinks[name], end): number for name, number in demand.items()}
    capacity |= {(sources[source], sinks[sink]): supply[source] for source, sink in pairs}
    import igraph

    graph = igraph.Graph(edges=list(capacity), directed=True)
    return round(float(graph.maxflow_value(start, end, list(capacity.values()))))


def model_of(title: str, name: str, block: Block) -> Any:
    """A model that has the block under this name, and minimises its cost."""
    model = pyo.ConcreteModel(name=title)
    model.add_component(name, block)
    model.objective = pyo.Objective(expr=block.cost)
    return model
