"""Pyomo blocks. Each takes plain data and has no objective; it offers `cost` as an expression.

Assign a block to an attribute of your model, add your own variables, constraints and objective, and call
`fleetform.solve_model`. In the programmes below, a name in brackets at the right is the component that holds the row.

A cost, a weight or a count may be a mutable Pyomo `Param`, or an expression of such. The block then follows its value
from solve to solve. A mapping may be a dict, a pandas Series or an indexed Pyomo component. Wrong data raises
`InputError`, which names the argument and the key.
"""

from fleetform.formulations.coverage_rebalancing import coverage_rebalancing
from fleetform.formulations.event_routing import Event, Move, event_routing
from fleetform.formulations.group_assignment import Group, group_assignment
from fleetform.formulations.location import max_coverage, p_median, set_cover
from fleetform.formulations.multipath_assignment import Alternative, Link, multipath_assignment
from fleetform.formulations.path_cover import path_cover
from fleetform.formulations.rebalancing import rebalancing
from fleetform.formulations.three_index_routing import Arc, LoadedTrip, Vehicle, three_index_routing
from fleetform.formulations.trips import Trip

__all__ = [
    "Alternative",
    "Arc",
    "Event",
    "Group",
    "Link",
    "LoadedTrip",
    "Move",
    "Trip",
    "Vehicle",
    "coverage_rebalancing",
    "event_routing",
    "group_assignment",
    "max_coverage",
    "multipath_assignment",
    "p_median",
    "path_cover",
    "rebalancing",
    "set_cover",
    "three_index_routing",
]
