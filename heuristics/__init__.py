"""The searches that turn an instance into the arguments of a block, and the cut-offs on the search for groups."""

from fleetform.heuristics.events.event_graph import event_graph
from fleetform.heuristics.feasible_groups import feasible_groups
from fleetform.heuristics.labelling.forward.cutoffs import Cutoffs

__all__ = ["Cutoffs", "event_graph", "feasible_groups"]
