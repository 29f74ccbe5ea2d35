"""Completes a choice of columns to a solution, with the best values that it can find for the user's variables."""

import math
from typing import NamedTuple

import highspy
import numpy as np

from fleetform.clock import seconds_left
from fleetform.jit import Bools, Floats, Ints
from fleetform.solving import time_shares
from fleetform.solving.engine.lp.columns import ColumnEntries
from fleetform.solving.engine.lp.highs import add_variables
from fleetform.solving.engine.lp.linking_rows import LinkingRows
from fleetform.solving.engine.lp.master import Master
from fleetform.solving.solvers.highs_threads import own_highs_threads
from fleetform.solving.time_shares import share_of

_INFEASIBLE = highspy.HighsModelStatus.kInfeasible
# A plan that is at hand when time runs out is worth this much longer.
_GRACE_SECONDS = 0.5
# This is only a heuristic, so it gives up on a hard model. The user's solver has the last word on that.
_MOST_NODES = 200
_INTEGRALITY = 1e-8
_REMEMBERED = 4
# A row may miss its bounds by so much, and by this share of the sum of its terms' sizes.
_SLIP, _RELATIVE_SLIP = 1e-6, 1e-12


class Solution(NamedTuple):
    """Columns, and a value for each variable that is not artificial."""

    chosen: Ints
    values: Floats
    value: float  # of the minimised objective, with the big-M for any artificial variable
    breaks_rows: bool


class Completer:
    def __init__(self, master: Master, rows: LinkingRows, integer: Bools, deadline: float) -> None:
        self._master = master
        self._rows = rows
        self._integer = np.flatnonzero(integer)
        self._artificials = np.arange(len(integer), len(rows.cost))
        self._sizes = abs(rows.matrix)
        self._deadline = deadline
        self._recent: dict[bytes, Solution | None] = {}
        self._mip = highspy.Highs()
        self._mip.silent()
        self._mip.setOptionValue("threads", 1)
        self._mip.setOptionValue("mip_max_nodes", _MOST_NODES)
        self._mip.setOptionValue("mip_rel_gap", 0.0)
        self._mip.setOptionValue("mip_feasibility_tolerance", _INTEGRALITY)
        self._mip.addRows(len(rows.row_lower), rows.row_lower, rows.row_upper, 0, [], [], [])
        add_variables(self._mip, rows.cost + rows.big_m, rows.lower, rows.upper, ColumnEntries.of(rows.matrix))
        self._mip.changeColsIntegrality(len(self._integer), self._integer, np.ones(len(self._integer), dtype=np.uint8))

    def contradicts_itself(self) -> bool:
        """Whether it is proved that the model's own rows have no solution, whatever the columns."""
        nothing = np.empty(0, dtype=np.int64)
        return self._run(nothing, breaks_rows=True) is None and self._mip.getModelStatus() == _INFEASIBLE

    def complete(self, chosen: Ints) -> Solution | None:
        """A solution that keeps every row, or else one that breaks them least. None if neither is found."""
        key = np.sort(chosen).tobytes()
        # Taken out and put back, so that the one used longest ago is the first.
        self._recent[key] = self._recent.pop(key) if key in self._recent else self._completed(chosen)
        if len(self._recent) > _REMEMBERED:
            del self._recent[next(iter(self._recent))]
        return self._recent[key]

    def _completed(self, chosen: Ints) -> Solution | None:
        if not self._master.valid(chosen):
            return None
        solution = self._run(chosen, breaks_rows=False)
        if solution is None and len(self._artificials):
            return self._run(chosen, breaks_rows=True)
        return solution

    def _run(self, chosen: Ints, *, breaks_rows: bool) -> Solution | None:
        rows, mip = self._rows, self._mip
        taken = rows.activity(self._master, chosen)
        mip.changeRowsBounds(len(taken), np.arange(len(taken)), rows.row_lower - taken, rows.row_upper - taken)
        count = len(self._artificials)
        mip.changeColsBounds(count, self._artificials, np.zeros(count), np.full(count, np.inf if breaks_rows else 0.0))
        seconds = seconds_left(share_of(self._deadline, time_shares.COMPLETING))
        mip.setOptionValue("time_limit", max(seconds, _GRACE_SECONDS))
        mip.clearSolver()
        with own_highs_threads():
            mip.run()
        if mip.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
            return None
        values = np.array(mip.getSolution().col_value)
        values[self._integer] = np.round(values[self._integer])
        # A binary within the solver's tolerance, times a big M, breaks its row once it is rounded.
        activity = taken + rows.matrix @ values
        slip = _SLIP + _RELATIVE_SLIP * (np.abs(taken) + self._sizes @ np.abs(values))
        if (activity < rows.row_lower - slip).any() or (activity > rows.row_upper + slip).any():
            return None
        of_variables = math.fsum((rows.cost + rows.big_m) * values)
        value = rows.offset + math.fsum(rows.costs_of(self._master, chosen)) + of_variables
        return Solution(chosen, np.delete(values, self._artificials), value, breaks_rows)
