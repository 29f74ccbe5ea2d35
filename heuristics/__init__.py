"""Numba search: single-vehicle routes, feasible groups, event graphs, insertion and local search."""

from fleetform.heuristics.events import event_graph
from fleetform.heuristics.groups import Cutoffs
from fleetform.heuristics.listing import feasible_groups

__all__ = ["Cutoffs", "event_graph", "feasible_groups"]
