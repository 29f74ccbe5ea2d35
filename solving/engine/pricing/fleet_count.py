"""A bound on the number of vehicles, rounded up.

Where a vehicle has a price, an LP that may use 2.4 of them is far below every plan. So the same branch and price first
minimises their number alone. It need only go as far as to show that the incumbent's is the least.
"""

from typing import Any

import numpy as np

from fleetform.jit import Bools, Floats, Ints
from fleetform.solving.engine.lp.linking_rows import LinkingRows
from fleetform.solving.engine.lp.master import Master
from fleetform.solving.engine.lp.submaster import Usage
from fleetform.solving.engine.model import PricedModel

# A bound this far above a whole number proves the next. It is our own sum, with no solver's tolerance in it, and a
# wider margin would cost a tree most of its nodes.
_MARGIN = 1e-5


class VehicleCount:
    """A priced model with the same pool and the same solutions as another. Its value is the vehicles used.

    Its bounds hold for the solutions with fewer than the number `known` at the start.
    """

    title = "Vehicles"

    def __init__(self, model: PricedModel[Any], counted: Bools) -> None:
        self._model = model
        self._counted = counted
        self.add = model.add
        self.routes_of = model.routes_of
        self.offer = model.offer
        self.known = self.worth()

    @property
    def master(self) -> Master:
        return self._model.master

    @property
    def incumbent(self) -> Ints:
        return self._model.incumbent

    @property
    def rows(self) -> LinkingRows:
        return self._model.rows.counting_vehicles(self.master, self._counted, self.known - 1)

    def worth(self) -> float:
        return float(self._counted[self.master.classes[self.incumbent]].sum())

    def vehicle_prices(self) -> Floats:
        return self._counted.astype(np.float64)

    def proved_by(self, bound: float) -> float:
        """The least number of vehicles, given a bound on this model."""
        return float(np.clip(np.ceil(bound - _MARGIN), 0, self.known))

    def cutoff(self) -> float:
        return min(self.worth(), self.known) - 1 + 2 * _MARGIN

    def note_fractions(self, used: Usage) -> None:
        """Without costs, they are no guide."""

    def show(self, bound: float, claimed: float) -> None:
        """The user is shown only bounds on the model's own value."""
