"""The restricted MIP, which is what the user's solver gets: the `group_assignment` block on some columns, with cuts."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from fleetform.formulations import Group, group_assignment
from fleetform.formulations.algebra import Block
from fleetform.jit import Ints
from fleetform.solving.engine.lp.cuts import Cuts
from fleetform.solving.engine.lp.master import Master


class RestrictedMip(NamedTuple):
    """Some of a master's columns, among them the incumbent's, and cuts that hold for all."""

    columns: Ints
    cuts: Cuts

    @classmethod
    def on(cls, columns: Ints, master: Master) -> "RestrictedMip":
        """These columns, without cuts."""
        return cls(columns, Cuts.none(len(master.limits)))

    @classmethod
    def whole(cls, master: Master) -> "RestrictedMip":
        return cls.on(np.arange(len(master.columns.cost)), master)

    def described(self, master: Master, is_complete: bool) -> str:
        """Which columns it has, for a reader. `is_complete` is whether the master has all that could matter."""
        count = len(self.columns)
        listed = len(master.columns.cost) - master.repeated
        origin = "that were listed" if is_complete else "of a pool, which lacks some feasible routes"
        if count < len(master.columns.cost):
            return f"a core of {count:,} of the {listed:,} columns {origin}"
        return f"all {listed:,} columns {origin}" + (
            f", and {master.repeated:,} of a first plan" if master.repeated else ""
        )

    def add_block(self, parent: Block, master: Master, start: Ints) -> Block:
        """Add it as `parent.plan`, with the values of the columns `start`. Its ids are the master's positions."""
        columns = master.columns.take(self.columns)
        rows = columns.rows.tolist()
        groups = {}
        # A route that only takes riders on board home serves a dummy request, whose id is its class's row.
        dummies = set()
        for column, cost, (begin, end) in zip(
            self.columns.tolist(), columns.cost.tolist(), pairwise(columns.first.tolist()), strict=True
        ):
            groups[column] = Group(rows[begin] - master.requests, rows[begin + 1 : end] or [rows[begin]], cost)
            if end == begin + 1:
                dummies.add(rows[begin])
        parent.plan = plan = group_assignment(
            groups,
            requests=[*range(master.requests), *sorted(dummies)],
            promised=np.flatnonzero(~master.optional).tolist(),
            counts={int(kind): int(master.counts[kind]) for kind in np.flatnonzero(master.counts > 1)},
            together=[bundle.tolist() for bundle in master.bundles],
        )
        for variable, chosen in zip(plan.assign.values(), np.isin(self.columns, start).tolist(), strict=True):
            variable.set_value(int(chosen))
        served = {request for column in start.tolist() for request in groups[column].requests}
        for request, variable in plan.reject.items():
            variable.set_value(int(request not in served))
        return plan

    def add_cuts(self, parent: Block, master: Master) -> None:
        """Add those of the cuts that its columns could break, as `parent.cuts`."""
        parent.cuts = pyo.ConstraintList()
        matrix = self.cuts.coefficients(master.columns.take(self.columns))
        could_break = np.flatnonzero(matrix.sum(axis=1) > self.cuts.limits())
        sums = row_sums(matrix[could_break], list(parent.plan.assign.values()))
        for total, limit in zip(sums, self.cuts.limits()[could_break].tolist(), strict=True):
            parent.cuts.add(total <= limit)


def row_sums(matrix: sparse.csr_array, variables: Sequence[Any]) -> Iterator[Any]:
    """Each row of the matrix times the variables, as a Pyomo expression."""
    for begin, end in pairwise(matrix.indptr.tolist()):
        terms = zip(matrix.data[begin:end].tolist(), matrix.indices[begin:end].tolist(), strict=True)
        yield pyo.quicksum(factor * variables[position] for factor, position in terms)


def chosen_columns(plan: Block) -> Ints:
    return np.array([column for column, variable in plan.assign.items() if variable.value > 0.5], dtype=np.int64)
