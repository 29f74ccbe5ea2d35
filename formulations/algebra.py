"""What the blocks share in talking to Pyomo."""

from collections.abc import Hashable, Iterable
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
