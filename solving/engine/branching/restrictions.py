"""The decisions of a node whose routes are priced, and how each reaches the LP and the pricer.

    decision                                    in the LP                   in the pricer
    so many requests are rejected               a row                       nothing new
    so many vehicles are used                   a row                       its dual, for each vehicle
    a request is served, or is not              its rejection is fixed      nothing new
    two requests share a route, or do not       columns are barred          a penalty on the routes that break it

None forbids an arc. A label may therefore still skip a stop, on which the pricer's strongest dominance rests.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fleetform.jit import Bools
from fleetform.solving.engine.branching.candidates import NO_ROW, Decision, Decisions
from fleetform.solving.engine.lp.linking_rows import LinkingRows
from fleetform.solving.engine.lp.master import Master


class Range(NamedTuple):
    least: float = -math.inf
    most: float = math.inf

    def halves(self, value: float) -> tuple[Range, Range]:
        """The whole numbers below this fraction, and those above."""
        return self._replace(most=math.floor(value)), self._replace(least=math.ceil(value))


class Restrictions(NamedTuple):
    """`vehicles` limits the columns of the `counted` classes. The `decisions` name only requests' rows."""

    counted: Bools | None = None
    rejected: Range = Range()
    vehicles: Range = Range()
    decisions: Decisions = ()

    @property
    def pairs(self) -> list[Decision]:
        return [decision for decision in self.decisions if decision.candidate.other != NO_ROW]

    def applied_to(self, rows: LinkingRows, master: Master) -> LinkingRows:
        """The rows with all of the restrictions but the `pairs`."""
        if singles := [decision for decision in self.decisions if decision.candidate.other == NO_ROW]:
            lower, upper, big_m = rows.lower.copy(), rows.upper.copy(), rows.big_m.copy()
            for (row, *_), is_served in singles:
                if is_served:
                    upper[row], big_m[row] = 0, rows.any_big_m
                else:
                    lower[row] = 1
            rows = replace(rows, lower=lower, upper=upper, big_m=big_m)
        if self.rejected != Range():
            of_rejections = (np.arange(len(rows.cost)) < master.requests).astype(np.float64)
            rows = rows.with_row(master, of_rejections, np.zeros(len(master.columns.cost)))
            rows = rows.narrowed(len(rows.row_lower) - 1, *self.rejected)
        if self.vehicles != Range():
            assert self.counted is not None
            rows = rows.with_fleet_row(master, self.counted)
            assert rows.fleet_limit
            assert rows.fleet_limit.role.row is not None
            rows = rows.narrowed(rows.fleet_limit.role.row, *self.vehicles)
        return rows

    def broken_by(self, master: Master) -> Bools:
        """By each of the `pairs` and each column: whether the column breaks it."""
        pairs = self.pairs
        if not pairs:
            return np.zeros((0, len(master.columns.cost)), dtype=np.bool_)
        members = np.array([decision.candidate[:2] for decision in pairs], dtype=np.int64).reshape(-1, 2)
        entries = (np.ones(members.size), members.ravel(), 2 * np.arange(len(pairs) + 1))
        of_pairs = sparse.csr_array(entries, shape=(len(pairs), len(master.limits)))
        held = (master.columns.incidence(len(master.limits)).T @ of_pairs.T.toarray()).T
        return np.asarray(held == np.array([1 if decision.is_yes else 2 for decision in pairs])[:, None])
