"""The `group_assignment` block on a core, with its cuts: what the user's solver gets of a master."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from fleetform.formulations import Group, group_assignment
from fleetform.formulations.algebra import Block
from fleetform.jit import Ints
from fleetform.solving.engine.master import Master
from fleetform.solving.engine.model import Core


def add_core(parent: Block, master: Master, core: Core, start: Ints) -> Block:
    """Add the block as `parent.plan`, with the values of the columns `start`. Its ids are the master's positions."""
    columns = master.columns.take(core.columns)
    rows = columns.rows.tolist()
    groups = {}
    # A route that only takes riders on board home serves a stand-in for a request, whose id is the row of its class.
    stand_ins = set()
    for column, cost, (begin, end) in zip(
        core.columns.tolist(), columns.cost.tolist(), pairwise(columns.first.tolist()), strict=True
    ):
        groups[column] = Group(rows[begin] - master.requests, rows[begin + 1 : end] or [rows[begin]], cost)
        if end == begin + 1:
            stand_ins.add(rows[begin])
    parent.plan = plan = group_assignment(
        groups,
        requests=[*range(master.requests), *sorted(stand_ins)],
        promised=np.flatnonzero(~master.optional).tolist(),
        counts={int(kind): int(master.counts[kind]) for kind in np.flatnonzero(master.counts > 1)},
        together=[bundle.tolist() for bundle in master.bundles],
    )
    for variable, chosen in zip(plan.assign.values(), np.isin(core.columns, start).tolist(), strict=True):
        variable.set_value(int(chosen))
    served = {request for column in start.tolist() for request in groups[column].requests}
    for request, variable in plan.reject.items():
        variable.set_value(int(request not in served))
    return plan


def add_cuts(parent: Block, master: Master, core: Core) -> None:
    """Add those of the cuts that the core's columns could break, as `parent.cuts`."""
    parent.cuts = pyo.ConstraintList()
    matrix = core.cuts.coefficients(master.columns.take(core.columns))
    could_break = np.flatnonzero(matrix.sum(axis=1) > core.cuts.limits())
    sums = row_sums(matrix[could_break], list(parent.plan.assign.values()))
    for total, limit in zip(sums, core.cuts.limits()[could_break].tolist(), strict=True):
        parent.cuts.add(total <= limit)


def row_sums(matrix: sparse.csr_array, variables: Sequence[Any]) -> Iterator[Any]:
    """Each row of the matrix times the variables, as a Pyomo expression."""
    for begin, end in pairwise(matrix.indptr.tolist()):
        terms = zip(matrix.data[begin:end].tolist(), matrix.indices[begin:end].tolist(), strict=True)
        yield pyo.quicksum(factor * variables[position] for factor, position in terms)


def chosen_columns(plan: Block) -> Ints:
    return np.array([column for column, variable in plan.assign.items() if variable.value > 0.5], dtype=np.int64)
