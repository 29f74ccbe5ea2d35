"""Numba search: single-vehicle routes, feasible groups, insertion and greedy assignment."""

from fleetform.heuristics.groups import Cutoffs
from fleetform.heuristics.listing import feasible_groups

__all__ = ["Cutoffs", "feasible_groups"]
