"""One master for all the embedded blocks of a model.

Its rows are every block's waiting requests, and then every block's classes. Identical vehicles stay one class unless
a total that the model uses tells them apart. A route that a rule forbids is no column.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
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
from fleetform.solving.embedding.totals import added_to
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
        return added_to(shares, self.groups.drivers(), columns)

    def columns_for(self, vehicles: Ints, listed: Ints) -> Ints:
        """The master's columns for these vehicles, each with a column of the listing; -1 where that is forbidden."""
        if self.listed is None:
            return np.asarray(listed + self.columns.start)
        # The split columns are sorted by class, and within a class by the column that they repeat.
        width = len(self.listing.groups.columns)
        keys = self.groups.columns["vehicle_class"].astype(np.int64) * width + self.listed
        wanted = self.groups.classes.of_vehicle[vehicles] * width + listed
        places = np.searchsorted(keys, wanted)
        return np.where(np.append(keys, -1)[places] == wanted, places + self.columns.start, -1)

    def columns_of(self, plan: Plan) -> Ints:
        """The master's columns of a whole plan. A forbidden route gives way to another of its group, if any is left."""
        columns = self.columns_for(plan.vehicles, plan.columns)
        is_forbidden = columns < 0
        if not is_forbidden.any():
            return columns
        alike = self.groups.find(plan.routes(), self.listing.problem.request_count)[plan.vehicles[is_forbidden]]
        return np.concatenate([columns[~is_forbidden], alike[alike >= 0] + self.columns.start])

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
            rules = [own for own, total in zip(shares, embedding.totals_in_use, strict=True) if total.is_a_rule]
            groups, listed = listing.groups, None
            if is_split or rules:
                groups, listed = groups.split(classes)
                if rules:
                    groups, listed = _allowed(listing, groups, listed, rules)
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
        keys = []
        for layer in self.layers:
            rules = np.array([total.variable.index() for total in layer.embedding.totals_in_use if total.is_a_rule])
            keys.append((layer.listing, layer.groups.classes.of_vehicle.tobytes() + rules.tobytes()))
        return keys

    def first_choices(self) -> list[Ints]:
        """The columns of each of the blocks' `first_plans` in turn. A block that has no more repeats its last."""
        of_layers = [[layer.columns_of(plan) for plan in layer.embedding.first_plans()] for layer in self.layers]
        turns = range(max(map(len, of_layers)))
        return [np.concatenate([own[min(turn, len(own) - 1)] for own in of_layers]) for turn in turns]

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


def _allowed(listing: Listing, groups: Groups, listed: Ints, rules: list[list[Share]]) -> tuple[Groups, Ints]:
    """The split `groups` without the columns that some rule forbids, and the listing's column of each.

    Where an idle route is forbidden, the rule's row makes the vehicle take one of those that are left.
    """
    drivers = groups.drivers()
    parents = listing.groups.columns["vehicle_class"][listed]
    is_forbidden = np.zeros(len(listed), dtype=np.bool_)
    for share in chain(*rules):
        is_forbidden |= share.vehicles[drivers] & (share.idle[parents] + share.added_by(listed) > 0)
    return replace(groups, columns=groups.columns[~is_forbidden]), listed[~is_forbidden]
