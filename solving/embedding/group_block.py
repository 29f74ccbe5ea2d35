"""The embedded block of vehicle-group assignment. Each total is a variable, so no row of the user's names a group."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fleetform.errors import InputError
from fleetform.formulations.algebra import Block
from fleetform.heuristics.groups.pool import Groups
from fleetform.jit import Bools, Floats, Ints
from fleetform.routing.actions import request_of
from fleetform.routing.routes import Routes
from fleetform.solutions.plan_tables import tidy
from fleetform.solving.embedding.block import Embedding, Source
from fleetform.solving.embedding.guard import Unseen
from fleetform.solving.embedding.listing import Listing
from fleetform.solving.embedding.totals import Part, Total, cost_parts, named_parts, own_parts
from fleetform.solving.task import MethodSettings


class GroupEmbedding(Embedding):
    """After a solve it keeps each vehicle's `choice` of a column, and the requests' `duals`."""

    def __init__(self, source: Source, block: Block, settings: MethodSettings) -> None:
        super().__init__(source, block)
        self.listing = Listing.of(source, settings)
        self.choice: Ints | None = None
        self.duals: Floats | None = None
        self.memory: Any = None  # what the last solve has left for the next
        self.waiting = np.flatnonzero(source.instance.internal.requests["onboard"] < 0)

        block.totals = pyo.VarList()
        self.totals: list[Total] = []  # the first is the cost
        self._recipes: list[Callable[[Listing], list[Part]]] = []  # per total
        cost = self._new_total(cost_parts)
        block.cost = pyo.Expression(expr=cost)
        block.needs_solve_model = pyo.Constraint(expr=Unseen() * cost == 0)

    @property
    def group_count(self) -> int:
        return len(self.listing.groups.columns)

    @property
    def is_priced(self) -> bool:
        """Whether it holds a pool of long routes, to which each solve adds."""
        return self.source.method == "routes" and self.listing.groups.stopped_by is not None

    def prices(self) -> dict[Any, float]:
        self.routes()
        if self.duals is None:
            raise InputError("There are no prices: the model is not linear, or its LP was not solved in time.")
        ids = self.source.instance.internal.request_ids.values[self.waiting]
        return dict(zip(ids, tidy(self.duals).tolist(), strict=True))

    def adopt(self, choice: Ints) -> None:
        """Give every member the value that it has with these columns."""
        self.choice = choice
        for variable, column in zip(self.used, choice.tolist(), strict=True):
            variable.set_value(int(column >= 0), skip_validation=True)
        delivered = set(request_of(self.chosen_routes().steps()[1]).tolist())
        for request, variable in enumerate(self.reject):
            variable.set_value(int(request not in delivered), skip_validation=True)
        for total in self.totals:
            self._set_value(total)

    def chosen_routes(self) -> Routes:
        assert self.choice is not None
        return self.listing.groups.routes_of(self.choice)

    def add_routes(self, more: Groups) -> None:
        """To a pool. The present columns keep their numbers."""
        self.listing = self.listing.joined(more)
        self.totals = [
            total._replace(parts=recipe(self.listing)) for total, recipe in zip(self.totals, self._recipes, strict=True)
        ]

    def _named_total(self, quantity: str, vehicles: Bools, requests: Bools | None) -> Any:
        return self._new_total(partial(named_parts, quantity=quantity, vehicles=vehicles, requests=requests))

    def _own_total(self, function: Callable[[Any], Any], vehicles: Bools) -> Any:
        return self._new_total(partial(own_parts, function=function, vehicles=vehicles))

    def _new_total(self, recipe: Callable[[Listing], list[Part]]) -> Any:
        parts = [] if self.source.opening.fault and recipe is not cost_parts else recipe(self.listing)
        self._recipes.append(recipe)
        self.totals.append(Total(self.block.totals.add(), parts))
        self._set_value(self.totals[-1])
        return self.totals[-1].variable

    def _set_value(self, total: Total) -> None:
        if self.choice is not None:
            value = total.value(self.listing.groups.classes, self.choice)
            total.variable.set_value(float(tidy(value)), skip_validation=True)
