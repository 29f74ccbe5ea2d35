"""Makes a solution of an LP's, by deciding each patch in which the LP is fractional on its own.

In a city's batch nearly all of the LP's solution is whole. The rest lies in a few patches, such as the riders at a busy
station and the vehicles near them. A patch has few rows, so its LP is quick enough for a branch and bound. Nothing
here proves anything: all else is held as it is.
"""

import heapq
import math
from collections.abc import Iterator
from itertools import count

import numpy as np
from scipy import sparse

from fleetform.clock import expired
from fleetform.jit import Bools, Ints
from fleetform.solving.engine.branching_rules import Choice, ChoiceLp, Choices
from fleetform.solving.engine.columns import Columns, fitting
from fleetform.solving.engine.cuts import incidence
from fleetform.solving.engine.linking_rows import Side
from fleetform.solving.engine.master import Master
from fleetform.solving.engine.model import Leeway, Target
from fleetform.solving.engine.restricted_master import DualBound, Relaxation
from fleetform.solving.engine.submaster import Part, Usage

# Per row of a patch: the columns of least reduced cost that it may use, and those that its LP starts with.
_USABLE, _FIRST = 50, 3
# The search of a patch ends after so many nodes, or after more while its solution is poor.
_MOST_NODES, _MOST_NODES_IF_POOR = 60, 200
_NO_COST = 1e-4
# Reduced costs are worked out exactly up to this share of the largest that a usable column may have.
_EXACT_SHARE = 0.25


def patched(master: Master, side: Side, lp: Relaxation, leeway: Leeway, deadline: float) -> Ints | None:
    """Columns near those of the LP, which is on this master. They may strain the side. None if time ran out."""
    fractional = Usage(*lp.fractional_part())
    whole = lp.whole_part()
    if not len(fractional.columns):
        return whole
    # To lose as much as a column costs is poor. So is a column with such a reduced cost.
    poor = float(np.abs(side.costs_of(master, fractional.columns)).mean())
    most_reduced = max(poor, leeway.total / _EXACT_SHARE)
    dual = lp.dual_bound(exact_below=_EXACT_SHARE * most_reduced)
    likely = _Likely(master, side, dual, np.union1d(np.flatnonzero(dual.reduced <= most_reduced), fractional.columns))

    undecided = np.ones(len(fractional.columns), dtype=np.bool_)
    for patch in _patches(master, fractional.columns):
        undecided &= ~patch
        later = Usage(fractional.columns[undecided], fractional.values[undecided])
        part, start, whole = likely.part_around(fractional.columns[patch], whole, later)
        # What the patches have lost in all is known only in the last.
        good_enough = dual.bound + (0 if undecided.any() else leeway.total)
        if not len(part.columns):
            continue
        chosen = _best_found(ChoiceLp(part, start, deadline), good_enough, leeway.least_gain, poor, deadline)
        if chosen is None:
            return None
        whole = np.concatenate([whole, part.columns[chosen]])
    return whole


def offer_in_parts(target: Target, chosen: Ints) -> None:
    """Two solutions differ in several places apart. The target keeps the better of the two in each."""
    master = target.master
    differing = np.setxor1d(target.best, chosen)
    if len(differing) and target.merit(target.best) < math.inf:
        sign = np.where(np.isin(differing, chosen), 1, -1)
        dearer = sign * target.side.costs_of(master, differing)
        more_served = sign * (master.columns.first[differing + 1] - master.columns.first[differing] - 1)
        for patch in _patches(master, differing):
            if dearer[patch].sum() < 0 or more_served[patch].sum():
                target.offer(np.setxor1d(target.best, differing[patch]))
    target.offer(chosen)


class _Likely:
    """The columns that patches may use."""

    def __init__(self, master: Master, side: Side, dual: DualBound, positions: Ints) -> None:
        self._master = master
        self._side = side
        self._cuts = dual.cuts
        self._positions = positions
        self._columns = master.columns.take(positions)
        self._reduced = dual.reduced[positions]
        self._free_of_cost = self._columns.take(np.flatnonzero(self._reduced < _NO_COST))

    def part_around(self, patch: Ints, whole: Ints, later: Usage) -> tuple[Part, Ints, Ints]:
        """The patch's problem, the columns with which its LP starts, and those of the `whole` ones that stay fixed.

        It takes in the rows that a column without a reduced cost joins to the patch's own. The `later` patches keep
        the room that they have in the LP.
        """
        master = self._master
        own_rows = _single_rows(master, master.columns.take(patch))
        joining = self._free_of_cost.take(np.flatnonzero(_touch(self._free_of_cost, own_rows)))
        rows = own_rows | _single_rows(master, joining)
        is_freed = _touch(master.columns.take(whole), rows)
        outside = Usage.whole(whole[~is_freed]).joined(later)

        fits = np.empty(len(self._positions), dtype=np.bool_)
        fitting(self._columns, outside.room(master), fits)
        usable = np.flatnonzero(fits & _touch(self._columns, rows))
        size = int(own_rows.sum())
        usable = self._positions[usable[np.argsort(self._reduced[usable], kind="stable")[: _USABLE * size]]]
        own = patch[fits[np.searchsorted(self._positions, patch)]]
        start = np.concatenate([usable[: _FIRST * size], whole[is_freed], own])
        return Part.of(master, self._side, self._cuts, np.union1d(usable, start), outside), start, whole[~is_freed]


def _patches(master: Master, fractional: Ints) -> Iterator[Bools]:
    """Which of the columns are in each patch, the smallest first. A class of several vehicles joins none."""
    from scipy.sparse.csgraph import connected_components

    cover = sparse.csr_array(incidence(master.columns.take(fractional), len(master.limits)))[master.limits == 1]
    _, patch_of = connected_components(cover.T @ cover, directed=False)
    for patch in np.argsort(np.bincount(patch_of), kind="stable"):
        yield patch_of == patch


def _single_rows(master: Master, columns: Columns) -> Bools:
    return np.asarray((np.bincount(columns.rows, minlength=len(master.limits)) > 0) & (master.limits == 1))


def _touch(columns: Columns, rows: Bools) -> Bools:
    """Per column: whether it covers any of these rows."""
    return np.logical_or.reduceat(rows[columns.rows], columns.first[:-1]) if len(columns.cost) else rows[:0]


def _best_found(node: ChoiceLp, good_enough: float, least_gain: float, poor: float, deadline: float) -> Ints | None:
    """From the node of least value, the likelier answer to each question is followed to its end.

    A solution is `poor` if it lies so far above the first LP.
    """
    lp = node.lp
    if not lp.optimise():
        return None
    first = lp.value
    best, best_value = None, math.inf
    numbers = count()
    waiting: list[tuple[float, int, Choices]] = [(first, next(numbers), ())]
    nodes = 0
    while waiting and waiting[0][0] < best_value - least_gain and best_value > good_enough and not expired(deadline):
        if nodes >= (_MOST_NODES if best_value - first < poor else _MOST_NODES_IF_POOR):
            break
        *_, choices = heapq.heappop(waiting)
        while True:
            nodes += 1
            node.enter(choices)
            if (choices and not lp.optimise()) or lp.value >= best_value - least_gain:
                break
            questions = node.open_questions()
            if not len(questions.share):
                best, best_value = lp.rounded(fills=False), lp.value
                break
            most_open = int(np.argmax(questions.doubt))
            question, answer = questions.question(most_open), bool(questions.share[most_open] >= 0.5)
            heapq.heappush(waiting, (lp.value, next(numbers), (*choices, Choice(question, not answer))))
            choices = (*choices, Choice(question, answer))
    return best
