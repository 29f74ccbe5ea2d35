"""Pyomo blocks. Each takes plain data and has no objective; it offers `cost` as an expression."""

from fleetform.formulations.chains import path_cover
from fleetform.formulations.cover import max_coverage, set_cover
from fleetform.formulations.events import Event, Move, Trip, event_routing
from fleetform.formulations.groups import Group, group_assignment
from fleetform.formulations.median import p_median
from fleetform.formulations.multipath import Alternative, Link, multipath_assignment
from fleetform.formulations.transport import rebalancing

__all__ = [
    "Alternative",
    "Event",
    "Group",
    "Link",
    "Move",
    "Trip",
    "event_routing",
    "group_assignment",
    "max_coverage",
    "multipath_assignment",
    "p_median",
    "path_cover",
    "rebalancing",
    "set_cover",
]
