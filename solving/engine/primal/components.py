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
    own = params.components
    master = lp.master
    rows = rows or lp.rows
    fractional = Usage(*lp.fractional_part())
    whole = lp.whole_part()
    if not len(fractional.columns):
        return whole
    # To lose as much as a column costs is poor. So is a column with such a reduced cost.
    poor = float(np.abs(rows.costs_of(master, fractional.columns)).mean())
    most_reduced = max(poor, gap.total / own.exact_part)
    dual = lp.dual_bound(exact_below=own.exact_part * most_reduced)
    likely = np.union1d(np.flatnonzero(dual.reduced <= most_reduced), fractional.columns)
    likely_columns = master.columns.take(likely)
    free_of_cost = master.columns.take(likely[dual.reduced[likely] < _NO_COST])

    def around(component: Ints, whole: Ints, later: Usage) -> tuple[Submaster, Ints, Ints]:
        """The component's problem, the columns with which its LP starts, and those of the `whole` that stay fixed.

        It takes in the rows that a column without a reduced cost joins to the component's own. The `later` components
        keep the room that they have in the LP.
        """
        own_rows = _single_rows(master, master.columns.take(component))
        near = own_rows | _single_rows(master, free_of_cost.take(np.flatnonzero(_touch(free_of_cost, own_rows))))
        is_freed = _touch(master.columns.take(whole), near)
        fixed = whole[~is_freed]
        outside = Usage(np.append(fixed, later.columns), np.append(np.ones(len(fixed)), later.values))

        fits = fitting(likely_columns, outside.room(master))
        usable = likely[fits & _touch(likely_columns, near)]
        size = int(own_rows.sum())
        usable = usable[np.argsort(dual.reduced[usable], kind="stable")[: own.usable_per_row * size]]
        still_fitting = component[fits[np.searchsorted(likely, component)]]
        start = np.concatenate([usable[: own.first_per_row * size], whole[is_freed], still_fitting])
        return Submaster.of(master, rows, dual.duals.cuts, np.union1d(usable, start), outside), start, fixed

    undecided = np.ones(len(fractional.columns), dtype=np.bool_)
    for component in _components(master, fractional.columns):
        undecided &= ~component
        later = Usage(fractional.columns[undecided], fractional.values[undecided])
        part, start, whole = around(fractional.columns[component], whole, later)
        if not len(part.columns):
            continue
        # What the components have lost in all is known only in the last.
        good_enough = dual.bound + (0 if undecided.any() else gap.total)
        chosen = _plunge(NodeLp(part, start, params, deadline), good_enough, gap.least_gain, poor, own, deadline)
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


def _plunge(
    part: NodeLp, good_enough: float, least_gain: float, poor: float, params: ComponentParams, deadline: float
) -> Ints | None:
    """Search for a component's solution. From the best node, it plunges the likelier way on the most fractional.

    It ends at a value that is `good_enough`. It goes on for longer while its best is `poor`: so far above the first LP.
    """
    lp = part.lp
    if not lp.optimise():
        return None
    first = lp.value
    best: Ints | None = None
    best_value = math.inf
    nodes = 0

    def goes_on(node: _Node) -> bool:
        most_nodes = params.most_nodes_if_poor if best_value - first >= poor else params.most_nodes
        is_wanted = node.value < best_value - least_gain and best_value > good_enough
        return nodes < most_nodes and is_wanted and not expired(deadline)

    def visit(node: _Node) -> list[_Node]:
        nonlocal best, best_value, nodes
        nodes += 1
        part.enter(node.decisions)
        if (node.decisions and not lp.optimise()) or not lp.value < best_value - least_gain:
            return []
        candidates = part.candidates()
        if not len(candidates.share):
            best = lp.rounded(fills=False)
            best_value = lp.value
            return []
        chosen = int(np.argmax(candidates.fractionality))
        likelier = bool(candidates.share[chosen] >= 0.5)
        ways = (Decision(candidates.at(chosen), is_yes) for is_yes in (likelier, not likelier))
        return [_Node(lp.value, (*node.decisions, decision)) for decision in ways]

    Tree([_Node(first, ())], attrgetter("value"), plunges=True).explore(visit, goes_on)
    return best
