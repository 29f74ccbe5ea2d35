"""Three-row cuts: of any three rows with right-hand side 1, at most one chosen column covers two or more."""

import numpy as np
from scipy import sparse

from fleetform.jit import Bools, Floats, Ints
from fleetform.solving.pricing import Columns

_LEAST_VIOLATION = 0.02
_CUTS_PER_ROW = 6


def incidence(columns: Columns, rows: int) -> sparse.csc_array:
    return sparse.csc_array((np.ones(len(columns.rows)), columns.rows, columns.first), shape=(rows, len(columns.cost)))


def cut_rows(triples: Ints, columns: Columns, rows: int) -> sparse.csr_array:
    """The cuts' coefficients, which are 0 or 1, in these columns."""
    sets = sparse.csr_array((np.ones(triples.size), triples.ravel(), 3 * np.arange(len(triples) + 1)), shape=(len(triples), rows))
    hits = sparse.csr_array(sets @ incidence(columns, rows))
    hits.data = (hits.data >= 2).astype(np.float64)
    hits.eliminate_zeros()
    return hits


def violated_triples(support: Columns, values: Floats, single: Bools, most: int) -> Ints:
    """The cuts that a fractional solution breaks most, few to a row. `single` marks the rows that may be used.

    A cut's left-hand side is the weight on its three pairs, less twice that on all three rows. One pair alone, or
    two that share a row, cannot weigh more than 1, so only triangles of pairs need be tried.
    """
    cover = sparse.csr_array(sparse.diags_array(single.astype(np.float64)) @ incidence(support, len(single)))
    weighted = sparse.csr_array(cover @ sparse.diags_array(values))
    pairs = sparse.csr_array(sparse.triu(weighted @ cover.T, k=1))
    pairs.eliminate_zeros()
    one, two = pairs.nonzero()
    if not len(one):
        return np.empty((0, 3), dtype=np.int64)
    edge, three = pairs[one].multiply(pairs[two]).nonzero()
    triples = np.column_stack([one[edge], two[edge], three]).astype(np.int64)
    violation = cut_rows(triples, support, len(single)) @ values - 1
    used = np.zeros(len(single), dtype=np.int64)
    chosen: list[int] = []
    for cut in np.argsort(-violation, kind="stable")[: np.count_nonzero(violation > _LEAST_VIOLATION)]:
        if len(chosen) < most and used[triples[cut]].max() < _CUTS_PER_ROW:
            used[triples[cut]] += 1
            chosen.append(cut)
    return triples[chosen]
