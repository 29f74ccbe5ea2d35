"""A node of the priced tree, as column generation takes it. Without a tree, there is only the `WHOLE`."""

import math
from typing import NamedTuple

import numpy as np

from fleetform.jit import Floats, Ints, Records
from fleetform.solving.engine.branching.restrictions import Restrictions
from fleetform.solving.engine.lp.cuts import Cuts

_LEAST_AT_STAKE = 0.01


class FixedArcs(NamedTuple):
    """What reduced-cost fixing has left the pricer, at the last `gap` for which it was tried."""

    kept: Records | None = None  # None for all
    outside: float = math.inf  # a bound on the node's solutions with any other arc
    gap: float = math.inf


class PricedNode(NamedTuple):
    """The solutions within some restrictions, and where their column generation begins: at a parent's end, if any."""

    restrictions: Restrictions = Restrictions()
    sunk: float = 0.0  # a part of every solution's value that no request's dual has a share in
    elsewhere: float = math.inf  # a bound on the solutions outside the node
    to_the_optimum: bool = False  # the LP itself is wanted, so there is no stabilisation, cutoff or tolerance
    bound: float = -math.inf
    centre: Floats | None = None  # the requests' duals
    cuts: Cuts | None = None
    columns: Ints = np.empty(0, dtype=np.int64)
    arcs: FixedArcs = FixedArcs()
    most_listed: int = 0  # with no more routes within its gap, they are listed and the generation ends

    def at_stake(self, value: float) -> float:
        """The part of a value by which tolerances and the box are measured."""
        return max(abs(value - self.sunk), _LEAST_AT_STAKE * abs(value))


WHOLE = PricedNode()
