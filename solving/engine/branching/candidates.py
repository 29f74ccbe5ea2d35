"""What a branch and bound can decide about a master, and the LP under such decisions.

A branching candidate is one of these questions, and a decision is yes or no to it. None is about a single column,
whose near twins would take its place.

- Does one column cover these two rows? That is the rule of Ryan and Foster (1981).
- Is this request served?
- Does this vehicle take at least so many requests? Where vehicles are short, the LP fills them by fractions.
- Are at least so many vehicles of this class used?
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fleetform.jit import Bools, Floats, Ints
from fleetform.solving.engine.lp.restricted_master import RestrictedMaster
from fleetform.solving.engine.lp.submaster import Submaster, Usage
from fleetform.solving.engine.params import EngineParams

_FRACTIONAL = 1e-4
NO_ROW = -1


class Candidate(NamedTuple):
    """Whether the `row` is covered so many `times`, by columns with the `other` row and at least `size` requests."""

    row: int
    other: int = NO_ROW
    size: int = 1
    times: int = 1


class Decision(NamedTuple):
    candidate: Candidate
    is_yes: bool


Decisions = tuple[Decision, ...]


class OpenCandidates(NamedTuple):
    """The candidates that an LP answers with a `share` between no and yes. The other arrays are their fields."""

    row: Ints
    other: Ints
    size: Ints
    times: Ints
    share: Floats

    @classmethod
    def of(
        cls, row: Ints, share: Floats, other: Ints | int = NO_ROW, size: Ints | int = 1, times: Ints | int = 1
    ) -> "OpenCandidates":
        return cls(row, np.full(len(row), other), np.full(len(row), size), np.full(len(row), times), share)

    def at(self, index: int) -> Candidate:
        return Candidate(int(self.row[index]), int(self.other[index]), int(self.size[index]), int(self.times[index]))

    @property
    def fractionality(self) -> Floats:
        return np.minimum(self.share, 1 - self.share)


class _Support(NamedTuple):
    """An LP's fractional columns, on the rows that they cover."""

    rows: Ints
    cover: Floats  # by row and column: 1 or 0
    used: Floats  # the same, times the column's value
    sizes: Ints  # per column: its requests


