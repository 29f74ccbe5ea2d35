"""The master model: what the engine minimises over a pool of columns. It is an aim of `solve`, or a user's model."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import NamedTuple, Protocol, TypeVar

from fleetform.jit import Floats, Ints
from fleetform.solving.engine.lp.linking_rows import LinkingRows
from fleetform.solving.engine.lp.master import Master
from fleetform.solving.engine.lp.submaster import Usage
from fleetform.solving.engine.restricted_mip import RestrictedMip
from fleetform.solving.proof import Bounds

# Routes in the form in which a model and its pricer exchange them.
Found = TypeVar("Found")

# Is shown a bound on the model's value, and the value of a solution that a solver has not yet handed over.
Show = Callable[[float, float], None]


class AbsoluteGap(NamedTuple):
    """How far above the LP a solution may lie and still be proved, and the least gain that is worth a search."""

    total: float
    least_gain: float


class Improvable(Protocol):
    """What fix-and-optimise works on."""

    rows: LinkingRows

    def gain(self, before: Ints, after: Ints) -> float:
        """By how much the second choice of columns is better. It is not negative if that one is to be preferred."""


class MasterModel(Protocol):
    """A master with its linking rows and its incumbent. A solution is a choice of the master's columns."""

    title: str
    advice_on_writing: str  # a sentence for a user who has been written only a part of the model
    master: Master  # the pool's columns
    rows: LinkingRows
    is_complete: bool  # whether the pool has every route that could matter
    is_whole: bool  # whether every solution's value is a whole number

    @property
    def incumbent(self) -> Ints:
        """The best choice of columns so far, which need not be a solution yet."""

    def value(self, chosen: Ints) -> float:
        """The objective of these columns, with the big-M for any broken row; infinite if they are of no use."""

    def cutoff(self, chosen: Ints | None = None) -> float:
        """The least bound that proves these columns, or the incumbent; infinite if they are no solution."""

    def absolute_gap(self, bound: float) -> AbsoluteGap | None:
        """The gap that is allowed near this bound. None if the model is not one for our own tree."""

    def offer(self, chosen: Ints) -> None:
        """Make these columns the incumbent if they are better."""

    def show(self, bound: float, claimed: float) -> None:
        """Tell the user of the progress: a `Show`, whose bound holds over all routes."""

    def improvable(self, duals: Floats) -> Improvable:
        """The model for fix-and-optimise, given the LP's duals of its rows."""

    def solve_mip(self, mip: RestrictedMip, deadline: float, show: Show) -> Bounds:
        """Give the user's solver its turn. The bounds hold only within the restricted MIP."""

    def write_mip(self, mip: RestrictedMip, path: Path, note: str) -> None:
        """Write the restricted MIP, with the note at its head."""


class PricedModel(MasterModel, Protocol[Found]):
    """A master model whose pool can take in new routes."""

    def pricing(self) -> AbstractContextManager[None]:
        """Within this, the rows are the same for every pool, and the pool may have routes that are only relaxed."""

    def routes_of(self, columns: Ints) -> Found: ...

    def add(self, found: Found, kept: Ints | None = None) -> Ints:
        """Add routes to the pool, and return the new position of each of its columns, or -1.

        With `kept`, it may drop all other columns but the incumbent's.
        """

    def note_fractions(self, used: Usage) -> None:
        """Be shown a solution of the LP, which may guide a search for whole ones."""

    def worth(self) -> float:
        """A guess at the sum of the requests' duals."""

    def vehicle_prices(self) -> Floats:
        """Per class: what the model pays for using a vehicle at all, as far as it can tell."""

    def least_beside_vehicles(self) -> float:
        """No solution's value, less those prices, is below this. It is -inf where they are a mere guess."""
