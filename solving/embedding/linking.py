"""Joins the user's model to the master of its blocks, as that master's linking rows.

The model's rows name only variables. These rows link the blocks' members to the columns x:

    sum_{j with r} x[j] + reject[r] = 1                                         for each waiting request r
    sum_{j of c} x[j] - sum_{v in c} used[v] = 0                                for each class c
    sum_j added[j] * x[j] - total = -(its value with every vehicle idle)        for each total

A vehicle with several riders on board is a class of its own, and may have columns that only take them home in another
order. Its `used` is then a total: that of its columns which pick anyone up.

Only the members that the model uses take part. In a class's row, each other vehicle may add up to 1. A total's cost is
put on the columns, so one that only the objective names needs no row in the LP.

Only the links have artificial variables. With those, the members can take any values, whatever the columns.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fleetform.jit import Floats, Ints
from fleetform.solving.embedding.gates import Gates, find_gates
from fleetform.solving.embedding.group_block import GroupEmbedding
from fleetform.solving.embedding.linear import LinearModel, matrix_of
from fleetform.solving.embedding.stack import Layer, Stack
from fleetform.solving.embedding.totals import NamedTotal, constant_of
from fleetform.solving.engine.lp.linking_rows import LinkingRows, Role, big_m_for

# A request that is left out, or served twice, is harder to repair than one vehicle too many. So it is the dearer.
_REQUEST_WEIGHT = 3


class Definitions(NamedTuple):
    """variables = constants + added @ x."""

    variables: list[Any]
    constants: Floats
    added: sparse.csr_array


class Linking:
    """A model's `rows`. Its `variables` are the first of their y, in that order, and the rest are artificial.

    The `definitions` are those of each block's totals in use, and then the `used` of the `carriers`.
    """

    def __init__(self, linear: LinearModel, embeddings: list[GroupEmbedding], with_gates: bool = True) -> None:
        self.stack = Stack(embeddings)
        master = self.stack.master
        self.rejections = [embedding.reject[request] for embedding in embeddings for request in embedding.waiting]
        # Per class, counted from the first class row: the `used` of its vehicles that the model uses.
        self.used: dict[int, list[Any]] = defaultdict(list)
        for layer in self.stack.layers:
            first_class = layer.class_rows.start - master.requests
            for variable, kind in zip(layer.embedding.used, layer.groups.classes.of_vehicle.tolist(), strict=True):
                if linear.names(variable) or variable.fixed or variable.bounds != (0, 1):
                    self.used[first_class + kind].append(variable)
        self.carriers = self._take_out_carriers()
        self.definitions = self._define()

        members = [*self.rejections, *chain(*self.used.values()), *self.definitions.variables]
        member_positions = [linear.position(variable) for variable in members]
        # The rejections come first, as linking rows must have them. The user's own variables come last.
        order = np.array(
            [*member_positions, *np.setdiff1d(np.arange(len(linear.variables)), member_positions)], dtype=np.int64
        )
        self.variables = [linear.variables[position] for position in order]
        self._members = len(members)
        self.integer = np.array([variable.is_integer() for variable in self.variables], dtype=np.bool_)
        for layer in self.stack.layers:
            self.integer[layer.request_rows] |= not layer.embedding.is_relaxed
        self._build(linear, order, with_gates)

    def used_values(self, layer: Layer) -> Floats:
        """Per vehicle of the layer: the present value of its `used`; NaN if no row links that to its class."""
        linked = {id(variable) for variables in self.used.values() for variable in variables}
        return np.array([used.value if id(used) in linked else np.nan for used in layer.embedding.used])

    def _take_out_carriers(self) -> dict[int, Any]:
        """Take the classes out of `used` that may have a column without a pickup. Returns each one's variable."""
        carriers: dict[int, Any] = {}
        for layer in self.stack.layers:
            if layer.listing is not layer.embedding.catalogue.cheapest or layer.listing.groups.stopped_by:
                first_class = layer.class_rows.start - self.stack.master.requests
                kinds = first_class + np.flatnonzero(layer.groups.idle.size > 1)
                carriers |= {kind: self.used.pop(kind)[0] for kind in kinds.tolist() if kind in self.used}
        return carriers

    def _define(self) -> Definitions:
        master = self.stack.master
        width = len(master.columns.cost)
        variables, constants, rows = [], [], [sparse.csr_array((0, width))]
        for layer in self.stack.layers:
            for total, shares in zip(layer.embedding.totals_in_use, layer.shares, strict=True):
                added = layer.added(shares)
                columns = np.flatnonzero(added)
                entries = (added[columns], columns + layer.columns.start, [0, len(columns)])
                rows.append(sparse.csr_array(entries, shape=(1, width)))
                variables.append(total.variable)
                constants.append(constant_of(shares, layer.listing.groups.classes))
        if carriers := self.carriers:
            picking_up = np.flatnonzero(master.columns.sizes())
            places = (master.classes[picking_up], picking_up)
            by_class = sparse.csr_array((np.ones(len(picking_up)), places), shape=(len(master.counts), width))
            rows.append(by_class[list(carriers)])
            variables += carriers.values()
            constants += [0.0] * len(carriers)
        return Definitions(variables, np.array(constants), sparse.csr_array(sparse.vstack(rows)))

    def _build(self, linear: LinearModel, order: Ints, with_gates: bool) -> None:
        master = self.stack.master
        own_matrix, own_lower, own_upper = linear.rows()
        own_matrix = own_matrix[:, order]
        lower, upper = (bounds[order] for bounds in linear.bounds())
        # An ignored total is sure to be at least 0, unless a rider on board may have been early.
        blocks = [layer.embedding for layer in self.stack.layers if not layer.embedding.source.on_board.any()]
        ignored = [total.variable for block in blocks for total in block.ignored if isinstance(total, NamedTotal)]
        never_negative = np.isin(order, [linear.position(variable) for variable in ignored])
        lower[never_negative] = np.maximum(lower[never_negative], 0)
        cost = linear.cost()[order]
        in_a_row = np.diff(own_matrix.indptr) > 0
        rows = _Rows()

        for request in range(master.requests):
            is_limited = in_a_row[request] or lower[request] > 0 or upper[request] < 1
            rows.add({request: 1}, 1, 1, artificial=_REQUEST_WEIGHT if is_limited else 0)

        position = master.requests
        used_positions = {}
        for kind, variables in self.used.items():
            used_positions[kind] = range(position, position + len(variables))
            position += len(variables)
        for kind, count in enumerate(master.counts.tolist()):
            if kind in used_positions:
                rows.add(dict.fromkeys(used_positions[kind], -1), 0, count - len(used_positions[kind]), artificial=1)
            else:
                rows.add({}, -np.inf, count)

        variables, constants, added = self.definitions
        defined = np.arange(self._members - len(variables), self._members)
        offset = linear.offset + float(cost[defined] @ constants)
        column_cost = added.T @ cost[defined]
        has_row = in_a_row[defined] | np.isfinite(lower[defined]) | np.isfinite(upper[defined]) | self.integer[defined]
        roles = []  # per definition
        for index, position in enumerate(defined.tolist()):
            row = len(rows.lower) if has_row[index] else None
            roles.append(Role(float(cost[position]), row))
            if has_row[index]:
                largest = np.abs(added.data[added.indptr[index] : added.indptr[index + 1]]).max(initial=0)
                rows.add({position: -1}, -constants[index], -constants[index], artificial=1 / (largest or 1))
        cost[defined] = 0
        totals = [added[has_row]]

        self.gates = Gates.none(master)
        if with_gates:
            own = (own_matrix, own_lower, own_upper)
            self.gates = find_gates(master, used_positions, own, lower, upper, self.integer)
        for gate in self.gates.variables.tolist():
            rows.add({gate: -1}, -np.inf, 0, artificial=1)
        totals += [self.gates.columns, sparse.csr_array((len(own_lower), len(column_cost)))]

        artificials, weights = rows.artificials(len(own_lower))
        none = np.zeros(len(weights))
        links = matrix_of(rows.entries, (len(rows.lower), len(order)))
        self.rows = LinkingRows(
            matrix=sparse.csc_array(sparse.hstack([sparse.vstack([links, own_matrix]), artificials])),
            row_lower=np.concatenate([rows.lower, own_lower]),
            row_upper=np.concatenate([rows.upper, own_upper]),
            cost=np.concatenate([cost, none]),
            lower=np.concatenate([lower, none]),
            upper=np.concatenate([upper, none]),
            big_m=np.concatenate([np.zeros(len(cost)), big_m_for(column_cost, cost) * weights]),
            offset=offset,
            column_cost=column_cost,
            totals=sparse.csc_array(sparse.vstack(totals)) if any(part.nnz for part in totals) else None,
            roles=tuple(roles),
            is_a_users=True,
            user_rows=len(own_lower),
            integers=self._members + np.flatnonzero(self.integer[self._members :]),
        )
        # A model with nothing but sums of rejections and vehicles in its rows is as harmless to a solver as our own.
        has_only_counts = len(order) == self._members and not has_row.any() and (np.abs(own_matrix.data) == 1).all()
        self.is_plain = bool(linear.is_linear and has_only_counts)
        has_cost = cost != 0
        numbers = (column_cost, cost[has_cost], np.array([offset]))
        is_relaxed = any(layer.embedding.is_relaxed for layer in self.stack.layers)
        has_whole_numbers = all((some == np.round(some)).all() for some in numbers)
        self.is_whole = bool(self.integer[has_cost].all() and has_whole_numbers and not is_relaxed)


class _Rows:
    """The linking rows, as they are added."""

    def __init__(self) -> None:
        self.lower: list[float] = []
        self.upper: list[float] = []
        self.entries: list[tuple[int, int, float]] = []
        self._weights: list[float] = []

    def add(self, factors: Mapping[int, float], lower: float, upper: float, artificial: float = 0) -> None:
        """Add a row. `artificial` weighs the big-M for missing its bounds by 1. At 0 they cannot be missed."""
        self.entries += [(len(self.lower), position, factor) for position, factor in factors.items()]
        self.lower.append(lower)
        self.upper.append(upper)
        self._weights.append(artificial)

    def artificials(self, further_rows: int) -> tuple[sparse.csc_array, Floats]:
        """A variable for each finite bound that may be missed: their matrix, and their weights."""
        ways = [
            (row, direction)
            for row in np.flatnonzero(self._weights).tolist()
            for direction, bound in ((1.0, self.lower[row]), (-1.0, self.upper[row]))
            if math.isfinite(bound)
        ]
        entries = [(row, position, direction) for position, (row, direction) in enumerate(ways)]
        weights = np.array([self._weights[row] for row, _ in ways])
        return matrix_of(entries, (len(self.lower) + further_rows, len(ways))), weights