class NodeLp:
    """The LP of a submaster, under the decisions entered last. It begins with the columns `start` of the whole."""

    def __init__(self, part: Submaster, start: Ints, params: EngineParams, deadline: float) -> None:
        self._master = master = part.master
        self._rows = part.rows.with_artificials_for(master.requests + np.arange(len(master.counts)))
        # A decision can bound only a row that counts columns and nothing else.
        self._can_bound = np.ones(len(master.limits), dtype=np.bool_)
        if part.rows.is_a_users:
            self._can_bound[master.requests :] = part.rows.convexity_rows(master)
        self._sizes = master.columns.sizes()
        self._by_row = sparse.csr_array(master.columns.incidence(len(master.limits)))
        self._covers: dict[int, Bools] = {}
        self._required: list[Decision] = []
        self._decided: set[Candidate] = set()
        self.lp = RestrictedMaster(master, self._rows, part.positions(start), params, deadline, perturbs=False)
        self.lp.add_cuts(part.cuts)

    def enter(self, decisions: Decisions) -> None:
        barred = np.zeros(len(self._sizes), dtype=np.bool_)
        for decision in decisions:
            barred |= self._barred_by(decision)
        self.lp.bar(barred)
        self._decided = {decision.candidate for decision in decisions}
        self._require([decision for decision in decisions if self._bounds_its_row(decision)])

    def _bounds_its_row(self, decision: Decision) -> bool:
        """Whether the decision needs more than to bar columns."""
        return decision.candidate.other == NO_ROW and (
            decision.is_yes or self._master.limits[decision.candidate.row] > 1
        )

    def _barred_by(self, decision: Decision) -> Bools | bool:
        row, other, size, _ = decision.candidate
        if self._master.limits[row] > 1:
            return False
        has_row = self._covering(row)
        if other == NO_ROW:
            return has_row & (self._sizes < size if decision.is_yes else self._sizes >= size)
        has_other = self._covering(other)
        if not decision.is_yes:
            return has_row & has_other
        # The other vehicles of a class may go without the request.
        return has_row ^ has_other if self._master.limits[other] == 1 else has_row & ~has_other

    def _covering(self, row: int) -> Bools:
        if row not in self._covers:
            self._covers[row] = covers = np.zeros(len(self._sizes), dtype=np.bool_)
            covers[self._by_row.indices[self._by_row.indptr[row] : self._by_row.indptr[row + 1]]] = True
        return self._covers[row]

    def _require(self, decisions: list[Decision]) -> None:
        """Bound the rows as these decisions say. The rejection of a request that must be served becomes artificial."""
        if decisions == self._required:
            return
        self._required = decisions
        rows = self._rows
        row_lower = rows.row_lower.copy()
        row_upper = rows.row_upper.copy()
        upper = rows.upper.copy()
        big_m = rows.big_m.copy()
        for (row, _, _, times), is_yes in decisions:
            if row < self._master.requests:
                upper[row] = 0
                big_m[row] = rows.big_m.max()
            elif is_yes:
                row_lower[row] = max(row_lower[row], times)
            else:
                row_upper[row] = min(row_upper[row], times - 1)
        self.lp.change_rows(replace(rows, row_lower=row_lower, row_upper=row_upper, upper=upper, big_m=big_m))

    def candidates(self) -> OpenCandidates:
        """The candidates of which either decision rules out the LP's solution; none if that is as good as whole."""
        positions, values = self.lp.fractional_part()
        columns = self._master.columns.take(positions)
        rows, of_entry = np.unique(columns.rows, return_inverse=True)
        cover = np.zeros((len(rows), len(positions)))
        cover[of_entry, np.repeat(np.arange(len(positions)), np.diff(columns.first))] = 1
        support = _Support(rows, cover, cover * values, self._sizes[positions])
        kinds = (self._new(self._on_classes(support)), self._on_pairs(support), self._new(self._on_sizes(support)))
        return OpenCandidates._make(np.concatenate(fields) for fields in zip(*kinds, strict=True))

    def _new(self, candidates: OpenCandidates) -> OpenCandidates:
        """The candidates that can be decided, and are not yet. An infeasible LP may leave one open that is."""
        is_new = np.array([candidates.at(at) not in self._decided for at in range(len(candidates.row))], dtype=bool)
        is_new &= self._can_bound[candidates.row]
        return OpenCandidates._make(field[is_new] for field in candidates)

    def _on_pairs(self, support: _Support) -> OpenCandidates:
        shared = support.used @ support.cover.T
        is_also_apart = np.diag(shared)[:, None] - shared > _FRACTIONAL
        # Requests come before classes, so the first row of a pair is a request's.
        is_request = support.rows < self._master.requests
        one, other = np.nonzero(np.triu((shared > _FRACTIONAL) & is_also_apart & is_request[:, None], 1))
        return OpenCandidates.of(support.rows[one], shared[one, other], other=support.rows[other])

    def _on_sizes(self, support: _Support) -> OpenCandidates:
        """How many requests a vehicle takes; and whether a request is served, which is to ask for a size of 1."""
        sizes = np.arange(support.sizes.max(initial=1) + 1)
        # By row and size: how much of it is covered by columns of just that size, and of at least that size.
        exactly = support.used @ (support.sizes[:, None] == sizes)
        at_least = np.cumsum(exactly[:, ::-1], axis=1)[:, ::-1]
        is_worth_asking = (exactly > _FRACTIONAL) & (self._master.limits[support.rows] == 1)[:, None]
        is_worth_asking[support.rows < self._master.requests] = sizes == 1
        at, size = np.nonzero(is_worth_asking & _is_fraction(at_least))
        return OpenCandidates.of(support.rows[at], at_least[at, size], size=size)

    def _on_classes(self, support: _Support) -> OpenCandidates:
        in_part = support.used.sum(axis=1)
        at = np.flatnonzero((self._master.limits[support.rows] > 1) & _is_fraction(in_part % 1))
        rows = support.rows[at]
        used = in_part[at] + (Usage.whole(self.lp.whole_part()).per_row(self._master)[rows] if len(at) else 0)
        return OpenCandidates.of(rows, used % 1, times=np.ceil(used).astype(np.int64))


def _is_fraction(shares: Floats) -> Bools:
    return (shares > _FRACTIONAL) & (shares < 1 - _FRACTIONAL)
