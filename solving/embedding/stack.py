"""One master for all the embedded blocks of a model.

Its rows are every block's waiting requests, and then every block's classes. Identical vehicles stay one class unless
a total that the model uses tells them apart.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy import sparse

from fleetform.heuristics.labelling.groups import Groups
from fleetform.jit import Bools, Floats, Ints
from fleetform.routing.actions import named_route
from fleetform.routing.classes import classes_by
from fleetform.solving.embedding.group_block import GroupEmbedding
from fleetform.solving.embedding.listing import Listing, Share
from fleetform.solving.embedding.plan import Plan
from fleetform.solving.engine.lp.columns import Columns, as_columns
from fleetform.solving.engine.lp.master import Master


@dataclass(frozen=True)
class Layer:
    """One block's share of the master."""

    embedding: GroupEmbedding
    listing: Listing
    shares: list[list[Share]]  # of each of the block's totals in use
    groups: Groups  # with the classes that those totals need
    listed: Ints | None  # per column: the one of the block's listing that it repeats; None if they are the same
    request_rows: slice
    class_rows: slice
    columns: slice

    def added(self, shares: list[Share]) -> Floats:
        """What each of this layer's columns adds to a total."""
        columns = np.arange(len(self.groups.columns)) if self.listed is None else self.listed
        added = np.zeros(len(columns))
        for share in shares:
            counted = share.vehicles[self.groups.classes.first][self.groups.columns["vehicle_class"]]
            added[counted] = share.added_by(columns[counted])
        return added

    def columns_for(self, vehicles: Ints, listed: Ints) -> Ints:
        """The master's columns for these vehicles, each with a column of the listing."""
        if self.listed is None:
            return np.asarray(listed + self.columns.start)
        # The split columns are sorted by class, and within a class by the column that they repeat.
        width = len(self.listing.groups.columns)
        keys = self.groups.columns["vehicle_class"].astype(np.int64) * width + self.listed
        wanted = self.groups.classes.of_vehicle[vehicles] * width + listed
        return np.asarray(np.searchsorted(keys, wanted) + self.columns.start)

    def in_listing(self, columns: Ints) -> tuple[Ints, Ints]:
        """The inverse of `columns_for`, for those of the master's columns that are this layer's."""
        own = columns[self.holds(columns)] - self.columns.start
        return self.groups.classes.first[self.groups.columns["vehicle_class"][own]], self._as_listed(own)

    def holds(self, columns: Ints) -> Bools:
        return np.asarray((columns >= self.columns.start) & (columns < self.columns.stop))

    def whole_plan(self, chosen: Ints, used: Floats) -> Plan:
        """When these of the master's columns are chosen. `used` is per vehicle, and NaN where the model leaves it open.

        In a class, the columns go first to the vehicles that are set as used, and last to those set as unused.
        """
        priority = np.nan_to_num(used, nan=0.5)
        choice = self.groups.hand_out(chosen[self.holds(chosen)] - self.columns.start, priority)
        choice[choice >= 0] = self._as_listed(choice[choice >= 0])
        return Plan.whole(self.listing, choice)

    def fractional_plan(self, columns: Ints, values: Floats, used: Floats) -> Plan:
        """When the master's columns have these values. `used` is per vehicle, and NaN where the model leaves it open.

        The vehicles of a class share each of its columns in proportion to their use.
        """
        classes = self.groups.classes
        own = columns[self.holds(columns)] - self.columns.start
        values = values[self.holds(columns)]
        kinds = self.groups.columns["vehicle_class"][own]
        count = len(classes.first)
        driven = np.bincount(kinds, values, count)
        is_open = np.isnan(used) | (classes.counts[classes.of_vehicle] == 1)
        left = driven - np.bincount(classes.of_vehicle[~is_open], used[~is_open], count)
        each = left / np.maximum(np.bincount(classes.of_vehicle[is_open], minlength=count), 1)
        used = np.where(is_open, each[classes.of_vehicle], used)

        busy = np.flatnonzero(used > 0)
        of_class = sparse.csr_array((used[busy], (busy, classes.of_vehicle[busy])), shape=(len(used), count))
        within_class = sparse.csr_array((values / driven[kinds], (kinds, np.arange(len(own)))), shape=(count, len(own)))
        shares = (of_class @ within_class).tocoo()
        return Plan(self.listing, shares.row, self._as_listed(own[shares.col]), shares.data, is_whole=False)

    def _as_listed(self, own: Ints) -> Ints:
        return own if self.listed is None else self.listed[own]


