"""The searches that turn an instance into the arguments of a block."""

from fleetform.heuristics.arc_graph import arc_graph
from fleetform.heuristics.events.event_graph import event_graph
from fleetform.heuristics.feasible_alternatives import feasible_alternatives
from fleetform.heuristics.feasible_groups import feasible_groups

__all__ = ["arc_graph", "event_graph", "feasible_alternatives", "feasible_groups"]
