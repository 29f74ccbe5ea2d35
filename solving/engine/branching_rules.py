"""What a branch and bound can decide about a master, and the LP under such decisions.

A choice is yes or no to one of these questions. None is about a single column, whose near twins would take its place.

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
from fleetform.solving.engine.cuts import incidence
from fleetform.solving.engine.restricted_master import Relaxation
from fleetform.solving.engine.submaster import Part, Usage

_FRACTIONAL = 1e-4
NO_ROW = -1


class Question(NamedTuple):
    """Whether the `row` is covered so many `times`, by columns with the `other` row and at least `size` requests."""

    row: int
    other: int = NO_ROW
    size: int = 1
    times: int = 1


class Choice(NamedTuple):
    question: Question
    answer: bool


Choices = tuple[Choice, ...]


class OpenQuestions(NamedTuple):
    """Those that an LP's solution answers with a `share` between no and yes. The arrays are a `Question`'s fields."""

    row: Ints
    other: Ints
    size: Ints
    times: Ints
    share: Floats

    @classmethod
    def of(
        cls, row: Ints, share: Floats, other: Ints | int = NO_ROW, size: Ints | int = 1, times: Ints | int = 1
    ) -> "OpenQuestions":
        return cls(row, np.full(len(row), other), np.full(len(row), size), np.full(len(row), times), share)

    def question(self, index: int) -> Question:
        return Question(int(self.row[index]), int(self.other[index]), int(self.size[index]), int(self.times[index]))

    @property
    def doubt(self) -> Floats:
        return np.minimum(self.share, 1 - self.share)


class _Support(NamedTuple):
    """An LP's fractional columns, on the rows that they cover."""

    rows: Ints
    cover: Floats  # by row and column: 1 or 0
    used: Floats  # the same, times the column's value
    sizes: Ints  # per column: its requests


