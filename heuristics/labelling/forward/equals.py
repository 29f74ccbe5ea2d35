"""Symmetry breaking for requests that differ only in their ids, which the search need not take in every order.

Any plan stays valid, at the same cost, when two of them swap their pickups and drop-offs, or when two on board swap
their drop-offs so that the first in is the first out. So there is a best plan in which each vehicle has a run of
consecutive ones, who board and alight in that order.
"""

from typing import NamedTuple

import numpy as np

from fleetform.jit import Ints
from fleetform.routing.classes import first_alike
from fleetform.routing.problem import ALONE, Problem

NO_EQUAL = -1


class Equals(NamedTuple):
    """Each request's place among its equals. Both arrays are empty if no two are to count as equal."""

    first: Ints  # the first of its equals, which may be itself; NO_EQUAL if it has none
    before: Ints  # the last of its equals that comes before it, or NO_EQUAL

    @classmethod
    def none(cls) -> "Equals":
        return cls(np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64))

    @classmethod
    def among(cls, problem: Problem, requests: Ints) -> "Equals":
        """Find the equals among these requests, none of which may be promised. One in a bundle has no equal."""
        requests = np.sort(requests[problem.terms["bundle"][requests] == ALONE])
        if len(requests) < 2:
            return cls.none()
        tables = (problem.pickups[requests], problem.dropoffs[requests], problem.terms[requests])
        leader = requests[first_alike([table[name] for table in tables for name in table.dtype.names or ()])]
        if (leader == requests).all():
            return cls.none()
        order = np.argsort(leader, kind="stable")
        requests, leader = requests[order], leader[order]
        follows = np.flatnonzero(leader != requests)
        first, before = np.full((2, problem.request_count), NO_EQUAL, dtype=np.int64)
        first[requests[follows]] = first[leader[follows]] = leader[follows]
        before[requests[follows]] = requests[follows - 1]
        return cls(first, before)
