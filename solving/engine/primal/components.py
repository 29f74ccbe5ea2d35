"""Rounds an LP's solution by deciding each component of its fractional support on its own.

In a city's batch nearly all of the LP's solution is whole. The rest lies in a few components, such as the riders at a
busy station and the vehicles near them. A component has few rows, so its LP is quick enough for a branch and bound.
Nothing here proves anything: all else is held as it is.
"""

import math
from collections.abc import Iterator
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fleetform.clock import expired
from fleetform.jit import Bools, Ints
from fleetform.solving.engine.branching.candidates import Decision, Decisions, NodeLp
from fleetform.solving.engine.branching.tree import Tree
from fleetform.solving.engine.lp.columns import Columns, fitting
from fleetform.solving.engine.lp.duals import DualBound
from fleetform.solving.engine.lp.linking_rows import LinkingRows
from fleetform.solving.engine.lp.master import Master
from fleetform.solving.engine.lp.restricted_master import RestrictedMaster
from fleetform.solving.engine.lp.submaster import Submaster, Usage
from fleetform.solving.engine.model import AbsoluteGap, MasterModel
from fleetform.solving.engine.params import ComponentParams, EngineParams

# A reduced cost below this counts as none.
_NO_COST = 1e-4


def rounded_by_components(
    lp: RestrictedMaster, gap: AbsoluteGap, params: EngineParams, deadline: float, rows: LinkingRows | None = None
) -> Ints | None:
    """Columns near the LP's, under its own linking rows or these. They may break those. None if time ran out."""
    master = lp.master
    rows = rows or lp.rows
    fractional = Usage(*lp.fractional_part())
    whole = lp.whole_part()
    if not len(fractional.columns):
        return whole
    # To lose as much as a column costs is poor. So is a column with such a reduced cost.
    poor = float(np.abs(rows.costs_of(master, fractional.columns)).mean())
    most_reduced = max(poor, gap.total / params.components.exact_part)
    dual = lp.dual_bound(exact_below=params.components.exact_part * most_reduced)
    usable = np.union1d(np.flatnonzero(dual.reduced <= most_reduced), fractional.columns)
    likely = _LikelyColumns(master, rows, dual, usable, params.components)

    undecided = np.ones(len(fractional.columns), dtype=np.bool_)
    for component in _components(master, fractional.columns):
        undecided &= ~component
        later = Usage(fractional.columns[undecided], fractional.values[undecided])
        part, start, whole = likely.around(fractional.columns[component], whole, later)
        if not len(part.columns):
            continue
        # What the components have lost in all is known only in the last.
        good_enough = dual.bound + (0 if undecided.any() else gap.total)
        search = _Plunges(NodeLp(part, start, params, deadline), good_enough, gap.least_gain, poor, params.components)
        chosen = search.run(deadline)
        if chosen is None:
            return None
        whole = np.concatenate([whole, part.columns[chosen]])
    return whole


def offer_by_components(model: MasterModel, chosen: Ints) -> None:
    """Offer a solution that differs from the incumbent in several places apart, so that the better wins in each."""
    master = model.master
    differing = np.setxor1d(model.incumbent, chosen)
    if len(differing) and model.value(model.incumbent) < math.inf:
        sign = np.where(np.isin(differing, chosen), 1, -1)
        dearer = sign * model.rows.costs_of(master, differing)
        more_served = sign * master.columns.take(differing).sizes()
        for component in _components(master, differing):
            if dearer[component].sum() < 0 or more_served[component].sum():
                model.offer(np.setxor1d(model.incumbent, differing[component]))
    model.offer(chosen)


