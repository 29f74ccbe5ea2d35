"""Strengthens the commonest way to tie vehicles to a decision, such as the opening of their depot.

A binary variable is a gate of some vehicles if a row lets none of them be used while it is 0, as `used[v] <= open` and
`sum(used) <= 20 * open` do. In the LP, a gate that is a tenth open lets a tenth of its vehicles drive, which may be
all that it needs. But each request rides at most once, so this holds too, and is far stronger:

    sum_{j of the gate's vehicles, with r} x[j] <= gate        for each request r

These are the strong inequalities of facility location. They rule out no solution.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fleetform.jit import Bools, Floats, Ints
from fleetform.solving.embedding.linear import BoundedRows
from fleetform.solving.engine.lp.master import Master

# Beyond these sizes, the inequalities would cost the LP more than they give.
_MOST_ROWS, _MOST_ENTRIES = 40_000, 20_000_000


class Gates(NamedTuple):
    """A row per inequality: the columns that it sums, and the position of its gate among the linking variables."""

    columns: sparse.csr_array
    variables: Ints

    @classmethod
    def none(cls, master: Master) -> "Gates":
        return cls(sparse.csr_array((0, len(master.columns.cost))), np.empty(0, dtype=np.int64))


def find_gates(
    master: Master, used: Mapping[int, range], own: BoundedRows, lower: Floats, upper: Floats, integer: Bools
) -> Gates:
    """The inequalities for a user's `own` rows and bounds. `used` has the positions of each class's variables."""
    matrix, row_lower, row_upper = own
    # Every row that says "at most 0", with those that say "at least 0" turned round.
    by_row = matrix.tocsr()
    limits = sparse.csr_array(sparse.vstack([by_row[row_upper <= 0], -by_row[row_lower >= 0]]))
    class_of = {position: kind for kind, positions in used.items() for position in positions}
    shut: dict[int, set[int]] = defaultdict(set)
    for begin, end in pairwise(limits.indptr.tolist()):
        positions = limits.indices[begin:end]
        factors = limits.data[begin:end]
        negative = positions[factors < 0]
        positive = positions[factors > 0]
        if len(negative) == 1 and (lower[positive] >= 0).all():
            gate = int(negative[0])
            if integer[gate] and lower[gate] >= 0 and upper[gate] > 0 and gate not in class_of:
                shut[gate].update(position for position in positive.tolist() if position in class_of)

    # A gate of a single vehicle gains nothing.
    classes_of_gate = {}
    for gate, positions_shut in shut.items():
        shut_per_class = Counter(class_of[position] for position in positions_shut)
        classes = [kind for kind, count in shut_per_class.items() if count == master.counts[kind]]
        if master.counts[classes].sum() > 1:
            classes_of_gate[gate] = classes
    if not classes_of_gate:
        return Gates.none(master)

    cover = sparse.csr_array(master.columns.incidence(len(master.limits)))
    class_rows = cover[master.requests :]
    request_rows = cover[: master.requests]
    blocks, variables = [], []
    for gate, classes in classes_of_gate.items():
        rows = sparse.csr_array(request_rows * class_rows[classes].sum(axis=0))
        rows.eliminate_zeros()
        blocks.append(rows[np.diff(rows.indptr) > 0])
        variables += [gate] * blocks[-1].shape[0]
        if len(variables) > _MOST_ROWS or sum(block.nnz for block in blocks) > _MOST_ENTRIES:
            return Gates.none(master)
    return Gates(sparse.csr_array(sparse.vstack(blocks)), np.array(variables, dtype=np.int64))