class Stack:
    def __init__(self, embeddings: list[GroupEmbedding]) -> None:
        self.layers: list[Layer] = []
        request_row = column = 0
        class_row = sum(len(embedding.waiting) for embedding in embeddings)
        for embedding in embeddings:
            listing = embedding.listing
            shares = [total.shares(listing) for total in embedding.totals_in_use]
            classes = classes_by([listing.groups.classes.of_vehicle, *(share.vehicles for share in chain(*shares))])
            is_split = len(classes.first) != len(listing.groups.classes.first)
            groups, listed = listing.groups.split(classes) if is_split else (listing.groups, None)
            request_rows = slice(request_row, request_row + len(embedding.waiting))
            class_rows = slice(class_row, class_row + len(groups.idle_cost))
            columns = slice(column, column + len(groups.columns))
            self.layers.append(Layer(embedding, listing, shares, groups, listed, request_rows, class_rows, columns))
            request_row, class_row, column = request_rows.stop, class_rows.stop, columns.stop
        self.master = Master(
            columns=self._columns(),
            # Promises are rows of the model.
            optional=np.ones(request_row, dtype=np.bool_),
            counts=np.concatenate([layer.groups.classes.counts for layer in self.layers]),
            idle_cost=np.concatenate([layer.groups.idle_cost for layer in self.layers]),
        )

    def key(self) -> list[tuple[Listing, bytes]]:
        """Equal for stacks whose masters are the same."""
        return [(layer.listing, layer.groups.classes.of_vehicle.tobytes()) for layer in self.layers]

    def first_choices(self) -> list[Ints]:
        """The columns of the heuristics' plans; and those of the last solve's, if every block has one."""
        choices = []
        for plans in zip(*(layer.embedding.first_plans() for layer in self.layers), strict=False):
            columns = [
                layer.columns_for(plan.vehicles, plan.columns) for layer, plan in zip(self.layers, plans, strict=True)
            ]
            choices.append(np.concatenate(columns))
        return choices

    def note_duals(self, duals: Floats) -> None:
        """Give each block those of its requests."""
        for layer in self.layers:
            layer.embedding.duals = duals[layer.request_rows]

    def describe(self, column: int) -> str:
        """A column in the user's own ids."""
        layer = next(layer for layer in self.layers if column < layer.columns.stop)
        own = column - layer.columns.start
        arrays = layer.embedding.source.scope
        vehicle = layer.groups.classes.first[layer.groups.columns["vehicle_class"][own]]
        route = named_route(layer.groups.route(own), arrays.request_ids.values)
        requests = [request for request, action in route if action == "pickup"]
        order = ", ".join(f"{action} {request!r}" for request, action in route)
        name = layer.embedding.block.name
        return f"{name}: vehicle {arrays.vehicle_ids.values[vehicle]!r}, requests {requests!r}, in the order {order}"

    def _columns(self) -> Columns:
        parts = [as_columns(layer.groups, layer.embedding.waiting) for layer in self.layers]
        if len(parts) == 1:
            return parts[0]
        rows_of = [np.r_[layer.request_rows, layer.class_rows].astype(np.int32) for layer in self.layers]
        rows = [row_of[part.rows] for row_of, part in zip(rows_of, parts, strict=True)]
        sizes = np.concatenate([np.diff(part.first) for part in parts])
        first = np.concatenate([[0], np.cumsum(sizes)])
        return Columns(np.concatenate([part.cost for part in parts]), first, np.concatenate(rows))
