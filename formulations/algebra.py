"""What the blocks share in talking to Pyomo."""

from collections.abc import Hashable, Iterable
from typing import Any, TypeAlias

import pyomo.environ as pyo

# Pyomo has no type information.
Block: TypeAlias = Any


def id_set(ids: Iterable[Hashable]) -> Any:
    """An ordered Pyomo set that takes any mix of text, numbers and tuples."""
    return pyo.Set(initialize=list(ids), dimen=None)
