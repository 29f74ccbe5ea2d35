"""What the reduction is asked to minimise over a master's columns."""

import math
from pathlib import Path
from typing import NamedTuple, Protocol

from fleetform.jit import Ints
from fleetform.solving.engine.cuts import Cuts
from fleetform.solving.engine.linking_rows import Side
from fleetform.solving.engine.master import Master
from fleetform.solving.engine.restricted_master import DualBound
from fleetform.solving.proof import Bounds


class Core(NamedTuple):
    """Some of a master's columns, among them those of the best solution, and cuts that hold for all."""

    columns: Ints
    cuts: Cuts
    bound_outside: float = -math.inf  # on the solutions with any other column


class Leeway(NamedTuple):
    """How far above the LP a solution may lie and still be proved, and the least gain that is worth a search."""

    total: float
    least_gain: float


class Improvable(Protocol):
    """What polishing works on."""

    @property
    def master(self) -> Master: ...

    @property
    def best(self) -> Ints:
        """The best choice of columns so far, which need not be a solution yet."""

    def gain(self, before: Ints, after: Ints) -> float:
        """By how much the second choice is better. It is not negative if that one is to be preferred."""

    def part(self, fixed: Ints, kept: Ints, room: Ints, start: Ints) -> tuple[Master, Side]:
        """The problem on the `kept` columns, beside the `fixed` ones, which leave this `room` in the master's rows.

        `start` is the present choice, as positions among those kept.
        """


class Target(Protocol):
    side: Side

    @property
    def master(self) -> Master: ...

    @property
    def best(self) -> Ints:
        """The best choice of columns so far, which need not be a solution yet."""

    @property
    def whole(self) -> bool:
        """Whether every solution's value is a whole number."""

    def merit(self, chosen: Ints) -> float:
        """The value of these columns, with the price of any strain; infinite if they are of no use."""

    def enough(self, chosen: Ints) -> float:
        """The least bound that proves these columns; infinite if they are no solution."""

    def leeway(self, bound: float) -> Leeway | None:
        """At this bound. None unless the LP can be branched on, which takes an aim's side with costs."""

    def offer(self, chosen: Ints) -> None:
        """Keep these columns if they are better than the best."""

    def note_bound(self, bound: float) -> None:
        """For showing progress: no solution has a lower value."""

    def for_polishing(self, dual: DualBound) -> Improvable: ...

    def solve(self, core: Core, deadline: float) -> Bounds:
        """The user's solver's turn. Its bound holds only within the core."""

    def write(self, core: Core, path: Path) -> None: ...