class _LikelyColumns:
    """The columns that components may use."""

    def __init__(
        self, master: Master, rows: LinkingRows, dual: DualBound, positions: Ints, params: ComponentParams
    ) -> None:
        self._master = master
        self._rows = rows
        self._cuts = dual.duals.cuts
        self._positions = positions
        self._params = params
        self._columns = master.columns.take(positions)
        self._reduced = dual.reduced[positions]
        self._free_of_cost = self._columns.take(np.flatnonzero(self._reduced < _NO_COST))

    def around(self, component: Ints, whole: Ints, later: Usage) -> tuple[Submaster, Ints, Ints]:
        """The component's problem, the columns with which its LP starts, and those of the `whole` that stay fixed.

        It takes in the rows that a column without a reduced cost joins to the component's own. The `later` components
        keep the room that they have in the LP.
        """
        master = self._master
        own_rows = _single_rows(master, master.columns.take(component))
        joining = self._free_of_cost.take(np.flatnonzero(_touch(self._free_of_cost, own_rows)))
        rows = own_rows | _single_rows(master, joining)
        is_freed = _touch(master.columns.take(whole), rows)
        outside = Usage.whole(whole[~is_freed]).joined(later)

        fits = fitting(self._columns, outside.room(master))
        usable = np.flatnonzero(fits & _touch(self._columns, rows))
        size = int(own_rows.sum())
        best_first = usable[np.argsort(self._reduced[usable], kind="stable")]
        usable = self._positions[best_first[: self._params.usable_per_row * size]]
        own = component[fits[np.searchsorted(self._positions, component)]]
        start = np.concatenate([usable[: self._params.first_per_row * size], whole[is_freed], own])
        part = Submaster.of(master, self._rows, self._cuts, np.union1d(usable, start), outside)
        return part, start, whole[~is_freed]


def _components(master: Master, columns: Ints) -> Iterator[Bools]:
    """Which of the columns are in each component, the smallest first. A class of several vehicles joins none."""
    from scipy.sparse.csgraph import connected_components

    cover = sparse.csr_array(master.columns.take(columns).incidence(len(master.limits)))[master.limits == 1]
    _, component_of = connected_components(cover.T @ cover, directed=False)
    for component in np.argsort(np.bincount(component_of), kind="stable"):
        yield component_of == component


def _single_rows(master: Master, columns: Columns) -> Bools:
    """Per row: whether it has room for one column only, and is covered by some of these."""
    return np.asarray((np.bincount(columns.rows, minlength=len(master.limits)) > 0) & (master.limits == 1))


def _touch(columns: Columns, rows: Bools) -> Bools:
    """Per column: whether it covers any of these rows."""
    return np.logical_or.reduceat(rows[columns.rows], columns.first[:-1]) if len(columns.cost) else rows[:0]


class _Node(NamedTuple):
    value: float  # of its parent's LP
    decisions: Decisions


class _Plunges:
    """A search for a component's solution. From the best node, it plunges the likelier way on the most fractional.

    It ends at a value that is `good_enough`. It goes on for longer while its best is `poor`: so far above the first LP.
    """

    def __init__(
        self, node: NodeLp, good_enough: float, least_gain: float, poor: float, params: ComponentParams
    ) -> None:
        self._node = node
        self._good_enough = good_enough
        self._least_gain = least_gain
        self._poor = poor
        self._params = params
        self._best: Ints | None = None
        self._best_value = math.inf
        self._nodes = 0

    def run(self, deadline: float) -> Ints | None:
        if not self._node.lp.optimise():
            return None
        first = self._node.lp.value

        def goes_on(node: _Node) -> bool:
            is_poor = self._best_value - first >= self._poor
            has_nodes_left = self._nodes < (self._params.most_nodes_if_poor if is_poor else self._params.most_nodes)
            is_wanted = self._could_gain(node.value) and self._best_value > self._good_enough
            return has_nodes_left and is_wanted and not expired(deadline)

        Tree([_Node(first, ())], attrgetter("value"), plunges=True).explore(self._visit, goes_on)
        return self._best

    def _could_gain(self, value: float) -> bool:
        return value < self._best_value - self._least_gain

    def _visit(self, node: _Node) -> list[_Node]:
        lp = self._node.lp
        self._nodes += 1
        self._node.enter(node.decisions)
        if (node.decisions and not lp.optimise()) or not self._could_gain(lp.value):
            return []
        candidates = self._node.candidates()
        if not len(candidates.share):
            self._best = lp.rounded(fills=False)
            self._best_value = lp.value
            return []
        chosen = int(np.argmax(candidates.fractionality))
        likelier = bool(candidates.share[chosen] >= 0.5)
        ways = (Decision(candidates.at(chosen), is_yes) for is_yes in (likelier, not likelier))
        return [_Node(lp.value, (*node.decisions, decision)) for decision in ways]
