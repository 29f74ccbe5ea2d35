"""A bound on the number of vehicles, rounded up.

Where a vehicle has a price, an LP that may use 2.4 of them is far below every plan. So the same column generation first
minimises their number alone. It need only go as far as to show that the incumbent's is the least.
"""

import math
from typing import Any

from fleetform.jit import Bools, Ints
from fleetform.solving.engine.lp.linking_rows import LinkingRows
from fleetform.solving.engine.lp.master import Master
from fleetform.solving.engine.model import PricedModel
from fleetform.solving.engine.params import EngineParams
from fleetform.solving.engine.pricing.generation import generate
from fleetform.solving.engine.pricing.pricer import Pricer
from fleetform.solving.proof import ROUNDING, rounded_up


def least_vehicles(
    model: PricedModel[Any], pricer: Pricer[Any], counted: Bools, params: EngineParams, deadline: float
) -> float:
    """No solution of the model uses fewer vehicles of the `counted` classes."""
    count: Any = _VehicleCount(model, counted)
    may_serve_nobody = not model.rows.big_m.any()
    if count.cutoff() < 0 or model.cutoff() == math.inf or may_serve_nobody:
        return 0
    own = params._replace(generation=params.generation._replace(most_cut_rounds=params.priced_tree.cut_rounds))
    return max(rounded_up(generate(count, pricer, own, deadline).bounds.cost, whole=True), 0)


class _VehicleCount:
    """A priced model with the same pool and the same solutions as another. Its value is the vehicles used."""

    title = "Vehicles"

    def __init__(self, model: PricedModel[Any], counted: Bools) -> None:
        self._model = model
        self._counted = counted
        self.add = model.add
        self.routes_of = model.routes_of
        self.offer = model.offer

    @property
    def master(self) -> Master:
        return self._model.master

    @property
    def incumbent(self) -> Ints:
        return self._model.incumbent

    @property
    def rows(self) -> LinkingRows:
        return self._model.rows.counting_vehicles(self.master, self._counted)

    def worth(self) -> float:
        return float(self._counted[self.master.classes[self.incumbent]].sum())

    def cutoff(self) -> float:
        return self.worth() - 1 + ROUNDING

    def show(self, bound: float, claimed: float) -> None:
        """The user is shown only bounds on the model's own value."""