class ChoiceLp:
    """`lp` is the LP of a part, under the choices entered last."""

    def __init__(self, part: Part, start: Ints, deadline: float) -> None:
        """`start` has the columns of the whole with which the LP begins."""
        self._master = master = part.master
        self._side = part.side.with_stand_ins(master.requests + np.arange(len(master.counts)))
        self._sizes = np.diff(master.columns.first) - 1
        self._by_row = sparse.csr_array(incidence(master.columns, len(master.limits)))
        self._covers: dict[int, Bools] = {}
        self._required: list[Choice] = []
        self._asked: set[Question] = set()
        self.lp = Relaxation(master, self._side, part.positions(start), deadline, perturbs=False)
        self.lp.add_cuts(part.cuts)

    def enter(self, choices: Choices) -> None:
        barred = np.zeros(len(self._sizes), dtype=np.bool_)
        for choice in choices:
            barred |= self._barred_by(choice)
        self.lp.bar(barred)
        self._asked = {choice.question for choice in choices}
        self._require([choice for choice in choices if self._bounds_its_row(choice)])

    def _bounds_its_row(self, choice: Choice) -> bool:
        """Whether to bar columns is not enough for it."""
        return choice.question.other == NO_ROW and (choice.answer or self._master.limits[choice.question.row] > 1)

    def _barred_by(self, choice: Choice) -> Bools | bool:
        row, other, size, _ = choice.question
        if self._master.limits[row] > 1:
            return False
        has_row = self._covering(row)
        if other == NO_ROW:
            return has_row & (self._sizes < size if choice.answer else self._sizes >= size)
        has_other = self._covering(other)
        if not choice.answer:
            return has_row & has_other
        # The other vehicles of a class may go without the request.
        return has_row ^ has_other if self._master.limits[other] == 1 else has_row & ~has_other

    def _covering(self, row: int) -> Bools:
        if row not in self._covers:
            self._covers[row] = covers = np.zeros(len(self._sizes), dtype=np.bool_)
            covers[self._by_row.indices[self._by_row.indptr[row] : self._by_row.indptr[row + 1]]] = True
        return self._covers[row]

    def _require(self, choices: list[Choice]) -> None:
        """To reject a request that must be served is strain, and so is a stand-in for a vehicle that must be used."""
        if choices == self._required:
            return
        self._required = choices
        side = self._side
        row_lower, row_upper = side.row_lower.copy(), side.row_upper.copy()
        upper, strain_price = side.upper.copy(), side.strain_price.copy()
        for (row, _, _, times), answer in choices:
            if row < self._master.requests:
                upper[row] = 0
                strain_price[row] = side.strain_price.max()
            elif answer:
                row_lower[row] = max(row_lower[row], times)
            else:
                row_upper[row] = min(row_upper[row], times - 1)
        self.lp.change_side(
            replace(side, row_lower=row_lower, row_upper=row_upper, upper=upper, strain_price=strain_price)
        )

    def open_questions(self) -> OpenQuestions:
        """Either answer to each rules out the LP's solution. There are none if that is as good as whole."""
        positions, values = self.lp.fractional_part()
        columns = self._master.columns.take(positions)
        rows, of_entry = np.unique(columns.rows, return_inverse=True)
        cover = np.zeros((len(rows), len(positions)))
        cover[of_entry, np.repeat(np.arange(len(positions)), np.diff(columns.first))] = 1
        support = _Support(rows, cover, cover * values, self._sizes[positions])
        kinds = (self._new(self._on_classes(support)), self._on_pairs(support), self._new(self._on_sizes(support)))
        return OpenQuestions._make(np.concatenate(fields) for fields in zip(*kinds, strict=True))

    def _new(self, questions: OpenQuestions) -> OpenQuestions:
        """Under strain, an LP may leave a question open that has its answer."""
        is_new = np.array([questions.question(at) not in self._asked for at in range(len(questions.row))], dtype=bool)
        return OpenQuestions._make(field[is_new] for field in questions)

    def _on_pairs(self, support: _Support) -> OpenQuestions:
        shared = support.used @ support.cover.T
        is_also_apart = np.diag(shared)[:, None] - shared > _FRACTIONAL
        # Requests come before classes, so the first row of a pair is a request's.
        is_request = support.rows < self._master.requests
        one, other = np.nonzero(np.triu((shared > _FRACTIONAL) & is_also_apart & is_request[:, None], 1))
        return OpenQuestions.of(support.rows[one], shared[one, other], other=support.rows[other])

    def _on_sizes(self, support: _Support) -> OpenQuestions:
        """To ask whether a request is served is to ask for a size of 1."""
        sizes = np.arange(support.sizes.max(initial=1) + 1)
        # By row and size: how much of it is covered by columns of just that size, and of at least that size.
        exactly = support.used @ (support.sizes[:, None] == sizes)
        at_least = np.cumsum(exactly[:, ::-1], axis=1)[:, ::-1]
        is_worth_asking = (exactly > _FRACTIONAL) & (self._master.limits[support.rows] == 1)[:, None]
        is_worth_asking[support.rows < self._master.requests] = sizes == 1
        at, size = np.nonzero(is_worth_asking & _is_fraction(at_least))
        return OpenQuestions.of(support.rows[at], at_least[at, size], size=size)

    def _on_classes(self, support: _Support) -> OpenQuestions:
        in_part = support.used.sum(axis=1)
        at = np.flatnonzero((self._master.limits[support.rows] > 1) & _is_fraction(in_part % 1))
        rows = support.rows[at]
        used = in_part[at] + (Usage.whole(self.lp.whole_part()).per_row(self._master)[rows] if len(at) else 0)
        return OpenQuestions.of(rows, used % 1, times=np.ceil(used).astype(np.int64))


def _is_fraction(shares: Floats) -> Bools:
    return (shares > _FRACTIONAL) & (shares < 1 - _FRACTIONAL)
